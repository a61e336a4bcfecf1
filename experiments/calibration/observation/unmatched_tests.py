"""Add the blood tests that match no capture to a live-trapping survey, as one more statistic.

The statistic is the positive share of first tests, among mice that are not in the captures. A
simulation sets the site's traps on each date with such tests, and tests as many new mice, or all
that it catches. Tests of an unknown species are simulated as a mixture of the host and of other
species. The share of each, and the seroprevalence of the others, are drawn from what the tests
during the survey allow.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping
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
ON_A_SURVEY_NIGHT = "on a night of the survey"  # a reason to leave a test out
USABLE = ""  # in place of such a reason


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

    def draw_positives(self, results: list[bool], generator: np.random.Generator) -> float:
        """Return how many tests are positive, given the `results` of the simulated hosts."""
        hosts, others, positive = self.mixture
        of_others = generator.binomial(self.unknown, generator.beta(others + 0.5, hosts + 0.5))
        prevalence = generator.beta(positive + 0.5, others - positive + 0.5)
        from_others, of_hosts = generator.binomial(of_others, prevalence), self.tests - of_others
        sample = generator.permutation(results)[:of_hosts]
        return (of_hosts * float(sample.mean()) if len(sample) else 0.0) + from_others


@dataclass(frozen=True)
class TrappingAndTests:
    """A survey with further tests. Its record is the catch, and the number of those positive."""

    trapping: LiveTrapping
    outline: SurveyOutline
    observed: tuple[Catch, float]
    sampling: Sampling

    @classmethod
    def of(
        cls, trapping: LiveTrapping, tests: pd.DataFrame, mixture: Mixture, *, is_mixed: bool
    ) -> "TrappingAndTests":
        """Add tests to a survey. If `is_mixed`, those of unknown species follow the `mixture`."""
        unknown = int((~tests["species_known"]).sum()) if is_mixed else 0
        by_night = tests.groupby(["day", "site"]).size().reset_index()
        nights = list(by_night.itertuples(index=False, name=None))
        sampling = Sampling(nights, len(tests), unknown, bool(tests["tagged"].any()), mixture)
        outline, positive = trapping.outline, tests["positive"]
        outline = replace(
            outline,
            first_test=float(tests["day"].min()),
            last_day=max(outline.last_day, float(tests["day"].max())),
            prevalence=positive.mean() if outline.prevalence is None else outline.prevalence,
            mice_tested=outline.mice_tested + len(tests),
        )
        return cls(trapping, outline, (trapping.observed, float(positive.sum())), sampling)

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
        return catch, sampling.draw_positives(results, generator)


def add_unmatched_tests(
    trapping: LiveTrapping, survey: Survey, *, follows_climate: bool
) -> tuple[FieldWork, list[Note]]:
    """Return the survey with its usable unmatched tests, and notes on their use.

    If the scenario `follows_climate`, its series may end with the trapping, so no test outside that
    period is used.
    """
    if (unmatched := survey.unmatched_tests) is None:
        return trapping, []
    tests = unmatched.rows.assign(site=_site_numbers(unmatched.rows["site"], trapping))
    reasons = _reasons_to_leave_out(tests, trapping, follows_climate)
    unknown_species = ~tests["species_known"]

    # A mouse of this species that was bled on a night of the survey would be among the captures.
    # So the unmatched tests of those nights are of other species, and help to give the mixture.
    of_other_species = unknown_species & (reasons == ON_A_SURVEY_NIGHT)
    others = np.append(unmatched.other_species, tests["positive"][of_other_species])
    mixture = Mixture(trapping.outline.mice_tested, len(others), int(others.sum()))
    is_mixed = mixture.others > 0 or OTHER_SPECIES in survey.reasons
    if is_mixed and mixture.hosts < FEWEST_CASES:
        reasons[unknown_species & (reasons == USABLE)] = "of an unknown mixture of species"
    if (reasons == USABLE).sum() < FEWEST_CASES:
        reasons[reasons == USABLE] = "too few"

    used, notes = tests[reasons == USABLE], []
    if left_out := count_labels(reasons[reasons != USABLE]):
        notes.append(CalibrationNote.UNMATCHED_LEFT_OUT(reasons=format_counts(left_out)))
    if used.empty:
        return trapping, notes
    notes += _notes_on_use(used, mixture, is_mixed=is_mixed)
    return TrappingAndTests.of(trapping, used, mixture, is_mixed=is_mixed), notes


def _notes_on_use(tests: pd.DataFrame, mixture: Mixture, *, is_mixed: bool) -> Iterator[Note]:
    """Yield notes on which tests are used, and on what is assumed of their species."""
    first, last = tests["day"].agg(["min", "max"]).to_numpy().astype("datetime64[D]")
    yield CalibrationNote.UNMATCHED_USED(count=len(tests), first=first, last=last)
    if unknown := int((~tests["species_known"]).sum()):
        kind = CalibrationNote.UNMATCHED_MIXED if is_mixed else CalibrationNote.UNMATCHED_ASSUMED
        yield kind(count=unknown, **mixture._asdict())


def _site_numbers(sites: "pd.Series[str]", trapping: LiveTrapping) -> "pd.Series[int]":
    """Return the index of each test's site, or −1 if the survey lacks that site.

    If a test or the survey names no site, the test belongs to the busiest one.
    """
    names = pd.Index(trapping.outline.sites).str.casefold()
    numbers = pd.Series(names.get_indexer_for(sites.str.casefold()), sites.index)
    return numbers.mask((sites == "") | (names == "").all(), trapping.busiest_site)


def _reasons_to_leave_out(
    tests: pd.DataFrame, trapping: LiveTrapping, follows_climate: bool
) -> "pd.Series[str]":
    """Return the first reason why each test cannot be simulated, or else `USABLE`."""
    outline = trapping.outline
    nights = {
        (outline.visits.site[session], math.floor(day) + shift)
        for day, visits in trapping.nights
        for session, _ in visits
        for shift in (-1, 0, 1)
    }
    reach, too_far = FARTHEST_YEARS * YEAR, "years from the survey"
    if follows_climate:
        reach, too_far = 0, "outside the survey, with a climate series"
    conditions = {
        "the captures have no dates": np.full(len(tests), not outline.dated),
        "at a site without captures": tests["site"] < 0,
        "of a mouse that is already counted": tests["caught"] | tests.duplicated("mouse"),
        ON_A_SURVEY_NIGHT: pd.MultiIndex.from_frame(tests[["site", "day"]]).isin(nights),
        too_far: ~tests["day"].between(outline.visits.day.min() - reach, outline.last_day + reach),
    }
    return pd.Series(np.select(list(conditions.values()), list(conditions), USABLE), tests.index)
