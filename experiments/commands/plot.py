"""`plot`: the figures of a report, without writing it."""

from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

from abm.display.displayed import Displayed, choose_figure
from abm.errors import InputError
from experiments.commands.run import AnalysedRun
from experiments.presentation.reports.page import Section, named_figures
from experiments.presentation.reports.run import analysis_sections, overview_sections


def plot(results: xr.Dataset | Displayed, name: str | None = None) -> Figure:
    """Return a Matplotlib figure of some results, as their report has it.

    Args:
        results: The dataset of a run or a solution, or any result that has `.plot()`.
        name: Which figure, as named in the report's folder `figures`, such as "maps". By default
            the main one: for a dataset, the course over time.
    """
    if isinstance(results, Displayed):
        return results.plot(name)
    if not (isinstance(results, xr.Dataset) and "count" in results and "time" in results.dims):
        raise InputError(
            "plot takes the results of simulate, run, solve or open_results, with their times. "
            "To draw one variable of any dataset, use xarray: results[NAME].plot()."
        )
    if "replicate" not in results.dims:
        raise InputError("Choose replicates by a list, as in results.sel(replicate=[0]).")
    return choose_figure(named_figures(_sections(results)), name)


def _sections(results: xr.Dataset) -> Iterator[Section]:
    """The analyses are made only if the figure is not found before them."""
    yield from overview_sections(results)
    run = AnalysedRun(results)
    yield from analysis_sections(results, run.risk, run.transmissions, run.clustering)
