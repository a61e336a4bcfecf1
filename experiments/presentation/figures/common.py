"""The panels, axes, legends, intervals and bands that several figures share."""

import math
from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike, NDArray

from abm.display.style import BLUE, LINES, escape_label, new_figure
from experiments.intervals import Interval
from experiments.presentation.sentences.brevity import capitalised
from experiments.presentation.units import Source, start_date, with_unit

METHOD_LABELS = {
    "agents": "agents",
    "mean field": "mean field",
    "pairs": "with pairs",
    "sde": "SDE",
}
METHOD_TITLES = {method: capitalised(label) for method, label in METHOD_LABELS.items()}
DENSITY_LABEL = "Density (mice/ha)"
COLUMNS_FOR_PANELS = {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3, 9: 3}  # to leave few gaps; otherwise 4
MOST_POINTS_IN_A_BAND = 250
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


def site_panels(
    sites: Sequence[str], x_label: str, y_label: str, columns: int = 0, shared: bool = True
) -> tuple[Figure, NDArray[np.object_]]:
    """Return a figure with a titled panel for each site. Without an `x_label`, x holds dates.

    The number of `columns` follows from the number of sites, unless it is given.
    """
    columns = columns or COLUMNS_FOR_PANELS.get(len(sites), 4)
    figure, axes = panel_grid(len(sites), columns, 1.8, margin=1.3, shared=shared)
    for axis, site in zip(axes, sites, strict=True):
        axis.set_title(site_title(site), fontsize="medium")
        if not x_label:
            use_date_ticks(axis, minticks=2, maxticks=max(12 // columns + 1, 5))
    figure.supylabel(y_label, fontsize="medium")
    if x_label:
        figure.supxlabel(x_label, fontsize="medium")
    return figure, axes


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


def legend_above(figure: Figure, handles: Sequence[Artist] = (), columns: int = 0) -> None:
    """Add a legend above the panels, with one entry for each distinct label, and make room for it.

    Args:
        figure: The figure, after everything has been drawn.
        handles: The labelled artists to show. By default, those of all the figure's panels.
        columns: The number of columns. By default, as many as fit the longest label.
    """
    handles = handles or [h for axis in figure.axes for h in axis.get_legend_handles_labels()[0]]
    entries = {str(handle.get_label()): handle for handle in handles}
    if not entries:
        return
    lines = [label.split("\n") for label in entries]
    widest = max(len(line) for label in lines for line in label)
    columns = columns or max(1, int(LETTERS_PER_INCH * figure.get_figwidth()) // (widest + 7))
    rows = math.ceil(len(entries) / columns) * max(map(len, lines))
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))
    figure.legend(
        handles=entries.values(), loc="outside upper center", ncols=columns, frameon=False
    )


def label_rows(axis: Axes, labels: Sequence[str]) -> None:
    """Label the rows at y = 0, 1, 2 and so on, with the first row at the top."""
    axis.set_yticks(range(len(labels)), labels)
    axis.set_ylim(len(labels) - 0.5, -0.5)


def draw_intervals(axis: Axes, intervals: Mapping[str, Interval]) -> None:
    """Draw a named row for each estimate and its interval. An arrow means no upper bound."""
    values = np.array([interval[:3] for interval in intervals.values()])
    edge = 1.15 * (values[np.isfinite(values)].max(initial=0) or 1)
    (estimate, low, high), rows = values.T, np.arange(len(values))
    axis.hlines(rows, low, np.minimum(high, edge), color=BLUE, alpha=0.3, linewidth=6)
    axis.plot(estimate, rows, "o", color=BLUE, clip_on=False)
    axis.plot(np.where(np.isinf(high), edge, np.nan), rows, ">", color=BLUE)
    axis.set_xlim(0, 1.05 * edge)
    label_rows(axis, [site_title(name, 44) for name in intervals])


def shade_intervals(
    axis: Axes, x: pd.Series, low: pd.Series, high: pd.Series, **style: Any
) -> None:
    """Shade the intervals of a series as a band, or as a bar if there is only one."""
    if len(x) == 1:
        axis.vlines(x, low, high, linewidth=6, **style)
    else:
        axis.fill_between(x, low, high, linewidth=0, **style)


def draw_series(
    axis: Axes, values: xr.DataArray, method: str, colour: str, band: bool = True, label: str = ""
) -> None:
    """Draw a time series as its mean over replicates, in a band that holds 95% of them."""
    time, series = values["time"].to_numpy(), values.transpose("replicate", "time").to_numpy()
    width = 1.3 if method == "agents" else 1.7
    axis.plot(time, series.mean(0), LINES[method], color=colour, linewidth=width, label=label)
    if band and len(series) > 1:
        draw_band(axis, time, np.quantile(series, [0.025, 0.975], axis=0), colour)


def draw_band(axis: Axes, time: ArrayLike, edges: ArrayLike, colour: str) -> None:
    """Shade the band between two series, given as [edge, time].

    A long series is drawn as the envelope of blocks of records, each about a pixel wide. It looks
    the same, and keeps an SVG file small.
    """
    time, (low, high) = np.asarray(time), np.asarray(edges)
    stride = math.ceil(len(time) / MOST_POINTS_IN_A_BAND)
    points = np.unique([*range(0, len(time), stride), len(time) - 1])
    blocks = np.append(0, (points[:-1] + points[1:] + 1) // 2)  # the first record nearest to each
    low, high = np.minimum.reduceat(low, blocks), np.maximum.reduceat(high, blocks)
    axis.fill_between(time[points], low, high, color=colour, alpha=0.18, linewidth=0)
