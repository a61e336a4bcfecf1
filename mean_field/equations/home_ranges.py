"""Home ranges: the operator W[target, home], the share of time that a mouse spends at each place.

Away from barriers, W is the product of one profile on each axis, folded at the edges of the grid.
Near a cell outside the habitat, that product is cut to the habitat that is connected to the home,
and renormalised. All weights are positive, so tiny densities keep their relative accuracy.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from abm import limits
from abm.scenario.movement import range_profile
from mean_field.equations.state import Array

BLOCK_ROWS = 24  # fewer would waste the speed of dense products, and more would multiply zeros
DENSE_UP_TO = 4096  # entries, up to which a banded matrix is kept as one dense block

WINDOW_ENTRIES_AT_ONCE = 2_000_000
MOST_WEIGHTS = 150_000_000

REMOTE_RATIO = 10  # a place is remote if its weight is this many times the least on the way there
SAMPLED_ENTRIES = 200_000


class BandBlock(NamedTuple):
    """Some rows of a banded matrix, as a dense array over the columns that they use."""

    rows: slice
    columns: slice | Array  # not a slice where the band wraps round a torus
    weights: Array
    transposed: Array


class Banded:
    """A banded matrix, kept as dense blocks so that a product costs in proportion to the map."""

    def __init__(self, matrix: Any) -> None:
        self.shape, matrix = matrix.shape, matrix.tocsr()
        height = self.shape[0] if self.shape[0] * self.shape[1] <= DENSE_UP_TO else BLOCK_ROWS
        self._blocks = []
        for first in range(0, self.shape[0], height):
            rows = slice(first, first + height)
            part = matrix[rows]
            used = np.unique(part.indices)
            weights, unbroken = part[:, used].toarray(), used[-1] - used[0] < len(used)
            columns = slice(used[0], used[-1] + 1) if unbroken else used
            self._blocks.append(BandBlock(rows, columns, weights, weights.T.copy()))

    def along_x(self, values: Array) -> Array:
        """Multiply real values [..., y, x] by the matrix along the x axis."""
        lines = values.reshape(-1, values.shape[-1])
        product = np.empty((len(lines), self.shape[0]))
        for block in self._blocks:
            np.matmul(lines[:, block.columns], block.transposed, out=product[:, block.rows])
        return product.reshape(*values.shape[:-1], -1)

    def along_y(self, values: Array) -> Array:
        """Multiply real values [..., y, x] by the matrix along the y axis."""
        product = np.empty((*values.shape[:-2], self.shape[0], values.shape[-1]))
        for block in self._blocks:
            np.matmul(block.weights, values[..., block.columns, :], out=product[..., block.rows, :])
        return product


def on_both_axes(on_y: Banded, on_x: Banded, values: Array) -> Array:
    """Multiply real or complex values [..., y, x] by one banded matrix along each axis."""
    if np.iscomplexobj(values):
        real, imaginary = on_both_axes(on_y, on_x, np.array([values.real, values.imag]))
        product: Array = real + 1j * imaginary
        return product
    if on_x.shape[0] < on_x.shape[1]:  # work on the smaller array where there is a choice
        return on_y.along_y(on_x.along_x(values))
    return on_x.along_x(on_y.along_y(values))


def profile(sigma_in_sites: float) -> Array:
    """Return the share of time that a mouse spends at each offset from home, along one axis.

    This is the agents' profile. Where sites are wider than σ, it is three or five points with the
    variance σ².
    """
    if sigma_in_sites == 0 or sigma_in_sites > 1 - 1e-6:
        return range_profile(sigma_in_sites)
    variance = sigma_in_sites**2
    if variance > 0.5:  # two such steps, or the profile would dip in the middle
        half = np.array([variance / 4, 1 - variance / 2, variance / 4])
        return np.convolve(half, half)
    return np.array([variance / 2, 1 - variance, variance / 2])


def fold(index: Array, size: int, periodic: bool) -> Array:
    """Map indices beyond the edges back onto an axis, by wrapping or mirroring."""
    if periodic:
        return index % size
    index = index % (2 * size)
    return np.where(index < size, index, 2 * size - 1 - index)


@dataclass(frozen=True)
class Window:
    """A home range along one axis: each home's targets and their weights, as [home, offset]."""

    targets: Array
    weights: Array
    size: int

    @classmethod
    def around(cls, shares: Array, homes: int, block: int, periodic: bool) -> "Window":
        """Sum a profile over targets of `block` sites. The middle target contains the home."""
        shares = shares if homes > 1 else np.ones(1)
        reach = len(shares) // 2
        half, offsets = -(-reach // block), np.arange(-reach, reach + 1)
        by_phase = [
            np.bincount((phase + offsets) // block + half, shares, 2 * half + 1)
            for phase in range(block)
        ]
        home_targets, phases = np.divmod(np.arange(homes), block)
        targets = fold(home_targets[:, None] + np.arange(-half, half + 1), homes // block, periodic)
        return cls(targets, np.array(by_phase)[phases], homes // block)

    @cached_property
    def matrix(self) -> Any:
        """The weights as a sparse matrix [target, home]."""
        homes = np.indices(self.targets.shape)[0].ravel()
        entries = (self.weights.ravel(), (self.targets.ravel(), homes))
        return sparse.csr_array(entries, shape=(self.size, len(self.targets)))


class RangeWeights:
    """The operator W for one σ. Its targets are cells, or sites if `block` is (1, 1)."""

    def __init__(
        self, sigma_in_sites: float, habitat: Array, block: tuple[int, int], periodic: bool
    ) -> None:
        """Build W for a `habitat` mask [y, x] by site."""
        shares = profile(sigma_in_sites)
        self._y, self._x = (
            Window.around(shares, homes, sites, periodic)
            for homes, sites in zip(habitat.shape, block, strict=True)
        )
        self._to_targets = Banded(self._y.matrix), Banded(self._x.matrix)
        self._to_homes = Banded(self._y.matrix.T), Banded(self._x.matrix.T)
        self._open: Array | None = None
        self.cut_homes = np.arange(0)  # as flat indices: those whose range meets a barrier
        if not habitat.all():
            inside = habitat[:: block[0], :: block[1]]
            blocked = on_both_axes(*self._to_homes, 1.0 - inside) > 0
            self._open = habitat & ~blocked
            self.cut_homes = np.flatnonzero(habitat & blocked)
            self._cut = self._cut_ranges(inside, habitat.size)

    def distribute(self, density: Array) -> Array:
        """Return W × density: spread densities [..., y, x] from their homes over their ranges."""
        if self._open is None:
            return on_both_axes(*self._to_targets, density)
        whole = on_both_axes(*self._to_targets, density * self._open)
        return whole + _multiply_flat(self._cut, density).reshape(whole.shape)

    def average(self, rate: Array) -> Array:
        """Return Wᵀ × rate: the mean of a rate over the range of each home."""
        whole = on_both_axes(*self._to_homes, rate)
        if self._open is None:
            return whole
        return np.where(self._open, whole, _multiply_flat(self._cut.T, rate).reshape(whole.shape))

    @cached_property
    def matrix(self) -> Any:
        """The share of time spent at each target place from each home, as sparse [target, home]."""
        _check_size(self._y.matrix.nnz * self._x.matrix.nnz)
        whole = sparse.kron(self._y.matrix, self._x.matrix, format="csr")
        if self._open is not None:
            whole = whole @ sparse.diags_array(self._open.ravel().astype(float)) + self._cut
        whole.eliminate_zeros()
        return whole

    def windows(self, homes: Array) -> tuple[Array, Array]:
        """Return the targets around some homes, and their weights before barriers: [home, y, x]."""
        y, x = self._y, self._x
        rows, columns = np.divmod(homes, len(x.targets))
        targets = y.targets[rows][:, :, None] * x.size + x.targets[columns][:, None, :]
        return targets, y.weights[rows][:, :, None] * x.weights[columns][:, None, :]

    def _cut_ranges(self, inside: Array, sites: int) -> Any:
        """Return the sparse columns of W for the homes whose range is cut by a barrier."""
        y, x, homes = self._y, self._x, self.cut_homes
        window = y.weights.shape[1] * x.weights.shape[1]
        _check_size(len(homes) * window)
        values, targets, counts = [], [], np.zeros(sites, dtype=np.int64)
        for part in np.array_split(homes, 1 + len(homes) * window // WINDOW_ENTRIES_AT_ONCE):
            target, weights = self.windows(part)
            reached = _connected_to_middle(inside.ravel()[target] & (weights > 0))
            weights /= (weights * reached).sum((1, 2), keepdims=True)
            values.append(weights[reached])
            targets.append(target[reached].astype(np.int32))
            counts[part] = reached.sum((1, 2))
        starts = np.append(0, counts.cumsum()).astype(np.int32)
        entries = (np.concatenate(values), np.concatenate(targets), starts)
        return sparse.csc_array(entries, shape=(inside.size, sites))


def _check_size(weights: int) -> None:
    """Raise an error if the home ranges would need too many weights to store."""
    hint = "Use a smaller or coarser grid, or lower the largest movement.home_sigma."
    limits.check_limit("weights for the mean field's home ranges", weights, MOST_WEIGHTS, hint)


def _connected_to_middle(allowed: Array) -> Array:
    """Return which entries of [window, y, x] are 4-connected to the middle of their window."""
    from scipy import ndimage

    within_a_window = np.zeros((3, 3, 3), dtype=bool)
    within_a_window[1, 1, :] = within_a_window[1, :, 1] = True
    labels = ndimage.label(allowed, within_a_window)[0]
    middle = labels[:, allowed.shape[1] // 2, allowed.shape[2] // 2]
    connected: Array = labels == middle[:, None, None]
    return connected


def _multiply_flat(matrix: Any, values: Array) -> Array:
    """Multiply each map in `values`, flattened, by a sparse matrix."""
    product: Array = values.reshape(-1, matrix.shape[1]) @ matrix.T
    return product


def share_behind_barriers(
    range_weights: RangeWeights, habitat: Array, habitat_cells: Array
) -> float:
    """Estimate the share of time that W puts in places reachable only by a long detour.

    W gives every connected part of a range its share at once. But a simulated mouse takes very long
    to find a part that it can reach only by first going far from home.
    """
    homes = range_weights.cut_homes
    if not len(homes):
        return 0.0
    window = range_weights.windows(homes[:1])[1].size
    count = min(len(homes), max(SAMPLED_ENTRIES // window, 20))
    targets, weights = range_weights.windows(np.random.default_rng(0).choice(homes, count, False))
    weights *= habitat_cells.ravel()[targets]
    bottleneck = _widest_path(weights)
    remote = (weights * (weights > REMOTE_RATIO * bottleneck) * (bottleneck > 0)).sum((1, 2))
    shares = remote / (weights * (bottleneck > 0)).sum((1, 2))
    return float(shares.mean() * len(homes) / habitat.sum())


def _widest_path(weights: Array) -> Array:
    """Return the least weight on the best path from the middle to each of [window, y, x]."""
    from scipy import ndimage  # slow to import

    neighbours = ndimage.generate_binary_structure(2, 1)[None]
    middle = (slice(None), weights.shape[1] // 2, weights.shape[2] // 2)
    bottleneck = np.zeros_like(weights)
    bottleneck[middle] = weights[middle]
    while True:
        wider = np.minimum(ndimage.maximum_filter(bottleneck, footprint=neighbours), weights)
        if np.array_equal(wider, bottleneck):
            return bottleneck
        bottleneck = wider
