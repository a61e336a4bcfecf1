"""The results of a run: one xarray dataset layout for the agents and the mean field."""

from abm.results.dataset import build_results, notes_of
from abm.results.layout import Layout, plan_layout
from abm.results.storage import open_results, save_results
from abm.results.tables import table, totals

__all__ = [
    "Layout",
    "build_results",
    "notes_of",
    "open_results",
    "plan_layout",
    "save_results",
    "table",
    "totals",
]
