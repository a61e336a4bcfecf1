"""In CI, a test of public data may not skip when the data are there."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

MODULES = {
    "test_each.py": """
import pytest

def test_in_the_body(shared_data):
    pytest.importorskip("a_missing_package")

@pytest.fixture
def captures(shared_data):
    pytest.skip("no such file")

def test_in_a_fixture(captures): ...

@pytest.mark.skip
def test_by_a_marker(shared_data): ...

def test_without_data():
    pytest.skip("this may skip")
""",
    "test_whole.py": """
import pytest
pytest.importorskip("a_missing_package")

def test_never_collected(shared_data): ...
""",
}


@pytest.mark.parametrize(
    ("ci", "has_data", "outcome"),
    [
        ("true", True, "1 failed, 1 skipped, 3 errors"),
        ("true", False, "5 skipped"),
        ("", True, "5 skipped"),
    ],
)
def test_every_kind_of_skip_fails_in_ci_with_the_data(tmp_path, ci, has_data, outcome):
    tests = tmp_path / "checkout" / "tests"
    tests.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("conftest.py"), tests)
    for name, source in MODULES.items():
        (tests / name).write_text(source, encoding="utf-8")
    if has_data:
        (tmp_path / "shared" / "data").mkdir(parents=True)
    finished = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--color=no", "--continue-on-collection-errors"],
        cwd=tests.parent,
        env=os.environ | {"CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert finished.stdout.splitlines()[-1].startswith(f"{outcome} in "), finished.stdout
