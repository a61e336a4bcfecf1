import json
import tracemalloc

import numpy as np
import pytest

import abm
import mean_field
from experiments.presentation.viewer import mice as mice_module
from experiments.presentation.viewer.messages import FrameEncoder, describe_scene, inspect
from experiments.presentation.viewer.scene import Scene, SideBySide, Start
from experiments.presentation.viewer.threshold import threshold_of

SMALL = {"space.cells": [12, 36], "run.duration": 60, "habitat.patches.1": None}
AGENTS, MEAN_FIELD, PAIRS = range(3)


def model_of(name="river_refugia", changes=SMALL, pairs=False):
    return SideBySide(Start([abm.load_scenario(name, changes)], pairs))


def densities(results, scene):
    """Return a dataset's [time, state] in the units of a scene's history."""
    model = scene.plan.model
    counts = results["count"].sum(["species", "sex", "stage"])[0].to_numpy()
    return counts / (model.landscape.habitat_area * model.scenario.run.scale)


def encode(model, colour_by="state", tracks=False):
    frame, buffers = FrameEncoder(model).encode(1, colour_by, tracks)
    places = np.frombuffer(buffers[0], "<u2").reshape(-1, 2) / 65535
    return frame, places, *(np.frombuffer(buffer, "u1") for buffer in buffers[1:6])


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("river_refugia", SMALL | {"run.step": None}),
        ("allen_seir", {"run.duration": 10.2}),  # no forcing before, and a short last step
        ("example_survey", {"run.duration": 40, "trapping.sessions": 1}),  # traps refine the sites
    ],
)
def test_the_replay_reproduces_the_scene_with_its_droughts(name, changes):
    model = model_of(name, changes)
    for event in ("Drought", "Drought", "Rich year"):
        model.step()
        model.begin_event(event)
    model.step()
    model.end_event(model.events[1])
    model.run_model()
    (scene,), replay = model.scenes, model.scenes[0].replay()
    assert [forcing.factor for forcing in replay.forcing[-3:]] == [0.4, 0.4, 2]
    agents, equations = abm.simulate(replay), mean_field.solve(replay)
    np.testing.assert_allclose(scene.history[:, AGENTS], densities(agents, scene), rtol=1e-12)
    capacity = np.array(describe_scene(scene, None)["capacity"])
    np.testing.assert_array_equal(capacity.T, [agents["time"], agents["capacity"][0]])
    # Two runs of a solver whose tolerance is 3e-4, in steps of their own.
    np.testing.assert_allclose(scene.history[:, MEAN_FIELD], densities(equations, scene), rtol=1e-3)
    if "map" in agents:
        for shown, results in zip(scene.maps()[1:], (agents, equations), strict=True):
            expected = results["map"].sel(state="infectious")[0, -1]
            np.testing.assert_allclose(shown, expected, rtol=1e-2, atol=1e-4)
    with pytest.raises(abm.InputError, match="Reset"):
        model.begin_event("Drought")


def test_the_second_scene_takes_the_first_ones_seed_and_records():
    first = abm.load_scenario("river_refugia", SMALL | {"run.seed": 4})
    model = SideBySide(Start([first, abm.load_scenario("persistence")]))
    model.run_model()
    timing = {"run.seed": 4, "run.duration": 60, "run.record_every": 10, "run.replicates": 1}
    expected, second = abm.simulate(abm.load_scenario("persistence", timing)), model.scenes[1]
    np.testing.assert_allclose(second.history[:, AGENTS], densities(expected, second), rtol=1e-12)
    with pytest.raises(abm.InputError, match="same `units`"):
        SideBySide(Start([first, abm.load_scenario("ak_endemic")]))


