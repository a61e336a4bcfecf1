"""The two detection models, which decide which mice are caught in which traps on one night.

Both models draw visits of mice to traps, at random times in the night. A mouse stays in the first
open trap that it visits, and a single-catch trap then shuts.

With `PointTraps`, a mouse meets only the traps within reach of where it stands at midnight, and
visits each with probability `trappability`. On periodic land, the reach extends across the edges.

With `RangeTraps`, a mouse may meet a trap anywhere in the ground that it covers in a night. The
walk gives its position at midnight. For six hours before and after, its position is Gaussian about
a point between there and its home. That point lies at the fraction a of its offset from home, and
the variance is v = σ²(1 − a²) on each axis, where a is the mean of exp(−Dt/σ²) over those hours.
The mouse visits a trap at distance d from that point with the hazard

    effort × −log(1 − g0) × (σ²/v) exp(−d²/2v).

Over many nights this averages to the half-normal hazard of spatial capture–recapture about the
home, with the mouse's own σ. A mouse with no home range has v = D × six hours, and no factor σ²/v.
On periodic land the Gaussian wraps around the edges, so the hazard is summed over a trap's images.
Habitat preference adds a factor, which the module `preference` describes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.engine.driver import Engine
from abm.engine.grid import fold
from abm.engine.machine.compiling import inlined, kernel
from abm.engine.machine.pinning import pin
from abm.engine.mice import Mice, Shards, slot_range
from abm.engine.random import GOLDEN, RandomKey, Stream, draw, stream_key, uniform
from abm.scenario.classes import Classes
from abm.scenario.model import Model
from abm.scenario.movement import MovementParameters
from abm.scenario.variation import variation_of
from abm.simulation.traps.geometry import (
    Floats,
    Integers,
    Lattice,
    TrapField,
    TrapImages,
    TrapIndex,
    nearby_trap_range,
)
from abm.simulation.traps.preference import PreferenceFactors, log_factor

# The rows of `VisitLog.visits`. A visitor is identified by the index of its first visit.
VISIT_SLOT, VISIT_TRAP, VISITOR = range(3)

# The mice, their shards and the step's key. They are passed as plain tuples, which Numba takes in
# four times faster than named ones, and are not pinned, since the engine replaces their arrays.
Night = tuple[tuple[Any, ...], tuple[Any, ...], tuple[int, ...]]

# The purposes of random numbers, as in `Engine.uniforms`.
JITTER_X_DRAW, JITTER_Y_DRAW, POINT_VISIT_DRAW, RANGE_VISIT_DRAW = 2, 3, 4, 5
HALF_A_NIGHT = 0.25  # days
REACH_IN_SPREADS = 4.0  # standard deviations; a mouse is further away for 0.03% of the night
MOST_VISITS = 30  # in a night; a mouse that finds so many traps shut stays out
HIGHEST_G0 = 0.999
ID, TRAP = range(2)  # the columns of `LastTraps.table`
UNMARKED = -1
BOTH_VARY = {"movement.home_sigma", "trapping.trappability"}
LEVEL_KEY = np.uint64(0x5DEECE66D1234567)  # any constant: it hashes an id to a lifelong level


class VisitLog(NamedTuple):
    """The arrays into which a kernel writes the visits of a night."""

    times: Floats  # [visit]: as a share of the night
    visits: Integers  # [(VISIT_SLOT, VISIT_TRAP, VISITOR), visit]


class VisitBuffer:
    """Holds the visits of one night, growing as needed, and turns them into captures."""

    def __init__(self, traps: int, single_catch: bool) -> None:
        self._traps, self._single_catch = traps, single_catch
        self._allocate(256)

    def catch(
        self, engine: Engine, draw_visits: Callable[..., int], *arguments: Any
    ) -> tuple[Integers, Integers]:
        """Return the slots of the mice that are caught, and their traps, in order of trap and id.

        The kernel `draw_visits` takes a `Night`, a `VisitLog` and the `arguments`.
        It calls `_add_visit`, for one mouse after another, and returns the count.
        """
        mice = engine.population.mice
        night = tuple(mice), tuple(engine.population.shards), tuple(engine.step_key)
        while (count := draw_visits(night, self._log, *arguments)) > len(self._times):
            self._allocate(2 * count)
        order = self._times[:count].argsort()
        held, shut = np.zeros(count, dtype=np.bool_), np.zeros(self._traps, dtype=np.bool_)
        captures = order[: _select_captures(order, self._visits, held, shut, self._single_catch)]
        slots, traps, _ = self._visits.take(captures, axis=1)
        order = traps.argsort() if self._single_catch else np.lexsort((mice.id[slots], traps))
        return slots[order], traps[order]

    def _allocate(self, visits: int) -> None:
        """Replace the log by an empty one with room for this many visits."""
        self._times, self._visits = np.zeros(visits), np.zeros((3, visits), dtype=np.int64)
        self._log = pin(VisitLog(self._times, self._visits))


@inlined
def _unpack_night(night: Night) -> tuple[Mice, Shards, RandomKey]:
    """Return the parts of a `Night` as named tuples."""
    return Mice(*night[0]), Shards(*night[1]), RandomKey(*night[2])


@inlined
def _night_key(key: RandomKey, purpose: int) -> np.uint64:
    """Return the key from which `Engine.uniforms` draws for a purpose."""
    return draw(stream_key(key, Stream.OBSERVER), purpose)


@inlined
def _add_visit(log: VisitLog, count: int, time: float, slot: Any, trap: int) -> int:
    """Log a visit if the log has room, and return the count plus one in either case."""
    times, visits = log.times, log.visits
    if count < len(times):
        same_mouse = count > 0 and visits[VISIT_SLOT, count - 1] == np.int64(slot)
        times[count], visits[VISIT_SLOT, count], visits[VISIT_TRAP, count] = time, slot, trap
        visits[VISITOR, count] = visits[VISITOR, count - 1] if same_mouse else count
    return count + 1


@kernel
def _select_captures(
    order: Integers,
    visits: Integers,
    held: NDArray[np.bool_],
    shut: NDArray[np.bool_],
    single_catch: bool,
) -> int:
    """Move the visits that end in a capture to the front of `order`, and return their number.

    `order` lists the visits by time. `held` marks the caught mice, and `shut` the closed traps.
    """
    count = 0
    for visit in order:
        visitor, trap = visits[VISITOR, visit], visits[VISIT_TRAP, visit]
        order[count] = visit
        if not (held[visitor] or shut[trap]):
            held[visitor], shut[trap], count = True, single_catch, count + 1
    return count


class PointLayout(NamedTuple):
    """The traps' positions and catch probabilities, as the kernel of `PointTraps` needs them."""

    lattice: Lattice
    traps: int  # the number of traps, not counting their images
    images: TrapImages
    lookup: TrapIndex  # of the images
    trappability: Floats  # by class
    reach: float


