"""Interventions on ak_endemic: a = 0.1, b = 1, c = 0.5, K = 40, so that K_c = 20 and S = I = 10."""

import numpy as np
import pytest

import experiments
from abm import InputError, load_scenario, simulate
from experiments.outcomes import late_mean
from mean_field import analyze, solve

SCALE = 200
NOISE = 4 * np.sqrt(40 / SCALE)  # the variance of the head count is b/(b − c) times its mean


def simulate_and_solve(*interventions, **changes):
    settings = {"interventions": list(interventions), "run.scale": SCALE, "run.duration": 80}
    scenario = load_scenario("ak_endemic", settings | changes)
    return simulate(scenario).isel(replicate=0), solve(scenario).isel(replicate=0)


@pytest.mark.parametrize("kind", ["reduce_habitat", "reduce_contact"])
def test_holding_r0_below_one_clears_the_infection(kind):
    agents, ode = simulate_and_solve({"kind": kind, "start": 10, "factor": 0.3})
    assert agents["infectious"].sel(time=10) > 5
    assert agents["infectious"][-1] == 0
    assert ode["infectious"][-1] < 1e-9


def test_a_one_off_cull_does_not_clear_the_infection():
    agents, ode = simulate_and_solve({"kind": "cull", "start": 20, "fraction": 0.9})
    before = agents["count"].sel(time=20).sum()
    assert abs(agents["culled"][-1] - 0.9 * before) < 4 * np.sqrt(0.09 * before)
    assert ode["infectious"].sel(time=21) < 1
    assert ode["infectious"][-1] == pytest.approx(10, rel=1e-4)
    assert late_mean(agents["infectious"]) == pytest.approx(10, abs=NOISE)


@pytest.mark.parametrize("start", [4.999, 9.999])
def test_a_one_off_cull_just_before_a_record_shows_in_that_record(start):
    for side in simulate_and_solve(
        {"kind": "cull", "start": start, "fraction": 1}, **{"run.duration": 10}
    ):
        mice = side["susceptible"] + side["infectious"]
        assert ((mice > 0) == (mice["time"] < start)).all()


def test_a_cull_keeps_to_its_region_period_and_class():
    cull = {
        "kind": "cull",
        "start": 5,
        "end": 40,
        "rate": {"infectious": 2},
        "region": {"rectangle": [0, 0, 1, 1]},
    }
    for side in simulate_and_solve(cull, **{"space.cells": [2, 1]}):
        during = side["map"].sel(map_time=40).isel(y=0).to_numpy()
        np.testing.assert_allclose(during, [[20, 10], [0, 10]], atol=NOISE)


@pytest.mark.parametrize("rate", [0.5, 1.5])
def test_vaccination_moves_the_threshold_as_theory_says(rate):
    """A share b/(b + v) stays susceptible, so K_c = 20 (1 + v), and I = M − (b + v)/a above it."""
    vaccinate = {"kind": "vaccinate", "rate": rate}
    analysis = analyze(load_scenario("ak_endemic", {"interventions": [vaccinate]}), at=0)
    assert analysis.critical_capacity == pytest.approx(20 * (1 + rate), rel=1e-3)
    agents, ode = simulate_and_solve(vaccinate)
    expected = max(20 - (1 + rate) / 0.1, 0)
    assert ode["infectious"][-1] == pytest.approx(expected, abs=1e-3)
    assert agents["infectious"][-1] == pytest.approx(expected, abs=NOISE * (expected > 0))


def test_the_infectious_time_averted_is_the_area_between_the_curves():
    """Without contact, I = 10 exp(−t) in place of 10: that averts 10 (T − 1 + exp(−T))."""
    changes = {"initial.prevalence": 0.5, "run.duration": 5, "run.scale": 30}
    stop = [{"kind": "reduce_contact", "factor": 0}]
    scenario = load_scenario("ak_endemic", changes | {"interventions": stop})
    baseline = experiments.compare(scenario, baseline="untreated", replicates=40).baseline
    expected = 10 * (4 + np.exp(-5))
    assert baseline.averted_in_mean_field == pytest.approx(expected, rel=1e-4)
    assert (
        abs(baseline.averted.estimate - expected)
        < 4 * baseline.averted.standard_error
        < 0.05 * expected
    )
    assert baseline.averted.low < baseline.averted.estimate < baseline.averted.high


def test_a_baseline_shares_the_seeds_until_the_intervention_begins():
    changes = {"run.duration": 60, "interventions": [{"kind": "cull", "start": 30, "rate": 0.5}]}
    comparison = experiments.compare(load_scenario("persistence", changes), baseline="persistence")
    same = (comparison.agents["count"] == comparison.baseline.agents["count"]).all(
        ["replicate", "species", "sex", "stage", "state"]
    )
    assert (same == (same["time"] <= 30)).all()
    assert comparison.baseline.differs_in == ["interventions"]
    with pytest.raises(InputError, match="interventions"):
        experiments.compare("persistence", baseline="untreated")
