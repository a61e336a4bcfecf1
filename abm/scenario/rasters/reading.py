"""Read a raster of any format: all its pixels, a copy or hash of its window, or a small sample."""

import hashlib
import io
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError
from abm.files.text import check_backslashes, read_bytes
from abm.scenario.fields import Array
from abm.scenario.rasters.georeferenced import (
    dataset_window,
    open_dataset,
    read_dataset,
    stored_values,
    window_as_geotiff,
    window_transform,
)
from abm.scenario.rasters.projection import Layer, to_ground_raster
from abm.scenario.rasters.raster import Raster, RasterRequest, plain_window

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
BINARY_SUFFIXES = (".tif", ".tiff", ".npy", ".npz", ".img", ".nc", ".shp", ".gpkg", ".hdf", ".bil")

SAMPLE_ROWS, SAMPLE_COLUMNS = 32, 400  # few rows, because reading time grows with the rows
READ_BLOCK_BYTES = 1 << 24
SMALL_TEXT_BYTES = 500_000  # a text file up to this size is read whole instead of sampled
GOLDEN_FRACTION = (math.sqrt(5) - 1) / 2  # its multiples modulo 1 spread evenly, with no period


def read_raster(path: Path, request: RasterRequest) -> Raster:
    """Read a raster, or its window, with the reader for the file's format."""
    from abm.scenario.rasters import plain_grids  # pandas is slow to import

    file_format = raster_format(path)
    if file_format == "npy":
        return plain_grids.read_array(path, request)
    if file_format == "table":
        return plain_grids.read_grid(path, request)
    return read_dataset(path, file_format, request)


def raster_format(path: Path) -> str:
    """Detect a file's format from its first bytes: "GTiff", "AAIGrid", "npy" or "table"."""
    check_backslashes(path)
    try:
        with path.open("rb") as file:
            start = file.read(200)
    except OSError:
        start = read_bytes(path)  # raises an error that explains the failure
    if start.startswith(TIFF_SIGNATURES):
        return "GTiff"
    if re.match(rb"[^a-z]*n(cols|rows)\s", start.replace(b"\0", b"").lower()):
        return "AAIGrid"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if path.suffix.lower() in BINARY_SUFFIXES:
        raise InputError(
            f"{path} is not a GeoTIFF, ESRI ASCII grid, table or .npy. Export it as one."
        )
    return "table"


def window_digest(path: str, request: RasterRequest) -> str:
    """Return a SHA-256 hash of the values and the position of a raster's window."""
    raster = read_raster(Path(path), request)
    geometry = [*raster.values.shape, *raster.origin, *(raster.footprint or ())]
    values = np.where(np.isnan(raster.values), np.nan, raster.values)  # one bit pattern for NaN
    return hashlib.sha256(np.array(geometry, dtype=float).tobytes() + values.tobytes()).hexdigest()


def extract_window(path: Path, request: RasterRequest) -> tuple[str, bytes, list[float] | None]:
    """Return the suffix and content of a file that holds only a raster's window, and its origin.

    A georeferenced raster becomes a GeoTIFF, which needs no origin. Any other becomes a .npy.
    """
    driver = raster_format(path)
    if driver not in ("npy", "table") and (content := window_as_geotiff(path, driver, request)):
        return ".tif", content, None
    raster, file = read_raster(path, request), io.BytesIO()
    np.save(file, raster.values[::-1])
    return ".npy", file.getvalue(), list(raster.origin)


class RasterSample(NamedTuple):
    """The size of a raster, and a small sample of its values."""

    shape: tuple[int, int]  # (rows, columns) of the whole window
    pixel: tuple[float, float]  # the width and height of a pixel on the ground
    values: Array  # [sampled row, sampled column]


