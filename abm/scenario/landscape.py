"""The landscape: a grid of square cells, with each species' carrying capacity and preference."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.errors import InputError
from abm.notes import Note
from abm.scenario.biology import build_biology
from abm.scenario.classes import Classes
from abm.scenario.demography import StageModel
from abm.scenario.fields import Array, Region
from abm.scenario.notes import RasterNote, ScenarioNote
from abm.scenario.rasters.habitat_map import read_habitat
from abm.scenario.rasters.raster import Footprint, RasterRequest
from abm.scenario.schema import FOLLOW_CAPACITY, Scenario

METRES_ACROSS_A_HECTARE = 100.0
FEWER_CELLS = "Use fewer, larger cells (space.cells and space.cell_size)."
Element = TypeVar("Element", bound=np.generic)
CapacitySources = dict[str, float | str]  # by species: a number or a raster's path

MAX_DENSITY = 3_000  # mice per hectare; assumed, and high enough for a plague of house mice


@dataclass(frozen=True)
class Landscape:
    """The grid of cells. Maps are [y, x] with y northwards; a uniform one is 1 × 1 and broadcasts.

    In field units, lengths are in metres and areas in hectares.
    """

    shape: tuple[int, int]  # (ny, nx) cells
    cell_size: float  # the side of a cell
    cell_area: float
    periodic: bool  # whether opposite edges of the map are joined; otherwise they reflect
    capacity: Array  # [species, y, x]: the unforced K; 0 outside the habitat
    origin: tuple[float, float] = (0.0, 0.0)  # the (x, y) of the south-west corner
    crs: str = ""  # the coordinate system of the habitat raster, as well-known text
    footprint: Footprint | None = None  # the bounds and pixels of a georeferenced habitat raster
    notes: tuple[Note, ...] = ()  # warnings and remarks from reading the habitat
    # [species, y, x]: the habitat preference w; 0 outside the habitat. It is None if no species
    # prefers any part of the habitat to another.
    preference: Array | None = None

    @property
    def cells(self) -> int:
        """The number of cells in the grid, habitat or not."""
        return math.prod(self.shape)

    @property
    def extent(self) -> Array:
        """The width and height of the map, in units of length."""
        return np.array([cells * self.cell_size for cells in self.shape[::-1]], dtype=float)

    @cached_property
    def habitat(self) -> NDArray[np.bool_]:
        """[y, x]: a mask of the cells where mice can live, which have a capacity above 0."""
        return (self.capacity[:1] > 0).reshape(self.capacity.shape[1:])

    @cached_property
    def habitat_cells(self) -> int:
        """The number of cells that are habitat."""
        return round(self.total(1))

    @property
    def habitat_area(self) -> float:
        """The total area of the habitat, in hectares in field units."""
        return self.habitat_cells * self.cell_area

    @cached_property
    def inverse_capacity(self) -> Array:
        """1/K as [species, y, x]; 0 outside the habitat."""
        return 1 / np.where(self.habitat, self.capacity, np.inf)

    def full(self, values: NDArray[Element]) -> NDArray[Element]:
        """Broadcast [..., y, x] `values` to the full grid, as a read-only view."""
        return np.broadcast_to(values, (*values.shape[:-2], *self.shape))

    def total(self, values: Any) -> float:
        """Return the sum of a [y, x] array over the cells of the habitat."""
        inside = np.where(self.habitat, values, 0)
        return float(inside.sum(dtype=float)) * (self.cells // inside.size)

    def centres(self) -> tuple[Array, Array]:
        """Return the x coordinates of the columns' centres, and the y of the rows' centres."""
        ny, nx = self.shape
        x, y = ((np.arange(count) + 0.5) * self.cell_size for count in (nx, ny))
        return self.origin[0] + x, self.origin[1] + y

    def check_memory(self) -> None:
        """Raise an error if maps with an entry for every cell would not fit in memory."""
        limits.check_memory("the map", self.cells * limits.BYTES_TO_MAP_A_CELL, FEWER_CELLS)

    def cover(self, path: str, region: Region | None) -> NDArray[np.bool_]:
        """Return a [y, x] mask of the cells whose centres lie in `region`; all cells for None.

        A region without any cell is an error, which names it by its dotted key `path`.
        """
        if region is None:
            return np.ones((1, 1), dtype=bool)
        self.check_memory()
        x, y = self.centres()
        inside = region.contains(x[None, :], y[:, None])
        if not inside.any():
            half = self.cell_size / 2
            raise InputError(
                f"{path} does not contain the centre of any cell. Widen or move it: the grid "
                f"spans x from {x[0] - half:.10g} to {x[-1] + half:.10g} and y from "
                f"{y[0] - half:.10g} to {y[-1] + half:.10g}, in cells of {self.cell_size:g}."
            )
        return inside


BaseGrid = tuple[Landscape, NDArray[np.bool_]]  # before patches; and the [y, x] cells with data


def build_landscape(
    scenario: Scenario, classes: Classes, base_grid: BaseGrid | None = None
) -> Landscape:
    """Build the grid, unless `base_grid` is given, and apply the habitat patches in order.

    A patch does not change cells where the raster has NoData.
    """
    sources: CapacitySources = classes.by_species("habitat.capacity", scenario.habitat.capacity)
    build_grid: Callable[[Scenario, CapacitySources], BaseGrid]
    build_grid = _raster_grid if _files_among(sources) else uniform_grid
    given = scenario.habitat.preference
    preferences: CapacitySources = (
        {} if given is None else classes.by_species("habitat.preference", given)
    )
    if _files_among(preferences):
        build_grid = partial(_grid_with_preference_map, preferences)
    landscape, has_data = base_grid or build_grid(scenario, sources)
    notes = _check_densities(scenario, sources, landscape.capacity)
    landscape = replace(landscape, notes=(*landscape.notes, *notes))
    capacity = _patched(scenario, classes, (landscape, has_data), "capacity", landscape.capacity)
    landscape = replace(landscape, capacity=capacity)
    if preferences or any(patch.preference is not None for patch in scenario.habitat.patches):
        landscape = _with_preference(scenario, classes, (landscape, has_data), preferences)
    if ((landscape.capacity > 0) != landscape.habitat).any():
        raise InputError(
            "habitat.capacity is 0 for one species where another can live. All species share one "
            "habitat: give that species a small positive capacity there."
        )
    if not landscape.habitat.any():
        raise InputError("habitat.capacity is 0 everywhere, so there is no habitat. Raise it.")
    return landscape


def _files_among(sources: CapacitySources) -> CapacitySources:
    """Return the sources that are the paths of rasters."""
    return {k: v for k, v in sources.items() if isinstance(v, str) and v != FOLLOW_CAPACITY}


def _patched(scenario: Scenario, classes: Classes, grid: BaseGrid, key: str, base: Array) -> Array:
    """Return a [species, y, x] map of "capacity" or "preference", with the patches applied."""
    (landscape, has_data), result = grid, base
    for number, patch in enumerate(scenario.habitat.patches):
        if (given := getattr(patch, key)) is None:
            continue
        path = f"habitat.patches.{number}"
        inside = landscape.cover(f"{path}.region", patch.region) & has_data
        if result is base:
            result = landscape.full(base).copy()
        for species, value in classes.by_species(f"{path}.{key}", given, partial=True).items():
            result[classes.species.index(species), inside] = value
    return result


def _with_preference(
    scenario: Scenario, classes: Classes, grid: BaseGrid, sources: CapacitySources
) -> Landscape:
    """Return the landscape with its preference. Cells with a preference of 0 become barriers."""
    landscape, layers = grid[0], []
    for index, species in enumerate(classes.species):
        source = sources.get(species, 1.0)
        if source == FOLLOW_CAPACITY:
            layers.append(_relative_capacity(landscape.capacity[index]))
        elif isinstance(source, str) and landscape.preference is not None:
            layers.append(landscape.preference[index])
        else:  # A sketch of a large map does not read the raster.
            layers.append(np.full((1, 1), 1.0 if isinstance(source, str) else source))
    preference = _patched(
        scenario, classes, grid, "preference", np.stack(np.broadcast_arrays(*layers))
    )
    if not preference.all():
        if (((preference > 0) != (preference[0] > 0)) & landscape.habitat).any():
            raise InputError(
                "The preference is 0 for one species where another can live. A barrier stops all "
                "species: give that species a small positive preference there."
            )
        if not ((preference[0] > 0) & landscape.habitat).any():
            raise InputError("The preference is 0 in all the habitat, so no mouse can live there.")
        landscape = replace(landscape, capacity=np.where(preference > 0, landscape.capacity, 0.0))
    preference = landscape.full(preference * landscape.habitat)
    in_habitat = preference[:, landscape.full(landscape.habitat)]
    if np.ptp(in_habitat, axis=1).any():
        capacity = np.ascontiguousarray(landscape.full(landscape.capacity))
        return replace(landscape, capacity=capacity, preference=np.ascontiguousarray(preference))
    if landscape.habitat_cells == grid[0].habitat_cells:
        landscape = replace(landscape, notes=(*landscape.notes, ScenarioNote.UNIFORM_PREFERENCE()))
    return replace(landscape, preference=None)


def _relative_capacity(capacity: Array) -> Array:
    """Return K over its mean in the habitat, so that a patch's preference is relative to that."""
    in_habitat = capacity[capacity > 0]
    if not in_habitat.size or in_habitat.min() == in_habitat.max():
        return np.ones((1, 1))
    if np.isinf(in_habitat).any():
        raise InputError(
            'habitat.preference = "capacity" needs a finite capacity everywhere. Replace inf.'
        )
    return capacity / float(in_habitat.mean())


