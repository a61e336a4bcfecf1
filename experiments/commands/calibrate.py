"""`calibrate`: a posterior for a scenario's parameters, from captures or a table of counts."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from abm.display.displayed import Displayed, Figures, Overview
from abm.errors import InputError
from abm.execution import Execution
from abm.files.output import OutputFolder
from abm.notes import log_notes
from abm.progress import shows_progress
from abm.scenario.loading import Source, load_scenario
from abm.scenario.saving import save_scenario
from experiments.calibration.default_priors import KeysToEstimate, parse_wanted
from experiments.calibration.keys import USUAL_BASE, split_changes
from experiments.calibration.observation.counts import read_counts
from experiments.calibration.problem import Problem, Release, build_problem
from experiments.calibration.result import CALIBRATED, POSTERIOR, SUMMARY, SURVEY, CalibrationData
from experiments.calibration.running import USUAL_SIMULATIONS, Budget, run_calibration
from experiments.calibration.simulation.table import FINISHED
from experiments.commands.fit import FIT_FILES, MovementFit, fit, write_fit
from experiments.commands.folders import after_saving, claim_folder, write_json, write_tables
from experiments.commands.resuming import begin_work, holds_other_work
from experiments.commands.stored.file import save_result
from experiments.presentation.sentences.calibration import (
    calibration_answer,
    calibration_findings,
    parameters_table,
    scenario_comments,
)
from experiments.studies.variants import fitted_changes, with_fitted_mice
from experiments.trapping.readers.options import list_sources
from experiments.trapping.readers.reading import Captures

SITES, SESSIONS = "site_capacities.csv", "simulated_sessions.csv"
CALIBRATION_FILES = (CALIBRATED, SURVEY, POSTERIOR, SUMMARY, SITES, SESSIONS, FINISHED)
PERIODIC_LANDSCAPE = {
    "name": "calibrated",
    "description": "Calibrated mice on 1.6 km × 1.6 km of even, periodic land",
    "run.replicates": 1,
    "space.cells": [64, 64],
    "space.boundary": "periodic",
    "initial.infected_region": None,
    "initial.prevalence": 0.15,
}


@dataclass(frozen=True, repr=False)
class Calibration(CalibrationData, Displayed):
    """A posterior for a scenario's parameters, with posterior predictive checks.

    Attributes:
        outline: A summary of the survey: its `source`, `sites` and `prevalence`.
        fit: The movement, as from `fit`; None for a table of counts.
        parameters: By key: the `estimate`, its 95% interval from `low` to `high`, and whether it is
            `identified`. If it is not, those numbers are mostly the `prior`.
        nuisance: The same for the observation error of a table's counts, which has no scenario key.
        posterior: posterior.csv: a row for each draw, and a column for each key.
        sites: The capacity of each site, with its interval; None unless several were estimated.
        checks: By name: each statistic as `observed`, and `simulated` from `low` to `high`.
        sessions: The same for the catch and the seroprevalence of each session.
        distances: The same for the moves between captures; None for a table of counts.
        scenario: calibrated.toml: the base, with the posterior's medians.
        survey_scenario: survey.toml: the same mice, trapped as the busiest site was; or None.
        template: The base scenario, to which other parameter values can be applied.
        simulations: The number of surveys that were simulated for the posterior.
        warnings: The `notes` as data. Each has a `code` and its `values`.
        seed: The random seed; None in a result that an earlier version stored.
    """

    def summary(self) -> dict[str, Any]:
        """Return the calibration as plain dictionaries, with None where there is no value."""
        answer = calibration_answer(self).paragraphs()
        return {"answer": answer, "findings": calibration_findings(self), **super().summary()}

    def _headline(self) -> str:
        count = sum(parameter.identified for parameter in self.parameters.values())
        return (
            f"{count} of {len(self.parameters)} parameters identified, from {self.outline.source}"
        )

    def _overview(self) -> Overview:
        return Overview(parameters_table(self), calibration_answer(self).paragraphs(), self.notes)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.calibration import calibration_report

        return calibration_report(self).figures()


@shows_progress
def calibrate(
    captures: Captures | MovementFit = None,
    *,
    observed: str | Path | pd.DataFrame | None = None,
    area: float | None = None,
    base: Source | None = None,
    changes: Mapping[str, Any] | None = None,
    hold: Collection[str] = (),
    estimate: KeysToEstimate | None = None,
    simulations: int = USUAL_SIMULATIONS,
    seed: int = 0,
    threads: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
    **fitting: Any,
) -> Calibration:
    """Estimate a scenario's parameters by matching simulated surveys to the real one.

    Args:
        captures: Any input that `fit` takes, or the result of `fit`.
        observed: In place of captures, a file or data frame of `date`, and any of `mna`, `density`,
            `tested` and `positive`. It may also have `site`, `area`, and `trap_nights` or `effort`.
        area: The hectares on which that table's mice were counted, at each site without an `area`.
        base: The scenario with the values that are not estimated, in any form that `load_scenario`
            takes. By default, the assumed deer mice of "study_base", on a periodic square.
        changes: Fixed values for the base, by dotted key, as in `{"habitat.capacity": 25}`.
        hold: More keys, or whole tables, that keep the base's values.
        estimate: Keys to estimate in place of the default ones, or a prior range for each, as in
            `{"habitat.capacity": (5, 40), "population.death_rate": None}`. The key "usual" stands
            for the default keys.
        simulations: How many surveys to simulate. More give narrower intervals, up to a point.
        seed: The random seed of the simulations and the fit.
        threads: The cores to use; by default, all. The results do not depend on it.
        scheduler: The address of a Dask scheduler to run the simulations on.
        out: A folder for calibrated.toml, the tables and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        resume: Whether to continue from the simulations that are saved in that folder.
        report: Whether to write report.html too.
        progress: Whether to show a progress bar, in a notebook or on a terminal.
        fitting: Options of `fit`, such as `species` and `traps`.

    Raises:
        InputError: If the input is bad, or too little to calibrate to.
    """
    execution = Execution(threads, scheduler, out, force, resume, report)
    budget = Budget(simulations, seed)
    changes, held = changes or {}, [hold] if isinstance(hold, str) else hold
    parse_wanted(estimate)  # refuse a bad `estimate` before the fit, and bad `changes` below
    scenario = (
        load_scenario(USUAL_BASE, PERIODIC_LANDSCAPE) if base is None else load_scenario(base)
    )
    load_scenario(scenario, split_changes(scenario, changes).of_base)
    check_input(captures, observed, area, fitting)
    with claim_folder(execution, *CALIBRATION_FILES, *FIT_FILES) as folder:
        if observed is None and not isinstance(captures, MovementFit):
            captures = fit(captures, seed=seed, **fitting)

        def build(release: Release) -> Problem:
            if observed is not None:
                one_plot = release < Release.PRESENT
                counts = read_counts(observed, area, fitting.get("date_order"), one_plot=one_plot)
                return build_problem(counts, scenario, changes, held, estimate, release=release)
            assert isinstance(captures, MovementFit)
            if release is Release.FIRST:
                mice = load_scenario(scenario, fitted_changes(scenario, captures.movement))
            else:
                mice = with_fitted_mice(scenario, captures, changes)
            return build_problem(captures, mice, changes, held, estimate, release=release)

        problem = problem_to_resume(build, folder, lambda p: p.identity(simulations, seed))
        if folder:
            begin_work(folder, problem.identity(simulations, seed), problem.base)
        result = Calibration(**vars(run_calibration(problem, budget, execution, folder)))
        log_notes(result.warnings)
        if folder:
            write_calibration(result, folder)
            if result.fit:
                write_fit(result.fit, folder)
            save_result(result, folder)
            if report:
                from experiments.presentation.reports.calibration import calibration_report

                with after_saving(folder):
                    calibration_report(result).write(folder)
    return result


def problem_to_resume(
    build: Callable[[Release], Problem],
    folder: OutputFolder | None,
    identity: Callable[[Problem], str],
) -> Problem:
    """Build the problem with the present defaults, unless an earlier release began the folder."""
    present = build(Release.PRESENT)
    if folder and holds_other_work(folder, identity(present)):
        for release in (Release.SECOND, Release.FIRST):
            with suppress(InputError):  # An earlier release would have refused these inputs.
                if not holds_other_work(folder, identity(earlier := build(release))):
                    return earlier
    return present


def check_input(
    captures: Captures | MovementFit, observed: object, area: float | None, fitting: Collection[str]
) -> None:
    """Require either captures or a table of counts, and refuse options that do not apply to it."""
    is_fit = isinstance(captures, MovementFit)
    has_captures = isinstance(captures, MovementFit) or bool(list_sources(captures))
    if has_captures == (observed is not None):
        raise InputError("Give either capture files, or a table of counts with --observed.")
    if has_captures and area is not None:
        raise InputError("--area is for the table of --observed. With captures, the traps give it.")
    unused = [name for name in fitting if is_fit or name != "date_order"]
    if unused and (is_fit or not has_captures):
        what = "A finished fit" if is_fit else "A table of counts"
        raise InputError(f"{what} takes no options for fitting captures: drop {', '.join(unused)}.")


def write_calibration(result: Calibration, folder: OutputFolder) -> None:
    """Write a calibration's scenarios, summary and tables, which `run --posterior` reads."""
    for name, scenario in ((CALIBRATED, result.scenario), (SURVEY, result.survey_scenario)):
        if scenario:
            save_scenario(scenario, folder, name, scenario_comments(result, traps=name == SURVEY))
    write_json(folder, SUMMARY, result.summary())
    tables = {POSTERIOR: result.posterior, SESSIONS: result.sessions, SITES: result.sites}
    write_tables(folder, tables)
