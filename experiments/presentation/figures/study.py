"""The figures of a study.

The agents are filled markers with 95% intervals, and the mean field is a hollow marker.
"""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abm.display.style import (
    BLUE,
    GREEN,
    GREY,
    INFECTION_MAP,
    INK,
    SERIES,
    VERMILION,
    escape_label,
    new_figure,
)
from experiments.intervals import Interval
from experiments.presentation.figures.common import (
    label_rows,
    label_time_axis,
    legend_above,
    percent_ticks,
)
from experiments.presentation.sentences.brevity import DAYS_IN_A_YEAR, duration_text
from experiments.presentation.sentences.study import QUANTITIES
from experiments.studies.effects import OF_THE_INFECTION, Change
from experiments.studies.measures import BY_CLASS, UNKNOWN
from experiments.studies.result import Outcome
from experiments.studies.sensitivity import Shift

STRIP_HALF_HEIGHT = 0.36  # half the height of a scenario's strip, in rows
PAIRS_MARKER: dict[str, Any] = {"marker": "v", "color": GREEN, "markersize": 5, "linestyle": ""}
LABEL_WIDTH = 30  # characters in a line of a scenario's name
Changes = Mapping[str, Mapping[str, Change]]  # by scenario and quantity


def differences_figure(changes: Changes) -> Figure:
    """Plot each scenario's difference from the fitted mice, with a panel for each quantity."""
    clear = {name for row in changes.values() for name in row if row[name].clear}
    names = [name for name in OF_THE_INFECTION if name in {"prevalence", "speed", *clear}]
    height = 1.1 + _rows_height(list(changes))
    figure, axes = new_figure(1, len(names), width=6 + 1.5 * len(names), height=height, sharey=True)
    for axis, name in zip(axes, names, strict=True):
        _label_changes(axis, name)
        for row, by_quantity in enumerate(changes.values()):
            change = by_quantity[name]
            interval = change.interval.times(QUANTITIES[name].scale)
            marker = (">" if interval.estimate > 0 else "<") if change.at_least else "o"
            colour = VERMILION if change.clear else BLUE
            fill = "full" if change.clear else "right" if change.probable else "none"
            _draw_change(axis, row, interval, colour, fill, marker)
            if np.isnan(interval.estimate):
                place = {"transform": axis.get_yaxis_transform(), "va": "center"}
                axis.text(0.03, row, "No spread", color=GREY, fontsize="small", **place)
    label_rows(axes[0], _wrapped(list(changes)))
    return figure


def _label_changes(axis: Axes, name: str) -> None:
    """Give a panel of changes in one quantity its title, its unit and a line at zero."""
    axis.axvline(0, color=INK, linewidth=0.8)
    axis.set_title(QUANTITIES[name].heading, fontsize="medium")
    axis.set_xlabel(f"Change from fitted mice\n({QUANTITIES[name].unit})")


def _draw_change(
    axis: Axes, row: float, change: Interval, colour: str, fill: str, marker: str = "o"
) -> None:
    """Draw an interval and its estimate, with a marker that has one of Matplotlib's fill styles."""
    axis.plot([change.low, change.high], [row, row], color=colour)
    face: dict[str, Any] = {"fillstyle": fill, "mfcalt": "white"}
    if fill == "none":
        face = {"mfc": "white"}
    axis.plot(change.estimate, row, marker, color=colour, ms=8, **face)


def _wrapped(names: Sequence[str]) -> list[str]:
    """Return the names of scenarios as labels, with long ones on several lines."""
    return [escape_label(textwrap.fill(name, LABEL_WIDTH)) for name in names]


def _rows_height(names: Sequence[str]) -> float:
    """Return the height in inches of a row for each of these scenarios."""
    lines = max(label.count("\n") + 1 for label in _wrapped(names))
    return len(names) * max(0.4, 0.22 * lines)


