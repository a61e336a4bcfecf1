"""Applying events to the mice: deaths, births, changes of class, patch exchange and immigration."""

from typing import NamedTuple

import numpy as np
from numpy import uint8, uint64

from abm.engine.grid import adjacent_cell, fold_site, position, random_site, set_home
from abm.engine.machine.compiling import inlined, routine
from abm.engine.machine.intrinsics import prefetch
from abm.engine.mice import Index, LedgerEntry, Mice, Shards, Span, copy_mouse, prefetch_for_walk
from abm.engine.random import RandomKey, Stream, draw, poisson, random_below, stream_key, uniform
from abm.engine.structures import Chances, EventList, Land, Outcomes, Scratch, World
from abm.scenario.biology import Process

NEWCOMER = uint64(1 << 62)  # this bit is set in the ids of pups and immigrants, but not founders
FATAL = sum(1 << process for process in (Process.DEATH, Process.CROWDING, Process.CULL))  # a mask
DEATHS, LITTERS, CHANGES = range(3)  # the rows of `Scratch.by_outcome`


class EventCounts(NamedTuple):
    deaths: np.int64
    litters: np.int64
    changes: np.int64
    young: int


@inlined
def new_id(key: uint64) -> np.int64:
    """Turn a random key into a new mouse's id. Two ids coincide with a probability of 2⁻⁶²."""
    return np.int64(key >> uint64(2) | NEWCOMER)


@inlined
def draw_class(outcomes: Outcomes, process: int, kind: int, key: uint64) -> uint8:
    """Draw a mouse's class after a process; for a birth, draw the class of one pup."""
    level, option = uniform(key), 0
    for candidate in range(uint64(outcomes.cumulative.shape[2] - 1)):
        option += outcomes.cumulative[process, kind, candidate] <= level
    return uint8(outcomes.kinds[process, kind, uint64(option)])


@inlined
def draw_litter(outcomes: Outcomes, kind: int, key: uint64) -> int:
    """Draw the number of pups in a litter, as 1 + Poisson(mean − 1)."""
    return 1 + poisson(draw(key, -1), outcomes.litter_size[kind] - 1)


@inlined
def draw_pup(outcomes: Outcomes, kind: int, key: uint64, number: int) -> tuple[np.int64, uint8]:
    """Draw the id and the class of pup `number` in a litter, from its mother's class and key."""
    pup_key = draw(key, number + 1)
    return new_id(pup_key), draw_class(outcomes, Process.BIRTH.value, kind, draw(pup_key, 1))


@routine
def group_events(
    mice: Mice,
    span: Span,
    world: World,
    step_key: RandomKey,
    events: EventList,
    entries: Span,
    scratch: Scratch,
) -> EventCounts:
    """Group a shard's events into deaths, litters and changes, and count those and the pups.

    The groups go into `scratch.by_outcome`. Applying one at a time avoids mispredicted branches.
    """
    lists, deaths, litters, changes = scratch.by_outcome, uint64(0), uint64(0), uint64(0)
    for entry in range(uint64(entries.first), uint64(entries.stop)):
        process = events.process[entry]
        prefetch(mice.birth_time, span.first + events.slot[entry])
        if not (world.movement.wanders or world.movement.drifts):
            prefetch_for_walk(mice, span.first + events.slot[entry])
        dies, breeds = FATAL >> (process & 31) & 1, process == Process.BIRTH.value
        lists[DEATHS, deaths] = lists[LITTERS, litters] = lists[CHANGES, changes] = entry
        deaths, litters = deaths + uint64(dies), litters + uint64(breeds)
        changes += uint64(1 - dies - breeds)
    young, stream = 0, stream_key(step_key, Stream.OUTCOME)
    for event in range(litters):
        mother = uint64(span.first) + events.slot[lists[LITTERS, event]]
        young += draw_litter(world.rules.outcomes, mice.kind[mother], draw(stream, mice.id[mother]))
    return EventCounts(np.int64(deaths), np.int64(litters), np.int64(changes), young)


