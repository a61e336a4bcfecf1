"""The sampler, on models whose posterior is known in closed form."""

import numpy as np
import pytest

from experiments.calibration.inference.posterior import infer
from experiments.calibration.inference.priors import Prior, Priors, marginals

SIZE, STATISTICS = 10, 20
PRIORS = Priors(tuple(Prior(f"key{n}", -1, 1, False) for n in range(SIZE)))
# Five parameters are known to within a small part of their ranges, and five not at all.
SLOPES = np.random.default_rng(0).standard_normal((5, STATISTICS)) / np.sqrt(STATISTICS)
SLOPES *= np.array([30, 20, 15, 10, 8])[:, None]
GAIN = np.linalg.pinv(SLOPES)
SPREAD = np.sqrt(np.diag(GAIN.T @ GAIN))
TOO_FEW_SIMULATIONS = pytest.mark.xfail(
    raises=AssertionError,
    reason="With six simulations for each parameter, 90% intervals cover as little as 80%. The "
    "figure depends on the processor, because the emulator is trained in single precision.",
)


def linear(generator):
    def simulate(normal):
        noise = generator.standard_normal((len(normal), STATISTICS))
        return PRIORS.values(normal)[:, :5] @ SLOPES + noise

    return simulate


def test_the_rounds_give_the_exact_posterior_of_a_linear_model():
    generator = np.random.default_rng(1)
    (observed,) = linear(generator)(np.full((1, SIZE), 0.3))
    posterior = infer(linear(generator), PRIORS, observed, 1000, generator)
    draws = PRIORS.values(posterior.draws)[:, :5]
    # A covariance of 20 statistics from 800 rows moves a mean by √(20/800) = 0.16 deviations.
    assert (abs(draws.mean(0) - observed @ GAIN) < 3 * 0.16 * SPREAD).all()
    assert draws.std(0) == pytest.approx(SPREAD, rel=0.2)
    estimated = marginals(PRIORS, posterior.draws).values()
    assert [each.identified for each in estimated] == [True] * 5 + [False] * 5
    assert not posterior.discounted.any()


@pytest.mark.slow
@pytest.mark.parametrize("budget", [pytest.param(60, marks=TOO_FEW_SIMULATIONS), 250, 1000])
def test_intervals_cover_when_the_model_is_curved_and_its_noise_uneven(budget):
    generator, covered = np.random.default_rng(2), []

    def simulate(normal):
        values = PRIORS.values(normal)[:, :5]
        noise = generator.standard_normal((len(values), STATISTICS)) * np.exp(values[:, :1] / 2)
        return np.arcsinh((values @ SLOPES + noise) / 4)

    for truth in generator.standard_normal((20, SIZE)):
        draws = infer(simulate, PRIORS, simulate(truth[None])[0], budget, generator).draws
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        covered.append((low <= truth) & (truth <= high))
    assert np.mean(covered) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / np.size(covered)))


def test_a_statistic_that_no_simulation_comes_near_is_discounted():
    generator, wild = np.random.default_rng(4), int(np.argmax(abs(GAIN[:, 0])))
    observed = np.where(np.arange(STATISTICS) == wild, 300.0, 0.0)
    posterior = infer(linear(generator), PRIORS, observed, 400, generator)
    assert np.flatnonzero(posterior.discounted).tolist() == [wild]
    assert abs(observed @ GAIN)[0] > 50 * SPREAD[0]  # if it were believed
    assert (abs(PRIORS.values(posterior.draws)[:, :5].mean(0)) < SPREAD).all()


@pytest.mark.parametrize(("truth", "edge"), [(300, "high"), (0.9, "low"), (10, None)])
def test_a_truth_beyond_the_range_is_only_bounded(truth, edge):
    generator, one = np.random.default_rng(5), Priors((Prior("key", 1, 100, True),))

    def simulate(normal):
        return np.log(one.values(normal)) + 0.1 * generator.standard_normal((len(normal), 1))

    posterior = infer(simulate, one, np.log([truth]), 300, generator)
    (parameter,) = marginals(one, posterior.draws).values()
    assert (parameter.edge, parameter.identified) == (edge, edge is None)


def season_from(observed):
    season = Priors((Prior("size", 0, 1, False), Prior("peak", 0, 365, False, phase_of="size")))
    generator = np.random.default_rng(6)

    def simulate(normal):
        size, peak = season.values(normal).T
        point = size * np.exp(2j * np.pi * peak / 365)
        noise = 0.05 * generator.standard_normal((len(normal), 2))
        return np.column_stack([point.real, point.imag]) + noise

    return marginals(season, infer(simulate, season, np.array(observed), 400, generator).draws)


def test_no_season_gives_only_a_bound_on_its_amplitude():
    estimated = season_from([0.0, 0.0])
    assert (estimated["size"].edge, estimated["peak"].identified) == ("low", False)


def test_a_season_that_peaks_at_new_year_has_a_narrow_interval():
    estimated = season_from([0.5, 0])
    days = 2 * 1.96 * 0.05 / 0.5 * 365 / (2 * np.pi)
    assert estimated["peak"].high - estimated["peak"].low == pytest.approx(days, rel=0.2)
    assert estimated["size"].estimate == pytest.approx(0.5, abs=0.02)


def test_failed_simulations_are_left_out():
    generator = np.random.default_rng(7)

    def simulate(values):
        return np.where(generator.random((len(values), 1)) < 0.1, np.nan, linear(generator)(values))

    draws = infer(simulate, PRIORS, np.zeros(STATISTICS), 400, generator).draws
    assert (abs(PRIORS.values(draws)[:, :5].mean(0)) < SPREAD).all()
