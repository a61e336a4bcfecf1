"""Schedulers and workers that fail, as processes of their own on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

from abm import InputError, load_scenario, open_results, simulate
from abm.errors import Unfinished, UnusableCluster
from abm.simulation import cluster
from abm.simulation.cluster_worker import PACKAGES

distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")
ROOT = Path(__file__).parents[3]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# The run must last much longer than the 3 s before its first checkpoint, on a fast machine too.
CHANGES = {"run.replicates": 150, "run.duration": 1500}
RUN = ["run", "home_ranges", "--no-report", *(f"--set={k}={v}" for k, v in CHANGES.items())]
slow = pytest.mark.slow


def until(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


class Processes:
    def __init__(self, folder):
        self.folder, self.started = folder, []

    def python(self, *arguments, code=ROOT, **options):
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(code)},
            **{"stderr": subprocess.DEVNULL, "stdout": subprocess.DEVNULL} | options,
        )
        self.started.append(process)
        return process

    def without_hantasim(self):
        folder = self.folder / "bare"
        folder.mkdir(exist_ok=True)
        for package in PACKAGES:
            (folder / f"{package}.py").write_text("raise ModuleNotFoundError('none')", "utf-8")
        return folder

    def with_other_code(self):
        folder = self.folder / "other"
        for package in PACKAGES:
            shutil.copytree(ROOT / package, folder / package)
        with (folder / "abm/engine/events/selection.py").open("a", encoding="utf-8") as file:
            file.write("CHANGED = True\n")
        return folder

    def scheduler(self):
        file = self.folder / f"scheduler-{len(self.started)}.json"
        options = ["--port", 0, "--scheduler-file", file, *LOOPBACK]
        process = self.python("-m", "dask", "scheduler", *options, code=self.without_hantasim())
        until(lambda: file.exists() and file.read_bytes().endswith(b"}"))
        self.address = json.loads(file.read_bytes())["address"]
        return process

    def worker(self, code=ROOT):
        options = ["--no-nanny", "--nthreads", 1, *LOOPBACK]
        return self.python("-m", "dask", "worker", self.address, *options, code=code)

    def run(self):
        options = ["--scheduler", self.address, "--out", "out"]
        return self.python("-m", "hantasim", *RUN, *options, stderr=subprocess.PIPE, text=True)

    def wait_for_a_checkpoint(self):
        until(lambda: list(self.folder.glob("out/checkpoint/finished-*")))


@pytest.fixture
def processes(tmp_path):
    processes = Processes(tmp_path)
    yield processes
    for process in processes.started:
        process.kill()
        process.communicate()


@pytest.fixture
def closed_port(monkeypatch):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
def empty_scheduler(monkeypatch):
    monkeypatch.setenv(cluster.WAIT_VARIABLE, "0.03")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=0, **options) as local:
        yield local.scheduler_address


def ends_briefly(command, code, words):
    said = command.communicate(timeout=300)[1]
    assert command.returncode == code, said
    assert all(line.startswith(("Note: ", "Error: ", "Simulating")) for line in said.splitlines())
    assert words in said and "--out out --resume" in said
    return said


def resumes_whole(hantasim):
    assert list(Path("out/checkpoint").glob("finished-*"))
    assert hantasim(*RUN, "--out", "out", "--resume").code == 0
    expected = simulate(load_scenario("home_ranges", CHANGES))
    xr.testing.assert_equal(open_results("out")["count"], expected["count"])


def test_an_address_where_nothing_listens_leaves_the_folder_free(hantasim, closed_port):
    outcome = hantasim(*RUN, "--scheduler", closed_port, "--out", "out")
    assert outcome.code == 2
    assert "No Dask scheduler answers" in outcome.err and len(outcome.err.splitlines()) == 1
    assert hantasim("run", "home_ranges", "--no-report", "--out", "out").code == 0


@pytest.mark.parametrize(
    "command",
    [
        "run home_ranges",
        pytest.param("compare home_ranges --no-pairs", marks=slow),
        pytest.param("sweep home_ranges --vary habitat.capacity=10,20", marks=slow),
        pytest.param("calibrate example", marks=slow),
        pytest.param("study example", marks=slow),
        pytest.param("study example --assume", marks=slow),
    ],
)
def test_a_scheduler_without_workers_gives_a_warning_and_then_an_error(
    hantasim, empty_scheduler, command
):
    outcome = hantasim(*command.split(), "--scheduler", empty_scheduler, "--out", "out")
    assert outcome.code == 1
    assert "had no workers for 0.03 min" in outcome.err and "--out out --resume" in outcome.err
    assert list(Path("out/checkpoint").iterdir())


@slow
def test_a_late_worker_is_waited_for_and_so_is_one_to_replace_it(processes):
    processes.scheduler()
    command = processes.run()
    until(lambda: "has no workers. Waiting" in command.stderr.readline())
    worker = processes.worker()
    processes.wait_for_a_checkpoint()
    worker.kill()
    until(lambda: "has lost all its workers" in command.stderr.readline())
    processes.worker()
    assert command.wait(300) == 0
    expected = simulate(load_scenario("home_ranges", CHANGES))
    xr.testing.assert_equal(open_results(processes.folder / "out")["count"], expected["count"])


@slow
def test_a_lost_scheduler_keeps_what_was_finished(processes, hantasim):
    scheduler, _, command = processes.scheduler(), processes.worker(), processes.run()
    processes.wait_for_a_checkpoint()
    scheduler.kill()
    ends_briefly(command, 1, "was lost")
    resumes_whole(hantasim)


@slow
@pytest.mark.skipif(sys.platform == "win32", reason="the process is frozen by a signal")
def test_an_unresponsive_scheduler_counts_as_lost(processes, monkeypatch):
    import psutil

    monkeypatch.setattr(cluster, "SECONDS_TO_ANSWER", 2)
    scheduler = processes.scheduler()
    with pytest.raises(Unfinished, match="was lost"), cluster.connect(processes.address) as ours:
        psutil.Process(scheduler.pid).suspend()
        list(ours.run([(abs, 1)]))


@slow
def test_work_that_kills_its_workers_is_abandoned_and_errors_are_reported(processes, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "1")
    processes.scheduler(), processes.worker(), processes.worker()
    with cluster.connect(processes.address) as ours:
        with pytest.raises(InputError, match="nowhere"):
            list(ours.run([(load_scenario, "nowhere")]))
        with pytest.raises(Unfinished, match="failed on a worker: MemoryError"):
            list(ours.run([(bytearray, 2**60)]))
        with pytest.raises(Unfinished, match=r"^2 worker\(s\) died"):
            list(ours.run([(os._exit, 1)]))


@slow
@pytest.mark.parametrize("looking", [True, False], ids=["when it joins", "by the call itself"])
def test_a_late_worker_with_other_code_is_refused(processes, monkeypatch, looking):
    if not looking:
        monkeypatch.setattr(cluster, "SECONDS_BETWEEN_CHECKS", 1000)
    processes.scheduler()
    code = processes.with_other_code()
    with cluster.connect(processes.address) as ours:
        processes.worker(code)
        with pytest.raises(UnusableCluster, match=r"worker at tcp://127.* has hantasim .*\(code"):
            list(ours.run([(abs, 1)]))


@slow
def test_a_worker_without_hantasim_stops_a_run_that_then_resumes(processes, hantasim):
    _, worker, command = processes.scheduler(), processes.worker(), processes.run()
    processes.wait_for_a_checkpoint()
    worker.kill()
    processes.worker(processes.without_hantasim())
    ends_briefly(command, 2, "has another hantasim, or none")
    resumes_whole(hantasim)
