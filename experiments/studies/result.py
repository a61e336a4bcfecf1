"""The results of a study, and their tables and summary."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from abm.scenario.classes import as_table
from abm.scenario.schema import Scenario
from experiments.calibration import keys
from experiments.calibration.inference.priors import LEAST_NARROWING, Parameter
from experiments.calibration.observation.unmatched_tests import UNMATCHED
from experiments.intervals import Interval, mean_interval
from experiments.json_values import json_ready
from experiments.studies.contact_tuning import ContactTuning, Origin
from experiments.studies.equations import PairCorrection
from experiments.studies.measures import CHANCES, OF_LASTING_RUNS, DrawMeans, Measures
from experiments.studies.sensitivity import ASSUMPTIONS, FINDINGS, Assumption, DieOut, Shift
from experiments.studies.variants import ENDS_OF_THE_FIT, Variant
from experiments.trapping.movement.result import MovementFitData

LEAST_MEASURABLE_NARROWING = 0.05  # of a prior; any less is within the error of the posterior


class MiceToTest(NamedTuple):
    """How many more mice must be tested, at least, for the serology to give the contact rate.

    If all the `tested` mice had one result, `more` would show the other result with a probability
    of 95%, provided that the share `rare` of the mice have it. Otherwise `rare` is None.
    """

    tested: int
    more: int
    rare: float | None = None

    @classmethod
    def of(cls, contact: Parameter, tested: int, *, alike: bool) -> "MiceToTest":
        """Extrapolate from the mice tested so far, and from what they did to the contact's prior.

        The posterior's precision is taken as the prior's plus a term in proportion to the tests.
        The aim is the width at which a parameter counts as identified, or half the present width
        if the posterior is already that narrow. Other unknowns make the true need greater.

        With widths as shares of the prior's, m mice that gave the width w added the precision
        1/w² − 1. So the width a needs m (1/a² − 1)/(1/w² − 1) mice in all.
        """
        if alike:
            rare = 0.01
            while (more := math.ceil(math.log(0.05) / math.log1p(-rare))) <= tested:
                rare /= 10  # The tests so far have already ruled that share out.
            return cls(tested, more, rare)
        width = 1 - min(max(contact.narrowing, LEAST_MEASURABLE_NARROWING), 0.999)
        aim = width / 2 if contact.edge or contact.identified else 1 - LEAST_NARROWING
        more = math.ceil(tested * ((aim**-2 - 1) / (width**-2 - 1) - 1))
        unit = 10 ** max(len(str(more)) - 2, 1)  # to round up to two significant digits at most
        return cls(tested, math.ceil(more / unit) * unit)


@dataclass(frozen=True)
class Outcome:
    """One scenario: its two runs, what they showed, and its `differences` from the fitted one.

    With a posterior, `endemic_run` and `focus_run` are at its medians, while the agents, the
    equations and R0 are means over the same draws. `average_differences` are then the means over
    the draws, with their sampling error alone. `unbounded_keys` are the parameters that have no
    upper bound, and with which the speed would grow. `repeats_the_first` marks a scenario that the
    calibrated values make practically the same as the fitted one.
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
    repeats_the_first: bool = False

    @property
    def name(self) -> str:
        return self.variant.name

    @property
    def has_imports(self) -> bool:
        """Whether infection from outside can bring a lost infection back in the endemic run."""
        infection = self.endemic_run.infection
        return bool(infection and any(as_table(infection.import_rate).values()))

    @property
    def runs_lost(self) -> int:
        """The number of endemic runs that end without an infected mouse."""
        return int((self.agents.endemic["persistence"] == 0).sum())

    @property
    def often_dies_out(self) -> bool:
        """Whether the infection is lost in at least half of the endemic runs."""
        return 2 * self.runs_lost >= len(self.agents.endemic)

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
        """The agents' estimate and 95% interval of each quantity."""
        return self.agents.estimates()

    @cached_property
    def limits(self) -> dict[str, float]:
        """The mean field's value of each quantity, except for the probabilities of persistence."""
        values = self.mean_field.estimates()
        return {name: values[name].estimate for name in values if name not in CHANCES}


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
    def compared(self) -> list[Outcome]:
        """The outcomes that the findings compare: the first, and the real alternatives to it."""
        ends = ENDS_OF_THE_FIT
        return [o for o in self.outcomes if o.name not in ends and not o.repeats_the_first]

    @property
    def ends_of_the_fit(self) -> list[Outcome]:
        """The outcomes at the ends of the fit's intervals, which show the effect of its error."""
        return [outcome for outcome in self.outcomes if outcome.name in ENDS_OF_THE_FIT]

    @property
    def calibrated_contact(self) -> Parameter | None:
        """The posterior of the contact rate, or None unless it comes from the serology."""
        rates, origin = self.calibration.rates, self.calibration.origin
        return rates.parameters[keys.CONTACT] if rates and origin is Origin.SEROLOGY else None

    @property
    def tests_are_alike(self) -> bool:
        """Whether the contact rate comes from tests that were all negative, or all positive."""
        rates, target = self.calibration.rates, self.calibration.target
        if not (rates and self.calibrated_contact and target in (0, 1)):
            return False
        return UNMATCHED not in rates.checks or rates.checks[UNMATCHED].observed == target

    @property
    def can_answer(self) -> bool:
        """Whether the data allow a statement of how much the scenarios change the infection.

        Every effect depends on how far the infection is from its threshold. So a study that rests
        on serology gives no answer if that does not identify the contact rate, or if the infection
        often dies out although the data also allow it to persist.
        """
        if (contact := self.calibrated_contact) is None:
            return True
        if not contact.identified:
            return False
        fitted = self.outcomes[0]
        return not fitted.often_dies_out or fitted.estimates["persistence"].high < 0.5

    @property
    def mice_to_test(self) -> MiceToTest | None:
        """The further tests that are needed, if the serology is too weak for an answer."""
        contact, rates = self.calibrated_contact, self.calibration.rates
        if not (contact and rates and rates.outline.mice_tested) or self.can_answer:
            return None
        return MiceToTest.of(contact, rates.outline.mice_tested, alike=self.tests_are_alike)

    @property
    def worth_measuring(self) -> list[Assumption]:
        """The assumptions that move the findings and that the data do not identify, by effect."""
        weights = dict.fromkeys(ASSUMPTIONS, 0.0)
        for shift in self.shifts:
            weights[shift.assumption] += sum(shift.moves.values())
        for die_out in self.die_outs:  # every finding falls to zero
            weights[die_out.assumption] += len(FINDINGS) * die_out.lost / die_out.total
        estimated = self.calibration.rates.parameters if self.calibration.rates else {}
        identified = {key for key, parameter in estimated.items() if parameter.identified}
        ranked = sorted(weights, key=lambda assumption: -weights[assumption])
        return [each for each in ranked if weights[each] and each.key not in identified]

    @property
    def sensitivity(self) -> pd.DataFrame:
        """A row for each assumption, factor on it, and finding: how far that moves."""
        rows = [
            (shift.assumption.name, shift.factor, name, shift.before[name], *change[:3])
            for shift in self.shifts
            for name, change in shift.changes.items()
        ]
        names = ["assumption", "factor", "quantity", "as_fitted"]
        table = pd.DataFrame(rows, columns=[*names, "change", "change_low", "change_high"])
        return table.assign(beyond_error=(table["change_low"] > 0) | (table["change_high"] < 0))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each scenario and quantity: agents, mean field, and difference from the fit."""
        rows = [(outcome, name) for outcome in self.outcomes for name in outcome.estimates]
        table = pd.DataFrame(
            {
                "scenario": outcome.name,
                "quantity": name,
                **_interval_columns("agents", outcome.estimates[name]),
                "mean_field": outcome.limits.get(name),
                **_interval_columns("difference", outcome.differences.get(name, ())),
            }
            for outcome, name in rows
        )
        pairs = [outcome.pairs.values.get(name) for outcome, name in rows]
        bounds = [n in OF_LASTING_RUNS and o.speed_is_lower_bound(o.agents) for o, n in rows]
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
            "can_answer": self.can_answer,
            "mice_to_test": self.mice_to_test and self.mice_to_test._asdict(),
            "scenarios": {outcome.name: _outcome_summary(outcome) for outcome in self.outcomes},
            "sensitivity": _sensitivity_summary(self) if self.shifts else None,
            "notes": self.notes,
        }
        return dict(json_ready(summary))


def _interval_columns(name: str, interval: Sequence[float]) -> dict[str, float]:
    """Return an interval as the columns NAME, NAME_low and NAME_high."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), interval, strict=False))


