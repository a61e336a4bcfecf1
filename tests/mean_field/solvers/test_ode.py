"""One cell, against closed forms and the values of the papers."""

import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from abm import load_scenario
from abm.results import notes_of
from mean_field import solve


def run(preset, changes=None):
    return solve(load_scenario(preset, changes)).isel(replicate=0)


@pytest.mark.parametrize(
    ("changes", "susceptible", "infectious"),
    [
        ({}, 10, 10),
        ({"habitat.capacity": 15}, 7.5, 0),
        ({"habitat.capacity": 15, "infection.infected_birth_fraction": 0.01}, 7.2293, 0.2707),
        ({"infection.vertical_transmission": 0.25}, 7.5, 12.5),
    ],
)
def test_the_2002_model_settles_as_published(changes, susceptible, infectious):
    end = run("ak_endemic", changes).isel(time=-1)
    assert [end.susceptible, end.infectious] == approx([susceptible, infectious], abs=5e-5)


def test_the_total_is_logistic():
    results = run("ak_endemic", {"initial.density": 1, "run.duration": 20})
    expected = 20 / (1 + 19 * np.exp(-0.5 * results.time.values))
    assert (results.susceptible + results.infectious).values == approx(expected, rel=1e-6)


def test_the_seir_model_settles_as_published():
    counts = run("allen_seir")["count"].isel(time=-1).squeeze()
    assert counts.sel(sex="male").values == approx([356.84, 47.72, 76.35, 19.09], abs=0.005)
    assert counts.sel(sex="female").values == approx([456.30, 14.57, 19.42, 9.71], abs=0.005)


@pytest.mark.parametrize(("first", "when"), [(1e-3, 5.63), (1e-6, 10.57), (1e-12, 20.43)])
def test_a_step_in_capacity_gives_a_late_outbreak(first, when):
    changes = {"forcing": [], "habitat.capacity": 2, "initial.density": 4, "run.duration": 25}
    results = run("torre_modulated", changes | {"initial.prevalence": first / 4})
    time = np.interp(1.75 / 2, np.maximum.accumulate(results.infectious.values), results.time)
    assert time == approx(when, abs=0.005)


def test_the_modulated_cycle_falls_to_the_published_trough():
    cycle = run("torre_modulated", {"run.duration": 90}).sel(time=slice(45, 90))
    infectious, capacity = cycle.infectious.values, cycle.capacity.values
    assert infectious.min() == approx(1.94e-11, rel=0.005, abs=0)
    assert infectious.max() == approx(15.342, abs=0.001)
    before, height = np.flatnonzero(np.diff(infectious > 1)), np.log(infectious)
    crossings = (
        capacity[before] - height[before] * np.diff(capacity)[before] / np.diff(height)[before]
    )
    assert crossings == approx([1.540, 3.988], abs=0.002)


def test_a_density_of_1e_minus_200_keeps_its_relative_accuracy():
    changes = {"habitat.capacity": 15, "initial.prevalence": 1e-12, "run.duration": 1800}
    results = run("ak_endemic", changes | {"run.record_every": 100})
    expected = 7.5e-12 * np.exp(-0.25 * results.time.values)
    assert expected[-1] < 1e-200
    assert results.infectious.values == approx(expected, rel=1e-3, abs=0)


def test_the_running_total_counts_every_infection():
    changes = {"infection.import_rate": 0.02, "infection.vertical_transmission": 0.3}
    results = run("ak_endemic", changes | {"run.duration": 10, "run.record_every": 0.01})
    infected = results.infectious * results.attrs["scale"]
    died = infected.integrate("time")  # at c + M/K = 1
    assert results.infections[-1].item() == approx((infected[-1] - infected[0] + died).item(), 1e-5)


def test_an_import_that_starts_late_seeds_the_infection():
    pause = {"kind": "interval", "target": "import_rate", "start": 0, "end": 50, "factor": 0}
    changes = {"initial.prevalence": 0, "infection.import_rate": 1e-30, "forcing": [pause]}
    infectious = run("ak_endemic", changes).infectious
    assert not infectious.sel(time=slice(0, 50)).any()
    assert infectious.sel(time=70).item() == approx(20e-30 * np.expm1(20), rel=1e-5, abs=0)


def test_a_one_off_cull_is_recorded_just_after_and_does_not_clear_the_infection():
    cull = {"kind": "cull", "fraction": 0.9, "start": 30}
    results = run("ak_endemic", {"interventions": [cull]})
    total = results.susceptible + results.infectious
    assert total.sel(time=[30, 31]).values == approx([20, 20 / (1 + 9 * np.exp(-0.5))], rel=1e-6)
    assert results.infectious[-1].item() == approx(10, rel=1e-6)


def test_less_habitat_clears_the_infection_for_as_long_as_it_lasts():
    measure = {"kind": "reduce_habitat", "factor": 0.25, "start": 10, "end": 60}
    infectious = run("ak_endemic", {"interventions": [measure]}).infectious
    assert (infectious[59] / infectious[49]).item() == approx(np.exp(-0.5 * 10), rel=1e-5)
    assert infectious[-1].item() == approx(10, rel=0.01)


def test_a_lasting_vaccination_leaves_the_endemic_state_of_theory():
    end = run("ak_endemic", {"interventions": [{"kind": "vaccinate", "rate": 0.5}]}).isel(time=-1)
    assert [end.susceptible, end.infectious, end.recovered] == approx([10, 5, 5], rel=1e-6)


def test_each_replicate_follows_its_own_noise():
    noise = {"kind": "noise", "target": "capacity", "reversion_rate": 0.2, "volatility": 0.2}
    changes = {"run.replicates": 2, "run.duration": 3}
    shared = solve(load_scenario("ak_endemic", changes | {"forcing": [noise]}))
    separate = solve(
        load_scenario("ak_endemic", changes | {"forcing": [noise | {"per_replicate": True}]})
    )
    assert shared.sizes["replicate"] == 1
    assert separate.infectious[0].values == approx(shared.infectious[0].values)
    assert separate.infectious[1].values != approx(separate.infectious[0].values, rel=0.01)


def test_growth_without_bound_stops_with_a_note():
    changes = {"habitat.capacity": float("inf"), "initial.density": 1, "run.duration": 5000}
    results = run("ak_endemic", changes | {"run.record_every": 10})
    assert "without bound" in results.attrs["stopped"]
    assert results.attrs["stopped"] in notes_of(results)
    total = (results.susceptible + results.infectious).values
    assert total == approx(np.exp(0.5 * np.arange(0, 70, 10)), rel=1e-5)


def test_a_uniform_map_is_an_ode_that_needs_no_numba():
    code = (
        "import sys, mean_field; results = mean_field.solve('field_million');"
        "assert 'numba' not in sys.modules and 'abm.engine' not in sys.modules;"
        "last = results['map'][0, -1].sel(state='infectious');"
        "assert abs(last / results.infectious[0, -1] - 1).max() < 1e-6"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
