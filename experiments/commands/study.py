"""`study`: fit the movement, calibrate the rates, and compare scenarios."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abm.display.displayed import Displayed, Figures, Overview
from abm.errors import InputError, UnusableCluster
from abm.execution import Execution
from abm.files.delimited import csv_text
from abm.notes import Note, log_notes
from abm.progress_bars import shows_progress
from abm.scenario.loading import Source, load_scenario
from abm.scenario.saving import SCENARIO, fingerprint_of
from abm.scenario.schema import Scenario
from abm.simulation.checkpoints import Checkpoints
from experiments.calibration import keys
from experiments.calibration.choosing import Wanted, parse_wanted
from experiments.calibration.problem import Problem
from experiments.calibration.running import USUAL_SIMULATIONS, Budget, run_calibration
from experiments.calibration.saved import POSTERIOR
from experiments.commands.calibrate import FREE_OF_WALLS, Calibration
from experiments.commands.files.calibration import write_calibration
from experiments.commands.files.fit import saving_dropped_rows, write_fit
from experiments.commands.files.study import STUDY_FILES, write_study
from experiments.commands.fit import fit
from experiments.commands.fit_result import MovementFit
from experiments.commands.folders import after_saving, claim_folder
from experiments.commands.resuming import begin_work, identity_of
from experiments.presentation.sentences.study import main_table, study_findings
from experiments.studies import design
from experiments.studies.notes import StudyNote
from experiments.studies.result import StudyData
from experiments.studies.running import Request, run_study
from experiments.studies.user_choices import UserChoices, build_calibration_problem
from experiments.studies.variants import Scenarios, read_variants
from experiments.trapping.readers.reading import Captures


@dataclass(frozen=True, repr=False)
class Study(StudyData, Displayed):
    """What the movement of some mice does to the infection, in metres and days.

    Attributes:
        fit: The movement, as from `fit`.
        base: The scenario that holds all that was assumed.
        calibration: The `factor` on the base's contact rates, the `trials` that found it, and the
            `origin` of the prevalence. Its `rates` are what `calibrate` returns, or None.
        outcomes: One for each scenario; the first is as fitted.
        notes: What is only a bound, what was left out, and what needs care.
        table: study.csv: a row for each scenario and quantity.
        sensitivity: sensitivity.csv: how far each finding moves with each assumption.
        shifts: The same, as one object for each assumption and factor.
        draws: The scenario as fitted, at each draw from the posterior that was run.
        open_land: Whether the study chose its own land, free of walls.
        die_outs: The changes of an assumption under which births no longer replace deaths.
    """

    def summary(self) -> dict[str, Any]:
        """Return the study as plain dictionaries, with None where there is no value."""
        return {"findings": study_findings(self), **super().summary()}

    def _headline(self) -> str:
        return f"{len(self.outcomes)} scenarios, from {self.fit.source}"

    def _overview(self) -> Overview:
        return Overview(main_table(self), study_findings(self), self.notes)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.page import named_figures
        from experiments.presentation.reports.study import study_sections

        return named_figures(study_sections(self))


@shows_progress
def study(
    captures: Captures | MovementFit = None,
    *,
    base: Source | None = None,
    changes: Mapping[str, Any] | None = None,
    scenarios: Scenarios | None = None,
    prevalence: float | None = None,
    replicates: int | None = None,
    assume: bool = False,
    estimate: Wanted | None = None,
    simulations: int = USUAL_SIMULATIONS,
    sensitivity: bool = True,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
    **fitting: Any,
) -> Study:
    """Calibrate the model to some mice, and learn what their movement does to the infection.

    Args:
        captures: What `fit` takes, or what it returned.
        base: The landscape and the life history: anything that `load_scenario` takes. Its values
            are held. By default, those of "study_base" that the data cannot replace, on open land.
        changes: Values of the base by dotted key, as in `{"habitat.capacity": 25}`. They are held.
        scenarios: In place of the standard set: a file of `[[scenarios]]`, or a list of them.
        prevalence: An infectious share to tune contact to. By default, the serology decides; with
            none, 0.13 is assumed.
        replicates: For each scenario, and three times as many from a focus. By default the base's.
        assume: Whether to fit only the movement, and take the rest from the base.
        estimate: The numbers to calibrate, as for `calibrate`. The base does not hold them.
        simulations: How many surveys the calibration simulates.
        sensitivity: Whether to halve and double the size of a cell, dispersal and mortality.
        seed: Seeds the fit, the calibration and the agents.
        threads: The cores to use; by default, all. The results do not depend on it.
        scheduler: The address of a Dask scheduler to run the replicates on.
        out: A folder for the tables, the scenarios and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        resume: Whether to go on from what an interrupted study saved in that folder.
        report: Whether to write report.html too.
        progress: Whether to show how far the work is, in a notebook or on a terminal.
        fitting: Options of `fit`, such as `species` and `traps`.

    Raises:
        InputError: If the input is bad, or no contact rate gives assumed mice that prevalence.
    """
    if prevalence is not None and not 0 < prevalence < 1:
        raise InputError(f"--prevalence is {prevalence:g}. Give a share: write 13% as 0.13.")
    if isinstance(captures, MovementFit) and fitting:
        raise InputError(f"A finished fit takes no options for fitting: drop {', '.join(fitting)}.")
    if assume and estimate:
        raise InputError("--assume estimates nothing but movement. Drop it, or --estimate.")
    execution = Execution(threads, scheduler, out, force, resume, report)
    budget, _ = Budget(simulations, seed or 0), parse_wanted(estimate)
    given = UserChoices(base, dict(changes or {}), prevalence, estimate)
    request = _request(given, scenarios, replicates, seed, sensitivity)
    with claim_folder(execution, SCENARIO, *STUDY_FILES) as folder:
        # A failed fit must not write into saved work, which may be that of other captures.
        unused_folder = folder if folder and not folder.names() else None
        with saving_dropped_rows(unused_folder):
            movement = (
                captures
                if isinstance(captures, MovementFit)
                else fit(captures, seed=budget.seed, **fitting)
            )
        if movement.no_movement:
            if unused_folder and movement.survey:
                unused_folder.write_text("dropped.csv", csv_text(movement.survey.dropped))
            raise InputError(movement.no_movement)
        problem, fallback = (None, []) if assume else _pose(movement, given)
        posed = problem.identity(simulations, budget.seed) if problem else None
        identity = identity_of(posed, *_deciding(request, movement))
        checkpoints = begin_work(folder, identity, request.base)
        if folder:
            write_fit(movement, folder)
        rates = None
        try:
            if problem:
                rates = Calibration(**vars(run_calibration(problem, budget, execution, folder)))
        except InputError as error:
            if estimate or resume or isinstance(error, UnusableCluster):
                raise
            fallback = [StudyNote.NOT_CALIBRATED(reason=error)]
        if folder and rates:
            write_calibration(rates, folder)

        with _keeping(checkpoints, request.base):
            runner = design.Runner(execution, checkpoints)
            result = Study(**vars(run_study(request, movement, rates, runner)))
            result.notes[:0] = map(str, fallback)
            log_notes(result.notes)
            if folder:
                write_study(result, result.summary(), folder)
        if folder and report:
            from experiments.presentation.reports.study import write_study_report

            with after_saving(folder):
                write_study_report(result, folder)
    return result


def _request(
    given: UserChoices,
    scenarios: Scenarios | None,
    replicates: int | None,
    seed: int | None,
    sensitivity: bool,
) -> Request:
    """Refuse a bad base or scenario now, before the work."""
    changes = {k: v for k, v in given.changes.items() if keys.parts_of(k)[:1] != ("trapping",)}
    changes = ({} if seed is None else {"run.seed": seed}) | changes
    source = design.USUAL_BASE if given.base is None else given.base
    base = design.prepare_base(source, changes, replicates)
    own = None if scenarios is None else read_variants(scenarios)
    for variant in own or ():
        design.apply_variant(base, variant)
    return Request(base, given, own, sensitivity)


def _pose(movement: MovementFit, given: UserChoices) -> tuple[Problem | None, list[Note]]:
    """Return the calibration to do; or none, with the reason if there are captures."""
    if movement.survey is None and not given.estimate:
        return None, []
    usual = {} if given.has_land else FREE_OF_WALLS
    base = load_scenario(design.USUAL_BASE if given.base is None else given.base, usual)
    try:
        return build_calibration_problem(movement, base, given), []
    except InputError as error:
        if given.estimate:
            raise
        return None, [StudyNote.NOT_CALIBRATED(reason=error)]


def _deciding(request: Request, movement: MovementFit) -> list[Any]:
    """Return all that decides the results, beside the calibration."""
    given = request.given
    return [
        *(
            fingerprint_of(request.base),
            given.prevalence,
            given.has_land,
            repr(request.custom_variants),
        ),
        *(request.sensitivity, movement.movement, movement.movement_low, movement.movement_high),
    ]


@contextmanager
def _keeping(checkpoints: Checkpoints, base: Scenario) -> Iterator[None]:
    """Keep a checkpoint for the block. After bad input, empty a folder that holds no posterior."""
    if (folder := checkpoints.folder) is None:
        yield
        return
    try:
        with checkpoints.keeping(base):
            yield
    except InputError as error:
        worth_keeping = POSTERIOR in folder.names() or folder.rescue is not None
        if not (worth_keeping or isinstance(error, UnusableCluster)):
            # Little is lost: leave the folder free.
            folder.remove(*folder.names())
        raise
    folder.remove(SCENARIO)  # it is only the base, and would pass for the study's mice
