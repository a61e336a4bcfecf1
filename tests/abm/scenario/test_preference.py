"""The map of habitat preference: from patches, from the capacity, and from rasters."""

import pickle
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from abm import InputError, load_scenario
from abm.files.output import OutputFolder
from abm.scenario.model import build_model
from abm.scenario.notes import RasterNote, ScenarioNote
from abm.scenario.saving import fingerprint_of, save_scenario
from abm.scenario.sketch import sketch

BASE = {
    "run": {"duration": 1},
    "habitat": {"capacity": 10},
    "population": {"birth_rate": 1, "death_rate": 0.5},
}
LINE = {"space": {"cells": [4, 1], "cell_size": 10}}
TWO_SPECIES = {"population.species": ["deer", "brush"]}


def land_of(changes):
    return build_model(load_scenario(BASE, changes)).landscape


def patches(*entries):
    """Return the change that gives the first cells of the line one patch each."""
    listed = [{"region": {"disc": [5 + 10 * n, 5, 1]}} | entry for n, entry in enumerate(entries)]
    return {"habitat.patches": listed}


def kinds(landscape):
    return [note.kind for note in landscape.notes]


def test_a_patch_gives_a_capacity_a_preference_or_both():
    land = land_of(
        LINE | patches({"capacity": 5}, {"preference": 3}, {"capacity": 20, "preference": 0.1})
    )
    assert_array_equal(land.capacity, [[[5, 10, 20, 10]]])
    assert_array_equal(land.preference, [[[1, 3, 0.1, 1]]])


def test_a_preference_of_zero_is_a_barrier():
    land = land_of(LINE | patches({"preference": 0}))
    assert_array_equal(land.capacity, [[[0, 10, 10, 10]]])
    assert land.preference is None and not land.notes


def test_the_preference_can_follow_the_capacity_for_one_species():
    changes = {"habitat.preference": {"brush": "capacity"}}
    changes |= patches({"capacity": 40}, {"capacity": 0}, {"preference": {"deer": 0.5}})
    land = land_of(LINE | TWO_SPECIES | changes)
    assert_allclose(land.preference[:, 0], [[1, 0, 0.5, 1], [2, 0, 0.5, 0.5]])


@pytest.mark.parametrize("preference", [3, "capacity"])
def test_a_uniform_preference_gets_a_note_and_no_map(preference):
    land = land_of(
        {"space": {"cells": [9000, 9000], "cell_size": 1}, "habitat.preference": preference}
    )
    assert land.preference is None and land.capacity.size == 1
    assert land.notes == (ScenarioNote.UNIFORM_PREFERENCE(),)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"habitat.preference": -1}, "habitat.preference = -1.*0 or more"),
        (patches({"preference": -0.5}), "patches.0.preference = -0.5.*0 or more"),
        (patches({}), "a `capacity`, a `preference` or both"),
        (patches({"preference": {"male": 2}}), "only by species"),
        ({"habitat.preference": 0}, "preference is 0 everywhere"),
        (TWO_SPECIES | patches({"preference": {"deer": 0}}), "preference is 0 for one species"),
        (patches({"capacity": np.inf}) | {"habitat.preference": "capacity"}, "finite capacity"),
        ({"habitat.capacity": "capacity"}, "a value of habitat.preference"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        land_of(LINE | changes)


def test_a_raster_alone_gives_the_grid_and_takes_the_rule(geotiff):
    path = geotiff(np.array([[41, 21, np.nan], [52, 11, 41.0]]))
    classes = {"41": 3, "21": 0.05, "11": 0, "default": 1}
    land = land_of({"habitat.preference": path, "habitat.raster.classes": classes})
    assert_array_equal(land.preference, [[[1, 0, 3], [3, 0.05, 0]]])
    assert_array_equal(land.capacity, [[[10, 0, 10], [10, 10, 0]]])
    assert (land.origin, land.cell_size) == ((500_000, 4_000_000), 30) and land.crs
    assert kinds(land) == [RasterNote.PREFERENCE_READ]


def test_beside_a_raster_of_capacities_the_preference_is_not_converted(saved):
    files = {
        "habitat.capacity": saved("1,2,NA\n4,5,6\n", "ndvi.csv"),
        "habitat.preference": saved("0.5,NA,1\n2,1,0\n", "cover.csv"),
    }
    land = land_of(files | {"space.cell_size": 10, "habitat.raster.slope": 10})
    assert_array_equal(land.capacity, [[[40, 50, 0], [10, 0, 0]]])
    assert_array_equal(land.preference, [[[2, 1, 0], [0.5, 0, 0]]])


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        ("1,-2\n1,1\n", {}, "cannot be a preference"),
        ("41,42\n41,41\n", {"habitat.raster.classes": {"41": 1}}, "no preference for 42"),
        ("1,2,1\n1,1,1\n", {"habitat.capacity": "k.csv"}, "different grids"),
        (
            "41,42\n41,41\n",
            {"habitat.capacity": "w.csv", "habitat.raster.classes": {"default": 9}},
            "land-cover codes themselves",
        ),
    ],
)
def test_a_faulty_raster_is_refused_as_a_preference(text, changes, message, saved, monkeypatch):
    monkeypatch.chdir(saved("5,5\n5,5\n", "k.csv").parent)
    with pytest.raises(InputError, match=message):
        land_of({"habitat.preference": saved(text, "w.csv"), "space.cell_size": 10} | changes)


