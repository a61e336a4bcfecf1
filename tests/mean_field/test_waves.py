"""Dispersion relations and fronts."""

import math

import numpy as np
import pytest
from pytest import approx

from abm import InputError, load_scenario
from mean_field import analyze, dispersion_relation, measure_fronts, solve

WAVENUMBERS = np.linspace(0, 2, 9)
MOVING = {"movement.diffusion": {"susceptible": 1, "infectious": 0.5}}


def test_the_published_dispersion_relation():
    scenario = load_scenario("ak_endemic", MOVING | {"habitat.capacity": 15})
    expected = np.transpose([-0.25 - 0.5 * WAVENUMBERS**2, -0.5 - WAVENUMBERS**2])
    assert dispersion_relation(scenario, WAVENUMBERS).growth_rate.values == approx(expected)


def test_the_endemic_state_has_no_spatial_instability():
    waves = dispersion_relation(load_scenario("ak_endemic", MOVING), WAVENUMBERS, about="endemic")
    jacobian = np.array([[-1.25, -0.25], [0.75, -0.25]])  # at S = I = 10
    for k, found in zip(
        WAVENUMBERS, (waves.growth_rate + 1j * waves.frequency).values, strict=True
    ):
        expected = np.linalg.eigvals(jacobian - k**2 * np.diag([1, 0.5]))
        assert np.sort_complex(found) == approx(np.sort_complex(expected))
    assert waves.growth_rate.max() < 0


def test_a_home_range_smooths_contact():
    scenario = load_scenario("ak_endemic", {"movement": {"diffusion": 100, "home_sigma": 2}})
    found = dispersion_relation(scenario, WAVENUMBERS).growth_rate.values
    smoothing = np.exp(-4 * WAVENUMBERS**2)
    assert np.sort(found) == approx(
        np.sort(np.transpose([2 * smoothing - 1, -0.5 * smoothing])), abs=1e-9
    )


@pytest.mark.parametrize(
    ("scenario", "about", "message"),
    [("ak_refugium", "endemic", "uniform habitat"), ("ak_endemic", "endemik", "Did you mean")],
)
def test_bad_requests_are_refused(scenario, about, message):
    with pytest.raises(InputError, match=message):
        dispersion_relation(scenario, [0], about=about)


def invasion(line, capacity):
    invading = {
        "habitat.capacity": capacity,
        "space.cell_size": 0.5,
        "initial.region": {"rectangle": [0, 0, 5, 1]},
        "run.duration": 300,  # the speed falls short by 3/(2μt), which is then under 1.5%
    }
    return measure_fronts(solve(line(1000, invading))).isel(replicate=0)


def test_below_k0_the_infection_falls_behind(line):
    fronts = invasion(line, 25)
    assert fronts.speed.values == approx([2 * math.sqrt(0.5), 2 * math.sqrt(0.25)], rel=0.03)
    assert fronts.lag[-1] > 1.5 * fronts.lag.sel(map_time=150)


def test_above_k0_it_keeps_pace_at_a_delay_that_shrinks_with_capacity(line):
    fronts, richer = invasion(line, 40), invasion(line, 60)
    assert fronts.speed.values == approx([2 * math.sqrt(0.5)] * 2, rel=0.03)
    assert fronts.lag[-1].item() == approx(fronts.lag.sel(map_time=150).item(), rel=0.03)
    assert 0 < richer.delay < fronts.delay


@pytest.mark.parametrize(
    "movement",
    [{"diffusion": 1}, {"diffusion": 100, "home_sigma": 0.4}, {"patch_exchange": 20}],
)
def test_an_infection_spreads_southwards_at_the_predicted_speed(movement):
    changes = {
        "space": {"cells": [1, 500], "cell_size": 0.5 if movement == {"diffusion": 1} else 1},
        "movement": movement,
        "run.duration": 120,
    }
    top = 500 * changes["space"]["cell_size"]
    changes["initial.infected_region"] = {"rectangle": [0, top - 3, 1, top]}
    scenario = load_scenario("ak_endemic", changes)
    fronts = measure_fronts(solve(scenario), axis="y").isel(replicate=0)
    assert np.isnan(fronts.speed[0]) and fronts.position[1, -1] < fronts.position[1, 50]
    assert fronts.speed[1].item() == approx(analyze(scenario).front_speed["infection"], rel=0.03)


def test_fronts_need_a_map():
    with pytest.raises(InputError, match="no map"):
        measure_fronts(solve("ak_endemic"))
