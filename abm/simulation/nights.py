"""The nights on which traps are set, and a clock whose steps end on each of them."""

import math
from dataclasses import replace
from fractions import Fraction

from abm import limits
from abm.engine.clock import SLACK, Clock, plan_clock
from abm.errors import InputError
from abm.results import Layout
from abm.scenario.model import Model
from abm.scenario.schema import MAX_NIGHTS, Scenario
from abm.simulation.notes import SimulationNote

MOST_STEPS_IN_A_NIGHT = 100  # that the time between records may force


def trapping_nights(scenario: Scenario) -> list[int]:
    """Return the times at which traps are checked. By default, sessions go on while they fit."""
    trapping, duration = scenario.trapping, scenario.run.duration
    assert trapping
    if trapping.days:
        if max(trapping.days) > duration:
            raise InputError(
                f"trapping.days has a night at time {max(trapping.days):,}, after the run ends at "
                f"{duration:g}. Drop it, or lengthen run.duration."
            )
        return sorted(set(trapping.days))
    first_ends = trapping.start + trapping.nights - 1
    sessions = trapping.sessions or max(1, int((duration - first_ends) // trapping.every) + 1)
    if (last := first_ends + (sessions - 1) * trapping.every) > duration:
        raise InputError(
            f"The last night of trapping is at time {last:,}, after the run ends at {duration:g}. "
            "Lengthen run.duration, or lower trapping.start, nights or sessions."
        )
    hint = "Lower trapping.sessions or trapping.nights."
    limits.check_limit("nights of trapping", sessions * trapping.nights, MAX_NIGHTS, hint)
    starts = (trapping.start + session * trapping.every for session in range(sessions))
    return [start + night for start in starts for night in range(trapping.nights)]


def nightly_clock(model: Model, layout: Layout, clock: Clock) -> Clock:
    """Shorten the step until it divides a night. Otherwise lags would be wrong, and D with them."""
    every, run = layout.record_every, model.scenario.run
    parts = Fraction(every).limit_denominator(MOST_STEPS_IN_A_NIGHT).denominator
    if not math.isclose(every * parts, round(every * parts), rel_tol=SLACK):
        raise InputError(
            f"run.record_every = {every:g} leaves no step that ends on every night of trapping. "
            "Make it a whole number."
        )
    step = 1 / (parts * math.ceil(1 / (parts * clock.step) - SLACK))
    if math.isclose(step, clock.step):
        return clock
    scenario = model.scenario.model_copy(update={"run": run.model_copy(update={"step": step})})
    shorter = plan_clock(replace(model, scenario=scenario), layout)
    note = SimulationNote.SHORTENED_FOR_NIGHTS(step=step)
    return replace(shorter, notes=(*shorter.notes, *[note] * bool(run.step)))
