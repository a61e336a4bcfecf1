"""The log of infections: each case and its source, as both were at the start of the step.

The source of an infected birth is the mother. For a contact, a census group in the case's cell is
drawn in proportion to its force of infection, and then one of its mice, taken in order of id. Any
other case is logged as its own source.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abm.engine.events.census import Census, group_count
from abm.engine.events.outcomes import draw_class, draw_litter, draw_pup
from abm.engine.machine.compiling import inlined, routine
from abm.engine.machine.intrinsics import prefetch
from abm.engine.machine.simd import LANES, append_lanes, load, look_up
from abm.engine.mice import (
    SPARE_SLOTS,
    Mice,
    Shards,
    copy_mouse,
    empty_mice,
    live_lanes,
    prefetch_mouse,
    slot_span,
)
from abm.engine.random import RandomKey, Stream, draw, stream_key, uniform
from abm.engine.structures import EventList, World, new_event_list
from abm.scenario.biology import INFECTING, Process

INFECTING_BITS = sum(1 << process for process in INFECTING)
GROUP_DRAW, SOURCE_DRAW = 0, 1  # purposes within the observers' random stream
LOOKAHEAD = 8  # how far ahead cells and mice are prefetched


class Infections(NamedTuple):
    step: NDArray[np.int64]
    process: NDArray[np.uint8]
    cases: Mice  # in their new class; a pup has its mother's home and position
    sources: Mice


class InfectionLog(NamedTuple):
    """The logged infections, and the working memory for finding their sources."""

    enabled: bool
    size: NDArray[np.int64]  # one number: the rows filled so far
    rows: Infections
    events: EventList  # of all shards; a shard's events start at the index of its first slot
    drawn: NDArray[np.int64]  # [shard, (number of events, number of mice capped)]
    has_case: NDArray[np.uint32]  # one bit for each cell, small enough to stay in the cache
    first_infectious: NDArray[np.uint32]  # by cell with a case: its start in `infectious_slots`
    infectious_slots: NDArray[np.int64]  # the possible sources, by cell and then by census group
    gathered: NDArray[np.uint32]  # at the start of each cell and group: the slots gathered so far
    listed: NDArray[np.uint32]  # a temporary list within one shard
    source_slot: NDArray[np.int64]  # by row


def new_infections(size: int) -> Infections:
    """Allocate zero-filled rows for `size` infections."""
    steps, processes = np.zeros(size, dtype=np.int64), np.zeros(size, dtype=np.uint8)
    return Infections(steps, processes, empty_mice(size), empty_mice(size))


def new_log(rows: Infections, size: NDArray[np.int64], shards: Shards, cells: int) -> InfectionLog:
    """Return a log that fills `rows`. With no rows it is disabled, and takes almost no memory."""
    enabled = len(rows.step) > 0
    slots, largest_shard = int(shards.start[-1]), int(np.diff(shards.start).max())
    if not enabled:
        slots = largest_shard = cells = 0
    return InfectionLog(
        enabled=enabled,
        size=size,
        rows=rows,
        events=new_event_list(slots),
        drawn=np.zeros((len(shards.size), 2), dtype=np.int64),
        has_case=np.zeros(cells // 32 + 1, dtype=np.uint32),
        first_infectious=np.zeros(cells, dtype=np.uint32),
        infectious_slots=np.zeros(slots, dtype=np.int64),
        gathered=np.zeros(slots, dtype=np.uint32),
        listed=np.zeros(largest_shard + SPARE_SLOTS, dtype=np.uint32),
        source_slot=np.zeros(len(rows.step), dtype=np.int64),
    )


@routine
def log_infections(
    mice: Mice, shards: Shards, world: World, census: Census, step_key: RandomKey, log: InfectionLog
) -> bool:
    """Log the infections among the drawn events. If they do not fit, log none and return False."""
    first, rows = log.size[0], log.rows
    stop = _add_cases(mice, shards, world, step_key, log)
    if stop > len(rows.step):
        return False
    log.size[0], infectious = stop, 0
    for row in range(first, stop):
        _prefetch_cell(census, log, rows.cases.cell[min(row + LOOKAHEAD, stop - 1)])
        cell = rows.cases.cell[row]
        if rows.process[row] == Process.CONTACT.value and not _has_case(log, cell):
            log.has_case[cell >> 5] |= 1 << (cell & 31)
            log.first_infectious[cell] = infectious
            infectious += _infectious_before(world, census, cell, len(census.row))
    if infectious:
        _gather_infectious(mice, shards, world, census, log)
        _choose_sources(mice, world, census, step_key, log, first)
    for row in range(first, stop):
        log.has_case[rows.cases.cell[row] >> 5] = 0
    for index in range(infectious):
        log.gathered[index] = 0
    return True


@inlined
def _add_cases(
    mice: Mice, shards: Shards, world: World, step_key: RandomKey, log: InfectionLog
) -> int:
    """Write a row for each drawn infection, with the case or its mother as a provisional source.

    Return the number of rows that the log needs. Rows that do not fit are counted but not written.
    """
    outcomes, stream = world.rules.outcomes, stream_key(step_key, Stream.OUTCOME)
    rows, row = log.rows, log.size[0]
    routes = INFECTING_BITS | outcomes.infected_births << Process.BIRTH.value
    for shard in range(len(shards.size)):
        start, count = shards.start[shard], uint64(0)
        for event in range(uint64(start), uint64(start + log.drawn[shard, 0])):
            log.listed[count] = event - uint64(start)
            count += uint64(routes >> (log.events.process[event] & 31) & 1)
        for entry in range(count):
            prefetch_mouse(mice, start + log.events.slot[start + log.listed[entry]])
        for entry in range(count):
            process = log.events.process[start + log.listed[entry]]
            mouse = uint64(start + log.events.slot[start + log.listed[entry]])
            born = process == Process.BIRTH.value
            kind, key = mice.kind[mouse], draw(stream, mice.id[mouse])
            for number in range(draw_litter(outcomes, kind, key) if born else 1):
                if born:
                    case, new_kind = draw_pup(outcomes, kind, key, number)
                else:
                    case, new_kind = mice.id[mouse], draw_class(outcomes, process, kind, key)
                if outcomes.infected[new_kind] and row < len(rows.step):
                    rows.step[row], rows.process[row] = step_key.step, process
                    copy_mouse(mice, mouse, rows.cases, uint64(row))
                    copy_mouse(mice, mouse, rows.sources, uint64(row))
                    rows.cases.id[row], rows.cases.kind[row] = case, new_kind
                row += outcomes.infected[new_kind]
    return int(row)


@inlined
def _infectious_before(world: World, census: Census, cell: int, group: int) -> int:
    """Return the number of a cell's infectious mice that are in census groups before `group`."""
    count = 0
    for earlier in range(group):
        count += group_count(census, cell, earlier) * world.rules.screening.infects[earlier]
    return count


