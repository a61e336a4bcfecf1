"""Most mice have no event in a step. This pass finds the few that may.

It sets each mouse's random number against an upper bound on its total chance of an event, which
is quicker to find than the chance of each process. The bound has no effect on the results.
"""

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abm.compiling import inlined, kernel
from abm.engine.census import UNROLLED_GROUPS, Census
from abm.engine.mice import Index, Mice, Shards, slots
from abm.engine.random import draw, uniform
from abm.engine.rules import FIXED, Chances, Rules, surroundings
from abm.engine.world import Scratch
from abm.scenario.biology import Process

MARGIN = 1 + 1e-9  # for rounding


@inlined
def prepare_bounds(rules: Rules, census: Census, chances: Chances, scratch: Scratch) -> None:
    """Find, once for the step, what many mice share.

    Where cells are few, that is the bound itself, by cell and class. Where the land is the same
    everywhere, it is the line of each class: bound = intercept + Σ slope × the count of a group.
    """
    for cell in range(uint64(len(scratch.bound))):
        for kind in range(uint64(len(rules.species))):
            scratch.bound[cell, kind] = _bound(kind, cell, rules, census, chances)
    for kind in range(uint64(len(scratch.line))):
        intercept, crowding, contact = _terms(kind, uint64(0), rules, chances)
        scratch.line[kind, 0] = intercept
        for group in range(UNROLLED_GROUPS):
            scratch.line[kind, 1 + group] = (
                crowding + contact * rules.neighbours.source[kind, group]
            )


@inlined
def screen(
    mice: Mice,
    shards: Shards,
    shard: int,
    rules: Rules,
    census: Census,
    chances: Chances,
    key: uint64,
    scratch: Scratch,
) -> int:
    """List the mice that may have an event in `scratch.who`, and return their number."""
    some = slots(shards, shard)
    if len(scratch.line):
        return _screen_by_line(mice, some, census.counts, scratch.line, key, scratch.who)
    if not len(scratch.bound):
        return _screen_each(mice, some, rules, census, chances, key, scratch.who)
    listed = 0
    for mouse in some:
        if uniform(draw(key, mice.id[mouse])) < scratch.bound[mice.cell[mouse], mice.kind[mouse]]:
            scratch.who[uint64(listed)] = mouse
            listed += 1
    return listed


@kernel
def _screen_by_line(
    mice: Mice,
    some: range,
    counts: NDArray[np.uint32],
    line: Chances,
    key: uint64,
    who: NDArray[np.uint64],
) -> int:
    listed = 0
    for mouse in some:
        kind, cell = mice.kind[mouse], mice.cell[mouse]
        near = line[kind, 0] + line[kind, 1] * counts[cell, 0]
        far = line[kind, 2] * counts[cell, 1] + line[kind, 3] * counts[cell, 2]
        if uniform(draw(key, mice.id[mouse])) < near + far:
            who[uint64(listed)] = mouse
            listed += 1
    return listed


@kernel
def _screen_each(
    mice: Mice,
    some: range,
    rules: Rules,
    census: Census,
    chances: Chances,
    key: uint64,
    who: NDArray[np.uint64],
) -> int:
    listed = 0
    for mouse in some:
        bound = _bound(mice.kind[mouse], mice.cell[mouse], rules, census, chances)
        if uniform(draw(key, mice.id[mouse])) < bound:
            who[uint64(listed)] = mouse
            listed += 1
    return listed


@inlined
def _bound(kind: Index, cell: Index, rules: Rules, census: Census, chances: Chances) -> float:
    intercept, crowding, contact = _terms(kind, cell, rules, chances)
    source, counts = rules.neighbours.source, census.counts
    heads = exposure = 0.0
    for group in range(UNROLLED_GROUPS):
        heads += counts[cell, group]
        exposure += source[kind, group] * counts[cell, group]
    for group in range(UNROLLED_GROUPS, counts.shape[1]):
        heads += counts[cell, group]
        exposure += source[kind, group] * counts[cell, group]
    return intercept + crowding * heads + contact * exposure


@inlined
def _terms(kind: Index, cell: Index, rules: Rules, chances: Chances) -> tuple[float, float, float]:
    """Return the bound for an empty cell, and what each head and each unit of exposure adds."""
    zone, inverse_capacity = surroundings(kind, cell, rules)
    crowding = chances[zone, kind, Process.CROWDING.value] * inverse_capacity
    exchange = chances[zone, kind, Process.EXCHANGE.value] * inverse_capacity * 4
    intercept = (chances[zone, kind, FIXED] + exchange) * MARGIN - crowding
    return intercept, crowding * MARGIN, chances[zone, kind, Process.CONTACT.value] * MARGIN
