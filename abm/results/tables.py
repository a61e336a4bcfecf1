"""The counts of a run as tidy tables: a row for each time and class of mice."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from abm.errors import InputError
from abm.results.infection import custom_states, declared_states
from abm.scenario.schema import STATES

SERIES_DIMS = ("replicate", "time")


def totals(results: xr.Dataset) -> pd.DataFrame:
    """Return the mean density of each state over the habitat, a row for each replicate and time.

    The four states come first; then those that the scenario declares, and any `virus`.

    Args:
        results: A run, as from `simulate`, `solve` or `open_results`.
    """
    names = [*STATES, *custom_states(results), *["virus"] * ("virus" in results)]
    return results[names].to_dataframe(dim_order=SERIES_DIMS).reset_index()


def table_names(results: xr.Dataset) -> list[str]:
    return list(dict.fromkeys(str(key).split(".")[0] for key in results if "." in str(key)))


def table(results: xr.Dataset, name: str) -> pd.DataFrame:
    """Return the "counts" by class, or a table that the scenario asked for, such as "mice".

    Args:
        results: A run, as from `simulate`, `solve` or `open_results`.
        name: "counts", which every run has: a row for each replicate, time, species, sex, stage
            and state. Or, of the agents, "mice", "transmissions", "first_cases", "open_cases",
            "tracks", "captures" or "traps"; or the name of an observer given to `simulate`.

    Raises:
        InputError: if the run holds no such table. The message lists those that it holds.
    """
    names = table_names(results)
    if name == "counts" and name not in names:
        return count_table(results)
    if name not in names:
        raise InputError(
            f"These results hold no table '{name}' (they hold: {', '.join(['counts', *names])}). "
            "Ask for it in the scenario, and run the agents again."
        )
    keys = [str(key) for key in results if str(key).startswith(f"{name}.")]
    return pd.DataFrame({key.partition(".")[2]: _decode_column(results[key]) for key in keys})


def encode_column(column: pd.Series) -> tuple[NDArray[Any], dict[str, str]]:
    """Return a table's column and its attributes.

    Text is stored as codes into a list of labels. Gaps in a column of integers are stored as the
    value that the attribute "gap" gives; with CF's `_FillValue`, xarray would load it as floats.
    """
    if isinstance(column.dtype, pd.Int64Dtype):
        gap = np.iinfo(np.int64).min
        return column.to_numpy(np.int64, na_value=gap), {"gap": str(gap)}
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_dtype(column):
        return column.to_numpy(), {}
    coded = pd.Categorical(column)
    return coded.codes, {"labels": json.dumps(list(coded.categories), ensure_ascii=False)}


def _decode_column(column: xr.DataArray) -> Any:
    if "labels" in column.attrs:
        return pd.Categorical.from_codes(column.to_numpy(), json.loads(column.attrs["labels"]))
    if "gap" in column.attrs:
        values = column.to_numpy()
        return pd.arrays.IntegerArray(values, values == int(column.attrs["gap"]))
    return column.to_numpy()


def counts_by_class(results: xr.Dataset) -> xr.DataArray:
    """Return the finest counts: by declared state, if the scenario has any."""
    return results["declared_count" if "declared_count" in results else "count"]


def count_table(results: xr.Dataset) -> pd.DataFrame:
    """Return the simulated mice of each replicate, time and class, and their real density."""
    count = counts_by_class(results)
    return _tidy_table(results, count, density=count / _mice_per_density(results))


def mean_count_table(results: xr.Dataset) -> pd.DataFrame:
    """Return the same as means over the replicates, with the standard deviation of the count."""
    count = counts_by_class(results)
    mean, spread = count.mean("replicate"), count.std("replicate", ddof=1)
    return _tidy_table(results, mean, count_sd=spread, density=mean / _mice_per_density(results))


def _mice_per_density(results: xr.Dataset) -> float:
    return float(results.attrs["habitat_area"] * results.attrs["scale"])


def _tidy_table(results: xr.Dataset, count: xr.DataArray, **others: xr.DataArray) -> pd.DataFrame:
    """An axis that the user has selected away is still a column."""
    axes = ("replicate", "time", "species", "sex", "stage", "state", "declared_state")
    labels = {axis: count[axis].to_numpy().reshape(-1) for axis in axes if axis in count.coords}
    levels = [
        pd.Categorical(own, own) if own.dtype.kind in "UOT" else own for own in labels.values()
    ]
    rows = pd.MultiIndex.from_product(levels, names=list(labels)).to_frame(index=False)
    if "declared_state" in rows:
        counts_as = {name: own["counts_as"] for name, own in declared_states(results).items()}
        states = rows["declared_state"].map(counts_as)
        order = list(dict.fromkeys(counts_as.values()))
        rows.insert(rows.shape[1] - 1, "state", pd.Categorical(states, order))
    dims = [axis for axis in axes if axis in count.dims]
    for name, values in {"count": count, **others}.items():
        rows[name] = values.transpose(*dims).to_numpy().reshape(-1)
    return rows
