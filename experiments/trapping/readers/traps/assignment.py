"""Decide which of the listed traps belong to which captures, by site and session."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from abm.errors import InputError, suggest
from abm.files.headings import normalise
from abm.notes import Note
from experiments.trapping.checks.outliers import label_patches
from experiments.trapping.layouts import Flags, Layout
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import join_labels
from experiments.trapping.readers.grouping import table_name
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import RawCaptures
from experiments.trapping.readers.traps.trap_files import GroupKey, TrapList
from experiments.trapping.reasons import is_usable

Assignment = tuple[Flags, Layout]
"""Flags for some of the rows, and the layout that applies to those rows."""
Groupings = list[tuple[str, "pd.Series[str]"]]
"""The possible ways to group the rows, best first. Each is a role, and a label for every row."""


def assign_trap_lists(
    traps: list[TrapList], raw: RawCaptures, options: ReadingOptions
) -> tuple[list[Assignment], list[Note], list[TrapList]]:
    """Assign each list of traps to its rows. Also return any notes, and the lists without rows."""
    if any(layout.effort for layout in raw.layouts.values()):
        raise InputError("These files give their own traps and effort. Leave out --traps.")
    groupings = _possible_groupings(raw, options)
    rows_of = {trap_list: _rows_for_keys(trap_list, traps, raw, groupings) for trap_list in traps}
    files = list({trap_list.number: trap_list for trap_list in traps}.values())
    names, notes = [file.name for file in files], []
    if any(names) or (len(files) > 1 and (np.sum(list(rows_of.values()), axis=0) > 1).any()):
        if any(names):
            labels, order = _pair_by_name(names, groupings)
        else:
            labels, order = _pair_unnamed_files(files, raw, groupings)
        for trap_list, rows in rows_of.items():
            rows &= (labels.str.casefold() == order[trap_list.number].casefold()).to_numpy()
        pairs = [f"{PurePath(file.source).name} for {order[file.number]}" for file in files]
        notes.append(ReadingNote.TRAP_FILES(pairs="; ".join(pairs)))
    assignments, idle = [], []
    for trap_list, rows in rows_of.items():
        if rows.any():
            layout = _align_effort(trap_list, raw, rows)
            assignments += _split_separate_grids(raw.rows, rows, layout)
        else:
            idle.append(trap_list)
    return assignments, notes, idle


def _possible_groupings(raw: RawCaptures, options: ReadingOptions) -> Groupings:
    """List the ways in which the rows can be grouped by session, site or year, best first."""
    rows, cells = raw.rows, raw.cells
    groupings = [("session", rows["session"]), ("site", rows["site"])]
    given = [normalise(part) for part in options.headings.get("session", "").split("+")]
    if all(name in cells for name in given):
        groupings.insert(0, ("session", join_labels(cells[name] for name in given)))
    groupings += [("session", cells[name]) for name in roles.session_headings(list(cells))[::-1]]
    groupings += [("site", cells[name]) for name in roles.site_headings(list(cells))]
    tables = {file: table_name(file) for file in rows["file"].unique()}
    groupings.append(("session", rows["file"].map(tables)))
    if raw.dated:
        years = pd.to_datetime(rows["day"], unit="D").dt.strftime("%Y").fillna("")
        groupings.append(("year", years))
    return [(role, labels) for role, labels in groupings if (labels != "").any()]


def _rows_for_keys(
    trap_list: TrapList, traps: list[TrapList], raw: RawCaptures, groupings: Groupings
) -> Flags:
    """Flag the rows of the site and session for which a trap file lists these traps."""
    rows = np.ones(len(raw.rows), dtype=np.bool_)
    all_keys = [key for other in traps for key in other.keys]
    for key in trap_list.keys:
        values = {other.value.casefold() for other in all_keys if other[:2] == key[:2]}
        if (labels := _matching_labels(key, values, raw, groupings)) is not None:
            rows &= (labels == key.value.casefold()).to_numpy()
        elif key.role == "site" and (raw.rows["site"] != "").any():
            rows[:] = False
        elif len(values) > 1:
            raise InputError(
                f"The trap file has several {key.role}s, so the captures need a `{key.role}` "
                f"column with the same names: {', '.join(sorted(values)[:6])}."
            )
    return rows


def _matching_labels(
    key: GroupKey, values: set[str], raw: RawCaptures, groupings: Groupings
) -> "pd.Series[str] | None":
    """Return the captures' column, case-folded, that shares `values` with a trap file's column."""
    columns = [raw.cells[key.heading]] if key.heading in raw.cells else []
    columns += [labels for role, labels in groupings if role == key.role]
    if not any(map(str.isdigit, values)):  # Names match across roles: secr's grids are sessions.
        columns += [labels for _, labels in groupings]
    folded = (labels.str.casefold() for labels in columns)
    return next((labels for labels in folded if labels.isin(values).any()), None)


def _pair_by_name(
    names: list[str | None], groupings: Groupings
) -> tuple["pd.Series[str]", list[str]]:
    """Pair trap files by the NAME in --traps NAME=FILE. Return each row's and each file's label."""
    wanted = [name.casefold() for name in names if name]
    if len(set(wanted)) < len(names):
        raise InputError(
            "--traps: give every file a different name, as in NAME=FILE, or name none."
        )
    for _, labels in groupings:
        if set(wanted) <= set(labels.str.casefold().unique()):
            return labels, [name for name in names if name]
    named = (label for _, labels in groupings[:2] for label in labels.unique() if label)
    known = list(dict.fromkeys(named))
    unknown = next((name for name in wanted if name not in map(str.casefold, known)), wanted[0])
    raise InputError(
        f"--traps: the captures have no session or site '{unknown}'. {suggest(unknown, known[:30])}"
    )


def _pair_unnamed_files(
    files: list[TrapList], raw: RawCaptures, groupings: Groupings
) -> tuple["pd.Series[str]", list[str]]:
    """Pair trap files with sessions or sites, by file name or else in order, if that is certain.

    Returns each row's label and each file's label. The order can be in doubt because secr sorts its
    sessions, whereas a user may list the files in the order of the capture file.
    """
    stems = [table_name(file.source) for file in files]
    fitting = [(role, labels) for role, labels in groupings if len(_distinct(labels)) == len(files)]
    hint = "Say which is for which, as in --traps NAME=FILE."
    if not fitting:
        sizes = {role: len(_distinct(labels)) for role, labels in reversed(groupings)}
        counts = " and ".join(f"{n} {role}{'' if n == 1 else 's'}" for role, n in sizes.items())
        raise InputError(f"There are {len(files)} tables of traps, for {counts}. {hint}")
    for _, labels in fitting:
        seen = _distinct(labels)
        mentioned = [[label for label in seen if _mentions(stem, label)] for stem in stems]
        by_name = [max(matches, key=len) for matches in mentioned if matches]
        if len(set(by_name)) == len(files):
            return labels, by_name
    role, labels = fitting[0]
    seen = _distinct(labels)
    for other_role, other_labels in fitting:
        competes = {other_role, role} == {"site", "session"}
        if competes and (other_labels.groupby(labels).nunique() > 1).any():
            raise InputError(f"The trap files may be for the sessions or for the sites. {hint}")
    numbers = pd.to_numeric(pd.Series(seen), errors="coerce")
    if numbers.notna().all():
        return labels, [seen[index] for index in np.argsort(numbers)]
    orders = sorted({tuple(seen), tuple(sorted(seen, key=str.casefold))})
    matched = [
        sum(
            int((file.layout.traps_of(raw.rows[labels == label]) >= 0).sum())
            for label, file in zip(order, files, strict=True)
        )
        for order in orders
    ]
    if len(orders) > 1 and abs(matched[0] - matched[1]) <= 0.02 * len(labels):
        first, second = (", ".join(order[:6]) for order in orders)
        raise InputError(f"The trap files may be for {first}, or for {second}. {hint}")
    return labels, list(orders[int(np.argmax(matched))])


def _distinct(labels: "pd.Series[str]") -> list[str]:
    """Return the distinct non-empty labels, ignoring case, in order of appearance."""
    return [label for label in labels[~labels.str.casefold().duplicated()] if label]


def _mentions(stem: str, label: str) -> bool:
    """Return whether a file's name contains the label as a whole word or number."""
    edge = r"\d" if label.isdigit() else "[a-z]"
    return bool(re.search(rf"(?<!{edge}){re.escape(label)}(?!{edge}|\d)", stem, re.IGNORECASE))


