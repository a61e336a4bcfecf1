"""Checks of the endemic runs, by which a study chooses their duration and their step."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from abm.results import notes_of
from abm.scenario.schema import Scenario
from abm.simulation.notes import SimulationNote
from abm.simulation.plan import Plan
from experiments.calibration.observation.statistics import YEAR
from experiments.calibration.simulation.forcing import is_yearly
from experiments.intervals import mean_interval
from experiments.outcomes import late_mean, prevalence
from experiments.studies.notes import is_wording_of

UNSETTLED_IN_ERRORS, UNSETTLED_SHARE = 3, 0.1
MOST_REPEATS = 2  # of the endemic runs, each with twice the duration or half the step


def improvements(
    plans: Sequence[Plan], results: Sequence[xr.Dataset], *, may_lengthen: bool, open_land: bool
) -> dict[str, Any]:
    """Return the changes to `[run]` with which to repeat these runs; none if they are adequate.

    The duration doubles if prevalence is still changing, unless some scenario has events at given
    times. The step halves if rates were capped on open land, which has no hostile cells to excuse
    that.
    """
    scenarios, changes = [plan.model.scenario for plan in plans], {}
    if may_lengthen and all(map(_can_settle, scenarios)):
        courses = map(prevalence, results)
        if any(map(is_still_changing, scenarios, courses)):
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
    """Tell whether conditions are the same every year, so that a steady level can exist."""
    seasonal = all(is_yearly(forcing.model_dump()) for forcing in scenario.forcing)
    return seasonal and not scenario.interventions
