"""Tables of histories: a column `ch`, as in RMark and openCR, or a column for each occasion."""

import calendar
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import TextTable
from abm.files.values import MISSING, parse_dates, to_number
from abm.notes import Note
from experiments.trapping.layouts import Floats
from experiments.trapping.readers.histories.marks import Marks, are_counts, spell_out
from experiments.trapping.readers.histories.notes import HistoryNote
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.roles import HEADINGS

FORMAT = "capture histories"
HISTORY_HEADINGS = ("ch", "history", "capturehistory", "encounterhistory")
ROLES = {name: HEADINGS[name] for name in ("id", "site", "species", "sex", "age", "serostatus")} | {
    "count": ("freq", "frequency", "count"),
    "group": ("group",),
}
"""The columns that may stand beside the histories, with their normalised headings."""

_WORDS = dict.fromkeys(MISSING, np.nan) | {"false": 0.0, "true": 1.0}
MOSTLY = 0.75
"""The share of marks in the columns of occasions. Any other cell there is an error."""
_MONTHS = "|".join(name.lower() for name in (*calendar.month_name[1:], *calendar.month_abbr[1:]))
_PART_OF_SERIES = re.compile(rf"\d+|{_MONTHS}")
_DATE = re.compile(
    rf"\d+([-/.])\d+\1\d+|\d{{4}}-\d\d$|({_MONTHS})\D*\d+\D+\d{{4}}|\d\W*({_MONTHS})\W*\d"
)


def read(table: TextTable, reading: ReadingOptions) -> Marks | None:
    """Return None if this is no table of histories."""
    if table.cells.empty:
        return None
    roles = {
        role: next((name for name in names if name in table), "") for role, names in ROLES.items()
    }
    roles |= {role: normalise(name) for role, name in reading.headings.items() if role in roles}
    roles = {role: name for role, name in roles.items() if name}
    others = [str(name) for name in table.cells if name not in roles.values()]
    used = [name for name in HISTORY_HEADINGS if name in table][:1]
    if used and table.text(used[0]).str.match(r"['\"]?[01.]").mean() > 0.5:
        cells = table.text(used[0]).str.strip("'\"")
        caught, notes = spell_out(cells, table.source, pad=True)
        marks = Marks(FORMAT, caught, pd.DataFrame(), notes=notes)
    elif used := _occasion_columns(table, others):
        marks = _from_columns(table, used, reading)
    else:
        return None
    rows = pd.DataFrame({role: table.text(name) for role, name in roles.items()}, table.cells.index)
    rows["count"] = _counts(table, roles.get("count"))
    if (
        roles.get("count") == "count"
        and (rows["count"] == (np.abs(marks.caught) == 1).sum(1)).all()
    ):
        rows["count"] = 1.0  # It counts each mouse's captures.
    rows.loc[(marks.caught < 0).any(axis=1), "count"] = -rows["count"].abs()
    _check_one_row_each(rows, table.source)
    unused = [table.headings[name] for name in others if name not in used and table.headings[name]]
    notes = marks.notes + [HistoryNote.UNUSED_COLUMNS(columns=_listed(unused))] * bool(unused)
    return replace(marks, caught=np.abs(marks.caught), rows=rows, notes=notes)


def as_marks(cells: pd.DataFrame) -> Floats:
    """Return 1, 0, −1 (removed, as in openCR) or NaN; and infinity for what is no mark."""

    def mark(cell: str) -> float:
        number = to_number(cell.replace(",", "."), ".")
        return number if number in (-1, 0, 1) else _WORDS.get(cell.lower(), np.inf)

    codes, distinct = pd.factorize(cells.to_numpy(dtype=object).ravel())
    marks = np.array([mark(cell) for cell in distinct], dtype=np.float64)
    return np.reshape(marks[codes], (len(cells), cells.shape[1]))


def _occasion_columns(table: TextTable, names: list[str]) -> list[str]:
    """Return the longest series of headings, such as o1, o2, …, whose columns are mostly marks.

    Failing that, the columns are occasions only if the table has nothing else without a role.
    Otherwise a 0 or 1 for `pregnant` could pass for a capture.
    """
    series = defaultdict(list)
    for name in names:
        series[_PART_OF_SERIES.sub("#", name.partition("#")[0])].append(name)
    for columns in [*sorted(series.values(), key=len, reverse=True), names]:
        if len(columns) > 2 or (len(columns) == 2 and len(series) == 1):
            marks = as_marks(table.cells[columns])
            shares = (marks != np.inf).mean(axis=0)
            enough = shares.min() if columns is names else shares.mean()
            # A table that names the trap of each capture is mostly zeros too.
            if enough >= MOSTLY and (marks == 1).sum() > (marks == np.inf).sum():
                return columns
    return []


