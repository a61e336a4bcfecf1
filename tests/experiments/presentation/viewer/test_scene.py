import tomllib
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import abm
import mean_field
from abm.display.style import COLOURS
from experiments.presentation.viewer.renderer import FrameRenderer
from experiments.presentation.viewer.scene import DROUGHT, MOST_DOTS, RICH_YEAR, Scene, SceneOptions
from experiments.presentation.viewer.threshold import threshold_of

SMALL = {"space.cells": [12, 36], "run.duration": 60, "habitat.patches.1": None}
JPEG = b"\xff\xd8"


def scene_of(name="river_refugia", changes=SMALL):
    return Scene(SceneOptions(abm.load_scenario(name, changes)))


def by_state(results):
    return results["count"].sum(["species", "sex", "stage"])[0].to_numpy()


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("river_refugia", SMALL | {"run.step": None}),
        ("allen_seir", {"run.duration": 10.2}),  # no forcing before, and a short last step
    ],
)
def test_the_downloaded_scenario_reproduces_the_scene_with_its_droughts(name, changes):
    scene, calm = scene_of(name, changes), scene_of(name, changes)
    for factor in (DROUGHT, DROUGHT, RICH_YEAR):
        scene.step()
        scene.change_weather(factor)
    scene.run_model()
    calm.run_model()
    frame, downloaded = scene.frame(), tomllib.loads(scene.replay().to_toml())
    agents, equations = abm.simulate(downloaded), mean_field.solve(downloaded)
    np.testing.assert_array_equal(frame.counts.agents, by_state(agents))
    np.testing.assert_array_equal(frame.capacity, agents["capacity"][0])
    # Two runs of a solver whose tolerance is 3e-4, in steps of their own.
    np.testing.assert_allclose(frame.counts.mean_field, by_state(equations), rtol=1e-3)
    assert frame.counts.mean_field[3].sum() < 0.9 * calm.frame().counts.mean_field[3].sum()
    if "map" in agents:
        for shown, results in zip(frame.infection_map, (agents, equations), strict=True):
            expected = results["map"].sel(state="infectious")[0, -1]
            np.testing.assert_allclose(shown, expected, rtol=1e-2, atol=1e-4)
    with pytest.raises(abm.InputError, match="Reset"):
        scene.change_weather(DROUGHT)


@pytest.mark.parametrize("colour_by", ["state", "sex", "stage"])
def test_each_mouse_is_a_dot_of_its_group_within_its_site(colour_by):
    scene = scene_of()
    scene.step()
    frame, mice = scene.frame(colour_by), scene.mice
    assert sum(map(len, frame.dots.values())) == len(mice)
    for name, places in frame.dots.items():
        sites = mice.loc[mice[colour_by] == name, ["x", "y"]]
        np.testing.assert_allclose(places, sites, atol=scene.plan.model.site_size / 2)


def test_a_road_is_shaded_and_mice_can_be_coloured_by_type():
    road = {"region": {"rectangle": [250, 0, 300, 1800]}, "preference": 0.05}
    changes = {
        "habitat.patches": [road],
        "population.variation.contact_rate": 1,
        "dispersal": {"crowded_emigration_rate": 0.01, "settlement_rate": 0.05},
    }
    scene = scene_of(changes=SMALL | changes)
    scene.step()
    frame, renderer = scene.frame("type"), FrameRenderer(scene)
    assert {name: len(dots) for name, dots in frame.dots.items()} == dict(
        scene.mice["type"].value_counts()
    )
    renderer.draw(replace(frame, dots={name: dots[:0] for name, dots in frame.dots.items()}))
    pixels = np.asarray(renderer.figure.canvas.buffer_rgba())[::-1, :, :3]
    to_pixel = renderer.figure.axes[0].transData.transform
    (on_road, south), (beside, north) = to_pixel([(275, 100), (175, 1700)]).astype(int)
    assert np.median(pixels[south:north, on_road]) < 0.8 * np.median(pixels[south:north, beside])
    assert list(scene_of().frame("type").dots) == ["any"]


def test_a_large_population_is_drawn_as_a_density_map_with_a_sample_of_dots():
    scene = scene_of(changes=SMALL | {"run.scale": 20})
    frame, renderer = scene.frame(), FrameRenderer(scene)
    assert frame.mice > MOST_DOTS
    assert frame.density_map.sum() * 0.25 * 20 == pytest.approx(frame.mice)
    expected = frame.mice / frame.dot_stride
    assert abs(sum(map(len, frame.dots.values())) - expected) < 4 * expected**0.5
    renderer.draw(frame)
    assert "density" in renderer.figure.axes[0].get_legend().get_title().get_text()


