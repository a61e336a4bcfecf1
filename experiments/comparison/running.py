"""The steps of a comparison: plan the runs, make them, and take their differences."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import xarray as xr

from abm.errors import InputError, Unfinished
from abm.execution import Execution
from abm.notes import Note
from abm.scenario.loading import Source, load_scenario, with_replicates
from abm.scenario.schema import Scenario
from abm.simulation.checkpoints import Checkpoints
from abm.simulation.ensemble import run_plans
from abm.simulation.plan import Plan, make_plan
from experiments.comparison.baseline import compare_with_baseline, pair_with_baseline
from experiments.comparison.differences import convergence, differences
from experiments.comparison.result import ComparisonData
from mean_field.pairs.limits import check_applicable, reason_to_skip
from mean_field.solvers.runs import solve_model

FEWEST_REPLICATES, MOST_REPLICATES = 2, 16  # where the scenario asks for one
WORK_FOR_REPLICATES = 2e9  # mouse-steps
MOST_SNAPSHOT_ROWS = 2_000_000


@dataclass(frozen=True)
class ComparisonPlan:
    """`plans` holds that of the scenario, then that of its baseline if there is one.

    `pairs` is True if the pair correction was asked for, and None if it is to come where it can.
    """

    scenario: Scenario
    plans: list[Plan]
    by_scale: dict[float, Plan]
    pairs: bool | None = False


@dataclass(frozen=True)
class ComparisonRuns:
    """`agents` and `solved` hold the results of the scenario, then those of its baseline."""

    agents: list[xr.Dataset]
    solved: list[xr.Dataset]
    sde: xr.Dataset | None
    by_scale: dict[float, xr.Dataset]
    pairs: dict[float, xr.Dataset] = field(default_factory=dict)  # by scale
    why_no_pairs: Note | str | None = None


def plan_comparison(
    scenario: Source,
    replicates: int | None,
    scales: Sequence[float],
    baseline: Source | None,
    pairs: bool | None = False,
) -> ComparisonPlan:
    """Check every run before any is made."""
    scenario = with_replicates(scenario, replicates)
    scales = list(dict.fromkeys(scales))
    if len(scales) == 1:
        raise InputError("--scales needs two scales or more, such as 1,10,100.")
    if scales and scenario.run.scale not in scales:
        scenario = _at_scale(scenario, scales[0])
    if replicates is None and scenario.run.replicates == 1:
        scenario = _with_enough_replicates(scenario, scales)
    scenarios = [scenario] if baseline is None else list(pair_with_baseline(scenario, baseline))
    plans = [make_plan(each) for each in scenarios]
    by_scale = {scale: make_plan(_at_scale(scenarios[0], scale)) for scale in scales}
    if pairs:
        check_applicable(plans[0].model, cell_by_cell=True)
    return ComparisonPlan(scenarios[0], plans, by_scale, pairs)


def run_comparison(
    planned: ComparisonPlan, noise: bool, execution: Execution, checkpoints: Checkpoints
) -> ComparisonRuns:
    """Solve the equations and run the agents, except for what the checkpoints already hold."""
    plans = planned.plans
    solved = [
        checkpoints.dataset(f"mean-field-{number}", partial(solve_model, plan.model))
        for number, plan in enumerate(plans)
    ]
    sde = None
    if noise:
        sde = checkpoints.dataset("sde", partial(solve_model, plans[0].model, noise=True))
    pairs, why_no_pairs = _solve_with_pairs(planned, checkpoints)
    plans = _with_snapshots(plans) if planned.pairs else plans
    agents = run_plans([*plans, *planned.by_scale.values()], execution, checkpoints)
    by_scale = dict(zip(planned.by_scale, agents[len(plans) :], strict=True))
    return ComparisonRuns(agents[: len(plans)], solved, sde, by_scale, pairs, why_no_pairs)


def _solve_with_pairs(
    planned: ComparisonPlan, checkpoints: Checkpoints
) -> tuple[dict[float, xr.Dataset], Note | str | None]:
    """Return the solutions by scale; or none, and the reason."""
    model = planned.plans[0].model
    if planned.pairs is False:
        return {}, None
    if planned.pairs is None and (reason := reason_to_skip(model)):
        return {}, reason
    models = {scale: plan.model for scale, plan in planned.by_scale.items()}
    models[model.scenario.run.scale] = model
    solved = {
        scale: checkpoints.dataset(f"pairs-{scale!r}", partial(solve_model, each, pairs=True))
        for scale, each in models.items()
    }
    stops = [results.attrs["stopped"] for results in solved.values() if "stopped" in results.attrs]
    return ({}, stops[0]) if stops else (solved, None)


def _with_snapshots(plans: list[Plan]) -> list[Plan]:
    """Record the mice at the end, for their pair correlation."""
    first = plans[0]
    scenario = first.model.scenario
    if scenario.record.mice_at or first.model.landscape.cells == 1:
        return plans
    if first.mice * first.replicates > MOST_SNAPSHOT_ROWS:
        logging.getLogger("hantasim").info(
            "There are too many mice to record unasked. For their pair correlation, give "
            "record.mice_at."
        )
        return plans
    at_the_end = {"record.mice_at": [scenario.run.duration]}
    return [make_plan(load_scenario(plan.model.scenario, at_the_end)) for plan in plans]


def compare_runs(runs: ComparisonRuns) -> ComparisonData:
    for results in (*runs.agents, *runs.by_scale.values(), *runs.solved):
        if "stopped" in results.attrs:
            raise Unfinished(
                f"The {results.attrs['method']} stopped early, so nothing is compared."
            )
    agents, solved = runs.agents[0], runs.solved[0]
    pairs = runs.pairs.get(agents.attrs["scale"])
    return ComparisonData(
        agents=agents,
        mean_field=solved,
        differences=differences(agents, solved, pairs),
        pairs=pairs,
        why_no_pairs=str(runs.why_no_pairs) if runs.why_no_pairs else None,
        sde=runs.sde,
        convergence=convergence(runs.by_scale, solved, runs.pairs) if runs.by_scale else None,
        baseline=compare_with_baseline(agents, solved, runs.agents[1], runs.solved[1])
        if len(runs.agents) > 1
        else None,
    )


def _at_scale(scenario: Scenario, scale: float) -> Scenario:
    return load_scenario(scenario, {"run.scale": scale})


def _with_enough_replicates(scenario: Scenario, scales: Sequence[float]) -> Scenario:
    work = make_plan(_at_scale(scenario, max([scenario.run.scale, *scales]))).work
    replicates = int(min(max(WORK_FOR_REPLICATES / work, FEWEST_REPLICATES), MOST_REPLICATES))
    logging.getLogger("hantasim").info(
        f"Running {replicates} replicates, to measure the sampling error. Choose with --replicates."
    )
    return with_replicates(scenario, replicates)
