"""Read plain tables, which have a row for each capture under headings of the user's choice.

`_propose_columns` guesses the columns for each role, and `read_tables` applies the user's or those.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import TextTable
from abm.files.values import time_of_day
from abm.notes import Note
from experiments.trapping.labels import LABEL_COLUMNS, removals
from experiments.trapping.layouts import Flags, Layout
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers import grouping, roles
from experiments.trapping.readers.cells import (
    date_text,
    is_filled,
    is_lettered,
    join_labels,
    parse_days,
    read_coordinate,
    read_keys,
    read_labels,
)
from experiments.trapping.readers.column_choice import ColumnChoice
from experiments.trapping.readers.effort_tables import read_effort_tables
from experiments.trapping.readers.options import COLUMNS, OCCASION_DAYS, ReadingOptions
from experiments.trapping.readers.roles import DATE_PARTS, Columns, first_standard
from experiments.trapping.readers.rows import (
    NO_CATCH,
    NOT_TRAPPED,
    RawCaptures,
    drop,
    is_tag,
    local_mouse_keys,
    new_rows,
    traps_were_set,
)
from experiments.trapping.readers.table_columns import TableKind
from experiments.trapping.reasons import EMPTY_SESSION

ORIGINS = ("file", "sheet", "origin")
"""Implicit columns that every table has, so that --columns site=sheet and the like work.

