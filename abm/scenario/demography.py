"""The stage model of one species without infection: its growth rate and its equilibrium.

With B births in all and an extra death rate μ, the steady density of each class follows from
those before it:

    x = (B · born + immigration + maturation into it) / (death + maturation + μ)

The growth rate r at low density is the μ at which these mice bear exactly B young.

Crowding is a pressure μ. If a share of it falls on births, the rest adds to deaths, and births fall
in a straight line with μ, just so fast that the population still stops growing at μ = r.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm.scenario.biology import Biology, Process
from abm.scenario.classes import Classes
from abm.scenario.schema import Habitat

Array = NDArray[np.float64]
TINY = 1e-30  # keeps the life of an immortal class finite
MAX_ROUNDS = 500
SEARCH_POINTS = np.linspace(0, 1, 257)  # of a bracket; all at once cost little more than one
CROWDED_OUT = 1e30  # stands for an endless density of competitors


class StageModel:
    """The susceptible classes of one species, whose indices are `members`.

    Attributes:
        growth_rate: at low density; 0 for a species that cannot grow.
        strength: μ, where the mice are at the density K.
        on_deaths: the extra death rate, for each unit of μ.
        on_births: the share of births that is lost, for each unit of μ.
    """

    def __init__(self, classes: Classes, biology: Biology, species: str, habitat: Habitat) -> None:
        own = classes.where(species)
        self.members = members = np.flatnonzero(own & classes.naive)
        self._rates = biology.rates[members]
        self._matures = biology.becomes[Process.MATURATION][np.ix_(members, members)]
        born = biology.becomes[Process.BIRTH][members].sum(0)[own].reshape(len(members), -1).sum(1)
        self._born = born / born.sum()
        self._adults = classes.where("adult")[members]
        self._males = classes.where("adult", "male")[members]
        self._harmonic = biology.harmonic
        self._immigration = self._rates[:, Process.IMMIGRATION]
        self.growth_rate = self._growth_rate()
        self.strength = self.growth_rate if habitat.competition == "logistic" else 1.0
        self.on_deaths = 1 - habitat.crowding_on_births
        self.on_births = self._loss_of_births() if habitat.crowding_on_births else 0.0

    def stable_shares(self) -> Array:
        """Return the share of each class in a population at its capacity."""
        density = self._steady(self._born, self.on_deaths * self.growth_rate)
        return density / float(density.sum())

    def equilibrium(self, crowding: Array, rivals: Array) -> tuple[Array, Array]:
        """Return the total density, and the shares by class, if μ = `crowding` (total + `rivals`).

        The total is infinite where nothing checks growth.
        """
        if self._immigration.any():
            return self._equilibrium_with_immigration(*np.broadcast_arrays(crowding, rivals))
        with np.errstate(divide="ignore"):
            total = self.growth_rate / crowding if self.growth_rate else np.zeros_like(crowding)
        return np.maximum(total - rivals, 0), self.stable_shares().reshape(-1, *[1] * crowding.ndim)

    def _steady(self, inflow: Array, extra_death: ArrayLike) -> Array:
        """Return the density by class; younger stages come first in the order of classes."""
        extra = np.asarray(extra_death) + TINY
        density = np.zeros((len(inflow), *extra.shape))
        maturation = self._rates[:, Process.MATURATION]
        for index, death in enumerate(self._rates[:, Process.DEATH]):
            matured = _weighted_sum(maturation * self._matures[:, index], density)
            density[index] = (inflow[index] + matured) / (death + maturation[index] + extra)
        return density

    def _births(self, density: Array) -> Array:
        births = _weighted_sum(self._rates[:, Process.BIRTH], density)
        if self._harmonic:
            adults = np.maximum(density[self._adults].sum(0), np.finfo(float).tiny)
            births = births * 2 * density[self._males].sum(0) / adults
        return births

    def _growth_rate(self) -> float:
        low, high = 0.0, 2 * float(self._rates[:, Process.BIRTH].max())
        if self._births(self._steady(self._born, low)) <= 1 + 1e-12:
            return 0.0
        while low < (low + high) / 2 < high:
            tried = low + (high - low) * SEARCH_POINTS
            grows = self._births(self._steady(self._born, tried)) >= 1
            grows[0], grows[-1], tried[-1] = True, False, high
            low, high = tried[grows.argmin() - 1 :][:2].tolist()
        return low

    def _loss_of_births(self) -> float:
        pressure = self.growth_rate or 1e-6 * float(self._rates[:, Process.DEATH].max())
        all_die, some_die = (
            float(self._births(self._steady(self._born, share * pressure)))
            for share in (1, self.on_deaths)
        )
        return (1 - all_die / some_die) / pressure if pressure and some_die else 0.0

    def _equilibrium_with_immigration(self, crowding: Array, rivals: Array) -> tuple[Array, Array]:
        def state(total: Array) -> tuple[Array, NDArray[np.bool_]]:
            """Return the steady densities that sum to `total`, and whether they would grow."""
            pressure = crowding * (total + rivals)
            per_birth = self._steady(self._born, self.on_deaths * pressure)
            arrived = self._steady(self._immigration, self.on_deaths * pressure)
            needed = (total - arrived.sum(0)) / per_birth.sum(0)
            density = arrived + np.maximum(needed, 0) * per_birth
            return density, self._births(density) * np.maximum(
                1 - self.on_births * pressure, 0
            ) > needed

        low, high = np.full(crowding.shape, 1e-25), np.full(crowding.shape, 1e25)
        for _ in range(60):
            middle = np.sqrt(low * high)
            grows = state(middle)[1]
            low, high = np.where(grows, middle, low), np.where(grows, high, middle)
        density = state(low)[0]
        return np.where(low > 1e14, np.inf, low), density / density.sum(0)


def community_equilibrium(
    stage_models: list[StageModel], biology: Biology, inverse_capacity: Array
) -> list[tuple[Array, Array]]:
    """Return each species' `equilibrium` among its competitors, each cell on its own.

    The species settle in turn until none moves. Of two that exclude each other, one wins.
    """
    firsts = [stages.members[0] for stages in stage_models]
    weights = biology.competition[np.ix_(firsts, firsts)] - np.eye(len(firsts))
    totals, found = np.zeros(inverse_capacity.shape), list[tuple[Array, Array]]()
    for _ in range(MAX_ROUNDS if weights.any() else 1):
        before, found = totals.copy(), []
        for index, stages in enumerate(stage_models):
            rivals = np.tensordot(weights[index], totals, 1)
            found.append(stages.equilibrium(stages.strength * inverse_capacity[index], rivals))
            totals[index] = np.minimum(found[-1][0], CROWDED_OUT)
        if np.allclose(totals, before, rtol=1e-13, atol=0):
            break
    return found


def _weighted_sum(weights: Array, density: Array) -> Array:
    """`np.tensordot`, without the overhead that a calibration would pay a million times."""
    total: Array = np.dot(weights[None], density.reshape(len(weights), -1))
    return total.reshape(density.shape[1:])
