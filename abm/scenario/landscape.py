"""The grid of cells and its capacity. Arrays are [y, x], and y grows northwards."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.errors import InputError
from abm.notes import Note
from abm.scenario.biology import build_biology
from abm.scenario.classes import Classes
from abm.scenario.demography import StageModel
from abm.scenario.fields import Region
from abm.scenario.notes import RasterNote, ScenarioNote
from abm.scenario.rasters.habitat_map import read_habitat
from abm.scenario.rasters.raster import Footprint, RasterRequest
from abm.scenario.schema import Scenario

METRES_ACROSS_A_HECTARE = 100.0
FEWER_CELLS = "Use fewer, larger cells (space.cells and space.cell_size)."
Element = TypeVar("Element", bound=np.generic)
CapacitySources = dict[str, float | str]  # by species: a capacity, or the path of a raster

MAX_DENSITY = 3_000  # mice a hectare; assumed, to leave room for a plague of house mice


@dataclass(frozen=True)
class Landscape:
    """The land. An array that is the same everywhere is 1 × 1, and broadcasts to `shape`.

    Attributes:
        shape: (ny, nx).
        cell_area: in hectares, or in squared units of length.
        capacity: [species, y, x], unforced; 0 outside the habitat.
        origin: (x, y) of the south-west corner.
        crs: the coordinate system of a raster, as well-known text.
        footprint: the ground that a georeferenced raster covers.
    """

    shape: tuple[int, int]
    cell_size: float
    cell_area: float
    periodic: bool
    capacity: NDArray[np.float64]
    origin: tuple[float, float] = (0.0, 0.0)
    crs: str = ""
    footprint: Footprint | None = None
    notes: tuple[Note, ...] = ()

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def extent(self) -> NDArray[np.float64]:
        """The width and height of the map, in units of length."""
        return np.array([cells * self.cell_size for cells in self.shape[::-1]], dtype=float)

    @cached_property
    def habitat(self) -> NDArray[np.bool_]:
        """Where mice can be."""
        return (self.capacity[:1] > 0).reshape(self.capacity.shape[1:])

    @cached_property
    def habitat_cells(self) -> int:
        return round(self.total(1))

    @property
    def habitat_area(self) -> float:
        return self.habitat_cells * self.cell_area

    @cached_property
    def inverse_capacity(self) -> NDArray[np.float64]:
        """1/K as [species, y, x]; 0 outside the habitat."""
        return 1 / np.where(self.habitat, self.capacity, np.inf)

    def full(self, values: NDArray[Element]) -> NDArray[Element]:
        """Return a read-only view of `values` with an entry for every cell."""
        return np.broadcast_to(values, (*values.shape[:-2], *self.shape))

    def total(self, values: Any) -> float:
        """Return the sum of a [y, x] array over the cells of the habitat."""
        inside = np.where(self.habitat, values, 0)
        return float(inside.sum(dtype=float)) * (self.cells // inside.size)

    def centres(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the x and the y of the cells' centres."""
        ny, nx = self.shape
        x, y = ((np.arange(count) + 0.5) * self.cell_size for count in (nx, ny))
        return self.origin[0] + x, self.origin[1] + y

    def check_memory(self) -> None:
        """Refuse to make maps with an entry for every cell, if they will not fit."""
        limits.check_memory("the map", self.cells * limits.BYTES_TO_MAP_A_CELL, FEWER_CELLS)

    def cover(self, path: str, region: Region | None) -> NDArray[np.bool_]:
        """Tell which cells have their centre in the region; all of them if there is none."""
        if region is None:
            return np.ones((1, 1), dtype=bool)
        self.check_memory()
        x, y = self.centres()
        inside = region.contains(x[None, :], y[:, None])
        if not inside.any():
            half = self.cell_size / 2
            raise InputError(
                f"{path} holds the centre of no cell. Widen or move it: the grid spans "
                f"x from {x[0] - half:.10g} to {x[-1] + half:.10g} and y from {y[0] - half:.10g} "
                f"to {y[-1] + half:.10g}, in cells of {self.cell_size:g}."
            )
        return inside


BaseGrid = tuple[Landscape, NDArray[np.bool_]]  # before any patch, with the cells that have data


