"""The result of a movement fit, and its JSON summary."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from abm.errors import InputError
from abm.notes import Note, has_note, worded
from experiments.intervals import Interval
from experiments.trapping.inference import summary_json
from experiments.trapping.movement.estimation import MovementEstimates
from experiments.trapping.movement.groups import ALL, GroupFit
from experiments.trapping.movement.habitat import HabitatPreference
from experiments.trapping.movement.scenario_table import (
    MovementTable,
    movement_table,
    scenario_changes,
)
from experiments.trapping.movement.sigma_trends import SigmaTrend
from experiments.trapping.movement.statistics import RecaptureStatistics
from experiments.trapping.notes import ReadingNote
from experiments.trapping.survey import Survey

_QUANTITIES = ("home_sigma", "diffusion", "home_drift", "trap_fidelity", "box_width", "range_area")


@dataclass(frozen=True, repr=False)
class MovementFitData:
    """The data of a movement fit. `experiments.MovementFit` describes the fields."""

    source: str
    groups: dict[str, GroupFit]
    notes: list[str]
    settings: dict[str, Any]
    survey: Survey | None = None
    statistics: RecaptureStatistics | None = None
    msd: pd.DataFrame | None = None
    models: pd.DataFrame | None = None
    density: float | None = None
    warnings: list[Note] = field(default_factory=list)
    trap_reach: Interval | None = None
    no_movement: str = ""
    habitat_preference: HabitatPreference | None = field(default=None, kw_only=True)
    sigma_trends: dict[str, SigmaTrend] = field(default_factory=dict, kw_only=True)

    @property
    def simulated(self) -> bool:
        """Whether the captures are the built-in example, which describes no real mice."""
        return has_note(self.warnings, ReadingNote.SIMULATED)

    @property
    def pooled(self) -> MovementEstimates:
        """The estimates for all mice together.

        `home_sigma`, `diffusion`, `home_drift`, `trap_fidelity`, `box_width` and `range_area` each
        have an `estimate`, and a 95% interval from `low` to `high`. `variation` says how σ varies
        among the mice, or is None.
        """
        return self._fitted_groups()[ALL].estimates

    @property
    def movement(self) -> MovementTable:
        """The `[movement]` table for identical mice. Where D is only bounded, it has the bound."""
        return movement_table(self._fitted_groups())

    @property
    def movement_low(self) -> MovementTable:
        """The `[movement]` table with every parameter at the low end of its interval."""
        return movement_table(self._fitted_groups(), "low")

    @property
    def movement_high(self) -> MovementTable:
        """The `[movement]` table at the high ends. σ may be infinite, but not D or the drift."""
        return movement_table(self._fitted_groups(), "high")

    @property
    def changes(self) -> dict[str, float | dict[str, float]]:
        """The values of movement.toml by dotted key, to give to `load_scenario` as its `changes`.

        They are those of `movement`, unless mice differ in σ. Then `movement.home_sigma` is the
        mean σ, and `population.variation.home_sigma` is its coefficient of variation.
        """
        return scenario_changes(self._fitted_groups())

    def _fitted_groups(self) -> dict[str, GroupFit]:
        """Return the groups' fits, or raise an `InputError` if movement could not be fitted."""
        if self.no_movement:
            raise InputError(self.no_movement)
        return self.groups

    def summary(self) -> dict[str, Any]:
        """Return the fit in JSON's types, with None where the data give no bound."""
        summary: dict[str, Any] = {"source": self.source, "settings": self.settings}
        summary |= {"captures": None, "individuals": None, "dropped": {}}
        if self.survey is not None:
            summary |= {
                "format": self.survey.format,
                "species": self.survey.species,
                "rows": len(self.survey.captures) + len(self.survey.dropped),
                "captures": len(self.survey.captures),
                "individuals": self.survey.individuals,
                "dropped": self.survey.reasons,
            }
        if self.statistics is not None:
            summary |= {
                "recaptures": self.statistics.recaptures.set_index("group").to_dict("index"),
                "pooled_spread": self.statistics.pooled_spread,
                "seroprevalence": self.statistics.seroprevalence,
                "density": self.density,
            }
        summary["groups"] = {name: _group_summary(group) for name, group in self.groups.items()}
        variation = self.pooled.variation if self.groups else None
        summary["range_variation"] = variation and {
            "differ": variation.differ,
            "p_value": variation.p_value,
            "cv": variation.cv,
            "log_spread": variation.log_spread,
            "median_sigma": variation.median_sigma,
            "mean_sigma": variation.mean_sigma if variation.log_spread.estimate >= 0 else None,
        }
        trends = {name: vars(trend) for name, trend in self.sigma_trends.items()}
        summary["sigma_trends"] = {"density": None, "season": None} | trends
        summary["habitat_preference"] = self.habitat_preference and self.habitat_preference.factors
        summary["trap_reach"] = self.trap_reach
        if self.models is not None:
            summary["models"] = self.models.set_index("model").to_dict("index")
        summary["movement"] = self.movement if self.groups else None
        summary |= {"changes": self.changes if self.groups else None, "notes": self.notes}
        return summary_json(summary, Interval.without_error)

    def with_warnings(self, warnings: Iterable[Note]) -> Self:
        """Return a copy of the fit with other warnings, and with their text as its `notes`.

        Args:
            warnings: The notes that replace all of the current ones.
        """
        notes = list(warnings)
        return replace(self, warnings=notes, notes=worded(notes))


def _group_summary(group: GroupFit) -> dict[str, Any]:
    """Return one group's estimates and counts for the JSON summary."""
    return {name: getattr(group.estimates, name) for name in _QUANTITIES} | {
        "recaptured": group.mice,
        "pairs": group.pairs,
        "drift_held": group.estimates.drift_held or None,
        "fallback": group.fallback or None,
    }
