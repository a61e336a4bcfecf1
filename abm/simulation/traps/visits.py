"""A night's visits to traps, and the captures that they make.

A mouse stays in the first open trap that it visits, and a single-catch trap then shuts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.engine.driver import Engine
from abm.engine.machine.compiling import inlined, kernel
from abm.engine.machine.pinning import pin
from abm.engine.mice import Mice, Shards
from abm.engine.random import RandomKey, Stream, draw, stream_key
from abm.simulation.traps.field import Floats, Integers

SLOT, TRAP, VISITOR = range(3)  # the rows of visits; a visitor is the number of its first visit

# The mice, their shards and the step's key. They are passed as plain tuples, which Numba takes in
# four times faster than named ones, and are not pinned, since the engine replaces their arrays.
Night = tuple[tuple[Any, ...], tuple[Any, ...], tuple[int, ...]]


class VisitLog(NamedTuple):
    """The arrays into which a kernel writes the visits of a night."""

    times: Floats  # [visit]: as a share of the night
    visits: Integers  # [(SLOT, TRAP, VISITOR), visit]


class Visits:
    """Room for the visits of a night, which grows as it must."""

    def __init__(self, traps: int, single_catch: bool) -> None:
        self._traps, self._single_catch = traps, single_catch
        self._make_room(256)

    def catch(
        self, engine: Engine, draw_visits: Callable[..., int], *arguments: Any
    ) -> tuple[Integers, Integers]:
        """Return the slots of the mice that are caught, and their traps, in order of trap and id.

        The kernel `draw_visits` takes a `Night`, a `VisitLog` and the `arguments`.
        It calls `add_visit`, for one mouse after another, and returns the count.
        """
        mice = engine.population.mice
        night = tuple(mice), tuple(engine.population.shards), tuple(engine.step_key)
        while (count := draw_visits(night, self._log, *arguments)) > len(self._times):
            self._make_room(2 * count)
        order = self._times[:count].argsort()
        held, shut = np.zeros(count, dtype=np.bool_), np.zeros(self._traps, dtype=np.bool_)
        captures = order[: _shut_traps(order, self._visits, held, shut, self._single_catch)]
        slots, traps = self._visits[SLOT].take(captures), self._visits[TRAP].take(captures)
        order = traps.argsort() if self._single_catch else np.lexsort((mice.id[slots], traps))
        return slots[order], traps[order]

    def _make_room(self, visits: int) -> None:
        self._times, self._visits = np.zeros(visits), np.zeros((3, visits), dtype=np.int64)
        self._log = pin(VisitLog(self._times, self._visits))


@inlined
def unpack_night(night: Night) -> tuple[Mice, Shards, RandomKey]:
    """Return the parts of a `Night` as named tuples."""
    return Mice(*night[0]), Shards(*night[1]), RandomKey(*night[2])


@inlined
def night_key(key: RandomKey, purpose: int) -> np.uint64:
    """Return the key from which `Engine.uniforms` draws for a purpose."""
    return draw(stream_key(key, Stream.OBSERVER), purpose)


@inlined
def add_visit(log: VisitLog, count: int, time: float, slot: Any, trap: int) -> int:
    """Note a visit if there is room, and return the new count."""
    times, visits = log.times, log.visits
    if count < len(times):
        again = count > 0 and visits[SLOT, count - 1] == np.int64(slot)
        times[count], visits[SLOT, count], visits[TRAP, count] = time, slot, trap
        visits[VISITOR, count] = visits[VISITOR, count - 1] if again else count
    return count + 1


@kernel
def _shut_traps(
    order: Integers,
    visits: Integers,
    held: NDArray[np.bool_],
    shut: NDArray[np.bool_],
    single_catch: bool,
) -> int:
    """Move the visits that end in a capture to the front of `order`, and count them."""
    count = 0
    for visit in order:
        visitor, trap = visits[VISITOR, visit], visits[TRAP, visit]
        order[count] = visit
        if not (held[visitor] or shut[trap]):
            held[visitor], shut[trap], count = True, single_catch, count + 1
    return count
