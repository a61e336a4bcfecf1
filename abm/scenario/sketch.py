"""A model of a large map on a sample of its cells, by which its size is judged before it is built.

What varies on the sample varies on the map, so a cost found from the sketch is not too high.
"""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.scenario.classes import Classes
from abm.scenario.fields import Region
from abm.scenario.landscape import CapacitySources, Landscape, uniform_grid, unit_length
from abm.scenario.model import Model, build_model
from abm.scenario.rasters.habitat_map import capacity_of, cell_size_of
from abm.scenario.rasters.raster import RasterRequest
from abm.scenario.rasters.reading import sample_raster, scattered_indices
from abm.scenario.schema import Scenario

Array = NDArray[np.float64]
LARGE = 500_000  # cells; fewer are built in a moment
SAMPLE_LINES = 100  # of the sample, on each axis, beside those through the regions


class Sketch(NamedTuple):
    model: Model
    shape: tuple[int, int]  # of the whole map


@dataclass(frozen=True)
class _SampledLandscape(Landscape):
    lines: tuple[Array, Array] = field(kw_only=True)  # the x and the y of its cells

    def centres(self) -> tuple[Array, Array]:
        return self.lines


def sketch(scenario: Scenario) -> Sketch | None:
    """Return None if the map is small, or only the whole of it can tell."""
    try:
        classes = Classes(scenario)
        sources: CapacitySources = classes.by_species("habitat.capacity", scenario.habitat.capacity)
        file = next((source for source in sources.values() if isinstance(source, str)), None)
        return (
            _sketch_of_raster(scenario, Path(file), len(sources))
            if file
            else _sketch_of_grid(scenario, sources)
        )
    except (ValueError, OSError, EOFError, IndexError):  # building it will say what is wrong
        return None


def _sketch_of_grid(scenario: Scenario, sources: CapacitySources) -> Sketch | None:
    whole, mapped = uniform_grid(scenario, sources)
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
    return Sketch(build_model(scenario, (sample, mapped)), whole.shape)


def _sample_indices(count: int, through: Array) -> Array:
    """Return the numbers of some cells on an axis, with those at and beside each place."""
    near = np.floor(through)[:, None] + [-1, 0, 1]
    return np.union1d(scattered_indices(count, SAMPLE_LINES), near.clip(0, count - 1))


def _point_inside(region: Region) -> list[float]:
    if region.rectangle:
        return [(region.rectangle[axis] + region.rectangle[axis + 2]) / 2 for axis in (0, 1)]
    return list(region.river[len(region.river) // 2] if region.river else region.disc or ())[:2]


def _sketch_of_raster(scenario: Scenario, path: Path, species: int) -> Sketch | None:
    request = RasterRequest.of(scenario)
    if not (seen := sample_raster(path, request)):
        return None
    size = cell_size_of(request, seen.pixel)
    ny, nx = (
        max(1, round(pixels * side / size))
        for pixels, side in zip(seen.shape, seen.pixel[::-1], strict=True)
    )
    if ny * nx < LARGE:
        return None
    capacity = np.nan_to_num(capacity_of(path, seen.values, request.rule, []))[:ny, :nx]
    if size > math.sqrt(math.prod(seen.pixel)):  # a cell's mean hides its poorest pixels
        capacity = np.where(capacity > 0, capacity + capacity.max(), 0)
    area, periodic = (size / unit_length(scenario)) ** 2, scenario.space.boundary == "periodic"
    layers = np.stack([capacity] * species)
    sample = Landscape((len(capacity), capacity.shape[1]), size, area, periodic, layers)
    mapped = np.ones((1, 1), dtype=bool)
    return Sketch(build_model(_without_regions(scenario), (sample, mapped)), (ny, nx))


def _without_regions(scenario: Scenario) -> Scenario:
    """A glimpse does not tell where its values lie."""
    everywhere = {"region": None, "infected_region": None}
    return scenario.model_copy(
        update={
            "habitat": scenario.habitat.model_copy(update={"patches": []}),
            "initial": scenario.initial.model_copy(update=everywhere),
            "forcing": [entry for entry in scenario.forcing if not entry.region],
            "interventions": [entry for entry in scenario.interventions if not entry.region],
        }
    )