def _from_columns(table: TextTable, names: list[str], reading: ReadingOptions) -> Marks:
    cells = pd.DataFrame({name: table.text(name) for name in names})
    caught = as_marks(cells)
    for row, column in np.argwhere(caught == np.inf)[:1]:
        raise InputError(
            f"{table.source}, line {cells.index[row]}, column {table.headings[names[column]]}: "
            f"{table.cells[names[column]].iloc[row][:40]!r} is no mark. Use 1 for caught, 0 for "
            "not caught, -1 for caught and removed, and NA for not trapped."
        )
    if not (caught == 0).any():  # Only the captures were written in.
        caught = np.where(cells.isin(["", "-"]), 0, caught)
    later = np.cumsum(caught < 0, axis=1) - (caught < 0) > 0
    for row in np.flatnonzero((later & (np.abs(caught) == 1)).any(axis=1))[:1]:
        raise InputError(
            f"{table.source}, line {cells.index[row]}: a capture follows -1, which marks a removal."
        )
    headings = [table.headings[name] for name in names]
    times, dated, notes = _times(headings, table.source, reading)
    order = np.arange(len(names)) if times is None else np.argsort(times, kind="stable")
    listed = _listed([headings[place] for place in order])
    notes = [HistoryNote.OCCASION_COLUMNS(count=len(names), columns=listed), *notes]
    times = None if times is None else times[order]
    return Marks(FORMAT, caught[:, order], pd.DataFrame(), times, dated, notes)


def _times(
    headings: list[str], source: str, reading: ReadingOptions
) -> tuple[Floats | None, bool, list[Note]]:
    """Return the times that headings give: dates, or numbers as in y2001, y2002 and y2005."""
    if all(_DATE.search(heading.lower()) for heading in headings):
        cells = pd.Series(headings).str.removeprefix("X")  # R puts an X before a digit.
        dates = parse_dates(
            cells, source=source, option="--date-order", order=reading.date_order, strict=False
        )
        if not np.isnat(dates).any():
            return dates.astype(np.int64).astype(float), True, []
    found = [re.findall(r"\d+", heading) for heading in headings]
    wordings = {re.sub(r"\d+", "", normalise(heading)) for heading in headings}
    if len(wordings) > 1 or any(len(numbers) != 1 or len(numbers[0]) > 4 for numbers in found):
        return None, False, []
    numbers = np.array([float(numbers[0]) for numbers in found])
    steps = np.diff(np.sort(numbers))
    # Numbers that jump are no clock: 98, 99, 00 and 01, or 11, 12, 21 and 22.
    if steps.min() == 0 or steps.max() > 5 * steps.min():
        return None, False, []
    notes = [HistoryNote.UNEVEN_HEADINGS(step=steps.min())] * bool(np.ptp(steps))
    return (numbers - numbers.min()) / steps.min(), False, notes


def _counts(table: TextTable, heading: str | None) -> Floats:
    if heading is None:
        return np.ones(len(table.cells))
    counts = table.numbers(heading)
    for row in np.flatnonzero(~are_counts(counts))[:1]:
        raise InputError(
            f"{table.source}, line {table.cells.index[row]}, column {table.headings[heading]}: "
            f"{table.text(heading).iloc[row][:40]!r} is no whole number of mice."
        )
    return counts


def _check_one_row_each(rows: pd.DataFrame, source: str) -> None:
    if "id" in rows:
        keys = rows[[name for name in ("id", "site", "species", "group") if name in rows]]
        for line, tag in rows["id"][keys.duplicated() & (rows["id"] != "")][:1].items():
            raise InputError(
                f"{source}, line {line}: {tag[:40]!r} has a second history. Give each mouse one "
                "row, or tell the grids apart with a `site` column."
            )


def _listed(headings: list[str]) -> str:
    return ", ".join(headings if len(headings) <= 8 else [*headings[:4], "…", *headings[-2:]])
