"""What movement does to a wave of homes, and what the cells see of it.

Cells repeat, but the sites within one differ. So a wave k among the cells is a mixture of the
waves k + 2πm among the sites, its *aliases*. A few mixtures, the *modes* of k, carry nearly all
that matters, and the equations are projected on them. Where ranges are crossed slowly, one more
mode follows the place of a mouse within its range. Lengths here are in cells.
"""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.scenario.landscape import Landscape
from mean_field.equations.range_average import profile
from mean_field.equations.transport import lattice_wavenumber_squared
from mean_field.pairs.ranges import WalkParameters, relaxation_rates
from mean_field.pairs.wavenumbers import Wavenumbers

Array = NDArray[Any]
MOST_SITES = 12  # along a cell's side; finer lattices differ from this one by under 1%
ENTRIES = 60_000  # of the covariances at all wavenumbers, above which modes are given up
UNRESOLVED = 3e-4  # the share of a wave that the modes may leave out


class Aliases(NamedTuple):
    """By [wave, alias]: the transforms of a cell, of minus the Laplacian, and of each range."""

    cell: Array
    laplacian: Array
    ranges: Array  # [wave, alias, class]

    @classmethod
    def of(cls, vectors: Array, sites: int, sigma: Array) -> "Aliases":
        q = (vectors.T[..., None] + 2 * np.pi * np.arange(sites)) / sites  # radians a site
        cell = np.abs(np.exp(1j * q[..., None] * np.arange(sites)).mean(-1))
        laplacian = lattice_wavenumber_squared(q, sites)
        distinct, which = np.unique(sigma, return_inverse=True)
        ranges = np.stack([_transform(profile(each * sites), q) for each in distinct], axis=-1)
        return cls(
            _on_both_axes(np.multiply, cell),
            _on_both_axes(np.add, laplacian),
            _on_both_axes(np.multiply, ranges)[..., which],
        )