@pytest.mark.parametrize("colour_by", ["state", "sex", "stage", "species", "type"])
def test_each_mouse_is_a_dot_of_its_group_within_its_site(colour_by):
    changes = SMALL | {"population.variation.contact_rate": 1, "record.mice_at": [10]}
    model = model_of(changes=changes | {"run.duration": 10})
    model.step()
    scene, (frame, places, groups, *_) = model.scenes[0], encode(model, colour_by)
    mice = abm.table(abm.simulate(scene.replay()), "mice").set_index("id")
    assert frame["sides"][0]["mice"] == len(mice) == len(places)
    mice = mice.loc[scene.simulation.dots.ids]
    assert list(np.array(frame["sides"][0]["groups"])[groups]) == list(mice[colour_by])
    half = scene.plan.model.site_size / 2 + 1800 / 65535
    np.testing.assert_allclose(places * (600, 1800), mice[["x", "y"]], atol=half, rtol=0)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("river_refugia", SMALL | {"run.duration": 400}),  # long enough to prune the log
        pytest.param("puumala", {"run.duration": 100}, marks=pytest.mark.slow),
    ],
)
def test_an_inspected_mouse_agrees_with_the_tables_of_a_run(name, changes):
    model = model_of(name, changes)
    model.run_model()
    scene = model.scenes[0]
    times = scene.plan.layout.times[-3:].tolist()
    recorded = {"record.transmissions": True, "record.mice_at": times}
    results = abm.simulate(abm.load_scenario(scene.replay(), recorded))
    mice, log = abm.table(results, "mice"), abm.table(results, "transmissions")
    living, cases = mice[mice["time"] == times[-1]], log.groupby("id").last()
    state = "declared_state" if "declared_state" in mice else "state"
    chosen = living.groupby(state, observed=True).head(25)
    assert chosen["id"].isin(cases.index).sum() >= 20
    for mouse in chosen.itertuples():
        details = inspect(scene, mouse.id)
        facts, track = details["facts"], details["track"]
        shown = facts["Sex"], facts["Stage"], facts["State"]
        assert shown == (mouse.sex, mouse.stage, getattr(mouse, state))
        fixes = mice.loc[mice["id"] == mouse.id, ["x", "y"]].to_numpy()
        from_home = np.subtract(track["path"][-len(fixes) :], track["home"])
        np.testing.assert_allclose(from_home, fixes - (mouse.home_x, mouse.home_y), atol=1e-9)
        if mouse.id in cases.index and cases.loc[mouse.id, "route"] != "import":
            assert f"mouse {cases.loc[mouse.id, 'source']} (" in facts["Infected by"]
            assert facts["Infected"].startswith(f"on day {cases.loc[mouse.id, 'time']:g},")
        elif mouse.state == "susceptible":
            assert "Infected" not in facts
        if name == "river_refugia" and mouse.stage == "adult":
            assert track["radius"] == pytest.approx(25 * np.sqrt(-2 * np.log(0.05)), rel=1e-3)
    dead = set(mice["id"]) - set(living["id"])
    assert inspect(scene, dead.pop()) == {"alive": False}


def test_a_crowd_is_sampled_and_its_infections_are_not_logged(monkeypatch):
    monkeypatch.setattr(mice_module, "MOST_DOTS", 500)
    monkeypatch.setattr(mice_module, "MOST_MICE_TO_LOG", 500)
    model = model_of()
    frame, places, groups, ranks, *_ = encode(model)
    side = frame["sides"][0]
    expected = side["mice"] / side["stride"]
    assert side["stride"] == 4 and abs(len(places) - expected) < 4 * expected**0.5
    assert abs((ranks < 128).mean() - 0.5) < 4 * (0.25 / len(ranks)) ** 0.5
    case = model.scenes[0].simulation.dots.ids[groups == side["groups"].index("infectious")][0]
    assert "not logged" in inspect(model.scenes[0], case)["facts"]["Infected"]


@pytest.mark.parametrize("name", ["sin_nombre", pytest.param("puumala", marks=pytest.mark.slow)])
def test_the_charts_have_the_declared_states_of_the_dots(name):
    model = model_of(name, {"run.duration": 60})
    model.run_model()
    scene, (frame, _, groups, *_) = model.scenes[0], encode(model)
    names = [state for state, _ in describe_scene(scene, None)["states"]]
    assert names == frame["sides"][0]["groups"] == ["susceptible", "acute", "chronic", "protected"]
    counts = (
        np.array(frame["sides"][0]["rows"][-1][AGENTS]) * scene.plan.model.landscape.habitat_area
    )
    assert counts.all()
    np.testing.assert_allclose(counts, np.bincount(groups))


def test_the_rivers_stand_out_after_a_rich_year_and_in_a_drought():
    model = model_of(changes=SMALL | {"run.duration": 800, "run.record_every": 200})
    encoder = FrameEncoder(model)
    for event in ("Rich year", None, "Drought", None):
        if event:
            model.begin_event(event)
        frame, buffers = encoder.encode(1, "state", False)
        levels, top = np.frombuffer(buffers[3], "u1"), float(frame["capacity"]["ticks"][-1][1])
        assert levels.max() >= 127
        capacity = model.scenes[0].maps().capacity.ravel()
        np.testing.assert_allclose(levels / 254 * top, capacity, atol=top / 500)
        model.step()


