"""Figures of a survey as it was read: its traps with their catches, and its sessions in time."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

from abm.display.style import BLUE, GREY, INK, VERMILION, escape_label, new_figure
from experiments.formatting import counted
from experiments.presentation.figures.common import (
    legend_above,
    panel_grid,
    site_title,
    use_date_ticks,
)
from experiments.trapping.inspection import day_label
from experiments.trapping.layouts import Layout
from experiments.trapping.sessions import TrappingSession
from experiments.trapping.survey import Survey

MOST_PANELS = 24
MOST_MOVES = 100
MOST_NAMES = 150
MOST_ROWS = 40
SAME_LAYOUT = 0.85  # the share of traps that two sessions have in common


class LayoutPanel(NamedTuple):
    """The sessions of one site that used much the same traps, and so share a map.

    `traps` flags the site's traps that were set. `whole_site` means the site has no other panel.
    """

    sessions: list[TrappingSession]
    traps: NDArray[np.bool_]
    whole_site: bool = False

    @property
    def captures(self) -> NDArray[np.intp]:
        """The sorted row numbers, in the survey's captures, of all of the panel's sessions."""
        return np.sort(np.concatenate([session.captures for session in self.sessions]))


def layout_panels(sessions: Sequence[TrappingSession]) -> list[LayoutPanel]:
    """Group sessions into a panel for each layout of traps, or for each site if there are many."""
    sites: dict[str, list[LayoutPanel]] = {}
    for session in sessions:
        traps, panels = session.effort.sum(axis=0) > 0, sites.setdefault(session.site, [])
        for panel in panels:
            if (traps & panel.traps).sum() >= SAME_LAYOUT * (traps | panel.traps).sum():
                panel.sessions.append(session)
                panel.traps[traps] = True
                break
        else:
            panels.append(LayoutPanel([session], traps))
    if sum(map(len, sites.values())) > MOST_PANELS:
        for panels in sites.values():
            traps = np.any([panel.traps for panel in panels], axis=0)
            panels[:] = [LayoutPanel([session for p in panels for session in p.sessions], traps)]
    return [p._replace(whole_site=len(panels) == 1) for panels in sites.values() for p in panels]


def catches_figure(survey: Survey, panels: Sequence[LayoutPanel]) -> Figure:
    """Map the traps of each panel, with discs sized by their catch and lines for some moves."""
    layouts = [survey.layouts[panel.sessions[0].site] for panel in panels]
    spans = [np.ptp(layout.points, axis=0) for layout in layouts]
    shape = np.clip(max(tall / max(wide, 1e-9) for wide, tall in spans), 0.4, 1)
    in_pairs = len(panels) == 4 or shape < 0.5  # Wide layouts need wide panels.
    columns = 4 if len(panels) > 9 else min(len(panels), 2 if in_pairs else 3)
    side = min(6.0, 9 / columns)
    figure, axes = panel_grid(len(panels), columns, side * shape + 0.6, margin=0.4)
    figure.set_figwidth(side * columns)
    places = survey.captures["place"].to_numpy()
    catches = [np.bincount(places[panel.captures], minlength=len(panel.traps)) for panel in panels]
    busiest = max(1, *(catch.max() for catch in catches))
    relative_spacings = [
        min(part.spacing for part in layout.parts or [layout]) / max(layout.extent, 1e-9)
        for layout in layouts
    ]
    largest = float(np.clip(65 * side * np.median(relative_spacings), 7, 20)) ** 2
    name_traps = len(panels) == 1 and _has_room_for_names(layouts[0], side * shape)
    for axis, panel, catch in zip(axes, panels, catches, strict=True):
        _draw_panel(axis, survey, panel, largest * catch / busiest, name_traps=name_traps)
    figure.supylabel("y (m)", fontsize="medium")
    for axis in axes[-columns:]:
        axis.set_xlabel("x (m)")
    empty = Line2D([], [], color=GREY, marker="x", markersize=4, linestyle="", label="no catch")
    move = Line2D([], [], color=VERMILION, linewidth=0.8, label="a move")
    legend_above(figure, [empty, *_size_legend(busiest, largest), move], columns=4)
    return figure


def _has_room_for_names(layout: Layout, inches: float) -> bool:
    """Return whether the traps' names stay apart on a map whose shorter side has this length."""
    if not 1 < len(layout.names) <= MOST_NAMES:
        return False
    gap = pdist(layout.points, "chebyshev").min() / max(np.ptp(layout.points, axis=0).max(), 1e-9)
    letters = max(len(name[:8]) for name in layout.names)
    return bool(0.7 * inches * gap > 0.1 + 0.055 * letters)


