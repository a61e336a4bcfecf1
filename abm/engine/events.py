"""What befalls each mouse in a step: at most one event, with probability rate × step.

The chances of the processes are laid end to end, and one uniform number falls in one, or past all.
"""

import numpy as np
from numpy.typing import NDArray

from abm.compiling import inlined
from abm.engine.census import Census
from abm.engine.grid import neighbour
from abm.engine.mice import Mice, Shards
from abm.engine.random import Moment, Stream, draw, stream_key, uniform
from abm.engine.rules import Chances, surroundings
from abm.engine.screening import screen
from abm.engine.world import Scratch, World
from abm.scenario.biology import Process

NOTHING = int(Process.IMMIGRATION)  # the processes before it are those that befall a mouse
HOSTILE = 0.5


@inlined
def chances_of(
    kind: int, cell: int, world: World, census: Census, chances: Chances, out: Chances
) -> None:
    """Write the chance of each process for one mouse. Only the *other* mice in its cell count."""
    rules = world.rules
    zone, inverse_capacity = surroundings(kind, cell, rules)
    for process in range(NOTHING):
        out[process] = chances[zone, kind, process]
    rivals = _count(rules.neighbours.rival, kind, cell, census) - 1
    out[Process.CROWDING.value] *= rivals * inverse_capacity
    out[Process.CONTACT.value] *= _count(rules.neighbours.source, kind, cell, census)
    if rules.harmonic and out[Process.BIRTH.value] > 0:
        males = _count(rules.neighbours.male, kind, cell, census)
        out[Process.BIRTH.value] *= 2 * males / _count(rules.neighbours.adult, kind, cell, census)
    if out[Process.EXCHANGE.value] > 0:
        exits = 0
        for direction in range(4):
            exits += neighbour(world.grid, cell, direction) >= 0
        out[Process.EXCHANGE.value] *= exits * inverse_capacity


@inlined
def decide(
    mice: Mice,
    shards: Shards,
    shard: int,
    world: World,
    census: Census,
    chances: Chances,
    moment: Moment,
    scratch: Scratch,
) -> tuple[int, int]:
    """List a shard's events in `scratch`. Return their number, and that of the mice capped."""
    key = stream_key(moment, Stream.EVENT)
    candidates = screen(mice, shards, shard, world.rules, census, chances, key, scratch)
    events = capped = 0
    for candidate in range(candidates):
        mouse = scratch.who[candidate]
        chances_of(mice.kind[mouse], mice.cell[mouse], world, census, chances, scratch.chance)
        capped += _cap(scratch.chance)
        process = _pick(scratch.chance, uniform(draw(key, mice.id[mouse])))
        if process != NOTHING:
            scratch.who[events], scratch.process[events] = mouse, process
            events += 1
    return events, capped


@inlined
def _count(weights: NDArray[np.float64], kind: int, cell: int, census: Census) -> float:
    total = 0.0
    for group in range(census.counts.shape[1]):
        total += weights[kind, group] * census.counts[cell, group]
    return total


@inlined
def _cap(chance: Chances) -> bool:
    """Make room for rates too high for the step, so that a hostile cell need not shorten it.

    Crowding at rate × step = x leaves a share of about 1/x alive, not none: above 1/2, x becomes
    1 − 1/4x, which joins on smoothly. Chances that still sum past 1 are scaled down together.
    """
    hostile = chance[Process.CROWDING.value] > HOSTILE
    if hostile:
        chance[Process.CROWDING.value] = 1 - HOSTILE**2 / chance[Process.CROWDING.value]
    total = 0.0
    for process in range(NOTHING):
        total += chance[process]
    if total > 1:
        for process in range(NOTHING):
            chance[process] /= total
    return bool(hostile or total > 1)


@inlined
def _pick(chance: Chances, level: float) -> int:
    passed, total = 0, 0.0
    for process in range(NOTHING):
        total += chance[process]
        passed += total <= level
    return passed
