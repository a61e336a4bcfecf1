"""Selecting each mouse's event: at most one in a step, each with the probability rate × step.

The chances of the processes are laid end to end. One uniform number then falls within one of them,
or beyond them all.
"""

from numpy import float32, float64, int32, uint64
from numpy.typing import NDArray

from abm.engine.events.census import Census
from abm.engine.events.rate_laws import Surroundings, compiled_rate_laws
from abm.engine.events.screening import event_uniform, screen
from abm.engine.events.tables import HOSTILE
from abm.engine.machine.compiling import inlined, routine
from abm.engine.machine.intrinsics import prefetch
from abm.engine.machine.simd import (
    LANES,
    Lanes,
    any_lane,
    convert,
    count_lanes,
    full,
    gather,
    load_vectors,
    look_up,
    store,
    take,
    where,
)
from abm.engine.mice import Mice, Span, live_lanes
from abm.engine.random import RandomKey, Stream, stream_key
from abm.engine.structures import EventList, Rules, Schedule, Scratch, World
from abm.scenario.biology import Process

NO_EVENT = int(Process.IMMIGRATION)  # only the processes before this one happen to a mouse
PROCESSES = len(Process)
LOOKAHEAD = 3 * LANES  # how far ahead capacities are prefetched


@routine
def load_constant_chances(schedule: Schedule, scratch: Scratch) -> None:
    """Copy the chances that hold in every step into `scratch`, in both of its layouts."""
    columns = schedule.constant.shape[2]
    given, exact = schedule.constant.reshape(-1), scratch.exact_chances.reshape(-1)
    for column in range(columns):
        in_use = False
        for entry in range(len(given) // columns):
            chance = given[entry * columns + column]
            exact[entry * columns + column] = scratch.chances[column, entry] = chance
            in_use |= chance != 0
        scratch.in_use[column] = in_use
    for column in schedule.columns:
        scratch.in_use[column] = True


@inlined
def load_forced_chances(schedule: Schedule, step: int, scratch: Scratch) -> None:
    """Copy the chances that forcing changes, for one step, into `scratch`."""
    exact, columns = scratch.exact_chances.reshape(-1), uint64(schedule.constant.shape[2])
    for index in range(len(schedule.columns)):
        column, forced = schedule.columns[index], schedule.forced[step - schedule.first_step, index]
        transposed = scratch.chances[column]
        for entry in range(uint64(len(forced))):
            exact[entry * columns + uint64(column)] = transposed[entry] = forced[entry]


@routine
def draw_events(
    mice: Mice,
    span: Span,
    world: World,
    census: Census,
    step_key: RandomKey,
    scratch: Scratch,
    events: EventList,
    first: int,
) -> tuple[int, int]:
    """Draw the events of a shard's mice, and write them to `events` from index `first`.

    Return the number of events, and the number of mice whose chances had to be capped.
    """
    key, rules, listed = stream_key(step_key, Stream.EVENT), world.rules, scratch.listed
    kinds, cells, ids = mice.kind[span.first :], mice.cell[span.first :], mice.id[span.first :]
    candidates, capped = screen(mice, span, rules, census, key, scratch), 0
    for lane in range(0, candidates, LANES):
        if rules.land.capacity_stride:
            for later in listed[lane + LOOKAHEAD : min(lane + LOOKAHEAD + LANES, candidates)]:
                place = rules.land.first_cell[kinds[later]] + cells[later]
                prefetch(rules.land.inverse_capacity, place)
        kind, cell = take(kinds, listed, lane), take(cells, listed, lane)
        chances = _event_chances(kind, cell, rules, census, scratch)
        level = event_uniform(take(scratch.words, listed, lane), take(ids, listed, lane), key)
        process, total = _pick_process(chances, level)
        if any_lane(total > 1):  # too much for one step: all the chances are scaled down together
            process = _pick_process(chances, level * max(total, 1))[0]
        too_high = (total > 1) | (chances[Process.CROWDING.value] > HOSTILE)
        capped += count_lanes(too_high & live_lanes(lane, candidates))
        store(events.process, first + lane, process)

    entry = uint64(first)
    for candidate in range(uint64(candidates)):
        drawn = events.process[uint64(first) + candidate]
        events.slot[entry], events.process[entry] = listed[candidate], drawn
        entry += uint64(drawn != NO_EVENT)
    return int(entry) - first, capped


@inlined
def _event_chances(
    kind: Lanes, cell: Lanes, rules: Rules, census: Census, scratch: Scratch
) -> tuple[Lanes, ...]:
    """Return the chance of each process for a vector of mice, given their classes and cells."""
    entry = kind
    if rules.land.zone_stride:
        entry += gather(rules.land.zone, cell) * len(rules.species)
    for process in range(PROCESSES):
        chance = (
            _look_up_f64(scratch.chances[process], entry) if scratch.in_use[process] else full(0.0)
        )
        store(scratch.lane_chances, process * LANES, chance)
    local = _measure_surroundings(kind, cell, rules, census)
    laws = compiled_rate_laws(load_vectors(scratch.lane_chances, PROCESSES), local)
    return (laws[Process.DEATH.value], _capped_crowding(laws[Process.CROWDING.value])) + laws[2:]  # noqa: RUF005


@inlined
def _measure_surroundings(kind: Lanes, cell: Lanes, rules: Rules, census: Census) -> Surroundings:
    """Return the `Surroundings` of a vector of mice, skipping any that no rate depends on."""
    neighbours, land, word = rules.neighbours, rules.land, cell
    rivals = force = males = adults = mixing = residents = virus = exits = full(0.0)
    for group in range(len(census.row)):
        if census.shift[group] == 0:
            word = gather(census.words[census.row[group]], cell)
        mice = convert(word >> census.shift[group] & census.mask[group], float64)
        rivals += _look_up_f64(neighbours.competition[group], kind) * mice
        force += _look_up_f64(neighbours.contact[group], kind) * mice
        if rules.harmonic:
            males += _look_up_f64(neighbours.male[group], kind) * mice
            adults += _look_up_f64(neighbours.adult[group], kind) * mice
        if rules.contact_power != 0:
            mixing += _look_up_f64(neighbours.mixing[group], kind) * mice
        if rules.counts_residents:
            residents += _look_up_f64(neighbours.resident[group], kind) * mice

    mates = 2 * males / max(adults, 1) if rules.harmonic else full(1.0)
    if rules.contact_power != 0:
        others = max(mixing - _look_up_f64(rules.self_mixing, kind), 1)
        force *= (others / rules.reference_mice) ** rules.contact_power
    if len(rules.virus):
        virus = gather(rules.virus, cell)
    if len(land.exits):
        exits = convert(gather(land.exits, cell), float64)
    place = look_up(land.first_cell, kind) + cell * land.capacity_stride
    inverse_capacity = gather(land.inverse_capacity, place)
    crowding = (rivals - 1) * inverse_capacity
    occupancy = residents * inverse_capacity
    return Surroundings(crowding, force, virus, exits * inverse_capacity, mates, occupancy)


@inlined
def _look_up_f64(table: NDArray[float32], index: Lanes) -> Lanes:
    """Look up a vector in a float32 table, and widen it to float64 so that sums stay accurate."""
    return convert(look_up(table, index), float64)


@inlined
def _capped_crowding(crowding: Lanes) -> Lanes:
    """Cap the chance of death by crowding, so that a hostile cell needs no shorter step.

    In continuous time, crowding at rate × step = x leaves a share of about 1/x alive, not none. So
    above 1/2, x is replaced by 1 − 1/(4x), which joins on smoothly.
    """
    if not any_lane(crowding > HOSTILE):
        return crowding
    return where(crowding > HOSTILE, 1 - HOSTILE**2 / crowding, crowding)


@inlined
def _pick_process(chances: tuple[Lanes, ...], level: Lanes) -> tuple[Lanes, Lanes]:
    """Return the process in whose share of the summed chances `level` falls, and that sum."""
    passed, total = full(int32(0)), full(0.0)
    for chance in chances:
        total += chance
        passed = where(total <= level, passed + 1, passed)
    return passed, total
