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
    """A sinusoidal forcing, with the factor 1 + amplitude · cos 2π(t − peak)/period."""

    kind: Literal["cycle"]
    amplitude: Share
    period: Positive
    peak: Number = 0.0


class IntervalForcing(TimedForcing):
    """A forcing that is `factor` from `start` to `end` and 1 otherwise, repeating each `period`."""

    kind: Literal["interval"]
    start: Number
    end: Number
    factor: NotNegative
    period: Positive | None = None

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
    """An Ornstein–Uhlenbeck forcing, dX = −reversion_rate · X dt + volatility · dW.

    Its strength is given by `volatility`, or by `sd`, the stationary standard deviation of X.
    The `rule` turns X into the factor:

        linear (the default): max(floor, 1 + X + amplitude · cos 2π(t − peak)/period), from X = 0
        exponential: exp(X − sd²/2), which has a mean of 1, from the stationary distribution of X

    X is sampled exactly on a separate time grid and interpolated linearly, so the path depends on
    neither the step nor the duration of the run.
    """

    kind: Literal["noise"]
    reversion_rate: Positive
    volatility: NotNegative | None = None
    sd: NotNegative | None = None
    rule: Literal["linear", "exponential"] | None = None
    floor: Positive = 0.05
    amplitude: Share = 0.0
    period: Positive | None = None
    peak: Number = 0.0
    per_replicate: bool = False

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
    file: str
    column: str | None = None
    block: Annotated[int | str, BeforeValidator(_check_block)] | None = None
    where: Annotated[dict[str, Any], BeforeValidator(_check_where)] | None = None
    repeats: Literal["mean"] | None = None
    align: str | None = None
    lag: Number = 0.0
    rule: Literal["factor", "relative", "linear", "exponential"] | None = None
    slope: Number | None = None
    reference: Number | None = None
    floor: NotNegative | None = None
    nodata: Annotated[float | list[float], BeforeValidator(_check_nodata)] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None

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
    end: NotNegative | None = None
    period: Positive | None = None
    region: Region | None = None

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
    rate: Rates | None = None
    fraction: Shares | None = None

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
    factor: Share
    species: Names | None = None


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
