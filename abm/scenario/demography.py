"""The stage model of one species without infection: its growth rate and its equilibrium.

With B births in all and an extra death rate μ, the steady density of each class follows from
those before it:

    x = (B · born + immigration + maturation into it) / (death + maturation + μ)

The growth rate r at low density is the μ at which these mice bear exactly B young.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm.scenario.biology import Biology, Process
from abm.scenario.classes import Classes

Array = NDArray[np.float64]
TINY = 1e-30  # keeps the life of an immortal class finite


class StageModel:
    """The susceptible classes of one species, whose indices are `members`."""

    def __init__(self, classes: Classes, biology: Biology, species: str) -> None:
        self.members = members = np.flatnonzero(classes.where(species, "susceptible"))
        self._rates = biology.rates[members]
        self._matures = biology.becomes[Process.MATURATION][np.ix_(members, members)]
        by_state = biology.becomes[Process.BIRTH][members].sum(0).reshape(-1, len(classes.states))
        born = by_state.sum(1)[members // len(classes.states)]
        self._born = born / born.sum()
        self._adults = classes.where("adult")[members]
        self._males = classes.where("adult", "male")[members]
        self._harmonic = biology.harmonic
        self._immigration = self._rates[:, Process.IMMIGRATION]
        self.growth_rate = self._growth_rate()  # 0 for a species that cannot grow

    def stable_shares(self) -> Array:
        """Return the share of each class in a population at its capacity."""
        density = self._steady(self._born, self.growth_rate)
        return density / float(density.sum())

    def equilibrium(self, crowding: Array) -> tuple[Array, Array]:
        """Return the total density, and the shares by class, where μ = `crowding` × total.

        The total is infinite where nothing checks growth.
        """
        if self._immigration.any():
            return self._equilibrium_with_immigration(crowding)
        with np.errstate(divide="ignore"):
            total = self.growth_rate / crowding if self.growth_rate else np.zeros_like(crowding)
        return total, self.stable_shares().reshape(-1, *[1] * crowding.ndim)

    def _steady(self, inflow: Array, extra_death: ArrayLike) -> Array:
        """Return the density by class; younger stages come first in the order of classes."""
        extra = np.asarray(extra_death) + TINY
        density = np.zeros((len(inflow), *extra.shape))
        maturation = self._rates[:, Process.MATURATION]
        for index, death in enumerate(self._rates[:, Process.DEATH]):
            matured = np.tensordot(maturation * self._matures[:, index], density, 1)
            density[index] = (inflow[index] + matured) / (death + maturation[index] + extra)
        return density

    def _births(self, density: Array) -> Array:
        births = np.tensordot(self._rates[:, Process.BIRTH], density, 1)
        if self._harmonic:
            adults = np.maximum(density[self._adults].sum(0), np.finfo(float).tiny)
            births = births * 2 * density[self._males].sum(0) / adults
        return births

    def _growth_rate(self) -> float:
        low, high = 0.0, 2 * float(self._rates[:, Process.BIRTH].max())
        if self._births(self._steady(self._born, low)) <= 1 + 1e-12:
            return 0.0
        while low < (middle := (low + high) / 2) < high:
            grows = self._births(self._steady(self._born, middle)) >= 1
            low, high = (middle, high) if grows else (low, middle)
        return low

    def _equilibrium_with_immigration(self, crowding: Array) -> tuple[Array, Array]:
        def state(total: Array) -> tuple[Array, NDArray[np.bool_]]:
            """Return the steady densities that sum to `total`, and whether they would grow."""
            per_birth = self._steady(self._born, crowding * total)
            arrived = self._steady(self._immigration, crowding * total)
            needed = (total - arrived.sum(0)) / per_birth.sum(0)
            density = arrived + np.maximum(needed, 0) * per_birth
            return density, self._births(density) > needed

        low, high = np.full(crowding.shape, 1e-25), np.full(crowding.shape, 1e25)
        for _ in range(60):
            middle = np.sqrt(low * high)
            grows = state(middle)[1]
            low, high = np.where(grows, middle, low), np.where(grows, high, middle)
        density = state(low)[0]
        return np.where(low > 1e14, np.inf, low), density / density.sum(0)
