"""The two averages of prevalence, on a run whose values are known in closed form."""

import numpy as np
import pytest

import abm
import mean_field
from experiments.outcomes import summarise
from experiments.presentation.sentences.run import run_findings

# Infected mice neither breed, die nor infect, while susceptible ones arrive at a steady rate.
GROWING = {
    "run": {"duration": 100, "record_every": 50},
    "habitat": {"capacity": float("inf")},
    "population": {"birth_rate": 0, "death_rate": 0, "immigration_rate": 0.2},
    "infection": {"contact_rate": 0},
    "initial": {"density": 10, "prevalence": 1},
}


def test_the_ratio_of_means_and_the_time_average_are_reported_separately():
    """At times 50 and 100, there are 10 infectious mice a hectare among 20 and among 30."""
    results = mean_field.solve(abm.load_scenario(GROWING))
    summary = summarise(results)
    assert summary["late"]["prevalence"] == pytest.approx(10 / 25)
    assert summary["late_time_average"]["prevalence"] == pytest.approx((10 / 20 + 10 / 30) / 2)
    assert (
        "Prevalence over the second half of the run (mean infectious density ÷ mean density): "
        "40.0%. The time average of prevalence over that half is 41.7%."
    ) in run_findings(results)


def test_the_time_average_is_the_mean_of_the_datasets_variables():
    results = abm.simulate(abm.load_scenario("sin_nombre", {"run.duration": 100}), replicates=2)
    for name, value in summarise(results)["late_time_average"].items():
        assert value > 0
        assert value == pytest.approx(np.nanmean(results[name].sel(time=slice(50, None))))


def test_there_is_no_time_average_without_mice():
    cull = [{"kind": "cull", "start": 1, "fraction": 1}]
    changes = {"population.immigration_rate": 0, "interventions": cull}
    results = abm.simulate(abm.load_scenario(GROWING, changes))
    assert summarise(results)["late_time_average"] is None
    assert not any("time average" in sentence for sentence in run_findings(results))
