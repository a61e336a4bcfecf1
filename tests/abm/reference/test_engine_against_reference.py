"""The engine agrees with the reference model in space, among barriers, at real densities."""

from functools import cache

import pytest

from abm import load_scenario
from abm.reference import Mouse, ReferenceModel
from tests.abm.reference.comparison import (
    differences,
    engine_outcomes,
    reference_outcomes,
    small_scenario,
)

QUICK, SLOW = range(2), range(2, 24)
IN_CI = [pytest.mark.slow, pytest.mark.ci]
POND_RUNS = 400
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
    scenario, runs = small_scenario(seed, tmp_path), 100 if seed in QUICK else 200
    engine, founders = engine_outcomes(scenario, runs, same_start=seed % 2 == 0)
    assert not differences(engine, reference_outcomes(scenario, runs, founders))


@cache
def pond_and_reference(with_births):
    """Return the scenario of the pond, and the reference model's outcomes from its founders.

    Without births and deaths every founder is measured, which makes the test of the walk sharper.
    """
    no_turnover = {"population.birth_rate": 0, "population.death_rate": 0, "initial.density": 20}
    scenario = load_scenario(POND, None if with_births else no_turnover)
    _, founders = engine_outcomes(scenario, 1, same_start=True)
    return scenario, reference_outcomes(scenario, POND_RUNS, founders)


@pytest.mark.parametrize("with_births", [pytest.param(True, marks=IN_CI), False])
def test_the_engine_agrees_with_the_reference_at_the_pond(with_births):
    scenario, reference = pond_and_reference(with_births)
    assert not differences(engine_outcomes(scenario, POND_RUNS, same_start=True)[0], reference)


@pytest.mark.parametrize(
    ("with_births", "error", "statistic"),
    [
        pytest.param(True, {"infection.contact_rate": 0.11}, "infections", marks=IN_CI),
        pytest.param(True, {"population.birth_rate": 1.1}, "births", marks=IN_CI),
        (False, {"movement.diffusion": 1100}, "distance moved by the offset"),
        (False, {"movement.home_drift": 440}, "distance moved by the home"),
    ],
)
def test_an_error_of_ten_percent_in_the_engine_is_detected(with_births, error, statistic):
    scenario, reference = pond_and_reference(with_births)
    engine, _ = engine_outcomes(load_scenario(scenario, error), POND_RUNS, same_start=True)
    assert statistic in differences(engine, reference)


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