def _grid_with_preference_map(
    preferences: CapacitySources, scenario: Scenario, capacities: CapacitySources
) -> BaseGrid:
    """Build the landscape with the raster of `habitat.preference`, before any patches.

    `[habitat.raster]` converts the values of the capacity's raster if there is one, and otherwise
    those of the preference's.
    """
    request, files = RasterRequest.of(scenario), _files_among(preferences)
    if _files_among(capacities):
        unconverted = dict.fromkeys(("slope", "intercept", "classes"))
        request = request._replace(rule=request.rule.model_copy(update=unconverted))
    layers = dict.fromkeys(preferences, 1.0) | files
    raster, cell_size, has_data = read_habitat(request, layers, "preference")
    name = Path(str(next(iter(files.values())))).name
    if _files_among(capacities):
        landscape, has_capacity = _raster_grid(scenario, capacities)
        if (landscape.shape, landscape.footprint) != (has_data.shape, raster.footprint):
            raise InputError(
                f"{name} and habitat.capacity are on different grids. Put them on one."
            )
        has_data = has_data & has_capacity
    else:
        numbers = np.array(list(capacities.values()), dtype=float).reshape(-1, 1, 1)
        landscape = new_landscape(
            scenario, has_data.shape, cell_size, np.where(has_data, numbers, 0)
        )
        where = {"origin": raster.origin, "crs": raster.crs, "footprint": raster.footprint}
        landscape = replace(landscape, **where)  # type: ignore[arg-type]
    notes = tuple(dict.fromkeys([*landscape.notes, *raster.notes]))
    return replace(landscape, preference=raster.values, notes=notes), has_data


