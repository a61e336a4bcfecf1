import numpy as np
import pytest
from scipy import stats

import experiments
from abm import load_scenario
from experiments.intervals import mean_interval, share_interval

SHORT = {"run.duration": 20, "run.scale": 1}


def test_a_gap_that_shrinks_with_scale_is_attributed_to_the_finite_population():
    comparison = experiments.compare(
        load_scenario("ak_endemic", SHORT), scales=[1, 100], replicates=40
    )
    rows = comparison.convergence.query("quantity == 'prevalence'")
    assert rows["mean_field"].tolist() == pytest.approx([0.5, 0.5], abs=1e-3)
    assert rows["relative"].iloc[0] < -0.2 < -0.02 < rows["relative"].iloc[1]
    assert "due to the finite population" in comparison.findings()[-1]

    final = comparison.agents["infectious"].to_numpy()[:, -1]
    assert comparison.summary()["lost_infection"] == (final == 0).mean() > 0
    means = comparison.agents["infectious"].to_numpy()[:, 10:].mean(1)
    row = comparison.differences.set_index("quantity").loc["infectious"]
    assert (row["agents"], row["standard_error"]) == pytest.approx((means.mean(), stats.sem(means)))


def test_a_gap_that_does_not_shrink_is_not_attributed_to_the_finite_population():
    """The time step is far too coarse for the transient, which more mice cannot correct."""
    changes = {"run": {"duration": 3, "record_every": 1, "step": 0.2}, "initial.prevalence": 0.01}
    comparison = experiments.compare(
        load_scenario("ak_endemic", changes), scales=[1000, 10_000], replicates=8
    )
    assert "does not shrink" in comparison.findings()[-1]


def test_one_replicate_gives_no_estimate_of_the_sampling_error():
    comparison = experiments.compare(load_scenario("ak_endemic", SHORT), replicates=1)
    assert comparison.differences["standard_error"].isna().all()
    assert "too few to tell" in comparison.findings()[0]


@pytest.mark.parametrize("per_replicate", [False, True])
def test_both_sides_get_the_same_path_of_the_environment(per_replicate):
    noise = {
        "kind": "noise",
        "target": "capacity",
        "reversion_rate": 0.5,
        "volatility": 0.3,
        "per_replicate": per_replicate,
    }
    changes = {
        "run.duration": 5,
        "run.scale": 1000,
        "forcing": [noise],
        "infection": None,
        "initial": None,
    }
    comparison = experiments.compare(load_scenario("ak_endemic", changes), replicates=2)
    simulated, solved = (
        side["susceptible"].to_numpy() for side in (comparison.agents, comparison.mean_field)
    )
    noise = 4 * np.sqrt(2 * solved.max() / 1000)
    assert np.ptp(solved) > 3 * noise > 3 * abs(simulated - solved).max()
    assert len(solved) == 1 + per_replicate


def test_the_intervals_match_scipy():
    values = [3.0, 4.5, 1.0, 7.0]
    assert mean_interval(values)[1:3] == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    for hits in (0, 3, 10):
        assert share_interval(np.arange(10) < hits)[1:3] == pytest.approx(
            stats.binomtest(hits, 10).proportion_ci()
        )
