"""Tune a factor on all contact rates until the agents have a given prevalence.

In y = −log(1 − prevalence) against x = log(factor), well-mixed mice follow a line of slope 1 above
their threshold, and agents a flatter one. Each round of runs updates a Bayesian fit of that line,
and the next round is run where the fit puts the target. No round uses the seed of the study.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import cycle
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from abm.errors import InputError, UnusableCluster
from abm.formatting import number
from abm.scenario.classes import as_table
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from abm.simulation.plan import plan_draws
from experiments.calibration.problem import unforced_r0
from experiments.calibration.result import CalibrationData
from experiments.calibration.simulation.forcing import has_weather
from experiments.intervals import Interval, mean_interval
from experiments.outcomes import late_means
from experiments.studies.design import TUNING_STREAM, Case, Runner, derive_seed, endemic_run
from experiments.studies.draws import RUNS_OF_A_DRAW

FEWEST_ROUNDS, MOST_ROUNDS, MOST_STARTS = 4, 9, 3
SHIFTS = np.linspace(-math.log(12), math.log(12), 1001)[:, None]  # log(factor / first guess)
SLOPES = np.geomspace(0.03, 2, 25)
TOLERANCE = 0.075  # tuning stops at this relative standard error of y
SHORTEST_STEP = 0.05  # days: tuning gives up at contact rates that need a shorter step


class Trial(NamedTuple):
    """One round of tuning: the median factor that was tried, and the mean prevalence it gave."""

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
    """How a study obtained its contact rates.

    Attributes:
        target: The assumed prevalence; or the positive share of the tests, where there are any.
        factor: The multiplier of the base's contact rates; with a posterior, at its medians.
        standard_error: The standard error of the prevalence at `factor`.
        trials: The rounds that tuned the factor to an assumed prevalence.
        origin: The source of the prevalence: "assumed", "serology", or a fixed "contact" rate.
        rates: The calibration to the captures, as from `calibrate`; None if rates were assumed.
    """

    target: float
    factor: float
    standard_error: float
    trials: tuple[Trial, ...]
    origin: Origin = Origin.ASSUMED
    rates: CalibrationData | None = None


def with_contact(scenario: Scenario, factor: float) -> Scenario:
    """Return the scenario with its contact rates and any reservoir's uptake rate multiplied."""
    assert scenario.infection
    rates, changes = {"infection.contact_rate": scenario.infection.contact_rate}, {}
    if scenario.infection.environment:
        rates["infection.environment.uptake_rate"] = scenario.infection.environment.uptake_rate
    for path, rate in rates.items():
        scaled = {key: float(f"{value * factor:.6g}") for key, value in as_table(rate).items()}
        changes[path] = scaled if isinstance(rate, dict) else scaled["default"]
    return load_scenario(scenario, changes)


def first_guess(scenario: Scenario, target: float) -> float:
    """Guess the contact factor: 1.3 times that for R0 = 1/(1 − target), as agents need more."""
    base_r0 = unforced_r0(scenario)
    return 1.3 / ((1 - target) * base_r0) if 0 < base_r0 < math.inf else 1.0


class PrevalenceFit:
    """A posterior, on a grid, for the line's slope and the factor at which it meets the target."""

    def __init__(self, target: float, guess: float) -> None:
        self._guess, self._target_y = guess, -math.log1p(-target)
        log_slope_prior = -(np.log(SLOPES / 0.6) ** 2) / (2 * 0.6**2)
        self._log_posterior = -2 * np.log1p((SHIFTS / 0.5) ** 2) + log_slope_prior
        self._shift, self.relative_error = 0.0, math.inf

    @property
    def factor(self) -> float:
        """The posterior median of the factor that gives the target, to four digits."""
        return float(f"{self._guess * math.exp(self._shift):.4g}")

    @property
    def standard_error(self) -> float:
        """The standard error of the prevalence at `factor`."""
        return self.relative_error * self._target_y * math.exp(-self._target_y)

    def update(self, prevalences: Sequence[float]) -> None:
        """Update the posterior with the prevalences of replicates that were run at `factor`.

        Their mean has a Student's t error, because a run may lose the infection by chance. Its
        scale is that typical of a study's runs, or their own standard error if that is larger.
        """
        observed = mean_interval(prevalences)
        mean = min(observed.estimate, 0.999)
        expected = np.maximum(self._target_y + SLOPES * (self._shift - SHIFTS), 0)
        typical = 0.004 + 0.035 * np.sqrt(np.maximum(expected, self._target_y / 4))
        scale = np.fmax(typical / math.sqrt(len(prevalences)), observed.standard_error / (1 - mean))
        residual = (-math.log1p(-mean) - expected) / scale
        self._log_posterior -= np.log(scale) + 2.5 * np.log1p(residual**2 / 4)

        weights = softmax(self._log_posterior)
        self._shift = float(SHIFTS[np.searchsorted(weights.sum(1).cumsum(), 0.5), 0])
        variance = (weights * (SLOPES * (self._shift - SHIFTS)) ** 2).sum()
        self.relative_error = math.sqrt(variance) / self._target_y


