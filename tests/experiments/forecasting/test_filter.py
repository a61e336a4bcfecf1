"""The filter against the exact forward algorithm, and the calibration of its forecasts."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats

from experiments.forecasting import filtering
from experiments.forecasting.model.climate import ClimateIndex
from experiments.forecasting.model.observation import Census, SurveyErrors
from experiments.forecasting.model.plot import PERIOD, Plot, PlotSettings
from experiments.forecasting.model.weather import Weather
from experiments.forecasting.series import SiteSeries

BIRTHS, DEATHS, CAPACITY, ARRIVALS, CONTACT, IMPORT = 0.02, 0.008, 5, 0.01, 0.006, 0.001


def settings(steps, forcing=(), sites=None, capacity=CAPACITY):
    tables = {
        "units": "field",
        "space": {"cells": [1, 1], "cell_size": 100},
        "habitat": {"capacity": capacity},
        "population": {"birth_rate": BIRTHS, "death_rate": DEATHS, "immigration_rate": ARRIVALS},
        "infection": {"contact_rate": CONTACT * CAPACITY / capacity, "import_rate": IMPORT},
        "initial": {"density": capacity, "prevalence": 0.2},
        "forcing": list(forcing),
        "survey": {"count_error": 0.2, "false_positive": 0.01},
        "sites": sites or {},
    }
    return PlotSettings(tables, (), 0.0, steps, 1.0, {})


def site_of(days, caught, positive):
    caught = np.array(caught, dtype=float)
    return SiteSeries(
        "a", 1.0, np.array(days), caught, caught, np.array(positive), np.ones(len(days))
    )


def forward_algorithm(site, most=30):
    """Return each session's log likelihood, and the mean infectious mice after it, exactly."""
    states = [(s, i) for s, i in itertools.product(range(most + 1), repeat=2) if s + i <= most]
    generator, index = np.zeros((len(states),) * 2), {state: n for n, state in enumerate(states)}
    for (s, i), n in index.items():
        dying = DEATHS + (BIRTHS - DEATHS) * (s + i - 1) / CAPACITY
        for after, rate in {
            (s + 1, i): BIRTHS * (s + i) + ARRIVALS,
            (s - 1, i): dying * s,
            (s, i - 1): dying * i,
            (s - 1, i + 1): (CONTACT * i + IMPORT) * s,
        }.items():
            if after in index:
                generator[n, index[after]] += rate
                generator[n, n] -= rate
    s, i = np.transpose(states)
    # The founders are Poisson, and the mean of the infected is exponential, so they are geometric.
    chances = stats.poisson.pmf(s, 0.8 * CAPACITY) * stats.nbinom.pmf(
        i, 1, 1 / (1 + 0.2 * CAPACITY)
    )
    mean, share = s + i + 0.05, 0.01 + 0.99 * i / np.maximum(s + i, 1)
    logs, infectious = [], []
    waits = np.diff(site.day, prepend=site.day[0] - filtering.BURN_IN)
    month = linalg.expm(generator * 30)
    for wait, caught, positive in zip(waits, site.caught, site.positive, strict=True):
        assert wait % 30 == 0
        for _ in range(int(wait // 30)):
            chances = chances @ month
        usual, odd = (
            stats.nbinom.pmf(caught, k, k / (k + m)) for k, m in ((25, mean), (1, mean + 1))
        )
        tests = (
            stats.binom.pmf(positive, caught, share),
            stats.betabinom.pmf(positive, caught, 0.5, 3),
        )
        chances = chances * (0.98 * usual + 0.02 * odd) * (0.98 * tests[0] + 0.02 * tests[1])
        logs.append(np.log(chances.sum()))
        chances /= chances.sum()
        infectious.append(chances @ i)
    return np.array(logs), np.array(infectious)


def test_with_few_mice_the_filter_agrees_with_the_forward_algorithm():
    days = np.array([0.0, 30, 60, 150, 180, 210, 300, 330])
    site = site_of(days, [4, 6, 9, 3, 0, 2, 7, 5], [1, 2, 4, 1, 0, 0, 0, 2])
    plot = Plot(settings(steps=60), [{}] * 24, -filtering.BURN_IN, days[-1])  # 24 separate filters
    logs, infectious = [], []
    for particles, log_likelihood in filtering.run_filter(plot, site, 1024, (0,)):
        logs.append(log_likelihood)
        infectious.append(plot.census(particles).infectious.mean(1))
    for ours, exact in zip((logs, infectious), forward_algorithm(site), strict=True):
        errors = stats.sem(ours, axis=1)
        assert (abs(np.mean(ours, 1) - exact) < 4 * errors).all()
        assert (errors < 0.03).all()  # The comparison is sharp enough to matter.


@pytest.mark.slow
@pytest.mark.ci
def test_the_ranks_of_the_truth_are_uniform_on_series_from_the_model_itself():
    noise = {"kind": "noise", "rule": "exponential", "target": "capacity"}
    forcing = [
        noise | {"sd": 0.6, "reversion_rate": 0.016},
        noise | {"sd": 0.4, "reversion_rate": 0.001},
        {"kind": "cycle", "target": "birth_rate", "amplitude": 0.7, "period": 365.25, "peak": 150},
    ]
    model = settings(3, forcing, {"capacity_season": 0.5, "contact_rate": 0.4}, capacity=25)
    days, series, generator = np.arange(15) * 45.0, 320, np.random.default_rng(0)
    plot = Plot(model, [{}], -filtering.BURN_IN, days[-1])
    truth = plot.new_particles(series, -filtering.BURN_IN, 1.0, 0.0, generator)
    records = []
    for day in days:
        plot.advance(truth, day, generator)
        census = plot.census(truth)
        counts = plot.errors.repeat(census, np.ones(1), np.ones(1), generator)
        records.append([*counts, census.mice, census.infectious])
    records = np.array(records)[:, :, 0]  # [day, variable, series]

    ranks = []
    for number in range(series):
        past = site_of(days[:-3], *records[:-3, :2, number].T)
        *_, (particles, _) = filtering.run_filter(plot, past, 512, (number,))
        members = filtering.predict(plot, particles, past, days[[-3, -1]], 128, (number,))
        true = records[[-3, -1], :, number, None]
        below, equal = (members < true).sum(-1), (members == true).sum(-1)
        ranks.append((below + (equal + 1) * generator.random(below.shape)) / 129)
    for column in np.reshape(ranks, (series, -1)).T:  # two horizons of four variables
        assert stats.kstest(column, "uniform").pvalue > 0.01 / 8


def test_the_weather_has_the_covariance_of_its_terms():
    one, particles, periods = np.ones(1), 40_000, 30
    weather = Weather.of("capacity", [(0.8 * one, one / 60)], 0.5 * one, 0.6 * one, PERIOD)
    means, covariance = (
        np.zeros((weather.terms, 1, particles), np.float32),
        weather.first_covariance(),
    )
    generator, days = np.random.default_rng(0), np.arange(periods) * PERIOD
    logs = np.array([weather.draw(means, covariance, day, generator)[0] for day in days])
    angle = 2 * np.pi * (days - days[3]) / 365.25
    expected = 0.64 * np.exp(-abs(days - days[3]) / 60) + 0.25
    expected += 0.36 * np.cos(angle) + 0.09 * np.cos(2 * angle)
    variance = expected[3]
    assert abs(np.cov(logs)[3] - expected).max() < 4 * variance * np.sqrt(2 / particles)
    assert abs(logs.mean(1) + 0.64 / 2).max() < 4 * np.sqrt(variance / particles)


def test_repeated_surveys_follow_their_likelihood():
    errors, size = SurveyErrors(np.array([[0.3]]), np.array([[0.02]])), 200_000
    plot = Census(*np.array([10.0, 3, 3])[:, None, None])
    many = Census(*(np.repeat(count, size, axis=1) for count in plot))
    caught, positive = errors.repeat(many, np.array(0.6), np.ones(1), np.random.default_rng(0))
    for count, hits in ((0, 0), (3, 0), (6, 2), (9, 6), (20, 4)):
        chance = np.exp(errors.log_likelihood(plot, 0.6, count, count, hits)).item()
        share = np.mean((caught == count) & (positive == hits))
        assert abs(share - chance) < 4 * np.sqrt(chance / size)


def test_resampling_copies_each_particle_in_proportion_within_its_draw():
    weights = np.array([[1.0, 0, 3, 0], [0, 2, 2, 4]])
    chosen = filtering.resample(weights, 8, np.random.default_rng(0))
    assert np.bincount(chosen, minlength=8).tolist() == [2, 0, 6, 0, 0, 2, 2, 4]


def test_a_climate_is_simulated_beyond_what_was_known():
    days, generator = np.arange(600) * 30.0, np.random.default_rng(0)
    values = np.zeros(600)
    for month in range(1, 600):
        values[month] = 0.8 * values[month - 1] + 0.6 * generator.standard_normal()
    values[499], values[500:] = 3, 100  # The values from month 500 on lie in the future.
    index = ClimateIndex(days, days + 15, values)
    today, asked = days[499] + 20, np.array([days[[498, 500, 560]]])
    known, next_month, far = index.simulated(asked, today, 4000, generator)[0]
    assert (known == values[498]).all()
    assert index.known(days[[505]], today) == [3]
    # The error of a correlation of 0.8 from 500 values is 0.027, and that of their SD is 0.07.
    assert next_month.mean() == pytest.approx(2.4, abs=4 * 0.027 * 3)
    assert far.std() == pytest.approx(1, abs=4 * 0.07)
