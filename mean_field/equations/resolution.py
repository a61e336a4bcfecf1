"""The choice of grid: the agents' lattice if that is affordable, or else a coarser one."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from abm import limits
from abm.formatting import fill
from abm.scenario.biology import Process
from abm.scenario.model import Model
from abm.scenario.schema import Scenario
from abm.scenario.sketch import sketch
from mean_field.equations.events import NOT_EVENTS, possible_rates, rate_law
from mean_field.equations.forcing import count_paths, resolving_step
from mean_field.equations.grid import HomeGrid
from mean_field.equations.state import Array
from mean_field.equations.transport import FAST_JUMPS_ADVICE, Transport, couples_axes

SMALL_SYSTEM = 200  # unknowns, up to which a dense implicit solver is best
SMALL_STIFF_SYSTEM = 1000  # the same, where fast jumps would slow the PDE solver
STIFF_JUMPS = 100  # jumps are stiff at this multiple of the fastest event's rate
AFFORDABLE_OPERATIONS = 1e11  # each takes about a nanosecond
MOST_OPERATIONS = 2e13
OPERATIONS_FOR_A_BALANCE = 50  # for each unknown
OPERATIONS_FOR_A_STEP = 500_000  # on any grid
MODEST_MEMORY = 1.5e9  # bytes


class Cost(NamedTuple):
    """The estimated cost of a computation on a grid."""

    operations: float
    memory: float  # in bytes


def fastest_rate(model: Model) -> float:
    """Return the rate of the fastest event, among those whose rate has a bound at any density."""
    left_out = [*NOT_EVENTS, Process.SHEDDING]
    bounded = (Process.BIRTH, Process.SETTLEMENT)
    left_out += [p for p in Process if p not in bounded and rate_law(model, p)]
    return float(np.delete(possible_rates(model), left_out, axis=1).max())


def is_small(grid: HomeGrid) -> bool:
    """Return whether a grid has few enough unknowns for the dense ODE solver."""
    most = SMALL_STIFF_SYSTEM if _has_stiff_jumps(grid) else SMALL_SYSTEM
    return grid.size == 1 or grid.size * len(grid.rows) <= most


def _has_stiff_jumps(grid: HomeGrid) -> bool:
    """Return whether mice jump between cells far faster than any event happens."""
    return _jump_rate(grid) > STIFF_JUMPS * fastest_rate(grid.model)


def _jump_rate(grid: HomeGrid) -> float:
    """Return an upper bound on the unforced rate at which mice jump between cells."""
    return Transport(grid).fastest_jump_rate(grid.model.biology.rates)


def varying_cells(model: Model, *, start: bool = True) -> tuple[int, int]:
    """Return the shape in cells, with 1 for an axis along which the solution is uniform.

    The initial state counts only if `start` is true.
    """
    maps: list[Array] = [model.landscape.capacity, model.environment.zone]
    if model.landscape.preference is not None:
        maps.append(model.landscape.preference)
    if start:
        maps += [*model.start.totals, model.start.infected]
    along_y = any((values != values[..., :1, :]).any() for values in maps)
    along_x = any((values != values[..., :1]).any() for values in maps)
    if couples_axes(model):
        along_y = along_x = along_y or along_x
    ny, nx = model.landscape.shape
    return ny if along_y else 1, nx if along_x else 1


def plan_run_grid(model: Model) -> HomeGrid:
    """Return the finest affordable grid for a run, with uniform axes collapsed."""
    return finest_grid(model, varying_cells(model), _cost_of_a_run)


def plan_analysis_grid(model: Model) -> HomeGrid:
    """Return the finest affordable grid for steady states, which ignore the initial state."""
    return finest_grid(model, varying_cells(model, start=False), _cost_of_analysis)


def refuse_oversized(scenario: Scenario, *, analysis: bool = False, forced: bool = True) -> None:
    """Raise InputError if a map is too large to solve or analyse, before it is built."""
    if not forced:
        scenario = scenario.model_copy(update={"forcing": [], "interventions": []})
    if outline := sketch(scenario):
        varying = varying_cells(outline.model, start=not analysis)
        ny, nx = (outline.shape[axis] if varying[axis] > 1 else 1 for axis in (0, 1))
        finest_grid(outline.model, (ny, nx), _cost_of_analysis if analysis else _cost_of_a_run)


def peak_memory(models: Sequence[Model]) -> float:
    """Estimate the bytes that a run or an analysis needs for the largest of some models."""

    def unknowns(model: Model) -> int:
        return math.prod(varying_cells(model)) * model.sites_per_cell**2 * len(model.classes)

    return _cost_of_analysis(plan_run_grid(max(models, key=unknowns))).memory


def finest_grid(model: Model, cells: tuple[int, int], cost: Callable[[HomeGrid], Cost]) -> HomeGrid:
    """Return the grid with the most sites per cell that `cost` allows, or raise InputError."""
    sites = model.sites_per_cell
    fewest = sites if model.scenario.space.sites_per_cell else 1
    while True:
        grid = HomeGrid(model, cells, sites)
        operations, needed = cost(grid)
        if sites == fewest or (operations <= AFFORDABLE_OPERATIONS and needed <= MODEST_MEMORY):
            break
        sites = max(fewest, sites - 1 - sites // 16)
    hint = "Use fewer, larger cells (space.cells and space.cell_size)"
    if fewest > 1:
        hint += " or fewer space.sites_per_cell"
    limits.check_memory("the mean field", needed, f"{hint}.")
    hint += ", a shorter run.duration, fewer run.replicates, or slower movement and rates."
    if _has_stiff_jumps(grid):
        hint = fill(FAST_JUMPS_ADVICE, rate=_jump_rate(grid))
    limits.check_limit("operations for the mean field", operations, MOST_OPERATIONS, hint)
    return grid


def _operations_per_site(grid: HomeGrid, duration: float) -> float:
    """Estimate the operations per site of integrating the equations for a duration."""
    steps = 200 + duration * (8 * fastest_rate(grid.model) + 1 / resolving_step(grid.model))
    balance = len(grid.rows) * OPERATIONS_FOR_A_BALANCE
    if is_small(grid):
        return steps * balance
    steps += duration * _jump_rate(grid)
    sweeps = duration * 4 * float(Transport(grid).hop_rate.sum())
    return steps * (balance + OPERATIONS_FOR_A_STEP / grid.size) + sweeps


def _cost_of_a_run(grid: HomeGrid) -> Cost:
    """Estimate the operations and memory of a deterministic run on a grid."""
    per_site = _operations_per_site(grid, grid.model.scenario.run.duration)
    return Cost(count_paths(grid.model) * grid.size * per_site, 120 * grid.size * len(grid.rows))


def _cost_of_analysis(grid: HomeGrid) -> Cost:
    """Estimate the operations and memory of finding steady states and R0 on a grid."""
    unknowns = grid.size * len(grid.rows)
    derivatives = 1000 * 3 * OPERATIONS_FOR_A_BALANCE * unknowns
    settling = grid.size * _operations_per_site(grid, 20 / (fastest_rate(grid.model) or 1))
    return Cost(derivatives + settling, 700 * unknowns)
