"""Parse the text cells of a capture table into labels, dates and coordinates."""

import string
from collections.abc import Iterable
from pathlib import PurePath

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from abm.files.values import DATE_ORDERS, MISSING, evident_order, parse_dates
from experiments.trapping.layouts import Floats
from experiments.trapping.readers.options import DATE_ORDER, ReadingOptions
from experiments.trapping.readers.roles import Parts

_LETTER_NUMBERS = {letter: number for number, letter in enumerate(string.ascii_uppercase, start=1)}
DATE_TEXT = r"\d{1,4}[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{1,4}(?:[T ,].*)?"
"""Text that can only be a date, perhaps with a time of day."""
_GRID_LABEL = r"^(?:([A-Z])[-_ .:]?0?(\d\d?)|0?(\d\d?)[-_ .:]?([A-Z]))$"


def is_filled(cells: "pd.Series[str]") -> "pd.Series[bool]":
    """Flag the cells that are neither empty nor a word for a missing value, such as NA."""
    return ~cells.str.lower().isin(MISSING)


def column_or_blank(table: TextTable, heading: str) -> "pd.Series[str]":
    """Return a column's text, or empty strings if the table has no such column."""
    return table.text(heading) if heading in table else pd.Series("", table.cells.index, dtype=str)


def join_labels(columns: Iterable["pd.Series[str]"], separator: str = " ") -> "pd.Series[str]":
    """Join several columns of text row by row, skipping empty cells."""
    label, *others = columns
    for other in others:
        label = label + np.where((label != "") & (other != ""), separator, "") + other
    return label


def read_labels(table: TextTable, parts: Iterable[str]) -> "pd.Series[str]":
    """Return one label for each row: the text of these columns, joined by spaces."""
    return join_labels(map(table.text, parts))


def read_keys(table: TextTable, parts: Iterable[str]) -> "pd.Series[str]":
    """Return `read_labels` in one Unicode form, so that they can be matched between tables."""
    return read_labels(table, parts).str.normalize("NFKC")


def parse_days(dates: "pd.Series[str]", table: TextTable, options: ReadingOptions) -> Floats:
    """Convert dates to days since 1970, with NaN for any text that is not a date."""
    about = PurePath(table.source).name
    order = options.decide(DATE_ORDER, lambda: evident_order(dates), about)
    if order is not None and order not in DATE_ORDERS and not options.date_order:
        raise options.decisions.refusal(DATE_ORDER, DATE_ORDER.meaning, about)
    parsed = parse_dates(
        dates, source=table.source, option="--date-order", order=order, strict=False
    )
    return np.where(np.isnat(parsed), np.nan, parsed.astype(np.int64))


def read_days(table: TextTable, parts: Parts, options: ReadingOptions) -> Floats:
    """Return each row's date, held in one to three columns, as days since 1970 or NaN."""
    return parse_days(date_text(table, parts, options), table, options)


def date_text(table: TextTable, parts: Parts, options: ReadingOptions) -> "pd.Series[str]":
    """Return each row's date as one string, assembled from one, two or three columns.

    Three columns are a year, a month and a day. Two are a year and a day of the year, or else the
    date of a session's first night and a night counted from 1.
    """
    if len(parts) == 1:
        return table.text(parts[0])
    if len(parts) > 3:
        raise InputError("A date has at most three columns, as in --columns date=YEAR+MONTH+DAY.")
    numbers = [_integer_text(table, name) for name in parts]
    is_year = numbers[0].str.fullmatch(r"\d{4}")
    if len(parts) == 3:
        year, month, day = numbers
        # A two-digit year is made unreadable, so that it is reported and not mistaken for a day.
        dates = year.where(is_year, "year " + year + " ") + "-" + month + "-" + day
        return dates.where(is_filled(year) & (month != "") & (day != ""), "")
    start = parse_days(numbers[0].mask(is_year, numbers[0] + "-01-01"), table, options)
    count = table.numbers(parts[1], strict=False)
    offset = np.where((count >= 1) & (count <= 366), count - 1, np.nan)
    dates = pd.to_datetime(start + offset, unit="D")
    return pd.Series(dates.strftime("%Y-%m-%d"), table.cells.index, dtype=str).fillna("")


def _integer_text(table: TextTable, heading: str) -> "pd.Series[str]":
    """Return a column's text, with whole numbers such as 3.0 or 3E+00 rewritten as 3."""
    numbers = table.numbers(heading, strict=False)
    whole = (numbers == np.round(numbers)) & (np.abs(numbers) < 1e4)
    return table.text(heading).mask(whole, np.where(whole, numbers, 0).astype(int).astype(str))


def parse_grid_labels(labels: "pd.Series[str]") -> pd.DataFrame:
    """Split trap labels such as B7 into `x` (the letter, with A as 0) and `y`; NaN for others."""
    distinct = pd.Series(labels.unique(), dtype=str)
    parts = distinct.str.upper().str.extract(_GRID_LABEL).set_axis(list(distinct))
    letters = parts[0].fillna(parts[3]).map(_LETTER_NUMBERS) - 1
    axes = pd.DataFrame({"x": letters, "y": parts[1].fillna(parts[2])}).astype(np.float64)
    return axes.reindex(list(labels)).set_axis(labels.index)


def is_lettered(table: TextTable, heading: str) -> bool:
    """Return whether most filled cells of a column are single letters, as on a grid's axis."""
    cells = table.cells[heading].str.upper()
    return bool(cells[is_filled(cells)].isin(list(_LETTER_NUMBERS)).mean() > 0.5)


def read_coordinate(table: TextTable, heading: str) -> Floats:
    """Return a column of x or y as numbers or NaN. Letters A, B, … are read as 1, 2, …."""
    if is_lettered(table, heading):
        return np.asarray(table.text(heading).str.upper().map(_LETTER_NUMBERS), dtype=np.float64)
    return table.numbers(heading, strict=False)
