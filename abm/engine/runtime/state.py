"""Building the arguments of the kernels: the world, the shared state and the scratch memory."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy import float32, int32, uint32
from numpy.typing import NDArray

from abm.engine.events.census import Census, Packing, empty_census
from abm.engine.events.infection_log import InfectionLog
from abm.engine.events.rate_laws import BASELINE, COLUMNS
from abm.engine.events.tables import build_rules
from abm.engine.grid import build_grid
from abm.engine.machine.simd import LANES, padded
from abm.engine.mice import BLOCK, SPARE_SLOTS, Mice, Shards, aligned_zeros
from abm.engine.movement.hopping import new_hop_scratch
from abm.engine.movement.preference import build_preference, sharp_cells
from abm.engine.movement.tables import build_barriers, build_movement_tables
from abm.engine.runtime.recording import Records
from abm.engine.runtime.threads import Team
from abm.engine.structures import BoundCache, CellSums, DrawnMoves, Scratch, World, new_event_list
from abm.scenario.model import Model

SMALL_MAP = 64  # cells; up to this size, packing the census gains nothing
MAX_CACHED_BOUNDS = 1 << 16  # pairs of a cell and a class


class OptionalKernel(IntEnum):
    """The parts of a step that many scenarios lack, and that are compiled only when needed."""

    WALK = 0  # among barriers, or with habitat preference
    LOG = 1
    RECORD = 2


class SharedState(NamedTuple):
    """The data that all the threads of a step share and change."""

    mice: Mice
    shards: Shards
    census: Census
    log: InfectionLog
    records: Records
    most_mice: int
    team: Team
    optional_kernels: NDArray[np.int64]  # by `OptionalKernel`: its address, or 0 if not needed


def build_world(model: Model, step: float, virus: NDArray[np.float64]) -> World:
    """Build all the tables that the kernels read. The kernels change `virus` in place."""
    movement, preference = build_movement_tables(model, step), build_preference(model, step)
    sharp = sharp_cells(preference, model.landscape.periodic)
    barriers = build_barriers(model, int(movement.reach.max()), 1 << movement.moves.bits - 1, sharp)
    rules = build_rules(model, virus)
    return World(build_grid(model), rules, movement, barriers, preference, float(step))


def new_census(world: World, threads: int, tightest: Packing) -> Census:
    """Allocate an empty census for a world, packed as tightly as is allowed if the map is large."""
    cells = world.grid.nx * world.grid.ny
    packing = tightest if cells > SMALL_MAP else Packing.NONE
    return empty_census(world.rules.group, world.rules.screening.infects, cells, threads, packing)


def new_scratch(world: World, shard_size: int, mice: int) -> Scratch:
    """Allocate the working memory of a thread that handles about `mice` mice in all."""
    classes, size = len(world.rules.species), shard_size + SPARE_SLOTS
    blocks = aligned_zeros(13 * BLOCK, uint32).reshape(-1, BLOCK)
    return Scratch(
        entries=blocks[:2].reshape(-1),
        seeds=blocks[2],
        bounds=blocks[3].view(float32),
        sums=CellSums._make([*blocks[4:7].view(float32), *blocks[7:9]]),
        offsets=DrawnMoves(*blocks[9:11].view(int32)),
        home_moves=DrawnMoves(*blocks[11:].view(int32)),
        hopping=new_hop_scratch(),
        exact_chances=np.zeros((world.rules.land.zones, classes, COLUMNS)),
        chances=padded(np.zeros((COLUMNS, world.rules.land.zones * classes)), float32),
        lane_chances=aligned_zeros(BASELINE * LANES, np.float64),
        in_use=np.zeros(COLUMNS, dtype=np.bool_),
        cached=_new_bound_cache(world.grid.nx * world.grid.ny, classes, mice),
        words=aligned_zeros(size, uint32),
        listed=np.zeros(size, dtype=uint32),
        events=new_event_list(size),
        by_outcome=np.zeros((3, size), dtype=uint32),
    )


def _new_bound_cache(cells: int, classes: int, mice: int) -> BoundCache:
    """Allocate the screening's cache of bounds, or an empty one if it would not save time."""
    if cells > 1 and cells * classes >= min(mice // 4, MAX_CACHED_BOUNDS):
        return BoundCache(np.zeros(0, np.uint8), np.zeros(0, uint32), np.zeros(0, float32))
    cell, kind = np.divmod(np.arange(cells * classes), classes)
    return BoundCache(padded(kind, np.uint8), padded(cell, uint32), padded(0 * cell, float32))
