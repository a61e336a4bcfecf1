"""`run` and `solve`: one side of a scenario, with its folder."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
import xarray as xr

from abm.execution import Execution
from abm.files.delimited import csv_text
from abm.files.output import OutputFolder
from abm.progress_bars import shows_progress
from abm.results import open_results, save_results
from abm.results.geotiff import save_geotiffs
from abm.results.storage import COUNTS, RESULTS, TOTALS
from abm.scenario.loading import Source, with_replicates
from abm.scenario.saving import SCENARIO, save_scenario
from abm.scenario.schema import Scenario
from experiments.clustering import clustering_table, has_clustering, variance_table
from experiments.commands.files.risk import save_risk
from experiments.commands.folders import CLUSTERING, after_saving, claim_folder
from experiments.commands.risk import risk
from experiments.commands.transmission_summary import transmission_summary
from experiments.infection_log.summary import TransmissionData, has_log
from experiments.risks.assessment import RiskData, is_infected_ensemble

RUN_FILES = (SCENARIO, RESULTS, TOTALS, COUNTS)


@dataclass(frozen=True)
class AnalysedRun:
    """A run's results, and the analyses that its files, report and summary share.

    Each is made when first asked for, and is None if the results do not allow it.
    """

    results: xr.Dataset

    @cached_property
    def risk(self) -> RiskData | None:
        return risk(self.results) if is_infected_ensemble(self.results) else None

    @cached_property
    def transmissions(self) -> TransmissionData | None:
        return transmission_summary(self.results) if has_log(self.results) else None

    @cached_property
    def clustering(self) -> pd.DataFrame | None:
        return clustering_table(self.results) if has_clustering(self.results) else None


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
        replicates: In place of `run.replicates`.
        threads: The cores to use; by default, all. The results do not depend on it.
        scheduler: The address of a Dask scheduler to run the replicates on.
        posterior: The folder of a calibration or a study. Its mice replace the scenario's, and each
            replicate takes one draw.
        hold: With a `posterior`, the keys or tables that keep the scenario's values.
        out: A folder for the results and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        resume: Whether to go on from the checkpoint that an interrupted run left in that folder,
            to the very results of an unbroken run.
        report: Whether to write report.html too.
        progress: Whether to show how far the work is, in a notebook or on a terminal.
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
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
) -> xr.Dataset:
    """Solve the mean field, as `mean_field.solve` does, and write a run's folder to `out`.

    Args:
        scenario: A scenario, or anything that `load_scenario` takes.
        noise: Whether to solve the Itô SDE instead.
        pairs: Whether to correct it for the correlations between mice, at `run.scale`. The results
            then hold `variance` and `pair_correlation` too; but uneven land is corrected only
            roughly, cell by cell.
        replicates: In place of `run.replicates`. They differ only by noise or random forcing.
        out: A folder for the results and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        report: Whether to write report.html too.
        progress: Whether to show how far the work is, in a notebook or on a terminal.
    """
    execution = Execution(out=out, force=force, report=report)
    return solve_mean_field(with_replicates(scenario, replicates), noise, pairs, execution).results


def run_agents(
    scenario: Scenario,
    execution: Execution,
    posterior: str | Path | None = None,
    hold: Collection[str] = (),
) -> AnalysedRun:
    """Do the work of `run`, and keep the analyses for the command line to print."""
    from abm.simulation.ensemble import run_plans
    from abm.simulation.plan import make_plan
    from experiments.commands.resuming import begin_work

    if posterior is None:
        plan, tables = make_plan(scenario), dict[str, str]()
    else:
        from experiments.commands.posterior_runs import plan_from_posterior

        plan, tables = plan_from_posterior(scenario, posterior, hold)
    with claim_folder(execution, *RUN_FILES, *tables) as folder:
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
                for name, text in tables.items():
                    folder.write_text(name, text)
        return _present(results, folder, execution)


def solve_mean_field(
    scenario: Scenario, noise: bool, pairs: bool, execution: Execution
) -> AnalysedRun:
    """Do the work of `solve`, and keep the analyses for the command line to print."""
    from mean_field.solvers.runs import model_to_solve, solve_model

    model = model_to_solve(scenario)
    with claim_folder(execution, *RUN_FILES) as folder:
        results = solve_model(model, noise=noise, pairs=pairs)
        if folder is None:
            return AnalysedRun(results)
        save_scenario(model.scenario, folder)
        save_results(results, folder)
        return _present(results, folder, execution)


def _present(results: xr.Dataset, folder: OutputFolder, execution: Execution) -> AnalysedRun:
    """Write the files that are made from saved results: maps, analyses and the report."""
    analysed = AnalysedRun(results)
    with after_saving(folder):
        save_geotiffs(results, folder)
        if "variance" in results:
            folder.write_text("variance.csv", csv_text(variance_table(results)))
        if analysed.clustering is not None:
            folder.write_text(CLUSTERING, csv_text(analysed.clustering))
        if analysed.risk:
            save_risk(analysed.risk, results, folder)
        if execution.report:
            from experiments.presentation.reports.run import write_run_report

            write_run_report(
                results, folder, analysed.risk, analysed.transmissions, analysed.clustering
            )
    return analysed
