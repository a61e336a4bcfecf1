"""Mice that differ, disperse and choose their habitat, in a calibration."""

import numpy as np
import pytest

import experiments
from abm import InputError, load_scenario
from experiments.calibration.keys import Template
from experiments.calibration.observation.catch import ADULT, UNEVEN_CAPTURE, Catch, CatchStatistics
from experiments.calibration.observation.statistics import Visits
from tests.experiments.calibration.surveys import four_grids, problem_of, quick_fit

SETTLING = {"emigration_rate": 0.01, "settlement_rate": 0.1}
CV, SIGMA_CV = "population.variation.trappability", "population.variation.home_sigma"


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
    values = {"population.variation.contact_rate": 0.6, "dispersal.settlement_rate": 0.05}
    template = Template.of(problem.base)
    scenario = template.scenario(values)
    assert scenario.population.variation.contact_rate == 0.6
    assert scenario.dispersal.settlement_rate == 0.05
    assert load_scenario(problem.base, template.changes(values)) == scenario


def test_a_preference_cannot_be_estimated(small_fit):
    with pytest.raises(InputError, match="sets its own land"):
        problem_of(small_fit, estimate=["habitat.preference=1,3"])


def test_a_calibrated_capacity_leaves_a_road_as_it_is():
    habitat = Template.of(load_scenario("road")).scenario({"habitat.capacity": 12}).habitat
    assert habitat.capacity == 12
    assert (habitat.patches[0].capacity, habitat.patches[0].preference) == (None, 0.05)


@pytest.fixture(scope="module")
def example_fit():
    return experiments.fit("example", models=False, population=False)


def test_the_fitted_variation_in_sigma_is_simulated_with_compensatory_traps(example_fit):
    tables, fitted = problem_of(example_fit).simulator.tables, example_fit.changes
    assert tables["population"]["variation"] == {"home_sigma": fitted[SIGMA_CV]}
    assert tables["movement"]["home_sigma"]["adult"] == fitted["movement.home_sigma"]["adult"]
    assert tables["trapping"]["compensatory"]


@pytest.mark.parametrize(
    "changes", [{SIGMA_CV: 0}, {"population.types": {"shy": 0.5, "bold": 0.5}}]
)
def test_mice_that_the_user_gives_one_sigma_get_the_best_single_sigma(example_fit, changes):
    problem = problem_of(example_fit, changes=changes)
    tables = problem.simulator.tables
    assert tables["movement"]["home_sigma"]["adult"] == example_fit.movement["home_sigma"]["adult"]
    assert "compensatory" not in tables["trapping"]
    assert (CV in problem.priors.keys) == ("population.types" not in changes)


def test_the_variation_in_trappability_goes_only_where_there_are_range_traps():
    traps = {"positions": [[50, 50]], "trappability": 0.1}
    for trapping, expected in (
        (None, None),
        (traps | {"reach": 10}, None),
        (traps | {"detection": "range"}, 0.6),
    ):
        template = Template.of(load_scenario("home_ranges", {"trapping": trapping}))
        variation = template.scenario({CV: 0.6}).population.variation
        assert (variation and variation.trappability) == expected


@pytest.mark.parametrize("females", [0.9, 0.15])
def test_trappability_is_estimated_by_sex_only_where_the_catch_is_skewed(females):
    by_sex = {"trapping.trappability": {"male": 0.9, "female": females}}
    problem = problem_of(quick_fit(*four_grids(years=1, others=by_sex)))
    fitted = {problem.observed.statistics[index].name for index in problem.fitted}
    skewed = females < 0.9
    assert ("trapping.trappability.male" in problem.priors.keys) == ("males" in fitted) == skewed


@pytest.mark.parametrize("cv", [0, 0.5])
def test_leslies_statistic_is_the_overdispersion_of_a_mouses_captures(cv):
    """With n nights and a chance p whose CV is c, it is 1 + (n − 1) c² p/(1 − p)."""
    mice, nights, chance, generator = 4000, 12, 0.3, np.random.default_rng(0)
    own = chance * (1 + cv * generator.choice([-1, 1], (mice, 1)))
    caught = generator.random((mice, nights + 2)) < own
    caught[:, [0, -1]] = True
    mouse, night = np.nonzero(caught)
    catch = Catch(mouse, 0 * mouse, night, *[0 * mouse] * 5)._replace(age=0 * mouse + ADULT)
    visits = Visits(np.zeros(1, int), np.zeros(1), np.ones(1))
    design = CatchStatistics(visits, np.array([nights + 2]), np.zeros((1, 2)), 10)
    values = {each.name: each.value for each in design.summarise(catch, {}).statistics}
    expected = 1 + (nights - 1) * cv**2 * chance / (1 - chance)
    assert values[UNEVEN_CAPTURE] == pytest.approx(expected, rel=4 * np.sqrt(2 / mice))


@pytest.mark.slow
@pytest.mark.parametrize("cv", [0.6, 0])
def test_a_variation_in_trappability_is_recovered_and_is_not_found_where_absent(
    cv, record_property
):
    traps = {
        "trapping.detection": "range",
        "trapping.trappability": {"default": 0.06, "juvenile": 0.02},
    }
    steady = ["forcing.1", "forcing.2", "population.immigration_rate", "infection.import_rate"]
    result = experiments.calibrate(quick_fit(*four_grids(others=traps | {CV: cv})), hold=steady)
    parameter = result.parameters[CV]
    record_property("cv", (parameter.estimate, parameter.low, parameter.high))
    if cv:
        assert parameter.identified and 0 < parameter.low < cv < parameter.high
        assert result.survey_scenario.population.variation.trappability == parameter.estimate
    else:
        assert parameter.edge == "low" and parameter.high < 0.6
    assert result.scenario.population.variation is None
