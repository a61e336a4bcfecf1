"""What spatial capture–recapture gives. Densities are in mice a hectare, and σ in metres."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from abm.notes import Note
from experiments.intervals import Interval
from experiments.trapping.population.density.histories import Histories
from experiments.trapping.repeated_measures import Z95, finite

NOT_ESTIMATED = Interval(math.nan)
NULL_MODEL = "null"
DENSITY_COLUMNS = ["density", "density_low", "density_high", "density_se"]


class Estimates(NamedTuple):
    density: Interval
    g0: Interval
    sigma: Interval


class SexEstimates(NamedTuple):
    """Without `own_detection`, g0 and σ are those of all mice. `mice` are those known to be it."""

    density: Interval
    g0: Interval
    sigma: Interval
    mice: int
    own_detection: bool


class DetectionModel(NamedTuple):
    """A model that was tried.

    Attributes:
        g0: At a trap that is new to the mouse. Not estimated where the sexes differ, nor is σ.
        trap_response: The odds of capture at a trap that has caught the mouse in this session,
            over those at a new one; None in a model without it.
        aic: Of the likelihood conditional on the mice caught. Only differences have a meaning.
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
    """Density by spatial capture–recapture. Where there is none, `warnings` has the reason.

    Attributes:
        sessions: A row for each of `trapping_sessions`, in its order: `site`, `session` (the files'
            label), `day` (its first), `nights`, `trap_nights`, `caught`, `effective_area`
            (hectares), `density`, `density_low`, `density_high` and `density_se`.
        sites: A row for each `site`: `sessions`, `mice`, and the four columns of density.
        dated: Whether `day` counts from 1970.
        mice: The individuals caught.
        recaptures: The captures of a mouse that was already caught in that session.
        density: The mean over all sites and sessions, each weighted by its effective area.
            This, `g0`, `sigma` and the tables are of the null model: half-normal, no trap response.
        buffer: The width of the mask about the traps, in metres.
        groups: By sex, if both were caught.
        models: Of "null", "bk", "sex" and "sex + bk", those that the data allow, by AIC.
        best_model: The one with the fewest parameters within 2 of the lowest AIC.
        histories: What was fitted: the closed periods, less any far captures that were left out.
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
    histories: Histories | None = field(default=None, repr=False)

    @property
    def estimated(self) -> bool:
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
            "groups": {sex: group._asdict() for sex, group in self.groups.items()},
            "models": {
                f"density: {name}": {"analysis": "density"} | model._asdict()
                for name, model in self.models.items()
            },
            "sites": self.sites.set_index("site").to_dict("index"),
        }
        return dict(_plain(summary))


def _plain(value: Any) -> Any:
    if isinstance(value, Interval):
        return None if math.isnan(value.estimate) else _plain(value._asdict())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, float):
        return finite(float(value))
    return value
