"""The compiled loops that follow one class through a step of the PDE, and tally its errors."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.compiling import inlined, kernel
from mean_field.equations.rate_laws import NEGLIGIBLE
from mean_field.equations.transport import Transport
from mean_field.solvers.workspace import LINE, Workspace, aligned, copy, tally_errors

Array = NDArray[Any]
BAND = 4  # rows that a stage takes before the next has its turn
PADDED_TO = 32  # sites in a row: an odd end would be taken one by one, at the cost of all the rest


class Lattice(NamedTuple):
    neighbours: Array  # [y, x]: the count of linked sites; −1 outside the habitat
    weights: Array  # [slot, 3, x]: zero in the padding
    stages: Array  # [slot, 2, x]: the last two, within a border; slot −1 stays zero
    slots: Array  # by row, within a border
    wraps_y: bool
    wraps_x: bool


def lattice_of(transport: Transport) -> Lattice:
    """Lay out the sites in rows; a single column becomes a row."""
    grid, linked = transport.grid, transport.neighbour_counts
    ny, nx = grid.shape if grid.shape[1] > 1 else grid.shape[::-1]
    padded = nx + -nx % PADDED_TO
    return Lattice(
        neighbours=np.where(grid.habitat.ravel(), linked, -1).astype(np.int8).reshape(ny, nx),
        weights=aligned(ny, 3, padded),
        stages=aligned(ny + 1, 2, padded + LINE, border=1),
        slots=np.zeros(ny + 2, dtype=np.intp),
        wraps_y=grid.periodic and grid.dimensions == 2,
        wraps_x=grid.periodic,
    )


@kernel
def relax(workspace: Workspace, index: int, step: float) -> None:
    """Solve u′ = gain − loss · u for one class, with 1 / (1 + z + z²/2) for exp(−z)."""
    start, gain = workspace.start[index], workspace.gain[index]
    loss, end = workspace.loss[index], workspace.end[index]
    for i in range(len(start)):
        z = step * loss[i]
        value = (start[i] + step * (1 + z / 2) * gain[i]) / (1 + z * (1 + z / 2))
        end[i] = value if value > NEGLIGIBLE else 0.0
    tally_errors(workspace, index, 0, len(start))


@inlined
def _weigh(
    gain: Array, loss: Array, neighbours: Array, hop: float, stage_rate: float, weights: Array
) -> None:
    keep, take, add = weights[0], weights[1], weights[2]
    for x in range(len(gain)):
        rate = loss[x] + hop * neighbours[x]
        take[x] = 1 / max(stage_rate, rate) if neighbours[x] >= 0 else 0.0
        keep[x] = max(1 - take[x] * rate, 0.0)
    for x in range(len(gain)):
        add[x] = take[x] * gain[x]
        take[x] *= hop


@inlined
def _stage(south: Array, row: Array, north: Array, weights: Array, new: Array) -> None:
    keep, take, add = weights[0], weights[1], weights[2]
    for x in range(len(keep)):
        around = (south[x + 1] + north[x + 1]) + (row[x] + row[x + 2])
        value = keep[x] * row[x + 1] + take[x] * around + add[x]
        new[x + 1] = value if value > NEGLIGIBLE else 0.0


@inlined
def _finish(start: Array, last: Array, share: float, end: Array) -> None:
    for x in range(len(start)):
        value = share * start[x] + (1 - share) * last[x + 1]
        end[x] = value if value > NEGLIGIBLE else 0.0


@inlined
def _assign_slots(slots: Array, stages: int, wraps: bool) -> None:
    """Say where each row is kept. The first are needed again at the end; others take turns."""
    span, ny = stages + 1 + BAND, len(slots) - 2
    for y in range(ny):
        slots[y + 1] = y if y < span else span + y % span
    slots[0], slots[ny + 1] = (slots[ny], slots[1]) if wraps else (-1, -1)


@kernel
def diffuse(
    workspace: Workspace, index: int, hop: float, step: float, stages: int, lattice: Lattice
) -> None:
    """Solve u′ = gain − loss · u + hop · ∇²u for one class, by the second-order method SSP(s, 2).

    It takes s Euler stages of step/(s − 1), each with positive weights, and mixes in 1/s of the
    start. A site whose loss is too fast for a stage goes straight to its balance.

    The stages sweep the map together, each a row behind the last, while the rows are in the cache.
    Stage k begins at row k and wraps round, so that it finds its neighbours ready on a torus too.
    Stage 0 sets the weights.
    """
    (ny, nx), rows, stage_rate = lattice.neighbours.shape, lattice.stages, (stages - 1) / step
    start, gain = workspace.start[index], workspace.gain[index]
    loss, end = workspace.loss[index], workspace.end[index]
    slots = lattice.slots
    _assign_slots(slots, stages, lattice.wraps_y)
    for band in range(0, ny + 2 * stages, BAND):
        for stage in range(max(0, (band - ny) // 2), min(stages, (band + BAND) // 2) + 1):
            fronts = range(max(band, 2 * stage), min(band + BAND, 2 * stage + ny))
            y = (fronts.start - stage - 1) % ny
            for _ in fronts:
                y = y + 1 if y + 1 < ny else 0
                run, slot = slice(y * nx, (y + 1) * nx), slots[y + 1]
                weights, new, old = lattice.weights[slot], rows[slot, stage % 2], 1 - stage % 2
                if stage == 0:
                    _weigh(gain[run], loss[run], lattice.neighbours[y], hop, stage_rate, weights)
                    copy(start[run], new[1:])
                else:
                    south, north = rows[slots[y], old], rows[slots[y + 2], old]
                    _stage(south, rows[slot, old], north, weights, new)
                if lattice.wraps_x:
                    new[0], new[nx + 1] = new[nx], new[1]
                if stage == stages:
                    _finish(start[run], new, 1 / stages, end[run])
                    tally_errors(workspace, index, y * nx, (y + 1) * nx)
