"""Read trap files: each trap's name, position and usage (its effort on each night).

A trap file is a plain table of `trap`, `x` and `y`, or DENSITY's `id x y [usage] [/covariates]`.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import TextTable
from experiments.trapping.checks.outliers import missing_value_codes
from experiments.trapping.labels import unify_case
from experiments.trapping.layouts import Layout
from experiments.trapping.notes import join_first
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import (
    join_labels,
    parse_days,
    read_days,
    read_keys,
    read_labels,
)
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.formats.density import comment_words
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.recognition import InputFile
from experiments.trapping.readers.roles import Columns, first_standard
from experiments.trapping.readers.table_columns import TableKind, numbered

TRAP_COLUMNS = Question[str](
    "trap_columns",
    str,
    "The heading of the trap file for each role. `usage` may join a column for each night. With a "
    "`date` or an `occasion`, the file has a row for each trap and night.",
)
_TRAP_TABLE = TableKind(
    TRAP_COLUMNS,
    required=("x", "y"),
    optional=("trap", "site", "session", "usage", "date", "occasion", "habitat"),
    left_to_guess=("date", "occasion"),
)
_OCCASION_HEADING = re.compile(
    r"(|x|v|o|n|d|k|s|t|u|op|occ|occasion|night|day|usage|effort|oper|operation|check)0*(\d{1,3})"
)
_DATE_HEADING = re.compile(r"[Xx]?(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})")
_MAX_PLAUSIBLE_EFFORT = 100
_EFFORT_WORDS = dict.fromkeys(("open", "set", "yes", "y", "true", "active"), "1")
_EFFORT_WORDS |= dict.fromkeys(("closed", "not set", "sprung", "no", "n", "false", "inactive"), "0")


class GroupKey(NamedTuple):
    """One site or session in a trap file: its role, its column's heading, and its value there."""

    role: str
    heading: str
    value: str


@dataclass(frozen=True, eq=False)
class TrapList:
    """The traps of one file, or of one site and session within a file.

    Attributes:
        layout: The traps, in the file's own units.
        number: The position of the file among all the trap files, from 0.
        source: The name of the file.
        name: The session or site for which the user gave the file, as in --traps NAME=FILE.
        keys: The site and session for which the file lists these traps.
        dated: Whether the layout's effort is by date rather than by occasion.
        habitat_heading: The heading of the column that gave the traps' habitat, or "".
    """

    layout: Layout
    number: int
    source: str
    name: str | None
    keys: tuple[GroupKey, ...]
    dated: bool
    habitat_heading: str = ""


class Usage(NamedTuple):
    """The effort given in a trap file.

    Attributes:
        effort: A row for each row of the file, and a column for each day. It may have no columns.
        dated: Whether the days are dates rather than occasions.
        first_night: If the file has a row for each trap and night, flags those of the first night.
    """

    effort: pd.DataFrame
    dated: bool = False
    first_night: "pd.Series[bool] | None" = None


def site_names(traps: Iterable[TrapList]) -> set[str]:
    """Return the names of the sites for which these traps are listed."""
    return {key.value for trap_list in traps for key in trap_list.keys if key.role == "site"}


def read_trap_files(
    files: Sequence[InputFile], captures: TextTable, options: ReadingOptions
) -> tuple[list[TrapList], list[str]]:
    """Read the files into lists of traps, and describe the columns that were ignored."""
    trap_lists, unused = [], []
    for number, file in enumerate(files):
        table = file.table if file.has_header else _with_headings(file.table)
        guess = partial(_guess_columns, table, captures, options)
        columns = _TRAP_TABLE.decide(table, guess, options, *numbered(number, len(files)))
        positions = {axis: table.numbers(columns[axis][0]) for axis in "xy"}
        traps = pd.DataFrame(positions, table.cells.index)
        traps["name"] = unify_case(read_labels(table, columns["trap"])) if "trap" in columns else ""
        habitat = roles.as_written(table, columns.get("habitat", ()))
        if habitat:
            traps["habitat"] = read_labels(table, columns["habitat"])
        _check_positions(traps, table.source)
        usage = _read_usage(table, columns, options)
        labels = {
            (role, heading): unify_case(read_keys(table, [heading]))
            for role in ("site", "session")
            for heading in columns.get(role, ())
        }
        groups = join_labels([traps["name"].str[:0], *labels.values()], "\n")
        for members in groups.groupby(groups, sort=False).indices.values():
            keys = tuple(GroupKey(*key, cells.iloc[members[0]]) for key, cells in labels.items())
            group_usage = usage._replace(effort=usage.effort.iloc[members])
            layout = _build_layout(traps.iloc[members], group_usage, table.source)
            trap_lists.append(
                TrapList(layout, number, table.source, file.label, keys, usage.dated, habitat)
            )
        ignored = [  # Only those that vary, or look like effort, deserve a mention.
            f"'{table.headings[column]}'"
            for column, cells in table.cells.items()
            if column not in sum(columns.values(), ())
            and (cells.nunique() > 1 or roles.ANY_EFFORT.fullmatch(column))
        ]
        if ignored:
            listed = join_first(ignored, 12)
            unused.append(f"the trap file's {listed} (not a name, position or nightly effort)")
    return trap_lists, unused