`origin` repeats `sheet`, for tables that have a column of that name themselves.
"""
_TEXT_ROLES = ("id", "site", "species", "trap", "sample", "habitat", *LABEL_COLUMNS)
_ROLES = (*_TEXT_ROLES, "date", "occasion", "session", "x", "y", "fate", "check", "status")
_TABLE = TableKind(COLUMNS, optional=_ROLES)


class _Proposal(NamedTuple):
    """The guessed columns of each table, the candidates that were passed over, and notes."""

    columns: list[Columns]
    unused: list[str]
    notes: list[Note]


def read(
    tables: list[TextTable],
    effort: list[TextTable],
    options: ReadingOptions,
    layouts: Sequence[Layout],
    sites: Collection[str],
) -> RawCaptures:
    """Read plain tables of captures as one, together with any tables of `effort`.

    The `layouts` and `sites` of the trap files, if there are any, help to choose the columns.
    """
    tables = _add_origin_columns(tables)
    propose = partial(_propose_columns, tables, options, layouts, sites)
    columns, unused, notes = _decide_columns(tables, propose, options)
    raw = read_tables("plain table", tables, columns, options)
    headings = {
        role: ", ".join(dict.fromkeys(roles.as_written(raw.table, parts) for parts in used))
        for role in roles.HEADINGS
        if (used := [chosen[role] for chosen in columns if role in chosen])
    }
    rows, notes = raw.rows, [*notes, *raw.notes]
    if "session" in headings and not raw.dated:
        notes += grouping.warn_of_reversed_nesting(rows, headings["session"], headings["occasion"])
    if {"trap", "x", "y"} <= headings.keys() and not any(layout.names for layout in layouts):
        unused.append(f"column '{headings['trap']}' as trap (x and y give the position)")
    unused += _unused_place_columns(rows, raw.table, columns, headings)
    nights, unused_effort = read_effort_tables(effort, columns, options, unused)
    lettered = any(
        is_lettered(table, chosen[axis][0])
        for table, chosen in zip(tables, columns, strict=True)
        for axis in chosen.keys() & {"x", "y"}
    )
    return replace(
        raw,
        notes=notes,
        columns=headings,
        unused=unused,
        unused_tables=unused_effort,
        nights=nights,
        lettered=lettered,
    )


def _decide_columns(
    tables: list[TextTable], propose: Callable[[], _Proposal], options: ReadingOptions
) -> _Proposal:
    """Decide the columns once for each set of tables with the same headings."""
    proposals: list[_Proposal] = []  # At most one, for all tables, and only if a guess is needed.

    def guess(index: int) -> Columns:
        if not proposals:
            with options.decisions.trial():
                proposals.append(propose())
        return proposals[0].columns[index]

    groups, guessed = _alike(tables), []
    names = grouping.short_names([table.source for table in tables])
    columns: list[Columns] = [{} for _ in tables]
    for group in groups:
        table, about = tables[group[0]], [names[group[0]]] if len(groups) > 1 else []
        named = _named_columns(table, options)
        chosen = _TABLE.decide(table, partial(guess, group[0]), options, *about, named=named)
        _check_required_columns(table, chosen)
        for index in group:
            columns[index] = chosen
        guessed += [
            f"'{heading}' as {role}"
            for role, heading in roles.to_headings(table, chosen).items()
            if normalise(heading) not in (role, "yearmonthday")
            and not options.decisions.is_given(COLUMNS, *about, role)
        ]
    _, unused, notes = proposals[0] if proposals else _Proposal([], [], [])
    if guessed:
        notes.insert(0, ReadingNote.GUESSED_COLUMNS(columns=", ".join(dict.fromkeys(guessed))))
    return _Proposal(columns, unused, notes)


def _named_columns(table: TextTable, options: ReadingOptions) -> dict[str, str]:
    """Return what --columns says of a table of captures, with a year, month and day as its date."""
    named = dict(options.headings)
    if named.keys() & set(DATE_PARTS):
        parts = [named.get(role) or "".join(first_standard(table, role)) for role in DATE_PARTS]
        if all(parts):
            named.setdefault("date", "+".join(parts))
        elif options.reading:
            raise InputError("With --reading, name the date as in --columns date=YEAR+MONTH+DAY.")
    return named


def _propose_columns(
    tables: list[TextTable],
    options: ReadingOptions,
    layouts: Sequence[Layout],
    sites: Collection[str],
) -> _Proposal:
    """Guess each table's columns: first by headings and content, then by how the rows group."""
    columns: list[Columns] = [{} for _ in tables]
    unused: list[str] = []
    for group in _alike(tables):
        choice = ColumnChoice(_stack([tables[index] for index in group]), options, layouts)
        _check_required_columns(tables[group[0]], choice.columns)
        unused += choice.unused
        for index in group:
            columns[index] = {
                role: parts for role, parts in choice.columns.items() if role in _ROLES
            }
    dated, notes = "date" in columns[0], []
    sheet_is_origin = all(table.cells["sheet"].equals(table.cells["origin"]) for table in tables)
    origin = "sheet" if sheet_is_origin else "origin"
    if not dated and len(tables) > 1 and not all("session" in chosen for chosen in columns):
        columns = [{"session": (origin,)} | chosen for chosen in columns]
        notes.append(ReadingNote.FILES_AS_SESSIONS())
    raw = read_tables("plain table", tables, columns, options)
    rows, cells = raw.rows, raw.table.cells

    def prepend(role: str, names: list[str]) -> None:
        """Put these columns in front of the role's label, in the rows and in each table."""
        rows[role] = join_labels([*(cells[name] for name in names), rows[role]])
        for table, chosen in zip(tables, columns, strict=True):
            if present := [name for name in names if name in table.cells]:
                chosen[role] = (*present, *chosen.get(role, ()))

    if dated:  # Beside dates, occasions serve only to match a trap file's usage.
        for chosen in columns:
            chosen.pop("session", None)
            if not any(layout.effort for layout in layouts):
                chosen.pop("occasion", None)
    elif "session" not in options.headings:
        prepend("session", grouping.further_session_columns(rows, _spare_columns(cells, columns)))
    if "check" not in options.headings:
        prepend("check", grouping.check_columns(rows, _spare_columns(cells, columns)))
    if "site" not in options.headings:
        prepend("site", grouping.further_site_columns(rows, _spare_columns(cells, columns), sites))
        separate = len(tables) > 1 and grouping.tables_are_sites(rows)
        if separate:
            prepend("site", [origin])
            notes.append(ReadingNote.TABLES_AS_SITES())
        elif separate is None:
            notes.append(ReadingNote.TABLES_AS_ONE_SITE())
    return _Proposal(columns, list(dict.fromkeys(unused)), notes)


def _alike(tables: list[TextTable]) -> list[list[int]]:
    """Group the positions of the tables that have the same headings."""
    groups: dict[frozenset[str], list[int]] = {}
    for index, table in enumerate(tables):
        groups.setdefault(frozenset(table.cells), []).append(index)
    return list(groups.values())


