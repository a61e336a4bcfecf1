"""A scenario in numbers: all that the agents and the mean field take from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abm.notes import Note
from abm.scenario.biology import Biology, Process, build_biology
from abm.scenario.classes import Classes
from abm.scenario.demography import StageModel
from abm.scenario.environment import (
    Environment,
    build_environment,
    common_period,
    long_run_scenario,
)
from abm.scenario.forcing import Noise
from abm.scenario.initial import InitialState, build_start
from abm.scenario.landscape import BaseGrid, Landscape, build_landscape
from abm.scenario.movement import MovementParameters, build_movement, choose_sites_per_cell
from abm.scenario.notes import ScenarioNote
from abm.scenario.schema import Scenario


@dataclass(frozen=True)
class Model:
    """Its files have been read, so a model can travel to a worker without them."""

    scenario: Scenario
    classes: Classes
    biology: Biology
    movement: MovementParameters
    landscape: Landscape
    sites_per_cell: int
    environment: Environment
    start: InitialState
    notes: tuple[Note, ...]

    @property
    def site_size(self) -> float:
        return self.landscape.cell_size / self.sites_per_cell

    @property
    def mice_per_density(self) -> float:
        """The simulated mice in a cell at a density of 1."""
        return self.landscape.cell_area * self.scenario.run.scale

    @property
    def varies_by_replicate(self) -> bool:
        """Whether each replicate has a path of the environment of its own."""
        return any(isinstance(f, Noise) and f.per_replicate for f in self.scenario.forcing)

    @cached_property
    def hosts(self) -> NDArray[np.bool_]:
        """By species: whether its mice can be infected. If none can, all count as hosts."""
        biology, classes = self.biology, self.classes
        born_infected = biology.becomes[Process.BIRTH][:, classes.infected].any(1)
        seeded = np.bincount(classes.species_index, self.start.prevalence)[classes.species_index]
        can = biology.contact.any(1) | biology.rates[:, [Process.IMPORT, Process.UPTAKE]].any(1)
        can |= born_infected & (~classes.infected | (seeded > 0))
        hosts = np.bincount(classes.species_index, can) > 0
        return hosts if hosts.any() else ~hosts

    @property
    def hosts_first(self) -> list[str]:
        """The names of the species, in the order in which summaries give them."""
        return [self.classes.species[index] for index in np.argsort(~self.hosts, stable=True)]

    def for_replicate(self, replicate: int) -> "Model":
        """Return the model with that replicate's path of the environment."""
        if not self.varies_by_replicate:
            return self
        environment = self.environment.redrawn(self.scenario, replicate)
        return replace(self, environment=environment)


def build_model(scenario: Scenario, ground: BaseGrid | None = None) -> Model:
    """Resolve a scenario, refusing what its schema alone cannot see to be wrong."""
    classes = Classes(scenario)
    biology = build_biology(scenario, classes)
    stage_models = [
        StageModel(classes, biology, species, scenario.habitat) for species in classes.species
    ]
    for species, stages in zip(classes.species, stage_models, strict=True):
        own = classes.where(species)
        biology.rates[own, Process.CROWDING] = stages.strength * stages.on_deaths
        biology.rates[own, Process.BIRTH_CROWDING] = stages.strength * stages.on_births
    movement = build_movement(scenario.movement, classes)
    landscape = build_landscape(scenario, classes, ground)
    for index, species in enumerate(classes.species):
        if not stage_models[index].strength and landscape.inverse_capacity[index].any():
            classes.notes.append(ScenarioNote.NO_COMPETITION(species=species))
    environment = build_environment(scenario, classes, biology, landscape)
    start = build_start(scenario, classes, biology, landscape, stage_models)
    return Model(
        scenario=scenario,
        classes=classes,
        biology=biology,
        movement=movement,
        landscape=landscape,
        sites_per_cell=choose_sites_per_cell(scenario, landscape, movement),
        environment=environment,
        start=start,
        notes=(*classes.notes, *landscape.notes, *environment.notes),
    )


def periodic_model(model: Model) -> Model | None:
    """Return a model whose run is one common period, long after the start; None if it has none.

    What lasts for ever is in force throughout, and what happens only once is over.
    """
    if (period := common_period(model.scenario)) is None:
        return None
    scenario = long_run_scenario(model.scenario, period)
    environment = build_environment(scenario, model.classes, model.biology, model.landscape)
    return replace(model, scenario=scenario, environment=environment)
