"""Every command locks its folder, resumes only its own work, and survives a full disk."""

import inspect
import shutil
from functools import cache
from pathlib import Path

import pytest

import experiments
from abm import InputError, load_scenario, simulate
from abm.errors import Unfinished
from abm.execution import Execution
from abm.files import output
from abm.files.output import LOCK, OutputFolder, lock_folder
from experiments.commands.folders import RECEIPT, claim_folder
from experiments.commands.stored.file import RESULT
from experiments.trapping.survey import SurveyError
from tests.experiments.calibration.surveys import monthly_counts
from tests.experiments.commands.reopening import assert_same, assert_shows_the_same, drawn_data

SCENARIO = load_scenario("ak_endemic", {"run.duration": 4, "run.scale": 1})
COUNTS = monthly_counts()[["date", "mna"]].head(6)
QUICK_FIT = {"groups": False, "models": False, "population": False, "resamples": 0}
QUIET = {"report": False}
SERIAL = {"report": False, "threads": 1}
STUDY = {
    "changes": {"space.cells": [16, 12], "space.boundary": "periodic", "run.duration": 120},
    "scenarios": [{"name": "As fitted"}],
    "estimate": ["habitat.capacity"],
    "simulations": 40,
    "replicates": 4,
    "sensitivity": False,
}


@cache
def mapped_run():
    return simulate(load_scenario("home_ranges", {"run.duration": 2, "run.record_every": 1}))


@cache
def fitted():
    return experiments.fit("example", **QUICK_FIT)


def with_seed(seed):
    return load_scenario(SCENARIO, {"run.seed": seed})


COMMANDS = {
    "run": lambda seed=0, **where: experiments.run(with_seed(seed), **SERIAL, **where),
    "solve": lambda **where: experiments.solve(SCENARIO, **QUIET, **where),
    "compare": lambda seed=0, **where: experiments.compare(
        with_seed(seed), replicates=2, pairs=False, **SERIAL, **where
    ),
    "sweep": lambda seed=0, **where: experiments.sweep(
        with_seed(seed), {"habitat.capacity": [20, 30]}, **SERIAL, **where
    ),
    "calibrate": lambda **where: experiments.calibrate(
        observed=COUNTS, area=3, estimate=["habitat.capacity"], simulations=40, **SERIAL, **where
    ),
    "study": lambda **where: experiments.study(fitted(), **STUDY, **SERIAL, **where),
    "forecast": lambda **where: experiments.forecast(
        observed=COUNTS,
        area=3,
        months=1,
        hold=["forcing", "population", "sites"],
        simulations=40,
        **SERIAL,
        **where,
    ),
    "fit": lambda **where: experiments.fit("example", **QUICK_FIT, **QUIET, **where),
    "inspect": lambda **where: experiments.inspect("example", **QUIET, **where),
    "reproduce": lambda **where: experiments.reproduce(
        "ak_dispersion", quick=True, **SERIAL, **where
    ),
    "animate": lambda **where: experiments.animate(mapped_run(), **where),
}
RESUMABLE = ["run", "compare", "sweep", "calibrate", "study", "forecast"]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def assert_same_results(folder, expected):
    """Compare the names of all files, and the content of all but the binary archives."""
    ours, theirs = contents(folder), contents(expected)
    assert ours.keys() == theirs.keys()
    assert not [n for n in ours if ours[n] != theirs[n] and not n.endswith((".nc", ".npz"))]


@pytest.fixture(scope="module")
def returned():
    """What each command returned when it wrote its `finished` folder."""
    return {}


@pytest.fixture(scope="module")
def finished(tmp_path_factory, returned):
    """Return a command's finished folder. Each file of it must be written under the lock."""

    @cache
    def folder_of(command):
        folder, atomically = tmp_path_factory.mktemp(command), output.atomically

        def checked(path):
            with pytest.raises(InputError, match="Another hantasim"), lock_folder(folder):
                pass
            return atomically(path)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(output, "atomically", checked)
            returned[command] = COMMANDS[command](out=folder)
        return folder

    return folder_of


def test_these_tests_cover_every_function_that_writes_a_folder():
    def taking(argument):
        functions = {name: getattr(experiments, name) for name in experiments.__all__}
        return {
            name
            for name, function in functions.items()
            if inspect.isfunction(function) and argument in inspect.signature(function).parameters
        }

    assert (taking("out"), taking("resume")) == (set(COMMANDS), set(RESUMABLE))


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_holds_the_lock_while_it_writes_and_no_longer(command, finished):
    folder = finished(command)
    before = contents(folder)
    assert before and LOCK not in before
    with lock_folder(folder), pytest.raises(InputError, match="Another hantasim"):
        COMMANDS[command](out=folder, force=True)
    assert contents(folder) == before


@pytest.mark.parametrize("command", [command for command in COMMANDS if command != "animate"])
def test_a_moved_folder_opens_as_what_the_command_returned(command, finished, returned, tmp_path):
    opened = experiments.open_results(shutil.copytree(finished(command), tmp_path / "moved"))
    assert_same(opened, returned[command])
    if command not in ("run", "solve"):
        assert_shows_the_same(opened, returned[command])
        assert drawn_data(opened) == drawn_data(returned[command]) != []


@pytest.mark.parametrize(
    ("command", "flag", "table"),
    [
        ("sweep", "--resume", "sweep.csv"),
        ("calibrate", "--resume", "posterior.csv"),
        ("study", "--resume", "study.csv"),
        ("fit", "--force", "fit.json"),
        ("inspect", "--force", "used.csv"),
        ("reproduce", "--force", "checks.csv"),
    ],
)
def test_a_folder_without_its_result_says_how_to_add_it(command, flag, table, finished, tmp_path):
    folder = shutil.copytree(finished(command), tmp_path / "out")
    (folder / RESULT).unlink()
    with pytest.raises(InputError, match=rf"`hantasim {command} .* {flag}` .* are in .*{table}"):
        experiments.open_results(folder)
    if command in ("sweep", "calibrate", "inspect"):  # the quick ones
        COMMANDS[command](out=folder, **{flag.removeprefix("--"): True})
        assert str(experiments.open_results(folder)) == str(
            experiments.open_results(finished(command))
        )


