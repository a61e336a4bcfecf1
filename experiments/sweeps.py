"""Parameter sweeps: the agents and the mean field over a grid of values, or over a Sobol sample.

A point is one value for each varied key. `plan_sweep` chooses and validates the points,
`run_points` runs them, and `analyse_sweep` summarises the table that they give.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from abm import limits
from abm.errors import InputError, Unfinished
from abm.execution import Execution
from abm.notes import muted, worded
from abm.progress import progress
from abm.results import notes_of
from abm.scenario.environment import common_period
from abm.scenario.fields import is_number
from abm.scenario.loading import load_scenario, parse_value, plain_value, with_replicates
from abm.scenario.model import DrawnModel, Model
from abm.scenario.schema import STATES, Scenario
from abm.simulation.checkpoints import Checkpoints
from abm.simulation.ensemble import run_plans
from abm.simulation.plan import Plan, make_plan
from abm.simulation.processes import process_pool
from abm.simulation.records import Arrays, nest, unnest
from experiments import outcomes
from experiments.calibration.apply_posterior import CalibratedMice
from experiments.control_effects import ControlEffects, control_effects
from experiments.intervals import mean_interval, share_interval
from experiments.survey_design import DesignNote, Designs, Goal, score_surveys, survey_notes
from experiments.zones import outcome_estimate, zone_outcomes, zone_series
from mean_field import r0
from mean_field.analysis.floquet import periodic_r0
from mean_field.equations.resolution import peak_memory
from mean_field.notes import MeanFieldNote
from mean_field.pairs.limits import check_applicable
from mean_field.pairs.notes import PairNote
from mean_field.solvers.runs import solve_model

Axes = dict[str, list[Any]]  # the values of each varied key
Point = dict[str, Any]  # one value of each varied key

MIN_SOBOL_SAMPLES = 8
MAX_NOTES = 10
MEASURES = (*STATES, "prevalence")
ZONE_MEASURES = ("density", "prevalence", "infectious_mouse_days", "removed", "arrival_time")
SOLUTIONS = "kept"  # the name under which checkpoints store the solved mean fields


def parse_axis(text: str) -> tuple[str, list[Any]]:
    """Split "table.key=v1,v2,…" into the key and its TOML values."""
    key, equals, values = (piece.strip() for piece in text.partition("="))
    if not (key and equals and values):
        raise InputError(
            f"--vary {text}: write it as table.key=v1,v2, e.g. habitat.capacity=15,30."
        )
    try:
        return key, parse_value(key, f"[{values}]")
    except InputError:
        return key, [parse_value(key, value) for value in values.split(",")]


def _validate_axes(vary: Mapping[str, Sequence[Any]]) -> Axes:
    """Return `vary` as plain Python values. Refuse it if it is empty or repeats a value."""
    axes = plain_value(vary)
    if not axes:
        raise InputError("A sweep needs a key to vary, as in --vary habitat.capacity=15,30.")
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"Give {key} a list of values to sweep over.")
        if len({repr(_csv_value(value)) for value in values}) < len(values):
            raise InputError(f"{key} has a value twice in the sweep. Give each value once.")
    return dict(axes)


def _csv_value(value: Any) -> float | str:
    """Return a varied value as sweep.csv holds it: a float where that is exact, or else text."""
    return float(value) if is_number(value) and abs(value) < 2**53 else str(value)


def _refuse_too_many_points(count: int) -> None:
    limits.check_limit("points in the sweep", count, limits.SWEEP_POINTS, "Vary fewer values.")


def grid_points(axes: Axes) -> list[Point]:
    """Return every combination of the keys' values."""
    _refuse_too_many_points(math.prod(map(len, axes.values())))
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def sobol_points(axes: Axes, samples: int, seed: int) -> list[Point]:
    """Return Saltelli's sample, uniform from the least to the greatest value of each key."""
    from SALib.sample import sobol

    if samples < MIN_SOBOL_SAMPLES or samples & (samples - 1):
        raise InputError(f"--sobol {samples}: use a power of two from 8 up, such as 64 or 256.")
    for key, values in axes.items():
        if len(values) < 2 or not all(is_number(v) and math.isfinite(v) for v in values):
            raise InputError(f"--sobol needs a range of finite numbers: --vary {key}=LOW,HIGH.")
    _refuse_too_many_points(samples * (len(axes) + 2))
    rows = sobol.sample(_salib_problem(axes), samples, calc_second_order=False, seed=seed)
    return [dict(zip(axes, row, strict=True)) for row in rows.tolist()]


