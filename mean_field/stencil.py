"""The compiled loops of the PDE. Arrays are [y, x] for one class, or flat."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from abm.compiling import inlined, kernel
from mean_field.equations import NEGLIGIBLE

Array = NDArray[Any]


class Lattice(NamedTuple):
    neighbours: Array  # the count of linked sites; −1 outside the habitat
    scratch: Array  # [5, y + 2, x + 2], zero at first
    wraps_y: bool
    wraps_x: bool


@kernel
def extrapolate(before: Array, now: Array, ahead: float, later: Array) -> None:
    """Continue the growth from `before` to `now` geometrically, for `ahead` times as long."""
    for i in range(len(now)):
        mean = now[i] + before[i] + NEGLIGIBLE
        half_growth = min(max(ahead * (now[i] - before[i]), -0.5 * mean), 0.5 * mean)
        later[i] = now[i] * ((mean + half_growth) / (mean - half_growth))


@kernel
def damp(gain: Array, loss: Array, crowding: Array, guess: Array, step: float) -> None:
    """Linearise stiff competition about the guess, u² ≈ 2 u* u − u*², as Newton's method does."""
    for i in range(len(gain)):
        stiffness = step * crowding[i]
        extra = crowding[i] * stiffness / (1 + stiffness)
        gain[i] += extra * guess[i]
        loss[i] += extra


@kernel
def review(start: Array, end: Array, guess: Array, loss: Array, faint: float, lanes: Array) -> None:
    """Add up a step in the rows of `lanes`, whose columns are partial sums that run side by side.

    The rows are Σ (middle − guess)² / size, Σ size, Σ loss · guess, and the largest
    |end − start| / middle among `faint` densities. A size is the mean of middle and guess.
    """
    squares, sizes, flux, change = lanes[0], lanes[1], lanes[2], lanes[3]
    for first in range(0, len(start), len(sizes)):
        part = slice(first, first + len(sizes))
        before, after, guessed, lost = start[part], end[part], guess[part], loss[part]
        for i in range(len(before)):
            middle = 0.5 * (before[i] + after[i])
            miss = middle - guessed[i]
            squares[i] += miss * (2 * miss / (middle + guessed[i] + NEGLIGIBLE))
        for i in range(len(before)):
            sizes[i] += 0.25 * (before[i] + after[i]) + 0.5 * guessed[i]
        for i in range(len(before)):
            flux[i] += lost[i] * guessed[i]
        for i in range(len(before)):
            relative = 2 * abs(after[i] - before[i]) / (after[i] + before[i] + NEGLIGIBLE)
            change[i] = max(change[i], relative if before[i] < faint else 0.0)


@kernel
def relax(start: Array, gain: Array, loss: Array, step: float, end: Array) -> None:
    """Solve u′ = gain − loss · u, with 1 / (1 + z + z²/2) for exp(−z)."""
    for i in range(len(start)):
        z = step * loss[i]
        value = (start[i] + step * (1 + z / 2) * gain[i]) / (1 + z * (1 + z / 2))
        end[i] = value if value > NEGLIGIBLE else 0.0


@inlined
def _stage(
    south: Array, row: Array, north: Array, keep: Array, take: Array, add: Array, new: Array
) -> None:
    for x in range(len(row) - 2):
        around = (south[x + 1] + north[x + 1]) + (row[x] + row[x + 2])
        value = keep[x] * row[x + 1] + take[x] * around + add[x]
        new[x + 1] = value if value > NEGLIGIBLE else 0.0


@kernel
def diffuse(
    start: Array,
    gain: Array,
    loss: Array,
    hop: float,
    step: float,
    stages: int,
    lattice: Lattice,
    end: Array,
) -> None:
    """Solve u′ = gain − loss · u + hop · ∇²u by the second-order method SSP(s, 2).

    It takes s Euler stages of step/(s − 1), each with positive weights, and mixes in 1/s of the
    start. A site whose loss is too fast for a stage goes straight to its balance.
    """
    ny, nx = start.shape
    scratch, neighbours, pace = lattice.scratch, lattice.neighbours, (stages - 1) / step
    keep, take, add, old, new = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for y in range(ny):
        for x in range(nx):
            rate = loss[y, x] + hop * neighbours[y, x]
            take[y, x] = 1 / max(pace, rate) if neighbours[y, x] >= 0 else 0.0
            keep[y, x] = max(1 - take[y, x] * rate, 0.0)
        for x in range(nx):
            add[y, x] = take[y, x] * gain[y, x]
            take[y, x] *= hop
        for x in range(nx):
            old[y + 1, x + 1] = start[y, x]
    for _ in range(stages):
        if lattice.wraps_y:
            for x in range(nx + 2):
                old[0, x], old[ny + 1, x] = old[ny, x], old[1, x]
        if lattice.wraps_x:
            for y in range(ny + 2):
                old[y, 0], old[y, nx + 1] = old[y, nx], old[y, 1]
        for y in range(ny):
            _stage(old[y], old[y + 1], old[y + 2], keep[y], take[y], add[y], new[y + 1])
        old, new = new, old
    share = 1 / stages
    for y in range(ny):
        for x in range(nx):
            value = share * start[y, x] + (1 - share) * old[y + 1, x + 1]
            end[y, x] = value if value > NEGLIGIBLE else 0.0
