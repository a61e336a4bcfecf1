import math

import numpy as np
import pytest
from scipy.stats import binomtest

from experiments.trapping.inference import censored_rate, clustered_share


def test_one_outcome_per_mouse_gives_the_binomial_interval():
    share = clustered_share(np.arange(400) < 60, np.arange(400))
    assert share[1:3] == pytest.approx(binomtest(60, 400).proportion_ci(), rel=1e-3)


@pytest.mark.parametrize("positive", [0, 7, 30])
def test_repeating_each_outcome_does_not_narrow_the_interval(positive):
    outcomes, mice = np.arange(30) < positive, np.arange(30)
    copied = clustered_share(np.repeat(outcomes, 5), np.repeat(mice, 5))
    assert copied[:3] == pytest.approx(clustered_share(outcomes, mice)[:3])


def test_equal_gaps_give_the_rate_in_closed_form():
    rate = censored_rate(np.full(200, 30), np.arange(200) < 50)
    assert rate.estimate == pytest.approx(-math.log(0.75) / 30)
    assert rate.standard_error == pytest.approx(math.sqrt(0.25 / 0.75 / 200) / 30)
    assert rate.low < rate.estimate < rate.high


def test_no_events_or_all_events_give_an_exact_one_sided_bound():
    never, always = (censored_rate(np.full(10, 30), np.full(10, event)) for event in (False, True))
    assert (never.estimate, math.exp(-300 * never.high)) == pytest.approx((0, 0.025))
    assert always.unbounded
    assert (1 - math.exp(-30 * always.low)) ** 10 == pytest.approx(0.025)
