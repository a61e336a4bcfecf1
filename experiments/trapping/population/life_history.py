"""Describe life history from the captures: age structure, time to adulthood and breeding season.

A *record* is one mouse in one trapping session. In estimating the time spent in each young class,
a mouse that is recorded as younger than before keeps the greater age.
"""

import calendar
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from abm.notes import Note
from experiments.intervals import Interval
from experiments.trapping.inference import (
    calendar_months,
    censored_rate,
    clustered_share,
    summary_json,
)
from experiments.trapping.labels import AGES, UNKNOWN
from experiments.trapping.notes import NotedResult
from experiments.trapping.population.notes import LifeHistoryNote
from experiments.trapping.sessions import session_of_capture, trapping_sessions
from experiments.trapping.survey import Survey

MIN_SIGNS = 10
MIN_MONTHLY_RECORDS = 5
MIN_MONTHS = 3
_MAX_MONTH_STEP = 2
"""A season is assumed to continue through one month without records, but not through more."""
_SIGNIFICANCE_LEVEL = 0.05
_SIGNS_FROM_YOUNG = ("juveniles", "young mice")

MIN_YOUNG = 5
_STAGES = {"young": AGES[:2], "juvenile": AGES[:1], "subadult": AGES[1:2]}


@dataclass(frozen=True)
class Season:
    """A breeding season. Months count from 1, and a season may run over the new year.

    Attributes:
        spans: The first and last month of each unbroken stretch. There are several if the records
            leave a gap, as a winter without trapping does.
        peak_month: The month with the greatest share of records that show the sign of breeding.
        inside: The share of records that show the sign, within the season.
        outside: The share of records that show the sign, in the other months.
        mice: The numbers of mice behind `inside` and `outside`.
    """

    spans: list[tuple[int, int]]
    peak_month: int
    inside: Interval
    outside: Interval
    mice: tuple[int, int]

    @property
    def months(self) -> list[int]:
        """All calendar months of the season."""
        return _months_in_spans(self.spans)


@dataclass(frozen=True, eq=False)
class Breeding:
    """How common one sign of breeding is through the year.

    Attributes:
        sign: "breeding females", "breeding mice", "juveniles" or "young mice".
        months: For each `month` with records: their number (`records`), and the `share` of them
            that show the sign, with its `low` and `high`.
        season: The breeding season; None if the months are too few or too similar.
    """

    sign: str
    months: pd.DataFrame
    season: Season | None

    def summary(self) -> dict[str, Any]:
        """Return the values under `population.life_history.breeding` in the JSON."""
        season = self.season and vars(self.season) | {"months": self.season.months}
        return {"sign": self.sign, "season": season, "months": self.months.to_dict("records")}


def _find_breeding(records: pd.DataFrame) -> tuple[Breeding | None, Note | None, list[Note]]:
    """Return breeding by month, the reason if no season is found, and any cautions."""
    sign, signs = _breeding_indicator(records)
    if not sign:
        return None, LifeHistoryNote.NO_BREEDING_RECORDS(needed=MIN_SIGNS), []
    signs = signs.assign(month=calendar_months(signs["day"]))
    rows = [
        (month, len(subset), *clustered_share(subset["shown"], subset["mouse"])[:3])
        for month, subset in signs.groupby("month")
    ]
    months = pd.DataFrame(rows, columns=["month", "records", "share", "low", "high"])
    full = months[months["records"] >= MIN_MONTHLY_RECORDS]
    if len(full) < MIN_MONTHS:
        values = {"needed": MIN_MONTHS, "records": MIN_MONTHLY_RECORDS, "months": len(full)}
        return Breeding(sign, months, None), LifeHistoryNote.FEW_MONTHS(**values), []
    run = _season_months(full)
    if not run:
        return Breeding(sign, months, None), LifeHistoryNote.NO_SEASON(sign=sign), []

    stretches = np.split(run, np.flatnonzero(np.diff(run) % 12 > _MAX_MONTH_STEP) + 1)
    spans = sorted((int(stretch[0]), int(stretch[-1])) for stretch in stretches)
    within = signs["month"].isin(_months_in_spans(spans))
    parts = signs[within], signs[~within]
    inside, outside = (clustered_share(subset["shown"], subset["mouse"]) for subset in parts)
    mice = parts[0]["mouse"].nunique(), parts[1]["mouse"].nunique()
    peak = full.set_index("month").loc[run, "share"].idxmax()
    cautions = [LifeHistoryNote.SEASON_FROM_YOUNG()] if sign in _SIGNS_FROM_YOUNG else []
    adjacent = sorted({month % 12 + 1 for first, last in spans for month in (first - 2, last)})
    sampled = set(full["month"])
    if unseen := [calendar.month_name[month] for month in adjacent if month not in sampled]:
        cautions.append(LifeHistoryNote.OPEN_SEASON(months=", ".join(unseen)))
    season = Season(spans, int(peak), inside, outside, mice)
    return Breeding(sign, months, season), None, cautions