def build_landscape(
    scenario: Scenario, classes: Classes, ground: BaseGrid | None = None
) -> Landscape:
    """Lay out the grid, unless given, and paint the patches on it in order, but not on NoData."""
    sources: CapacitySources = classes.by_species("habitat.capacity", scenario.habitat.capacity)
    from_file = any(isinstance(source, str) for source in sources.values())
    landscape, mapped = ground or (_raster_grid if from_file else uniform_grid)(scenario, sources)
    notes = _check_densities(scenario, sources, landscape.capacity)
    landscape = replace(landscape, notes=(*landscape.notes, *notes))
    if scenario.habitat.patches:
        landscape.check_memory()
        capacity = landscape.full(landscape.capacity).copy()
        for number, patch in enumerate(scenario.habitat.patches):
            path = f"habitat.patches.{number}"
            inside = landscape.cover(f"{path}.region", patch.region) & mapped
            values = classes.by_species(f"{path}.capacity", patch.capacity, partial=True)
            for species, value in values.items():
                capacity[classes.species.index(species), inside] = value
        landscape = replace(landscape, capacity=capacity)
    if ((landscape.capacity > 0) != landscape.habitat).any():
        raise InputError(
            "habitat.capacity is 0 for one species where another can live. All species share one "
            "habitat: give that species a small positive capacity there."
        )
    if not landscape.habitat.any():
        raise InputError("habitat.capacity is 0 everywhere, so there is no habitat. Raise it.")
    return landscape


def _raster_grid(scenario: Scenario, sources: CapacitySources) -> BaseGrid:
    """Return the landscape of a raster, and the cells for which that has data."""
    habitat = read_habitat(RasterRequest.of(scenario), sources)
    landscape = Landscape(
        shape=habitat.mapped.shape,
        cell_size=habitat.cell_size,
        cell_area=(habitat.cell_size / unit_length(scenario)) ** 2,
        periodic=scenario.space.boundary == "periodic",
        capacity=habitat.capacity,
        origin=habitat.origin,
        crs=habitat.crs,
        footprint=habitat.footprint,
        notes=habitat.notes,
    )
    return landscape, habitat.mapped


def unit_length(scenario: Scenario) -> float:
    return METRES_ACROSS_A_HECTARE if scenario.units == "field" else 1.0


def uniform_grid(scenario: Scenario, sources: CapacitySources) -> BaseGrid:
    space, unit = scenario.space, unit_length(scenario)
    if space.cells is None and space.cell_size is not None:
        raise InputError("space.cell_size needs space.cells = [nx, ny]; [1, 1] is one such cell.")
    if space.cells and space.cell_size is None and scenario.units == "field":
        raise InputError("space.cell_size is missing. Give the side of a cell in metres.")
    nx, ny = space.cells or (1, 1)
    limits.check_limit("cells", nx * ny, limits.CELLS, FEWER_CELLS)
    cell_size = space.cell_size or unit
    landscape = Landscape(
        shape=(ny, nx),
        cell_size=cell_size,
        cell_area=(cell_size / unit) ** 2,
        periodic=space.boundary == "periodic",
        capacity=np.array(list(sources.values()), dtype=float).reshape(-1, 1, 1),
        notes=(ScenarioNote.UNUSED_RASTER_RULE(),) if scenario.habitat.raster else (),
    )
    return landscape, np.ones((1, 1), dtype=bool)


def _check_densities(
    scenario: Scenario,
    sources: Mapping[str, float | str],
    capacity: NDArray[np.float64],
) -> list[Note]:
    """Refuse an unreal density from a file, whose values the user may never have seen.

    A typed number gets only a note: it may be meant as the size of a well-mixed population.
    """
    if scenario.units != "field":
        return []
    rule = scenario.habitat.raster
    limit = (rule and rule.max_density) or MAX_DENSITY
    notes = []
    for (species, source), layer in zip(sources.items(), capacity, strict=True):
        highest = float(layer.max())
        if not limit < highest < math.inf:
            continue
        density = highest * _density_per_capacity(scenario, species)
        if density > limit and isinstance(source, str):
            raise InputError(
                f"{source} gives up to {density:,.0f} mice a hectare, and no rodent reaches "
                f"{limit:,.0f}. If its values are an index, or its stored scale is wrong, give "
                "habitat.raster.slope; if that value marks missing data, habitat.raster.nodata. "
                f"To insist, give habitat.raster.max_density = {math.ceil(density)}."
            )
        if density > limit:
            notes.append(RasterNote.UNREAL_DENSITY(key="habitat.capacity", density=density))
    return notes


def _density_per_capacity(scenario: Scenario, species: str) -> float:
    """Abramson and Kenkre's K is no density: the mice settle at K times their growth rate."""
    if scenario.habitat.competition == "logistic":
        return 1.0
    classes = Classes(scenario)
    biology = build_biology(scenario, classes)
    return float(StageModel(classes, biology, species, scenario.habitat).growth_rate)
