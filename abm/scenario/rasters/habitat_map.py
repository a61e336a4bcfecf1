"""Turn rasters into the capacity or the preference of each cell: convert, then resample."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.errors import InputError
from abm.notes import Note
from abm.scenario.fields import Array
from abm.scenario.notes import RasterNote
from abm.scenario.rasters.raster import Raster, RasterRequest, is_whole
from abm.scenario.rasters.reading import read_raster
from abm.scenario.schema import RasterRule

USUAL_NODATA = (-9999, -32768, -99999)
HUGE = 1e30  # such as the largest float32, another usual mark of NoData


def read_habitat(
    request: RasterRequest, sources: Mapping[str, float | str], quantity: str
) -> tuple[Raster, float, NDArray[np.bool_]]:
    """Read each species' capacity from its raster. A number applies wherever there is habitat.

    Return a raster of capacities as [species, y, x], its cell size, and a mask of cells with data.
    The `quantity` may be "preference" instead, which is read in the same way.
    """
    rule, stated_shape = request.rule, request.shape
    files = dict.fromkeys(source for source in sources.values() if isinstance(source, str))
    rasters = {file: read_raster(Path(file), request) for file in files}
    (name, first), *others = rasters.items()
    for other, raster in others:
        if (raster.values.shape, raster.footprint) != (first.values.shape, first.footprint):
            raise InputError(f"{other} and {name} are on different grids. Put them on one.")
    notes = [note for raster in rasters.values() for note in raster.notes]
    layers = {
        file: capacity_of(Path(file), rasters[file].values, rule, notes, quantity) for file in files
    }

    pixel = _pixel_size(request, first, name)
    cell_size = cell_size_of(request, pixel)
    capacity = _resample(np.stack(list(layers.values())), pixel, cell_size, notes)
    _, ny, nx = capacity.shape
    plain_shape = None if first.footprint else first.values.shape
    if stated_shape and stated_shape not in ((ny, nx), plain_shape):
        raise InputError(
            f"space.cells = {list(stated_shape[::-1])}, but {name} makes [{nx}, {ny}] cells of "
            f"{cell_size:g}. Remove space.cells, or make it that."
        )
    habitat = (capacity > 0).any(0)
    if habitat.any():
        grid = {"nx": nx, "ny": ny, "cell_size": cell_size, "habitat": habitat.sum()}
        extremes = {"lowest": capacity[:, habitat].min(), "highest": capacity[:, habitat].max()}
        kind = RasterNote.HABITAT_READ if quantity == "capacity" else RasterNote.PREFERENCE_READ
        notes.append(kind(file=Path(name).name, **grid, **extremes))
    if quantity == "preference" and capacity[0].size < first.values.size:
        notes.append(RasterNote.PREFERENCE_AVERAGED(file=Path(name).name))
    by_file = dict(zip(files, np.nan_to_num(capacity), strict=True))
    by_species = [
        by_file[source] if isinstance(source, str) else np.where(habitat, source, 0.0)
        for source in sources.values()
    ]
    has_data = ~np.isnan(np.fmax.reduce(capacity))
    return first._replace(values=np.stack(by_species), notes=notes), cell_size, has_data


def cell_size_of(request: RasterRequest, pixel: tuple[float, float]) -> float:
    """Return `space.cell_size`, or else the side of a square with the area of one pixel."""
    return request.cell_size or float(f"{math.sqrt(pixel[0] * pixel[1]):.12g}")


def capacity_of(
    path: Path, values: Array, rule: RasterRule, notes: list[Note], quantity: str = "capacity"
) -> Array:
    """Convert pixel values to capacities, by land-cover class or as max(0, intercept + slope · x).

    NoData becomes NaN. A value that looks like an undeclared NoData code is an error.
    """
    if rule.nodata is not None:
        values = np.where(values == rule.nodata, np.nan, values)
    fill_values = [fill for fill in USUAL_NODATA if str(fill) not in (rule.classes or ())]
    no_rule = (rule.slope, rule.intercept, rule.classes) == (None, None, None)
    invalid = np.isin(values, fill_values) | (abs(values) > HUGE) | ((values < 0) & no_rule)
    if invalid.any():
        raise InputError(
            f"{path} holds the value {values[invalid][0]:.9g}, which cannot be a {quantity}. If it "
            "marks missing data, give it as habitat.raster.nodata. If the values are an index, "
            "give habitat.raster.slope and intercept."
        )
    if rule.classes is not None:
        return _capacity_by_land_cover(path, values, rule.classes, quantity)
    capacity = (rule.intercept or 0) + (1 if rule.slope is None else rule.slope) * values
    if below := int((capacity < 0).sum()):
        notes.append(RasterNote.NEGATIVE_VALUES(file=path.name, pixels=below, quantity=quantity))
    return np.maximum(capacity, 0)


def _capacity_by_land_cover(
    path: Path, values: Array, classes: Mapping[str, float], quantity: str
) -> Array:
    """Look up the capacity of each pixel's land-cover code. Refuse unknown or fractional codes."""
    capacity = np.where(np.isnan(values), np.nan, classes.get("default", -1.0))
    for code, value in classes.items():
        if code != "default":
            capacity[values == int(code)] = value
    if (fractions := values[abs(values - np.round(np.nan_to_num(values))) > 0]).size:
        raise InputError(
            f"{path} holds {fractions[0]:g}, but class codes are whole numbers. For a continuous "
            "map, use habitat.raster.slope in place of classes."
        )
    if (missing := np.unique(values[capacity < 0])).size:
        codes = ", ".join(f"{code:.0f}" for code in missing[:20])
        if len(missing) > 20:
            codes += " …"
        raise InputError(
            f"habitat.raster.classes has no {quantity} for {codes}, found in {path}. Add each, "
            "or a `default`."
        )
    return capacity


