"""Results on disk: NetCDF, with the totals and tables beside it as CSV."""

import errno
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from abm.errors import InputError
from abm.files.output import OutputFolder
from abm.files.spreadsheet import csv_text
from abm.notes import log_notes
from abm.results.cf import from_cf, to_cf
from abm.results.counts import count_table, counts_by_class, mean_count_table
from abm.results.dataset import FORMAT, table, table_names, totals
from abm.results.netcdf import read_netcdf, write_netcdf
from abm.results.notes import ResultsNote
from abm.results.prevalence import with_shares

RESULTS, TOTALS = "results.nc", "totals.csv"
COUNTS, MEAN_COUNTS = "counts.csv", "mean_counts.csv"
MOST_COUNT_ROWS = 1_000_000  # about what a spreadsheet holds
COMPRESSED_FROM = 5_000_000  # values in a variable; fewer are not worth the time


def save_results(results: xr.Dataset, folder: OutputFolder, prefix: str = "") -> None:
    """Write results.nc, and as CSV the totals, counts and tables; `prefix` may name a subfolder."""
    save_dataset(results, folder, prefix + RESULTS)
    folder.write_text(prefix + TOTALS, totals(results).to_csv(index=False, lineterminator="\n"))
    _save_counts(results, folder, prefix)
    for name in table_names(results):
        folder.write_text(f"{prefix}{name}.csv", csv_text(table(results, name)))


def _save_counts(results: xr.Dataset, folder: OutputFolder, prefix: str) -> None:
    rows = counts_by_class(results).size
    if rows <= MOST_COUNT_ROWS or results.sizes["replicate"] == 1:
        folder.write_text(prefix + COUNTS, csv_text(count_table(results)))
    else:
        folder.write_text(prefix + MEAN_COUNTS, csv_text(mean_count_table(results)))
        log_notes([ResultsNote.COUNTS_AVERAGED(rows=rows)])


def save_dataset(
    dataset: xr.Dataset, folder: OutputFolder, name: str, run: Mapping[str, Any] | None = None
) -> None:
    """Write NetCDF. A dataset that is made from results needs their attributes, as `run`."""
    folder.write(name, lambda path: write_dataset(dataset, path, run))


def write_dataset(dataset: xr.Dataset, path: Path, run: Mapping[str, Any] | None = None) -> None:
    """Write NetCDF straight to a path. `run` is as for `save_dataset`."""
    file = to_cf(dataset, run or dataset.attrs)
    encoding = {
        key: {"zlib": True, "complevel": 1, "shuffle": False}
        for key, variable in dataset.items()
        if variable.size >= COMPRESSED_FROM and variable.dtype.kind in "fiu"
    }
    try:
        write_netcdf(file, path, encoding)
    except RuntimeError as error:  # how the NetCDF library reports a full disk
        raise OSError(errno.EIO, f"{error}; the disk may be full") from error


def open_results(path: str | Path) -> xr.Dataset:
    """Load the results of a run into memory.

    Args:
        path: A results.nc, or the run's folder that holds it.
    """
    path = Path(path)
    file = path / RESULTS if path.is_dir() else path
    if not file.is_file():
        raise InputError(f"{file} does not exist. Give the folder of a run, or its {RESULTS}.")
    try:
        results = from_cf(read_netcdf(file))
        version = int(results.attrs["format"])
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{file} does not hold hantasim's results, or is damaged.") from None
    if version > FORMAT:
        raise InputError(
            f"{file} has format {version}, newer than format {FORMAT}, which this hantasim reads. "
            "Upgrade hantasim."
        )
    return with_shares(results) if "count" in results and "prevalence" not in results else results
