"""The `[[forcing]]` tables: factors on the capacity or on a rate, as functions of time."""

import datetime
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from abm import limits
from abm.notes import Note
from abm.scenario.fields import Date, Names, NotNegative, Number, Positive, ScenarioTable, Share
from abm.scenario.regions import Region

Times = NDArray[np.float64]
Target = Literal[
    "capacity",
    "birth_rate",
    "death_rate",
    "maturation_rate",
    "immigration_rate",
    "contact_rate",
    "import_rate",
    "onset_rate",
    "recovery_rate",
    "shedding_rate",
    "decay_rate",
    "uptake_rate",
    "patch_exchange",
]


@dataclass(frozen=True)
class Signal:
    """A continuous factor. It can be pickled, and so travel to a worker."""

    at: Callable[[Times], Times]
    low: float
    high: float
    time_scale: float  # the shortest time over which it changes much
    notes: tuple[Note, ...] = ()
    start_day: float | None = None  # of a dated series: time 0, in days since 1970
    knots: Times | None = None  # the times between which it is straight, if it is

    @classmethod
    def through(
        cls, knots: Times, factors: Times, time_scale: float, notes: tuple[Note, ...] = ()
    ) -> Self:
        """Return the signal that joins the `factors` at the times `knots` by straight lines."""
        at = partial(_joined, knots, factors)
        return cls(at, float(factors.min()), float(factors.max()), time_scale, notes, knots=knots)


@dataclass(frozen=True)
class Window:
    """A factor that holds from `start` until just before `end`, and is 1 otherwise.

    With a `period` it comes again, as often as it can start by the time `until`.
    """

    start: float
    end: float
    factor: float
    period: float | None = None
    until: float = 0.0

    @cached_property
    def edges(self) -> Times:
        """The times at which it opens and shuts, by turns."""
        if self.period is None:
            return np.array([self.start, self.end])
        starts = repeats(self.start, self.period, self.until)
        ends = rounded(starts + (self.end - self.start))
        return np.column_stack([starts, np.minimum(ends, [*starts[1:], np.inf])]).ravel()

    def overlap(self, times: Times, step: float) -> Times:
        """Return the share of each step from `times` that lies in the window."""
        edges = self.edges
        if step == 0:
            return (np.searchsorted(edges, times, side="right") % 2).astype(float)
        if self.period is None:
            inside = np.minimum(times + step, self.end) - np.maximum(times, self.start)
        else:
            so_far = np.append(0, (np.diff(edges) * (np.arange(1, len(edges)) % 2)).cumsum())
            inside = np.interp(times + step, edges, so_far) - np.interp(times, edges, so_far)
        return np.asarray(np.clip(inside / step, 0, 1))


def repeats(start: float, period: float, until: float) -> Times:
    """Return `start`, and the times a whole number of periods later, up to `until`."""
    count = max(until - start, 0) / period
    hint = "Lengthen its period, or shorten run.duration."
    limits.check_limit("repeats of an interval or an intervention", count, limits.REPEATS, hint)
    return rounded(start + period * np.arange(math.floor(count + 1e-9) + 1))


def rounded(times: Times) -> Times:
    """As the times of records are, so that 3 × 0.1 is 0.3."""
    return np.array([float(f"{time:.13g}") for time in times])


def check_span(start: float, end: float | None, period: float | None) -> None:
    """Refuse an interval that is empty, or overlaps its own repeat."""
    if end is not None and end <= start:
        raise ValueError("Put `end` after `start`.")
    if end is not None and period is not None and end - start > period * (1 + 1e-12):
        raise ValueError(
            "`start` and `end` are those of the first time, which then repeats. Keep them within "
            "one `period` of each other."
        )


def _joined(knots: Times, factors: Times, times: Times) -> Times:
    return np.asarray(np.interp(times, knots, factors))


class Forcing(ScenarioTable):
    target: Target
    region: Region | None = None
    species: Names | None = None


class TimedForcing(Forcing):
    """A forcing whose timing is given in days: by `peak`, or by `start` and `end`.

    The days count from time 0 of the run. With an `origin_date` they count from that date instead,
    so that a season keeps its place in the year whenever the run starts.
    """

    origin_date: Date | None = None

    def delayed(self, days: float) -> Self:
        """Return the same forcing with its times later by this many days."""
        times = self.model_dump(include={"peak", "start", "end"})
        return self.model_copy(update={key: time + days for key, time in times.items()})

    def counted_from(self, date: datetime.date) -> Self:
        """Return the same forcing on the same dates, with `date` as its new `origin_date`.

        A forcing without an `origin_date` is not tied to any date, and is returned as it is.
        """
        if self.origin_date is None:
            return self
        moved = self.delayed((self.origin_date - date).days)
        return moved.model_copy(update={"origin_date": date})


class Cycle(TimedForcing):
    """1 + amplitude · cos 2π(t − peak)/period."""

    kind: Literal["cycle"]
    amplitude: Share
    period: Positive
    peak: Number = 0.0


class IntervalForcing(TimedForcing):
    """`factor` from `start` to `end`, again after each `period`, and 1 otherwise."""

    kind: Literal["interval"]
    start: Number
    end: Number
    factor: NotNegative
    period: Positive | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        check_span(self.start, self.end, self.period)
        return self

    def delayed(self, days: float) -> Self:
        """Return the interval later by this many days.

        A repeating interval is a season, which also held before its first stated occurrence. So
        the result starts from the last occurrence that begins at or before time 0.
        """
        if self.period:
            days -= self.period * math.ceil((self.start + days) / self.period)
        return super().delayed(days)


class Noise(TimedForcing):
    """max(floor, 1 + X + amplitude · cos 2π(t − peak)/period), with X(0) = 0 and

        dX = −reversion_rate · X dt + volatility · dW.

    X is drawn exactly on a grid of its own and joined by straight lines, so the path depends on
    neither the step nor the duration.
    """

    kind: Literal["noise"]
    reversion_rate: Positive
    volatility: NotNegative
    floor: Positive = 0.05
    amplitude: Share = 0.0
    period: Positive | None = None
    peak: Number = 0.0
    per_replicate: bool = False

    @model_validator(mode="after")
    def _cycle_has_a_period(self) -> Self:
        if self.amplitude and self.period is None:
            raise ValueError("An `amplitude` needs a `period`.")
        return self
