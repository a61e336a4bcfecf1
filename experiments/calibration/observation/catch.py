"""Captures as plain arrays: their statistics, and what a field crew records of them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from experiments.calibration.observation.statistics import (
    Climate,
    Fitted,
    Statistic,
    SurveySummary,
    Visits,
    abundance_statistics,
    share,
    timing_statistics,
)
from experiments.trapping.layouts import Floats, Integers

UNKNOWN = -1
FEMALE, MALE = range(2)
JUVENILE, SUBADULT, ADULT = range(3)
NEGATIVE, POSITIVE = range(2)
LAGS = (0, 45, 75, 105, 165, 255, 400)  # days; bin edges of the time between captures
LAGS_FITTED = 4  # the remaining bins are only checked
DISTANCES = (0, 0.5, 1.5, 2.5, 3.5, 4.5, 6.5, np.inf)  # trap spacings; bin edges of the moves
LONG_MOVE = 4.5  # trap spacings
UNEVEN_CAPTURE = "uneven_capture"  # the name of the statistic of Leslie's test

AGE_SEX_GROUPS = 12  # three ages or unknown, times two sexes or unknown


class Catch(NamedTuple):
    """Captures as arrays, sorted by mouse, session and night. Each mouse belongs to one site."""

    mouse: Integers
    session: Integers
    night: Integers  # counted from 0 within the session
    trap: Integers  # numbered across all sites
    sex: Integers
    age: Integers
    test: Integers  # at most one in a session, on the row of the mouse's first capture
    removed: Integers

    @property
    def young(self) -> np.ndarray:
        """Whether each capture is of a juvenile or a subadult."""
        return np.isin(self.age, (JUVENILE, SUBADULT))

    def take(self, rows: Integers) -> "Catch":
        """Return the captures in the given rows."""
        return Catch._make(column[rows] for column in self)

    def in_order(self) -> "Catch":
        """Return the captures sorted by mouse, session and night."""
        return self.take(np.lexsort((self.night, self.session, self.mouse)))

    def first_captures(self) -> Integers:
        """Return the rows of each mouse's first capture in each session."""
        return np.flatnonzero(np.diff(self.mouse, prepend=-1) | np.diff(self.session, prepend=-1))