def test_the_infection_can_be_seen_all_through_a_drought():
    model = model_of("ak_seasons", {"run.duration": 96, "run.record_every": 8})
    encoder, expected = FrameEncoder(model), []
    while model.running:
        model.step()
        frame, buffers = encoder.encode(1, "state", False)
        expected.append(model.scenes[0].maps().mean_field.item())
        assert buffers[5][0] >= 0.24 * 254
        for position, label in frame["infection"]["ticks"]:  # The bar agrees with the colours.
            assert (buffers[5][0] / 254 - position) * (
                expected[-1] - float(label)
            ) > -0.003 * float(label)
    assert min(expected) < max(expected) / 100 and frame["infection"]["log"]


def test_a_road_and_cover_are_shaded_in_opposite_ways():
    road = {"region": {"rectangle": [250, 0, 300, 1800]}, "preference": 0.05}
    cover = {"region": {"rectangle": [0, 0, 50, 50]}, "preference": 3}
    scene = Scene(abm.load_scenario("river_refugia", SMALL | {"habitat.patches": [road, cover]}))
    shading = np.reshape(describe_scene(scene, None)["land"]["shading"], (36, 12))
    assert (shading[:, 5] == -1).all() and shading[0, 0] > 0 and np.count_nonzero(shading) == 37


@pytest.mark.parametrize(
    "changes",
    [
        {"infection": None, "initial.prevalence": 0},
        {"initial.density": 0},
        {"habitat.capacity": float("inf"), "initial.density": 1, "run.max_mice": 2000},
        {"space.cells": [1, 9], "space.boundary": "periodic", "movement.diffusion": 3},
    ],
    ids=["no infection", "no mice", "unbounded", "a ring"],
)
def test_unusual_scenes_run_to_their_end_and_give_valid_json(changes):
    model = model_of("ak_endemic", {"run.duration": 4, "run.scale": 500} | changes)
    model.run_model()
    scene, frame = model.scenes[0], encode(model, tracks=True)[0]
    json.dumps([frame, describe_scene(scene, threshold_of(scene.replay()))], allow_nan=False)
    assert bool(frame["sides"][0]["stops"]) == ("run.max_mice" in changes)


def test_the_threshold_matches_abramson_and_kenkre():
    """R0 = aK(b − c)/b, and K_c = b/(a(b − c))."""
    assert threshold_of(abm.load_scenario("ak_endemic")) == pytest.approx((2, 0.5, 20, None))
    doubled = abm.load_scenario("ak_endemic", {"infection.contact_rate": 0.2})
    assert threshold_of(doubled) == pytest.approx((4, 0.25, 10, None))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"infection.contact_rate": 50, "run.step": None}, "for each frame"),
        ({"run.scale": 1e9}, "the limit is"),
        ({"record.mice_at": [1e6]}, "after the run ends"),
    ],
)
def test_a_scene_beyond_the_limits_is_refused(changes, message):
    with pytest.raises(abm.InputError, match=message):
        model_of(changes=changes)


def test_the_pair_correction_responds_to_a_drought():
    model = model_of("ak_endemic", {"run.duration": 10}, pairs=True)
    model.step()
    model.begin_event("Drought")
    model.run_model()
    scene = model.scenes[0]
    solved = mean_field.solve(scene.replay(), pairs=True)
    np.testing.assert_allclose(scene.history[:, PAIRS], densities(solved, scene), rtol=2e-3)


@pytest.mark.slow
def test_a_long_run_does_not_gather_memory():
    model = model_of(changes=SMALL | {"forcing": None, "run.duration": 8000})
    encoder, used = FrameEncoder(model), []
    tracemalloc.start()
    try:
        while model.running:
            model.step()
            encoder.encode(1, "state", False)
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert max(used[-100:]) - max(used[100:200]) < 300_000


@pytest.mark.slow
def test_the_default_infection_persists_by_the_rivers_and_spreads_in_good_years():
    """At the last trough and the peak before it, in the agents themselves."""
    results = abm.simulate("river_refugia", replicates=3)
    infectious, upland = results["map"].sel(state="infectious"), results["capacity_map"] < 20
    by_river, elsewhere = (infectious.where(where).mean(["x", "y"]) for where in (~upland, upland))
    good, dry = {"map_time": 3450}, {"map_time": 4140}
    assert (by_river.sel(dry) > 5 * elsewhere.sel(dry)).all()
    assert (elsewhere.sel(good) > 10 * elsewhere.sel(dry)).all()