def _intervals_as_dicts(intervals: dict[str, Interval]) -> dict[str, dict[str, float]]:
    return {name: interval._asdict() for name, interval in intervals.items()}


def _sensitivity_summary(study: StudyData) -> dict[str, Any]:
    """Return the sensitivity analysis as plain dictionaries, for study.json."""
    changes: dict[str, Any] = defaultdict(dict)
    for shift in study.shifts:
        changes[shift.assumption.name]["halved" if shift.factor < 1 else "doubled"] = {
            name: change._asdict() | {"beyond_error": name in shift.moves}
            for name, change in shift.changes.items()
        }
    return {
        "changes": changes,
        "die_outs": [d._asdict() | {"assumption": d.assumption.name} for d in study.die_outs],
        "worth_measuring": [each.name for each in study.worth_measuring],
    }


def _outcome_summary(outcome: Outcome) -> dict[str, Any]:
    """Return one scenario's results as plain dictionaries, for study.json."""
    mean_field = outcome.mean_field.by_species
    return {
        "agents": _intervals_as_dicts(outcome.estimates),
        "mean_field": {**outcome.limits, "r0": outcome.r0, "r0_periodic": outcome.r0_periodic},
        "pairs": outcome.pairs.values or None,
        "pairs_caution": outcome.pairs.caution or None,
        "by_species": {
            species: {
                "agents": _intervals_as_dicts(agents),
                "mean_field": {name: mean_field[species][name].estimate for name in agents},
            }
            for species, agents in outcome.agents.by_species.items()
        },
        "difference": _intervals_as_dicts(outcome.differences),
        "average_difference": _intervals_as_dicts(outcome.average_differences),
        "speed_is_lower_bound": {
            "agents": outcome.speed_is_lower_bound(outcome.agents),
            "mean_field": outcome.speed_is_lower_bound(outcome.mean_field),
        },
        "unbounded_keys": list(outcome.unbounded_keys),
        "repeats_the_first": outcome.repeats_the_first,
    }
