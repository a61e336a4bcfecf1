"""Positions as tables give them: numbers, letters, or labels such as B7."""

import string

import numpy as np
import pandas as pd

from abm.files.tables import TextTable
from abm.files.values import MISSING
from experiments.trapping.layouts import Floats

_LETTERS = {letter: number for number, letter in enumerate(string.ascii_uppercase, start=1)}
_LABEL = r"^(?:([A-Z])[-_ .:]?0?(\d\d?)|0?(\d\d?)[-_ .:]?([A-Z]))$"


def label_axes(labels: "pd.Series[str]") -> pd.DataFrame:
    """Return the letter's place in the alphabet as `x`, from 0, and the number as `y`."""
    distinct = pd.Series(labels.unique(), dtype=str)
    parts = distinct.str.upper().str.extract(_LABEL).set_axis(list(distinct))
    letters = parts[0].fillna(parts[3]).map(_LETTERS) - 1
    axes = pd.DataFrame({"x": letters, "y": parts[1].fillna(parts[2])}).astype(np.float64)
    return axes.reindex(list(labels)).set_axis(labels.index)


def is_lettered(table: TextTable, heading: str) -> bool:
    cells = table.cells[heading].str.upper()
    return bool(cells[~cells.str.lower().isin(MISSING)].isin(list(_LETTERS)).mean() > 0.5)


def positions(table: TextTable, heading: str) -> Floats:
    """Return a column of coordinates. The letters of a grid count as 1, 2, …."""
    if is_lettered(table, heading):
        return np.asarray(table.text(heading).str.upper().map(_LETTERS), dtype=np.float64)
    return table.numbers(heading, strict=False)
