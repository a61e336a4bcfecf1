"""The schema of a scenario file: one class for each TOML table, ending with `Scenario` itself.

docs/reference/scenarios.md describes each key. Forcing and interventions are in `forcing.py`.
"""

import math
import re
import unicodedata
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
import tomli_w
from pydantic import BeforeValidator, Field, field_validator, model_serializer, model_validator

from abm.scenario.fields import (
    LARGEST_NUMBER,
    NOT_NEGATIVE,
    UNBOUNDED,
    WHOLE,
    Amounts,
    AmountsOrInf,
    Array,
    ByClass,
    Count,
    Counts,
    Date,
    LitterSizes,
    Names,
    NotNegative,
    Number,
    NumberRange,
    Point,
    Positive,
    Rates,
    Rectangle,
    Region,
    ScenarioTable,
    Share,
    Shares,
    Whole,
    fixed_length,
)
from abm.scenario.forcing import AnyIntervention, Cycle, IntervalForcing, Noise, Series

SEXES = ("female", "male")
STAGES = ("juvenile", "subadult", "adult", "transient")
STATES = ("susceptible", "exposed", "infectious", "recovered")
INFECTED = ("exposed", "infectious")  # the standard states that carry the virus
SEROPOSITIVE = ("infectious", "recovered")
RESERVED_WORDS = (*SEXES, *STAGES, *STATES, "default", "any")

FORMAT = 1  # the newest version of the file format that can be read

CONTACT_EXPONENT = NumberRange(
    "a number from 0 (frequency-dependent) to 3; mass action is 1", high=3
)
DECAY_RATE = NumberRange(
    "a rate above 0: a reservoir that never decays grows without bound. For virus that lasts a "
    "time T on average, it is 1/T",
    1 / LARGEST_NUMBER,
)

CV = NumberRange("a coefficient of variation from 0 to 5, such as 0.5 (not a percentage)", high=5)
PREFERENCE = NumberRange("a preference of 0 or more: 1 is ordinary land, and 0 a barrier")
FOLLOW_CAPACITY = "capacity"  # the value of `habitat.preference` that makes it proportional to K
SHARES_TOLERANCE = 2e-3  # so that thirds may be written as 0.333

AnyForcing = Annotated[Cycle | IntervalForcing | Noise | Series, Field(discriminator="kind")]
GridSize = Annotated[list[Count], fixed_length(2, "[nx, ny]; a line of cells is [nx, 1]")]
MapSource = float | str | dict[str, float | str]  # a number or a raster's path, or those by species
MAX_TRAPS = 10_000  # at one site
MAX_NIGHTS = 1_000_000
MAX_NAMED_ZONES = 1_000


def _check_map(numbers: NumberRange, value: Any) -> Any:
    """Validate a number or a raster's path, or a table of them by species."""
    if isinstance(value, dict) and value:
        return {k: v if isinstance(v, str) else numbers(v) for k, v in value.items()}
    return value if isinstance(value, str) else numbers(value)


def _check_types(value: Any) -> Any:
    """Validate `population.types`: a table of positive shares that sum to 1."""
    if not isinstance(value, dict) or not value:
        raise ValueError("Give each type its share of the young: { shy = 0.8, bold = 0.2 }.")
    shares = NumberRange("a share above 0, and at most 1", 1e-9, 1).by_class(value)
    if abs(sum(value.values()) - 1) > SHARES_TOLERANCE:
        raise ValueError(f"The shares sum to {sum(value.values()):g}. Make them sum to 1.")
    return shares


def _check_tracks(value: Any) -> Any:
    """Validate `record.tracks`: a number of mice, or a list of their ids."""
    if value is None or value == []:
        return None
    with suppress(ValueError):
        return [WHOLE.whole(v) for v in value] if isinstance(value, list) else WHOLE.whole(value)
    raise ValueError("Give a number of mice, or a list of their ids such as [3, 17].")


def _check_land_cover_classes(value: Any) -> Any:
    """Validate a table from whole-number land-cover codes, or "default", to capacities."""
    if not isinstance(value, dict) or not all(re.fullmatch(r"default|-?\d+", k) for k in value):
        raise ValueError("Give each whole-number code a capacity: { 41 = 20, default = 0 }.")
    return NOT_NEGATIVE.by_class(value)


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
    tracks: Annotated[int | list[int] | None, BeforeValidator(_check_tracks)] = None
    track_every: Positive | None = None


