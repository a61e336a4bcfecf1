"""The manual's claims about the checks. test_reproduce.py compares its counts with real runs."""

import ast
from pathlib import Path
from typing import get_args

import pytest

from benchmarks import validation
from experiments.papers.catalogue import CATALOGUE
from experiments.papers.checks import Kind
from tests.experiments.papers import independent_solution
from tests.experiments.papers.claims import COUNTS, confirmed


def test_the_independent_solution_imports_nothing_from_hantasim():
    nodes = list(ast.walk(ast.parse(Path(independent_solution.__file__).read_text("utf-8"))))
    modules = [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    modules += ["." * n.level + (n.module or "") for n in nodes if isinstance(n, ast.ImportFrom)]
    assert {module.partition(".")[0] for module in modules} == {"functools", "numpy", "scipy"}


@pytest.mark.parametrize(
    "row",
    [
        ("torre_modulated", "Peak of I †", "15.343"),
        ("torre_modulated", "A new quantity †", "15.342"),
        ("ak_refugium", "R0 of a refugium 6 wide †", "> 1"),
        ("ak_river", "Peak of I †", "15.342"),
    ],
)
def test_a_wrong_or_a_new_constant_is_not_confirmed(row):
    assert not confirmed(*row)


def test_the_manual_counts_the_checks_by_kind_and_source():
    assert COUNTS.index.tolist() == [result.name for result in CATALOGUE]
    assert tuple(COUNTS) == get_args(Kind)
    assert validation.summary(COUNTS) in validation.PAGE.read_text("utf-8")


def test_the_figures_of_the_manual_exist_and_are_small():
    sizes = [path.stat().st_size for path in validation.pictures()]
    assert sizes and max(sizes) < 150_000
