"""The census: the number of mice in each cell, by the few groups that the rate laws distinguish.

A large census does not fit in the CPU cache, so its size limits the speed. It is therefore
*packed*, with several counts in each 32-bit word. When a count reaches half of what its bits can
hold, the engine switches to the next looser `Packing`.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64
from numpy.typing import NDArray

from abm.engine.machine.compiling import inlined, routine
from abm.engine.machine.intrinsics import prefetch
from abm.engine.machine.simd import LANES, lane_numbers, load, look_up, padded, store, where
from abm.engine.mice import BLOCK, Index, Mice, Shards, Span, slot_span

WORD_BITS = 32
SMALL_CENSUS = 1 << 14  # words
LOOKAHEAD = 4 * BLOCK  # how far ahead mice are prefetched
TALLIES = 4  # copies of a small census for each thread, so that it seldom adds to one word in a row
Words = NDArray[np.uint32]


class Packing(IntEnum):
    """The bits of a count. Infectious groups hold few mice, so they can do with fewer."""

    TIGHT = 0  # 8, but 4 for an infectious group if that saves a word
    BYTES = 1  # 8
    NONE = 2  # 32


class Census(NamedTuple):
    words: NDArray[np.uint32]  # [row, cell]
    row: NDArray[np.uint32]  # by group: the row that holds its count
    shift: NDArray[np.uint32]  # by group: the lowest bit of its count within the word
    mask: NDArray[np.uint32]  # by group: the bits of its count, after the shift
    first_group: NDArray[np.uint32]  # by row, and one more: the first group that it holds
    half_full: int  # bits of a word that no count may reach; 0 if the counts are not packed
    group: NDArray[np.uint8]  # by class
    first_word: NDArray[np.uint32]  # by class: the flat index at which its row starts
    increment: NDArray[np.uint32]  # by class: what one mouse adds to a word
    tallies: NDArray[np.uint32]  # [thread, tally × word] for a small census; otherwise empty


def empty_census(
    group: NDArray[np.uint8], infects: NDArray[np.bool_], cells: int, threads: int, packing: Packing
) -> Census:
    """Allocate a census of zeros, given each class's census group and which groups infect."""
    bits = np.full(len(infects), WORD_BITS if packing == Packing.NONE else 8)
    if packing == Packing.TIGHT and bits.sum() > WORD_BITS >= np.where(infects, 4, 8).sum():
        bits[infects] = 4
    row, shift = np.divmod(bits.cumsum() - bits, WORD_BITS)
    words = np.zeros((row[-1] + 1, cells), dtype=uint32)
    small = packing == Packing.NONE and words.size <= SMALL_CENSUS
    return Census(
        words=words,
        row=row.astype(uint32),
        shift=shift.astype(uint32),
        mask=((1 << bits) - 1).astype(uint32),
        first_group=np.searchsorted(row, np.arange(len(words) + 1)).astype(uint32),
        half_full=int(np.bitwise_or.reduce(1 << (shift + bits - 1))) * (packing != Packing.NONE),
        group=group,
        first_word=padded(row[group] * cells, uint32),
        increment=padded(1 << shift[group], uint32),
        tallies=np.zeros((threads if small else 0, TALLIES * words.size + 2 * LANES), dtype=uint32),
    )


@inlined
def group_count(census: Census, cell: Index, group: Index) -> int:
    """Return the number of mice of a census group in a cell."""
    word = census.words[census.row[uint64(group)], uint64(cell)]
    return int(np.int64(word) >> (census.shift[uint64(group)] & 31) & census.mask[uint64(group)])


@routine
def count_thread_share(
    mice: Mice, shards: Shards, census: Census, thread: int, threads: int, block: Words
) -> bool:
    """Count one thread's share of the mice. Return False if a packed count grew too large.

    No two threads write to the same word. A large census is divided into bands of cells. For a
    small one, each thread counts some shards into its own tallies, which `add_tallies` then sums.
    """
    cells, shard_count, small = census.words.shape[1], len(shards.size), len(census.tallies) > 0
    if small:
        words, band = census.tallies[thread], Span(0, cells)
        span = Span(shard_count * thread // threads, shard_count * (thread + 1) // threads)
    else:
        words, span = census.words.reshape(-1), Span(0, shard_count)
        first_cell = _band_start(shards, cells, thread, threads)
        band = Span(first_cell, _band_start(shards, cells, thread + 1, threads))
    cleared, seen = band.stop if small else band.first, 0
    for shard in range(span.first, span.stop):
        reached = min(shards.cell_range[shard, 1] + 1, band.stop)
        if max(shards.cell_range[shard, 0], band.first) < reached:
            cleared = _clear_cells(census, cleared, reached)  # just in time, to stay in the cache
            first, stop = slot_span(shards, shard)
            for start in range(first, stop, BLOCK):
                size = min(stop - start, BLOCK)
                _locate_counts(mice, start, size, census, band, census.words.size * small, block)
                seen |= _add_increments(words, block, block[BLOCK:], size)
    _clear_cells(census, cleared, band.stop)
    return not seen & census.half_full


@routine
def add_tallies(census: Census) -> None:
    """Sum all threads' tallies into the census, and reset them to zero."""
    words = census.words.reshape(-1)
    _clear_cells(census, 0, census.words.shape[1])
    for thread in range(len(census.tallies)):
        for tally in range(TALLIES):
            for word in range(uint64(len(words))):
                entry = uint64(tally * len(words)) + word
                words[word] += census.tallies[thread, entry]
                census.tallies[thread, entry] = 0


@inlined
def _band_start(shards: Shards, cells: int, thread: int, threads: int) -> int:
    """Return the first cell of the band that a thread counts, near where its own shards begin."""
    edge = cells * (thread == threads)
    for other in range(1, min(thread + 1, threads)):
        shard = len(shards.size) * other // threads
        lowest, highest = shards.cell_range[shard, 0], min(shards.cell_range[shard, 1], cells)
        edge = max(edge, (lowest + highest) // 2)
    return edge


@inlined
def _clear_cells(census: Census, first: int, stop: int) -> int:
    """Set the counts of the cells `first` … `stop` − 1 to zero, and return max(first, stop)."""
    for row in range(len(census.words)):
        for cell in range(uint64(first), uint64(stop)):
            census.words[row, cell] = 0
    return max(first, stop)


@inlined
def _locate_counts(
    mice: Mice, start: int, size: int, census: Census, band: Span, tally_size: int, block: Words
) -> None:
    """Write into `block` the index of each mouse's census word, and then what it adds to that word.

    A mouse outside the band is given a word inside it and adds 0, which avoids a branch.
    """
    tally = (lane_numbers() & TALLIES - 1) * tally_size
    elsewhere = min(lane_numbers() + band.first, band.stop - 1)
    for index in range(0, size, LANES):
        prefetch(mice.cell, start + index + LOOKAHEAD)
        prefetch(mice.kind, start + index + LOOKAHEAD)
        cell, kind = load(mice.cell, start + index), load(mice.kind, start + index)
        inside = (cell >= band.first) & (cell < band.stop)
        word = where(inside, cell, elsewhere) + look_up(census.first_word, kind) + tally
        store(block, index, word)
        store(block, BLOCK + index, where(inside, look_up(census.increment, kind), 0))


@inlined
def _add_increments(words: Words, indices: Words, increments: Words, size: int) -> int:
    """Add each increment to its census word, and return the bitwise OR of all the new values."""
    seen = uint32(0)
    for mouse in range(uint64(size)):
        words[indices[mouse]] = word = uint32(words[indices[mouse]] + increments[mouse])
        seen = uint32(seen | word)
    return int(seen)