def _add_origin_columns(tables: list[TextTable]) -> list[TextTable]:
    """Return the tables with the `ORIGINS` columns, which say where each came from."""
    sheets = [grouping.table_name(table.source) for table in tables]
    if len(set(map(str.casefold, sheets))) < len(sheets):
        sheets = grouping.short_names([table.source for table in tables])
    extended = []
    for table, sheet in zip(tables, sheets, strict=True):
        file = PurePath(table.source.removesuffix(f" [{sheet}]")).stem
        origins = dict(zip(ORIGINS, (file, sheet, sheet), strict=True))
        added = {name: origins[name] for name in ORIGINS if name not in table}
        headings = table.headings | {name: name for name in added}
        cells = table.cells.assign(**added).astype(str)
        extended.append(replace(table, cells=cells, headings=headings))
    return extended


def _stack(tables: list[TextTable]) -> TextTable:
    """Concatenate the tables' rows into one table, which has the columns of them all."""
    cells = pd.concat([table.cells for table in tables], ignore_index=True).fillna("")
    headings = {name: text for table in reversed(tables) for name, text in table.headings.items()}
    return replace(tables[0], cells=cells, headings=headings)


def _check_required_columns(table: TextTable, columns: Columns) -> None:
    """Raise an `InputError` unless there are columns for the tag, the place and the time."""
    written = {name: heading for name, heading in table.headings.items() if name not in ORIGINS}
    table = replace(table, headings=written)
    if "id" not in columns:
        raise roles.missing_column_error(table, "the animal's id", "id")
    if "trap" not in columns and not {"x", "y"} <= columns.keys():
        raise roles.missing_column_error(table, "the trap, nor for x and y", "trap")
    if "date" not in columns and "occasion" not in columns:
        raise roles.missing_column_error(table, "the date or the occasion", "date")
    for role in ("x", "y"):
        if len(columns.get(role, ())) > 1:
            raise InputError(f"{role} is read from one column. Give --columns {role}=HEADING.")


def read_tables(
    format_name: str, tables: list[TextTable], columns: list[Columns], options: ReadingOptions
) -> RawCaptures:
    """Read the tables as one, given the columns of each. The caller describes those columns."""
    dated = ["date" in chosen for chosen in columns]
    if any(dated) and not all(dated):
        raise InputError("Some of the files have dates and others occasions. Fit them separately.")
    notes: list[Note] = []
    pairs = zip(tables, columns, strict=True)
    rows = pd.concat([_read_table(*pair, options, notes) for pair in pairs], ignore_index=True)
    rows["mouse"] = local_mouse_keys(rows)
    raw = RawCaptures(format_name, rows, notes=notes, dated=all(dated), table=_stack(tables))
    return raw if raw.dated else replace(raw, night_days=_days_from_occasions(rows, options))


def _read_table(
    table: TextTable, columns: Columns, options: ReadingOptions, notes: list[Note]
) -> pd.DataFrame:
    """Return one table as common rows, using the chosen `columns`; append warnings to `notes`."""
    labels = {role: read_labels(table, columns[role]) for role in _TEXT_ROLES if role in columns}
    rows = new_rows(table, **labels)
    if len(columns["id"]) > 1:
        rows.loc[~_is_whole_tag([table.text(name) for name in columns["id"]]), "id"] = ""
    for axis in columns.keys() & {"x", "y"}:
        rows[axis] = read_coordinate(table, columns[axis][0])
        written = is_filled(read_labels(table, columns[axis])).to_numpy()
        rows["garbled"] |= rows[axis].isna() & written
    if "occasion" in columns:
        rows["when"] = join_labels(map(table.text, columns["occasion"]), "\t").to_numpy()
        rows["occasion"] = table.numbers(columns["occasion"][-1], strict=False)
    if "date" in columns:
        dates = date_text(table, columns["date"], options)
        rows["when"], rows["day"] = dates.to_numpy(), parse_days(dates, table, options)
    elif "session" in columns:
        rows["session"] = read_keys(table, columns["session"]).to_numpy()
    rows["check"] = _check_labels(table, columns).to_numpy()
    rows["removed"] = rows["occasion"] < 0  # As in secr.
    rows["occasion"] = rows["occasion"].abs()
    if "fate" in columns:
        yes_or_no = columns["fate"] not in (("fate",), ("status",))
        removed, unrecognised = removals(read_labels(table, columns["fate"]), yes_or_no=yes_or_no)
        rows["removed"] |= removed.to_numpy()
        if unrecognised:
            notes.append(ReadingNote.UNKNOWN_FATES(labels=", ".join(map(repr, unrecognised[:8]))))
    # A line that lists several nights has one fate, after its last capture, and at most one test.
    rows["removed"] &= ~rows["line"].duplicated(keep="last")
    rows.loc[rows["line"].duplicated(), ["serostatus", "sample"]] = ""
    if "date" not in columns:
        drop(rows, rows["id"] == "NONE", EMPTY_SESSION)
    rows["trapped"] = traps_were_set(table, columns.get("status", ())).to_numpy()
    for name in ("id", "species"):
        rows["trapped"] &= ~rows[name].str.fullmatch(NOT_TRAPPED)
    for pattern in (NO_CATCH, NOT_TRAPPED):
        rows.loc[rows["species"].str.fullmatch(pattern), "species"] = ""
    return rows


