"""Detect sessions that count as closed, although their recaptures fall off as over months.

Two score tests must agree, because each alone is misled by something that real mice do. Both
compare mice within one night, so that good and bad nights do not matter. The test of pairs allows
for trap response, but is weak. The test of recency is powerful, but trap-happy mice can fail it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from experiments.trapping.checks.notes import Finding, PlausibilityNote
from experiments.trapping.layouts import Flags, Floats
from experiments.trapping.sessions import TrappingSession
from experiments.trapping.survey import Survey

_ORDINARY_LOSS_RATE = 0.01  # Per day. The null hypothesis is a monthly survival of 0.74.
_MIN_EXCESS_LOSS_RATE = 0.05  # Per day. No resident population loses its mice so fast.
_MIN_LOG_FALL = 0.45  # Over a session. Transients and brief trap responses cause smaller falls.
_WARNING_LEVELS = (0.05, 0.005)  # For the test of pairs, and the test of recency.
_STOPPING_LEVELS = (0.005, 1e-6)
_MIN_SHARED_TRAPS = 0.75
_MAX_NIGHTS = 40  # Longer sessions are tested in parts, because the cost grows as the square.


class _Histories(NamedTuple):
    """One session's `days`, and arrays [mouse, night] of who was caught and who was not removed."""

    days: Floats
    caught: Floats
    present: Flags


def falling_recaptures(survey: Survey, sessions: Sequence[TrappingSession]) -> Iterator[Finding]:
    """Test whether the chance of recapture falls with the time since capture, within sessions.

    Only an undated survey is stopped. With dates, the cause may well lie in the mice.
    """
    histories = list(_session_histories(survey, sessions))
    if not histories:
        return
    excess_rate, p_pairs = _test_pairs(histories)
    span = float(np.median([np.ptp(session.days) for session in histories]))
    step = float(np.median([np.diff(session.days).min() for session in histories]))
    if excess_rate < max(_MIN_EXCESS_LOSS_RATE, _MIN_LOG_FALL / (span - step)):
        return
    p_values = np.array([p_pairs, _test_recency(histories)])
    if (p_values >= _WARNING_LEVELS).any():
        return
    loss = -np.expm1(-(excess_rate + _ORDINARY_LOSS_RATE) * (span - step))
    evidence = {"loss": min(loss, 0.99), "span": span, "step": step, "p": p_values.max()}
    if survey.dated:
        yield Finding(PlausibilityNote.OPEN_DATES(**evidence))
    else:
        heading = survey.columns.get("occasion", "occasion").rsplit("+", 1)[0]
        note = PlausibilityNote.OPEN_OCCASIONS(heading=heading, **evidence)
        yield Finding(note, stops=bool((p_values < _STOPPING_LEVELS).all()))


def _session_histories(survey: Survey, sessions: Sequence[TrappingSession]) -> Iterator[_Histories]:
    """Yield the histories of each session of three or more nights whose traps stayed in place."""
    mice, days, removed = (survey.captures[name].to_numpy() for name in ("mouse", "day", "removed"))
    for session in sessions:
        for start in range(0, len(session.days), _MAX_NIGHTS):
            nights = session.days[start : start + _MAX_NIGHTS]
            is_open = session.effort[start : start + _MAX_NIGHTS] > 0
            usual = is_open.sum(axis=1) >= _MIN_SHARED_TRAPS * is_open.any(axis=0).sum()
            nights = nights[usual]
            rows = session.captures[np.isin(days[session.captures], nights)]
            if len(nights) < 3 or not len(rows):
                continue
            mouse = np.unique(mice[rows], return_inverse=True)[1]
            cell = mouse, np.searchsorted(nights, days[rows])
            caught, taken = np.zeros((2, mouse.max() + 1, len(nights)))
            caught[cell], taken[cell] = 1, removed[rows]
            yield _Histories(nights, caught, np.cumsum(taken, axis=1) == taken)


def _lags(days: Floats) -> Floats:
    """Return an array [night, later night] of the days between them, and 0 for other pairs."""
    return np.maximum(days - days[:, np.newaxis], 0)


def _test_pairs(histories: Sequence[_Histories]) -> tuple[float, float]:
    """Return the daily rate at which recaptures fall beyond the ordinary loss, and its P value.

    Each capture is paired with each later night. The chance that the mouse is caught on that night
    is log-linear in the lag, with an intercept for the night. The rate is a one-step estimate, and
    the variance of the score treats each mouse as a cluster.
    """
    scores, information = [], 0.0
    for days, caught, present in histories:
        lag = _lags(days)
        kept = (lag > 0) * np.exp(-_ORDINARY_LOSS_RATE * lag)
        weight, first, second = (present * (caught @ (kept * lag**power)) for power in range(3))
        total = np.maximum(weight.sum(axis=0), 1e-12)
        mean_lag = first.sum(axis=0) / total
        pairs = caught * (caught @ (lag > 0))
        chance = pairs.sum(axis=0) / total
        observed = caught * (caught @ lag) - pairs * mean_lag
        scores.append((observed - chance * (first - weight * mean_lag)).sum(axis=1))
        information += chance @ (second.sum(axis=0) - total * mean_lag**2)
    score = np.concatenate(scores)
    if information < 1e-9 or not score.any():
        return 0.0, 1.0
    return -score.sum() / information, float(ndtr(score.sum() / np.linalg.norm(score)))


def _test_recency(histories: Sequence[_Histories]) -> float:
    """Return the P value for each night's recaptures being the mice that were caught lately.

    This is Mantel's test for trend in the mean age of a mouse's earlier captures. Its strata are
    the night and the number of those captures, which allows for mice that are easier to catch.
    """
    score = variance = 0.0
    for days, caught, present in histories:
        lag = _lags(days)
        earlier = (caught @ (lag > 0)).astype(np.intp)
        mouse, night = np.nonzero(present & (earlier > 0))
        count, outcome = earlier[mouse, night], caught[mouse, night]
        age = (caught @ lag)[mouse, night] / count
        _, stratum, size = np.unique(
            night * len(days) + count, return_inverse=True, return_counts=True
        )
        age, outcome = (x - (np.bincount(stratum, x) / size)[stratum] for x in (age, outcome))
        score += float(age @ outcome)
        squares = np.bincount(stratum, age**2) * np.bincount(stratum, outcome**2)
        variance += (squares / np.maximum(size - 1, 1)).sum()
    return float(ndtr(score / np.sqrt(variance))) if variance > 1e-12 else 1.0
