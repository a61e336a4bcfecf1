"""The spatial modes of the pair equations: how movement changes a wave, and how cells sample it.

Cells repeat, but the sites within one differ. So a wave k among the cells is a mixture of the waves
k + 2πm among the sites, its *aliases*. A few mixtures, the *modes* of k, carry nearly all that
matters, and the equations are projected onto them. Where ranges are crossed slowly, one more mode
follows the position of a mouse within its range. Lengths here are in cells.

The projection changes the pair correction by about 0.5%. A range that is crossed slowly is also
narrowed to the spread that mice reach before they die or disperse, which is an approximation.
"""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from abm.scenario.biology import Process
from abm.scenario.demography import DISPERSAL
from abm.scenario.landscape import Landscape
from abm.scenario.model import Model
from mean_field.equations.home_ranges import profile
from mean_field.equations.state import Array
from mean_field.equations.transport import Transport, lattice_wavenumber_squared
from mean_field.pairs.wavenumbers import Wavenumbers

SLOW_RANGE_EFFECT = 0.002  # encounter rate × time together, above which slow ranges get a mode
MEMORY_TIMES = np.geomspace(1e-4, 10, 41)  # in units of σ²/D

MOST_SITES = 12  # along a cell's side; finer lattices differ from this one by under 1%
MOST_ENTRIES = 60_000  # of the covariances at all wavenumbers, above which modes are dropped
UNRESOLVED = 3e-4  # the share of a wave that the modes may leave out

ALIASES = np.arange(-30, 31)  # summed over for the founders
DIRECTIONS = (np.arange(12) + 0.5) * np.pi / 24


class WalkParameters(NamedTuple):
    """How each class moves, in cells, with an allowance for ranges that are crossed slowly.

    The young and new adults start at their home. So a mouse that crosses its range slowly compared
    with its lifetime uses a narrower range than σ, and two that meet stay together for a while.
    """

    sites: int  # the number of sites along the side of a cell
    sigma: Array  # by class, the σ of the range that is actually used
    crossing: Array  # σ²/D for that range; 0 without one
    diffusivity: Array  # the D of the home
    spread: Array  # that D times a lifetime: the square of the distance that a home drifts
    in_cells: Array  # a mask of the compartments that are not mice but lie in cells: the virus
    slow: bool  # whether the position of a mouse within its range needs a mode
    unsettled: float  # the greatest share by which a class's variance falls short of σ²
    has_jumps: bool  # whether any mouse jumps between cells


def walk_parameters(
    transport: Transport, rates: Array, departures: Array, meeting: float
) -> WalkParameters:
    """Return the movement parameters, for typical per-capita `rates` [class, process].

    `departures` is the rate of jumping. `meeting` is the most that one other mouse in the same cell
    adds to a mouse's rates.
    """
    model, rows = transport.grid.model, transport.grid.rows
    movement, cell, count = model.movement, model.landscape.cell_size, len(model.classes)
    leaving = rates[:count, [Process.DEATH, Process.CROWDING, Process.MATURATION]].sum(1)
    dispersing = rates[:count, DISPERSAL].sum(1)
    in_use = _variance_in_use(model, leaving + dispersing + departures[:count])
    variance, ranging = in_use / cell**2, movement.sigma > 0
    diffusion, drift = movement.diffusion / cell**2, transport.diffusivity[:count] / cell**2
    crossing = variance / np.where(variance > 0, diffusion, np.inf)
    together = crossing * variance / (variance + 1 / 4) ** 2 / 4
    lifetime = 1 / np.maximum(leaving, 1 / model.scenario.run.duration)
    return WalkParameters(
        sites=model.sites_per_cell,
        sigma=rows.padded(np.sqrt(variance)),
        crossing=rows.padded(crossing),
        diffusivity=rows.padded(drift),
        spread=rows.padded(drift * lifetime),
        in_cells=rows.virus,
        slow=bool(model.landscape.cells > 1 and meeting * together.max() > SLOW_RANGE_EFFECT),
        unsettled=float((1 - in_use[ranging] / movement.sigma[ranging] ** 2).max(initial=0)),
        has_jumps=bool(departures.any()),
    )


