"""Home ranges that a mouse cannot cover quickly, because a barrier or a road divides them.

The mean field gives every connected part of a range its share of a mouse's time at once. A
simulated mouse takes long to find a part that lies a long way round, or beyond ground that it
avoids.
"""

import numpy as np

from mean_field.equations.grid import HomeGrid, Range
from mean_field.equations.home_ranges import RangeWeights
from mean_field.equations.state import Array

REMOTE_RATIO = 10  # a place is remote if its weight is this many times the least on the way there
DIVIDING_RATIO = 3  # ground divides a range if both sides are preferred this many times as much
SELDOM_VISITED = 0.01  # of a range's greatest weight: a way round is no use beyond that, at 3σ
SAMPLED_ENTRIES = 200_000


def share_behind_barriers(grid: HomeGrid, home_range: Range) -> float:
    """Estimate the share of all mice's time that W puts in places reachable only by a detour."""
    range_weights = grid.range_weights(home_range, by_site=False)
    homes = range_weights.cut_homes
    if not len(homes):
        return 0.0
    targets, weights = _sample_windows(range_weights, homes)
    weights *= grid.habitat_cells.ravel()[targets]
    middle = np.zeros(weights.shape, dtype=bool)
    middle[:, weights.shape[1] // 2, weights.shape[2] // 2] = True
    bottleneck = _widest_path(weights, middle)
    remote = (weights * (weights > REMOTE_RATIO * bottleneck) * (bottleneck > 0)).sum((1, 2))
    shares = remote / (weights * (bottleneck > 0)).sum((1, 2))
    return float(shares.mean() * len(homes) / grid.habitat.sum())


def share_beyond_avoided_ground(grid: HomeGrid, home_range: Range) -> float:
    """Estimate the largest share of one mouse's time that W puts beyond a road, or the like.

    The ranges that are most divided have their home on the avoided ground, so those are sampled.
    """
    from scipy import ndimage  # slow to import

    if home_range.preference is None:
        return 0.0
    range_weights = grid.range_weights(home_range, by_site=False)
    preference = grid.preference(home_range.preference)
    window = range_weights.windows(np.arange(1))[1].shape[1:]
    margins = [(side, side) for side in window]
    padded = np.pad(preference, margins, "wrap" if grid.periodic else "edge")
    sides = ndimage.grey_closing(padded, window)[window[0] : -window[0], window[1] : -window[1]]
    homes = np.flatnonzero(grid.on_sites(sides > DIVIDING_RATIO * preference) & grid.habitat)
    if not len(homes):
        return 0.0
    targets, weights = _sample_windows(range_weights, homes)
    preferred = preference.ravel()[targets]
    preferred *= weights > SELDOM_VISITED * weights.max((1, 2), keepdims=True)
    middle = np.zeros(weights.shape, dtype=bool)
    middle[:, window[0] // 2, window[1] // 2] = True
    weights *= preferred * (_widest_path(preferred, middle) > 0)
    heaviest = weights.reshape(len(weights), -1).argmax(1)[:, None, None]
    favourite = np.arange(weights[0].size).reshape(window) == heaviest
    both_sides = np.minimum(preferred, (preferred * favourite).max((1, 2), keepdims=True))
    beyond = both_sides > DIVIDING_RATIO * _widest_path(preferred, favourite)
    return float(((weights * beyond).sum((1, 2)) / (weights.sum((1, 2)) + 1e-300)).max())


def _sample_windows(range_weights: RangeWeights, homes: Array) -> tuple[Array, Array]:
    """Return the `windows` of an affordable random sample of some homes."""
    window = range_weights.windows(homes[:1])[1].size
    count = min(len(homes), max(SAMPLED_ENTRIES // window, 20))
    return range_weights.windows(np.random.default_rng(0).choice(homes, count, False))


def _widest_path(values: Array, start: Array) -> Array:
    """Return the least value on the best path from the `start` mask to each of [window, y, x]."""
    from scipy import ndimage  # slow to import

    neighbours = ndimage.generate_binary_structure(2, 1)[None]
    bottleneck: Array = values * start
    while True:
        wider = np.minimum(ndimage.maximum_filter(bottleneck, footprint=neighbours), values)
        if np.array_equal(wider, bottleneck):
            return bottleneck
        bottleneck = wider
