"""Putting scenarios through a study's two experiments, as agents."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import xarray as xr

from abm.results import notes_of
from abm.scenario.loading import load_scenario, with_replicates
from abm.scenario.schema import Scenario
from abm.simulation.plan import Plan
from experiments.studies.design import (
    Runner,
    endemic_run,
    focus_run,
    plan_run,
    plan_run_of_draws,
    seed_of,
)
from experiments.studies.land import on_a_band
from experiments.studies.measures import Measures, measure
from experiments.studies.spread import interleave, measure_spread

FOCUS, ENDEMIC = 2, 3  # the streams of seeds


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
        return Case(change(self.central), [change(draw) for draw in self.draws])

    def once_each(self, kept: Sequence[int]) -> "Case":
        """Return it with one replicate for each of these draws; without draws, as many in all."""
        fewer = Case(self.central, [self.draws[n] for n in kept if self.draws])
        return fewer.changed(lambda scenario: with_replicates(scenario, len(kept)))


@dataclass(frozen=True)
class Experiments:
    """How a scenario becomes its endemic run and its run from a focus.

    Attributes:
        prevalence: The infectious share at the start of an endemic run.
        open_land: Whether the study chose the land. A focus then gets a band of its own.
        base_duration: In days. A focus is followed for a third of it, even if the study has
            lengthened the endemic runs.
    """

    prevalence: float
    open_land: bool
    base_duration: float

    def endemic(self, scenario: Scenario) -> Scenario:
        return endemic_run(scenario, self.prevalence)

    def focus(self, scenario: Scenario, roominess: float = 1.0) -> Scenario:
        run = focus_run(scenario, self.base_duration)
        return on_a_band(run, self.prevalence, roominess) if self.open_land else run

    def endemic_runs(self, case: Case) -> list[Scenario]:
        """Return a separate endemic run for each draw; without draws, the only one."""
        return _share_replicates([self.endemic(each) for each in case.simulated], ENDEMIC)

    def focus_runs(self, case: Case, roominess: float = 1.0) -> list[Scenario]:
        """Return a run from a focus for each draw; without draws, the only one."""
        return _share_replicates([self.focus(each, roominess) for each in case.simulated], FOCUS)

    def endemic_plan(self, case: Case) -> Plan:
        runs = [self.endemic(each) for each in case.simulated]
        return plan_run_of_draws(runs) if case.draws else plan_run(runs[0])

    def plans(self, case: Case) -> list[Plan]:
        """Return the endemic plan, then those from a focus: one for each draw, or just one."""
        return [self.endemic_plan(case), *map(plan_run, self.focus_runs(case))]


def _share_replicates(runs: list[Scenario], stream: int) -> list[Scenario]:
    """Give the run of each draw its share of the replicates, and a seed of its own."""
    if len(runs) == 1:
        return runs
    shared = []
    for number, run in enumerate(runs):
        replicates = len(range(number, run.run.replicates, len(runs)))
        seed = seed_of(run, stream, number)
        shared.append(load_scenario(run, {"run.replicates": replicates, "run.seed": seed}))
    return shared


def simulate_cases(
    cases: Sequence[list[Plan]],
    runner: Runner,
    label: str,
    endemic: Sequence[xr.Dataset] | None = None,
) -> tuple[list[Measures], list[str]]:
    """Return what each list of `Experiments.plans` showed, and the notes of the runs.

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
