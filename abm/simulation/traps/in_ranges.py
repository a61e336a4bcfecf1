"""Traps that a mouse may meet anywhere in the ground that it covers in a night.

The walk gives a mouse's place at midnight. It spends the six hours on either side in a Gaussian
about a point between there and its home: at the share a of its offset, with the variance
v = σ²(1 − a²) on each axis, where a is the mean of exp(−Dt/σ²) over those hours. It visits a trap
at the distance d from that point at the hazard

    effort × −log(1 − g0) × (σ²/v) exp(−d²/2v).

Over many nights this averages to the half-normal hazard of spatial capture–recapture about the
home, with the mouse's own σ. A free walker has v = D × six hours, and no factor σ²/v.

On periodic land the Gaussian wraps around the edges, so the hazard is summed over a trap's images.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.engine.driver import Engine
from abm.engine.machine.compiling import inlined, kernel
from abm.engine.machine.pinning import pin
from abm.engine.mice import slot_range
from abm.engine.random import draw, uniform
from abm.scenario.model import Model
from abm.scenario.movement import MovementParameters
from abm.simulation.traps.field import (
    Floats,
    Integers,
    Lattice,
    TrapField,
    TrapImages,
    TrapIndex,
    list_at,
)
from abm.simulation.traps.last_traps import LastTraps, last_trap
from abm.simulation.traps.visits import Night, VisitLog, Visits, add_visit, night_key, unpack_night

HALF_A_NIGHT = 0.25  # days
REACH_IN_SPREADS = 4.0  # a mouse is further away for 0.03% of the night
MOST_VISITS = 30  # in a night; a mouse that finds so many traps shut stays out
HIGHEST_G0 = 0.999
VISITING = 5  # the purpose of the random numbers


class Detection(NamedTuple):
    """The terms of the hazard of a visit. The arrays are by class."""

    lean: Floats  # a, the share of its offset at which a mouse spends the night
    variance: Floats  # v
    peak: Floats  # the hazard at distance 0, with full effort
    response: float  # the factor on the hazard at a mouse's last trap


class RangeLayout(NamedTuple):
    """The images of the traps, grouped by trapping site, with scratch space for one mouse."""

    lattice: Lattice
    detection: Detection
    images: TrapImages
    lookup: TrapIndex  # of the images
    first_of_site: Integers  # the first image of each site; one more entry than there are sites
    site_of: Integers  # by image
    near: Integers  # scratch: the traps within the mouse's reach
    hazards: Floats  # scratch: their squared distances, and then their cumulative hazards


def night_spread(movement: MovementParameters) -> tuple[Floats, Floats]:
    """Return a and v for each class."""
    ranging = movement.sigma > 0
    squared = np.where(ranging, movement.sigma, 1) ** 2
    pace = HALF_A_NIGHT * np.where(ranging, movement.diffusion, 1) / squared
    lean = np.where(ranging, -np.expm1(-pace) / pace, 1)
    return lean, np.where(ranging, squared * (1 - lean**2), HALF_A_NIGHT * movement.home_diffusion)


class RangeTraps:
    """Call `catch` on each night. `response` multiplies the hazard at a mouse's last trap."""

    def __init__(
        self, model: Model, field: TrapField, g0: Floats, response: float, single_catch: bool
    ) -> None:
        lean, variance = night_spread(model.movement)
        variance = np.maximum(variance, model.site_size**2 / 3)  # or the lattice would show
        gathered = np.where(model.movement.sigma > 0, model.movement.sigma**2 / variance, 1)
        peak = -np.log1p(-np.minimum(g0, HIGHEST_G0)) * gathered
        land, reach = model.landscape, REACH_IN_SPREADS * math.sqrt(variance.max())
        images = TrapImages.of(land, field.points, reach)
        first_of_site = np.searchsorted(images.trap, field.first)
        site_of = np.repeat(np.arange(len(first_of_site) - 1), np.diff(first_of_site))
        index = TrapIndex.of(images.points, reach)
        scratch = np.zeros(len(site_of), dtype=np.int64), np.zeros(len(site_of))
        lattice, detection = Lattice.of(model), Detection(lean, variance, peak, float(response))
        layout = RangeLayout(lattice, detection, images, index, first_of_site, site_of, *scratch)
        self._layout = pin(layout)
        self._visits, self._last_traps = Visits(len(field.points), single_catch), LastTraps()
        self._responds, self._full_effort = response != 1, np.ones(len(field.points))

    def remember(self, ids: Integers, traps: Integers) -> None:
        """Take note of captures, in order of time, for the trap response."""
        if self._responds:
            self._last_traps.remember(ids, traps)

    def catch(self, engine: Engine, effort: Floats | None = None) -> tuple[Integers, Integers]:
        """Return the slots of the mice that are caught, and their traps, in trap order.

        The `effort` is by trap: 1 by default, and 0 for one that is not set.
        """
        night = self._full_effort if effort is None else effort, self._last_traps.table
        caught, traps = self._visits.catch(engine, _draw_visits, self._layout, *night)
        self.remember(engine.population.mice.id[caught], traps)
        return caught, traps


