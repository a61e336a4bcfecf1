"""Numbers and intervals as text, for notes and reports alike."""

import math
import numbers

import pandas as pd

from abm.formatting import number as number
from experiments.intervals import Interval


def interval_text(interval: Interval, unit: str = "") -> str:
    """Return `16.4 m (15 to 18.6)`, or the bound where that is all that the data give."""
    unit = f" {unit}" if unit else ""
    known_low = math.isfinite(interval.low)
    if not math.isfinite(interval.estimate):
        if known_low:
            return f"at least {number(interval.low)}{unit}"
        return "no upper bound" if interval.unbounded else "not estimated"
    text = number(interval.estimate) + unit
    if interval.unbounded:
        return f"{text} ({f'at least {number(interval.low)}; ' * known_low}no upper bound)"
    return f"{text} ({number(interval.low)} to {number(interval.high)})" if known_low else text


def counted(count: int, noun: str) -> str:
    """Return `1 site` or `1,200 sites`."""
    return f"{count:,} {noun}{'s' * int(count != 1)}"


def readable(value: object) -> str:
    """Return a table cell's text: three significant digits for a float, a dash if missing."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if isinstance(value, numbers.Real):
        return number(float(value), keep_whole=True)
    return str(value)
