"""The `[[forcing]]` and `[[interventions]]` tables, and the functions of time that they become.

A forcing multiplies the capacity or a rate by a factor that changes with time. An intervention is
something that people do to the mice: a cull, a vaccination, or a reduction of habitat or contact.
"""

import datetime
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_serializer, model_validator

from abm import limits
from abm.notes import Note
from abm.scenario.fields import (
    COUNT,
    FINITE,
    Date,
    Names,
    NotNegative,
    Number,
    Positive,
    Rates,
    Region,
    ScenarioTable,
    Share,
    Shares,
)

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
    "emigration_rate",
    "crowded_emigration_rate",
    "settlement_rate",
]

Times = NDArray[np.float64]
LARGEST_LOG_SD = 3.0  # of lognormal noise, which then spans five orders of magnitude


class Forcing(ScenarioTable):
    """The keys of every forcing: what it multiplies, and optionally where and for which species."""

    target: Target
    """What is multiplied: "capacity", "patch_exchange" or a key ending in `_rate`."""
    region: Region | None = None
    """Where it acts. By default, everywhere."""
    species: Names | None = None
    """The species affected. By default, all."""


class TimedForcing(Forcing):
    """A forcing whose timing is given in days: by `peak`, or by `start` and `end`.

    The days count from time 0 of the run. With an `origin_date` they count from that date instead,
    so that a season keeps its place in the year whenever the run starts.
    """

    origin_date: Date | None = None
    """The date from which `peak`, `start` and `end` count. By default, time 0."""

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
    """A sinusoidal forcing."""

    kind: Literal["cycle"]
    """The factor is 1 + `amplitude` × cos(2π(t − `peak`)/`period`) on day t."""
    amplitude: Share
    """From 0 to 1."""
    period: Positive
    """Days between peaks."""
    peak: Number = 0.0
    """The day of a peak."""


class IntervalForcing(TimedForcing):
    """A forcing that is `factor` from `start` to `end` and 1 otherwise, repeating each `period`."""

    kind: Literal["interval"]
    """The factor is 1 outside an interval."""
    start: Number
    """Its first day, which may be negative."""
    end: Number
    """The day on which it ends."""
    factor: NotNegative
    """The factor within it."""
    period: Positive | None = None
    """Days between repeats."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        """Require an interval that is not empty and does not overlap its own repeat."""
        check_interval(self.start, self.end, self.period)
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
    """Random forcing. X starts at 0 under the linear rule, and is stationary under the exponential.

    X is sampled exactly on a separate time grid and interpolated linearly, so the path depends on
    neither the step nor the duration of the run.
    """

    kind: Literal["noise"]
    """The factor follows an Ornstein–Uhlenbeck process, dX = −`reversion_rate` X dt + `volatility`
    dW."""
    reversion_rate: Positive
    """1 / the correlation time (days)."""
    volatility: NotNegative | None = None
    """The strength of the noise (per √day)."""
    sd: NotNegative | None = None
    """Alternatively, the stationary SD of X."""
    rule: Literal["linear", "exponential"] | None = None
    """The factor is 1 + X ("linear") or exp(X − `sd`²/2) ("exponential"). By default, "linear"."""
    floor: Positive = 0.05
    """The smallest linear factor."""
    amplitude: Share = 0.0
    """The amplitude of a cycle added to linear noise."""
    period: Positive | None = None
    """That cycle's period (days)."""
    peak: Number = 0.0
    """Its peak day."""
    per_replicate: bool = False
    """Whether each replicate has its own path."""

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        """Require one measure of strength, and refuse keys that the rule does not use."""
        if (self.volatility is None) == (self.sd is None):
            raise ValueError("Give either `volatility` or `sd`, the standard deviation of X.")
        if self.rule == "exponential":
            if self.amplitude or self.period:
                raise ValueError(
                    "The rule 'exponential' takes no `amplitude` or `period`. Give the cycle as "
                    "another [[forcing]] table."
                )
            if "floor" in self.model_fields_set:
                raise ValueError("The rule 'exponential' stays above 0. Remove `floor`.")
            if self.stationary_sd > LARGEST_LOG_SD:
                raise ValueError(
                    f"Under the rule 'exponential', X is the log of the factor, and its standard "
                    f"deviation is {self.stationary_sd:g}. Use at most {LARGEST_LOG_SD:g}."
                )
        if self.amplitude and self.period is None:
            raise ValueError("An `amplitude` needs a `period`.")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialize: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Leave the defaults of keys that the rule does not use out of a saved scenario."""
        unused = ("floor", "amplitude", "peak") if self.rule == "exponential" else ()
        return {key: value for key, value in serialize(self).items() if key not in unused}

    @property
    def stationary_sd(self) -> float:
        """The standard deviation of X in the long run."""
        if self.volatility is None:
            return self.sd or 0.0
        return self.volatility / math.sqrt(2 * self.reversion_rate)


def _check_nodata(value: Any) -> Any:
    """Validate `nodata`, which is a finite number or a list of them."""
    return [FINITE(mark) for mark in value] if isinstance(value, list) else FINITE(value)


def _check_block(value: Any) -> Any:
    """Validate `block`, which is a table's title or its number from 1."""
    return value if isinstance(value, str) else COUNT.whole(value)


