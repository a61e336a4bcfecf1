"""Screening: finding the few mice that may have an event in this step.

Each mouse's random number is compared with an upper bound on its chance of any event, which is much
cheaper to compute than the rate laws. Only the *candidates*, whose number is below their bound, go
on to `selection`. That uses the same random number, so the screening never changes a result.
"""

import numpy as np
from numpy import float32, float64, int32, uint32, uint64
from numpy.typing import NDArray

from abm.engine.events.census import Census
from abm.engine.events.rate_laws import BASELINE, PER_CROWDING, PER_EXIT, PER_FORCE, PER_VIRUS
from abm.engine.events.tables import HOSTILE
from abm.engine.machine.compiling import inlined, routine
from abm.engine.machine.simd import (
    LANES,
    Lanes,
    append_lanes,
    convert,
    floor_log2,
    full,
    load,
    look_up,
    store,
    take,
    where,
)
from abm.engine.mice import BLOCK, Mice, Span, live_lanes, prefetch_for_screening
from abm.engine.random import draw, mouse_seed
from abm.engine.structures import Rules, Scratch

Kinds = NDArray[np.uint8]
Cells = NDArray[np.uint32]
WORD_VALUES = 2.0**32
DROPPED_BITS = 8  # of a random word, so that a float32 holds the rest exactly
ROUNDING = 1e-4  # the relative safety margin of a bound, far above the rounding error of float32


@routine
def cache_bounds(rules: Rules, census: Census, scratch: Scratch) -> None:
    """Compute this step's bound for every pair of a cell and a class, if those are cached."""
    kind, cell, bound = scratch.cached.kind, scratch.cached.cell, scratch.cached.bound
    for first in range(0, len(bound), BLOCK):
        size = min(len(bound) - first, BLOCK)
        _compute_bounds(kind[first:], cell[first:], size, rules, census, scratch, bound[first:])


@routine
def screen(
    mice: Mice, span: Span, rules: Rules, census: Census, key: uint64, scratch: Scratch
) -> int:
    """List the mice that may have an event in `scratch.listed`, and return their number."""
    listed, bounds = 0, scratch.bounds
    for first in range(span.first, span.stop, BLOCK):
        size, kinds, cells = min(span.stop - first, BLOCK), mice.kind[first:], mice.cell[first:]
        if len(scratch.cached.bound):
            for lane in range(0, size, LANES):
                pair = load(cells, lane) * len(rules.species) + load(kinds, lane)
                store(bounds, lane, look_up(scratch.cached.bound, pair))
        else:
            _compute_bounds(kinds, cells, size, rules, census, scratch, bounds)
        listed = _list_candidates(mice, first, size, span, key, scratch, listed)
    store(scratch.listed, listed, full(int32(0)))  # pad the last vector with a valid slot
    return listed


@routine
def _list_candidates(
    mice: Mice, first: int, size: int, shard: Span, key: uint64, scratch: Scratch, listed: int
) -> int:
    """List a block's mice whose random word is within their bound. Return the list's new length."""
    for slot in range(first, first + size, LANES):
        prefetch_for_screening(mice, slot + 4 * BLOCK)
        store(scratch.words, slot - shard.first, mouse_seed(load(mice.id, slot), key))
    for slot in range(first, first + size, LANES):
        index = slot - shard.first
        word = convert(load(scratch.words, index), uint32)
        level = convert(convert(word >> DROPPED_BITS, int32), float32)
        quiet = level > load(scratch.bounds, slot - first)
        listed = append_lanes(scratch.listed, listed, ~quiet & live_lanes(slot, shard.stop), index)
    return listed


@inlined
def event_uniform(word: Lanes, identity: Lanes, key: uint64) -> Lanes:
    """Return the uniform number that selects a mouse's event: its screened word plus 21 bits."""
    low_bits = convert(convert(draw(key, identity) >> uint64(43), int32), float64) * 2.0**-21
    return (convert(convert(word, uint32), float64) + low_bits) * (1 / WORD_VALUES)


@routine
def _compute_bounds(
    kinds: Kinds,
    cells: Cells,
    size: int,
    rules: Rules,
    census: Census,
    scratch: Scratch,
    bounds: NDArray[float32],
) -> None:
    """Write into `bounds` an upper bound on the chance of an event, for each class and cell given.

    A bound is scaled to the 24 bits that are screened. It is raised to a chance of 1 wherever the
    chances may need capping, so that every such mouse becomes a candidate.
    """
    land, terms, sums = rules.land, scratch.chances, scratch.sums
    _sum_census_groups(kinds, cells, size, rules, census, scratch)
    if land.zone_stride:
        for lane in range(0, size, LANES):
            store(sums.zone, lane, take(land.zone, cells, lane))
    if land.capacity_stride:
        for lane in range(0, size, LANES):
            place = look_up(land.first_cell, load(kinds, lane)) + load(cells, lane)
            store(scratch.entries, lane, place)
        for lane in range(0, size, LANES):
            store(sums.level, lane, take(rules.screening.level, scratch.entries, lane))

    for lane in range(0, size, LANES):
        entry = load(sums.zone, lane) * len(rules.species) + load(kinds, lane)
        crowding = look_up(terms[PER_CROWDING], entry) * (load(sums.mice, lane) - 1)
        if len(land.exits):
            crowding += look_up(terms[PER_EXIT], entry)
        level = load(sums.level, lane) if land.capacity_stride else load(kinds, lane)
        crowding *= look_up(rules.screening.max_inverse_capacity, level)
        force = look_up(terms[PER_FORCE], entry) * load(sums.force, lane)
        if rules.contact_power != 0:
            mixing = max(load(sums.mixing, lane), 1)
            force *= look_up(rules.screening.max_contact_factor, floor_log2(mixing))
        bound = look_up(terms[BASELINE], entry) + crowding + force
        if len(rules.virus):
            virus = convert(take(rules.virus, cells, lane), float32)
            bound += look_up(terms[PER_VIRUS], entry) * virus
        bound *= 1 + ROUNDING
        store(bounds, lane, where(bound < HOSTILE, bound, 1) * (WORD_VALUES / 2**DROPPED_BITS))


@routine
def _sum_census_groups(
    kinds: Kinds, cells: Cells, size: int, rules: Rules, census: Census, scratch: Scratch
) -> None:
    """Fill `scratch.sums` with the plain and weighted numbers of mice in each mouse's cell."""
    sums, words, source_weight = scratch.sums, scratch.entries, rules.screening.source_weight
    for row in range(len(census.words)):
        groups = range(census.first_group[row], census.first_group[row + 1])
        for lane in range(0, size, LANES):
            store(words, lane, take(census.words[row], cells, lane))
        for lane in range(0, size, LANES):
            word = load(words, lane)
            total = load(sums.mice, lane) if row else full(float32(0))
            force = load(sums.force, lane) if row else full(float32(0))
            for group in groups:
                mice = convert(word >> census.shift[group] & census.mask[group], float32)
                total, force = total + mice, force + mice * source_weight[group]
            store(sums.mice, lane, total)
            store(sums.force, lane, force)
        for lane in range(0, size if rules.contact_power != 0 else 0, LANES):
            met = load(sums.mixing, lane) if row else full(float32(0))
            for group in groups:
                count = load(words, lane) >> census.shift[group] & census.mask[group]
                weight = look_up(rules.neighbours.mixing[group], load(kinds, lane))
                met += weight * convert(count, float32)
            store(sums.mixing, lane, met)