@dataclass(frozen=True)
class CatchStatistics:
    """Computes the statistics of captures, given each session's `nights` and the trap `points`."""

    visits: Visits
    nights: Integers
    points: Floats
    spacing: float

    def summarise(self, catch: Catch, climates: Mapping[str, Climate]) -> SurveySummary:
        """Return the statistics of abundance, recapture, movement, age, sex and serology."""
        visits, seen = self.visits, catch.take(catch.first_captures())

        def count_by_session(chosen: np.ndarray | None = None) -> Floats:
            return np.bincount(seen.session, chosen, len(self.nights)).astype(float)

        caught, aged = count_by_session(), count_by_session(seen.age != UNKNOWN)
        young = aged - count_by_session(seen.age == ADULT)
        tested = count_by_session(seen.test != UNKNOWN)
        positive = count_by_session(seen.test == POSITIVE)
        juveniles, males = np.sum(seen.age == JUVENILE), np.sum(seen.sex == MALE)
        later_nights = np.sum(self.nights[seen.session] - 1 - seen.night)
        again = len(catch.mouse) - len(seen.mouse)
        (*moves, long_moves), moved = self._moves(catch)
        statistics = [
            *abundance_statistics(visits, caught, "Mice caught in a session"),
            share("nightly_recapture", "Caught again on a later night", again, later_nights),
            *self._return_rates(seen),
            *self._recapture_by_lag(seen, caught),
            *moves,
            share("juveniles", "Juveniles", juveniles, aged.sum()),
            share("subadults", "Subadults", young.sum() - juveniles, aged.sum()),
            share("males", "Males", males, np.sum(seen.sex != UNKNOWN), Fitted.SEX),
            *_serology_statistics(seen),
            *timing_statistics(visits, "the catch", visits.count_signal(caught), climates),
            *timing_statistics(visits, "youth", visits.share_signal(young, aged), {}),
            # Saved simulations list statistics by position, so new ones must be added at the end.
            long_moves,
            *self._unequal_catchability(catch),
        ]
        series = {"caught": caught, "tested": tested, "positive": positive, "distances": moved}
        return SurveySummary(statistics, series, visits.levels(caught))

    def _return_rates(self, seen: Catch) -> Iterator[Statistic]:
        """Yield the share of each group of mice that is caught again in a later session.

        Transients show as new adults that never return, and dispersal as young that never return.
        """
        same = seen.mouse[1:] == seen.mouse[:-1]
        returns, marked = np.append(same, False)[: len(seen.age)], np.append(False, same)
        marked, young = marked[: len(seen.age)], seen.young
        could_return = (self._sessions_at_lags.sum(1) > 0)[seen.session] & (seen.removed == 0)
        for name, label, among, use in (
            ("young", "new young", ~marked & young, Fitted.ALWAYS),
            ("new", "other new mice", ~marked & ~young, Fitted.ALWAYS),
            ("marked", "marked mice", marked, Fitted.ALWAYS),
            ("male", "males", seen.sex == MALE, Fitted.SEX),
        ):
            label, cases = f"Caught in a later session: {label}", could_return & among
            yield share(f"return_{name}", label, np.sum(returns & cases), cases.sum(), use)
        between = np.diff(seen.session)[same]
        label = "Known to be alive, but missed in a session"
        yield share("missed", label, np.sum(between - 1), between.sum())

    def _unequal_catchability(self, catch: Catch) -> Iterator[Statistic]:
        """Yield statistics of how unevenly the captures are shared among the mice.

        The first is that of Leslie's test. Between its first and its last capture a mouse is known
        to be alive, so its captures on those nights would be binomial if all mice were equally easy
        to catch. The statistic is their variance over the binomial one. Age, and living near the
        edge of the traps, also make mice differ. So it uses only the captures of adults, and only
        the half of those mice that live nearest the middle of their site.
        """
        grown = catch.take(np.flatnonzero(~catch.young))
        night = (np.cumsum(self.nights) - self.nights)[grown.session] + grown.night
        first = np.flatnonzero(np.diff(grown.mouse, prepend=-1))
        captures = np.diff(first, append=len(night))
        between = night[first + captures - 1] - night[first] - 1
        used, away = between > 1, self._distances_from_the_middle(grown, first)
        used &= away <= (np.median(away[used]) if used.any() else 0)
        nights, hits = between[used], captures[used] - 2
        chance = (hits.sum() + 0.5) / (nights.sum() + 1)
        squares = (hits - nights * chance) ** 2 / (nights * chance * (1 - chance))
        ratio = float(squares.sum() + 1) / (len(squares) + 1)  # finite without any such mice
        label = "Variance of an adult's captures, over that of equal catchability"
        yield Statistic(UNEVEN_CAPTURE, label, ratio, math.log(ratio), Fitted.VARIATION, len(hits))
        times = np.unique(catch.mouse, return_counts=True)[1]
        once = np.sum(times == 1)
        yield share("caught_once", "Caught only once", once, len(times), Fitted.VARIATION)

    def _distances_from_the_middle(self, catch: Catch, first: Integers) -> Floats:
        """Return how far each mouse's mean position lies from that of all captures at its site.

        `first` has the row of each mouse's first capture.
        """
        position, site = self.points[catch.trap] @ [1, 1j], self.visits.site[catch.session]
        sums = np.zeros(self.visits.site.max() + 1, dtype=complex)
        np.add.at(sums, site, position)
        offsets = position - sums[site] / np.bincount(site)[site]
        distances: Floats = abs(np.add.reduceat(offsets, first)) / np.diff(first, append=len(site))
        return distances

    @cached_property
    def _sessions_at_lags(self) -> Floats:
        """The number of later sessions at the same site, as [session, bin of `LAGS`]."""
        site, day = self.visits.site, self.visits.day
        lags = (day[site == its_site] - start for its_site, start in zip(site, day, strict=True))
        return np.array([np.histogram(lag[lag > 0], LAGS)[0] for lag in lags], dtype=float)

    def _recapture_by_lag(self, seen: Catch, caught: Floats) -> Iterator[Statistic]:
        """Yield the probability of recapture in a later session, for each bin of time lag."""
        day, lags = self.visits.day[seen.session], [np.zeros(0)]
        while (same := seen.mouse[len(lags) :] == seen.mouse[: -len(lags)]).any():
            lags.append((day[len(lags) :] - day[: -len(lags)])[same])
        hits, cases = np.histogram(np.concatenate(lags), LAGS)[0], caught @ self._sessions_at_lags
        for index, (low, high) in enumerate(pairwise(LAGS)):
            use = Fitted.ALWAYS if index < LAGS_FITTED else Fitted.NEVER
            label = f"Caught in a session {low}–{high} days later"
            yield share(f"recapture_{low}_{high}", label, hits[index], cases[index], use)

    def _moves(self, catch: Catch) -> tuple[list[Statistic], Floats]:
        """Return statistics of the distances moved between captures, and their histogram."""
        rows = np.flatnonzero(catch.mouse[1:] == catch.mouse[:-1])
        metres = np.hypot(*(self.points[catch.trap[rows + 1]] - self.points[catch.trap[rows]]).T)
        within = catch.session[rows + 1] == catch.session[rows]
        young = catch.young[rows]
        statistics = []
        for name, label, among, use in (
            ("move_within", "within a session", within, Fitted.MOVEMENT),
            ("move_between", "between sessions", ~within & ~young, Fitted.MOVEMENT),
            ("move_young", "between sessions by the young", ~within & young, Fitted.ALWAYS),
        ):
            total, cases = float(metres[among].sum()), int(among.sum())
            mean, label = total / cases if cases else math.nan, f"Distance moved {label}"
            score = math.log((total + 2 * self.spacing) / (cases + 1))  # finite without any moves
            statistics.append(Statistic(name, label, mean, score, use, cases, "m"))
        label, stayed = "Caught again in the same trap", np.sum(metres == 0)
        statistics.append(share("same_trap", label, stayed, len(metres), Fitted.MOVEMENT))
        far = LONG_MOVE * self.spacing
        label, went_far = f"Caught again over {far:.0f} m away", np.sum(metres > far)
        statistics.append(share("long_moves", label, went_far, len(metres), Fitted.NEVER))
        return statistics, np.histogram(metres / self.spacing, DISTANCES)[0] / max(len(metres), 1)


