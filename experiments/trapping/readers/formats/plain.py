"""Read plain tables, which have a row for each capture under headings of the user's choice."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import TextTable
from abm.notes import Note
from experiments.trapping.labels import LABEL_COLUMNS, removals
from experiments.trapping.layouts import Layout
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers import grouping, roles
from experiments.trapping.readers.cells import (
    date_text,
    is_filled,
    is_lettered,
    join_labels,
    parse_days,
    read_coordinate,
    read_days,
    read_labels,
)
from experiments.trapping.readers.column_choice import ColumnChoice
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.roles import Parts
from experiments.trapping.readers.rows import (
    NO_CATCH,
    NOT_TRAPPED,
    RawCaptures,
    drop,
    is_tag,
    local_mouse_keys,
    new_rows,
)
from experiments.trapping.reasons import EMPTY_SESSION

ORIGINS = ("file", "sheet")
"""Implicit columns that every table has, so that --columns site=sheet and the like work."""
_TEXT_ROLES = ("id", "site", "species", "trap", "sample", "habitat", *LABEL_COLUMNS)
_CHECK_HEADINGS = ("time", "check", "trapcheck", "checktime", "ampm", "timeofday")

UsedColumns = dict[str, list[Parts]]
"""For each role, its columns in each of the tables that have the role."""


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
    originals, tables = tables, _add_origin_columns(tables)
    alike: dict[frozenset[str], list[TextTable]] = {}
    for table in tables:
        alike.setdefault(frozenset(table.cells), []).append(table)
    choices = {key: ColumnChoice(_stack(group), options, layouts) for key, group in alike.items()}
    chosen = [(table, choices[frozenset(table.cells)].columns) for table in tables]
    for table, (_, columns) in zip(originals, chosen, strict=True):
        _check_required_columns(table, columns)

    notes: list[Note] = []
    rows = pd.concat([_read_rows(*pair, options, notes) for pair in chosen], ignore_index=True)
    used = {role: [cols[role] for _, cols in chosen if role in cols] for role in roles.HEADINGS}
    if 0 < len(used["date"]) < len(tables):
        raise InputError("Some of the files have dates and others occasions. Fit them separately.")
    whole, dated, night_days = _stack(tables), bool(used["date"]), None
    if dated:
        used |= {"occasion": [], "session": []}
    else:
        night_days = _days_from_occasions(rows, options)
        if len(tables) > 1 and len(used["session"]) < len(tables):
            notes.append(ReadingNote.FILES_AS_SESSIONS())
    rows["check"] = _trap_check_labels(rows, whole.cells)
    notes += _extend_sessions_and_sites(rows, whole.cells, used, options, sites)

    headings = {
        role: ", ".join(dict.fromkeys(roles.as_written(whole, parts) for parts in used[role]))
        for role in used
        if used[role]
    }
    if "session" in headings:
        notes += grouping.warn_of_reversed_nesting(rows, headings["session"], headings["occasion"])
    unused = [text for choice in choices.values() for text in choice.unused]
    unused += _unused_place_columns(rows, whole, used, headings)
    axes = [(table, cols[axis][0]) for table, cols in chosen for axis in "xy" if axis in cols]
    guessed = [  # These were neither named by the user nor headed by their role.
        f"'{heading}' as {role}"
        for role, heading in headings.items()
        if normalise(heading) not in (role, "yearmonthday") and role not in options.headings
    ]
    if guessed:
        notes.insert(0, ReadingNote.GUESSED_COLUMNS(columns=", ".join(guessed)))
    return RawCaptures(
        "plain table",
        rows.assign(mouse=local_mouse_keys(rows)),
        notes=notes,
        dated=dated,
        columns=headings,
        unused=unused,
        nights=_read_effort_tables(effort, used, options, unused),
        cells=whole.cells,
        headings=whole.headings,
        lettered=any(is_lettered(table, heading) for table, heading in axes),
        night_days=night_days,
    )


def _add_origin_columns(tables: list[TextTable]) -> list[TextTable]:
    """Return the tables with columns `file` and `sheet` that say where each came from."""
    sheets = [grouping.table_name(table.source) for table in tables]
    if len(set(sheets)) < len(sheets):
        sheets = [table.source for table in tables]
    extended = []
    for table, sheet in zip(tables, sheets, strict=True):
        origins = {"file": PurePath(table.source.removesuffix(f" [{sheet}]")).stem, "sheet": sheet}
        added = {name: origins[name] for name in ORIGINS if name not in table}
        cells = table.cells.assign(**added).astype(str)
        headings = table.headings | {name: name for name in added}
        extended.append(replace(table, cells=cells, headings=headings))
    return extended


def _stack(tables: list[TextTable]) -> TextTable:
    """Concatenate the tables' rows into one table, which has the columns of them all."""
    cells = pd.concat([table.cells for table in tables], ignore_index=True).fillna("")
    headings = {name: text for table in reversed(tables) for name, text in table.headings.items()}
    return replace(tables[0], cells=cells, headings=headings)


