"""The rate of each event for one mouse, averaged over the few others that share its cell.

The rate laws are the mean field's own: products of factors, each a function of one weighted sum of
densities. A mouse has more or fewer neighbours than the mean, as the pairs say. A factor that is
not linear is also averaged over their number, which is Poisson but for the pairs.
"""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from abm.scenario.biology import Process
from abm.scenario.model import Model
from mean_field.equations.events import Event
from mean_field.equations.rate_laws import NEGLIGIBLE, Factor

Array = NDArray[Any]
COUNTS = np.arange(96)  # the terms of a sum over a Poisson law; a wide one is sampled
FINEST = 1e-4  # of the mean: the least step of a difference


class Neighbours(NamedTuple):
    """By compartment: densities, and [own, other], the excess of pairs in one cell."""

    density: Array
    pairs: Array

    def around(self, rows: Any) -> Array:
        """Return the densities in the cell of a mouse of each of some classes."""
        own = np.maximum(self.density[rows, None], NEGLIGIBLE)
        around: Array = self.density + self.pairs[rows] / own
        return around


class LocalRate:
    """The rate law of one event, on uniform land."""

    def __init__(self, model: Model, event: Event) -> None:
        self._event, self._mouse = event, 1 / model.mice_per_density
        species = model.classes.species_index[event.classes]
        inverse_capacity = model.landscape.inverse_capacity[species, 0, 0]
        self._factors: list[tuple[Factor, Array]] = []
        for factor in sorted(event.law, key=lambda factor: not factor.linear):
            scale = inverse_capacity if factor.per_capacity else np.ones(len(species))
            self._factors.append((factor, factor.weights[event.classes] * scale[:, None]))

    def __call__(self, neighbours: Neighbours, rates: Array) -> tuple[Array, Array | float]:
        """Return the mean rate by source, and its slope in each density, as [source, other]."""
        event = self._event
        given = rates[event.classes, event.process]
        if not self._factors:
            return given, 0.0
        around = neighbours.around(event.sources)
        if len(self._factors) == 1 and self._factors[0][0].linear:  # mass action, as most are
            slope = given[:, None] * self._factors[0][1]
            return np.vecdot(slope, around), slope
        values, slopes = [], []
        certain = np.zeros_like(around)  # the mice that are known to be in the cell
        for factor, weights in self._factors:
            if factor.linear:
                value, slope = np.vecdot(weights, around), np.ones(len(around))
            else:
                value, slope = self._averaged(factor, weights, around, certain, neighbours, rates)
            values.append(value)
            slopes.append(slope[:, None] * weights)
            if factor.linear and len(self._factors) > 1:
                # The event needs one of these mice, which brings its own neighbours (Mecke).
                partner = weights * (neighbours.density + NEGLIGIBLE)
                partner /= np.maximum(partner.sum(1, keepdims=True), NEGLIGIBLE**1.1)
                certain += partner * self._mouse
                brought = partner @ (neighbours.around(slice(None)) - neighbours.density)
                around = (around + brought).clip(0)

        def without(*left_out: int) -> Array:
            kept = [value for number, value in enumerate(values) if number not in left_out]
            product: Array = math.prod(kept, start=given)
            return product

        mean = without()
        curved = [number for number, (factor, _) in enumerate(self._factors) if not factor.linear]
        for one, other in combinations(curved, 2):
            together = slopes[one] @ neighbours.pairs + slopes[one] * around * self._mouse
            mean = mean + (together * slopes[other]).sum(1) * without(one, other)
        return mean, sum(slope * without(n)[:, None] for n, slope in enumerate(slopes))

    def _averaged(
        self,
        factor: Factor,
        weights: Array,
        around: Array,
        certain: Array,
        neighbours: Neighbours,
        rates: Array,
    ) -> tuple[Array, Array]:
        """Return the mean of a factor and of its slope.

        Mice of unequal weight count as equal ones, with the same mean and variance.
        """
        event, heaviest = self._event, weights.max(1) * self._mouse
        mean = np.vecdot(weights, around)
        variance = np.vecdot(weights**2, around) * self._mouse
        unit = np.where(variance > NEGLIGIBLE, variance / np.maximum(mean, NEGLIGIBLE), heaviest)
        unit = np.where(unit > 0, unit, 1.0)
        counts, chances = poisson_terms(mean / unit)
        known = np.vecdot(weights, certain)
        if event.process == Process.BIRTH and factor.lowered_by is None:  # she counts herself
            known += weights[:, event.sources].diagonal() * self._mouse
        step = np.maximum(unit, FINEST * mean)
        x = counts * unit[:, None] + (known + np.arange(3)[:, None] * step)[..., None]
        if factor.lowered_by is None:
            values = factor(np.maximum(x, unit[:, None]))
        else:
            values = factor(x, rates[event.classes, factor.lowered_by, None])
        here, next_, beyond = np.vecdot(values, chances)
        spread = np.vecdot(weights @ neighbours.pairs, weights) / step / step
        return (here + spread * (here - 2 * next_ + beyond) / 2).clip(0), (next_ - here) / step


def poisson_terms(mean: Array) -> tuple[Array, Array]:
    """Return counts and their chances, as [mean, term], for averages over Poisson laws."""
    mean = mean[:, None]
    width = 7 * np.sqrt(mean)
    counts = np.floor(mean - width).clip(0) + np.ceil((2 * width + 10) / len(COUNTS)) * COUNTS
    logs = xlogy(counts, mean) - gammaln(counts + 1)
    chances = np.exp(logs - logs.max(1, keepdims=True))
    return counts, chances / chances.sum(1, keepdims=True)
