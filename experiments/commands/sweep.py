"""`sweep`: run a scenario at many parameter values, and tabulate the results."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from abm.display.displayed import Displayed, Figures, Overview
from abm.execution import Execution
from abm.files.delimited import unescape_formula
from abm.progress import shows_progress
from abm.scenario.loading import Source, with_replicates
from abm.scenario.saving import SCENARIO
from experiments.calibration.apply_posterior import CalibratedMice
from experiments.commands.folders import after_saving, claim_folder, write_json, write_tables
from experiments.commands.resuming import SWEEP_RECORD, begin_work, read_sweep_record
from experiments.commands.run import DRAWS
from experiments.commands.stored.file import save_result
from experiments.formatting import counted, readable
from experiments.presentation.sentences.sweep import sweep_answer
from experiments.survey_design import Goal
from experiments.sweeps import SweepData, analyse_sweep, plan_sweep, run_points

SWEEP, SOBOL, DESIGNS = "sweep.csv", "sobol.csv", "designs.csv"
SWEEP_FILES = (SCENARIO, SWEEP, SOBOL, DESIGNS, SWEEP_RECORD)


@dataclass(frozen=True, repr=False)
class Sweep(SweepData, Displayed):
    """The results of a scenario at each point of a parameter sweep.

    Attributes:
        name: The scenario's name.
        keys: The keys that were varied.
        table: sweep.csv: a row for each point, method and replicate. Densities and prevalence are
            means over the second half of the run; `persisted` is whether an infected agent was
            left at the end; `r0` is that of the mean field without forcing, and `r0_periodic` with
            it, if it repeats. The prevalence is the hosts'; several species each have columns too.
        outcome: The quantity in the figures and the Sobol indices: "prevalence", or "susceptible"
            if there is no infection.
        notes: The warnings from any of the runs.
        sobol: The Sobol indices of the outcome, by method and key, if they were asked for.
        points: A row for each point: the outcome of both methods, and the persistence. With a
            posterior, its R0 is the median over the draws.
        by_species: With several species, such rows of prevalence and density for each, hosts first.
        by_type: The same for each lifelong type.
        types: The names of those types.
        by_zone: For each named zone, its outcomes by point and method, with 95% intervals.
        zones: The names of those zones.
        surveys: With `[trapping]`, the precision of each design in `.table` (designs.csv), and the
            cheapest that reach the goal in `.choices`. Otherwise None.
        goal: The `detection`, `error` and `share` that a survey should achieve.
        scenario_toml: The scenario before any key was varied, as the text of scenario.toml.
        thresholds: The columns of `points` that hold an R0, the periodic one first.
        columns: By method, the column of `points` that holds its outcome.
    """

    def summary(self) -> dict[str, Any]:
        """Return what `hantasim sweep --json` prints."""
        return super().summary() | {"answer": sweep_answer(self).paragraphs()}

    def _headline(self) -> str:
        points = counted(self.table["point"].nunique(), "point")
        return f"{self.name}: {self.outcome} at {points} of {', '.join(self.keys)}"

    def _overview(self) -> Overview:
        from experiments.presentation.reports.sweep import main_table

        return Overview(main_table(self).map(readable), sweep_answer(self).paragraphs(), self.notes)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.sweep import sweep_report

        return sweep_report(self).figures()


@shows_progress
def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[Any]],
    *,
    replicates: int | None = None,
    sobol: int | None = None,
    pairs: bool = False,
    goal_detection: float | None = None,
    goal_error: float | None = None,
    goal_share: float | None = None,
    posterior: str | Path | None = None,
    hold: Collection[str] = (),
    threads: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Sweep:
    """Run the agents and solve the mean field for every combination of some values.

    Args:
        scenario: A scenario, or anything that `load_scenario` takes.
        vary: The values of each dotted key, as in `{"habitat.capacity": [15, 30, 45]}`.
        replicates: Per point, in place of `run.replicates`. All points use the same seeds.
        sobol: In place of the grid, sample each key between its least and greatest value, at
            `sobol` × (keys + 2) points, and estimate Sobol indices. A power of two.
        pairs: Whether to solve the pair correction too, as a third method.
        goal_detection: With `[trapping]`, the probability with which a survey should detect the
            virus: 0.95 by default, and 0 for no such goal.
        goal_error: The largest acceptable error of a survey's seroprevalence: 0.05 by default.
        goal_share: The share of surveys that should be within that error: 0.9 by default, and 0
            for no such goal.
        posterior: The folder of a calibration or a study, whose mice replace the scenario's. Each
            replicate takes one draw, the same at every point. The varied keys keep their values.
        hold: With a `posterior`, more keys or tables that keep the scenario's values.
        threads: The cores to use; by default, all. The results do not depend on it.
        scheduler: The address of a Dask scheduler to run the agents on.
        out: A folder for sweep.csv and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        resume: Whether to finish an interrupted sweep in that folder.
        report: Whether to write report.html too.
        progress: Whether to show a progress bar, in a notebook or on a terminal.
    """
    execution = Execution(threads, scheduler, out, force, resume, report)
    wanted = {"detection": goal_detection, "error": goal_error, "share": goal_share}
    given = {name: value for name, value in wanted.items() if value is not None}
    goal = Goal(**given) if given else None
    mice = None if posterior is None else CalibratedMice.open(posterior, hold)
    plan = plan_sweep(with_replicates(scenario, replicates), vary, sobol, pairs, goal, mice)
    tables = {DRAWS: plan.draws} if mice else {}
    with claim_folder(execution, *SWEEP_FILES, *tables) as folder:
        identity = plan.fingerprint
        checkpoints = begin_work(folder, identity, plan.scenario)
        if folder and checkpoints.already_finished(SWEEP, SWEEP_RECORD):
            table = pd.read_csv(folder.path / SWEEP).rename(columns=unescape_formula)
            notes = read_sweep_record(folder)[1]
        else:
            with checkpoints.keeping(plan.scenario):
                table, notes = run_points(plan, execution, checkpoints)
                if folder:
                    write_tables(folder, {SWEEP: table, **tables})
                    write_json(folder, SWEEP_RECORD, {"identity": identity, "notes": notes})
        result = Sweep(**vars(analyse_sweep(plan, table, notes)))
        if folder:
            with after_saving(folder):
                write_tables(folder, {SOBOL: result.sobol})
                if result.surveys:
                    write_tables(folder, {DESIGNS: result.surveys.table})
                    record = {"identity": identity, "notes": notes, "goal": asdict(plan.goal)}
                    write_json(folder, SWEEP_RECORD, record)
                save_result(result, folder)
                if report:
                    from experiments.presentation.reports.sweep import sweep_report

                    sweep_report(result).write(folder)
    return result
