"""The compiled loops of the PDE: extrapolation, diffusion, error sums and Chebyshev iteration.

The loops take short runs of sites, which stay in the CPU cache. So that the compiler can vectorise
them, each loop stores to few arrays, rows are indexed rather than iterated over, and sums are kept
in `LANES` columns.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abm.engine.machine.compiling import inlined, kernel
from mean_field.equations.state import NEGLIGIBLE, Array
from mean_field.equations.transport import Transport

LANES = 256  # the most sites in a run
LINE = 8  # numbers in a cache line
MOST_CANCELLED = 0.5  # share of a class in one step; from 1 on, the extrapolation is unstable
SQUARES, SIZES, FLUX, SCRATCH = range(4)

BAND = 4  # rows that one stage processes before the next stage has its turn
PADDED_TO = 32  # sites; a remainder would not be vectorised, and cost as much as the whole row


class Workspace(NamedTuple):
    """The arrays that every step of the PDE reuses. The first six are [class, site].

    Below, "middle" is the mean of start and end, and "size" is the mean of middle and guess.
    """

    before: Array  # the start of the last step
    start: Array
    end: Array
    guess: Array  # the extrapolated midpoint
    gain: Array
    loss: Array
    faint: Array  # by class: the density below which relative changes are limited
    most_loss: Array  # by class
    most_change: Array  # by class: |end − start| / middle, among faint densities
    peak: Array  # by class, at the end
    sums: Array  # [class, 4, lane]: (middle − guess)² / size, size, loss · guess, and scratch

    def clear_totals(self) -> None:
        """Reset the maxima and the sums that a step accumulates."""
        for totals in (self.most_loss, self.most_change, self.peak, self.sums):
            totals.fill(0.0)


def make_workspace(state: Array) -> Workspace:
    """Allocate the workspace, as if the state had been constant before the first step."""
    classes = len(state)
    by_site = aligned(6, classes, state[0].size)
    by_site[:2] = state.reshape(classes, -1)  # `before` and `start`
    return Workspace._make([*by_site, *np.zeros((4, classes)), aligned(classes, 4, LANES)])


def aligned(*shape: int, border: int = 0) -> Array:
    """Return an array of zeros whose entry number `border` is aligned to a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + LINE)
    first = -(memory.ctypes.data // memory.itemsize + border) % LINE
    return memory[first : first + size].reshape(shape)


@kernel
def extrapolate(before: Array, now: Array, ahead: float, later: Array) -> None:
    """Write to `later` the growth from `before` to `now`, continued for `ahead` times as long.

    The growth is continued geometrically, so the result is never negative.
    """
    for i in range(len(now)):
        mean = now[i] + before[i] + NEGLIGIBLE
        half_growth = min(max(ahead * (now[i] - before[i]), -0.5 * mean), 0.5 * mean)
        later[i] = now[i] * ((mean + half_growth) / (mean - half_growth))


@inlined
def store_run(
    workspace: Workspace,
    index: int,
    first: int,
    step: float,
    gain: Array,
    loss: Array,
    crowding: Array,
) -> None:
    """Store a class's gain and loss on a run of sites from `first`. `crowding` is overwritten.

    Adding r to the loss and r u* to the gain changes nothing at the guess u*. That is used twice.
    Stiff competition is linearised, u² ≈ 2 u* u − u*², as in Newton's method. And gain is cancelled
    against loss, so that the error scales with the net change and not with the turnover.
    """
    run, shift = slice(first, first + len(gain)), crowding
    guess, gained = workspace.guess[index, run], workspace.gain[index, run]
    lost = workspace.loss[index, run]
    flux, most = workspace.sums[index, FLUX], MOST_CANCELLED / step
    for i in range(len(gain)):
        stiffness = step * crowding[i]
        shift[i] = crowding[i] * stiffness / (1 + stiffness)
        flux[i] += (loss[i] + shift[i]) * guess[i]
    for i in range(len(gain)):
        shift[i] -= min(gain[i] / (guess[i] + NEGLIGIBLE), loss[i], most)
        lost[i] = loss[i] + shift[i]
    for i in range(len(gain)):
        gained[i] = max(gain[i] + shift[i] * guess[i], 0.0)
    workspace.most_loss[index] = max(workspace.most_loss[index], _largest(lost))


@kernel
def store_balance(
    workspace: Workspace, step: float, gain: Array, loss: Array, crowding: Array
) -> None:
    """Store the gain and the loss of all classes and sites, [class, site], by `store_run`."""
    for index in range(len(gain)):
        for first in range(0, gain.shape[1], LANES):
            part = index, slice(first, first + LANES)
            store_run(workspace, index, first, step, gain[part], loss[part], crowding[part])


@inlined
def tally_errors(workspace: Workspace, index: int, first: int, last: int) -> None:
    """Add to the estimate of a time step's error, for class `index` at sites `first` … `last` − 1.

    The error is the gap between the predicted density at the middle of the step and the mean of the
    densities at its two ends. The solver chooses the length of the next step from these sums.
    """
    sums, faint = workspace.sums[index], workspace.faint[index]
    squares, sizes = sums[SQUARES], sums[SIZES]
    for site in range(first, last, LANES):
        run = slice(site, min(site + LANES, last))
        start, end = workspace.start[index, run], workspace.end[index, run]
        guess = workspace.guess[index, run]
        change = sums[SCRATCH, : len(start)]
        for i in range(len(start)):
            middle = 0.5 * (start[i] + end[i])
            error = middle - guess[i]
            squares[i] += error * (2 * error / (middle + guess[i] + NEGLIGIBLE))
            sizes[i] += 0.5 * (middle + guess[i])
        for i in range(len(start)):
            relative = 2 * abs(end[i] - start[i]) / (end[i] + start[i] + NEGLIGIBLE)
            change[i] = relative if start[i] < faint else 0.0
        workspace.most_change[index] = max(workspace.most_change[index], _largest(change))
        workspace.peak[index] = max(workspace.peak[index], _largest(end))


@inlined
def copy(values: Array, into: Array) -> None:
    """Copy an array element by element, which allocates nothing."""
    for i in range(len(values)):
        into[i] = values[i]


@inlined
def _largest(values: Array) -> Any:
    """Return the maximum of non-negative floats, comparing their bits as integers for speed."""
    bits, most = values.view(np.int64), 0
    for i in range(len(bits)):
        most = max(most, bits[i])
    return np.int64(most).view(np.float64)


class Stencil(NamedTuple):
    """The five-point stencil of diffusion, and the row buffers ("slots") that `diffuse` uses."""

    neighbours: Array  # [y, x]: the count of linked sites; −1 outside the habitat
    # [y, 5, x]: under a preference, the factors on the hops into each site by `DIRECTIONS`, and the
    # sum of those on the hops out of it. Without a preference, it has no rows.
    accepted: Array
    weights: Array  # [slot, 3, x]: zero in the padding
    stages: Array  # [slot, 2, x]: the last two stages, with a border; slot −1 stays zero
    slots: Array  # the slot of each row, with a border
    wraps_y: bool
    wraps_x: bool


def build_stencils(transport: Transport) -> list[tuple[Stencil, Array]]:
    """Return each distinct stencil, with the compartments that it applies to.

    All share their buffers. A single column is laid out as a row.
    """
    grid, linked = transport.grid, transport.neighbour_counts
    ny, nx = grid.shape if grid.shape[1] > 1 else grid.shape[::-1]
    padded = nx + -nx % PADDED_TO
    plain = Stencil(
        neighbours=np.where(grid.habitat.ravel(), linked, -1).astype(np.int8).reshape(ny, nx),
        accepted=np.zeros((0, 5, padded)),
        weights=aligned(ny, 3, padded),
        stages=aligned(ny + 1, 2, padded + LINE, border=1),
        slots=np.zeros(ny + 2, dtype=np.intp),
        wraps_y=grid.periodic and grid.dimensions == 2,
        wraps_x=grid.periodic,
    )
    walks = [transport.walk_of(row) for row in range(len(grid.rows))]
    by_walk = dict.fromkeys(walks, plain)
    for walk in by_walk:
        if (arriving := transport.hops_in(row := walks.index(walk))) is not None:
            by_direction = arriving if grid.shape[1] > 1 else np.roll(arriving, 2, axis=0)
            accepted = aligned(ny, 5, padded)
            accepted[:, :4, :nx] = by_direction.reshape(4, ny, nx).swapaxes(0, 1)
            accepted[:, 4, :nx] = transport.hops_out(row).reshape(ny, nx)
            by_walk[walk] = plain._replace(accepted=accepted)
    members = {walk: np.flatnonzero([other == walk for other in walks]) for walk in by_walk}
    return [(by_walk[walk], members[walk]) for walk in by_walk]


@kernel
def relax(workspace: Workspace, index: int, step: float) -> None:
    """Advance u′ = gain − loss · u for a class without diffusion; exp(−z) ≈ 1/(1 + z + z²/2)."""
    start, gain = workspace.start[index], workspace.gain[index]
    loss, end = workspace.loss[index], workspace.end[index]
    for i in range(len(start)):
        z = step * loss[i]
        value = (start[i] + step * (1 + z / 2) * gain[i]) / (1 + z * (1 + z / 2))
        end[i] = value if value > NEGLIGIBLE else 0.0
    tally_errors(workspace, index, 0, len(start))


@inlined
def _set_weights(
    gain: Array,
    loss: Array,
    neighbours: Array,
    leaving: Array,
    hop: float,
    stage_rate: float,
    weights: Array,
) -> None:
    """Compute a row's weights for an Euler stage: new = keep · u + take · Σ neighbours + add."""
    keep, take, add = weights[0], weights[1], weights[2]
    for x in range(len(gain)):
        rate = loss[x] + hop * leaving[x]
        take[x] = 1 / max(stage_rate, rate) if neighbours[x] >= 0 else 0.0
        keep[x] = max(1 - take[x] * rate, 0.0)
    for x in range(len(gain)):
        add[x] = take[x] * gain[x]
        take[x] *= hop


@inlined
def _stage(south: Array, row: Array, north: Array, weights: Array, new: Array) -> None:
    """Apply one Euler stage to a row, given the rows to its south and north."""
    keep, take, add = weights[0], weights[1], weights[2]
    for x in range(len(keep)):
        around = (south[x + 1] + north[x + 1]) + (row[x] + row[x + 2])
        value = keep[x] * row[x + 1] + take[x] * around + add[x]
        new[x + 1] = value if value > NEGLIGIBLE else 0.0


@inlined
def _accepted_hops(south: Array, row: Array, north: Array, accepted: Any, x: int) -> Any:
    """Return the sum over a site's neighbours, each times the factor on its hop to that site."""
    along_y = accepted[0][x] * south[x + 1] + accepted[1][x] * north[x + 1]
    return along_y + (accepted[2][x] * row[x] + accepted[3][x] * row[x + 2])


@inlined
def _stage_with_preference(
    south: Array, row: Array, north: Array, accepted: Array, weights: Array, new: Array
) -> None:
    """Apply one Euler stage to a row, as `_stage` does, with a factor on each hop."""
    keep, take, add = weights[0], weights[1], weights[2]
    factors = accepted[0], accepted[1], accepted[2], accepted[3]
    for x in range(len(keep)):
        around = _accepted_hops(south, row, north, factors, x)
        value = keep[x] * row[x + 1] + take[x] * around + add[x]
        new[x + 1] = value if value > NEGLIGIBLE else 0.0


@inlined
def _finish(start: Array, last: Array, share: float, end: Array) -> None:
    """Write a row's end state: `share` of the start, plus the rest from the last stage."""
    for x in range(len(start)):
        value = share * start[x] + (1 - share) * last[x + 1]
        end[x] = value if value > NEGLIGIBLE else 0.0


@inlined
def _assign_slots(slots: Array, stages: int, wraps: bool) -> None:
    """Assign each row a buffer. The first rows keep theirs to the end; later rows reuse a ring."""
    span, ny = stages + 1 + BAND, len(slots) - 2
    for y in range(ny):
        slots[y + 1] = y if y < span else span + y % span
    slots[0], slots[ny + 1] = (slots[ny], slots[1]) if wraps else (-1, -1)


@kernel
def diffuse(
    workspace: Workspace, index: int, hop: float, step: float, stages: int, stencil: Stencil
) -> None:
    """Solve u′ = gain − loss · u + hop · ∇²u for one class, by the second-order method SSP(s, 2).

    It takes s Euler stages of step/(s − 1), each with positive weights, and mixes in 1/s of the
    start. A site whose loss is too fast for a stage goes straight to its balance.

    The stages sweep the map together, each a row behind the last, while the rows are in the cache.
    Stage k begins at row k and wraps round, so that it finds its neighbours ready on a torus too.
    Stage 0 sets the weights.
    """
    (ny, nx), rows, stage_rate = stencil.neighbours.shape, stencil.stages, (stages - 1) / step
    start, gain = workspace.start[index], workspace.gain[index]
    loss, end = workspace.loss[index], workspace.end[index]
    slots, accepted = stencil.slots, stencil.accepted
    _assign_slots(slots, stages, stencil.wraps_y)
    for band in range(0, ny + 2 * stages, BAND):
        for stage in range(max(0, (band - ny) // 2), min(stages, (band + BAND) // 2) + 1):
            fronts = range(max(band, 2 * stage), min(band + BAND, 2 * stage + ny))
            y = (fronts.start - stage - 1) % ny
            for _ in fronts:
                y = y + 1 if y + 1 < ny else 0
                run, slot = slice(y * nx, (y + 1) * nx), slots[y + 1]
                weights, new, old = stencil.weights[slot], rows[slot, stage % 2], 1 - stage % 2
                if stage == 0:
                    links, gained, lost = stencil.neighbours[y], gain[run], loss[run]
                    if len(accepted):
                        _set_weights(gained, lost, links, accepted[y, 4], hop, stage_rate, weights)
                    else:
                        _set_weights(gained, lost, links, links, hop, stage_rate, weights)
                    copy(start[run], new[1:])
                else:
                    south, row, north = (
                        rows[slots[y], old],
                        rows[slot, old],
                        rows[slots[y + 2], old],
                    )
                    if len(accepted):
                        _stage_with_preference(south, row, north, accepted[y], weights, new)
                    else:
                        _stage(south, row, north, weights, new)
                if stencil.wraps_x:
                    new[0], new[nx + 1] = new[nx], new[1]
                if stage == stages:
                    _finish(start[run], new, 1 / stages, end[run])
                    tally_errors(workspace, index, y * nx, (y + 1) * nx)


@kernel
def advance_classes(
    workspace: Workspace,
    members: Array,
    hop_rate: Array,
    most_leaving: Array,
    step: float,
    stencil: Stencil,
) -> None:
    """Advance the classes in `members` through a step, with their gains and losses frozen.

    Each gets enough stages to keep all weights positive, with a margin that damps a chequerboard.
    Losses beyond a few in a step are stiff, and get no stages.
    """
    for index in members:
        if hop_rate[index]:
            hops = step * hop_rate[index] * most_leaving[index]
            losses = min(step * workspace.most_loss[index], 4 + 0.1 * hops)
            stages = 1 + max(2, math.ceil(hops + max(0.04 * hops, losses)))
            diffuse(workspace, index, hop_rate[index], step, stages, stencil)
        else:
            relax(workspace, index, step)


def chebyshev_solve(
    hop: float,
    arriving: Array | None,
    inverse: Array,
    periodic: bool,
    radius: float,
    sweeps: int,
    batch: Array,
) -> Array:
    """Solve x = inverse · (b + hop · Σ x at the four neighbours) for each b in a [batch, site].

    `inverse` is a map [y, x], and `arriving` holds any factors on the neighbours, as [direction, y,
    x]. The eigenvalues of Jacobi's iteration must be real and lie within ±`radius`. The number of
    sweeps is fixed beforehand, so the result is linear in b.
    """
    (ny, nx), share, solutions = inverse.shape, hop * inverse, []
    accepted = np.zeros((0, ny, nx)) if arriving is None else arriving
    for entering in batch.reshape(-1, ny, nx):
        iterates = np.zeros((2, ny + 2, nx + 2))
        iterates[1, 1:-1, 1:-1] = given = inverse * entering
        _chebyshev_sweeps(share, accepted, given, periodic, radius, sweeps, iterates)
        solutions.append(iterates[sweeps % 2, 1:-1, 1:-1])
    return np.array(solutions).reshape(batch.shape)


@kernel
def _chebyshev_sweeps(
    share: Array,
    accepted: Array,
    given: Array,
    periodic: bool,
    radius: float,
    sweeps: int,
    iterates: Array,
) -> None:
    """Run the Chebyshev sweeps. The two `iterates`, each with a border, are overwritten in turn."""
    (ny, nx), weight = given.shape, 2.0
    for sweep in range(1, sweeps):
        now, later = iterates[sweep % 2], iterates[1 - sweep % 2]
        weight = 1 / (1 - radius**2 * weight / 4)
        if periodic:
            for x in range(nx + 2):
                now[0, x], now[ny + 1, x] = now[ny, x], now[1, x]
            for y in range(ny + 2):
                now[y, 0], now[y, nx + 1] = now[y, nx], now[y, 1]
        for y in range(ny):
            south, row, north, new = now[y], now[y + 1], now[y + 2], later[y + 1]
            shares, added = share[y], given[y]
            if len(accepted):
                factors = accepted[0, y], accepted[1, y], accepted[2, y], accepted[3, y]
                for x in range(nx):
                    around = _accepted_hops(south, row, north, factors, x)
                    new[x + 1] += weight * (added[x] + shares[x] * around - new[x + 1])
            else:
                for x in range(nx):
                    around = (south[x + 1] + north[x + 1]) + (row[x] + row[x + 2])
                    new[x + 1] += weight * (added[x] + shares[x] * around - new[x + 1])