def sobol_indices(axes: Axes, outputs: NDArray[np.float64], seed: int) -> pd.DataFrame:
    """Return each key's first-order and total Sobol index, with their 95% margins of error."""
    from SALib.analyze import sobol

    columns = {"first": "S1", "first_margin": "S1_conf", "total": "ST", "total_margin": "ST_conf"}
    if np.ptp(outputs) <= 1e-9 * np.abs(outputs).max():  # there is no variance to apportion
        return pd.DataFrame({"key": list(axes), **dict.fromkeys(columns, math.nan)})
    indices = sobol.analyze(_salib_problem(axes), outputs, calc_second_order=False, seed=seed + 1)
    return pd.DataFrame({"key": list(axes), **{name: indices[columns[name]] for name in columns}})


def _salib_problem(axes: Axes) -> dict[str, Any]:
    """Describe the keys and their ranges in the form that SALib takes."""
    bounds = [[min(values), max(values)] for values in axes.values()]
    return {"num_vars": len(axes), "names": list(axes), "bounds": bounds}


@dataclass(frozen=True)
class SweepPlan:
    """A validated sweep: its points, which form a grid unless `is_sobol`, and a plan for each."""

    scenario: Scenario  # before any key is varied, with the medians of any posterior
    axes: Axes
    points: list[Point]
    plans: list[Plan]
    is_sobol: bool
    pairs: bool
    goal: Goal  # for the surveys; it changes no run, so it is not part of the fingerprint
    draws: pd.DataFrame | None  # with a posterior, the parameter values that each replicate takes

    @property
    def fingerprint(self) -> str:
        """A hash of all the runs, by which an interrupted sweep is recognised on resuming."""
        runs = " ".join(plan.fingerprint for plan in self.plans)
        return hashlib.sha256((f"{runs} pairs" if self.pairs else runs).encode()).hexdigest()


def plan_sweep(
    scenario: Scenario,
    vary: Mapping[str, Sequence[Any]],
    sobol: int | None,
    pairs: bool,
    goal: Goal | None,
    mice: CalibratedMice | None,
) -> SweepPlan:
    """Choose the points of a sweep, and validate them all before any is run. No maps are kept."""
    axes = _validate_axes(vary)
    if mice:
        mice = replace(mice, held=(*mice.held, *vary))
    points = grid_points(axes) if sobol is None else sobol_points(axes, sobol, scenario.run.seed)
    no_maps = {"record.map_block": limits.CELLS, "record.map_every": scenario.run.duration}
    plans: list[Plan] = []
    for point in points:
        try:
            at_point = load_scenario(scenario, no_maps | point)
            plans.append(mice.plan(at_point) if mice else make_plan(at_point))
            _check_zone_names(plans[-1].model)
            if pairs:
                check_applicable(plans[-1].model, cell_by_cell=True)
        except InputError as error:
            where = ", ".join(f"{key} = {value}" for key, value in point.items())
            raise InputError(f"At {where}: {error}") from None
        if len(plans) == 1:
            _refuse_too_much_work(plans[0], len(points))
    if goal and (sobol is not None or not any(plan.model.scenario.trapping for plan in plans)):
        raise InputError(
            "A goal is for a grid of survey designs. It needs a scenario with [trapping], and no "
            "--sobol."
        )
    draws = None
    if mice:
        most = max(plan.replicates for plan in plans)  # run.replicates may be varied
        applied = mice.apply(with_replicates(scenario, most))
        scenario, draws = with_replicates(applied.central, scenario.run.replicates), applied.table
    return SweepPlan(scenario, axes, points, plans, sobol is not None, pairs, goal or Goal(), draws)


def _check_zone_names(model: Model) -> None:
    """Refuse a zone whose columns of sweep.csv would have the names of a species' or a type's."""
    classes = model.classes
    taken = [*classes.vocabulary.types, *(classes.species if len(classes.species) > 1 else ())]
    for zone in model.scenario.zones:
        if zone.name in taken:
            raise InputError(f"'{zone.name}' names both a zone and some mice. Rename the zone.")


