"""Dates as capture tables give them: in one column, or in several."""

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from abm.files.values import parse_dates
from experiments.trapping.layouts import Floats
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.roles import filled


def days(dates: "pd.Series[str]", table: TextTable, reading: ReadingOptions) -> Floats:
    """Return dates as days since 1970, with NaN for what is no date."""
    parsed = parse_dates(
        dates, source=table.source, option="--date-order", order=reading.date_order, strict=False
    )
    return np.where(np.isnat(parsed), np.nan, parsed.astype(np.int64))


def dates_in(table: TextTable, parts: tuple[str, ...], reading: ReadingOptions) -> "pd.Series[str]":
    """Return the dates in one column; in a year, a month and a day; or in a start and a count.

    The start is a year, whose days are counted, or the date of a session's first night.
    """
    if len(parts) == 1:
        return table.text(parts[0])
    if len(parts) > 3:
        raise InputError("--columns date= takes at most three columns: year+month+day.")
    numbers = [_whole_numbers(table, name) for name in parts]
    years = numbers[0].str.fullmatch(r"\d{4}")
    if len(parts) == 3:
        year, month, day = numbers
        # A year of two digits is spelt out, so that it is reported and not taken for a day.
        dates = year.where(years, "year " + year + " ") + "-" + month + "-" + day
        return dates.where(filled(year) & (month != "") & (day != ""), "")
    start = days(numbers[0].mask(years, numbers[0] + "-01-01"), table, reading)
    count = table.numbers(parts[1], strict=False)
    dates = pd.to_datetime(
        start + np.where((count >= 1) & (count <= 366), count - 1, np.nan), unit="D"
    )
    return pd.Series(dates.strftime("%Y-%m-%d"), table.cells.index, dtype=str).fillna("")


def _whole_numbers(table: TextTable, heading: str) -> "pd.Series[str]":
    """Return a column's text, with 3.0 or 3E+00 written as 3."""
    numbers = table.numbers(heading, strict=False)
    whole = (numbers == np.round(numbers)) & (np.abs(numbers) < 1e4)
    return table.text(heading).mask(whole, np.where(whole, numbers, 0).astype(int).astype(str))
