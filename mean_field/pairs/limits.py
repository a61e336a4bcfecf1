"""Where the pair correction applies, and where it is too large to trust.

Its error is of the order of the square of the correction, so the warnings test that size.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.model import Model
from mean_field.equations.forcing import count_paths
from mean_field.equations.state import Array
from mean_field.pairs.equations import PairEquations
from mean_field.pairs.moments import Totals
from mean_field.pairs.notes import PairNote

LEVELS = 8  # the most capacities that are solved for on uneven land

PREVALENCE_CHANGE = 0.4  # relative corrections, above which a note is given
DENSITY_CHANGE = 0.2
VARIATION = 0.3  # the standard deviation of a total, over its mean
NOTICEABLE = 0.005  # a prevalence, or a share of a species' peak
MOST_UNSETTLED = 0.3  # for `WalkParameters.unsettled`
MOST_UNRESOLVED = 0.05  # for `Modes.unresolved`
MOST_STEPS_BY_DEFAULT = 10_000  # steps in one cell, each about 3 ms


class CapacityLevels(NamedTuple):
    """A few representative cells of uneven land, from the richest to the poorest."""

    cells: Array  # [level, axis], as (y, x)
    place: Array  # [y, x]: each cell's fractional index among the levels, for interpolation


def is_uneven(model: Model) -> bool:
    """Return whether the carrying capacity differs between cells."""
    capacity = model.landscape.capacity
    return bool((capacity != capacity[..., :1, :1]).any())


def capacity_levels(model: Model) -> CapacityLevels | None:
    """Choose representative cells; return None if the species' capacities have no common order."""
    landscape = model.landscape
    inside = landscape.full(landscape.habitat)
    by_species = landscape.full(landscape.inverse_capacity)[:, inside]
    crowding = np.sqrt(np.arange(2, len(by_species) + 2)) @ by_species  # separates mixtures
    distinct, firsts = np.unique(crowding, return_index=True)
    if len(distinct) > LEVELS:
        varying = by_species[np.ptp(by_species, axis=1) > 0]
        if np.linalg.matrix_rank(varying @ varying.T, rtol=1e-9) > 1:
            return None
        mice = 1 / np.maximum(crowding, distinct[distinct > 0][0])
        shares = np.linspace(0, 1, LEVELS)
        chosen = np.quantile(crowding, shares, method="inverted_cdf", weights=mice)
        firsts = firsts[np.searchsorted(distinct, np.unique(chosen))]
    place = np.zeros(landscape.shape)
    place[inside] = np.interp(crowding, crowding[firsts], np.arange(len(firsts)))
    return CapacityLevels(np.argwhere(inside)[firsts], place)


def why_not_applicable(
    model: Model, *, start: bool = True, cell_by_cell: bool = False
) -> Note | None:
    """Return the reason why the pair correction does not apply to a model, or None if it does.

    The initial state is checked only if `start`. Uneven land is allowed only if `cell_by_cell`.
    """
    scenario, initial = model.scenario, model.scenario.initial
    if model.landscape.preference is not None:
        return PairNote.PREFERENCE()
    if is_uneven(model):
        raster = "capacity or habitat.preference" if scenario.habitat.preference else "capacity"
        keys = "habitat.patches" if scenario.habitat.patches else f"the raster in habitat.{raster}"
        if not cell_by_cell:
            return PairNote.UNEVEN_LAND(keys=keys)
        if capacity_levels(model) is None:
            return PairNote.UNRELATED_CAPACITIES()
    regions = {
        f"{table}.{number}.region": entry.region
        for table in ("forcing", "interventions")
        for number, entry in enumerate(getattr(scenario, table))
    }
    if model.environment.zones > 1 and (key := _first_partial_region(model, regions)):
        return PairNote.REGIONAL_RATES(keys=key)
    regions = {"initial.region": initial.region}
    if model.start.prevalence.any():
        regions["initial.infected_region"] = initial.infected_region
    if start and (key := _first_partial_region(model, regions)):
        return PairNote.UNEVEN_START(keys=key)
    return None


def check_applicable(model: Model, *, start: bool = True, cell_by_cell: bool = False) -> None:
    """Raise InputError if the pair correction does not apply to a model."""
    if reason := why_not_applicable(model, start=start, cell_by_cell=cell_by_cell):
        raise InputError(str(reason))