def _with_headings(table: TextTable) -> TextTable:
    """Give DENSITY's trap file the headings `trap`, `x`, `y` and `usage`, and name its covariates.

    They follow a slash, and take the last words of the comment above the table, or else numbers.
    """
    if "3" not in table:
        raise InputError(f"{table.source} needs three columns: trap, x and y.")
    cells = table.cells[["1", "2", "3"]].set_axis(["trap", "x", "y"], axis=1)
    rest = [" ".join(row).partition("/") for row in table.cells.to_numpy()[:, 3:]]
    if any(usage := [" ".join(before.split()) for before, _, _ in rest]):
        cells["usage"] = usage
    covariates = pd.DataFrame([dict(enumerate(text.split())) for _, _, text in rest], cells.index)
    count = covariates.shape[1]
    names = [word for word in comment_words(table)[3:] if word not in ("usage", "effort")]
    if len(set(names) - set(cells)) != count or len(names) != count:
        names = [f"covariate {number + 1}" for number in range(count)]
    headings = {normalise(name): name for name in (*cells.columns, *names)}
    cells = pd.concat([cells, covariates.fillna("")], axis=1).set_axis(list(headings), axis=1)
    return replace(table, cells=cells.astype(str), headings=headings)


def _guess_columns(table: TextTable, captures: TextTable, options: ReadingOptions) -> Columns:
    """Return a trap file's columns by role, keeping any that the user named."""
    given = roles.named_by_user(table, options.headings)
    kept = ("x", "y", "trap", "site", "session", "habitat")
    columns = {role: given[role] for role in kept if role in given}
    for x, y in roles.axis_pairs(table)[:1]:
        columns = {"x": (x,), "y": (y,)} | columns
    for axis in "xy":
        if not columns.setdefault(axis, first_standard(table, axis)):
            raise roles.missing_column_error(table, "the traps' x and y", "x")
    taken = sum((*columns.values(), *(given[role] for role in given if role != "id")), ())
    names = [name for name in roles.candidates(table, "trap") if name not in taken]
    # Prefer a heading that the captures have too, since that is the one to match them by.
    names.sort(key=lambda name: (name not in captures, -table.cells[name].nunique()))
    names += [*given.get("id", ()), *roles.standard(table, "id")]
    if "name" in table:
        names.append("name")
    if names:
        columns = {"trap": (names[0],)} | columns
    columns |= _guess_usage(table, given | columns)
    columns |= _guess_groups(table, columns, captures, options)
    habitat = [name for name in roles.standard(table, "habitat") if name not in taken]
    return {**columns, "habitat": columns.get("habitat", tuple(habitat[:1]))}


