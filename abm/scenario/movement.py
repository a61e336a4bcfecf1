"""The movement parameters of each class, and the lattice of sites on which mice move.

A mouse's position is its home plus an offset. The home diffuses. In a home range, the offset hops
to a neighbouring site on each axis, at the rates

    (D/h²) (1 ∓ n h² / 2σ²), clipped at zero,

when it is n sites of size h from home. A free walker has no offset: its home is its position.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.scenario.classes import Classes, as_table
from abm.scenario.fields import Array
from abm.scenario.landscape import Landscape
from abm.scenario.notes import ScenarioNote
from abm.scenario.schema import Movement, Scenario

MAX_SITES_PER_SIGMA = 40  # for traps and tracks; a range's table grows with its square
REACH_IN_SIGMAS = 5.5  # on each axis, a mouse spends under 1e-7 of its time further from home


@dataclass(frozen=True)
class MovementParameters:
    """How each class moves. Diffusion coefficients are in length² per unit of time (m²/day)."""

    sigma: Array  # [class]: the offset's standard deviation on each axis; 0 without a home range
    diffusion: Array  # [class]: of the offset; 0 where `sigma` is 0
    home_diffusion: Array  # [class]: `home_drift`, plus a free walker's `movement.diffusion`
    # [class, new class]: whether a mouse that changes class in this way moves its home to its
    # current position. Patch exchange also does that, in the new cell.
    rehomes: NDArray[np.bool_]


def build_movement(movement: Movement, classes: Classes) -> MovementParameters:
    """Resolve the scenario's `[movement]` table into arrays by class."""
    diffusion = classes.values("movement.diffusion", movement.diffusion, default=0)
    drift = classes.values("movement.home_drift", movement.home_drift, default=0)
    sigma = _home_sigma(movement, classes)
    free = np.isinf(sigma)
    if (~free & (sigma > 0) & (diffusion == 0)).any():
        classes.notes.append(ScenarioNote.RANGE_WITHOUT_DIFFUSION())
    ranging = ~free & (sigma > 0) & (diffusion > 0)
    resident = classes.where("adult") & ~classes.where("transient")
    settles = np.outer(~resident, resident)
    return MovementParameters(
        sigma=np.where(ranging, sigma, 0.0),
        diffusion=np.where(ranging, diffusion, 0.0),
        home_diffusion=drift + np.where(free, diffusion, 0.0),
        rehomes=ranging[:, None] & (settles | ~ranging[None, :]),
    )


def _home_sigma(movement: Movement, classes: Classes) -> Array:
    """Return `home_sigma` by class. For transients it is infinite unless a key names them."""
    table = as_table(movement.home_sigma)
    transient, sigma = classes.where("transient"), np.zeros(len(classes))
    for among, named in ((transient, True), (~transient, False)):
        keys = {key: entry for key, entry in table.items() if ("transient" in key.split()) == named}
        sigma += classes.values("movement.home_sigma", keys, among=among, default=math.inf)
    return sigma


def choose_sites_per_cell(
    scenario: Scenario, landscape: Landscape, movement: MovementParameters
) -> int:
    """Return the number of sites along a cell's side: at least as asked, and none wider than σ."""
    smallest = movement.sigma[movement.sigma > 0].min(initial=math.inf)
    smallest = min(smallest, _max_observed_site_size(scenario, landscape, movement))
    needed = math.ceil(landscape.cell_size / smallest - 1e-9)
    sites = max(scenario.space.sites_per_cell or 1, needed)
    along_the_grid = sites * max(landscape.shape)
    hint = "Raise the smallest movement.home_sigma, or make it 0 for mice that stay at home."
    limits.check_limit("sites along the grid", along_the_grid, limits.SITES_ON_AN_AXIS, hint)
    widest = movement.sigma.max() * sites / landscape.cell_size
    hint = "Make it inf (free diffusion), or raise space.cell_size and the smallest home_sigma."
    limits.check_limit(
        "sites for the largest movement.home_sigma", widest, limits.RANGE_IN_SITES, hint
    )
    return sites


def _max_observed_site_size(
    scenario: Scenario, landscape: Landscape, movement: MovementParameters
) -> float:
    """Return the largest site size that is fine enough for traps and tracks; inf without them.

    Traps treat a mouse as spread over its site, which adds h²/12 to σ². At h = σ/4, σ gains 0.3%.
    """
    if not (scenario.trapping or scenario.record.tracks):
        return math.inf
    detail = scenario.trapping.catching_distance() / 2 if scenario.trapping else math.inf
    smallest = movement.sigma[movement.sigma > 0].min(initial=landscape.cell_size)
    return float(max(min(detail, smallest / 4), movement.sigma.max() / MAX_SITES_PER_SIGMA))


@lru_cache(maxsize=1024)
def hop_rates(sigma_in_sites: float) -> tuple[Array, Array]:
    """Return the rates of a hop up and of a hop down, in units of D/h², at offsets −reach … reach.

    Clipping increases the variance of a range under 1.4 sites by up to 1%. So the pull towards home
    is tuned until the variance is σ². The rates are then scaled to a mean of 1, which makes the
    mean squared displacement exact at short times.
    """
    limit = 2 * sigma_in_sites**2
    for _ in range(50):
        reach = min(math.ceil(limit - 1e-9), math.ceil(REACH_IN_SIGMAS * sigma_in_sites))
        offsets = np.arange(-reach, reach + 1)
        up = np.append(np.maximum(1 - offsets[:-1] / limit, 0), 0)
        profile = _stationary_distribution(up)
        excess = float(profile @ offsets**2) / sigma_in_sites**2
        if abs(excess - 1) < 1e-5:
            break
        limit /= excess
    up /= profile @ up
    up.flags.writeable = False  # The cache shares it among all callers.
    return up, up[::-1]


def range_profile(sigma_in_sites: float) -> Array:
    """Return the fraction of time that a mouse spends at each offset −reach … reach on one axis."""
    return _stationary_distribution(hop_rates(sigma_in_sites)[0]) if sigma_in_sites else np.ones(1)


def _stationary_distribution(up: Array) -> Array:
    """Return the stationary distribution of a symmetric walk whose upward hop rates are `up`."""
    weights: Array = np.concatenate([[1], np.cumprod(up[:-1] / up[::-1][1:])])
    return weights / float(weights.sum())
