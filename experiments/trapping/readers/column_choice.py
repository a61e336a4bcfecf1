"""Choose the column of a plain table for each role: by --columns, else by headings and content.

Where several columns could be the tag, the date or the trap, their values are compared. If that
does not decide between them, an error asks the user to choose.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from experiments.trapping.checks.misreading import MAX_FAULTY_SHARE, in_second_trap
from experiments.trapping.labels import LABEL_COLUMNS, REMOVED, UNKNOWN, standardise
from experiments.trapping.layouts import Layout
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import (
    DATE_TEXT,
    column_or_blank,
    is_filled,
    join_labels,
    parse_grid_labels,
    read_coordinate,
    read_days,
)
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.roles import (
    DATE_PARTS,
    Columns,
    Parts,
    as_written,
    first_standard,
)
from experiments.trapping.readers.rows import is_tag, status_columns

_MIN_AGREEMENT = 0.95
"""Columns that agree in this share of the rows differ only by data entry errors."""
_DAY_OF_MONTH = ("date", "dayofmonth", "dom", "dd")
_VAGUE_TIMES = re.compile(
    r"(trap|capture|check|local|start)?(time|day|night)(utc|local)?|when|dt|checked|captured|caught"
)
"""Headings that name the date only if the cells are plainly dates."""


Verdict = tuple[Parts | None, dict[Parts, str]]
"""The candidate column chosen for a role, if any, and the reason for rejecting each other."""


class ColumnChoice:
    """The choice of columns for one table, which is made when the object is created.

    Attributes:
        columns: The chosen columns by role. `grouping` may find more for the site and the session.
        unused: A description of each candidate column that was rejected, with the reason.
    """

    def __init__(
        self, table: TextTable, options: ReadingOptions, layouts: Sequence[Layout]
    ) -> None:
        """Choose a column for each role. The `layouts` of any trap files help to find the trap."""
        self._table = table
        self.columns = roles.named_by_user(table, options.headings)
        self.unused: list[str] = []
        for role in (*DATE_PARTS, "site", "session", "sample", "habitat"):
            self._take_first(role, self._standard(role))
        self._take_first("sample", self._possible("sample"))
        self._choose_time(options)
        self._choose_place(layouts)
        self._choose_tag()
        self._choose_labels(options)
        if status := status_columns(table):
            self.columns.setdefault("status", status)
        for parts in self._unassigned(list(table.cells)):
            if roles.ANY_EFFORT.fullmatch(parts[0]):
                self._note_rejected(parts, "effort", "effort is read from a trap file")

    def _choose_time(self, options: ReadingOptions) -> None:
        """Choose the columns for the date, the occasion, or both."""
        named = {role: self.columns.pop(role) for role in DATE_PARTS if role in self.columns}
        standard, possible = (
            [parts for parts in candidates if len(self._unassigned(parts)) == len(parts)]
            for candidates in date_candidates(self._table, named)
        )
        year, month, day = (named.get(role, ()) for role in DATE_PARTS)
        if year and month and day and options.headings.keys() & set(DATE_PARTS):
            self.columns.setdefault("date", year + month + day)
        ids = self._standard("id") + self._possible("id")
        ids = [self.columns["id"]] if "id" in self.columns else ids
        recurring = [parts for parts in ids if self._text(parts)[is_filled].duplicated().any()]
        tags = self._text((recurring or ids or [()])[0])  # Tags recur, whereas row numbers do not.
        if not standard and (self._standard("occasion") or "occasion" in self.columns):
            if options.headings.keys() & {"occasion", "session"} or options.occasion_days != 1:
                possible = []  # The user treats the captures as undated.
            possible = [parts for parts in possible if self._dates_occasions(parts, tags)]
        self._choose("date", standard, possible, partial(_judge_dates, tags=tags, options=options))

        occasions = self._standard("occasion")
        if len(occasions) == 2 and not {"date", "session", "occasion"} & self.columns.keys():
            outer, inner = map(self._text, occasions)
            nights_recur = outer.groupby(inner).nunique().median() > 1
            if nights_recur and inner.groupby(outer).nunique().median() > 1:
                self.columns["session"] = occasions[0]  # `night` restarts in each `occasion`.
        self._take_first("occasion", self._standard("occasion"))
        if "date" not in self.columns:
            lone_day = [day] if day and not month else []
            self._take_first("occasion", self._possible("occasion") + lone_day)

    def _dates_occasions(self, date: Parts, tags: "pd.Series[str]") -> bool:
        """Return whether a possible date is filled in, and differs between a tag's occasions.

        The date on which a session began, or on which a mouse was tagged, does not.
        """
        dates, occasions = self._text(date), self._text(self._standard("occasion")[0])
        rows = pd.concat([tags, dates, occasions], axis=1, keys=["tag", "date", "occasion"])
        rows = rows[is_tag(tags)].drop_duplicates()
        usable = is_filled(rows["date"]) & ~rows.duplicated(["tag", "date"])
        return bool(usable.mean() >= _MIN_AGREEMENT)

    def _choose_place(self, layouts: Sequence[Layout]) -> None:
        """Choose the columns for x and y, the trap's name, or both."""
        named_layouts = [layout for layout in layouts if layout.names]
        pairs = [pair for pair in roles.axis_pairs(self._table) if len(self._unassigned(pair)) == 2]
        if {"x", "y"} & self.columns.keys():
            for axis in "xy":
                self._take_first(axis, self._standard(axis))
        elif pairs:
            # Many files repeat the position of the whole grid in every row. That is not a trap's.
            varying = [pair for pair in pairs if self._varies_within_sites(*pair)]
            has_traps = "trap" in self.columns or self._standard("trap") or self._possible("trap")
            chosen = (varying or pairs)[0] if varying or not has_traps else None
            if chosen:
                self.columns |= {"x": chosen[:1], "y": chosen[1:]}
            for pair in pairs:
                if pair != chosen:
                    why = "another pair is read" if pair in varying else "it is not a trap's"
                    self._note_rejected(pair, "position", why)
        has_position = {"x", "y"} <= self.columns.keys()
        if has_position and not named_layouts:
            return
        standard, possible = self._standard("trap"), self._possible("trap")
        if not standard:
            possible += self._unassigned(["location"])
        judge = partial(_judge_traps, layouts=named_layouts)
        self._choose("trap", standard, possible, judge, required=not has_position)

    def _varies_within_sites(self, x: str, y: str) -> bool:
        """Return whether these two columns give more than one position at any site."""
        points = pd.DataFrame({"x": self._text((x,)), "y": self._text((y,))})
        points["site"] = self._text(self._all_candidates("site"))
        points = points[pd.notna(read_coordinate(self._table, x))].drop_duplicates()
        return bool(points["site"].duplicated().any())

    def _choose_tag(self) -> None:
        """Choose the column that identifies the animal, once its time and trap are chosen."""
        groups = ("session", "year", "month", "site")
        night = [self.columns.get(role, ()) for role in ("date", "occasion", *groups)]
        night += [self._all_candidates(role) for role in groups]
        trap = [self.columns.get(role, ()) for role in ("trap", "x", "y")]
        nights, traps = self._text(sum(night, ())), self._text(sum(trap, ()))
        judge = partial(_judge_tags, nights=nights, traps=traps)
        self._choose("id", self._standard("id"), self._possible("id"), judge)

    def _choose_labels(self, options: ReadingOptions) -> None:
        """Choose the columns for species, sex, age, serostatus, breeding and fate."""
        possible = [
            parts
            for parts in self._possible("species")
            if options.species or self._text(parts)[is_filled].nunique() > 1
        ]
        self._take_first("species", self._standard("species") or possible)
        for role in (*LABEL_COLUMNS, "fate"):
            possible = [parts for parts in self._possible(role) if self._holds_labels(parts, role)]
            self._take_first(role, self._standard(role) + possible)

    def _holds_labels(self, parts: Parts, role: str) -> bool:
        """Return whether a column mostly holds labels of the role; for a fate, any removal."""
        cells = self._text(parts)[is_filled]
        labels = standardise(cells, role)[0]
        if role == "fate":
            return bool((labels == REMOVED).any())
        if parts[0] in ("status", "result"):  # Under so vague a heading, 0 and 1 prove nothing.
            labels = labels.where(cells.str.lower().str.contains("pos|neg"), UNKNOWN)
        return bool((labels != UNKNOWN).mean() > 0.5)

    def _choose(
        self,
        role: str,
        standard: list[Parts],
        possible: list[Parts],
        judge: Callable[[TextTable, list[Parts]], Verdict],
        *,
        required: bool = True,
    ) -> None:
        """Fill a role with the column that `judge` picks from the standard, else the possible ones.

        If it picks none for a `required` role, the first standard column is taken all the same, so
        that a later check can tell the user what is wrong with its values.
        """
        if role in self.columns:
            return
        rejected = dict.fromkeys(possible, "another column has a more usual heading")
        only_one_choice = required and len(standard) == 1 and not possible
        if not only_one_choice:
            for candidates in filter(None, (standard, possible)):
                winner, reasons = judge(self._table, candidates)
                rejected |= reasons
                if winner:
                    self.columns[role] = winner
                    break
        fallback = standard or (possible if role == "trap" else [])
        if required and fallback:
            self.columns.setdefault(role, fallback[0])
        for parts, why in rejected.items():
            if parts != self.columns.get(role):
                advice = self._lost_tags_advice(parts) if role == "id" else ""
                self._note_rejected(parts, role, why + advice)

    def _lost_tags_advice(self, rejected: Parts) -> str:
        """Return a warning if some rows have a recurring tag only in a rejected column, else ""."""
        tags = self._text(rejected)
        lost = is_tag(tags) & tags.duplicated(keep=False)
        lost &= ~is_tag(self._text(self.columns.get("id", ())))
        if tags[lost].nunique() <= 2:
            return ""
        return f"; {lost.sum():,} rows have only this tag, and are lost unless you merge the two"

    def _take_first(self, role: str, candidates: list[Parts]) -> None:
        """Give an unfilled role its first candidate column, preferring one that is not empty."""
        if candidates and role not in self.columns:
            chosen = max(candidates, key=lambda parts: is_filled(self._text(parts)).any())
            self.columns[role] = chosen
            for parts in candidates:
                if parts != chosen and role != "site":
                    self._note_rejected(parts, role, f"'{as_written(self._table, chosen)}' is read")

    def _note_rejected(self, parts: Parts, role: str, why: str) -> None:
        """Record in `unused` that a column was not chosen for a role, and why."""
        self.unused.append(f"column '{as_written(self._table, parts)}' as {role} ({why})")

    def _standard(self, role: str) -> list[Parts]:
        """Return the unassigned columns that have a standard heading for the role."""
        return self._unassigned(roles.standard(self._table, role))

    def _possible(self, role: str) -> list[Parts]:
        """Return the unassigned columns whose non-standard heading might mean the role."""
        return self._unassigned(roles.possible(self._table.cells, role))

    def _all_candidates(self, role: str) -> Parts:
        """Return all columns, assigned or not, that could fill the role, except `location`."""
        names = roles.candidates(self._table, role)
        return tuple(name for name in names if name in self._table and name != "location")

    def _unassigned(self, names: Sequence[str]) -> list[Parts]:
        """Return the columns among `names` that the table has and that fill no role yet."""
        taken = {name for parts in self.columns.values() for name in parts}
        return [(name,) for name in names if name in self._table.cells and name not in taken]

    def _text(self, parts: Parts) -> "pd.Series[str]":
        """Return the cells of these columns, joined row by row; "" if there are no columns."""
        columns = [self._table.cells[part] for part in dict.fromkeys(parts)]
        return join_labels(columns) if columns else column_or_blank(self._table, "")