class Space(ScenarioTable):
    cells: GridSize | None = None
    cell_size: Positive | None = None
    boundary: Literal["reflecting", "periodic"] = "reflecting"
    sites_per_cell: Count | None = None


class Patch(ScenarioTable):
    """A `[[habitat.patches]]` entry: a region with a different capacity, preference or both."""

    region: Region
    capacity: AmountsOrInf | None = None
    preference: Annotated[ByClass, BeforeValidator(PREFERENCE.by_class)] | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.capacity is None and self.preference is None:
            raise ValueError("Give the patch a `capacity`, a `preference` or both.")
        return self


class RasterRule(ScenarioTable):
    """`[habitat.raster]`: how to read a raster, and how to turn its values into capacities."""

    slope: Number | None = None
    intercept: Number | None = None
    classes: Annotated[dict[str, float], BeforeValidator(_check_land_cover_classes)] | None = None
    nodata: Number | None = None
    band: Count | None = None
    pixel_size: Positive | None = None
    origin: Point | None = None
    window: Rectangle | None = None
    crs: str | None = None
    project_to: str | None = None
    max_density: Positive | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        """Refuse `classes` together with a linear rule, and a `window` with reversed bounds."""
        if self.classes is not None and (self.slope, self.intercept) != (None, None):
            raise ValueError("Give either `classes`, or `slope` and `intercept`.")
        if self.window and not np.less(self.window[:2], self.window[2:]).all():
            raise ValueError("Write `window` as [west, south, east, north].")
        return self


class Habitat(ScenarioTable):
    capacity: Annotated[MapSource, BeforeValidator(partial(_check_map, UNBOUNDED))]
    preference: Annotated[MapSource, BeforeValidator(partial(_check_map, PREFERENCE))] | None = None
    competition: Literal["logistic", "abramson-kenkre"] = "logistic"
    competition_weights: Amounts | None = None
    crowding_on_births: Share = 0.0
    raster: RasterRule | None = None
    patches: list[Patch] = Field(default_factory=list)


class Variation(ScenarioTable):
    """`population.variation`: the coefficient of variation, among mice, of each of these values."""

    home_sigma: Annotated[float, BeforeValidator(CV)] | None = None
    contact_rate: Annotated[float, BeforeValidator(CV)] | None = None
    trappability: Annotated[float, BeforeValidator(CV)] | None = None


class Population(ScenarioTable):
    species: Names = Field(default=["mouse"])
    birth_rate: Rates
    mating: Literal["any", "female", "harmonic"] = "any"
    litter_size: LitterSizes = 1.0
    death_rate: Rates
    maturation_rate: Rates | None = None
    maturation_steps: Counts = 1
    transient_fraction: Shares = 0.0
    immigration_rate: Rates = 0.0
    types: Annotated[dict[str, float], BeforeValidator(_check_types)] | None = None
    variation: Variation | None = None

    @model_validator(mode="after")
    def _one_set_of_types(self) -> Self:
        if self.types and self.variation and any(self.variation.model_dump().values()):
            raise ValueError(
                "Give either `types` or `variation`, which is shorthand for three types."
            )
        return self


class Dispersal(ScenarioTable):
    """`[dispersal]`: resident adults become transients, and transients settle again."""

    emigration_rate: Rates = 0.0
    crowded_emigration_rate: Rates = 0.0
    settlement_rate: Rates = 0.0
    settlement_crowding: Amounts = 0.0


class State(ScenarioTable):
    """A declared infection state. Traits that are not given come from the state it counts as."""

    counts_as: Literal["susceptible", "exposed", "infectious", "recovered"] | None = None
    infectiousness: NotNegative | None = None
    seropositive: bool | None = None


class Transition(ScenarioTable):
    """A change of state after an Erlang waiting time with mean 1/`rate` and shape `steps`."""

    origin: str = Field(alias="from")
    to: str
    rate: Rates
    steps: Count = 1

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Any) -> dict[str, Any]:
        """Serialise the field `origin` under its name in the file, "from"."""
        return {"from" if key == "origin" else key: value for key, value in dump(self).items()}


