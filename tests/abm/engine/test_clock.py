"""The choice of step allows for dispersal, for types, and for mice that gather in good cover."""

import math

import pytest

from abm import load_scenario
from abm.engine.clock import estimate_rate_bounds
from abm.scenario.model import build_model

RESIDENTS = {
    "units": "dimensionless",
    "run": {"duration": 100},
    "habitat": {"capacity": 1000},
    "population": {"birth_rate": 0.002, "death_rate": 0.001},
    "initial": {"density": 1000},
}
CONTACT_ALONE = {
    "habitat.capacity": math.inf,
    "population": {"birth_rate": 0, "death_rate": 0},
    "infection.contact_rate": 0.001,
}


def fastest_rate(changes):
    return estimate_rate_bounds(build_model(load_scenario(RESIDENTS, changes))).fastest


def test_both_kinds_of_emigration_add_up():
    """Transients settle at the rate 0.1, which keeps the density at the capacity."""
    rates = {"emigration_rate": 2, "crowded_emigration_rate": 3, "settlement_rate": 0.1}
    no_cost = {"population.birth_rate": {"adult": 0.002, "transient": 0.002}}
    model = build_model(load_scenario(RESIDENTS, {"dispersal": rates} | no_cost))
    crowding = float(model.start.equilibrium[0].max()) / 1000
    assert crowding > 0.1
    assert estimate_rate_bounds(model).fastest == pytest.approx(2 + 3 * crowding)


def test_settlement_is_taken_in_vacant_ground():
    rates = {"emigration_rate": 0.1, "settlement_rate": 4, "settlement_crowding": 0.9}
    assert fastest_rate({"dispersal": rates}) == pytest.approx(4)


def test_the_fastest_type_sets_the_step():
    changes = {"population.types": {"shy": 0.9, "bold": 0.1}, "initial.density": 10}
    changes |= {"population.death_rate": {"shy": 0.001, "bold": 3}, "habitat.capacity": math.inf}
    assert fastest_rate(changes) == pytest.approx(3)


def test_each_type_of_source_adds_its_share_of_the_contacts():
    changes = CONTACT_ALONE | {"population.types": {"shy": 0.9, "bold": 0.1}}
    changes["infection.contact_rate"] = {"shy -> any": 0.001, "bold -> any": 0.011}
    assert fastest_rate(changes) == pytest.approx(1000 * (0.9 * 0.001 + 0.1 * 0.011))


@pytest.mark.parametrize(("diffusion", "gain"), [(10, 10 / 3.25), (1e-6, 1)])
def test_contacts_are_taken_at_the_density_to_which_mice_gather(diffusion, gain):
    """A quarter of the land has w = 10. The estimate samples only 81 cells around each cell."""
    cover = {"region": {"rectangle": [0, 0, 20, 20]}, "preference": 10}
    changes = {"space": {"cells": [40, 40], "cell_size": 1}, "habitat.patches": [cover]}
    rate = fastest_rate(CONTACT_ALONE | changes | {"movement.diffusion": diffusion})
    assert 0.99 * gain <= rate <= 2 * gain
