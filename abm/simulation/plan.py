"""The `Plan` of a run: all that is decided and checked against the limits before it starts.

That includes the time step, the nights and positions of any traps, and, in a run over posterior
draws, the model of each replicate.
"""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.engine.clock import SLACK, Clock, RateBounds, estimate_rate_bounds, plan_clock
from abm.engine.notes import StepNote
from abm.errors import InputError
from abm.exact import limits as exact_limits
from abm.exact.timetable import build_timetable
from abm.notes import has_note
from abm.results import Layout, plan_layout
from abm.scenario.biology import Process
from abm.scenario.loading import Source, load_scenario
from abm.scenario.model import DrawnModel, Model, build_model
from abm.scenario.notes import RasterNote
from abm.scenario.saving import fingerprint_of
from abm.scenario.schema import MAX_NIGHTS, Scenario
from abm.simulation.notes import SimulationNote
from abm.simulation.user_observers import UserObservers

MAX_MICE_PER_CELL = 4_000_000_000  # the census counts in 32 bits
MAX_STEPS_PER_NIGHT = 100  # the finest division of a night that `run.record_every` may force
SHRINK_THE_RUN = "Lower run.scale, run.duration or run.replicates"
TRAP_DECIMALS = 3  # trap coordinates are rounded to this many decimal places


@dataclass(frozen=True)
class Plan:
    """A checked run, ready to start. It refers to no file, so it can be sent to a worker."""

    model: Model
    layout: Layout
    stepping: Clock | None  # None under the exact method
    mice: float  # the expected peak population; founders and immigrants if growth is unbounded
    most_mice: int  # a replicate stops if its population passes this
    fingerprint: str  # two plans share it only if they give the same results
    events: float = 0.0  # a rough upper bound for one replicate, under the exact method
    user_observers: UserObservers | None = None

    @property
    def exact(self) -> bool:
        """Whether the run uses the exact (event-by-event) method instead of time steps."""
        return self.stepping is None

    @property
    def clock(self) -> Clock:
        """The time steps. Under the exact method this raises, so no caller can ignore that case."""
        if self.stepping is None:
            raise InputError(exact_limits.NEEDS_STEPS)
        return self.stepping

    @property
    def replicates(self) -> int:
        return self.model.scenario.run.replicates

    @property
    def work(self) -> float:
        """The estimated cost of one replicate, in mouse-steps."""
        if self.exact:
            return self.events * exact_limits.work_of_an_event(self.model)
        return self.clock.steps * (self.mice + self.model.landscape.cells / 20 + 30)

    @property
    def bytes(self) -> float:
        """The estimated memory of one replicate, in bytes."""
        if self.exact:
            return limits.BYTES_PER_CELL
        return _replicate_bytes(self.model, self.mice)


def make_plan(source: Source) -> Plan:
    """Build a scenario's model, choose its time step, and refuse a run that exceeds a limit."""
    return _plan_of(build_model(load_scenario(source)))


