"""The kernel that advances many populations of one cell, with one population in each SIMD lane.

As in the engine, a mouse leaves its class with the probability rate × step, which leaves equilibria
and mean lifetimes unbiased. With `whole_mice` false, every random number of mice is replaced by its
mean and a mouse counts among its own neighbours. That is Euler's method for the mean field.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32, float64, int32, uint32, uint64

from abm.engine.events.rate_laws import Surroundings, compiled_rate_laws
from abm.engine.machine.compiling import inlined, kernel, routine
from abm.engine.machine.simd import (
    LANES,
    Lanes,
    any_lane,
    convert,
    full,
    lane_numbers,
    load,
    load_vectors,
    store,
    where,
)
from abm.engine.random import draw, random_word
from abm.exact.cell import ADULTS, COMPETITION, CONTACT, MALES, MIXING, RESIDENTS
from abm.leaping.cells import NO_CLASS, Cells, Indices, Singles
from abm.scenario.biology import Process

PROCESSES, EVENTS = len(Process), int(Process.IMMIGRATION)
NORMAL_ABOVE = 12.0  # a binomial number with a larger mean is drawn from a normal distribution
POISSON_TRIALS = 2.0**14  # a Poisson number is drawn as a binomial one with this many trials
NEGLIGIBLE = 1e-9  # a smaller probability or number of mice is 0
MOST_MICE = 1e6  # in one class; this keeps unlimited growth within single precision


class Conditions(NamedTuple):
    """The rates over a run of steps, and the factors on them that differ among the populations."""

    rates: Singles  # [step, draw, class, process]: as `Environment.rates`, times the step's length
    factors: Singles  # [row, population]
    factor_row: Indices  # by process: the row of `factors` that multiplies its rate, or −1
    area: float  # the number of mice in the cell at a density of 1
    whole_mice: bool  # False for the mean field


class Workspace(NamedTuple):
    """Working memory for `leap`. Each row holds one vector of lanes."""

    mice: Singles  # by class, and last the virus
    change: Singles  # by class: the net gain in this step
    expected_young: Singles  # by class
    tallies: Singles
    rates: Singles  # by process
    chances: Singles  # by event
    transfers: Singles  # by transfer: its probability


def new_workspace(cells: Cells) -> Workspace:
    """Allocate the working memory for `leap`."""
    classes, tallies = len(cells.kinds), cells.weights.shape[1]
    rows = classes + 1, classes, classes, tallies, PROCESSES, EVENTS, len(cells.destination)
    return Workspace(*(np.zeros(count * LANES, dtype=float32) for count in rows))


@kernel
def leap(cells: Cells, conditions: Conditions, counts: Singles, keys: Any, work: Workspace) -> None:
    """Advance `counts` in place, by one step for each of the random `keys`.

    `counts` is [class, population], with the virus as its last row. The populations of each draw
    are consecutive, and their number must be a multiple of `MAX_LANES`.
    """
    rows, populations = counts.shape
    per_draw = populations // len(cells.weights)
    for first in range(0, populations, LANES):
        for row in range(rows):
            store(work.mice, row * LANES, load(counts, row * populations + first))
        for step in range(len(keys)):
            seed = random_word(convert(lane_numbers() + first, uint32), keys[step])
            _step(cells, conditions, work, step, first // per_draw, first, seed, keys[step])
        for row in range(rows):
            store(counts, row * populations + first, load(work.mice, row * LANES))


@inlined
def _step(
    cells: Cells,
    conditions: Conditions,
    work: Workspace,
    step: int,
    which: int,
    first: int,
    seed: Lanes,
    key: uint64,
) -> None:
    """Take one step for the populations from `first` on, which have the draw number `which`."""
    classes, whole, zero = len(cells.kinds), conditions.whole_mice, full(float32(0))
    _count_neighbours(cells, work, which)
    for kind in range(classes):
        store(work.change, kind * LANES, zero)
        store(work.expected_young, kind * LANES, zero)
    virus, shed, mixing, mixing_row = load(work.mice, classes * LANES), zero, zero + 1, -1

    for kind in range(classes):
        _load_rates(conditions, work, step, which, kind, first)
        mice, of_class = load(work.mice, kind * LANES), draw(key, kind)
        arrivals = load(work.rates, Process.IMMIGRATION.value * LANES) * conditions.area
        _add(work.change, kind, _poisson(arrivals, random_word(seed, draw(of_class, -1)), whole))
        if not any_lane(mice > 0):
            continue
        local = _surroundings(cells, conditions, work, which, kind, virus)
        force = local.force
        if cells.contact_power[which] != 0 and any_lane(force > 0):
            if mixing_row != cells.tally[kind, MIXING]:  # A power is slow, so classes share it.
                mixing_row = cells.tally[kind, MIXING]
                fewest = 1.0 if whole else NEGLIGIBLE
                others = max(_tally(cells, work, kind, MIXING) - whole, fewest)
                density = others / (conditions.area * cells.reference_density[which])
                mixing = density ** cells.contact_power[which]
            force *= mixing
        local = Surroundings(local.crowding, force, virus, zero, local.mates, local.occupancy)
        chances = compiled_rate_laws(load_vectors(work.rates, PROCESSES), local)
        for event in range(EVENTS):
            store(work.chances, event * LANES, chances[event])

        for young in range(classes):
            share = cells.young[which, kind, young]
            if share > 0:
                _add(work.expected_young, young, chances[Process.BIRTH.value] * mice * share)
        shed += load(work.rates, Process.SHEDDING.value * LANES) * mice
        _transfer(cells, work, which, kind, seed, of_class, whole)

    _add_young(cells, work, which, seed, draw(key, -1), whole)
    for kind in range(classes):
        mice = min(load(work.mice, kind * LANES) + load(work.change, kind * LANES), MOST_MICE)
        store(work.mice, kind * LANES, where(mice > NEGLIGIBLE, mice, 0))
    decay = load(work.rates, Process.DECAY.value * LANES)  # It is the same for every class.
    virus = (virus + shed / conditions.area) / (decay + 1)
    store(work.mice, classes * LANES, where(virus > NEGLIGIBLE, virus, 0))


@inlined
def _count_neighbours(cells: Cells, work: Workspace, which: int) -> None:
    """Write each weighted count of the mice into `work.tallies`."""
    for row in range(cells.weights.shape[1]):
        total = full(float32(0))
        for kind in range(len(cells.kinds)):
            total += load(work.mice, kind * LANES) * cells.weights[which, row, kind]
        store(work.tallies, row * LANES, total)


@inlined
def _load_rates(
    conditions: Conditions, work: Workspace, step: int, which: int, kind: int, first: int
) -> None:
    """Write a class's rates into `work.rates`, each multiplied by its population's factor."""
    for process in range(PROCESSES):
        rate = full(conditions.rates[step, which, kind, process])
        row = conditions.factor_row[process]
        if row >= 0:
            rate *= load(conditions.factors, row * conditions.factors.shape[1] + first)
        store(work.rates, process * LANES, rate)


@inlined
def _tally(cells: Cells, work: Workspace, kind: int, name: int) -> Lanes:
    """Return the weighted count of the mice that a class experiences, such as its `COMPETITION`."""
    return load(work.tallies, cells.tally[kind, name] * LANES)


@inlined
def _surroundings(
    cells: Cells, conditions: Conditions, work: Workspace, which: int, kind: int, virus: Lanes
) -> Surroundings:
    """Return the `Surroundings` of a class, with the force of infection under mass action."""
    one_mouse, zero = 1 / conditions.area, full(float32(0))
    per_capacity = one_mouse * cells.inverse_capacity[which]
    competitors = max(_tally(cells, work, kind, COMPETITION) - conditions.whole_mice, 0)
    mates = zero + 1
    if cells.harmonic:
        adults = max(_tally(cells, work, kind, ADULTS), NEGLIGIBLE)
        mates = 2 * _tally(cells, work, kind, MALES) / adults
    force = _tally(cells, work, kind, CONTACT) * one_mouse
    occupancy = _tally(cells, work, kind, RESIDENTS) * per_capacity
    return Surroundings(competitors * per_capacity, force, virus, zero, mates, occupancy)


@inlined
def _transfer(
    cells: Cells, work: Workspace, which: int, kind: int, seed: Lanes, key: uint64, whole: bool
) -> None:
    """Draw the mice that leave a class, and add them to `work.change`.

    The transfers compete, so each is drawn from the mice that the earlier ones left. If their
    probabilities sum to an x above 1/2, they are scaled to 1 − 1/(4x), as in the engine.
    """
    begin, end = cells.first_transfer[kind], cells.first_transfer[kind + 1]
    total = full(float32(0))
    for transfer in range(begin, end):
        chance = full(float32(0))
        for event in range(EVENTS):
            share = cells.shares[which, transfer, event]
            if share > 0:
                chance += load(work.chances, event * LANES) * share
        store(work.transfers, transfer * LANES, chance)
        total += chance
    large = max(total, 0.5)
    scale = (1 - 0.25 / large) / large

    mice = load(work.mice, kind * LANES)
    left, unspent = mice, full(float32(1))
    for transfer in range(begin, end):
        chance = load(work.transfers, transfer * LANES) * scale
        moved = mice * chance
        destination = cells.destination[transfer]
        if whole:
            word = random_word(seed, draw(key, destination + 1))
            moved = _binomial(left, min(chance / max(unspent, NEGLIGIBLE), 1), word)
        left, unspent = left - moved, unspent - chance
        if destination != NO_CLASS:
            _add(work.change, destination, moved)
    _add(work.change, kind, left - mice)


@inlined
def _add_young(
    cells: Cells, work: Workspace, which: int, seed: Lanes, key: uint64, whole: bool
) -> None:
    """Draw the litters, and add them to `work.change`. The young of a litter share their class."""
    size = cells.litter_size[which]
    for kind in range(len(cells.kinds)):
        expected = load(work.expected_young, kind * LANES)
        litters = _poisson(expected / size, random_word(seed, draw(key, 2 * kind)), whole)
        more = _poisson(litters * (size - 1), random_word(seed, draw(key, 2 * kind + 1)), whole)
        _add(work.change, kind, litters + more)


@inlined
def _add(rows: Singles, row: int, amount: Lanes) -> None:
    """Add a vector to a row of the workspace."""
    store(rows, row * LANES, load(rows, row * LANES) + amount)


@inlined
def _poisson(mean: Lanes, word: Lanes, whole: bool) -> Lanes:
    """Draw Poisson numbers from random words, or return their means if the mice are not `whole`."""
    if not (whole and any_lane(mean > 0)):
        return mean
    trials = max(convert(convert(min(mean, MOST_MICE), int32), float32) * 256, POISSON_TRIALS)
    return _binomial(trials, min(mean, MOST_MICE) / trials, word)


@routine
def _binomial(trials: Lanes, chance: Lanes, word: Lanes) -> Lanes:
    """Draw binomial numbers from random words: by inversion, or for a large mean as normal."""
    flipped = chance > 0.5
    rare = where(flipped, 1 - chance, chance)
    mean = trials * rare
    large = mean > NORMAL_ABOVE

    # The probability of no success, by repeated squaring. Single precision would lose too much.
    bits, base = convert(where(large, 0, trials), int32), 1 - convert(rare, float64)
    power = full(1.0)
    while any_lane(bits > 0):
        power = where(bits & 1 == 1, power * base, power)
        bits, base = bits >> 1, where(bits > 1, base * base, 1)
    mass, odds = convert(power, float32), rare / (1 - rare)

    level = convert(convert(word >> 8, int32), float32) * 2.0**-24
    hits, count = full(float32(0)), 0
    searching = level >= mass
    while any_lane(searching):
        level -= mass
        mass = where(searching, mass * odds * (trials - count) * (1 / (count + 1)), 0)
        count += 1
        hits = where(mass > 0, full(float32(count)), hits)
        searching = searching & (level >= mass) & (mass > NEGLIGIBLE)

    if any_lane(large):  # The sum of a word's four bytes is nearly normal, with the variance below.
        bytes_sum = (word & 255) + (word >> 8 & 255) + (word >> 16 & 255) + (word >> 24)
        normal = (convert(convert(bytes_sum, int32), float32) - 510) / ((256**2 - 1) / 3) ** 0.5
        rounded = convert(mean + normal * (mean * (1 - rare)) ** 0.5 + 0.5, int32)
        hits = where(large, min(convert(rounded, float32), trials), hits)
    return where(flipped, trials - hits, hits)
