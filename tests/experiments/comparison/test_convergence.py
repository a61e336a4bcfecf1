"""The agents converge to their mean field: a gap plus three standard errors must be small."""

import numpy as np
import pytest
from scipy import stats

import experiments
from abm import load_scenario, simulate
from experiments.outcomes import late_mean
from mean_field import solve

HOME_RANGES = {"run.step": 0.5, "run.scale": 400, "run.duration": 240}


def assert_within(samples, expected, tolerance):
    gap = abs(np.mean(np.asarray(samples), axis=0) - expected)
    np.testing.assert_array_less(gap + 3 * stats.sem(samples), tolerance * expected)


def test_both_sides_reach_the_endemic_equilibrium():
    scenario = load_scenario("ak_endemic", {"run.duration": 40, "run.replicates": 6})
    agents, ode = simulate(scenario), solve(scenario)
    for state in ("susceptible", "infectious"):
        assert_within(late_mean(agents[state]), 10, 0.02)
        assert ode[state][0, -1] == pytest.approx(10, rel=1e-4)


def test_below_the_critical_capacity_the_infection_dies_out():
    """It decays at a rate of 1/4, which leaves 750 · exp(−25) = 1e-8 mice to be expected."""
    scenario = load_scenario("ak_endemic", {"habitat.capacity": 15})
    agents, ode = simulate(scenario), solve(scenario)
    assert agents["infectious"][0, -1] == 0
    assert 0 < ode["infectious"][0, -1] < 0.75 * np.exp(-25)
    assert agents["susceptible"][0, -1] == pytest.approx(7.5, abs=4 * np.sqrt(15 / 1000))


@pytest.mark.parametrize(
    "changes",
    [
        {"run.duration": 60, "run.step": 0.1, "run.record_every": 0.5},
        pytest.param({}, marks=pytest.mark.slow),
    ],
)
def test_both_sides_match_the_independent_solution_of_the_refugium(changes):
    """The values are from an independent SciPy solution. A long step leaves equilibria unbiased."""
    scenario = load_scenario("ak_refugium", changes)
    for results, tolerance in ((solve(scenario), 0.005), (simulate(scenario), 0.03)):
        maps = late_mean(results["map"], "map_time").isel(replicate=0, y=0)
        centre, mean = maps.sel(x=slice(190, 210)).mean("x"), maps.mean("x")
        assert centre.to_numpy() == pytest.approx([10.007, 4.991], rel=tolerance)
        assert mean.to_numpy() == pytest.approx([9.224, 1.252], rel=tolerance)
        assert maps.sel(state="infectious", x=[149.5, 250.5]).mean() == pytest.approx(
            2.168, rel=tolerance
        )


@pytest.mark.slow
@pytest.mark.ci
def test_agents_in_home_ranges_converge_on_the_nonlocal_mean_field():
    scenario = load_scenario("home_ranges", HOME_RANGES)
    comparison = experiments.compare(scenario, scales=[1, 10, 400], replicates=6)
    gaps = comparison.convergence.set_index(["scale", "quantity"])
    for quantity in ("susceptible", "exposed", "infectious"):
        gap = gaps.loc[400, quantity]
        assert abs(gap["difference"]) < min(
            0.02 * gap["mean_field"], 4 * gap["standard_error"] + 0.01 * gap["mean_field"]
        )
    assert (
        gaps.loc[(1, "susceptible"), "relative"] < -0.02
        or gaps.loc[(1, "infectious"), "relative"] < -0.02
    )


@pytest.mark.slow
def test_agents_in_home_ranges_converge_by_sex_stage_and_place():
    """The transients vary by 2.2% between replicates, so it takes many to show a gap under 2%."""
    scenario = load_scenario("home_ranges", HOME_RANGES | {"run.replicates": 80})
    sides = simulate(scenario), solve(scenario)
    for name, axis, kept in (("count", "time", ["sex", "stage"]), ("map", "map_time", ["x"])):
        simulated, solved = (late_mean(side[name], axis) for side in sides)
        others = [dimension for dimension in solved.dims if dimension not in [*kept, "replicate"]]
        assert_within(simulated.sum(others).to_numpy(), solved.sum(others).to_numpy()[0], 0.02)


@pytest.mark.parametrize(
    "name, changes",
    [
        ("ak_endemic", {"run.duration": 6, "run.scale": 500}),
        ("allen_seir", {"run.duration": 4, "run.scale": 10, "initial.prevalence": 0.1}),
        ("home_ranges", {"run.duration": 90, "run.record_every": 30, "run.scale": 40}),
    ],
)
def test_halving_the_time_step_leaves_the_means_unchanged(name, changes):
    scenario = load_scenario(name, changes | {"run.replicates": 10})
    whole = simulate(scenario)
    half = simulate(load_scenario(scenario, {"run.step": whole.attrs["step"] / 2, "run.seed": 1}))
    for state in whole["state"].to_numpy():
        error = np.hypot(stats.sem(whole[state]), stats.sem(half[state]))
        means = [side[state].mean("replicate") for side in (whole, half)]
        assert (abs(means[0] - means[1]) <= 0.01 * means[1] + 4 * error).all()
