"""Counter-based random numbers: a function of (seed, replicate, step, stream, mouse id).

No generator has a state, so neither the order of the mice nor the number of threads can change a
draw. 64-bit numbers are hashed as in SplitMix64 (Steele, Lea and Flood 2014). The draws that every
mouse needs in every step are 32-bit *words*, because SIMD instructions hash many of those at once.
That hash is Chris Wellons's "lowbias32".

The samplers here turn such bits into uniform, Poisson and tabulated distributions.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy import int32, uint32, uint64
from numpy.typing import NDArray

from abm.engine.machine.compiling import inlined, kernel
from abm.engine.machine.simd import Lanes, convert, gather, look_up, padded, where

GOLDEN = uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ divided by the golden ratio
LARGEST_POISSON_PART = 30.0  # exp(−mean) must stay far above the rounding error of a sum near 1


class Stream(IntEnum):
    """Independent random streams, so that the draws for one purpose cannot disturb another's."""

    EVENT = 0
    OUTCOME = 1
    WALK = 2
    ARRIVAL = 3
    PULSE = 4
    FOUNDING = 5
    OBSERVER = 6


class RandomKey(NamedTuple):
    seed: int
    replicate: int
    step: int  # −1 while the founders spread over their home ranges


@inlined
def draw(key: uint64, counter: Any) -> uint64:
    """Hash a key and a counter (or a vector of counters) to 64 random bits, usable as a new key."""
    bits = key + convert(counter, uint64) * GOLDEN
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    mixed: uint64 = convert(bits ^ (bits >> uint64(31)), uint64)
    return mixed


@inlined
def random_word(seed: Lanes, key: uint64) -> Lanes:
    """Hash a mouse's seed for this step and the low half of a key to 32 random bits."""
    bits = convert(seed + uint32(key), uint32)
    bits = convert((bits ^ bits >> 16) * uint32(0x7FEB352D), uint32)
    bits = convert((bits ^ bits >> 15) * uint32(0x846CA68B), uint32)
    return convert(bits ^ bits >> 16, uint32)


@inlined
def mouse_seed(identity: Lanes, key: uint64) -> Lanes:
    """Hash all 64 bits of a mouse's id and of a key to a 32-bit random seed."""
    low, high = convert(identity, uint32), convert(identity >> 32, uint32)
    return random_word(convert(random_word(low, key) ^ high, uint32), key >> uint64(32))


@inlined
def stream_key(step_key: RandomKey, stream: Stream) -> uint64:
    """Return the key from which one stream draws in a given seed, replicate and step."""
    replicate = draw(draw(GOLDEN, step_key.seed), step_key.replicate)
    return draw(draw(replicate, step_key.step), stream.value + 1)


@inlined
def uniform(bits: uint64) -> float:
    """Convert 64 random bits to a uniform number in [0, 1)."""
    return float(np.int64(bits >> uint64(11))) * 2.0**-53


@inlined
def random_below(bits: uint64, count: int) -> int:
    """Convert 64 random bits to a uniform integer in 0 … count − 1."""
    return min(int(uniform(bits) * count), count - 1)


@inlined
def poisson(key: uint64, mean: float) -> int:
    """Draw a Poisson number by inversion. A large mean is split into a sum of small ones."""
    total, part = 0, 0
    while mean > 0:
        piece = min(mean, LARGEST_POISSON_PART)
        left, count, chance = uniform(draw(key, part)), 0, np.exp(-piece)
        while left >= chance > 0:
            left -= chance
            count += 1
            chance *= piece / count
        total, part, mean = total + count, part + 1, mean - piece
    return total


