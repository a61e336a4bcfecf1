"""Solving the sparse linear equations of one class on a map."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from mean_field.equations.grid import LARGE
from mean_field.equations.transport import Transport

Array = NDArray[Any]
Inverse = Callable[[Array], Array]  # of a batch of right-hand sides, as [batch, site]

FACTORISED_UP_TO = 1_500_000  # entries
MOST_SWEEPS = 500  # more cost as much as the factors would


def inverse_of_walk(
    transport: Transport, row: int, rates: Array, loss: Array, tolerance: float
) -> Inverse:
    """Return a solver of (loss − T) x = b for one compartment, where `loss` is by site.

    It uses Chebyshev's iteration if the mice only diffuse, and make few hops in a lifetime.
    """
    grid, hop_rate = transport.grid, transport.hop_rate[row]
    jumps = transport.has_jumps and transport.jumpers[row]
    if not (jumps or hop_rate):
        return lambda batch: batch / loss
    if not jumps and grid.dimensions == 2 and grid.size >= LARGE:
        leaving = hop_rate * transport.neighbour_counts
        diagonal = loss + leaving
        radius = float((leaving / diagonal).max())  # bounds the spectral radius of Jacobi's method
        convergence = math.acosh(1 / radius) if 0 < radius < 1 else 0
        if (
            convergence
            and (sweeps := math.ceil(math.acosh(1 / tolerance) / convergence)) <= MOST_SWEEPS
        ):
            from mean_field.solvers.chebyshev import iterate  # imports Numba

            inverse = grid.habitat / diagonal.reshape(grid.shape)
            share, periodic = hop_rate * inverse, grid.periodic
            return lambda batch: np.array(
                [
                    iterate(share, inverse * entering, periodic, radius, sweeps)
                    for entering in batch.reshape(-1, *grid.shape)
                ]
            ).reshape(batch.shape)
    return inverse_of(sparse.diags_array(loss) - transport.matrix(row, rates))


def inverse_of(matrix: Any) -> Inverse:
    """Invert a matrix whose diagonal dominates."""
    if matrix.nnz <= FACTORISED_UP_TO:
        factors = linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        return lambda batch: factors.solve(batch.T).T
    matrix, jacobi = matrix.tocsr(), sparse.diags_array(1 / matrix.diagonal())

    def solve(column: Array) -> Any:
        size = np.abs(column).max() or 1.0
        solution, failed = linalg.bicgstab(matrix, column / size, rtol=1e-9, M=jacobi)
        if failed:
            raise FloatingPointError("A linear solver of the mean field did not converge.")
        return solution * size

    return lambda batch: np.array([solve(column) for column in batch])