def _breeding_indicator(records: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Return the most direct sign of breeding that is common enough, and the eligible records.

    Males stay in breeding condition for longer than there are births, so females come first.
    """
    age, breeding = records["age"], records["breeding"] == "yes"
    examined = (records["breeding"] != UNKNOWN) & ~age.isin(AGES[:-1])
    signs = {
        "breeding females": (examined & (records["sex"] == "female"), breeding),
        "breeding mice": (examined, breeding),
        _SIGNS_FROM_YOUNG[0]: (age != UNKNOWN, age == AGES[0]),
        _SIGNS_FROM_YOUNG[1]: (age != UNKNOWN, age.isin(AGES[:-1])),
    }
    for sign, (eligible, shown) in signs.items():
        if (eligible & shown).sum() >= MIN_SIGNS:
            return sign, records.assign(shown=shown)[eligible]
    return "", records


def _season_months(months: pd.DataFrame) -> list[int]:
    """Return the run of months that best separates a high share of breeding from a low one.

    Return [] unless the split beats a constant share in a likelihood-ratio test, with a Bonferroni
    correction for the number of splits. The high share must also be at least twice the low one, so
    that a dip among months of breeding does not count as a season.
    """
    records = months["records"].to_numpy()
    shown, count = (months["share"].to_numpy() * records).round(), len(months)

    def log_likelihood(which: np.ndarray) -> float:
        """Return the binomial log likelihood of these months, given one common share."""
        hits, total = shown[which].sum(), records[which].sum()
        return float(xlogy(hits, hits / total) + xlogy(total - hits, 1 - hits / total))

    def share(which: np.ndarray) -> float:
        return float(shown[which].sum() / records[which].sum())

    indices = np.arange(count)
    cuts = [np.split(np.roll(indices, -start), [size]) for start in indices for size in indices[1:]]
    higher = [(run, rest) for run, rest in cuts if share(run) > share(indices)]
    if not higher:
        return []
    run, rest = max(higher, key=lambda cut: sum(map(log_likelihood, cut)))
    gain = 2 * (log_likelihood(run) + log_likelihood(rest) - log_likelihood(indices))
    significant = chdtrc(1, gain) * len(cuts) / 2 < _SIGNIFICANCE_LEVEL
    distinct = share(run) >= 2 * share(rest)
    return months["month"].to_numpy()[run].tolist() if significant and distinct else []


def _months_in_spans(spans: list[tuple[int, int]]) -> list[int]:
    """List the calendar months in spans of (first, last), which may run over the new year."""
    lengths = ((first, (last - first) % 12 + 1) for first, last in spans)
    return [(first - 1 + step) % 12 + 1 for first, length in lengths for step in range(length)]


@dataclass(frozen=True)
class StageDuration:
    """The mean `days` until a mouse is recorded as older, from the `mice` that were aged again."""

    days: Interval
    mice: int


@dataclass(frozen=True)
class LifeHistory(NotedResult):
    """The age structure, stage durations and breeding season of the mice that were caught.

    Attributes:
        aged: The number of mice with a recorded age.
        age_structure: The share of their records (one per mouse and session) at each age.
        stays: The time spent as a "juvenile", as a "subadult", and as either ("young"), which is
            the time from a capture when young to adulthood. Each is there only if the data give it.
        breeding: The evidence of breeding by month; None without dates or any sign of breeding.
    """

    aged: int
    age_structure: dict[str, Interval]
    stays: dict[str, StageDuration]
    breeding: Breeding | None

    def summary(self) -> dict[str, Any]:
        """Return the JSON under `population.life_history`."""
        stays = {age: stay.days._asdict() | {"mice": stay.mice} for age, stay in self.stays.items()}
        summary = {
            "aged": self.aged,
            "age_structure": self.age_structure or None,
            "days_to_adult": stays.get("young"),
            "juvenile_days": stays.get("juvenile"),
            "subadult_days": stays.get("subadult"),
            "breeding": self.breeding and self.breeding.summary(),
            "missing": self.missing,
        }
        return summary_json(summary)


def estimate_life_history(survey: Survey) -> LifeHistory:
    """Estimate age structure, stage durations and breeding season, or say why each is missing."""
    records = _session_records(survey)
    aged = records[records["age"] != UNKNOWN]
    of_age = {age: aged["age"] == age for age in AGES if (aged["age"] == age).any()}
    structure = {age: clustered_share(flags, aged["mouse"]) for age, flags in of_age.items()}
    transitions = _age_transitions(aged)
    durations = {name: _stage_duration(transitions, ages) for name, ages in _STAGES.items()}
    stays = {name: stay for name, stay in durations.items() if stay}
    missing, cautions = {}, []
    if aged.empty:
        missing["age_structure"] = LifeHistoryNote.NO_AGES()
    elif "young" not in stays:
        young = transitions["mouse"][transitions["before"] != AGES[-1]].nunique()
        missing["days_to_adult"] = LifeHistoryNote.FEW_YOUNG(needed=MIN_YOUNG, mice=young)
    elif regressed := transitions["mouse"][transitions["younger"]].nunique():
        mice = transitions["mouse"].nunique()
        cautions.append(LifeHistoryNote.YOUNGER_AGAIN(count=regressed, mice=mice))
    undated = None, LifeHistoryNote.UNDATED(), list[Note]()
    breeding, reason, remarks = _find_breeding(records) if survey.dated else undated
    if reason:
        missing["breeding_season"] = reason
    cautions += remarks
    mice = aged["mouse"].nunique()
    return LifeHistory(mice, structure, stays, breeding, missing=missing, cautions=cautions)


def _session_records(survey: Survey) -> pd.DataFrame:
    """Return a row for each mouse and session, with its first recorded age and whether it bred."""
    captures = survey.captures
    known = captures[["mouse", "day", "sex"]].assign(
        number=session_of_capture(survey, trapping_sessions(survey)),
        age=captures["age"].where(captures["age"] != UNKNOWN),
        breeding=captures["breeding"].map({"no": 0.0, "yes": 1.0}),
    )
    rules = {"day": "first", "sex": "first", "age": "first", "breeding": "max"}
    records = known.groupby(["mouse", "number"], as_index=False).agg(rules)
    records["breeding"] = records["breeding"].map({0.0: "no", 1.0: "yes"})
    return records.fillna({"age": UNKNOWN, "breeding": UNKNOWN}).sort_values(["mouse", "day"])


def _age_transitions(aged: pd.DataFrame) -> pd.DataFrame:
    """Return each record after a mouse's first, with the greatest age `before` and `after` it."""
    mouse, ages = aged["mouse"], np.array(AGES)
    stage = pd.Series(pd.Index(AGES).get_indexer(pd.Index(aged["age"])), aged.index)
    reached = stage.groupby(mouse).cummax()
    transitions = aged.assign(
        gap=aged["day"].groupby(mouse).diff(),
        before=ages[reached.shift(fill_value=0)],
        after=ages[reached],
        younger=stage < reached,
    )
    return transitions[transitions["gap"] > 0]


def _stage_duration(transitions: pd.DataFrame, ages: tuple[str, ...]) -> StageDuration | None:
    """Estimate the mean days spent at these ages, as an interval-censored exponential wait."""
    at_risk = transitions[transitions["before"].isin(ages)]
    mice = at_risk["mouse"].nunique()
    if mice < MIN_YOUNG:
        return None
    rate = censored_rate(at_risk["gap"], ~at_risk["after"].isin(ages))
    estimate, high, low = (1 / value if value else math.inf for value in rate[:3])
    # If all had grown up by their next capture, the data give only an upper bound.
    estimate = estimate or math.nan
    return StageDuration(Interval(estimate, low, high, rate.standard_error * estimate**2), mice)