def _check_required_columns(table: TextTable, columns: dict[str, Parts]) -> None:
    """Raise an `InputError` unless columns were chosen for the tag, the place and the time."""
    if "id" not in columns:
        raise roles.missing_column_error(table, "the animal's id", "id")
    if "trap" not in columns and not {"x", "y"} <= columns.keys():
        raise roles.missing_column_error(table, "the trap, nor for x and y", "trap")
    if "date" not in columns and "occasion" not in columns:
        raise roles.missing_column_error(table, "the date or the occasion", "date")


def _read_rows(
    table: TextTable, columns: dict[str, Parts], options: ReadingOptions, notes: list[Note]
) -> pd.DataFrame:
    """Return one table as common rows, using the chosen `columns`; append warnings to `notes`."""
    labels = {role: read_labels(table, columns[role]) for role in _TEXT_ROLES if role in columns}
    rows = new_rows(table, **labels)
    if len(columns["id"]) > 1:  # A tag made of several columns, such as year+tag, needs them all.
        complete = np.all([is_tag(table.text(name)) for name in columns["id"]], axis=0)
        rows.loc[~complete, "id"] = ""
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
        rows["session"] = read_labels(table, columns["session"]).str.normalize("NFKC").to_numpy()
    rows["removed"] = rows["occasion"] < 0  # As in secr.
    rows["occasion"] = rows["occasion"].abs()
    if "fate" in columns:
        yes_or_no = columns["fate"] not in (("fate",), ("status",))
        removed, unrecognised = removals(read_labels(table, columns["fate"]), yes_or_no=yes_or_no)
        rows["removed"] |= removed.to_numpy()
        if unrecognised:
            notes.append(ReadingNote.UNKNOWN_FATES(labels=", ".join(map(repr, unrecognised[:8]))))
    if "date" not in columns:
        drop(rows, rows["id"] == "NONE", EMPTY_SESSION)
    rows["trapped"] = _traps_were_set(table).to_numpy()
    for name in ("id", "species"):
        rows["trapped"] &= ~rows[name].str.fullmatch(NOT_TRAPPED)
    for pattern in (NO_CATCH, NOT_TRAPPED):
        rows.loc[rows["species"].str.fullmatch(pattern), "species"] = ""
    return rows.assign(has_session="session" in columns)


def _traps_were_set(table: TextTable) -> "pd.Series[bool]":
    """Flag all rows except those with zero effort, or a status that says no trap was set."""
    were_set = pd.Series(True, table.cells.index)
    for name in filter(roles.NIGHTLY_EFFORT.fullmatch, table.cells.columns):
        pattern = NOT_TRAPPED if "status" in name else NOT_TRAPPED + r"|0(\.0*)?"
        were_set &= ~table.cells[name].str.fullmatch(pattern)
    return were_set


def _days_from_occasions(rows: pd.DataFrame, options: ReadingOptions) -> float | None:
    """Set the `day` of undated rows, and make each of several files without sessions a session.

    An occasion can have several parts, such as session+night. The outer parts are then
    --occasion-days apart, and the last counts nights, which are shortened if they would not fit.
    Returns the days between those nights, or None for occasions of one part.
    """
    if rows["file"].nunique() > 1:
        rows["session"] = rows["session"].where(rows["has_session"], rows["file"])
    outer = rows["when"].str.rpartition("\t")[0] if len(rows) else rows["when"]
    rows["when"] = rows["when"].str.replace("\t", " ")
    if (outer == "").all():
        rows["day"] = rows["occasion"] * options.occasion_days
        return None
    parts = outer.str.split("\t", expand=True).apply(pd.to_numeric, errors="coerce")
    if parts.notna().mean().min() < 0.5:  # Names are numbered in order of appearance.
        number = pd.Series(pd.factorize(outer.where(outer != ""))[0] + 1).replace(0, np.nan)
    elif parts.shape[1] == 1:
        number = parts[0]
    else:
        number = parts.groupby(list(parts)).ngroup() + 1
    night = rows["occasion"] - rows["occasion"].min()
    step = min(1.0, options.occasion_days / (night.max() + 1))
    rows["day"] = number * options.occasion_days + night * step
    return float(step)


