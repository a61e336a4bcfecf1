"""Predicted speeds of a population's front, where not every mouse carries it forward."""

import math

import pytest

from abm import load_scenario
from mean_field import analyze, measure_fronts, solve

MOTHERS = {"population.mating": "female", "population.birth_rate": 0.04}
GROWTH = 0.012  # of the preset, with these mothers too


def speed(changes):
    return analyze(load_scenario("persistence", changes)).front_speed["population"]


@pytest.mark.parametrize(
    "changes, diffusion",
    [
        ({}, 2),
        ({"movement.home_drift": 0.001}, 0.001),
        ({"movement.home_drift": 0}, 0),
        (MOTHERS, 2),
        (MOTHERS | {"movement.home_drift": {"male": 400, "female": 2}}, 2),
        (MOTHERS | {"movement": {"diffusion": {"male": 100}}}, 0),
        ({"population.mating": "harmonic", "population.birth_rate": 0.04}, 2),
        ({"population.species": ["a", "b"], "movement.home_drift": {"a": 2, "b": 50}}, 50),
    ],
)
def test_the_front_goes_at_the_pace_of_the_mothers_homes(changes, diffusion):
    assert speed(changes) == pytest.approx(2 * math.sqrt(diffusion * GROWTH), rel=1e-4)


@pytest.mark.slow
def test_settling_away_from_home_carries_a_front():
    """A front nears its speed as 1/t, and a coarse lattice thins the tail of a range."""
    changes = MOTHERS | {"population.maturation_rate": 0.05, "movement.home_drift": 0}
    line = {"space.cells": [160, 1], "space.sites_per_cell": 4, "run.duration": 20_000}
    line |= {"run.record_every": 500}
    start = {"infection": None, "initial": {"region": {"rectangle": [0, 0, 50, 25]}}}
    fronts = measure_fronts(solve(load_scenario("persistence", changes | line | start)))
    measured = float(fronts["speed"].sel(front="population").squeeze())
    assert measured == pytest.approx(speed(changes), rel=0.03)


def test_no_speed_is_claimed_where_mates_move_apart():
    changes = {"population.mating": "harmonic", "movement.home_drift": {"male": 4}}
    analysis = analyze(load_scenario("persistence", changes))
    assert analysis.front_speed["population"] is None
    assert any("no formula" in note for note in analysis.notes)
