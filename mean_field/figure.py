"""An analysis as a figure: R0 beside its threshold, the steady states, and the effect of σ."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from abm.display.style import COLOURS, GREEN, GREY, INK, LINES, VERMILION, escape_label, new_figure
from abm.formatting import number
from abm.scenario.schema import STATES
from mean_field.analysis.overview import AnalysisData


def analysis_figure(analysis: AnalysisData) -> Figure:
    """Draw R0, the steady states and, with the pair correction, the prevalence against σ."""
    by_sigma = analysis.pairs.by_sigma if analysis.pairs and analysis.endemic else []
    panels = 3 if by_sigma else 2
    figure, axes = new_figure(1, panels, width=3 + 3 * panels, height=3.2)
    figure.suptitle(escape_label(fill(analysis.name, 70, max_lines=2, placeholder="…")))
    _plot_r0(axes[0], analysis)
    _plot_steady_states(axes[1], analysis)
    if by_sigma:
        _plot_against_sigma(axes[2], analysis, by_sigma)
    return figure


def _plot_r0(axis: Axes, analysis: AnalysisData) -> None:
    """Draw R0 and the periodic R0 as bars, with a line at the threshold of 1."""
    numbers = {"Periodic": analysis.r0_periodic, "Constant rates": analysis.r0}
    known = {label: value for label, value in numbers.items() if value is not None}
    if not known:
        _show_message(axis, "No R0 is defined")
        return
    longest = max([1, *(value for value in known.values() if value < float("inf"))])
    lengths = [min(value, 1.1 * longest) for value in known.values()]
    bars = axis.barh(list(known), lengths, 0.5, color=[VERMILION, GREY][: len(known)])
    axis.bar_label(bars, [number(value) for value in known.values()], padding=3)
    axis.axvline(1, color=INK, linewidth=1, linestyle=":")
    axis.set(xlabel="R0: the infection invades above 1", xlim=(0, 1.25 * longest))
    axis.set_ylim(len(known), -1)


def _plot_steady_states(axis: Axes, analysis: AnalysisData) -> None:
    """Draw each steady state as a bar of densities, stacked by state of infection."""
    states = {"Disease-free": analysis.disease_free, "Endemic": analysis.endemic}
    states["With pairs"] = analysis.pairs.equilibrium if analysis.pairs else None
    rows = {
        f"{label}, {escape_label(species[:20])}" if len(state.by_species) > 1 else label: densities
        for label, state in states.items()
        if state
        for species, densities in state.by_species.items()
    }
    if not rows:
        _show_message(axis, "No steady state")
        return
    left = [0.0] * len(rows)
    for name in STATES:
        if any(widths := [densities[name] or 0.0 for densities in rows.values()]):
            axis.barh(list(rows), widths, 0.6, left=left, color=COLOURS[name], label=name)
            left = [start + width for start, width in zip(left, widths, strict=True)]
    axis.set_xlabel("Density (mice/ha)" if analysis.units == "field" else "Density")
    axis.set_ylim(len(rows) - 0.3, -0.7)
    if any(left):
        axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _plot_against_sigma(axis: Axes, analysis: AnalysisData, rows: Sequence[dict[str, Any]]) -> None:
    """Plot the prevalence with pairs against σ. A hollow dot marks a value with a warning."""
    shares = [row["prevalence"] for row in rows]
    axis.plot(shares, LINES["pairs"], color=GREEN, label="with pairs")
    for place, row in enumerate(rows):
        face = "white" if row["warnings"] else GREEN
        axis.plot([place], [row["prevalence"]], "o", color=GREEN, markerfacecolor=face)
    if analysis.endemic and analysis.endemic.prevalence:
        plain_share = analysis.endemic.prevalence
        axis.axhline(plain_share, color=INK, linestyle=LINES["mean field"], label="mean field")
    ticks = ["no range" if row["sigma"] is None else number(row["sigma"]) for row in rows]
    axis.set_xticks(range(len(rows)), ticks)
    label = "σ (m)" if analysis.units == "field" else "σ"
    if any(row["warnings"] for row in rows):
        label += "; hollow: in doubt"
    axis.set(xlabel=label, ylabel="Prevalence", ylim=0)
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    axis.legend(loc="lower right", frameon=False)


def _show_message(axis: Axes, why: str) -> None:
    """Replace a panel by a message that says why it is empty."""
    axis.set_axis_off()
    axis.text(0.5, 0.5, why, ha="center", va="center", color=GREY)