def _variance_in_use(model: Model, leaving: Array) -> Array:
    """Return the variance of the offset from home, over the mice of all ages in each class."""
    movement = model.movement
    settling = 2 * movement.diffusion / np.where(movement.sigma > 0, movement.sigma, 1) ** 2
    settled = settling / np.maximum(settling + leaving, 1e-300)
    older = model.biology.becomes[[Process.MATURATION, *DISPERSAL]].max(0)
    inherited = (older * ~movement.rehomes / np.maximum(older.sum(0), 1e-300)).T
    unsettled = (1 - settled)[:, None] * inherited * (movement.sigma > 0)[:, None]
    variance: Array = np.linalg.solve(np.eye(len(older)) - unsettled, settled * movement.sigma**2)
    return variance.clip(0)


def relaxation_rates(walks: WalkParameters, cell: Array, laplacian: Array) -> Array:
    """Return [wave, class]: the rate at which a mouse's position within its range decorrelates.

    The autocorrelation is a sum of exponentials. One exponential replaces it, with the same
    integral of the square, which is the time that two mice stay together. `cell` and `laplacian`
    are by [wave, alias].
    """
    rates = np.zeros((len(cell), len(walks.sigma)))
    kinds = np.column_stack([walks.sigma, walks.crossing, walks.diffusivity])
    for kind in np.unique(kinds[walks.crossing > 0], axis=0):
        sigma, crossing, drift = kind
        times = np.append(0, MEMORY_TIMES)[:, None, None]
        width = laplacian * sigma**2
        within = np.exp(width * np.expm1(-times)) - np.exp(-width)
        memory = (cell**2 * within * np.exp(-drift * crossing * laplacian * times)).sum(-1)
        memory = (memory[1:] / np.maximum(memory[0], 1e-300)) ** 2
        integrand = memory * MEMORY_TIMES[:, None]
        together = MEMORY_TIMES[0] + np.trapezoid(integrand, np.log(MEMORY_TIMES), axis=0)
        rates[:, (kinds == kind).all(1)] = 1 / (2 * crossing * together[:, None])
    return rates


class Aliases(NamedTuple):
    """The Fourier transforms of a cell, of minus the Laplacian and of each range: [wave, alias]."""

    cell: Array
    laplacian: Array
    ranges: Array  # [wave, alias, class]

    @classmethod
    def of(cls, vectors: Array, sites: int, sigma: Array) -> "Aliases":
        """Compute the transforms at every alias of some wave vectors, for `sites` along a cell."""
        q = (vectors.T[..., None] + 2 * np.pi * np.arange(sites)) / sites  # radians a site
        cell = np.abs(np.exp(1j * q[..., None] * np.arange(sites)).mean(-1))
        laplacian = lattice_wavenumber_squared(q, sites)
        distinct, which = np.unique(sigma, return_inverse=True)
        ranges = np.stack([_fourier_transform(profile(s * sites), q) for s in distinct], axis=-1)
        return cls(
            _on_both_axes(np.multiply, cell),
            _on_both_axes(np.add, laplacian),
            _on_both_axes(np.multiply, ranges)[..., which],
        )


def _fourier_transform(shares: Array, q: Array) -> Array:
    """Return the Fourier transform of a symmetric profile, at `q` radians per site."""
    distinct, which = np.unique(q, return_inverse=True)
    offsets = np.arange(len(shares)) - len(shares) // 2
    transform: Array = np.cos(np.outer(distinct, offsets)) @ shares
    return transform[which].reshape(q.shape)


def _on_both_axes(combine: Any, by_axis: Array) -> Array:
    """Combine values [axis, wave, alias] for y and x into [wave, pair of aliases]."""
    both: Array = combine(by_axis[0][:, :, None], by_axis[1][:, None, :])
    return both.reshape(len(both), -1, *both.shape[3:])


@dataclass(frozen=True)
class Modes:
    """The modes onto which the pair equations are projected. Arrays are by wave first."""

    waves: Wavenumbers
    basis: Array  # [alias, mode]: the modes of homes
    of_homes: Array  # by mode only: 1 for a mode of homes, and 0 for the position within a range
    seen: Array  # [mode, class]: the density that a mode puts in the cells
    cell: Array  # [mode]: the amplitudes of homes that are spread evenly over a cell
    decay: Array  # [mode, class]: the rate at which diffusion damps a mode
    rehoming: Array  # [new mode, mode, class]: the amplitudes of new homes, made where mice stand
    phases: Array  # [axis]: the wave vector, on the axes that have more than one cell
    unresolved: float  # the share of a wave that the modes leave out
    lacks_slow: bool  # whether the position within a range matters, but has no mode

    def overlap(self, other: "Modes") -> Array:
        """Return [wave, mode, other's mode]: inner products with other modes of the same waves."""
        overlap = np.zeros((len(self.basis), len(self.of_homes), len(other.of_homes)))
        overlap[:, : self.basis.shape[2], : other.basis.shape[2]] = self.basis.mT @ other.basis
        within_ranges: Array = np.outer(1 - self.of_homes, 1 - other.of_homes)
        return overlap + within_ranges