def _split_separate_grids(rows: pd.DataFrame, chosen: Flags, layout: Layout) -> list[Assignment]:
    """Split a list of several distant grids, giving each site or session those where it catches.

    The list stays whole unless each grid has 90% of its captures from one site or session, and
    every site or session gets a grid.
    """
    for keys in (["site"], ["site", "session"]):
        group = rows.groupby(keys).ngroup().to_numpy()
        groups = np.unique(group[chosen & is_usable(rows)])
        if len(groups) < 2 or (patch := label_patches(layout.points)).max() == 0:
            continue
        trap = np.where(chosen, layout.traps_of(rows), -1)
        shares = pd.crosstab(patch[trap[trap >= 0]], group[trap >= 0], normalize="index")
        owners = shares.idxmax(axis=1)
        if (shares.max(axis=1) >= 0.9).all() and set(owners) >= set(groups):
            return [
                (chosen & (group == n), layout.subset(np.isin(patch, owners.index[owners == n])))
                for n in owners.unique()
            ]
    return [(chosen, layout)]


def _align_effort(trap_list: TrapList, raw: RawCaptures, chosen: Flags) -> Layout:
    """Return the layout with its effort keyed by the `day` of the chosen rows.

    This matters when the trap file counts occasions but the captures have dates.
    """
    layout, rows = trap_list.layout, raw.rows[chosen].dropna(subset="day")
    if not layout.effort or (trap_list.dated and raw.dated):
        return layout
    if trap_list.dated:
        raise InputError("The trap file gives usage by date, so the captures need dates.")
    if raw.dated and rows["day"].nunique() == len(layout.effort):
        days = np.unique(rows["day"])
        return replace(layout, effort=dict(zip(days, layout.effort.values(), strict=True)))
    always_open = all((effort == 1).all() for effort in layout.effort.values())
    if always_open and (raw.dated or len(layout.effort) == 1):
        return replace(layout, effort={})
    if raw.night_days or (raw.dated and rows["occasion"].isna().all()):
        raise InputError("The trap file gives usage by occasion, so the captures need occasions.")
    occasions = rows["occasion"] if raw.dated else rows["day"]
    uncovered = occasions.notna() & ~occasions.isin(list(layout.effort))
    if uncovered.mean() > 0.02:
        row = rows[uncovered].iloc[0]
        raise InputError(
            f"{trap_list.source} gives usage for {len(layout.effort)} occasions, but {row['file']}"
            f", line {row['line']} has a capture on another. Give usage for every occasion, "
            "counted from 1, and a trap file for each session. Covariates go after a slash."
        )
    if not raw.dated:
        return layout
    by_day = occasions[~uncovered].dropna().groupby(rows["day"]).first()
    pairs = zip(by_day.index, by_day, strict=True)
    return replace(layout, effort={day: layout.effort[occasion] for day, occasion in pairs})
