"""Estimate seroprevalence from all tests, and the force of infection from retested mice."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abm.notes import Catalogue, Note
from experiments.intervals import Interval
from experiments.trapping.labels import AGES, SEXES
from experiments.trapping.notes import NotedResult
from experiments.trapping.repeated_measures import censored_rate, clustered_share, summary_json
from experiments.trapping.sessions import trapping_sessions
from experiments.trapping.survey import Survey

FEW_SEROCONVERSIONS = 5


class SerologyNote(Catalogue):
    NO_TESTS = (
        "No seroprevalence is estimated: no capture has a test result. Give a `serostatus` column, "
        "or a table of results with --serology."
    )
    NO_RETESTS = "The force of infection is not estimated: no negative mouse was tested again."
    NO_POSITIVE = (
        "None of the {tested:,} tests was positive, so seroprevalence is at most {high:.1%}."
    )
    NO_NEGATIVE = (
        "All {tested:,} tests were positive. An empty cell counts as not tested: if it means "
        "negative, write that in, or seroprevalence is far too high."
    )
    NO_SEROCONVERSION = (
        "None of the {mice:,} negative mice that were tested again had turned positive, so the "
        "force of infection is at most {high:.2g} a day."
    )
    ALL_CONVERTED = (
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
    """

    prevalence: Prevalence
    incidence: Incidence
    groups: dict[str, Prevalence]
    incidence_by_sex: dict[str, Incidence]
    sessions: pd.DataFrame
    dated: bool
    positive_juveniles: int = 0
    reversions: int = 0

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
        return dict(summary_json(overall | {"groups": groups, "missing": self.missing}))


def estimate_serology(survey: Survey) -> Serology:
    """Estimate seroprevalence and the force of infection. The survey may have no tests."""
    tests = survey.tests.reset_index(drop=True).astype({"positive": bool})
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
        sessions=_prevalence_by_session(survey, tests),
        dated=survey.dated,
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
        share = Interval(math.nan)
        if len(indices):
            share = clustered_share(positive[indices], mouse[indices])
        rows.append((*keys[0], len(indices), int(positive[indices].sum()), *share[:3]))
    columns = ["site", "session", "day", "tested", "positive", "seroprevalence", "low", "high"]
    return pd.DataFrame(rows, columns=columns)
