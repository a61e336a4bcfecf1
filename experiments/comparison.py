"""Comparison of the agents with their mean field, across scales, and with a baseline scenario.

`plan_comparison` validates the runs, `run_comparison` makes them, and `compare_runs` takes their
differences.
"""

import logging
import math
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd
import xarray as xr

from abm.errors import InputError, Unfinished
from abm.execution import Execution
from abm.notes import Note, worded
from abm.results import notes_of
from abm.scenario.loading import Source, load_scenario, with_replicates
from abm.scenario.schema import STATES, Scenario, to_data
from abm.simulation.checkpoints import Checkpoints
from abm.simulation.ensemble import run_plans
from abm.simulation.plan import Plan, make_plan
from experiments.calibration.apply_posterior import FEW_REPLICATES, CalibratedMice
from experiments.clustering import clustering_table
from experiments.intervals import Interval, mean_interval
from experiments.outcomes import (
    infectious_time,
    late_means,
    lost_infection,
    split_by_species,
    split_into_groups,
)
from experiments.zones import Effect, Zones, effects, zone_estimates
from mean_field.pairs.limits import check_applicable, reason_to_skip
from mean_field.solvers.runs import solve_model

MIN_REPLICATES, MAX_REPLICATES = 2, 16  # used where the scenario has only one replicate
REPLICATE_BUDGET = 2e9  # mouse-steps, which decide the number of replicates between those limits
MAX_SNAPSHOT_ROWS = 2_000_000
UNTREATED = "untreated"  # the baseline that is the scenario itself, without its interventions
RECORDS_FOR_THE_INTEGRAL = 1000
NEGLIGIBLE_DIFFERENCE = 1e-4  # the solver's accuracy, as a fraction of the density of all mice
NEGLIGIBLE_AVERTED = 1e-6  # the solver's accuracy, as a fraction of the baseline's infectious time
PAIR_COLUMNS = {
    "mean_field": "pairs",
    "difference": "pairs_difference",
    "within_error": "pairs_within_error",
}


@dataclass(frozen=True)
class ComparisonPlan:
    """The validated runs of a comparison.

    Attributes:
        scenarios: The scenario, followed by its baseline if it has one, without any posterior.
        plans: The plan of each.
        pairs: Whether to solve the pair correction. None means wherever it applies and is quick.
        planner: Makes the plan of a scenario, with the draws of any posterior.
        draws: With a posterior, the parameter values that each replicate takes.
    """

    scenarios: list[Scenario]
    plans: list[Plan]
    by_scale: dict[float, Plan]
    pairs: bool | None
    planner: Callable[[Scenario], Plan]
    draws: pd.DataFrame | None

    @property
    def scenario(self) -> Scenario:
        """The scenario that is run, with the medians of any posterior."""
        return self.plans[0].model.scenario


@dataclass(frozen=True)
class ComparisonRuns:
    """The raw results. `agents` and `solved` list the scenario first, and then any baseline."""

    agents: list[xr.Dataset]
    solved: list[xr.Dataset]
    sde: xr.Dataset | None
    by_scale: dict[float, xr.Dataset]
    pairs: dict[float, xr.Dataset]  # by scale
    why_no_pairs: Note | str | None


@dataclass(frozen=True, repr=False)
class BaselineData:
    """The baseline's results, and the infectious time averted in real mice, not simulated ones."""

    agents: xr.Dataset
    mean_field: xr.Dataset
    averted: Interval
    averted_in_mean_field: float
    differs_in: list[str]  # dotted keys
    since: float  # when the two scenarios begin to differ
    effects: dict[str | None, Effect]  # from then on, by zone; the whole map is None, and is last
    effects_in_mean_field: dict[str | None, Effect]

    @property
    def unit(self) -> str:
        """The unit of the infectious time."""
        return "mouse-days" if self.agents.attrs["units"] == "field" else "mice × time"

    def summary(self) -> dict[str, Any]:
        """Return the baseline's infectious time, and the time averted, as plain values."""
        places = {
            place: effect.summary() | {"mean_field": self.effects_in_mean_field[place].summary()}
            for place, effect in self.effects.items()
        }
        return {
            "name": self.agents.attrs["name"],
            "differs_in": self.differs_in,
            "unit": self.unit,
            "infectious_time": float(infectious_time(self.agents).mean()),
            "averted": self.averted._asdict(),
            "averted_in_mean_field": self.averted_in_mean_field,
            "since": self.since,
            "whole_map": places.pop(None),
            "zones": places,
        }


