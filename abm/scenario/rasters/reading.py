"""The one way in for rasters. The reader is chosen by how a file starts, whatever its name."""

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
from abm.scenario.rasters.georeferenced import (
    open_dataset,
    read_dataset,
    stored_values,
    window_as_geotiff,
    window_transform,
)
from abm.scenario.rasters.projection import Layer, to_ground_raster
from abm.scenario.rasters.raster import (
    PixelWindow,
    Raster,
    RasterRequest,
    pixel_window,
    plain_window,
)

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
BINARY_SUFFIXES = (".tif", ".tiff", ".npy", ".npz", ".img", ".nc", ".shp", ".gpkg", ".hdf", ".bil")

Array = NDArray[np.float64]
SAMPLE_ROWS, SAMPLE_COLUMNS = 32, 400  # few rows, because reading time grows with the rows
READ_BLOCK_BYTES = 1 << 24  # bytes
SMALL_TEXT_BYTES = 500_000  # bytes, which are read whole
GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def read_raster(path: Path, request: RasterRequest) -> Raster:
    from abm.scenario.rasters import plain_grids  # pandas is slow to import

    form = raster_format(path)
    if form == "npy":
        return plain_grids.read_array(path, request)
    if form == "table":
        return plain_grids.read_grid(path, request)
    return read_dataset(path, form, request)


def raster_format(path: Path) -> str:
    """Return "npy", "table", or the name of GDAL's driver."""
    check_backslashes(path)
    try:
        with path.open("rb") as file:
            start = file.read(200)
    except OSError:
        start = read_bytes(path)  # which says why
    if start.startswith(TIFF_SIGNATURES):
        return "GTiff"
    if re.match(rb"[^a-z]*n(cols|rows)\s", start.replace(b"\0", b"").lower()):
        return "AAIGrid"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if path.suffix.lower() in BINARY_SUFFIXES:
        raise InputError(f"{path} is no GeoTIFF, ESRI ASCII grid, table or .npy. Export it as one.")
    return "table"


class WindowFile(NamedTuple):
    """A file that reads as the window does. A plain grid needs its `origin` told."""

    name: str
    content: bytes
    origin: tuple[float, float] | None = None


def window_digest(path: str, request: RasterRequest) -> str:
    raster = read_raster(Path(path), request)
    place = [*raster.values.shape, *raster.origin, *(raster.footprint or ())]
    values = np.where(np.isnan(raster.values), np.nan, raster.values)  # NaN has many spellings
    return hashlib.sha256(np.array(place, dtype=float).tobytes() + values.tobytes()).hexdigest()


def extract_window(path: Path, request: RasterRequest) -> WindowFile:
    form = raster_format(path)
    if form not in ("npy", "table") and (content := window_as_geotiff(path, form, request)):
        return WindowFile(f"{path.stem}.tif", content)
    raster, file = read_raster(path, request), io.BytesIO()
    np.save(file, raster.values[::-1])
    return WindowFile(f"{path.stem}.npy", file.getvalue(), raster.origin)


class RasterSample(NamedTuple):
    shape: tuple[int, int]  # of the window, in pixels
    pixel: tuple[float, float]  # its width and height on the ground
    values: Array  # where some rows and columns cross


def sample_raster(path: Path, request: RasterRequest) -> RasterSample | None:
    """Return None for a file that has to be read to be judged."""
    form = raster_format(path)
    if form == "npy":
        array = np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False))
        array = array[plain_window(path, array.shape, request, [])[0]]
        rows, columns = array.shape
        values = array[
            np.ix_(scattered_indices(rows, SAMPLE_ROWS), scattered_indices(columns, SAMPLE_COLUMNS))
        ].astype(float)
        return RasterSample((rows, columns), (request.plain_pixel(path),) * 2, values)
    if form == "GTiff":
        return _sample_dataset(path, form, request, None)
    if path.stat().st_size <= SMALL_TEXT_BYTES:
        raster = read_raster(path, request)
        rows, columns = raster.values.shape
        values = raster.values[
            np.ix_(scattered_indices(rows, SAMPLE_ROWS), scattered_indices(columns, SAMPLE_COLUMNS))
        ]
        pixel = raster.footprint.pixel if raster.footprint else (request.plain_pixel(path),) * 2
        return RasterSample((rows, columns), pixel, values)
    if request.rule.window or not (lines := _sample_lines(path)):
        return None
    values = np.array(lines)[:, scattered_indices(len(lines[0]), SAMPLE_COLUMNS)]
    if form == "AAIGrid":
        return _sample_dataset(path, form, request, values)
    with path.open("rb") as file:
        rows = sum(block.count(b"\n") for block in iter(lambda: file.read(READ_BLOCK_BYTES), b""))
    return RasterSample((rows, len(lines[0])), (request.plain_pixel(path),) * 2, values)


def scattered_indices(count: int, most: int) -> NDArray[np.intp]:
    """Return indices from end to end, at uneven gaps that no pattern in a map can hide in."""
    shares = np.append(np.arange(most - 1) * GOLDEN_RATIO % 1, 1)
    return np.arange(count) if count <= most else np.unique((shares * (count - 1)).astype(np.intp))


def _sample_dataset(
    path: Path, driver: str, request: RasterRequest, values: Array | None
) -> RasterSample:
    with open_dataset(path, driver, request, as_it_is=True) as dataset:
        placed, band = not dataset.transform.is_identity, request.rule.band or 1
        window: PixelWindow = (
            pixel_window(path, dataset.shape, dataset.transform, request.rule.window, [])
            if placed
            else plain_window(path, dataset.shape, request, [])[0]
        )
        rows, columns = (axis.stop - axis.start for axis in window)
        if values is None:
            starts = (window[0].start + scattered_indices(rows, SAMPLE_ROWS)).tolist()
            lines = [(slice(row, row + 1), window[1]) for row in starts]
            values = np.vstack([stored_values(dataset, band, at) for at in lines])
            values = values[:, scattered_indices(columns, SAMPLE_COLUMNS)]
        else:
            values = np.where(values == dataset.nodata, np.nan, values)
        values = values * dataset.scales[band - 1] + dataset.offsets[band - 1]
        if not placed:
            return RasterSample((rows, columns), (request.plain_pixel(path),) * 2, values)
        # One pixel in the middle is laid on the ground, as the whole will be.
        row, column = window[0].start + rows // 2, window[1].start + columns // 2
        middle = window_transform(dataset, (slice(row, row), slice(column, column)))
        layer = Layer(np.ones((1, 1)), middle, dataset.crs)
        laid = to_ground_raster(layer, path, request._replace(cell_size=None), [])
        assert laid.footprint
        return RasterSample((rows, columns), laid.footprint.pixel, values)


def _sample_lines(path: Path) -> list[list[float]] | None:
    """Return the numbers of lines from all over a text file, if they are equally many."""
    size, lines = path.stat().st_size, []
    with path.open("rb") as file:
        for place in scattered_indices(size * 9 // 10, SAMPLE_ROWS).tolist():
            file.seek(size // 20 + place)  # past any header, and short of the end
            file.readline()
            line = file.readline().decode("ascii").strip("\r\n")
            separator = next((mark for mark in ";\t," if mark in line), None)
            lines.append([_number_or_nan(word) for word in line.split(separator)])
    return lines if len({len(line) for line in lines}) == 1 and lines[0] else None


def _number_or_nan(word: str) -> float:
    word = word.strip(' "').replace(",", ".")
    return float(word) if re.search(r"\d", word) else math.nan
