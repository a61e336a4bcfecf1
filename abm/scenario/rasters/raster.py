"""What all raster readers share: the raster, the reading options, and the window to read.

A *plain* grid is one without georeferencing, such as a table or a NumPy array.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.errors import InputError
from abm.notes import Note
from abm.scenario.notes import RasterNote
from abm.scenario.schema import RasterRule

WHOLE_TOLERANCE = 1e-6

PixelWindow = tuple[slice, slice]  # rows and columns, in the order of the file
OVERLAP_TOLERANCE = 1e-4  # pixels; a window that overlaps a pixel by less is a rounding error


class Footprint(NamedTuple):
    """A raster's bounds, in the units of its coordinate system, and its size in pixels."""

    west: float
    south: float
    east: float
    north: float
    rows: int
    columns: int
    metres_per_unit: float = 1.0

    @property
    def pixel(self) -> tuple[float, float]:
        """The width and the height of a pixel, in metres."""
        return (
            (self.east - self.west) * self.metres_per_unit / self.columns,
            (self.north - self.south) * self.metres_per_unit / self.rows,
        )


class Raster(NamedTuple):
    """Pixel values as [y, x], with y increasing northwards and NaN for NoData."""

    values: NDArray[np.float64]
    origin: tuple[float, float]  # the (x, y) of the south-west corner
    notes: list[Note]
    footprint: Footprint | None = None  # None for a plain grid
    crs: str = ""


class RasterRequest(NamedTuple):
    """The settings of a scenario that determine how its rasters are read."""

    rule: RasterRule
    shape: tuple[int, int] | None  # (ny, nx), from `space.cells`
    cell_size: float | None
    in_metres: bool  # whether the scenario is in field units

    @classmethod
    def of(cls, scenario: Any) -> "RasterRequest":
        """Collect the raster settings of a scenario."""
        cells = scenario.space.cells
        return cls(
            scenario.habitat.raster or RasterRule(),
            (cells[1], cells[0]) if cells else None,
            scenario.space.cell_size,
            scenario.units == "field",
        )

    def plain_pixel(self, source: object) -> tuple[float, float]:
        """Return the width and height of a plain grid's pixel: `pixel_size`, or `space.cell_size`.

        Without either they are 1, or in field units an error that names the file `source`.
        """
        size = self.rule.pixel_size or self.cell_size
        if size is None and self.in_metres:
            raise InputError(
                f"{source} does not say how large a cell is. Give space.cell_size in metres."
            )
        return size or 1.0, size or 1.0


def check_pixel_count(source: str, pixels: float, extent: str = "") -> None:
    """Refuse to read more pixels than the limit or the memory allows, and suggest a window."""
    hint = "Read only the study area, with habitat.raster.window = [x0, y0, x1, y1]."
    limits.check_limit(f"pixels from {source}", pixels, limits.PIXELS, f"{hint} {extent}".strip())
    limits.check_memory(f"the pixels from {source}", pixels * limits.BYTES_TO_MAP_A_CELL, hint)


def is_whole(number: float) -> bool:
    """Return whether a positive ratio of lengths is a whole number, up to rounding error."""
    return abs(number - round(number)) <= WHOLE_TOLERANCE * number


def pixel_window(
    path: Path,
    shape: Sequence[int],
    transform: Sequence[float],
    bounds: Sequence[float] | None,
    notes: list[Note],
) -> PixelWindow:
    """Return the slices of the rows and columns that `bounds` touch; all of them for None.

    `bounds` is [x0, y0, x1, y1], and the affine `transform` maps (column, row) to (x, y).
    """
    matrix = np.reshape(transform[:6], (2, 3))
    size = np.array(shape[::-1])
    x, y = matrix @ [[0, size[0], 0, size[0]], [0, 0, size[1], size[1]], [1, 1, 1, 1]]
    extent = (
        f"In its own coordinates, it spans x from {x.min():.10g} to {x.max():.10g} and y from "
        f"{y.min():.10g} to {y.max():.10g}."
    )
    first, last = np.zeros(2), size
    if bounds:
        x0, y0, x1, y1 = bounds
        corners = np.array([[x0, x1, x0, x1], [y0, y0, y1, y1]]) - matrix[:, 2:]
        pixels = np.linalg.solve(matrix[:, :2], corners)
        low, high = pixels.min(1) + OVERLAP_TOLERANCE, pixels.max(1) - OVERLAP_TOLERANCE
        wanted = np.floor(low), np.ceil(high)
        first, last = np.clip(wanted, 0, size)
        if (first >= last).any():
            raise InputError(f"habitat.raster.window holds no pixel of {path}. {extent}")
        if not np.array_equal(wanted, (first, last)):
            notes.append(RasterNote.WINDOW_CLIPPED(file=path.name, extent=extent))
    check_pixel_count(str(path), math.prod(map(int, last - first)), extent)
    return slice(int(first[1]), int(last[1])), slice(int(first[0]), int(last[0]))


def plain_window(
    path: Path, shape: Sequence[int], request: RasterRequest, notes: list[Note]
) -> tuple[PixelWindow, tuple[float, float]]:
    """Return the pixel window of a plain grid (north row first), and its south-west corner."""
    rule = request.rule
    if rule.crs or rule.project_to:
        raise InputError(
            f"{path} is not georeferenced, so it has no coordinate system. Remove "
            "habitat.raster.crs and project_to, or save it as a GeoTIFF."
        )
    (size, _), (west, south) = request.plain_pixel(path), rule.origin or (0.0, 0.0)
    transform = (size, 0, west, 0, -size, south + shape[0] * size)
    rows, columns = pixel_window(path, shape, transform, rule.window, notes)
    return (rows, columns), (west + columns.start * size, south + (shape[0] - rows.stop) * size)
