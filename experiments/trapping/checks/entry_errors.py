"""Notes on rows that look like errors of data entry."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import bdtr

from abm.notes import Note
from experiments.trapping.checks.reasons import EMPTY_NIGHT, MISSING_CODE, OUTLYING_POSITION
from experiments.trapping.notes import ReadingNote
from experiments.trapping.survey import Survey

_ISOLATED_DAYS = 180
_USUAL_NIGHT = 5
_CROWDED_SHARE = 0.1
_MOST_GRIDS = 60
_CHANCE = 0.005
_NOTABLE_SHARE_OF_NIGHTS, _FEWEST_MISSING_NIGHTS = 0.05, 2


def dropped_positions(rows: pd.DataFrame) -> Iterator[Note]:
    """Name the lines whose position was taken for no trap, and the way to keep them."""
    kinds = {
        MISSING_CODE: ReadingNote.MISSING_VALUE_CODES,
        OUTLYING_POSITION: ReadingNote.OUTLYING_POSITIONS,
    }
    for reason, kind in kinds.items():
        own = rows[rows["reason"] == reason]
        if len(own):
            details = [f"x = {x:.10g}, y = {y:.10g}" for x, y in own[["x", "y"]].to_numpy()]
            yield kind(count=len(own), lines=_lines(own, details))


def isolated_dates(rows: pd.DataFrame) -> Iterator[Note]:
    """Point out a date with one capture, half a year from all others, where nights have many."""
    catches = rows["day"].value_counts().sort_index()
    if len(catches) < 3 or catches.median() < _USUAL_NIGHT:
        return
    busy = catches.index[catches > 1].to_numpy()
    isolated = [
        day for day in catches.index[catches == 1] if np.abs(busy - day).min() > _ISOLATED_DAYS
    ]
    own = rows[rows["day"].isin(isolated) & (rows["reason"] == "")]
    if len(own):
        lines = _lines(own, list(own["when"]))
        yield ReadingNote.ISOLATED_DATES(days=_ISOLATED_DAYS, count=len(own), lines=lines)


def empty_nights(rows: pd.DataFrame, survey: Survey) -> Iterator[Note]:
    """Say what is assumed of nights without a row, where no effort was given.

    Dated nights without a row count as not trapped. Their number is estimated from the nights with
    one and with two rows, by Chao's bias-corrected lower bound. Skipped occasions count as trapped.
    """
    catches = rows.groupby(["site", "session", "day"]).size()
    if not survey.dated:
        if (skipped := len(survey.nights) - len(catches)) > 0:
            yield ReadingNote.SKIPPED_OCCASIONS(count=skipped)
    elif not (rows["reason"] == EMPTY_NIGHT).any():
        ones, twos = (int((catches == count).sum()) for count in (1, 2))
        missing = ones * (ones - 1) / (2 * (twos + 1))
        if missing >= max(_NOTABLE_SHARE_OF_NIGHTS * len(catches), _FEWEST_MISSING_NIGHTS):
            yield ReadingNote.UNRECORDED_NIGHTS(recorded=len(catches), missing=missing)


def crowded_traps(captures: pd.DataFrame) -> Iterator[Note]:
    """Point out traps that often hold several mice, as when two grids are read as one."""
    share = captures.duplicated(["site", "session", "day", "place"]).mean()
    if share > _CROWDED_SHARE:
        yield ReadingNote.CROWDED_TRAPS(share=share)


def hidden_grids(rows: pd.DataFrame, cells: pd.DataFrame, survey: Survey) -> Iterator[Note]:
    """Point out an unused column that a mouse keeps to, and that parts the mice of one trap."""
    own = rows[rows["reason"] == ""]
    trap, again = ["site", "session", "day", "place"], own.duplicated("mouse").sum()
    if not (shared := int(own.duplicated(trap).sum())):
        return
    for heading, column in cells.items():
        if heading in survey.headings or not 1 < column.nunique() <= _MOST_GRIDS:
            continue
        own = own.assign(value=column)
        alike = float((own["value"].value_counts(normalize=True) ** 2).sum())
        left = own.duplicated([*trap, "value"]).sum()
        kept_to = own.duplicated(["mouse", "value"]).sum() >= 0.95 * again > 0
        if kept_to and left <= alike * shared / 4 and bdtr(left, shared, alike) < _CHANCE:
            columns = "+".join(filter(None, [str(heading), survey.columns.get("site")]))
            yield ReadingNote.HIDDEN_GRIDS(count=shared, heading=heading, columns=columns)
            return


def catches_in_closed_traps(survey: Survey) -> Iterator[Note]:
    """Point out captures in traps that had no effort, as when the usage is out of step."""
    places, none = survey.captures["place"].to_numpy(), np.zeros(0, dtype=np.intp)
    count = sum(
        int((survey.layouts[site].effort_on(session, day, none)[places[members]] == 0).sum())
        for (site, session, day), members in survey.captures.groupby(
            ["site", "session", "day"]
        ).indices.items()
    )
    if count:
        yield ReadingNote.CAUGHT_WHEN_CLOSED(count=count)


def _lines(rows: pd.DataFrame, details: list[str]) -> str:
    shown = [
        f"{Path(file).name}, line {line}: {detail[:60]}"
        for file, line, detail in zip(rows["file"][:3], rows["line"][:3], details, strict=False)
    ]
    return "; ".join(shown) + "; …" * (len(rows) > 3)
