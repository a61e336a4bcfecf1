"""The schema of a scenario file: one class for each TOML table, ending with `Scenario` itself.

Forcing and interventions are in `forcing.py`. The docstring under each field is its entry in
docs/reference/keys.md (`make reference`). A closing "By default, …" says what None stands for.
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
    """The length of the run (days)."""
    start_date: Date | None = None
    """The date of time 0. By default, from dated forcing."""
    record_every: Positive | None = None
    """Days between records. The end is always recorded. By default, about 1% of `duration`."""
    seed: Whole = 0
    """The random seed."""
    replicates: Count = 1
    """The number of independent runs."""
    scale: Positive = 1.0
    """Simulated mice for each real mouse."""
    method: Literal["steps", "exact"] = "steps"
    """Time steps, or "exact" for Gillespie's method in one cell."""
    step: Positive | None = None
    """The time step (days), shortened to divide `record_every`. By default, automatic."""
    max_mice: Count | None = None
    """The run stops above this population. By default, automatic."""


class Record(ScenarioTable):
    map_every: Positive | None = None
    """Days between maps. By default, automatic."""
    map_block: Count | None = None
    """Cells along the side of a map's pixel. By default, automatic."""
    transmissions: bool = False
    """Whether to log who infected whom."""
    mice_at: list[NotNegative] = Field(default_factory=list)
    """The days on which every mouse is listed."""
    tracks: Annotated[int | list[int] | None, BeforeValidator(_check_tracks)] = None
    """Mice to follow: a list of ids, or a number of founders nearest the first trapping site or the
    map's centre."""
    track_every: Positive | None = None
    """Days between tracked positions. By default, each step."""


class Space(ScenarioTable):
    cells: GridSize | None = None
    """`[nx, ny]`, counted from the south-west. By default, one 1-ha cell."""
    cell_size: Positive | None = None
    """The side of a cell (m), within which mice meet and compete. Field units require it with
    `cells`."""
    boundary: Literal["reflecting", "periodic"] = "reflecting"
    """Reflecting edges, or "periodic" to join opposite edges."""
    sites_per_cell: Count | None = None
    """The fewest lattice sites along a cell's side. By default, automatic."""


class Patch(ScenarioTable):
    """A `[[habitat.patches]]` entry: a region with a different capacity, preference or both."""

    region: Region
    """Where the patch lies."""
    capacity: AmountsOrInf | None = None
    """Its capacity, by species."""
    preference: Annotated[ByClass, BeforeValidator(PREFERENCE.by_class)] | None = None
    """Its preference, by species."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.capacity is None and self.preference is None:
            raise ValueError("Give the patch a `capacity`, a `preference` or both.")
        return self


class RasterRule(ScenarioTable):
    """`[habitat.raster]`: how to read a raster, and how to turn its values into capacities."""

    slope: Number | None = None
    """Capacity is max(0, `intercept` + `slope` × value). By default, 1."""
    intercept: Number | None = None
    """The capacity at a value of 0. By default, 0."""
    classes: Annotated[dict[str, float], BeforeValidator(_check_land_cover_classes)] | None = None
    """Alternatively, capacities by land-cover code: `{ 41 = 20, default = 0 }`."""
    nodata: Number | None = None
    """A further value that marks missing data."""
    band: Count | None = None
    """The band to read, from 1."""
    pixel_size: Positive | None = None
    """The pixel size (m) of a table or array. By default, `space.cell_size`."""
    origin: Point | None = None
    """The south-west corner (m) of a table or array. By default, [0, 0]."""
    window: Rectangle | None = None
    """The part to read: `[west, south, east, north]` in the file's coordinates."""
    crs: str | None = None
    """The coordinate system, such as "EPSG:4326", if the file names none."""
    project_to: str | None = None
    """The coordinate system to use; "own" keeps the file's. By default, automatic."""
    max_density: Positive | None = None
    """A file that gives more mice/ha is refused as probably unscaled. By default, 3,000
    (assumed)."""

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
    """The carrying capacity K (mice/ha), by species: a number, `inf` or a raster's path."""
    preference: Annotated[MapSource, BeforeValidator(partial(_check_map, PREFERENCE))] | None = None
    """The relative preference for a place, by species: a number, a raster's path or "capacity". By
    default, 1."""
    competition: Literal["logistic", "abramson-kenkre"] = "logistic"
    """Crowding adds the mortality rN/K at density N and growth rate r, or N/K with
    "abramson-kenkre"."""
    competition_weights: Amounts | None = None
    """Competition between species: `{ "vole -> mouse" = 0.4 }`. By default, 0."""
    crowding_on_births: Share = 0.0
    """The share of crowding that lowers births instead of raising deaths."""
    raster: RasterRule | None = None
    """How to read a raster."""
    patches: list[Patch] = Field(default_factory=list)
    """Regions of different habitat. Later patches cover earlier ones."""