def date_candidates(
    table: TextTable, named: Columns | None = None
) -> tuple[list[Parts], list[Parts]]:
    """Return the ways to read a table's dates: those with standard headings, and possible ones.

    `named` holds any columns that are already chosen as the year, the month or the day.
    """
    year, month, day = ((named or {}).get(role, first_standard(table, role)) for role in DATE_PARTS)
    days_of_year = roles.possible(table.cells, "day")
    standard: list[Parts] = [(name,) for name in roles.standard(table, "date")]
    possible: list[Parts] = [
        (name,) for name in roles.possible(table.cells, "date") if name not in days_of_year
    ]
    if year and month:
        for name in filter(table.cells.__contains__, _DAY_OF_MONTH):
            numbers = table.numbers(name, strict=False)[is_filled(table.text(name))]
            if len(numbers) and np.mean((numbers >= 1) & (numbers <= 31)) > 0.5:
                standard = [parts for parts in standard if parts != (name,)]
                standard.append((*year, *month, name))
    if year and month and day:
        # Next to another date, a `day` that never exceeds 10 counts the nights of a session.
        counts_nights = not (table.numbers(day[0], strict=False) > 10).any()
        (possible if standard and counts_nights else standard).append(year + month + day)
    if year:
        possible += [(*year, name) for name in days_of_year]
    for name in filter(_VAGUE_TIMES.fullmatch, table.cells.columns):
        if not standard and table.cells[name].str.fullmatch(DATE_TEXT).mean() > 0.5:
            possible.append((name,))
    return standard, list(dict.fromkeys(possible))