def _guess_usage(table: TextTable, columns: Columns) -> Columns:
    """Return the columns of `usage`, with the `date` or `occasion` if each night has a row."""
    taken = [part for role in ("trap", "x", "y") for part in columns.get(role, ())]
    names = [name for name in table.cells.columns if name not in taken]
    usage, date, occasion = (
        columns.get(role) or first_standard(table, role) for role in ("usage", "date", "occasion")
    )
    if (date or occasion) and table.cells.duplicated(taken).mean() >= 0.5:
        amounts = [name for name in ("effort", "status", "open", "set", "active") if name in table]
        time = {"date": date} if date else {"occasion": occasion}
        return {"usage": usage or tuple(amounts[:1]), **time}
    if usage:  # The string may spill over into columns without a heading.
        following = list(table.cells.columns)[list(table.cells).index(usage[-1]) + 1 :]
        return {"usage": (*usage, *takewhile(lambda name: not table.headings[name], following))}
    if dates := [name for name in names if _DATE_HEADING.fullmatch(table.headings[name])]:
        return {"usage": tuple(dates)}
    occasions = _occasion_headings(names)
    numbers = table.cells[occasions].apply(pd.to_numeric, errors="coerce")
    are_covariates = ((numbers < 0) | (numbers > _MAX_PLAUSIBLE_EFFORT)).any(axis=None)
    return {} if are_covariates else {"usage": tuple(occasions)}


def _guess_groups(
    table: TextTable, columns: Columns, captures: TextTable, options: ReadingOptions
) -> Columns:
    """Return the columns that divide a trap file into sites and into sessions.

    Beyond the obvious columns, one counts if it separates rows that list the same trap.
    """
    taken = sum(columns.values(), ())
    keys = {part: role for role in ("site", "session") for part in columns.get(role, ())}
    if "site" not in columns:
        keys |= {name: "site" for name in first_standard(table, "site") if name not in taken}
    traps = read_labels(table, columns.get("trap") or columns["x"] + columns["y"]).str.casefold()
    if (first_night := _read_usage(table, columns, options).first_night) is not None:
        traps = traps.where(first_night)
    spare = [name for name in table.cells if name not in taken and name not in keys]
    candidates = dict.fromkeys(roles.site_headings(spare), "site")
    candidates |= dict.fromkeys(roles.session_headings(spare), "session")

    def repeats(*headings: str) -> int:
        """Count the rows that repeat a trap within the groups that these columns form."""
        return int(table.cells[list(headings)].assign(_=traps).dropna().duplicated().sum())

    for name, role in candidates.items():
        in_both_files = name == "session" and name in captures and table.cells[name].nunique() > 1
        if in_both_files or repeats(*keys, name) < repeats(*keys):
            keys[name] = role
    return {
        role: tuple(name for name in keys if keys[name] == role) for role in ("site", "session")
    }


def _build_layout(traps: pd.DataFrame, usage: Usage, source: str) -> Layout:
    """Build a layout from rows of `name`, `x` and `y` and their usage. Names must not repeat."""
    effort = usage.effort
    if usage.first_night is not None:  # Each trap has a row for each night.
        trap = traps.groupby(["name", "x", "y"], sort=False).ngroup().to_numpy()
        effort, traps = effort.groupby(trap).max(), traps.drop_duplicates(["name", "x", "y"])
    named = traps[traps["name"] != ""]
    repeated = named[named["name"].duplicated()]
    if len(repeated):
        raise InputError(
            f"{source}, line {repeated.index[0]}: trap '{repeated['name'].iloc[0]}' is listed "
            "twice. Remove one, or tell the grids apart with a `site` or a `session` column."
        )
    days = [day for day in effort.columns if effort[day].notna().any()]
    by_day = {float(day): effort[day].fillna(0).to_numpy() for day in days}
    names = tuple(traps["name"]) if len(named) else ()
    habitat = tuple(traps["habitat"]) if "habitat" in traps else ()
    return Layout(traps[["x", "y"]].to_numpy(), names, by_day, habitat=habitat)


def _check_positions(traps: pd.DataFrame, source: str) -> None:
    """Raise an `InputError` if there are no traps, or one lacks a real x and y."""
    if traps.empty:
        raise InputError(f"{source} lists no traps.")
    unplaced = traps.index[~(np.abs(traps[["x", "y"]]) < 1e9).all(axis=1)]
    if len(unplaced):
        raise InputError(f"{source}, line {unplaced[0]}: the trap needs both an x and a y.")
    # A real trap may stand alone at (0, 0) or at 999, but hardly at the same nines on both axes.
    suspect = missing_value_codes(traps[["x", "y"]].to_numpy())
    coded = traps.index[suspect & (traps["x"] == traps["y"]) & (traps["x"] != 0)]
    if len(coded):
        raise InputError(
            f"{source}, line {coded[0]}: x = y = {traps['x'][coded[0]]:.10g} looks like a code for "
            "a missing value. Give the trap's position, or remove the line."
        )


