"""`study`: fit the movement, calibrate the rates, and compare scenarios."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from abm.display.displayed import Displayed, Figures, Overview
from abm.errors import InputError, UnusableCluster
from abm.execution import Execution
from abm.files.output import OutputFolder
from abm.notes import Note, log_notes, rank_notes
from abm.progress import shows_progress
from abm.scenario.loading import SIGMA_VARIATION, Source, load_scenario
from abm.scenario.saving import SCENARIO, fingerprint_of, save_scenario
from abm.scenario.schema import Scenario, to_data
from abm.simulation.checkpoints import Checkpoints
from experiments.calibration import keys
from experiments.calibration.default_priors import KeysToEstimate, parse_wanted
from experiments.calibration.problem import Problem
from experiments.calibration.result import POSTERIOR
from experiments.calibration.running import USUAL_SIMULATIONS, Budget, run_calibration
from experiments.commands.calibrate import (
    CALIBRATION_FILES,
    PERIODIC_LANDSCAPE,
    Calibration,
    problem_to_resume,
    write_calibration,
)
from experiments.commands.fit import FIT_FILES, MovementFit, fit, saving_dropped_rows, write_fit
from experiments.commands.folders import after_saving, claim_folder, write_json, write_tables
from experiments.commands.resuming import begin_work, identity_of
from experiments.commands.saved_calibration import ReusedCalibration
from experiments.commands.stored.file import save_result
from experiments.presentation.sentences.study import main_table
from experiments.presentation.sentences.study_answer import (
    study_answer,
    study_findings,
    study_notes,
)
from experiments.studies import design
from experiments.studies.notes import StudyNote
from experiments.studies.result import Outcome, StudyData
from experiments.studies.running import Request, run_study
from experiments.studies.saved_calibration import refuse_contradictions, with_saved_assumptions
from experiments.studies.user_choices import UserChoices, build_calibration_problem
from experiments.studies.variants import Scenarios, read_variants
from experiments.trapping.readers.reading import Captures

STUDY_FILES = (
    *("study.csv", "study.json", "endemic.csv", "focus.csv", "sensitivity.csv", "draws.csv"),
    *FIT_FILES,
    *CALIBRATION_FILES,
)
LONGEST_STEM = 60  # Windows allows 260 characters to a whole path
DRAW_KEYS = (
    "movement.home_sigma",
    "movement.diffusion",
    "movement.home_drift",
    keys.CONTACT,
    SIGMA_VARIATION,
)


@dataclass(frozen=True, repr=False)
class Study(StudyData, Displayed):
    """How the movement of the fitted mice affects the infection, in metres and days.

    Attributes:
        fit: The movement, as from `fit`.
        base: The base scenario, which holds the assumed values.
        calibration: The `factor` on the base's contact rates, the `trials` that found it, and the
            `origin` of the prevalence. Its `rates` are what `calibrate` returns, or None.
        outcomes: One for each scenario; the first has the fitted movement. The findings leave
            out the ends of the fit, and any scenario that `repeats_the_first`.
        notes: Warnings about values that are only bounded, were left out, or need care.
        can_answer: Whether the data can tell how much the scenarios change the infection.
        table: study.csv: a row for each scenario and quantity.
        sensitivity: sensitivity.csv: how much each finding changes with each assumption.
        shifts: The same, as one object for each assumption and factor.
        draws: The fitted scenario at each posterior draw that was run.
        open_land: Whether the study used its default landscape, which has no walls.
        die_outs: The changes of an assumption under which births no longer replace deaths.
    """

    def summary(self) -> dict[str, Any]:
        """Return the study as plain dictionaries, with None where there is no value."""
        answer = study_answer(self)
        findings = study_findings(self, answer)
        return {"answer": answer.paragraphs(), "findings": findings, **super().summary()}

    def _headline(self) -> str:
        return f"{len(self.outcomes)} scenarios, from {self.fit.source}"

    def _overview(self) -> Overview:
        table, notes = main_table(self, self.compared), rank_notes(study_notes(self))
        return Overview(table, study_answer(self).paragraphs(), notes.caveats + notes.advice)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.study import study_report

        return study_report(self).figures()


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
    estimate: KeysToEstimate | None = None,
    simulations: int | None = None,
    posterior: str | Path | None = None,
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
    """Calibrate the model to field data, and show how movement affects the infection.

    Args:
        captures: Any input that `fit` takes, or the result of `fit`.
        base: A scenario that fixes the landscape and life history, in any form that `load_scenario`
            takes. By default, "study_base" on open land supplies what the data cannot.
        changes: Fixed values for the base, by dotted key, as in `{"habitat.capacity": 25}`.
        scenarios: In place of the standard set: a file of `[[scenarios]]`, or a list of them.
        prevalence: Tune the contact rate to give this share of infectious mice. By default, the
            serology decides; without serology, 0.13 is assumed.
        replicates: Replicates of each scenario; by default, the base's. Three times as many are
            run from a focus of infection.
        assume: Whether to fit only the movement, and take the rest from the base.
        estimate: The keys to estimate, as for `calibrate`. The base does not fix them.
        simulations: How many surveys the calibration simulates; by default, 1,000.
        posterior: The folder of a calibration or a study, to use in place of calibrating. It
            supplies the fit too, so `captures` are needed only if it does not store one. Captures,
            `changes` and other options that contradict it are refused.
        sensitivity: Whether to halve and double the size of a cell, dispersal and mortality.
        seed: The random seed of the fit, the calibration and the agents.
        threads: The cores to use; by default, all. The results do not depend on it.
        scheduler: The address of a Dask scheduler to run the replicates on.
        out: A folder for the tables, the scenarios and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        resume: Whether to continue from what an interrupted study saved in that folder.
        report: Whether to write report.html too.
        progress: Whether to show a progress bar, in a notebook or on a terminal.
        fitting: Options of `fit`, such as `species` and `traps`.

    Raises:
        InputError: If the input is bad, or no contact rate gives the assumed mice that prevalence.
    """
    if prevalence is not None and not 0 < prevalence < 1:
        raise InputError(f"--prevalence is {prevalence:g}. Give a share: write 13% as 0.13.")
    if isinstance(captures, MovementFit) and fitting:
        raise InputError(f"A finished fit takes no options for fitting: drop {', '.join(fitting)}.")
    if assume and estimate:
        raise InputError("--assume estimates nothing but movement. Drop it, or --estimate.")
    if assume and posterior is not None:
        raise InputError("--assume uses no calibration. Drop it, or --posterior.")
    execution = Execution(threads, scheduler, out, force, resume, report)
    budget = Budget(USUAL_SIMULATIONS if simulations is None else simulations, seed or 0)
    parse_wanted(estimate)  # refuse a bad `estimate` before the fit
    given = UserChoices(base, dict(changes or {}), prevalence, estimate)
    prepared = _load_base(given, replicates, seed, may_calibrate=not assume)
    variants = None if scenarios is None else read_variants(scenarios)
    rates, notes, calibration_identity = None, list[Note](), None
    if posterior is not None:
        reused = ReusedCalibration.open(posterior)
        if out is not None and Path(out).resolve() == reused.folder.resolve():
            raise InputError(f"The study would replace its calibration in {out}. Change --out.")
        refuse_contradictions(reused.rates, prepared, given, simulations)
        rates, captures = reused.with_movement(captures, budget.seed, fitting)
        prepared, given, notes = with_saved_assumptions(
            rates, captures, reused.earlier_base, prepared, given
        )
        notes.insert(0, StudyNote.CALIBRATION_REUSED(folder=reused.folder))
        calibration_identity = reused.identity
    for variant in variants or ():
        design.apply_variant(prepared, variant)  # refuse a bad scenario before the fit
    request = Request(prepared, given, variants, sensitivity)
    with claim_folder(execution, SCENARIO, *STUDY_FILES) as folder:
        # A failed fit must not write into saved work, which may be that of other captures.
        unused_folder = folder if folder and not folder.names() else None
        if not isinstance(captures, MovementFit):
            with saving_dropped_rows(unused_folder):
                captures = fit(captures, seed=budget.seed, **fitting)
        movement = captures
        if movement.no_movement:
            if unused_folder and movement.survey:
                write_tables(unused_folder, {"dropped.csv": movement.survey.dropped})
            raise InputError(movement.no_movement)
        problem = None
        if not (assume or rates):
            problem, notes = _calibration_problem(movement, request, budget, folder)
        if problem:
            calibration_identity = problem.identity(budget.simulations, budget.seed)
        identity = _study_identity(request, movement, calibration_identity)
        checkpoints = begin_work(folder, identity, request.base)
        if folder:
            write_fit(movement, folder)
        try:
            if problem:
                rates = Calibration(**vars(run_calibration(problem, budget, execution, folder)))
        except InputError as error:
            if given.needs_calibration or resume or isinstance(error, UnusableCluster):
                raise
            notes = [StudyNote.NOT_CALIBRATED(reason=error)]
        if folder and rates:
            write_calibration(rates, folder)

        with _checkpointing(checkpoints, request.base):
            runner = design.Runner(execution, checkpoints)
            result = Study(**vars(run_study(request, movement, rates, runner)))
            result.notes[:0] = map(str, notes)
            log_notes(result.notes)
            if folder:
                write_study(result, folder)
                save_result(result, folder)
        if folder and report:
            from experiments.presentation.reports.study import study_report

            with after_saving(folder):
                study_report(result).write(folder)
    return result


def _load_base(
    given: UserChoices, replicates: int | None, seed: int | None, *, may_calibrate: bool
) -> Scenario:
    """Load the study's base, with the seed and those changes that are not for the calibration."""
    added = given.added_forcing if may_calibrate else {}
    changes = {} if seed is None else {"run.seed": seed}
    for key, value in given.changes.items():
        if keys.parts_of(key)[:1] != ("trapping",) and key not in added:
            changes[key] = value
    return design.prepare_base(given.source, changes, replicates)


