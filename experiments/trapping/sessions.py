"""Trapping sessions: runs of nights at one site, during which the population counts as closed."""

from dataclasses import dataclass

import numpy as np

from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.survey import Survey

LONGEST_GAP = 4.0
"""Days. A longer gap between two nights of trapping starts a new session."""
_SESSION_PER_OCCASION_DAYS = 14.0
"""Numbered occasions at least this far apart are each a session: mice come and go between them."""


@dataclass(frozen=True, eq=False)
class TrappingSession:
    """One run of nights at one site.

    Attributes:
        site: The site's key in `Survey.layouts`.
        label: The session's name in the files, or "". In an undated survey, each label has its
            own origin for `days`.
        days: The nights on which traps were set, in order.
        effort: An array [night, trap of the site's layout]; 0 where a trap was closed or absent.
        captures: The row numbers of this session's captures in `Survey.captures`. May be empty.
    """

    site: str
    label: str
    days: Floats
    effort: Floats
    captures: Integers


def session_start_days(days: Floats) -> Floats:
    """Return, for each day, the first day of the run of nights that it belongs to (NaN for NaN)."""
    distinct = np.unique(days[np.isfinite(days)])
    starts = np.append(distinct[np.diff(distinct, prepend=-np.inf) > LONGEST_GAP], np.nan)
    run = np.searchsorted(starts, days, side="right") - 1
    return np.where(np.isfinite(days), starts[run], np.nan)


def trapping_sessions(survey: Survey) -> list[TrappingSession]:
    """Split a survey's nights into trapping sessions, sorted by site, label and time."""
    nights = survey.nights[survey.nights["site"].isin(list(survey.layouts))]
    captures_by_night = survey.captures.groupby(["site", "session", "day"]).indices
    traps, no_captures = survey.captures["place"].to_numpy(), np.zeros(0, dtype=np.intp)
    step = survey.night_days
    max_gap = LONGEST_GAP * (max(step, 1) if step < _SESSION_PER_OCCASION_DAYS else 1)
    sessions = []
    for (site, label), trapped_days in nights.groupby(["site", "session"])["day"]:
        days = np.unique(trapped_days)
        for run in np.split(days, np.flatnonzero(np.diff(days) > max_gap + 1e-6) + 1):
            rows = [captures_by_night.get((site, label, day), no_captures) for day in run]
            effort = [
                survey.layouts[site].effort_on(label, day, traps[night])
                for day, night in zip(run, rows, strict=True)
            ]
            captures = np.sort(np.concatenate(rows))
            sessions.append(TrappingSession(site, label, run, np.array(effort), captures))
    return sessions


def session_of_capture(survey: Survey, sessions: list[TrappingSession]) -> Integers:
    """Return the index in `sessions` of each of the survey's captures, or -1 if it is in none."""
    indices = np.full(len(survey.captures), -1)
    for index, session in enumerate(sessions):
        indices[session.captures] = index
    return indices
