"""Choosing the lattice: the agents' own where that is affordable, and what to tell the user."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.notes import Note
from abm.scenario.biology import Process
from abm.scenario.model import Model
from abm.scenario.schema import Scenario
from abm.scenario.sketch import sketch
from mean_field.equations.events import NO_EVENTS, possible_rates
from mean_field.equations.grid import Grid
from mean_field.equations.rate_laws import rate_law
from mean_field.equations.transport import FAST_JUMPS_ADVICE, Transport, couples_axes
from mean_field.notes import MeanFieldNote

SMALL = 200  # unknowns that a dense implicit solver handles best
STILL_SMALL = 1000  # the same, where fast jumps would hold back the other solver
STIFF_JUMPS = 100  # times the fastest rate
AFFORDABLE = 1e11  # operations, each about a nanosecond
OPERATIONS = 2e13
OPERATIONS_FOR_A_BALANCE = 50  # for each unknown
OPERATIONS_FOR_A_STEP = 500_000  # on any grid
MODEST_MEMORY = 1.5e9  # bytes
REMOTE = 0.001  # the share of time behind barriers, above which the limit is in doubt
SLOW_RANGE = 0.1  # σ²/D over the time in a class, above which the limit is in doubt


class Cost(NamedTuple):
    operations: float
    memory: float  # in bytes


def fastest_rate(model: Model) -> float:
    """Return the rate of the fastest event that does not depend on density."""
    left_out = [*NO_EVENTS, Process.SHEDDING]
    left_out += [p for p in Process if p != Process.BIRTH and rate_law(model, p)]
    return float(np.delete(possible_rates(model), left_out, axis=1).max())


def is_small(grid: Grid) -> bool:
    stiff = _jump_rate(grid) > STIFF_JUMPS * fastest_rate(grid.model)
    return grid.size == 1 or grid.size * len(grid.rows) <= (STILL_SMALL if stiff else SMALL)


def _jump_rate(grid: Grid) -> float:
    return Transport(grid).fastest_jump_rate(grid.model.biology.rates)


def varying_cells(model: Model, *, start: bool = True) -> tuple[int, int]:
    """Return the shape in cells, with 1 along an axis on which the solution is uniform."""
    maps: list[NDArray[Any]] = [model.landscape.capacity, model.environment.zone]
    if start:
        maps += [*model.start.totals, model.start.infected]
    along_y = any((values != values[..., :1, :]).any() for values in maps)
    along_x = any((values != values[..., :1]).any() for values in maps)
    if couples_axes(model):
        along_y = along_x = along_y or along_x
    ny, nx = model.landscape.shape
    return ny if along_y else 1, nx if along_x else 1


def plan_grid(model: Model) -> Grid:
    """Return the grid for a run."""
    return finest_grid(model, varying_cells(model), _cost_of_a_run)


def plan_analysis(model: Model) -> Grid:
    """Return the grid for steady states, which do not depend on the start."""
    return finest_grid(model, varying_cells(model, start=False), _cost_of_analysis)


def refuse_oversized(scenario: Scenario, *, analysis: bool = False, forced: bool = True) -> None:
    """Refuse a map that is too large for a run or an analysis, before the time goes to build it."""
    if not forced:
        scenario = scenario.model_copy(update={"forcing": [], "interventions": []})
    if found := sketch(scenario):
        varying = varying_cells(found.model, start=not analysis)
        ny, nx = (whole if few > 1 else 1 for whole, few in zip(found.shape, varying, strict=True))
        finest_grid(found.model, (ny, nx), _cost_of_analysis if analysis else _cost_of_a_run)


def most_memory(models: Sequence[Model]) -> float:
    """Return about the bytes that a run or an analysis takes, for the largest of some models."""

    def unknowns(model: Model) -> int:
        return math.prod(varying_cells(model)) * model.sites_per_cell**2 * len(model.classes)

    return _cost_of_analysis(plan_grid(max(models, key=unknowns))).memory


def finest_grid(model: Model, cells: tuple[int, int], cost: Callable[[Grid], Cost]) -> Grid:
    """Return the finest affordable grid, or refuse the problem."""
    sites = model.sites_per_cell
    fewest = sites if model.scenario.space.sites_per_cell else 1
    while True:
        grid = Grid(model, cells, sites)
        operations, needed = cost(grid)
        if sites == fewest or (operations <= AFFORDABLE and needed <= MODEST_MEMORY):
            break
        sites = max(fewest, sites - 1 - sites // 16)
    hint = "Use fewer, larger cells (space.cells and space.cell_size)"
    hint += " or fewer space.sites_per_cell" * (fewest > 1)
    limits.check_memory("the mean field", needed, f"{hint}.")
    hint += ", a shorter run.duration, fewer run.replicates, or slower movement and rates."
    if _jump_rate(grid) > STIFF_JUMPS * fastest_rate(model):
        hint = FAST_JUMPS_ADVICE.format(rate=_jump_rate(grid))
    limits.check_limit("operations for the mean field", operations, OPERATIONS, hint)
    return grid


def _stepping(grid: Grid, duration: float) -> float:
    """Return the operations for each site in following the equations for a time."""
    steps = 200 + duration * (8 * fastest_rate(grid.model) + 16 / grid.model.environment.time_scale)
    balance = len(grid.rows) * OPERATIONS_FOR_A_BALANCE
    if is_small(grid):
        return steps * balance
    steps += duration * _jump_rate(grid)
    sweeps = duration * 4 * float(Transport(grid).hop_rate.sum())
    return steps * (balance + OPERATIONS_FOR_A_STEP / grid.size) + sweeps


def _cost_of_a_run(grid: Grid) -> Cost:
    run = grid.model.scenario.run
    paths = run.replicates if grid.model.varies_by_replicate else 1
    unknowns = grid.size * len(grid.rows)
    return Cost(paths * grid.size * _stepping(grid, run.duration), 120 * unknowns)


def _cost_of_analysis(grid: Grid) -> Cost:
    unknowns = grid.size * len(grid.rows)
    derivatives = 1000 * 3 * OPERATIONS_FOR_A_BALANCE * unknowns
    return Cost(
        derivatives + grid.size * _stepping(grid, 20 / (fastest_rate(grid.model) or 1)),
        700 * unknowns,
    )


def grid_notes(grid: Grid) -> list[Note]:
    """Return the reasons why the agents may differ from the equations on this grid."""
    model, notes = grid.model, []
    if grid.size == 1:
        return []
    if grid.sites_per_cell < model.sites_per_cell:
        notes.append(
            MeanFieldNote.FEWER_SITES(sites=grid.sites_per_cell, wanted=model.sites_per_cell)
        )
    return notes + _slow_range_notes(model) + _barrier_notes(grid)


def _barrier_notes(grid: Grid) -> list[Note]:
    if grid.habitat_cells.all() or grid.dimensions < 2 or not grid.sigma.any():
        return []
    from mean_field.equations.barrier_checks import remote_share  # slow to import

    share = max(
        remote_share(grid.range_weights(sigma, by_site=False), grid.habitat, grid.habitat_cells)
        for sigma in set(grid.sigma.tolist()) - {0}
    )
    return [] if share <= REMOTE else [MeanFieldNote.RANGE_BEHIND_BARRIER(share=share)]


def _slow_range_notes(model: Model) -> list[Note]:
    """Tell if some mice do not cross their home range many times in their life or their stage."""
    movement, rates = model.movement, model.biology.rates
    crossing = movement.sigma**2 / np.where(movement.sigma > 0, movement.diffusion, math.inf)
    crowding = [
        float((total * inverse).max(initial=0, where=np.isfinite(total)))
        for total, inverse in zip(
            (np.nan_to_num(total, posinf=0) for total in model.start.equilibrium),
            model.landscape.inverse_capacity,
            strict=True,
        )
    ]
    steps = [model.classes.stage_steps[member.stage] for member in model.classes]
    leaving = rates[:, [Process.DEATH, Process.RECOVERY]].sum(1)
    leaving += rates[:, Process.MATURATION] / steps
    leaving += rates[:, Process.CROWDING] * np.array(crowding)[model.classes.species_index]
    worst = int((crossing * leaving).argmax())
    if crossing[worst] * leaving[worst] <= SLOW_RANGE:
        return []
    label, lifetime = model.classes.label(worst), 1 / leaving[worst]
    return [MeanFieldNote.SLOW_HOME_RANGE(label=label, crossing=crossing[worst], lifetime=lifetime)]
