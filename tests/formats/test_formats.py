"""Files saved by a release must open, whole, in every later one. Those in 1/ are never remade.

They hold a simulated run of 1/scenario.toml: finished, and interrupted at day 12 of replicate 1.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import experiments
from abm import InputError, load_scenario, open_results, table, totals

ONE = Path(__file__).parent / "1"
TABLES = ("mice", "transmissions", "first_cases", "open_cases", "tracks", "captures", "traps")


@pytest.fixture
def interrupted(tmp_path):
    return shutil.copytree(ONE / "interrupted", tmp_path / "run")


def test_the_scenario_opens_as_written_and_as_saved():
    scenario = load_scenario(ONE / "scenario.toml")
    assert scenario.movement.home_sigma == {"default": 16, "subadult": np.inf}
    assert load_scenario(ONE / "interrupted") == scenario


def test_the_results_open():
    results = open_results(ONE / "results.nc")
    assert totals(results).iloc[0, 2:].sum() == pytest.approx(28 / (11 * 0.0625))
    assert results["map"].shape == (2, 5, 3, 3, 4)
    assert all(len(table(results, name)) for name in TABLES)
    assert set(table(results, "mice")["sex"]) == {"female", "male"}
    assert len(experiments.risk(results).persistence.times) == 2


def test_the_checkpoint_resumes_and_keeps_what_it_held(interrupted):
    resumed = experiments.run(ONE / "scenario.toml", out=interrupted, resume=True, report=False)
    stored = open_results(ONE / "results.nc")
    assert resumed["time"][-1] == 20
    xr.testing.assert_equal(resumed["count"][0], stored["count"][0])
    xr.testing.assert_equal(resumed["count"][1, :3], stored["count"][1, :3])


def test_newer_results_are_refused(tmp_path):
    open_results(ONE / "results.nc").assign_attrs(format=2).to_netcdf(tmp_path / "results.nc")
    with pytest.raises(InputError, match="format 2, newer"):
        open_results(tmp_path)


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("index.json", json.dumps({"format": 2, "identity": ""}), "format 2, newer"),
        ("index.json", "{", "damaged"),
        ("finished-0.npz", "PK", "damaged"),
    ],
)
def test_a_newer_or_damaged_checkpoint_is_refused(interrupted, name, content, message):
    (interrupted / "checkpoint" / name).write_text(content)
    with pytest.raises(InputError, match=message):
        experiments.run(interrupted, out=interrupted, resume=True)
