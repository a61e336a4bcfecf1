"""Predicted speeds of a population's front, where not every mouse carries it forward."""

import math
import re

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
def test_the_front_goes_at_the_speed_of_the_mothers_homes(changes, diffusion):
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


def ranging(sigma):
    return {"movement": {"diffusion": 1e4, "home_sigma": sigma}}


def on_a_line(cells, sites, changes):
    space = {"cells": [cells, 1], "cell_size": 1, "sites_per_cell": sites}
    start = {"initial.infected_region": {"rectangle": [0, 0, 3, 1]}}
    return load_scenario("ak_endemic", {"space": space} | start | changes)


def infection_front(scenario, duration):
    run = {"run.duration": duration, "run.record_every": duration / 40}
    return measure_fronts(solve(load_scenario(scenario, run))).speed.sel(front="infection").item()


DEAD_END = {
    "population.species": ["host", "spillover"],
    "infection.contact_rate": {"host -> any": 0.1, "default": 0},
}
SEIR = {"infection.onset_rate": 3, "infection.recovery_rate": 0.1}


def test_a_wide_ranging_follower_leaves_the_speed_as_it_is():
    def speeds(changes):
        return analyze(load_scenario("ak_endemic", changes)).front_speed

    alone = speeds(ranging(1))["infection"]
    assert speeds(DEAD_END | ranging({"host": 1, "spillover": 200}))["infection"] == pytest.approx(
        alone
    )
    settling = MOTHERS | {"population.birth_rate": 4, "population.maturation_rate": 2}
    alike = speeds(settling | ranging(1))["population"]
    assert alike > 0
    assert speeds(settling | ranging({"female": 1, "male": 200}))["population"] == pytest.approx(
        alike
    )


def test_contact_within_cells_carries_no_front():
    scenario = on_a_line(20, 3, {"movement.diffusion": {"susceptible": 1, "infectious": 0}})
    assert analyze(scenario).front_speed["infection"] == 0
    assert infection_front(scenario, 40) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    "sites, changes",
    [
        (4, {"movement.diffusion": 0.003}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (3, {"movement.patch_exchange": 2}),
                (8, ranging(0.15)),
                (2, DEAD_END | ranging({"host": 0.5, "spillover": 10})),
                (2, SEIR | {"movement.diffusion": {"default": 2, "infectious": 0}}),
                (2, ranging(0.5) | {"movement.patch_exchange": 3}),
                (2, ranging(0.5) | SEIR | {"infection.vertical_transmission": 0.4}),
            ]
        ),
    ],
)
def test_an_infection_crosses_cells_of_several_sites_at_the_predicted_speed(sites, changes):
    """A front falls short by 3/(2μt), about 2% in this time."""
    scenario = on_a_line(200, sites, changes)
    predicted = analyze(scenario).front_speed["infection"]
    assert infection_front(scenario, min(160 / predicted, 150)) == pytest.approx(
        predicted, rel=0.03
    )


def test_a_note_gives_the_speed_on_a_coarse_lattice():
    scenario = on_a_line(100, 1, {"movement.diffusion": 0.05})
    analysis = analyze(scenario)
    assert analysis.front_speed["infection"] == pytest.approx(2 * math.sqrt(0.05))
    (noted,) = re.findall(r"infection's front moves at ([\d.]+)", " ".join(analysis.notes))
    assert infection_front(scenario, 130) == pytest.approx(float(noted), rel=0.03)


def test_an_infection_that_dies_out_has_no_front():
    scenario = on_a_line(100, 1, {"movement.diffusion": 1, "habitat.capacity": 18})
    assert math.isnan(infection_front(scenario, 100))
