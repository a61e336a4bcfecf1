"""The wavenumbers of a map, in radians per cell, and a small subset that represents them all.

A periodic axis of N cells has the waves 2πj/N. Between reflecting walls they are cosines, πj/N,
which is exact to first order for means over the map.

At most 19 waves are solved, and the rest are interpolated from them, so the cost does not grow with
the map. The interpolation changes the pair correction by about 0.2%.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import qr, solve_triangular

from abm.scenario.landscape import Landscape
from mean_field.equations.state import Array

LONGEST_AXIS = 2**14  # cells; a longer axis is treated as this long
REACH = 20  # cells: the greatest distance at which the correlation is given
ALL_UP_TO = 24  # wavenumbers on an axis; beyond that, a spline interpolates a subset
MOST_KEPT = 18
RESIDUAL = 3e-5  # of the trial functions, at which no more wavenumbers are needed


def lags(cells: int, periodic: bool) -> tuple[Array, Array]:
    """Return the distances along an axis up to `REACH`, and the number of cell pairs at each."""
    apart = np.arange(min(REACH, cells // 2 if periodic else cells - 1) + 1)
    ways = np.where((apart == 0) | (periodic & (2 * apart == cells)), 1.0, 2.0)
    return apart, ways * (cells if periodic else cells - apart)


def rings(shape: tuple[int, int], periodic: bool) -> Array:
    """Return [distance, dy, dx]: the share of the cell pairs at each distance with each offset.

    Distances are rounded to whole cells, from 0.
    """
    (dy, along_y), (dx, along_x) = (lags(cells, periodic) for cells in shape)
    distance = np.rint(np.hypot(dy[:, None], dx))
    within = distance == np.arange(max(dy[-1], dx[-1]) + 1)[:, None, None]
    pairs = within * np.outer(along_y, along_x)
    shares: Array = pairs / pairs.sum((1, 2), keepdims=True)
    return shares


def axis_waves(cells: int, periodic: bool) -> tuple[Array, Array]:
    """Return an axis's wavenumbers, and their weights [lag, wavenumber] in the covariance."""
    cells = min(cells, LONGEST_AXIS)
    index = np.arange(cells // 2 + 1 if periodic else cells)
    k, apart = index * np.pi * (2 if periodic else 1) / cells, lags(cells, periodic)[0][:, None]
    weights = np.cos(k * apart) / cells
    if periodic:
        weights *= np.where((index == 0) | (2 * index == cells), 1, 2)
    else:  # the mirror image, averaged over the pairs of cells at that lag
        weights[:, 1:] -= np.sin(k[1:] * apart) / (np.sin(k[1:]) * (cells - apart) * cells)
    if len(index) <= ALL_UP_TO:
        return k, weights
    chosen = [1]
    while chosen[-1] < index[-1]:
        stride = max(1, min(chosen[-1] // 3, len(index) // 12))
        chosen.append(min(chosen[-1] + stride, int(index[-1])))
    spline = make_interp_spline(np.log(chosen), np.eye(len(chosen)), k=5)
    joined = weights[:, 1:] @ spline(np.log(index[1:]))
    return k[[0, *chosen]], np.column_stack([weights[:, 0], joined])


@dataclass(frozen=True)
class Wavenumbers:
    """Wave vectors, of which the first is zero."""

    vectors: Array  # [wave, axis], as (ky, kx)
    weights: Array  # [distance, wave]: turns a spectrum into the covariance of two cells

    @classmethod
    def of(cls, landscape: Landscape) -> "Wavenumbers":
        """Return the wave vectors of a landscape, before thinning."""
        (ky, along_y), (kx, along_x) = (axis_waves(n, landscape.periodic) for n in landscape.shape)
        vectors = np.stack(np.meshgrid(ky, kx, indexing="ij"), axis=-1).reshape(-1, 2)
        weights = along_y.T @ rings(landscape.shape, landscape.periodic) @ along_x
        return cls(vectors, weights.reshape(len(weights), -1))

    def thinned(self, spectra: Array) -> "Wavenumbers":
        """Keep only the few waves from which `spectra` [trial, wave] can be interpolated.

        This is an interpolative decomposition, by QR with pivoting.
        """
        if len(self.vectors) <= MOST_KEPT // 2:
            return self
        size = np.sqrt(np.abs(self.weights[0, 1:]))
        trials = spectra[:, 1:] * size
        trials = trials / np.maximum(np.linalg.norm(trials, axis=1, keepdims=True), 1e-300)
        triangle, order = qr(trials, mode="r", pivoting=True)
        pivots = np.abs(np.diag(triangle))
        count = min(int((pivots > RESIDUAL * pivots[0]).sum()), MOST_KEPT)
        from_kept = solve_triangular(triangle[:count, :count], triangle[:count])
        from_kept *= size[order[:count], None] / size[order]
        weights = self.weights[:, 1:][:, order] @ from_kept.T
        kept = np.append(0, 1 + order[:count])
        return Wavenumbers(self.vectors[kept], np.column_stack([self.weights[:, 0], weights]))
