"""Trap layouts: the positions of one site's traps, and each trap's effort on each night."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from abm.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]

MAX_TRAPS_PER_SITE = 10_000
MIN_GRID_TRAPS = 9  # Fewer positions do not reliably show the spacing of the traps.
_MIN_STAGGERED_TRAPS = 16
_MIN_GAP_SPACINGS = 5
_NO_TRAPS = np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Layout:
    """A set of traps in any arrangement, such as a grid, a web or a line.

    Attributes:
        points: An array [trap, 2] of x and y. In a `Survey`, these are in metres.
        names: The traps' names, or () if they have none.
        effort: For each listed day, every trap's effort (0 closed, 1 open, or another amount).
            On a day that is not listed, all traps were open.
        session_effort: A separate `effort` for each undated session, if sessions differ in traps.
        parts: If this layout was made by `merge_layouts`, the layouts that were merged.
        habitat: The habitat class of each trap as written ("" if blank), or () if none is given.
    """

    points: Floats
    names: tuple[str, ...] = ()
    effort: dict[float, Floats] = field(default_factory=dict)
    session_effort: dict[str, dict[float, Floats]] = field(default_factory=dict)
    parts: tuple["Layout", ...] = ()
    habitat: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.points) > MAX_TRAPS_PER_SITE:
            raise InputError(
                f"One site has {len(self.points):,} traps, and the limit is "
                f"{MAX_TRAPS_PER_SITE:,}. Tell the grids apart with a `site` column."
            )

    @cached_property
    def spacing(self) -> float:
        """The median distance from a trap to its nearest neighbour; 0 for a single trap."""
        if self.parts:
            return float(np.median([part.spacing for part in self.parts]))
        distinct = np.unique(self.points, axis=0)
        if len(distinct) < 2:
            return 0.0
        return float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))

    @cached_property
    def patches(self) -> Integers:
        """For each trap, the number of its patch: a group of traps far from the others."""
        return label_patches(self.points)

    @property
    def extent(self) -> float:
        """The length of the diagonal of the traps' bounding box."""
        return float(np.hypot(*np.ptp(self.points, axis=0)))

    def effort_on(self, session: str, day: float, caught: Integers = _NO_TRAPS) -> Floats:
        """Return every trap's effort on one night.

        `caught` indexes the traps that caught a mouse. They count as open even if listed as closed.
        """
        effort_by_day = self.session_effort.get(session, self.effort)
        effort = effort_by_day.get(day, np.ones(len(self.points))).copy()
        effort[caught[effort[caught] == 0]] = 1
        return effort

    def subset(self, chosen: Flags) -> "Layout":
        """Return a layout of only the chosen traps. `session_effort` and `parts` are not kept."""
        effort = {day: by_trap[chosen] for day, by_trap in self.effort.items()}
        names, habitat = (tuple(compress(texts, chosen)) for texts in (self.names, self.habitat))
        return Layout(self.points[chosen], names, effort, habitat=habitat)

    def traps_named(self, names: list[str]) -> Integers:
        """Return the index of the trap with each name, ignoring case, or -1 if there is none."""
        index = {_normalise_trap_name(name): trap for trap, name in enumerate(self.names) if name}
        trap_of = {name: index.get(_normalise_trap_name(name), -1) for name in set(names)}
        return np.array([trap_of[name] for name in names], dtype=np.intp)

    def traps_of(self, rows: pd.DataFrame) -> Integers:
        """Return each row's trap index, matched by the name in `trap`, else by x and y; or -1."""
        by_name = (rows["trap"] != "") & bool(self.names)
        by_position = self.traps_at(positions_of(rows))
        return np.where(by_name, self.traps_named(rows["trap"].tolist()), by_position)

    def traps_at(self, points: Floats) -> Integers:
        """Return the index of the trap within a quarter of the spacing of each point, or -1."""
        traps = np.full(len(points), -1, dtype=np.intp)
        known = np.isfinite(points).all(axis=1)
        distance, nearest = KDTree(self.points).query(points[known])
        traps[known] = np.where(distance <= self.spacing / 4, nearest, -1)
        return traps


Assignment = tuple[Flags, Layout]
"""Flags for some of the rows of captures, and the layout that applies to those rows."""


def positions_of(rows: pd.DataFrame) -> Floats:
    """Return the rows' x and y as an array [row, 2]."""
    return np.column_stack([rows["x"], rows["y"]]).astype(np.float64)


