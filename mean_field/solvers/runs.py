"""The public `solve`, which runs a scenario from start to end with the appropriate solver."""

import xarray as xr

from abm.errors import InputError
from abm.progress import progress, shows_progress
from abm.results import plan_layout
from abm.scenario.loading import Source, load_scenario
from abm.scenario.model import Model, build_model
from abm.scenario.schema import Scenario
from mean_field.equations.coverage import grid_notes
from mean_field.equations.forcing import count_paths
from mean_field.equations.resolution import refuse_oversized
from mean_field.solvers.recorder import Recorder
from mean_field.solvers.solver import Solver


@shows_progress
def solve(
    scenario: Source, *, noise: bool = False, pairs: bool = False, progress: bool = False
) -> xr.Dataset:
    """Solve the mean field of a scenario: its limit for many mice.

    Args:
        scenario: A file, a preset's name, a dictionary of tables, or a scenario.
        noise: Solve the Itô SDE instead, `run.replicates` times, with the demographic noise of
            `run.scale`.
        pairs: Whether to correct it for the correlations between mice, at `run.scale`. The results
            then hold `variance` and `pair_correlation` too; but uneven land is corrected only
            roughly, cell by cell.
        progress: Whether to show how far the work is, in a notebook or on a terminal.

    Returns:
        Results laid out as those of the agents. Without noise there is one replicate, unless
        each has its own path of the environment.
    """
    return solve_model(model_to_solve(load_scenario(scenario)), noise=noise, pairs=pairs)


def model_to_solve(scenario: Scenario) -> Model:
    """Build the model of a scenario, after checking that it is not too large to solve."""
    refuse_oversized(scenario)
    return build_model(scenario)


def solve_model(
    model: Model, *, noise: bool = False, pairs: bool = False, tolerance: float | None = None
) -> xr.Dataset:
    """Solve a built model, as `solve` does. `tolerance` is the relative error of a PDE."""
    layout, run = plan_layout(model), model.scenario.run
    if noise and pairs:
        raise InputError("--noise and --pairs cannot be combined. Choose one.")
    if pairs:
        from mean_field.solvers.with_pairs import solve_with_pairs  # slow to import

        return solve_with_pairs(model, layout)
    if noise:
        from mean_field.solvers.sde import solve_with_noise  # slow to import

        return solve_with_noise(model, layout)
    replicates = count_paths(model)
    recorder = Recorder(model, layout, replicates)
    with progress("Solving the mean field", replicates * run.duration) as report:
        for replicate in range(replicates):
            solver = Solver(model.for_replicate(replicate), tolerance=tolerance, removals=True)
            for record, time in enumerate(layout.times[: recorder.records].tolist()):
                solver.advance(time, horizon=run.duration, report=report)
                if solver.stopped:
                    recorder.stop(record, solver.stopped)
                    break
                totals = solver.infections, solver.removals.total
                recorder.add(replicate, record, solver.grid, solver.state, *totals)
    return recorder.results("mean field", grid_notes(solver.grid))
