"""Types, dispersal and habitat preference in the base of a calibration."""

import pytest

from abm import InputError, load_scenario
from experiments.calibration.keys import Template
from tests.experiments.calibration.surveys import problem_of

SETTLING = {"emigration_rate": 0.01, "settlement_rate": 0.1}
CV = "population.variation.trappability"


def test_the_simulated_mice_keep_the_bases_dispersal_and_variation(small_fit):
    changes = {"dispersal": SETTLING, CV: 0.5, "habitat.preference": "capacity"}
    tables = problem_of(small_fit, changes=changes).simulator.tables
    assert tables["dispersal"].items() >= SETTLING.items()
    assert tables["population"]["variation"] == {"trappability": 0.5}
    assert "preference" not in tables["habitat"]


def test_keys_of_absent_tables_can_be_estimated(small_fit):
    problem = problem_of(small_fit, estimate=[CV, "dispersal.settlement_rate=0.01,0.3"])
    (prior,) = (each for each in problem.priors.each if each.key == CV)
    assert (prior.low, prior.high) == (0, 1.2)
    values, template = {CV: 0.6, "dispersal.settlement_rate": 0.05}, Template.of(problem.base)
    scenario = template.scenario(values)
    assert scenario.population.variation.trappability == 0.6
    assert scenario.dispersal.settlement_rate == 0.05
    assert load_scenario(problem.base, template.changes(values)) == scenario


def test_a_preference_cannot_be_estimated(small_fit):
    with pytest.raises(InputError, match="sets its own land"):
        problem_of(small_fit, estimate=["habitat.preference=1,3"])


def test_a_calibrated_capacity_leaves_a_road_as_it_is():
    habitat = Template.of(load_scenario("road")).scenario({"habitat.capacity": 12}).habitat
    assert habitat.capacity == 12
    assert (habitat.patches[0].capacity, habitat.patches[0].preference) == (None, 0.05)
