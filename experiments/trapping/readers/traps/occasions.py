"""Find the numbered occasions on which traps were set but nothing was caught."""

from typing import Literal

import numpy as np
import pandas as pd

from experiments.trapping.layouts import Floats
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import RawCaptures
from experiments.trapping.reasons import EMPTY_SESSION

Numbering = Literal["restart", "continue", "only listed"]
OCCASION_NUMBERS = Question[Numbering](
    "occasion_numbers",
    Numbering,
    'Whether occasions "restart" from 1 in each session, or "continue" from one to the next. In '
    'both cases a skipped number was trapped without a catch; with "only listed" it was not.',
)
_ALWAYS_PLAUSIBLE_GAP = 3
"""This many occasions in a row may always have caught nothing."""
_MAX_EXPECTED_CATCH = 7.0
"""A longer gap may have too, if the usual catch in it is below this: a chance of 1 in 1,000."""
_MAX_GAP = 1000
_SESSION = ["site", "session", "origin"]


def period_origins(raw: RawCaptures) -> "pd.Series[float]":
    """Return the day of occasion 0 for each row: 0, unless the nights are nested in periods."""
    if raw.dated or not raw.night_days:
        return pd.Series(0.0, raw.rows.index)
    return (raw.rows["day"] - raw.rows["occasion"] * raw.night_days).round(6)


def occasion_days(rows: pd.DataFrame, occasions: Floats, step: float) -> Floats:
    """Return the day of each occasion, `step` days apart, in the period that these rows are from.

    An occasion that has rows gets exactly their `day`, with no rounding error.
    """
    known = rows.groupby("occasion")["day"].first()
    origin = known.iloc[0] - known.index[0] * step
    return np.array([known.get(occasion, origin + occasion * step) for occasion in occasions])


def empty_occasions(raw: RawCaptures, rows: pd.DataFrame, options: ReadingOptions) -> pd.DataFrame:
    """Return a `site`, `session`, `layout` and `day` for each skipped occasion that was trapped.

    `rows` are those of `raw` that show trapping, with the index of their `layout`. This may add to
    `raw.notes`.
    """
    empty = rows[["site", "session", "layout", "day"]][:0]
    if raw.dated or rows.empty or (rows["occasion"] % 1 != 0).all():
        return empty
    rows = rows.assign(origin=period_origins(raw), caught=rows["reason"] != EMPTY_SESSION)
    spans = rows.groupby(_SESSION).agg(
        first=("occasion", "min"),
        last=("occasion", "max"),
        nights=("occasion", "nunique"),
        caught=("caught", "sum"),
    )
    from_secr = raw.format == "DENSITY"
    numbering = options.decide(
        OCCASION_NUMBERS, lambda: _guess_numbering(spans, from_secr=from_secr)
    )
    if numbering == "only listed":
        return empty
    if from_secr and numbering == "continue":
        raw.notes.append(ReadingNote.OCCASIONS_CONTINUE())
    # In secr every occasion from 1 was trapped, so allow as many as another session seems to have.
    longest = (spans["last"] - spans["first"] + 1).max() if from_secr else 0
    earliest_end, step = spans["last"].min(), raw.night_days or options.occasion_days
    nights = [empty]
    for (site, session, _, layout), group in rows.groupby([*_SESSION, "layout"]):
        seen, caught = np.unique(group["occasion"]), int(group["caught"].sum())
        from_one = numbering == "restart" or seen[0] <= earliest_end or not caught
        if (seen % 1 == 0).all():
            skipped = _skipped(
                seen, caught, start=max(longest, _ALWAYS_PLAUSIBLE_GAP) if from_one else None
            )
            days = occasion_days(group, skipped, step) if raw.night_days else skipped * step
            nights.append(
                pd.DataFrame({"site": site, "session": session, "layout": layout, "day": days})
            )
    return pd.concat([night for night in nights if len(night)] or [empty])


def _guess_numbering(spans: pd.DataFrame, *, from_secr: bool) -> Numbering:
    """Return whether the occasions restart, given the `first` and `last` of each session.

    They do if two sessions of a site overlap. In a secr file they also do unless the sessions
    catch so well that their first nights cannot all have been empty.
    """
    ordered = spans.sort_values("first")
    previous_end = ordered.groupby("site")["last"].cummax().groupby("site").shift()
    overlapping = (ordered["first"] <= previous_end).sum()
    if overlapping and overlapping >= previous_end.count() / 2:
        return "restart"
    missed = ((spans["first"] - 1) * spans["caught"] / spans["nights"]).sum()
    if len(spans) == 1 or missed == 0:
        return "restart"
    return "restart" if from_secr and missed < _MAX_EXPECTED_CATCH else "continue"


def _skipped(seen: Floats, caught: int, *, start: float | None) -> Floats:
    """Return the occasions missing among those `seen`, except in gaps so long that trapping paused.

    `caught` is the session's total catch. `start` is the number of empty occasions that are always
    plausible before the first capture, or None if those do not belong to the session.
    """
    edges = seen if start is None else np.append(0.0, seen)
    skipped = [np.zeros(0)]
    for edge, gap in zip(edges, np.diff(edges) - 1, strict=False):
        always = start if start is not None and edge == 0 else _ALWAYS_PLAUSIBLE_GAP
        if gap < _MAX_GAP and (gap <= always or gap * caught / len(seen) < _MAX_EXPECTED_CATCH):
            skipped.append(edge + 1 + np.arange(gap))
    return np.concatenate(skipped)
