"""Parse the numbers and dates in table cells, in the many ways that people write them.

Numbers may have a decimal point or comma, and thousands separators. An ambiguous date is an error.
"""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.errors import InputError

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", ".", "?"})
"""The texts, in lower case, that stand for a missing value."""
_INFINITY = re.compile(r"[+-]?inf(inity)?")

DATE_ORDERS = ("dmy", "mdy", "ymd")
"""The orders of day, month and year that a user can name."""

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_TIME = re.compile(
    r"(?:^|[t ,]+(?:at )?|(?<=\d{4}):)(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::\d\d(?:\.\d+)?)?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:z|utc|gmt|[a-z]{1,3}[sde]t|[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_SPREADSHEET_DAY_ZERO = datetime.date(1899, 12, 30)
_YEARS = range(1800, 2200)
_FIRST_TWO_DIGIT_YEAR = 1960

_DatesByOrder = dict[str, datetime.date]
"""The date that a cell means under each of the `DATE_ORDERS` in which it is a valid date."""


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the regular expression for a number with this decimal mark and thousands separator."""
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|\d+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII
    )


_NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def to_number(cell: str, decimal: str) -> float:
    """Parse one cell with the given decimal mark. Return NaN if it is not a number."""
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").lower()
    if _NUMBER_PATTERNS[decimal].fullmatch(text):
        return float(re.sub(rf"[^\de+\-{decimal}]", "", text).replace(",", "."))
    return float(text) if _INFINITY.fullmatch(text) else math.nan


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """Return each decimal mark that the cells use unambiguously, with one cell as an example.

    `12,5` proves the comma and `1,234.5` the point; `1,234` and `12` prove nothing.
    """
    proofs: dict[str, str] = {}
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if not math.isnan(to_number(cell, mark))]
            if len(marks) == 1:
                proofs.setdefault(marks[0], cell)
    return proofs


def parse_dates(
    cells: "pd.Series[str]",
    *,
    source: str,
    option: str,
    order: str | None = None,
    strict: bool = True,
) -> NDArray[np.datetime64]:
    """Read a column of dates as whole days, with NaT for an empty cell. Times are ignored.

    Understands 2021-03-25, 2021/3/25, 20210325, 25.03.2021, 3/25/21, 25 Mar 2021,
    March 25th, 2021, spreadsheet serial numbers, and 2021-03 or Mar 2021 for a month's first day.
    One date such as 25/03/2021 settles the order of day and month for the whole column.

    Args:
        cells: The text, indexed by line number, as `TextTable.text` returns it.
        source: The file's name, for messages.
        option: The option or key by which the user can give `order`, for messages.
        order: One of `DATE_ORDERS`, or None to take it from the cells.
        strict: Whether a cell that is not a date is an error, rather than NaT.
    """
    if order is not None and order not in DATE_ORDERS:
        raise InputError(f"{option} is {order!r}. Use one of {', '.join(DATE_ORDERS)}.")
    codes, distinct = pd.factorize(cells)
    readings = {cell: _possible_dates(cell, order) for cell in distinct}

    def place(cell: str) -> str:
        """Return the file, line and text of a cell's first occurrence, for a message."""
        return f"{source}, line {cells.index[int(np.argmax(cells == cell))]}: {cell[:40]!r}"

    if packed := _find_packed_date(list(distinct)):
        raise InputError(
            f"{place(packed)} looks like a day, a month and a year without separators, and not a "
            "spreadsheet's serial number. Write the dates like 2021-03-25."
        )
    orders = {order} if order else set(DATE_ORDERS)
    for cell, dates in readings.items():
        if not dates and strict and cell.lower() not in MISSING:
            raise InputError(f"{place(cell)} is not a date. Write it like 2021-03-25.")
        if dates and orders.isdisjoint(dates):
            rule = f"{option} {order}" if order else "the dates above it"
            raise InputError(
                f"{place(cell)} has its day and month in another order than {rule}. "
                "Correct it, or write all dates like 2021-03-25."
            )
        orders.intersection_update(dates or orders)
    for cell, dates in readings.items():
        choices = {name: date for name, date in dates.items() if name in orders}
        if len(set(choices.values())) > 1:
            meanings = " or ".join(f"{date:%d %B %Y} ({name})" for name, date in choices.items())
            raise InputError(f"{place(cell)} may be {meanings}. Say which with {option}.")
    days = [dates.get(min(orders)) for dates in readings.values()]
    return np.array(days, dtype="datetime64[D]")[np.asarray(codes, dtype=np.intp)]


def evident_order(cells: "pd.Series[str]") -> str | None:
    """Return the order of day, month and year that suits all the dates, if exactly one does."""
    orders = set(DATE_ORDERS)
    for cell in cells.unique():
        orders.intersection_update(_possible_dates(cell, None) or DATE_ORDERS)
    return orders.pop() if len(orders) == 1 else None


def time_of_day(cell: str) -> str:
    """Return the time in a cell, alone or after a date, as "18:30"; "" if there is none."""
    if re.fullmatch(r"[1-7]\d{4}[.,]\d+", cell):  # A spreadsheet's serial number.
        minutes = round(float(cell.replace(",", ".")) % 1 * 1440)
    elif match := _TIME.search(cell[:60].lower().strip()):
        hour = int(match["hour"])
        if match["half"]:
            hour = hour % 12 + (12 if match["half"] == "p" else 0)
        minutes = 60 * hour + int(match["minute"] or 0)
    else:
        return ""
    return f"{minutes // 60:02}:{minutes % 60:02}"


def _find_packed_date(cells: list[str]) -> str | None:
    """If a column holds dates such as 050619, return a cell that resembles a spreadsheet serial.

    The last two digits of such dates are a year and so repeat; those of serial numbers count days.
    """
    numbers = [cell for cell in cells if re.fullmatch(r"\d{5,6}", cell)]
    parts = [(cell.zfill(6)[:2], cell[-4:-2], cell[-2:]) for cell in numbers]
    possible = all(_make_date(year, a, b) or _make_date(year, b, a) for a, b, year in parts)
    if possible and len({year for *_, year in parts}) <= len(numbers) / 2:
        return next((cell for cell in numbers if len(cell) == 5), None)
    return None


def _possible_dates(cell: str, order: str | None) -> _DatesByOrder:
    """Return the date that a cell means under each order of day, month and year that fits it."""
    text = _TIME.sub("", unicodedata.normalize("NFKC", cell[:60]).lower().strip())
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    if re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", text):
        return _in_any_order(_SPREADSHEET_DAY_ZERO + datetime.timedelta(days=int(text[:5])))
    if re.fullmatch(r"\d{8}", text):
        return _in_any_order(_make_date(text[:4], text[4:6], text[6:]))
    parts = re.findall(r"\d+|[^\W\d]+", text)
    if words := [part for part in parts if not part.isdecimal()]:
        numbers = [part for part in parts if part.isdecimal()]
        return _in_any_order(_date_with_month_name(words, numbers))
    if len(parts) == 2 and len(parts[0]) == 4 and re.fullmatch(r"\d+[-/]\d+", text):
        return _in_any_order(_make_date(parts[0], parts[1], "1"))
    if len(parts) != 3:
        return {}
    first, second, third = parts
    if len(first) == 4:
        return _in_any_order(_make_date(first, second, third))
    dates = {"dmy": _make_date(third, second, first), "mdy": _make_date(third, first, second)}
    if order == "ymd" or "-" in text:  # Hardly anyone writes 21/03/25 for 2021.
        dates["ymd"] = _make_date(first, second, third)
    return {name: date for name, date in dates.items() if date}


def _date_with_month_name(words: list[str], numbers: list[str]) -> datetime.date | None:
    """Build a date from a month's name and the numbers beside it, or return None if invalid."""
    months = [str(number) for number, name in enumerate(_MONTHS, 1) if name.startswith(words[0])]
    if len(words) > 1 or len(words[0]) < 3 or not months:
        return None
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return _make_date(numbers[0], months[0], "1")
    if len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return _make_date(year, months[0], day)


def _make_date(year: str, month: str, day: str) -> datetime.date | None:
    """Return the date, or None if invalid or outside 1800–2199. Two-digit years are 1960–2059."""
    number = int(year)
    if len(year) == 2:
        number = _FIRST_TWO_DIGIT_YEAR + (number - _FIRST_TWO_DIGIT_YEAR) % 100
    try:
        return datetime.date(number, int(month), int(day)) if number in _YEARS else None
    except (ValueError, OverflowError):
        return None


def _in_any_order(date: datetime.date | None) -> _DatesByOrder:
    """Map every date order to an unambiguous date. Return {} for None."""
    return dict.fromkeys(DATE_ORDERS, date) if date else {}
