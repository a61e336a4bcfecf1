"""Decide which of the listed traps belong to which captures, by site and session."""

import math
import re
from dataclasses import replace
from functools import cache, partial
from pathlib import PurePath
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from abm.errors import InputError, suggest
from abm.files.headings import normalise
from abm.notes import Note
from experiments.trapping.labels import unify_case
from experiments.trapping.layouts import Assignment, Flags, Integers
from experiments.trapping.notes import ReadingNote, join_first
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import join_labels
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.grouping import table_name
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import RawCaptures
from experiments.trapping.readers.traps.effort import align_usage
from experiments.trapping.readers.traps.trap_files import GroupKey, TrapList

TRAP_FILES_BY = Question[str](
    "trap_files_by",
    str,
    'What the trap files differ by: "session", "site", "year", "file", or a column of captures.',
)
TRAP_FILES_FOR = Question[list[list[str]]](
    "trap_files_for",
    list[list[str]],
    "For each trap file, in order, the sessions or sites that use it.",
)
_MIN_MATCHED_SHARE = 0.8
"""A trap file belongs to a session if it alone lists the traps of this share of the captures."""

When = Literal["where evident", "always", "never"]
SEPARATE_GRIDS = Question[When](
    "separate_grids",
    When,
    'When a site or session has only those of the listed grids on which it catches: "always", '
    '"never", or "where evident", which is where chance cannot explain its empty grids.',
)
_SIGNIFICANCE_LEVEL = 0.001
_MAX_STRAY_SHARE = 0.2
"""Captures on a grid are errors of entry if they are below this share of the number expected."""


class Grouping(NamedTuple):
    """One way to group the rows: its name in reading.toml, its role, and every row's label."""

    name: str
    role: str
    labels: "pd.Series[str]"


Pairing = tuple[Grouping, list[list[str]]]
"""A grouping of the rows, and for each trap file the labels of the groups that use it."""


def assign_trap_lists(
    traps: list[TrapList], raw: RawCaptures, options: ReadingOptions
) -> tuple[list[Assignment], list[Note], list[TrapList]]:
    """Assign each list of traps to its rows. Also return any notes, and the lists without rows."""
    if any(layout.effort for layout in raw.layouts.values()):
        raise InputError("These files give their own traps and effort. Leave out --traps.")
    groupings = _possible_groupings(raw, options)
    rows_of = {trap_list: _rows_for_keys(trap_list, traps, raw, groupings) for trap_list in traps}
    files = list({trap_list.number: trap_list for trap_list in traps}.values())
    notes: list[Note] = []
    overlap = len(files) > 1 and (np.sum(list(rows_of.values()), axis=0) > 1).any()
    if overlap or any(file.name for file in files):
        grouping, users = _decide_pairing(files, raw, groupings, options)
        labels = grouping.labels.str.casefold()
        for trap_list, rows in rows_of.items():
            rows &= labels.isin([user.casefold() for user in users[trap_list.number]]).to_numpy()
        pairs = [
            f"{PurePath(file.source).name} for {join_first(users[file.number], 8)}"
            for file in files
        ]
        notes.append(ReadingNote.TRAP_FILES(pairs="; ".join(pairs)))
    assignments, idle = [], []
    for trap_list, rows in rows_of.items():
        if not rows.any():
            idle.append(trap_list)
            continue
        # Nested occasions repeat the usage in each period, and sites may differ in their periods.
        sites = raw.rows["site"].where(np.full(len(rows), bool(raw.night_days)), "").to_numpy()
        for on_grid, layout in _split_separate_grids(raw, (rows, trap_list.layout), options, notes):
            for site in np.unique(sites[on_grid]):
                chosen = on_grid & (sites == site)
                aligned = align_usage(replace(trap_list, layout=layout), raw, chosen)
                assignments.append((chosen, aligned))
    return assignments, notes, idle


def _possible_groupings(raw: RawCaptures, options: ReadingOptions) -> list[Grouping]:
    """List the ways in which the rows can be grouped by session, site or year, best first."""
    rows, cells = raw.rows, raw.table.cells
    groupings = [Grouping(role, role, rows[role]) for role in ("session", "site")]
    given = raw.columns.get("session", "") if raw.dated else ""
    sessions = [options.headings.get("session", given), *roles.session_headings(list(cells))[::-1]]
    if raw.night_days:  # The sessions are the outer part of the occasion.
        sessions.append(raw.columns["occasion"].rpartition("+")[0])
    headings = [(name, "session") for name in sessions]
    headings += [(name, "site") for name in roles.site_headings(list(cells))]
    headings.append((options.decisions.look_up(TRAP_FILES_BY) or "", "session"))
    for index, (heading, role) in enumerate(headings):
        parts = [normalise(part) for part in heading.split("+")]
        if all(part in cells for part in parts):
            grouping = Grouping(heading, role, join_labels(cells[part] for part in parts))
            groupings.insert(len(groupings) if index else 0, grouping)
    tables = {file: table_name(file) for file in rows["file"].unique()}
    groupings.append(Grouping("file", "session", rows["file"].map(tables)))
    if raw.dated:
        years = pd.to_datetime(rows["day"], unit="D").dt.strftime("%Y").fillna("")
        groupings.append(Grouping("year", "year", years))
    return [grouping for grouping in groupings if (grouping.labels != "").any()]


