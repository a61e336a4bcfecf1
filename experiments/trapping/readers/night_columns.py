"""Reshape a table that has a row for each mouse, and a column of traps for each night."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import TextTable
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import DATE_TEXT, is_filled, parse_grid_labels
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.options import ReadingOptions

NIGHT_HEADINGS = Question[list[str] | None](
    "night_columns",
    list[str],
    "The columns that each hold the traps of one night. They become the columns trap and night, "
    "and session too if a heading has two numbers; or trap and date, if the headings are dates.",
)
_NUMBERED_NIGHT = re.compile(
    r"((session|trip|s|p)\d+)?(trap|station)?(night|day|occ|occasion|check|n|d|t|o)?\d+"
    r"(trap|station)?"
)


def stack_nights(table: TextTable, options: ReadingOptions, *, alone: bool) -> TextTable:
    """Return a table with a row for each capture. One that has such rows already is unchanged.

    `alone` says that there is no other table of captures.
    """
    about = [] if alone else [PurePath(table.source).name]
    headings = options.decide(NIGHT_HEADINGS, lambda: _propose(table, options), *about)
    if not headings:
        return table
    if not all(heading in table for heading in headings):
        raise options.decisions.refusal(NIGHT_HEADINGS, "The table lacks one of them.", *about)
    names = list(dict.fromkeys(map(normalise, headings)))
    times = _times([table.headings[name] for name in names])
    others = table.cells.drop(columns=names)
    if clash := [name for name in (*times, "trap") if name in others]:
        raise InputError(
            f"{table.source} has a column of traps for each night, and also a column "
            f"'{table.headings[clash[0]]}'. Rename that one."
        )
    traps = table.cells[names]
    caught = traps.apply(is_filled)
    if caught.all(axis=None):  # Without any blank cell, 0 must mean that a mouse was not caught.
        caught = traps != "0"
    row, night = np.nonzero(caught.to_numpy())
    added = {name: values.to_numpy()[night] for name, values in times.items()}
    cells = others.iloc[row].assign(**added, trap=traps.to_numpy()[row, night]).astype(str)
    stacked = {str(name): table.headings.get(name, name) for name in cells}
    dates = roles.standard(table, "date")
    if dates and "night" in times and "date" not in options.headings and not options.reading:
        raise InputError(
            f"{table.source} has a column of traps for each night, but one date in each row. If "
            f'that is the date of night 1, give --columns "date={table.headings[dates[0]]}+night". '
            "Otherwise rename that column."
        )
    return replace(table, cells=cells, headings=stacked)


def _propose(table: TextTable, options: ReadingOptions) -> list[str] | None:
    """Return the one series of columns, such as Night1, Night2, …, that holds the traps, if any."""
    named = roles.named_by_user(table, options.headings)
    if named.keys() & {"trap", "x"} or roles.candidates(table, "trap") or roles.axis_pairs(table):
        return None
    series: dict[str, list[str]] = {}
    for name, heading in table.headings.items():
        if re.fullmatch(DATE_TEXT, heading.removeprefix("X")):
            series.setdefault("dates", []).append(heading)
        elif _NUMBERED_NIGHT.fullmatch(name):
            series.setdefault(re.sub(r"\d+", "#", name), []).append(heading)
    candidates = [headings for headings in series.values() if len(headings) > 1]
    if len(candidates) > 1:
        candidates = [headings for headings in candidates if _hold_labels(table, headings)]
    return candidates[0] if len(candidates) == 1 else None


def _hold_labels(table: TextTable, headings: list[str]) -> bool:
    """Return whether most filled cells of these columns are labels such as B7."""
    cells = pd.concat(map(table.text, headings), ignore_index=True)[is_filled]
    return bool(parse_grid_labels(cells[cells != "0"])["x"].notna().mean() > 0.5)


def _times(headings: list[str]) -> dict[str, "pd.Series[str]"]:
    """Return the `date`, or the `night` and any `session`, that each heading stands for."""
    texts = pd.Series(headings, dtype=str)
    if (dates := texts.str.removeprefix("X")).str.fullmatch(DATE_TEXT).all():
        return {"date": dates}
    numbers = texts.str.findall(r"\d+")
    if (numbers.str.len() == 2).all():
        return {"session": numbers.str[0], "night": numbers.str[1]}
    in_order = pd.Series(range(1, len(headings) + 1)).astype(str)
    return {"night": numbers.str[0] if (numbers.str.len() == 1).all() else in_order}
