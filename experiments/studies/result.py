"""What a study measured."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from abm.scenario.schema import Scenario
from experiments.intervals import Interval, mean_interval
from experiments.json_values import json_ready
from experiments.studies.contact_tuning import ContactTuning
from experiments.studies.equations import PairCorrection
from experiments.studies.measures import CHANCES, Measures
from experiments.studies.sensitivity import Assumption, DieOut, Shift, ranked
from experiments.studies.uncertainty import DrawMeans
from experiments.studies.variants import Variant
from experiments.trapping.movement.result import MovementFitData


@dataclass(frozen=True)
class Outcome:
    """One scenario: its two runs, what they showed, and its `differences` from the fitted one.

    With a posterior, `endemic_run` and `focus_run` are at its medians, while the agents, the
    equations and R0 are means over the same draws. `average_differences` are then the means over
    the draws, with their sampling error alone. `unbounded_keys` are the parameters that have no
    upper bound, and with which the speed would grow.
    """

    variant: Variant
    endemic_run: Scenario
    focus_run: Scenario
    agents: Measures
    mean_field: Measures
    r0: float
    differences: dict[str, Interval]
    r0_periodic: float | None = None
    average_differences: dict[str, Interval] = field(default_factory=dict)
    pairs: PairCorrection = field(default_factory=PairCorrection)
    unbounded_keys: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.variant.name

    def speed_is_lower_bound(self, side: Measures) -> bool:
        """Tell whether the speed and reach of `agents` or of `mean_field` are only lower bounds."""
        return side.spread.cramped or bool(self.unbounded_keys)

    @cached_property
    def mean_field_excess(self) -> Interval:
        """The mean field's prevalence less the agents', with the interval of sampling error."""
        runs = self.agents.endemic["prevalence"]
        if not self.agents.draws:
            return mean_interval(self.limits["prevalence"] - runs)
        by_draw = DrawMeans.of(runs, self.agents.draws).means
        return mean_interval(self.mean_field.endemic["prevalence"].to_numpy() - by_draw)

    @cached_property
    def estimates(self) -> dict[str, Interval]:
        """What the agents gave, by quantity."""
        return self.agents.estimates()

    @cached_property
    def limits(self) -> dict[str, float]:
        """What the mean field gave, by quantity. It has no chance in it."""
        found = self.mean_field.estimates()
        return {name: found[name].estimate for name in found if name not in CHANCES}


@dataclass(frozen=True, repr=False)
class StudyData:
    """The data of a study. `experiments.Study` describes them, and adds the findings."""

    fit: MovementFitData
    base: Scenario
    calibration: ContactTuning
    outcomes: list[Outcome]
    notes: list[str]
    shifts: list[Shift] = field(default_factory=list)
    draws: tuple[Scenario, ...] = ()
    open_land: bool = False
    die_outs: list[DieOut] = field(default_factory=list)

    @property
    def worth_measuring(self) -> list[Assumption]:
        """What moves the findings beyond sampling error and is not settled, weightiest first."""
        known = self.calibration.rates.parameters if self.calibration.rates else {}
        settled = {key for key, found in known.items() if found.identified}
        return [each for each in ranked(self.shifts, self.die_outs) if each.key not in settled]

    @property
    def sensitivity(self) -> pd.DataFrame:
        """A row for each assumption, factor on it, and finding: how far that moves."""
        rows = [
            (shift.assumption.name, shift.factor, name, shift.before[name], *change[:3])
            for shift in self.shifts
            for name, change in shift.changes.items()
        ]
        names = [
            "assumption",
            "factor",
            "quantity",
            "as_fitted",
            "change",
            "change_low",
            "change_high",
        ]
        table = pd.DataFrame(rows, columns=names)
        return table.assign(beyond_error=(table["change_low"] > 0) | (table["change_high"] < 0))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each scenario and quantity: agents, mean field, and difference from the fit."""
        ends = ("", "_low", "_high")
        table = pd.DataFrame(
            {
                "scenario": outcome.name,
                "quantity": name,
                **{f"agents{end}": value for end, value in zip(ends, found, strict=False)},
                "mean_field": outcome.limits.get(name),
                **{
                    f"difference{end}": value
                    for end, value in zip(ends, outcome.differences.get(name, ()), strict=False)
                },
            }
            for outcome in self.outcomes
            for name, found in outcome.estimates.items()
        )
        pairs = [o.pairs.values.get(name) for o in self.outcomes for name in o.estimates]
        bounds = [
            name in ("reach", "speed") and outcome.speed_is_lower_bound(outcome.agents)
            for outcome in self.outcomes
            for name in outcome.estimates
        ]
        return table.assign(pairs=pd.Series(pairs, dtype=float), is_lower_bound=bounds)

    def summary(self) -> dict[str, Any]:
        """Return the numbers as plain dictionaries, with None where there is no value."""
        fitted, calibration = self.outcomes[0], self.calibration
        assert fitted.endemic_run.infection
        rates = calibration.rates.summary() if calibration.rates else {}
        summary = {
            "fit": self.fit.summary(),
            "base": self.base.name,
            "replicates": fitted.endemic_run.run.replicates,
            "focus_replicates": fitted.focus_run.run.replicates,
            "draws": len(self.draws),
            "calibration": {
                **({"parameters": {}, "checks": {}} | rates),
                "calibrated": bool(rates),
                "origin": str(calibration.origin),
                "target": calibration.target,
                "factor": calibration.factor,
                "standard_error": calibration.standard_error,
                "contact_rate": fitted.endemic_run.infection.contact_rate,
                "achieved": fitted.estimates["prevalence"]._asdict(),
            },
            "scenarios": {outcome.name: _outcome_summary(outcome) for outcome in self.outcomes},
            "sensitivity": _sensitivity_summary(self),
            "notes": self.notes,
        }
        return dict(json_ready(summary))


def _sensitivity_summary(study: StudyData) -> dict[str, Any] | None:
    if not study.shifts:
        return None
    changes: dict[str, Any] = {}
    for shift in study.shifts:
        own = {
            n: c._asdict() | {"beyond_error": n in shift.moves} for n, c in shift.changes.items()
        }
        word = "halved" if shift.factor < 1 else "doubled"
        changes.setdefault(shift.assumption.name, {})[word] = own
    return {
        "changes": changes,
        "die_outs": [d._asdict() | {"assumption": d.assumption.name} for d in study.die_outs],
        "worth_measuring": [each.name for each in study.worth_measuring],
    }


def _outcome_summary(outcome: Outcome) -> dict[str, Any]:
    return {
        "agents": {name: found._asdict() for name, found in outcome.estimates.items()},
        "mean_field": {**outcome.limits, "r0": outcome.r0, "r0_periodic": outcome.r0_periodic},
        "pairs": outcome.pairs.values or None,
        "pairs_caution": outcome.pairs.caution or None,
        "by_species": {
            species: {
                "agents": {name: found._asdict() for name, found in own.items()},
                "mean_field": {
                    n: f.estimate for n, f in outcome.mean_field.by_species[species].items()
                },
            }
            for species, own in outcome.agents.by_species.items()
        },
        "difference": {name: found._asdict() for name, found in outcome.differences.items()},
        "average_difference": {n: f._asdict() for n, f in outcome.average_differences.items()},
        "speed_is_lower_bound": {
            "agents": outcome.speed_is_lower_bound(outcome.agents),
            "mean_field": outcome.speed_is_lower_bound(outcome.mean_field),
        },
        "unbounded_keys": list(outcome.unbounded_keys),
    }