@inlined
def last_not_above(ascending: NDArray[Any], low: int, high: int, level: float) -> int:
    """Bisect for the last index below `high` whose entry is at most `level`, or return `low`."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if ascending[middle] <= level else (low, middle)
    return low


@kernel
def fill_uniform(
    out: NDArray[np.float64], ids: NDArray[np.int64], step_key: RandomKey, purpose: int
) -> None:
    """Fill `out` with a uniform number for each id, from the stream reserved for observers."""
    key = draw(stream_key(step_key, Stream.OBSERVER), purpose)
    for index in range(len(ids)):
        out[index] = uniform(draw(key, ids[index]))


class AliasTable(NamedTuple):
    """Rows of alias tables (Walker 1977), each of which samples an integer in one look-up.

    A row has 2^bits columns, for the values −2^(bits−1) … 2^(bits−1) − 1. A 32-bit entry holds

        high 32 − bits:  the threshold below which the column's own value is kept
        low bits:        the alias, that is the column whose value is taken otherwise

    A random word is split in the same way, into a level to compare and a column.
    """

    entries: NDArray[np.uint32]
    bits: int
    start: NDArray[np.uint32]  # by class: the first entry of the middle row of its block


def build_alias_table(
    blocks: Sequence[NDArray[np.float64]], block_of: NDArray[np.intp]
) -> AliasTable:
    """Build one alias table from blocks of rows. Class k uses the block `block_of[k]`.

    Each row gives the probabilities of the values −reach … reach.
    """
    bits = max(block.shape[1] for block in blocks).bit_length()
    columns, rows = 1 << bits, []
    for block in blocks:
        reach = block.shape[1] // 2
        weights = np.zeros((len(block), columns))
        weights[:, columns // 2 - reach : columns // 2 + reach + 1] = block.clip(0)
        weights *= columns / weights.sum(1, keepdims=True)
        rows.append(np.zeros(weights.shape, dtype=np.uint32))
        _fill_alias_rows(weights, rows[-1], bits, np.zeros(columns, dtype=np.int64))
    sizes = np.array([len(block) for block in blocks])
    start = (sizes.cumsum() - sizes + sizes // 2)[block_of] << bits
    return AliasTable(np.concatenate(rows).ravel(), bits, padded(start, uint32))


@kernel
def _fill_alias_rows(
    weights: NDArray[np.float64], entries: NDArray[np.uint32], bits: int, queue: NDArray[np.int64]
) -> None:
    """Fill in the thresholds and aliases for each row of weights, whose mean must be 1.

    Each light column (below 1) is topped up from a heavy one. `queue` is working memory, with the
    light columns at its front and the heavy ones at its back. The weights are overwritten.
    """
    columns, levels = 1 << bits, 1 << (32 - bits)
    for row in range(len(weights)):
        weight, light, heavy = weights[row], 0, columns
        for column in range(columns):
            entries[row, column] = column
            if weight[column] < 1:
                queue[light], light = column, light + 1
            else:
                queue[heavy - 1], heavy = column, heavy - 1
        while light > 0 and heavy < columns:
            taker, giver = queue[light - 1], queue[heavy]
            entries[row, taker] = min(round(weight[taker] * levels), levels - 1) << bits | giver
            weight[giver] -= 1 - weight[taker]
            if weight[giver] < 1:
                queue[light - 1], heavy = giver, heavy + 1
            else:
                light -= 1


@inlined
def sample_alias(table: AliasTable, kind: Lanes, word: Lanes) -> Lanes:
    """Sample a value for each random word, from the middle row of its mouse's class."""
    entry = alias_index(table, look_up(table.start, kind), kind * 0, word)
    return alias_value(table, gather(table.entries, entry), word)


@inlined
def alias_index(table: AliasTable, start: Lanes, row: Lanes, word: Lanes) -> Lanes:
    """Return the index of the entry that each word selects, `row` rows after the row at `start`."""
    return start + (row << table.bits) + (convert(word, int32) & (1 << table.bits) - 1)


@inlined
def alias_value(table: AliasTable, entry: Lanes, word: Lanes) -> Lanes:
    """Return the value that each random word samples, given the entry at its `alias_index`."""
    columns = 1 << table.bits
    kept = (word | columns - 1) < convert(entry & -columns, uint32)
    return (where(kept, convert(word, int32), entry) & columns - 1) - columns // 2
