"""The slow, long waves of a linear system on a map, solved on blocks of sites.

Near a threshold, a change in one place spreads over many generations, and an iterative solver
follows it one generation at a time. This coarse-grid correction takes it across the map at once.
Its unknowns are the factors by which each group of classes changes in each block.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from mean_field.analysis.snapshot import Snapshot
from mean_field.equations.linearised import Linearised

Array = NDArray[Any]
MOST_BLOCKS, SHORTEST_SIDE = 1600, 3
FLOOR = 1e-12  # of a class's highest density


class LongWaves:
    """Stands in for the inverse of shift − Jacobian among some classes, on long waves."""

    def __init__(
        self, snapshot: Snapshot, state: Array, classes: Array, jacobian: Linearised, shift: float
    ) -> None:
        grid, group = snapshot.grid, snapshot.equations.group
        side = max(math.ceil((grid.size / MOST_BLOCKS) ** (1 / grid.dimensions)), SHORTEST_SIDE)
        y, x = np.indices(grid.shape).reshape(2, -1) // side
        self._block = block = y * (x[-1] + 1) + x
        self._blocks = count = int(block[-1]) + 1
        present = classes & state.any((1, 2, 3))
        self._members = (group == np.unique(group[present])[:, None]) * present.astype(float)
        profile = (state + FLOOR * state.max((1, 2, 3), keepdims=True)) * grid.habitat
        self._profile = profile.reshape(len(state), -1)

        # What a uniform change does is taken to be local, and only diffusion joins the blocks.
        uniform = (profile * members[:, None, None, None] for members in self._members)
        local = [self._totals(shift * change - jacobian(change)) for change in uniform]
        matrix = sparse.block_array(
            [[sparse.diags_array(totals) for totals in row] for row in np.stack(local, axis=1)]
        )
        ends, walks = snapshot.transport.hop_ends, []
        into, out_of = ends[:, block[ends[0]] != block[ends[1]]]
        spreading = (_hop_rates(snapshot, state) * profile).reshape(len(state), -1)
        for flow in self._members @ spreading[:, out_of] / side:
            walk = sparse.csr_array((flow, (block[into], block[out_of])), shape=(count, count))
            walks.append(sparse.diags_array(walk.sum(1)) - walk)
        empty = sparse.diags_array((self._totals(profile).ravel() == 0).astype(float))
        matrix = matrix + sparse.block_diag(walks) + empty
        self._factors = linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A")

    def solve(self, entering: Array) -> Array:
        factors = self._factors.solve(self._totals(entering).ravel()).reshape(-1, self._blocks)
        change: Array = (self._members.T @ factors).take(self._block, axis=1) * self._profile
        return change.reshape(entering.shape)

    def _totals(self, state: Array) -> Array:
        """Return the sums as [group, block]."""
        by_group = self._members @ state.reshape(len(state), -1)
        return np.array([np.bincount(self._block, each, self._blocks) for each in by_group])


def _hop_rates(snapshot: Snapshot, state: Array) -> Array:
    """Return a rate of hops that also stands for the spread by home ranges and by jumps.

    It may be too high, which would only weaken the coarse-grid correction.
    """
    grid, transport = snapshot.grid, snapshot.transport
    loss = snapshot.equations.balance(state, snapshot.rates).loss
    reach = grid.sigma**2 + (max(grid.block) ** 2 / 2 if transport.has_jumps else 0)
    rates: Array = transport.hop_rate[:, None, None, None] + loss * reach[:, None, None, None]
    return rates
