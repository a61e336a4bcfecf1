import numpy as np
import pytest

from abm import MouseModel, load_scenario, simulate, table
from abm.simulation.plan import make_plan
from abm.simulation.replicate import Simulation

TWO_SPECIES = {
    "population.species": ["mouse", "vole"],
    "infection.contact_rate": {"default": 0, "mouse -> mouse": 0.003},
    "initial.prevalence": {"mouse": 0.2, "vole": 0},
    "run.duration": 20,
    "record.mice_at": [20],
}


@pytest.mark.parametrize("block", [1, 5])
def test_a_map_counts_the_mice_of_the_table(block):
    results = simulate(load_scenario("home_ranges", TWO_SPECIES | {"record.map_block": block}))
    mice, last = table(results, "mice"), results.isel(replicate=0, map_time=-1)
    edges = [25 * block * np.arange(results.sizes[axis] + 1) for axis in "yx"]
    layers = [(last["map"].sel(state=state), mice.state == state) for state in last.state.values]
    for density, among in [*layers, (last["host_map"], mice.species == "mouse")]:
        expected = np.histogram2d(mice.y[among], mice.x[among], edges)[0]
        found = (density * last["habitat_area_map"]).fillna(0)
        assert found.to_numpy() == pytest.approx(expected, rel=1e-6)


def test_changing_a_models_results_leaves_its_records_alone():
    model = MouseModel("home_ranges", rng=1)
    model.results()["map"].values[:] = -1
    assert model.results()["map"].min() == 0


def test_a_record_sums_all_the_shards():
    changes = {"space.cells": [200, 200], "run.duration": 5}
    simulation = Simulation(make_plan(load_scenario("field_million", changes)))
    while not simulation.finished:
        simulation.proceed()
    records, population = simulation.records(), simulation.engine.population
    assert (population.shards.ledger.any(1)).sum() > 1
    assert (records.count[0, -1] == population.class_counts(records.count.shape[2])).all()
    assert (records.ledger[0, -1] == population.ledger()).all()


def test_a_mouse_that_goes_missing_is_noticed():
    simulation = Simulation(make_plan("home_ranges"))
    simulation.engine.population.shards.size[0] -= 1
    with pytest.raises(AssertionError, match="head count"):
        simulation.proceed()
