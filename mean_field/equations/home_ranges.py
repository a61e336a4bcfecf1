"""Home ranges: the operator W[target, home], the share of time that a mouse spends at each place.

Away from barriers, W is the product of one profile on each axis, folded at the edges of the grid.
Near a cell outside the habitat, that product is cut to the habitat that is connected to the home,
and renormalised. Under a habitat preference w, each target's weight is multiplied by its w, and
each home's weights are renormalised again. All weights are positive, so tiny densities keep their
relative accuracy.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from abm import limits
from abm.scenario.movement import range_profile
from mean_field.equations.state import Array

BLOCK_ROWS = 24  # fewer would waste the speed of dense products, and more would multiply zeros
DENSE_UP_TO = 4096  # entries, up to which a banded matrix is kept as one dense block
FEW_PRODUCTS = 100  # for each row; up to this many, a sparse product is faster than dense blocks

WINDOW_ENTRIES_AT_ONCE = 2_000_000
MOST_WEIGHTS = 150_000_000

DIRECTIONS = ((-2, 1), (-2, -1), (-1, 1), (-1, -1))  # (axis, step): north, south, east and west


class BandBlock(NamedTuple):
    """Some rows of a banded matrix, as a dense array over the columns that they use."""

    rows: slice
    columns: slice | Array  # not a slice where the band wraps round a torus
    weights: Array
    transposed: Array


class Banded:
    """A banded matrix, kept as dense blocks so that a product costs in proportion to the map."""

    def __init__(self, matrix: Any) -> None:
        self.shape, self._sparse = matrix.shape, matrix.tocsr()

    @cached_property
    def _blocks(self) -> list[BandBlock]:
        """The dense blocks, which pay only when they multiply many lines at once."""
        height = self.shape[0] if self.shape[0] * self.shape[1] <= DENSE_UP_TO else BLOCK_ROWS
        blocks = []
        for first in range(0, self.shape[0], height):
            rows = slice(first, first + height)
            part = self._sparse[rows]
            used = np.unique(part.indices)
            weights, unbroken = part[:, used].toarray(), used[-1] - used[0] < len(used)
            columns = slice(used[0], used[-1] + 1) if unbroken else used
            blocks.append(BandBlock(rows, columns, weights, weights.T.copy()))
        return blocks

    def along_x(self, values: Array) -> Array:
        """Multiply real values [..., y, x] by the matrix along the x axis."""
        lines = values.reshape(-1, values.shape[-1])
        few = len(lines) * self._sparse.nnz <= FEW_PRODUCTS * self.shape[0]
        if few and self.shape[0] * self.shape[1] > DENSE_UP_TO:
            product: Array = (self._sparse @ lines.T).T
        else:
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
    if on_y.shape == (1, 1):  # The axis is collapsed, and its only weight is 1.
        return on_x.along_x(values)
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


def next_to(values: Array, axis: int, step: int, periodic: bool) -> Array:
    """Return the value one step along an axis from each place; at a wall, the place's own."""
    size = values.shape[axis]
    return values.take(fold(np.arange(size) + step, size, periodic), axis)


def acceptance(preference: Array, axis: int, step: int, periodic: bool) -> Array:
    """Return min(1, w there / w here) for a step from each place; 1 if either is a barrier."""
    there = next_to(preference, axis, step, periodic)
    declines = (there > 0) & (there < preference)
    accepted: Array = np.divide(there, preference, out=np.ones(there.shape), where=declines)
    return accepted


