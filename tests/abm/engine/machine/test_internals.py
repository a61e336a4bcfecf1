"""Only `abm.engine.machine` uses the internals of Numba and LLVM, which change between releases."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[4]
MACHINE = ROOT / "abm" / "engine" / "machine"
INTERNALS = ("numba.core.", "numba.extending.", "llvmlite.")


def uses_internals(source):
    """Return whether the source imports an internal module, or reaches one as an attribute."""
    if "numba" not in source and "llvmlite" not in source:  # Parsing every file is slow.
        return False
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            names.append(f"{node.value.id}.{node.attr}")
    return any(f"{name}.".startswith(INTERNALS) for name in names)


@pytest.mark.parametrize(
    "source",
    [
        "import llvmlite",
        "import numba.core.types",
        "from numba import extending",
        "from numba.core import cgutils",
        "def lazy():\n    from llvmlite import ir",
        "import numba\nnumba.extending.overload",
    ],
)
def test_each_way_to_use_the_internals_is_detected(source):
    assert uses_internals(source)


def test_only_the_machine_package_uses_the_internals():
    users = {
        file
        for package in ("abm", "mean_field", "experiments", "hantasim")
        for file in (ROOT / package).rglob("*.py")
        if uses_internals(file.read_text(encoding="utf-8"))
    }
    assert users == set(MACHINE.glob("[!_]*.py"))
