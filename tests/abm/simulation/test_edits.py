"""A user's code that removes, adds, moves and changes the mice of a MouseModel."""

import numpy as np
import pandas as pd
import pytest

import hantasim
from abm.results import notes_of
from abm.simulation.notes import SimulationNote

POND = {"region": {"disc": [150, 150, 60]}, "capacity": 0}
LAKESIDE = {"space.cell_size": 50, "habitat.patches": [POND], "run.duration": 60}
STILL = {  # nothing happens to these mice but infection
    "run": {"duration": 20, "record_every": 10},
    "space": {"cells": [4, 2], "cell_size": 100},
    "habitat": {"capacity": float("inf")},
    "population": {"birth_rate": 0, "death_rate": 0},
    "infection": {"contact_rate": 0.5},
    "initial": {"density": 20, "prevalence": 0},
}


@pytest.fixture
def model():
    return hantasim.MouseModel("sin_nombre", rng=1, **LAKESIDE)


def ledger(model):
    last = model.results().isel(replicate=0, time=-1)
    return [int(last[name]) for name in ("deaths", "arrivals", "infections")]


def test_edits_that_change_nothing_leave_the_run_as_it_was(model):
    untouched = hantasim.MouseModel(model.settings)
    while model.running:
        mice = model.mice
        model.remove_mice([])
        model.add_mice(0)
        model.move_mice(mice[:0], [], [])
        model.change_mice(mice, state=mice["declared_state"], stage=mice["stage"])
        model.step()
        untouched.step()
    pd.testing.assert_frame_equal(model.mice, untouched.mice)


def test_edits_appear_in_the_ledger_and_the_results():
    model = hantasim.MouseModel(STILL, rng=1, contact_rate=0)
    assert str(SimulationNote.EDITED()) not in notes_of(model.results())
    mice = model.mice
    model.remove_mice(mice[:5])
    model.change_mice(mice["id"][5:8], state="infectious")
    model.change_mice(mice["id"][5:9], state="infectious")
    new = model.add_mice(7, sex=["male"] * 6 + ["female"])
    model.step()
    assert ledger(model) == [5, 7, 4]
    after = model.mice.set_index("id")
    assert set(after.index) == {*mice["id"][5:], *new}
    assert after["sex"][new].tolist() == ["male"] * 6 + ["female"]
    assert str(SimulationNote.EDITED()) in notes_of(model.results())
    assert model.results().attrs["fingerprint"] != hantasim.simulate(model.settings).fingerprint


def test_a_moved_mouse_infects_its_new_cell_and_no_other():
    model = hantasim.MouseModel(STILL, rng=1)
    carrier = model.mice.query("x < 100")[:1]
    model.change_mice(carrier, state="infectious")
    model.move_mice(carrier, 320, 180)
    model.run_model()
    mice = model.mice
    there = (mice["x"] > 300) & (mice["y"] > 100)
    assert there.sum() == 21
    assert there.equals(mice["state"] == "infectious")


def test_a_released_infection_settles_at_the_equilibrium():
    """S = I = 10. By the linear noise approximation, their means have errors of 0.03 and 0.08."""
    model = hantasim.MouseModel("ak_endemic", rng=1, prevalence=0, duration=40)
    model.add_mice(50, state="infectious")
    model.run_model()
    late = model.datacollector.get_model_vars_dataframe().query("time > 20")
    assert late[["susceptible", "infectious"]].mean().tolist() == pytest.approx([10, 10], abs=0.3)


def test_released_mice_range_about_their_new_home():
    count, movement = 4000, {"diffusion": 400, "home_sigma": 15}
    model = hantasim.MouseModel(STILL | {"movement": movement}, rng=1)
    model.remove_mice(model.mice)
    model.add_mice(count, x=200, y=100)
    model.step()
    mice = model.mice
    assert (mice[["home_x", "home_y"]] - [200, 100]).abs().max().max() <= 15 / 2
    assert (mice["x"] - mice["home_x"]).std() == pytest.approx(15, rel=4 / np.sqrt(2 * count))


def test_releases_are_in_the_habitat_with_ids_of_their_own(model):
    first, second = model.add_mice(3000), model.add_mice(3000, stage="juvenile", state="acute")
    mice = model.mice.set_index("id")
    assert mice.index.is_unique
    assert model.in_habitat(mice["x"], mice["y"]).all()
    assert model.in_habitat([150, 400, -1, np.nan], 150).tolist() == [False, True, False, False]
    assert (mice["sex"][first] == "male").mean() == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(3000))
    assert set(mice["declared_state"][second] == "acute") == {True}
    assert set(mice["state"][second]) == {"infectious"}