@dataclass(frozen=True, repr=False)
class ComparisonData:
    """The results of a comparison. The subclass `experiments.Comparison` documents the fields."""

    agents: xr.Dataset
    mean_field: xr.Dataset
    differences: pd.DataFrame
    sde: xr.Dataset | None = None
    convergence: pd.DataFrame | None = None
    baseline: BaselineData | None = None
    pairs: xr.Dataset | None = None
    why_no_pairs: str | None = None

    @cached_property
    def by_species(self) -> dict[str, pd.DataFrame]:
        """The table of differences for each species, hosts first."""
        return _differences_by_name(*map(split_by_species, self._compared))

    @cached_property
    def by_group(self) -> dict[str, dict[str, pd.DataFrame]]:
        """The table of differences for each group of hosts, nested as by `split_into_groups`."""
        by_method = [split_into_groups(results) for results in self._compared]
        return {
            grouping: _differences_by_name(*(groups[grouping] for groups in by_method))
            for grouping in by_method[0]
        }

    @property
    def _compared(self) -> list[xr.Dataset]:
        """The results of the agents, the mean field and any pair correction."""
        return [side for side in self.sides if side is not self.sde]

    @cached_property
    def by_zone(self) -> dict[str, Zones]:
        """The outcomes of each named zone, by method."""
        return {side.attrs["method"]: zone_estimates(side) for side in self.sides}

    @cached_property
    def pair_correlation(self) -> pd.DataFrame | None:
        """The pair correlation by method, time, kind of pair and distance, if any was recorded."""
        return clustering_table(*self.sides)

    @property
    def sides(self) -> list[xr.Dataset]:
        """The results of each method that was run: agents, mean field, pairs and SDE."""
        methods = (self.agents, self.mean_field, self.pairs, self.sde)
        return [results for results in methods if results is not None]

    @property
    def notes(self) -> list[str]:
        """The warnings of all the methods, and then those of any baseline, as sentences."""
        notes = worded(note for side in self.sides for note in notes_of(side))
        others = (self.baseline.agents, self.baseline.mean_field) if self.baseline else ()
        further = worded(note for side in others for note in notes_of(side) if note not in notes)
        return notes + [f"In the baseline: {note}" for note in further]


def plan_comparison(
    scenario: Source,
    replicates: int | None,
    scales: Sequence[float],
    baseline: Source | None,
    pairs: bool | None,
    mice: CalibratedMice | None,
) -> ComparisonPlan:
    """Plan the runs of a comparison, and validate them all before any is made."""
    scenario = with_replicates(scenario, replicates)
    planner: Callable[[Scenario], Plan] = mice.plan if mice else make_plan
    scales = list(dict.fromkeys(scales))
    if len(scales) == 1:
        raise InputError("--scales needs two scales or more, such as 1,10,100.")
    if scales and scenario.run.scale not in scales:
        scenario = _at_scale(scenario, scales[0])
    if replicates is None and scenario.run.replicates == 1:
        most = FEW_REPLICATES if mice else MAX_REPLICATES
        scenario = _with_enough_replicates(scenario, scales, planner, most)
    scenarios = [scenario]
    if baseline is not None:
        scenarios = _align_with_baseline(scenario, baseline, planner)
    applied = mice.apply(scenarios[0]) if mice else None
    plans = [applied.plan() if applied else make_plan(scenarios[0]), *map(planner, scenarios[1:])]
    by_scale = {
        scale: plans[0] if scale == scenario.run.scale else planner(_at_scale(scenarios[0], scale))
        for scale in scales
    }
    if pairs:
        check_applicable(plans[0].model, cell_by_cell=True)
    draws = applied.table if applied else None
    return ComparisonPlan(scenarios, plans, by_scale, pairs, planner, draws)


def _at_scale(scenario: Scenario, scale: float) -> Scenario:
    """Return the scenario with another `run.scale`."""
    return load_scenario(scenario, {"run.scale": scale})


def _with_enough_replicates(
    scenario: Scenario, scales: Sequence[float], planner: Callable[[Scenario], Plan], most: int
) -> Scenario:
    """Give the scenario from 2 to `most` replicates, as the budget allows at the top scale."""
    work = planner(_at_scale(scenario, max([scenario.run.scale, *scales]))).work
    replicates = int(min(max(REPLICATE_BUDGET / work, MIN_REPLICATES), most))
    logging.getLogger("hantasim").info(
        f"Running {replicates} replicates, to measure the sampling error. Choose with --replicates."
    )
    return with_replicates(scenario, replicates)


