"""Small drawing helpers that several figures share."""

import math
from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray

from abm.display.style import VERMILION, escape_label, new_figure
from experiments.presentation.units import Source, start_date, with_unit

METHOD_LABELS = {
    "agents": "agents",
    "mean field": "mean field",
    "pairs": "with pairs",
    "sde": "SDE",
}
METHOD_TITLES = {method: label[0].upper() + label[1:] for method, label in METHOD_LABELS.items()}
LETTERS_IN_A_LABEL = 28  # on one line, across a third of a figure
LETTERS_PER_INCH = 10  # of a legend, where the key of an entry is as wide as 7 letters
DATE_TICKS = (  # NumPy's unit, the multiples of it to try, and the format of the labels
    ("D", (1, 2, 4, 7, 14), "%d %b\n%Y"),
    ("M", (1, 2, 3, 6), "%b\n%Y"),
    ("Y", (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000), "%Y"),
)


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


def site_title(site: str, width: int = 20) -> str:
    """Return a site's name as a title, shortened to a `width`. A bare number becomes "Site 1"."""
    site = site if len(site) <= width else f"{site[: width - 9]}…{site[-8:]}"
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


def label_time_axis(axis: Axes, source: Source, label: str = "") -> None:
    """Label an x axis that holds the time since the start: with dates, if the run has a start date.

    Call it after drawing. `label` follows the word "Time" or "Date", as in " of infection".
    """
    if (start := start_date(source)) is None:
        axis.set_xlabel(with_unit(f"Time{label}", "time", source))
        return
    origin, (left, right) = np.datetime64(start, "D"), axis.get_xlim()
    first, last = origin + math.ceil(left), origin + math.floor(right)
    most = min(max(12 // axis.get_gridspec().ncols, 3), 8)  # type: ignore[union-attr]
    axis.set_xlabel(f"Date{label}")
    for unit, steps, pattern in DATE_TICKS:
        dates = np.arange(first, last + 1).astype(f"datetime64[{unit}]")
        dates = np.unique(dates[dates >= first])
        numbers = dates.astype(int) + (1970 if unit == "Y" else 0)
        for step in steps:
            if len(ticks := dates[numbers % step == 0]) <= most:
                labels = [date.strftime(pattern).lstrip("0") for date in ticks.tolist()]
                axis.set_xticks((ticks - origin).astype(float), labels)
                return


def percent_ticks() -> Formatter:
    """Return a formatter that writes shares in percent, without needless decimals."""
    return FuncFormatter(lambda share, _: f"{round(100 * share, 8) + 0:g}%")


def wrapped_label(text: object) -> str:
    """Escape a user's name for a label, and break it into three short lines at most."""
    return escape_label(fill(str(text), LETTERS_IN_A_LABEL, max_lines=3, placeholder="…"))


def legend_above(figure: Figure, entries: Mapping[str, Artist]) -> None:
    """Add a legend above the panels, in as many columns as fit, and make room for it."""
    lines = [label.split("\n") for label in entries]
    widest = max(len(line) for label in lines for line in label)
    columns = max(1, int(LETTERS_PER_INCH * figure.get_figwidth()) // (widest + 7))
    rows = math.ceil(len(entries) / columns) * max(map(len, lines))
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))
    handles, labels = list(entries.values()), list(entries)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)


def label_rows(axis: Axes, labels: Sequence[str]) -> None:
    """Label the rows at y = 0, 1, 2 and so on, with the first row at the top."""
    axis.set_yticks(range(len(labels)), labels)
    axis.set_ylim(len(labels) - 0.5, -0.5)


def draw_moves(axis: Axes, places: NDArray[Any], starts: NDArray[Any], **line: Any) -> None:
    """Draw a line from `places[i]` to `places[i + 1]` for each index i in `starts`."""
    gaps = np.full((len(starts), 2), np.nan)
    segments = np.stack([places[starts], places[starts + 1], gaps], axis=1)
    axis.plot(*segments.reshape(-1, 2).T, color=VERMILION, **line)
