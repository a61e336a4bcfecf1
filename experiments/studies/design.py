"""Build, run and check the two experiments that each scenario of a study goes through.

The *endemic run* starts infected everywhere, and is measured over its second half. The *focus run*
starts infected in one region, and lasts a third of the base's duration. Walls and narrow land lower
prevalence, so unless the user gives land, they run on *open land*: a periodic square and band.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from abm.errors import InputError
from abm.exact.limits import NEEDS_STEPS
from abm.execution import Execution
from abm.notes import is_wording_of
from abm.results import notes_of
from abm.scenario.loading import Source, load_scenario, with_replicates
from abm.scenario.model import Model, build_model
from abm.scenario.schema import Scenario, to_data
from abm.simulation.checkpoints import Checkpoints
from abm.simulation.ensemble import run_plans
from abm.simulation.notes import SimulationNote
from abm.simulation.plan import Plan, plan_draws, plan_with_valid_step
from experiments.calibration.observation.statistics import YEAR
from experiments.calibration.simulation.forcing import is_weather, is_yearly
from experiments.intervals import mean_interval
from experiments.outcomes import late_mean, prevalence
from experiments.studies.measures import Measures, interleave, measure, measure_spread
from experiments.studies.variants import Variant
from mean_field.analysis.snapshot import Snapshot, freeze_forcing
from mean_field.analysis.thresholds import disease_free_state

REPLICATES, FEWEST_REPLICATES = 24, 4
FOCUS_REPLICATES_FOR_EACH = 3  # for each endemic replicate, which lasts three times as long
FOCUS_FRAMES = 10
FOCUS_PREVALENCE = 0.3
FOCUS_SHARE_OF_WIDTH = 0.025
OUTSIDE_INFECTION = ("infection.import_rate", "infection.infected_birth_fraction")
MICE_ON_THE_SQUARE = 1500  # at the capacity
SIDE_LIMITS = (600.0, 2500.0)  # metres, for the square
BAND_WIDTH, FOCUS_WIDTH = 500.0, 50.0  # metres
ROOM_LIMITS = (500.0, 6000.0)  # metres on either side of the focus
TURNOVER = 0.03  # per day: about how often the infection passes to a mouse with another home
TUNING_STREAM, FOCUS_STREAM, ENDEMIC_STREAM = 1, 2, 3  # for `derive_seed`
UNSETTLED_IN_ERRORS, UNSETTLED_SHARE = 3, 0.1  # a trend counts if it exceeds both
MOST_REPEATS = 2  # of the endemic runs, each with twice the duration or half the step


@dataclass(frozen=True)
class Runner:
    """Runs the agents with one choice of cores or cluster, and saves checkpoints."""

    execution: Execution = field(default_factory=Execution)
    checkpoints: Checkpoints | None = None

    def run(self, plans: Sequence[Plan], label: str) -> list[xr.Dataset]:
        """Run the agents of each plan, and refuse any run that stopped early."""
        runs = run_plans(plans, self.execution, self.checkpoints, label)
        return [require_complete(results) for results in runs]


def plan_run(scenario: Scenario) -> Plan:
    """Plan a run, halving its step until the engine would not warn of a coarse step."""
    return plan_with_valid_step(scenario, allow_coarse=False)


def derive_seed(scenario: Scenario, *stream: int) -> int:
    """Derive an independent seed from the scenario's seed and a stream number."""
    sequence = np.random.SeedSequence([scenario.run.seed, *stream])
    return int(sequence.generate_state(1, np.uint64)[0] >> 1)


def require_complete(results: xr.Dataset) -> xr.Dataset:
    """Return the results, or raise InputError if the run stopped early."""
    if "stopped" in results.attrs:
        raise InputError(f"'{results.attrs['name']}' did not finish. {results.attrs['stopped']}")
    return results


