"""Detect recorded positions that cannot be traps, using only the positions and the tags."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from experiments.trapping.layouts import MAX_TRAPS_PER_SITE, Flags, Floats, Integers, Layout
from experiments.trapping.reasons import is_usable

_MIN_GAP_SPACINGS = 5
_MIN_PATCH_TRAPS = 4
_MAX_OUTLIER_SHARE = 0.05  # A patch with a larger share of the captures is part of the layout.
_NINES = [10**digits - 1 for digits in range(2, 9)]


def label_patches(points: Floats, min_gap: float = 0.0) -> Integers:
    """Cluster points into separate patches of traps, such as two grids; return each point's patch.

    Two patches are separate if the gap between them exceeds `min_gap`, five trap spacings, and half
    the diagonal of either. Fewer than 20 positions outline a layout poorly, and need a wider gap.
    """
    seen, position = np.unique(points, axis=0, return_inverse=True)
    if not 1 < len(seen) <= MAX_TRAPS_PER_SITE:
        return np.zeros(len(points), dtype=np.intp)
    min_gap = max(min_gap, _MIN_GAP_SPACINGS * Layout(seen).spacing)
    distances, neighbours = KDTree(seen).query(seen, k=min(len(seen), 9))
    near = distances <= min_gap
    patch = _component_labels(np.nonzero(near)[0], neighbours[near], len(seen))
    while True:
        members = pd.DataFrame(seen).groupby(patch)
        low, high = members.min().to_numpy(), members.max().to_numpy()
        beyond = np.maximum(low[:, np.newaxis] - high, 0)
        gaps = np.linalg.norm(beyond + beyond.transpose(1, 0, 2), axis=2)
        reach = max(0.5, 10 / len(seen)) * np.linalg.norm(high - low, axis=1)
        first, second = np.nonzero(gaps <= np.maximum(reach, min_gap))
        if len(first) == len(low):  # Each patch is near only to itself.
            return patch[position.ravel()]
        patch = _component_labels(first, second, len(low))[patch]


def _component_labels(first: Integers, second: Integers, size: int) -> Integers:
    """Return each node's connected component, in a graph with edges from `first` to `second`."""
    links = coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.intp)


def missing_value_codes(points: Floats) -> Flags:
    """Flag positions such as −999, 9999 or (0, 0) that lie far from all ordinary positions."""
    suspect = np.isin(np.abs(points), _NINES).any(axis=1)
    suspect |= (points == 0).all(axis=1) | (points == -1).all(axis=1)
    if not suspect.any() or len(np.unique(points[~suspect], axis=0)) < _MIN_PATCH_TRAPS:
        return np.zeros(len(points), dtype=np.bool_)
    # Paired traps have a tiny spacing, so a gap must also exceed the spread of the captures.
    quartiles = np.quantile(points[~suspect], [0.25, 0.75], axis=0)
    patch = label_patches(points, float(np.linalg.norm(quartiles[1] - quartiles[0])))
    return ~np.isin(patch, patch[~suspect])


def outlying_positions(rows: pd.DataFrame) -> Flags:
    """Flag the rows whose position is probably mistyped: in a small patch with no resident mice.

    A real second grid has residents: most of its recaptures are of mice caught nowhere else. A
    patch without any recaptures counts as real if it has at least four traps.
    """
    points = rows[["x", "y"]].to_numpy()
    mice = rows["mouse"].where(is_usable(rows))
    steps = rows[["x", "y"]].groupby(mice).diff()
    moves = np.hypot(steps["x"], steps["y"])
    # Traps may stand in clusters. A gap that mice routinely cross does not split the layout.
    patch = label_patches(points, 2 * moves[moves > 0].median() if (moves > 0).sum() >= 10 else 0)
    by_mouse = pd.Series(patch, rows.index).groupby(mice)
    visitor = by_mouse.transform("nunique") > 1
    resident = (by_mouse.transform("size") > 1) & ~visitor
    balance = np.bincount(patch, resident) - np.bincount(patch, visitor)
    traps = np.bincount(patch, ~rows.duplicated(["x", "y"]))
    real = (balance > 0) | ((balance == 0) & (traps >= _MIN_PATCH_TRAPS))
    real |= np.bincount(patch) > max(_MAX_OUTLIER_SHARE * len(rows), 1)
    real |= traps.max() < _MIN_PATCH_TRAPS
    return np.asarray(~real[patch])
