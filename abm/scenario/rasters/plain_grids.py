"""Read a plain grid of numbers from a table or a NumPy array, with the north in the first row."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError
from abm.files.tables import read_headerless, read_table, visible_sheets
from abm.notes import Note
from abm.scenario.fields import Array
from abm.scenario.notes import RasterNote
from abm.scenario.rasters.raster import Raster, RasterRequest, plain_window

MIN_LABEL_RUN = 5  # a shorter run of 1, 2, 3 may well be values
MAX_POINT_LIST_COLUMNS = 6
COORDINATES = ({"x", "y"}, {"easting", "northing"}, {"lon", "lat"}, {"longitude", "latitude"})


def read_array(path: Path, request: RasterRequest) -> Raster:
    """Read a raster from a .npy file. The file is memory-mapped, and never unpickled."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError):
        raise InputError(f"{path} is damaged, or is not an array of numbers.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"{path} holds {array.dtype} in the shape {array.shape}. Save real numbers, as rows "
            "and columns."
        )
    return _crop_to_window(path, np.atleast_2d(array), request, [])


def read_grid(path: Path, request: RasterRequest) -> Raster:
    """Read a raster from delimited text, or from the first sheet of a workbook."""
    notes: list[Note] = []
    if others := [sheet.name for sheet in visible_sheets(path)[1:]]:
        notes.append(RasterNote.OTHER_SHEETS(file=path.name, sheets=", ".join(others)))
    return _crop_to_window(path, _read_values(path, request.shape, notes), request, notes)


def _crop_to_window(
    path: Path, values: NDArray[Any], request: RasterRequest, notes: list[Note]
) -> Raster:
    """Crop a grid to the requested window, and flip it so that y increases northwards."""
    window, corner = plain_window(path, values.shape, request, notes)
    return Raster(np.array(values[window][::-1], np.float64), corner, notes)


def _read_values(path: Path, shape: tuple[int, int] | None, notes: list[Note]) -> Array:
    """Read a table as numbers, trimming empty margins unless it already has the stated `shape`."""
    table = read_headerless(path, keep_empty=True)
    if table.cells.shape[1] <= MAX_POINT_LIST_COLUMNS:
        _refuse_point_list(path)
    values, blank = table.grid(), (table.cells == "").to_numpy()
    if values.shape == shape:
        return values
    if blank.all():
        raise InputError(f"{path} holds no values.")

    rows, columns = (np.flatnonzero(~blank.all(axis)) for axis in (1, 0))
    kept = slice(columns[0], columns[-1] + 1)
    gaps = np.setdiff1d(np.arange(rows[0], rows[-1]), rows)
    values = values[rows, kept]
    if len(gaps) and values.shape != shape:
        raise InputError(
            f"{path}, line {table.cells.index[gaps[0]]} is empty, which may be a gap in the file "
            "or a strip without habitat. Remove the line, or fill it with NA."
        )
    if values.shape != blank.shape:
        notes.append(RasterNote.EMPTY_MARGINS(file=path.name))
    if values.shape != shape:
        _refuse_index_labels(path, values)
    return values


def _refuse_point_list(path: Path) -> None:
    """Refuse a table whose headings show that it lists coordinates instead of a grid."""
    try:
        headings = read_table(path, expect=set().union(*COORDINATES)).headings
    except InputError:
        return
    if any(pair <= headings.keys() for pair in COORDINATES):
        raise InputError(
            f"{path} is a list of points, not a grid. Save it as a GeoTIFF, or with a row for "
            "each y, from the north, a column for each x, and no headings."
        )


def _refuse_index_labels(path: Path, values: Array) -> None:
    """Refuse a first row or column that counts upwards, like the labels that pandas and R write."""
    for name, lines in (("row", values), ("column", values.T)):
        first = lines[0, 1:] if np.isnan(lines[0, 0]) else lines[0]
        if len(lines) < 2 or len(first) < MIN_LABEL_RUN or first[0] not in (0, 1):
            continue
        steps = np.diff(lines[1, -len(first) :])
        gradient = steps[0] != 0 and (steps == steps[0]).all()
        if (np.diff(first) == 1).all() and not gradient:
            ny, nx = values.shape
            raise InputError(
                f"The first {name} of {path} counts {first[0]:g}, {first[1]:g}, {first[2]:g} …, "
                "like labels. Save the grid without row and column labels; or if these are "
                f"values, say so with space.cells = [{nx}, {ny}]."
            )
