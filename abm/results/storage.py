"""Save and open results: a NetCDF file, with the totals and the tables beside it as CSV.

The NetCDF file follows the CF conventions, so that GDAL can position its maps.
"""

import errno
import json
import sys
import warnings
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abm.errors import InputError, check_format
from abm.files.delimited import csv_text
from abm.files.output import OutputFolder
from abm.notes import log_notes
from abm.results.dataset import FORMAT
from abm.results.infection import with_prevalence
from abm.results.notes import ResultsNote
from abm.results.tables import count_table, counts_by_table, table, table_names, totals
from abm.results.zones import zone_table
from abm.scenario.rasters.raster import Footprint

RESULTS, TOTALS = "results.nc", "totals.csv"
COUNTS, ZONES = "counts.csv", "zones.csv"
MAX_COUNT_ROWS = 1_000_000  # about what a spreadsheet holds
MIN_VALUES_TO_COMPRESS = 5_000_000  # in one variable; compressing fewer is not worth the time

GRID_MAPPING = "spatial_ref"
_DENSITY, _DENSITY_IN_UDUNITS = "mice/ha", "ha-1"
_FEET = {0.3048: "ft", round(1200 / 3937, 12): "US_survey_foot"}
_CF_FILE_ATTRS = ("Conventions", "title", "history")
_CF_VARIABLE_ATTRS = ("axis", "standard_name", "grid_mapping")


def save_results(results: xr.Dataset, folder: OutputFolder, prefix: str = "") -> None:
    """Write results.nc, and the totals, counts and tables as CSV. `prefix` may name a subfolder."""
    save_dataset(results, folder, prefix + RESULTS)
    folder.write_text(prefix + TOTALS, totals(results).to_csv(index=False, lineterminator="\n"))
    for name, variable in counts_by_table(results).items():
        rows = results[variable].size
        averaged = rows > MAX_COUNT_ROWS and results.sizes["replicate"] > 1
        file = f"mean_{name}.csv" if averaged else f"{name}.csv"
        folder.write_text(prefix + file, csv_text(count_table(results, name, averaged=averaged)))
        if averaged:
            log_notes([ResultsNote.COUNTS_AVERAGED(table=name, rows=rows)])
    if "zone_count" in results:
        folder.write_text(prefix + ZONES, csv_text(zone_table(results)))
    for name in table_names(results):
        folder.write_text(f"{prefix}{name}.csv", csv_text(table(results, name)))


def save_dataset(
    dataset: xr.Dataset, folder: OutputFolder, name: str, run: Mapping[str, Any] | None = None
) -> None:
    """Write a dataset as NetCDF in an output folder. `run` is as for `write_dataset`."""
    folder.write(name, lambda path: write_dataset(dataset, path, run))


def write_dataset(dataset: xr.Dataset, path: Path, run: Mapping[str, Any] | None = None) -> None:
    """Write a dataset as NetCDF. For one derived from results, pass their attributes as `run`."""
    file = _to_cf(dataset, run or dataset.attrs)
    encoding = {
        key: {"zlib": True, "complevel": 1, "shuffle": False}
        for key, variable in dataset.items()
        if variable.size >= MIN_VALUES_TO_COMPRESS and variable.dtype.kind in "fiu"
    }
    try:
        if _netcdf_can_open(path):
            file.to_netcdf(path, engine="netcdf4", encoding=encoding)
        else:
            import netCDF4

            in_memory = netCDF4.Dataset("in-memory.nc", "w", memory=0)
            file.dump_to_store(xr.backends.NetCDF4DataStore(in_memory), encoding=encoding)
            path.write_bytes(in_memory.close())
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
        results = _from_cf(_read_netcdf(file))
        version = int(results.attrs["format"])
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{file} does not hold hantasim's results, or is damaged.") from None
    check_format(file, version, FORMAT)
    lacks_prevalence = "count" in results and "prevalence" not in results
    return with_prevalence(results) if lacks_prevalence else results


def _read_netcdf(path: Path) -> xr.Dataset:
    """Load a NetCDF file, going through memory if the NetCDF library cannot open the path."""
    if _netcdf_can_open(path):
        return xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    import netCDF4

    file = netCDF4.Dataset("in-memory.nc", memory=path.read_bytes())
    return xr.load_dataset(xr.backends.NetCDF4DataStore(file), decode_timedelta=False)


