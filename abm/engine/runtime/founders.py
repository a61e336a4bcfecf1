"""The mice at time 0: how many there are of each class, where their homes are and where they stand.

Without habitat preference, one infinitely long step of the walk spreads the founders over their
home ranges. With a preference w, a walk would take too long to settle across a road, so positions
are drawn directly: a founder with its home at h stands at y with a probability proportional to
w(y) G(y − h), among the sites that no barrier cuts off from h.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from abm.engine.grid import SiteGrid, cell_at, fold, position, random_site, set_home
from abm.engine.machine.compiling import inlined, kernel, routine
from abm.engine.machine.pinning import pin
from abm.engine.mice import Mice, Shards, slot_range
from abm.engine.random import RandomKey, Stream, draw, last_not_above, stream_key, uniform
from abm.engine.structures import Array, World
from abm.scenario.model import Model
from abm.scenario.movement import range_profile

Counts = NDArray[np.int64]
VALUES_IN_A_GROUP = 1 << 16  # of density; on a larger map, each class is a group of its own
REJECTION_TRIES = 40  # after this many, summing over the cells of the range is cheaper
CHOICE_OF_CELL, CHOICE_OF_X, CHOICE_OF_Y = -1, -2, -3  # counters that the tries do not use


class FounderGroup(NamedTuple):
    """The founders of some classes, with what is needed to draw their homes."""

    kinds: Counts
    first: Counts  # by entry of `kinds`: the slot, and the id, of its first mouse
    counts: Counts
    cumulative: Array  # [entry of `kinds`, cell]: the density; a single column if it is uniform


def founder_counts(model: Model) -> Counts:
    """Return the whole number of mice in each class at time 0. These are rounded, not drawn.

    Each species' total is rounded and apportioned among the states, and then among their classes.
    """
    classes = model.classes
    states = len(classes) // int(classes.naive.sum())  # each step of a state counts as one
    expected = model.expected_founders.reshape(len(classes.species), -1, states)
    counts = np.zeros(expected.shape, dtype=np.int64)
    for index, shares in enumerate(expected):
        by_state = _apportion(math.floor(shares.sum() + 0.5), shares.sum(0))
        for state, total in enumerate(by_state):
            counts[index, :, state] = _apportion(total, shares[:, state])
    return counts.ravel()


def _apportion(total: int, shares: NDArray[np.float64]) -> Counts:
    """Split an integer total in proportion to `shares`, by the method of largest remainders."""
    exact = shares * (total / shares.sum() if total else 0)
    counts: Counts = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, stable=True)[: total - counts.sum()]] += 1
    return counts


def founder_groups(model: Model, counts: Counts) -> Iterator[FounderGroup]:
    """Yield the founders as pinned groups, so that a large map is held for one class at a time."""
    first, most = counts.cumsum() - counts, max(VALUES_IN_A_GROUP // model.landscape.cells, 1)
    present = np.flatnonzero(counts).tolist()
    for start in range(0, len(present), most):
        densities = {kind: model.start.density(kind).ravel() for kind in present[start:][:most]}
        for _, alike in groupby(list(densities), lambda kind: len(densities[kind])):  # noqa: B023
            kinds = np.array(list(alike))
            cumulative = np.array([densities.pop(kind) for kind in kinds.tolist()])
            cumulative.cumsum(1, out=cumulative)
            yield pin(FounderGroup(kinds, first[kinds], counts[kinds], cumulative))


@kernel
def place_founders(
    mice: Mice, group: FounderGroup, world: World, seed: int, replicate: int
) -> None:
    """Write a group of founders into their slots, each standing at a randomly drawn home.

    The sampling is stratified: mouse k of the n in its class lands at a random point in the k-th of
    n equal parts of the cumulative density.
    """
    stream, grid = stream_key(RandomKey(seed, replicate, 0), Stream.FOUNDING), world.grid
    for entry in range(len(group.kinds)):
        cumulative, count, cell = group.cumulative[entry], group.counts[entry], 0
        total = cumulative[len(cumulative) - 1]
        for number in range(count):
            mouse = group.first[entry] + number
            mice.id[mouse], mice.kind[mouse] = mouse, group.kinds[entry]
            mice.birth_time[mouse] = np.nan
            key = draw(stream, mouse)
            share = (number + uniform(key)) / count
            if len(cumulative) == 1:
                cell = min(int(share * (grid.nx * grid.ny)), grid.nx * grid.ny - 1)
            else:
                while cumulative[cell] <= share * total and cumulative[cell] < total:
                    cell += 1
            x, y = random_site(grid, cell, key)
            set_home(mice, mouse, grid, x, y)


class Ranges(NamedTuple):
    """The profiles G of the home ranges, and working memory for the cells that one range covers."""

    below: Array  # [class, reach + n]: the share of G, on one axis, at offsets below n
    reach: NDArray[np.int64]  # by class: the largest offset, in sites
    seen: NDArray[np.bool_]  # by cell of the range
    queue: NDArray[np.int64]  # the cells that can be reached
    cumulative: Array  # their cumulative probabilities, not normalised


class Founder(NamedTuple):
    """What the offset of one founder depends on."""

    weight: NDArray[float32]  # [y, x]: its species' preference
    below: Array  # its class's row of `Ranges.below`
    reach: int
    home: tuple[int, int]


def spread_by_preference(
    model: Model, world: World, mice: Mice, shards: Shards, key: RandomKey
) -> None:
    """Give each founder an offset from the stationary distribution of its home range."""
    sigmas, sigma_of = np.unique(model.movement.sigma / model.site_size, return_inverse=True)
    profiles = [range_profile(sigma) for sigma in sigmas.tolist()]
    below = np.ones((len(profiles), max(map(len, profiles)) + 1))
    for row, profile in zip(below, profiles, strict=True):
        row[: len(profile)] = profile.cumsum() - profile
    reach = np.array([len(profile) // 2 for profile in profiles], dtype=np.int64)
    cells = (2 * int(reach.max()) // model.sites_per_cell + 2) ** 2
    memory = np.zeros(cells, np.bool_), np.zeros(cells, np.int64), np.zeros(cells)
    ranges = Ranges(below[sigma_of], reach[sigma_of], *memory)
    _draw_offsets(mice, shards, pin(world), pin(ranges), key)


@kernel
def _draw_offsets(
    mice: Mice, shards: Shards, world: World, ranges: Ranges, step_key: RandomKey
) -> None:
    """Draw each mouse's offset: by rejection if no barrier is in reach, or else cell by cell."""
    grid, barriers, stream = world.grid, world.barriers, stream_key(step_key, Stream.WALK)
    for shard in range(len(shards.size)):
        for mouse in slot_range(shards, shard):
            kind, key = mice.kind[mouse], draw(stream, mice.id[mouse])
            reach, home = ranges.reach[kind], (mice.home_x[mouse] + 0, mice.home_y[mouse] + 0)
            weight = world.preference.weight[world.rules.species[kind]]
            founder = Founder(weight, ranges.below[kind], reach, home)
            accepted, x, y = reach == 0, 0, 0
            is_clear = not grid.has_barriers or (
                barriers.clearance[mice.cell[mouse]] * barriers.unit >= np.sqrt(2) * reach
            )
            if is_clear and not accepted:
                accepted, x, y = _draw_by_rejection(grid, founder, key)
            if not accepted:
                x, y = _draw_by_cell(grid, founder, key, ranges)
            mice.offset_x[mouse], mice.offset_y[mouse] = x, y
            x, y = position(mice, mouse, grid)
            mice.cell[mouse] = cell_at(grid, x, y)


