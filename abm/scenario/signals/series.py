"""Turn an index from a file, such as rainfall, into a forcing factor at each time of the run."""

import datetime
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abm.errors import InputError
from abm.files.headings import normalise
from abm.formatting import number
from abm.notes import Note
from abm.scenario.fields import Array
from abm.scenario.forcing import Series, Signal
from abm.scenario.notes import SeriesNote
from abm.scenario.schema import Run
from abm.scenario.signals.series_file import IndexSeries, read_index

EPOCH = datetime.date(1970, 1, 1)
ASSUMED_RESPONSE = 0.25  # the default slope, per standard deviation of the index
GAP_THRESHOLD = 1.5  # a spacing over this many times the median spacing is a gap
LARGEST_FACTOR = 1e6


def series_signal(series: Series, run: Run, key: str) -> Signal:
    """Read a series and return factor(t) = rule(index(start_date + t − lag)), piecewise linear."""
    path = Path(series.file)
    index = read_index(series, key)
    start = 0.0  # time 0 of the run on the index's clock
    if index.dated:
        if series.lag and not run.start_date:
            raise InputError(
                f"{key}.lag needs a run.start_date. The earliest that the series allows is "
                f"{_format_time(index, math.ceil(index.begins[0] + series.lag))}."
            )
        start = float((run.start_date - EPOCH).days if run.start_date else index.begins[0])
    shift = series.lag - start
    _check_series_covers_run(series, run, index, shift, key)
    knots = index.times + shift
    first = max(int(np.searchsorted(knots, 0, side="right")) - 1, 0)
    used = slice(first, int(np.searchsorted(knots, run.duration)) + 1)
    factors, rule = _apply_rule(series, index, used, key)

    kind = SeriesNote.DATED_SERIES_READ if index.dated else SeriesNote.SERIES_READ
    summary = kind(
        key=key,
        target=series.target,
        rule=rule,
        column=index.name,
        file=path.name,
        lowest=factors.min(),
        highest=factors.max(),
        start=_format_time(index, start),
    )
    notes = (summary, *index.notes, *_gap_notes(index, used, path))
    signal = Signal.through(knots[used], factors, _time_scale(knots[used], factors), notes)
    return replace(signal, start_day=start if index.dated else None)


def _check_series_covers_run(
    series: Series, run: Run, index: IndexSeries, shift: float, key: str
) -> None:
    """Refuse a run that starts outside its series or outlasts it. Run time = index time + shift."""
    begins, ends = index.begins[0], index.ends[-1]
    lag = f", and {key}.lag is {series.lag:g}" if series.lag else ""
    covers = (
        f"{series.file} runs from {_format_time(index, begins)} to {_format_time(index, ends)}{lag}"
    )
    if begins + shift > 0 or ends + shift <= 0:
        earliest, latest = math.ceil(begins + series.lag), ends + series.lag - run.duration
        hint = "Extend the series."
        if index.dated:
            hint = f"Make run.start_date {_format_time(index, earliest)} or later"
            hint += f", up to {_format_time(index, latest)}." if latest >= earliest else "."
        raise InputError(f"The run starts outside its series: {covers}. {hint}")
    if ends + shift < run.duration * (1 - 1e-12):
        longest = math.floor((ends + shift) * 1e6) / 1e6
        raise InputError(
            f"The run outlasts its series: {covers}. Shorten run.duration from {run.duration:g} "
            f"to {longest:.15g}, start earlier, or extend the series."
        )


def response_of(series: Series, index: IndexSeries) -> dict[str, Any]:
    """Return the `rule` of a series, and the `reference` and `slope` if that rule uses them.

    Keys that the scenario leaves out get their defaults, which depend on the whole file. Writing
    the result into a scenario therefore keeps the same response when the file is exchanged.
    """
    response: dict[str, Any] = {"rule": series.rule or _default_rule(series, index)}
    if response["rule"] != "factor":
        mean = float(index.values.mean())
        response["reference"] = mean if series.reference is None else series.reference
    if response["rule"] in ("linear", "exponential"):
        assumed = ASSUMED_RESPONSE / float(index.values.std()) if np.ptp(index.values) else 0.0
        response["slope"] = assumed if series.slope is None else series.slope
    return response


