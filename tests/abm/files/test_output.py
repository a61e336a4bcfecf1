import pytest

from abm import InputError
from abm.files.output import MANIFEST, OutputFolder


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
    with pytest.raises(OSError), OutputFolder(earlier, force=True).writing("a.csv") as scratch:
        scratch.write_text("half")
        raise OSError
    assert contents(earlier) == before


def test_a_manifest_cannot_reach_outside_its_folder(earlier):
    (earlier / "run").mkdir()
    (earlier / "run" / MANIFEST).write_text(f"../thesis.txt\n{earlier / 'a.csv'}\n")
    OutputFolder(earlier / "run", force=True).write_text("c.csv", "new")
    assert {"thesis.txt", "a.csv"} <= set(contents(earlier))


def test_an_unwritable_folder_is_refused(earlier):
    with pytest.raises(InputError, match="Cannot write"):
        OutputFolder(earlier / "thesis.txt" / "run")
