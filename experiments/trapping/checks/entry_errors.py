"""Warnings about captures that look like data entry errors, or that leave a doubt about identity.

No function here changes the data. `rows` are all the rows that were read, dropped ones too (see
`readers.rows.new_rows`), and `cells` holds the same rows of a plain table under its own headings.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import bdtr

from abm.notes import Note
from experiments.trapping.notes import ReadingNote, join_first
from experiments.trapping.reasons import EMPTY_NIGHT, MISSING_CODE, OUTLYING_POSITION, is_usable
from experiments.trapping.survey import Survey, crowded_share

_ISOLATED_DAYS = 180
_MIN_MEDIAN_CATCH = 5  # Where nightly catches are smaller, a single capture is nothing unusual.
_MAX_CROWDED_SHARE = 0.1
_MAX_GRIDS = 60
_MAX_ABSENCE_DAYS = 730  # Few mice live so long.
_SIGNIFICANCE_LEVEL = 0.005
_MIN_MISSING_SHARE, _MIN_MISSING_NIGHTS = 0.05, 2


def dropped_positions(rows: pd.DataFrame) -> Iterator[Note]:
    """Yield notes on the rows whose position was dropped as an outlier or a missing-value code."""
    kinds = {
        MISSING_CODE: ReadingNote.MISSING_VALUE_CODES,
        OUTLYING_POSITION: ReadingNote.OUTLYING_POSITIONS,
    }
    for reason, kind in kinds.items():
        dropped = rows[rows["reason"] == reason]
        if len(dropped):
            details = [f"x = {x:.10g}, y = {y:.10g}" for x, y in dropped[["x", "y"]].to_numpy()]
            yield kind(count=len(dropped), lines=_cite_lines(dropped, details))


def isolated_dates(rows: pd.DataFrame) -> Iterator[Note]:
    """Warn of probably mistyped dates: a single capture, half a year from any busier night."""
    catches = rows["day"].value_counts().sort_index()
    if len(catches) < 3 or catches.median() < _MIN_MEDIAN_CATCH:
        return
    busy = catches.index[catches > 1].to_numpy()
    isolated = [
        day for day in catches.index[catches == 1] if np.abs(busy - day).min() > _ISOLATED_DAYS
    ]
    suspects = rows[rows["day"].isin(isolated) & is_usable(rows)]
    if len(suspects):
        lines = _cite_lines(suspects, list(suspects["when"]))
        yield ReadingNote.ISOLATED_DATES(days=_ISOLATED_DAYS, count=len(suspects), lines=lines)


def _cite_lines(rows: pd.DataFrame, details: list[str]) -> str:
    """Cite the first three rows for a message, each as "file, line 7: detail"."""
    citations = (
        f"{Path(file).name}, line {line}: {detail[:60]}"
        for file, line, detail in zip(rows["file"], rows["line"], details, strict=True)
    )
    return join_first(citations, 3, "; ")


def empty_nights(rows: pd.DataFrame, survey: Survey) -> Iterator[Note]:
    """Warn of what is assumed about nights that have no row, in a survey without effort data.

    Skipped occasion numbers count as trapped, but dates without a row do not. The number of such
    dates is estimated from the nights with one and two rows, by Chao's bias-corrected lower bound.
    """
    catches = rows.groupby(["site", "session", "day"]).size()
    if not survey.dated:
        if (skipped := len(survey.nights) - len(catches)) > 0:
            yield ReadingNote.SKIPPED_OCCASIONS(count=skipped)
    elif not (rows["reason"] == EMPTY_NIGHT).any():
        ones, twos = (int((catches == count).sum()) for count in (1, 2))
        missing = ones * (ones - 1) / (2 * (twos + 1))
        if missing >= max(_MIN_MISSING_SHARE * len(catches), _MIN_MISSING_NIGHTS):
            yield ReadingNote.UNRECORDED_NIGHTS(recorded=len(catches), missing=missing)


def crowded_traps(captures: pd.DataFrame) -> Iterator[Note]:
    """Warn if traps often hold several mice in one night, as when two grids are read as one."""
    if (share := crowded_share(captures)) > _MAX_CROWDED_SHARE:
        yield ReadingNote.CROWDED_TRAPS(share=share)


def hidden_grids(rows: pd.DataFrame, cells: pd.DataFrame, survey: Survey) -> Iterator[Note]:
    """Warn of an unused column that seems to name separate grids, which were read as one.

    Such a column is constant for each mouse, and differs between mice that share a trap on one
    night more often than chance would explain (a binomial test).
    """
    usable, trap_night = rows[is_usable(rows)], ["site", "session", "day", "place"]
    recaptures = usable.duplicated("mouse").sum()
    if not (shared := int(usable.duplicated(trap_night).sum())):
        return
    for heading, column in cells.items():
        if heading in survey.headings or not 1 < column.nunique() <= _MAX_GRIDS:
            continue
        usable = usable.assign(value=column)
        match_chance = float((usable["value"].value_counts(normalize=True) ** 2).sum())
        matches = usable.duplicated([*trap_night, "value"]).sum()
        constant = usable.duplicated(["mouse", "value"]).sum() >= 0.95 * recaptures > 0
        few_matches = matches <= match_chance * shared / 4
        if constant and few_matches and bdtr(matches, shared, match_chance) < _SIGNIFICANCE_LEVEL:
            sites, sessions = (
                "+".join(filter(None, [str(heading), survey.columns.get(role)]))
                for role in ("site", "session")
            )
            yield ReadingNote.HIDDEN_GRIDS(
                count=shared, heading=heading, columns=sites, sessions=sessions
            )
            return


def catches_in_closed_traps(survey: Survey) -> Iterator[Note]:
    """Warn of captures in traps listed as closed, as when usage is misaligned with occasions."""
    traps = survey.captures["place"].to_numpy()
    nights = survey.captures.groupby(["site", "session", "day"]).indices
    count = sum(
        int((survey.layouts[site].effort_on(session, day)[traps[members]] == 0).sum())
        for (site, session, day), members in nights.items()
    )
    if count:
        yield ReadingNote.CAUGHT_WHEN_CLOSED(count=count)


def recurring_tags(survey: Survey) -> Iterator[Note]:
    """Warn of tags that recur at several sites, or years apart."""
    captures = survey.captures
    if shared := int((captures.groupby("id")["site"].nunique() > 1).sum()):
        mice_span_sites = (captures.groupby("mouse")["site"].nunique() > 1).any()
        counted = "one mouse" if mice_span_sites else "a different mouse at each site"
        if not mice_span_sites and "site" in survey.columns and survey.format == "plain table":
            counted += ". If the sites are parts of one grid, leave that column out"
        yield ReadingNote.TAGS_AT_SEVERAL_SITES(count=shared, counted=counted)
    absent = captures["id"][captures.groupby("mouse")["day"].diff() > _MAX_ABSENCE_DAYS].unique()
    if survey.dated and len(absent):
        yield ReadingNote.TAGS_YEARS_APART(count=len(absent), tags=join_first(absent, 5))


def similar_tags(captures: pd.DataFrame) -> Iterator[Note]:
    """Warn of tags that may be different spellings of one tag, such as `007` and `7*`."""
    tags = captures["id"].drop_duplicates()
    stripped = tags.str.casefold().str.replace(r"\s|\.0$|^\W+|\W+$", "", regex=True)
    stripped = stripped.str.replace("o", "0").str.lstrip("0")
    alike = tags[stripped.duplicated(keep=False)]
    if len(alike):
        examples = [
            " and ".join(f"'{tag[:30]}'" for tag in group) for _, group in alike.groupby(stripped)
        ]
        yield ReadingNote.SIMILAR_TAGS(count=len(alike), example=join_first(examples, 5))
