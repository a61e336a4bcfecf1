"""Prepare each site for the SCR likelihood: its distinct capture histories, and its mask.

The mask is the lattice of points over which a mouse's unknown home-range centre is integrated. It
is laid out in units of σ, so its accuracy and its cost depend neither on the size of the ranges nor
on whether the traps form a grid.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from experiments.trapping.layouts import Flags, Floats, Integers
from experiments.trapping.population.density.histories import SpatialHistories

DEFAULT_BUFFER = 4.0  # In units of σ.
HAZARD_CUTOFF = 5.5
"""In units of σ. Beyond it, a trap's hazard is under 3 × 10⁻⁷ of its peak, and is ignored."""
HECTARE = 10_000.0
_BATCH_SIZE = 20_000
"""The captures × mask points that are processed at once: few enough to stay in the CPU cache."""


class HistoryPatterns(NamedTuple):
    """The distinct capture histories (*patterns*) of a site that have the same number of captures.

    A history has an *exposure* for each capture, which is that night's effort, and a last exposure,
    which is the total effort of all nights on which the mouse could be caught.

    Attributes:
        traps: The trap of each capture, as [pattern, capture].
        returns: Whether the mouse had been in that trap before, as [pattern, capture].
        exposures: Row indices into `SitePatterns.efforts`, as [pattern, exposure].
        familiar: The part of each exposure that is at a capture's trap after the mouse was first
            caught there, as [pattern, exposure, capture]. Zero for a return, so a trap counts once.
        histories: The indices of the histories that have these patterns.
        pattern: The pattern of each of those histories.
    """

    traps: Integers
    returns: Flags
    exposures: Integers
    familiar: Floats
    histories: Integers
    pattern: Integers


class SitePatterns(NamedTuple):
    """One site's trap positions, closed periods and patterns.

    `efforts` holds the distinct efforts as [row, trap]. `totals` is the row of each period's sum.
    """

    traps: Floats
    efforts: Floats
    periods: Integers
    totals: Integers
    patterns: list[HistoryPatterns]


def site_patterns(histories: SpatialHistories, members: Flags) -> list[SitePatterns]:
    """Reduce the histories flagged in `members` to distinct patterns, for every trapped site."""
    sites = np.array([period.site for period in histories.periods])
    captures = histories.captures_of(members)
    rows = captures.groupby(sites[captures["period"]]).indices
    return [
        _patterns_of_site(histories, periods, captures.iloc[rows.get(site, [])])
        for site, periods in histories.periods_by("site").items()
    ]


def _patterns_of_site(
    histories: SpatialHistories, periods: Integers, captures: pd.DataFrame
) -> SitePatterns:
    """Reduce one site's captures to distinct patterns, and its efforts to distinct rows.

    A mouse that died or was removed is at risk of capture only until that night.
    """
    efforts = [histories.periods[period].effort for period in periods]
    nightly = np.concatenate(efforts).astype(float)
    cumulative = np.concatenate([effort.cumsum(axis=0) for effort in efforts])
    lengths = np.array([len(effort) for effort in efforts])
    last_nights = lengths.cumsum() - 1

    period_index = np.searchsorted(periods, captures["period"])
    night = (last_nights + 1 - lengths)[period_index] + captures["night"].to_numpy()
    end = np.where(captures["removed"].to_numpy(dtype=bool), night, last_nights[period_index])
    ends = np.union1d(end, last_nights)
    distinct, row = _distinct_rows(np.concatenate([nightly, cumulative[ends]]))
    cumulative_row = np.zeros(len(nightly), dtype=np.intp)
    cumulative_row[ends] = row[len(nightly) :]

    numbers, starts, counts = np.unique(captures["history"], return_index=True, return_counts=True)
    patterns = []
    for count in np.unique(counts):
        index = starts[counts == count, np.newaxis] + np.arange(count)
        traps, nights, last = captures["place"].to_numpy()[index], night[index], end[index[:, -1:]]
        earlier = np.tri(count, k=-1, dtype=bool)
        returns = ((traps[:, :, np.newaxis] == traps[:, np.newaxis]) & earlier).any(axis=2)
        that_night = nightly[nights[:, :, np.newaxis], traps[:, np.newaxis]] * earlier
        afterwards = cumulative[last, traps] - cumulative[nights, traps]
        familiar = np.hstack([that_night, afterwards[:, np.newaxis]]) * ~returns[:, np.newaxis]
        exposures = np.hstack([row[nights], cumulative_row[last]])
        keys = np.hstack([traps, exposures, familiar.reshape(len(index), -1)])
        _, first, pattern = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        arrays = traps[first], returns[first], exposures[first], familiar[first]
        patterns.append(HistoryPatterns(*arrays, numbers[counts == count], pattern.ravel()))
    points = histories.layouts[histories.periods[periods[0]].site].points
    return SitePatterns(points, distinct, periods, cumulative_row[last_nights], patterns)


