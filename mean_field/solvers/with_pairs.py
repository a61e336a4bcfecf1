"""Runs with the pair correction: directly on uniform land, and cell by cell on uneven land."""

from dataclasses import replace

import numpy as np
import xarray as xr

from abm.notes import Catalogue, Note
from abm.progress import progress
from abm.results import Layout
from abm.results.dataset import describe
from abm.scenario.model import Model
from mean_field.equations.coverage import grid_notes
from mean_field.equations.forcing import count_paths
from mean_field.equations.grid import HomeGrid
from mean_field.equations.state import Array
from mean_field.pairs.limits import capacity_levels, check_applicable, is_uneven, reliability_notes
from mean_field.pairs.measured import label_correlations
from mean_field.pairs.moments import (
    Moments,
    extinction_density,
    pair_names,
    state_groups,
    totals_of,
)
from mean_field.pairs.notes import PairNote
from mean_field.pairs.solver import PairRun, solve_pair_run
from mean_field.solvers.recorder import Recorder
from mean_field.solvers.solver import Solver

GREATEST_RATIO = 2  # a class that dies out on uniform land may be sustained here by other cells


def solve_with_pairs(model: Model, layout: Layout) -> xr.Dataset:
    """Solve a model with the pair correction, and return the results with their variances."""
    check_applicable(model, cell_by_cell=True)
    if is_uneven(model):
        return solve_cell_by_cell(model, layout)
    run, classes = model.scenario.run, model.classes
    replicates = count_paths(model)
    asked = {time for time in model.scenario.record.mice_at if time <= run.duration}
    pair_times, times = sorted(asked or {run.duration}), layout.times.tolist()
    with progress("Solving with pairs", replicates * run.duration) as report:
        paths = map(model.for_replicate, range(replicates))
        solutions = [solve_pair_run(path, times, pair_times, report) for path in paths]

    recorder, grid = Recorder(model, layout, replicates), HomeGrid(model, (1, 1), 1)
    totals = state_groups(model)
    groups, notes = np.array(list(totals.values())), dict[Catalogue, Note]()
    variance = np.zeros((replicates, len(layout.times), len(totals)))
    for replicate, solution in enumerate(solutions):
        for record, moments in enumerate(solution.moments):
            state = moments.density[:, None, None, None]
            infections = moments.infections * grid.mice_per_density
            recorder.add(replicate, record, grid, state, infections, solution.removed[record])
            variance[replicate, record] = moments.variance(groups)
        if solution.stopped and len(solution.moments) < recorder.records:
            recorder.stop(len(solution.moments), solution.stopped)
        notes = {note.kind: note for note in solution.notes} | notes

    results = recorder.results("pairs", list(notes.values()))
    results["variance"] = (("replicate", "time", "total"), variance[:, : recorder.records])
    reached = [t for t in pair_times if all(t in solution.correlations for solution in solutions)]
    if reached:
        values = np.array([[solution.correlations[t] for t in reached] for solution in solutions])
        names, cell_size = pair_names(classes.states), model.landscape.cell_size
        results["pair_correlation"] = label_correlations(values, reached, names, cell_size)
    return describe(results.assign_coords(total=list(totals)))


def solve_cell_by_cell(model: Model, layout: Layout) -> xr.Dataset:
    """Solve uneven land, correcting each cell as if all the land had that cell's capacity."""
    run, levels, times = model.scenario.run, capacity_levels(model), layout.times.tolist()
    assert levels is not None
    replicates = count_paths(model)
    recorder, notes = Recorder(model, layout, replicates), dict[Catalogue, Note]()
    work = replicates * run.duration * (len(levels.cells) + 1)
    with progress("Solving with pairs", work) as report:
        for replicate in range(replicates):
            path = model.for_replicate(replicate)
            uniform = (uniform_like_cell(path, y, x) for y, x in levels.cells)
            solutions = [solve_pair_run(land, times, (), report) for land in uniform]
            shortest = min(solutions, key=lambda solution: len(solution.moments))
            ratios = [_correction_ratios(path, solution) for solution in solutions]
            solver, history = Solver(path, removals=True), []
            removed = solver.removals.total
            grid, place = solver.grid, solver.grid.crop(levels.place)
            for record, time in enumerate(times[: recorder.records]):
                removed_before = solver.removals.total
                solver.advance(time, horizon=run.duration, report=report)
                pairs_stopped = shortest.stopped if record == len(shortest.moments) else None
                if reason := solver.stopped or pairs_stopped:
                    recorder.stop(record, reason)
                    break
                by_level = np.transpose([by_record[record] for by_record in ratios])
                by_cell = np.array([np.interp(place, range(len(row)), row) for row in by_level])
                state = solver.state * grid.on_sites(by_cell[:, None])
                removed = removed + (solver.removals.total - removed_before) * by_cell[:, None]
                recorder.add(replicate, record, grid, state, 0.0, removed)
                corrected, plain = state.mean((1, 2, 3)), solver.state.mean((1, 2, 3))
                moments = Moments(corrected, plain, 0.0, np.zeros((len(state), len(state))))
                history.append(totals_of(path, time, moments))
            notes |= {note.kind: note for note in reliability_notes(path, history)}
    all_notes = [PairNote.CELL_BY_CELL(), *grid_notes(grid), *notes.values()]
    return recorder.results("pairs", all_notes).drop_vars("infections").assign_attrs(cell_by_cell=1)


def _correction_ratios(model: Model, solution: PairRun) -> list[Array]:
    """Return the corrected density over the uncorrected one, for each record and compartment.

    Where almost no mice are left, the previous ratio is kept.
    """
    least = extinction_density(model)
    ratios = [np.ones(len(solution.moments[0].plain))]
    for density, plain, *_ in solution.moments:
        ratio = np.divide(density, plain, out=ratios[-1].copy(), where=plain > least)
        ratios.append(ratio.clip(0, GREATEST_RATIO))
    return ratios[1:]


def uniform_like_cell(model: Model, y: int, x: int) -> Model:
    """Return the model on uniform land, with the capacity and initial state of one cell."""
    landscape, start = model.landscape, model.start

    def at_cell(values: Array) -> Array:
        return landscape.full(values)[..., y : y + 1, x : x + 1]

    start = replace(
        start,
        equilibrium=tuple(map(at_cell, start.equilibrium)),
        totals=tuple(map(at_cell, start.totals)),
        shares={index: at_cell(share) for index, share in start.shares.items()},
        infected=at_cell(start.infected),
    )
    uniform = replace(landscape, capacity=at_cell(landscape.capacity))
    return replace(model, landscape=uniform, start=start)
