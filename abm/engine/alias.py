"""Alias tables (Walker 1977): a draw from any distribution on the integers, in one look-up.

A row has 2^bits columns, for the values −2^(bits−1) … 2^(bits−1) − 1. A 32-bit entry holds

    high 32 − bits:  the threshold below which the column's own value is kept
    low bits:        the column whose value is taken otherwise

and a 32-bit random number is split the same way, into a level and a column.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abm.compiling import inlined, kernel

WORD = uint64(0xFFFFFFFF)


class AliasTable(NamedTuple):
    entries: NDArray[np.uint32]
    bits: int


def build_alias_table(blocks: Sequence[NDArray[np.float64]]) -> AliasTable:
    """Stack blocks of rows. Each row holds the chances of −reach … reach, for its block's reach."""
    bits = max(block.shape[1] for block in blocks).bit_length()
    columns, rows = 1 << bits, []
    for block in blocks:
        reach = block.shape[1] // 2
        weights = np.zeros((len(block), columns))
        weights[:, columns // 2 - reach : columns // 2 + reach + 1] = block.clip(0)
        weights *= columns / weights.sum(1, keepdims=True)
        rows.append(np.zeros(weights.shape, dtype=np.uint32))
        _pair_columns(weights, rows[-1], bits, np.zeros(columns, dtype=np.int64))
    return AliasTable(np.concatenate(rows).ravel(), bits)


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


@inlined
def sample_pair(table: AliasTable, row_x: int, row_y: int, bits: uint64) -> tuple[int, int]:
    """Draw a value for each axis, from the two halves of 64 random bits."""
    return _sample(table, row_x, bits & WORD), _sample(table, row_y, bits >> uint64(32))


@inlined
def _sample(table: AliasTable, row: int, word: uint64) -> int:
    mask = uint64((1 << table.bits) - 1)
    column = word & mask
    entry = uint64(table.entries[uint64(row << table.bits) + column])
    chosen = column if word | mask < entry & ~mask else entry & mask
    return int(np.int64(chosen)) - (1 << (table.bits - 1))
