"""Small drawing helpers that several figures share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from abm.display.style import VERMILION, escape_label, new_figure

METHOD_LABELS = {
    "agents": "agents",
    "mean field": "mean field",
    "pairs": "with pairs",
    "sde": "SDE",
}


def panel_grid(
    panels: int, columns: int, row_height: float, margin: float = 0, shared: bool = False
) -> tuple[Figure, NDArray[np.object_]]:
    """Return a figure and the axes of `panels` panels in a grid. Heights are in inches.

    If the last row is not full, the panels above its gap keep their x tick labels.
    """
    rows = math.ceil(panels / columns)
    height = margin + row_height * rows
    figure, axes = new_figure(rows, columns, height=height, sharex=shared, sharey=shared)
    for spare in range(panels, len(axes)):
        axes[spare].set_visible(False)
        axes[spare - columns].tick_params(labelbottom=True)
    return figure, axes[:panels]


def site_title(site: str) -> str:
    """Return a site's name as the title of a panel. A bare number becomes "Site 1"."""
    site = site if len(site) <= 20 else f"{site[:11]}…{site[-8:]}"  # so that titles stay apart
    return f"Site {site}" if site.isdecimal() else escape_label(site)


def use_log_ticks(axis: Axes, digits: Sequence[int]) -> None:
    """Make the x axis logarithmic, with plain labels at these digits times each power of ten."""
    axis.set_xscale("log")
    axis.xaxis.set_major_locator(LogLocator(subs=digits))
    axis.xaxis.set_major_formatter("{x:g}")
    axis.xaxis.set_minor_formatter(NullFormatter())


def use_date_ticks(axis: Axes, **tick_limits: Any) -> None:
    """Label the x axis with concise dates. `tick_limits` go to Matplotlib's `AutoDateLocator`."""
    locator = AutoDateLocator(**tick_limits)
    axis.xaxis.set_major_locator(locator)
    axis.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def label_rows(axis: Axes, labels: Sequence[str]) -> None:
    """Label the rows at y = 0, 1, 2 and so on, with the first row at the top."""
    axis.set_yticks(range(len(labels)), labels)
    axis.set_ylim(len(labels) - 0.5, -0.5)


def draw_moves(axis: Axes, places: NDArray[Any], starts: NDArray[Any], **line: Any) -> None:
    """Draw a line from `places[i]` to `places[i + 1]` for each index i in `starts`."""
    gaps = np.full((len(starts), 2), np.nan)
    segments = np.stack([places[starts], places[starts + 1], gaps], axis=1)
    axis.plot(*segments.reshape(-1, 2).T, color=VERMILION, **line)
