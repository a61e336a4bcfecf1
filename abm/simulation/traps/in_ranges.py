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

import numpy as np
from numpy.typing import NDArray

from abm.compiling import inlined, kernel
from abm.engine.driver import Engine
from abm.engine.random import draw, uniform
from abm.scenario.lattice import MovementParameters
from abm.scenario.model import Model
from abm.simulation.traps.field import Floats, Integers, TrapField, TrapImages, TrapIndex, list_at
from abm.simulation.traps.last_traps import LastTraps, last_trap
from abm.simulation.traps.visits import Visits, add_visit, night_key

HALF_A_NIGHT = 0.25  # days
REACH_IN_SPREADS = 4.0  # a mouse is further away for 0.03% of the night
MOST_VISITS = 30  # in a night; a mouse that finds so many traps shut stays out
HIGHEST_G0 = 0.999
VISITING = 5  # the purpose of the random numbers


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
        height, width = (cells * model.sites_per_cell for cells in land.shape)
        lattice = *map(float, land.origin), model.site_size, width, height, land.periodic
        traps = *images, first_of_site, site_of, *TrapIndex.of(images.points, reach)
        room = np.zeros(len(site_of), dtype=np.int64), np.zeros(len(site_of))
        self._arguments = *lattice, *traps, lean, variance, peak, float(response), *room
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
        slots, traps = self._visits.catch(engine, _draw_visits, *self._arguments, *night)
        self.remember(engine.population.mice.id[slots], traps)
        return slots, traps


@inlined
def _wrap(position: float, sites: int, periodic: bool) -> float:
    """Bring a position, measured in sites, back onto periodic land."""
    if periodic and not 0 <= position < sites:
        return position - sites * math.floor(position / sites)
    return position


@kernel
def _draw_visits(
    start: Integers,
    size: Integers,
    ids: Integers,
    kinds: NDArray[np.uint8],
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
    points: Floats,
    trap_of: Integers,
    first_of_site: Integers,
    site_of: Integers,
    frame: Floats,
    lists: NDArray[np.uint32],
    listed: Integers,
    lean: Floats,
    variance: Floats,
    peak: Floats,
    response: float,
    near: Integers,
    hazards: Floats,
    effort: Floats,
    last_traps: Integers,
    times: Floats,
    visits: Integers,
) -> int:
    """Draw each mouse's visits to each trapping site as a Poisson process, and count them.

    `points`, `trap_of`, `first_of_site`, `site_of` and `listed` refer to images of traps.
    `near` and `hazards` are scratch space.
    """
    visiting, count = night_key(seed, replicate, step, VISITING), 0
    for shard in range(len(size)):
        for mouse in range(np.uint64(start[shard]), np.uint64(start[shard] + size[shard])):
            kind = kinds[mouse]
            across = _wrap(home_x[mouse] + 0.5 + lean[kind] * offset_x[mouse], width, periodic)
            up = _wrap(home_y[mouse] + 0.5 + lean[kind] * offset_y[mouse], height, periodic)
            x, y = west + site_size * across, south + site_size * up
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
                known, total = last_trap(last_traps, ids[mouse]), 0.0
                for n in range(found):
                    lure = effort[np.uint64(near[n])] * (response if near[n] == known else 1.0)
                    total += lure * math.exp(-hazards[n] / (2 * spread))
                    hazards[n] = total
                key, time = draw(draw(visiting, ids[mouse]) >> np.uint64(11), site), 0.0
                for visit in range(MOST_VISITS):
                    time -= math.log1p(-uniform(draw(key, 2 * visit))) / (total * peak[kind])
                    if not time < 1:
                        break
                    chosen, passed = total * uniform(draw(key, 2 * visit + 1)), 0
                    for n in range(found - np.uint64(1)):
                        passed += hazards[n] <= chosen
                    count = add_visit(times, visits, count, time, mouse, near[passed])
    return count