def prepare_base(source: Source, changes: Mapping[str, Any], replicates: int | None) -> Scenario:
    """Load and check a study's base scenario, add a focus and replicates, and drop its records."""
    base = load_scenario(source, changes)
    if base.run.method == "exact":
        raise InputError(NEEDS_STEPS)
    if base.units != "field":
        raise InputError(f'A fit is in metres and days, so {base.name} needs units = "field".')
    model = build_model(base)
    if not (model.biology.contact.any() or model.biology.has_reservoir):
        raise InputError(f"{base.name} needs an infection.contact_rate above 0 to calibrate.")
    if model.landscape.cells == 1:
        raise InputError(f"{base.name} is one cell, in which movement does nothing. Add [space].")
    if replicates is None:
        replicates = base.run.replicates if base.run.replicates > 1 else REPLICATES
    if replicates < FEWEST_REPLICATES:
        raise InputError(
            f"{replicates} replicates are too few for intervals. Use {FEWEST_REPLICATES} or more."
        )
    overrides: dict[str, Any] = {"run.replicates": replicates, "record": None, "trapping": None}
    overrides["zones"] = None  # A study reports none, and its open land may not contain them.
    if base.initial.infected_region is None:
        overrides["initial.infected_region"] = _western_strip(model)
    elif not (model.landscape.habitat & ~model.start.infected).any():
        raise InputError("initial.infected_region leaves no habitat to spread into. Narrow it.")
    if not model.start.prevalence.any():
        overrides["initial.prevalence"] = FOCUS_PREVALENCE
    return load_scenario(base, overrides)


def _western_strip(model: Model) -> dict[str, list[float]]:
    """Return the default focus: a rectangle over the westernmost columns of the habitat."""
    landscape, (x, y) = model.landscape, model.landscape.centres()
    columns = x[landscape.full(landscape.habitat).any(0)]
    if len(columns) == 1:
        raise InputError("The habitat is one cell wide. Give a focus as initial.infected_region.")
    half, last = landscape.cell_size / 2, columns[int(FOCUS_SHARE_OF_WIDTH * len(columns))]
    return {"rectangle": [columns[0] - half, y[0] - half, last + half, y[-1] + half]}


def apply_variant(scenario: Scenario, variant: Variant) -> Scenario:
    """Return the scenario with a variant's changes. An error names the variant."""
    try:
        return load_scenario(scenario, variant.changes)
    except InputError as error:
        raise InputError(f"In the scenario '{variant.name}': {error}") from None


def with_shared_resolution(fitted: Scenario, variants: Sequence[Variant]) -> Scenario:
    """Set the finest lattice and shortest step that any variant needs, so that all share them."""
    plans = [plan_run(apply_variant(fitted, variant)) for variant in variants]
    steps = [plan.model.scenario.run.step if fitted.run.step else plan.clock.step for plan in plans]
    common = {
        "space.sites_per_cell": max(plan.model.sites_per_cell for plan in plans),
        "run.step": min(step for step in steps if step),
    }
    return load_scenario(fitted, common)


def endemic_run(scenario: Scenario, prevalence: float) -> Scenario:
    """Return the scenario with this initial prevalence everywhere, and without detailed maps."""
    everywhere = {"initial.infected_region": None, "initial.prevalence": prevalence}
    no_maps = {"map_every": scenario.run.duration, "map_block": 10**9}
    return load_scenario(scenario, everywhere | {"record": no_maps})


def has_spatial_features(scenario: Scenario) -> bool:
    """Tell whether a scenario has maps, patches or regions, so that its land cannot be replaced."""
    regions = [event.region for event in (*scenario.forcing, *scenario.interventions)]
    if scenario.habitat.patches or scenario.initial.region or any(regions):
        return True
    return bool(build_model(scenario).landscape.capacity[0].size > 1)


def on_a_square(scenario: Scenario) -> Scenario:
    """Move the scenario to a periodic square that holds about 1,500 mice at any density."""
    model = build_model(scenario)
    density = sum(float(np.mean(total)) for total in model.start.totals)
    side = np.clip(100 * math.sqrt(MICE_ON_THE_SQUARE / (density or 1)), *SIDE_LIMITS)
    cells = 2 * max(1, round(side / (2 * model.landscape.cell_size)))  # so that cells can double
    return load_scenario(scenario, {"space.cells": [cells, cells], "space.boundary": "periodic"})


def on_a_band(scenario: Scenario, prevalence: float, length_factor: float = 1.0) -> Scenario:
    """Move the scenario to a band with a focus across it, too long for the infection to get around.

    A front advances a few times √(Dt), and farther if the prevalence behind it is high.
    """
    size = scenario.space.cell_size
    assert size
    travel = math.sqrt(_long_run_diffusion(scenario) * scenario.run.duration)
    room = length_factor * np.clip(100 + (4.5 + 20 * prevalence) * travel, *ROOM_LIMITS)
    focus = max(1, round(FOCUS_WIDTH / size))
    length, width = (focus * max(1, round(m / (focus * size))) for m in (2 * room, BAND_WIDTH))
    band = {
        "space.cells": [focus + length, width],
        "initial.infected_region": {"rectangle": [0, 0, focus * size, width * size]},
        "record.map_block": focus,
    }
    return load_scenario(scenario, band)


