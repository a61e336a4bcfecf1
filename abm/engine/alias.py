"""Alias tables (Walker 1977): a draw from any distribution on the integers, in one look-up.

A row has 2^bits columns, for the values −2^(bits−1) … 2^(bits−1) − 1. A 32-bit entry holds

    high 32 − bits:  the threshold below which the column's own value is kept
    low bits:        the column whose value is taken otherwise

and a 32-bit random number is split the same way, into a level and a column.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import uint32
from numpy.typing import NDArray

from abm.compiling import kernel
from abm.engine.random import draw, random_word

Sites = NDArray[np.int16]


class AliasTable(NamedTuple):
    entries: NDArray[np.uint32]
    bits: int
    start: NDArray[np.uint32]  # by class: the first entry of its middle row


def build_alias_table(
    blocks: Sequence[NDArray[np.float64]], block_of: NDArray[np.intp]
) -> AliasTable:
    """Stack blocks of rows, each row the chances of −reach … reach. `block_of` is by class."""
    bits = max(block.shape[1] for block in blocks).bit_length()
    columns, rows = 1 << bits, []
    for block in blocks:
        reach = block.shape[1] // 2
        weights = np.zeros((len(block), columns))
        weights[:, columns // 2 - reach : columns // 2 + reach + 1] = block.clip(0)
        weights *= columns / weights.sum(1, keepdims=True)
        rows.append(np.zeros(weights.shape, dtype=np.uint32))
        _pair_columns(weights, rows[-1], bits, np.zeros(columns, dtype=np.int64))
    sizes = np.array([len(block) for block in blocks])
    start = (sizes.cumsum() - sizes + sizes // 2)[block_of] << bits
    return AliasTable(np.concatenate(rows).ravel(), bits, start.astype(uint32))


@kernel
def _pair_columns(
    weights: NDArray[np.float64], entries: NDArray[np.uint32], bits: int, queue: NDArray[np.int64]
) -> None:
    """Top up each light column from a heavy one. `queue` holds the light in front, heavy behind."""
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


@kernel
def sample(
    table: AliasTable,
    kind: NDArray[np.uint8],
    rows: tuple[Sites, Sites],
    seeds: NDArray[np.uint32],
    key: np.uint64,
    scratch: NDArray[np.uint32],
    outs: tuple[Sites, Sites],
    axes: int,
) -> None:
    """Draw a value for each mouse and axis, from the row that is `rows` away from its class's."""
    starts, words, entries, bits = scratch[0], scratch[1], scratch[2], table.bits & 31
    mask, half = uint32((1 << bits) - 1), (1 << bits) >> 1
    for mouse in range(len(kind)):
        starts[mouse] = table.start[kind[mouse]]
    for axis in range(axes):
        row, out, own_key = rows[axis], outs[axis], draw(key, axis)
        for mouse in range(len(kind)):
            words[mouse] = word = random_word(seeds[mouse], own_key)
            entries[mouse] = starts[mouse] + row[mouse] * (mask + 1) + (word & mask)
        for mouse in range(len(kind)):
            entries[mouse] = table.entries[entries[mouse]]
        for mouse in range(len(kind)):
            word, entry = words[mouse], entries[mouse]
            kept = uint32(word | mask) < uint32(entry & ~mask)
            out[mouse] = ((word if kept else entry) & mask) - half
