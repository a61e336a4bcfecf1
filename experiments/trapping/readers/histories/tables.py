"""Read tables of histories: a column `ch`, as in RMark and openCR, or a column per occasion."""

import calendar
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import name_columns, normalise
from abm.files.tables import NoHeaderError, TextTable, read_headerless, read_table
from abm.files.values import MISSING, parse_dates, to_number
from abm.notes import Note
from experiments.trapping.labels import UNKNOWN, standardise
from experiments.trapping.layouts import Floats
from experiments.trapping.notes import HistoryNote
from experiments.trapping.readers.histories.records import (
    CaptureMatrix,
    are_counts,
    parse_history_strings,
)
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.roles import HEADINGS

HISTORY_HEADINGS = ("ch", "history", "capturehistory", "encounterhistory")
ROLES = {name: HEADINGS[name] for name in ("id", "site", "species", "sex", "age", "serostatus")} | {
    "count": ("freq", "frequency", "count"),
    "group": ("group",),
}
"""The columns that may accompany the histories, with their normalised headings."""

_FORMAT = "capture histories"
_WORD_CODES = dict.fromkeys(MISSING, np.nan) | {"false": 0.0, "true": 1.0}
_MIN_CODE_SHARE = 0.75
"""Columns are occasions if this share of their cells are capture codes. The rest are errors."""
_MONTHS = "|".join(name.lower() for name in (*calendar.month_name[1:], *calendar.month_abbr[1:]))
_NUMBER_OR_MONTH = re.compile(rf"\d+|{_MONTHS}")
_DATE = re.compile(
    rf"\d+([-/.])\d+\1\d+|\d{{4}}-\d\d$|({_MONTHS})\D*\d+\D+\d{{4}}|\d\W*({_MONTHS})\W*\d"
)


def open_table(path: Path) -> TextTable | None:
    """Open a file that may hold histories, guessing any missing header. None if that fails."""
    try:
        return read_table(path, expect=sum(ROLES.values(), HISTORY_HEADINGS))
    except NoHeaderError:
        table = read_headerless(path)
    cells = table.cells
    is_code = pd.DataFrame(_parse_codes(cells) != np.inf)
    coded = is_code.iloc[1:].mean() >= _MIN_CODE_SHARE
    if coded.sum() > 2 and not is_code.iloc[0][coded].iloc[1:].any():  # The headings are numbers.
        headings, cells = cells.iloc[0].tolist(), cells.iloc[1:]
    elif not (headings := _guess_headings(cells, coded.tolist())):
        return None
    names = name_columns(headings)
    by_name = dict(zip(names, headings, strict=True))
    return replace(table, cells=cells.set_axis(names, axis=1), headings=by_name)


def _guess_headings(cells: pd.DataFrame, coded: list[bool]) -> list[str]:
    """Name columns that are an optional id, then histories, then sex or a frequency; else [].

    `coded` flags the columns that mostly hold capture codes.
    """
    columns = [column for _, column in cells.items()]
    holds_strings = [
        column.str.fullmatch(r"[01.]+").all() and column.str.len().max() > 2 for column in columns
    ]
    headings = [] if coded[0] or holds_strings[0] else ["id"]
    start = len(headings)
    occasions = [*coded[start:], False].index(False)
    if any(holds_strings[start : start + 1]):
        headings.append("ch")
    elif occasions > 2:
        headings += [f"occasion {number + 1}" for number in range(occasions)]
    else:
        return []
    for column in columns[len(headings) :]:
        if (standardise(column, "sex")[0] != UNKNOWN).mean() > 0.5:
            headings.append("sex")
        elif headings[-1] == "ch" and column.str.fullmatch(r"-?\d+").all():
            headings.append("freq")
        else:
            return []
    return headings


def read(table: TextTable, options: ReadingOptions) -> CaptureMatrix | None:
    """Read a table of capture histories, or return None if the table holds something else."""
    if table.cells.empty:
        return None
    columns = {role: next((name for name in ROLES[role] if name in table), "") for role in ROLES}
    columns |= {role: normalise(name) for role, name in options.headings.items() if role in ROLES}
    columns = {role: name for role, name in columns.items() if name}
    others = [str(name) for name in table.cells if name not in columns.values()]
    used = [name for name in HISTORY_HEADINGS if name in table][:1]
    if used and table.text(used[0]).str.match(r"['\"]?[01.]").mean() > 0.5:
        strings = table.text(used[0]).str.strip("'\"")
        caught, notes = parse_history_strings(strings, table.source, pad=True)
        matrix = CaptureMatrix(_FORMAT, caught, pd.DataFrame(), notes=notes)
    elif used := _find_occasion_columns(table, others):
        matrix = _read_occasion_columns(table, used, options)
    else:
        return None
    rows = pd.DataFrame({role: table.text(columns[role]) for role in columns}, table.cells.index)
    rows["count"] = _read_frequencies(table, columns.get("count"))
    captures = (np.abs(matrix.caught) == 1).sum(axis=1)
    if columns.get("count") == "count" and (rows["count"] == captures).all():
        rows["count"] = 1.0  # The column counts each mouse's captures, and not mice.
    rows.loc[(matrix.caught < 0).any(axis=1), "count"] = -rows["count"].abs()
    _check_one_row_per_mouse(rows, table.source)
    unused = [table.headings[name] for name in others if name not in used and table.headings[name]]
    if unused:
        matrix.notes.append(HistoryNote.UNUSED_COLUMNS(columns=_list_headings(unused)))
    return replace(matrix, caught=np.abs(matrix.caught), rows=rows)


