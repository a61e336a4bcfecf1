"""Build the `Landscape` from `[habitat]`: the capacity and the preference of each cell.

Each comes from a number or a raster, and the patches then change it region by region.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.errors import InputError
from abm.notes import Note
from abm.scenario.biology import build_biology
from abm.scenario.classes import Classes
from abm.scenario.demography import StageModel
from abm.scenario.fields import Array
from abm.scenario.landscape import FEWER_CELLS, Landscape, new_landscape, unit_length
from abm.scenario.notes import RasterNote, ScenarioNote
from abm.scenario.rasters.habitat_map import read_habitat
from abm.scenario.rasters.raster import RasterRequest
from abm.scenario.schema import FOLLOW_CAPACITY, Scenario

MapSources = dict[str, float | str]  # by species: a number or a raster's path
BaseGrid = tuple[Landscape, NDArray[np.bool_]]  # before patches; and the [y, x] cells with data

MAX_DENSITY = 3_000  # mice per hectare; assumed, and high enough for a plague of house mice


def build_landscape(
    scenario: Scenario, classes: Classes, base_grid: BaseGrid | None = None
) -> Landscape:
    """Build the grid, unless `base_grid` is given, and apply the habitat patches in order.

    A patch does not change cells where a raster has NoData.
    """
    capacities, preferences = map_sources(scenario, classes)
    landscape, has_data = grid = base_grid or _base_grid(scenario, capacities, preferences)
    notes = _check_densities(scenario, capacities, landscape.capacity)
    capacity = _patched(scenario, classes, grid, "capacity", landscape.capacity)
    landscape = replace(landscape, capacity=capacity, notes=(*landscape.notes, *notes))
    if ((landscape.capacity > 0) != landscape.habitat).any():
        raise InputError(
            "habitat.capacity is 0 for one species where another can live. All species share one "
            "habitat: give that species a small positive capacity there."
        )
    if not landscape.habitat.any():
        raise InputError("habitat.capacity is 0 everywhere, so there is no habitat. Raise it.")
    if preferences or any(patch.preference is not None for patch in scenario.habitat.patches):
        return _with_preference(scenario, classes, (landscape, has_data), preferences)
    return landscape


def map_sources(scenario: Scenario, classes: Classes) -> tuple[MapSources, MapSources]:
    """Return `habitat.capacity` and `habitat.preference` by species, omitting any not given."""
    capacity, preference = scenario.habitat.capacity, scenario.habitat.preference
    capacities: MapSources = classes.by_species("habitat.capacity", capacity)
    if FOLLOW_CAPACITY in capacities.values():
        raise InputError(
            f'habitat.capacity cannot be "{FOLLOW_CAPACITY}", which is a value of '
            "habitat.preference. Give a number, or the path of a raster."
        )
    if preference is None:
        return capacities, {}
    return capacities, classes.by_species("habitat.preference", preference, partial=True)


def rasters_among(sources: MapSources) -> list[Path]:
    """Return the paths of the rasters that the sources name."""
    texts = (source for source in sources.values() if isinstance(source, str))
    return [Path(text) for text in texts if text != FOLLOW_CAPACITY]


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
    scenario: Scenario, classes: Classes, grid: BaseGrid, sources: MapSources
) -> Landscape:
    """Return the landscape with its preference. Cells with a preference of 0 become barriers."""
    landscape, layers = grid[0], []
    for index, species in enumerate(classes.species):
        source = sources.get(species, 1.0)
        if source == FOLLOW_CAPACITY:
            layers.append(_relative_capacity(landscape.capacity[index]))
        elif isinstance(source, str) and landscape.preference is not None:
            layers.append(landscape.preference[index])
        else:  # a number, or a raster that the sketch of a large map has not read
            layers.append(np.full((1, 1), 1.0 if isinstance(source, str) else source))
    unpatched = np.stack(np.broadcast_arrays(*layers))
    preference = _patched(scenario, classes, grid, "preference", unpatched) * landscape.habitat
    accessible = preference[0] > 0
    if ((preference > 0) != accessible).any():
        raise InputError(
            "The preference is 0 for one species where another can live. A barrier stops all "
            "species: give that species a small positive preference there."
        )
    if not accessible.any():
        raise InputError("The preference is 0 everywhere, so there is no habitat. Raise it.")
    varies = np.ptp(preference[:, accessible], axis=1).any()
    if not varies and (accessible == landscape.habitat).all():
        notes = (*landscape.notes, ScenarioNote.UNIFORM_PREFERENCE())
        return replace(landscape, preference=None, notes=notes)
    capacity = np.ascontiguousarray(np.where(accessible, landscape.capacity, 0.0))
    return replace(
        landscape,
        capacity=capacity,
        preference=np.ascontiguousarray(preference) if varies else None,
    )


def _relative_capacity(capacity: Array) -> Array:
    """Return K over its mean in the habitat, so that a patch's preference is relative to that."""
    in_habitat = capacity[capacity > 0]
    if in_habitat.min() == in_habitat.max():
        return np.ones((1, 1))
    if np.isinf(in_habitat).any():
        raise InputError(
            'habitat.preference = "capacity" needs a finite capacity everywhere. Replace inf.'
        )
    return capacity / float(in_habitat.mean())


