"""Traps that a mouse meets only where it stands at midnight.

Each trap within reach of a mouse has the chance `trappability` of drawing it in. The visits come
in random order. On periodic land, the reach extends across the edges.
"""

from typing import NamedTuple

import numpy as np

from abm.engine.driver import Engine
from abm.engine.grid import fold
from abm.engine.machine.compiling import kernel
from abm.engine.machine.pinning import pin
from abm.engine.mice import slot_range
from abm.engine.random import draw, uniform
from abm.scenario.model import Model
from abm.simulation.traps.field import Floats, Integers, Lattice, TrapImages, TrapIndex, list_at
from abm.simulation.traps.visits import Night, VisitLog, Visits, add_visit, night_key, unpack_night

ACROSS_A_SITE, ALONG_A_SITE, VISITING = 2, 3, 4  # purposes of random numbers


class PointLayout(NamedTuple):
    """Where the traps stand, and how strongly they draw mice."""

    lattice: Lattice
    traps: int  # of the traps, without their images
    images: TrapImages
    lookup: TrapIndex  # of the images
    trappability: Floats  # by class
    reach: float


class PointTraps:
    """Call `catch` on each night."""

    def __init__(
        self, model: Model, points: Floats, trappability: Floats, reach: float, single_catch: bool
    ) -> None:
        land, size = model.landscape, model.site_size
        from_site_centre = reach + size / np.sqrt(2)
        # Only the nearest image of a trap matters, and it is at most half the map away.
        images = TrapImages.of(land, points, min(from_site_centre, land.extent.max() / 2))
        index = TrapIndex.of(images.points, from_site_centre)
        layout = PointLayout(
            Lattice.of(model), len(points), images, index, trappability, float(reach)
        )
        self._layout = pin(layout)
        self._visits = Visits(len(points), single_catch)

    def catch(self, engine: Engine) -> tuple[Integers, Integers]:
        """Return the slots of the mice that are caught, and their traps, in trap order."""
        return self._visits.catch(engine, _draw_visits, self._layout)


@kernel
def _draw_visits(night: Night, log: VisitLog, layout: PointLayout) -> int:
    """Draw each mouse's visits to the traps within its reach, log them, and return their number."""
    mice, shards, key = unpack_night(night)
    across, along = night_key(key, ACROSS_A_SITE), night_key(key, ALONG_A_SITE)
    visiting, count = night_key(key, VISITING), 0
    points, trap_of = layout.images.points, layout.images.trap
    frame, lists, listed = layout.lookup.frame, layout.lookup.lists, layout.lookup.listed
    lattice = layout.lattice
    traps, trappability, reach = layout.traps, layout.trappability, layout.reach
    west, south, site_size = lattice.west, lattice.south, lattice.site_size
    width, height, periodic = lattice.width, lattice.height, lattice.periodic
    for shard in range(len(shards.size)):
        for mouse in slot_range(shards, shard):
            column = fold(mice.home_x[mouse] + mice.offset_x[mouse], width, periodic)
            row = fold(mice.home_y[mouse] + mice.offset_y[mouse], height, periodic)
            x, y = west + (column + 0.5) * site_size, south + (row + 0.5) * site_size
            first, stop = list_at(frame, lists, x, y)
            if first == stop:
                continue
            # A mouse is anywhere on its site, so that all traps draw on equal areas.
            x += (uniform(draw(across, mice.id[mouse])) - 0.5) * site_size
            y += (uniform(draw(along, mice.id[mouse])) - 0.5) * site_size
            for entry in range(first, stop):
                image, chance = listed[entry], trappability[mice.kind[mouse]]
                dx, dy, trap = points[image, 0] - x, points[image, 1] - y, trap_of[image]
                # All images of a trap share one draw, so two within reach count as one visit.
                luck = uniform(draw(visiting, mice.id[mouse] * traps + trap))
                if (dx * dx + dy * dy <= reach * reach) & (luck < chance):
                    count = add_visit(log, count, luck / chance, mouse, trap)
    return count