def _normalise_trap_name(name: str) -> str:
    """Normalise a trap's name for matching: `B7`, `b7` and `B 7` agree, as do `12` and `12.0`."""
    name = unicodedata.normalize("NFKC", name).casefold().removesuffix(".0")
    return re.sub(r"(?<=[a-z]) (?=\d)|(?<=\d) (?=[a-z])", "", name)


def merge_layouts(
    layouts: Sequence[Layout], schedules: Sequence[pd.DataFrame]
) -> tuple[Layout, list[Integers]]:
    """Merge the layouts that one site used at different times into a single layout.

    Each layout's traps are open only on the nights (`session`, `day`) in its schedule. Returns the
    merged layout and, for each original layout, the new indices of its traps.
    """
    if len(layouts) == 1:
        return layouts[0], [np.arange(len(layouts[0].points))]
    stacked = np.concatenate([layout.points for layout in layouts])
    _, first, index = np.unique(stacked.round(6), axis=0, return_index=True, return_inverse=True)
    indices = np.split(index.ravel(), np.cumsum([len(layout.points) for layout in layouts])[:-1])
    effort: dict[str, dict[float, Floats]] = {}
    classes: dict[int, str] = {}
    for layout, traps, schedule in zip(layouts, indices, schedules, strict=True):
        for session, day in zip(schedule["session"], schedule["day"], strict=True):
            night = effort.setdefault(session, {}).setdefault(day, np.zeros(len(first)))
            np.add.at(night, traps, layout.effort.get(day, np.ones(len(traps))))
        listed = {trap: text for trap, text in zip(traps, layout.habitat, strict=False) if text}
        classes = listed | classes  # The first layout that gives a trap's habitat decides it.
    habitat = tuple(classes.get(trap, "") for trap in range(len(first))) if classes else ()
    merged = Layout(stacked[first], (), effort.pop("", {}), effort, tuple(layouts), habitat)
    return merged, indices


def named_grid(columns: list[str], rows: list[str], spacing: float) -> Layout:
    """Return a rectangular grid whose traps are named by column and row, such as `B7`."""
    points = [(x, y) for x in range(len(columns)) for y in range(len(rows))]
    names = tuple(columns[x] + rows[y] for x, y in points)
    return Layout(spacing * np.array(points, dtype=np.float64), names)


def infer_layout(positions: Floats) -> Layout:
    """Infer traps from capture positions: a full grid if one fits, else the distinct positions."""
    return infer_grid(positions) or Layout(np.unique(positions, axis=0))


def infer_grid(positions: Floats) -> Layout | None:
    """Return the full regular grid on which these capture positions lie, or None if there is none.

    The grid is rejected if its traps without a capture far outnumber those with exactly one, since
    the gaps are then probably real. It may be staggered, like the black squares of a chessboard.
    """
    seen, catches = np.unique(positions, axis=0, return_counts=True)
    xs, ys = (_regular_axis(np.unique(values)) for values in seen.T)
    if xs is None or ys is None or len(xs) * len(ys) > 8 * len(seen):
        return None
    cells = np.array([(column, row) for column in range(len(xs)) for row in range(len(ys))])
    seen_cells = [
        np.abs(values[:, None] - axis).argmin(axis=1)
        for values, axis in zip(seen.T, (xs, ys), strict=True)
    ]
    cells = cells[cells_with_traps(cells, np.column_stack(seen_cells))]
    if len(cells) - len(seen) > min(3 * np.sum(catches == 1) + 3, 3 * len(seen)):
        return None
    return Layout(np.column_stack([xs[cells[:, 0]], ys[cells[:, 1]]]))


def cells_with_traps(cells: NDArray[Any], seen: NDArray[Any]) -> Flags:
    """Flag the (column, row) cells of a grid that hold a trap.

    All do, unless the cells `seen` to catch mice lie on only one colour of a chessboard.
    """
    colours = seen.sum(axis=1) % 2
    staggered = len(seen) >= _MIN_STAGGERED_TRAPS and np.ptp(colours) == 0
    return np.isin(cells.sum(axis=1) % 2, colours if staggered else (0, 1))


def _regular_axis(values: Floats) -> Floats | None:
    """Fill the gaps in sorted coordinates to give an evenly spaced axis, or None if none fits."""
    if len(values) == 1:
        return values
    steps = np.round(np.diff(values) / np.diff(values).min()).sum()
    if steps > 3 * len(values):
        return None
    axis = np.linspace(values[0], values[-1], int(steps) + 1)
    indices = (values - values[0]) / (axis[1] - axis[0])
    return axis if np.abs(indices - np.round(indices)).max() < 0.05 else None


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
