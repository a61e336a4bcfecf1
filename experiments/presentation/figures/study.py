"""The figures of a study.

The agents are filled markers with 95% intervals, and the mean field is a hollow marker.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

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
from experiments.presentation.figures.common import label_rows
from experiments.presentation.sentences.study import duration_text
from experiments.studies.measures import BY_CLASS, UNKNOWN
from experiments.studies.result import Outcome
from experiments.studies.sensitivity import FREE_EFFECT, Shift

STRIP_HALF_HEIGHT = 0.36  # half the height of a scenario's strip, in rows
PAIRS_MARKER: dict[str, Any] = {"marker": "v", "color": GREEN, "markersize": 5, "linestyle": ""}
SENSITIVITY_PANELS = {
    "prevalence": ("Prevalence (points)", 100),
    "focus_persistence": ("Establishment (points)", 100),
    "speed": ("Spread (m/day)", 1),
    "density": ("Density (mice/ha)", 1),
    FREE_EFFECT: ("Effect of free diffusion\non prevalence (points)", 100),
}


def overview_figure(outcomes: Sequence[Outcome]) -> Figure:
    """Plot each scenario's prevalence, probability of establishment, and extent of spread."""
    figure, axes = new_figure(1, 3, width=10, height=1.5 + 0.42 * len(outcomes), sharey=True)
    axes[0].get_gridspec().set_width_ratios([1, 0.8, 1.9])
    _draw_quantity(axes[0], outcomes, "prevalence", "Prevalence")
    time = duration_text(outcomes[0].focus_run.run.duration)
    _draw_quantity(axes[1], outcomes, "focus_persistence", f"Establishment ({time})")
    axes[1].set_xlim(0, 1)
    _draw_spread(figure, axes[2], outcomes)
    axes[2].set_title(f"Extent of the infection after {time}", fontsize="medium")
    _label_scenarios(figure, axes[0], outcomes)
    return figure


def classes_figure(outcomes: Sequence[Outcome], quantities: Sequence[str]) -> Figure:
    """Plot each scenario's prevalence, with a panel for each group of mice in `quantities`."""
    height = 1.3 + 0.32 * len(outcomes)
    figure, axes = new_figure(1, len(quantities), width=10, height=height, sharex=True, sharey=True)
    for axis, name in zip(axes, quantities, strict=True):
        _draw_quantity(axis, outcomes, name, f"{name.removeprefix(BY_CLASS).capitalize()}s")
    axes[0].autoscale(axis="x")
    axes[0].set_xlim(left=0)
    _label_scenarios(figure, axes[0], outcomes)
    return figure


def time_courses_figure(outcomes: Sequence[Outcome]) -> Figure:
    """Plot each scenario's mean prevalence, and the mean reach of its infection, over time."""
    figure, (left, right) = new_figure(1, 2, width=10, height=3.9)
    for number, outcome in enumerate(outcomes):
        colour = SERIES[(number - 1) % len(SERIES)] if number else INK
        for side, style, width in ((outcome.agents, "-", 1.8), (outcome.mean_field, "--", 1)):
            line = {"color": colour, "linestyle": style, "linewidth": width}
            label = escape_label(outcome.name) if side is outcome.agents else None
            left.plot(side.course["time"], side.course.mean("replicate"), label=label, **line)
            if (lasted := side.spread.lasted).any():
                right.plot(side.spread.times, side.spread.reach[lasted].mean(0), **line)
    end = outcomes[0].endemic_run.run.duration
    left.axvspan(end / 2, end, color=GREY, alpha=0.12, linewidth=0)
    left.yaxis.set_major_formatter(FuncFormatter(_percent))
    left.set(xlabel="Time (days)", ylabel="Prevalence", xlim=(0, end), ylim=(0, None))
    right.set(xlabel="Time (days)", ylabel="Reach from the focus (m)", ylim=(0, None))
    right.margins(x=0)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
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
    axis.xaxis.set_major_formatter(FuncFormatter(_percent))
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
    figure.colorbar(mesh, ax=axis, label="Infected", format=FuncFormatter(_percent), pad=0.02)


def _label_scenarios(figure: Figure, axis: Axes, outcomes: Sequence[Outcome]) -> None:
    """Label each row with its scenario's name, and add the figure's legend of markers."""
    label_rows(axis, [escape_label(outcome.name) for outcome in outcomes])
    marks = [
        Line2D([], [], color=INK, marker="o", label="Agents, with 95% interval"),
        Line2D([], [], color=INK, marker="D", mfc="white", linestyle="", label="Mean field"),
    ]
    if any(outcome.pairs.values for outcome in outcomes):
        marks.append(Line2D([], [], label="Mean field with pairs", **PAIRS_MARKER))
    figure.legend(handles=marks, loc="outside lower center", ncols=3, frameon=False)


def _percent(share: float, _: object) -> str:
    """Format an axis tick as a percentage."""
    return f"{100 * share:g}%"


def sensitivity_figure(shifts: Sequence[Shift]) -> Figure:
    """Plot how halving and doubling each assumption (rows) changes each result (panels)."""
    rows = list(dict.fromkeys(shift.assumption for shift in shifts))
    measured = shifts[0].changes
    panels = {name: panel for name, panel in SENSITIVITY_PANELS.items() if name in measured}
    figure, axes = new_figure(1, len(panels), width=10, height=1.5 + 0.5 * len(rows), sharey=True)
    for axis, (name, (title, scale)) in zip(axes, panels.items(), strict=True):
        axis.axvline(0, color=GREY, linewidth=0.7)
        for shift in shifts:
            colour, offset = (BLUE, -0.14) if shift.factor < 1 else (VERMILION, 0.14)
            row, change = rows.index(shift.assumption) + offset, shift.changes[name].times(scale)
            axis.plot([change.low, change.high], [row, row], color=colour)
            fill = colour if name in shift.moves else "white"
            axis.plot(change.estimate, row, "o", color=colour, markerfacecolor=fill)
        axis.locator_params(axis="x", nbins=5)
        axis.set_title(title, fontsize="medium")
    label_rows(axes[0], [row.title for row in rows])
    marks = [
        Line2D([], [], color=BLUE, marker="o", label="Halved"),
        Line2D([], [], color=VERMILION, marker="o", label="Doubled"),
        Line2D([], [], color=GREY, marker="o", mfc="white", label="Within sampling error"),
    ]
    figure.legend(handles=marks, loc="outside lower center", ncols=3, frameon=False)
    return figure
