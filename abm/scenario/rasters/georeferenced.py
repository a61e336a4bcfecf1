"""Read GeoTIFF files and ESRI ASCII grids through rasterio."""

import math
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError, require
from abm.files.text import read_text
from abm.notes import Note
from abm.scenario.notes import RasterNote
from abm.scenario.rasters.projection import Layer, to_ground_raster
from abm.scenario.rasters.raster import (
    PixelWindow,
    Raster,
    RasterRequest,
    pixel_window,
    plain_window,
)

CACHE_BYTES = 32 * 2**20  # otherwise GDAL caches every strip that a window crosses
LARGE_TEXT_BYTES = 5_000_000


def read_dataset(path: Path, driver: str, request: RasterRequest) -> Raster:
    """Read one band's window, apply the file's scale and offset, and project it if necessary."""
    rule, notes = request.rule, list[Note]()
    with open_dataset(path, driver, request) as dataset:
        band = rule.band or 1
        if band > dataset.count or (dataset.count > 1 and rule.band is None):
            raise InputError(
                f"{path} has {dataset.count} band(s). Choose one with habitat.raster.band, from 1."
            )
        window, corner = dataset_window(path, dataset, request, notes)
        values = stored_values(dataset, band, window)
        if rule.nodata is not None:  # the tolerance allows for storage as float32
            values[np.isclose(values, rule.nodata, rtol=1e-7, atol=0)] = np.nan
        scale, offset = dataset.scales[band - 1], dataset.offsets[band - 1]
        if (scale, offset) != (1, 0):
            values = values * scale + offset
            notes.append(RasterNote.SCALE_APPLIED(file=path.name, scale=scale, offset=offset))
        if corner:
            return Raster(values[::-1], corner, notes)
        layer = Layer(values, window_transform(dataset, window), dataset.crs)
        return to_ground_raster(layer, path, request, notes)


def window_as_geotiff(path: Path, driver: str, request: RasterRequest) -> bytes | None:
    """Return the window, with all bands, as the bytes of a GeoTIFF; None if not georeferenced."""
    rasterio = require("rasterio", extra="gis")
    with open_dataset(path, driver, request) as dataset, rasterio.MemoryFile() as memory:
        if dataset.transform.is_identity:
            return None
        rows, columns = window = dataset_window(path, dataset, request, [])[0]
        shape = dataset.count, rows.stop - rows.start, columns.stop - columns.start
        transform = window_transform(dataset, window)
        with create_geotiff(memory, shape, "float64", dataset.crs, transform) as file:
            file.scales, file.offsets = dataset.scales, dataset.offsets
            for band in dataset.indexes:
                file.write(stored_values(dataset, band, window), band)
        return bytes(memory.read())


def create_geotiff(memory: Any, shape: Sequence[int], dtype: str, crs: Any, transform: Any) -> Any:
    """Open a compressed GeoTIFF of `shape` (bands, rows, columns) for writing in a `MemoryFile`."""
    options = {"compress": "deflate", "interleave": "band", "nodata": math.nan}
    options |= zip(("count", "height", "width"), shape, strict=True)
    return memory.open(driver="GTiff", dtype=dtype, crs=crs, transform=transform, **options)


def dataset_window(
    path: Path, dataset: Any, request: RasterRequest, notes: list[Note]
) -> tuple[PixelWindow, tuple[float, float] | None]:
    """Return the window to read, and its south-west corner if the dataset is a plain grid."""
    if dataset.transform.is_identity:
        return plain_window(path, dataset.shape, request, notes)
    return pixel_window(path, dataset.shape, dataset.transform, request.rule.window, notes), None


def stored_values(dataset: Any, band: int, window: PixelWindow) -> NDArray[np.float64]:
    """Read a window of one band as floats, with NaN for NoData and without scale or offset."""
    ranges = tuple((axis.start, axis.stop) for axis in window)
    values = dataset.read(band, window=ranges, masked=True)
    return np.asarray(values.astype(np.float64).filled(np.nan))


def window_transform(dataset: Any, window: PixelWindow) -> Any:
    """Return the affine transform of a window: the dataset's, shifted to the window's corner."""
    (a, b, c, d, e, f), row, column = dataset.transform[:6], window[0].start, window[1].start
    return type(dataset.transform)(a, b, c + a * column + b * row, d, e, f + d * column + e * row)


@contextmanager
def open_dataset(
    path: Path, driver: str, request: RasterRequest, *, in_place: bool = False
) -> Iterator[Any]:
    """Open a raster with rasterio, and turn rasterio's errors into `InputError`.

    An ASCII grid is read from a normalised temporary copy, unless `in_place` is set, or only a
    window is needed of a large file that is already plain ASCII.
    """
    rasterio = require("rasterio", extra="gis")
    try:
        with ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            stack.enter_context(rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES))
            file, options = path, {}
            if driver == "AAIGrid":
                options = {"DATATYPE": "Float64"}
                if not (in_place or (request.rule.window and _is_large_plain_ascii(path))):
                    folder = stack.enter_context(tempfile.TemporaryDirectory())
                    file = _normalised_copy(path, folder)
            yield stack.enter_context(rasterio.open(file, driver=driver, **options))
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise InputError(f"{path} cannot be read as a raster ({error}). Export it again.") from None


def _is_large_plain_ascii(path: Path) -> bool:
    """Return whether a file is large, and its start is printable ASCII without commas."""
    with path.open("rb") as file:
        start = file.read(100_000)
    return path.stat().st_size > LARGE_TEXT_BYTES and not re.search(rb"[^ -~\t\r\n]|,", start)


def _normalised_copy(path: Path, folder: str) -> Path:
    """Check an ASCII grid's size, and copy it as UTF-8 with decimal points, for GDAL to read."""
    text = read_text(path).lstrip()
    if match := re.search(r"(?m)^\s*(?:[-+.\d]|nan)", text):
        header, values = text[: match.start()].lower(), len(text[match.start() :].split())
        stated = math.prod(map(int, re.findall(r"n(?:cols|rows)\s+(\d{1,12})", header)))
        if stated != values:
            raise InputError(
                f"{path} holds {values:,} values, but its ncols and nrows make {stated:,}. "
                "Export it again, with spaces between the values."
            )
    copy = Path(folder, "grid.asc")
    copy.write_text(text.replace(",", "."), encoding="utf-8")
    if path.with_suffix(".prj").is_file():
        shutil.copyfile(path.with_suffix(".prj"), copy.with_suffix(".prj"))
    return copy
