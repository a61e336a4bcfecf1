"""The disease-free, stage-structured model of one species: its growth rate and its equilibrium.

With a total birth rate B and an extra death rate μ, the steady density of each class follows from
the densities of the younger classes:

    x = (B · born + immigration + maturation into it) / (death + maturation + μ)

The growth rate r at low density is the μ at which these mice bear exactly B young.

Crowding acts as a pressure μ. If a fraction of it acts on births, the rest adds to deaths, and
births fall linearly with μ, at the slope that still stops the population's growth at μ = r.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm.scenario.biology import Biology, Process
from abm.scenario.classes import Classes
from abm.scenario.fields import Array
from abm.scenario.schema import Habitat

TINY = 1e-30  # added to death rates, so that a class that never dies has a finite lifetime
MAX_ROUNDS = 500
SEARCH_POINTS = np.linspace(0, 1, 257)  # across a root's bracket; vectorised, so nearly free
CROWDED_OUT = 1e30  # stands for an infinite density of competitors


class StageModel:
    """The stage-structured model of one species' susceptible classes.

    Attributes:
        members: The indices of those classes. Arrays by class in this object follow this order.
        growth_rate: The growth rate r at low density; 0 for a species that cannot grow.
        strength: The crowding pressure μ when the density equals the capacity K.
        on_deaths: The extra death rate per unit of μ.
        on_births: The fraction of births lost per unit of μ.
    """

    def __init__(self, classes: Classes, biology: Biology, species: str, habitat: Habitat) -> None:
        in_species = classes.where(species)
        self.members = members = np.flatnonzero(in_species & classes.naive)
        self._rates = biology.rates[members]
        self._matures = biology.becomes[Process.MATURATION][np.ix_(members, members)]
        young = biology.becomes[Process.BIRTH][members].sum(0)[in_species]
        born = young.reshape(len(members), -1).sum(1)  # summed over the states of infection
        self._born = born / born.sum()
        self._adults = classes.where("adult")[members]
        self._males = classes.where("adult", "male")[members]
        self._harmonic = biology.harmonic
        self._immigration = self._rates[:, Process.IMMIGRATION]
        self.growth_rate = self._growth_rate()
        self.strength = self.growth_rate if habitat.competition == "logistic" else 1.0
        self.on_deaths = 1 - habitat.crowding_on_births
        self.on_births = self._birth_loss() if habitat.crowding_on_births else 0.0

    def stable_shares(self) -> Array:
        """Return the fraction of mice in each class when the population is at its capacity."""
        density = self._steady(self._born, self.on_deaths * self.growth_rate)
        return density / float(density.sum())

    def equilibrium(self, crowding: Array, competitors: Array) -> tuple[Array, Array]:
        """Return the equilibrium total density, and the fraction in each class, for each cell.

        The pressure is μ = `crowding` × (total + `competitors`). The total is infinite where
        nothing limits growth.
        """
        if self._immigration.any():
            return self._equilibrium_with_immigration(*np.broadcast_arrays(crowding, competitors))
        with np.errstate(divide="ignore"):
            total = self.growth_rate / crowding if self.growth_rate else np.zeros_like(crowding)
        shares = self.stable_shares().reshape(-1, *[1] * crowding.ndim)
        return np.maximum(total - competitors, 0), shares

    def _steady(self, inflow: Array, extra_death: ArrayLike) -> Array:
        """Return the steady density by class, for an inflow by class and an extra death rate."""
        extra = np.asarray(extra_death) + TINY
        density = np.zeros((len(inflow), *extra.shape))
        maturation = self._rates[:, Process.MATURATION]
        for index, death in enumerate(self._rates[:, Process.DEATH]):
            matured = _weighted_sum(maturation * self._matures[:, index], density)
            density[index] = (inflow[index] + matured) / (death + maturation[index] + extra)
        return density

    def _births(self, density: Array) -> Array:
        """Return the total birth rate, without crowding, of mice at these densities by class."""
        births = _weighted_sum(self._rates[:, Process.BIRTH], density)
        if self._harmonic:
            adults = np.maximum(density[self._adults].sum(0), np.finfo(float).tiny)
            births = births * 2 * density[self._males].sum(0) / adults
        return births

    def _growth_rate(self) -> float:
        """Find r, the extra death rate at which mice just replace themselves, by bracketing."""
        low, high = 0.0, 2 * float(self._rates[:, Process.BIRTH].max())
        if self._births(self._steady(self._born, low)) <= 1 + 1e-12:
            return 0.0
        while low < (low + high) / 2 < high:
            tried = low + (high - low) * SEARCH_POINTS
            grows = self._births(self._steady(self._born, tried)) >= 1
            grows[0], grows[-1], tried[-1] = True, False, high
            low, high = tried[grows.argmin() - 1 :][:2].tolist()
        return low

    def _birth_loss(self) -> float:
        """Return the fraction of births lost per unit of μ, such that growth stops at μ = r."""
        pressure = self.growth_rate or 1e-6 * float(self._rates[:, Process.DEATH].max())
        births_if_all_deaths, births_if_split = (
            float(self._births(self._steady(self._born, share * pressure)))
            for share in (1, self.on_deaths)
        )
        if not (pressure and births_if_split):
            return 0.0
        return (1 - births_if_all_deaths / births_if_split) / pressure

    def _equilibrium_with_immigration(
        self, crowding: Array, competitors: Array
    ) -> tuple[Array, Array]:
        """Find the `equilibrium` of a species with immigration, by bisection on the log total."""

        def state(total: Array) -> tuple[Array, NDArray[np.bool_]]:
            """Return the steady densities that sum to `total`, and whether they would grow."""
            pressure = crowding * (total + competitors)
            per_birth = self._steady(self._born, self.on_deaths * pressure)
            arrived = self._steady(self._immigration, self.on_deaths * pressure)
            needed = (total - arrived.sum(0)) / per_birth.sum(0)
            density = arrived + np.maximum(needed, 0) * per_birth
            births = self._births(density) * np.maximum(1 - self.on_births * pressure, 0)
            return density, births > needed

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
    """Return each species' `equilibrium` among its competitors, with every cell in isolation.

    The species are updated in turn until none changes. Of two that exclude each other, one wins.
    """
    firsts = [stage_model.members[0] for stage_model in stage_models]
    weights = biology.competition[np.ix_(firsts, firsts)] - np.eye(len(firsts))
    totals, equilibria = np.zeros(inverse_capacity.shape), list[tuple[Array, Array]]()
    for _ in range(MAX_ROUNDS if weights.any() else 1):
        before, equilibria = totals.copy(), []
        for index, stage_model in enumerate(stage_models):
            competitors = np.tensordot(weights[index], totals, 1)
            crowding = stage_model.strength * inverse_capacity[index]
            equilibria.append(stage_model.equilibrium(crowding, competitors))
            totals[index] = np.minimum(equilibria[-1][0], CROWDED_OUT)
        if np.allclose(totals, before, rtol=1e-13, atol=0):
            break
    return equilibria


def _weighted_sum(weights: Array, density: Array) -> Array:
    """Sum `density` over its first axis with `weights`, without the overhead of `np.tensordot`."""
    total: Array = np.dot(weights[None], density.reshape(len(weights), -1))
    return total.reshape(density.shape[1:])
