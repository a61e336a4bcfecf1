"""The pair correlation of a run, and the variance that the pair correction gives, as tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from abm.results.tables import table_names
from experiments.intervals import mean_interval


def has_clustering(results: xr.Dataset) -> bool:
    """Tell whether the results hold a pair correlation, or the mice on a map that give one."""
    recorded = "mice" in table_names(results) and results.sizes["mice_row"] and "map" in results
    return "pair_correlation" in results or bool(recorded)


def clustering_table(*sides: xr.Dataset) -> pd.DataFrame | None:
    """Return a row for each method, time, kind of pair and distance, with its 95% interval."""
    from mean_field.pairs.measured import pair_correlation  # slow to import

    tables = []
    for results in filter(has_clustering, sides):
        values = pair_correlation(results).stack(row=("pair_time", "pair", "distance"))
        estimates = [mean_interval(column)[:3] for column in values.to_numpy().T]
        table = pd.DataFrame(estimates, values.indexes["row"], ["correlation", "low", "high"])
        table = table.reset_index().rename(columns={"pair_time": "time"})
        table.insert(0, "method", results.attrs["method"])
        tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else None


def latest(table: pd.DataFrame) -> pd.DataFrame:
    """Return each method's rows for its last time."""
    return table[table["time"] == table.groupby("method")["time"].transform("max")]


def clustering_summary(table: pd.DataFrame) -> dict[str, Any]:
    """Return, by method, the last `time`, each `distance`, and the correlation of each pair."""
    return {
        str(method): {
            "time": float(rows["time"].iloc[0]),
            "distance": np.unique(rows["distance"]).tolist(),
            **{str(pair): own["correlation"].tolist() for pair, own in rows.groupby("pair")},
        }
        for method, rows in latest(table).groupby("method")
    }


def variance_table(results: xr.Dataset) -> pd.DataFrame:
    """Return the variance of each total, with a row for each replicate and time."""
    by_total = results["variance"].to_dataset("total")
    return by_total.to_dataframe(dim_order=["replicate", "time"]).reset_index()
