import numpy as np

from abm.simulation.traps.detection import ID, TRAP, UNMARKED, LastTraps


def test_the_table_holds_what_a_dictionary_would_as_it_grows():
    random, memory, expected = np.random.default_rng(0), LastTraps(), {}
    mice = np.append(random.integers(-(2**63), 2**63, 2000), [-1, 0, 1])
    for caught in [*random.integers(60, size=50), len(mice)]:
        ids, traps = random.choice(mice, caught, replace=False), random.integers(9, size=caught)
        memory.remember(ids, traps)
        expected |= dict(zip(ids, traps, strict=True))
        rows = memory.table[memory.table[:, TRAP] != UNMARKED]
        assert sorted(zip(rows[:, ID], rows[:, TRAP], strict=True)) == sorted(expected.items())
        assert 2 * len(rows) <= len(memory.table)
