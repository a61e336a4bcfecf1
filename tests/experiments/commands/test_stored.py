"""The stored form of results. test_folders.py opens the folder of each command."""

import datetime
import json
import math
import shutil
import typing
from dataclasses import replace
from enum import Enum
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hantasim
from abm import InputError, Scenario, load_scenario
from abm.files.output import OutputFolder
from abm.notes import Note
from abm.scenario.model import build_model
from abm.scenario.saving import input_files
from experiments.calibration.keys import Template
from experiments.commands.stored.classes import LISTED, PLACES, stored_class, stored_name
from experiments.commands.stored.encoding import Decoder, Encoder
from experiments.commands.stored.file import RESULT, StoredNote, save_result
from experiments.intervals import Interval
from tests.experiments.commands.reopening import assert_reopens, assert_same

INPUTS = Path(__file__).parents[2] / "formats/1/calibrations/inputs"
TABLE = pd.DataFrame(
    {
        "text": ["NA", None, "=1", "ñ"],
        "mixed": [1, True, "1", [1.5]],
        "objects": pd.Series(["a", "b", None, math.nan], dtype=object),
        "class": pd.Categorical(["b", None, "a", "b"], ["b", "a"], ordered=True),
        "count": pd.array([1, None, 3, 2**60 + 1], dtype="Int64"),
        "flag": pd.array([True, None, False, True], dtype="boolean"),
        "day": pd.to_datetime(["2001-02-03", None, "2001-02-04", "1950-01-01"]),
        0: np.array([0.1, np.inf, np.nan, -0.0], dtype=np.float32),
    }
)
VALUES = {
    "table": TABLE,
    "no rows": TABLE.iloc[:0],
    "no columns": TABLE[[]],
    "nothing": pd.DataFrame(),
    "repeated labels": TABLE.iloc[[2, 2, 1], [0, 0, 4]],
    "two levels": TABLE.set_index(["text", "day"]),
    "series": TABLE.set_index("class")["count"],
    "keys": {None: 1, 1.5: (2,), (1, "a"): {3}, "list": ["list", "dict"]},
    "numbers": [np.float64(0.1), np.int8(3), np.True_, np.str_("a"), -math.inf, 2**70, range(3)],
    "times": [datetime.date(2001, 2, 3), pd.Timestamp("2001-02-03 04:05"), np.datetime64("2001")],
    "arrays": [np.zeros((2, 0)), np.zeros(0), np.arange(6).reshape(2, 3).T, np.array(["a", None])],
    "labelled": xr.DataArray([[1.0, 2]], {"a": ["x"], "b": [3, 4]}, name="c", attrs={"unit": "m"}),
    "interval": Interval(0.5),
    "note": StoredNote.NOT_STORED(folder=Path("a/b"), reason=InputError("Too few.")),
}


def through_json(value, folder=Path()):
    encoder = Encoder({})
    stored = json.loads(json.dumps(encoder.encode(value)))
    for name, content in encoder.files.items():
        OutputFolder(folder, resume=True).write_bytes(name, content)
    return stored, encoder.arrays


@pytest.mark.parametrize("name", VALUES)
def test_a_value_keeps_its_content_and_its_type(name):
    stored, arrays = through_json(VALUES[name])
    assert_same(Decoder(arrays, Path()).decode(stored), VALUES[name])


def test_every_class_that_a_result_declares_can_be_stored():
    """A declared base class, such as `MovementFitData`, stands for its stored subclass."""
    stored = [stored_class(name) for name in PLACES if name not in LISTED]
    hints = [
        h for c in stored if not issubclass(c, Enum) for h in typing.get_type_hints(c).values()
    ]
    declared = set()
    while hints:
        hints += typing.get_args(hint := hints.pop())
        if isinstance(hint, type) and hint.__module__.startswith(("abm", "mean_f", "experiments")):
            declared.add(hint)
    assert len(declared) > 50
    unlisted = {kind for kind in declared - {Note, Scenario} if not stored_name(kind)}
    assert not [kind for kind in unlisted if not any(issubclass(c, kind) for c in stored)]


@pytest.mark.parametrize("kind", ["NO_LONGER_A_KIND", "NOT_STORED"])
def test_a_note_that_this_version_cannot_word_keeps_its_text(kind):
    note = Decoder(b"", Path()).decode(["note", "StoredNote", kind, {"n": 3}, "Only {3} mice."])
    assert (str(note), note.code, note.values["n"]) == ("Only {3} mice.", kind.lower(), 3)


