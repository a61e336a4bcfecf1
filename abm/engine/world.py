"""All that a kernel needs to know of the model, and the scratch space of one thread."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.engine.census import UNROLLED_GROUPS, Census
from abm.engine.grid import Grid, build_grid
from abm.engine.rules import FIXED, Rules, build_rules, census_groups
from abm.engine.strides import Strides, build_strides
from abm.scenario.model import Model


class World(NamedTuple):
    grid: Grid
    rules: Rules
    strides: Strides
    step: float


class Scratch(NamedTuple):
    who: NDArray[np.uint64]  # the mice of one shard that have an event, in order
    process: NDArray[np.uint8]  # and which event
    chance: NDArray[np.float64]  # of each process, for one mouse
    bound: NDArray[np.float64]  # see screening.prepare_bounds; either may be empty
    line: NDArray[np.float64]


def build_world(model: Model, step: float) -> World:
    return World(build_grid(model), build_rules(model), build_strides(model, step), float(step))


def new_census(model: Model, world: World) -> Census:
    groups = world.rules.neighbours.source.shape[1]
    return Census(census_groups(model), np.zeros((model.landscape.cells, groups), dtype=np.uint32))


def new_scratch(world: World, shard_size: int, mice: int) -> Scratch:
    """Return scratch space for a thread that has about `mice` to look after."""
    land, cells = world.rules.land, world.grid.nx * world.grid.ny
    classes, groups = world.rules.neighbours.source.shape
    few_cells = cells == 1 or 4 * cells * classes < mice
    lines = not (few_cells or land.zone_stride or land.capacity_stride or groups > UNROLLED_GROUPS)
    return Scratch(
        who=np.zeros(shard_size + 1, dtype=np.uint64),
        process=np.zeros(shard_size + 1, dtype=np.uint8),
        chance=np.zeros(FIXED + 16),  # padded, so that two threads share no line of the cache
        bound=np.zeros((cells * few_cells, classes)),
        line=np.zeros((classes * lines, 1 + UNROLLED_GROUPS)),
    )
