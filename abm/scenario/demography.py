"""The disease-free, stage-structured model of one species: its growth rate and its equilibrium.

With a total birth rate B and an extra death rate μ, the steady density of each class follows from
the densities of the younger classes:

    x = (B · born + immigration + maturation into it) / (death + maturation + μ)

The growth rate r at low density is the μ at which these mice bear exactly B young.

Crowding acts as a pressure μ. If a fraction of it acts on births, the rest adds to deaths, and
births fall linearly with μ, at the slope that still stops the population's growth at μ = r.

Dispersal moves adults both ways between the resident and the transient class, so those two are
solved together. Its rates depend on density: r is found with their values at low density, and the
equilibrium with their values there. With immigration or competitors, the equilibrium of the species
alone still sets those rates, which is an approximation.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from abm.scenario.biology import Biology, Process
from abm.scenario.classes import Classes, Mask
from abm.scenario.fields import Array
from abm.scenario.schema import Habitat

TINY = 1e-30  # added to death rates, so that a class that never dies has a finite lifetime
MAX_ROUNDS = 500
SEARCH_POINTS = np.linspace(0, 1, 257)  # across a root's bracket; vectorised, so nearly free
DISPERSAL = [Process.EMIGRATION, Process.CROWDED_EMIGRATION, Process.SETTLEMENT]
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
        self._residents = self._adults & ~classes.where("transient")[members]
        self._disperses = bool(self._rates[:, DISPERSAL].any())
        self._crowding = self._occupancy = 0.0  # N/K and R/K, as they act on dispersal
        self.growth_rate = self._growth_rate()
        self.strength = self.growth_rate if habitat.competition == "logistic" else 1.0
        self.on_deaths = 1 - habitat.crowding_on_births
        self.on_births = self._birth_loss() if habitat.crowding_on_births else 0.0
        self._pressure = self.growth_rate  # μ at equilibrium
        depends_on_density = [Process.CROWDED_EMIGRATION, Process.SETTLEMENT_CROWDING]
        if self.growth_rate and self._rates[:, depends_on_density].any():
            self._balance_dispersal()

    def stable_shares(self) -> Array:
        """Return the fraction of mice in each class when the population is at equilibrium."""
        density = self._steady(self._born, self.on_deaths * self._pressure)
        return density / float(density.sum())

    def equilibrium(self, crowding: Array, competitors: Array) -> tuple[Array, Array]:
        """Return the equilibrium total density, and the fraction in each class, for each cell.

        The pressure is μ = `crowding` × (total + `competitors`). The total is infinite where
        nothing limits growth.
        """
        if self._immigration.any():
            return self._equilibrium_with_immigration(*np.broadcast_arrays(crowding, competitors))
        with np.errstate(divide="ignore"):
            total = self._pressure / crowding if self._pressure else np.zeros_like(crowding)
        shares = self.stable_shares().reshape(-1, *[1] * crowding.ndim)
        return np.maximum(total - competitors, 0), shares

    def _steady(
        self,
        inflow: Array,
        extra_death: ArrayLike,
        crowding: ArrayLike | None = None,
        occupancy: ArrayLike | None = None,
    ) -> Array:
        """Return the steady density by class, for an inflow by class and an extra death rate.

        `crowding` is N/K and `occupancy` is R/K. By default they are those of the equilibrium.
        """
        extra, crowding, occupancy = np.broadcast_arrays(
            np.asarray(extra_death) + TINY,
            self._crowding if crowding is None else crowding,
            self._occupancy if occupancy is None else occupancy,
        )
        density = np.zeros((len(inflow), *extra.shape))
        maturation = self._rates[:, Process.MATURATION]
        for index, death in enumerate(self._rates[:, Process.DEATH]):
            matured = _weighted_sum(maturation * self._matures[:, index], density)
            density[index] = (inflow[index] + matured) / (death + maturation[index] + extra)
        for resident in np.flatnonzero(self._residents) if self._disperses else ():
            transient = resident + 1  # The stages of each type and sex are consecutive.
            at_home, roaming = self._rates[resident], self._rates[transient]
            leaves = at_home[Process.EMIGRATION] + at_home[Process.CROWDED_EMIGRATION] * crowding
            vacant = np.maximum(1 - roaming[Process.SETTLEMENT_CROWDING] * occupancy, 0)
            settles = roaming[Process.SETTLEMENT] * vacant
            dies, dies_roaming = at_home[Process.DEATH] + extra, roaming[Process.DEATH] + extra
            enters, enters_roaming = density[resident] * dies, density[transient] * dies_roaming
            determinant = dies * dies_roaming + dies * settles + dies_roaming * leaves
            total = enters + enters_roaming
            density[resident] = (enters * dies_roaming + total * settles) / determinant
            density[transient] = (enters_roaming * dies + total * leaves) / determinant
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
        if self._births(self._steady(self._born, 0.0)) <= 1 + 1e-12:
            return 0.0
        highest = 2 * float(self._rates[:, Process.BIRTH].max())
        return _last_true(lambda tried: self._births(self._steady(self._born, tried)) >= 1, highest)

    def _balance_dispersal(self) -> None:
        """Find the equilibrium under density-dependent dispersal, by finding μ and R/K in turn."""

        def grows(pressure: Array) -> Mask:
            """Return whether the mice replace themselves under each pressure μ."""
            density = self._steady(self._born, self.on_deaths * pressure, pressure / self.strength)
            return self._births(density) * (1 - self.on_births * pressure) >= 1

        def leaves_more_residents(occupancy: Array) -> Mask:
            """Return whether settlement at each R/K would give at least that R/K."""
            density = self._steady(self._born, self.on_deaths * self._pressure, None, occupancy)
            share: Array = density[self._residents].sum(0) / density.sum(0)
            return share * self._crowding >= occupancy

        fastest = 2 * float(self._rates[:, Process.BIRTH].max())
        highest = 1 / max(self.on_deaths / fastest, self.on_births)
        for _ in range(MAX_ROUNDS):
            before, self._pressure = self._pressure, _last_true(grows, highest, 1e-10 * highest)
            self._crowding, previous = self._pressure / self.strength, self._occupancy
            if previous and abs(self._pressure - before) <= 1e-8 * before:
                return
            self._occupancy = _last_true(
                leaves_more_residents, self._crowding, 1e-9 * self._crowding
            )
            if not self._occupancy:
                return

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

        def state(total: Array) -> tuple[Array, Mask]:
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


def _last_true(holds: Callable[[Array], Mask], high: float, tolerance: float = 0.0) -> float:
    """Return the point between 0 and `high` at which a vectorised condition first turns false."""
    low = 0.0
    while low < (low + high) / 2 < high and high - low > tolerance:
        tried = low + (high - low) * SEARCH_POINTS
        true = holds(tried)
        true[0], true[-1], tried[-1] = True, False, high
        low, high = tried[true.argmin() - 1 :][:2].tolist()
    return low


def _weighted_sum(weights: Array, density: Array) -> Array:
    """Sum `density` over its first axis with `weights`, without the overhead of `np.tensordot`."""
    total: Array = np.dot(weights[None], density.reshape(len(weights), -1))
    return total.reshape(density.shape[1:])
