"""The mice at time 0: how many there are of each class, and where they have their homes."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.engine.grid import random_site, set_home
from abm.engine.machine.compiling import kernel
from abm.engine.machine.pinning import pin
from abm.engine.mice import Mice
from abm.engine.random import RandomKey, Stream, draw, stream_key, uniform
from abm.engine.structures import Array, World
from abm.scenario.model import Model

Counts = NDArray[np.int64]
VALUES_IN_A_GROUP = 1 << 16  # of density; on a larger map, each class is a group of its own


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
