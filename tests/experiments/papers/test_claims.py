"""The manual's claims about the checks. test_reproduce.py compares its table with real runs."""

import ast
import re
from pathlib import Path
from typing import get_args

import pytest

from experiments.papers.catalogue import CATALOGUE
from experiments.papers.checks import Kind
from tests.experiments.papers import independent_solution
from tests.experiments.papers.claims import MANUAL, ROOT, confirmed, manual_checks


def test_the_independent_solution_imports_nothing_from_hantasim():
    nodes = list(ast.walk(ast.parse(Path(independent_solution.__file__).read_text("utf-8"))))
    modules = [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    modules += ["." * n.level + (n.module or "") for n in nodes if isinstance(n, ast.ImportFrom)]
    assert {module.partition(".")[0] for module in modules} == {"functools", "numpy", "scipy"}


def test_the_independent_solution_confirms_every_constant_marked_with_a_dagger():
    table = manual_checks()
    marked = table["Quantity"].str.endswith("†")
    assert marked.any() and marked.equals(table["Kind"] == "independent solution")
    rows = table.loc[marked, ["Result", "Quantity", "Expected"]].to_numpy().tolist()
    assert [row for row in rows if not confirmed(*row)] == []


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


def test_the_manual_and_the_readme_count_the_checks_by_kind():
    table = manual_checks()
    assert table["Result"].unique().tolist() == [result.name for result in CATALOGUE]
    assert set(table["Verdict"]) == {"ok"} and f"All {len(table)} checks were met." in MANUAL
    readme = (ROOT / "README.md").read_text("utf-8")
    claim = " ".join(re.search(r"\*\*Validated:(.*?)\n(?! )", readme, re.DOTALL)[1].split())
    assert f"all {len(table)} " in claim
    assert set(table["Kind"]) == set(get_args(Kind))
    for kind, count in table["Kind"].value_counts().items():
        assert f"| {kind} | {count} |" in MANUAL
        assert f" {count} {kind}" in claim