def factors_of(response: dict[str, Any], values: Array) -> Array:
    """Convert values of an index to factors, by the rule of a `response_of`."""
    reference, slope = response.get("reference", 1), response.get("slope", 0)
    with np.errstate(all="ignore"):
        factors: Array = {
            "factor": values,
            "relative": values / reference,
            "linear": 1 + slope * (values - reference),
            "exponential": np.exp(slope * (values - reference)),
        }[response["rule"]]
    return factors


def _apply_rule(series: Series, index: IndexSeries, used: slice, key: str) -> tuple[Array, str]:
    """Convert the `used` index values to factors. Return them, and the rule's formula as text."""
    response, values = response_of(series, index), index.values[used]
    rule = response["rule"]
    reference, slope = response.get("reference", 1), response.get("slope", 0)
    departure = f"{number(slope)} (x {'−' if reference >= 0 else '+'} {number(abs(reference))})"
    factors = factors_of(response, values)
    formula = {
        "factor": "x",
        "relative": f"x / {reference:.4g}",
        "linear": f"1 + {departure}",
        "exponential": f"exp({departure})",
    }[rule]
    if series.slope is None and rule in ("linear", "exponential"):
        formula += f" (the slope is assumed: set {key}.slope)"
    if series.floor is not None and (factors < series.floor).any():
        factors = np.maximum(factors, series.floor)
        formula += f", or at least {series.floor:g}"
    if (wrong := ~((factors >= 0) & (factors <= LARGEST_FACTOR))).any():
        floor = f", or give {key}.floor = 0.01" if (factors[wrong] < 0).all() else ""
        raise InputError(
            f"{key}: the rule {formula} makes a factor of {number(factors[wrong][0])} from the "
            f"value {values[wrong][0]:g} at {_format_time(index, index.times[used][wrong][0])}. "
            f"Change {key}.rule, slope or reference{floor}."
        )
    return factors, formula


def _default_rule(series: Series, index: IndexSeries) -> str:
    """Choose the rule from the column's heading, the sign of its values and the keys given."""
    if series.slope is None and series.reference is None and normalise(index.name) == "factor":
        return "factor"
    positive = index.values.min() > 0 and (series.reference is None or series.reference > 0)
    return "relative" if positive and series.slope is None else "exponential"


def _gap_notes(index: IndexSeries, used: slice, path: Path) -> list[Note]:
    """Return a note about the gaps in the `used` part of a dated series, if it has any."""
    times = index.times[used]
    if not index.dated or len(times) < 2:
        return []
    spacing = np.diff(times)
    gaps = int((spacing > GAP_THRESHOLD * np.median(np.diff(index.times))).sum())
    if not gaps:
        return []
    longest = int(spacing.argmax())
    first, last = _format_time(index, times[longest]), _format_time(index, times[longest + 1])
    return [SeriesNote.GAPS_FILLED(file=path.name, gaps=gaps, first=first, last=last)]


def _time_scale(knots: Array, factors: Array) -> float:
    """Return the smallest value of factor / |slope| over the linear segments between `knots`."""
    change, size = abs(np.diff(factors)), np.maximum(factors[1:], factors[:-1])
    return float(((np.diff(knots) * size)[change > 0] / change[change > 0]).min(initial=math.inf))


def _format_time(index: IndexSeries, time: float) -> str:
    """Format a time on the index's clock for a message: as a date if the series is dated."""
    if index.dated and abs(time) < 1e7:
        return str(np.datetime64(math.floor(time), "D"))
    return f"time {time:g}"