class Reservoir(ScenarioTable):
    """`[infection.environment]`: the virus V in each cell.

    dV/dt = shedding_rate × infectious density − decay_rate × V.
    """

    shedding_rate: Rates
    decay_rate: Annotated[float, BeforeValidator(DECAY_RATE)]
    uptake_rate: Rates


class Infection(ScenarioTable):
    contact_rate: Rates
    contact_exponent: Annotated[float, BeforeValidator(CONTACT_EXPONENT)] = 1.0
    reference_density: Positive | None = None
    onset_rate: Rates | None = None
    recovery_rate: Rates | None = None
    import_rate: Rates = 0.0
    vertical_transmission: Shares = 0.0
    infected_birth_fraction: Shares = 0.0
    first_state: str | None = None
    young_of: dict[str, str] | None = None
    states: dict[str, State] | None = None
    transitions: list[Transition] = Field(default_factory=list)
    environment: Reservoir | None = None

    @model_validator(mode="after")
    def _exponent_has_a_reference(self) -> Self:
        if self.contact_exponent != 1 and self.reference_density is None:
            raise ValueError(
                "A `contact_exponent` other than 1 needs a `reference_density`: the density at "
                "which `contact_rate` applies unscaled."
            )
        return self


class Movement(ScenarioTable):
    diffusion: Amounts = 0.0
    home_sigma: AmountsOrInf = math.inf
    home_drift: Amounts = 0.0
    patch_exchange: Rates = 0.0


class Initial(ScenarioTable):
    density: Amounts | None = None
    prevalence: Shares = 0.0
    region: Region | None = None
    infected_region: Region | None = None


class NamedZone(ScenarioTable):
    """A `[[zones]]` entry: a region for which results are given. It does not affect the mice."""

    name: str
    region: Region

    @field_validator("name")
    @classmethod
    def _is_readable(cls, name: str) -> str:
        if not name.strip() or {"Cc", "Cs"} & set(map(unicodedata.category, name)):
            raise ValueError('Give the zone a name on one line, such as "house".')
        return name


class TrapGrid(ScenarioTable):
    """A rectangular grid of traps."""

    traps: Annotated[list[Count], fixed_length(2, "[columns, rows]")]
    spacing: Positive

    @property
    def size(self) -> int:
        """The number of traps."""
        return self.traps[0] * self.traps[1]

    def offsets(self) -> Array:
        """Return [trap, 2]: the x and y of each trap, relative to the centre of the grid."""
        x, y = ((np.arange(count) - (count - 1) / 2) * self.spacing for count in self.traps)
        return np.column_stack([axis.ravel() for axis in np.meshgrid(x, y)])


class TrapWeb(ScenarioTable):
    """A trapping web: lines that radiate from a centre, each with a trap at every radius."""

    lines: Count
    radii: list[Positive] = Field(min_length=1)

    @property
    def size(self) -> int:
        """The number of traps."""
        return self.lines * len(self.radii)

    def offsets(self) -> Array:
        """Return [trap, 2]: the x and y of each trap, relative to the centre of the web."""
        points = np.outer(np.exp(2j * np.pi * np.arange(self.lines) / self.lines), self.radii)
        return np.column_stack([points.real.ravel(), points.imag.ravel()])


