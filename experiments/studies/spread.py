"""How far the infection has come from its focus.

Its *reach* is the distance from the edge of the focus within which nine in ten infected mice are.
The same rule serves agents and mean field, and needs neither a plateau nor a straight front.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from abm.results import plan_layout
from abm.scenario.model import Model
from abm.scenario.schema import INFECTED
from experiments.outcomes import host_map

Array = NDArray[np.float64]
SHARE_WITHIN = 0.9
NEAR_EDGE = 0.75  # of the reach of a fully infected map, beyond which its edge holds a front back
NOTABLE_SHARE_OF_DRAWS = 0.1  # a flaw in more of the draws than this is a flaw of their mean


@dataclass(frozen=True)
class Spread:
    """The way of the infection, in metres and days.

    Attributes:
        reach: [replicate, time]; NaN where no mouse is infected.
        distances: the outer edges of rings about the focus; ring 0 is the focus itself.
        profile: the infected share in each ring at the end, over the replicates that have any.
        cramped: whether the far edge is so near that the speed is only a lower bound.
    """

    times: Array
    reach: Array
    distances: Array
    profile: Array
    cramped: bool

    @property
    def lasted(self) -> NDArray[np.bool_]:
        return np.isfinite(self.reach[:, -1])

    @property
    def speeds(self) -> Array:
        """The mean speed of each replicate in which the infection lasted."""
        speeds: Array = (self.reach[:, -1] - self.reach[:, 0])[self.lasted] / self.times[-1]
        return speeds


def measure_spread(model: Model, results: xr.Dataset) -> Spread:
    rings, width = _rings(model), results.attrs["pixel_size"]
    area = results["habitat_area_map"].to_numpy()
    distances = np.arange(rings.max() + 1.0) * width

    def by_ring(density: NDArray[np.floating]) -> Array:
        mice = np.nan_to_num(density * area).reshape(-1, area.size)
        sums = [np.bincount(rings.ravel(), row) for row in mice]
        return np.reshape(sums, (*density.shape[:-2], -1))

    maps = results["map"]
    carriers = maps.isel(state=maps["state"].isin(INFECTED))
    infected = by_ring(carriers.sum("state").to_numpy())
    reach = np.array([[_reach(distances, mice) for mice in frames] for frames in infected])
    lasted = np.isfinite(reach[:, -1])
    everyone = by_ring(host_map(results).isel(map_time=-1).to_numpy())[lasted].sum(0)
    profile = infected[lasted, -1].sum(0) / np.where(everyone > 0, everyone, np.nan)
    room = _reach(distances, by_ring(np.ones_like(area)))
    cramped = bool(lasted.any() and reach[lasted, -1].mean() > NEAR_EDGE * room)
    return Spread(results["map_time"].to_numpy(), reach, distances, profile, cramped)


def interleave(parts: Sequence[Spread]) -> Spread:
    """Join the runs of several draws, so that run r is of draw r mod their number."""
    if len(parts) == 1:
        return parts[0]
    distances = max((part.distances for part in parts), key=len)
    reach = np.empty((sum(len(part.reach) for part in parts), len(parts[0].times)))
    profile = np.zeros(len(distances))
    for number, part in enumerate(parts):
        reach[number :: len(parts)] = part.reach
        profile[: len(part.profile)] += np.nan_to_num(part.profile) * part.lasted.sum()
    lasted = sum(int(part.lasted.sum()) for part in parts)
    cramped = sum(part.cramped for part in parts) > NOTABLE_SHARE_OF_DRAWS * len(parts)
    return Spread(parts[0].times, reach, distances, profile / (lasted or np.nan), cramped)


def _rings(model: Model) -> NDArray[np.int64]:
    """Return each pixel's distance from the focus, in pixels."""
    landscape, layout = model.landscape, plan_layout(model)
    outside, (ny, nx) = ~landscape.full(model.start.infected), landscape.shape
    if landscape.periodic:
        cells = distance_transform_edt(np.tile(outside, (3, 3)))[ny:-ny, nx:-nx]
    else:
        cells = distance_transform_edt(outside)
    return np.rint(np.nan_to_num(layout.to_map(landscape, cells)) / layout.block).astype(np.int64)


def _reach(distances: Array, mice: Array) -> float:
    """Mice are taken to be spread evenly across their ring."""
    within = np.cumsum(mice)
    if not within[-1] > 0:
        return np.nan
    wanted = SHARE_WITHIN * within[-1]
    ring = int(np.searchsorted(within, wanted))
    inner = max(ring - 1, 0)
    return float(np.interp(wanted, within[[inner, ring]], distances[[inner, ring]]))
