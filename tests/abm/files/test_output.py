import errno
import subprocess
import sys

import filelock
import pytest

from abm import InputError
from abm.errors import Unfinished
from abm.files.output import LOCK, MANIFEST, OutputFolder, lock_folder


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture
def earlier(tmp_path):
    folder = OutputFolder(tmp_path)
    folder.write_text("a.csv", "old")
    folder.write_text("figures/b.png", "old")
    (tmp_path / "thesis.txt").write_text("mine")
    return tmp_path


def test_earlier_results_need_force_which_removes_only_our_files(earlier):
    with pytest.raises(InputError, match="--force"):
        OutputFolder(earlier)
    folder = OutputFolder(earlier, force=True)
    assert contents(earlier)["figures/b.png"] == "old"
    folder.write_text("a.csv", "new")
    assert contents(earlier) == {"a.csv": "new", "thesis.txt": "mine"}
    with pytest.raises(InputError, match="not written by hantasim"):
        folder.write_text("thesis.txt", "new")


def test_a_file_appears_whole_or_not_at_all(earlier):
    before = contents(earlier)

    def interrupted(path):
        path.write_text("half")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        OutputFolder(earlier, force=True).write("a.csv", interrupted)
    assert contents(earlier) == before


def test_a_manifest_cannot_reach_outside_its_folder(earlier):
    (earlier / "run").mkdir()
    (earlier / "run" / MANIFEST).write_text(f"../thesis.txt\n{earlier / 'a.csv'}\n")
    OutputFolder(earlier / "run", force=True).write_text("c.csv", "new")
    assert {"thesis.txt", "a.csv"} <= set(contents(earlier))


def test_an_unwritable_folder_is_refused(earlier):
    with pytest.raises(InputError, match="Cannot write"):
        OutputFolder(earlier / "thesis.txt" / "run")
    with pytest.raises(InputError, match="Cannot write"), lock_folder(earlier / "thesis.txt/run"):
        pass


def test_a_lock_excludes_another_process_and_ends_with_a_kill(tmp_path):
    program = """if True:
        import pathlib, sys
        from abm.files.output import lock_folder
        with lock_folder(pathlib.Path(sys.argv[1])):
            print("locked", flush=True)
            sys.stdin.read()
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, tmp_path], **pipes) as process:
        assert process.stdout.readline().strip() == b"locked"
        for _ in range(2):  # a refusal must not remove the holder's lock
            with pytest.raises(InputError, match="Another hantasim"), lock_folder(tmp_path):
                pass
        process.kill()
    assert (tmp_path / LOCK).exists()
    with lock_folder(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_a_file_system_without_locks_gives_a_warning(tmp_path, monkeypatch, caplog):
    def unsupported(self):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", unsupported)
    with lock_folder(tmp_path):
        assert "does not support locks" in caplog.text


def test_a_rescue_takes_this_work_and_leaves_the_checkpoint(earlier, full_disk):
    folder = OutputFolder(earlier, force=True)
    folder.write_text("first.csv", "1")
    folder.write_checkpoint("checkpoint/state", lambda path: path.write_text("saved"))
    full_disk.fill(earlier)
    assert not folder.write_checkpoint("checkpoint/later", lambda path: path.write_text("lost"))
    assert folder.rescue is None
    assert folder.write_text("second.csv", "2").parent == full_disk.rescued()
    folder.write_text("figures/third.png", "3")
    folder.remove("checkpoint/state")

    rescued = {"first.csv": "1", "second.csv": "2", "figures/third.png": "3"}
    assert contents(full_disk.rescued()) == rescued
    assert contents(earlier) == {
        "first.csv": "1",
        "checkpoint/state": "saved",
        "thesis.txt": "mine",
    }


def test_a_rescue_keeps_what_force_would_have_replaced(earlier, full_disk):
    before, folder = contents(earlier), OutputFolder(earlier, force=True)
    full_disk.fill(earlier)
    folder.write_text("c.csv", "new")
    assert (contents(earlier), contents(full_disk.rescued())) == (before, {"c.csv": "new"})


def test_a_rescue_that_fails_says_so_and_leaves_nothing(tmp_path, full_disk):
    folder = OutputFolder(tmp_path)
    full_disk.fill(tmp_path)
    full_disk.fill(full_disk.temporary)
    with pytest.raises(Unfinished, match=r"nor to the system's temporary folder.*TMPDIR"):
        folder.write_text("a.csv", "new")
    assert not list(full_disk.temporary.iterdir())