def sample_raster(path: Path, request: RasterRequest) -> RasterSample | None:
    """Find a raster's size and sample its values cheaply. Return None if that cannot be done."""
    file_format = raster_format(path)
    if file_format == "npy":
        array = np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False))
        array = array[plain_window(path, array.shape, request, [])[0]]
        return _sample_array(array, request.plain_pixel(path))
    if file_format == "GTiff":
        return _sample_dataset(path, file_format, request, None)
    if path.stat().st_size <= SMALL_TEXT_BYTES:
        raster = read_raster(path, request)
        pixel = raster.footprint.pixel if raster.footprint else request.plain_pixel(path)
        return _sample_array(raster.values, pixel)
    if request.rule.window or not (lines := _sample_lines(path)):
        return None
    values = np.array(lines)[:, scattered_indices(len(lines[0]), SAMPLE_COLUMNS)]
    if file_format == "AAIGrid":
        return _sample_dataset(path, file_format, request, values)
    with path.open("rb") as file:
        rows = sum(block.count(b"\n") for block in iter(lambda: file.read(READ_BLOCK_BYTES), b""))
    return RasterSample((rows, len(lines[0])), request.plain_pixel(path), values)


def scattered_indices(count: int, most: int) -> NDArray[np.intp]:
    """Return up to `most` sorted indices below `count`, unevenly spaced to avoid aliasing."""
    shares = np.append(np.arange(most - 1) * GOLDEN_FRACTION % 1, 1)
    return np.arange(count) if count <= most else np.unique((shares * (count - 1)).astype(np.intp))


def _sample_array(array: Array, pixel: tuple[float, float]) -> RasterSample:
    """Sample scattered rows and columns of a [row, column] array."""
    rows, columns = array.shape
    lines = scattered_indices(rows, SAMPLE_ROWS), scattered_indices(columns, SAMPLE_COLUMNS)
    return RasterSample((rows, columns), pixel, array[np.ix_(*lines)].astype(float))


def _sample_dataset(
    path: Path, driver: str, request: RasterRequest, values: Array | None
) -> RasterSample:
    """Sample a GeoTIFF or an ASCII grid through rasterio. `values` are any already sampled."""
    with open_dataset(path, driver, request, in_place=True) as dataset:
        (window, corner), band = dataset_window(path, dataset, request, []), request.rule.band or 1
        rows, columns = (axis.stop - axis.start for axis in window)
        if values is None:
            starts = (window[0].start + scattered_indices(rows, SAMPLE_ROWS)).tolist()
            lines = [(slice(row, row + 1), window[1]) for row in starts]
            values = np.vstack([stored_values(dataset, band, at) for at in lines])
            values = values[:, scattered_indices(columns, SAMPLE_COLUMNS)]
        else:
            values = np.where(values == dataset.nodata, np.nan, values)
        values = values * dataset.scales[band - 1] + dataset.offsets[band - 1]
        if corner:
            return RasterSample((rows, columns), request.plain_pixel(path), values)
        # Project the middle pixel alone, to find the pixel size that the whole raster will get.
        row, column = window[0].start + rows // 2, window[1].start + columns // 2
        middle = window_transform(dataset, (slice(row, row), slice(column, column)))
        layer = Layer(np.ones((1, 1)), middle, dataset.crs)
        projected = to_ground_raster(layer, path, request._replace(cell_size=None), [])
        assert projected.footprint
        return RasterSample((rows, columns), projected.footprint.pixel, values)


def _sample_lines(path: Path) -> list[list[float]] | None:
    """Return the numbers on lines sampled across a text file, or None if their counts differ."""
    size, lines = path.stat().st_size, []
    with path.open("rb") as file:
        for offset in scattered_indices(size * 9 // 10, SAMPLE_ROWS).tolist():
            file.seek(size // 20 + offset)  # past any header, and short of the end
            file.readline()
            line = file.readline().decode("ascii").strip("\r\n")
            separator = next((mark for mark in ";\t," if mark in line), None)
            lines.append([_number_or_nan(word) for word in line.split(separator)])
    return lines if len({len(line) for line in lines}) == 1 and lines[0] else None


def _number_or_nan(word: str) -> float:
    word = word.strip(' "').replace(",", ".")
    return float(word) if re.search(r"\d", word) else math.nan
