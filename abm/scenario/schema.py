"""The tables and keys of a scenario file. docs/scenarios.md describes each."""

import math
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from abm.scenario.fields import (
    UNBOUNDED,
    WHOLE,
    Amounts,
    Count,
    Counts,
    Date,
    Extents,
    Litters,
    Names,
    NotNegative,
    Positive,
    Rates,
    ScenarioTable,
    Share,
    Shares,
    Whole,
    shaped,
)
from abm.scenario.forcing import Cycle, IntervalForcing, Noise
from abm.scenario.infection import Infection
from abm.scenario.interventions import AnyIntervention
from abm.scenario.raster_rule import RasterRule
from abm.scenario.regions import Region
from abm.scenario.series_forcing import Series
from abm.scenario.trapping import Trapping
from abm.scenario.writing import to_toml

FORMAT = 1
AnyForcing = Annotated[Cycle | IntervalForcing | Noise | Series, Field(discriminator="kind")]


def _number_or_path(value: Any) -> Any:
    if isinstance(value, dict) and value:
        return {k: v if isinstance(v, str) else UNBOUNDED(v) for k, v in value.items()}
    return value if isinstance(value, str) else UNBOUNDED(value)


def _number_or_ids(value: Any) -> Any:
    with suppress(ValueError):
        return [WHOLE.whole(v) for v in value] if isinstance(value, list) else WHOLE.whole(value)
    raise ValueError("Give a number of mice, or a list of their ids such as [3, 17].")


class Run(ScenarioTable):
    duration: Positive
    start_date: Date | None = None
    record_every: Positive | None = None
    seed: Whole = 0
    replicates: Count = 1
    scale: Positive = 1.0
    method: Literal["steps", "exact"] = "steps"
    step: Positive | None = None
    max_mice: Count | None = None


class Record(ScenarioTable):
    map_every: Positive | None = None
    map_block: Count | None = None
    transmissions: bool = False
    mice_at: list[NotNegative] = Field(default_factory=list)
    tracks: Annotated[int | list[int], BeforeValidator(_number_or_ids)] | None = None
    track_every: Positive | None = None


class Space(ScenarioTable):
    cells: Annotated[list[Count], shaped(2, "[nx, ny]; a line of cells is [nx, 1]")] | None = None
    cell_size: Positive | None = None
    boundary: Literal["reflecting", "periodic"] = "reflecting"
    sites_per_cell: Count | None = None


class Patch(ScenarioTable):
    region: Region
    capacity: Extents


class Habitat(ScenarioTable):
    capacity: Annotated[float | str | dict[str, float | str], BeforeValidator(_number_or_path)]
    competition: Literal["logistic", "abramson-kenkre"] = "logistic"
    competition_weights: Amounts | None = None
    crowding_on_births: Share = 0.0
    raster: RasterRule | None = None
    patches: list[Patch] = Field(default_factory=list)


class Population(ScenarioTable):
    species: Names = Field(default=["mouse"])
    birth_rate: Rates
    mating: Literal["any", "female", "harmonic"] = "any"
    litter_size: Litters = 1.0
    death_rate: Rates
    maturation_rate: Rates | None = None
    maturation_steps: Counts = 1
    transient_fraction: Shares = 0.0
    immigration_rate: Rates = 0.0


class Movement(ScenarioTable):
    diffusion: Amounts = 0.0
    home_sigma: Extents = math.inf
    home_drift: Amounts = 0.0
    patch_exchange: Rates = 0.0


class Initial(ScenarioTable):
    density: Amounts | None = None
    prevalence: Shares = 0.0
    region: Region | None = None
    infected_region: Region | None = None


class Scenario(ScenarioTable):
    """A checked, frozen scenario. `load_scenario` makes one, or a changed copy of one.

    Args:
        format: The version of the file format.
        name: A short name, for titles.
        description: What the scenario shows.
        units: "field" for days, metres and mice per hectare, or "dimensionless".
        run: The duration, method, step, seed, replicates and scale.
        record: What is kept beside the counts: maps, mice, tracks and the log of transmissions.
        space: The grid of cells and its boundary.
        habitat: The carrying capacity, and the form of competition within and between species.
        population: The species, and their rates of birth, death, maturation and immigration.
        infection: The states of the infection, and its transmission. Without it, there is no virus.
        movement: Diffusion, home ranges, and exchange between patches.
        initial: The density and the prevalence at time 0.
        trapping: Virtual traps, and the nights on which they are set.
        forcing: Factors on the capacity or on a rate, as functions of time.
        interventions: Culls, vaccination, and reductions of habitat or of contact.
    """

    format: Literal[1] = 1
    name: str = "scenario"
    description: str | None = None
    units: Literal["field", "dimensionless"] = "field"
    run: Run
    record: Record = Record()
    space: Space = Space()
    habitat: Habitat
    population: Population
    infection: Infection | None = None
    movement: Movement = Movement()
    initial: Initial = Initial()
    trapping: Trapping | None = None
    forcing: list[AnyForcing] = Field(default_factory=list)
    interventions: list[AnyIntervention] = Field(default_factory=list)

    def to_toml(self) -> str:
        """Return the text of a scenario file with every value in force, most defaults too."""
        return to_toml(self)
