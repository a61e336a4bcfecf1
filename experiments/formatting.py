"""Numbers and intervals as text, for notes and reports alike."""

import math
import numbers

import pandas as pd

from abm.formatting import number as number
from experiments.intervals import Interval


def interval_text(interval: Interval, unit: str = "") -> str:
    """Format an interval as `16.4 m (15 to 18.6)`, or give only its bound if it has no estimate."""
    unit = f" {unit}" if unit else ""
    known_low = math.isfinite(interval.low)
    if not math.isfinite(interval.estimate):
        if known_low:
            return f"at least {number(interval.low)}{unit}"
        return "no upper bound" if interval.unbounded else "not estimated"
    text = number(interval.estimate) + unit
    if interval.unbounded:
        lower_bound = f"at least {number(interval.low)}; " if known_low else ""
        return f"{text} ({lower_bound}no upper bound)"
    return f"{text} ({number(interval.low)} to {number(interval.high)})" if known_low else text


def counted(count: int, noun: str) -> str:
    """Format a count with its noun in the singular or plural, as `1 site` or `1,200 sites`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def readable(value: object) -> str:
    """Format a table cell: three significant digits for a float, and a dash if it is missing."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if isinstance(value, numbers.Real):
        return number(float(value), keep_whole=True)
    return str(value)
