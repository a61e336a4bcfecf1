"""For each draw from a posterior, the factor on contact that gives an assumed prevalence.

Draws differ in density and dispersal, so no one factor suits them all. In y = −log(1 − prevalence)
and x = log(factor), well-mixed mice follow a line of slope 1 above their threshold, and agents a
flatter one. Each run updates a grid of such lines, and the next is made where they put the target.
"""

import math
from collections.abc import Sequence

import numpy as np

from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from experiments.intervals import mean_interval
from experiments.outcomes import late_means
from experiments.studies.contact_tuning import ContactTuning, Trial, first_guess, with_contact
from experiments.studies.design import Runner, endemic_run, plan_run_of_draws, seed_of

FEWEST_ROUNDS, MOST_ROUNDS = 4, 9
MOST_FACTOR = 12.0  # times the first guess
SHIFTS = np.linspace(-math.log(MOST_FACTOR), math.log(MOST_FACTOR), 1001)[:, None]
SLOPES = np.geomspace(0.03, 2, 25)
CLOSE_ENOUGH = 0.075  # the standard error of y, over its target
TUNING = 1  # the stream of seeds


class Lines:
    """How well each line fits one draw's runs, by its slope and its shift from the first guess."""

    def __init__(self, target: float) -> None:
        self._wanted = -math.log1p(-target)
        self._score = -2 * np.log1p((SHIFTS / 0.5) ** 2) - np.log(SLOPES / 0.6) ** 2 / (2 * 0.6**2)

    def add(self, shift: float, prevalence: float) -> None:
        """A run's error is Student's, as now and then it loses the infection by chance."""
        expected = np.maximum(self._wanted + SLOPES * (shift - SHIFTS), 0)
        scale = 0.004 + 0.035 * np.sqrt(np.maximum(expected, self._wanted / 4))
        miss = (-math.log1p(-min(prevalence, 0.999)) - expected) / scale
        self._score = self._score - np.log(scale) - 2.5 * np.log1p(miss**2 / 4)

    @property
    def _weights(self) -> np.ndarray:
        weights = np.exp(self._score - self._score.max())
        return np.asarray(weights / weights.sum())

    @property
    def shift(self) -> float:
        """The median of where the target lies."""
        return float(SHIFTS[np.searchsorted(self._weights.sum(1).cumsum(), 0.5), 0])

    @property
    def error(self) -> float:
        """The standard error of y there, over its target."""
        misses = SLOPES * (self.shift - SHIFTS)
        return math.sqrt((self._weights * misses**2).sum()) / self._wanted


def tune_draws(
    central: Scenario, draws: Sequence[Scenario], target: float, runner: Runner
) -> tuple[ContactTuning, list[float]]:
    """Return the tuning of the central scenario, with each round as a trial; and each factor."""
    scenarios = [endemic_run(scenario, target) for scenario in (central, *draws)]
    guesses = [first_guess(scenario, target) for scenario in scenarios]
    lines, trials = [Lines(target) for _ in scenarios], list[Trial]()

    def factor(index: int) -> float:
        return float(f"{guesses[index] * math.exp(lines[index].shift):.4g}")

    for done in range(MOST_ROUNDS):
        left = [
            n for n, own in enumerate(lines) if done < FEWEST_ROUNDS or own.error > CLOSE_ENOUGH
        ]
        if not left:
            break
        run = {"run.seed": seed_of(central, TUNING, done), "run.replicates": len(left)}
        tried = [load_scenario(with_contact(scenarios[n], factor(n)), run) for n in left]
        label = f"Tuning the contact rate, round {done + 1}"
        (results,) = runner.run([plan_run_of_draws(tried)], label)
        found = late_means(results)["prevalence"].to_numpy()
        typical = float(np.median([factor(n) for n in left]))
        trials.append(Trial(typical, len(left), mean_interval(found)))
        for index, prevalence in zip(left, found.tolist(), strict=True):
            lines[index].add(lines[index].shift, prevalence)
    errors = np.array([own.error for own in lines[1:]]) * -math.log1p(-target) * (1 - target)
    error = math.sqrt(errors @ errors) / len(errors)
    factors = [factor(n) for n in range(len(scenarios))]
    return ContactTuning(target, factors[0], error, tuple(trials)), factors[1:]
