"""Test whether tags that recur in sessions which count as unrelated belong to the same mice."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from abm.notes import has_note
from experiments.trapping.checks.notes import Finding, PlausibilityNote
from experiments.trapping.layouts import Floats
from experiments.trapping.notes import ReadingNote
from experiments.trapping.survey import Survey, trap_values

_SIGNIFICANCE_LEVEL = 0.001
_MAX_DISTANCE_RATIO = 0.6
_MIN_REUSED_TAGS = 20
_SIMILAR_TAGS = 8
"""A tag is compared with this many tags on either side of it, in sorted order."""


class _Moves(NamedTuple):
    """How far tags moved between sessions, against their distances to the other mice.

    Attributes:
        moves: The number of moves.
        distance: The median move, in metres.
        unrelated: The median distance to the other mice, in metres.
        p: The P value for the moves being the shorter.
    """

    moves: int = 0
    distance: float = 0.0
    unrelated: float = 0.0
    p: float = 1.0


def tags_across_sessions(survey: Survey) -> Iterator[Finding]:
    """Report the tags that recur across undated sessions, and say whether they are the same mice.

    This never stops the reading, because sessions that are analysed apart give the right density.
    """
    sessions = survey.captures.groupby(["site", "id"])["session"].nunique()
    if not (count := int((sessions > 1).sum())):
        return
    counts = {"count": count, "tags": len(sessions), "mice": survey.individuals}
    against_any, against_similar = _compare_positions(survey)
    if against_any.p > 0.05 and against_any.moves >= _MIN_REUSED_TAGS:
        yield Finding(PlausibilityNote.REUSED_TAGS(**counts))
        return
    yield Finding(ReadingNote.TAGS_IN_SEVERAL_SESSIONS(columns=_joined_columns(survey), **counts))
    _, distance, unrelated, p = against_similar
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


def _compare_positions(survey: Survey) -> tuple[_Moves, _Moves]:
    """Compare each tag's move between successive sessions with its distances to other mice.

    The other mice are a spread of all those in the later session, and then those with similar tags.
    The second comparison allows for numbers that are given out afresh along the round of the traps.
    Such numbers also tend to recur on the same grid, so each separate grid is taken by itself.
    """
    captures = survey.captures.assign(grid=trap_values(survey.captures, survey.layouts, "patches"))
    tags = captures["id"].str.zfill(30)  # So that 9 sorts before 10.
    centres = captures.groupby(["site", "grid", "session", tags])[["x", "y"]].mean()
    offsets = np.array([0, *range(-_SIMILAR_TAGS, 0), *range(1, _SIMILAR_TAGS + 1)])
    to_any: list[Floats] = []
    to_similar: list[Floats] = []
    for _, grid in centres.groupby(["site", "grid"]):
        sessions = [session.droplevel([0, 1, 2]) for _, session in grid.groupby("session")]
        for earlier, later in pairwise(sessions):
            match = later.index.get_indexer(earlier.index)
            start, match = earlier.to_numpy()[match >= 0, np.newaxis], match[match >= 0, np.newaxis]
            stride = max(len(later) // len(offsets), 1)
            for distances, steps in ((to_any, stride * offsets), (to_similar, offsets)):
                ends = later.to_numpy()[(match + steps) % len(later)]
                distances.append(np.linalg.norm(ends - start, axis=2))
    return _rank_test(to_any), _rank_test(to_similar)


def _rank_test(parts: list[Floats]) -> _Moves:
    """Test whether the first distance in each row is short among the others.

    If the tags are unrelated, its rank, scaled to lie between -1 and 1, is about uniform.
    """
    distances = np.concatenate(parts) if parts else np.zeros((0, 2))
    if not len(distances):
        return _Moves()
    moves, others = distances[:, :1], distances[:, 1:]
    z = np.sign(moves - others).mean() * np.sqrt(3 * len(moves))
    return _Moves(len(moves), float(np.median(moves)), float(np.median(others)), float(ndtr(z)))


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
