"""The process pool survives failing workers, and leaves no process behind."""

import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from abm import InputError
from abm.simulation.processes import process_pool

ROOT = Path(__file__).parents[3]


def until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def workers(parent=None):
    found = psutil.Process(parent).children()
    return [each for each in found if "--multiprocessing-fork" in each.cmdline()]


def fail_in_a_worker(begun, failure, parent):
    """The parent waits for a worker to begin. Then it can do anything, except a refusal."""
    if os.getpid() == parent:
        until(begun.exists)
    else:
        begun.touch()
        if failure == "death":
            os._exit(1)
    if failure == "refusal":
        raise InputError("Refused.")
    return failure


def share_with(failure, folder):
    found, function = {}, partial(fail_in_a_worker, folder / "begun", parent=os.getpid())
    with process_pool(2) as pool:
        pool.map(function, ["none", failure], found.__setitem__)
    return found


def test_the_item_of_a_worker_that_dies_is_done_here(tmp_path, caplog):
    assert share_with("death", tmp_path) == {0: "none", 1: "death"}
    assert "A worker ended early" in caplog.text


def test_an_error_in_a_worker_is_raised_as_on_one_core(tmp_path, caplog):
    with pytest.raises(InputError, match="Refused"):
        share_with("refusal", tmp_path)
    assert not caplog.text and not workers()


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL], ids=lambda sign: sign.name)
def test_a_busy_worker_ends_with_its_parent(tmp_path, sign):
    """The script has no guard against being imported."""
    sleep = "__import__('time').sleep(600)"
    codes = [sleep, f"open({str(tmp_path / 'begun')!r}, 'w').close() or {sleep}"]
    (tmp_path / "script.py").write_text(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from abm.simulation.processes import process_pool\n"
        f"with process_pool(2) as pool: pool.map(eval, {codes!r}, print)"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], env=environment) as parent:
        try:
            until((tmp_path / "begun").exists)
            (worker,) = workers(parent.pid)
            parent.send_signal(sign)
            assert parent.wait(100) == -sign
        finally:
            parent.kill()
    until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def process_id(folder):
    """Return the id of this process, once two processes have each taken an item."""
    folder.mkdir(exist_ok=True)
    (folder / str(os.getpid())).touch()
    until(lambda: len(list(folder.iterdir())) == 2)
    return os.getpid()


def test_a_worker_is_kept_for_the_next_map(tmp_path):
    rounds = [{}, {}]
    with process_pool(2) as pool:
        for number, results in enumerate(rounds):
            pool.map(process_id, [tmp_path / str(number)] * 2, results.__setitem__)
    assert set(rounds[0].values()) == set(rounds[1].values()) > {os.getpid()}
    assert not workers()