def _is_whole_tag(parts: list["pd.Series[str]"]) -> Flags:
    """Flag the rows that have every part of a tag made of several columns, such as year+tag.

    A part with few distinct values names a series of tags. There "new" is the name of a
    series, and not a placeholder for a mouse that has no tag yet.
    """
    most = max(part.nunique() for part in parts)
    present = [
        is_tag(part) | ((part.str.lower() == "new") & (part.nunique() <= most / 4))
        for part in parts
    ]
    return np.asarray(np.all(present, axis=0))


def _check_labels(table: TextTable, columns: Columns) -> "pd.Series[str]":
    """Return a label for the check of the traps: any time of day in the date, and the `check`."""
    labels = [pd.Series("", table.cells.index, dtype=str)]
    for name in (*columns.get("date", ())[:1], *columns.get("check", ())):
        cells, in_date = table.text(name), name in columns.get("date", ())
        times = {cell: time_of_day(cell) or ("" if in_date else cell) for cell in cells.unique()}
        labels.append(cells.map(times).astype(str).str.casefold())
    return join_labels(labels)


def _days_from_occasions(rows: pd.DataFrame, options: ReadingOptions) -> float | None:
    """Set the `day` of undated rows.

    An occasion can have several parts, such as session+night. The outer parts are then
    --occasion-days apart, and the last counts nights, which are shortened if they would not fit.
    Returns the days between those nights, or None for occasions of one part.
    """
    outer = rows["when"].str.rpartition("\t")[0] if len(rows) else rows["when"]
    rows["when"] = rows["when"].str.replace("\t", " ")
    if (outer == "").all():
        rows["day"] = rows["occasion"] * options.decide(OCCASION_DAYS, lambda: 1.0)
        return None
    interval = options.decide(OCCASION_DAYS, _ask_for_interval)
    parts = outer.str.split("\t", expand=True).apply(pd.to_numeric, errors="coerce")
    if parts.notna().mean().min() < 0.5:  # Names are numbered in order of appearance.
        number = pd.Series(pd.factorize(outer.where(outer != ""))[0] + 1).replace(0, np.nan)
    elif parts.shape[1] == 1:
        number = parts[0]
    else:
        number = parts.groupby(list(parts)).ngroup() + 1
    night = rows["occasion"] - rows["occasion"].min()
    step = min(1.0, interval / (night.max() + 1))
    rows["day"] = number * interval + night * step
    return float(step)


def _ask_for_interval() -> float:
    """Refuse to guess the time between the outer parts of an occasion, such as its sessions."""
    raise InputError(
        "The occasion has several columns, and nothing says how far apart the values of the first "
        "are. Give the days from one to the next with --occasion-days: 30 for monthly sessions, "
        "or 1 for days with several checks."
    )


def _spare_columns(cells: pd.DataFrame, columns: list[Columns]) -> pd.DataFrame:
    """Return the columns of `cells` that fill no role."""
    taken = {name for chosen in columns for parts in chosen.values() for name in parts}
    return cells.drop(columns=list(taken))


def _unused_place_columns(
    rows: pd.DataFrame, table: TextTable, columns: list[Columns], headings: dict[str, str]
) -> list[str]:
    """Describe the unused columns that might be part of the site's or the trap's name."""
    spare = _spare_columns(table.cells, columns)
    return [
        f"column '{table.headings[name]}' as site (sites are told apart without it)"
        for name in roles.site_headings(list(spare))
        if spare[name].groupby(rows["site"]).nunique().max() > 1
    ] + [
        f"column '{table.headings[name]}' (it varies at one trap: if it is part of the trap's "
        f'name, give --columns "trap={table.headings[name]}+{headings["trap"]}")'
        for name in grouping.possible_trap_name_columns(rows, spare)
    ]
