"""The initial state: the density of each class of mice at time 0, by the cell of their home."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError
from abm.scenario.biology import Biology
from abm.scenario.classes import Classes
from abm.scenario.demography import StageModel, community_equilibrium
from abm.scenario.fields import Array
from abm.scenario.landscape import Landscape
from abm.scenario.notes import ScenarioNote
from abm.scenario.schema import Scenario


@dataclass(frozen=True)
class InitialState:
    """The densities at time 0, stored as factors so that a large uniform map takes no memory."""

    classes: Classes
    growth_rates: tuple[float, ...]  # by species: at low density; 0 if it cannot grow
    # By species, [y, x]: the disease-free equilibrium density of each cell taken in isolation.
    equilibrium: tuple[Array, ...]  # infinite where nothing limits growth
    totals: tuple[Array, ...]  # by species, [y, x]: the total density
    shares: dict[int, Array]  # by susceptible class, [y, x]: its share of that total before seeding
    prevalence: Array  # [class]: the fraction of each susceptible class that starts infected
    infected: NDArray[np.bool_]  # [y, x]: the cells in which the infection is seeded

    @cached_property
    def highest_shares(self) -> Array:
        """Each susceptible class's highest share in any cell, in order of class."""
        return np.array([share.max() for _, share in sorted(self.shares.items())])

    def density(self, index: int) -> Array:
        """Return the initial density of class `index` as [y, x], or 1 × 1 if it is uniform."""
        classes = self.classes
        healthy = classes.moved_to(state="susceptible")[index]
        if index != healthy and index != classes.moved_to(state=classes.course.seeded)[index]:
            return np.zeros((1, 1))
        infectious = self.prevalence[healthy] * self.infected
        share = self.shares[healthy] * (1 - infectious if index == healthy else infectious)
        density: Array = self.totals[self.classes.species_index[index]] * share
        return density


def build_start(
    scenario: Scenario,
    classes: Classes,
    biology: Biology,
    landscape: Landscape,
    stage_models: list[StageModel],
) -> InitialState:
    """Build the initial state. A species with no `initial.density` starts at its equilibrium."""
    initial = scenario.initial
    occupied = landscape.cover("initial.region", initial.region) & landscape.habitat
    infected = landscape.cover("initial.infected_region", initial.infected_region)
    prevalence = classes.values(
        "initial.prevalence", initial.prevalence, among=classes.naive, default=0
    )
    if prevalence.any() and scenario.infection is None:
        raise InputError("initial.prevalence needs an [infection] table. Add one, or make it 0.")
    if not occupied.any():
        raise InputError("initial.region lies outside the habitat. Move it.")
    if not (occupied & infected).any():
        raise InputError("initial.infected_region contains no cell that has mice. Move it.")
    if initial.infected_region and not prevalence.any():
        classes.notes.append(ScenarioNote.UNUSED_INFECTED_REGION())

    given_density = {}
    if initial.density is not None:
        given_density = classes.by_species("initial.density", initial.density, partial=True)
    equilibria, totals, shares = [], [], dict[int, Array]()
    community = community_equilibrium(stage_models, biology, landscape.inverse_capacity)
    for index, (species, stage_model) in enumerate(zip(classes.species, stage_models, strict=True)):
        equilibrium, share = community[index]
        equilibria.append(np.where(landscape.habitat, equilibrium, 0.0))
        if species in given_density:
            share = stage_model.stable_shares().reshape(-1, 1, 1)
        totals.append(np.where(occupied, given_density.get(species, equilibrium), 0.0))
        shares.update(zip(stage_model.members.tolist(), share, strict=True))
        if np.isinf(totals[-1]).any():
            raise InputError(
                f"initial.density is missing for {species}: with nothing to check its growth, "
                "it has no equilibrium to start from. Give a density."
            )
        if species not in given_density and not totals[-1].any():
            note = ScenarioNote.OUTCOMPETED if stage_model.growth_rate else ScenarioNote.EMPTY_START
            classes.notes.append(note(species=species))
    growth_rates = tuple(stage_model.growth_rate for stage_model in stage_models)
    return InitialState(
        classes, growth_rates, tuple(equilibria), tuple(totals), shares, prevalence, infected
    )
