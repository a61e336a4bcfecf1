"""The named tuples that the kernels of `events` and `movement` share.

A `World` holds the model's tables, which `events.tables` and `movement.tables` build. A `Scratch`
is one thread's working memory, which `runtime.state` allocates because kernels cannot.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int32, uint32
from numpy.typing import NDArray

from abm.engine.grid import SiteGrid
from abm.engine.random import AliasTable

Array = NDArray[np.float64]
Chances = NDArray[np.float64]  # for one step, as [zone, class, process or term of the bound]


class Schedule(NamedTuple):
    """The `Chances` of consecutive steps. Only the forced columns are kept for each step."""

    constant: Chances  # its forced columns are not used
    columns: NDArray[np.int64]  # the forced columns; empty if the rates never change
    forced: Array  # [step − `first_step`, forced column, zone × class]
    first_step: int


class NeighbourWeights(NamedTuple):
    """What one mouse of a census group counts for to a mouse of a class, as [group, class]."""

    competition: NDArray[Any]  # its weight as a competitor
    contact: NDArray[Any]  # its contact rate as a source of infection
    adult: NDArray[Any]  # under harmonic mating, 1 if it is an adult of the same species
    male: NDArray[Any]  # likewise, 1 if it is an adult male of the same species
    mixing: NDArray[Any]  # 1 if it counts in the density to which the contact exponent applies
    resident: NDArray[Any]  # 1 if it is a resident adult whose presence slows settlement


class ScreeningTables(NamedTuple):
    """The tables from which `events.screening` bounds a mouse's chance of an event."""

    infects: NDArray[np.bool_]  # by census group: whether its mice infect by contact
    is_source: NDArray[uint32]  # the same by class, as 0 or 1
    source_weight: NDArray[float32]  # by census group: its highest contact rate with any class
    max_contact_factor: NDArray[float32]  # from the contact exponent, by floor(log₂ mixing count)
    level: NDArray[np.uint8]  # [species, cell]: 1/K, quantised to a few levels
    max_inverse_capacity: NDArray[float32]  # the highest 1/K by level, or by class if K is uniform


class Outcomes(NamedTuple):
    """The classes that can follow each process, and the other consequences of an event."""

    kinds: NDArray[np.uint8]  # [process, class, option]: the new class, or the class of a pup
    cumulative: Array  # [process, class, option]: the probability of this option or an earlier one
    litter_size: Array  # by class: the mean
    infected: NDArray[np.bool_]  # by class
    rehomes: NDArray[np.bool_]  # [class, new class]: whether the mouse settles where it stands
    infected_births: bool  # whether any pup can be born infected


class Land(NamedTuple):
    """Arrays by cell. An array that is the same everywhere has one entry, and a stride of 0."""

    zones: int  # the number of zones; within a zone, forcing and interventions are the same
    zone: NDArray[np.uint8]
    zone_stride: int
    inverse_capacity: Array  # [species, cell]
    capacity_stride: int
    first_cell: NDArray[uint32]  # by class: where its species starts in the flattened capacities
    exits: NDArray[np.uint8]  # the number of adjacent habitat cells; empty without patch exchange
    zone_cells: NDArray[uint32]  # the cells where immigrants can land, ordered by zone
    zone_start: NDArray[np.int64]  # by zone: its start in `zone_cells`; [0] without immigration


class Rules(NamedTuple):
    """Everything that events depend on, apart from the mice and the step's `Chances`."""

    species: NDArray[np.uint8]  # by class
    group: NDArray[np.uint8]  # by class: its census group
    harmonic: bool  # whether mating is harmonic
    counts_residents: bool  # whether settlement depends on the residents in the cell
    contact_power: float  # the contact exponent minus 1
    self_mixing: NDArray[float32]  # by class: 1 if a mouse's mixing count includes itself
    reference_mice: float  # the number of mice in a cell at the reference density
    class_of_group: NDArray[np.uint8]  # one class from each census group
    neighbours: NeighbourWeights
    screening: ScreeningTables
    outcomes: Outcomes
    land: Land
    virus: Array  # by cell, or empty without a reservoir; the only array here that kernels change


class HopTables(NamedTuple):
    """The parameters of the hop-by-hop walk, by class. `movement.hopping` explains their use."""

    margin: NDArray[int32]  # in sites: a mouse hops if its home's clearance is less than this
    base_tries: NDArray[int32]  # the mean number of tries in a step, rounded down
    extra_tries: AliasTable  # the Poisson number of tries, minus `base_tries`
    each_way: NDArray[int32]
    pull: NDArray[int32]
    offset_share: NDArray[int32]
    reach: NDArray[int32]  # the largest offset, in sites


