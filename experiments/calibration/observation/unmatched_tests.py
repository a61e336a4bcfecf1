"""Add the blood tests that match no capture to a live-trapping survey, as one more statistic.

The statistic is the positive share of first tests, among mice that are not in the captures. A
simulation sets the site's traps on each date with such tests, and tests as many new mice, or all
that it catches. Tests of an unknown species are simulated as a mixture of the host and of other
species. The share of each, and the seroprevalence of the others, are drawn from what the tests
during the survey allow.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.notes import Note
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.observation.catch import Catch
from experiments.calibration.observation.live_trapping import LiveTrapping
from experiments.calibration.observation.statistics import (
    FEWEST_CASES,
    YEAR,
    Climate,
    FieldWork,
    SimulatedPopulation,
    Statistic,
    SurveyOutline,
    SurveySummary,
    share,
)
from experiments.trapping.reasons import OTHER_SPECIES
from experiments.trapping.survey import Survey, count_labels, format_counts

UNMATCHED = "unmatched_tests"  # the name of the statistic
FARTHEST_YEARS = 5  # from the trapping; the simulations must run for all of that time


class Mixture(NamedTuple):
    """The mice tested during the survey: the hosts, the others, and the positive others."""

    hosts: int
    others: int
    positive: int


class Sampling(NamedTuple):
    """How the real tests were taken. It is part of a saved calibration's fingerprint."""

    nights: list[tuple[float, int, int]]  # the day, the index of the site and the tests, by day
    tests: int
    unknown: int  # the tests that may be of another species
    first_tests: bool  # whether the tests name their mice, so that repeated ones were left out
    mixture: Mixture


@dataclass(frozen=True)
class TrappingAndTests:
    """A survey with further tests. Its record is the catch, and the number of those positive."""

    trapping: LiveTrapping
    outline: SurveyOutline
    observed: tuple[Catch, float]
    sampling: Sampling

    def summarise(
        self, record: tuple[Catch, float], climates: Mapping[str, Climate]
    ) -> SurveySummary:
        """Return the statistics of the catch, followed by that of the further tests."""
        summary = self.trapping.summarise(record[0], climates)
        label = "Seropositive, of tests without a capture"
        summary.statistics.append(share(UNMATCHED, label, record[1], self.sampling.tests))
        return summary

    def estimate(self, record: tuple[Catch, float]) -> list[Statistic]:
        """Return the capture–recapture estimates from the catch."""
        return self.trapping.estimate(record[0])

    def repeat(self, simulation: SimulatedPopulation) -> tuple[Catch, float]:
        """Repeat the survey, and trap on the dates of the further tests too."""
        engine, generator, sampling = simulation.engine, simulation.generator, self.sampling
        field, traps = self.trapping.set_traps(simulation)
        pending, catches = deque(sampling.nights), []

        def trap_until(last_day: float) -> None:
            while pending and pending[0][0] <= last_day:
                day, site, tests = pending.popleft()
                simulation.advance_to(day)
                effort = np.zeros(len(field.points))
                effort[field.first[site] : field.first[site + 1]] = 1
                slots = generator.permutation(traps.catch(engine, effort)[0])
                mice = engine.population.mice
                positive = engine.model.classes.seropositive[mice.kind[slots]]
                catches.append((tests, dict(zip(mice.id[slots].tolist(), positive, strict=True))))

        def advance_to(day: float) -> None:
            trap_until(day)
            simulation.advance_to(day)

        catch, ids = self.trapping.trap(simulation, advance_to)
        trap_until(math.inf)
        seen, results = set(ids.tolist()), []
        for tests, caught in catches:
            eligible = [mouse for mouse in caught if not (sampling.first_tests and mouse in seen)]
            bled = eligible[:tests]
            seen.update(bled)
            results += [caught[mouse] for mouse in bled]

        hosts, others, positive = sampling.mixture
        strangers = generator.binomial(sampling.unknown, generator.beta(others + 0.5, hosts + 0.5))
        from_others = generator.binomial(
            strangers, generator.beta(positive + 0.5, others - positive + 0.5)
        )
        of_hosts = generator.permutation(results)[: sampling.tests - strangers]
        from_hosts = (sampling.tests - strangers) * float(of_hosts.mean()) if len(of_hosts) else 0.0
        return catch, from_hosts + from_others