class PointTraps:
    """Traps that catch mice standing within `reach` at midnight. Call `catch` on each night."""

    def __init__(
        self, model: Model, points: Floats, trappability: Floats, reach: float, single_catch: bool
    ) -> None:
        land, size = model.landscape, model.site_size
        from_site_centre = reach + size / np.sqrt(2)
        # Only the nearest image of a trap matters, and it is at most half the map away.
        images = TrapImages.of(land, points, min(from_site_centre, land.extent.max() / 2))
        index = TrapIndex.of(images.points, from_site_centre)
        traps = len(points), images, index
        self._layout = pin(PointLayout(Lattice.of(model), *traps, trappability, float(reach)))
        self._visits = VisitBuffer(len(points), single_catch)

    def catch(self, engine: Engine) -> tuple[Integers, Integers]:
        """Return the slots of the mice that are caught, and their traps, in trap order."""
        return self._visits.catch(engine, _draw_point_visits, self._layout)


@kernel
def _draw_point_visits(night: Night, log: VisitLog, layout: PointLayout) -> int:
    """Draw each mouse's visits to the traps within its reach, log them, and return their number."""
    mice, shards, key = _unpack_night(night)
    x_key, y_key = _night_key(key, JITTER_X_DRAW), _night_key(key, JITTER_Y_DRAW)
    visit_key, count = _night_key(key, POINT_VISIT_DRAW), 0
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
            first, stop = nearby_trap_range(frame, lists, x, y)
            if first == stop:
                continue
            # A mouse is anywhere on its site, so that all traps catch from equal areas.
            x += (uniform(draw(x_key, mice.id[mouse])) - 0.5) * site_size
            y += (uniform(draw(y_key, mice.id[mouse])) - 0.5) * site_size
            for entry in range(first, stop):
                image, chance = listed[entry], trappability[mice.kind[mouse]]
                dx, dy, trap = points[image, 0] - x, points[image, 1] - y, trap_of[image]
                # All images of a trap share one draw, so two within reach count as one visit.
                u = uniform(draw(visit_key, mice.id[mouse] * traps + trap))
                if (dx * dx + dy * dy <= reach * reach) & (u < chance):
                    count = _add_visit(log, count, u / chance, mouse, trap)
    return count


