"""The dispersion parameter k and the top fifth's share, against known distributions."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from abm import load_scenario, simulate
from experiments import transmission_summary
from experiments.infection_log.superspreading import superspreading

ENDEMIC = {"record.transmissions": True, "run.step": 0.005, "run.duration": 16, "run.scale": 100}


def finished(offspring):
    return pd.DataFrame({"time": np.arange(len(offspring)), "offspring": offspring, "open": False})


def assert_k_is(estimate, expected):
    """Allow four standard errors, which is about the width of the 95% interval."""
    assert abs(estimate.k - expected) < estimate.high - estimate.low < 0.4 * expected


def test_the_interval_of_k_covers_the_truth():
    generator, k, samples = np.random.default_rng(1), 0.3, 100
    drawn = generator.negative_binomial(k, k / (k + 1.2), (samples, 400))
    covered = sum(each.low < k < each.high for each in map(superspreading, map(finished, drawn)))
    assert covered >= binom.ppf(1e-3, samples, 0.95)


def test_cases_that_all_infect_alike_have_no_finite_k():
    even = superspreading(finished(np.full(50, 2)))
    assert even.k == even.high == math.inf and even.top_fifth_share == pytest.approx(0.2)


def test_cases_after_the_first_unfinished_ones_are_left_out():
    cases = finished(np.arange(100) % 4)
    assert superspreading(cases.assign(open=cases["time"] >= 60)).cases == 60
    assert superspreading(cases.assign(open=cases["time"] >= 20)) is None


def test_identical_mice_at_equilibrium_have_geometric_secondary_cases():
    """With P(n) = 2^−(n+1), k is 1 and the top fifth of the cases cause 65% of the infections."""
    scenario = load_scenario("ak_endemic", ENDEMIC | {"initial.prevalence": 0.5})
    summary = transmission_summary(simulate(scenario, threads=1))
    estimate = summary.superspreading
    assert_k_is(estimate, 1)
    # By the delta method, its variance is Var(max(n − 2, 0) − 0.65 n) / cases = 0.2325 / cases.
    error = math.sqrt(0.2325 / estimate.cases)
    assert estimate.top_fifth_share == pytest.approx(0.65, abs=4 * error)
    assert summary.summary()["superspreading"]["k"] == estimate.k
    assert "dispersion parameter k" in str(summary)


def test_bold_mice_infect_in_proportion_to_their_activity_and_lower_k():
    """A case of activity x infects R = x / (the mean x of all cases) mice, at equilibrium."""
    activity, infectious = {"shy": 0.25, "bold": 4}, np.array([0.61484, 1.56010])
    rates = {f"{a} -> {b}": 0.025 * x * y for a, x in activity.items() for b, y in activity.items()}
    changes = {
        "population.types": {"shy": 0.8, "bold": 0.2},
        "infection.contact_rate": rates,
        "initial.prevalence": {"shy": 0.0384, "bold": 0.39},
        "run.scale": 400,
    }
    results = simulate(load_scenario("ak_endemic", ENDEMIC | changes), threads=1)
    summary = transmission_summary(results)
    groups = summary.reproduction.set_index("group")
    for name, x in activity.items():
        expected, group = x / np.average([*activity.values()], weights=infectious), groups.loc[name]
        assert abs(group["estimate"] - expected) < group["high"] - group["low"]
    assert summary.superspreading.high < 1
    assert set(summary.mixing.index) == set(activity)
