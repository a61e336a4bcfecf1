"""The front door, the public names and the size of folders. `make lint` holds the layers."""

import ast
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hantasim

ROOT = Path(__file__).parent.parent
PACKAGES = ("abm", "mean_field", "experiments")
MOST_MODULES = 20


def python(*arguments):
    return subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True, check=True
    ).stdout


def nodes(package):
    for file in (ROOT / package).rglob("*.py"):
        yield from ast.walk(ast.parse(file.read_text(encoding="utf-8")))


def public(package):
    module = importlib.import_module(package)
    return {name: getattr(module, name) for name in module.__all__}


def test_the_front_door_offers_every_public_name():
    offered = public("abm") | public("mean_field") | public("experiments")
    assert public("hantasim") == offered
    assert hantasim.solve.__module__.startswith("experiments.")
    for_type_checkers = re.findall(r" as (\w+)", (ROOT / "hantasim/__init__.pyi").read_text())
    assert sorted(for_type_checkers) == sorted(offered) == dir(hantasim)
    assert not hasattr(hantasim, "engine")


def test_the_front_door_imports_nothing_heavy():
    loaded = python("-c", "import sys, hantasim; print(*sys.modules)").split()
    assert "hantasim" in loaded
    assert not {"numpy", "numba", "pandas", "pydantic", "matplotlib"} & set(loaded)


def test_the_front_door_runs_the_command():
    assert "ak_endemic" in python("-m", "hantasim", "presets")


@pytest.mark.parametrize("package", PACKAGES)
def test_public_names_are_in_the_manual(package):
    manual = (ROOT / "docs/reference/api.md").read_text("utf-8")
    section = manual.partition(f"\n## {package}\n")[2].partition("\n## ")[0]
    assert not [name for name in public(package) if not re.search(rf"`{name}\b", section)]


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_argument_is_documented(package):
    missing = []
    for name, value in public(package).items():
        assert value.__doc__, name
        methods = vars(value) if inspect.isclass(value) else {"": value}
        for method, function in methods.items():
            if inspect.isfunction(function) and not method.startswith("_"):
                described = re.findall(r"^ +\**(\w+):", inspect.getdoc(function) or "", re.M)
                arguments = set(inspect.signature(function).parameters) - {"self"}
                missing += [(name, method, each) for each in arguments - set(described)]
    assert not missing


@pytest.mark.parametrize("package", PACKAGES)
def test_no_folder_is_crowded(package):
    for marker in (ROOT / package).rglob("__init__.py"):
        assert len(list(marker.parent.glob("[!_]*.py"))) <= MOST_MODULES, marker.parent


@pytest.mark.parametrize("package", PACKAGES)
def test_nothing_is_read_with_pickle_or_eval(package):
    names = set()
    for node in nodes(package):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names.add(node.module)
        elif isinstance(node, ast.Name):
            names.add(node.id)
    assert "numpy" in names
    assert not names & {"pickle", "marshal", "eval", "exec"}