def _plan_of(model: Model, bounds: RateBounds | None = None) -> Plan:
    """Return the plan of a model. Its `bounds` on the rates are estimated unless they are given."""
    scenario = model.scenario
    if exact := scenario.run.method == "exact":
        exact_limits.check_supported(model)
    layout = plan_layout(model)
    founders = float(model.expected_founders.sum())
    unbounded = any(np.isinf(density).any() for density in model.start.equilibrium)
    mice = _expected_peak(model)

    hint = "Lower run.scale, the capacity or the area."
    if exact:
        ceiling = exact_limits.MOST_MICE
    else:
        ceiling = min(limits.memory() // limits.BYTES_PER_MOUSE, MAX_MICE_PER_CELL)
        needed = _replicate_bytes(model, mice)
        limits.check_memory(f"{limits.in_figures(mice)} mice and their land", needed, hint)
    limits.check_limit("mice", mice, ceiling, hint)
    max_mice = scenario.run.max_mice or (
        max(limits.UNBOUNDED_MICE, 10 * founders) if unbounded else ceiling
    )
    limits.check_limit("mice at the start", round(founders), max_mice, "Raise run.max_mice.")

    fingerprint = fingerprint_of(scenario, projected=has_note(model.notes, RasterNote.PROJECTED))
    plan = Plan(model, layout, None, mice, int(min(max_mice, ceiling)), fingerprint)
    if exact:
        # Each edge of the forcing's timetable counts as an event, since it costs as much.
        edges = len(build_timetable(model, layout.times).edges)
        events = exact_limits.expected_events(model, mice) + edges
        hint = f"{SHRINK_THE_RUN}, or look for a rate that is far too high."
        limits.check_limit("events", events * plan.replicates, limits.EVENTS, hint)
        return replace(plan, events=events)
    bounds = bounds or estimate_rate_bounds(model)
    clock = plan_clock(model, layout, bounds)
    if scenario.trapping:
        clock = _clock_for_trapping(model, layout, clock, bounds)
    plan = replace(plan, stepping=clock)
    hint = f"{SHRINK_THE_RUN}."
    limits.check_limit("mouse-steps", plan.work * plan.replicates, limits.MOUSE_STEPS, hint)
    rows = len(scenario.record.mice_at) * mice * plan.replicates
    hint = "Ask for fewer times, or lower run.scale or run.replicates."
    limits.check_limit("rows for record.mice_at", rows, limits.TABLE_ROWS, hint)
    return plan


def _replicate_bytes(model: Model, mice: float) -> float:
    return limits.BYTES_PER_MOUSE * mice + limits.BYTES_PER_CELL * model.landscape.cells


def _with_step(scenario: Scenario, step: float) -> Scenario:
    return scenario.model_copy(update={"run": scenario.run.model_copy(update={"step": step})})


def _expected_peak(model: Model) -> float:
    """Estimate the largest number of simulated mice alive at once.

    Each species grows from its founders and immigrants, at most to its equilibrium. If it has no
    equilibrium, its growth is not counted.
    """
    start, landscape, duration = model.start, model.landscape, model.scenario.run.duration
    density = 0.0
    for index, species in enumerate(model.classes.species):
        immigration = model.biology.rates[model.classes.where(species), Process.IMMIGRATION].sum()
        first = landscape.total(start.totals[index])
        supplied = first + immigration * duration * landscape.habitat_cells
        equilibrium = landscape.total(start.equilibrium[index])
        grown = supplied * math.exp(min(start.growth_rates[index] * duration, 100))
        density += supplied if math.isinf(equilibrium) else max(first, min(equilibrium, grown))
    return density * model.mice_per_density


def trapping_nights(scenario: Scenario) -> list[int]:
    """Return the days on which traps are checked. By default, sessions repeat to the run's end."""
    trapping, duration = scenario.trapping, scenario.run.duration
    assert trapping
    if trapping.days:
        if max(trapping.days) > duration:
            raise InputError(
                f"trapping.days has a night at time {max(trapping.days):,}, after the run ends at "
                f"{duration:g}. Drop it, or lengthen run.duration."
            )
        return sorted(set(trapping.days))
    end_of_first = trapping.start + trapping.nights - 1
    sessions = trapping.sessions or max(1, int((duration - end_of_first) // trapping.every) + 1)
    if (last := end_of_first + (sessions - 1) * trapping.every) > duration:
        raise InputError(
            f"The last night of trapping is at time {last:,}, after the run ends at {duration:g}. "
            "Lengthen run.duration, or lower trapping.start, nights or sessions."
        )
    hint = "Lower trapping.sessions or trapping.nights."
    limits.check_limit("nights of trapping", sessions * trapping.nights, MAX_NIGHTS, hint)
    starts = (trapping.start + session * trapping.every for session in range(sessions))
    return [start + night for start in starts for night in range(trapping.nights)]


def _clock_for_trapping(model: Model, layout: Layout, clock: Clock, bounds: RateBounds) -> Clock:
    """Return the clock with its step shortened, if need be, to divide one night exactly.

    Otherwise the lags between captures would be wrong, and so would the estimate of diffusion.
    """
    every, run = layout.record_every, model.scenario.run
    parts = Fraction(every).limit_denominator(MAX_STEPS_PER_NIGHT).denominator
    if not math.isclose(every * parts, round(every * parts), rel_tol=SLACK):
        raise InputError(
            f"run.record_every = {every:g} leaves no step that ends on every night of trapping. "
            "Make it a whole number."
        )
    step = 1 / (parts * math.ceil(1 / (parts * clock.step) - SLACK))
    if math.isclose(step, clock.step):
        return clock
    shorter = plan_clock(replace(model, scenario=_with_step(model.scenario, step)), layout, bounds)
    if not run.step:  # the user chose no step, so there is no change to report
        return shorter
    return replace(shorter, notes=(*shorter.notes, SimulationNote.SHORTENED_FOR_NIGHTS(step=step)))


def trap_positions(model: Model) -> NDArray[np.float64]:
    """Return the traps' coordinates as [site, trap, (x, y)], and refuse any trap off the map."""
    trapping, landscape = model.scenario.trapping, model.landscape
    assert trapping
    low = np.array(landscape.origin)
    high = low + landscape.extent
    middle = np.zeros(2) if trapping.positions else (low + high) / 2
    centres = np.array(trapping.centres) if trapping.centres else middle[None]
    points: NDArray[np.float64] = np.round(centres[:, None] + trapping.offsets(), TRAP_DECIMALS)
    if (outside := ((points < low) | (points > high)).any(-1)).any():
        x, y = points[outside][0] + 0.0
        raise InputError(
            f"trapping puts a trap at [{x:.10g}, {y:.10g}], off the map, which spans x from "
            f"{low[0]:.10g} to {high[0]:.10g} and y from {low[1]:.10g} to {high[1]:.10g}. "
            "Move the traps, or widen space.cells."
        )
    return points + 0.0  # without negative zeros


def plan_with_valid_step(scenario: Scenario, *, allow_coarse: bool = True) -> Plan:
    """Return the plan of a scenario, halving its `run.step` until the rates allow it.

    Unless `allow_coarse`, also halve a step that is valid, but that the engine would warn about.
    """
    plans = valid_plans(scenario)
    return next(plan for plan in plans if allow_coarse or not has_coarse_step(plan))


def has_coarse_step(plan: Plan) -> bool:
    """Return whether the scenario gives a step that is valid, but that the engine warns about."""
    return bool(plan.model.scenario.run.step) and has_note(plan.clock.notes, StepNote.COARSE_STEP)


def valid_plans(scenario: Scenario) -> Iterator[Plan]:
    """Yield a scenario's plan at each `run.step` that its rates allow, halving it each time."""
    model = build_model(scenario)
    if not (step := scenario.run.step) or scenario.run.method == "exact":
        yield _plan_of(model)
        return
    bounds = estimate_rate_bounds(model)
    while True:
        if step * bounds.total <= 1:
            yield _plan_of(replace(model, scenario=_with_step(scenario, step)), bounds)
        step /= 2


def plan_draws(central: Scenario, draws: Sequence[Scenario], *, allow_coarse: bool = True) -> Plan:
    """Return one plan whose replicates take their parameter values from the `draws` in turn.

    The draws must have the same classes as the `central` scenario. All use the shortest time step
    that any of them needs.
    """
    central_plan = plan_with_valid_step(central, allow_coarse=allow_coarse)
    map_bytes = 3 * central_plan.model.landscape.capacity.nbytes * len(draws)
    hint = "Lower run.replicates, or use larger cells."
    limits.check_limit("bytes for a map of each draw", map_bytes, limits.memory() / 2, hint)
    plans = [plan_with_valid_step(scenario, allow_coarse=allow_coarse) for scenario in draws]
    if not central_plan.exact:
        step = min(plan.clock.step for plan in (central_plan, *plans))
        if step < central_plan.clock.step:
            central_plan = make_plan(load_scenario(central, {"run.step": step}))
    digest = hashlib.sha256("".join(plan.fingerprint for plan in (central_plan, *plans)).encode())
    return replace(
        central_plan,
        model=DrawnModel.of(central_plan.model, [plan.model for plan in plans]),
        mice=max(plan.mice for plan in plans),
        most_mice=max(plan.most_mice for plan in plans),
        fingerprint=digest.hexdigest()[:20],
    )
