"""Test whether tags that recur in sessions which count as unrelated belong to the same mice."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from abm.notes import has_note
from experiments.trapping.checks.notes import Finding, PlausibilityNote
from experiments.trapping.notes import ReadingNote
from experiments.trapping.survey import Survey

_SIGNIFICANCE_LEVEL = 0.001
_MAX_DISTANCE_RATIO = 0.6
"""Tags given out in order along the trap round also recur near their last place, but less near."""
_MIN_REUSED_TAGS = 20
_MAX_COMPARED = 500


def tags_across_sessions(survey: Survey) -> Iterator[Finding]:
    """Report the tags that recur across undated sessions, and say whether they are the same mice.

    This never stops the reading, because sessions that are analysed apart give the right density.
    """
    sessions = survey.captures.groupby(["site", "id"])["session"].nunique()
    if not (count := int((sessions > 1).sum())):
        return
    counts = {"count": count, "tags": len(sessions), "mice": survey.individuals}
    compared, distance, unrelated, p = _compare_positions(survey.captures)
    if p > 0.05 and compared >= _MIN_REUSED_TAGS:
        yield Finding(PlausibilityNote.REUSED_TAGS(**counts))
        return
    yield Finding(ReadingNote.TAGS_IN_SEVERAL_SESSIONS(columns=_joined_columns(survey), **counts))
    if p < _SIGNIFICANCE_LEVEL and distance < _MAX_DISTANCE_RATIO * unrelated:
        yield Finding(PlausibilityNote.SAME_MICE(distance=distance, unrelated=unrelated, p=p))


def _joined_columns(survey: Survey) -> str:
    """Return the columns that would join the sessions as `occasion`, the longer period first."""
    roles = ["session", "occasion"]
    rows_show_it = has_note(survey.warnings, ReadingNote.CHECKS_AS_SESSIONS)
    if rows_show_it or _sessions_lie_within_occasions(survey.captures):
        roles.reverse()
    if survey.format == "DENSITY":
        return "+".join(roles)
    return "+".join(survey.columns.get(role, "sheet") for role in roles)


def _compare_positions(captures: pd.DataFrame) -> tuple[int, float, float, float]:
    """Test whether tags stay near their place from one session to the next.

    Each tag's move is ranked among its distances to all the mice of the later session. The rank is
    uniform if the tags are unrelated. Returns the number of moves, their median, the median
    distance to the other mice, and the P value.
    """
    centres = captures.groupby(["site", "session", "id"])[["x", "y"]].mean()
    ranks, distances, unrelated = [], [], []
    for _, site in centres.groupby("site"):
        sessions = [session.droplevel([0, 1]) for _, session in site.groupby("session")]
        for earlier, later in pairwise(sessions):
            tags = earlier.index.intersection(later.index)[:_MAX_COMPARED]
            if len(tags):
                between = cdist(earlier.loc[tags], later)
                moved = between[np.arange(len(tags)), later.index.get_indexer(tags), np.newaxis]
                ranks += list(np.sign(moved - between).mean(axis=1))
                distances += list(moved[:, 0])
                unrelated += list(np.median(between, axis=1))
    if not ranks:
        return 0, 0.0, 0.0, 1.0
    p = float(ndtr(np.mean(ranks) * np.sqrt(3 * len(ranks))))  # Ranks are uniform on (-1, 1).
    return len(ranks), float(np.median(distances)), float(np.median(unrelated)), p


def _sessions_lie_within_occasions(captures: pd.DataFrame) -> bool:
    """Return whether the sessions seem to be checks within each occasion, and not the reverse.

    Captures of a tag cluster in time. So the pairs of its captures that share only their occasion
    outnumber those that share only their session, relative to the number of such pairs of nights.
    """
    nights = captures.drop_duplicates(["site", "session", "day"])
    rates = []
    for shared in ("day", "session"):
        caught = captures.groupby(["site", "id", shared]).size()
        trapped = nights.groupby(["site", shared]).size()
        pairs = (caught * (caught - 1)).groupby(["site", "id"]).sum()
        rates.append(pairs / max((trapped * (trapped - 1)).sum(), 1))
    excess = rates[0] - rates[1]
    return bool(rates[1].any() and excess.sum() > 2 * np.linalg.norm(excess))
