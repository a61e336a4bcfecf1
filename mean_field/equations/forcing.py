"""The forcing as the solvers see it: its distinct paths, and its stretches between breaks."""

import math

import numpy as np

from abm.scenario.model import Model
from mean_field.equations.state import Array

STEPS_IN_A_CHANGE = 16  # the least number of steps in the time scale of continuous forcing
SHARES = (np.arange(48) + 0.5) / 48  # the points of a step at which the forcing is sampled
BEST_PARABOLA = np.linalg.pinv(np.vander(SHARES, 3))


def count_paths(model: Model) -> int:
    """Return the number of deterministic solutions: one, unless the replicates' rates differ."""
    return model.scenario.run.replicates if model.varies_by_replicate else 1


def resolving_step(model: Model) -> float:
    """Return the longest second-order step that resolves the forcing; infinite if any does."""
    return model.environment.time_scale / STEPS_IN_A_CHANGE


def has_kinks(model: Model) -> bool:
    """Return whether the rates are piecewise linear in time, as under noise or a series."""
    kinds = {forcing.kind for forcing in model.scenario.forcing}
    return not model.environment.constant and bool(kinds & {"noise", "series"})


class ForcingSegment:
    """The rates from one break in the forcing to the next.

    Noise and series have kinks, which the three time points of a step would sample with a bias. An
    integrator can `fit` them with their least-squares parabola, which has the same mean.

    Attributes:
        end: The time of the next break.
        rough: Whether the forcing has such kinks.
        longest_step: The longest step that still resolves the forcing.
    """

    def __init__(self, model: Model, start: float) -> None:
        self._environment = environment = model.environment
        self.end = min((time for time in environment.breaks if time > start), default=math.inf)
        steady = math.isinf(environment.time_scale)
        self._steady = environment.rates(start) if steady else None
        self.rough = not steady and has_kinks(model)
        self.longest_step = environment.time_scale / 2
        self._fitted: tuple[float, float, Array] | None = None

    def fit(self, start: float, length: float) -> None:
        """Fit a parabola to the rates over one step, for `rates` to use."""
        samples = self._environment.rates(start + length * SHARES)
        self._fitted = start, length, np.tensordot(BEST_PARABOLA, samples, 1)[:, None]

    def rates(self, time: float) -> Array:
        """Return the rates [1, zone, class, process] at a time, or just before `end` if later."""
        rates = self._steady
        if self._fitted:
            start, length, terms = self._fitted
            share = (time - start) / length
            rates = np.maximum((terms[0] * share + terms[1]) * share + terms[2], 0)
        elif rates is None:
            rates = self._environment.rates(min(time, math.nextafter(self.end, -math.inf)))
        return np.asarray(rates)