def test_force_leaves_no_result_of_an_earlier_command(finished, tmp_path):
    folder = shutil.copytree(finished("sweep"), tmp_path / "out")
    solved = COMMANDS["solve"](out=folder, force=True)
    assert experiments.open_results(folder).identical(solved)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_the_lock_ends_with_an_error_whose_traceback_is_kept(tmp_path, monkeypatch, error):
    def failing(*arguments, **options):
        raise error

    with monkeypatch.context() as patch, pytest.raises(error) as kept_as_in_a_notebook:
        patch.setattr("abm.simulation.ensemble.run_plans", failing)
        COMMANDS["run"](out=tmp_path)
    assert COMMANDS["run"](out=tmp_path, resume=True)["time"][-1] == 4
    assert kept_as_in_a_notebook.tb is not None


@pytest.mark.parametrize("receipt", [True, False], ids=["with a receipt", "without"])
@pytest.mark.parametrize("command", RESUMABLE)
def test_resume_refuses_other_work_and_leaves_it_unchanged(command, receipt, finished, tmp_path):
    for other in [*RESUMABLE, "solve", "fit"]:
        folder = shutil.copytree(finished(other), tmp_path / other)
        if not receipt:
            if other in ("compare", "study"):  # their folders have always had one
                continue
            (folder / RECEIPT).unlink(missing_ok=True)
        before = contents(folder)
        with pytest.raises(InputError, match="cannot be resumed"):
            COMMANDS[command](out=folder, resume=True, seed=int(other == command))
        assert contents(folder) == before


@pytest.mark.parametrize("command", ["run", "sweep", "calibrate"])
def test_finished_work_without_a_receipt_resumes(command, finished, tmp_path):
    folder = shutil.copytree(finished(command), tmp_path / "out")
    (folder / RECEIPT).unlink()
    COMMANDS[command](out=folder, resume=True)
    assert_same_results(folder, finished(command))


def test_a_study_whose_fit_fails_leaves_the_saved_work_unchanged(finished, tmp_path, monkeypatch):
    survey = fitted().survey

    def failing(*arguments, **options):
        raise SurveyError("No mouse was caught twice.", survey)

    monkeypatch.setattr("experiments.commands.study.fit", failing)
    folder = shutil.copytree(finished("run"), tmp_path / "out")
    with pytest.raises(SurveyError):
        experiments.study("example", out=folder, resume=True)
    assert contents(folder) == contents(finished("run"))


def test_force_keeps_the_inputs_that_the_new_work_reads(tmp_path):
    inputs = Path(__file__).parents[2] / "formats/1/calibrations/inputs"
    scenario = load_scenario(inputs / "rain-base.toml", {"run.duration": 30})
    first = experiments.run(scenario, out=tmp_path, **SERIAL)
    assert experiments.run(tmp_path, out=tmp_path, force=True, **SERIAL).equals(first)
    assert experiments.compare(tmp_path, out=tmp_path, force=True, replicates=2, **SERIAL).agents


@pytest.mark.parametrize(
    ("command", "fills_at"),
    [
        *((command, "") for command in COMMANDS if command != "study"),
        ("run", "totals.csv"),
        ("compare", "checkpoint/mean"),
        ("sweep", "sweep.csv"),
        ("calibrate", "checkpoint/"),
        ("calibrate", "posterior.csv"),
        ("study", "simulations.npz"),
        pytest.param("study", "", marks=pytest.mark.slow),
        pytest.param("study", "study.json", marks=pytest.mark.slow),
    ],
)
def test_a_full_disk_loses_no_results(
    command, fills_at, finished, full_disk, tmp_path, monkeypatch
):
    expected = finished(command)
    monkeypatch.setattr("abm.simulation.checkpoints.SHORTEST_WAIT", 0)
    full_disk.fill(tmp_path, at=fills_at)
    with pytest.raises(Unfinished, match=r"No space left.*safe in") as raised:
        COMMANDS[command](out=tmp_path)
    assert str(full_disk.rescued()) in str(raised.value)
    assert_same_results(full_disk.rescued(), expected)

    if fills_at:
        full_disk.make_room()
        COMMANDS[command](out=tmp_path, resume=True)
        assert_same_results(tmp_path, expected)


def test_unsaved_work_is_not_reported_as_saved(tmp_path, full_disk, monkeypatch):
    monkeypatch.setattr("abm.simulation.checkpoints.SHORTEST_WAIT", 1e6)  # so nothing is saved yet
    full_disk.fill(tmp_path, at="simulations.npz")
    full_disk.fill(full_disk.temporary)
    with pytest.raises(Unfinished, match="Make room") as raised:
        COMMANDS["calibrate"](out=tmp_path)
    (note,) = raised.value.__notes__
    assert "must be done again" in note and "--resume" in note


def test_an_error_after_a_rescue_names_the_rescue_folder(tmp_path, full_disk):
    with (
        pytest.raises(KeyboardInterrupt) as raised,
        claim_folder(Execution(out=tmp_path)) as folder,
    ):
        full_disk.fill(tmp_path)
        folder.write_text("posterior.csv", "")
        raise KeyboardInterrupt
    assert str(full_disk.rescued()) in raised.value.__notes__[0]
    assert OutputFolder(full_disk.rescued(), resume=True).names() == ["posterior.csv"]
