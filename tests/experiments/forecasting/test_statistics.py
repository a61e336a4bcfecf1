"""The estimation, the baselines and the scores, each against a known answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.forecasting import baselines, skill
from experiments.forecasting.estimation import (
    LEAST_EFFECTIVE_SIZE,
    Gaussian,
    approximate_posterior,
)


@pytest.mark.parametrize("size", [1, 8])
def test_the_posterior_of_a_regression_is_found_from_noisy_likelihoods(size):
    generator = np.random.default_rng(0)
    design = generator.standard_normal((300, size)) * np.geomspace(0.5, 0.03, size)
    observed = design @ generator.standard_normal(size) + generator.standard_normal(300)
    covariance = np.linalg.inv(np.eye(size) + design.T @ design)
    mean, sd = covariance @ design.T @ observed, np.sqrt(np.diag(covariance))

    def log_likelihoods(points, _):
        noise = generator.normal(0, 0.05, (len(points), 300))  # 0.9 in all, as from a filter
        return -((observed - points @ design.T) ** 2) / 2 + noise

    posterior = approximate_posterior(log_likelihoods, Gaussian.near_zero(size), 1000, generator)
    sample, effective = (
        posterior.points[posterior.resampled(2000)],
        1 / np.sum(posterior.weights**2),
    )
    assert effective > 2 * LEAST_EFFECTIVE_SIZE
    assert (abs(sample.mean(0) - mean) < 4 * sd / np.sqrt(effective)).all()
    assert (abs(sample.std(0) / sd - 1) < 4 / np.sqrt(effective)).all()  # Pairs count once here.


def test_the_autoregression_recovers_its_own_process_from_uneven_sessions():
    generator, months = np.random.default_rng(0), np.arange(6000)
    residuals = np.zeros(len(months))
    for month in months[1:]:
        residuals[month] = 0.7 * residuals[month - 1] + 0.3 * generator.standard_normal()
    days, kept = months * baselines.MONTH, months % 12 > 3  # No trapping in winter.
    logs = 6 + np.cos(2 * np.pi * months / 12) + residuals
    members = np.log1p(
        baselines.autoregression(days[kept], np.expm1(logs[kept]), days[-1] + 2 * baselines.MONTH)
    )
    # The fitted harmonic has an error of about 0.025 in the months that were not trapped.
    assert members.mean() == pytest.approx(6 + np.cos(np.pi / 6) + 0.49 * residuals[-1], abs=0.1)
    assert members.std() == pytest.approx(0.3 * np.sqrt(1.49), rel=4 / np.sqrt(kept.sum()))


def test_climatology_takes_the_neighbouring_months_across_the_new_year():
    days = np.arange(24) * baselines.MONTH
    assert baselines.in_season(days, np.arange(24), 36 * baselines.MONTH).tolist() == [
        0,
        1,
        11,
        12,
        13,
        23,
    ]
    assert len(baselines.in_season(days[:4], np.arange(4), 8 * baselines.MONTH)) == 4


def test_persistence_spreads_as_the_past_changes_did():
    days, counts = np.arange(400) * baselines.MONTH, np.expm1(np.tile([7.0, 8.0], 200))
    one, two = (np.log1p(baselines.persistence(days, counts, days[-1] + 30 * n)) for n in (1, 2))
    assert (one.mean(), one.std()) == pytest.approx((8, 1), abs=0.01)
    assert two.std() < 0.03


def test_the_score_is_that_of_the_log_counts():
    members = np.expm1(stats.norm.ppf((np.arange(2000) + 0.5) / 2000, 3, 0.5))
    closed_form = 0.5 * (2 * (2 * stats.norm.cdf(2) - 1) + 2 * stats.norm.pdf(2) - np.pi**-0.5)
    assert skill.crps(np.expm1(4), members) == pytest.approx(closed_form, abs=1e-3)


def hindcasts(agents, autoregression):
    """Return monthly hindcasts in which each model has one score in each year."""
    rows = [
        (
            "a",
            pd.Timestamp(2000 + year, month, 1),
            "caught",
            1,
            model,
            1,
            3,
            2 + 2 * (month > 9),
            crps,
        )
        for model, scores in (
            ("agents", agents),
            ("mean_field", agents),
            ("autoregression", autoregression),
        )
        for year, crps in enumerate(scores)
        for month in range(1, 13)
    ]
    columns = ["site", "origin", "variable", "horizon", "model", "q05", "q95", "observed", "crps"]
    return pd.DataFrame(rows, columns=columns)


def test_intervals_of_skill_treat_a_year_as_one_observation():
    yearly = np.array([0.30, 0.31, 0.29, 0.32, 0.28])
    table = skill.skill_table(hindcasts(yearly, 2 * yearly)).set_index("model")
    expected = stats.t.interval(0.95, 4, 0.3, stats.sem(yearly))
    assert table.loc["agents", ["crps_low", "crps_high"]].tolist() == pytest.approx(
        expected, abs=1e-3
    )
    assert table.loc["agents", "coverage"] == pytest.approx(0.75)
    ratios = table.loc["autoregression", ["ratio", "ratio_low", "ratio_high"]]
    assert ratios.tolist() == pytest.approx([0.5] * 3)  # The comparison is paired by year.


def test_two_years_give_no_verdict():
    short = hindcasts([0.1, 0.1], [0.5, 0.5])
    assert not skill.verdicts(short, skill.skill_table(short))
