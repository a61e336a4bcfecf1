"""A *sketch*: a model built on a sample of a large map's cells, to estimate the cost of the whole.

Whatever varies on the sample also varies on the map, so the sketch never overestimates the cost.
"""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abm.scenario.classes import Classes
from abm.scenario.fields import Array, Region
from abm.scenario.habitat import (
    MapSources,
    capacity_by_species,
    map_sources,
    rasters_among,
    uniform_grid,
)
from abm.scenario.landscape import Landscape, new_landscape
from abm.scenario.model import Model, build_model
from abm.scenario.rasters.habitat_map import capacity_of, cell_size_of
from abm.scenario.rasters.raster import RasterRequest
from abm.scenario.rasters.reading import sample_raster, scattered_indices
from abm.scenario.schema import Scenario

LARGE = 500_000  # cells; a smaller map is quick to build in full
SAMPLE_LINES = 100  # rows, and columns, in addition to those that cross the regions


class Sketch(NamedTuple):
    """A model on a sample of the cells, with the shape of the whole map."""

    model: Model
    shape: tuple[int, int]  # (ny, nx) of the whole map


@dataclass(frozen=True)
class _SampledLandscape(Landscape):
    """A landscape made of selected rows and columns, which keep their original coordinates."""

    lines: tuple[Array, Array] = field(kw_only=True)  # the x and the y of its cells

    def centres(self) -> tuple[Array, Array]:
        """Return the x and y coordinates that the sampled cells have on the whole map."""
        return self.lines


def sketch(scenario: Scenario) -> Sketch | None:
    """Build a model on a sample of a large map. Return None if it is small or cannot be sampled."""
    try:
        capacities, preferences = map_sources(scenario, Classes(scenario))
        if files := rasters_among(capacities) + rasters_among(preferences):
            return _sketch_of_raster(scenario, files[0], capacities)
        return _sketch_of_grid(scenario, capacities)
    except (ValueError, OSError, EOFError, IndexError):  # `build_model` will report the error
        return None


def _sketch_of_grid(scenario: Scenario, sources: MapSources) -> Sketch | None:
    """Sketch a map that has no raster, with sample rows and columns through every region."""
    whole, has_data = uniform_grid(scenario, sources)
    if whole.cells < LARGE:
        return None
    entries = (*scenario.habitat.patches, *scenario.forcing, *scenario.interventions)
    regions = [scenario.initial.region, scenario.initial.infected_region]
    regions += [entry.region for entry in entries]
    points = np.reshape([_point_inside(region) for region in regions if region], (-1, 2))
    x, y = (
        (_sample_indices(count, through / whole.cell_size) + 0.5) * whole.cell_size
        for count, through in zip(whole.shape[::-1], points.T, strict=True)
    )
    common = whole.cell_size, whole.cell_area, whole.periodic, whole.capacity
    sample = _SampledLandscape((len(y), len(x)), *common, lines=(x, y))
    return Sketch(build_model(scenario, (sample, has_data)), whole.shape)


def _sample_indices(count: int, through: Array) -> Array:
    """Return scattered cell indices on an axis, plus the cells at and beside each of `through`."""
    near = np.floor(through)[:, None] + [-1, 0, 1]
    return np.union1d(scattered_indices(count, SAMPLE_LINES), near.clip(0, count - 1))


def _point_inside(region: Region) -> list[float]:
    """Return the [x, y] of one point in a region."""
    if region.rectangle:
        return [(region.rectangle[axis] + region.rectangle[axis + 2]) / 2 for axis in (0, 1)]
    return list(region.river[len(region.river) // 2] if region.river else region.disc or ())[:2]


def _sketch_of_raster(scenario: Scenario, path: Path, capacities: MapSources) -> Sketch | None:
    """Sketch a map from a sample of its raster's pixels; None if it is small or has no sample.

    The raster holds the capacity, or the preference if all the `capacities` are numbers.
    """
    request = RasterRequest.of(scenario)
    if not (pixels_read := sample_raster(path, request)):
        return None
    size = cell_size_of(request, pixels_read.pixel)
    ny, nx = (
        max(1, round(pixels * side / size))
        for pixels, side in zip(pixels_read.shape, pixels_read.pixel[::-1], strict=True)
    )
    if ny * nx < LARGE:
        return None
    values = np.nan_to_num(capacity_of(path, pixels_read.values, request.rule, []))[:ny, :nx]
    if size > math.sqrt(math.prod(pixels_read.pixel)):  # averaging raises the lowest values
        values = np.where(values > 0, values + values.max(), 0)
    layers = np.stack([values] * len(capacities))
    sample = new_landscape(scenario, values.shape, size, layers)
    if not rasters_among(capacities):
        sample = replace(sample, capacity=capacity_by_species(capacities), preference=layers)
    has_data = np.ones((1, 1), dtype=bool)
    return Sketch(build_model(_without_regions(scenario), (sample, has_data)), (ny, nx))


def _without_regions(scenario: Scenario) -> Scenario:
    """Return the scenario without its regions, since sampled pixels have no known position."""
    everywhere = {"region": None, "infected_region": None}
    changes = {
        "habitat": scenario.habitat.model_copy(update={"patches": []}),
        "initial": scenario.initial.model_copy(update=everywhere),
        "forcing": [entry for entry in scenario.forcing if not entry.region],
        "interventions": [entry for entry in scenario.interventions if not entry.region],
    }
    return scenario.model_copy(update=changes)
