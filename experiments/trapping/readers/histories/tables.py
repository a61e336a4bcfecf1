"""Read the chosen columns of a table of histories into a capture matrix."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from experiments.trapping.layouts import Floats
from experiments.trapping.readers.histories.headings import read_dates
from experiments.trapping.readers.histories.notes import HistoryNote
from experiments.trapping.readers.histories.records import (
    CaptureMatrix,
    are_counts,
    parse_codes,
    parse_history_strings,
)
from experiments.trapping.readers.options import ReadingOptions


def read(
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
        matrix = CaptureMatrix(caught, pd.DataFrame(), notes=notes)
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
    for row, column in np.argwhere(caught == np.inf)[:1]:
        raise InputError(
            f"{table.source}, line {cells.index[row]}, column {headings[column]}: "
            f"{cells[names[column]].iloc[row][:40]!r} is not a capture code. Use 1 for "
            "caught, 0 for not caught, -1 for caught and removed, and NA for not trapped."
        )
    if not (caught == 0).any():  # Only the captures were written in.
        caught = np.where(cells.isin(["", "-"]), 0, caught)
    after_removal = np.cumsum(caught < 0, axis=1) - (caught < 0) > 0
    for row in np.flatnonzero((after_removal & (np.abs(caught) == 1)).any(axis=1))[:1]:
        raise InputError(
            f"{table.source}, line {cells.index[row]}: a capture follows -1, which marks a removal."
        )
    note = HistoryNote.OCCASION_COLUMNS(count=len(names), columns=_list_headings(headings))
    return CaptureMatrix(caught, pd.DataFrame(), headings, dates, dates is not None, notes=[note])


def _read_counts(table: TextTable, name: str) -> Floats:
    """Return a column that gives the number of mice with each history."""
    counts = table.numbers(name)
    for row in np.flatnonzero(~are_counts(counts))[:1]:
        raise InputError(
            f"{table.source}, line {table.cells.index[row]}, column {table.headings[name]}: "
            f"{table.text(name).iloc[row][:40]!r} is not a whole number of mice."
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
