import pytest


@pytest.fixture
def saved(tmp_path):
    """Return a function that writes text to a file without converting its line ends."""

    def save(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save
