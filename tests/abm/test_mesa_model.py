import copy
import pickle

import mesa
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import abm
from abm.scenario.schema import STATES
from abm.simulation.notes import SimulationNote

SMALL = {"space.cells": [20, 40], "run.duration": 45, "habitat.patches.1": None}


@pytest.fixture(scope="module")
def small():
    return abm.load_scenario("river_refugia", SMALL)


def finished(*arguments, **options):
    model = abm.MouseModel(*arguments, **options)
    model.run_model()
    return model


def test_gives_the_numbers_of_the_run_command(hantasim, small, tmp_path):
    (tmp_path / "small.toml").write_text(small.to_toml(), "utf-8")
    ran = hantasim("run", "small.toml", "--set", "run.seed=5", "--out", "ran", "--no-report")
    assert ran.code == 0, ran.err
    model = finished("small.toml", rng=5)
    assert isinstance(model, mesa.Model)
    collected = model.datacollector.get_model_vars_dataframe()
    totals = pd.read_csv("ran/totals.csv")
    assert collected["time"].tolist() == [0, 10, 20, 30, 40, 45]
    np.testing.assert_allclose(collected[list(STATES)], totals[list(STATES)], rtol=1e-14)
    xr.testing.assert_equal(model.results(), abm.open_results("ran"))
    last = collected.iloc[-1]
    assert last["mice"] == len(model.mice)
    assert last["prevalence"] == (model.mice["state"] == "infectious").mean()


def test_a_step_past_the_end_records_nothing(small):
    model = finished(small, rng=1)
    model.step()
    assert not model.running
    assert len(model.datacollector.get_model_vars_dataframe()) == 6


def test_a_generator_gives_a_seed_that_repeats_the_run(small):
    generator = np.random.default_rng(3)
    first, second = (finished(small, rng=generator) for _ in range(2))
    assert not first.mice.equals(second.mice)
    assert first.mice.equals(finished(first.settings).mice)


def test_batch_run_sweeps_values_of_the_scenario():
    sweep = {"scenario": "ak_endemic", "capacity": [10, 40], "seed": [1, 2], "run.duration": 3}
    rows = mesa.batch_run(abm.MouseModel, sweep | {"scale": 50}, display_progress=False)
    assert len({row["mice"] for row in rows}) == 4
    for row in rows:
        changes = {"habitat.capacity": row["capacity"], "run.seed": row["seed"]}
        changes |= {"run.duration": 3, "run.scale": 50}
        expected = abm.simulate(abm.load_scenario("ak_endemic", changes)).sel(time=row["time"])
        assert row["time"] > 0
        assert row["susceptible"] == expected["susceptible"].item()


def test_a_repeated_model_without_a_seed_gives_a_warning(caplog):
    for _ in range(2):
        assert str(SimulationNote.REPEATED_SEED()) not in caplog.text
        abm.MouseModel("ak_endemic", duration=1.2345)
    assert str(SimulationNote.REPEATED_SEED()) in caplog.text


def test_no_view_is_made_unless_asked_for(small, monkeypatch):
    made = []
    monkeypatch.setattr(mesa.Model, "register_agent", lambda model, agent: made.append(agent))
    model = finished(small, rng=1)
    assert len(model.mice) and not made
    model.agents  # noqa: B018
    assert len(made) == len(model.mice)


def test_views_follow_the_living(small):
    model = abm.MouseModel(small, rng=1)
    founders = {mouse.unique_id: mouse for mouse in model.agents}
    model.step()
    mice = model.mice.set_index("id")
    survivors = [mouse for mouse in founders.values() if mouse.alive]
    assert 0 < len(survivors) < len(founders)
    assert [mouse.x for mouse in survivors] == mice["x"][[m.unique_id for m in survivors]].tolist()
    assert set(survivors) < set(model.agents)
    assert sorted(model.agents.get("unique_id")) == mice.index.tolist()
    sick = model.agents.select(lambda mouse: mouse.state == "infectious" and mouse.sex == "male")
    assert len(sick) == len(mice.query("state == 'infectious' and sex == 'male'")) > 0
    assert len(model.agents_by_type[model.agent_types[0]]) == len(mice)
    with pytest.raises(AttributeError):
        survivors[0].state = "recovered"


def test_agent_reporters_see_each_mouse_and_change_nothing(small):
    model = finished(small, rng=1, agent_reporters={"state": "state"})
    reported = model.datacollector.get_agent_vars_dataframe()
    collected = model.datacollector.get_model_vars_dataframe()
    assert reported.groupby(level=0).size().tolist() == collected["mice"].tolist()
    assert model.mice.equals(finished(small, rng=1).mice)


def males(model):
    return int((model.mice["sex"] == "male").sum())


class Hunted(abm.MouseModel):
    taken = 0

    def step(self):
        prey = self.mice.sample(5, random_state=self.rng)
        self.remove_mice(prey)
        self.add_mice(2)
        self.taken += len(prey)
        super().step()


def test_model_reporters_add_columns(small):
    model = Hunted(small, rng=1, model_reporters={"males": males, "taken": "taken"})
    model.run_model()
    collected = model.datacollector.get_model_vars_dataframe()
    assert collected["taken"].tolist() == [0, 5, 10, 15, 20, 25]
    assert collected["males"].iloc[-1] == males(model)
    assert collected["time"].iloc[-1] == 45


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
@pytest.mark.parametrize("preset", ["river_refugia", "puumala", "example_survey"])
def test_a_copy_goes_on_alone_as_the_original_does(clone, preset, small):
    changes = {"duration": 60, "record_every": 20, "transmissions": True}
    scenario = small if preset == "river_refugia" else preset
    reporters = {"model_reporters": {"males": males}, "agent_reporters": {"state": "state"}}
    model = Hunted(scenario, rng=1, **reporters, **changes)
    model.step()
    twin, before = clone(model), model.mice
    twin.run_model()
    assert model.running and model.mice.equals(before)
    model.run_model()
    xr.testing.assert_identical(twin.results(), model.results())
    assert twin.mice.equals(model.mice)
    assert sorted(twin.agents.get("unique_id")) == model.mice["id"].tolist()
    for table in ("get_model_vars_dataframe", "get_agent_vars_dataframe"):
        ours, theirs = (getattr(each.datacollector, table)() for each in (twin, model))
        pd.testing.assert_frame_equal(ours, theirs)
    xr.testing.assert_identical(clone(model).results(), model.results())


def test_unbounded_growth_ends_the_run_with_a_message(caplog):
    model = finished("ak_endemic", capacity=float("inf"), density=1, max_mice=5000, rng=0)
    assert "passed 5,000 mice" in caplog.text
    assert model.datacollector.get_model_vars_dataframe()["mice"].max() <= 5000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacty": 3}, "Did you mean 'capacity'"),
        ({"contact_rate": -1}, "infection.contact_rate"),
        ({"rng": 1, "seed": 2}, "Give one of them"),
        ({"rng": "seven"}, "whole number"),
        ({"replicates": 3}, "one replicate"),
        ({"model_reporters": {"time": males}}, "already a column"),
    ],
)
def test_bad_values_are_named(options, message):
    with pytest.raises(abm.InputError, match=message):
        abm.MouseModel("ak_endemic", **options)
