"""Errors, signals and closed pipes end a command with a short message or none."""

import errno
import io
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from abm.errors import Unfinished
from abm.execution import Execution
from abm.files import output
from abm.files.output import OutputFolder
from abm.files.text import SPELL_IN_ASCII
from experiments.cli.exits import handle_exits
from experiments.commands.folders import claim_folder

posix = pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")


def ending(error, capsys):
    with pytest.raises(SystemExit) as ended, handle_exits(catch_bugs=True):
        raise error
    return ended.value.code, capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "ran out of memory, within"),
        (RuntimeError("can't start new thread"), "ran out of memory"),
        (ImportError("libx.so: failed to map segment from shared object"), "ran out of memory"),
        (OSError(errno.ENOSPC, "No space left", "a.csv"), "a.csv: No space left. Make room"),
    ],
)
def test_a_system_failure_prints_one_line(capsys, error, words):
    code, said = ending(error, capsys)
    assert code == 1 and words in said and said.count("\n") == 1


def test_the_traceback_of_a_bug_goes_to_a_file(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    code, said = ending(KeyError("σ"), capsys)
    (file,) = tmp_path.iterdir()
    assert code == 1 and str(file) in said and "Traceback" not in said
    assert "Traceback" in file.read_text(encoding="utf-8")


@pytest.fixture
def listening():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


def test_ctrl_c_exits_even_if_a_library_wraps_or_drops_it(listening, capsys):
    def disguised():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None

    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def dropped():
        Finalised()
        for _ in range(6000):
            time.sleep(0.01)

    for work in (disguised, dropped):
        with pytest.raises(SystemExit) as ended, handle_exits(catch_bugs=True):
            work()
        assert (ended.value.code, capsys.readouterr().err) == (130, "")


@posix
@pytest.mark.slow
def test_a_second_ctrl_c_does_not_wait_for_work_that_will_not_stop():
    script = """if True:
        import signal, threading
        from concurrent.futures import ThreadPoolExecutor
        from abm.waiting import closing_pool
        from experiments.cli.exits import handle_exits
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with handle_exits(catch_bugs=True), closing_pool(ThreadPoolExecutor(1)) as pool:
            pool.submit(threading.Event().wait)
            signal.raise_signal(signal.SIGINT)
    """
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        try:
            assert b"Another Ctrl-C" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(100) == 130
            assert process.stderr.read().startswith(b"Stopped.")
        finally:
            process.kill()


@posix
def test_a_closed_pipe_exits_without_a_message():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "hantasim", "presets"]
    ended = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert ended.returncode and not ended.stderr


def test_symbols_are_spelled_where_the_encoding_lacks_them(monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252"))
    with handle_exits(catch_bugs=False):
        for stream in (sys.stdout, sys.stderr):
            print("σ × 2 → Niño − 鼠", file=stream, end="", flush=True)
            assert stream.buffer.getvalue().decode("cp1252") == "sigma × 2 -> Niño - \\u9f20"
    assert "Niño 10⁴ ×".encode("ascii", SPELL_IN_ASCII) == b"Nino 10^4 x"


def test_a_file_locked_by_windows_is_retried_and_then_reported(tmp_path, monkeypatch, full_disk):
    replace, refusals = Path.replace, [2]

    def held(self, target):
        if target == tmp_path / "totals.csv" and refusals[0]:
            refusals[0] -= 1
            raise PermissionError(errno.EACCES, "Access is denied", str(self))
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(output, "PAUSES", (0, 0, 0))
    file = OutputFolder(tmp_path).write_text("totals.csv", "first")
    refusals[0] = 99
    with (
        pytest.raises(Unfinished, match=r"totals\.csv.*open in another program.*safe in"),
        claim_folder(Execution(out=tmp_path, force=True)) as folder,
    ):
        folder.write_text("totals.csv", "second")
    assert (full_disk.rescued() / "totals.csv").read_bytes() == b"second"
    assert file.read_bytes() == b"first"