def _pixel_size(request: RasterRequest, raster: Raster, name: str) -> tuple[float, float]:
    """Return a pixel's width and height, refusing settings that a georeferenced file overrides."""
    if not raster.footprint:
        return request.plain_pixel(name)
    if request.rule.pixel_size is not None:
        raise InputError(
            f"{name} states its own pixel size. Remove habitat.raster.pixel_size; "
            "space.cell_size resamples it."
        )
    if request.rule.origin is not None:
        raise InputError(f"{name} is already georeferenced. Remove habitat.raster.origin.")
    return raster.footprint.pixel


def _resample(
    capacity: Array, pixel: tuple[float, float], cell_size: float, notes: list[Note]
) -> Array:
    """Resample [layer, y, x] capacities from pixels to cells, starting at the south-west corner.

    A cell is habitat if at least half of its area is. Its capacity is the mean over that part.
    """
    _, rows, columns = capacity.shape
    spans = [columns * pixel[0] / cell_size, rows * pixel[1] / cell_size]
    nx, ny = (max(1, math.floor(span + 0.5)) for span in spans)
    if (ny, nx) == (rows, columns) and all(map(is_whole, spans)):
        return capacity
    limits.check_limit("cells", nx * ny, limits.CELLS, "Raise space.cell_size.")
    limits.check_memory("the map", nx * ny * limits.BYTES_TO_MAP_A_CELL, "Raise space.cell_size.")
    across, along = _overlap_matrix(nx, columns, spans[0]), _overlap_matrix(ny, rows, spans[1])

    def mean(layer: NDArray[Any]) -> Array:
        """Return the area-weighted mean of a layer's pixels in each cell."""
        means: Array = (across @ (along @ layer.astype(np.float64, copy=False)).T).T
        return means

    inside, half = np.fmax.reduce(capacity) > 0, 0.5 - 1e-9
    share, mapped = mean(inside), mean(~np.isnan(np.fmax.reduce(capacity))) >= half
    sums = np.stack([mean(np.nan_to_num(layer)) for layer in capacity])
    cells = np.where(share >= half, sums / np.maximum(share, half), np.where(mapped, 0.0, np.nan))
    kept = (share >= half).sum() * cell_size**2 / (max(inside.sum(), 1) * pixel[0] * pixel[1])
    coarsened = cell_size > min(pixel) and not inside.all()
    kind = RasterNote.COARSENED if coarsened else RasterNote.RESAMPLED
    notes.append(kind(width=pixel[0], height=pixel[1], cell_size=cell_size, kept=kept))
    return cells


def _overlap_matrix(cells: int, pixels: int, span: float) -> Any:
    """Return the fraction of each cell in each pixel, as sparse [cell, pixel], along one axis.

    The raster is `span` cells long on that axis.
    """
    from scipy.sparse import csr_array

    pixel_edges = np.linspace(0, round(span) if is_whole(span) else span, pixels + 1)
    edges = np.union1d(pixel_edges, np.arange(cells + 1))
    edges = edges[edges <= min(cells, pixel_edges[-1])]
    lengths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    lengths, middles = (array[lengths > 1e-9 * lengths.max()] for array in (lengths, middles))
    cell, pixel = middles.astype(int), np.searchsorted(pixel_edges, middles) - 1
    shares = lengths / np.bincount(cell, lengths)[cell]
    return csr_array((shares, (cell, pixel)), shape=(cells, pixels))
