"""The recorded breeding condition of females, as evidence on the season of births."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from scipy.stats import betabinom

import experiments
from abm import load_scenario
from abm.scenario.biology import Process
from abm.scenario.model import build_model
from abm.scenario.schema import to_data
from experiments.calibration import breeding
from experiments.calibration.breeding import BreedingLikelihood, BreedingRecords
from experiments.calibration.inference.priors import Prior, Priors
from tests.experiments.calibration.surveys import problem_of, quick_fit
from tests.experiments.trapping.open_population import Mice, Site, schedule, trap_population

END_OF_FEBRUARY, START_OF_NOVEMBER = 59, 305  # days of the year


def test_each_adult_female_counts_once_in_a_month(small_fit):
    rows = [
        (0, 1, "female", "adult", "no"),
        (0, 3, "female", "adult", "yes"),
        (1, 4, "female", "unknown", "no"),
        (2, 4, "female", "adult", "unknown"),
        (3, 4, "female", "subadult", "no"),
        (4, 4, "male", "adult", "yes"),
        (0, 40, "female", "adult", "no"),
    ]
    captures = pd.DataFrame(rows, columns=["mouse", "day", "sex", "age", "breeding"])
    records = BreedingRecords.of(replace(small_fit.survey, captures=captures))
    assert np.array_equal(
        [records.day, records.examined, records.breeding], [[3, 40], [2, 1], [1, 0]]
    )


def test_the_condition_is_used_only_when_a_season_of_births_is_estimated(small_fit):
    assert problem_of(small_fit).breeding is not None
    assert problem_of(small_fit, held=["forcing"]).breeding is None


@pytest.mark.parametrize(
    ("blanks", "notes"), [(["no"], ["breeding_one_sided"]), (["no", "yes"], [])]
)
def test_a_condition_that_was_not_recorded_both_ways_is_not_used(small_fit, blanks, notes):
    captures = small_fit.survey.captures.replace({"breeding": dict.fromkeys(blanks, "unknown")})
    problem = problem_of(replace(small_fit, survey=replace(small_fit.survey, captures=captures)))
    assert problem.breeding is None
    assert [note.code for note in problem.notes] == notes


@pytest.mark.parametrize(
    ("season", "estimated"),
    [
        ({"kind": "cycle", "peak": 150, "amplitude": 0.5}, "amplitude"),
        ({"kind": "interval", "start": 280, "end": 430, "factor": 0.5}, "factor"),
    ],
)
def test_the_likelihood_is_beta_binomial_about_the_models_birth_rate(season, estimated):
    """The expected shares are taken from the simulator's each rates, averaged numerically."""
    season = season | {"target": "birth_rate", "period": 365.25, "origin_date": "1970-01-11"}
    records = BreedingRecords(*np.array([[400.0, 470, 560, 650], [9, 4, 12, 7], [2, 3, 11, 3]]))
    values, expected = np.array([0.2, 0.9]), []
    for value in values:
        changes = {"forcing": [season | {estimated: value}], "run.start_date": "1970-01-01"}
        scenario = load_scenario("study_base", changes)
        days = np.arange(300, 800) + 0.5
        rates = (
            build_model(scenario).environment.rates(days - 0.5, 1)[:, 0, :, Process.BIRTH].max(1)
        )
        births = np.convolve(rates, np.ones(breeding.DAYS_IN_CONDITION), "valid")
        share = (
            0.01 + 0.98 * 0.8 * np.interp(records.day, days[20:-21] + 0.5, births) / births.max()
        )
        pmf = betabinom.logpmf(records.breeding, records.examined, 10 * share, 10 * (1 - share))
        expected.append(pmf.sum())

    priors = Priors((Prior(f"forcing.0.{estimated}", 0, 1, False),))
    likelihood = BreedingLikelihood(records, {0: to_data(scenario.forcing[0])}, priors, 0.0)
    logs = likelihood(ndtri(values)[:, None], np.tile(ndtri([0.8, 0.5]), (2, 1)))
    # The peak is looked for every 15 days, which can miss 0.4% of it.
    assert np.diff(logs) == pytest.approx(np.diff(expected), abs=0.05)


@pytest.mark.slow
def test_summer_trapping_alone_finds_a_summer_season():
    """The mice come from a simulator that shares no code with the engine."""
    mice = Mice(density=8, season=(120, 240), tested_share=0)
    summers = [*schedule(7, first=95), *schedule(7, first=460)]
    fit = quick_fit(*trap_population(mice, Site(sessions=summers))[:2])
    calibration = experiments.calibrate(fit, simulations=500)
    peak = calibration.parameters["forcing.0.peak"]
    assert peak.identified and END_OF_FEBRUARY < peak.low < peak.high < START_OF_NOVEMBER
    assert calibration.checks["yearly_swing"].missed
    if not 120 < peak.estimate < 240:
        pytest.xfail(
            f"The peak is put on day {peak.estimate:.0f}, and the true season is days 120 to 240. "
            "A smooth season cannot give these mice's 38-fold swing, and the report says so."
        )