def _base_grid(scenario: Scenario, capacities: MapSources, preferences: MapSources) -> BaseGrid:
    """Build the landscape before any patches, from the rasters if there are any.

    The keys of `[habitat.raster]` that convert values apply to the capacity's raster if there is
    one, and otherwise to the preference's. Its other keys apply to both.
    """
    request, preference_files = RasterRequest.of(scenario), rasters_among(preferences)
    if not rasters_among(capacities):
        if not preference_files:
            return uniform_grid(scenario, capacities)
        landscape, has_data = _read_preference(scenario, request, capacities, preferences)
        capacity = np.where(has_data, capacity_by_species(capacities), 0.0)
        return replace(landscape, capacity=capacity), has_data

    landscape, has_data = _read_grid(scenario, request, capacities, "capacity")
    if not preference_files:
        return landscape, has_data
    name = preference_files[0].name
    if request.rule.classes and set(preference_files) & set(rasters_among(capacities)):
        raise InputError(
            "habitat.raster.classes gives only capacities, so habitat.preference would be the "
            f'land-cover codes themselves. Write preference = "{FOLLOW_CAPACITY}", or give a '
            "separate map of preferences."
        )
    unconverted = request.rule.model_copy(update=dict.fromkeys(("slope", "intercept", "classes")))
    request = request._replace(rule=unconverted)
    other, has_preference = _read_preference(scenario, request, capacities, preferences)
    if (landscape.shape, landscape.footprint) != (other.shape, other.footprint):
        raise InputError(f"{name} and habitat.capacity are on different grids. Put them on one.")
    notes = (*landscape.notes, *(note for note in other.notes if note not in landscape.notes))
    return replace(landscape, preference=other.preference, notes=notes), has_data & has_preference


def _read_preference(
    scenario: Scenario, request: RasterRequest, capacities: MapSources, preferences: MapSources
) -> BaseGrid:
    """Return the grid of the preference's rasters. Its capacity is still to be replaced."""
    files = {name: path for name, path in preferences.items() if path != FOLLOW_CAPACITY}
    sources = dict.fromkeys(capacities, 1.0) | files
    landscape, has_data = _read_grid(scenario, request, sources, "preference")
    return replace(landscape, preference=landscape.capacity), has_data


def _read_grid(
    scenario: Scenario, request: RasterRequest, sources: MapSources, quantity: str
) -> BaseGrid:
    """Return the grid of the sources' rasters, with their values as its capacity."""
    raster, cell_size, has_data = read_habitat(request, sources, quantity)
    landscape = new_landscape(scenario, has_data.shape, cell_size, raster.values)
    landscape = replace(landscape, origin=raster.origin, crs=raster.crs, footprint=raster.footprint)
    return replace(landscape, notes=tuple(raster.notes)), has_data


def capacity_by_species(numbers: MapSources) -> Array:
    """Return capacities that are all given as numbers, as a uniform [species, 1, 1] map."""
    return np.array(list(numbers.values()), dtype=float).reshape(-1, 1, 1)


def uniform_grid(scenario: Scenario, sources: MapSources) -> BaseGrid:
    """Build the landscape of `[space]` with one capacity for each species, before any patches."""
    space = scenario.space
    if space.cells is None and space.cell_size is not None:
        raise InputError("space.cell_size needs space.cells = [nx, ny]. For one cell, give [1, 1].")
    if space.cells and space.cell_size is None and scenario.units == "field":
        raise InputError("space.cell_size is missing. Give the side of a cell in metres.")
    nx, ny = space.cells or (1, 1)
    limits.check_limit("cells", nx * ny, limits.CELLS, FEWER_CELLS)
    cell_size = space.cell_size or unit_length(scenario)
    landscape = new_landscape(scenario, (ny, nx), cell_size, capacity_by_species(sources))
    if scenario.habitat.raster:
        landscape = replace(landscape, notes=(ScenarioNote.UNUSED_RASTER_RULE(),))
    return landscape, np.ones((1, 1), dtype=bool)


def _check_densities(scenario: Scenario, sources: MapSources, capacity: Array) -> list[Note]:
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