def _judge_tags(
    table: TextTable, candidates: list[Parts], nights: "pd.Series[str]", traps: "pd.Series[str]"
) -> Verdict:
    """Pick the tag column: the one whose values recur, but not in two traps on one night.

    Raise an `InputError` if two such columns group the rows in unrelated ways.
    """
    tags = {parts: table.cells[parts[0]].where(is_tag) for parts in candidates}
    repeats = {parts: (tags[parts].notna() & tags[parts].duplicated()).sum() for parts in tags}
    animals = {parts: tags[parts].nunique() for parts in tags}
    rejected = {}
    for parts, column in tags.items():
        known = column.notna()
        conflicts = in_second_trap(column[known], nights[known], traps[known]).sum()
        if conflicts > MAX_FAULTY_SHARE * known.sum():
            rejected[parts] = "its values are in several traps on one night"
    most_repeats = max((repeats[parts] for parts in tags if parts not in rejected), default=0)
    for parts in candidates:
        if repeats[parts] <= most_repeats / 5:
            rejected.setdefault(parts, "its values hardly ever repeat")
    most_animals = max((animals[parts] for parts in tags if parts not in rejected), default=0)
    for parts in candidates:
        if animals[parts] < most_animals / 10:
            rejected.setdefault(parts, f"it has only {animals[parts]:,} values")
    left = [parts for parts in candidates if parts not in rejected]
    if not left:
        return None, rejected

    def nested(inner: Parts, outer: Parts) -> bool:
        """Return whether rows with the same `inner` tag nearly always share their `outer` tag."""
        both = pd.DataFrame({"inner": tags[inner], "outer": tags[outer]}).dropna()
        return bool(both.duplicated().sum() >= 0.9 * both["inner"].duplicated().sum())

    if not all(nested(left[0], other) or nested(other, left[0]) for other in left[1:]):
        raise _ambiguity_error(table, "id", left, "tell the animals apart in different ways")
    # Tags get replaced and reused, so a column that names the animal itself is preferred.
    fullest = max(tags[parts].count() for parts in left)
    full = [parts for parts in left if tags[parts].count() >= _MIN_AGREEMENT * fullest]
    winner = min(full, key=lambda parts: "tag" in parts[0])
    for parts in left:
        if animals[parts] != animals[winner]:
            rejected[parts] = f"it names {animals[parts]:,} animals, not {animals[winner]:,}"
        elif parts != winner:
            rejected[parts] = "it names the same number of animals"
    return winner, rejected