def _align_with_baseline(
    scenario: Scenario, baseline: Source, planner: Callable[[Scenario], Plan]
) -> list[Scenario]:
    """Return the scenario and its baseline with the same seed, step, record times and zones.

    The records are made frequent enough to integrate the infectious density across a cull.
    """
    if isinstance(baseline, str) and baseline == UNTREATED:
        if not scenario.interventions:
            raise InputError(f"--baseline {UNTREATED} needs a scenario with [[interventions]].")
        baseline = load_scenario(scenario, {"interventions": None, "name": UNTREATED})
    run, zones = scenario.run.model_dump(exclude_none=True), to_data(scenario).get("zones")
    baseline = load_scenario(baseline, {"run": run, "zones": zones})
    if baseline.units != scenario.units or None in (baseline.infection, scenario.infection):
        raise InputError("--baseline needs two scenarios in the same units, both with [infection].")

    plans = planner(scenario), planner(baseline)
    interval = plans[0].layout.record_every
    subdivisions = max(1, RECORDS_FOR_THE_INTEGRAL // len(plans[0].layout.times))
    changes = {}
    if not plans[0].exact:
        steps = round(interval / min(plan.clock.step for plan in plans))
        subdivisions = min(subdivisions, steps)
        changes["run.step"] = interval / subdivisions / math.ceil(steps / subdivisions)
    changes["run.record_every"] = interval / subdivisions
    return [load_scenario(scenario, changes), load_scenario(baseline, changes)]


def run_comparison(
    planned: ComparisonPlan, noise: bool, execution: Execution, checkpoints: Checkpoints
) -> ComparisonRuns:
    """Solve the equations and simulate the agents, reusing any results in the checkpoints."""
    plans = planned.plans
    solved = [
        checkpoints.dataset(f"mean-field-{index}", partial(solve_model, plan.model))
        for index, plan in enumerate(plans)
    ]
    sde = None
    if noise:
        sde = checkpoints.dataset("sde", partial(solve_model, plans[0].model, noise=True))
    pairs, why_no_pairs = _solve_with_pairs(planned, checkpoints)
    if planned.pairs:
        plans = _with_final_snapshot(planned)
    agents = run_plans([*plans, *planned.by_scale.values()], execution, checkpoints)
    by_scale = dict(zip(planned.by_scale, agents[len(plans) :], strict=True))
    return ComparisonRuns(agents[: len(plans)], solved, sde, by_scale, pairs, why_no_pairs)


def _solve_with_pairs(
    planned: ComparisonPlan, checkpoints: Checkpoints
) -> tuple[dict[float, xr.Dataset], Note | str | None]:
    """Solve the pair correction at each scale. Return the solutions, or none and the reason why."""
    main_model = planned.plans[0].model
    if planned.pairs is False:
        return {}, None
    if planned.pairs is None and (reason := reason_to_skip(main_model)):
        return {}, reason
    models = {scale: plan.model for scale, plan in planned.by_scale.items()}
    models[main_model.scenario.run.scale] = main_model
    solved = {
        scale: checkpoints.dataset(f"pairs-{scale!r}", partial(solve_model, model, pairs=True))
        for scale, model in models.items()
    }
    stops = [results.attrs["stopped"] for results in solved.values() if "stopped" in results.attrs]
    return ({}, stops[0]) if stops else (solved, None)


def _with_final_snapshot(planned: ComparisonPlan) -> list[Plan]:
    """Make the plans record each mouse at the end, for the pair correlation, if feasible."""
    plans, first = planned.plans, planned.plans[0]
    scenario = first.model.scenario
    if scenario.record.mice_at or first.model.landscape.cells == 1:
        return plans
    if first.mice * first.replicates > MAX_SNAPSHOT_ROWS:
        logging.getLogger("hantasim").info(
            "There are too many mice to record their positions by default. To measure their pair "
            "correlation, set record.mice_at."
        )
        return plans
    at_the_end = {"record.mice_at": [scenario.run.duration]}
    return [planned.planner(load_scenario(each, at_the_end)) for each in planned.scenarios]


def compare_runs(runs: ComparisonRuns) -> ComparisonData:
    """Compute the differences between the runs. Raise `Unfinished` if one of them stopped early."""
    for results in (*runs.agents, *runs.by_scale.values(), *runs.solved):
        if "stopped" in results.attrs:
            method = results.attrs["method"]
            raise Unfinished(f"The {method} stopped early, so nothing is compared.")
    agents, solved = runs.agents[0], runs.solved[0]
    pairs = runs.pairs.get(agents.attrs["scale"])
    return ComparisonData(
        agents=agents,
        mean_field=solved,
        differences=_difference_table(agents, solved, pairs),
        pairs=pairs,
        why_no_pairs=str(runs.why_no_pairs) if runs.why_no_pairs else None,
        sde=runs.sde,
        convergence=_convergence_table(runs) if runs.by_scale else None,
        baseline=_compare_with_baseline(runs) if len(runs.agents) > 1 else None,
    )


def _difference_table(
    agents: xr.Dataset, mean_field: xr.Dataset, pairs: xr.Dataset | None = None
) -> pd.DataFrame:
    """Compare the agents' late means with the mean field's, and with any pair correction's.

    There is a row for each state, for the hosts' prevalence, and for any virus. `low` and `high`
    are the 95% interval of the difference. If the environment or the posterior draw differs between
    replicates, each replicate is compared with its own solution of the mean field.
    """
    simulated, solved = late_means(agents), late_means(mean_field)
    density = sum(float(values.mean()) for name, values in solved.items() if name in STATES)
    rows = []
    for name in simulated:
        expected = float(solved[name].mean())
        gap = mean_interval(simulated[name].to_numpy() - solved[name].to_numpy())
        floor = NEGLIGIBLE_DIFFERENCE * {"prevalence": 1, "virus": expected}.get(str(name), density)
        rows.append(
            {
                "quantity": name,
                "agents": float(simulated[name].mean()),
                "mean_field": expected,
                "difference": gap.estimate,
                "standard_error": gap.standard_error,
                "low": gap.low,
                "high": gap.high,
                "relative": gap.estimate / expected if expected > floor else math.nan,
                "within_error": None if math.isnan(gap.low) else gap.low <= 0 <= gap.high,
                "negligible": abs(gap.estimate) <= floor,
            }
        )
    if pairs is None:
        return pd.DataFrame(rows)
    corrected = _difference_table(agents, pairs)[list(PAIR_COLUMNS)].rename(columns=PAIR_COLUMNS)
    return pd.DataFrame(rows).join(corrected)


def _differences_by_name(*by_method: dict[str, xr.Dataset]) -> dict[str, pd.DataFrame]:
    """Return the `_difference_table` of each species or group, from each method's split results."""
    return {name: _difference_table(*(parts[name] for parts in by_method)) for name in by_method[0]}


def _convergence_table(runs: ComparisonRuns) -> pd.DataFrame:
    """Return the differences at each scale, and the share of replicates that lost the infection."""
    tables = []
    for scale, agents in sorted(runs.by_scale.items()):
        lost = lost_infection(agents)
        table = _difference_table(agents, runs.solved[0], runs.pairs.get(scale))
        table.insert(0, "scale", scale)
        tables.append(table.assign(lost_infection=lost.estimate if lost else math.nan))
    return pd.concat(tables, ignore_index=True)


def _compare_with_baseline(runs: ComparisonRuns) -> BaselineData:
    """Compute the infectious time averted. Pairing the replicates by seed narrows its interval."""
    treated, baseline = (infectious_time(results).to_numpy() for results in runs.agents)
    averted = mean_interval(baseline - treated)
    treated, baseline = (infectious_time(results).to_numpy() for results in runs.solved)
    in_mean_field = float((baseline - treated).mean())
    if abs(in_mean_field) <= NEGLIGIBLE_AVERTED * baseline.mean():
        in_mean_field = 0.0
    first, second = (_values_by_dotted_key(results.attrs["scenario"]) for results in runs.agents)
    differing = sorted(key for key in first | second if first.get(key) != second.get(key))
    since = _first_difference(first, second, differing)
    by_place = (effects(after, before, since) for after, before in (runs.agents, runs.solved))
    whole_run = averted, in_mean_field, differing
    return BaselineData(runs.agents[1], runs.solved[1], *whole_run, since, *by_place)


def _first_difference(first: dict[str, Any], second: dict[str, Any], keys: list[str]) -> float:
    """Return the start of the first intervention that two scenarios do not share.

    Return 0 if their mice differ in another of the differing `keys` too, or if none starts in time.
    """
    if any(key.partition(".")[0] not in ("interventions", "record", "trapping") for key in keys):
        return 0.0
    one, other = (values.get("interventions", []) for values in (first, second))
    starts = [entry["start"] for entry in one + other if one.count(entry) != other.count(entry)]
    return float(min((start for start in starts if start < first["run.duration"]), default=0))


def _values_by_dotted_key(scenario_toml: str) -> dict[str, Any]:
    """Flatten a scenario's tables and lists, leaving out top-level values such as its name."""
    values: dict[str, Any] = {}
    for name, table in tomllib.loads(scenario_toml).items():
        if isinstance(table, dict):
            values |= {f"{name}.{key}": value for key, value in table.items()}
        elif isinstance(table, list):
            values[name] = table
    return values


def headline_rows(differences: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the prevalence, or those of the susceptibles if there is no infection."""
    quantity = "prevalence" if "prevalence" in set(differences["quantity"]) else "susceptible"
    return differences[differences["quantity"] == quantity]


def is_in_agreement(differences: pd.DataFrame) -> pd.Series:
    """Flag the differences that are within the sampling error, or below the solver's accuracy."""
    return differences["within_error"].eq(True) | differences["negligible"]