def test_averaging_a_road_away_gets_a_note(geotiff):
    path = geotiff(np.array([[1, 0.1, 1, 1]] * 2))
    land = land_of({"habitat.preference": path, "space.cell_size": 60})
    assert_allclose(land.preference, [[[0.55, 1]]])
    assert RasterNote.PREFERENCE_AVERAGED in kinds(land)


@pytest.mark.parametrize("window", [None, [10, 0, 40, 20]])
@pytest.mark.parametrize("capacity_file", [False, True])
def test_a_saved_scenario_and_a_model_need_no_original_file(window, capacity_file, tmp_path):
    """A worker of a cluster gets the pickled model. Only the window enters the fingerprint."""
    (inputs := tmp_path / "inputs").mkdir()
    values = np.random.default_rng(0).uniform(1, 9, (2, 3, 5))
    np.save(inputs / "k.npy", values[0])
    np.save(inputs / "w.npy", values[1])
    changes = {"habitat.preference": inputs / "w.npy", "space.cell_size": 10}
    changes["habitat.capacity"] = inputs / "k.npy" if capacity_file else 10
    scenario = load_scenario(BASE, changes | {"habitat.raster.window": window})
    fingerprint, pickled = fingerprint_of(scenario), pickle.dumps(build_model(scenario))
    save_scenario(scenario, OutputFolder(tmp_path / "run"))
    values[1, 0, 0] += 1
    np.save(inputs / "w.npy", values[1])
    assert (fingerprint_of(scenario) == fingerprint) == bool(window)
    shutil.rmtree(inputs)

    copy = load_scenario(tmp_path / "run")
    original, rebuilt = pickle.loads(pickled).landscape, build_model(copy).landscape
    assert fingerprint_of(copy) == fingerprint
    assert rebuilt.shape == ((2, 3) if window else (3, 5)) and rebuilt.origin == original.origin
    assert_array_equal(rebuilt.preference, original.preference)
    assert_array_equal(rebuilt.capacity, original.capacity)


def test_the_sketch_of_a_large_map_has_its_preference(tmp_path):
    np.save(path := tmp_path / "w.npy", np.random.default_rng(0).uniform(1, 2, (800, 700)))
    road = {"region": {"rectangle": [500, 0, 510, 8000]}, "preference": 0.1}
    for changes in (
        {"habitat.preference": path},
        {"habitat.patches": [road], "space.cells": [700, 800]},
    ):
        outline = sketch(load_scenario(BASE, changes | {"space.cell_size": 10}))
        assert outline.shape == (800, 700) and outline.model.landscape.cells < 50_000
        assert np.ptp(outline.model.landscape.preference) > 0.8