def _trap_check_labels(rows: pd.DataFrame, cells: pd.DataFrame) -> "pd.Series[str]":
    """Return a label for each row that distinguishes the checks of the traps within one day.

    An occasion number counts as a check only if the dates are mostly consecutive. Otherwise one
    date may stand for a whole session.
    """
    names = [name for name in cells if name in _CHECK_HEADINGS]
    for name in ("session", "period", "occasion"):
        if name in cells and grouping.is_time_of_day(cells[name]):
            names.append(name)
    steps = np.diff(np.unique(rows["day"].dropna()))
    if "occasion" in cells and len(steps) and np.mean(steps == 1) >= 0.5:
        names.append("occasion")
    return join_labels([rows["when"], *(cells[name] for name in names)])


def _extend_sessions_and_sites(
    rows: pd.DataFrame,
    cells: pd.DataFrame,
    used: UsedColumns,
    options: ReadingOptions,
    sites: Collection[str],
) -> list[Note]:
    """Add any further columns needed to separate sessions and sites, in `rows` and in `used`."""

    def prepend(role: str, names: list[str]) -> None:
        """Put these columns in front of the role's label, and mark them as used."""
        if names:
            rows[role] = join_labels([*(cells[name] for name in names), rows[role]])
            used[role] = [(*names, *parts) for parts in used[role] or [()]]

    if not used["date"] and "session" not in options.headings:
        prepend("session", grouping.further_session_columns(rows, _spare_columns(cells, used)))
    if "site" in options.headings:
        return []
    prepend("site", grouping.further_site_columns(rows, _spare_columns(cells, used), sites))
    separate = rows["file"].nunique() > 1 and grouping.tables_are_sites(rows)
    if separate:
        prepend("site", ["sheet"])
        return [ReadingNote.TABLES_AS_SITES()]
    return [ReadingNote.TABLES_AS_ONE_SITE()] if separate is None else []


def _spare_columns(cells: pd.DataFrame, used: UsedColumns) -> pd.DataFrame:
    """Return the columns of `cells` that fill no role."""
    return cells.drop(columns=[name for role in used for parts in used[role] for name in parts])


def _unused_place_columns(
    rows: pd.DataFrame, table: TextTable, used: UsedColumns, headings: dict[str, str]
) -> list[str]:
    """Describe the unused columns that might be part of the site's or the trap's name."""
    spare = _spare_columns(table.cells, used)
    return [
        f"column '{table.headings[name]}' as site (sites are told apart without it)"
        for name in roles.site_headings(list(spare))
        if spare[name].groupby(rows["site"]).nunique().max() > 1
    ] + [
        f"column '{table.headings[name]}' (it varies at one trap: if it is part of the trap's "
        f"name, give --columns trap={table.headings[name]}+{headings['trap']})"
        for name in grouping.possible_trap_name_columns(rows, spare)
    ]


def _read_effort_tables(
    tables: list[TextTable], used: UsedColumns, options: ReadingOptions, unused: list[str]
) -> pd.DataFrame | None:
    """Return the rows of the effort tables as `RawCaptures.nights`, or None if there are none.

    A table needs a date and the captures' site columns. Any other table is added to `unused`.
    """
    nights, site = [], next(iter(used["site"]), ())
    for table in tables:
        dates = [*used["date"], *((name,) for name in roles.standard(table, "date"))]
        dates = [parts for parts in dates if all(part in table for part in (*parts, *site))]
        if dates and used["date"]:
            day = read_days(table, dates[0], options)
            sites = read_labels(table, site).str.normalize("NFKC") if site else ""
            listed = pd.DataFrame({"site": sites, "session": "", "day": day}, table.cells.index)
            nights.append(listed.assign(**_effort_and_trap(table, used["trap"], unused)))
        else:
            unused.append(f"{PurePath(table.source).name} (it lacks the captures' date or site)")
    return pd.concat(nights) if nights else None


def _effort_and_trap(
    table: TextTable, trap_columns: list[Parts], unused: list[str]
) -> dict[str, ArrayLike]:
    """Return an effort table's columns `effort` (NaN if not given) and `trap` ("" if not given)."""
    traps = [*trap_columns, *((name,) for name in roles.candidates(table, "trap"))]
    trap = next((parts for parts in traps if all(part in table for part in parts)), ())
    names = list(filter(roles.ANY_EFFORT.fullmatch, table.cells.columns))
    amount = next(filter(roles.AMOUNT_OF_EFFORT.fullmatch, names), None)
    effort = table.numbers(amount, strict=False) if amount else np.full(len(table.cells), np.nan)
    if (effort < 0).any():
        raise InputError(f"{table.source}: effort must be 0 or more.")
    unused += [
        f"the amounts in column '{table.headings[name]}' of {PurePath(table.source).name}"
        for name in names
        if name != amount or np.isnan(effort).all()
    ]
    return {
        "effort": np.where(_traps_were_set(table), effort, 0),
        "trap": read_labels(table, trap) if trap else "",
    }
