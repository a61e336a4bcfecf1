"""The engine agrees with the reference model in space, among barriers, at real densities."""

import pytest

from abm import load_scenario
from abm.reference import Mouse, ReferenceModel
from tests.abm.reference.comparison import (
    differences,
    engine_outcomes,
    reference_outcomes,
    small_scenario,
)

QUICK, SLOW = range(3), range(3, 40)
POND = {
    "run": {"duration": 1, "record_every": 1, "step": 0.1},
    "space": {"cells": [5, 4], "cell_size": 50, "sites_per_cell": 2},
    "habitat": {"capacity": 20, "patches": [{"region": {"disc": [125, 100, 30]}, "capacity": 0}]},
    "population": {"birth_rate": 1, "death_rate": 0.4},
    "infection": {"contact_rate": 0.1},
    "movement": {"diffusion": 1000, "home_sigma": 40, "home_drift": 400},
    "initial": {"prevalence": 0.4},
}


@pytest.mark.parametrize(
    "seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in SLOW)]
)
def test_random_scenarios_have_the_same_outcomes(seed, tmp_path):
    """Even seeds run both sides from one starting state. Odd seeds test the founders too."""
    scenario, runs = small_scenario(seed, tmp_path), 100 if seed in QUICK else 300
    engine, founders = engine_outcomes(scenario, runs, same_start=seed % 2 == 0)
    assert not differences(engine, reference_outcomes(scenario, runs, founders))


@pytest.fixture(scope="module")
def pond():
    """The founders, and the outcomes of the reference model from them."""
    scenario = load_scenario(POND)
    _, founders = engine_outcomes(scenario, 1, same_start=True)
    return reference_outcomes(scenario, 400, founders)


def test_the_engine_as_it_is_passes_at_the_pond(pond):
    assert not differences(engine_outcomes(load_scenario(POND), 400, True)[0], pond)


@pytest.mark.parametrize(
    ("error", "statistic"),
    [
        ({"infection.contact_rate": 0.11}, "infections"),
        ({"population.birth_rate": 1.1}, "births"),
        ({"movement.diffusion": 1100}, "distance moved by the offset"),
        ({"movement.home_drift": 440}, "distance moved by the home"),
    ],
)
def test_an_error_of_ten_percent_in_the_engine_is_found(pond, error, statistic):
    engine, _ = engine_outcomes(load_scenario(POND, error), 400, same_start=True)
    assert statistic in differences(engine, pond)


def test_a_subclass_of_mouse_changes_the_behaviour():
    class Sedentary(Mouse):
        def walk(self, duration, *, home_moves=True):
            """Stay where you are."""

    class SedentaryModel(ReferenceModel):
        mouse_class = Sedentary

    model = SedentaryModel(POND)
    homes = {mouse.home for mouse in model.agents}
    model.run_model()
    assert model.totals["births"] > 0 and {mouse.site for mouse in model.agents} <= homes
    counts = model.datacollector.get_model_vars_dataframe()
    assert counts["time"].iloc[-1] == pytest.approx(1)
    assert counts.iloc[-1][["susceptible", "infectious"]].sum() == len(model.agents)