def _check_where(value: Any) -> Any:
    """Validate `where`, which maps each column heading to a value or a list of values."""
    if isinstance(value, dict):
        lists = [cells if isinstance(cells, list) else [cells] for cells in value.values()]
        if all(cells and {type(cell) for cell in cells} <= {str, int, float} for cells in lists):
            return value
    raise ValueError('Give each heading a value or a list of them: { station = "A" }.')


class Series(Forcing):
    """A forcing driven by an index x in a file, taken `lag` days earlier.

    The `rule` turns x into the factor, where r is the `reference`:

        factor: x    relative: x/r    linear: 1 + slope (x − r)    exponential: exp(slope (x − r))
    """

    kind: Literal["series"]
    """The factor follows a dated index x."""
    file: str
    """A text table or workbook."""
    column: str | None = None
    """The index's heading, or part of it. By default, automatic."""
    block: Annotated[int | str, BeforeValidator(_check_block)] | None = None
    """The sheet or stacked table: its number from 1, or a word of its title."""
    where: Annotated[dict[str, Any], BeforeValidator(_check_where)] | None = None
    """The rows to keep: `{ station = "A", quality = [0, 1] }`."""
    repeats: Literal["mean"] | None = None
    """Give "mean" to average rows of one date, which are otherwise refused."""
    align: str | None = None
    """A column of sensors to bring to one level."""
    lag: Number = 0.0
    """Days until the mice respond. It needs `run.start_date`."""
    rule: Literal["factor", "relative", "linear", "exponential"] | None = None
    """One of "factor", "relative", "exponential" or "linear". By default, automatic."""
    slope: Number | None = None
    """The strength of the response. By default, 0.25 per SD (assumed)."""
    reference: Number | None = None
    """The index at which the factor is 1. By default, the index's mean."""
    floor: NotNegative | None = None
    """The smallest factor."""
    nodata: Annotated[float | list[float], BeforeValidator(_check_nodata)] | None = None
    """A further fill value, or a list of all. By default, detected."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """For ambiguous dates: "dmy", "mdy" or "ymd"."""

    @model_validator(mode="after")
    def _keys_fit_the_rule(self) -> Self:
        """Refuse a `slope` or a `reference` that the chosen rule does not use."""
        if self.slope is not None and self.rule in ("factor", "relative"):
            raise ValueError(f"The rule '{self.rule}' takes no `slope`. Remove one of them.")
        if self.reference is not None and self.rule == "factor":
            raise ValueError("The rule 'factor' takes no `reference`. Remove one of them.")
        return self


class Intervention(ScenarioTable):
    """The keys of every intervention: when it acts, how often it repeats, and where."""

    start: NotNegative = 0.0
    """The first day."""
    end: NotNegative | None = None
    """The day on which it ends. By default, never."""
    period: Positive | None = None
    """Days between repeats."""
    region: Region | None = None
    """Where it acts. By default, everywhere."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        """Require a valid interval, with an `end` if a continuous intervention repeats."""
        check_interval(self.start, self.end, self.period)
        if self.period and self.end is None and getattr(self, "fraction", None) is None:
            raise ValueError("It needs to end before it repeats. Give an `end`, or drop `period`.")
        return self

    def window(self, factor: float, until: float) -> "TimeWindow":
        """Return a window that applies `factor` while this is active, repeating up to `until`."""
        end = math.inf if self.end is None else self.end
        return TimeWindow(self.start, end, factor, self.period, until)


class Campaign(Intervention):
    """A cull, or a vaccination of susceptible mice: at a `rate`, or of a `fraction` at `start`."""

    kind: Literal["cull", "vaccinate"]
    """Kills mice, or makes susceptibles recovered (and so seropositive)."""
    rate: Rates | None = None
    """A continuous rate (per day)."""
    fraction: Shares | None = None
    """Alternatively, a share taken at `start`."""

    @model_validator(mode="after")
    def _lasting_or_one_off(self) -> Self:
        """Require either a `rate`, or a `fraction` without an `end`."""
        if (self.rate is None) == (self.fraction is None):
            raise ValueError("Give either a `rate` (lasting) or a `fraction` (once, at `start`).")
        if self.fraction is not None and self.end is not None:
            raise ValueError(
                "A `fraction` is taken once, at `start`: drop `end`, or give a `rate`."
            )
        return self


class Reduction(Intervention):
    """An intervention that multiplies the capacity or the contact rate by `factor`."""

    kind: Literal["reduce_habitat", "reduce_contact"]
    """Multiplies the capacity or the contact rate."""
    factor: Share
    """At most 1, and above 0 for habitat."""
    species: Names | None = None
    """The species affected. By default, all."""


AnyIntervention = Annotated[Campaign | Reduction, Field(discriminator="kind")]


@dataclass(frozen=True)
class Signal:
    """A factor that is a continuous function of time. It can be pickled, to send to a worker."""

    at: Callable[[Times], Times]  # returns the factor as [time], or as [time, zone]
    low: float  # the smallest value of the factor
    high: float  # its largest value
    time_scale: float  # the shortest time in which it changes appreciably
    notes: tuple[Note, ...] = ()
    start_day: float | None = None  # for a dated series: time 0, in days since 1970
    knots: Times | None = None  # for a piecewise linear factor: the times of its corners

    @classmethod
    def through(
        cls, knots: Times, factors: Times, time_scale: float, notes: tuple[Note, ...] = ()
    ) -> Self:
        """Return the signal that interpolates linearly between `factors` at the times `knots`."""
        at: Any = partial(np.interp, xp=knots, fp=factors)
        return cls(at, float(factors.min()), float(factors.max()), time_scale, notes, knots=knots)


@dataclass(frozen=True)
class TimeWindow:
    """A factor that applies from `start` until just before `end`, and is 1 otherwise.

    With a `period`, the window repeats as long as a repeat starts no later than `until`.
    """

    start: float
    end: float
    factor: float
    period: float | None = None
    until: float = 0.0

    @property
    def low(self) -> float:
        """The smallest value of the factor over time."""
        return min(self.factor, 1)

    @property
    def high(self) -> float:
        """The largest value of the factor over time."""
        return max(self.factor, 1)

    @cached_property
    def edges(self) -> Times:
        """The times at which the window opens and closes, alternately."""
        if self.period is None:
            return np.array([self.start, self.end])
        starts = repeat_times(self.start, self.period, self.until)
        ends = round_times(starts + (self.end - self.start))
        return np.column_stack([starts, np.minimum(ends, [*starts[1:], np.inf])]).ravel()

    def overlap(self, times: Times, step: float) -> Times:
        """Return the fraction of each step, starting at `times`, in which the window is open."""
        edges = self.edges
        if step == 0:
            return (np.searchsorted(edges, times, side="right") % 2).astype(float)
        if self.period is None:
            inside = np.minimum(times + step, self.end) - np.maximum(times, self.start)
        else:
            time_open = np.append(0, (np.diff(edges) * (np.arange(1, len(edges)) % 2)).cumsum())
            inside = np.interp(times + step, edges, time_open) - np.interp(times, edges, time_open)
        return np.asarray(np.clip(inside / step, 0, 1))


def repeat_times(start: float, period: float, until: float) -> Times:
    """Return `start`, `start + period`, `start + 2 * period` and so on, up to `until`."""
    count = max(until - start, 0) / period
    hint = "Lengthen its period, or shorten run.duration."
    limits.check_limit("repeats of an interval or an intervention", count, limits.REPEATS, hint)
    return round_times(start + period * np.arange(math.floor(count + 1e-9) + 1))


def round_times(times: Times) -> Times:
    """Round times to 13 significant digits, like the times of records, so that 3 × 0.1 is 0.3."""
    return np.array([float(f"{time:.13g}") for time in times])


def check_interval(start: float, end: float | None, period: float | None) -> None:
    """Refuse an interval that is empty, or overlaps its own repeat."""
    if end is not None and end <= start:
        raise ValueError("Put `end` after `start`.")
    if end is not None and period is not None and end - start > period * (1 + 1e-12):
        raise ValueError(
            "`start` and `end` describe the first occurrence, which then repeats. Keep them within "
            "one `period` of each other."
        )
