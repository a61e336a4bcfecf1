"""How far the findings move when an assumption is halved and doubled, with all else held."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.loading import load_scenario
from abm.scenario.model import build_model
from abm.scenario.schema import Scenario
from abm.simulation.plan import Plan
from experiments.calibration.default_priors import DISPERSAL
from experiments.intervals import Interval, share_interval
from experiments.studies.design import Runner
from experiments.studies.measures import (
    CHANCES,
    Measures,
    difference_of_independent,
    differs,
    endemic_table,
)
from experiments.studies.notes import StudyNote
from experiments.studies.simulating import Case, Experiments, simulate_cases
from experiments.studies.uncertainty import DrawMeans, at_least
from experiments.studies.variants import as_table

FACTORS = (0.5, 2.0)
FINDINGS = ("prevalence", "persistence", "focus_persistence", "speed", "density")
FREE_EFFECT = "free_diffusion_effect"  # on prevalence


class Assumption(NamedTuple):
    name: str
    key: str
    label: str
    changes: Callable[[Scenario, float], dict[str, Any]]

    def at(self, factor: float, scenario: Scenario) -> Scenario:
        return load_scenario(scenario, self.changes(scenario, factor))

    @property
    def title(self) -> str:
        return self.name.replace("_", " ").capitalize()


@dataclass(frozen=True)
class Shift:
    """What one `factor` on an assumption does to the mice as fitted.

    Attributes:
        before: By finding, its value as fitted.
        changes: By finding, the mean change, with an interval that holds sampling error alone.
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


def _cell_size(scenario: Scenario, factor: float) -> dict[str, Any]:
    land, sites = build_model(scenario).landscape, scenario.space.sites_per_cell or 1
    cells = scenario.space.cells and [max(1, round(n / factor)) for n in scenario.space.cells]
    return {
        "space.cell_size": land.cell_size * factor,
        "space.cells": cells,
        "space.sites_per_cell": math.ceil(sites * factor),
    }


def _dispersal(scenario: Scenario, factor: float) -> dict[str, Any]:
    drift = as_table(scenario.movement.home_drift)
    scaled = {key: value * factor for key, value in drift.items() if "subadult" in key.split()}
    return {"movement.home_drift": drift | scaled} if any(scaled.values()) else {}


def _mortality(scenario: Scenario, factor: float) -> dict[str, Any]:
    scaled = {key: v * factor for key, v in as_table(scenario.population.death_rate).items()}
    return {"population.death_rate": scaled} if any(scaled.values()) else {}


ASSUMPTIONS = (
    Assumption("cell_size", "space.cell_size", "the size of a cell", _cell_size),
    Assumption("dispersal", DISPERSAL, "the dispersal of subadults", _dispersal),
    Assumption("mortality", "population.death_rate", "mortality without crowding", _mortality),
)


class _Trial(NamedTuple):
    """`kept` are the draws, or else the replicates, that it has. `free` is an endemic plan."""

    assumption: Assumption
    factor: float
    kept: list[int]
    plans: list[Plan]
    free: Plan | None


class Studied(NamedTuple):
    case: Case
    agents: Measures


def measure_sensitivity(
    fitted: Studied, free: Studied | None, experiments: Experiments, runner: Runner
) -> tuple[list[Shift], list[DieOut], list[Note]]:
    """Each change has half the runs of a scenario, and is compared with `fitted` draw by draw.

    Where the study has the scenario of `free` diffusion, its effect on prevalence is followed too.
    """
    groups = len(fitted.case.draws) or fitted.case.central.run.replicates // 2
    trials, die_outs, notes = _plan(fitted.case, free.case if free else None, groups, experiments)
    label = "Halving and doubling the assumptions"
    found, _ = simulate_cases([trial.plans for trial in trials], runner, label)
    freed = iter(runner.run([t.free for t in trials if t.free], f"{label}, with free diffusion"))

    def findings(agents: Measures, free_prevalence: Any) -> dict[str, Any]:
        runs = {name: values for name, values in agents.runs().items() if name in FINDINGS}
        return runs | ({FREE_EFFECT: free_prevalence - runs["prevalence"]} if free else {})

    reference, shifts = findings(fitted.agents, free and free.agents.runs()["prevalence"]), []
    for (assumption, factor, kept, *_), agents in zip(trials, found, strict=True):
        after = findings(agents, free and endemic_table(next(freed))["prevalence"].to_numpy())
        before = {n: DrawMeans.of(runs, groups).of_draws(kept) for n, runs in reference.items()}
        changes = {n: _change(n, DrawMeans.of(after[n], len(kept)), before[n]) for n in before}
        levels = {name: own.average().estimate for name, own in before.items()}
        shifts.append(Shift(assumption, factor, levels, changes))
    return shifts, die_outs, notes


def _change(finding: str, after: DrawMeans, before: DrawMeans) -> Interval:
    """Return the mean change over the draws, with the interval of its sampling error.

    A chance may change by the same amount in each of a few draws, which does not make the change
    certain. Its interval is then that of a difference between two shares.
    """
    change = after.less(before).average()
    if finding in CHANCES and not change.standard_error:
        shares = (share_interval(each.means > 0.5) for each in (after, before))
        return at_least(change, difference_of_independent(*shares))
    return change


def _plan(
    fitted: Case, free: Case | None, groups: int, experiments: Experiments
) -> tuple[list[_Trial], list[DieOut], list[Note]]:
    """Where most sets of rates lose their mice, the few that are left are no fair sample."""
    trials, die_outs, notes, sets = [], [], [], fitted.simulated
    for assumption, factor in _applicable(fitted.central):
        about, alter = {"what": assumption.label, "factor": factor}, partial(assumption.at, factor)
        try:
            living = [n for n, scenario in enumerate(sets) if _has_mice(alter(scenario))]
            if lost := len(sets) - len(living):
                die_outs.append(DieOut(assumption, factor, lost, len(sets)))
                notes.append(StudyNote.DIE_OUT(count=lost, total=len(sets), **about))
            if len(living) >= max(min(len(sets), 2), lost):
                kept = living if fitted.draws else list(range(groups))
                plans = experiments.plans(fitted.once_each(kept).changed(alter))
                freed = free and free.once_each(kept).changed(alter)
                other = experiments.endemic_plan(freed) if freed else None
                trials.append(_Trial(assumption, factor, kept, plans, other))
        except InputError as error:
            notes.append(StudyNote.NOT_VARIED(reason=error, **about))
    return trials, die_outs, notes


def _has_mice(scenario: Scenario) -> bool:
    return any(density.any() for density in build_model(scenario).start.equilibrium)


def _applicable(scenario: Scenario) -> Iterator[tuple[Assumption, float]]:
    for assumption in ASSUMPTIONS:
        yield from ((assumption, f) for f in FACTORS if assumption.changes(scenario, f))


def ranked(shifts: list[Shift], die_outs: list[DieOut]) -> list[Assumption]:
    """Return the assumptions that move any finding beyond sampling error, the weightiest first."""
    weights = dict.fromkeys(ASSUMPTIONS, 0.0)
    for shift in shifts:
        weights[shift.assumption] += sum(shift.moves.values())
    for each in die_outs:  # every finding falls to nothing
        weights[each.assumption] += len(FINDINGS) * each.lost / each.total
    return sorted((each for each in weights if weights[each]), key=lambda each: -weights[each])