def reason_to_skip(model: Model) -> Note | None:
    """Return why the correction should not be added by default: inapplicable or slow; or None."""
    run, environment, classes = model.scenario.run, model.environment, len(model.classes)
    steps = 50 + 4 * run.duration / environment.time_scale + 5 * len(environment.breaks)
    steps *= count_paths(model)
    if model.landscape.cells > 1:
        steps *= max(min(classes / 5, 3), 3 * (classes / 55) ** 3, 1)
    if is_uneven(model):
        steps *= LEVELS + model.landscape.cells / 1000
    slow = PairNote.TOO_SLOW_UNASKED() if steps > MOST_STEPS_BY_DEFAULT else None
    return why_not_applicable(model, cell_by_cell=True) or slow


def _first_partial_region(model: Model, regions: dict[str, Any]) -> str | None:
    """Return the key of the first region that covers only part of the map, or None."""
    partial = [key for key, area in regions.items() if not model.landscape.cover(key, area).all()]
    return partial[0] if partial else None


def approximation_notes(equations: PairEquations) -> list[Note]:
    """Return notes on where the pair equations are not exact even to first order."""
    model, walks, modes = equations.model, equations.walks, equations.modes
    if model.landscape.cells == 1:
        return []
    notes = []
    if walks.unsettled > MOST_UNSETTLED:
        notes.append(PairNote.SLOW_RANGES(share=walks.unsettled))
    misses_slow_ranges = modes.lacks_slow and walks.unsettled > MOST_UNRESOLVED
    if modes.unresolved > MOST_UNRESOLVED or misses_slow_ranges:
        notes.append(PairNote.FEW_MODES(classes=len(model.classes)))
    if walks.has_jumps and not model.landscape.periodic and (walks.sites > 1 or walks.sigma.any()):
        notes.append(PairNote.EXCHANGE_AT_WALLS())
    return notes


def reliability_notes(model: Model, history: Sequence[Totals]) -> list[Note]:
    """Return warnings if the correction is too large to trust, or if mice may die out by chance.

    `history` holds the totals over a run, or those of one steady state.
    """
    times, corrected, plain, deviation = (np.array(column) for column in zip(*history, strict=True))
    lasted = np.diff(times, prepend=times[0]) if len(times) > 1 else np.ones(1)
    periods = [lasted, lasted * (times >= times[-1] / 2)]  # the whole run, and its second half
    prevalence, plain_prevalence = (
        totals[:, :1] / np.maximum(totals[:, 1:2], 1e-300) for totals in (corrected, plain)
    )
    peaks = np.maximum(np.maximum(corrected, plain).max(0), 1e-300)
    notes = []
    share = _largest_change(corrected[:, 2:] / peaks[2:], plain[:, 2:] / peaks[2:], periods)
    if share > DENSITY_CHANGE:
        notes.append(PairNote.STRONG_CLUSTERING(share=share))
    share = _largest_change(prevalence, plain_prevalence, periods)
    if share > PREVALENCE_CHANGE:
        notes.append(PairNote.NEAR_THRESHOLD(share=share))

    # Losing the last few mice matters only if they would later have grown to a noticeable number.
    size = np.maximum(corrected, plain) / peaks
    size[:, :1] = np.maximum(prevalence, plain_prevalence)
    to_come = np.maximum.accumulate(size[::-1])[::-1]
    lasting = (to_come > NOTICEABLE) & ((to_come > size) | (size[-1] > NOTICEABLE))
    at_risk = np.delete((deviation > VARIATION * corrected) & lasting, 1, axis=1)
    if at_risk.any():
        record, group = np.argwhere(at_risk)[0]
        species = model.classes.species
        names = ["infected mice", *(["mice"] if len(species) == 1 else species)]
        mice = np.delete(corrected[record], 1)[group] * model.mice_per_density
        mice *= model.landscape.cells
        notes.append(PairNote.MAY_DIE_OUT(who=names[group], share=VARIATION, mice=mice))
    return notes


def _largest_change(corrected: Array, plain: Array, periods: list[Array]) -> float:
    """Return the largest relative correction to a column of [time, column] in any period.

    Each period is a set of weights by time. Columns that are too small to notice are ignored.
    """
    shares = [0.0]
    for weights in periods:
        size, change = weights @ np.maximum(corrected, plain), weights @ np.abs(corrected - plain)
        noticeable = size > NOTICEABLE * weights.sum()
        shares += (change[noticeable] / size[noticeable]).tolist()
    return max(shares)
