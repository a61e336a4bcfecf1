"""Small drawing helpers that several figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from numpy.typing import NDArray

from abm.display.style import VERMILION

METHOD_LABELS = {
    "agents": "agents",
    "mean field": "mean field",
    "pairs": "with pairs",
    "sde": "SDE",
}


def hide_spare_panels(axes: NDArray[np.object_], used: int, columns: int) -> None:
    """Hide the axes of a grid after the first `used`, and show x tick labels on those above."""
    for spare in range(used, len(axes)):
        axes[spare].set_visible(False)
        axes[spare - columns].tick_params(labelbottom=True)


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
