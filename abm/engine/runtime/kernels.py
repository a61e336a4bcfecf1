"""The compiled loop over steps, and the other kernels that act on a whole population.

A step takes the census. Then each shard has its events and its walk together, while it is in the
CPU cache. Last come the virus, and any record that is due.
"""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.engine.events.census import add_tallies, count_thread_share
from abm.engine.events.infection_log import log_infections
from abm.engine.events.outcomes import add_immigrants, apply_events, count_immigrants, group_events
from abm.engine.events.reservoir import shed_and_decay
from abm.engine.events.screening import cache_bounds
from abm.engine.events.selection import draw_events, load_constant_chances, load_forced_chances
from abm.engine.machine.compiling import inlined, kernel, routine
from abm.engine.machine.intrinsics import call_by_address, prefetch
from abm.engine.mice import (
    ALL_CELLS,
    CACHE_LINE,
    SPARE_SLOTS,
    LedgerEntry,
    Shards,
    Span,
    min_and_max,
    slot_span,
)
from abm.engine.movement.walk import walk, walk_among_barriers
from abm.engine.random import RandomKey, Stream, draw, last_not_above, stream_key, uniform
from abm.engine.runtime.recording import count_culled, take_record
from abm.engine.runtime.state import OptionalKernel, SharedState
from abm.engine.runtime.threads import claim_shard, thread_barrier
from abm.engine.structures import Chances, Schedule, Scratch, World

PREFETCH_CELLS_PER_MOUSE = 16  # beyond this, most of the prefetched cells would not be read


class Halt(IntEnum):
    """Why `run_steps` returned."""

    DONE = 0
    CENSUS_FULL = 1  # a packed count grew too large; no mouse has taken the step
    LOG_FULL = 2  # the infection log needs more rows; no mouse has taken the step
    SHARD_FULL = 3  # the shards that had room have taken the step, and the others have not
    TOO_MANY_MICE = 4  # the step took the population over its limit
    MISCOUNTED = 5  # a record found that the ledger does not account for the mice


