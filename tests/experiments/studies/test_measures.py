"""Intervals over posterior draws, on numbers whose truth is known."""

import math

import numpy as np
import pytest

from experiments.studies.measures import DrawMeans, finite_mean

TRIALS, DRAWS = 1000, 12
THREE_ERRORS = 3 * math.sqrt(0.95 * 0.05 / TRIALS)


def runs_of(levels, chance, each, generator):
    return np.tile(levels, each) + generator.normal(0, chance, len(levels) * each)


@pytest.mark.parametrize(("spread", "chance"), [(1, 0.5), (1, 0.05), (0.5, 1), (0, 1)])
def test_a_posterior_interval_covers_a_new_draw(spread, chance):
    generator, held = np.random.default_rng(1), 0
    for _ in range(TRIALS):
        truth, *levels = generator.normal(5, spread, DRAWS + 1)
        found = DrawMeans.of(runs_of(levels, chance, 2, generator), DRAWS).posterior_interval()
        held += found.low <= truth <= found.high
    assert held / TRIALS >= 0.95 - THREE_ERRORS


def test_a_posterior_interval_excludes_the_variance_within_draws():
    generator, draws = np.random.default_rng(2), 20_000
    means = DrawMeans.of(runs_of(generator.normal(5, 1, draws), 2, 2, generator), draws)
    # The means' variance of 3 and chance's part of 2 are each known to 1%: so the rest, to 3.6%.
    assert means.posterior_interval().high - means.posterior_interval().estimate == pytest.approx(
        1.96, rel=3 * 0.018
    )
    assert finite_mean(means.means).standard_error == pytest.approx(math.sqrt(3 / draws), rel=0.015)


def test_a_skewed_interval_keeps_its_mean_and_stays_positive():
    speeds = np.tile(np.geomspace(0.3, 2, DRAWS), 2)
    found = DrawMeans.of(speeds, DRAWS).skewed_posterior_interval()
    assert found.estimate == pytest.approx(speeds.mean())
    assert (
        DrawMeans.of(speeds, DRAWS).posterior_interval().low < 0 < found.low < 0.3 < 2 < found.high
    )
    assert DrawMeans.of(-speeds, DRAWS).posterior_interval_of_change()[1:3] == (
        -found.high,
        -found.low,
    )


def test_draws_without_a_value_are_left_out():
    found = DrawMeans.of([1, math.nan, 5, 3, math.nan, math.nan], 3)
    assert found.means == pytest.approx([2, math.nan, 5], nan_ok=True)
    assert finite_mean(found.means).estimate == 3.5
