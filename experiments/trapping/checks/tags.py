"""Test whether tags that recur in sessions which count as unrelated belong to the same mice."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from experiments.trapping.checks.notes import Finding, PlausibilityNote
from experiments.trapping.survey import Survey

_SIGNIFICANCE_LEVEL = 0.001
_MAX_DISTANCE_RATIO = 0.6
"""Tags given out in order along the trap round also recur near their last place, but less near."""
_MIN_REUSED_TAGS = 20
_MAX_COMPARED = 500


def tags_across_sessions(survey: Survey) -> Iterator[Finding]:
    """Say whether recurring tags are the same mice, or numbers used again, if positions show it.

    Each tag's distance between successive sessions is ranked among its distances to all the mice
    of the later session. The rank is uniform if the tags are unrelated. Neither finding stops the
    reading, because sessions that are analysed apart still give the right density.
    """
    if survey.captures["session"].nunique() < 2:
        return
    centres = survey.captures.groupby(["site", "session", "id"])[["x", "y"]].mean()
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
        return
    p = float(ndtr(np.mean(ranks) * np.sqrt(3 * len(ranks))))  # Ranks are uniform on (-1, 1).
    distance, typical = np.median(distances), np.median(unrelated)
    if p < _SIGNIFICANCE_LEVEL and distance < _MAX_DISTANCE_RATIO * typical:
        yield Finding(PlausibilityNote.SAME_MICE(distance=distance, unrelated=typical, p=p))
    elif p > 0.05 and len(ranks) >= _MIN_REUSED_TAGS:
        yield Finding(PlausibilityNote.REUSED_TAGS())


def sessions_lie_within_occasions(captures: pd.DataFrame) -> bool:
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