class RangeLayout(NamedTuple):
    """The terms of the hazard, the traps' images by trapping site, and scratch space."""

    lattice: Lattice
    offset_share: Floats  # by class: a, the share of its offset at which a mouse spends the night
    variance: Floats  # by class: v
    peak: Floats  # [class, level of trappability]: the hazard at distance 0, with full effort
    level_ends: Floats  # the cumulative shares of the mice at each level but the last
    response: float  # the factor on the hazard at a mouse's last trap
    images: TrapImages
    lookup: TrapIndex  # of the images
    first_of_site: Integers  # the first image of each site; one more entry than there are sites
    site_of: Integers  # by image
    near: Integers  # scratch: the traps within the mouse's reach
    hazards: Floats  # scratch: their squared distances, and then their cumulative hazards


def night_spread(movement: MovementParameters) -> tuple[Floats, Floats]:
    """Return by class the terms a and v of a mouse's nightly range, as the module defines them."""
    has_range = movement.sigma > 0
    squared = np.where(has_range, movement.sigma, 1) ** 2
    decay = HALF_A_NIGHT * np.where(has_range, movement.diffusion, 1) / squared
    offset_share = np.where(has_range, -np.expm1(-decay) / decay, 1)
    unbounded = HALF_A_NIGHT * movement.home_diffusion
    return offset_share, np.where(has_range, squared * (1 - offset_share**2), unbounded)