def _serology_statistics(seen: Catch) -> Iterator[Statistic]:
    """Yield seroprevalence by group, and the share of retested negatives that seroconvert.

    Prevalence is fitted to first tests only, because known positives are often not tested again.
    """
    tests = seen.take(np.flatnonzero(seen.test != UNKNOWN))
    first, positive = np.diff(tests.mouse, prepend=-1) != 0, tests.test == POSITIVE

    def among(name: str, label: str, cases: np.ndarray, use: Fitted = Fitted.ALWAYS) -> Statistic:
        """Return the share of positive tests among the selected `cases`."""
        return share(name, label, np.sum(positive & cases), np.sum(cases), use)

    yield among("seroprevalence", "Seropositive, of all tests", tests.test != UNKNOWN, Fitted.NEVER)
    yield among("first_test", "Seropositive at a mouse's first test", first)
    yield among("seropositive_young", "Seropositive: young", first & tests.young, Fitted.NEVER)
    for sex, word in ((FEMALE, "females"), (MALE, "males")):
        cases = first & ~tests.young & (tests.sex == sex)
        yield among(f"seropositive_{word}", f"Seropositive: adult {word}", cases)
    at_risk = ~first & ~np.roll(positive, 1)
    yield among("seroconversion", "Positive at the test after a negative one", at_risk)


@dataclass(frozen=True)
class Handling:
    """What the field crew recorded about the mice, and which mice it tested or removed."""

    ages: Integers  # the age recorded for each true stage; not all surveys distinguish three
    unaged: float  # the share of mice whose age is not recorded
    unsexed: float  # the share of mice whose sex is not recorded
    bled: Floats  # the share of mice that is tested, as [session, age and sex group]
    removed: Floats  # the share of captures that end in death or removal, by session

    @classmethod
    def of(cls, catch: Catch, sessions: int) -> "Handling":
        """Estimate the crew's practice from the real captures."""
        seen = catch.take(catch.first_captures())
        used = set(seen.age.tolist())
        subadult = SUBADULT if SUBADULT in used else ADULT
        juvenile = JUVENILE if JUVENILE in used or SUBADULT not in used else SUBADULT
        captures = np.maximum(np.bincount(catch.session, minlength=sessions), 1)
        return cls(
            ages=np.array([juvenile, subadult, ADULT]),
            unaged=float(np.mean(seen.age == UNKNOWN)),
            unsexed=float(np.mean(seen.sex == UNKNOWN)),
            bled=_shares_bled(seen, sessions),
            removed=np.bincount(catch.session, catch.removed, sessions) / captures,
        )

    def as_recorded(self, true: Catch, generator: np.random.Generator) -> Catch:
        """Return simulated captures as the crew would record them, with some values missing."""
        first = true.first_captures()
        visit = np.repeat(np.arange(len(first)), np.diff(first, append=len(true.mouse)))
        no_age, no_sex, uniform = generator.random((3, len(first)))
        written = true._replace(
            age=np.where(no_age[visit] < self.unaged, UNKNOWN, self.ages[true.age]),
            sex=np.where(no_sex[visit] < self.unsexed, UNKNOWN, true.sex),
            test=np.full(len(visit), UNKNOWN),
        )
        bled = first[uniform < self.bled[true.session[first], _age_sex_group(written)[first]]]
        written.test[bled] = true.test[bled]
        return written


def _age_sex_group(catch: Catch) -> Integers:
    """Return the index of each capture's combination of recorded age and sex."""
    return (catch.age - UNKNOWN) * 3 + catch.sex - UNKNOWN


def _shares_bled(seen: Catch, sessions: int) -> Floats:
    """Return the share tested by [session, group], shrunk towards the session and group means."""
    caught, bled = np.zeros((2, sessions, AGE_SEX_GROUPS))
    np.add.at(caught, (seen.session, _age_sex_group(seen)), 1)
    np.add.at(bled, (seen.session, _age_sex_group(seen)), seen.test != UNKNOWN)
    by_session = bled.sum(1) / np.maximum(caught.sum(1), 1)
    by_group = (bled.sum(0) + 0.5) / (by_session @ caught + 0.5)
    return np.asarray((bled + np.minimum(np.outer(by_session, by_group), 1)) / (caught + 1))
