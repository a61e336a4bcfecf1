"""Traps that a mouse meets only where it stands at midnight.

Each trap within reach of a mouse has the chance `trappability` of drawing it in. The visits come
in random order. On periodic land, the reach extends across the edges.
"""

import numpy as np
from numpy.typing import NDArray

from abm.compiling import kernel
from abm.engine.driver import Engine
from abm.engine.grid import fold
from abm.engine.random import draw, uniform
from abm.scenario.model import Model
from abm.simulation.traps.field import Floats, Integers, TrapImages, TrapIndex, list_at
from abm.simulation.traps.visits import Visits, add_visit, night_key

ACROSS_A_SITE, ALONG_A_SITE, VISITING = 2, 3, 4  # purposes of random numbers


class PointTraps:
    """Call `catch` on each night."""

    def __init__(
        self, model: Model, points: Floats, trappability: Floats, reach: float, single_catch: bool
    ) -> None:
        land, size = model.landscape, model.site_size
        height, width = (cells * model.sites_per_cell for cells in land.shape)
        lattice = *map(float, land.origin), size, width, height, land.periodic
        from_site_centre = reach + size / np.sqrt(2)
        # Only the nearest image of a trap matters, and it is at most half the map away.
        images = TrapImages.of(land, points, min(from_site_centre, land.extent.max() / 2))
        index = TrapIndex.of(images.points, from_site_centre)
        self._arguments = *lattice, len(points), *images, *index, trappability, float(reach)
        self._visits = Visits(len(points), single_catch)

    def catch(self, engine: Engine) -> tuple[Integers, Integers]:
        """Return the slots of the mice that are caught, and their traps, in trap order."""
        return self._visits.catch(engine, _draw_visits, *self._arguments)


@kernel
def _draw_visits(
    start: Integers,
    size: Integers,
    ids: Integers,
    kind: NDArray[np.uint8],
    home_x: NDArray[np.int32],
    home_y: NDArray[np.int32],
    offset_x: NDArray[np.int16],
    offset_y: NDArray[np.int16],
    seed: int,
    replicate: int,
    step: int,
    west: float,
    south: float,
    site_size: float,
    width: int,
    height: int,
    periodic: bool,
    traps: int,
    points: Floats,
    trap_of: Integers,
    frame: Floats,
    lists: NDArray[np.uint32],
    listed: Integers,
    trappability: Floats,
    reach: float,
    times: Floats,
    visits: Integers,
) -> int:
    across = night_key(seed, replicate, step, ACROSS_A_SITE)
    along = night_key(seed, replicate, step, ALONG_A_SITE)
    visiting, count = night_key(seed, replicate, step, VISITING), 0
    for shard in range(len(size)):
        for mouse in range(np.uint64(start[shard]), np.uint64(start[shard] + size[shard])):
            x = west + (fold(home_x[mouse] + offset_x[mouse], width, periodic) + 0.5) * site_size
            y = south + (fold(home_y[mouse] + offset_y[mouse], height, periodic) + 0.5) * site_size
            first, stop = list_at(frame, lists, x, y)
            if first == stop:
                continue
            # A mouse is anywhere on its site, so that all traps draw on equal areas.
            x += (uniform(draw(across, ids[mouse])) - 0.5) * site_size
            y += (uniform(draw(along, ids[mouse])) - 0.5) * site_size
            for entry in range(first, stop):
                image, chance = listed[entry], trappability[kind[mouse]]
                dx, dy, trap = points[image, 0] - x, points[image, 1] - y, trap_of[image]
                # All images of a trap share one draw, so two within reach count as one visit.
                luck = uniform(draw(visiting, ids[mouse] * traps + trap))
                if (dx * dx + dy * dy <= reach * reach) & (luck < chance):
                    count = add_visit(times, visits, count, luck / chance, mouse, trap)
    return count
