from dataclasses import astuple

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from experiments.trapping.movement import pairs as pairs_module
from experiments.trapping.movement.likelihood import PairLikelihood
from experiments.trapping.movement.pairs import find_pairs
from experiments.trapping.movement.walk import SearchSpace, Walk
from tests.experiments.trapping.walkers import FOUR_MONTHS, grid, trap_walkers, web

DATA = np.zeros(1, dtype=int)
WALK = Walk(home_sigma=14, diffusion=90, home_drift=2, trap_fidelity=3)


@pytest.mark.parametrize(("traps", "error"), [(grid(), 1e-5), (web(), 2e-3)], ids=["grid", "web"])
def test_the_reduced_likelihood_is_the_sum_over_pairs_and_traps(quick_fit, traps, error):
    captures = trap_walkers(traps, FOUR_MONTHS, sigma=15, diffusion=200, mice=1500)
    points, expected = traps[["x", "y"]].to_numpy(), []
    for _, history in captures.groupby("id"):
        rows = history[["occasion", "x", "y"]].to_numpy()
        for first, second in zip(*np.triu_indices(len(rows), 1), strict=True):
            lag = rows[second, 0] - rows[first, 0]
            if lag <= 60:
                variance = 2 * 14**2 * (1 - np.exp(-90 * lag / 14**2)) + 2 * 2 * lag
                squares = ((points - rows[first, 1:]) ** 2).sum(axis=1)
                weights = np.exp(-squares / (2 * variance)) * np.where(squares == 0, 3, 1)
                caught = (points == rows[second, 1:]).all(axis=1)
                expected.append(np.log(weights[caught].sum() / weights.sum()))

    pairs = find_pairs(quick_fit(captures, traps=traps).survey, max_lag=60)
    likelihood = PairLikelihood(pairs.table, pairs.distances)
    np.testing.assert_allclose(
        np.sort(likelihood.log_likelihoods(WALK)), np.sort(expected), atol=error
    )
    loss = likelihood.loss(WALK.variance(likelihood.lags)[np.newaxis], np.log([3]), DATA)
    assert -loss.value[0] == pytest.approx(sum(expected), rel=error)


def test_the_gradient_in_search_coordinates_matches_finite_differences(quick_fit, captures):
    pairs = find_pairs(quick_fit(captures).survey, max_lag=120)
    likelihood = PairLikelihood(pairs.table, pairs.distances)
    space, point = SearchSpace(likelihood.lags, 10, 127), np.array([5.5, 0.7, 1.2, 0.4])
    variance, derivatives = space.variance(point[np.newaxis])
    np.testing.assert_allclose(space.walk(point).variance(likelihood.lags), variance[0])
    loss = likelihood.loss(variance, point[3:], DATA)
    numerical = approx_fprime(
        point, lambda p: likelihood.loss(space.variance(p[None])[0], p[3:], DATA).value[0], 1e-7
    )
    gradient = [*derivatives[0] @ loss.by_variance[0], *loss.by_fidelity]
    np.testing.assert_allclose(gradient, numerical, rtol=1e-4)


def test_pooling_similar_views_hardly_moves_the_estimates(quick_fit, monkeypatch):
    traps = web()
    shut = np.random.default_rng(0).random((len(traps), 10)) < 0.2
    traps["usage"] = ["".join(np.where(row, "0", "1")) for row in shut]
    captures = trap_walkers(traps, range(10), sigma=20, diffusion=120, mice=20_000)
    captures = captures[~shut[captures["trap"].str[1:].astype(int), captures["occasion"] - 1]]
    monkeypatch.setattr(pairs_module, "MAX_PROFILES", 100)
    pooled = astuple(quick_fit(captures, traps=traps).pooled.walk)
    monkeypatch.setattr(pairs_module, "MAX_PROFILES", 10_000)
    exact = astuple(quick_fit(captures, traps=traps).pooled.walk)
    assert pooled != exact
    assert pooled == pytest.approx(exact, rel=0.01)


def test_the_coarse_table_gives_the_exact_gradient_at_the_matched_walk(quick_fit):
    traps = grid()
    traps[["x", "y"]] += np.random.default_rng(0).normal(0, 1.5, (100, 2))
    captures = trap_walkers(traps, FOUR_MONTHS, sigma=15, diffusion=200, mice=3000)
    pairs = find_pairs(quick_fit(captures, traps=traps).survey, max_lag=120)
    full = PairLikelihood(pairs.table, pairs.distances)
    at_walk = WALK.variance(full.lags)[np.newaxis], np.log([3]), np.arange(5)
    exact, matched, unmatched = (
        likelihood.resample(np.random.default_rng(0), 5).loss(*at_walk)
        for likelihood in (full, full.coarse(exact_at=WALK), full.coarse())
    )
    np.testing.assert_allclose(matched.by_variance, exact.by_variance, atol=1e-9)
    np.testing.assert_allclose(matched.by_fidelity, exact.by_fidelity)
    assert not np.allclose(unmatched.by_variance, exact.by_variance, atol=1e-6)
