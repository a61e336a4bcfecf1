"""How each class moves, in cells, with an allowance for ranges that are crossed slowly.

The young and new adults start at their home. So a mouse that is slow beside its life uses a
narrower range than σ, and two that meet stay together for a while.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.scenario.biology import Process
from abm.scenario.model import Model
from mean_field.equations.transport import Transport

Array = NDArray[Any]
SLOW = 0.002  # meetings × the time that two mice stay together, above which that is followed
TIMES = np.geomspace(1e-4, 10, 41)  # in units of σ²/D


class WalkParameters(NamedTuple):
    """Arrays by class.

    Attributes:
        sites: along the side of a cell.
        sigma: the spread of the range in use.
        crossing: σ²/D for that range; 0 without one.
        home_diffusion: the D of the home.
        spread: that D times a lifetime: the square of the distance that a home drifts.
        in_cells: which are no mice, but lie in the cells.
        slow: whether the place of a mouse within its range must be followed.
        unsettled: the greatest share by which a class's variance falls short of σ².
        has_jumps: whether any mouse jumps between cells.
    """

    sites: int
    sigma: Array
    crossing: Array
    home_diffusion: Array
    spread: Array
    in_cells: Array
    slow: bool
    unsettled: float
    has_jumps: bool


def walk_parameters(
    transport: Transport, rates: Array, departures: Array, meeting: float
) -> WalkParameters:
    """Return them for typical `rates` of a mouse, as [class, process].

    `meeting` is the most that one other mouse in its cell adds to those.
    """
    model = transport.grid.model
    movement, cell, count = model.movement, model.landscape.cell_size, len(model.classes)
    in_cells = np.arange(len(rates)) >= count
    leaving = rates[:count, [Process.DEATH, Process.CROWDING, Process.MATURATION]].sum(1)
    in_use = _variance_in_use(model, leaving + departures[:count])
    variance, ranging = in_use / cell**2, movement.sigma > 0
    diffusion, drift = movement.diffusion / cell**2, transport.diffusivity[:count] / cell**2
    crossing = variance / np.where(variance > 0, diffusion, np.inf)
    together = crossing * variance / (variance + 1 / 4) ** 2 / 4
    lifetime = 1 / np.maximum(leaving, 1 / model.scenario.run.duration)
    sigma, crossing, drift, spread = (
        np.pad(values, (0, in_cells.sum()))
        for values in (np.sqrt(variance), crossing, drift, drift * lifetime)
    )
    return WalkParameters(
        sites=model.sites_per_cell,
        sigma=sigma,
        crossing=crossing,
        home_diffusion=drift,
        spread=spread,
        in_cells=in_cells,
        slow=bool(model.landscape.cells > 1 and meeting * together.max() > SLOW),
        unsettled=float((1 - in_use[ranging] / movement.sigma[ranging] ** 2).max(initial=0)),
        has_jumps=bool(departures.any()),
    )


def _variance_in_use(model: Model, leaving: Array) -> Array:
    """Return the variance of the offset from home, over the mice of all ages in each class."""
    movement = model.movement
    settling = 2 * movement.diffusion / np.where(movement.sigma > 0, movement.sigma, 1) ** 2
    settled = settling / np.maximum(settling + leaving, 1e-300)
    older = model.biology.becomes[Process.MATURATION]
    inherited = (older * ~movement.rehomes / np.maximum(older.sum(0), 1e-300)).T
    unsettled = (1 - settled)[:, None] * inherited * (movement.sigma > 0)[:, None]
    variance: Array = np.linalg.solve(np.eye(len(older)) - unsettled, settled * movement.sigma**2)
    return variance.clip(0)


def relaxation_rates(walks: WalkParameters, cell: Array, laplacian: Array) -> Array:
    """Return [wave, class]: how fast a mouse forgets its place within its range.

    The memory is a sum of exponentials. One stands for it, with the same integral of the square,
    which is the time that two mice stay together. The arguments are by [wave, alias].
    """
    rates = np.zeros((len(cell), len(walks.sigma)))
    kinds = np.column_stack([walks.sigma, walks.crossing, walks.home_diffusion])
    for kind in np.unique(kinds[walks.crossing > 0], axis=0):
        sigma, crossing, drift = kind
        times = np.append(0, TIMES)[:, None, None]
        width = laplacian * sigma**2
        within = np.exp(width * np.expm1(-times)) - np.exp(-width)
        memory = (cell**2 * within * np.exp(-drift * crossing * laplacian * times)).sum(-1)
        memory = (memory[1:] / np.maximum(memory[0], 1e-300)) ** 2
        together = TIMES[0] + np.trapezoid(memory * TIMES[:, None], np.log(TIMES), axis=0)
        rates[:, (kinds == kind).all(1)] = 1 / (2 * crossing * together[:, None])
    return rates