def _rows_for_keys(
    trap_list: TrapList, traps: list[TrapList], raw: RawCaptures, groupings: list[Grouping]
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
    key: GroupKey, values: set[str], raw: RawCaptures, groupings: list[Grouping]
) -> "pd.Series[str] | None":
    """Return the captures' column, case-folded, that shares `values` with a trap file's column."""
    cells = raw.table.cells
    columns = [cells[key.heading]] if key.heading in cells else []
    columns += [each.labels for each in groupings if each.role == key.role]
    if not any(map(str.isdigit, values)):  # Names match across roles: secr's grids are sessions.
        columns += [each.labels for each in groupings]
    folded = (labels.str.casefold() for labels in columns)
    return next((labels for labels in folded if labels.isin(values).any()), None)


def _decide_pairing(
    files: list[TrapList], raw: RawCaptures, groupings: list[Grouping], options: ReadingOptions
) -> Pairing:
    """Pair the trap files with sessions or sites: by NAME=FILE, the reading file, or a guess."""
    if any(file.name for file in files):
        grouping, users = _pair_by_name([file.name for file in files], groupings)
        options.decisions.record(TRAP_FILES_BY, grouping.name, given=True)
        options.decisions.record(TRAP_FILES_FOR, users, given=True)
        return grouping, users

    @cache
    def guess() -> Pairing:
        """Pair the files by the traps that they list, or else by their own names or order."""
        return _pair_by_traps(files, raw, groupings) or _pair_in_order(files, raw, groupings)

    users = options.decide(TRAP_FILES_FOR, lambda: guess()[1])
    fitting = _groupings_with([user for group in users for user in group], groupings)
    folded = [user.casefold() for group in users for user in group]
    if len(users) != len(files) or len(set(folded)) < len(folded) or not fitting:
        why = f"Give a list for each of the {len(files)} files, and each session or site once."
        raise options.decisions.refusal(TRAP_FILES_FOR, why)
    is_given = options.decisions.is_given(TRAP_FILES_FOR)
    name = options.decide(TRAP_FILES_BY, lambda: (fitting[0] if is_given else guess()[0]).name)
    for grouping in fitting:
        if grouping.name == name:
            return grouping, users
    raise options.decisions.refusal(TRAP_FILES_BY, f'The labels are those of "{fitting[0].name}".')


def _groupings_with(labels: list[str], groupings: list[Grouping]) -> list[Grouping]:
    """Return the groupings that have all these labels, ignoring case."""
    wanted = {label.casefold() for label in labels}
    return [each for each in groupings if wanted <= set(each.labels.str.casefold().unique())]


def _pair_by_name(names: list[str | None], groupings: list[Grouping]) -> Pairing:
    """Pair trap files by the NAME in --traps NAME=FILE."""
    wanted = [name.casefold() for name in names if name]
    if len(set(wanted)) < len(names):
        raise InputError(
            "--traps: give every file a different name, as in NAME=FILE, or name none."
        )
    if fitting := _groupings_with(wanted, groupings):
        return fitting[0], [[name] for name in names if name]
    named = (label for each in groupings[:2] for label in each.labels.unique() if label)
    known = list(dict.fromkeys(named))
    unknown = next((name for name in wanted if name not in map(str.casefold, known)), wanted[0])
    raise InputError(
        f"--traps: the captures have no session or site '{unknown}'. {suggest(unknown, known[:30])}"
    )


def _pair_by_traps(
    files: list[TrapList], raw: RawCaptures, groupings: list[Grouping]
) -> Pairing | None:
    """Give each session or site the only file that lists its traps; None if in doubt."""
    listed = pd.DataFrame({file.number: file.layout.traps_of(raw.rows) >= 0 for file in files})
    listed = listed[listed.any(axis=1)]
    for grouping in groupings:
        labels = unify_case(grouping.labels)
        shares = listed.groupby(labels, sort=False).mean().reindex(_distinct(labels))
        fits = shares >= _MIN_MATCHED_SHARE
        one_file_each = (fits.sum(axis=1) == 1).all() and fits.any().all()
        if one_file_each and (fits == (shares > 0.5)).all(axis=None):
            return grouping, [list(fits.index[fits[number]]) for number in fits]
    return None


