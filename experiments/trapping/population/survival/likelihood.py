"""The Cormack–Jolly–Seber likelihood, its maximum, and profile-likelihood intervals.

Interval t runs from occasion t to the next, and its capture probability applies at its end. A
release keeps its class until the mouse is recaptured. So the likelihood needs only counts by class
and interval, and its cost does not depend on the number of mice.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import brentq, minimize

from experiments.intervals import Z95, Interval
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.population.survival.histories import Releases

CERTAIN = -1
"""Used in place of a parameter's index, for a probability that is fixed at 1."""

_TINY = 1e-300

_MARGIN = 1e-7
"""The search keeps this far from 0 and 1, where logarithms fail."""
_AT_EDGE = 1e-4
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class CjsDesign:
    """Which parameter applies to each class and interval, like MARK's parameter index matrices.

    The four index arrays broadcast to [class, interval]. Every parameter is a probability.

    Attributes:
        names: The names of the parameters.
        classes: The class of each release.
        survival: Indexes survival per usual interval, in the first interval after a release.
        later_survival: Indexes survival in later intervals, while the mouse goes unseen.
        residency: Indexes the probability that the released mouse is not a transient.
        capture: Indexes the capture probability in a session of unit effort.
        effort: The relative effort of the session at each interval's end.
    """

    names: list[str]
    classes: Integers
    survival: Integers
    later_survival: Integers
    residency: Integers
    capture: Integers
    effort: Floats | float = 1.0


class _Probabilities(NamedTuple):
    first: Floats  # Of being present at the end of the first interval after a release.
    later: Floats  # Of surviving a later interval.
    missed: Floats  # Of not being caught at the interval's end.
    seen: Floats  # Of being caught then or later, if present at the interval's end.
    bands: Floats  # The banded matrix of the recursion for `seen`.


class CjsLikelihood:
    """The Cormack–Jolly–Seber likelihood of some releases under one design."""

    def __init__(self, releases: Releases, design: CjsDesign) -> None:
        self.releases, self.names = releases, design.names
        shape = (int(design.classes.max()) + 1, len(releases.gaps))
        indices = (design.survival, design.later_survival, design.residency, design.capture)
        self._indices = np.array([np.broadcast_to(index, shape).ravel() for index in indices])
        self._indices %= len(self.names) + 1
        self._gaps = np.broadcast_to(releases.gaps, shape).ravel()
        self._effort = np.broadcast_to(design.effort, shape).ravel()
        self._start = design.classes * shape[1] + releases.occasion
        self._end = design.classes * shape[1] + releases.recapture

        def tally(cells: Integers, recaptured: bool = True) -> Floats:
            """Count the recaptured mice, or else the others, in each cell of class and interval."""
            which = releases.returned == recaptured
            return np.bincount(cells[which], releases.count[which], len(self._gaps)).astype(float)

        self._returned, self._lost = tally(self._start), tally(self._start, recaptured=False)
        self._caught = tally(self._end - 1)
        self._missed = np.cumsum(self._returned - self._caught)
        self._unseen = self._missed + self._caught - self._returned

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        """Return the negative log likelihood and its gradient."""
        values = np.append(parameters, 1.0)[self._indices]
        first, later, missed, seen, bands = self._probabilities(values)
        never, caught = np.maximum(1 - first * seen, _TINY), np.maximum(1 - missed, _TINY)
        total = self._returned @ _safe_log(first) + self._unseen @ _safe_log(later)
        total += self._caught @ np.log(caught) + self._missed @ _safe_log(missed)
        total += self._lost @ np.log(never)

        # Derivatives by the logarithm of each probability. The adjoint of the recursion carries
        # the derivatives by `seen` forwards in time.
        by_seen = -self._lost * first / never
        carried = dtbtrs(bands, by_seen, trans="T", diag="U")[0]
        onward = later * seen
        by_first = self._returned + by_seen * seen
        by_later = self._unseen + _shift_right(carried * missed) * onward
        through_seen = carried * (np.append(onward[1:], 0.0) - 1)
        by_missed = self._missed + missed * (through_seen - self._caught / caught)
        slopes = (
            by_first * self._gaps / values[0],
            by_later * self._gaps / values[1],
            by_first / values[2],
            -by_missed * self._effort / (1 - values[3]),
        )
        gradient = np.bincount(self._indices.ravel(), np.concatenate(slopes), len(parameters) + 1)
        return -float(total), -gradient[:-1].astype(float)

    def by_release(self, parameters: Floats) -> Floats:
        """Return the log likelihood of one mouse of each release."""
        values = np.append(parameters, 1.0)[self._indices]
        first, later, missed, seen, _ = self._probabilities(values)
        waiting = np.cumsum(np.where(self._gaps > 0, _safe_log(later * _shift_right(missed)), 0))
        start, last = self._start, self._end - 1
        if_recaptured = _safe_log(first[start]) + waiting[last] - waiting[start]
        if_recaptured += _safe_log(1 - missed[last])
        if_lost = _safe_log(1 - first[start] * seen[start])
        return np.where(self.releases.returned, if_recaptured, if_lost)

    def _probabilities(self, values: Floats) -> _Probabilities:
        """Return the probabilities of survival and capture for each class and interval."""
        followed = self._gaps > 0
        first, later = values[:2] ** self._gaps * followed
        missed = (1 - values[3]) ** self._effort
        # seen[t] = 1 − missed[t] + missed[t] × later[t + 1] × seen[t + 1], a bidiagonal system.
        bands = np.ones((2, len(later)), order="F")
        bands[0] = -_shift_right(missed) * later
        seen = dtbtrs(bands, 1 - missed, diag="U")[0]
        return _Probabilities(first * values[2], later, missed, seen, bands)