class Variation(ScenarioTable):
    """`population.variation`: the coefficient of variation, among mice, of each of these values."""

    home_sigma: Annotated[float, BeforeValidator(CV)] | None = None
    """The variation in σ."""
    contact_rate: Annotated[float, BeforeValidator(CV)] | None = None
    """The variation in activity, which scales contact as both source and recipient."""
    trappability: Annotated[float, BeforeValidator(CV)] | None = None
    """The variation in trappability."""


class Population(ScenarioTable):
    species: Names = Field(default=["mouse"])
    """One name, or a list."""
    birth_rate: Rates
    """Young per parent per day."""
    mating: Literal["any", "female", "harmonic"] = "any"
    """All adults breed; with "female", only females; with "harmonic", females need males."""
    litter_size: LitterSizes = 1.0
    """The mean litter size. The birth rate stays the same."""
    death_rate: Rates
    """Density-independent mortality (per day)."""
    maturation_rate: Rates | None = None
    """The rate (per day) of leaving the juvenile and subadult stages. A stage without a rate is
    skipped."""
    maturation_steps: Counts = 1
    """Steps within a young stage, by stage. More make its duration less variable."""
    transient_fraction: Shares = 0.0
    """The share of new adults that become transients."""
    immigration_rate: Rates = 0.0
    """Susceptible arrivals (per ha per day) of each species. Each sex arrives at half its value."""
    types: Annotated[dict[str, float], BeforeValidator(_check_types)] | None = None
    """Lifelong types and their shares at birth: `{ shy = 0.8, bold = 0.2 }`."""
    variation: Variation | None = None
    """Alternatively, coefficients of variation, which make the types low, medium and high."""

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
    """The rate (per day) at which a resident adult becomes a transient."""
    crowded_emigration_rate: Rates = 0.0
    """This rate × N/K is added to emigration."""
    settlement_rate: Rates = 0.0
    """The rate (per day) at which a transient settles."""
    settlement_crowding: Amounts = 0.0
    """Settlement is multiplied by max(0, 1 − this × resident adult density/K)."""


class State(ScenarioTable):
    """A declared infection state. Traits that are not given come from the state it counts as."""

    counts_as: Literal["susceptible", "exposed", "infectious", "recovered"] | None = None
    """The standard state under which it is totalled. A new state requires this."""
    infectiousness: NotNegative | None = None
    """A factor on contact from this state, not on shedding. By default, 1 if infectious, else 0."""
    seropositive: bool | None = None
    """Whether it has antibodies. By default, if infectious or recovered."""


class Transition(ScenarioTable):
    """A change of state after an Erlang waiting time with mean 1/`rate` and shape `steps`."""

    origin: str = Field(alias="from")
    """The state left."""
    to: str
    """The state entered."""
    rate: Rates
    """1 / the mean stay (days)."""
    steps: Count = 1
    """Steps within the stay, whose SD is its mean/√`steps`."""

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Any) -> dict[str, Any]:
        """Serialise the field `origin` under its name in the file, "from"."""
        return {"from" if key == "origin" else key: value for key, value in dump(self).items()}


class Reservoir(ScenarioTable):
    """`[infection.environment]`: virus that is shed into a cell, and decays there."""

    shedding_rate: Rates
    """Virus (arbitrary units) shed per infectious mouse per day."""
    decay_rate: Annotated[float, BeforeValidator(DECAY_RATE)]
    """The decay of virus (per day)."""
    uptake_rate: Rates
    """Infections per susceptible per day, per unit of virus."""


class Infection(ScenarioTable):
    contact_rate: Rates
    """The transmission coefficient β (ha/day)."""
    contact_exponent: Annotated[float, BeforeValidator(CONTACT_EXPONENT)] = 1.0
    """Contacts rise as this power of density; 0 is frequency-dependent."""
    reference_density: Positive | None = None
    """With another exponent: the density (mice/ha) at which β applies."""
    onset_rate: Rates | None = None
    """1 / the latent period (days). By default, no latency."""
    recovery_rate: Rates | None = None
    """1 / the infectious period (days). By default, lifelong infection."""
    import_rate: Rates = 0.0
    """Infections from outside, per susceptible per day."""
    vertical_transmission: Shares = 0.0
    """The probability that an infectious mother infects a newborn."""
    infected_birth_fraction: Shares = 0.0
    """The infected share of all newborns."""
    first_state: str | None = None
    """The state of a new case. By default, exposed if used, else infectious."""
    young_of: dict[str, str] | None = None
    """The state of uninfected young, by their mother's class. By default, susceptible."""
    states: dict[str, State] | None = None
    """Declared states, by name."""
    transitions: list[Transition] = Field(default_factory=list)
    """Transitions between states."""
    environment: Reservoir | None = None
    """Virus in each cell, shared by all species."""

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
    """The diffusion coefficient D (m²/day)."""
    home_sigma: AmountsOrInf = math.inf
    """σ (m), the SD of position about the home on each axis. `inf` is free diffusion, which
    transients keep unless named."""
    home_drift: Amounts = 0.0
    """The diffusion coefficient of the home (m²/day)."""
    patch_exchange: Rates = 0.0
    """Divided by its cell's K, a mouse's rate (per day) of moving to each neighbouring cell."""


