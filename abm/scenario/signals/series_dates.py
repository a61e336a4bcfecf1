"""Find the period (a day, a month, a year or an instant) that each row of a series refers to."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError
from abm.files.tables import TextTable
from abm.files.values import parse_dates
from abm.scenario.fields import Array

Integers = NDArray[np.int64]

YEAR = ("year", "yr", "yyyy")
MONTH = ("month", "mon", "mo", "season", "seas")
DAY = ("day", "dy")
DAY_OF_YEAR = ("yday", "doy", "dayofyear", "yearday", "julianday", "jday", "julian", "ordinalday")
DATE = (
    *("date", "datetime", "timestamp", "yearmonth", "yearmon", "systemtimestart"),
    *("yyyymm", "yyyymmdd", "yyyyddd", "yeardoy", "decimalyear"),
)
TIME = ("time", "t", *DAY, "days")
CALENDAR = (*YEAR, *MONTH, *DATE, *TIME)
SEASONS = ("djf", "jfm", "fma", "mam", "amj", "mjj", "jja", "jas", "aso", "son", "ond", "ndj")
MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Months are numbered from 0, and a three-month season stands for its middle month.
MONTHS = {name: number % 12 for number, name in enumerate((*MONTH_NAMES, *SEASONS))}

_YEAR = r"((?:1[6-9]|2[0-2])\d\d)"
_YEAR_AND_MONTH = rf"{_YEAR}[mM_.]?(0[1-9]|1[0-2])"
_YEAR_AND_DAY = rf"(?:A|doy)?{_YEAR}[-_]?([0-3]\d\d)"


class Periods(NamedTuple):
    """The start and end of each row's period, or NaN if it has none.

    They are in days since 1970 if `dated`, and otherwise in the time of the run.
    """

    begins: Array
    ends: Array
    dated: bool = True

    @property
    def distinct(self) -> int:
        """The number of distinct start times."""
        return len(np.unique(self.begins))


def find_column(table: TextTable, names: tuple[str, ...]) -> str | None:
    """Return the first of `names` that is a column of the table, or None."""
    return next((name for name in names if name in table), None)


def read_periods(table: TextTable, date_order: str | None, key: str) -> Periods:
    """Return each row's period, from the usual date columns, or finer ones if dates repeat."""
    periods = _usual_periods(table, date_order, key)
    if periods.dated and periods.distinct < len(table.cells):
        for finer in _finer_periods(table, date_order, key):
            within = (periods.begins <= finer.begins) & (finer.ends <= periods.ends)
            if finer.distinct > periods.distinct and within.all():
                periods = finer
    return periods


def _usual_periods(table: TextTable, date_order: str | None, key: str) -> Periods:
    """Read the periods from the conventional columns: year, month, day, date or time."""
    year, month, day, date, time = (find_column(table, n) for n in (YEAR, MONTH, DAY, DATE, TIME))
    if year and month and not date:
        periods = _month_periods(_januaries(table, year) + _month_numbers(table, month), 1)
        return _day_within(periods, table, day) if day else periods
    if time and not date and not year and _holds_run_times(table, time):
        return Periods(table.numbers(time), table.numbers(time), dated=False)
    if year and not date and day and (table.numbers(day, strict=False) > 31).any():
        return _day_within(_year_periods(table, year), table, day)
    if year and not date and not time:
        return _year_periods(table, year)
    name = date or time or month or next((n for n in table.headings if "date" in n), None)
    if name is None:
        raise InputError(
            f"{table.source} has no dates. Add a column headed `date`, two headed `year` and "
            "`month`, or one headed `time` with times of the run."
        )
    return _read_date_column(table, name, date_order, key)


def _holds_run_times(table: TextTable, name: str) -> bool:
    """Return whether a column holds plain numbers, and not dates such as 202103 or 20210325."""
    dates = table.text(name).str.fullmatch(rf"{_YEAR}(0[1-9]|1[0-2])([0-3]\d)?").all()
    return not dates and bool(np.isfinite(table.numbers(name, strict=False)).any())


