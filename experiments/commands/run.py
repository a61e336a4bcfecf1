"""`run` and `solve`: simulate the agents or solve the mean field, and write a run's folder."""

import logging
from collections.abc import Collection
from pathlib import Path

import xarray as xr

from abm.execution import Execution
from abm.files.output import OutputFolder
from abm.progress import shows_progress
from abm.results import open_results, save_results
from abm.results.geotiff import geotiff_bytes, is_georeferenced, save_geotiffs
from abm.results.storage import COUNTS, RESULTS, TOTALS, ZONES, save_dataset
from abm.scenario.loading import Source, with_replicates
from abm.scenario.saving import SCENARIO, save_scenario
from abm.scenario.schema import Scenario
from experiments.analysed_run import AnalysedRun
from experiments.clustering import variance_table
from experiments.commands.folders import CLUSTERING, after_saving, claim_folder, write_tables
from experiments.risks.assessment import RiskData

DRAWS = "draws.csv"


def run_files(scenario: Scenario) -> tuple[str, ...]:
    """Return the names of the main files that a run of this scenario writes."""
    files = (SCENARIO, RESULTS, TOTALS, COUNTS)
    return (*files, ZONES) if scenario.zones else files


@shows_progress
def run(
    scenario: Source,
    *,
    replicates: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    posterior: str | Path | None = None,
    hold: Collection[str] = (),
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """Run the agents, as `abm.simulate` does, and write a run's folder to `out` if it is given.

    Args:
        scenario: A scenario, or anything that `load_scenario` takes.
        replicates: The number of replicates, in place of `run.replicates`.
        threads: The cores to use; by default, all. The results do not depend on it.
        scheduler: The address of a Dask scheduler to run the replicates on.
        posterior: The folder of a calibration or a study. Its mice replace the scenario's, and each
            replicate takes one draw.
        hold: With a `posterior`, the keys or tables that keep the scenario's values.
        out: A folder for the results and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        resume: Whether to continue from the checkpoint that an interrupted run left in that folder.
            The results are identical to those of an uninterrupted run.
        report: Whether to write report.html too.
        progress: Whether to show a progress bar, in a notebook or on a terminal.
    """
    execution = Execution(threads, scheduler, out, force, resume, report)
    return run_agents(with_replicates(scenario, replicates), execution, posterior, hold).results


@shows_progress
def solve(
    scenario: Source,
    *,
    noise: bool = False,
    pairs: bool = False,
    replicates: int | None = None,
    posterior: str | Path | None = None,
    hold: Collection[str] = (),
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """Solve the mean field, as `mean_field.solve` does, and write a run's folder to `out`.

    Args:
        scenario: A scenario, or anything that `load_scenario` takes.
        noise: Whether to solve the stochastic equations (the Itô SDE) instead.
        pairs: Whether to correct for the correlations between mice, at `run.scale`. The results
            then hold `variance` and `pair_correlation` too; but uneven land is corrected only
            roughly, cell by cell.
        replicates: In place of `run.replicates`. They differ only by noise, by random forcing, or
            by their draw from a `posterior`, with which a scenario of one replicate gets 20.
        posterior: The folder of a calibration or a study. Its mice replace the scenario's, and each
            replicate is the solution for one draw.
        hold: With a `posterior`, the keys or tables that keep the scenario's values.
        out: A folder for the results and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        report: Whether to write report.html too.
        progress: Whether to show a progress bar, in a notebook or on a terminal.
    """
    execution = Execution(out=out, force=force, report=report)
    loaded = with_replicates(scenario, replicates)
    return solve_mean_field(loaded, noise, pairs, replicates, execution, posterior, hold).results


def run_agents(
    scenario: Scenario, execution: Execution, posterior: str | Path | None, hold: Collection[str]
) -> AnalysedRun:
    """Simulate the agents, write the output folder, and return the results with their analyses."""
    from abm.simulation.ensemble import run_plans
    from abm.simulation.plan import make_plan
    from experiments.commands.resuming import begin_work

    tables = {}
    if posterior is None:
        plan = make_plan(scenario)
    else:
        from experiments.calibration.apply_posterior import CalibratedMice

        applied = CalibratedMice.open(posterior, hold).apply(scenario)
        plan, tables[DRAWS] = applied.plan(), applied.table
    with claim_folder(execution, *run_files(scenario), *tables) as folder:
        if folder is None:
            return AnalysedRun(run_plans([plan], execution)[0])

        checkpoints = begin_work(folder, plan.fingerprint, plan.model.scenario)
        if checkpoints.already_finished(RESULTS):
            results = open_results(folder.path)
            logging.getLogger("hantasim").info(f"The run in {folder.path} had already finished.")
        else:
            with checkpoints.keeping(plan.model.scenario):
                (results,) = run_plans([plan], execution, checkpoints)
                save_results(results, folder)
                write_tables(folder, tables)
        return _write_analyses(results, folder, execution)


def solve_mean_field(
    scenario: Scenario,
    noise: bool,
    pairs: bool,
    replicates: int | None,
    execution: Execution,
    posterior: str | Path | None,
    hold: Collection[str],
) -> AnalysedRun:
    """Solve the mean field, write the output folder, and return the results with their analyses."""
    from mean_field.equations.resolution import plan_run_grid, refuse_oversized
    from mean_field.solvers.runs import model_to_solve, solve_model

    tables = {}
    if posterior is None:
        model = model_to_solve(scenario)
    else:
        from experiments.calibration.apply_posterior import FEW_REPLICATES, CalibratedMice

        refuse_oversized(scenario)
        if replicates is None and scenario.run.replicates == 1 and "run.replicates" not in hold:
            scenario = with_replicates(scenario, FEW_REPLICATES)
        applied = CalibratedMice.open(posterior, hold).apply(scenario)
        model, tables[DRAWS] = applied.model(), applied.table
        plan_run_grid(model)  # refuses work that is too large for all the draws together
    with claim_folder(execution, *run_files(scenario), *tables) as folder:
        results = solve_model(model, noise=noise, pairs=pairs)
        if folder is None:
            return AnalysedRun(results)
        save_scenario(model.scenario, folder)
        save_results(results, folder)
        write_tables(folder, tables)
        return _write_analyses(results, folder, execution)


def _write_analyses(results: xr.Dataset, folder: OutputFolder, execution: Execution) -> AnalysedRun:
    """Analyse the saved results, and write their maps, tables and report."""
    analysed = AnalysedRun(results)
    with after_saving(folder):
        save_geotiffs(results, folder)
        if "variance" in results:
            write_tables(folder, {"variance.csv": variance_table(results)})
        write_tables(folder, {CLUSTERING: analysed.clustering})
        if analysed.risk:
            _write_risk(analysed.risk, results, folder)
        if execution.report:
            from experiments.presentation.reports.run import run_report

            run_report(analysed).write(folder)
    return analysed


def _write_risk(risk: RiskData, results: xr.Dataset, folder: OutputFolder) -> None:
    """Write the tables and the maps of a risk assessment into the subfolder risk/."""
    tables = {"loss": risk.persistence.times, "outbreaks": risk.spells}
    if risk.maps is not None:
        tables["refugia"] = risk.refugia
        save_dataset(risk.maps, folder, "risk/maps.nc", results.attrs)
        if is_georeferenced(results):
            for name, values in risk.maps.items():
                folder.write_bytes(f"risk/{name}.tif", geotiff_bytes(results, values))
    write_tables(folder, {f"risk/{name}.csv": table for name, table in tables.items()})