def _raster_grid(scenario: Scenario, sources: CapacitySources) -> BaseGrid:
    """Build the landscape from the scenario's rasters, with a mask of the cells that have data."""
    raster, cell_size, has_data = read_habitat(RasterRequest.of(scenario), sources)
    landscape = new_landscape(scenario, has_data.shape, cell_size, raster.values)
    landscape = replace(landscape, origin=raster.origin, crs=raster.crs, footprint=raster.footprint)
    return replace(landscape, notes=tuple(raster.notes)), has_data


def new_landscape(
    scenario: Scenario, shape: tuple[int, int], cell_size: float, capacity: Array
) -> Landscape:
    """Return a landscape with the units and the boundary of a scenario."""
    area = (cell_size / _unit_length(scenario)) ** 2
    return Landscape(shape, cell_size, area, scenario.space.boundary == "periodic", capacity)


def _unit_length(scenario: Scenario) -> float:
    """Return the side of a square of unit area: 100 m in field units, and otherwise 1."""
    return METRES_ACROSS_A_HECTARE if scenario.units == "field" else 1.0


def uniform_grid(scenario: Scenario, sources: CapacitySources) -> BaseGrid:
    """Build the landscape of `[space]` with one capacity for each species, before any patches."""
    space = scenario.space
    if space.cells is None and space.cell_size is not None:
        raise InputError("space.cell_size needs space.cells = [nx, ny]. For one cell, give [1, 1].")
    if space.cells and space.cell_size is None and scenario.units == "field":
        raise InputError("space.cell_size is missing. Give the side of a cell in metres.")
    nx, ny = space.cells or (1, 1)
    limits.check_limit("cells", nx * ny, limits.CELLS, FEWER_CELLS)
    capacity = np.array(list(sources.values()), dtype=float).reshape(-1, 1, 1)
    cell_size = space.cell_size or _unit_length(scenario)
    landscape = new_landscape(scenario, (ny, nx), cell_size, capacity)
    if scenario.habitat.raster:
        landscape = replace(landscape, notes=(ScenarioNote.UNUSED_RASTER_RULE(),))
    return landscape, np.ones((1, 1), dtype=bool)


def _check_densities(scenario: Scenario, sources: CapacitySources, capacity: Array) -> list[Note]:
    """Refuse an impossibly high density from a file, whose values the user may never have seen.

    A typed number gets only a note, since it may be meant as the size of a well-mixed population.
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
        density = highest
        if scenario.habitat.competition != "logistic":  # the equilibrium is K × the growth rate
            biology = build_biology(scenario, classes := Classes(scenario))
            density *= StageModel(classes, biology, species, scenario.habitat).growth_rate
        if density > limit and isinstance(source, str):
            raise InputError(
                f"{source} gives up to {density:,.0f} mice a hectare, and no rodent reaches "
                f"{limit:,.0f}. If its values are an index, or its stored scale is wrong, give "
                "habitat.raster.slope; if that value marks missing data, habitat.raster.nodata. "
                f"If the density is right, give habitat.raster.max_density = {math.ceil(density)}."
            )
        if density > limit:
            notes.append(RasterNote.UNREAL_DENSITY(key="habitat.capacity", density=density))
    return notes
