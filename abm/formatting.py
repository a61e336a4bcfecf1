"""The one rule by which notes, sentences, tables and figures round a number for the reader."""

import re
import string
from typing import Any

SMALLEST_WITH_A_POSITIVE_EXPONENT = 1e12


def number(value: float, digits: int = 3, *, keep_whole: bool = False) -> str:
    """Return a value rounded to significant digits, as in `0.0123`, `3e-07` or `12,300`.

    Unlike the format `.3g`, this writes large values in full, up to 1e12.

    Args:
        value: The number. Only zero is written as `0`.
        digits: How many significant digits to keep.
        keep_whole: Keep every digit before the decimal point, so that day 1,095 is not 1,100.
    """
    text = f"{value + 0.0:.{digits}g}"  # adding zero removes the sign of a negative zero
    rounded = float(text)
    if 10 ** min(digits, 3) <= abs(rounded) < SMALLEST_WITH_A_POSITIVE_EXPONENT:
        if keep_whole and abs(rounded) >= 10**digits:
            rounded = round(value)
        return f"{rounded:,.15g}"
    return text


class _RoundingFormatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> Any:
        """Format one field, and round it with `number` if its format is like `.3g`."""
        if significant := re.fullmatch(r"\.(\d+)g", format_spec):
            return number(value, int(significant[1]), keep_whole=True)
        return super().format_field(value, format_spec)


def fill(template: str, /, **values: Any) -> str:
    """Fill a template as `str.format` does, but write fields such as `{x:.3g}` with `number`."""
    return _RoundingFormatter().format(template, **values)