def test_tracks_are_the_positions_of_living_mice():
    scene, places = scene_of(), []
    for _ in range(3):
        scene.step()
        places.append(scene.mice.set_index("id")[["x", "y"]])
    tracks = [track for track in scene.frame().tracks if len(track.path) >= 3]
    assert tracks
    paths = np.stack([fixes.reindex(places[-1].index) for fixes in places], axis=1)
    for track in tracks:
        assert (paths == track.path[-3:]).all(axis=(1, 2)).any()
        assert track.radius in (0, pytest.approx(25 * np.sqrt(-2 * np.log(0.05)), rel=1e-3))


def test_the_picture_has_the_reports_colours_and_one_scale_of_infection():
    scene = scene_of()
    renderer, artists = FrameRenderer(scene), []
    for colour_by in ("state", "sex", "state"):
        scene.step()
        renderer.draw(scene.frame(colour_by))
        pixels = np.asarray(renderer.figure.canvas.buffer_rgba())[..., :3]
        purple = (pixels == np.round(255 * np.array(to_rgb(COLOURS["female"])))).all(-1).sum()
        assert (purple > 1000) == (colour_by == "sex")
        artists.append(sum(len(axis.get_children()) for axis in renderer.figure.axes))
    assert artists[0] == artists[-1]  # nothing piles up
    agents, equations = (a.images[0] for a in renderer.figure.axes if "Infection" in a.get_title())
    assert agents.get_clim() == equations.get_clim()
    assert agents.get_clim()[0] == 0
    assert agents.get_clim()[1] >= equations.get_array().max()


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
def test_unusual_scenes_run_to_their_end_and_are_drawn(changes):
    scene = scene_of("ak_endemic", {"run.duration": 4, "run.scale": 500} | changes)
    scene.run_model()
    critical = threshold_of(scene.settings).critical_capacity
    assert FrameRenderer(scene).draw(scene.frame(), critical_capacity=critical).startswith(JPEG)
    assert any("stopped" in note for note in scene.notes) == ("run.max_mice" in changes)


def test_the_threshold_matches_abramson_and_kenkre():
    """R0 = aK(b − c)/b, and K_c = b/(a(b − c))."""
    assert threshold_of(abm.load_scenario("ak_endemic")) == pytest.approx((2, 0.5, 20, None))
    doubled = abm.load_scenario("ak_endemic", {"infection.contact_rate": 0.2})
    assert threshold_of(doubled) == pytest.approx((4, 0.25, 10, None))


def test_a_frame_that_would_take_minutes_is_refused():
    with pytest.raises(abm.InputError, match="for each frame"):
        scene_of(changes={"infection.contact_rate": 50, "run.step": None})


@pytest.mark.slow
def test_the_default_infection_persists_by_the_rivers_and_spreads_in_good_years():
    """At the last trough and the peak before it, in the agents themselves."""
    results = abm.simulate("river_refugia", replicates=3)
    infectious, upland = results["map"].sel(state="infectious"), results["capacity_map"] < 20
    by_river, elsewhere = (infectious.where(where).mean(["x", "y"]) for where in (~upland, upland))
    good, dry = {"map_time": 3450}, {"map_time": 4140}
    assert (by_river.sel(dry) > 5 * elsewhere.sel(dry)).all()
    assert (elsewhere.sel(good) > 10 * elsewhere.sel(dry)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", abm.presets())
def test_every_preset_on_the_menu_can_be_watched(name):
    scene = scene_of(name, {})
    scene.change_weather(RICH_YEAR)
    scene.step()
    critical = threshold_of(scene.settings).critical_capacity
    assert scene.now > 0
    assert FrameRenderer(scene).draw(scene.frame(), critical_capacity=critical).startswith(JPEG)


def test_the_pair_correction_responds_to_a_drought():
    scene = Scene(SceneOptions(abm.load_scenario("ak_endemic", {"run.duration": 10}), pairs=True))
    scene.step()
    scene.change_weather(DROUGHT)
    scene.run_model()
    frame, solved = scene.frame(), mean_field.solve(scene.replay(), pairs=True)
    np.testing.assert_allclose(frame.corrected_counts, by_state(solved), rtol=2e-3)
    assert FrameRenderer(scene).draw(frame)


def test_the_viewer_says_why_it_has_no_pair_correction():
    scene = Scene(SceneOptions(abm.load_scenario("river_refugia", SMALL), pairs=True))
    assert scene.frame().corrected_counts is None
    assert any("uniform land" in note for note in scene.notes)