class RangeTraps:
    """Traps that catch mice anywhere in their nightly range. Call `catch` on each night.

    `response` multiplies the hazard at the trap in which a mouse was last caught. If the traps are
    `compensatory`, a type whose σ is f times the mean spends 1/f² as long at each place, and its
    hazard is lower by that factor (Efford and Mowat 2014). Any variation in trappability is then
    independent of σ too, so that mice with wide and narrow ranges are caught equally often.
    """

    def __init__(
        self,
        model: Model,
        field: TrapField,
        g0: Floats,
        response: float,
        single_catch: bool,
        *,
        compensatory: bool = False,
    ) -> None:
        offset_share, variance = night_spread(model.movement)
        variance = np.maximum(variance, model.site_size**2 / 3)  # to smooth over the lattice
        concentration = np.where(model.movement.sigma > 0, model.movement.sigma**2 / variance, 1)
        by_level, level_ends = g0[:, np.newaxis], np.zeros(0)
        if compensatory:
            widening = model.classes.values("movement.home_sigma", 1.0)
            concentration /= np.where(model.movement.sigma > 0, widening**2, 1)
            if variation_of(model.scenario.population).keys() >= BOTH_VARY:
                by_level, level_ends = _levels_apart_from_type(model.classes, g0)
        peak = -np.log1p(-np.minimum(by_level, HIGHEST_G0)) * concentration[:, np.newaxis]
        land, reach = model.landscape, REACH_IN_SPREADS * math.sqrt(variance.max())
        images = TrapImages.of(land, field.points, reach)
        first_of_site = np.searchsorted(images.trap, field.first)
        site_of = np.repeat(np.arange(len(first_of_site) - 1), np.diff(first_of_site))
        index = TrapIndex.of(images.points, reach)
        scratch = np.zeros(len(site_of), dtype=np.int64), np.zeros(len(site_of))
        hazard = offset_share, variance, peak, level_ends, float(response)
        traps = images, index, first_of_site, site_of
        self._layout = pin(RangeLayout(Lattice.of(model), *hazard, *traps, *scratch))
        self._factors = None
        if land.preference is not None:
            self._factors = pin(PreferenceFactors.of(model, field.points, offset_share, variance))
        self._visits, self._last_traps = VisitBuffer(len(field.points), single_catch), LastTraps()
        self._has_response, self._full_effort = response != 1, np.ones(len(field.points))

    def remember(self, ids: Integers, traps: Integers) -> None:
        """Record captures, given in order of time, if there is a trap response."""
        if self._has_response:
            self._last_traps.remember(ids, traps)

    def catch(self, engine: Engine, effort: Floats | None = None) -> tuple[Integers, Integers]:
        """Return the slots of the mice that are caught, and their traps, in trap order.

        The `effort` is by trap: 1 by default, and 0 for one that is not set.
        """
        night = self._full_effort if effort is None else effort, self._last_traps.table
        layout = self._layout, self._factors
        caught, traps = self._visits.catch(engine, _draw_range_visits, *layout, *night)
        self.remember(engine.population.mice.id[caught], traps)
        return caught, traps


def _levels_apart_from_type(classes: Classes, g0: Floats) -> tuple[Floats, Floats]:
    """Return g0 as [class, level], and the cumulative shares of all levels but the last.

    Level j has the trappability of type j, for a mouse of any type. So a level that is drawn for
    each mouse makes its trappability independent of its type.
    """
    types = len(classes.types)
    by_type = g0.reshape(len(classes.species), 1, types, -1).swapaxes(2, 3)
    by_level = np.repeat(by_type, types, axis=1).reshape(len(g0), types)
    return by_level, np.cumsum(list(classes.type_shares.values()))[:-1]


@inlined
def _wrap(position: float, sites: int, periodic: bool) -> float:
    """Bring a position, measured in sites, back onto periodic land."""
    if periodic and not 0 <= position < sites:
        return position - sites * math.floor(position / sites)
    return position


