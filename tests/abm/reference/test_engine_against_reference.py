"""The engine agrees with the reference model in space, among barriers, at real densities."""

from functools import cache

import pytest

from abm import load_scenario
from abm.reference import Mouse, ReferenceModel
from abm.scenario.biology import Process
from abm.scenario.model import build_model
from tests.abm.reference.comparison import (
    differences,
    engine_outcomes,
    reference_outcomes,
    small_scenario,
)

QUICK, SLOW = range(2), range(2, 24)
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
NO_TURNOVER = {"population.birth_rate": 0, "population.death_rate": 0, "initial.density": 20}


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
    scenario = load_scenario(POND, None if with_births else NO_TURNOVER)
    _, founders = engine_outcomes(scenario, 1, same_start=True)
    return scenario, reference_outcomes(scenario, POND_RUNS, founders)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("with_births", [True, False])
def test_the_engine_agrees_with_the_reference_at_the_pond(with_births):
    scenario, reference = pond_and_reference(with_births)
    assert not differences(engine_outcomes(scenario, POND_RUNS, same_start=True)[0], reference)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize(
    ("with_births", "error", "statistic"),
    [
        (True, {"infection.contact_rate": 0.11}, "infections"),
        (True, {"population.birth_rate": 1.1}, "births"),
        (False, {"movement.diffusion": 1100}, "distance moved by the offset"),
        (False, {"movement.home_drift": 440}, "distance moved by the home"),
    ],
)
def test_an_error_of_ten_percent_in_the_engine_is_detected(with_births, error, statistic):
    scenario, reference = pond_and_reference(with_births)
    engine, _ = engine_outcomes(load_scenario(scenario, error), POND_RUNS, same_start=True)
    assert statistic in differences(engine, reference)


@pytest.mark.slow
@pytest.mark.ci
def test_the_random_scenarios_have_types_dispersal_and_preference(tmp_path):
    scenarios = [small_scenario(seed, tmp_path) for seed in (*QUICK, *SLOW)]
    models = [build_model(scenario) for scenario in scenarios]
    assert sum(len(model.classes.type_shares) > 1 for model in models) >= 5
    assert sum(model.biology.rates[:, Process.SETTLEMENT].any() for model in models) >= 5
    assert sum(model.landscape.preference is not None for model in models) >= 5


def pond_with_preference(by_column):
    """Return the pond without births or deaths, with a preference for each column of cells."""
    columns = [
        {"region": {"rectangle": [50 * x, 0, 50 * (x + 1), 200]}, "preference": liking}
        for x, liking in enumerate(by_column)
    ]
    return load_scenario(
        POND, NO_TURNOVER | {"habitat.patches": POND["habitat"]["patches"] + columns}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("by_column", "mistaken", "statistic"),
    [
        ([1, 0.2, 1, 1, 1], [1, 0.25, 1, 1, 1], "in column 1"),
        ([1.15**x for x in range(5)], [1] * 5, "summed x"),
    ],
    ids=["road", "smooth map"],
)
def test_the_engine_agrees_with_the_reference_on_preference(by_column, mistaken, statistic):
    """From the same founders, a wrong preference in the engine is detected."""
    scenario = pond_with_preference(by_column)
    engine, founders = engine_outcomes(scenario, POND_RUNS, same_start=True)
    reference = reference_outcomes(scenario, POND_RUNS, founders)
    assert not differences(engine, reference)
    wrong = pond_with_preference(mistaken)
    engine, _ = engine_outcomes(wrong, POND_RUNS, same_start=True, founders_from=scenario)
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
