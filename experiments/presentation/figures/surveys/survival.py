"""Apparent survival of all mice and of each group."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from abm.display.style import BLUE, GREY, new_figure, plain
from experiments.intervals import Interval


def survival_figure(estimates: Mapping[str, Interval], period: str) -> Figure:
    """Draw each estimate with its 95% interval. A line marks the first, for comparison."""
    figure, (axis,) = new_figure(width=7, height=1.0 + 0.3 * len(estimates))
    estimate, low, high, _ = np.array(list(estimates.values())).T
    places = np.arange(len(estimates))
    axis.axvline(estimate[0], color=GREY, linewidth=0.8, linestyle=":")
    axis.hlines(places, low, high, color=BLUE, alpha=0.25, linewidth=6)
    axis.plot(estimate, places, "o", color=BLUE, clip_on=False)
    axis.set_yticks(places, [plain(name)[:40] for name in estimates])
    axis.set(xlabel=f"Apparent survival per {period}", xlim=(0, 1), ylim=(len(places) - 0.5, -0.5))
    return figure
