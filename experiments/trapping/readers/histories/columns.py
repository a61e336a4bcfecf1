"""Decide which columns of a table hold the histories, and which describe the mice."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import name_columns
from abm.files.tables import NoHeaderError, TextTable, read_headerless, read_table
from experiments.trapping.labels import UNKNOWN, standardise
from experiments.trapping.layouts import Floats
from experiments.trapping.notes import refuse_unused
from experiments.trapping.readers.histories import headings
from experiments.trapping.readers.histories.records import parse_codes
from experiments.trapping.readers.options import COLUMNS, ReadingOptions
from experiments.trapping.readers.roles import HEADINGS

ROLES = {name: HEADINGS[name] for name in ("id", "site", "species", "sex", "age", "serostatus")} | {
    "history": ("ch", "history", "capturehistory", "encounterhistory"),
    "count": ("freq", "frequency", "count"),
    "group": ("group",),
}
"""The roles that columns can fill in a table of histories, with their normalised headings."""

_MIN_CODE_SHARE = 0.75
"""Columns are occasions if this share of their cells are capture codes. The rest are errors."""


def open_table(path: Path) -> tuple[TextTable, bool]:
    """Open a file that may hold histories. Return its table, and whether it has headings.

    The columns of a file without headings are numbered from 1.
    """
    try:
        return read_table(path, expect=sum(ROLES.values(), ())), True
    except NoHeaderError:
        table = read_headerless(path)
    is_code = pd.DataFrame(parse_codes(table.cells) != np.inf)
    coded = is_code.iloc[1:].mean() >= _MIN_CODE_SHARE
    if coded.sum() > 2 and not is_code.iloc[0][coded].iloc[1:].any():  # The headings are numbers.
        written = table.cells.iloc[0].tolist()
        return with_headings(replace(table, cells=table.cells.iloc[1:]), written), True
    return with_headings(table), False


def with_headings(table: TextTable, written: list[str] | None = None) -> TextTable:
    """Return the table with these headings, or by default with its columns numbered from 1."""
    written = written or [str(number + 1) for number in range(table.cells.shape[1])]
    names = name_columns(written)
    by_name = dict(zip(names, written, strict=True))
    return replace(table, cells=table.cells.set_axis(names, axis=1), headings=by_name)


def decide(
    table: TextTable, guess: Callable[[dict[str, str]], dict[str, str]], options: ReadingOptions
) -> dict[str, list[str]]:
    """Return the names of the columns for each role. `guess` receives those of --columns."""
    given = dict(options.headings)
    inapplicable = {f"--columns {role}=": role not in ROLES for role in given}
    refuse_unused(inapplicable, "with capture histories")
    for role, text in given.items():
        if not find_columns(table, text):
            listed = ", ".join(list(table.headings.values())[:30])
            raise InputError(
                f"--columns {role}={text}: {table.source} has no such column. It has: {listed}."
            )
    has = partial(find_columns, table)
    chosen = options.decisions.decide_columns(COLUMNS, lambda: guess(given), given, has=has)
    for role in chosen.keys() - ROLES.keys():
        raise options.decisions.refusal(COLUMNS, "Capture histories have no such role.", role)
    if "history" not in chosen:
        raise InputError(
            f"No capture histories were found in {table.source}. Name their column, or the first "
            "and the last of their columns, as in --columns history=y1..y5."
        )
    return {role: find_columns(table, text) for role, text in chosen.items()}


def find_columns(table: TextTable, text: str) -> list[str]:
    """Return the names of the columns that `y1`, `y1+y2+y4` or `y1..y5` stands for, or []."""
    names = [str(name) for name in table.cells]
    if exact := [name for name in names if text in (table.headings[name], name)]:
        return exact[:1]
    if "+" in text:
        parts = [find_columns(table, part.strip()) for part in text.split("+")]
        return list(dict.fromkeys(name for part in parts for name in part)) if all(parts) else []
    if len(ends := text.split("..")) == 2:
        first, last = (find_columns(table, end.strip()) for end in ends)
        return names[names.index(first[0]) : names.index(last[0]) + 1] if first and last else []
    return [str(table.text(text).name)] if text in table else []


def describe_columns(table: TextTable, names: list[str]) -> str:
    """Return the text that `find_columns` turns into these names."""
    written = [table.headings[name] for name in names]
    written = [
        heading if find_columns(table, heading) == [name] and "+" not in heading else name
        for name, heading in zip(names, written, strict=True)
    ]
    span = f"{written[0]}..{written[-1]}"
    return span if len(names) > 2 and find_columns(table, span) == names else "+".join(written)


def guess_by_heading(table: TextTable, given: dict[str, str]) -> dict[str, str]:
    """Return the columns for each role in a table with headings; {} if it holds no histories."""
    taken = {name for text in given.values() for name in find_columns(table, text)}
    free = [str(name) for name in table.cells if name not in taken]
    columns = {
        role: [name for name in standard if name in free][:1]
        for role, standard in ROLES.items()
        if role not in given
    }
    if "history" not in given:
        used = columns["history"]
        if not used or table.text(used[0]).str.match(r"['\"]?[01.]").mean() <= 0.5:
            described = {name for names in columns.values() for name in names if names != used}
            columns["history"] = _guess_occasions(table, [n for n in free if n not in described])
        if not columns["history"]:
            return {}
    if columns.get("count") == ["count"]:
        history = table.cells[columns.get("history") or find_columns(table, given["history"])]
        digits = history.iloc[:, 0].str.count("1")
        captures = digits if history.shape[1] == 1 else (abs(parse_codes(history)) == 1).sum(axis=1)
        if (table.numbers("count", strict=False) == captures).all():
            del columns["count"]  # The column counts each mouse's captures, and not mice.
    return {role: describe_columns(table, names) for role, names in columns.items() if names}


def guess_by_position(table: TextTable, given: dict[str, str]) -> dict[str, str]:
    """Return the columns of an optional id, then histories, then sex or a frequency; else {}."""
    if "history" in given:
        return {}
    names = [str(name) for name in table.cells]
    coded = list((parse_codes(table.cells) != np.inf).mean(axis=0) >= _MIN_CODE_SHARE)
    strings = [
        cells.str.fullmatch(r"[01.]+").all() and cells.str.len().max() > 2
        for _, cells in table.cells.items()
    ]
    start = 0 if coded[0] or strings[0] else 1
    width = 1 if any(strings[start : start + 1]) else [*coded[start:], False].index(False)
    if width < 3 and not any(strings[start : start + 1]):
        return {}
    columns = {"id": names[0]} if start else {}
    columns["history"] = describe_columns(table, names[start : start + width])
    for position, name in enumerate(names[start + width :]):
        cells = table.text(name)
        if name in given.values():
            continue
        if (standardise(cells, "sex")[0] != UNKNOWN).mean() > 0.5:
            columns["sex"] = name
        elif width == 1 and position == 0 and cells.str.fullmatch(r"-?\d+").all():
            if not is_measurement(table.numbers(name)):
                columns["count"] = name
        else:
            return {}
    return columns


def is_measurement(values: Floats) -> bool:
    """Return whether whole numbers look like weights or lengths, and not like numbers of mice.

    The numbers of mice with each history vary widely, and rare histories have very few.
    """
    return bool(len(values) > 2 and values.min() >= 5 and values.std() < 0.5 * values.mean())


def _guess_occasions(table: TextTable, names: list[str]) -> list[str]:
    """Return the series of columns, such as o1, o2, …, that holds the captures, in order of time.

    Without such a series, the columns are occasions only if all of `names` hold codes. Otherwise a
    column of 0 and 1 such as `pregnant` could be mistaken for an occasion.
    """
    series = headings.find_series({name: table.headings[name] for name in names})
    coded = [
        [one[n] for n in headings.time_order([table.headings[name] for name in one])]
        for one in series
        if len(one) > 1 and _holds_codes(table, one)
    ]
    unnumbered = [one[0] for one in series if len(one) == 1 and _holds_codes(table, one)]
    if coded and len(unnumbered) > 2:
        coded.append(unnumbered)
    if len(coded) > 1:
        return _choose_series(table, coded)
    if coded and (len(coded[0]) > 2 or len(series) == 1):
        return coded[0]
    return names if len(names) > 2 and _holds_codes(table, names, each=True) else []


def _holds_codes(table: TextTable, names: list[str], *, each: bool = False) -> bool:
    """Return whether these columns, together or `each` of them, mostly hold capture codes."""
    codes = parse_codes(table.cells[names])
    shares = (codes != np.inf).mean(axis=0)
    # A table that gives the trap's number for each capture is mostly zeros too.
    mostly_ones = (codes == 1).sum() > (codes == np.inf).sum()
    return bool((shares.min() if each else shares.mean()) >= _MIN_CODE_SHARE and mostly_ones)


def _choose_series(table: TextTable, series: list[list[str]]) -> list[str]:
    """Return the one series of 0 and 1 that can be the captures, or ask the user to choose.

    A series in which 1 is never followed by 0 records a state, such as being adult. Among the
    others, the longest is the captures if it alone has a 1 for every mouse.
    """
    possible, complete = [], []
    for names in series:
        codes = parse_codes(table.cells[names])
        missed = codes == 0 if (codes == 0).any() else np.isnan(codes)
        if (missed & ((codes == 1).cumsum(axis=1) > 0)).any():
            possible.append(names)
            if (abs(codes) == 1).any(axis=1).all():
                complete.append(names)
    if len(complete) == 1 and all(len(complete[0]) > len(n) for n in possible if n != complete[0]):
        return complete[0]
    together = [str(name) for name in table.cells if any(name in names for names in series)]
    texts = (f"history={describe_columns(table, names)}" for names in [*series[:6], together])
    *choices, whole = (
        f'--columns "{text}"' if " " in text else f"--columns {text}" for text in texts
    )
    raise InputError(
        f"{table.source} has {len(series)} series of columns that could be the captures. Choose "
        f"one with {' or '.join(choices)}. If several are occasions, give their range, such as "
        f"{whole}."
    )
