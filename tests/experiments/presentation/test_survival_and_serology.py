"""The sentences and report sections on survival, life history and serology."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import experiments
from experiments.presentation.reports.fit import (
    breeding_section,
    serology_section,
    survival_section,
)
from experiments.presentation.reports.page import Picture
from experiments.presentation.sentences import population, survival
from experiments.presentation.sentences.brevity import share_text
from experiments.trapping.population.life_history import estimate_life_history
from experiments.trapping.population.survival.estimation import estimate_survival
from experiments.trapping.population.survival.histories import encounter_histories
from experiments.trapping.readers.histories.reading import read_histories
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.serology import estimate_serology
from tests.experiments.trapping.open_population import Mice, Site, schedule
from tests.experiments.trapping.open_surveys import simulated_survey, survey_of

PARTS = {
    "survival": (survival, lambda s: estimate_survival(encounter_histories(s)), survival_section),
    "life_history": (population, estimate_life_history, lambda h: breeding_section(h.breeding)),
    "serology": (population, estimate_serology, serology_section),
}


def present(part, survey):
    """Estimate one part of a fit. Return the estimates, their rows and their methods."""
    sentences, estimate, _ = PARTS[part]
    result = estimate(survey)
    return result, *(getattr(sentences, f"{part}_{kind}")(result) for kind in ("rows", "methods"))


@pytest.mark.parametrize("part", PARTS)
def test_a_full_survey_gives_methods_table_rows_and_a_figure(part):
    mice = Mice(season=(60, 240), force_of_infection=0.004)
    result, rows, methods = present(part, simulated_survey(mice, [Site(sessions=schedule(12))] * 2))
    assert methods and rows and not re.search(r"\b(nan|inf|None)\b", methods)
    assert all(value.low <= value.estimate <= value.high and mice > 0 for _, value, mice in rows)
    assert sum(isinstance(block, Picture) for block in PARTS[part][2](result).blocks) == 1


@pytest.mark.parametrize("part", PARTS)
def test_a_single_capture_gives_no_estimates(part):
    _, rows, methods = present(part, survey_of({"id": [1], "day": [0]}))
    assert not (rows or methods)


def test_undated_histories_report_survival_per_interval():
    table = pd.DataFrame({"ch": ["1110", "1010", "1100", "0111", "0100"], "freq": 20})
    fit = estimate_survival(read_histories(table, ReadingOptions()))
    assert "at the next session" in survival.survival_sentence(fit)
    assert "days" not in f"{survival.survival_rows(fit)} {survival.survival_findings(fit)}"


def test_zero_positive_tests_give_upper_bounds():
    rows = {"id": [1, 1, 2, 2], "day": [0, 30] * 2, "serostatus": "negative"}
    table = serology_section(estimate_serology(survey_of(rows))).blocks[0].frame
    prevalence, force = table.loc[0, ["Seroprevalence", "Force of infection (per day)"]]
    assert "at most" in prevalence and "at most" in force


def test_the_methods_describe_unmatched_tests_if_the_answer_rests_on_them():
    tests = estimate_serology(survey_of({"id": range(9), "day": 0, "serostatus": "negative"}))
    serology = replace(estimate_serology(survey_of({"id": [1], "day": [0]})), unmatched=tests)
    assert "0 of 9 tests" in population.serology_sentence(serology)
    assert "among 9 tests" in population.serology_methods(serology)


def test_one_test_leaves_the_seroprevalence_unknown():
    serology = estimate_serology(survey_of({"id": [1], "day": [0], "serostatus": "positive"}))
    assert population.serology_sentence(serology).startswith("Seroprevalence is unknown")


def survival_of(mice, **options):
    survey = simulated_survey(mice, [Site(sessions=schedule(8))] * 2)
    return estimate_survival(encounter_histories(survey), **options)


def test_with_transients_the_survival_of_residents_comes_first():
    fit = survival_of(Mice(survival=0.8, transients=8), groups=False)
    assert fit.best.transients and fit.best.constant_delta_aic > 10
    leading = survival.survival_rows(fit)[0][1]
    assert abs(leading.estimate - 0.8) < 3 * leading.standard_error
    assert fit.monthly.survival.high < leading.low
    assert f"{share_text(leading)} of resident mice" in survival.survival_sentence(fit)


def test_survival_over_ten_days_is_not_extrapolated_to_a_month():
    survey = simulated_survey(Mice(), [Site(sessions=schedule(6, gaps=10))])
    fit = estimate_survival(encounter_histories(survey), groups=False)
    assert survival.survival_sentence(fit).endswith("10 days later.")


def test_if_survival_differs_by_sex_both_sexes_come_first():
    fit = survival_of(Mice(survival=(0.85, 0.5)))
    assert fit.best.varies_by == "sex"
    for sex, truth in {"female": 0.85, "male": 0.5}.items():
        estimate = fit.best.monthly[sex]
        assert abs(estimate.estimate - truth) < 3 * estimate.standard_error
        assert f"{sex}s, {share_text(estimate)}" in survival.survival_sentence(fit)

    # In this model the sexes survive alike, and only the mice of unknown sex differ from them.
    pooled = {"known": fit.best.monthly["female"], "other": fit.best.monthly["male"]}
    sentence = survival.survival_sentence(replace(fit, best=replace(fit.best, monthly=pooled)))
    assert f"{share_text(pooled['known'])} of marked mice of known sex" in sentence
    assert "varied" not in sentence


def test_the_constant_model_comes_first_for_the_dippers(shared_data):
    """Lebreton et al. (1992) found no effect of sex or year on their survival."""
    fit = experiments.fit(shared_data / "opencr/dipper.csv").population.survival
    assert (fit.best.name, fit.best.constant_delta_aic) == ("φ(·) p(·)", 0)
    assert "56% (51% to 61%) of marked mice" in survival.survival_sentence(fit)


def test_the_best_model_comes_first_at_front_royal(shared_data):
    fit = experiments.fit(shared_data / "neon", species="PELE", resamples=0, models=False)
    summary, result = fit.summary()["population"], fit.population.survival
    best, lowest = summary["best_survival"], result.models[0]
    assert best["model"] == lowest.name == "φ(transients) p(effort)"
    assert best["constant_delta_aic"] == pytest.approx(16.7, abs=0.05)
    monthly = lowest.estimates["survival"] ** (30 / result.interval_days)
    assert best["monthly_survival"]["all"]["estimate"] == pytest.approx(monthly)
    assert f"estimated {monthly:.0%} " in survival.survival_sentence(result)
    assert summary["monthly_survival"]["estimate"] == pytest.approx(0.568, abs=5e-4)
