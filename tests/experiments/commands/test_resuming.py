"""Interrupted work is finished with the very results of unbroken work."""

import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import experiments
from abm import InputError, load_scenario, open_results, simulate
from abm.errors import Unfinished
from abm.files.output import OutputFolder
from abm.simulation import checkpoints, tasks
from abm.simulation.replicate import Simulation
from experiments import sweeps

WATCHED = {
    "run": {"duration": 40, "record_every": 10, "step": 1, "replicates": 3},
    "record": {"transmissions": True, "mice_at": [0, 15, 40], "tracks": 3},  # a turn is a step
    "interventions": [{"kind": "cull", "start": 15, "fraction": 0.3}],
}


@pytest.fixture
def interrupt(monkeypatch):
    """Save at every turn, and press Ctrl-C at the given turn. Returns the count of turns."""
    monkeypatch.setattr(checkpoints, "SHORTEST_WAIT", 0)
    monkeypatch.setattr(checkpoints, "WAIT_FOR_A_SECOND_OF_SAVING", 0)
    monkeypatch.setattr(tasks, "WORK_PER_TASK", 1)
    proceed = Simulation.proceed

    def at(turn):
        turns = itertools.count()

        def counted(self, **_):
            if next(turns) == turn:
                raise KeyboardInterrupt
            proceed(self)

        monkeypatch.setattr(Simulation, "proceed", counted)
        return turns

    return at


@pytest.mark.parametrize("turn", [15, 56])
def test_resuming_runs_only_the_missing_work(tmp_path, interrupt, turn):
    scenario = load_scenario("home_ranges", WATCHED)
    expected, options = simulate(scenario), {"out": tmp_path, "threads": 1, "report": False}
    interrupt(turn)
    with pytest.raises(KeyboardInterrupt):
        experiments.run(scenario, **options)
    with pytest.raises(InputError, match="--resume"):
        experiments.run(scenario, **options)
    with pytest.raises(InputError, match="another scenario"):
        experiments.run(load_scenario(scenario, {"run.seed": 1}), resume=True, **options)

    turns = interrupt(-1)
    xr.testing.assert_identical(experiments.run(tmp_path, resume=True, **options), expected)
    assert next(turns) <= 3 * 40 - turn
    xr.testing.assert_identical(open_results(tmp_path), expected)
    assert not (tmp_path / "checkpoint").exists()

    interrupt(0)  # a finished run is not run again, and is not another scenario's
    xr.testing.assert_identical(experiments.run(scenario, resume=True, **options), expected)
    with pytest.raises(InputError, match="another scenario"):
        experiments.run(load_scenario(scenario, {"run.seed": 1}), resume=True, **options)


def test_a_sweep_resumes(tmp_path, interrupt, monkeypatch):
    scenario = load_scenario("ak_endemic", {"run.scale": 5, "run.duration": 4})
    vary, options = (
        {"habitat.capacity": [20, 30, 40]},
        {"out": tmp_path, "threads": 1, "report": False},
    )
    expected = experiments.sweep(scenario, vary).table
    interrupt(9)
    with pytest.raises(KeyboardInterrupt):
        experiments.sweep(scenario, vary, **options)
    with pytest.raises(InputError, match="another scenario"):
        experiments.sweep(scenario, {"habitat.capacity": [20, 30]}, resume=True, **options)
    turns = interrupt(-1)
    monkeypatch.setattr(sweeps, "solve_model", None)
    for _ in ("unfinished", "finished"):
        pd.testing.assert_frame_equal(
            experiments.sweep(scenario, vary, resume=True, **options).table, expected
        )
    assert next(turns) == 3


@pytest.mark.parametrize(
    "sign",
    [signal.SIGKILL, signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)],
    ids=lambda sign: sign.name,
)
def test_a_real_process_is_stopped_and_resumed(tmp_path, hantasim, sign):
    """The process saves at once and then crawls, so the signal surely finds it in mid-run."""
    program = """if True:
        import signal, time
        from abm.simulation import checkpoints, replicate
        from experiments.cli.app import main
        signal.signal(signal.SIGINT, signal.default_int_handler)
        checkpoints.SHORTEST_WAIT = 0.1
        proceed = replicate.Simulation.proceed
        replicate.Simulation.proceed = lambda self, **_: (proceed(self), time.sleep(0.5))
        main()
    """
    arguments = ["run", "home_ranges", "--out", "out", "--no-report"]
    expected = simulate("home_ranges")
    with subprocess.Popen(
        [sys.executable, "-c", program, *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        while process.poll() is None and not list(tmp_path.glob("out/checkpoint/running-*")):
            time.sleep(0.05)
        process.send_signal(sign)
        said = process.communicate()[1]
    assert process.returncode != 0
    assert not (tmp_path / "out/results.nc").exists()
    assert sign == signal.SIGKILL or ("--resume" in said and "Traceback" not in said)
    assert hantasim(*arguments, "--resume").code == 0
    xr.testing.assert_identical(open_results(tmp_path / "out"), expected)


def test_a_disk_that_fills_between_checkpoints_loses_no_results(
    tmp_path, interrupt, full_disk, caplog
):
    """The disk fills at the removal of a running replicate's file, which updates the manifest."""
    scenario, remove = load_scenario("home_ranges", WATCHED), OutputFolder.remove

    def filling(self, *names):
        full_disk.fill(tmp_path)
        remove(self, *names)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Unfinished, match="safe in"):
        patch.setattr(OutputFolder, "remove", filling)
        experiments.run(scenario, out=tmp_path, threads=1, report=False)
    assert caplog.text.count("A checkpoint could not be written") == 1
    expected = simulate(scenario)
    xr.testing.assert_identical(open_results(full_disk.rescued()), expected)

    full_disk.make_room()
    turns = interrupt(-1)
    resumed = experiments.run(scenario, out=tmp_path, threads=1, report=False, resume=True)
    xr.testing.assert_identical(resumed, expected)
    assert next(turns) == 2 * 40  # the first replicate had been saved


def test_any_damage_to_an_archive_is_reported_as_damage(tmp_path):
    path, arrays = tmp_path / "a.npz", {"a": np.arange(3.0), "b": np.array(["x", "y"])}
    for compressed in (False, True):
        checkpoints.write_arrays(path, arrays, compressed=compressed)
        whole, refused = path.read_bytes(), 0
        for place in range(len(whole)):
            flipped = whole[:place] + bytes([whole[place] ^ 0x41]) + whole[place + 1 :]
            for content in (whole[:place], flipped):
                path.write_bytes(content)
                try:
                    np.testing.assert_equal(checkpoints.read_arrays(path), arrays)
                except InputError:
                    refused += 1
        assert refused > 1.5 * len(whole)  # some bytes, such as those of dates, do not matter


def test_a_failing_report_loses_no_results(tmp_path, hantasim, monkeypatch):
    monkeypatch.setattr(
        "experiments.presentation.figures.run.time_course_figure", lambda sides: 1 / 0
    )
    outcome = hantasim("run", "home_ranges", "--out", "out")
    assert (outcome.code, "safe in out" in outcome.err) == (1, True)
    assert open_results(tmp_path / "out")["time"][-1] == 360