@pytest.mark.parametrize("window", [None, [30, 0, 90, 60]])
def test_scenarios_share_one_copy_of_their_inputs_and_survive_a_move(window, tmp_path):
    inputs = shutil.copytree(INPUTS, tmp_path / "inputs")
    np.save(inputs / "map.npy", np.arange(1.0, 13).reshape(3, 4))
    land = {"habitat.capacity": inputs / "map.npy", "space.cells": None, "space.cell_size": 30}
    base = load_scenario(inputs / "rain-base.toml", land | {"habitat.raster.window": window})
    scenarios = [load_scenario(base, {"habitat.raster.slope": slope}) for slope in (1, 2)]
    expected = [build_model(scenario).landscape.capacity for scenario in scenarios]
    stored, arrays = through_json([*scenarios, Template.of(base)], tmp_path / "out")
    assert tmp_path.name not in json.dumps(stored)

    shutil.rmtree(inputs)
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    *opened, template = Decoder(arrays, moved).decode(stored)
    assert_same([build_model(scenario).landscape.capacity for scenario in opened], expected)
    assert_same(build_model(template.scenario({})).landscape.capacity, expected[0])
    assert sorted(path.name for path in moved.glob("*/*/*")) == ["map.npy", "rain.csv"]
    assert all(path.is_relative_to(moved.resolve()) for path in input_files(opened[0]))


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    changes = {"run.duration": 6, "run.record_every": 2, "space.cells": [6, 6]}
    changes["zones"] = [{"name": "007", "region": {"disc": [50, 50, 40]}}]
    scenario = load_scenario("home_ranges", changes)
    baseline = load_scenario(scenario, {"infection.contact_rate": 0})
    options = {"replicates": 2, "pairs": False, "threads": 1, "report": False}
    return hantasim.compare(scenario, baseline=baseline, out=folder, **options), folder


def test_a_comparison_refers_to_its_datasets_instead_of_repeating_them(compared, tmp_path):
    assert_reopens(*compared)
    folder = shutil.copytree(compared[1], tmp_path / "copy")
    assert (folder / RESULT).stat().st_size < 8000
    shutil.copy(folder / "baseline/results.nc", folder)
    with pytest.raises(InputError, match=r"needs results\.nc .* was replaced"):
        hantasim.open_results(folder)


def test_an_opened_comparison_still_serves_as_the_dataset_of_its_agents(compared):
    opened, agents = hantasim.open_results(compared[1]), compared[0].agents
    assert "count" in opened and list(opened) == list(agents) and opened.sizes == agents.sizes
    assert opened["count"].identical(agents["count"])
    assert opened.isel(time=0).identical(agents.isel(time=0))
    assert hantasim.totals(opened).equals(hantasim.totals(agents))
    assert str(hantasim.risk(opened)) == str(hantasim.risk(agents))
    assert hantasim.animate(opened).startswith(b"GIF")
    assert hantasim.plot(opened, "risk").axes
    assert hantasim.open_results(compared[1] / "results.nc").identical(agents)
    with pytest.raises(AttributeError, match="'Comparison' object has no attribute 'agent'"):
        _ = opened.agent


def test_an_earlier_comparison_opens_as_its_agents_and_says_so(compared, tmp_path, caplog):
    folder = shutil.copytree(compared[1], tmp_path / "copy")
    (folder / RESULT).unlink()
    xr.testing.assert_identical(hantasim.open_results(folder), compared[0].agents)
    assert "only the agents' results were opened" in caplog.text


def write_record(folder, result, version=1):
    text = json.dumps({"format": version, "result": result})
    np.savez(folder / RESULT, result=np.frombuffer(text.encode(), np.uint8), arrays=np.zeros(1))


PANEL = {"x_label": "", "y_label": "", "curves": ["list"], "settings": ["dict", ["figure", 1]]}


@pytest.mark.parametrize(
    ("result", "version", "message"),
    [
        (["a later form"], 2, "format 2, newer"),
        (["object", "pathlib.Path", {}], 1, "'pathlib.Path', which this hantasim does not know"),
        (["object", "Interval", {"estimate": 1, "level": 0.9}], 1, "'Interval.level', which"),
        (["member", "Published", "later_paper"], 1, "'Published.later_paper', which"),
        (["object", "Panel", PANEL], 1, "'Panel.settings.figure', which"),
        (["object", "Sweep", {"name": "no table"}], 1, "is damaged"),
        (["object", "Interval", {"estimate": 1}], 1, "is damaged"),
        (["array", "<f8", [2], 0], 1, "is damaged"),
        (["array", "O", [1], 0], 1, "is damaged"),
        (["results", str(INPUTS.parents[1] / "results.nc"), None], 1, "needs .* in its folder"),
    ],
)
def test_what_cannot_be_opened_whole_is_refused(result, version, message, tmp_path):
    write_record(tmp_path, result, version)
    with pytest.raises(InputError, match=message):
        hantasim.open_results(tmp_path)


def test_a_damaged_archive_is_refused(compared, tmp_path):
    whole = (compared[1] / RESULT).read_bytes()
    middle = len(whole) // 2
    for content in (
        b"",
        b"text",
        whole[:middle],
        whole[:middle] + bytes(50) + whole[middle + 50 :],
    ):
        folder = shutil.copytree(compared[1], tmp_path / "copy", dirs_exist_ok=True)
        (folder / RESULT).write_bytes(content)
        with pytest.raises(InputError, match="is damaged"):
            hantasim.open_results(folder)


def test_a_folder_without_finished_work_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds neither"):
        hantasim.open_results(tmp_path)
    with pytest.raises(InputError, match=r"unfinished\. Repeat its command with --resume"):
        hantasim.open_results(INPUTS.parents[1] / "interrupted")


def test_a_result_that_cannot_be_stored_gives_a_note_and_no_file(compared, tmp_path, caplog):
    save_result(replace(compared[0], why_no_pairs=object()), OutputFolder(tmp_path))
    assert "could not be stored" in caplog.text and not (tmp_path / RESULT).exists()