def tune_contact_rate(case: Case, target: float, runner: Runner) -> tuple[ContactTuning, Case]:
    """Tune each scenario of a case to the `target` prevalence. Return the tuning and new case."""
    scenarios, tuner = (case.central, *case.draws), _Tuner(target, runner, alone=not case.draws)
    tune = tuner.tune_together if case.draws and has_weather(case.central) else tuner.tune_each
    factors, standard_error = tune(scenarios)
    central, *draws = map(with_contact, scenarios, factors)
    tuning = ContactTuning(target, factors[0], standard_error, tuple(tuner.trials))
    return tuning, Case(central, draws)


@dataclass
class _Tuner:
    """Tunes a central scenario and its draws. It returns their factors, and a standard error."""

    target: float
    runner: Runner
    alone: bool  # whether the central scenario has no draws
    trials: list[Trial] = field(default_factory=list)

    def tune_each(self, scenarios: Sequence[Scenario]) -> tuple[list[float], float]:
        """Tune each scenario's factor separately.

        A draw that cannot reach the target keeps its best factor. A scenario that is `alone` is
        tuned again from its best factor, and is refused if that does not help.
        """
        runs = [endemic_run(scenario, self.target) for scenario in scenarios]
        factors = [first_guess(run, self.target) for run in runs]
        for _ in range(MOST_STARTS):
            fits = [PrevalenceFit(self.target, factor) for factor in factors]
            self._run_rounds(list(zip(runs, fits, strict=True)))
            factors = [fit.factor for fit in fits]
            if not self.alone or _is_near(self.trials[-1].prevalence, self.target):
                break
        else:
            if len({trial.prevalence.estimate < self.target for trial in self.trials}) == 1:
                raise _unreachable(self.trials, self.target)
        errors = [fit.standard_error for fit in fits[1:] or fits]
        return factors, math.hypot(*errors) / len(errors)

    def tune_together(self, scenarios: Sequence[Scenario]) -> tuple[list[float], float]:
        """Tune one factor on every draw's first guess, until their mean prevalence is the target.

        Under good and bad years, a few runs of a draw say more about their weather than its rates.
        """
        target, fit = self.target, PrevalenceFit(self.target, 1.0)
        guesses = [first_guess(endemic_run(each, target), target) for each in scenarios]
        _, *draws = (endemic_run(each, target) for each in map(with_contact, scenarios, guesses))
        self._run_rounds([(run, fit) for run in draws * RUNS_OF_A_DRAW])
        self.trials = [trial._replace(factor=trial.factor * guesses[0]) for trial in self.trials]
        return [float(f"{fit.factor * guess:.4g}") for guess in guesses], fit.standard_error

    def _run_rounds(self, pending: Sequence[tuple[Scenario, PrevalenceFit]]) -> None:
        """Run each scenario until its fit is precise enough, and record the rounds in `trials`."""
        for rounds in range(MOST_ROUNDS):
            if rounds >= FEWEST_ROUNDS:
                pending = [(run, fit) for run, fit in pending if fit.relative_error > TOLERANCE]
            if pending:
                self.trials.append(self._run_round(pending))

    def _run_round(self, pending: Sequence[tuple[Scenario, PrevalenceFit]]) -> Trial:
        """Run each scenario at its best factor so far, update its fit, and pool the results.

        Each draw is run once. A scenario that is `alone` gets half of the study's replicates.
        """
        first, fits, done = pending[0][0], [fit for _, fit in pending], len(self.trials)
        factor = float(np.median([fit.factor for fit in fits]))
        replicates = max(3, first.run.replicates // 2) if self.alone else len(pending)
        seed = derive_seed(first, TUNING_STREAM, done)
        changes = {"run.seed": seed, "run.replicates": replicates}
        tried = [load_scenario(with_contact(run, fit.factor), changes) for run, fit in pending]
        try:
            plan = plan_draws(tried[0], tried, allow_coarse=False)
            if self.alone and done and plan.clock.step < SHORTEST_STEP:
                raise InputError("a mouse would be infected within hours.")
            (results,) = self.runner.run([plan], f"Tuning the contact rate, round {done + 1}")
        except InputError as error:
            if self.alone and done and not isinstance(error, UnusableCluster):
                raise _unreachable(self.trials, self.target, f" Beyond that: {error}") from None
            raise
        prevalences = late_means(results)["prevalence"].to_numpy().tolist()
        for fit in dict.fromkeys(fits):
            fit.update([value for value, of in zip(prevalences, cycle(fits)) if of is fit])
        return Trial(factor, replicates, mean_interval(prevalences))


def _is_near(prevalence: Interval, target: float) -> bool:
    """Tell whether a prevalence is within two standard errors of the target, or 20% in odds."""
    margin = max(2 * prevalence.standard_error, 0.2 * target * (1 - target))
    return abs(prevalence.estimate - target) <= margin


def _unreachable(trials: Sequence[Trial], target: float, reason: str = "") -> InputError:
    """Return the error for a prevalence that no trial reached, naming the nearest trial."""
    factor, _, nearest = min(trials, key=lambda trial: abs(trial.prevalence.estimate - target))
    return InputError(
        f"The agents could not be brought to a prevalence of {target:g}. The nearest was "
        f"{nearest.estimate:.3g}, at {number(factor)} times the base's rates. Change "
        f"--prevalence, or the base's capacity, contact, recovery or import.{reason}"
    )
