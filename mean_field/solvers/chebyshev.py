"""Chebyshev iteration for the linear equations of diffusion with loss on a two-dimensional map."""

import numpy as np

from abm.engine.machine.compiling import kernel
from mean_field.equations.state import Array


def chebyshev_solve(
    share: Array, given: Array, periodic: bool, radius: float, sweeps: int
) -> Array:
    """Solve x = given + share · (the sum of x at the four neighbours), for maps as [y, x].

    The eigenvalues of that product must lie within ±`radius`. The number of sweeps is fixed
    beforehand, so the result is linear in `given`.
    """
    iterates = np.zeros((2, given.shape[0] + 2, given.shape[1] + 2))
    iterates[1, 1:-1, 1:-1] = given
    _sweep(share, given, periodic, radius, sweeps, iterates)
    return iterates[sweeps % 2, 1:-1, 1:-1]


@kernel
def _sweep(
    share: Array, given: Array, periodic: bool, radius: float, sweeps: int, iterates: Array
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
            for x in range(nx):
                around = (south[x + 1] + north[x + 1]) + (row[x] + row[x + 2])
                new[x + 1] += weight * (added[x] + shares[x] * around - new[x + 1])