def _draw_panel(
    axis: Axes, survey: Survey, panel: LayoutPanel, sizes: NDArray[np.float64], *, name_traps: bool
) -> None:
    """Map one panel's traps and moves. `sizes` are the areas of the traps' discs, in points²."""
    layout = survey.layouts[panel.sessions[0].site]
    points = layout.points - layout.points.min(axis=0)
    captures = survey.captures.iloc[panel.captures]
    moves = np.flatnonzero(np.diff(captures["mouse"]) == 0)
    moves = moves[:: max(1, math.ceil(len(moves) / MOST_MOVES))]
    places, gaps = points[captures["place"]], np.full((len(moves), 2), np.nan)
    segments = np.stack([places[moves], places[moves + 1], gaps], axis=1)
    axis.plot(*segments.reshape(-1, 2).T, color=VERMILION, linewidth=0.7, alpha=0.55)
    x, y = points[panel.traps & (sizes == 0)].T
    axis.scatter(x, y, s=14 if name_traps else 6, color=GREY, marker="x", linewidths=0.6)
    (x, y), discs = points[sizes > 0].T, np.maximum(sizes[sizes > 0], 3)
    axis.scatter(x, y, s=discs, color=BLUE, alpha=0.8, linewidths=0, zorder=3)
    if name_traps:
        labels = zip(layout.names, points, sizes, strict=False)
        for name, point, size in compress(labels, panel.traps):
            beside = (2 + math.sqrt(size) / 2.8,) * 2
            label = escape_label(name[:8])
            axis.annotate(label, point, beside, textcoords="offset points", size=6, color=INK)
    axis.update_datalim(points)  # so that all layouts of a site have one scale
    axis.margins(0.09)
    axis.set_aspect("equal", adjustable="datalim")
    axis.tick_params(labelsize="small")
    axis.set_title(_panel_title(survey, panel), fontsize="small")


def _panel_title(survey: Survey, panel: LayoutPanel) -> str:
    """Return a panel's title: its site, its first session, and its counts of traps and captures."""
    first, later_sessions = panel.sessions[0], len(panel.sessions) - 1
    when = f"{'' if survey.dated else 'day '}{day_label(survey, first.days[0])}"
    when = f"session {first.label[:16]}" if first.label else when
    if panel.whole_site:
        when = ""
    elif later_sessions:
        when += f" and {later_sessions} more"
    name = "\n".join(filter(None, [site_title(first.site), escape_label(when)]))
    traps = counted(int(panel.traps.sum()), "trap")
    if panel.whole_site and not panel.traps.all():
        traps = f"{panel.traps.sum():,} of {len(panel.traps):,} traps set"
    return f"{name}\n{traps}, {counted(len(panel.captures), 'capture')}".strip()


def _size_legend(busiest: int, largest: float) -> list[Line2D]:
    """Return legend discs for a catch of 1 and of `busiest`, whose disc has the area `largest`."""
    handles = []
    for count in sorted({1, busiest}):
        disc = Line2D([], [], color=BLUE, alpha=0.8, marker="o", markeredgewidth=0, linestyle="")
        disc.set(markersize=math.sqrt(max(largest * count / busiest, 3)), label=f"{count:,} caught")
        handles.append(disc)
    return handles


def sessions_figure(sessions: pd.DataFrame) -> Figure:
    """Draw a timeline for each site, with a disc for each session that is sized by its catch."""
    totals = sessions.groupby("site", sort=False)["captures"].sum()
    sites = totals.index[totals.index.isin(totals.nlargest(MOST_ROWS).index)]
    shown = sessions[sessions["site"].isin(sites)]
    figure, (axis,) = new_figure(height=1.3 + 0.24 * len(sites))
    dates = shown["first"].to_numpy("datetime64[D]")
    rows = sites.get_indexer(pd.Index(shown["site"]))
    catch, busiest = shown["captures"].to_numpy(), max(1, shown["captures"].max())
    largest = 150 if len(shown) < 60 * len(sites) else 50
    sizes = np.maximum(largest * catch / busiest, 3)[catch > 0]
    axis.scatter(dates[catch == 0], rows[catch == 0], s=8, color=GREY, marker="x", linewidths=0.4)
    axis.scatter(dates[catch > 0], rows[catch > 0], s=sizes, color=BLUE, alpha=0.7, linewidths=0)
    labels = [site_title(site) or "All traps" for site in sites]
    axis.set_yticks(range(len(sites)), labels, fontsize="small")
    axis.set_ylim(len(sites) - 0.4, -0.6)
    use_date_ticks(axis)
    legend_above(figure, _size_legend(busiest, largest))
    return figure