def _refuse_too_much_work(plan: Plan, points: int) -> None:
    """Refuse a sweep whose output or work, estimated from one point's plan, exceeds the limits."""
    runs, hint = plan.replicates * points, "Vary fewer values, or lower run.replicates."
    values = runs * len(plan.layout.times) * (len(plan.model.classes) + len(MEASURES))
    limits.check_limit("recorded values", values, limits.RECORDED_VALUES, hint)
    limits.check_limit("mouse-steps", runs * plan.work, limits.MOUSE_STEPS, hint)


def run_points(
    sweep: SweepPlan, execution: Execution, checkpoints: Checkpoints
) -> tuple[pd.DataFrame, list[str]]:
    """Solve and simulate each point. Return the table of sweep.csv, and the first few notes."""
    points, plans, pairs = sweep.points, sweep.plans, sweep.pairs
    solutions = _solve_points(plans, execution.cores, checkpoints, pairs)
    notes: list[Any] = [note for solution in solutions for note in solution["notes"].tolist()]
    simulated = run_plans(plans, execution, checkpoints)
    notes += [note for agents in simulated for note in notes_of(agents)]
    notes += chain.from_iterable(map(survey_notes, plans, simulated))
    if pairs and (doubted := sum(bool(solution["pair_notes"].item()) for solution in solutions)):
        notes.insert(0, str(PairNote.DOUBTED_POINTS(doubted=doubted, points=len(points))))
    most = MAX_NOTES  # The notes on a posterior must not crowd out those on the runs.
    if isinstance(plans[0].model, DrawnModel):
        most += len(plans[0].model.notes)
    tables = map(_point_rows, range(len(points)), points, plans, simulated, solutions)
    return pd.concat(tables, ignore_index=True), worded(notes)[:most]


def _solve_points(
    plans: list[Plan], cores: int, checkpoints: Checkpoints, pairs: bool
) -> list[Arrays]:
    """Solve each plan's mean field on a pool of processes, reusing checkpointed solutions."""
    solutions = [checkpoints.saved(SOLUTIONS).get(plan.fingerprint, {}) for plan in plans]
    missing = [index for index, saved in enumerate(solutions) if not unnest(saved, "measures")]
    models = [plans[index].model for index in missing]
    with progress("Solving the mean field", len(missing)) as advance:

        def store_solution(position: int, solution: Arrays) -> None:
            solutions[missing[position]] = solution
            checkpoints.save(SOLUTIONS, plans[missing[position]].fingerprint, solution)
            advance(1)

        if models:
            with process_pool(cores, peak_memory(models)) as pool:
                pool.map(partial(_solve_point, pairs=pairs), models, store_solution)
    return solutions


def _solve_point(model: Model, pairs: bool) -> Arrays:
    """Solve one point's mean field, and any pair correction. Return late means, R0 and notes."""
    results = solve_model(model)
    solution = nest("measures", _late_columns(results)) | nest("thresholds", _r0_columns(model))
    solution["notes"] = np.array(notes_of(results), dtype=str)
    if pairs:
        corrected = solve_model(model, pairs=True)
        solution |= nest("pairs", _late_columns(corrected))
        extra_notes = [note for note in notes_of(corrected) if note not in solution["notes"]]
        solution["pair_notes"] = np.array(" ".join(extra_notes))
    return solution


def _late_columns(results: xr.Dataset) -> Arrays:
    """Return each replicate's densities and prevalence over the second half of the run.

    The outcomes of any zones follow them. All are NaN if the run stopped early.
    """

    def state_means(mice: xr.Dataset) -> xr.Dataset:
        return mice[list(STATES)].map(outcomes.late_mean)

    columns = dict(state_means(results))
    columns["prevalence"] = outcomes.prevalence(state_means(outcomes.select_hosts(results)))
    columns.update(outcomes.late_means(results))
    groups = outcomes.split_by_species(results) if results.sizes["species"] > 1 else {}
    if "type" in results.dims:
        groups |= outcomes.split_into_groups(results)["by_type"]
    for group, mice in groups.items():
        means = state_means(mice)
        columns[f"{group} density"] = outcomes.population(means)
        columns[f"{group} prevalence"] = outcomes.prevalence(means)
    for zone, values in zone_outcomes(results).items():
        columns |= {f"{zone} {name}": values[name] for name in ZONE_MEASURES}
    for zone, series in zone_series(results).items():
        columns[f"{zone} infectious"] = outcomes.late_mean(series["infectious"])
    nan_if_stopped = math.nan if "stopped" in results.attrs else 0
    return {str(name): values.to_numpy() + nan_if_stopped for name, values in columns.items()}