def _calibration_problem(
    movement: MovementFit, request: Request, budget: Budget, folder: OutputFolder | None
) -> tuple[Problem | None, list[Note]]:
    """Return the calibration problem, or None. If captures cannot be used, a note says why."""
    given = request.given
    if movement.survey is None and not given.needs_calibration:
        return None, []
    landscape = {} if given.has_land else PERIODIC_LANDSCAPE
    base = load_scenario(given.source, landscape)
    build = partial(build_calibration_problem, movement, base, given)

    def identity(problem: Problem) -> str:
        return _study_identity(request, movement, problem.identity(budget.simulations, budget.seed))

    try:
        return problem_to_resume(build, folder, identity), []
    except InputError as error:
        if given.needs_calibration:
            raise
        return None, [StudyNote.NOT_CALIBRATED(reason=error)]


def _study_identity(request: Request, movement: MovementFit, calibration: str | None) -> str:
    """Return a hash of all inputs that affect a study's results, for `--resume` to check."""
    given = request.given
    setup = (
        fingerprint_of(request.base),
        given.prevalence,
        given.has_land,
        repr(request.custom_variants),
    )
    fitted = (movement.changes, movement.movement_low, movement.movement_high)
    return identity_of(calibration, *setup, request.sensitivity, *fitted)