@kernel
def run_steps(
    state: SharedState,
    world: World,
    schedule: Schedule,
    seed: int,
    replicate: int,
    first_step: int,
    steps: int,
    resume: bool,
    thread: int,
    scratch: Scratch,
) -> tuple[int, int]:
    """Take the mice through some steps. Return the number completed, and a `Halt`.

    Every thread of the team calls this. With `resume`, the first step is one that halted with
    `SHARD_FULL`.
    """
    team, shards, log, chances = state.team, state.shards, state.log, scratch.exact_chances
    record_steps = state.records.steps
    record = last_not_above(record_steps, -1, len(record_steps), max(first_step, 0)) + 1  # the next
    load_constant_chances(schedule, scratch)
    for done in range(steps):
        step_key, new_step = RandomKey(seed, replicate, first_step + done), done > 0 or not resume
        load_forced_chances(schedule, step_key.step, scratch)
        if new_step and not take_census(state, thread, scratch):
            return done, Halt.CENSUS_FULL.value
        cache_bounds(world.rules, state.census, scratch)

        drawn = new_step and log.enabled
        if drawn:  # all events are drawn before any is applied, so the sources are still there
            shard = claim_shard(team, thread, len(shards.size))
            while shard >= 0:
                _draw_events_into_log(state, shard, world, step_key, scratch)
                shard = claim_shard(team, thread, len(shards.size))
            fits = thread_barrier(team, True) and (
                thread > 0
                or _call_optional(OptionalKernel.LOG.value, state, 0, world, step_key, scratch)
            )
            if not thread_barrier(team, fits):
                return done, Halt.LOG_FULL.value

        complete, shard = True, claim_shard(team, thread, len(shards.size))
        while shard >= 0:
            if shards.next_step[shard] == step_key.step:
                complete &= _step_shard(state, shard, world, chances, step_key, scratch, drawn)
            shard = claim_shard(team, thread, len(shards.size))
        if not thread_barrier(team, complete):
            return done, Halt.SHARD_FULL.value
        if _count_living(shards) > state.most_mice:
            return done, Halt.TOO_MANY_MICE.value

        cells = len(world.rules.virus)
        if cells:
            band = Span(cells * thread // team.threads, cells * (thread + 1) // team.threads)
            shed_and_decay(world.rules, state.census, chances, band, world.rules.virus)
            thread_barrier(team, True)
        if record < len(record_steps) and record_steps[record] == step_key.step + 1:
            which = OptionalKernel.RECORD.value
            ok = thread > 0 or _call_optional(which, state, record, world, step_key, scratch)
            if not thread_barrier(team, ok):
                return done, Halt.MISCOUNTED.value
            record += 1
    return steps, Halt.DONE.value


@inlined
def _count_living(shards: Shards) -> int:
    """Return the number of mice in all the shards."""
    total = 0
    for shard in range(len(shards.size)):
        total += shards.size[shard]
    return total


@inlined
def take_census(state: SharedState, thread: int, scratch: Scratch) -> bool:
    """Count the mice in each cell, with the other threads. Return False if a count did not fit."""
    census, team = state.census, state.team
    ok = count_thread_share(state.mice, state.shards, census, thread, team.threads, scratch.entries)
    fits = thread_barrier(team, ok)
    if len(census.tallies) == 0:
        return fits
    if thread == 0:
        add_tallies(census)
    return thread_barrier(team, fits)


@inlined
def _draw_events_into_log(
    state: SharedState, shard: int, world: World, step_key: RandomKey, scratch: Scratch
) -> None:
    """Draw one shard's events into the infection log's list, without applying them."""
    span, log = slot_span(state.shards, shard), state.log
    _prefetch_maps(state, shard, world)
    log.drawn[shard, 0], log.drawn[shard, 1] = draw_events(
        state.mice, span, world, state.census, step_key, scratch, log.events, span.first
    )


@routine
def _step_shard(
    state: SharedState,
    shard: int,
    world: World,
    chances: Chances,
    key: RandomKey,
    scratch: Scratch,
    drawn: bool,
) -> bool:
    """Apply one step's events and walk to a shard. If it lacks room, return False instead.

    If `drawn`, its events are already in the infection log's list. Immigrants join the last shard.
    """
    mice, shards, log = state.mice, state.shards, state.log
    span = slot_span(shards, shard)
    events, first = (log.events, span.first) if drawn else (scratch.events, 0)
    _prefetch_maps(state, shard, world)
    if drawn:
        count, capped = log.drawn[shard, 0], log.drawn[shard, 1]
    else:
        count, capped = draw_events(mice, span, world, state.census, key, scratch, events, first)
    counts = group_events(mice, span, world, key, events, Span(first, first + count), scratch)
    is_last = shard == len(shards.size) - 1
    arrivals = count_immigrants(world.rules.land, chances, key) if is_last else 0
    gain = counts.young - counts.deaths + arrivals
    if span.stop + gain > shards.start[shard + 1] - SPARE_SLOTS:
        shards.room_needed[shard] = gain
        return False

    if len(state.records.named_zones.culled):
        count_culled(mice, span, events, Span(first, first + count), state.records.named_zones)
    apply_events(mice, shards, shard, world, key, events, counts, scratch)
    if arrivals:
        add_immigrants(mice, shards, shard, world, chances, key)
    span = slot_span(shards, shard)
    if state.optional_kernels[OptionalKernel.WALK.value]:
        _call_optional(OptionalKernel.WALK.value, state, shard, world, key, scratch)
    elif world.movement.wanders or world.movement.drifts:
        walk(mice, span, shards.start[shard + 1] - span.first, world, key, scratch)
    if len(state.census.tallies) == 0:
        shards.cell_range[shard, 0], shards.cell_range[shard, 1] = min_and_max(mice.cell, span)
    shards.ledger[shard, LedgerEntry.CAPPED.value] += capped
    shards.next_step[shard] += 1
    return True


@routine
def _prefetch_maps(state: SharedState, shard: int, world: World) -> None:
    """Prefetch the census and the maps for the cells that a shard adds to the previous shard's.

    Loading them in order is faster than the random order in which the mice will read them.
    """
    words, levels = state.census.words, world.rules.screening.level
    first, stop = _cells_to_prefetch(state, shard)
    for row in range(len(words) * (len(state.census.tallies) == 0)):
        _prefetch_range(words[row], first, stop)
    for species in range(len(levels) * world.rules.land.capacity_stride):
        _prefetch_range(levels[species], first, stop)
    if len(world.barriers.clearance):
        _prefetch_range(world.barriers.clearance, first, stop)


@inlined
def _cells_to_prefetch(state: SharedState, shard: int) -> tuple[int, int]:
    """Return the start and the stop of the cells that a shard adds to the previous shard's."""
    shards = state.shards
    first = shards.cell_range[shard - 1, 1] if shard else 0
    limit = min(first + PREFETCH_CELLS_PER_MOUSE * shards.size[shard], state.census.words.shape[1])
    return first, min(shards.cell_range[shard, 1], limit)


@inlined
def _prefetch_range(array: NDArray[Any], first: int, stop: int) -> None:
    """Prefetch `array.flat[first:stop]` into the CPU cache."""
    for index in range(first, stop, CACHE_LINE // array.itemsize):
        prefetch(array, index)


@inlined
def _call_optional(
    which: int, state: SharedState, shard: int, world: World, key: RandomKey, scratch: Scratch
) -> bool:
    """Call an `OptionalKernel` by its address, and return whether it succeeded.

    Nothing checks the types in such a call, so all optional kernels take the same arguments.
    """
    return bool(call_by_address(state.optional_kernels[which], (state, shard, world, key, scratch)))


@kernel
def barrier_walk_kernel(
    state: SharedState, shard: int, world: World, key: RandomKey, scratch: Scratch
) -> np.int64:
    """Move one shard's mice on land with barriers, and return 1 for success."""
    span = slot_span(state.shards, shard)
    ahead = state.shards.start[shard + 1] - span.first
    walk_among_barriers(state.mice, span, ahead, world, None, key, scratch)
    return np.int64(True)


@kernel
def preference_walk_kernel(
    state: SharedState, shard: int, world: World, key: RandomKey, scratch: Scratch
) -> np.int64:
    """Move one shard's mice on land with a preference and any barriers. Return 1 for success."""
    first, stop = _cells_to_prefetch(state, shard)
    for species in range(len(world.preference.weight)):
        _prefetch_range(world.preference.weight[species], first, stop)
    span = slot_span(state.shards, shard)
    ahead = state.shards.start[shard + 1] - span.first
    walk_among_barriers(state.mice, span, ahead, world, world.preference, key, scratch)
    return np.int64(True)


@kernel
def infection_log_kernel(
    state: SharedState, shard: int, world: World, key: RandomKey, scratch: Scratch
) -> np.int64:
    """Log the drawn infections of all shards. Return 1 if they fitted in the log, and 0 if not."""
    return np.int64(log_infections(state.mice, state.shards, world, state.census, key, state.log))


@kernel
def record_kernel(
    state: SharedState, row: int, world: World, key: RandomKey, scratch: Scratch
) -> np.int64:
    """Take the record with this index. Return 1 if the ledger accounts for the mice, or else 0."""
    return np.int64(take_record(state.mice, state.shards, world.rules.virus, state.records, row))


@kernel
def apply_pulse(
    state: SharedState,
    world: World,
    step_key: RandomKey,
    scratch: Scratch,
    number: int,
    process: int,
    fraction: NDArray[np.float64],
) -> None:
    """Apply a one-off cull or vaccination, to each mouse with the chance `fraction[zone, class]`.

    `number` is the pulse's index in the scenario, which gives it its own random numbers.
    """
    mice, shards = state.mice, state.shards
    land, key = world.rules.land, draw(stream_key(step_key, Stream.PULSE), number)
    for shard in range(len(shards.size)):
        span, events, taken = slot_span(shards, shard), scratch.events, 0
        for mouse in range(span.first, span.stop):
            zone = land.zone[mice.cell[mouse] * land.zone_stride]
            events.slot[taken], events.process[taken] = mouse - span.first, process
            taken += uniform(draw(key, mice.id[mouse])) < fraction[zone, mice.kind[mouse]]
        counts = group_events(mice, span, world, step_key, events, Span(0, taken), scratch)
        if len(state.records.named_zones.culled):
            count_culled(mice, span, events, Span(0, taken), state.records.named_zones)
        apply_events(mice, shards, shard, world, step_key, events, counts, scratch)
        shards.cell_range[shard, 0], shards.cell_range[shard, 1] = ALL_CELLS  # some may have moved


@kernel
def census_and_shed(
    state: SharedState,
    world: World,
    schedule: Schedule,
    step: int,
    scratch: Scratch,
    virus: NDArray[np.float64],
) -> bool:
    """Take the census and advance `virus` by a step. If a count does not fit, only return False."""
    if not take_census(state, 0, scratch):
        return False
    load_constant_chances(schedule, scratch)
    load_forced_chances(schedule, step, scratch)
    shed_and_decay(world.rules, state.census, scratch.exact_chances, Span(0, len(virus)), virus)
    return True
