"""Estimate seroprevalence from all tests, and the force of infection from retested mice."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from abm.notes import Catalogue, Caveat, Detail, Note
from experiments.intervals import Interval
from experiments.trapping.inference import censored_rate, clustered_share, summary_json
from experiments.trapping.labels import AGES, SEXES, UNKNOWN
from experiments.trapping.notes import NotedResult
from experiments.trapping.sessions import trapping_sessions
from experiments.trapping.survey import Survey, UnmatchedTests

FEW_SEROCONVERSIONS = 5
_COUNT_COLUMNS = ["tested", "positive", "seroprevalence", "low", "high"]


class SerologyNote(Catalogue):
    NO_TESTS = (
        "No seroprevalence is estimated: no capture has a test result. Give a `serostatus` column, "
        "or a table of results with --serology."
    )
    NO_RETESTS = Detail(
        "The force of infection is not estimated: no negative mouse was tested again."
    )
    NO_POSITIVE = Detail(
        "None of the {tested:,} tests was positive, so seroprevalence is at most {high:.1%}."
    )
    NO_NEGATIVE = Caveat(
        "All {tested:,} tests were positive. An empty cell counts as not tested: if it means "
        "negative, write that in, or seroprevalence is far too high."
    )
    NO_SEROCONVERSION = Detail(
        "None of the {mice:,} negative mice that were tested again had turned positive, so the "
        "force of infection is at most {high:.2g} a day."
    )
    ALL_CONVERTED = Detail(
        "Each of the {mice:,} negative mice that were tested again had turned positive by its next "
        "test, so the force of infection is only known to be at least {low:.2g} a day."
    )
    FEW_SEROCONVERSIONS = (
        "The force of infection rests on few seroconversions ({count}), so one false result would "
        "change it greatly."
    )
    POSITIVE_JUVENILES = (
        "{count:,} of the mice tested positive as juveniles. They count as positive, but may only "
        "have had maternal antibodies."
    )
    REVERSIONS = (
        "{count:,} of the mice tested negative after a positive. That means a wrong test or tag, "
        "unless a mouse was positive only as a juvenile ({maternal:,} of them) and has lost its "
        "maternal antibodies. Every result counts as it was recorded."
    )
    REVERSIONS_AT_ANY_AGE = (
        "{count:,} of the mice tested negative after a positive. That means a wrong test or tag, "
        "or the loss of maternal antibodies. Every result counts as it was recorded."
    )


@dataclass(frozen=True)
class Prevalence:
    """The numbers of tests, positive tests and mice tested, and the share of positive tests."""

    tested: int
    positive: int
    mice: int
    seroprevalence: Interval | None


@dataclass(frozen=True)
class Incidence:
    """Seroconversion among the mice that tested negative and were tested again.

    Attributes:
        retested: The number of such mice.
        seroconversions: The number that turned positive.
        mouse_days: The total time between their tests, up to the first positive.
        force_of_infection: Seroconversions per negative mouse per day.
    """

    retested: int
    seroconversions: int
    mouse_days: float
    force_of_infection: Interval | None


@dataclass(frozen=True, eq=False)
class Serology(NotedResult):
    """The seroprevalence and the force of infection in a survey.

    Attributes:
        prevalence: The prevalence among all tests with a result.
        incidence: The incidence among all retested mice.
        groups: The prevalence by sex, and by age at the test.
        incidence_by_sex: The incidence for each sex with a mouse that was tested again.
        sessions: A row for each of `trapping_sessions`, in their order: `site`, `session`, `day`
            (its first night), `tested`, `positive`, and `seroprevalence` with its `low` and
            `high`, which are NaN without a test.
        dated: Whether `day` counts from 1970.
        positive_juveniles: The mice that were positive as juveniles.
        reversions: The mice that were negative after a positive.
        unmatched: The same estimates from the tests that match no capture, if there are any.
        by_date: For tests without captures, the columns of `sessions` by `month`, over all sites.
            Their `sessions` are then calendar months too, with `month` in place of `session`.
        any_species: Whether these are tests without captures, some of an unknown species.
    """

    prevalence: Prevalence
    incidence: Incidence
    groups: dict[str, Prevalence]
    incidence_by_sex: dict[str, Incidence]
    sessions: pd.DataFrame
    dated: bool
    positive_juveniles: int = 0
    reversions: int = 0
    unmatched: "Serology | None" = None
    by_date: pd.DataFrame | None = None
    any_species: bool = False

    @property
    def without_captures(self) -> "Serology | None":
        """The estimates from tests that have no capture: these, the `unmatched` ones, or None."""
        return self.unmatched if self.by_date is None else self

    @property
    def warnings(self) -> list[Note]:
        """The cautions and the reasons for missing estimates; none if there were no tests."""
        return super().warnings if self.prevalence.tested else []

    def summary(self) -> dict[str, Any]:
        """Return the JSON under `serology`."""
        groups = {name: vars(group) for name, group in self.groups.items()}
        groups |= {sex: groups[sex] | vars(rates) for sex, rates in self.incidence_by_sex.items()}
        counts = {"positive_juveniles": self.positive_juveniles, "reversions": self.reversions}
        overall = vars(self.prevalence) | vars(self.incidence) | counts
        if self.by_date is not None:
            by_date = self.by_date.drop(columns="day").to_dict("records")
            overall |= {"any_species": self.any_species, "by_date": by_date}
        if self.unmatched:
            overall["unmatched"] = self.unmatched.summary()
        return summary_json(overall | {"groups": groups, "missing": self.missing})


def estimate_serology(survey: Survey) -> Serology:
    """Estimate seroprevalence and the force of infection. The survey may have no tests."""
    tests = survey.tests.reset_index(drop=True).astype({"positive": bool})
    serology = _estimate(tests, _prevalence_by_session(survey, tests), dated=survey.dated)
    unmatched = survey.unmatched_tests
    return replace(serology, unmatched=estimate_unmatched(unmatched) if unmatched else None)


def estimate_unmatched(unmatched: UnmatchedTests) -> Serology:
    """Estimate the same from tests without captures, with calendar months in place of sessions."""
    months = unmatched.rows["day"].to_numpy().astype("datetime64[D]").astype("datetime64[M]")
    tests = unmatched.rows.assign(sex=UNKNOWN, age=UNKNOWN, month=months.astype(str))

    def tabulate(*keys: str) -> pd.DataFrame:
        rows = [
            (*values, group["day"].min(), *_counts_and_share(group["positive"], group["mouse"]))
            for values, group in tests.groupby(list(keys))
        ]
        return pd.DataFrame(rows, columns=[*keys, "day", *_COUNT_COLUMNS])

    serology = _estimate(tests, tabulate("site", "month"), dated=True)
    any_species = not tests["species_known"].all()
    cautions = [note for note in serology.cautions if note.kind is not SerologyNote.REVERSIONS]
    if serology.reversions:
        cautions.append(SerologyNote.REVERSIONS_AT_ANY_AGE(count=serology.reversions))
    return replace(serology, by_date=tabulate("month"), any_species=any_species, cautions=cautions)


def _estimate(tests: pd.DataFrame, sessions: pd.DataFrame, *, dated: bool) -> Serology:
    """Estimate from tests that are sorted by mouse and day, with the columns of `Survey.tests`."""
    as_juvenile = tests["positive"] & (tests["age"] == "juvenile")
    mouse = tests["mouse"]
    infected = (tests["positive"] & ~as_juvenile).groupby(mouse).cummax()
    reverted = ~tests["positive"] & tests["positive"].groupby(mouse).cummax()
    reversions, unexplained = mouse[reverted].nunique(), mouse[reverted & infected].nunique()

    overall, retests = _prevalence(tests), _retests(tests)
    incidence = _incidence(retests)
    missing, cautions = {}, _notes_on_bounds(overall, incidence)
    if tests.empty:
        missing["serology"] = SerologyNote.NO_TESTS()
    elif retests.empty:
        missing["force_of_infection"] = SerologyNote.NO_RETESTS()
    if len(tests) and tests["positive"].all():
        cautions.append(SerologyNote.NO_NEGATIVE(tested=len(tests)))
    if juveniles := mouse[as_juvenile].nunique():
        cautions.append(SerologyNote.POSITIVE_JUVENILES(count=juveniles))
    if reversions:
        maternal = reversions - unexplained
        cautions.append(SerologyNote.REVERSIONS(count=reversions, maternal=maternal))
    groups = {sex: tests[tests["sex"] == sex] for sex in SEXES}
    groups |= {age: tests[tests["age"] == age] for age in AGES}
    by_sex = {sex: retests[retests["sex"] == sex] for sex in SEXES}
    return Serology(
        prevalence=overall,
        incidence=incidence,
        groups={name: _prevalence(subset) for name, subset in groups.items() if len(subset)},
        incidence_by_sex={sex: _incidence(subset) for sex, subset in by_sex.items() if len(subset)},
        sessions=sessions,
        dated=dated,
        positive_juveniles=juveniles,
        reversions=reversions,
        missing=missing,
        cautions=cautions,
    )


def _prevalence(tests: pd.DataFrame) -> Prevalence:
    """Count the tests, and estimate seroprevalence with an interval clustered by mouse."""
    share = clustered_share(tests["positive"], tests["mouse"]) if len(tests) else None
    return Prevalence(len(tests), int(tests["positive"].sum()), tests["mouse"].nunique(), share)


def _retests(tests: pd.DataFrame) -> pd.DataFrame:
    """Return each test that follows a negative of a mouse still at risk, with the `gap` between.

    A mouse is at risk until it is first positive, unless it was so as a juvenile at its first
    test: then it is at risk again once it has lost its mother's antibodies.
    """
    mouse, positive = tests["mouse"], tests["positive"]
    once_negative = (~positive).groupby(mouse).cummax()
    infected = (positive & (once_negative | (tests["age"] != "juvenile"))).groupby(mouse).cummax()
    at_risk = (~positive & ~infected).groupby(mouse).shift(fill_value=False)
    gaps = tests["day"].groupby(mouse).diff()
    return tests.assign(gap=gaps)[at_risk & (gaps > 0)]


def _incidence(retests: pd.DataFrame) -> Incidence:
    """Count the seroconversions among retests, and estimate the force of infection."""
    rate = censored_rate(retests["gap"], retests["positive"]) if len(retests) else None
    counts = retests["mouse"].nunique(), int(retests["positive"].sum())
    return Incidence(*counts, float(retests["gap"].sum()), rate)


def _notes_on_bounds(overall: Prevalence, incidence: Incidence) -> list[Note]:
    """Return notes on estimates that are only bounds, or that rest on few seroconversions."""
    notes, force, mice = [], incidence.force_of_infection, incidence.retested
    if overall.seroprevalence and not overall.positive:
        high = overall.seroprevalence.high
        notes.append(SerologyNote.NO_POSITIVE(tested=overall.tested, high=high))
    if force is None:
        return notes
    if not incidence.seroconversions:
        notes.append(SerologyNote.NO_SEROCONVERSION(mice=mice, high=force.high))
    elif force.unbounded:
        notes.append(SerologyNote.ALL_CONVERTED(mice=mice, low=force.low))
    elif incidence.seroconversions < FEW_SEROCONVERSIONS:
        notes.append(SerologyNote.FEW_SEROCONVERSIONS(count=incidence.seroconversions))
    return notes


def _prevalence_by_session(survey: Survey, tests: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each trapping session, with its tests, positives and seroprevalence."""
    nights = tests.groupby(["site", "session", "day"]).indices
    positive, mouse, rows = tests["positive"].to_numpy(), tests["mouse"].to_numpy(), []
    for session in trapping_sessions(survey):
        keys = [(session.site, session.label, day) for day in session.days]
        indices = np.array([row for key in keys for row in nights.get(key, ())], dtype=np.intp)
        rows.append((*keys[0], *_counts_and_share(positive[indices], mouse[indices])))
    return pd.DataFrame(rows, columns=["site", "session", "day", *_COUNT_COLUMNS])


def _counts_and_share(positive: Any, mice: Any) -> tuple[float, ...]:
    """Return the values of `_COUNT_COLUMNS` for some tests, given their results and their mice."""
    share = clustered_share(positive, mice) if len(positive) else Interval(math.nan)
    return len(positive), int(positive.sum()), *share[:3]