@contextmanager
def _checkpointing(checkpoints: Checkpoints, base: Scenario) -> Iterator[None]:
    """Keep checkpoints during the block. After bad input, empty a folder that has no posterior."""
    if (folder := checkpoints.folder) is None:
        yield
        return
    try:
        with checkpoints.keeping(base):
            yield
    except InputError as error:
        worth_keeping = POSTERIOR in folder.names() or folder.rescue is not None
        if not (worth_keeping or isinstance(error, UnusableCluster)):
            folder.remove(*folder.names())  # little is lost, and a retry needs no --force
        raise
    folder.remove(SCENARIO)  # it holds only the base, and could be taken for the fitted scenario


def write_study(study: Study, folder: OutputFolder) -> None:
    """Write a study's tables, summary and scenario files, but not its fit or calibration."""
    write_tables(folder, {"study.csv": study.table})
    write_json(folder, "study.json", study.summary())
    endemic = {outcome.name: outcome.agents.endemic for outcome in study.outcomes}
    focus = {outcome.name: _focus_table(outcome) for outcome in study.outcomes}
    for name, tables in (("endemic.csv", endemic), ("focus.csv", focus)):
        rows = pd.concat(tables, names=["scenario", "replicate"]).reset_index()
        if study.draws:
            rows["draw"] = rows["replicate"] % len(study.draws)
        write_tables(folder, {name: rows})
    if study.shifts:
        write_tables(folder, {"sensitivity.csv": study.sensitivity})
    if study.draws:
        write_tables(folder, {"draws.csv": _draws_table(study)})
    for number, outcome in enumerate(study.outcomes, start=1):
        words = re.findall(r"[a-z0-9]+", outcome.name.lower())
        stem = "-".join([str(number), *words])[:LONGEST_STEM]
        save_scenario(outcome.endemic_run, folder, f"scenarios/{stem}.toml")
        save_scenario(outcome.focus_run, folder, f"scenarios/{stem}-focus.toml")


def _draws_table(study: StudyData) -> pd.DataFrame:
    """Return the parameters of each posterior draw. A value by class shows only its default."""
    estimated = study.calibration.rates.parameters if study.calibration.rates else {}
    rows = [
        {key: keys.number_at(tables, key) for key in (*estimated, *DRAW_KEYS)}
        for tables in map(to_data, study.draws)
    ]
    return pd.DataFrame(rows).dropna(axis="columns").rename_axis("draw").reset_index()


def _focus_table(outcome: Outcome) -> pd.DataFrame:
    """Return, for each run from a focus of infection, its persistence, reach and front speed."""
    spread = outcome.agents.spread
    reach, speed = spread.reach[:, -1], spread.speeds
    return pd.DataFrame({"focus_persistence": spread.lasted, "reach": reach, "speed": speed})