def _netcdf_can_open(path: Path) -> bool:
    """Return False for a non-ASCII path on Windows, which the NetCDF library cannot open."""
    return str(path.absolute()).isascii() or sys.platform != "win32"


def _to_cf(dataset: xr.Dataset, run: Mapping[str, Any]) -> xr.Dataset:
    """Return a shallow copy with CF's attributes, units and grid mapping, ready to be written."""
    file = dataset.copy()
    title = f"{run['name'] or 'hantasim'}: simulated mice ({run['method']})"
    values = "CF-1.11", title, f"Written by hantasim {version('hantasim')}"
    file.attrs |= dict(zip(_CF_FILE_ATTRS, values, strict=True))
    if "x" in file.dims:
        file = _georeference(file, run)
    for name, variable in file.variables.items():
        if variable.attrs.get("units") == _DENSITY:
            variable.attrs["units"] = _DENSITY_IN_UDUNITS
        if name == "replicate":
            variable.attrs["standard_name"] = "realization"
        if name in file.dims:
            variable.encoding["_FillValue"] = None
    return file


def _from_cf(file: xr.Dataset) -> xr.Dataset:
    """Undo `_to_cf`. A dataset that was saved without CF attributes is returned unchanged."""
    dataset = file.drop_vars(GRID_MAPPING, errors="ignore")
    if "x_metres" in dataset:
        metres = {axis: dataset[f"{axis}_metres"].variable for axis in "xy"}
        dataset = dataset.drop_vars(["x_metres", "y_metres"]).assign_coords(metres)
    if dataset.sizes.get("x") == 1:
        dataset = dataset.sortby("y")
    for name in _CF_FILE_ATTRS:
        dataset.attrs.pop(name, None)
    for variable in dataset.variables.values():
        for name in _CF_VARIABLE_ATTRS:
            variable.attrs.pop(name, None)
        if (units := variable.attrs.get("units")) in (_DENSITY_IN_UDUNITS, ""):
            variable.attrs["units"] = _DENSITY if units else "1"
    return dataset


def _georeference(file: xr.Dataset, run: Mapping[str, Any]) -> xr.Dataset:
    """Add the axis attributes and the grid mapping that GDAL needs to position the maps.

    The axes are converted to the coordinate system's unit, which GDAL assumes whatever they say.
    """
    unit = Footprint(*json.loads(run["footprint"])).metres_per_unit if "footprint" in run else 1
    if file.sizes["x"] == 1:  # GDAL turns every map north up, except one of a single column
        file = file.isel(y=slice(None, None, -1))
    for axis in "xy":
        centres = file[axis].variable.to_base_variable()
        attrs = centres.attrs | {"axis": axis.upper()}
        if run["units"] == "field":
            attrs["standard_name"] = f"projection_{axis}_coordinate"
        else:
            attrs["units"] = ""  # the same as "1" to UDUNITS, but GDAL ignores an axis in "1"
        if unit != 1:
            file[f"{axis}_metres"] = centres
            attrs["units"] = _FEET.get(round(unit, 12), f"{unit!r} m")
        file = file.assign_coords({axis: (axis, centres.to_numpy() / unit, attrs)})

    # An axis of one pixel does not show a pixel's size, so GDAL needs its own GeoTransform. It
    # reads that only beside a crs_wkt, which is empty for a map without a coordinate system.
    if run["crs"] or 1 in (file.sizes["x"], file.sizes["y"]):
        size = float(run["pixel_size"] / unit)
        west, north = float(file["x"].min()) - size / 2, float(file["y"].max()) + size / 2
        mapping = _cf_projection_attrs(run["crs"]) | {
            "long_name": "coordinate system",
            "crs_wkt": run["crs"],
            "GeoTransform": f"{west!r} {size!r} 0 {north!r} 0 {-size!r}",
        }
        for variable in file.variables.values():
            if variable.dims[-2:] == ("y", "x"):
                variable.attrs["grid_mapping"] = GRID_MAPPING
        file[GRID_MAPPING] = ((), np.int32(0), mapping)
    return file


def _cf_projection_attrs(wkt: str) -> dict[str, Any]:
    """Return CF's name and parameters for a projection, or {} if they are not known."""
    if wkt:
        # pyproj is optional, and warns about parameters that CF cannot express.
        with suppress(ImportError), warnings.catch_warnings(action="ignore"):
            import pyproj

            with suppress(pyproj.exceptions.CRSError, KeyError):
                return dict(pyproj.CRS(wkt).to_cf())
    return {}