def _finer_periods(table: TextTable, date_order: str | None, key: str) -> Iterator[Periods]:
    """Yield alternative periods, from a day-of-year column and from each column of dates."""
    year, day = find_column(table, YEAR), find_column(table, DAY_OF_YEAR)
    if year and day:
        yield _day_within(_year_periods(table, year), table, day)
    for name in table.headings:
        if "date" in name:
            with suppress(InputError):
                yield _read_date_column(table, name, date_order, key)


def _read_date_column(table: TextTable, name: str, date_order: str | None, key: str) -> Periods:
    """Read one column of dates. A numeric form such as 202103 applies only if every cell has it."""
    cells = table.text(name).str.removesuffix(".0")
    for form, unit in ((_YEAR_AND_MONTH, "month"), (_YEAR_AND_DAY, "day of the year")):
        if cells.str.fullmatch(form).all():
            parts = replace(table, cells=cells.str.extract(form).set_axis(["year", unit], axis=1))
            if unit == "month":
                return _month_periods(_januaries(parts, "year") + _month_numbers(parts, unit), 1)
            return _day_within(_year_periods(parts, "year"), parts, unit)
    if cells.str.fullmatch(rf"{_YEAR}([.,]\d+)?").all():
        return _year_periods(table, name)
    cells = cells if cells.str.fullmatch(r"\d{8}").all() else table.text(name)
    dates = parse_dates(cells, source=table.source, option=f"{key}.date_order", order=date_order)
    days = np.where(np.isnat(dates), np.nan, dates.astype(np.float64))
    if cells.str.fullmatch(r"\d{4}[-/]\d\d?|[^\W\d]+\W+\d{4}").all():  # whole months
        return Periods(days, _months_to_days(dates.astype("datetime64[M]").astype(np.int64) + 1))
    return Periods(days, days)


def _year_periods(table: TextTable, name: str) -> Periods:
    """Read a column of years: whole years as periods, and decimal years as instants."""
    numbers = table.numbers(name)
    fractions = numbers % 1
    if not (fractions > 0).any() or not ((numbers >= 1) & (numbers < 1e4)).all():
        return _month_periods(_januaries(table, name), 12)
    if fractions.max() < 0.125:
        cell = table.text(name)[fractions > 0].iloc[0]
        raise InputError(
            f"{table.source}: {cell} may be a decimal year, or a year and a month. Write the "
            "dates like 2021-03 or 2021-03-25."
        )
    begins, ends, _ = _month_periods((numbers.astype(np.int64) - 1970) * 12, 12)
    moments = begins + fractions * (ends - begins)
    return Periods(moments, moments)


def _month_periods(firsts: Integers, length: int) -> Periods:
    """Return periods of `length` months that begin at `firsts`, given in months since 1970."""
    return Periods(_months_to_days(firsts), _months_to_days(firsts + length))


def _day_within(periods: Periods, table: TextTable, name: str) -> Periods:
    """Narrow each period to one day, whose number in the period (from 1) is in column `name`."""
    days = periods.begins + _whole_numbers(table, name, periods.ends - periods.begins) - 1
    return Periods(days, days)


def _januaries(table: TextTable, year: str) -> Integers:
    """Return the January of each year in a column, in months since 1970."""
    return (_whole_numbers(table, year, 9999) - 1970) * 12


def _months_to_days(months_since_1970: Integers) -> Array:
    """Return the first day of each month, in days since 1970."""
    return months_since_1970.astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)


def _whole_numbers(table: TextTable, name: str, high: int | Array) -> Integers:
    """Read a column of whole numbers, refusing any outside 1 to `high`."""
    numbers = table.numbers(name)
    if (wrong := ~((numbers == np.round(numbers)) & (numbers >= 1) & (numbers <= high))).any():
        cells = table.text(name)[wrong]
        raise InputError(
            f"{table.source}, line {cells.index[0]}: {cells.iloc[0][:40]!r} is not a valid {name}. "
            "Correct it, or give the dates in one column headed `date`."
        )
    return numbers.astype(np.int64)


def _month_numbers(table: TextTable, name: str) -> Integers:
    """Read a column of month numbers, month names or seasons such as DJF, as months from 0."""
    numbers = {month: str(number + 1) for month, number in MONTHS.items()}
    cells = table.text(name).map(lambda cell: numbers.get(cell[:3].lower(), cell))
    return _whole_numbers(replace(table, cells=cells.to_frame(name)), name, 12) - 1