def _r0_columns(model: Model) -> Arrays:
    """Return R0 (NaN where it is undefined), and the periodic R0 if the forcing repeats.

    With a posterior, each has a value for each replicate.
    """
    if isinstance(model, DrawnModel):
        by_draw = pd.DataFrame(map(_r0_columns, model.draws), dtype=float)
        replicates = model.scenario.run.replicates
        return {name: np.resize(by_draw[name].to_numpy(), replicates) for name in by_draw}
    columns: dict[str, float | None] = {"r0": None}
    # An InputError means that there is no infection, or no state for it to invade.
    with suppress(InputError), muted([MeanFieldNote.FORCING_LEFT_OUT]):
        columns["r0"] = r0(model)
        if common_period(model.scenario):
            columns["r0_periodic"] = periodic_r0(model)
    return {name: np.array(value, dtype=float) for name, value in columns.items()}


def _point_rows(
    index: int, point: Point, plan: Plan, agents: xr.Dataset, solution: Arrays
) -> pd.DataFrame:
    """Return one point's rows of sweep.csv: a row for each method and replicate."""
    remains = outcomes.infection_remains(agents).to_numpy()[:, -1].astype(float)
    persistence_known = "stopped" not in agents.attrs and "infectious" in agents["state"]
    by_method = {
        "agents": _late_columns(agents) | score_surveys(plan, agents),
        "mean field": unnest(solution, "measures"),
    }
    if corrected := unnest(solution, "pairs"):
        by_method["pairs"] = corrected
    tables = []
    for method, measures in by_method.items():
        columns: dict[str, Any] = {
            "point": index,
            **{key: _csv_value(value) for key, value in point.items()},
            "method": method,
            "replicate": np.arange(len(measures["prevalence"])),
            **{name: measures[name] for name in MEASURES},
            "persisted": remains if method == "agents" and persistence_known else math.nan,
            **{name: value.tolist() for name, value in unnest(solution, "thresholds").items()},
            **measures,
        }
        if corrected:
            warning = solution["pair_notes"].item()
            columns["warning"] = warning if method == "pairs" and warning else None
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