class Trapping(ScenarioTable):
    """`[trapping]`: where virtual traps stand, and on which nights they are set.

    A night is one unit of time. A session is a series of consecutive nights.
    """

    grid: TrapGrid | None = None
    web: TrapWeb | None = None
    positions: Annotated[list[Point], Field(min_length=1)] | None = None
    centres: Annotated[list[Point], Field(min_length=1)] | None = None
    start: Whole = 0
    nights: Count = 3
    every: Count = 30
    sessions: Count | None = None
    days: Annotated[list[Whole], Field(min_length=1)] | None = None
    detection: Literal["point", "range"] = "point"
    trappability: Shares = 0.5
    trap_response: Positive = 1.0
    compensatory: bool | None = None
    tested: Shares = 1.0
    test_sensitivity: Share | None = None  # 1 if not given
    test_specificity: Share | None = None  # 1 if not given
    reach: Positive | None = None
    single_catch: bool = True

    @model_validator(mode="after")
    def _one_design(self) -> Self:
        """Require exactly one trap layout, and a consistent schedule and detection model."""
        if sum(layout is not None for layout in (self.grid, self.web, self.positions)) != 1:
            raise ValueError("Give exactly one of `grid`, `web` and `positions`.")
        if self.positions and self.centres:
            raise ValueError("`positions` are places on the map, so they take no `centres`.")
        pattern = self.grid or self.web
        traps = pattern.size if pattern else len(self.positions or ())
        if traps > MAX_TRAPS:
            raise ValueError(f"A site holds up to {MAX_TRAPS:,} traps. Use several `centres`.")
        if len(set(map(tuple, self.offsets().tolist()))) < traps:
            raise ValueError("Two traps stand in one place. List each once.")
        if self.detection == "range" and self.reach:
            raise ValueError('`detection = "range"` takes its reach from the mice. Drop `reach`.')
        if self.detection == "point" and self.trap_response != 1:
            raise ValueError('A `trap_response` needs `detection = "range"`.')
        if self.detection == "point" and self.compensatory is not None:
            raise ValueError('`compensatory` needs `detection = "range"`. Set that, or drop it.')
        if self.days and (self.start, self.nights, self.every, self.sessions) != (0, 3, 30, None):
            raise ValueError("Give either `days`, or `start`, `nights`, `every` and `sessions`.")
        if traps == 1 and self.reach is None and self.detection == "point":
            raise ValueError("A single trap has no spacing to set its `reach`. Give a `reach`.")
        if self.nights > self.every and self.sessions != 1:
            raise ValueError("Sessions overlap: make `every` at least `nights`, or `sessions` 1.")
        return self

    def offsets(self) -> Array:
        """Return [trap, 2]: x and y relative to a site's centre, or the listed `positions`."""
        pattern = self.grid or self.web
        return pattern.offsets() if pattern else np.array(self.positions, dtype=float)

    def catching_distance(self) -> float:
        """Return `reach`, or else half the median distance from a trap to its nearest neighbour."""
        from scipy.spatial import KDTree

        points = self.offsets()
        return self.reach or float(np.median(KDTree(points).query(points, k=2)[0][:, 1])) / 2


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
        habitat: The carrying capacity, the mice's preference for places, and their competition.
        population: The species and types, and their births, deaths, maturation and immigration.
        infection: The states of the infection, and its transmission. Without it, there is no virus.
        movement: Diffusion, home ranges, and exchange between patches.
        dispersal: Emigration from home ranges, and settlement in new ones.
        initial: The density and the prevalence at time 0.
        trapping: Virtual traps, and the nights on which they are set.
        forcing: Factors on the capacity or on a rate, as functions of time.
        interventions: Culls, vaccination, and reductions of habitat or of contact.
        zones: Named regions, each of which gets its own results.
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
    dispersal: Dispersal | None = None
    initial: Initial = Initial()
    trapping: Trapping | None = None
    forcing: list[AnyForcing] = Field(default_factory=list)
    interventions: list[AnyIntervention] = Field(default_factory=list)
    zones: list[NamedZone] = Field(default_factory=list)

    @field_validator("zones")
    @classmethod
    def _distinct_zones(cls, zones: list[NamedZone]) -> list[NamedZone]:
        """Refuse too many zones, and two whose names differ at most in their spaces."""
        if len(zones) > MAX_NAMED_ZONES:
            raise ValueError(f"Give up to {MAX_NAMED_ZONES:,} zones. For more, use the maps.")
        names = [" ".join(zone.name.split()) for zone in zones]
        for number, name in enumerate(names):
            if name in names[:number]:
                raise ValueError(f"Two zones are named '{name}'. Give each zone its own name.")
        return zones

    def to_toml(self) -> str:
        """Return the text of a scenario file with every value in force, most defaults too."""
        return tomli_w.dumps(to_data(self))


def to_data(scenario: ScenarioTable) -> dict[str, Any]:
    """Return a scenario as plain dictionaries for TOML, without None values and empty lists."""
    data = scenario.model_dump(exclude_none=True)
    if data.get("run", {}).get("method") == "steps":
        del data["run"]["method"]  # so that releases without this key can read it
    for table in (data, *data.values()):
        if isinstance(table, dict):
            for key in [key for key, value in table.items() if value == []]:
                del table[key]
    return data
