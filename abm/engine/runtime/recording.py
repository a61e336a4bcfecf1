"""Recording the population within the loop over steps: counts, the ledger, maps and named zones.

A small population takes a step in a few microseconds, so returning to Python for each record would
cost more than the steps between two records.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from abm.engine.machine.compiling import inlined, kernel, routine
from abm.engine.machine.intrinsics import atomic_add
from abm.engine.mice import LedgerEntry, Mice, Shards, Span, slot_range
from abm.engine.structures import Array, EventList
from abm.results.layout import Layout, map_layers, zone_columns
from abm.results.zones import NO_ZONES, NamedZones
from abm.scenario.biology import Process
from abm.scenario.model import Model

Integers = NDArray[np.int64]
TALLIES = 8  # counters per class, so that consecutive increments seldom wait for each other
NO_FRAME = -1


class Pixels(NamedTuple):
    """How cells are summed into the pixels of a map, and the working memory for doing that.

    A map has a layer of density for each state, then one for any virus, and one for the hosts if
    some species are not hosts. It is NaN outside the habitat.
    """

    nx: int  # the cells in a row of the land
    block: int  # the cells along the side of a pixel
    state: Integers  # by class
    is_host: Integers  # by class: 1 or 0; empty if all species are hosts
    habitat_cells: Array  # by pixel; NaN where there are none
    mice_per_density: float  # in one cell
    counts: NDArray[np.uint32]  # [state, pixel]: working memory
    virus: Array  # by pixel: working memory, which is empty without a reservoir


class ZoneRecords(NamedTuple):
    """The records of the named zones, and the counts by part of the map from which they come."""

    cells: NamedZones
    rows: Integers  # [record, zone, column], with the columns of `zone_columns`
    present: Integers  # [part, class]: working memory
    culled: Integers  # by part: the running total, to which all threads add


class Records(NamedTuple):
    """The arrays that receive one replicate's records. Without any `steps`, nothing is recorded."""

    steps: Integers  # by record: the number of steps before it
    frame: Integers  # by record: the index of its map, or `NO_FRAME`
    counts: Integers  # [record, class]
    ledger: Integers  # [record, LedgerEntry]
    virus: Array  # by record: its mean over the habitat
    maps: NDArray[np.float32]  # [frame, layer, pixel]
    habitat_cells: int
    pixels: Pixels
    tallies: Integers  # [class, tally]: working memory
    named_zones: ZoneRecords


def build_pixels(model: Model, layout: Layout) -> Pixels:
    """Return what `draw_map` needs for the maps of this layout."""
    classes, area = model.classes, layout.habitat_cells(model.landscape).ravel()
    hosts = model.hosts[classes.species_index].astype(np.int64)
    return Pixels(
        nx=model.landscape.shape[1],
        block=layout.block,
        state=classes.state_index.astype(np.int64),
        is_host=hosts[:0] if hosts.all() else hosts,
        habitat_cells=area,
        mice_per_density=float(model.mice_per_density),
        counts=np.zeros((len(classes.states), len(area)), dtype=np.uint32),
        virus=np.zeros(len(area) if model.biology.has_reservoir else 0),
    )


def new_records(model: Model, layout: Layout, steps: Integers) -> Records:
    """Allocate the records of a layout, whose times come after these numbers of steps."""
    frame, pixels = np.full(len(steps), NO_FRAME, dtype=np.int64), build_pixels(model, layout)
    frame[layout.frames] = np.arange(len(layout.frames))
    map_shape = len(layout.frames), map_layers(model), len(pixels.habitat_cells)
    parts = layout.named_zones.members.shape[1]
    return Records(
        steps=steps,
        frame=frame,
        counts=np.zeros((len(steps), len(model.classes)), dtype=np.int64),
        ledger=np.zeros((len(steps), len(LedgerEntry)), dtype=np.int64),
        virus=np.zeros(len(steps)),
        maps=np.zeros(map_shape, dtype=np.float32),
        habitat_cells=model.landscape.habitat_cells,
        pixels=pixels,
        tallies=np.zeros((len(model.classes), TALLIES), dtype=np.int64),
        named_zones=ZoneRecords(
            cells=layout.named_zones,
            rows=np.zeros((len(steps), *zone_columns(model)), dtype=np.int64),
            present=np.zeros((parts, len(model.classes)), dtype=np.int64),
            culled=np.zeros(parts, dtype=np.int64),
        ),
    )


def no_records() -> Records:
    """Return records of the same Numba type as real ones, in which nothing is ever recorded."""
    row, table, reals = np.zeros(0, np.int64), np.zeros((0, 0), np.int64), np.zeros(0)
    pixels = Pixels(0, 0, row, row, reals, 0.0, np.zeros((0, 0), np.uint32), reals)
    zones = ZoneRecords(NO_ZONES, np.zeros((0, 0, 0), np.int64), table, row)
    maps = np.zeros((0, 0, 0), np.float32)
    return Records(row, row, table, table, reals, maps, 0, pixels, table, zones)


