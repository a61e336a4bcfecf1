"""Capture histories as a matrix read from a table, and as the survival models take them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from abm.files.values import MISSING, to_number
from abm.notes import Note
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.readers.histories.headings import read_dates
from experiments.trapping.readers.histories.notes import HistoryNote
from experiments.trapping.readers.options import ReadingOptions

FACTORS = ("sex", "age", "serostatus", "group")
_MAX_MICE = 1e9
_SPREADSHEET_DIGITS = 15
_WORD_CODES = dict.fromkeys(MISSING, np.nan) | {"false": 0.0, "true": 1.0}


@dataclass(frozen=True, eq=False)
class EncounterHistories:
    """The occasions on which each mouse was caught, for estimating survival.

    An occasion is one session at one site. Occasions are numbered in order of site and time.

    Attributes:
        encounters: One row for each history and occasion with a capture, sorted in that order:
            `mouse` (the history's number), `occasion`, `count` (the mice that share the history),
            `removed`, and the `FACTORS` as far as they were known by then. If made from a survey,
            `individual` is the survey's `mouse`, which may have several histories.
        sites: The number of each occasion's site.
        days: The time of each occasion.
        effort: The nights in each occasion, weighted by the share of traps that were open.
        interval: The usual time between occasions.
        timed: Whether times are in days. If not, they count occasions.
        dated: Whether times are days since 1970.
        source: A short name for the files, for display.
        format: The name of the files' format.
        warnings: Notes on what was assumed or left out.
    """

    encounters: pd.DataFrame
    sites: Integers
    days: Floats
    effort: Floats
    interval: float
    timed: bool = True
    dated: bool = False
    source: str = ""
    format: str = ""
    warnings: list[Note] = field(default_factory=list)

    @property
    def captures(self) -> int:
        """The total number of captures, counting each mouse at most once in an occasion."""
        return int(self.encounters["count"].sum())

    @property
    def individuals(self) -> int:
        """The number of mice, summed over the histories."""
        return int(self.encounters.drop_duplicates("mouse")["count"].sum())

    @property
    def description(self) -> str:
        """A phrase such as "519 captures of 294 mice in histories.csv"."""
        return f"{self.captures:,} captures of {self.individuals:,} mice in {self.source}"

    def summary(self) -> dict[str, str | int]:
        """Return the format and the numbers of captures, mice, sites and sessions, for JSON."""
        return {
            "format": self.format,
            "captures": self.captures,
            "individuals": self.individuals,
            "sites": len(set(self.sites)),
            "sessions": len(self.sites),
        }


@dataclass(frozen=True, eq=False)
class CaptureMatrix:
    """The histories in one file, as a matrix with a row per history and a column per occasion.

    Attributes:
        caught: The matrix: 1 if caught, 0 if not, and NaN where no traps were set.
        rows: For each history, `count` (negative if the mice were removed at their last capture),
            and any of `id`, `species`, `site` and the `FACTORS`, as written.
        headings: The heading of each occasion, if each has its own column.
        times: The time of each occasion, if the file gives it. By default, the unit is one
            interval between occasions.
        dated: Whether `times` are days since 1970.
        in_days: Whether `times` are days since the first occasion, whose date is not known.
        nights: The nights in each occasion, once they have been merged into sessions.
        notes: What the reader had to assume.
    """

    caught: Floats
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    headings: list[str] = field(default_factory=list)
    times: Floats | None = None
    dated: bool = False
    in_days: bool = False
    nights: list[int] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def parse_codes(cells: pd.DataFrame) -> Floats:
    """Parse capture codes: 1, 0, −1 (removed, as in openCR) or NaN. Anything else is infinity."""

    def parse_cell(cell: str) -> float:
        number = to_number(cell.replace(",", "."), ".")
        return number if number in (-1, 0, 1) else _WORD_CODES.get(cell.lower(), np.inf)

    index, distinct = pd.factorize(cells.to_numpy(dtype=object).ravel())
    codes = np.array([parse_cell(cell) for cell in distinct], dtype=np.float64)
    return np.reshape(codes[index], (len(cells), cells.shape[1]))


def parse_history_strings(
    cells: "pd.Series[str]", source: str, *, pad: bool
) -> tuple[Floats, list[Note]]:
    """Parse strings such as `01.10`, indexed by line number, into a matrix of 0, 1 and NaN.

    With `pad`, short strings get back the leading zeros that a spreadsheet may have removed.
    """
    wrong = ~cells.str.fullmatch(r"[01.]+")
    if wrong.any():
        line, cell = next(iter(cells[wrong].items()))
        fix = "Use 1 for caught, 0 for not caught, and a dot for not trapped; states are not read."
        if re.fullmatch(r"\d([.,]\d+)?[Ee]\+?\d+", cell):
            fix = "A spreadsheet has turned it into a number. Export that column as text."
        raise InputError(f"{source}, line {line}: {cell[:40]!r} is not a capture history. {fix}")
    lengths, notes = cells.str.len(), []
    length = int(lengths.max())
    if short := int((lengths < length).sum()):
        if not pad or cells.str.match(r"0.|.*\.").any():
            usual = int(lengths.mode()[0])
            line, odd = next(iter(lengths[lengths != usual].items()))
            raise InputError(
                f"{source}, line {line}: the history has {odd} occasions, but most have {usual}. "
                "Give all histories the same length."
            )
        has_late_captures = cells.str[_SPREADSHEET_DIGITS:].str.count("1").any()
        if length > _SPREADSHEET_DIGITS and not has_late_captures:
            raise InputError(
                f"{source}: the histories were stored as numbers, and have lost all captures after "
                f"their first {_SPREADSHEET_DIGITS} digits. Export that column as text."
            )
        notes.append(HistoryNote.PADDED(length=length, count=short))
    letters = np.frombuffer("".join(cells.str.zfill(length)).encode(), "S1").reshape(-1, length)
    return np.where(letters == b".", np.nan, letters == b"1"), notes


def are_counts(values: Floats) -> np.ndarray:
    """Flag the values that could be a number of mice: whole, and of either sign."""
    return np.asarray((np.abs(values) < _MAX_MICE) & (values == np.round(values)))


def read_columns(
    table: TextTable,
    columns: Mapping[str, list[str]],
    options: ReadingOptions,
    groups: pd.DataFrame | None = None,
) -> CaptureMatrix:
    """Read a table, given the names of its columns for each role.

    Several columns of counts are several groups of mice. `groups` has their labels, by the name of
    the column. By default, the label is the column's heading.
    """
    history, counts = columns["history"], columns.get("count", [])
    if len(history) == 1:
        strings = table.text(history[0]).str.strip("'\"")
        caught, notes = parse_history_strings(strings, table.source, pad=True)
        matrix = CaptureMatrix(caught, notes=notes)
    else:
        matrix = _read_occasion_columns(table, history, options)
    rows = pd.DataFrame(index=table.cells.index)
    for role, (first, *others) in columns.items():
        if role not in ("history", "count"):
            rows[role] = sum((" " + table.text(name) for name in others), table.text(first))
    _check_one_row_per_mouse(rows, table.source)

    mice = np.column_stack([_read_counts(table, name) for name in counts] or [np.ones(len(rows))])
    mice = np.where((matrix.caught < 0).any(axis=1, keepdims=True), -abs(mice), mice)
    row, group = np.nonzero(mice)
    rows = rows.iloc[row].assign(count=mice[row, group])
    if groups is None and len(counts) > 1:
        groups = pd.DataFrame({"group": {name: table.headings[name] for name in counts}})
    if groups is not None and counts:
        for factor, labels in groups.reindex(counts, fill_value="").items():
            if factor not in rows:
                rows[factor] = labels.to_numpy()[group]

    used = {name for names in columns.values() for name in names}
    if unused := [text for name, text in table.headings.items() if text and name not in used]:
        matrix.notes.append(HistoryNote.UNUSED_COLUMNS(columns=_list_headings(unused)))
    return replace(matrix, caught=np.abs(matrix.caught)[row], rows=rows)


def _read_occasion_columns(
    table: TextTable, names: list[str], options: ReadingOptions
) -> CaptureMatrix:
    """Read one column per occasion into a matrix, with dates in order. Removals are still −1."""
    dates = read_dates([table.headings[name] for name in names], table, options)
    if dates is not None:
        names, dates = [names[n] for n in np.argsort(dates, kind="stable")], np.sort(dates)
    headings = [table.headings[name] for name in names]
    cells = pd.DataFrame({name: table.text(name) for name in names})
    caught = parse_codes(cells)
    if (unreadable := caught == np.inf).any():
        row, column = np.argwhere(unreadable)[0]
        raise InputError(
            f"{table.source}, line {cells.index[row]}, column {headings[column]}: "
            f"{cells[names[column]].iloc[row][:40]!r} is not a capture code. Use 1 for "
            "caught, 0 for not caught, -1 for caught and removed, and NA for not trapped."
        )
    if not (caught == 0).any():  # Only the captures were written in.
        caught = np.where(cells.isin(["", "-"]), 0, caught)
    after_removal = np.cumsum(caught < 0, axis=1) - (caught < 0) > 0
    if len(lines := cells.index[(after_removal & (np.abs(caught) == 1)).any(axis=1)]):
        raise InputError(
            f"{table.source}, line {lines[0]}: a capture follows -1, which marks a removal."
        )
    note = HistoryNote.OCCASION_COLUMNS(count=len(names), columns=_list_headings(headings))
    dated = dates is not None
    return CaptureMatrix(caught, headings=headings, times=dates, dated=dated, notes=[note])


def _read_counts(table: TextTable, name: str) -> Floats:
    """Return a column that gives the number of mice with each history."""
    counts = table.numbers(name)
    if len(wrong := table.text(name)[~are_counts(counts)]):
        raise InputError(
            f"{table.source}, line {wrong.index[0]}, column {table.headings[name]}: "
            f"{wrong.iloc[0][:40]!r} is not a whole number of mice."
        )
    return counts


def _check_one_row_per_mouse(rows: pd.DataFrame, source: str) -> None:
    """Raise an `InputError` if an id repeats within a site, species and group."""
    if "id" in rows:
        keys = rows[[name for name in ("id", "site", "species", "group") if name in rows]]
        if len(repeated := rows["id"][keys.duplicated() & (rows["id"] != "")]):
            line, tag = repeated.index[0], repeated.iloc[0]
            raise InputError(
                f"{source}, line {line}: {tag[:40]!r} has a second history. Give each mouse one "
                "row, or tell the grids apart with a `site` column."
            )


def _list_headings(headings: list[str]) -> str:
    """Join headings for a message, leaving out the middle ones if there are more than eight."""
    return ", ".join(headings if len(headings) <= 8 else [*headings[:4], "…", *headings[-2:]])