class MovementTables(NamedTuple):
    wanders: bool  # whether any class has a home range
    drifts: bool  # whether any home moves
    offsets: AliasTable  # the next offset on one axis, with a row for each present offset
    moves: AliasTable  # the move of a home on one axis
    reach: NDArray[np.int64]  # by class: the largest offset, in sites
    hops: HopTables  # the same walk, for the mice near a barrier or a sharp edge of preference


class Barriers(NamedTuple):
    """Where the barriers (cells outside the habitat) and the sharp edges of preference are.

    The arrays are empty if there is neither.
    """

    clearance: NDArray[np.uint8]  # by cell: the gap to the nearest of either, up to a limit
    unit: int  # sites per unit of clearance
    rows_before: NDArray[np.int64]  # by row, and one more: how many earlier rows are near either
    windows: NDArray[uint32]  # [y, x] of the padded map: a bit for each habitat cell around
    border: int  # the number of cells by which that map is padded
    width: int  # of a cell within a window, in sites
    per_site: int  # site // width equals site × per_site >> WINDOW_SHIFT


class Preference(NamedTuple):
    """The habitat preference w, as `movement.preference` explains. Without any, it is empty."""

    weight: NDArray[float32]  # [species, y, x]: w over its highest value; 0 in a barrier
    first_cell: NDArray[uint32]  # by class: where its species starts in the flattened weights
    gentle_ratio: float  # an edge is sharp if the ratio of w on its two sides exceeds this


class World(NamedTuple):
    """All that the kernels know of the model."""

    grid: SiteGrid
    rules: Rules
    movement: MovementTables
    barriers: Barriers
    preference: Preference
    step: float  # the length of a step


class EventList(NamedTuple):
    """The mice that have an event, in order of slot."""

    slot: NDArray[uint32]  # counted from the shard's first slot
    process: NDArray[np.uint8]


class DrawnMoves(NamedTuple):
    """The draws for a block of mice, in sites. They stay 0 if no class moves in that way."""

    x: NDArray[int32]
    y: NDArray[int32]


class CellSums(NamedTuple):
    """For each mouse of a block, what the screening needs to know of its cell."""

    mice: NDArray[float32]
    force: NDArray[float32]  # the mice, weighted by `ScreeningTables.source_weight`
    mixing: NDArray[float32]  # the mice, weighted by `NeighbourWeights.mixing`
    zone: NDArray[uint32]
    level: NDArray[uint32]  # of 1/K; see `ScreeningTables`


class BoundCache(NamedTuple):
    """The screening's bound for every pair of a cell and a class; empty if there are too many."""

    kind: NDArray[np.uint8]
    cell: NDArray[uint32]
    bound: NDArray[float32]


class HopScratch(NamedTuple):
    """Working memory for a block of hopping mice: their table, and the arrays that sort it."""

    table: NDArray[int32]
    id: NDArray[np.int64]
    kind: NDArray[int32]
    seed: NDArray[int32]
    tries: NDArray[int32]
    rank: NDArray[uint32]
    first_of_rank: NDArray[uint32]
    weight: NDArray[float32]  # by column of the table: the preference where the mouse stands
    settled_weight: NDArray[float32]  # that at its start, times its ratios over sharp edges since
    declined: NDArray[int32]  # by column: 1 if the mouse declines its whole step


class Scratch(NamedTuple):
    """The working memory of one thread, with room for one shard."""

    entries: NDArray[uint32]  # two blocks, for indices into a table and the values read there
    seeds: NDArray[uint32]  # one block: each mouse's seed for the walk
    bounds: NDArray[float32]  # one block: each mouse's bound in the screening
    sums: CellSums
    offsets: DrawnMoves  # the new offsets
    home_moves: DrawnMoves
    hopping: HopScratch
    exact_chances: Chances  # those of the present step
    chances: NDArray[float32]  # the same, transposed to [column, zone × class]
    lane_chances: Array  # the same for one vector of mice, as [process, lane]
    in_use: NDArray[np.bool_]  # by column of `chances`: whether any of its entries is not 0
    cached: BoundCache
    words: NDArray[uint32]  # by mouse: the random word with which it was screened
    listed: NDArray[uint32]  # the slots that the screening or the walk has picked out
    events: EventList
    by_outcome: NDArray[uint32]  # indices into an `EventList`: the deaths, litters and changes


def new_event_list(size: int) -> EventList:
    """Allocate a list with room for `size` events."""
    return EventList(np.zeros(size, dtype=uint32), np.zeros(size, dtype=np.uint8))