def _pair_in_order(files: list[TrapList], raw: RawCaptures, groupings: list[Grouping]) -> Pairing:
    """Pair each trap file with one session or site, by its name or else in order, if certain.

    The order can be in doubt because secr sorts its sessions, whereas a user may list the files in
    the order of the capture file.
    """
    stems = [table_name(file.source) for file in files]
    fitting = [each for each in groupings if len(_distinct(each.labels)) == len(files)]
    hint = "Say which is for which, as in --traps NAME=FILE, repeated for each session or site."
    if not fitting:
        sizes = {role: len(_distinct(labels)) for _, role, labels in reversed(groupings)}
        counts = " and ".join(f"{n} {role}{'' if n == 1 else 's'}" for role, n in sizes.items())
        raise InputError(f"There are {len(files)} tables of traps, for {counts}. {hint}")
    for grouping in fitting:
        seen = _distinct(grouping.labels)
        mentioned = [[label for label in seen if _mentions(stem, label)] for stem in stems]
        by_name = [max(matches, key=len) for matches in mentioned if matches]
        if len(set(by_name)) == len(files):
            return grouping, [[label] for label in by_name]
    _, role, labels = fitting[0]
    seen = _distinct(labels)
    for other in fitting:
        competes = {other.role, role} == {"site", "session"}
        if competes and (other.labels.groupby(labels).nunique() > 1).any():
            raise InputError(f"The trap files may be for the sessions or for the sites. {hint}")
    numbers = pd.to_numeric(pd.Series(seen), errors="coerce")
    if numbers.notna().all():
        return fitting[0], [[seen[index]] for index in np.argsort(numbers)]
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
    return fitting[0], [[label] for label in orders[int(np.argmax(matched))]]


def _distinct(labels: "pd.Series[str]") -> list[str]:
    """Return the distinct non-empty labels, ignoring case, in order of appearance."""
    return [label for label in labels[~labels.str.casefold().duplicated()] if label]


def _mentions(stem: str, label: str) -> bool:
    """Return whether a file's name contains the label as a whole word or number."""
    edge = r"\d" if label.isdigit() else "[a-z]"
    return bool(re.search(rf"(?<!{edge}){re.escape(label)}(?!{edge}|\d)", stem, re.IGNORECASE))


def _split_separate_grids(
    raw: RawCaptures, listed: Assignment, options: ReadingOptions, notes: list[Note]
) -> list[Assignment]:
    """Give each site, and then each session, only the grids on which it catches.

    Unless the user says so, a session keeps all grids if chance could explain its empty ones.
    """
    rows = raw.rows.assign(origin=raw.period_origins)
    assignments = [listed]
    for level, keys in {"site": ["site"], "session": ["site", "session", "origin"]}.items():
        group, refined = rows.groupby(keys, dropna=False).ngroup().to_numpy(), []
        for chosen, layout in assignments:
            several = len(np.unique(group[chosen])) > 1
            if not several or not (patch := layout.patches).any():
                refined.append((chosen, layout))
                continue
            trap = np.where(chosen, layout.traps_of(rows), -1)
            caught = pd.DataFrame({"group": group, "patch": patch[trap], "mouse": rows["mouse"]})
            grids_used = partial(_grids_used, caught[trap >= 0], by_site=level == "site")
            if uses := grids_used(test=False):
                when = options.decide(SEPARATE_GRIDS, lambda: "where evident")
                uses = {} if when == "never" else grids_used(test=when != "always")
            if uses:
                notes.append(ReadingNote.SEPARATE_GRIDS(grids=int(patch.max()) + 1, group=level))
            for patches, groups in uses.items():
                members = chosen & np.isin(group, groups)
                refined.append((members, layout.subset(np.isin(patch, patches))))
                chosen = chosen & ~members
            if chosen.any():
                refined.append((chosen, layout))
        assignments = refined
    return assignments


def _grids_used(
    caught: pd.DataFrame, *, by_site: bool, test: bool
) -> dict[tuple[int, ...], Integers]:
    """Return the groups that catch on only some of the grids, by the grids on which they do.

    `caught` has each capture's `group`, `patch` (its grid) and `mouse`. With `test`, sessions count
    only if it is improbable that all their mice would be on those grids if the others were open.
    """
    if caught.empty:
        return {}
    captures = pd.crosstab(caught["group"], caught["patch"])
    distinct = caught.drop_duplicates()
    mice = pd.crosstab(distinct["group"], distinct["patch"])
    shares = mice.sum() / len(distinct)
    stray = mice <= _MAX_STRAY_SHARE * np.outer(mice.sum(axis=1), shares)
    uses = ~(stray & (by_site | (captures <= 1)))
    grids = {}
    for _, alike in uses.groupby(list(uses)):
        patches, groups = uses.columns[alike.iloc[0]], alike.index
        if len(patches) == len(shares):
            continue
        log_chance = mice.loc[groups, patches].sum().sum() * math.log(shares[patches].sum())
        # These grids and groups were picked from all the possible choices.
        choices = math.comb(len(shares), len(patches)) * math.comb(len(uses), len(groups))
        log_chance += math.log(choices)
        exclusive = by_site and uses[patches].sum().max() == 1
        if exclusive or not test or log_chance < math.log(_SIGNIFICANCE_LEVEL):
            grids[tuple(patches)] = groups.to_numpy()
    return grids