@dataclass(frozen=True)
class Window:
    """A home range along one axis: each home's targets and their weights, as [home, offset]."""

    targets: Array
    weights: Array
    size: int
    mirrored: Array  # whether the target is reached beyond a reflecting edge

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
        size, unfolded = homes // block, home_targets[:, None] + np.arange(-half, half + 1)
        mirrored = (unfolded // size % 2 == 1) & (not periodic)
        return cls(fold(unfolded, size, periodic), np.array(by_phase)[phases], size, mirrored)

    def split_by_exit(self, shares: Array, step: int) -> list["Window"]:
        """Split the weights by where a hop of the home by `step` sites would take the mouse.

        The three parts are the time in which the hop would keep the mouse within its target, take
        it to the next target in the direction of `step`, and take it in the opposite direction.
        """
        block, half = len(self.targets) // self.size, self.targets.shape[1] // 2
        phases = np.arange(len(self.targets))[:, None] % block
        at_face = np.arange(-half, half + 1) * block + (block - 1 if step > 0 else 0) - phases
        leaving = np.pad(shares, 1).take(at_face + len(shares) // 2 + 1, mode="clip")
        parts = (self.weights - leaving).clip(0), leaving * ~self.mirrored, leaving * self.mirrored
        return [replace(self, weights=weights) for weights in parts]

    @cached_property
    def matrix(self) -> Any:
        """The weights as a sparse matrix [target, home]."""
        homes = np.indices(self.targets.shape)[0].ravel()
        entries = (self.weights.ravel(), (self.targets.ravel(), homes))
        return sparse.csr_array(entries, shape=(self.size, len(self.targets)))


class RangeWeights:
    """The operator W for one σ. Its targets are cells, or sites if `block` is (1, 1)."""

    def __init__(
        self,
        sigma_in_sites: float,
        habitat: Array,
        block: tuple[int, int],
        periodic: bool,
        preference: Array | None = None,
    ) -> None:
        """Build W for a `habitat` mask [y, x] by site, and any `preference` [y, x] by target."""
        self._shares = shares = profile(sigma_in_sites)
        self._periodic, self._preference = periodic, preference
        self._inside = inside = habitat[:: block[0], :: block[1]]
        self._y, self._x = (
            Window.around(shares, homes, sites, periodic)
            for homes, sites in zip(habitat.shape, block, strict=True)
        )
        self._to_targets = Banded(self._y.matrix), Banded(self._x.matrix)
        self._to_homes = Banded(self._y.matrix.T), Banded(self._x.matrix.T)
        self._open: Array | None = None
        self.cut_homes = np.arange(0)  # as flat indices: those whose range meets a barrier
        if not habitat.all():
            blocked = on_both_axes(*self._to_homes, 1.0 - inside) > 0
            self._open = habitat & ~blocked
            self.cut_homes = np.flatnonzero(habitat & blocked)
            self._cut = self._cut_ranges(habitat.size)
        if preference is not None:
            self._per_preference = 1 / np.where(habitat, self._plain_average(preference), np.inf)

    def distribute(self, density: Array) -> Array:
        """Return W × density: spread densities [..., y, x] from their homes over their ranges."""
        if self._preference is None:
            return self._plain_distribute(density)
        present: Array = self._preference * self._plain_distribute(density * self._per_preference)
        return present

    def average(self, rate: Array) -> Array:
        """Return Wᵀ × rate: the mean of a rate over the range of each home."""
        if self._preference is None:
            return self._plain_average(rate)
        mean: Array = self._per_preference * self._plain_average(rate * self._preference)
        return mean

    @cached_property
    def matrix(self) -> Any:
        """The share of time spent at each target place from each home, as sparse [target, home]."""
        _check_size(self._y.matrix.nnz * self._x.matrix.nnz)
        whole = sparse.kron(self._y.matrix, self._x.matrix, format="csr")
        if self._open is not None:
            whole = whole @ sparse.diags_array(self._open.ravel().astype(float)) + self._cut
        if self._preference is not None:
            whole = sparse.diags_array(self._preference.ravel()) @ whole
            whole = whole @ sparse.diags_array(self._per_preference.ravel())
        whole.eliminate_zeros()
        return whole

    def windows(self, homes: Array) -> tuple[Array, Array]:
        """Return the targets around some homes, and their weights before barriers: [home, y, x]."""
        y, x = self._y, self._x
        rows, columns = np.divmod(homes, len(x.targets))
        targets = y.targets[rows][:, :, None] * x.size + x.targets[columns][:, None, :]
        return targets, y.weights[rows][:, :, None] * x.weights[columns][:, None, :]

    def hop_acceptance(self) -> Array:
        """Return the probability that each home's hop is accepted, as [direction, y, x].

        The mouse moves with its home, so this is the mean over its range of the probability that it
        accepts the next site. If that site is a barrier, the home moves without the mouse.
        """
        preference, terms = self._preference, []
        assert preference is not None
        for direction, (axis, step) in enumerate(DIRECTIONS):
            if preference.shape[axis] == 1:
                continue
            onward = (acceptance(preference, axis, way, self._periodic) for way in (step, -step))
            parts = (self._y if axis == -2 else self._x).split_by_exit(self._shares, step)
            for part, accepted in zip(parts, (1, *onward), strict=True):
                y, x = (part, self._x) if axis == -2 else (self._y, part)
                terms.append((direction, y, x, preference * accepted))
        sums = np.zeros((len(DIRECTIONS), *self._per_preference.shape))
        for direction, y, x, by_target in terms:
            sums[direction] += y.matrix.T @ by_target @ x.matrix
        for homes, targets, weights, reached in self._cut_windows():
            rows, columns = np.divmod(homes, sums.shape[2])
            renormalised = reached / (weights * reached).sum((1, 2), keepdims=True)
            sums[:, rows, columns] = 0
            for direction, y, x, by_target in terms:
                factors = y.weights[rows], x.weights[columns], by_target.ravel()[targets]
                sums[direction, rows, columns] += np.einsum(
                    "hy,hx,hyx,hyx->h", *factors, renormalised
                )
        mean: Array = sums * self._per_preference
        return mean

    def _plain_distribute(self, density: Array) -> Array:
        """Spread densities over the ranges that they would have without a preference."""
        if self._open is None:
            return on_both_axes(*self._to_targets, density)
        whole = on_both_axes(*self._to_targets, density * self._open)
        return whole + _multiply_flat(self._cut, density).reshape(whole.shape)

    def _plain_average(self, rate: Array) -> Array:
        """Average a rate over the range that each home would have without a preference."""
        whole = on_both_axes(*self._to_homes, rate)
        if self._open is None:
            return whole
        return np.where(self._open, whole, _multiply_flat(self._cut.T, rate).reshape(whole.shape))

    def _cut_windows(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield batches of `cut_homes`, with their `windows` and a mask of reachable targets."""
        homes, window = self.cut_homes, self._y.weights.shape[1] * self._x.weights.shape[1]
        _check_size(len(homes) * window)
        batches = 1 + len(homes) * window // WINDOW_ENTRIES_AT_ONCE
        for part in np.array_split(homes, batches) if len(homes) else ():
            targets, weights = self.windows(part)
            allowed = self._inside.ravel()[targets] & (weights > 0)
            yield part, targets, weights, _connected_to_middle(allowed)

    def _cut_ranges(self, sites: int) -> Any:
        """Return the sparse columns of W for the homes whose range is cut by a barrier."""
        values, targets = [np.zeros(0)], [np.zeros(0, dtype=np.int32)]
        counts = np.zeros(sites, dtype=np.int64)
        for homes, target, weights, reached in self._cut_windows():
            values.append((weights / (weights * reached).sum((1, 2), keepdims=True))[reached])
            targets.append(target[reached].astype(np.int32))
            counts[homes] = reached.sum((1, 2))
        starts = np.append(0, counts.cumsum()).astype(np.int32)
        entries = (np.concatenate(values), np.concatenate(targets), starts)
        return sparse.csc_array(entries, shape=(self._inside.size, sites))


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
