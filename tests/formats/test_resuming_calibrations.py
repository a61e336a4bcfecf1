"""Calibrations that a release saved must resume, from the simulations that they hold."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import experiments
from abm import InputError
from experiments.calibration.simulation.simulator import Simulator

SAVED = Path(__file__).parent / "1" / "calibrations"
OPTIONS = {
    "winter": {
        "observed": SAVED / "inputs/counts.csv",
        "base": SAVED / "inputs/winter-base.toml",
        "estimate": ["habitat.capacity"],
        "simulations": 40,
    },
    "rain": {
        "observed": SAVED / "inputs/rain-counts.csv",
        "base": SAVED / "inputs/rain-base.toml",
        "estimate": ["habitat.capacity", "forcing.0.slope"],
        "changes": {"forcing.0.lag": 60},
        "simulations": 100,
    },
}


def resume(name, folder):
    return experiments.calibrate(
        **OPTIONS[name], area=3.0, threads=1, out=folder, resume=True, report=False
    )


@pytest.mark.parametrize("name", OPTIONS)
def test_a_saved_calibration_resumes_without_simulating_again(name, tmp_path, monkeypatch):
    folder = shutil.copytree(SAVED / name, tmp_path / name)
    monkeypatch.setattr(Simulator, "__call__", lambda *_: pytest.fail("It simulated again."))
    resume(name, folder)
    pd.testing.assert_frame_equal(
        pd.read_csv(folder / "posterior.csv"), pd.read_csv(SAVED / name / "posterior.csv")
    )


def test_an_unfinished_table_of_simulations_resumes(tmp_path, monkeypatch):
    """An interrupted calibration of format 1 may have left checkpoint/simulations.npz alone."""
    (tmp_path / "checkpoint").mkdir()
    shutil.copy(SAVED / "winter/simulations.npz", tmp_path / "checkpoint")
    (tmp_path / ".hantasim-files").write_text("checkpoint/simulations.npz\n")
    monkeypatch.setattr(Simulator, "__call__", lambda *_: pytest.fail("It simulated again."))
    resume("winter", tmp_path)
    assert (tmp_path / "simulations.npz").exists() and not (tmp_path / "checkpoint").exists()


def test_a_saved_calibration_is_not_resumed_as_another(tmp_path):
    with pytest.raises(InputError, match="cannot be resumed"):
        resume("rain", shutil.copytree(SAVED / "winter", tmp_path / "winter"))


@pytest.mark.parametrize("place", [100, 1000, 20_000])
def test_damaged_simulations_are_refused_in_words(place, tmp_path):
    folder = shutil.copytree(SAVED / "winter", tmp_path / "winter")
    with (folder / "simulations.npz").open("rb+") as file:
        file.seek(place)
        file.write(b"\xff" * 100)
    with pytest.raises(InputError, match=r"simulations\.npz is damaged.*--force"):
        resume("winter", folder)
