"""Results: one xarray layout for the agents and the mean field."""

from abm.results.dataset import build_results, notes_of, table, totals
from abm.results.layout import Layout, plan_layout
from abm.results.storage import open_results, save_results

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