def _distinct_rows(rows: Floats) -> tuple[Floats, Integers]:
    """Return the distinct rows and each row's index among them. This outruns `np.unique`."""
    seen: dict[bytes, int] = {}
    number = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows], dtype=np.intp)
    return rows[np.unique(number, return_index=True)[1]], number


class MaskWindows(NamedTuple):
    """A batch of patterns, each with the mask points that are near enough to be its home.

    Attributes:
        rows: The patterns in this batch.
        points: The indices of the mask points, as [pattern, point].
        squares: Squared distances from the points to the traps, as [pattern, capture, point].
    """

    rows: slice
    points: Integers
    squares: Floats


class Mask(NamedTuple):
    """The mask of one site: the points at which a home may lie.

    Attributes:
        hectares: The area that each point stands for.
        squares: The squared distances within `HAZARD_CUTOFF`, as [point, trap].
        windows: The batches of windows for each of the site's `patterns`.
    """

    site: SitePatterns
    hectares: Floats
    squares: csr_array
    windows: list[list[MaskWindows]]


def build_mask(site: SitePatterns, sigma: float, buffer: float | None) -> Mask:
    """Return a mask of the ground within `buffer` of a trap, fine enough for a σ near `sigma`."""
    width = min(DEFAULT_BUFFER * sigma if buffer is None else buffer, HAZARD_CUTOFF * sigma)
    # A sum over a lattice gives a Gaussian's integral almost exactly if the step is under 1.3
    # standard deviations. After n captures, a home's position has a standard deviation of σ/√n.
    max_captures = max((patterns.traps.shape[1] for patterns in site.patterns), default=1)
    step = sigma * min(0.6, 1.3 / math.sqrt(max_captures))
    if width < 3 * sigma:  # The mask's edge then cuts through likely homes.
        step = min(step, 0.3 * sigma, width / 2)
    traps = KDTree(site.traps)
    points = _lattice_near(site.traps, width + step, step)
    inside = np.clip((width - traps.query(points)[0]) / step + 0.5, 0, 1)
    tree = KDTree(points[inside > 0])
    near = tree.sparse_distance_matrix(traps, HAZARD_CUTOFF * sigma, output_type="ndarray")
    squares = csr_array((near["v"] ** 2, (near["i"], near["j"])), shape=(tree.n, traps.n))
    windows = [
        _mask_windows(patterns, site.traps, tree, sigma / step) for patterns in site.patterns
    ]
    return Mask(site, inside[inside > 0] * step**2 / HECTARE, squares, windows)


def _lattice_near(traps: Floats, radius: float, step: float) -> Floats:
    """Return lattice points that cover `radius` about each trap, but not wide gaps between."""
    centre = (traps.min(axis=0) + traps.max(axis=0)) / 2
    side = math.ceil(radius / step)
    tiles = np.unique(np.floor((traps - centre) / (side * step)) @ [1, 1j])
    around = np.add.outer([-1, 0, 1], [-1j, 0, 1j])
    cells = np.add.outer(np.arange(side) + 0.5, 1j * (np.arange(side) + 0.5))
    points = np.add.outer(side * np.unique(np.add.outer(tiles, around)), cells).ravel()
    return np.asarray(centre + step * np.column_stack([points.real, points.imag]))


def _mask_windows(
    patterns: HistoryPatterns, traps: Floats, mask: KDTree, sigma_in_steps: float
) -> list[MaskWindows]:
    """Select, for each pattern, the mask points nearest to the centroid of its captures.

    A window shrinks as captures increase, but keeps a radius of 3σ: where traps are many, a mouse
    that is caught only at the edge may live that far outside it.
    """
    distinct, count = patterns.traps.shape
    size = min(mask.n, math.ceil(math.pi * (sigma_in_steps * (3 + 2 / count)) ** 2))
    batch = max(1, _BATCH_SIZE // (size * count))
    windows = []
    for start in range(0, distinct, batch):
        rows = slice(start, start + batch)
        caught = traps[patterns.traps[rows]]
        points = mask.query(caught.mean(axis=1), k=size)[1].reshape(-1, size)
        x, y = (mask.data[points[:, np.newaxis], axis] - caught[..., [axis]] for axis in (0, 1))
        windows.append(MaskWindows(rows, points, x**2 + y**2))
    return windows
