"""Numbers written with a decimal point or a decimal comma, with or without thousands marks."""

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", ".", "?"})
"""What people type, in lower case, where they have no value."""


def _numeral(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|\d+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII
    )


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}
_INFINITY = re.compile(r"[+-]?inf(inity)?")


def to_number(cell: str, decimal: str) -> float:
    """Read one cell with the given decimal mark; NaN if it is no number."""
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").lower()
    if _NUMERALS[decimal].fullmatch(text):
        return float(re.sub(rf"[^\de+\-{decimal}]", "", text).replace(",", "."))
    return float(text) if _INFINITY.fullmatch(text) else math.nan


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """Find the decimal marks that these cells prove, each with a cell that proves it.

    `12,5` proves the comma and `1,234.5` the point; `1,234` and `12` prove nothing.
    """
    proofs: dict[str, str] = {}
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if not math.isnan(to_number(cell, mark))]
            if len(marks) == 1:
                proofs.setdefault(marks[0], cell)
    return proofs