def overview_figure(outcomes: Sequence[Outcome]) -> Figure:
    """Plot each scenario's prevalence, probability of establishment, and extent of spread."""
    height = 1.6 + _rows_height([outcome.name for outcome in outcomes])
    figure, axes = new_figure(1, 3, width=10, height=height, sharey=True)
    axes[0].get_gridspec().set_width_ratios([1, 0.8, 1.9])
    _draw_quantity(axes[0], outcomes, "prevalence", "Prevalence")
    time = duration_text(outcomes[0].focus_run.run.duration)
    _draw_quantity(axes[1], outcomes, "focus_persistence", f"Establishment\n({time})")
    axes[1].set_xlim(0, 1)
    _draw_spread(figure, axes[2], outcomes)
    axes[2].set_title(f"Extent of the infection\nafter {time}", fontsize="medium")
    _label_scenarios(figure, axes[0], outcomes)
    return figure


def classes_figure(outcomes: Sequence[Outcome], quantities: Sequence[str]) -> Figure:
    """Plot each scenario's prevalence, with a panel for each group of mice in `quantities`."""
    height = 1.5 + _rows_height([outcome.name for outcome in outcomes])
    figure, axes = new_figure(1, len(quantities), width=10, height=height, sharex=True, sharey=True)
    for axis, name in zip(axes, quantities, strict=True):
        title = f"{name.removeprefix(BY_CLASS).capitalize()}s".replace(" ", "\n")
        _draw_quantity(axis, outcomes, name, title)
        axis.locator_params(axis="x", nbins=2)
    axes[0].autoscale(axis="x")
    axes[0].set_xlim(left=0)
    axes[len(axes) // 2].set_xlabel("Prevalence")
    _label_scenarios(figure, axes[0], outcomes)
    return figure


def time_courses_figure(outcomes: Sequence[Outcome]) -> Figure:
    """Plot each scenario's mean prevalence, and the mean reach of its infection, over time."""
    labels, run = _wrapped([outcome.name for outcome in outcomes]), outcomes[0].endemic_run.run
    figure, (left, right) = new_figure(1, 2, width=10, height=4)
    unit = 1 if run.start_date else DAYS_IN_A_YEAR  # in days; without dates, time is in years
    for number, outcome in enumerate(outcomes):
        colour = SERIES[(number - 1) % len(SERIES)] if number else INK
        for side, style, width in ((outcome.agents, "-", 1.8), (outcome.mean_field, "--", 1)):
            line = {"color": colour, "linestyle": style, "linewidth": width}
            label = labels[number] if side is outcome.agents else None
            course = side.course.mean("replicate")
            left.plot(course["time"] / unit, course, label=label, **line)
            if (lasted := side.spread.lasted).any():
                right.plot(side.spread.times / unit, side.spread.reach[lasted].mean(0), **line)
    end, focus_end = run.duration / unit, outcomes[0].focus_run.run.duration / unit
    left.axvspan(end / 2, end, color=GREY, alpha=0.12, linewidth=0)
    left.yaxis.set_major_formatter(percent_ticks())
    left.set(ylabel="Prevalence", xlim=(0, end))
    right.set(ylabel="Reach from the focus (m)", xlim=(0, focus_end))
    for axis in (left, right):
        axis.set(xlabel="Time (years)", ylim=(0, None))
        if run.start_date:
            label_time_axis(axis, outcomes[0].endemic_run.to_toml())
    legend_above(figure, columns=3)
    return figure


def _draw_quantity(axis: Axes, outcomes: Sequence[Outcome], name: str, title: str) -> None:
    """Fill one panel with a proportion for each scenario. A line marks the fitted scenario's."""
    axis.axvline(outcomes[0].estimates[name].estimate, color=GREY, linewidth=0.7, zorder=0)
    for row, outcome in enumerate(outcomes):
        agents = outcome.estimates.get(name, UNKNOWN)
        _draw_agents_and_mean_field(axis, row, agents, outcome.limits.get(name, np.nan), BLUE)
        if name in outcome.pairs.values:
            axis.plot(outcome.pairs.values[name], row - 0.2, **PAIRS_MARKER)
    axis.set_xlim(0, 1.08 * max(axis.dataLim.x1, 0.01))
    axis.xaxis.set_major_formatter(percent_ticks())
    axis.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
    axis.set_title(title, fontsize="medium")


def _draw_agents_and_mean_field(
    axis: Axes, row: int, agents: Interval, mean_field: float, colour: str, marker: str = "o"
) -> None:
    """Draw one row: the agents' estimate with its interval, and the mean field as a diamond."""
    axis.plot(mean_field, row, "D", color=colour, mfc="white", markersize=5, clip_on=False)
    axis.plot([agents.low, agents.high], [row, row], color=colour)
    axis.plot(agents.estimate, row, marker, color=colour, markersize=5.5, clip_on=False)


def _draw_spread(figure: Figure, axis: Axes, outcomes: Sequence[Outcome]) -> None:
    """Draw a strip for each scenario, coloured by the share infected at each distance.

    Markers on the strip show the reach of the infection.
    """
    spreads = [outcome.agents.spread for outcome in outcomes]
    top = max(np.nan_to_num(spread.profile).max(initial=0.01) for spread in spreads)
    farthest = 0.0
    for row, (outcome, spread) in enumerate(zip(outcomes, spreads, strict=True)):
        shares = np.nan_to_num(spread.profile[None, 1:])
        edges = [row - STRIP_HALF_HEIGHT, row + STRIP_HALF_HEIGHT]
        distances = spread.distances
        mesh = axis.pcolormesh(distances, edges, shares, cmap=INFECTION_MAP, vmin=0, vmax=top)
        reach, mean_field = outcome.estimates["reach"], outcome.limits["reach"]
        marker = ">" if outcome.speed_is_lower_bound(outcome.agents) else "o"
        _draw_agents_and_mean_field(axis, row, reach, mean_field, INK, marker)
        farthest = np.nanmax([farthest, reach.high, reach.estimate, mean_field])
    axis.set_xlim(0, min(1.2 * farthest or np.inf, max(s.distances[-1] for s in spreads)) or 1)
    axis.set_xlabel("Distance from the focus (m)")
    figure.colorbar(mesh, ax=axis, label="Infected", format=percent_ticks(), pad=0.02)


def _label_scenarios(figure: Figure, axis: Axes, outcomes: Sequence[Outcome]) -> None:
    """Label each row with its scenario's name, and add the figure's legend of markers."""
    label_rows(axis, _wrapped([outcome.name for outcome in outcomes]))
    marks = [
        Line2D([], [], color=INK, marker="o", label="Agents, with 95% interval"),
        Line2D([], [], color=INK, marker="D", mfc="white", linestyle="", label="Mean field"),
    ]
    if any(outcome.pairs.values for outcome in outcomes):
        marks.append(Line2D([], [], label="Mean field with pairs", **PAIRS_MARKER))
    legend_above(figure, marks, columns=3)


def sensitivity_figure(shifts: Sequence[Shift]) -> Figure:
    """Plot how halving and doubling each assumption (rows) changes each result (panels)."""
    rows = list(dict.fromkeys(shift.assumption for shift in shifts))
    names = [name for name in QUANTITIES if name in shifts[0].changes and name != "persistence"]
    figure, axes = new_figure(1, len(names), width=11, height=1.8 + 0.5 * len(rows), sharey=True)
    for axis, name in zip(axes, names, strict=True):
        _label_changes(axis, name)
        axis.locator_params(axis="x", nbins=4)
        for shift in shifts:
            colour, offset = (BLUE, -0.14) if shift.factor < 1 else (VERMILION, 0.14)
            change = shift.changes[name].times(QUANTITIES[name].scale)
            row = rows.index(shift.assumption) + offset
            _draw_change(axis, row, change, colour, "full" if name in shift.moves else "none")
    label_rows(axes[0], [row.title for row in rows])
    marks = [
        Line2D([], [], color=BLUE, marker="o", label="Halved"),
        Line2D([], [], color=VERMILION, marker="o", label="Doubled"),
        Line2D([], [], color=GREY, marker="o", mfc="white", label="Within sampling error"),
    ]
    legend_above(figure, marks, columns=3)
    return figure
