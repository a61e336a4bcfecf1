"""Tables of a run's pair correlation, and of the variance that the pair correction predicts."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from abm.results.tables import table_names
from experiments.intervals import mean_interval


def _has_clustering(results: xr.Dataset) -> bool:
    """Return whether the results hold a pair correlation, or mouse positions to compute one."""
    recorded = "mice" in table_names(results) and results.sizes["mice_row"] and "map" in results
    return "pair_correlation" in results or bool(recorded)


def clustering_table(*sides: xr.Dataset) -> pd.DataFrame | None:
    """Tabulate the pair correlation and its 95% interval by method, time, pair and distance."""
    tables = []
    for results in filter(_has_clustering, sides):
        from mean_field.pairs.measured import pair_correlation  # slow to import

        values = pair_correlation(results).stack(row=("pair_time", "pair", "distance"))
        estimates = [mean_interval(column)[:3] for column in values.to_numpy().T]
        table = pd.DataFrame(estimates, values.indexes["row"], ["correlation", "low", "high"])
        table = table.reset_index().rename(columns={"pair_time": "time"})
        table.insert(0, "method", results.attrs["method"])
        tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else None


def rows_at_last_time(table: pd.DataFrame) -> pd.DataFrame:
    """Keep only the last recorded time of each method in a table of pair correlations."""
    return table[table["time"] == table.groupby("method")["time"].transform("max")]


def clustering_summary(table: pd.DataFrame) -> dict[str, Any]:
    """Return each method's final pair correlations, as lists by distance for each kind of pair."""
    return {
        str(method): {
            "time": float(rows["time"].iloc[0]),
            "distance": np.unique(rows["distance"]).tolist(),
            **{str(pair): part["correlation"].tolist() for pair, part in rows.groupby("pair")},
        }
        for method, rows in rows_at_last_time(table).groupby("method")
    }


def variance_table(results: xr.Dataset) -> pd.DataFrame:
    """Tabulate the pair correction's variance of each total count, by replicate and time."""
    by_total = results["variance"].to_dataset("total")
    return by_total.to_dataframe(dim_order=["replicate", "time"]).reset_index()