def _long_run_diffusion(scenario: Scenario) -> float:
    """Return the mice's mean long-run D in m²/day, from free walks or home drift and overlap."""
    snapshot = Snapshot.of(freeze_forcing(scenario, None)).without_imports()
    movement = snapshot.model.movement
    diffusion = movement.home_diffusion + TURNOVER * movement.sigma**2
    mice = disease_free_state(snapshot).ravel()[: len(diffusion)]
    return float(np.average(diffusion, weights=mice) if mice.any() else diffusion.mean())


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

    def with_tables(self, **tables: Any) -> "Case":
        """Return the case with these tables, such as `run`, replaced in every scenario."""
        return self.changed(lambda scenario: scenario.model_copy(update=tables))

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

    def focus(self, scenario: Scenario, length_factor: float = 1.0) -> Scenario:
        """Return the scenario's run from a focus, without any infection from outside.

        On open land it gets a band, which `length_factor` stretches.
        """
        step = scenario.run.step
        assert step
        frame_gap = step * max(1, round(self.base_duration / (3 * FOCUS_FRAMES * step)))
        changes = {
            "run.duration": frame_gap * FOCUS_FRAMES,
            "run.record_every": frame_gap,
            "run.replicates": FOCUS_REPLICATES_FOR_EACH * scenario.run.replicates,
            "record.map_every": frame_gap,
            **dict.fromkeys(OUTSIDE_INFECTION, 0),
        }
        run = load_scenario(scenario, changes)
        return on_a_band(run, self.prevalence, length_factor) if self.open_land else run

    def separate_runs(self, case: Case, length_factor: float) -> list[tuple[Scenario, Scenario]]:
        """Return the endemic run and the focus run of each draw, or of the central scenario."""
        runs = [endemic_run(each, self.prevalence) for each in case.simulated]
        endemic = _share_replicates(runs, ENDEMIC_STREAM)
        return list(zip(endemic, self._focus_runs(case, length_factor), strict=True))

    def _focus_runs(self, case: Case, length_factor: float = 1.0) -> list[Scenario]:
        """Return a focus run for each draw, with its share of the replicates."""
        runs = [self.focus(each, length_factor) for each in case.simulated]
        return _share_replicates(runs, FOCUS_STREAM)

    def endemic_plan(self, case: Case) -> Plan:
        """Plan the endemic run of a case. Its replicates take any draws in turn."""
        runs = [endemic_run(each, self.prevalence) for each in case.simulated]
        return plan_draws(runs[0], runs, allow_coarse=False) if case.draws else plan_run(runs[0])

    def plans(self, case: Case) -> list[Plan]:
        """Return the endemic plan, then those from a focus: one for each draw, or just one."""
        return [self.endemic_plan(case), *map(plan_run, self._focus_runs(case))]


def _share_replicates(runs: list[Scenario], stream: int) -> list[Scenario]:
    """Give the run of each draw its share of the replicates, and a seed of its own."""
    if len(runs) == 1:
        return runs
    shared = []
    for number, run in enumerate(runs):
        replicates = len(range(number, run.run.replicates, len(runs)))
        seed = derive_seed(run, stream, number)
        shared.append(load_scenario(run, {"run.replicates": replicates, "run.seed": seed}))
    return shared


def simulate_cases(
    cases: Sequence[list[Plan]],
    runner: Runner,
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
    level = float(late_mean(course).mean())
    notable = max(UNSETTLED_IN_ERRORS * change.standard_error, UNSETTLED_SHARE * level)
    return abs(change.estimate) > notable


def _can_settle(scenario: Scenario) -> bool:
    """Tell whether a steady level can exist: the years differ only by each replicate's weather."""
    seasonal = all(
        is_yearly(forcing) or (is_weather(forcing) and forcing["per_replicate"])
        for forcing in map(to_data, scenario.forcing)
    )
    return seasonal and not scenario.interventions
