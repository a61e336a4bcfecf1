"""The counts by class and the ledger of one replicate, record by record."""

import numpy as np
from numpy.typing import NDArray

from abm.engine.machine.compiling import kernel
from abm.engine.mice import LedgerEntry
from abm.engine.runtime.population import MousePopulation

Integers = NDArray[np.int64]

TALLIES = 8  # for each class, so that the processor seldom waits to add to the last one
GAINS = {LedgerEntry.BIRTHS: 1, LedgerEntry.ARRIVALS: 1, LedgerEntry.DEATHS: -1}
GAIN_BY_ENTRY = np.array([GAINS.get(entry, 0) for entry in LedgerEntry], dtype=np.int64)


class Counts:
    """`by_class` and `ledger` have a row for each record, of which `taken` are filled."""

    def __init__(self, records: int, classes: int) -> None:
        self.by_class = np.zeros((records, classes), dtype=np.int64)
        self.ledger = np.zeros((records, len(LedgerEntry)), dtype=np.int64)
        self.taken = 0
        self._tallies = np.zeros((classes, TALLIES), dtype=np.int64)

    def restore(self, by_class: Integers, ledger: Integers) -> None:
        self.taken = len(by_class)
        self.by_class[: self.taken], self.ledger[: self.taken] = by_class, ledger

    def take(self, population: MousePopulation) -> None:
        shards, row = population.shards, self.taken
        mice = shards.start, shards.size, shards.ledger, population.mice.kind
        rows = self.by_class[row], self.ledger[row], self.by_class[0]
        if _add_up(*mice, GAIN_BY_ENTRY, self._tallies, *rows):
            raise AssertionError("The ledger does not account for the head count.")
        self.taken += 1


@kernel
def _add_up(
    start: Integers,
    size: Integers,
    ledgers: Integers,
    kind: NDArray[np.uint8],
    gain: Integers,
    tallies: Integers,
    by_class: Integers,
    ledger: Integers,
    founders: Integers,
) -> int:
    """Fill in `by_class` and `ledger`. Return the mice that are not accounted for."""
    excess = 0
    for shard in range(len(size)):
        for mouse in range(np.uint64(start[shard]), np.uint64(start[shard] + size[shard])):
            tallies[kind[mouse], mouse & np.uint64(TALLIES - 1)] += 1
        for entry in range(len(ledger)):
            ledger[entry] += ledgers[shard, entry]
            excess -= gain[entry] * ledgers[shard, entry]
    for each in range(len(by_class)):
        for tally in range(TALLIES):
            by_class[each], tallies[each, tally] = by_class[each] + tallies[each, tally], 0
        excess += by_class[each] - founders[each]
    return excess
