"""Habitat preference: its map for the kernels, and which edges between cells count as sharp.

In the model, a hop from cell x to cell y is accepted with probability min(1, w(y)/w(x)). The engine
does just that at a *sharp* edge, near which mice go hop by hop as they do at a shore. A hop over a
*gentle* edge is always made, and the whole step is then accepted with probability min(1, r), where
r is the product of w(y)/w(x) over the gentle edges crossed. Far from sharp edges, r is the ratio of
w at the two ends of the step, so the step can still be drawn at once.

This is one Metropolis–Hastings rule on paths, whichever way the step is computed. It therefore has
the model's stationary distribution for any step, also where the two ways meet.

Declining whole steps slows the walk. If log w changes by δ from cell to cell, and a step has the
standard deviation s cells, diffusion along the slope falls by at most the fraction 0.8 δ s. Edges
are gentle only as far as the limits below allow. Halving the step divides s by up to √2.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy import float32, int32
from numpy.typing import NDArray

from abm.engine.grid import SiteGrid, cell_at, fold_lanes
from abm.engine.machine.compiling import inlined
from abm.engine.machine.simd import Lanes, convert, look_up, padded
from abm.engine.structures import Array, Preference
from abm.scenario.landscape import Landscape
from abm.scenario.model import Model

MEAN_GENTLE_CHANGE = 0.06  # the limit on the mean of δ s over the gentle edges at which w changes
MAX_GENTLE_CHANGE = 0.3  # the limit on both δ and δ s at any gentle edge
CANDIDATE_LIMITS = 256
LEAST_WEIGHT = 1e-30  # relative to the highest w, so that no habitat rounds to 0 in float32
CELLS_IN_A_STRIP = 1 << 18
Weights = NDArray[float32]


def build_preference(model: Model, step: float) -> Preference:
    """Return the preference as the kernels read it, for a step of this length."""
    landscape = model.landscape
    if landscape.preference is None:
        return Preference(np.zeros((0, 0, 0), float32), np.zeros(0, np.uint32), 1.0)
    weight = np.zeros(landscape.preference.shape, float32)
    for layer, given in zip(weight, landscape.preference, strict=True):
        np.divide(given, given.max(), out=layer, casting="same_kind")
        np.maximum(layer, LEAST_WEIGHT, out=layer, where=landscape.habitat)
    first_cell = padded(model.classes.species_index * landscape.cells, np.uint32)
    limit = _gentle_limit(weight, landscape.periodic, _step_in_cells(model, step))
    return Preference(weight, first_cell, math.exp(limit))


def contrast(landscape: Landscape) -> float:
    """Return the largest ratio of a species' preference in two cells of habitat; 1 without any."""
    if landscape.preference is None:
        return 1.0
    lowest = landscape.preference.min((1, 2), where=landscape.habitat, initial=math.inf)
    return float((landscape.preference.max((1, 2)) / lowest).max())


def sharp_cells(preference: Preference, periodic: bool) -> NDArray[np.bool_]:
    """Return a [y, x] mask of the cells on the less preferred side of a sharp edge."""
    sharp = np.zeros(preference.weight.shape[1:], dtype=bool)
    for rows, here, neighbours in _strips(preference.weight, periodic):
        sharp[rows] = (np.max(neighbours, axis=0) > here * float32(preference.gentle_ratio)).any(0)
    return sharp


def _step_in_cells(model: Model, step: float) -> float:
    """Return the largest standard deviation of any class's step on one axis, in cells."""
    movement = model.movement
    range_variance: Array = np.where(movement.sigma > 0, movement.sigma, 1) ** 2
    in_range = -2 * range_variance * np.expm1(-movement.diffusion * step / range_variance)
    variance = in_range + 2 * movement.home_diffusion * step
    return math.sqrt(variance.max()) / model.landscape.cell_size


def _gentle_limit(weight: Weights, periodic: bool, step_in_cells: float) -> float:
    """Return the largest change of log w at a gentle edge that keeps within both limits."""
    highest = MAX_GENTLE_CHANGE / max(step_in_cells, 1)
    width, edges = highest / CANDIDATE_LIMITS, np.zeros(CANDIDATE_LIMITS)
    for _, here, neighbours in _strips(weight, periodic):
        for there in neighbours:
            rises = (there > here) & (there < here * math.exp(highest))
            bins = (np.log(there[rises] / here[rises]) / width).astype(int)
            edges += np.bincount(bins.clip(max=CANDIDATE_LIMITS - 1), minlength=CANDIDATE_LIMITS)
    change = (np.arange(CANDIDATE_LIMITS) + 0.5) * width * step_in_cells
    too_steep = np.flatnonzero((edges * (change - MEAN_GENTLE_CHANGE)).cumsum() > 0)
    return float(too_steep[0] * width) if len(too_steep) else highest


def _strips(weight: Weights, periodic: bool) -> Iterator[tuple[slice, Weights, list[Weights]]]:
    """Yield strips of rows, each with its weights and those of the cells on its four sides."""
    _, ny, nx = weight.shape
    height = max(CELLS_IN_A_STRIP // max(nx, 1), 1)
    for first in range(0, ny, height):
        rows, wide = np.arange(first - 1, min(first + height, ny) + 1), weight
        for axis, indices in ((1, rows), (2, np.arange(-1, nx + 1))):
            wide = wide.take(indices, axis, mode="wrap" if periodic else "clip")
        neighbours = [wide[:, :-2, 1:-1], wide[:, 2:, 1:-1], wide[:, 1:-1, :-2], wide[:, 1:-1, 2:]]
        yield slice(first, first + height), wide[:, 1:-1, 1:-1], neighbours


@inlined
def weight_index(preference: Preference, grid: SiteGrid, kind: Lanes, x: Lanes, y: Lanes) -> Lanes:
    """Return the flat index in `Preference.weight` for each class and site (x, y)."""
    x = fold_lanes(x, grid.nx * grid.sites, grid.periodic)
    y = fold_lanes(y, grid.ny * grid.sites, grid.periodic)
    return look_up(preference.first_cell, kind) + cell_at(grid, x, y)


@inlined
def accepts(here: Lanes, there: Lanes, word: Lanes) -> Lanes:
    """Return a mask that is true with probability min(1, there/here), from random 32-bit words.

    It does not use a word's two lowest bits.
    """
    level = (convert(convert(word >> 2, int32), float32) + 0.5) * 2.0**-30
    return level * here <= there
