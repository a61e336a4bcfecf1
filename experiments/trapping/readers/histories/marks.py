"""The marks of a file of histories, a row for each and a column for each occasion."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.notes import Note
from experiments.trapping.layouts import Floats
from experiments.trapping.readers.histories.notes import HistoryNote

MOST_MICE = 1e9
_SPREADSHEET_DIGITS = 15


@dataclass(frozen=True, eq=False)
class Marks:
    """One file, before its occasions have their times.

    Attributes:
        format: The name of the format, for people.
        caught: 1 if caught, 0 if not, and NaN where no traps were set.
        rows: For each history, `count` (negative if the mice were removed at their last capture),
            and any of `sex`, `age`, `serostatus`, `group` and `site`, as written.
        times: Those of the occasions, in usual intervals or in days, if the file has any.
        dated: Whether they are days from 1970.
        notes: What the reader had to assume.
        in_days: Whether they are days from the first occasion, whose date is not known.
    """

    format: str
    caught: Floats
    rows: pd.DataFrame
    times: Floats | None = None
    dated: bool = False
    notes: list[Note] = field(default_factory=list)
    in_days: bool = False


def spell_out(cells: "pd.Series[str]", source: str, *, pad: bool) -> tuple[Floats, list[Note]]:
    """Return histories such as `01.10` as marks. The cells are indexed by their line."""
    wrong = ~cells.str.fullmatch(r"[01.]+")
    if wrong.any():
        line, cell = next(iter(cells[wrong].items()))
        fix = "Use 1 for caught, 0 for not caught, and a dot for not trapped; states are not read."
        if re.fullmatch(r"\d([.,]\d+)?[Ee]\+?\d+", cell):
            fix = "A spreadsheet has taken it for a number. Export that column as text."
        raise InputError(f"{source}, line {line}: {cell[:40]!r} is no capture history. {fix}")
    lengths, notes = cells.str.len(), []
    length = int(lengths.max())
    short = lengths < length
    if short.any():
        if not pad or cells.str.match(r"0.|.*\.").any():
            usual = int(lengths.mode()[0])
            line, found = next(iter(lengths[lengths != usual].items()))
            raise InputError(
                f"{source}, line {line}: the history has {found} occasions, and most have {usual}. "
                "Give all the same number."
            )
        if (
            length > _SPREADSHEET_DIGITS
            and not cells.str[_SPREADSHEET_DIGITS:].str.count("1").any()
        ):
            raise InputError(
                f"{source}: the histories were stored as numbers, and have lost all captures after "
                f"their first {_SPREADSHEET_DIGITS} digits. Export that column as text."
            )
        notes.append(HistoryNote.PADDED(length=length, count=int(short.sum())))
    letters = np.frombuffer("".join(cells.str.zfill(length)).encode(), "S1").reshape(-1, length)
    return np.where(letters == b".", np.nan, letters == b"1"), notes


def are_counts(values: Floats) -> np.ndarray:
    """Tell for each value whether it is a whole number of mice, with or without a minus sign."""
    return np.asarray((np.abs(values) < MOST_MICE) & (values == np.round(values)))
