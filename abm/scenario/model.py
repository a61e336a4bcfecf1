"""The `Model`: a scenario resolved into the arrays that the agents and the mean field both use.

Conventions for the model and all its parts:

- Units are those of the scenario. In field units, time is in days, length in metres, area in
  hectares and density in mice per hectare. Every rate is per unit of time, never a probability.
- A *class* is one combination of species, type, sex, stage and infection state (see `Classes`).
- Shapes are written in brackets: [class, process] has a row for each class of mice.
- Maps are [y, x], with y increasing northwards. A uniform map may be 1 × 1, and broadcasts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError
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
from abm.scenario.habitat import BaseGrid, build_landscape
from abm.scenario.initial import InitialState, build_start
from abm.scenario.landscape import Landscape
from abm.scenario.movement import MovementParameters, build_movement, choose_sites_per_cell
from abm.scenario.notes import ScenarioNote
from abm.scenario.schema import Scenario
from abm.scenario.variation import unused_variation_notes


@dataclass(frozen=True)
class Model:
    """A scenario in numerical form, as returned by `build_model`.

    All input files have been read, so a model can be sent to a worker that does not have them.
    """

    scenario: Scenario  # the validated settings that the model was built from
    classes: Classes  # the classes of mice, in the order of every [class] axis
    biology: Biology  # each class's rate of each process, and the class that a mouse then joins
    movement: MovementParameters  # each class's diffusion coefficients and home-range size
    landscape: Landscape  # the cells and their carrying capacity; mice interact within a cell
    sites_per_cell: int  # the lattice sites along a cell's side; mice move between sites
    environment: Environment  # the rates at each place and time, under forcing and interventions
    start: InitialState  # the density of each class in each cell at time 0
    notes: tuple[Note, ...]  # warnings about the scenario, and remarks on its input files

    @property
    def site_size(self) -> float:
        """The distance between neighbouring lattice sites, in units of length."""
        return self.landscape.cell_size / self.sites_per_cell

    @property
    def mice_per_density(self) -> float:
        """The number of simulated mice in one cell at a density of 1: cell area × `run.scale`."""
        return self.landscape.cell_area * self.scenario.run.scale

    @property
    def varies_by_replicate(self) -> bool:
        """Whether each replicate gets a separate realisation of the environmental noise."""
        return any(isinstance(f, Noise) and f.per_replicate for f in self.scenario.forcing)

    @cached_property
    def hosts(self) -> NDArray[np.bool_]:
        """[species]: whether the species can be infected. If none can, all count as hosts."""
        biology, classes = self.biology, self.classes
        born_infected = biology.becomes[Process.BIRTH][:, classes.infected].any(1)
        seeded = np.bincount(classes.species_index, self.start.prevalence)[classes.species_index]
        at_risk = biology.contact.any(1) | biology.rates[:, [Process.IMPORT, Process.UPTAKE]].any(1)
        at_risk |= born_infected & (~classes.infected | (seeded > 0))
        hosts = np.bincount(classes.species_index, at_risk) > 0
        return hosts if hosts.any() else ~hosts

    @cached_property
    def expected_founders(self) -> NDArray[np.float64]:
        """[class]: the number of simulated mice at time 0, before rounding."""
        classes, totals = self.classes, np.zeros(len(self.classes))
        healthy = np.flatnonzero(classes.naive)
        seeded = classes.moved_to(state=classes.course.seeded)[self.start.prevalence > 0]
        for kind in (*healthy, *seeded):
            totals[kind] = self.landscape.total(self.start.density(kind)) * self.mice_per_density
        return totals

    @property
    def hosts_first(self) -> list[str]:
        """The names of the species with the hosts first, which is the order used in summaries."""
        return [self.classes.species[index] for index in np.argsort(~self.hosts, stable=True)]

    def for_replicate(self, replicate: int) -> "Model":
        """Return the model with the environmental noise of the given replicate."""
        if not self.varies_by_replicate:
            return self
        environment = self.environment.for_replicate(self.scenario, replicate)
        return replace(self, environment=environment)


@dataclass(frozen=True)
class DrawnModel(Model):
    """A model whose replicates use the `draws` in turn, such as draws from a posterior.

    The inherited fields hold the central model, which describes the results.
    """

    draws: tuple[Model, ...]

    @classmethod
    def of(cls, central: Model, draws: Sequence[Model]) -> "DrawnModel":
        """Join a central model and its draws, which must all have the same classes."""
        if any(list(draw.classes) != list(central.classes) for draw in draws):
            raise InputError(
                "The draws differ in their stages or states. Remove those with a rate of 0."
            )
        shared = {field.name: getattr(central, field.name) for field in fields(Model)}
        return cls(**shared, draws=tuple(draws))

    @property
    def varies_by_replicate(self) -> bool:
        return True

    def for_replicate(self, replicate: int) -> Model:
        """Return the model of the draw that this replicate uses."""
        return self.draws[replicate % len(self.draws)].for_replicate(replicate)


def build_model(scenario: Scenario, base_grid: BaseGrid | None = None) -> Model:
    """Read a scenario's input files and resolve it into a `Model`.

    A `base_grid` replaces the grid that the scenario describes. Raises `InputError` for mistakes
    that the schema cannot detect, such as a region that lies off the map.
    """
    classes = Classes(scenario)
    biology = build_biology(scenario, classes)
    stage_models = []
    for species in classes.species:
        stages = StageModel(classes, biology, species, scenario.habitat)
        stage_models.append(stages)
        members = classes.where(species)
        biology.rates[members, Process.CROWDING] = stages.strength * stages.on_deaths
        biology.rates[members, Process.BIRTH_CROWDING] = stages.strength * stages.on_births
    movement = build_movement(scenario.movement, classes)
    landscape = build_landscape(scenario, classes, base_grid)
    for index, species in enumerate(classes.species):
        if not stage_models[index].strength and landscape.inverse_capacity[index].any():
            classes.notes.append(ScenarioNote.NO_COMPETITION(species=species))
    classes.notes += unused_variation_notes(scenario, bool(movement.sigma.any()))
    environment = build_environment(scenario, classes, biology, landscape)
    start = build_start(scenario, classes, biology, landscape, stage_models)
    sites = choose_sites_per_cell(scenario, landscape, movement)
    notes = (*classes.notes, *landscape.notes, *environment.notes)
    return Model(scenario, classes, biology, movement, landscape, sites, environment, start, notes)


def periodic_model(model: Model) -> Model | None:
    """Return a model of one period of the long-run seasonal cycle, or None if there is no cycle."""
    if (period := common_period(model.scenario)) is None:
        return None
    scenario = long_run_scenario(model.scenario, period)
    environment = build_environment(scenario, model.classes, model.biology, model.landscape)
    return replace(model, scenario=scenario, environment=environment)
