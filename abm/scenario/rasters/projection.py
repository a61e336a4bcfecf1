"""Laying a raster on the ground: north up, in a frame whose metres are metres.

A projected pixel takes the value at its centre. Blending would invent classes between codes, and
habitat on the rim of a river whose capacity is 0.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.notes import RasterNote
from abm.scenario.rasters.raster import Footprint, Raster, RasterRequest, check_pixel_count

Array = NDArray[np.float64]
MAX_DISTORTION = 0.1  # of areas or of distances
NOTABLE_DISTORTION = 0.03
LARGEST_PIXEL_IN_DEGREES = 0.1
LONGITUDE_AND_LATITUDE, EARTH_CENTRED = "EPSG:4326", "EPSG:4978"
KEEP_CRS = "own"


class Layer(NamedTuple):
    """Values in the order of their file, with rasterio's affine transform and CRS."""

    values: Array
    transform: Any
    crs: Any

    def points(self, across: Any, down: Any) -> Array:
        """Return the x and the y of the points at these shares of the width and the height."""
        rows, columns = self.values.shape
        a, b, c, d, e, f = self.transform[:6]
        column, row = np.ravel(across) * columns, np.ravel(down) * rows
        return np.array([c + a * column + b * row, f + d * column + e * row])

    @property
    def centre(self) -> Array:
        return self.points([0.5], [0.5])

    @property
    def mesh(self) -> Array:
        """Points all over the layer, its edges included."""
        return self.points(*np.meshgrid(np.linspace(0, 1, 15), np.linspace(0, 1, 15)))


def to_ground_raster(layer: Layer, path: Path, request: RasterRequest, notes: list[Note]) -> Raster:
    """Return the raster in its own frame if that is true to the ground, and else projected."""
    rule = request.rule
    if rule.crs and layer.crs and layer.crs != _parse_crs(rule.crs, "crs"):
        raise InputError(f"{path} states another coordinate system. Remove habitat.raster.crs.")
    layer = layer._replace(crs=layer.crs or (rule.crs and _parse_crs(rule.crs, "crs")))
    if not layer.crs or not (layer.crs.is_geographic or layer.crs.is_projected):
        _check_usable_without_crs(layer, path, rule.project_to)
        notes.append(RasterNote.NO_PROJECTION(file=path.name))
    elif reason := _reason_to_project(layer, path, rule.project_to, notes):
        layer = _reproject(layer, path, request, reason, notes)

    metres = 1.0
    if layer.crs and layer.crs.is_projected:
        unit, metres = layer.crs.linear_units_factor
        if metres != 1:
            notes.append(RasterNote.UNIT_CONVERTED(file=path.name, unit=unit))
    (west, east), (south, north) = np.sort(layer.points([0, 1], [0, 1])).tolist()
    values = layer.values[
        :: -1 if layer.transform.e < 0 else 1, :: 1 if layer.transform.a > 0 else -1
    ]
    footprint = Footprint(west, south, east, north, values.shape[0], values.shape[1], metres)
    return Raster(values, footprint, layer.crs.to_wkt() if layer.crs else "", tuple(notes))


def _parse_crs(name: str, key: str) -> Any:
    from rasterio.crs import CRS

    for read in (CRS.from_proj4, CRS.from_wkt) if name[:5].upper() != "EPSG:" else ():
        try:
            return read(name)
        except ValueError:
            continue
    try:
        return CRS.from_epsg(int(name.upper().removeprefix("EPSG:")))
    except (ValueError, OverflowError):
        raise InputError(
            f'habitat.raster.{key} = "{name[:80]}" is no coordinate system. Give one such as '
            '"EPSG:32613", a PROJ string or well-known text.'
        ) from None


def _check_usable_without_crs(layer: Layer, path: Path, project_to: str | None) -> None:
    a, b, _, d, e = layer.transform[:5]
    if max(abs(a), abs(e)) <= LARGEST_PIXEL_IN_DEGREES and abs(layer.mesh[1]).max() <= 90:
        raise InputError(
            f"{path} names no coordinate system, and its pixels of {abs(a):g} look like degrees. "
            f'If they are, give habitat.raster.crs = "{LONGITUDE_AND_LATITUDE}".'
        )
    if b or d or project_to not in (None, KEEP_CRS):
        raise InputError(
            f"{path} {'is rotated' if b or d else 'is to be projected'}, but names no coordinate "
            "system. Give it as habitat.raster.crs."
        )


def _reason_to_project(layer: Layer, path: Path, project_to: str | None, notes: list[Note]) -> str:
    if layer.crs.is_geographic:
        return "is in degrees"
    if (
        project_to not in (None, KEEP_CRS)
        and _parse_crs(str(project_to), "project_to") != layer.crs
    ):
        return "is not in the frame of habitat.raster.project_to"
    if layer.transform.b or layer.transform.d:
        return "is rotated"
    scales = _scale_factors(layer.crs, layer.centre)
    if not np.isfinite(scales).all():
        notes.append(RasterNote.PROJECTION_UNCHECKED(file=path.name))
        return ""
    stretch, area = abs(scales - 1).max(), scales.prod()
    if project_to is None and abs(area - 1) > MAX_DISTORTION:
        return f"shows {area:.2f} ha of ground as a hectare"
    if project_to is None and stretch > MAX_DISTORTION:
        return f"distorts distances by up to {stretch:.0%}"
    if stretch > NOTABLE_DISTORTION:
        hint = (
            f'To mend that, give habitat.raster.project_to = "{_candidate_projections(layer)[0]}".'
        )
        notes.append(RasterNote.DISTORTED(file=path.name, stretch=stretch, hint=hint))
    return ""