@dataclass(frozen=True, repr=False)
class SweepData:
    """The results of a sweep. The public subclass `experiments.Sweep` documents the fields."""

    name: str
    keys: tuple[str, ...]
    table: pd.DataFrame
    outcome: str
    notes: list[str]
    sobol: pd.DataFrame | None = None
    goal: Goal = field(default_factory=Goal)
    types: tuple[str, ...] = ()
    zones: tuple[str, ...] = ()
    scenario_toml: str = ""

    @property
    def thresholds(self) -> list[str]:
        """The names of the columns that hold an R0. The periodic R0, if any, comes first."""
        return [name for name in ("r0_periodic", "r0") if name in self.table]

    @property
    def columns(self) -> dict[str, str]:
        """For each method, the name of the column of `points` that holds its outcome."""
        return {method: method.replace(" ", "_") for method in self.table["method"].unique()}

    @cached_property
    def by_species(self) -> dict[str, pd.DataFrame]:
        """For each of several species, its mean prevalence and density by point and method."""
        names = [name.removesuffix(" density") for name in self.table if name.endswith(" density")]
        return self._group_means([name for name in names if name not in self.types + self.zones])

    @cached_property
    def by_type(self) -> dict[str, pd.DataFrame]:
        """For each lifelong type, its hosts' mean prevalence and density by point and method."""
        return self._group_means([name for name in self.types if f"{name} density" in self.table])

    @cached_property
    def by_zone(self) -> dict[str, pd.DataFrame]:
        """For each zone, a row for each point and method: its outcomes, with 95% intervals.

        They are means, except for the median `arrival_time`, which is infinite if it lies beyond
        the run. `arrived` is the share of the replicates in which the infection arrived.
        """
        tables = {}
        for zone in self.zones:
            rows, known = [], self.table.dropna(subset=f"{zone} density")
            for _, runs in known.groupby(["point", "method"]):
                row = dict(runs.iloc[0][["point", *self.keys, "method"]])
                for name in ZONE_MEASURES:
                    estimate, low, high, _ = outcome_estimate(name, runs[f"{zone} {name}"])
                    row |= {name: estimate, f"{name}_low": low, f"{name}_high": high}
                rows.append(row | {"arrived": runs[f"{zone} arrival_time"].notna().mean()})
            if rows:
                tables[zone] = pd.DataFrame(rows)
        return tables

    @cached_property
    def surveys(self) -> Designs | None:
        """The designs and their precision, if the points form a grid and set traps."""
        if "trap_nights" not in self.table or self.sobol is not None:
            return None
        return Designs(self.table.dropna(subset="trap_nights"), self.keys, self.goal)

    def _group_means(self, names: Sequence[str]) -> dict[str, pd.DataFrame]:
        """Return a table for each named group of mice, with a row for each point."""
        tables = {name: self.table.groupby("point")[list(self.keys)].first() for name in names}
        for name, table in tables.items():
            for method, runs in self.table.groupby("method"):
                for quantity in ("prevalence", "density"):
                    means = runs.groupby("point")[f"{name} {quantity}"].mean()
                    table[f"{method} {quantity}".replace(" ", "_")] = means
        return tables

    @cached_property
    def points(self) -> pd.DataFrame:
        """A row for each point: each method's outcome, and the persistence, with 95% intervals."""
        rows = []
        for _, runs in self.table.groupby("point"):
            agents, solved = runs[runs["method"] == "agents"], runs[runs["method"] != "agents"]
            row = dict(runs.iloc[0][list(self.keys)])
            row.update(agents[self.thresholds].median())  # R0 differs between posterior draws
            row["agents"], row["low"], row["high"], _ = mean_interval(agents[self.outcome])
            row.update(solved.groupby("method")[self.outcome].mean().rename(self.columns))
            if "warning" in runs:
                row["pairs_warned"] = bool(runs["warning"].notna().any())
            persisted = agents["persisted"].dropna()
            share = share_interval(persisted)[:3] if len(persisted) else [math.nan] * 3
            row["persistence"], row["persistence_low"], row["persistence_high"] = share
            rows.append(row)
        return pd.DataFrame(rows)

    def summary(self) -> dict[str, Any]:
        """Return what `hantasim sweep --json` prints."""
        return {
            "name": self.name,
            "keys": self.keys,
            "outcome": self.outcome,
            "points": self.points.to_dict("records"),
            "by_species": {name: rows.to_dict("records") for name, rows in self.by_species.items()},
            "by_type": {name: rows.to_dict("records") for name, rows in self.by_type.items()},
            "by_zone": {name: rows.to_dict("records") for name, rows in self.by_zone.items()},
            "surveys": self.surveys.summary() if self.surveys else None,
            "sobol": None if self.sobol is None else self.sobol.to_dict("records"),
            "notes": self.notes,
        }


def controls_of(sweep: SweepData) -> ControlEffects | None:
    """Return the effect of each setting of the interventions, if a grid of them was compared."""
    if sweep.sobol is not None or sweep.outcome != "prevalence":
        return None
    runs = sweep.table[sweep.table["method"] == "agents"]
    return control_effects(runs, sweep.keys, sweep.zones)


def analyse_sweep(plan: SweepPlan, table: pd.DataFrame, notes: list[str]) -> SweepData:
    """Build the result from the table of sweep.csv, with Sobol indices if the plan has a sample."""
    models = [each.model for each in plan.plans]
    outcome = "prevalence" if models[0].scenario.infection else "susceptible"
    if "trap_nights" not in table and any(model.scenario.trapping for model in models):
        notes = [*notes, str(DesignNote.NOT_SCORED())]
    result = SweepData(
        name=plan.scenario.name,
        keys=tuple(plan.axes),
        table=table,
        outcome=outcome,
        notes=notes,
        goal=plan.goal,
        types=tuple(dict.fromkeys(name for m in models for name in m.classes.vocabulary.types)),
        zones=tuple(dict.fromkeys(zone.name for m in models for zone in m.scenario.zones)),
        scenario_toml=plan.scenario.to_toml(),
    )
    if not plan.is_sobol:
        return result
    if table[outcome].isna().any():
        raise Unfinished(
            "Some runs stopped early, so there are no Sobol indices. Narrow the ranges."
        )
    by_method = {
        method: sobol_indices(plan.axes, result.points[column].to_numpy(), plan.scenario.run.seed)
        for method, column in result.columns.items()
    }
    indices = pd.concat(by_method, names=["method"]).reset_index("method")
    return replace(result, sobol=indices.reset_index(drop=True))
