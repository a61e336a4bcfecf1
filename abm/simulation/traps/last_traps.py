"""The trap in which each marked mouse was last caught, as a hash table that kernels can read."""

import numpy as np

from abm.engine.machine.compiling import inlined, kernel
from abm.engine.random import GOLDEN, draw
from abm.simulation.traps.field import Integers

ID, TRAP = range(2)  # the columns of the table
UNMARKED = -1


class LastTraps:
    """The rows of `table` are a power of 2 in number, and at least half of them are empty."""

    def __init__(self) -> None:
        self.table, self._marked = np.full((1, 2), UNMARKED, dtype=np.int64), 0

    def remember(self, ids: Integers, traps: Integers) -> None:
        """Take note of captures, in order of time."""
        if (rows := 2 * (self._marked + len(ids))) > len(self.table):
            known = self.table[self.table[:, TRAP] != UNMARKED]
            self.table = np.full((2 << rows.bit_length(), 2), UNMARKED, dtype=np.int64)
            _enter(self.table, known[:, ID].copy(), known[:, TRAP].copy())
        self._marked += _enter(self.table, ids, traps)


@inlined
def _row(table: Integers, identity: int) -> int:
    """Return the row of a mouse, or the empty one that it would take."""
    row = np.int64(draw(GOLDEN, identity)) & (len(table) - 1)
    while table[row, TRAP] != UNMARKED and table[row, ID] != identity:
        row = (row + 1) & (len(table) - 1)
    return int(row)


@inlined
def last_trap(table: Integers, identity: int) -> int:
    return int(table[_row(table, identity), TRAP])


@kernel
def _enter(table: Integers, ids: Integers, traps: Integers) -> int:
    """Return how many of the mice are new."""
    new = 0
    for capture in range(len(ids)):
        row = _row(table, ids[capture])
        new += table[row, TRAP] == UNMARKED
        table[row, ID], table[row, TRAP] = ids[capture], traps[capture]
    return new
