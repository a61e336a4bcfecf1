"""Export maps as GeoTIFF, with the bounds and the coordinate system of the habitat raster."""

import json
import math
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from abm.errors import InputError, require
from abm.files.output import OutputFolder, atomically
from abm.scenario.rasters.georeferenced import create_geotiff
from abm.scenario.rasters.raster import Footprint, is_whole

MAX_PIXEL_SPLIT = 8  # file pixels per map pixel on an axis, if the map's do not tile the raster


def write_geotiff(
    results: xr.Dataset, values: xr.DataArray, path: str | Path, *, force: bool = False
) -> Path:
    """Write a map as a GeoTIFF that lies exactly over the raster of the habitat.

    Args:
        results: The run that the map comes from.
        values: A map on the run's `y` and `x`. One more dimension, such as `map_time`, makes bands.
        path: The file to write.
        force: Replace the file if it exists.
    """
    path = Path(path)
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another name, or replace it with force=True.")
    with atomically(path) as scratch:
        scratch.write_bytes(geotiff_bytes(results, values))
    return path


def is_georeferenced(results: xr.Dataset) -> bool:
    """Return whether the results have maps, and their habitat came from a georeferenced raster."""
    return "footprint" in results.attrs and "map" in results


def save_geotiffs(results: xr.Dataset, folder: OutputFolder, prefix: str = "") -> None:
    """Write maps/*.tif for a georeferenced run: capacity, preference, each state and any virus.

    The preference, if there is one, has a band for each species.
    A state's or the virus's file holds the mean over the replicates, with one band per map time.
    """
    if not is_georeferenced(results):
        return
    folder.write_bytes(f"{prefix}maps/capacity.tif", geotiff_bytes(results, results.capacity_map))
    if "preference_map" in results:
        preference = geotiff_bytes(results, results["preference_map"])
        folder.write_bytes(f"{prefix}maps/preference.tif", preference)
    maps = {state: results["map"].sel(state=state, drop=True) for state in results["state"].data}
    if "virus_map" in results:
        maps["virus"] = results["virus_map"]
    for name, values in maps.items():
        mean = values.mean("replicate", skipna=False).rename(name)
        folder.write_bytes(f"{prefix}maps/{name}.tif", geotiff_bytes(results, mean))


def geotiff_bytes(results: xr.Dataset, values: xr.DataArray) -> bytes:
    """Encode a map on the run's grid as the bytes of a GeoTIFF file."""
    rasterio = require("rasterio", extra="gis")
    bands = _bands(results, values)
    size, footprint = results.attrs["pixel_size"], _footprint(results)
    rows = _map_pixel_indices(footprint.rows, footprint.pixel[1], size, results.sizes["y"])[::-1]
    columns = _map_pixel_indices(footprint.columns, footprint.pixel[0], size, results.sizes["x"])
    west, south, east, north = footprint[:4]
    width, height = (east - west) / len(columns), (north - south) / len(rows)
    transform = rasterio.Affine(width, 0, west, 0, -height, north)
    shape, crs = (len(bands), len(rows), len(columns)), results.attrs["crs"] or None
    with rasterio.MemoryFile() as memory:
        with create_geotiff(memory, shape, "float32", crs, transform) as file:
            for number, (name, band) in enumerate(bands, start=1):
                padded = np.pad(band.astype(np.float32), (0, 1), constant_values=np.nan)
                file.write(padded[np.ix_(rows, columns)], number)
                file.set_band_description(number, name)
        return bytes(memory.read())


def _bands(results: xr.Dataset, values: xr.DataArray) -> list[tuple[str, NDArray[np.generic]]]:
    """Split a map into (description, [y, x] values) bands, refusing one off the run's grid."""
    on_grid = all(
        axis in values.dims and axis in results.dims and np.array_equal(values[axis], results[axis])
        for axis in "yx"
    )
    if not on_grid or values.ndim > 3:
        raise InputError(
            f"A GeoTIFF needs the whole y and x of these results and at most one more dimension, "
            f"not {dict(values.sizes)}. Select from the others, or average over them."
        )
    values, name = values.transpose(..., "y", "x"), str(values.name or "value")
    if values.ndim == 2:
        return [(name, values.to_numpy())]
    axis = values.dims[0]
    return [(f"{name}, {axis} = {band[axis].item()}", band.to_numpy()) for band in values]


def _footprint(results: xr.Dataset) -> Footprint:
    """Return the footprint of the run's habitat raster, or of its maps if it had no raster."""
    if "footprint" in results.attrs:
        return Footprint(*json.loads(results.attrs["footprint"]))
    half, x, y = results.attrs["pixel_size"] / 2, results["x"].to_numpy(), results["y"].to_numpy()
    return Footprint(x[0] - half, y[0] - half, x[-1] + half, y[-1] + half, len(y), len(x))


def _map_pixel_indices(
    source_pixels: int, source_size: float, size: float, pixels: int
) -> NDArray[np.int64]:
    """Return, on one axis, the index of the map pixel under each file pixel; `pixels` if none.

    The file uses the map's pixels if they tile the source raster. Otherwise it uses the source's
    pixels, subdivided if they are larger than the map's.
    """
    span = source_pixels * source_size / size
    count = round(span)
    if not is_whole(span):
        count = source_pixels * math.ceil(source_size / size - 1e-9)
        count = min(count, MAX_PIXEL_SPLIT * math.ceil(span))
    return np.minimum(((np.arange(count) + 0.5) * span / count).astype(np.int64), pixels)