def _read_usage(table: TextTable, columns: Columns, options: ReadingOptions) -> Usage:
    """Read effort given as secr's strings, oSCR's column per occasion or date, or nightly rows."""
    usage = list(columns.get("usage", ()))
    if "date" in columns or "occasion" in columns:  # Without amounts, the listed traps were open.
        if dated := "date" in columns:
            day = read_days(table, columns["date"], options)
        else:
            day = table.numbers(columns["occasion"][-1]) * options.occasion_days
        amount = _read_effort_columns(table, usage[:1]).iloc[:, 0].fillna(0) if usage else 1.0
        nights = pd.DataFrame({"day": day, "effort": amount}, table.cells.index)
        effort = nights.dropna().pivot(columns="day", values="effort").reindex(nights.index)
        return Usage(effort, dated, nights["day"] == nights["day"].min())
    dates = [match[1] for name in usage if (match := _DATE_HEADING.fullmatch(table.headings[name]))]
    if dates and len(dates) == len(usage):
        header = pd.Series(dates, [table.cells.index.min() - 1] * len(dates))
        days = pd.Index(parse_days(header, table, options))
        return Usage(_read_effort_columns(table, usage).set_axis(days, axis=1), dated=True)
    if usage and not any(table.headings[name] for name in usage[1:]):
        effort = _parse_usage_strings(read_labels(table, usage), table.source)
    else:
        effort = _read_effort_columns(table, usage)
    return Usage(effort.set_axis(np.arange(1, effort.shape[1] + 1) * options.occasion_days, axis=1))


def _parse_usage_strings(usage: "pd.Series[str]", source: str) -> pd.DataFrame:
    """Parse each trap's usage, written as `1101`, `110 011` or `1 1 0 0.5`, into one row."""
    words = {word for text in usage for word in text.split()}
    if words <= {"0", "1", "10"}:  # `10` could be one amount, or two nights.
        binary = not any(" " in text for text in usage)
    else:
        binary = all(re.fullmatch("[01]+", word) for word in words)
    traps: list[list[str]] = []
    for line, text in usage.items():
        amounts = list(text.replace(" ", "")) if binary else text.replace(",", ".").split()
        numeric = all(re.fullmatch(r"\d{1,6}(\.\d*)?", amount) for amount in amounts)
        if not numeric or (traps and len(amounts) != len(traps[0])):
            raise InputError(
                f"{source}, line {line}: the usage '{text[:40]}' must give a number for each "
                "occasion, as many as for the other traps. Covariates go after a slash."
            )
        traps.append(amounts)
    return pd.DataFrame(np.array(traps, dtype=np.float64), usage.index)


def _occasion_headings(names: list[str]) -> list[str]:
    """Return the longest series of headings such as X1, X2, X3, if it has no gap; else []."""
    series: dict[str, dict[int, str]] = {}
    for name in takewhile(lambda name: name != "sep", names):  # oSCR's covariates follow `sep`.
        if match := _OCCASION_HEADING.fullmatch(name):
            series.setdefault(match[1], {})[int(match[2])] = name
    longest = max(series.values(), key=len, default={})
    consecutive = len(longest) > 1 and max(longest) - min(longest) + 1 == len(longest)
    # R calls unnamed columns V4, V5, …, after their position in the table.
    if consecutive and (min(longest) == 1 or "v4" in longest.values()):
        return [longest[number] for number in sorted(longest)]
    return []


def _read_effort_columns(table: TextTable, names: list[str]) -> pd.DataFrame:
    """Read these columns as amounts of effort: "open" is 1, "closed" is 0 and a blank is NaN."""
    cells = table.cells[names].apply(lambda column: column.str.lower().replace(_EFFORT_WORDS))
    numeric = replace(table, cells=cells)
    effort = pd.DataFrame({name: numeric.numbers(name) for name in names}, table.cells.index)
    wrong = ((effort < 0) | (effort > 1e6)).any(axis=1)
    if wrong.any():
        raise InputError(
            f"{table.source}, line {wrong.idxmax()}: effort must be between 0 and 1,000,000."
        )
    return effort
