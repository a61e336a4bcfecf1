"""Counting mice into the pixels of a map."""

import numpy as np
from numpy.typing import NDArray

from abm.compiling import kernel
from abm.engine.grid import Grid
from abm.engine.mice import Mice, Shards, slots


@kernel
def count_pixels(
    mice: Mice,
    shards: Shards,
    grid: Grid,
    layer: NDArray[np.int64],
    block: int,
    counts: NDArray[np.int64],
) -> None:
    """Add each mouse to `counts`, as [`layer` of its class, y, x], in pixels of `block` cells."""
    for shard in range(len(shards.size)):
        for mouse in slots(shards, shard):
            y = int((mice.cell[mouse] + 0.5) * (1 / grid.nx))
            x = mice.cell[mouse] - y * grid.nx
            row, column = int((y + 0.5) * (1 / block)), int((x + 0.5) * (1 / block))
            counts[layer[mice.kind[mouse]], row, column] += 1