@kernel
def _draw_range_visits(
    night: Night,
    log: VisitLog,
    layout: RangeLayout,
    factors: PreferenceFactors | None,
    effort: Floats,
    last_traps: Integers,
) -> int:
    """Draw each mouse's visits to each trapping site as a Poisson process, and count them.

    If `factors` is None, Numba leaves the code for habitat preference out.
    """
    mice, shards, key = _unpack_night(night)
    lattice, offset_share = layout.lattice, layout.offset_share
    visit_key, count = _night_key(key, RANGE_VISIT_DRAW), 0
    points, trap_of = layout.images.points, layout.images.trap
    frame, lists, listed = layout.lookup.frame, layout.lookup.lists, layout.lookup.listed
    first_of_site, site_of = layout.first_of_site, layout.site_of
    near, hazards, level_ends = layout.near, layout.hazards, layout.level_ends
    variance, peak, response = layout.variance, layout.peak, layout.response
    for shard in range(len(shards.size)):
        for mouse in slot_range(shards, shard):
            kind = mice.kind[mouse]
            site_x = mice.home_x[mouse] + 0.5 + offset_share[kind] * mice.offset_x[mouse]
            site_y = mice.home_y[mouse] + 0.5 + offset_share[kind] * mice.offset_y[mouse]
            x = lattice.west + lattice.site_size * _wrap(site_x, lattice.width, lattice.periodic)
            y = lattice.south + lattice.site_size * _wrap(site_y, lattice.height, lattice.periodic)
            entry, stop = nearby_trap_range(frame, lists, x, y)
            while entry < stop:
                site, in_reach, spread = site_of[listed[entry]], np.uint64(0), variance[kind]
                reach, next_site = REACH_IN_SPREADS**2 * spread, first_of_site[site + 1]
                while entry < stop and listed[np.uint64(entry)] < next_site:
                    image = np.uint64(listed[np.uint64(entry)])
                    trap = np.uint64(trap_of[image])
                    dx, dy = points[image, 0] - x, points[image, 1] - y
                    near[in_reach], hazards[in_reach] = trap, dx * dx + dy * dy
                    if factors is not None:  # as a change of the squared distance in the exponent
                        back = offset_share[kind] * lattice.site_size
                        home = -dx - back * mice.offset_x[mouse], -dy - back * mice.offset_y[mouse]
                        hazards[in_reach] -= 2 * spread * log_factor(factors, kind, trap, home)
                    in_reach += np.uint64((dx * dx + dy * dy <= reach) & (effort[trap] > 0))
                    entry += 1
                if not in_reach:
                    continue
                previous, total = last_traps[_table_row(last_traps, mice.id[mouse]), TRAP], 0.0
                for n in range(in_reach):
                    weight = effort[np.uint64(near[n])] * (response if near[n] == previous else 1.0)
                    total += weight * math.exp(-hazards[n] / (2 * spread))
                    hazards[n] = total
                site_key = draw(draw(visit_key, mice.id[mouse]) >> np.uint64(11), site)
                time, level, lifelong = 0.0, 0, uniform(draw(LEVEL_KEY, mice.id[mouse]))
                for end in level_ends:
                    level += lifelong >= end
                rate = total * peak[kind, level]
                for visit in range(MOST_VISITS):
                    time -= math.log1p(-uniform(draw(site_key, 2 * visit))) / rate
                    if not time < 1:
                        break
                    chosen, passed = total * uniform(draw(site_key, 2 * visit + 1)), 0
                    for n in range(in_reach - np.uint64(1)):
                        passed += hazards[n] <= chosen
                    count = _add_visit(log, count, time, mouse, near[passed])
    return count


class LastTraps:
    """The trap in which each marked mouse was last caught, as a hash table that kernels can read.

    The number of rows in `table` is a power of 2, and at least half of them are empty.
    """

    def __init__(self) -> None:
        self.table, self._marked = np.full((1, 2), UNMARKED, dtype=np.int64), 0

    def remember(self, ids: Integers, traps: Integers) -> None:
        """Record captures, given in order of time, and enlarge the table if needed."""
        if (rows := 2 * (self._marked + len(ids))) > len(self.table):
            known = self.table[self.table[:, TRAP] != UNMARKED]
            self.table = np.full((2 << rows.bit_length(), 2), UNMARKED, dtype=np.int64)
            _insert_captures(self.table, known[:, ID].copy(), known[:, TRAP].copy())
        self._marked += _insert_captures(self.table, ids, traps)


@inlined
def _table_row(table: Integers, mouse_id: int) -> int:
    """Return a mouse's row in the hash table, or the empty row that it would take."""
    row = np.int64(draw(GOLDEN, mouse_id)) & (len(table) - 1)
    while table[row, TRAP] != UNMARKED and table[row, ID] != mouse_id:
        row = (row + 1) & (len(table) - 1)
    return int(row)


@kernel
def _insert_captures(table: Integers, ids: Integers, traps: Integers) -> int:
    """Write each mouse's trap into the hash table, and return how many of the mice are new."""
    new = 0
    for capture in range(len(ids)):
        row = _table_row(table, ids[capture])
        new += table[row, TRAP] == UNMARKED
        table[row, ID], table[row, TRAP] = ids[capture], traps[capture]
    return new
