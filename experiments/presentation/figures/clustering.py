"""The pair correlation by distance."""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from abm.display.style import BLUE, GREY, INK, LINES, new_figure
from experiments.clustering import rows_at_last_time
from experiments.presentation.figures.course import LABELS, with_unit

TITLES = {
    "all": "Any two mice",
    "infectious": "Two infectious mice",
    "infectious-susceptible": "Infectious and susceptible",
}


def clustering_figure(table: pd.DataFrame, results: xr.Dataset) -> Figure:
    by_pair = rows_at_last_time(table).groupby("pair")
    figure, axes = new_figure(1, len(by_pair), width=9.5, height=3)
    for axis, (pair, rows) in zip(axes, by_pair, strict=True):
        axis.axhline(1, color=GREY, linewidth=0.6)
        for method, own in rows.groupby("method"):
            x, y, label = own["distance"], own["correlation"], LABELS[str(method)]
            if method == "agents":
                bars = {"yerr": own["high"] - y, "markersize": 3.5, "linewidth": 1}
                axis.errorbar(x, y, fmt="o", color=BLUE, label=label, **bars)
            else:
                axis.plot(x, y, LINES["pairs"], color=INK, linewidth=1.5, label=label)
        axis.set(title=TITLES[str(pair)], xlabel=with_unit("Distance", "length", results))
    axes[0].set_ylabel("Pairs, over those by chance")
    axes[0].legend(frameon=False)
    return figure