def build_modes(landscape: Landscape, walks: WalkParameters, like: Modes | None = None) -> Modes:
    """Choose a few representative waves, or reuse those of `like`, and compute their modes."""
    if like:
        waves, sites = like.waves, math.isqrt(like.basis.shape[1])
    else:
        waves = Wavenumbers.of(landscape)
        sites = min(walks.sites, MOST_SITES) if landscape.cells > 1 else 1
        waves = waves.thinned(_trial_spectra(waves.vectors, sites, walks, max(landscape.shape)))
    aliases = Aliases.of(waves.vectors, sites, walks.sigma)
    affordable = int(np.sqrt(MOST_ENTRIES / len(waves.vectors)) / len(walks.sigma))
    slow = walks.slow and affordable > 1
    basis, laplacian, unresolved = _basis(aliases, waves, walks, max(affordable - slow, 1))

    in_cells = aliases.cell[..., None] * aliases.ranges
    seen, cell = basis.mT @ in_cells, np.einsum("kq,kqi->ki", aliases.cell, basis)
    decay = laplacian[..., None] * walks.diffusivity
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
    """Return [trial, wave]: typical spectra of pairs, which the chosen waves must interpolate."""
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
    """Return the modes of homes, minus the Laplacian of each, and the share that they leave out.

    The modes are the principal components of each class's density in cells, after its homes drift.
    """
    mice = ~walks.in_cells
    kinds = np.unique([walks.sigma[mice], walks.spread[mice]], axis=1, return_index=True)[1]
    ranges, spread = aliases.ranges[..., mice][..., kinds], walks.spread[mice][kinds]
    remaining = 1 / (1 + aliases.laplacian[..., None] * spread)
    remaining /= np.sqrt(remaining.max(1, keepdims=True))
    if walks.has_jumps:
        remaining = np.concatenate([remaining, remaining * ranges], axis=-1)
    seen = aliases.cell[..., None] * ranges
    direct = seen * remaining[..., : len(kinds)]
    crossed = (seen[..., None] * remaining[:, :, None]).reshape(*seen.shape[:2], -1)
    trials = np.concatenate([direct, crossed / np.sqrt(remaining.shape[2])], axis=-1)
    components, sizes, _ = np.linalg.svd(trials, full_matrices=False)
    shares = np.abs(waves.weights[0]) @ sizes**2
    left_out = 1 - shares.cumsum() / shares.sum()
    count = min(int((left_out > UNRESOLVED).sum()) + 1, most)
    components = components[..., :count]
    laplacian, turn = np.linalg.eigh(components.mT @ (aliases.laplacian[..., None] * components))
    return components @ turn, laplacian.clip(0), float(left_out[count - 1])


def founder_covariance(model: Model, modes: Modes, density: Array) -> Array:
    """Return the covariance of each wave at time 0, averaged over directions on a plane.

    Founders are spread more evenly than by chance. Their number is fixed, and the cells are taken
    row by row and cut into equal strata, one for each founder of a class.
    """
    plane = min(model.landscape.shape) > 1
    along_rows = np.hypot(*modes.waves.vectors.T)[:, None] * (np.cos(DIRECTIONS) if plane else 1)
    turns = (along_rows / (2 * np.pi))[..., None] + ALIASES
    mice = np.maximum(density * model.mice_per_density, 1e-9)  # in a cell
    of_cell, of_stratum = np.sinc(turns) ** 2, np.sinc(turns[..., None] / mice) ** 2
    evenness = np.einsum("kdq,kdqa->ka", of_cell, of_stratum) / of_cell.sum((1, 2))[:, None]
    missing = -density / model.mice_per_density * evenness
    blocks = np.einsum("ka,ab,ki,kj->kiajb", missing, np.eye(len(mice)), modes.cell, modes.cell)
    return np.reshape(blocks, (len(blocks), modes.seen[0].size, -1))
