"""The steps of a run. Each record falls at the end of one."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.engine.notes import StepNote
from abm.engine.rate_bounds import estimate_rate_bounds
from abm.errors import InputError
from abm.notes import Note
from abm.results.layout import Layout
from abm.scenario.model import Model

CHANCE_OF_THE_FASTEST = 0.02  # the error in the dynamics is about half of this
CHANCE_AT_THE_PEAK = 0.3
MOST_SHORTENING = 20  # for a peak; beyond it, the engine caps the chances instead
STEPS_IN_A_TIME_SCALE = 5
COARSE = 0.5
SLACK = 1e-9


class StepTooLong(InputError):
    """A mouse's chance of an event in one `run.step` would exceed 1. A shorter step cures that."""


@dataclass(frozen=True)
class Clock:
    step: float
    last_step: float  # shorter than `step` if the duration asks for that
    record_steps: NDArray[np.int64]
    duration: float
    notes: tuple[Note, ...]

    @property
    def steps(self) -> int:
        return int(self.record_steps[-1])

    def time(self, step: int) -> float:
        return self.duration if step >= self.steps else float(f"{step * self.step:.13g}")

    def step_during(self, time: float) -> int:
        """Return the step in which a time falls; at the end of the run or later, there is none."""
        within = min(math.floor(min(time, self.duration) / self.step + 1e-6), self.steps - 1)
        return within if time < self.duration else self.steps

    def step_at(self, time: float) -> int:
        """Return the number of steps whose end is nearest to a time within the run."""
        return self.steps if time >= self.duration else min(round(time / self.step), self.steps)


def plan_clock(model: Model, layout: Layout) -> Clock:
    """Choose the step, or check the user's; then shorten it to divide the time between records."""
    run, bounds, notes = model.scenario.run, estimate_rate_bounds(model), []
    accurate = CHANCE_OF_THE_FASTEST / bounds.fastest if bounds.fastest else run.duration
    safe = CHANCE_AT_THE_PEAK / bounds.peak if bounds.peak else run.duration
    chosen = min(
        accurate,
        max(safe, accurate / MOST_SHORTENING if bounds.fastest else 0),
        _other_limits(model),
    )
    if run.step and run.step * bounds.total > 1:
        raise StepTooLong(
            f"run.step = {run.step:g} is too long: a mouse's rates sum to about "
            f"{bounds.total:.3g}, and rate × step is a probability. Use less than "
            f"{1 / bounds.total:.2g}, or leave run.step out to get {chosen:.2g}."
        )

    wanted, every = run.step or chosen, layout.record_every
    hint = "Shorten run.duration, or look for a rate that is far too high."
    limits.check_limit("steps", run.duration / wanted, limits.STEPS, hint)
    in_a_record = max(1, math.ceil(every / wanted - SLACK))
    step = every / in_a_record
    if run.step and not math.isclose(step, run.step):
        notes.append(StepNote.SHORTENED_FOR_RECORDS(step=step))
    if step * bounds.total > COARSE:
        notes.append(StepNote.COARSE_STEP(step=step, chance=step * bounds.total))

    whole_records = len(layout.times) - 2
    rest = run.duration - whole_records * every
    in_the_last = max(1, math.ceil(rest / step - 1e-6))
    last_step = rest - (in_the_last - 1) * step
    record_steps = np.arange(len(layout.times), dtype=np.int64) * in_a_record
    record_steps[-1] = record_steps[-2] + in_the_last
    last_step = step if math.isclose(last_step, step, rel_tol=1e-5) else last_step
    return Clock(step, last_step, record_steps, run.duration, tuple(notes))


def _other_limits(model: Model) -> float:
    """A step resolves the forcing; and among barriers, it carries a home about one cell at most.

    The walk is exact without that, but a longer step sends more mice the slow way, hop by hop.
    """
    longest = model.environment.time_scale / STEPS_IN_A_TIME_SCALE
    diffusion = float(model.movement.home_diffusion.max())
    if diffusion and not model.landscape.habitat.all():
        longest = min(longest, model.landscape.cell_size**2 / (2 * diffusion))
    return longest
