"""Detect recorded positions that cannot be traps, using only the positions and the tags."""

import numpy as np
import pandas as pd

from experiments.trapping.layouts import Flags, Floats, label_patches
from experiments.trapping.reasons import is_usable

_MIN_PATCH_TRAPS = 4
_MAX_OUTLIER_SHARE = 0.05  # A patch with a larger share of the captures is part of the layout.
_NINES = [10**digits - 1 for digits in range(2, 9)]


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
