"""Where the pair correction does not apply, and where it is too large to trust.

Its error is of the order of the square of the correction, so that size is what is judged.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.model import Model
from mean_field.pairs.equations import PairEquations
from mean_field.pairs.levels import LEVELS, is_uneven, typical_cells
from mean_field.pairs.moments import Totals
from mean_field.pairs.notes import PairNote

Array = NDArray[Any]
PREVALENCE_CHANGE = 0.4  # shares of the uncorrected value
DENSITY_CHANGE = 0.2
VARIATION = 0.3  # the standard deviation of a total, over its mean
NOTICEABLE = 0.005  # a prevalence, or a share of a species' peak
UNSETTLED = 0.3
UNRESOLVED = 0.05
QUICK = 10_000  # steps in one cell, each about 3 ms


def obstacle(model: Model, *, start: bool = True, cell_by_cell: bool = False) -> Note | None:
    """Return why the correction does not apply, if it does not.

    A steady state needs no `start`. Uneven land can only be corrected `cell_by_cell`.
    """
    scenario, initial = model.scenario, model.scenario.initial
    if is_uneven(model):
        keys = "habitat.patches" if scenario.habitat.patches else "the raster in habitat.capacity"
        if not cell_by_cell:
            return PairNote.UNEVEN_LAND(keys=keys)
        if typical_cells(model) is None:
            return PairNote.UNRELATED_CAPACITIES()
    regions = {
        f"{table}.{number}.region": entry.region
        for table in ("forcing", "interventions")
        for number, entry in enumerate(getattr(scenario, table))
    }
    if model.environment.zones > 1 and (key := _first_partial(model, regions)):
        return PairNote.REGIONAL_RATES(keys=key)
    regions = {"initial.region": initial.region}
    if model.start.prevalence.any():
        regions["initial.infected_region"] = initial.infected_region
    if start and (key := _first_partial(model, regions)):
        return PairNote.UNEVEN_START(keys=key)
    return None


def refuse_obstacles(model: Model, *, start: bool = True, cell_by_cell: bool = False) -> None:
    if reason := obstacle(model, start=start, cell_by_cell=cell_by_cell):
        raise InputError(str(reason))


def reason_to_skip(model: Model) -> Note | None:
    """Return why a run should not be corrected unasked, if it should not."""
    run, environment, classes = model.scenario.run, model.environment, len(model.classes)
    steps = 50 + 4 * run.duration / environment.time_scale + 5 * len(environment.breaks)
    steps *= run.replicates if model.varies_by_replicate else 1
    if model.landscape.cells > 1:
        steps *= max(min(classes / 5, 3), 3 * (classes / 55) ** 3, 1)
    if is_uneven(model):
        steps *= LEVELS + model.landscape.cells / 1000
    slow = PairNote.TOO_SLOW_UNASKED() if steps > QUICK else None
    return obstacle(model, cell_by_cell=True) or slow


def _first_partial(model: Model, regions: dict[str, Any]) -> str | None:
    covers = {key: model.landscape.cover(key, region) for key, region in regions.items()}
    return next((key for key, cover in covers.items() if not cover.all()), None)


def approximations(equations: PairEquations) -> list[Note]:
    """Return where the equations are not exact even to first order."""
    model, walks, modes = equations.model, equations.walks, equations.modes
    if model.landscape.cells == 1:
        return []
    notes = []
    if walks.unsettled > UNSETTLED:
        notes.append(PairNote.SLOW_RANGES(share=walks.unsettled))
    if modes.unresolved > UNRESOLVED or (modes.lacks_slow and walks.unsettled > UNRESOLVED):
        notes.append(PairNote.FEW_MODES(classes=len(model.classes)))
    if walks.has_jumps and not model.landscape.periodic and (walks.sites > 1 or walks.sigma.any()):
        notes.append(PairNote.EXCHANGE_AT_WALLS())
    return notes


def warnings(model: Model, history: Sequence[Totals]) -> list[Note]:
    """Return why the correction cannot be trusted over a run, or in the one state given."""
    times, corrected, plain, deviation = (np.array(column) for column in zip(*history, strict=True))
    lasted = np.diff(times, prepend=times[0]) if len(times) > 1 else np.ones(1)
    periods = [lasted, lasted * (times >= times[-1] / 2)]  # the whole run, and its second half
    prevalence, plain_prevalence = (
        totals[:, :1] / np.maximum(totals[:, 1:2], 1e-300) for totals in (corrected, plain)
    )
    peaks = np.maximum(np.maximum(corrected, plain).max(0), 1e-300)
    notes = []
    share = _change(corrected[:, 2:] / peaks[2:], plain[:, 2:] / peaks[2:], periods)
    if share > DENSITY_CHANGE:
        notes.append(PairNote.STRONG_CLUSTERING(share=share))
    if (share := _change(prevalence, plain_prevalence, periods)) > PREVALENCE_CHANGE:
        notes.append(PairNote.NEAR_THRESHOLD(share=share))

    # Losing the last few matters only if they would have been noticed again.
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


def _change(corrected: Array, plain: Array, periods: list[Array]) -> float:
    """Return the greatest relative change of a column of [time, column], where it is noticeable."""
    shares = [0.0]
    for weights in periods:
        size, change = weights @ np.maximum(corrected, plain), weights @ np.abs(corrected - plain)
        noticeable = size > NOTICEABLE * weights.sum()
        shares += (change[noticeable] / size[noticeable]).tolist()
    return max(shares)
