"""Running replicates one after another, from each edge of the timetable to the next.

A replicate's n-th candidate uses the n-th key of its random stream, and `CellState` holds all other
state. So the loop can stop after any candidate, and resume later with the same results.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from abm.engine.machine.compiling import inlined, kernel
from abm.engine.random import RandomKey, Stream, draw, stream_key, uniform
from abm.exact.cell import Array, Cell, CellState, Counts
from abm.exact.events import Workspace, apply_event, next_event
from abm.exact.timetable import Timetable, bounding_levels, forced_rates


class ExactRecords(NamedTuple):
    counts: Counts  # [replicate, record, class]
    ledger: Counts  # [replicate, record, entry]
    virus: Array  # [replicate, record]
    reached: Counts  # by replicate: the records taken, which are fewer if it had too many mice
    ended: Array  # by replicate: the time at which it ended


def new_records(state: CellState, table: Timetable, replicates: int) -> ExactRecords:
    """Allocate zero-filled records for a number of replicates."""
    shape = replicates, len(table.record_times)
    return ExactRecords(
        counts=np.zeros((*shape, len(state.mice)), dtype=np.int64),
        ledger=np.zeros((*shape, len(state.ledger)), dtype=np.int64),
        virus=np.zeros(shape),
        reached=np.zeros(replicates, dtype=np.int64),
        ended=np.zeros(replicates),
    )


@kernel
def run_replicates(
    cell: Cell,
    table: Timetable,
    state: CellState,
    work: Workspace,
    records: ExactRecords,
    first: RandomKey,
    budget: int,
) -> None:
    """Continue a batch of replicates until all have ended, or for about `budget` candidates.

    `first` gives the seed and the number of the batch's first replicate.
    """
    now = state.now[0]
    while now["replicate"] < len(records.reached) and budget > 0:
        replicate = RandomKey(first.seed, first.replicate + now["replicate"], 0)
        if now["edge"] == 0:
            _start_replicate(cell, state)
        if now["time"] == table.edges[now["edge"]]:
            _record_if_due(table, state, records)
            now["edge"] += 1

        if now["edge"] < len(table.edges):
            budget -= _apply_pulses(cell, table, state, stream_key(replicate, Stream.PULSE))
            bounding_levels(table, now["edge"] - 1, work.levels)
            for kind in range(len(state.mice)):
                forced_rates(table, work.levels, kind, work.bounds[kind])
            stream, end = stream_key(replicate, Stream.EVENT), table.edges[now["edge"]]
            while now["time"] < end and now["mice"] <= cell.most_mice and budget > 0:
                next_event(cell, table, state, work, draw(stream, now["draws"]))
                now["draws"] += 1
                budget -= 1

        if now["edge"] == len(table.edges) or now["mice"] > cell.most_mice:
            records.reached[now["replicate"]] = now["record"]
            records.ended[now["replicate"]] = now["time"]
            now["replicate"] += 1
            now["time"], now["edge"] = 0.0, 0


@inlined
def _start_replicate(cell: Cell, state: CellState) -> None:
    """Reset the state to the founders, with no virus and an empty ledger."""
    now = state.now[0]
    now["virus"], now["mice"], now["draws"], now["record"], now["pulse"] = 0.0, 0, 0, 0, 0
    for kind in range(len(state.mice)):
        state.mice[kind] = cell.founders[kind]
        now["mice"] += cell.founders[kind]
    for entry in range(len(state.ledger)):
        state.ledger[entry] = 0


@inlined
def _record_if_due(table: Timetable, state: CellState, records: ExactRecords) -> None:
    """Record the counts, the ledger and the virus, if the present time is the next record's."""
    now = state.now[0]
    replicate, record = now["replicate"], now["record"]
    if table.record_times[record] == now["time"]:
        for kind in range(len(state.mice)):
            records.counts[replicate, record, kind] = state.mice[kind]
        for entry in range(len(state.ledger)):
            records.ledger[replicate, record, entry] = state.ledger[entry]
        records.virus[replicate, record] = now["virus"]
        now["record"] += 1


@inlined
def _apply_pulses(cell: Cell, table: Timetable, state: CellState, stream: uint64) -> int:
    """Apply the one-off culls and vaccinations that are due. Return the number of mice tried."""
    now, tried = state.now[0], 0
    while now["pulse"] < len(table.pulse_times):
        pulse = now["pulse"]
        if table.pulse_times[pulse] > table.edges[now["edge"] - 1]:
            break
        for kind in range(len(state.mice)):
            fraction, of_class = table.pulse_fraction[pulse, kind], draw(draw(stream, pulse), kind)
            for mouse in range(state.mice[kind] if fraction else 0):
                key, tried = draw(of_class, mouse), tried + 1
                if uniform(key) < fraction:
                    apply_event(cell, state, table.pulse_process[pulse], kind, draw(key, 1))
        now["pulse"] += 1
    return tried
