"""Calibrations that a release saved must resume, from the simulations that they hold."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import experiments
from abm import InputError
from experiments.calibration.problem import Problem
from experiments.calibration.running import CHECK_STREAM
from experiments.calibration.simulation.simulator import Simulator
from experiments.calibration.simulation.table import table_identity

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


@pytest.fixture
def only_checks_simulated(monkeypatch):
    """Fail if a simulation for the inference is run again.

    The emulator is trained in single precision, so its posterior draws depend on the processor.
    The predictive checks use those draws, and are run again where they differ from the saved ones.
    """
    simulate = Simulator.__call__

    def checks_only(simulator, trials):
        assert {trial.seed[1] for trial in trials} == {CHECK_STREAM}, "It simulated again."
        return simulate(simulator, trials)

    monkeypatch.setattr(Simulator, "__call__", checks_only)


@pytest.mark.parametrize("name", OPTIONS)
def test_a_saved_calibration_resumes_from_its_simulations(name, tmp_path, only_checks_simulated):
    folder = shutil.copytree(SAVED / name, tmp_path / name)
    summary = resume(name, folder).summary()
    assert experiments.open_results(folder).summary() == summary
    resumed, saved = (pd.read_csv(each / "posterior.csv") for each in (folder, SAVED / name))
    assert list(resumed) == list(saved) and len(resumed) == len(saved)
    assert (resumed.quantile(0.25) < saved.median()).all()
    assert (saved.median() < resumed.quantile(0.75)).all()


def test_an_unfinished_table_of_simulations_resumes(tmp_path, only_checks_simulated):
    """An interrupted calibration of format 1 may have left checkpoint/simulations.npz alone."""
    (tmp_path / "checkpoint").mkdir()
    shutil.copy(SAVED / "winter/simulations.npz", tmp_path / "checkpoint")
    (tmp_path / ".hantasim-files").write_text("checkpoint/simulations.npz\n")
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


def test_a_calibration_to_captures_resumes_with_the_defaults_of_its_release(
    tmp_path, only_checks_simulated, monkeypatch
):
    """The identity hashes the fit's estimates, whose last bits depend on the processor.

    So here a problem gets the saved identity if it has the saved priors, to rounding error.
    """
    folder = shutil.copytree(SAVED / "captures", tmp_path / "captures")
    saved = json.loads((folder / "calibration.json").read_text(encoding="utf-8"))["parameters"]
    ranges = {key: (each["prior"]["low"], each["prior"]["high"]) for key, each in saved.items()}
    identity = table_identity(folder / "simulations.npz")

    def identity_by_priors(problem, *_):
        found = {each.key: pytest.approx((each.low, each.high)) for each in problem.priors.each}
        return identity if found == ranges else "another"

    monkeypatch.setattr(Problem, "identity", identity_by_priors)
    captures, traps = (SAVED / f"inputs/simulated-{name}.csv" for name in ("captures", "traps"))
    result = experiments.calibrate(
        captures, traps=traps, simulations=100, threads=1, out=folder, resume=True, report=False
    )
    assert list(result.posterior) == list(pd.read_csv(SAVED / "captures/posterior.csv"))
    assert any("earlier release" in note for note in result.notes)
