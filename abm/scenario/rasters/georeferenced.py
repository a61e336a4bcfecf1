"""Read GeoTIFF files and ESRI ASCII grids through rasterio."""

import math
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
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
        if dataset.transform.is_identity:
            window, corner = plain_window(path, dataset.shape, request, notes)
        else:
            window = pixel_window(path, dataset.shape, dataset.transform, rule.window, notes)
        values = stored_values(dataset, band, window)
        if rule.nodata is not None:  # the tolerance allows for storage as float32
            values[np.isclose(values, rule.nodata, rtol=1e-7, atol=0)] = np.nan
        scale, offset = dataset.scales[band - 1], dataset.offsets[band - 1]
        if (scale, offset) != (1, 0):
            values = values * scale + offset
            notes.append(RasterNote.SCALE_APPLIED(file=path.name, scale=scale, offset=offset))
        if dataset.transform.is_identity:
            return Raster(values[::-1], notes=tuple(notes), corner=corner)
        layer = Layer(values, window_transform(dataset, window), dataset.crs)
        return to_ground_raster(layer, path, request, notes)


def window_as_geotiff(path: Path, driver: str, request: RasterRequest) -> bytes | None:
    """Return the window, with all bands, as the bytes of a GeoTIFF; None if not georeferenced."""
    rasterio = require("rasterio", extra="gis")
    with open_dataset(path, driver, request) as dataset, rasterio.MemoryFile() as memory:
        if dataset.transform.is_identity:
            return None
        bounds = request.rule.window
        rows, columns = pixel_window(path, dataset.shape, dataset.transform, bounds, [])
        with memory.open(
            driver="GTiff",
            width=columns.stop - columns.start,
            height=rows.stop - rows.start,
            count=dataset.count,
            dtype="float64",
            nodata=math.nan,
            crs=dataset.crs,
            transform=window_transform(dataset, (rows, columns)),
            compress="deflate",
            interleave="band",
        ) as file:
            file.scales, file.offsets = dataset.scales, dataset.offsets
            for band in dataset.indexes:
                file.write(stored_values(dataset, band, (rows, columns)), band)
        return bytes(memory.read())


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
                    file = _normalised_copy(
                        path, stack.enter_context(tempfile.TemporaryDirectory())
                    )
            yield stack.enter_context(rasterio.open(file, driver=driver, **options))
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise InputError(f"{path} cannot be read as a raster ({error}). Export it again.") from None


def _is_large_plain_ascii(path: Path) -> bool:
    """Return whether a file is large, and its start is printable ASCII without commas."""
    with path.open("rb") as file:
        start = file.read(100_000)
    return path.stat().st_size > LARGE_TEXT_BYTES and not re.search(rb"[^ -~\t\r\n]|,", start)


def _normalised_copy(path: Path, folder: str) -> Path:
    """Copy an ASCII grid into `folder` as UTF-8 with decimal points, which GDAL can always read."""
    text = read_text(path).lstrip()
    if match := re.search(r"(?m)^\s*(?:[-+.\d]|nan)", text):
        _check_value_count(path, text[: match.start()].lower(), len(text[match.start() :].split()))
    copy = Path(folder, "grid.asc")
    copy.write_text(text.replace(",", "."), encoding="utf-8")
    if path.with_suffix(".prj").is_file():
        shutil.copyfile(path.with_suffix(".prj"), copy.with_suffix(".prj"))
    return copy


def _check_value_count(path: Path, header: str, values: int) -> None:
    """Refuse an ASCII grid whose number of values differs from the ncols × nrows of its header."""
    sizes = [int(size) for size in re.findall(r"n(?:cols|rows)\s+(\d{1,12})", header)]
    if math.prod(sizes) != values:
        raise InputError(
            f"{path} holds {values:,} values, but its ncols and nrows make {math.prod(sizes):,}. "
            "Export it again, with spaces between the values."
        )