def test_a_periodic_map_wraps_a_move():
    model = hantasim.MouseModel(STILL, rng=1, boundary="periodic")
    model.move_mice(model.mice, -30, 210)
    assert model.mice[["x", "y"]].drop_duplicates().to_numpy().tolist() == [[350, 50]]


def test_a_mouse_that_gives_up_its_range_stays_where_it_stands(model):
    adults = model.mice.query("stage == 'adult' and x != home_x").set_index("id")
    model.change_mice(adults.index, stage="subadult")
    after = model.mice.set_index("id").loc[adults.index]
    assert len(after) and set(after["stage"]) == {"subadult"}
    assert after["x"].equals(adults["x"]) and after["home_x"].equals(adults["x"])


def test_the_log_holds_every_infection_and_links_their_cases():
    model = hantasim.MouseModel(STILL, rng=1, transmissions=True)
    west, east = (model.mice.query(side)["id"].iloc[0] for side in ("x < 100", "x > 300"))
    model.change_mice(west, state="infectious")
    model.step()
    model.change_mice(east, state="infectious")
    model.run_model()
    results = model.results()
    assert hantasim.table(results, "first_cases")["id"].tolist() == [west]
    assert hantasim.table(results, "transmissions").query("route == 'import'")["id"].item() == east
    found = hantasim.transmission_summary(results)
    assert found.routes["contact"] == len(found.distances) == 38


def test_agents_can_be_chosen_and_removed(model):
    males = model.agents.select(lambda mouse: mouse.sex == "male")
    held = list(males)
    model.change_mice(males, state="chronic")
    assert {mouse.declared_state for mouse in held} == {"chronic"}
    males.do("remove")
    held[0].remove()
    assert not any(mouse.alive for mouse in held)
    assert set(model.mice["sex"]) == set(model.agents.get("sex")) == {"female"}


def test_mice_are_removed_from_every_shard(monkeypatch):
    monkeypatch.setattr("abm.engine.runtime.population.SHARD_SIZE", 32)
    model = hantasim.MouseModel(STILL, rng=1, contact_rate=0)
    mice = model.mice
    chosen = np.random.default_rng(0).random(len(mice)) < 0.6
    model.remove_mice(mice[chosen])
    assert len(mice) > 3 * 32
    pd.testing.assert_frame_equal(model.mice, mice[~chosen].reset_index(drop=True))
    model.step()
    assert ledger(model) == [chosen.sum(), 0, 0]


def test_a_population_can_be_removed_whole(model):
    model.remove_mice(model.mice)
    model.step()
    assert model.datacollector.get_model_vars_dataframe()["mice"].iloc[-1] == 0


def test_an_edit_after_the_end_is_pointed_out(model, caplog):
    model.run_model()
    model.add_mice(1)
    assert str(SimulationNote.EDITED_TOO_LATE()) in caplog.text


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda model, mice: model.remove_mice(mice["x"] > 100), "rows of model.mice"),
        (lambda model, mice: model.remove_mice(mice.index), "rows of model.mice"),
        (lambda model, mice: model.remove_mice(mice["id"] * 1.0), "whole numbers"),
        (lambda model, mice: model.remove_mice([0, 10**9]), "id 1000000000"),
        (lambda model, mice: model.move_mice([0, 0], 400, 400), "more than once"),
        (lambda model, mice: model.move_mice([0, 1], [400, 150], 150), r"\(150, 150\) is not"),
        (lambda model, mice: model.move_mice([0, 1], [1, 2, 3], 400), "each of the 2 mice"),
        (lambda model, mice: model.change_mice(mice), "what to change"),
        (lambda model, mice: model.change_mice(mice, state="infectious"), "acute, chronic"),
        (lambda model, mice: model.change_mice(mice, stage=["adult"]), "has 1 values"),
        (lambda model, mice: model.add_mice(2.5), "whole number"),
        (lambda model, mice: model.add_mice(2, x=400), "both x and y"),
        (lambda model, mice: model.add_mice(2, sex="mle"), "Did you mean 'male'"),
        (lambda model, mice: model.add_mice(10**12), "limit"),
    ],
)
def test_a_bad_edit_is_named_and_changes_nothing(model, edit, message):
    mice = model.mice
    with pytest.raises(hantasim.InputError, match=message):
        edit(model, mice)
    pd.testing.assert_frame_equal(model.mice, mice)


def test_of_several_species_one_must_be_named():
    model = hantasim.MouseModel("peixoto_dilution", rng=1, scale=1)
    with pytest.raises(hantasim.InputError, match="which species"):
        model.add_mice(1)
    last = model.settings.population.species[-1]
    new = model.add_mice(1, species=last)
    assert model.mice.set_index("id")["species"][new].item() == last
