"""Sensitivity analysis: how the findings move when one assumption is halved or doubled."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.classes import as_table
from abm.scenario.loading import load_scenario
from abm.scenario.model import build_model
from abm.scenario.schema import Scenario
from abm.simulation.plan import Plan
from experiments.calibration.default_priors import DISPERSAL
from experiments.calibration.simulation.forcing import has_weather
from experiments.intervals import Interval, share_interval
from experiments.studies import measures
from experiments.studies.design import Case, Experiments, Runner, simulate_cases
from experiments.studies.measures import CHANCES, DrawMeans, Measures, differs, finite_mean
from experiments.studies.notes import StudyNote
from experiments.studies.variants import AS_FITTED, FREE

FACTORS = (0.5, 2.0)
FINDINGS = ("prevalence", "persistence", "focus_persistence", "speed", "density")
FREE_EFFECT = "free_diffusion_effect"  # on prevalence


class Assumption(NamedTuple):
    """A value to vary. `changes` returns the changes that multiply it by a factor, if any."""

    name: str
    key: str
    label: str
    changes: Callable[[Scenario, float], dict[str, Any]]

    def at(self, factor: float, scenario: Scenario) -> Scenario:
        """Return the scenario with this assumption multiplied by `factor`."""
        return load_scenario(scenario, self.changes(scenario, factor))

    @property
    def title(self) -> str:
        """The name as a heading, such as "Cell size"."""
        return self.name.replace("_", " ").capitalize()


@dataclass(frozen=True)
class Shift:
    """The effect of multiplying one assumption by `factor`, for each finding.

    `before` has the values as fitted, and `changes` the mean changes with their sampling error.
    """

    assumption: Assumption
    factor: float
    before: dict[str, float]
    changes: dict[str, Interval]

    @property
    def moves(self) -> dict[str, float]:
        """The changes that are beyond sampling error, as shares of the larger of the two values."""
        return {
            name: abs(change.estimate)
            / max(abs(self.before[name]), abs(self.before[name] + change.estimate))
            for name, change in self.changes.items()
            if differs(change)
        }


class DieOut(NamedTuple):
    """With this `factor`, births do not replace deaths in `lost` of the `total` sets of rates."""

    assumption: Assumption
    factor: float
    lost: int
    total: int


def _scale_cells(scenario: Scenario, factor: float) -> dict[str, Any]:
    """Return the changes that multiply the cell size, but keep the extent and the site spacing."""
    land, sites = build_model(scenario).landscape, scenario.space.sites_per_cell or 1
    cells = scenario.space.cells and [max(1, round(n / factor)) for n in scenario.space.cells]
    return {
        "space.cell_size": land.cell_size * factor,
        "space.cells": cells,
        "space.sites_per_cell": math.ceil(sites * factor),
    }


def _scale_dispersal(scenario: Scenario, factor: float) -> dict[str, Any]:
    """Return the changes that multiply the home drift of subadults; none if it is zero."""
    drift = as_table(scenario.movement.home_drift)
    scaled = {key: value * factor for key, value in drift.items() if "subadult" in key.split()}
    return {"movement.home_drift": drift | scaled} if any(scaled.values()) else {}


def _scale_deaths(scenario: Scenario, factor: float) -> dict[str, Any]:
    """Return the changes that multiply the death rates; none if they are zero."""
    scaled = {key: v * factor for key, v in as_table(scenario.population.death_rate).items()}
    return {"population.death_rate": scaled} if any(scaled.values()) else {}


ASSUMPTIONS = (
    Assumption("cell_size", "space.cell_size", "the range of contact (cell size)", _scale_cells),
    Assumption("dispersal", DISPERSAL, "the dispersal of subadults", _scale_dispersal),
    Assumption(
        "mortality", "population.death_rate", "density-independent mortality", _scale_deaths
    ),
)


class _Trial(NamedTuple):
    """The plans for one changed assumption, on the `kept` draws (or replicates, without draws)."""

    assumption: Assumption
    factor: float
    kept: list[int]
    plans: list[Plan]
    free_plan: Plan | None


def measure_sensitivity(
    studied: Mapping[str, tuple[Case, Measures]], experiments: Experiments, runner: Runner
) -> tuple[list[Shift], list[DieOut], list[Note]]:
    """Halve and double each assumption, and compare the results with "As fitted" draw by draw.

    `studied` has each scenario's case and agents. Each change gets half the runs of a scenario. If
    the study includes free diffusion, its effect on prevalence is followed too.
    """
    (fitted, agents), (free, free_agents) = studied[AS_FITTED], studied.get(FREE, (None, None))
    groups = len(fitted.draws) or fitted.central.run.replicates // 2
    trials, die_outs, notes = _plan_trials(fitted, free, groups, experiments)
    label = "Halving and doubling the assumptions"
    results, _ = simulate_cases([trial.plans for trial in trials], runner, label)
    free_plans = [trial.free_plan for trial in trials if trial.free_plan]
    free_results = iter(runner.run(free_plans, f"{label}, with free diffusion"))

    reference = {name: runs for name, runs in agents.runs().items() if name in FINDINGS}
    if free_agents:
        reference[FREE_EFFECT] = free_agents.runs()["prevalence"] - reference["prevalence"]
    if has_weather(fitted.central):  # Compare with the runs that had the same good and bad years.
        reference = {name: runs[:groups] for name, runs in reference.items()}
    shifts = []
    for (assumption, factor, kept, _, free_plan), varied in zip(trials, results, strict=True):
        after, levels, changes = varied.runs(), {}, {}
        if free_plan:
            free_prevalence = measures.endemic_table(next(free_results))["prevalence"].to_numpy()
            after[FREE_EFFECT] = free_prevalence - after["prevalence"]
        for name, runs in reference.items():
            means, chance = DrawMeans.of(runs, groups)
            before = DrawMeans(means[kept], chance[kept])
            levels[name] = finite_mean(before.means).estimate
            changes[name] = _mean_change(name, DrawMeans.of(after[name], len(kept)), before)
        shifts.append(Shift(assumption, factor, levels, changes))
    return shifts, die_outs, notes


def _mean_change(finding: str, after: DrawMeans, before: DrawMeans) -> Interval:
    """Return the mean change over the draws, with the interval of its sampling error.

    A chance may change by the same amount in each of a few draws, which does not make the change
    certain. Its interval is then that of a difference between two shares.
    """
    change = finite_mean(after.minus(before).means)
    if finding in CHANCES and not change.standard_error:
        shares = (share_interval(each.means > 0.5) for each in (after, before))
        return measures.widen_to(change, measures.difference_of_independent(*shares))
    return change


def _plan_trials(
    fitted: Case, free: Case | None, groups: int, experiments: Experiments
) -> tuple[list[_Trial], list[DieOut], list[Note]]:
    """Plan the runs for each assumption and factor, and report those that cannot be run.

    A change under which most draws lose their mice is skipped, as the rest are a biased sample.
    """
    trials, die_outs, notes, sets = [], [], [], fitted.simulated
    for assumption, factor in product(ASSUMPTIONS, FACTORS):
        if not assumption.changes(fitted.central, factor):
            continue
        about, alter = {"what": assumption.label, "factor": factor}, partial(assumption.at, factor)
        try:
            equilibria = (build_model(alter(scenario)).start.equilibrium for scenario in sets)
            living = [n for n, densities in enumerate(equilibria) if any(map(np.any, densities))]
            if lost := len(sets) - len(living):
                die_outs.append(DieOut(assumption, factor, lost, len(sets)))
                notes.append(StudyNote.DIE_OUT(count=lost, total=len(sets), **about))
            if len(living) >= max(min(len(sets), 2), lost):
                kept = living if fitted.draws else list(range(groups))
                plans = experiments.plans(fitted.once_each(kept).changed(alter))
                free_case = free.once_each(kept).changed(alter) if free else None
                free_plan = experiments.endemic_plan(free_case) if free_case else None
                trials.append(_Trial(assumption, factor, kept, plans, free_plan))
        except InputError as error:
            notes.append(StudyNote.NOT_VARIED(reason=error, **about))
    return trials, die_outs, notes