@inlined
def _gather_infectious(
    mice: Mice, shards: Shards, world: World, census: Census, log: InfectionLog
) -> None:
    """Collect in `log.infectious_slots` the infectious mice of every cell that has a case."""
    for shard in range(len(shards.size)):
        first, stop = slot_span(shards, shard)
        listed = kept = 0
        for slot in range(first, stop, LANES):
            prefetch(mice.cell, slot)
            prefetch(mice.kind, slot + shards.start[1])
            infects = look_up(world.rules.screening.is_source, load(mice.kind, slot)) != 0
            infects &= live_lanes(slot, stop)
            listed = append_lanes(log.listed, listed, infects, slot - first)
        for entry in range(uint64(listed)):
            mouse = uint64(first + log.listed[entry])
            if _has_case(log, mice.cell[mouse]):
                _prefetch_cell(census, log, mice.cell[mouse])
                prefetch(mice.id, mouse)
                log.listed[kept], kept = log.listed[entry], kept + 1
        for entry in range(kept):
            mouse = uint64(first + log.listed[entry])
            cell, group = mice.cell[mouse], census.group[mice.kind[mouse]]
            start = log.first_infectious[cell] + _infectious_before(world, census, cell, group)
            log.infectious_slots[start + log.gathered[start]] = mouse
            log.gathered[start] += 1


@inlined
def _has_case(log: InfectionLog, cell: int) -> bool:
    """Return whether a cell is marked as having an infection by contact in this step."""
    return bool(log.has_case[uint64(cell >> 5)] >> (cell & 31) & 1)


@inlined
def _prefetch_cell(census: Census, log: InfectionLog, cell: int) -> None:
    """Prefetch a cell's census counts and its entry in `log.first_infectious`."""
    prefetch(log.first_infectious, cell)
    for row in range(len(census.words)):
        prefetch(census.words[row], cell)


@inlined
def _choose_sources(
    mice: Mice, world: World, census: Census, step_key: RandomKey, log: InfectionLog, first: int
) -> None:
    """Draw and record the source of each infection by contact, from row `first` on."""
    rows, weights = log.rows, world.rules.neighbours.contact
    stream = stream_key(step_key, Stream.OBSERVER)
    for row in range(first, log.size[0]):
        _prefetch_cell(census, log, rows.cases.cell[min(row + LOOKAHEAD, log.size[0] - 1)])
        if rows.process[row] != Process.CONTACT.value:
            continue
        case, kind, cell = rows.cases.id[row], rows.sources.kind[row], rows.cases.cell[row]
        total = so_far = 0.0
        for group in range(len(census.row)):
            total += weights[group, kind] * group_count(census, cell, group)
        level, chosen = uniform(draw(draw(stream, GROUP_DRAW), case)) * total, 0
        for group in range(len(census.row) - 1):
            so_far += weights[group, kind] * group_count(census, cell, group)
            chosen += so_far <= level

        start = log.first_infectious[cell] + _infectious_before(world, census, cell, chosen)
        candidates = log.infectious_slots[start : start + group_count(census, cell, chosen)]
        if log.gathered[start]:  # only the first case that draws this group sorts it
            _sort_by_id(candidates, mice.id)
            log.gathered[start] = 0
        rank = int(uniform(draw(draw(stream, SOURCE_DRAW), case)) * len(candidates))
        log.source_slot[row] = candidates[rank]
    for row in range(first, log.size[0]):
        prefetch_mouse(mice, log.source_slot[min(row + LOOKAHEAD, log.size[0] - 1)])
        if rows.process[row] == Process.CONTACT.value:
            copy_mouse(mice, uint64(log.source_slot[row]), rows.sources, uint64(row))


@inlined
def _sort_by_id(slots: NDArray[np.int64], ids: NDArray[np.int64]) -> None:
    """Sort slots in place by their mice's ids, with Shellsort because NumPy would allocate."""
    gap = len(slots)
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for index in range(gap, len(slots)):
            slot, place = slots[index], index
            while place >= gap and ids[slots[place - gap]] > ids[slot]:
                slots[place] = slots[place - gap]
                place -= gap
            slots[place] = slot
