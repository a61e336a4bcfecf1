"""Extract data frames from a run's dataset: totals, counts by class, and recorded tables.

A recorded table is stored in the dataset as one variable per column, named "table.column".
"""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from abm.errors import InputError
from abm.results.infection import custom_states, declared_states
from abm.results.zones import zone_table
from abm.scenario.schema import STATES

SERIES_DIMS = ("replicate", "time")


def totals(results: xr.Dataset) -> pd.DataFrame:
    """Return each state's mean density over the habitat, with a row for each replicate and time.

    The four standard states come first, then any declared states, and then any `virus`.

    Args:
        results: A run, as from `simulate`, `solve` or `open_results`.
    """
    names = [*STATES, *custom_states(results)]
    if "virus" in results:
        names.append("virus")
    return results[names].to_dataframe(dim_order=SERIES_DIMS).reset_index()


def table_names(results: xr.Dataset) -> list[str]:
    """Return the names of the recorded tables in a run's results."""
    return list(dict.fromkeys(str(key).split(".")[0] for key in results if "." in str(key)))


def table(results: xr.Dataset, name: str) -> pd.DataFrame:
    """Return the "counts" by class, or a table that the scenario asked for, such as "mice".

    Args:
        results: A run, as from `simulate`, `solve` or `open_results`.
        name: "counts", which every run has: a row for each replicate, time, species, sex, stage
            and state. "type_counts" divides those rows by type, if there are types. "zones" has a
            row for each replicate, time and named zone. Or, of the agents, "mice", "transmissions",
            "first_cases", "open_cases", "tracks", "captures" or "traps"; or the name of an observer
            given to `simulate`.

    Raises:
        InputError: if the run holds no such table. The message lists those that it holds.
    """
    names, counts = table_names(results), list(counts_by_table(results))
    if "zone_count" in results:
        counts.append("zones")
    if name in counts and name not in names:
        return zone_table(results) if name == "zones" else count_table(results, name)
    if name not in names:
        raise InputError(
            f"These results hold no table '{name}' (they hold: {', '.join([*counts, *names])}). "
            "Ask for it in the scenario, and run the agents again."
        )
    keys = [str(key) for key in results if str(key).startswith(f"{name}.")]
    return pd.DataFrame({key.partition(".")[2]: _decode_column(results[key]) for key in keys})


def encode_column(column: pd.Series) -> tuple[NDArray[Any], dict[str, str]]:
    """Encode a table's column for storage in the dataset. Return its array and its attributes.

    Text is stored as codes into a list of labels. Missing integers are stored as the value in the
    attribute "gap", because xarray would load a column with CF's `_FillValue` as floats.
    """
    if isinstance(column.dtype, pd.Int64Dtype):
        gap = np.iinfo(np.int64).min
        return column.to_numpy(np.int64, na_value=gap), {"gap": str(gap)}
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_dtype(column):
        return column.to_numpy(), {}
    coded = pd.Categorical(column)
    return coded.codes, {"labels": json.dumps(list(coded.categories), ensure_ascii=False)}


def _decode_column(column: xr.DataArray) -> Any:
    """Restore a column that `encode_column` stored, with its labels or its missing integers."""
    if "labels" in column.attrs:
        return pd.Categorical.from_codes(column.to_numpy(), json.loads(column.attrs["labels"]))
    if "gap" in column.attrs:
        values = column.to_numpy()
        return pd.arrays.IntegerArray(values, values == int(column.attrs["gap"]))
    return column.to_numpy()


def counts_by_table(results: xr.Dataset) -> dict[str, str]:
    """Return the name of each table of counts, with the variable of the results that it shows."""
    tables = {"counts": "declared_count" if "declared_count" in results else "count"}
    return tables | {"type_counts": "type_count"} if "type_count" in results else tables


def count_table(
    results: xr.Dataset, name: str = "counts", *, averaged: bool = False
) -> pd.DataFrame:
    """Return a table of the simulated count and real density for each replicate, time and class.

    If `averaged`, it has the means over the replicates, and the count's standard deviation.
    An axis that the user has reduced to a single value with `sel` still gets a column.
    """
    count = results[counts_by_table(results)[name]]
    columns = {"count": count}
    if averaged:
        columns = {"count": count.mean("replicate"), "count_sd": count.std("replicate", ddof=1)}
    count = columns["count"]
    columns["density"] = count / float(results.attrs["habitat_area"] * results.attrs["scale"])
    axes = ("replicate", "time", "type", "species", "sex", "stage", "state", "declared_state")
    if name == "counts":  # A type selected with `sel` would label counts that hold every type.
        count = count.drop_vars("type", errors="ignore")
    labels = {axis: count[axis].to_numpy().reshape(-1) for axis in axes if axis in count.coords}
    levels = [
        pd.Categorical(level, level) if level.dtype.kind in "UOT" else level
        for level in labels.values()
    ]
    rows = pd.MultiIndex.from_product(levels, names=list(labels)).to_frame(index=False)
    if "declared_state" in rows:
        counts_as = {name: state["counts_as"] for name, state in declared_states(results).items()}
        states = rows["declared_state"].map(counts_as)
        order = list(dict.fromkeys(counts_as.values()))
        rows.insert(rows.shape[1] - 1, "state", pd.Categorical(states, order))
    dims = [axis for axis in axes if axis in count.dims]
    for column, values in columns.items():
        rows[column] = values.transpose(*dims).to_numpy().reshape(-1)
    return rows
