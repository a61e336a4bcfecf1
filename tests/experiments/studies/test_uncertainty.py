"""Intervals over draws, and the tuning of each draw, on numbers whose truth is known."""

import math

import numpy as np
import pytest

from experiments.studies.contact_tuning import MOST_ROUNDS, PrevalenceFit
from experiments.studies.uncertainty import DrawMeans

TRIALS, DRAWS = 1000, 12
THREE_ERRORS = 3 * math.sqrt(0.95 * 0.05 / TRIALS)


def runs_of(levels, chance, each, generator):
    return np.tile(levels, each) + generator.normal(0, chance, len(levels) * each)


@pytest.mark.parametrize(("spread", "chance"), [(1, 0.5), (1, 0.05), (0.5, 1), (0, 1)])
def test_an_interval_holds_the_value_of_another_draw(spread, chance):
    generator, held = np.random.default_rng(1), 0
    for _ in range(TRIALS):
        truth, *levels = generator.normal(5, spread, DRAWS + 1)
        found = DrawMeans.of(runs_of(levels, chance, 2, generator), DRAWS).spread()
        held += found.low <= truth <= found.high
    assert held / TRIALS >= 0.95 - THREE_ERRORS


def test_many_runs_leave_the_spread_of_the_draws_and_not_that_of_chance():
    generator, draws = np.random.default_rng(2), 20_000
    means = DrawMeans.of(runs_of(generator.normal(5, 1, draws), 2, 2, generator), draws)
    # The means' variance of 3 and chance's part of 2 are each known to 1%: so the rest, to 3.6%.
    assert means.spread().high - means.spread().estimate == pytest.approx(1.96, rel=3 * 0.018)
    assert means.average().standard_error == pytest.approx(math.sqrt(3 / draws), rel=0.015)


def test_a_skewed_size_keeps_its_mean_and_stays_above_zero():
    speeds = np.tile(np.geomspace(0.3, 2, DRAWS), 2)
    found = DrawMeans.of(speeds, DRAWS).skewed_spread()
    assert found.estimate == pytest.approx(speeds.mean())
    assert DrawMeans.of(speeds, DRAWS).spread().low < 0 < found.low < 0.3 < 2 < found.high
    assert DrawMeans.of(-speeds, DRAWS).spread_of_change()[1:3] == (-found.high, -found.low)


def test_draws_without_a_value_are_left_out():
    found = DrawMeans.of([1, math.nan, 5, 3, math.nan, math.nan], 3)
    assert found.means == pytest.approx([2, math.nan, 5], nan_ok=True)
    assert found.average().estimate == 3.5


@pytest.mark.parametrize(("threshold", "slope"), [(-0.9, 1), (0, 0.6), (0.8, 0.25)])
def test_each_draw_is_brought_to_the_target_from_far_off(threshold, slope):
    generator, reached, noise = np.random.default_rng(3), [], 0.012

    def prevalence(factor):
        return -math.expm1(-max(slope * (math.log(factor) - threshold), 0))

    for _ in range(20):
        fit = PrevalenceFit(0.13, guess=1)
        for _ in range(MOST_ROUNDS):
            level = prevalence(fit.factor)
            fit.update([max(level + generator.normal(0, noise), 0) * (level > 0)])
        reached.append(prevalence(fit.factor))
    assert np.sqrt(np.mean((np.array(reached) - 0.13) ** 2)) < noise  # better than one run there