class Initial(ScenarioTable):
    density: Amounts | None = None
    """Mice/ha, by species. By default, the disease-free equilibrium."""
    prevalence: Shares = 0.0
    """The share that is infectious, or in `first_state` if given."""
    region: Region | None = None
    """Where the homes lie. By default, everywhere."""
    infected_region: Region | None = None
    """Where the infected mice's homes lie. By default, everywhere."""


class NamedZone(ScenarioTable):
    """A `[[zones]]` entry: a region for which results are given. It does not affect the mice."""

    name: str
    """A unique name."""
    region: Region
    """A region with some habitat."""

    @field_validator("name")
    @classmethod
    def _is_readable(cls, name: str) -> str:
        if not name.strip() or {"Cc", "Cs"} & set(map(unicodedata.category, name)):
            raise ValueError('Give the zone a name on one line, such as "house".')
        return name


class TrapGrid(ScenarioTable):
    """A rectangular grid of traps."""

    traps: Annotated[list[Count], fixed_length(2, "[columns, rows]")]
    """`[columns, rows]`."""
    spacing: Positive
    """Metres between traps."""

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
    """The number of radial lines."""
    radii: list[Positive] = Field(min_length=1)
    """The traps' distances (m) from the centre."""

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
    """A rectangular layout."""
    web: TrapWeb | None = None
    """Alternatively, a trapping web."""
    positions: Annotated[list[Point], Field(min_length=1)] | None = None
    """Alternatively, `[[x, y], …]` on the map (m)."""
    centres: Annotated[list[Point], Field(min_length=1)] | None = None
    """`[[x, y], …]`: a site with the layout around each. By default, the map's centre."""
    start: Whole = 0
    """The day of the first night."""
    nights: Count = 3
    """Nights in a session."""
    every: Count = 30
    """Days between the starts of sessions."""
    sessions: Count | None = None
    """The number of sessions. By default, all that fit."""
    days: Annotated[list[Whole], Field(min_length=1)] | None = None
    """A list of nights, replacing the four keys above."""
    detection: Literal["point", "range"] = "point"
    """Traps catch mice within `reach`; with "range", anywhere in their night's range."""
    trappability: Shares = 0.5
    """The nightly capture probability within reach, or at the range's centre."""
    trap_response: Positive = 1.0
    """With "range": a factor on the hazard at a mouse's last trap."""
    compensatory: bool | None = None
    """With "range": whether wider ranges have a lower central hazard. By default, false."""
    tested: Shares = 1.0
    """The probability that a capture is tested."""
    test_sensitivity: Share | None = None
    """The probability that a seropositive mouse tests positive. By default, 1."""
    test_specificity: Share | None = None
    """The probability that a seronegative mouse tests negative. By default, 1."""
    reach: Positive | None = None
    """With "point": the catching distance (m). By default, half the spacing."""
    single_catch: bool = True
    """Whether a trap holds only one mouse."""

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
        """Return `reach`, or else half the spacing of the traps."""
        return self.reach or trap_spacing(self.offsets()) / 2


def trap_spacing(traps: Array) -> float:
    """Return the median distance from a trap to its nearest neighbour. `traps` is [trap, 2]."""
    from scipy.spatial import KDTree

    return float(np.median(KDTree(traps).query(traps, k=2)[0][:, 1]))


class Scenario(ScenarioTable):
    """A checked, frozen scenario. `load_scenario` makes one, or a changed copy of one.

    Its attributes are the tables of a scenario file, such as `.run.duration`.
    """

    format: Literal[1] = 1
    """The version of the file format."""
    name: str = "scenario"
    """A title. By default, the file's name."""
    description: str | None = None
    """What the scenario shows."""
    units: Literal["field", "dimensionless"] = "field"
    """Days, metres and hectares; "dimensionless" converts no units."""
    run: Run
    """The timing and size of the simulation."""
    record: Record = Record()
    """What is kept besides the counts."""
    space: Space = Space()
    """The grid of cells."""
    habitat: Habitat
    """The land and competition."""
    population: Population
    """Species and life history."""
    infection: Infection | None = None
    """Without this table there is no virus."""
    movement: Movement = Movement()
    """Diffusion and home ranges."""
    dispersal: Dispersal | None = None
    """Leaving home and settling again."""
    initial: Initial = Initial()
    """The mice at time 0."""
    trapping: Trapping | None = None
    """Virtual traps."""
    forcing: list[AnyForcing] = Field(default_factory=list)
    """Factors that change with time."""
    interventions: list[AnyIntervention] = Field(default_factory=list)
    """Control measures."""
    zones: list[NamedZone] = Field(default_factory=list)
    """Regions that get their own results. They may overlap, and do not affect the mice."""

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