def add_unmatched_tests(
    trapping: LiveTrapping, survey: Survey, follows_climate: bool, notes: list[Note]
) -> FieldWork:
    """Return the survey with its usable unmatched tests, and append notes on their use.

    If the scenario `follows_climate`, its series may end with the trapping, so no test outside that
    period is used.
    """
    if (unmatched := survey.unmatched_tests) is None:
        return trapping
    tests, outline = unmatched.rows.assign(reason=""), trapping.outline
    names = pd.Index(outline.sites).str.casefold()
    busiest = np.bincount(outline.visits.site[trapping.observed.session]).argmax()
    sites = pd.Series(names.get_indexer_for(tests["site"].str.casefold()), tests.index)
    tests["site"] = sites.mask((tests["site"] == "") | (names == "").all(), busiest)

    def leave_out(chosen: "pd.Series[bool] | bool", reason: str) -> None:
        tests.loc[(tests["reason"] == "") & chosen, "reason"] = reason

    leave_out(not survey.dated, "the captures have no dates")
    leave_out(tests["site"] < 0, "at a site without captures")
    leave_out(tests["caught"] | tests.duplicated("mouse"), "of a mouse that is already counted")
    # A mouse of this species that was bled on a night of the survey would be among the captures.
    nights = {
        (outline.visits.site[session], math.floor(day) + shift)
        for day, visits in trapping.nights
        for session, _ in visits
        for shift in (-1, 0, 1)
    }
    during = pd.MultiIndex.from_frame(tests[["site", "day"]]).isin(nights) & (tests["reason"] == "")
    leave_out(during, "on a night of the survey")
    reach = 0 if follows_climate else FARTHEST_YEARS * YEAR
    why = (
        "outside the survey, with a climate series" if follows_climate else "years from the survey"
    )
    leave_out(
        ~tests["day"].between(outline.visits.day.min() - reach, outline.last_day + reach), why
    )
    others = np.append(unmatched.other_species, tests["positive"][during & ~tests["species_known"]])
    mixed = len(others) > 0 or OTHER_SPECIES in survey.reasons
    if mixed and outline.mice_tested < FEWEST_CASES:
        leave_out(~tests["species_known"], "of an unknown mixture of species")
    leave_out((tests["reason"] == "").sum() < FEWEST_CASES, "too few")

    used = tests[tests["reason"] == ""]
    if reasons := count_labels(tests["reason"].drop(used.index)):
        notes.append(CalibrationNote.UNMATCHED_LEFT_OUT(reasons=format_counts(reasons)))
    if used.empty:
        return trapping
    first, last = used["day"].agg(["min", "max"])
    dates = np.array([first, last]).astype("datetime64[D]")
    notes.append(CalibrationNote.UNMATCHED_USED(count=len(used), first=dates[0], last=dates[1]))
    mixture = Mixture(outline.mice_tested, len(others), int(others.sum()))
    if unknown := int((~used["species_known"]).sum()):
        kind = CalibrationNote.UNMATCHED_MIXED if mixed else CalibrationNote.UNMATCHED_ASSUMED
        notes.append(kind(count=unknown, **mixture._asdict()))
    by_night = used.groupby(["day", "site"]).size().reset_index().itertuples(index=False, name=None)
    tagged = bool(used["tagged"].any())
    sampling = Sampling(list(by_night), len(used), unknown if mixed else 0, tagged, mixture)
    outline = replace(
        outline,
        first_test=first,
        last_day=max(outline.last_day, last),
        prevalence=used["positive"].mean() if outline.prevalence is None else outline.prevalence,
        mice_tested=outline.mice_tested + len(used),
    )
    observed = trapping.observed, float(used["positive"].sum())
    return TrappingAndTests(trapping, outline, observed, sampling)
