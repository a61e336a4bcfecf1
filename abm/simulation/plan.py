"""All that is settled before the agents run, and what is refused then."""

import math
from dataclasses import dataclass, replace

import numpy as np

from abm import limits
from abm.engine.clock import Clock, plan_clock
from abm.engine.runtime.population import expected_founders
from abm.errors import InputError
from abm.exact import limits as exact_limits
from abm.exact.timetable import build_timetable
from abm.notes import has_note
from abm.results import Layout, plan_layout
from abm.scenario.biology import Process
from abm.scenario.loading import Source, load_scenario
from abm.scenario.model import Model, build_model
from abm.scenario.notes import RasterNote
from abm.scenario.saving import fingerprint_of
from abm.simulation.nights import nightly_clock
from abm.simulation.user_observers import UserObservers

MOST_IN_A_CELL = 4_000_000_000  # the census counts in 32 bits


@dataclass(frozen=True)
class Plan:
    """It holds no reference to a file, and can travel to a worker."""

    model: Model
    layout: Layout
    stepping: Clock | None  # none under the exact method
    mice: float  # about the most that will be alive at once, or at first if growth is unchecked
    most_mice: int
    fingerprint: str  # the same for two plans only if they give the same results
    events: float = 0.0  # about the most in one replicate, under the exact method
    user_observers: UserObservers | None = None

    @property
    def exact(self) -> bool:
        return self.stepping is None

    @property
    def clock(self) -> Clock:
        """The steps. Whatever needs them thus refuses the exact method, and cannot ignore it."""
        if self.stepping is None:
            raise InputError(exact_limits.NEEDS_STEPS)
        return self.stepping

    @property
    def replicates(self) -> int:
        return self.model.scenario.run.replicates

    @property
    def work(self) -> float:
        """The work of one replicate, in mouse-steps."""
        if self.exact:
            return self.events * exact_limits.work_of_an_event(self.model)
        return self.clock.steps * (self.mice + self.model.landscape.cells / 20 + 30)

    @property
    def bytes(self) -> float:
        """The memory of one replicate."""
        if self.exact:
            return limits.BYTES_PER_CELL
        return (
            limits.BYTES_PER_MOUSE * self.mice + limits.BYTES_PER_CELL * self.model.landscape.cells
        )


def make_plan(source: Source) -> Plan:
    scenario = load_scenario(source)
    model = build_model(scenario)
    if exact := scenario.run.method == "exact":
        exact_limits.check_supported(model)
    layout = plan_layout(model)
    founders = float(expected_founders(model).sum())
    unchecked = any(np.isinf(density).any() for density in model.start.equilibrium)
    mice = _expected_peak(model)

    room = min(limits.memory() // limits.BYTES_PER_MOUSE, MOST_IN_A_CELL)
    room = exact_limits.MOST_MICE if exact else room
    hint = "Lower run.scale, the capacity or the area."
    if not exact:
        needed = limits.BYTES_PER_MOUSE * mice + limits.BYTES_PER_CELL * model.landscape.cells
        limits.check_memory(f"{limits.in_figures(mice)} mice and their land", needed, hint)
    limits.check_limit("mice", mice, room, hint)
    most = scenario.run.max_mice or (
        max(limits.UNBOUNDED_MICE, 10 * founders) if unchecked else room
    )
    limits.check_limit("mice at the start", round(founders), most, "Raise run.max_mice.")

    fingerprint = fingerprint_of(scenario, projected=has_note(model.notes, RasterNote.PROJECTED))
    if exact:
        return _exact_plan(Plan(model, layout, None, mice, int(min(most, room)), fingerprint))
    clock = plan_clock(model, layout)
    if scenario.trapping:
        clock = nightly_clock(model, layout, clock)
    plan = Plan(model, layout, clock, mice, int(min(most, room)), fingerprint)
    hint = "Lower run.scale, run.duration or run.replicates."
    limits.check_limit("mouse-steps", plan.work * plan.replicates, limits.MOUSE_STEPS, hint)
    limits.check_limit(
        "rows for record.mice_at",
        len(scenario.record.mice_at) * mice * plan.replicates,
        limits.TABLE_ROWS,
        "Ask for fewer times, or lower run.scale or run.replicates.",
    )
    return plan


def _exact_plan(plan: Plan) -> Plan:
    """Count the edges of the timetable as events: each costs as much."""
    edges = len(build_timetable(plan.model, plan.layout.times).edges)
    events = exact_limits.expected_events(plan.model, plan.mice) + edges
    hint = (
        "Lower run.scale, run.duration or run.replicates, or look for a rate that is far too high."
    )
    limits.check_limit("events", events * plan.replicates, limits.EVENTS, hint)
    return replace(plan, events=events)


def _expected_peak(model: Model) -> float:
    """Each species grows from its founders and immigrants, at most to its equilibrium."""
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