@routine
def _draw_by_rejection(grid: SiteGrid, founder: Founder, key: uint64) -> tuple[bool, int, int]:
    """Try offsets from G, each with the probability w. Return whether one passed, and its x, y."""
    weight, below, reach, home = founder
    for attempt in range(REJECTION_TRIES):
        x = _draw_offset(below, reach, -reach, reach + 1, draw(key, 3 * attempt))
        y = _draw_offset(below, reach, -reach, reach + 1, draw(key, 3 * attempt + 1))
        column, row = (home[0] + x) // grid.sites, (home[1] + y) // grid.sites
        if uniform(draw(key, 3 * attempt + 2)) < _weight_of_cell(grid, weight, column, row):
            return True, x, y
    return False, 0, 0


@routine
def _draw_by_cell(grid: SiteGrid, founder: Founder, key: uint64, ranges: Ranges) -> tuple[int, int]:
    """Search outwards from the home for the cells within reach. Draw one, and an offset in it."""
    weight, below, reach, home = founder
    sites, seen, queue, cumulative = grid.sites, ranges.seen, ranges.queue, ranges.cumulative
    west, south = (home[0] - reach) // sites, (home[1] - reach) // sites
    columns, rows = (home[0] + reach) // sites - west + 1, (home[1] + reach) // sites - south + 1
    left, bottom = west * sites - home[0], south * sites - home[1]  # the first cell's least offsets
    for cell in range(columns * rows):
        seen[cell] = False
    queue[0] = (home[1] // sites - south) * columns + home[0] // sites - west
    seen[queue[0]], done, queued, total = True, 0, 1, 0.0
    while done < queued:
        row, column = divmod(queue[done], columns)
        liking = _weight_of_cell(grid, weight, west + column, south + row)
        x, y = left + column * sites, bottom + row * sites
        total += liking * _share(below, reach, x, x + sites) * _share(below, reach, y, y + sites)
        cumulative[done], done = total, done + 1
        for x, y in ((column - 1, row), (column + 1, row), (column, row - 1), (column, row + 1)):
            if liking > 0 and 0 <= x < columns and 0 <= y < rows and not seen[y * columns + x]:
                seen[y * columns + x], queue[queued], queued = True, y * columns + x, queued + 1
    chosen = last_not_above(cumulative, -1, queued - 1, total * uniform(draw(key, CHOICE_OF_CELL)))
    row, column = divmod(queue[chosen + 1], columns)
    x, y = left + column * sites, bottom + row * sites
    return (
        _draw_offset(below, reach, x, x + sites, draw(key, CHOICE_OF_X)),
        _draw_offset(below, reach, y, y + sites, draw(key, CHOICE_OF_Y)),
    )


@inlined
def _weight_of_cell(grid: SiteGrid, weight: NDArray[float32], column: int, row: int) -> float:
    """Return the preference for a cell that may lie beyond an edge of the grid."""
    return float(weight[fold(row, grid.ny, grid.periodic), fold(column, grid.nx, grid.periodic)])


@inlined
def _share(below: Array, reach: int, first: int, stop: int) -> float:
    """Return the share of G at the offsets `first` … `stop` − 1 of one axis."""
    return float(below[min(stop, reach + 1) + reach] - below[max(first, -reach) + reach])


@inlined
def _draw_offset(below: Array, reach: int, first: int, stop: int, bits: uint64) -> int:
    """Draw an offset on one axis from G, among `first` … `stop` − 1."""
    low, high = max(first, -reach) + reach, min(stop, reach + 1) + reach
    level = below[low] + uniform(bits) * (below[high] - below[low])
    return last_not_above(below, low, high, level) - reach