@inlined
def take_record(mice: Mice, shards: Shards, virus: Array, records: Records, row: int) -> bool:
    """Fill in one record. Return whether the first one and the ledger account for all mice."""
    tallies, counts, ledger = records.tallies, records.counts[row], records.ledger[row]
    for entry in range(len(ledger)):
        ledger[entry] = 0
    for shard in range(len(shards.size)):
        for mouse in slot_range(shards, shard):
            tallies[mice.kind[mouse], mouse & uint64(TALLIES - 1)] += 1
        for entry in range(len(ledger)):
            ledger[entry] += shards.ledger[shard, entry]
    gained = ledger[LedgerEntry.BIRTHS.value] + ledger[LedgerEntry.ARRIVALS.value]
    excess = ledger[LedgerEntry.DEATHS.value] - gained
    for kind in range(len(counts)):
        counts[kind] = 0
        for tally in range(TALLIES):
            counts[kind] += tallies[kind, tally]
            tallies[kind, tally] = 0
        excess += counts[kind] - records.counts[0, kind]
    total = 0.0
    for cell in range(len(virus)):
        total += virus[cell]
    records.virus[row] = total / records.habitat_cells
    if records.frame[row] != NO_FRAME:
        _draw_layers(mice, shards, virus, records.pixels, records.maps[records.frame[row]])
    if len(records.named_zones.culled):
        _record_zones(mice, shards, records.named_zones, row)
    return bool(excess == 0)


@inlined
def _record_zones(mice: Mice, shards: Shards, zones: ZoneRecords, row: int) -> None:
    """Fill in one record of the named zones. The first one resets the count of culled mice."""
    present, sums, classes = zones.present, zones.rows[row], zones.present.shape[1]
    for part in range(len(present)):
        if row == 0:
            zones.culled[part] = 0
        for kind in range(classes):
            present[part, kind] = 0
    for shard in range(len(shards.size)):
        for mouse in slot_range(shards, shard):
            present[zones.cells.part[mice.cell[mouse]], mice.kind[mouse]] += 1
    for zone in range(len(sums)):
        for column in range(classes + 1):
            sums[zone, column] = 0
        for part in range(len(present)):
            if zones.cells.members[zone, part]:
                for kind in range(classes):
                    sums[zone, kind] += present[part, kind]
                sums[zone, classes] += zones.culled[part]


@routine
def count_culled(
    mice: Mice, span: Span, events: EventList, entries: Span, zones: ZoneRecords
) -> None:
    """Add the mice that a shard's events are about to cull to the parts in which they stand."""
    for entry in range(entries.first, entries.stop):
        if events.process[entry] == Process.CULL.value:
            cell = mice.cell[span.first + events.slot[entry]]
            atomic_add(zones.culled, np.int64(zones.cells.part[cell]), 1)


@kernel
def draw_map(mice: Mice, shards: Shards, virus: Array, pixels: Pixels, layers: Array) -> None:
    """Write the present map into `layers`, as [layer, pixel]."""
    _draw_layers(mice, shards, virus, pixels, layers)


@routine
def _draw_layers(
    mice: Mice, shards: Shards, virus: Array, pixels: Pixels, layers: NDArray[Any]
) -> None:
    """Write the densities by state, and any virus and density of hosts, into `layers`."""
    counts, states = pixels.counts, len(pixels.counts)
    for shard in range(len(shards.size)):
        for mouse in slot_range(shards, shard):
            counts[uint64(pixels.state[mice.kind[mouse]]), _pixel_of(pixels, mice.cell[mouse])] += 1
    for state in range(states):
        _move_to_densities(pixels, counts[state], layers[state])
    if len(virus):
        for cell in range(len(virus)):
            pixels.virus[_pixel_of(pixels, cell)] += virus[cell]
        for pixel in range(len(pixels.virus)):
            layers[states, pixel] = pixels.virus[pixel] / pixels.habitat_cells[pixel]
            pixels.virus[pixel] = 0
    if len(pixels.is_host):
        for shard in range(len(shards.size)):
            for mouse in slot_range(shards, shard):
                counts[0, _pixel_of(pixels, mice.cell[mouse])] += pixels.is_host[mice.kind[mouse]]
        _move_to_densities(pixels, counts[0], layers[len(layers) - 1])


@inlined
def _move_to_densities(pixels: Pixels, counts: NDArray[np.uint32], layer: NDArray[Any]) -> None:
    """Write counts of mice into a layer as densities, and reset the counts to zero."""
    for pixel in range(uint64(len(counts))):
        layer[pixel] = counts[pixel] / (pixels.habitat_cells[pixel] * pixels.mice_per_density)
        counts[pixel] = 0


@inlined
def _pixel_of(pixels: Pixels, cell: Any) -> uint64:
    """Return the index of the pixel that contains a cell."""
    nx, block, index = pixels.nx, pixels.block, np.int64(cell)
    if block == 1:
        return uint64(index)
    y = int((index + 0.5) * (1 / nx))
    row, column = int((y + 0.5) * (1 / block)), int((index - y * nx + 0.5) * (1 / block))
    return uint64(row * -(-nx // block) + column)