def _judge_dates(
    table: TextTable, candidates: list[Parts], tags: "pd.Series[str]", options: ReadingOptions
) -> Verdict:
    """Pick the date column: the one that dates most rows, and seldom gives a tag one date twice.

    Raise an `InputError` if two such columns give different intervals in over 5% of the rows.
    """
    days = {}
    for parts in candidates:
        try:
            days[parts] = pd.Series(read_days(table, parts, options), tags.index)
        except InputError:
            if len(candidates) == 1:
                raise
    most = max((column.count() for column in days.values()), default=0)
    left = [parts for parts in days if days[parts].count() >= _MIN_AGREEMENT * most > 0]
    rejected = {parts: "it gives fewer readable dates" for parts in candidates if parts not in left}
    if not left:
        return None, rejected
    tagged = is_tag(tags)
    twice = {
        parts: int(pd.concat([tags, days[parts]], axis=1)[tagged].dropna().duplicated().sum())
        for parts in left
    }
    for parts in left:
        if twice[parts] > min(twice.values()) + (1 - _MIN_AGREEMENT) * tagged.sum():
            rejected[parts] = f"it gives a tag the same date twice in {twice[parts]:,} rows"
    winner, *others = [parts for parts in left if parts not in rejected]
    for parts in others:
        shifts = (days[parts] - days[winner]).value_counts()
        agreeing, total = shifts.iloc[:1].sum(), shifts.sum()
        if agreeing < _MIN_AGREEMENT * total:
            raise _ambiguity_error(table, "date", [winner, *others], "give different dates")
        rejected[parts] = f"it gives the same intervals in {agreeing:,} of {total:,} rows"
    return winner, rejected


