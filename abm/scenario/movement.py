"""How each class moves, and the lattice of sites that it moves on.

A position is a home plus an offset. The home diffuses. The offset of a mouse with a home range
hops to the next site, on each axis, at the rates

    (D/h²) (1 ∓ n h² / 2σ²), clipped at zero,

at an offset of n sites of size h. A free walker has no offset: its home is its position.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.scenario.classes import Classes
from abm.scenario.landscape import Landscape
from abm.scenario.notes import ScenarioNote
from abm.scenario.schema import Movement, Scenario

Array = NDArray[np.float64]
MAX_SITES_PER_SIGMA = 40  # for watching; the table of a range grows with the square of this
REACH_IN_SIGMAS = 5.5  # a mouse is further from home on an axis for under 1e-7 of its time


@dataclass(frozen=True)
class MovementParameters:
    """Arrays by class.

    Attributes:
        sigma: the spread of the offset on each axis; 0 for a class whose home is its position.
        diffusion: the D of the offset; 0 where `sigma` is.
        home_diffusion: the D of the home: `home_drift`, plus `diffusion` for a free walker.
        rehomes: [class, class]: whether a mouse that changes so makes its home where it stands.
            A mouse that leaves by patch exchange does so too, in its new cell.
    """

    sigma: Array
    diffusion: Array
    home_diffusion: Array
    rehomes: NDArray[np.bool_]


def build_movement(movement: Movement, classes: Classes) -> MovementParameters:
    diffusion = classes.values("movement.diffusion", movement.diffusion, default=0)
    drift = classes.values("movement.home_drift", movement.home_drift, default=0)
    sigma = _home_sigma(movement, classes)
    free = np.isinf(sigma)
    if (~free & (sigma > 0) & (diffusion == 0)).any():
        classes.notes.append(ScenarioNote.RANGE_WITHOUT_DIFFUSION())
    ranging = ~free & (sigma > 0) & (diffusion > 0)
    adult = classes.where("adult")
    settles = np.outer(~adult, adult & ~classes.where("transient"))
    return MovementParameters(
        sigma=np.where(ranging, sigma, 0.0),
        diffusion=np.where(ranging, diffusion, 0.0),
        home_diffusion=drift + np.where(free, diffusion, 0.0),
        rehomes=ranging[:, None] & (settles | ~ranging[None, :]),
    )


def _home_sigma(movement: Movement, classes: Classes) -> Array:
    """A transient has no home range, unless a key that names transients gives it one."""
    value = movement.home_sigma
    table = value if isinstance(value, dict) else {"default": value}
    transient, sigma = classes.where("transient"), np.zeros(len(classes))
    for among, named in ((transient, True), (~transient, False)):
        keys = {key: entry for key, entry in table.items() if ("transient" in key.split()) == named}
        sigma += classes.values("movement.home_sigma", keys, among=among, default=math.inf)
    return sigma


def choose_sites_per_cell(
    scenario: Scenario, landscape: Landscape, movement: MovementParameters
) -> int:
    """Return the sites along a cell's side: at least as asked, and no site wider than any σ."""
    smallest = movement.sigma[movement.sigma > 0].min(initial=math.inf)
    smallest = min(smallest, _max_observed_site_size(scenario, landscape, movement))
    sites = max(
        scenario.space.sites_per_cell or 1, math.ceil(landscape.cell_size / smallest - 1e-9)
    )
    limits.check_limit(
        "sites along the grid",
        sites * max(landscape.shape),
        limits.SITES_ON_AN_AXIS,
        "Raise the smallest movement.home_sigma, or make it 0 for mice that stay at home.",
    )
    limits.check_limit(
        "sites for the largest movement.home_sigma",
        movement.sigma.max() * sites / landscape.cell_size,
        limits.RANGE_IN_SITES,
        "Make it inf (free diffusion), or raise space.cell_size and the smallest home_sigma.",
    )
    return sites


def _max_observed_site_size(
    scenario: Scenario, landscape: Landscape, movement: MovementParameters
) -> float:
    """Return the widest site that traps and tracks allow.

    Traps spread a mouse over its site, which adds h²/12 to σ²: at h = σ/4, 0.3% to σ.
    """
    if not (scenario.trapping or scenario.record.tracks):
        return math.inf
    detail = scenario.trapping.catching_distance() / 2 if scenario.trapping else math.inf
    smallest = movement.sigma[movement.sigma > 0].min(initial=landscape.cell_size)
    return float(max(min(detail, smallest / 4), movement.sigma.max() / MAX_SITES_PER_SIGMA))


def hop_rates(sigma_in_sites: float) -> tuple[Array, Array]:
    """Return the rates of a hop up and down, in units of D/h², at the offsets −reach … reach.

    Clipping widens a range of under 1.4 sites by up to 1% in variance. So the pull is tuned until
    the variance is σ², and the rates are scaled to a mean of 1, which makes the early MSD exact.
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
    return up, up[::-1]


def range_profile(sigma_in_sites: float) -> Array:
    """Return the share of its time that a mouse spends at each offset −reach … reach of an axis."""
    return _stationary_distribution(hop_rates(sigma_in_sites)[0]) if sigma_in_sites else np.ones(1)


def _stationary_distribution(up: Array) -> Array:
    weights: Array = np.concatenate([[1], np.cumprod(up[:-1] / up[::-1][1:])])
    return weights / float(weights.sum())
