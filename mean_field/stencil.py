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
def misfit(start: Array, end: Array, guess: Array) -> tuple[float, float]:
    """Return Σ (middle − guess)² / size and Σ size."""
    squares = total = 0.0
    for i in range(len(start)):
        middle = 0.5 * (start[i] + end[i])
        size = 0.5 * (middle + guess[i])
        squares += (middle - guess[i]) * ((middle - guess[i]) / (size + NEGLIGIBLE))
        total += size
    return squares, total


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
    scratch = lattice.scratch
    keep, take, add, old, new = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for y in range(ny):
        for x in range(nx):
            rate = loss[y, x] + hop * lattice.neighbours[y, x]
            stage = step / max(stages - 1, step * rate) * (lattice.neighbours[y, x] >= 0)
            keep[y, x] = max(1 - stage * rate, 0.0)
            take[y, x] = stage * hop
            add[y, x] = stage * gain[y, x]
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
