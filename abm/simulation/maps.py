"""Counting mice into the pixels of a map."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.engine.driver import Engine
from abm.engine.machine.compiling import kernel
from abm.results import Layout
from abm.results.layout import map_layers
from abm.scenario.model import Model

Integers = NDArray[np.int64]


class MapMaker:
    """Draws [layer, y, x], NaN outside the habitat: each state, and then the `extra_layers`."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self._layout, self._classes = layout, model.classes
        area = layout.habitat_cells(model.landscape).ravel()
        self._pixels = model.landscape.shape[1], layout.block, area * model.mice_per_density
        bystanders = ~model.hosts[model.classes.species_index]
        self._host_layer = bystanders.astype(np.int64) if bystanders.any() else None
        self.shape = (map_layers(model), *layout.map_shape)

    def draw(self, engine: Engine, frame: NDArray[Any]) -> None:
        """Fill a contiguous frame."""
        landscape, states = engine.model.landscape, len(self._classes.states)
        self._draw_mice(engine, self._classes.state_index, states, frame[:states])
        if len(engine.virus):
            frame[states] = self._layout.to_map(landscape, engine.virus.reshape(landscape.shape))
        if self._host_layer is not None:
            self._draw_mice(engine, self._host_layer, 2, frame[-1:])

    def _draw_mice(self, engine: Engine, layer: Integers, layers: int, maps: NDArray[Any]) -> None:
        """Count each class in its `layer`, and draw the first of the layers in `maps`."""
        mice, shards = engine.population.mice, engine.population.shards
        counts = np.zeros((layers, maps[0].size), dtype=np.uint32)
        who = shards.start, shards.size, mice.kind, mice.cell
        _draw_densities(*who, layer, *self._pixels, counts, maps.reshape(len(maps), -1))


def density_map(engine: Engine, layout: Layout) -> NDArray[np.float64]:
    """Return one frame of a `MapMaker`."""
    maker = MapMaker(engine.model, layout)
    maker.draw(engine, frame := np.zeros(maker.shape))
    return frame


@kernel
def _draw_densities(
    start: Integers,
    size: Integers,
    kind: NDArray[np.uint8],
    cell: NDArray[np.uint32],
    layer: Integers,
    nx: int,
    block: int,
    mice_per_density: NDArray[np.float64],
    counts: NDArray[np.uint32],
    maps: NDArray[Any],
) -> None:
    """`counts` and `maps` are [layer, pixel], in pixels of `block` × `block` cells."""
    columns = -(-nx // block)
    for shard in range(len(size)):
        for mouse in range(np.uint64(start[shard]), np.uint64(start[shard] + size[shard])):
            pixel = int(np.int64(cell[mouse]))
            if block > 1:
                y = int((pixel + 0.5) * (1 / nx))
                x = pixel - y * nx
                pixel = int((y + 0.5) * (1 / block)) * columns + int((x + 0.5) * (1 / block))
            counts[np.uint64(layer[kind[mouse]]), np.uint64(pixel)] += 1
    for row in range(len(maps)):
        for pixel in range(len(mice_per_density)):
            maps[row, pixel] = counts[row, pixel] / mice_per_density[pixel]