def _safe_log(values: Floats) -> Floats:
    return np.log(np.maximum(values, _TINY))


def _shift_right(values: Floats) -> Floats:
    return np.concatenate(([0.0], values[:-1]))


@dataclass(frozen=True, eq=False)
class CjsFit:
    """A fitted Cormack–Jolly–Seber model. `deviance` is −2 log L."""

    likelihood: CjsLikelihood
    parameters: Floats
    deviance: float

    @property
    def aic(self) -> float:
        return self.deviance + 2 * len(self.parameters)

    @property
    def estimates(self) -> dict[str, float]:
        """The parameters by name, rounded to exactly 0 or 1 where they are at that boundary."""
        values = np.where(self._is_interior, self.parameters, self.parameters.round())
        return dict(zip(self.likelihood.names, values.tolist(), strict=True))

    def interval(self, name: str, inflation: float = 1.0) -> Interval:
        """Return a parameter with its profile-likelihood interval, for a variance `inflation` ĉ.

        Unlike a Wald interval, this one is valid at and near 0 and 1.
        """
        index = self.likelihood.names.index(name)
        best, z = self.parameters[index], Z95 * math.sqrt(inflation)

        def excess(value: float) -> float:
            """Return how far the root of the profile deviance at this value exceeds z."""
            if value == best:
                return -z
            deviance = _minimise_deviance(self.likelihood, self.parameters, (index, value))[1]
            return math.sqrt(max(deviance - self.deviance, 0)) - z

        def limit_towards(edge: float) -> float:
            """Return the confidence limit that lies between the estimate and this boundary."""
            return round(edge) if excess(edge) < 0 else brentq(excess, best, edge, rtol=1e-4)

        variance = self.covariance[index, index] * inflation
        error = math.sqrt(variance) if 0 < variance < 1 else math.nan
        low, high = float(limit_towards(_MARGIN)), float(limit_towards(1 - _MARGIN))
        return Interval(self.estimates[name], low, high, error)

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of the observed information. A parameter at 0 or 1 counts as known."""
        changes = self._differences(lambda parameters: self.likelihood(parameters)[1])
        information = changes * self._is_interior / (2 * _DIFFERENCE_STEP)
        return np.asarray(np.linalg.pinv(information, hermitian=True), dtype=float)

    def influence(self, name: str) -> Floats:
        """Return how far one mouse of each release moves a parameter's estimate."""
        changes = self._differences(self.likelihood.by_release)
        row = self.covariance[self.likelihood.names.index(name)]
        return np.asarray(row @ changes / (2 * _DIFFERENCE_STEP))

    def _differences(self, function: Callable[[Floats], Floats]) -> Floats:
        """Return a row of central differences for each parameter; zero for those at a boundary."""
        best, steps = self.parameters, np.diag(_DIFFERENCE_STEP * self._is_interior)
        return np.array([function(best + step) - function(best - step) for step in steps])

    @property
    def _is_interior(self) -> Floats:
        """1 for each parameter that is away from the boundaries 0 and 1, and otherwise 0."""
        return (np.abs(self.parameters - 0.5) < 0.5 - _AT_EDGE).astype(float)


def fit_cjs(releases: Releases, design: CjsDesign) -> CjsFit:
    """Fit a Cormack–Jolly–Seber model by maximum likelihood."""
    likelihood = CjsLikelihood(releases, design)
    return CjsFit(likelihood, *_minimise_deviance(likelihood, np.full(len(design.names), 0.6)))


def _minimise_deviance(
    likelihood: CjsLikelihood, start: Floats, held: tuple[int, float] | None = None
) -> tuple[Floats, float]:
    """Return the best parameters and their deviance. `held` fixes one, as (index, value).

    The search uses a sine link, as MARK does, which reaches 0 and 1 without bounds.
    """
    free = np.ones(len(start), dtype=bool)
    parameters, half = start.copy(), 0.5 - _MARGIN
    if held is not None:
        free[held[0]], parameters[held[0]] = False, held[1]
    scale = 1 / likelihood.releases.count.sum()

    def objective(angles: Floats) -> tuple[float, Floats]:
        """Return the negative log likelihood per release, and its gradient by the angles."""
        parameters[free] = 0.5 + half * np.sin(angles)
        value, gradient = likelihood(parameters)
        return scale * value, scale * half * np.cos(angles) * gradient[free]

    # At 0 and 1 the derivative by the angle is zero, so the search must not start there.
    angles = np.arcsin(np.clip(2 * start[free] - 1, -0.96, 0.96))
    options = {"ftol": 1e-14, "gtol": 1e-8 if held is None else 1e-6}
    result = minimize(objective, angles, jac=True, method="L-BFGS-B", options=options)
    deviance = 2 * objective(result.x)[0] / scale
    return parameters, float(deviance)
