import pytest

from abm.errors import InputError
from abm.files import text
from abm.files.text import read_text


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    path = tmp_path / "file"
    path.write_bytes(f"site = Cañón{line_end}€{line_end}".encode(encoding))
    assert read_text(path) == "site = Cañón\n€\n"


def test_a_file_edited_on_two_systems(tmp_path):
    (tmp_path / "file").write_bytes("Cañón ".encode() + "Cañón".encode("cp1252"))
    assert read_text(tmp_path / "file") == "Cañón Cañón"


def test_a_missing_file_a_folder_and_a_binary_file_get_specific_errors(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    (tmp_path / "picture").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    with pytest.raises(InputError, match="is not text"):
        read_text(tmp_path / "picture")


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_FILE", 10)
    (tmp_path / "large").write_text("x" * 11)
    with pytest.raises(InputError, match="the limit is"):
        read_text(tmp_path / "large")
