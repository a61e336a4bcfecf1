"""Run the agents of a study's scenarios, and check that the duration and step sufficed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from abm.results import notes_of
from abm.scenario.loading import load_scenario, with_replicates
from abm.scenario.schema import Scenario
from abm.simulation.notes import SimulationNote
from abm.simulation.plan import Plan
from experiments.calibration.observation.course import YEAR
from experiments.calibration.seasons import is_yearly
from experiments.intervals import mean_interval
from experiments.outcomes import late, prevalence
from experiments.studies import design
from experiments.studies.measures import Measures, interleave, measure, measure_spread
from experiments.studies.notes import is_wording_of

FOCUS_STREAM, ENDEMIC_STREAM = 2, 3
UNSETTLED_IN_ERRORS, UNSETTLED_SHARE = 3, 0.1  # a trend counts if it exceeds both
MOST_REPEATS = 2  # of the endemic runs, each with twice the duration or half the step


@dataclass(frozen=True)
class Case:
    """One scenario: at the central values, and at each draw if there is a posterior."""

    central: Scenario
    draws: Sequence[Scenario] = ()

    @property
    def simulated(self) -> Sequence[Scenario]:
        """The scenarios that the agents and the equations run: the draws, or the central one."""
        return self.draws or [self.central]

    def changed(self, change: Callable[[Scenario], Scenario]) -> "Case":
        """Return the case with a function applied to the central scenario and to every draw."""
        return Case(change(self.central), [change(draw) for draw in self.draws])

    def once_each(self, kept: Sequence[int]) -> "Case":
        """Keep these draws, with one replicate each; without draws, keep that many replicates."""
        fewer = Case(self.central, [self.draws[n] for n in kept if self.draws])
        return fewer.changed(lambda scenario: with_replicates(scenario, len(kept)))


@dataclass(frozen=True)
class Experiments:
    """Builds the endemic run and the focus run of any scenario of a study.

    Attributes:
        prevalence: The infectious share at the start of an endemic run.
        open_land: Whether the study chose the land. A focus then gets a band of its own.
        base_duration: In days. A focus run lasts a third of it, even if endemic runs are longer.
    """

    prevalence: float
    open_land: bool
    base_duration: float

    def endemic(self, scenario: Scenario) -> Scenario:
        """Return the scenario's endemic run, which starts infected everywhere."""
        return design.endemic_run(scenario, self.prevalence)

    def focus(self, scenario: Scenario, length_factor: float = 1.0) -> Scenario:
        """Return the scenario's focus run. On open land, `length_factor` stretches its band."""
        run = design.focus_run(scenario, self.base_duration)
        return design.on_a_band(run, self.prevalence, length_factor) if self.open_land else run

    def separate_runs(self, case: Case, length_factor: float) -> list[tuple[Scenario, Scenario]]:
        """Return the endemic run and the focus run of each draw, or of the central scenario."""
        endemic = _share_replicates([self.endemic(each) for each in case.simulated], ENDEMIC_STREAM)
        return list(zip(endemic, self._focus_runs(case, length_factor), strict=True))

    def _focus_runs(self, case: Case, length_factor: float = 1.0) -> list[Scenario]:
        """Return a focus run for each draw, with its share of the replicates."""
        runs = [self.focus(each, length_factor) for each in case.simulated]
        return _share_replicates(runs, FOCUS_STREAM)

    def endemic_plan(self, case: Case) -> Plan:
        """Plan the endemic run of a case. Its replicates take any draws in turn."""
        runs = [self.endemic(each) for each in case.simulated]
        return design.plan_run_of_draws(runs) if case.draws else design.plan_run(runs[0])

    def plans(self, case: Case) -> list[Plan]:
        """Return the endemic plan, then those from a focus: one for each draw, or just one."""
        return [self.endemic_plan(case), *map(design.plan_run, self._focus_runs(case))]


def _share_replicates(runs: list[Scenario], stream: int) -> list[Scenario]:
    """Give the run of each draw its share of the replicates, and a seed of its own."""
    if len(runs) == 1:
        return runs
    shared = []
    for number, run in enumerate(runs):
        replicates = len(range(number, run.run.replicates, len(runs)))
        seed = design.derive_seed(run, stream, number)
        shared.append(load_scenario(run, {"run.replicates": replicates, "run.seed": seed}))
    return shared


def simulate_cases(
    cases: Sequence[list[Plan]],
    runner: design.Runner,
    label: str,
    endemic: Sequence[xr.Dataset] | None = None,
) -> tuple[list[Measures], list[str]]:
    """Run each list of `Experiments.plans`, and return its measures, and the notes of all runs.

    `endemic` are the results of the endemic plans, if those have been run already.
    """
    first = 0 if endemic is None else 1
    results = iter(runner.run([plan for plans in cases for plan in plans[first:]], label))
    measures, notes = [], list[str]()
    for number, (_, *foci) in enumerate(cases):
        level = next(results) if endemic is None else endemic[number]
        runs = [next(results) for _ in foci]
        spreads = [measure_spread(plan.model, run) for plan, run in zip(foci, runs, strict=True)]
        measures.append(measure(level, interleave(spreads), len(foci) if len(foci) > 1 else 0))
        notes += [note for each in (level, *runs) for note in notes_of(each)]
    return measures, notes


def changes_for_repeat(
    plans: Sequence[Plan], results: Sequence[xr.Dataset], *, may_lengthen: bool, open_land: bool
) -> dict[str, Any]:
    """Return the changes to `[run]` with which to repeat endemic runs; none if they are adequate.

    The duration doubles if prevalence is still changing, unless a scenario has timed events. The
    step halves if rates were capped on open land, which has no hostile cells to explain that.
    """
    scenarios, changes = [plan.model.scenario for plan in plans], {}
    may_lengthen = may_lengthen and all(map(_can_settle, scenarios))
    if may_lengthen and any(map(is_still_changing, scenarios, map(prevalence, results))):
        changes["run.duration"] = 2 * scenarios[0].run.duration
    capped_steps = [
        plan.clock.step
        for plan, run in zip(plans, results, strict=True)
        if any(is_wording_of(note, SimulationNote.RATES_CAPPED) for note in notes_of(run))
    ]
    if open_land and capped_steps:
        changes["run.step"] = min(capped_steps) / 2
    return changes


def is_still_changing(scenario: Scenario, course: xr.DataArray) -> bool:
    """Tell whether prevalence, as [replicate, time], differs between the last two quarters.

    Under seasons, whole years of those quarters are compared.
    """
    time, end = course["time"], scenario.run.duration
    span = YEAR * (end / 4 // YEAR) if scenario.forcing else end / 4
    third = course.where((time > end / 2) & (time <= end / 2 + span))
    fourth = course.where(time > end - span)
    if not _can_settle(scenario) or not third.notnull().any():
        return False
    change = mean_interval(fourth.mean("time") - third.mean("time"))
    level = float(late(course).mean())
    notable = max(UNSETTLED_IN_ERRORS * change.standard_error, UNSETTLED_SHARE * level)
    return abs(change.estimate) > notable


def _can_settle(scenario: Scenario) -> bool:
    """Tell whether conditions are the same every year, so that a steady level can exist."""
    seasonal = all(is_yearly(forcing.model_dump()) for forcing in scenario.forcing)
    return seasonal and not scenario.interventions
