"""The results of spatial capture–recapture. Densities are in mice per hectare, and σ in metres."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from abm.notes import Note
from experiments.intervals import Z95, Interval
from experiments.trapping.inference import summary_json
from experiments.trapping.population.density.histories import SpatialHistories

NOT_ESTIMATED = Interval(math.nan)
NULL_MODEL = "null"
DENSITY_COLUMNS = ["density", "density_low", "density_high", "density_se"]


class DensityEstimates(NamedTuple):
    density: Interval
    g0: Interval
    sigma: Interval


class SexEstimates(NamedTuple):
    """The estimates for one sex, of which `mice` individuals were identified.

    If `own_detection` is false, g0 and σ are shared by all mice.
    """

    density: Interval
    g0: Interval
    sigma: Interval
    mice: int
    own_detection: bool


class DetectionModel(NamedTuple):
    """The estimates of one detection model.

    Attributes:
        g0: The nightly capture probability at the range centre, in a trap that is new to the mouse.
            Neither g0 nor σ is given if the model has one for each sex.
        trap_response: The odds ratio of capture at a trap that has caught the mouse in this
            session, against a new trap; None in a model without a response.
        aic: From the likelihood conditional on the mice caught. Only differences have a meaning.
    """

    density: Interval
    g0: Interval
    sigma: Interval
    trap_response: Interval | None
    parameters: int
    aic: float
    delta_aic: float


@dataclass(frozen=True, eq=False)
class DensityFit:
    """Density by spatial capture–recapture. Without an estimate, `warnings` says why.

    Attributes:
        sessions: A row for each of `trapping_sessions`, in its order: `site`, `session` (the files'
            label), `day` (its first), `nights`, `trap_nights`, `caught`, `effective_area`
            (hectares), `density`, `density_low`, `density_high` and `density_se`.
        sites: A row for each `site`: `sessions`, `mice`, and the four columns of density.
        dated: Whether `day` counts from 1970.
        mice: The individuals caught.
        recaptures: The captures of a mouse that was already caught in that session.
        density: The mean over all sites and sessions, each weighted by its effective area. Like
            `g0`, `sigma` and the tables, it comes from the null model, without a trap response.
        buffer: The width of the mask about the traps, in metres.
        groups: The estimates by sex, if both sexes were caught.
        models: Those of "null", "bk", "sex" and "sex + bk" that could be fitted, in order of AIC.
        best_model: The model with the fewest parameters within 2 of the lowest AIC.
        histories: The capture histories that were fitted, without any far captures left out.
    """

    sessions: pd.DataFrame
    sites: pd.DataFrame
    dated: bool
    mice: int
    recaptures: int
    warnings: list[Note]
    density: Interval = NOT_ESTIMATED
    g0: Interval = NOT_ESTIMATED
    sigma: Interval = NOT_ESTIMATED
    buffer: float = math.nan
    groups: dict[str, SexEstimates] = field(default_factory=dict)
    models: dict[str, DetectionModel] = field(default_factory=dict)
    best_model: str | None = None
    histories: SpatialHistories | None = field(default=None, repr=False)

    @property
    def estimated(self) -> bool:
        """Whether the data gave a density."""
        return self.best_model is not None

    @property
    def with_response(self) -> DetectionModel | None:
        """The best model, if it has a trap response."""
        best = self.models.get(self.best_model or "")
        return None if best is None or best.trap_response is None else best

    @property
    def sexes_differ_in_sigma(self) -> bool:
        """Whether a Wald test of log σ finds a difference between the sexes, at the 5% level."""
        sigmas = [group.sigma for group in self.groups.values() if group.own_detection]
        if not sigmas:
            return False
        female, male = sigmas
        errors = (math.log(sigma.high / sigma.estimate) / Z95 for sigma in sigmas)
        return abs(math.log(female.estimate / male.estimate)) > Z95 * math.hypot(*errors)

    def summary(self) -> dict[str, Any]:
        """Return the estimates in JSON's types, with None for what the data cannot give."""
        response = self.with_response
        summary = {
            "density": self.density,
            "g0": self.g0,
            "sigma": self.sigma,
            "buffer": self.buffer,
            "density_model": self.best_model,
            "density_with_response": response and response.density,
            "trap_response": response and response.trap_response,
            "groups": {sex: row._asdict() for sex, row in self.groups.items()},
            "models": {
                f"density: {name}": {"analysis": "density"} | model._asdict()
                for name, model in self.models.items()
            },
            "sites": self.sites.set_index("site").to_dict("index"),
        }
        return summary_json(summary, _known_or_none)


def _known_or_none(interval: Interval) -> dict[str, float] | None:
    return None if math.isnan(interval.estimate) else interval._asdict()