@inlined
def _wrap(position: float, sites: int, periodic: bool) -> float:
    """Bring a position, measured in sites, back onto periodic land."""
    if periodic and not 0 <= position < sites:
        return position - sites * math.floor(position / sites)
    return position


@kernel
def _draw_visits(
    night: Night, log: VisitLog, layout: RangeLayout, effort: Floats, last_traps: Integers
) -> int:
    """Draw each mouse's visits to each trapping site as a Poisson process, and count them."""
    mice, shards, key = unpack_night(night)
    lattice, detection = layout.lattice, layout.detection
    visiting, count = night_key(key, VISITING), 0
    points, trap_of = layout.images.points, layout.images.trap
    frame, lists, listed = layout.lookup.frame, layout.lookup.lists, layout.lookup.listed
    first_of_site, site_of = layout.first_of_site, layout.site_of
    near, hazards = layout.near, layout.hazards
    variance, peak, response = detection.variance, detection.peak, detection.response
    for shard in range(len(shards.size)):
        for mouse in slot_range(shards, shard):
            kind = mice.kind[mouse]
            across = mice.home_x[mouse] + 0.5 + detection.lean[kind] * mice.offset_x[mouse]
            up = mice.home_y[mouse] + 0.5 + detection.lean[kind] * mice.offset_y[mouse]
            x = lattice.west + lattice.site_size * _wrap(across, lattice.width, lattice.periodic)
            y = lattice.south + lattice.site_size * _wrap(up, lattice.height, lattice.periodic)
            entry, stop = list_at(frame, lists, x, y)
            while entry < stop:
                site, found, spread = site_of[listed[entry]], np.uint64(0), variance[kind]
                reach, next_site = REACH_IN_SPREADS**2 * spread, first_of_site[site + 1]
                while entry < stop and listed[np.uint64(entry)] < next_site:
                    image = np.uint64(listed[np.uint64(entry)])
                    trap = np.uint64(trap_of[image])
                    dx, dy = points[image, 0] - x, points[image, 1] - y
                    near[found], hazards[found] = trap, dx * dx + dy * dy
                    found += np.uint64((dx * dx + dy * dy <= reach) & (effort[trap] > 0))
                    entry += 1
                if not found:
                    continue
                known, total = last_trap(last_traps, mice.id[mouse]), 0.0
                for n in range(found):
                    lure = effort[np.uint64(near[n])] * (response if near[n] == known else 1.0)
                    total += lure * math.exp(-hazards[n] / (2 * spread))
                    hazards[n] = total
                site_key = draw(draw(visiting, mice.id[mouse]) >> np.uint64(11), site)
                time = 0.0
                for visit in range(MOST_VISITS):
                    time -= math.log1p(-uniform(draw(site_key, 2 * visit))) / (total * peak[kind])
                    if not time < 1:
                        break
                    chosen, passed = total * uniform(draw(site_key, 2 * visit + 1)), 0
                    for n in range(found - np.uint64(1)):
                        passed += hazards[n] <= chosen
                    count = add_visit(log, count, time, mouse, near[passed])
    return count
