"""Spatial capture histories: where each mouse was caught on each night of a closed period."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from experiments.trapping.layouts import Flags, Floats, Integers, Layout
from experiments.trapping.sessions import TrappingSession
from experiments.trapping.survey import Survey

MAX_CLOSED_DAYS = 14
"""In a longer session too many mice arrive and leave, so it is split into parts."""
PART_DAYS = 7
_MIN_PART_NIGHTS = 3

_MIN_MOVES = 5
_FAR_IN_QUARTILES = 4
"""A multiple of the upper quartile of the moves: about 9σ, which one move in 10⁹ would exceed."""
_FAR_IN_STATIONS = 3


class ClosedPeriod(NamedTuple):
    """Nights over which the population counts as closed: a session, or a part of a long one."""

    session: int
    site: str
    days: Floats
    effort: Floats


@dataclass(frozen=True, eq=False)
class SpatialHistories:
    """The capture histories of a survey: one for each mouse and closed period, in order of period.

    Attributes:
        captures: In order of history and night: `history` (0, 1, …), `period`, `night` (its row of
            the period's effort), and the columns of `Survey.captures`.
    """

    layouts: dict[str, Layout]
    sessions: list[TrappingSession]
    periods: list[ClosedPeriod]
    captures: pd.DataFrame

    def __len__(self) -> int:
        return len(self._first_captures)

    @cached_property
    def _first_captures(self) -> pd.DataFrame:
        return self.captures.drop_duplicates("history")

    @cached_property
    def mouse(self) -> Integers:
        """The mouse of each history."""
        return np.asarray(self._first_captures["mouse"], dtype=np.intp)

    @cached_property
    def period(self) -> Integers:
        """The closed period of each history."""
        return np.asarray(self._first_captures["period"], dtype=np.intp)

    @property
    def extent(self) -> float:
        """The diagonal of the largest site's layout, in metres."""
        return max(layout.extent for layout in self.layouts.values())

    @property
    def recaptures(self) -> int:
        """The number of captures of mice that were already caught in the same period."""
        return len(self.captures) - len(self)

    def periods_by(self, field: Literal["site", "session"]) -> dict[Any, Integers]:
        """Return the indices of the closed periods of each site, or of each session."""
        groups: dict[Any, list[int]] = {}
        for number, period in enumerate(self.periods):
            groups.setdefault(getattr(period, field), []).append(number)
        return {key: np.array(numbers) for key, numbers in groups.items()}

    def indices_in_periods(self, periods: Integers) -> Integers:
        """Return the indices of the histories that belong to these periods."""
        starts, ends = np.searchsorted(self.period, [periods, periods + 1])
        return np.concatenate([np.arange(*run) for run in zip(starts, ends, strict=True)])

    def of_sex(self, sex: str) -> Flags:
        """Return which histories are of mice of this sex."""
        return np.asarray(self._first_captures["sex"] == sex)

    def captures_of(self, members: Flags) -> pd.DataFrame:
        """Return the captures of the histories that are flagged in `members`."""
        return self.captures[members[self.captures["history"].to_numpy()]]


def capture_histories(survey: Survey, sessions: list[TrappingSession]) -> SpatialHistories:
    """Split the sessions into closed periods, and group the captures by period and mouse."""
    days = survey.captures["day"].to_numpy()
    period, night = np.full((2, len(days)), -1, dtype=np.intp)
    periods: list[ClosedPeriod] = []
    for number, session in enumerate(sessions):
        nights = np.searchsorted(session.days, days[session.captures])
        for part in _closed_parts(session.days):
            inside = (part[0] <= nights) & (nights <= part[-1])
            period[session.captures[inside]] = len(periods)
            night[session.captures[inside]] = nights[inside] - part[0]
            effort = session.effort[part]
            periods.append(ClosedPeriod(number, session.site, session.days[part], effort))
    captures = survey.captures.assign(period=period, night=night)[period >= 0]
    captures = captures.sort_values(["period", "mouse", "night"], ignore_index=True)
    captures["history"] = captures.groupby(["period", "mouse"]).ngroup()
    return SpatialHistories(survey.layouts, sessions, periods, captures)


def recapture_distances(captures: pd.DataFrame) -> Floats:
    """Return the distance in metres from each capture to the next in the same history."""
    steps = np.diff(captures[["x", "y"]].to_numpy(), axis=0)
    return np.asarray(np.hypot(*steps.T)[np.diff(captures["history"]) == 0])


def too_long_for_closure(days: Floats) -> bool:
    """Return whether a session with these nights is too long to count as a closed population."""
    return bool(days[-1] - days[0] + 1 > MAX_CLOSED_DAYS)


def _closed_parts(days: Floats) -> list[Integers]:
    """Return the night indices of each closed period: the whole session, or about a week each."""
    weeks = math.ceil((days[-1] - days[0] + 1) / PART_DAYS)
    parts = min(weeks, len(days) // _MIN_PART_NIGHTS) if too_long_for_closure(days) else 1
    return np.array_split(np.arange(len(days)), max(parts, 1))


def far_captures(histories: SpatialHistories) -> pd.DataFrame:
    """Return the captures that lie too far from a mouse's others to fit one half-normal range.

    These are misread tags or dispersing mice, and a single one can double σ. The rows come with
    their `distance`, furthest first. Every history keeps at least one capture.
    """
    captures = histories.captures
    moves = recapture_distances(captures)
    moves = moves[moves > 0]
    if len(moves) < _MIN_MOVES:
        return captures.iloc[:0]
    limit = _FAR_IN_QUARTILES * float(np.quantile(moves, 0.75, method="lower"))
    for layout in histories.layouts.values():
        # Stations are spaced as the fourth nearest trap is, which ignores traps set in pairs.
        spacings, _ = KDTree(layout.points).query(layout.points, k=[min(5, len(layout.points))])
        limit = max(limit, _FAR_IN_STATIONS * float(np.median(spacings)))
    # Distances are measured from the capture that is nearest to the history's median position.
    points, history = captures[["x", "y"]].to_numpy(), captures["history"].to_numpy()
    medians = pd.DataFrame(points).groupby(history).transform("median").to_numpy()
    offset = pd.Series(np.hypot(*(points - medians).T).round(3))
    central = offset.groupby(history).idxmin().to_numpy(dtype=np.intp)
    captures = captures.assign(distance=np.hypot(*(points - points[central[history]]).T))
    return captures[captures["distance"] > limit].sort_values("distance", ascending=False)
