"""The factor on all contact rates at which the agents have a given prevalence.

Above its threshold f₀, prevalence rises with the factor f about as 1 − f₀/f. A few replicates at a
time find the neighbourhood; then more, at one factor on either side, give a line to read it from.
Every trial has a seed of its own, and none has the seed of the study.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from abm.errors import InputError, UnusableCluster
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from experiments.calibration.result import CalibrationData
from experiments.intervals import Interval, mean_interval
from experiments.outcomes import late_means
from experiments.studies.design import Runner, endemic_run, plan_run, seed_of
from experiments.studies.variants import as_table
from mean_field.analysis.snapshot import Snapshot, freeze_forcing
from mean_field.analysis.thresholds import disease_free_state, reproduction_number

SEARCH_REPLICATES = 3  # replicates of a trial in the search
MOST_SEARCHES, MOST_LINES = 16, 3
SHORTEST_STEP = 0.05  # days: the search gives up at contact rates that need a shorter one
BRACKET = 0.2  # of the target: how far to either side the line's trials aim


class Trial(NamedTuple):
    factor: float
    replicates: int
    prevalence: Interval


class Origin(StrEnum):
    """Where a study's prevalence comes from."""

    ASSUMED = "assumed"
    SEROLOGY = "serology"
    CONTACT = "contact"  # the user held the contact rate


@dataclass(frozen=True)
class ContactTuning:
    """How a study came by its rates.

    Attributes:
        target: The assumed prevalence; or the positive share of the tests, where there are any.
        factor: On the base's contact rates; with a posterior, at its medians.
        standard_error: That of the prevalence at `factor`.
        trials: The runs that tuned the factor to an assumed prevalence.
        origin: Of the prevalence: "assumed", "serology", or a "contact" rate that was held.
        rates: The calibration to the captures, as from `calibrate`; None if they were assumed.
    """

    target: float
    factor: float
    standard_error: float
    trials: tuple[Trial, ...]
    origin: Origin = Origin.ASSUMED
    rates: CalibrationData | None = None


def with_contact(scenario: Scenario, factor: float) -> Scenario:
    """Multiply transmission between mice: by contact, and through any reservoir."""
    assert scenario.infection
    rates, changes = {"infection.contact_rate": scenario.infection.contact_rate}, {}
    if scenario.infection.environment:
        rates["infection.environment.uptake_rate"] = scenario.infection.environment.uptake_rate
    for path, rate in rates.items():
        scaled = {key: float(f"{value * factor:.6g}") for key, value in as_table(rate).items()}
        changes[path] = scaled if isinstance(rate, dict) else scaled["default"]
    return load_scenario(scenario, changes)


def unforced_r0(scenario: Scenario) -> float:
    """Return R0 as `mean_field.r0` does, without its advice on options that a study lacks."""
    snapshot = Snapshot.of(freeze_forcing(scenario, None)).without_imports()
    return reproduction_number(snapshot, disease_free_state(snapshot))


def first_guess(scenario: Scenario, target: float) -> float:
    """Start somewhat above R0 = 1/(1 − prevalence), as agents need more contact than that."""
    number = unforced_r0(scenario)
    return 1.3 / ((1 - target) * number) if 0 < number < math.inf else 1.0


def tune_contact_rate(
    scenario: Scenario, target: float, guess: float, runner: Runner
) -> ContactTuning:
    trials = _Trials(endemic_run(scenario, target), target, runner)
    factor = _search(trials, guess)
    spread = 1 + min(max(BRACKET * target / (1 - target), 0.02), 0.3)
    replicates = max(SEARCH_REPLICATES, scenario.run.replicates * 2 // 3)
    for _ in range(MOST_LINES):
        factors = factor / spread, factor * spread
        low, high = (trial.prevalence for trial in trials.run(factors, replicates))
        rise = high.estimate - low.estimate
        share = (target - low.estimate) / rise if rise > 0 else 0.5
        share = float(np.clip(share, -1, 2))  # 0 at the lower factor, 1 at the higher
        factor = factors[0] * spread ** (2 * share)
        if rise > 0 and -0.1 <= share <= 1.1:
            break
    error = math.hypot((1 - share) * low.standard_error, share * high.standard_error)
    return ContactTuning(target, float(f"{factor:.4g}"), error, tuple(trials.done))


class _Trials:
    def __init__(self, scenario: Scenario, target: float, runner: Runner) -> None:
        self._scenario, self.target, self._runner = scenario, target, runner
        self.done: list[Trial] = []

    def run(self, factors: Sequence[float], replicates: int) -> list[Trial]:
        scenarios = [
            load_scenario(
                with_contact(self._scenario, factor),
                {"run.seed": self._seed(len(self.done) + index), "run.replicates": replicates},
            )
            for index, factor in enumerate(factors)
        ]
        try:
            plans = [plan_run(scenario) for scenario in scenarios]
            if self.done and min(plan.clock.step for plan in plans) < SHORTEST_STEP:
                raise InputError("a mouse would be infected within hours.")
            runs = self._runner.run(plans, "Calibrating the contact rate")
        except UnusableCluster:
            raise
        except InputError as error:
            raise (self.unreachable(f" Beyond that: {error}") if self.done else error) from None
        new = [
            Trial(factor, replicates, mean_interval(late_means(results)["prevalence"]))
            for factor, results in zip(factors, runs, strict=True)
        ]
        self.done += new
        return new

    def unreachable(self, reason: str = "") -> InputError:
        factor, _, nearest = min(self.done, key=lambda t: abs(t.prevalence.estimate - self.target))
        return InputError(
            f"The agents could not be brought to a prevalence of {self.target:g}. The nearest was "
            f"{nearest.estimate:.3g}, at {factor:.3g} times the base's rates. Change --prevalence, "
            f"or the base's capacity, contact, recovery or import.{reason}"
        )

    def _seed(self, trial: int) -> int:
        return seed_of(self._scenario, trial + 1)


def _search(trials: _Trials, factor: float) -> float:
    """Return a factor that comes near the target: stride until it is passed, then close in."""
    target, below, above, stride = trials.target, 0.0, math.inf, 1.0
    for _ in range(MOST_SEARCHES):
        found = trials.run([factor], SEARCH_REPLICATES)[0].prevalence.estimate
        ratio = (1 - found) / (1 - target)  # the factor's change, were prevalence 1 − f₀/f
        if abs(found - target) <= BRACKET * target * (1 - target):
            return factor * ratio
        below, above = (factor, above) if found < target else (below, factor)
        if above / (below or math.nan) < 1.02:  # chance, not the factor, keeps them apart
            return factor
        if below and math.isfinite(above):
            factor = factor * ratio if found else 0
            factor = factor if below < factor < above else math.sqrt(below * above)
        else:
            stride *= 1.5
            factor *= float(np.clip((ratio if found else 1.2) ** stride, 1 / 4, 4))
    raise trials.unreachable()