def _judge_traps(table: TextTable, candidates: list[Parts], layouts: Sequence[Layout]) -> Verdict:
    """Pick the trap column: the one that matches the trap files, or else holds labels like B7.

    Raise an `InputError` if two columns match equally well, but name different traps.
    """
    names = {parts: table.cells[parts[0]] for parts in candidates}
    matched = {parts: column[_is_trap_name(column, layouts)] for parts, column in names.items()}
    most = max(map(len, matched.values()))
    left = [parts for parts in candidates if len(matched[parts]) >= 0.8 * most > 0]
    why = "it does not match the trap file" if layouts else "it does not hold labels such as B7"
    if not left or most < is_filled(names[left[0]]).sum() / 2:
        return None, dict.fromkeys(candidates, why)
    rejected = {parts: why for parts in candidates if parts not in left}
    most_traps = max(matched[parts].nunique() for parts in left)
    for parts in left:
        if matched[parts].nunique() <= most_traps / 2:
            rejected[parts] = f"it names only {matched[parts].nunique():,} of the traps"
    winner, *others = [parts for parts in left if parts not in rejected]
    for parts in others:
        if (names[parts].str.casefold() == names[winner].str.casefold()).mean() < _MIN_AGREEMENT:
            raise _ambiguity_error(table, "trap", [winner, *others], "name different traps")
        rejected[parts] = "it names the same traps"
    return winner, rejected


def _is_trap_name(names: "pd.Series[str]", layouts: Sequence[Layout]) -> "pd.Series[bool]":
    """Flag the names that are traps of these layouts or, without layouts, labels such as B7."""
    if not layouts:
        return parse_grid_labels(names)["x"].notna()
    distinct = names.unique()
    listed = np.any([layout.traps_named(list(distinct)) >= 0 for layout in layouts], axis=0)
    return names.isin(distinct[listed]) & (names != "")


def _ambiguity_error(table: TextTable, role: str, candidates: list[Parts], how: str) -> InputError:
    """Return an error that asks the user to choose between columns, saying `how` they disagree."""
    headings = [as_written(table, parts) for parts in candidates]
    return InputError(
        f"{table.source}: the columns {' and '.join(map(repr, headings))} could each be the "
        f'{role}, and they {how}. Say which it is, as in --columns "{role}={headings[0]}".'
    )
