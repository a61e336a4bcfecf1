"""The disease-free, stage-structured model of one species: its growth rate and its equilibrium.

With a total birth rate B and an extra death rate μ, the steady density of each class follows from
the densities of the younger classes:

    x = (B · born + immigration + maturation into it) / (death + maturation + μ)

The growth rate r at low density is the μ at which these mice bear exactly B young.

Crowding acts as a pressure μ. If a fraction of it acts on births, the rest adds to deaths, and
births fall linearly with μ, at the slope that still stops the population's growth at μ = r.

Dispersal moves adults both ways between the resident and the transient class, so those two are
solved together. Its rates depend on density: r is found with their values at low density, and the
equilibrium with their values there. So costly dispersal can hold the density below the capacity.
"""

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
DENSITY_DEPENDENT = [Process.CROWDED_EMIGRATION, Process.SETTLEMENT_CROWDING]
CROWDED_OUT = 1e30  # stands for an infinite density of competitors
MAX_DIFFERENT_CELLS = 1000  # for which R/K is found one by one
TOLERANCES = {"xrtol": 1e-14, "fatol": 1e-14}  # of R/K

Level = Array | float  # a number, or one for each cell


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
        matures = biology.becomes[Process.MATURATION][np.ix_(members, members)]
        self._matured = matures.T * self._rates[:, Process.MATURATION]  # [new class, class]
        self._steps = sum(classes.stage_steps.values())
        young = biology.becomes[Process.BIRTH][members].sum(0)[in_species]
        born = young.reshape(len(members), -1).sum(1)  # summed over the states of infection
        self._born = born / born.sum()
        self._adults = classes.where("adult")[members]
        self._males = classes.where("adult", "male")[members]
        self._harmonic = biology.harmonic
        self._immigration = self._rates[:, Process.IMMIGRATION]
        self._residents = self._adults & ~classes.where("transient")[members]
        self._disperses = bool(self._rates[:, DISPERSAL].any())
        self.growth_rate = self._growth_rate()
        self.strength = self.growth_rate if habitat.competition == "logistic" else 1.0
        self.on_deaths = 1 - habitat.crowding_on_births
        self.on_births = self._birth_loss() if habitat.crowding_on_births else 0.0
        self._settlement_crowding = self._rates[:, Process.SETTLEMENT_CROWDING]
        # N/K and R/K at the equilibrium of the species alone, and the pressure μ that they give.
        self._crowding, self._occupancy, self._pressure = 0.0, 0.0, self.growth_rate
        if self.growth_rate and self._rates[:, DENSITY_DEPENDENT].any():
            alone = np.zeros_like(self._immigration), np.ones(1), np.zeros(1)
            self._occupancy = self._balanced_occupancy(*alone).item()
            self._crowding = self._steady_total(*alone, self._occupancy)[0].item()
            self._pressure = self.strength * self._crowding

    def stable_shares(self) -> Array:
        """Return the fraction of mice in each class when the population is at equilibrium."""
        extra_death = self.on_deaths * self._pressure
        density = self._steady(self._born, extra_death, self._crowding, self._occupancy)
        return density / float(density.sum())

    def equilibrium(self, inverse_capacity: Array, competitors: Array) -> tuple[Array, Array]:
        """Return the equilibrium total density, and the fraction in each class, for each cell.

        The pressure is μ = `strength` × (total + `competitors`) / K. The total is infinite where
        nothing limits growth.
        """
        if self._immigration.any() or (self._settlement_crowding.any() and competitors.any()):
            cells = np.broadcast_arrays(inverse_capacity, competitors)
            occupancy = self._balanced_occupancy(self._immigration, *cells)
            return self._steady_total(self._immigration, cells[0], cells[1], occupancy)
        crowding = self.strength * inverse_capacity
        with np.errstate(divide="ignore"):
            total = self._pressure / crowding if self._pressure else np.zeros_like(crowding)
        shares = self.stable_shares().reshape(-1, *[1] * crowding.ndim)
        return np.maximum(total - competitors, 0), shares

    def _steady(
        self, inflow: Array, extra_death: ArrayLike, crowding: Level = 0, occupancy: Level = 0
    ) -> Array:
        """Return the steady density by class, for an inflow by class and an extra death rate.

        `crowding` is N/K and `occupancy` is R/K, as they act on dispersal.
        """
        extra = np.asarray(extra_death) + TINY
        density = np.zeros((len(inflow), *extra.shape))
        rates = self._rates.T.reshape(len(Process), -1, *[1] * extra.ndim)
        death, maturation = rates[Process.DEATH], rates[Process.MATURATION]
        inflow = inflow.reshape(death.shape)
        for step in range(self._steps):  # The stages of each type and sex are consecutive.
            now = slice(step, None, self._steps)
            matured = self._matured[now] @ density.reshape(len(density), -1)
            entering = inflow[now] + matured.reshape(-1, *extra.shape)
            density[now] = entering / (death[now] + maturation[now] + extra)
        if self._disperses:
            resident = np.flatnonzero(self._residents)
            transient = resident + 1
            at_home, roaming = rates[:, resident], rates[:, transient]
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
        low, high = 0.0, 2 * float(self._rates[:, Process.BIRTH].max())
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

    def _steady_total(
        self, immigration: Array, inverse_capacity: Array, competitors: Array, occupancy: Level
    ) -> tuple[Array, Array]:
        """Find the `equilibrium` at a given R/K, by bisection on the logarithm of the total."""

        def state(total: Array) -> tuple[Array, Mask]:
            """Return the steady densities that sum to `total`, and whether they would grow."""
            pressure = self.strength * inverse_capacity * (total + competitors)
            local = self.on_deaths * pressure, inverse_capacity * (total + competitors), occupancy
            per_birth = self._steady(self._born, *local)
            arrived = self._steady(immigration, *local) if immigration.any() else 0 * per_birth
            needed = (total - arrived.sum(0)) / per_birth.sum(0)
            density = arrived + np.maximum(needed, 0) * per_birth
            births = self._births(density) * np.maximum(1 - self.on_births * pressure, 0)
            return density, births > needed

        low, high = np.full(competitors.shape, 1e-25), np.full(competitors.shape, 1e25)
        for _ in range(60):
            middle = np.sqrt(low * high)
            grows = state(middle)[1]
            low, high = np.where(grows, middle, low), np.where(grows, high, middle)
        density = state(low)[0]
        return np.select([low > 1e14, low > 1e-24], [np.inf, low], 0), density / density.sum(0)

    def _balanced_occupancy(
        self, immigration: Array, inverse_capacity: Array, competitors: Array
    ) -> Array:
        """Return each cell's equilibrium density of resident adults, divided by its capacity (R/K).

        On a map with very many different cells, all get the R/K of the species alone.
        """
        if not self._settlement_crowding.any():
            return np.zeros(competitors.shape)
        cells, kind_of_cell = np.unique(inverse_capacity + 1j * competitors, return_inverse=True)
        if len(cells) > MAX_DIFFERENT_CELLS:
            return np.full(competitors.shape, self._occupancy)
        from scipy.optimize.elementwise import find_root  # slow to import, and seldom needed

        full = 1 / self._settlement_crowding[self._settlement_crowding > 0].min()  # none settle

        def excess(occupancy: Array, inverse: Array, others: Array) -> Array:
            """Return the R/K that results from settlement at `occupancy`, minus `occupancy`."""
            total, shares = self._steady_total(immigration, inverse, others, occupancy)
            residents = np.minimum(total, CROWDED_OUT) * shares[self._residents].sum(0)
            surplus: Array = np.minimum(residents * inverse, full) - occupancy
            return surplus

        roots = find_root(excess, (0, full), args=(cells.real, cells.imag), tolerances=TOLERANCES)
        occupancy: Array = roots.x[kind_of_cell].reshape(competitors.shape)
        return occupancy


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
            equilibria.append(stage_model.equilibrium(inverse_capacity[index], competitors))
            totals[index] = np.minimum(equilibria[-1][0], CROWDED_OUT)
        if np.allclose(totals, before, rtol=1e-13, atol=0):
            break
    return equilibria


def _weighted_sum(weights: Array, density: Array) -> Array:
    """Sum `density` over its first axis with `weights`, without the overhead of `np.tensordot`."""
    total: Array = np.dot(weights[None], density.reshape(len(weights), -1))
    return total.reshape(density.shape[1:])