def _parse_codes(cells: pd.DataFrame) -> Floats:
    """Parse capture codes: 1, 0, −1 (removed, as in openCR) or NaN. Anything else is infinity."""

    def parse_cell(cell: str) -> float:
        number = to_number(cell.replace(",", "."), ".")
        return number if number in (-1, 0, 1) else _WORD_CODES.get(cell.lower(), np.inf)

    index, distinct = pd.factorize(cells.to_numpy(dtype=object).ravel())
    codes = np.array([parse_cell(cell) for cell in distinct], dtype=np.float64)
    return np.reshape(codes[index], (len(cells), cells.shape[1]))


def _find_occasion_columns(table: TextTable, names: list[str]) -> list[str]:
    """Return the longest series of headings, such as o1, o2, …, whose cells are capture codes.

    Without such a series, the columns are occasions only if all of `names` hold codes. Otherwise a
    column of 0 and 1 such as `pregnant` could be mistaken for an occasion.
    """
    series = defaultdict(list)
    for name in names:
        series[_NUMBER_OR_MONTH.sub("#", name.partition("#")[0])].append(name)
    for columns in [*sorted(series.values(), key=len, reverse=True), names]:
        if len(columns) > 2 or (len(columns) == 2 and len(series) == 1):
            codes = _parse_codes(table.cells[columns])
            shares = (codes != np.inf).mean(axis=0)
            share = shares.min() if columns is names else shares.mean()
            # A table that gives the trap's number for each capture is mostly zeros too.
            if share >= _MIN_CODE_SHARE and (codes == 1).sum() > (codes == np.inf).sum():
                return columns
    return []


def _read_occasion_columns(
    table: TextTable, names: list[str], options: ReadingOptions
) -> CaptureMatrix:
    """Read one column per occasion into a matrix, in order of time. Removals are still −1."""
    cells = pd.DataFrame({name: table.text(name) for name in names})
    caught = _parse_codes(cells)
    for row, column in np.argwhere(caught == np.inf)[:1]:
        raise InputError(
            f"{table.source}, line {cells.index[row]}, column {table.headings[names[column]]}: "
            f"{table.cells[names[column]].iloc[row][:40]!r} is not a capture code. Use 1 for "
            "caught, 0 for not caught, -1 for caught and removed, and NA for not trapped."
        )
    if not (caught == 0).any():  # Only the captures were written in.
        caught = np.where(cells.isin(["", "-"]), 0, caught)
    after_removal = np.cumsum(caught < 0, axis=1) - (caught < 0) > 0
    for row in np.flatnonzero((after_removal & (np.abs(caught) == 1)).any(axis=1))[:1]:
        raise InputError(
            f"{table.source}, line {cells.index[row]}: a capture follows -1, which marks a removal."
        )
    headings = [table.headings[name] for name in names]
    times, dated, notes = _times_from_headings(headings, table.source, options)
    order = np.arange(len(names)) if times is None else np.argsort(times, kind="stable")
    listed = _list_headings([headings[index] for index in order])
    notes = [HistoryNote.OCCASION_COLUMNS(count=len(names), columns=listed), *notes]
    times = None if times is None else times[order]
    return CaptureMatrix(_FORMAT, caught[:, order], pd.DataFrame(), times, dated, notes)


def _times_from_headings(
    headings: list[str], source: str, options: ReadingOptions
) -> tuple[Floats | None, bool, list[Note]]:
    """Read occasion times from headings that are dates, or numbered as in y2001, y2002, y2005.

    Returns the times (None if the headings give none), whether they are dates, and any notes.
    """
    if all(_DATE.search(heading.lower()) for heading in headings):
        cells = pd.Series(headings).str.removeprefix("X")  # R puts an X before a digit.
        dates = parse_dates(
            cells, source=source, option="--date-order", order=options.date_order, strict=False
        )
        if not np.isnat(dates).any():
            return dates.astype(np.int64).astype(float), True, []
    digits = [re.findall(r"\d+", heading) for heading in headings]
    wordings = {re.sub(r"\d+", "", normalise(heading)) for heading in headings}
    if len(wordings) > 1 or any(len(runs) != 1 or len(runs[0]) > 4 for runs in digits):
        return None, False, []
    numbers = np.array([float(runs[0]) for runs in digits])
    steps = np.diff(np.sort(numbers))
    # Numbers that jump are not times: 98, 99, 00 and 01, or 11, 12, 21 and 22.
    if steps.min() == 0 or steps.max() > 5 * steps.min():
        return None, False, []
    notes = [HistoryNote.UNEVEN_HEADINGS(step=steps.min())] if np.ptp(steps) else []
    return (numbers - numbers.min()) / steps.min(), False, notes


def _read_frequencies(table: TextTable, heading: str | None) -> Floats:
    """Return the number of mice with each history: this column, or ones if there is none."""
    if heading is None:
        return np.ones(len(table.cells))
    counts = table.numbers(heading)
    for row in np.flatnonzero(~are_counts(counts))[:1]:
        raise InputError(
            f"{table.source}, line {table.cells.index[row]}, column {table.headings[heading]}: "
            f"{table.text(heading).iloc[row][:40]!r} is not a whole number of mice."
        )
    return counts


def _check_one_row_per_mouse(rows: pd.DataFrame, source: str) -> None:
    """Raise an `InputError` if an id repeats within a site, species and group."""
    if "id" in rows:
        keys = rows[[name for name in ("id", "site", "species", "group") if name in rows]]
        for line, tag in rows["id"][keys.duplicated() & (rows["id"] != "")][:1].items():
            raise InputError(
                f"{source}, line {line}: {tag[:40]!r} has a second history. Give each mouse one "
                "row, or tell the grids apart with a `site` column."
            )


def _list_headings(headings: list[str]) -> str:
    """Join headings for a message, leaving out the middle ones if there are more than eight."""
    return ", ".join(headings if len(headings) <= 8 else [*headings[:4], "…", *headings[-2:]])