def _transform(shares: Array, q: Array) -> Array:
    distinct, which = np.unique(q, return_inverse=True)
    transform: Array = (
        np.cos(np.outer(distinct, np.arange(len(shares)) - len(shares) // 2)) @ shares
    )
    return transform[which].reshape(q.shape)


def _on_both_axes(combine: Any, by_axis: Array) -> Array:
    both: Array = combine(by_axis[0][:, :, None], by_axis[1][:, None, :])
    return both.reshape(len(both), -1, *both.shape[3:])


@dataclass(frozen=True)
class Modes:
    """The first axis of each array is the wave.

    Attributes:
        basis: [alias, mode]: the modes of homes.
        of_homes: by mode alone: 1, or 0 for the place within a range.
        seen: [mode, class]: the density that a mode puts in the cells.
        cell: [mode]: the modes of homes spread evenly over a cell.
        decay: [mode, class]: the rate at which movement evens a mode out.
        rehoming: [new mode, mode, class]: the modes of new homes, made where mice stand.
        phases: [axis]: the wave vector, on the axes that have more than one cell.
        unresolved: the share of a wave that the modes leave out.
        lacks_slow: whether the place within a range matters, but has no mode.
    """

    waves: Wavenumbers
    basis: Array
    of_homes: Array
    seen: Array
    cell: Array
    decay: Array
    rehoming: Array
    phases: Array
    unresolved: float
    lacks_slow: bool

    def overlap(self, other: "Modes") -> Array:
        """Return [wave, mode, other's mode], for modes of the same waves and sites."""
        overlap = np.zeros((len(self.basis), len(self.of_homes), len(other.of_homes)))
        overlap[:, : self.basis.shape[2], : other.basis.shape[2]] = self.basis.mT @ other.basis
        within_ranges: Array = np.outer(1 - self.of_homes, 1 - other.of_homes)
        return overlap + within_ranges


def build_modes(landscape: Landscape, walks: WalkParameters, like: Modes | None = None) -> Modes:
    """Return the modes of a few waves that stand for all; or else, of the waves of `like`."""
    if like:
        waves, sites = like.waves, math.isqrt(like.basis.shape[1])
    else:
        waves = Wavenumbers.of(landscape)
        sites = min(walks.sites, MOST_SITES) if landscape.cells > 1 else 1
        waves = waves.thinned(_trial_spectra(waves.vectors, sites, walks, max(landscape.shape)))
    aliases = Aliases.of(waves.vectors, sites, walks.sigma)
    affordable = int(np.sqrt(ENTRIES / len(waves.vectors)) / len(walks.sigma))
    slow = walks.slow and affordable > 1
    basis, laplacian, unresolved = _basis(aliases, waves, walks, max(affordable - slow, 1))

    in_cells = aliases.cell[..., None] * aliases.ranges
    seen, cell = basis.mT @ in_cells, np.einsum("kq,kqi->ki", aliases.cell, basis)
    decay = laplacian[..., None] * walks.home_diffusion
    rehoming = np.einsum("kqi,kqj,kqa->kija", basis, basis, aliases.ranges)
    if slow:
        seen, cell, decay = (np.insert(v, v.shape[1], 0, axis=1) for v in (seen, cell, decay))
        rehoming = np.pad(rehoming, [(0, 0), (0, 1), (0, 1), (0, 0)])
        unseen = aliases.cell[..., None] * (1 - aliases.ranges**2)
        seen[:, -1] = size = np.sqrt(np.einsum("kq,kqa->ka", aliases.cell, unseen).clip(0))
        decay[:, -1] = relaxation_rates(walks, aliases.cell, aliases.laplacian)
        rehoming[:, :-1, -1] = basis.mT @ (unseen / np.maximum(size, 1e-6)[:, None])
    seen[..., walks.in_cells] = np.eye(seen.shape[1], 1)  # the virus needs one mode alone
    open_axes = np.array(landscape.shape) > 1
    return Modes(
        waves=waves,
        basis=basis,
        of_homes=(np.arange(seen.shape[1]) < basis.shape[2]).astype(float),
        seen=seen,
        cell=cell,
        decay=decay,
        rehoming=rehoming,
        phases=waves.vectors[:, open_axes],
        unresolved=unresolved,
        lacks_slow=walks.slow and not slow,
    )


def _trial_spectra(vectors: Array, sites: int, walks: WalkParameters, longest: int) -> Array:
    """Return [trial, wave]: spectra of pairs that meet through a range and drift apart."""
    aliases = Aliases.of(vectors, sites, np.quantile(walks.sigma, [0, 0.5, 1], method="nearest"))
    in_cells = np.moveaxis(aliases.cell[..., None] * aliases.ranges, -1, 0)
    meeting = [one * other for one, other in combinations_with_replacement(in_cells, 2)]
    widest = aliases.ranges[..., -1]
    kernels = np.array([*meeting, meeting[0] * widest**3, meeting[-1] * widest**2])
    farthest = min(30 * (walks.spread.max() + walks.sigma.max() ** 2 + 1), longest**2)
    spreads = np.append(0, np.geomspace(0.03, farthest, 12))
    between_cells = (2 * np.sin(vectors / 2)) ** 2 @ np.ones((2, 1))
    trials = [
        np.einsum("tkq,kq->tk", kernels, 1 / (1 + spread * drift))
        for drift in (aliases.laplacian, 1 - widest, between_cells + 0 * widest)
        for spread in spreads
    ]
    return np.concatenate([*trials, trials[0] ** 2, trials[0] / (1 + 3 * trials[0])])


def _basis(
    aliases: Aliases, waves: Wavenumbers, walks: WalkParameters, most: int
) -> tuple[Array, Array, float]:
    """Return the modes of homes, minus the Laplacian of each, and the share left out.

    They are the principal components of what the cells see of each class, once it has drifted.
    """
    mice = ~walks.in_cells
    kinds = np.unique([walks.sigma[mice], walks.spread[mice]], axis=1, return_index=True)[1]
    ranges, spread = aliases.ranges[..., mice][..., kinds], walks.spread[mice][kinds]
    left = 1 / (1 + aliases.laplacian[..., None] * spread)
    left /= np.sqrt(left.max(1, keepdims=True))
    if walks.has_jumps:
        left = np.concatenate([left, left * ranges], axis=-1)
    seen = aliases.cell[..., None] * ranges
    own = seen * left[..., : len(kinds)]
    crossed = (seen[..., None] * left[:, :, None]).reshape(*seen.shape[:2], -1)
    trials = np.concatenate([own, crossed / np.sqrt(left.shape[2])], axis=-1)
    components, sizes, _ = np.linalg.svd(trials, full_matrices=False)
    shares = np.abs(waves.weights[0]) @ sizes**2
    left_out = 1 - shares.cumsum() / shares.sum()
    count = min(int((left_out > UNRESOLVED).sum()) + 1, most)
    components = components[..., :count]
    laplacian, turn = np.linalg.eigh(components.mT @ (aliases.laplacian[..., None] * components))
    return components @ turn, laplacian.clip(0), float(left_out[count - 1])