def _reproject(
    layer: Layer, path: Path, request: RasterRequest, reason: str, notes: list[Note]
) -> Layer:
    from rasterio import Affine
    from rasterio.warp import Resampling, reproject

    if layer.crs.is_geographic and layer.centre[0, 0] > 180:
        a, b, west, d, e, f = layer.transform[:6]
        layer = layer._replace(transform=Affine(a, b, west - 360, d, e, f))
    name, crs = _choose_target_crs(layer, path, request.rule.project_to, notes)
    metres = crs.linear_units_factor[1]
    sides = np.reshape(layer.transform[:6], (2, 3))[:, :2]
    pixel = _transform_points(layer.crs, crs, layer.centre + np.c_[[0, 0], sides])
    size = float(f"{math.sqrt(abs(np.linalg.det(pixel[:, 1:] - pixel[:, :1]))) * metres:.3g}")
    if request.cell_size:  # Whole pixels to a cell, which then holds their mean.
        size = request.cell_size / math.ceil(request.cell_size / size)
    step, cell = size / metres, (request.cell_size or size) / metres
    mesh = _transform_points(layer.crs, crs, layer.mesh)
    low, high = np.floor(mesh.min(1) / cell) * cell, np.ceil(mesh.max(1) / cell) * cell
    columns, rows = np.round((high - low) / step)
    check_pixel_count(f"{path}, once projected", rows * columns, "Or change space.cell_size.")
    values = np.full((int(rows), int(columns)), np.nan)
    transform = Affine(step, 0, low[0], 0, -step, high[1])
    reproject(
        layer.values,
        values,
        src_transform=layer.transform,
        src_crs=layer.crs,
        src_nodata=np.nan,
        dst_transform=transform,
        dst_crs=crs,
        dst_nodata=np.nan,
        resampling=Resampling.nearest,
    )
    notes.append(RasterNote.PROJECTED(file=path.name, reason=reason, crs=name, size=size))
    return Layer(values, transform, crs)


def _choose_target_crs(
    layer: Layer, path: Path, project_to: str | None, notes: list[Note]
) -> tuple[str, Any]:
    """Return the frame asked for, or else the first usual one that is true to the ground."""
    names = _candidate_projections(layer) if project_to is None else [project_to]
    stretch = math.nan
    for name in names:
        crs = layer.crs if name == KEEP_CRS else _parse_crs(name, "project_to")
        if not crs.is_projected:
            raise InputError(
                f'habitat.raster.project_to = "{name}" is in degrees, which are no fixed length. '
                "Remove it, or name a projection."
            )
        stretch = abs(_scale_factors(crs, _transform_points(layer.crs, crs, layer.mesh)) - 1).max()
        if stretch <= NOTABLE_DISTORTION:
            return name, crs
    if not stretch <= MAX_DISTORTION:
        raise InputError(
            f"{path} cannot be laid flat with its distances within {MAX_DISTORTION:.0%}. "
            + ("Change or remove habitat.raster.project_to, or read" if project_to else "Read")
            + " only the study area, with habitat.raster.window = [x0, y0, x1, y1] in the "
            "file's own coordinates."
        )
    hint = "A smaller habitat.raster.window distorts less."
    notes.append(RasterNote.DISTORTED(file=path.name, stretch=stretch, hint=hint))
    return name, crs


def _candidate_projections(layer: Layer) -> list[str]:
    """Return the UTM zone of the centre, and an equal-area projection for a map too wide for it."""
    longitude, latitude = _transform_points(layer.crs, LONGITUDE_AND_LATITUDE, layer.centre)[:, 0]
    if not abs(latitude) <= 90:
        return []
    zone = (32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)
    return [f"EPSG:{zone}", f"+proj=laea +lat_0={latitude:.2f} +lon_0={longitude:.2f} +datum=WGS84"]


def _scale_factors(crs: Any, places: Array) -> Array:
    """Return, at each place, the most and the least ground in what the map calls a metre."""
    here, east, north = (
        _transform_points(
            crs, EARTH_CENTRED, np.vstack([places + np.c_[step], np.zeros(places.shape[1])])
        )
        for step in np.array([[0, 0], [1, 0], [0, 1]]) / crs.linear_units_factor[1]
    )
    sides = np.stack([(east - here).T, (north - here).T], axis=-1)
    if not np.isfinite(sides).all():
        return np.full((1, 2), np.nan)
    return np.asarray(np.linalg.svd(sides, compute_uv=False), dtype=np.float64)


def _transform_points(source: Any, target: Any, points: Array) -> Array:
    """Return points in another frame, or NaN if it has no place for them."""
    from rasterio.warp import transform

    try:
        moved = np.array(transform(source, target, *points))
    except Exception:  # GDAL's own errors are private; a local grid has no place on Earth.
        return np.full(points.shape, np.nan)
    return np.where(np.isfinite(moved), moved, np.nan)