@routine
def apply_events(
    mice: Mice,
    shards: Shards,
    shard: int,
    world: World,
    step_key: RandomKey,
    events: EventList,
    counts: EventCounts,
    scratch: Scratch,
) -> None:
    """Apply a shard's grouped events to its mice, and add them to its ledger.

    Pups take the slots of the dead, and the shard's last mice fill any gaps that remain.
    """
    outcomes, stream = world.rules.outcomes, stream_key(step_key, Stream.OUTCOME)
    lists, start = scratch.by_outcome, uint64(shards.start[shard])
    infections = vaccinated = culled = 0

    for event in range(uint64(counts.changes)):
        entry = lists[CHANGES, event]
        mouse, process = start + events.slot[entry], events.process[entry]
        kind, key = mice.kind[mouse], draw(stream, mice.id[mouse])
        if process == Process.EXCHANGE.value:
            _leave_patch(mice, mouse, world, key)
            continue
        new_kind = draw_class(outcomes, process, kind, key)
        _change_class(mice, mouse, world, new_kind)
        infections += outcomes.infected[new_kind] > outcomes.infected[kind]
        vaccinated += process == Process.VACCINATION.value

    filled, end = 0, start + uint64(shards.size[shard])
    for event in range(uint64(counts.litters)):
        mother = start + events.slot[lists[LITTERS, event]]
        kind, key = mice.kind[mother], draw(stream, mice.id[mother])
        for number in range(draw_litter(outcomes, kind, key)):
            if filled < counts.deaths:
                slot, filled = start + events.slot[lists[DEATHS, uint64(filled)]], filled + 1
            else:
                slot, end = end, end + uint64(1)
            mice.id[slot], mice.kind[slot] = draw_pup(outcomes, kind, key, number)
            mice.birth_time[slot] = step_key.step * world.step
            set_home(mice, slot, world.grid, mice.home_x[mother] + 0, mice.home_y[mother] + 0)
            infections += outcomes.infected[mice.kind[slot]]

    for event in range(counts.deaths - 1, filled - 1, -1):  # backwards, so the last mouse is alive
        end -= uint64(1)
        copy_mouse(mice, end, mice, start + events.slot[lists[DEATHS, event]])
    for event in range(uint64(counts.deaths)):
        culled += events.process[lists[DEATHS, event]] == Process.CULL.value

    shards.size[shard], ledger = end - start, shards.ledger[shard]
    ledger[LedgerEntry.BIRTHS.value] += counts.young
    ledger[LedgerEntry.DEATHS.value] += counts.deaths
    ledger[LedgerEntry.INFECTIONS.value] += infections
    ledger[LedgerEntry.CULLED.value] += culled
    ledger[LedgerEntry.VACCINATED.value] += vaccinated


@inlined
def _change_class(mice: Mice, mouse: Index, world: World, new_kind: uint8) -> None:
    """Give a mouse a new class, and adjust its home or position to that class.

    Some changes make it settle where it stands. Otherwise it returns home if beyond its new reach.
    """
    if world.rules.outcomes.rehomes[mice.kind[mouse], new_kind]:
        x, y = position(mice, mouse, world.grid)
        set_home(mice, mouse, world.grid, x, y)
    elif max(abs(mice.offset_x[mouse]), abs(mice.offset_y[mouse])) > world.movement.reach[new_kind]:
        set_home(mice, mouse, world.grid, mice.home_x[mouse] + 0, mice.home_y[mouse] + 0)
    mice.kind[mouse] = new_kind


@routine
def _leave_patch(mice: Mice, mouse: Index, world: World, key: uint64) -> None:
    """Move a mouse and its home by one cell, trying random directions until one is habitat.

    The mouse stays where it is if it declines that cell as less preferred.
    """
    grid, here, direction = world.grid, int(mice.cell[mouse]), random_below(key, 4)
    while adjacent_cell(grid, here, direction) < 0:
        key = draw(key, 1)
        direction = random_below(key, 4)
    if len(world.preference.weight):
        weight = world.preference.weight[world.rules.species[mice.kind[mouse]]]
        there = adjacent_cell(grid, here, direction)
        level = uniform(draw(key, 2)) * weight[here // grid.nx, here % grid.nx]
        if level > weight[there // grid.nx, there % grid.nx]:
            return
    x, y = position(mice, mouse, grid)
    shift = grid.sites * (1 - 2 * (direction % 2))
    x, y = fold_site(grid, x + shift * (direction < 2), y + shift * (direction >= 2))
    set_home(mice, mouse, grid, x, y)


@inlined
def count_immigrants(land: Land, chances: Chances, step_key: RandomKey) -> int:
    """Return the number of mice that `add_immigrants` will add in this step."""
    total = 0
    for zone in range(len(land.zone_start) - 1):
        for kind in range(chances.shape[1]):
            total += _immigrants_in_zone(land, chances, step_key, zone, kind)[0]
    return total


@routine
def add_immigrants(
    mice: Mice, shards: Shards, shard: int, world: World, chances: Chances, step_key: RandomKey
) -> None:
    """Append this step's immigrants to a shard, each at a random site of its zone's habitat."""
    land = world.rules.land
    for zone in range(len(land.zone_start) - 1):
        first, cells = land.zone_start[zone], land.zone_start[zone + 1] - land.zone_start[zone]
        for kind in range(chances.shape[1]):
            size, key = _immigrants_in_zone(land, chances, step_key, zone, kind)
            for number in range(size):
                mouse, seed = shards.start[shard] + shards.size[shard] + number, draw(key, number)
                mice.id[mouse], mice.kind[mouse] = new_id(seed), kind
                mice.birth_time[mouse] = np.nan
                cell = land.zone_cells[first + random_below(draw(seed, 3), cells)]
                x, y = random_site(world.grid, cell, seed)
                set_home(mice, mouse, world.grid, x, y)
            shards.size[shard] += size
            shards.ledger[shard, LedgerEntry.ARRIVALS.value] += size


@inlined
def _immigrants_in_zone(
    land: Land, chances: Chances, step_key: RandomKey, zone: int, kind: int
) -> tuple[int, uint64]:
    """Draw the Poisson number of a class's arrivals in a zone. Return it with their random key."""
    key = draw(draw(stream_key(step_key, Stream.ARRIVAL), zone), kind)
    cells = land.zone_start[zone + 1] - land.zone_start[zone]
    return poisson(draw(key, -1), chances[zone, kind, Process.IMMIGRATION.value] * cells), key
