import json

import numpy as np
import pytest

from experiments.trapping.population.survival.estimation import constant_survival, estimate_survival
from experiments.trapping.population.survival.histories import encounter_histories
from tests.experiments.trapping.open_population import Mice, Site, schedule, square_grid
from tests.experiments.trapping.open_surveys import codes, simulated_survey, survey_of

EQUALLY_CATCHABLE = {"density": 5000, "g0": 0.1, "sigma": 1e4}
"""With `margin=0` on four traps, every mouse is as easy to catch as any other."""
CAPTURE = 1 - 0.9 ** (4 * 3)
ABUNDANCE = 15


def fit_equally_catchable(*schedules, groups=False, **mice):
    sites = [
        Site(square_grid(2), nights, abundance=ABUNDANCE) for nights in schedules or [schedule(8)]
    ]
    survey = simulated_survey(Mice(**EQUALLY_CATCHABLE | mice), sites, margin=0)
    return estimate_survival(encounter_histories(survey), groups=groups)


def near(interval, truth):
    return abs(interval.estimate - truth) < min(3.3 * interval.standard_error, 0.06)


def from_marks(*marks, **columns):
    rows = [
        {"id": mouse, "day": 30 * occasion, **columns}
        for mouse, history in enumerate(marks)
        for occasion, mark in enumerate(history)
        if mark == "1"
    ]
    return encounter_histories(survey_of(rows, nights=30.0 * np.arange(len(marks[0]))))


def test_rates_are_recovered_from_sites_with_different_unequal_intervals():
    fit = fit_equally_catchable(schedule(8, gaps=(12, 60, 25)), schedule(6, gaps=(45, 20), first=7))
    assert near(fit.monthly.survival, 0.7)
    assert near(fit.monthly.capture_probability, CAPTURE)
    assert near(fit.monthly.recruitment, 0.3)  # The population is steady.
    assert not codes(fit) & {"transience", "trap_dependence", "overdispersed"}


def test_losses_on_capture_do_not_bias_survival():
    fit = fit_equally_catchable(trap_deaths=0.1)
    assert fit.removed > 300
    assert near(fit.monthly.survival, 0.7)


def test_transients_are_detected_and_separated_from_residents():
    fit = fit_equally_catchable(schedule(30), transients=ABUNDANCE * 1000)
    assert fit.models[0].name == "φ(transients) p(·)"
    assert {"transience", "overdispersed"} <= codes(fit)
    assert fit.monthly.survival.high < 0.65
    assert near(fit.monthly.resident_survival, 0.7)
    assert near(fit.monthly.resident_recruitment, 0.3)
    # Each session has 1,000 unmarked transients for every 1,500 / (1 − 0.7 (1 − p)) residents,
    # but the first has all 5,000.
    residents = (5000 + 28 * 1500 / (1 - 0.7 * (1 - CAPTURE))) / 29
    assert near(fit.monthly.transient_share, 1000 / (1000 + residents))


def test_groups_differ_only_where_the_mice_do():
    fit = fit_equally_catchable(groups=True, survival=(0.8, 0.6), g0=(0.06, 0.12))
    female, male = fit.groups["female"].monthly, fit.groups["male"].monthly
    assert near(female.survival, 0.8) and near(male.survival, 0.6)
    assert near(female.capture_probability, 1 - 0.94**12)
    assert fit.differences["sex"] < 0.001
    assert fit.models[0].name.endswith("p(sex)")
    assert sum(model.weight for model in fit.models) == pytest.approx(1)


def test_survival_by_age_and_serostatus_has_no_survivorship_bias():
    fit = fit_equally_catchable(groups=True, force_of_infection=0.008, tested_share=0.7)
    for group in ("juvenile", "subadult", "adult", "negative", "positive"):
        assert near(fit.groups[group].monthly.survival, 0.7), group
    assert min(fit.differences.values()) > 0.01


def test_adult_transients_do_not_inflate_juvenile_survival():
    fit = fit_equally_catchable(groups=True, transients=ABUNDANCE * 1000)
    juvenile, adult = fit.groups["juvenile"].monthly, fit.groups["adult"].monthly
    assert near(juvenile.survival, 0.7) and juvenile.resident_survival is None
    assert adult.survival.high < 0.7 and near(adult.resident_survival, 0.7)
    assert fit.models[0].estimates["residency, juvenile"] > 0.85


def test_mice_that_differ_in_capture_fail_test_2ct():
    fit = fit_equally_catchable(g0=(0.02, 0.2), survival=0.85)
    assert fit.goodness_of_fit.trap_dependence.z > 3
    assert "trap_dependence" in codes(fit)


def test_a_large_survey_of_grids_gives_survival_within_three_points():
    survey = simulated_survey(Mice(), [Site(square_grid(14), schedule(8, gaps=(21, 42)))] * 12)
    histories = encounter_histories(survey)
    rates = estimate_survival(histories, groups=False).monthly
    assert rates.survival.estimate == pytest.approx(0.7, abs=0.03)
    assert rates.resident_survival.estimate == pytest.approx(0.7, abs=0.03)
    cheap = constant_survival(histories)
    assert cheap == pytest.approx((rates.survival.estimate, rates.capture_probability.estimate))


@pytest.mark.parametrize(
    ("marks", "reason"),
    [
        (["1"] * 30, "one_session"),
        (["11", "10", "01"] * 20, "two_sessions"),
        (["011", "010", "001"] * 20, "two_sessions"),
        (["100", "010", "001"] * 20 + ["110"], "few_recaptures"),
        (["001"], "few_recaptures"),
    ],
)
def test_insufficient_data_give_a_reason_and_no_estimate(marks, reason):
    histories = from_marks(*marks)
    fit = estimate_survival(histories)
    assert codes(fit) == {reason}
    assert fit.summary()["monthly_survival"] is None
    assert constant_survival(histories) is None


def test_a_boundary_estimate_has_an_interval_and_no_standard_error():
    fit = estimate_survival(from_marks(*["111"] * 5))
    survival = fit.summary()["monthly_survival"]
    assert (survival["estimate"], survival["high"], survival["standard_error"]) == (1, 1, None)
    assert survival["low"] == pytest.approx(np.exp(-3.8415 / 2 / 10), rel=1e-3)  # L = φ¹⁰.
    assert {"at_edge", "no_recruitment", "few_old_mice"} <= codes(fit)


def test_any_small_set_of_histories_gives_ordered_intervals_or_none():
    generator = np.random.default_rng(1)
    for _ in range(12):
        shape = generator.integers((3, 3), (30, 7))
        marks = (generator.random(shape) < generator.random()).astype(int).astype(str)
        fit = estimate_survival(from_marks("1" * shape[1], *map("".join, marks)), groups=False)
        json.dumps(fit.summary(), allow_nan=False)
        assert fit.monthly.survival or fit.missing
        for rate in filter(None, vars(fit.monthly).values()):
            assert rate.low <= rate.estimate <= rate.high and rate.low < rate.high


def test_a_history_ends_at_a_removal_and_at_a_change_of_site():
    rows = {"id": "a", "day": [0, 1, 30, 60, 90], "site": list("AAAAB")}
    histories = encounter_histories(
        survey_of(rows | {"removed": [False, False, True, False, False]})
    )
    assert list(histories.encounters["mouse"]) == [0, 0, 1, 2]
    assert list(histories.days) == [0.5, 30, 60, 90]
    assert codes(histories) == {"caught_after_removal"}
