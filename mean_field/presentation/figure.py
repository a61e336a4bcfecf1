"""An analysis as a figure: R0 beside its threshold, the steady states, and the effect of σ."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from abm.display.style import COLOURS, GREEN, GREY, INK, LINES, VERMILION, new_figure, plain
from abm.formatting import number
from abm.scenario.selectors import STATES
from mean_field.analysis.overview import AnalysisData


def analysis_figure(analysis: AnalysisData) -> Figure:
    by_sigma = analysis.pairs.by_sigma if analysis.pairs and analysis.endemic else []
    figure, axes = new_figure(1, 2 + bool(by_sigma), width=9 + 3 * bool(by_sigma), height=3.2)
    figure.suptitle(plain(analysis.name))
    _thresholds(axes[0], analysis)
    _steady_states(axes[1], analysis)
    if by_sigma:
        _against_sigma(axes[2], analysis, by_sigma)
    return figure


def _thresholds(axis: Axes, analysis: AnalysisData) -> None:
    numbers = {"Periodic": analysis.r0_periodic, "Constant rates": analysis.r0}
    known = {label: value for label, value in numbers.items() if value is not None}
    if not known:
        return _absent(axis, "No R0 is defined")
    longest = max([1, *(value for value in known.values() if value < float("inf"))])
    lengths = [min(value, 1.1 * longest) for value in known.values()]
    bars = axis.barh(list(known), lengths, 0.5, color=[VERMILION, GREY][: len(known)])
    axis.bar_label(bars, [number(value) for value in known.values()], padding=3)
    axis.axvline(1, color=INK, linewidth=1, linestyle=":")
    axis.set(xlabel="R0: the infection invades above 1", xlim=(0, 1.25 * longest))
    axis.set_ylim(len(known), -1)
    return None


def _steady_states(axis: Axes, analysis: AnalysisData) -> None:
    states = {"Disease-free": analysis.disease_free, "Endemic": analysis.endemic}
    states["With pairs"] = analysis.pairs.equilibrium if analysis.pairs else None
    rows = {
        label + f", {plain(species)}" * (len(state.by_species) > 1): densities
        for label, state in states.items()
        if state
        for species, densities in state.by_species.items()
    }
    if not rows:
        return _absent(axis, "No steady state")
    left = [0.0] * len(rows)
    for name in STATES:
        if any(widths := [densities[name] or 0.0 for densities in rows.values()]):
            axis.barh(list(rows), widths, 0.6, left=left, color=COLOURS[name], label=name)
            left = [start + width for start, width in zip(left, widths, strict=True)]
    axis.set_xlabel("Density" + " (mice/ha)" * (analysis.units == "field"))
    axis.set_ylim(len(rows) - 0.3, -0.7)
    if any(left):
        axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return None


def _against_sigma(axis: Axes, analysis: AnalysisData, rows: Sequence[dict[str, Any]]) -> None:
    """A hollow dot is one that the correction itself doubts."""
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
    doubt = "; hollow: in doubt" * any(row["warnings"] for row in rows)
    axis.set(xlabel="σ" + " (m)" * (analysis.units == "field") + doubt, ylabel="Prevalence", ylim=0)
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    axis.legend(loc="lower right", frameon=False)


def _absent(axis: Axes, why: str) -> None:
    axis.set_axis_off()
    axis.text(0.5, 0.5, why, ha="center", va="center", color=GREY)
