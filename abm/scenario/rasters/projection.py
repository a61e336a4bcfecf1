"""Orient and project a georeferenced raster, so that north is up and distances are true.

Projection uses the nearest neighbour. Interpolation would invent land-cover classes between codes,
and habitat along the edge of a river whose capacity is 0.
"""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.fields import Array
from abm.scenario.notes import RasterNote
from abm.scenario.rasters.raster import Footprint, Raster, RasterRequest, check_pixel_count

MAX_DISTORTION = 0.1  # the largest tolerated relative error in areas or distances
NOTABLE_DISTORTION = 0.03  # a larger relative error in distances gets a note
LARGEST_PIXEL_IN_DEGREES = 0.1
LONGITUDE_AND_LATITUDE, EARTH_CENTRED = "EPSG:4326", "EPSG:4978"
KEEP_CRS = "own"  # the value of `project_to` that keeps the file's coordinate system


class Layer(NamedTuple):
    """Pixel values in the file's order, with rasterio's affine transform and coordinate system."""

    values: Array
    transform: Any
    crs: Any

    def points(self, across: Any, down: Any) -> Array:
        """Return [2, point]: the x and y at these fractions of the layer's width and height."""
        rows, columns = self.values.shape
        a, b, c, d, e, f = self.transform[:6]
        column, row = np.ravel(across) * columns, np.ravel(down) * rows
        return np.array([c + a * column + b * row, f + d * column + e * row])

    @property
    def centre(self) -> Array:
        """The x and y of the layer's centre, as [2, 1]."""
        return self.points([0.5], [0.5])

    @property
    def mesh(self) -> Array:
        """The x and y of 15 × 15 points that span the layer, edges included, as [2, point]."""
        return self.points(*np.meshgrid(np.linspace(0, 1, 15), np.linspace(0, 1, 15)))


def to_ground_raster(layer: Layer, path: Path, request: RasterRequest, notes: list[Note]) -> Raster:
    """Turn a layer into a `Raster` with y northwards, projecting it first if it is distorted."""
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
    values = layer.values[::-1] if layer.transform.e < 0 else layer.values
    values = values if layer.transform.a > 0 else values[:, ::-1]
    footprint = Footprint(west, south, east, north, values.shape[0], values.shape[1], metres)
    wkt = layer.crs.to_wkt() if layer.crs else ""
    return Raster(values, (west * metres, south * metres), notes, footprint, wkt)


def _parse_crs(name: str, key: str) -> Any:
    """Parse an EPSG code, a PROJ string or well-known text, given as `habitat.raster.<key>`."""
    from rasterio.crs import CRS

    if name[:5].upper() != "EPSG:":
        for read in (CRS.from_proj4, CRS.from_wkt):
            with suppress(ValueError):
                return read(name)
    with suppress(ValueError, OverflowError):
        return CRS.from_epsg(int(name.upper().removeprefix("EPSG:")))
    raise InputError(
        f'habitat.raster.{key} = "{name[:80]}" is not a coordinate system. Give one such as '
        '"EPSG:32613", a PROJ string or well-known text.'
    )


def _check_usable_without_crs(layer: Layer, path: Path, project_to: str | None) -> None:
    """Refuse a raster with no coordinate system if it looks like degrees or needs projecting."""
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
    """Return why the layer must be projected, or "" if it need not be. Note a mild distortion."""
    if layer.crs.is_geographic:
        return "is in degrees"
    names_a_target = project_to not in (None, KEEP_CRS)
    if names_a_target and _parse_crs(str(project_to), "project_to") != layer.crs:
        return "is not in the coordinate system of habitat.raster.project_to"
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
        utm_zone = _candidate_projections(layer)[0]
        hint = f'To correct that, give habitat.raster.project_to = "{utm_zone}".'
        notes.append(RasterNote.DISTORTED(file=path.name, stretch=stretch, hint=hint))
    return ""


def _reproject(
    layer: Layer, path: Path, request: RasterRequest, reason: str, notes: list[Note]
) -> Layer:
    """Project a layer onto north-up square pixels of about the same ground area as its own."""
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
    if request.cell_size:  # Fit a whole number of pixels into each cell, to be averaged later.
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
    """Return the name and CRS to project to: `project_to`, or the first accurate candidate."""
    names = _candidate_projections(layer) if project_to is None else [project_to]
    stretch = math.nan
    for name in names:
        crs = layer.crs if name == KEEP_CRS else _parse_crs(name, "project_to")
        if not crs.is_projected:
            raise InputError(
                f'habitat.raster.project_to = "{name}" is in degrees, whose length varies. '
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
    """Return the UTM zone of the layer's centre, and an equal-area projection for wider maps."""
    longitude, latitude = _transform_points(layer.crs, LONGITUDE_AND_LATITUDE, layer.centre)[:, 0]
    if not abs(latitude) <= 90:
        return []
    zone = (32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)
    return [f"EPSG:{zone}", f"+proj=laea +lat_0={latitude:.2f} +lon_0={longitude:.2f} +datum=WGS84"]


def _scale_factors(crs: Any, places: Array) -> Array:
    """Return [place, 2]: the largest and smallest ground distance, in metres, of one map metre."""
    at_sea_level = np.vstack([places, np.zeros(places.shape[1])])
    steps = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]]) / crs.linear_units_factor[1]
    here, east, north = (
        _transform_points(crs, EARTH_CENTRED, at_sea_level + step[:, None]) for step in steps
    )
    sides = np.stack([(east - here).T, (north - here).T], axis=-1)
    if not np.isfinite(sides).all():
        return np.full((1, 2), np.nan)
    return np.asarray(np.linalg.svd(sides, compute_uv=False), dtype=np.float64)


def _transform_points(source: Any, target: Any, points: Array) -> Array:
    """Transform [axis, point] coordinates between two coordinate systems; NaN where that fails."""
    from rasterio.warp import transform

    try:
        moved = np.array(transform(source, target, *points))
    except Exception:  # GDAL's error classes are private. A local grid has no place on Earth.
        return np.full(points.shape, np.nan)
    return np.where(np.isfinite(moved), moved, np.nan)
