"""The 2002 PDE on 256 × 256 cells to t = 50: hantasim beside py-pde, at equal error.

The error is the worst relative L2 distance of S or of I, at ten times, from a fine solution. That
is hantasim's own, to spare minutes: py-pde's Runge–Kutta method with 320 steps between records
(64 at D = 1) agrees with it to 3e-5. Each side takes the quickest of its settings whose error is
within `MAX_ERROR`. They take turns on one thread, and compilation is left out.
"""

import math
import time
import timeit
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numba
import numpy as np
import pde
from numpy.typing import NDArray

from abm.scenario.loading import load_scenario
from abm.scenario.model import Model, build_model
from benchmarks.timing import interleaved_medians
from mean_field.solvers.solver import Solver

Array = NDArray[np.float64]
Run = Callable[[], Array]

CELLS = 256
TIMES = np.arange(5.0, 51.0, 5.0).tolist()
MAX_ERROR = 1e-3
A, B, C = 0.1, 1.0, 0.5
PATCHES = [
    {"region": {"river": [[0, 60], [100, 140], [256, 180]], "width": 40}, "capacity": 30},
    {"region": {"disc": [190, 60, 30]}, "capacity": 40},
]
FINE_TOLERANCE = 1e-5
HANTASIM_TOLERANCES = (3e-3, 2e-3, 1e-3, 3e-4)
# By D: py-pde's quickest solver, and its steps between records from the limit of stability on.
# Adams–Bashforth and the other of these two were slower.
PY_PDE_SETTINGS = {20: ("euler", (405, 810)), 1: ("runge-kutta", (16, 20))}


def _river_model(diffusion: float) -> Model:
    """Build the benchmark's model: poor land with a rich river and a rich disc."""
    changes = {
        "space.cells": [CELLS, CELLS],
        "run.duration": TIMES[-1],
        "movement.diffusion": diffusion,
        "habitat.patches": PATCHES,
    }
    return build_model(load_scenario("ak_refugium", changes))


def _solve_with_hantasim(model: Model, tolerance: float) -> Array:
    """Solve the PDE, and return the densities at each of `TIMES`."""
    solver, frames = Solver(model, tolerance=tolerance), []
    for until in TIMES:
        solver.advance(until)
        frames.append(solver.positions())
    return np.array(frames)


class Hantavirus(pde.PDEBase):  # type: ignore[misc]
    """The 2002 PDE for py-pde, with a compiled right-hand side, as its manual advises for speed."""

    def __init__(self, capacity: Array, diffusion: float) -> None:
        super().__init__()
        self.inverse_capacity, self.diffusion = 1 / capacity, diffusion

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = state.copy()
        rate.data = self.make_pde_rhs(state, "numba")(state.data, t)
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Callable[[Array, float], Array]:
        laplace = state.grid.make_operator("laplace", bc={"derivative": 0}, backend=backend)
        inverse_capacity, diffusion = self.inverse_capacity, self.diffusion

        def rate(data: Array, t: float = 0) -> Array:
            s, i = data[0], data[1]
            death = C + (s + i) * inverse_capacity
            change = np.empty_like(data)
            change[0] = diffusion * laplace(s) + B * (s + i) - (death + A * i) * s
            change[1] = diffusion * laplace(i) + (A * s - death) * i
            return change

        compiled: Callable[[Array, float], Array] = numba.njit(rate)
        return compiled


def _compile_py_pde(model: Model, solver: str, steps: int) -> Run:
    """Return a function that solves the PDE with py-pde, in `steps` steps between records."""
    grid = pde.UnitGrid([CELLS, CELLS])
    start = pde.FieldCollection([pde.ScalarField(grid, model.start.density(n)) for n in (0, 1)])
    equation = Hantavirus(model.landscape.capacity[0], float(model.movement.home_diffusion[0]))
    method = pde.solvers.registered_solvers()[solver](equation, backend="numba")
    stepper = method.make_stepper(start.copy(), TIMES[0] / steps)
    stepper(start.copy(), 0.0, TIMES[0] / steps)

    def run() -> Array:
        state, frames = start.copy(), []
        for end in TIMES:
            stepper(state, end - TIMES[0], end)
            frames.append(state.data.copy())
        return np.array(frames)

    return run


def _first_accurate(runs: Iterable[Run], reference: Array) -> tuple[Run, float]:
    """Return the first run that is accurate enough, and its error."""
    for run in runs:
        squares = ((run() - reference) ** 2).sum((2, 3)) / (reference**2).sum((2, 3))
        if (error := math.sqrt(squares.max())) <= MAX_ERROR:
            return run, error
    raise RuntimeError(f"No setting reached an error of {MAX_ERROR}.")


def _compare_solvers(diffusion: int) -> dict[str, float]:
    """Return the error and the CPU time of both solvers, at one diffusion constant."""
    model, (solver, step_counts) = _river_model(diffusion), PY_PDE_SETTINGS[diffusion]
    reference = _solve_with_hantasim(model, FINE_TOLERANCE)
    runs: dict[str, Iterable[Run]] = {
        "hantasim": (
            partial(_solve_with_hantasim, model, tolerance) for tolerance in HANTASIM_TOLERANCES
        ),
        "py-pde": (_compile_py_pde(model, solver, steps) for steps in step_counts),
    }
    figures, timers = {}, {}
    for name, settings in runs.items():
        run, figures[f"{name}, error"] = _first_accurate(settings, reference)
        timers[name] = partial(timeit.timeit, run, timer=time.process_time, number=1)
    seconds = interleaved_medians(timers, rounds=3)
    figures |= {f"{name}, CPU seconds": value for name, value in seconds.items()}
    return figures | {"times faster": seconds["py-pde"] / seconds["hantasim"]}


def measure() -> dict[str, float]:
    with pde.config({"backend.numba.multithreading": "never"}):
        return {
            f"D = {diffusion}: {label}": value
            for diffusion in PY_PDE_SETTINGS
            for label, value in _compare_solvers(diffusion).items()
        }
