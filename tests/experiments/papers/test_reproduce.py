import shutil
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

import experiments
from abm.scenario import loading
from experiments.papers.catalogue import CATALOGUE
from experiments.presentation.reports.papers import check_cells, markdown_table
from tests.experiments.papers.claims import COUNTS, confirmed
from tests.report_checks import check_figures, check_page

NAMES = [result.name for result in CATALOGUE]
LONG = {"agk_fronts"}  # even when quick: a front nears its speed only slowly


@pytest.mark.parametrize(
    ("name", "quick"),
    [
        pytest.param(name, quick, marks=[pytest.mark.slow] if name in LONG or not quick else [])
        for name in NAMES
        for quick in (True, False)
    ],
)
def test_each_published_result_passes_its_checks(name, quick):
    reproduction = experiments.reproduce(name, quick=quick)
    assert reproduction.passed, markdown_table(reproduction)
    (finding,) = reproduction.findings.values()
    assert all(axis.has_data() for axis in finding.figure().axes)
    if not quick:
        check_figures(reproduction._figures())

    for check in finding.checks:
        assert check.quantity.endswith("†") == (check.kind == "independent solution")
        if check.kind == "independent solution":
            assert confirmed(name, check.quantity, check_cells(check)[2]), check
    kinds = Counter(check.kind for check in finding.checks)
    if quick and name == "agk_fronts":  # too few mice to measure the gain in speed
        kinds["self-comparison"] += 1
    assert kinds == Counter(COUNTS.loc[name].to_dict()), "Run benchmarks/validation.py again."


def test_the_command_writes_a_table_a_figure_and_a_report(hantasim):
    summary = hantasim("reproduce", "agk_home_range", "--quick", "--out", "out", "--json").json
    table = pd.read_csv("out/checks.csv")
    assert summary["passed"] and summary["misses"] == 0
    assert table["quantity"].tolist() == [check["quantity"] for check in summary["checks"]]
    assert list(table)[-2:] == ["passed", "kind"]
    assert b"\r" not in Path("out/checks.csv").read_bytes()
    counts = {kind: count for kind, count in summary["kinds"].items() if count}
    assert counts == table["kind"].value_counts().to_dict()
    assert Path("out/figures/agk_home_range.png").is_file()
    for page in ("report.html", "checks.md"):
        assert f"All {len(table)} checks were met" in Path("out", page).read_text("utf-8")
    check_page(Path("out/report.html").read_text("utf-8"))
    check_figures(experiments.open_results("out")._figures())
    assert hantasim("reproduce", "agk_home_range", "--out", "out").code == 2


@pytest.mark.parametrize("kind", ["png", "svg"])
def test_a_figure_of_the_user_is_not_replaced(hantasim, kind):
    Path("out/figures").mkdir(parents=True)
    Path(f"out/figures/agk_home_range.{kind}").write_text("mine")
    outcome = hantasim("reproduce", "agk_home_range", "--quick", "--out", "out")
    assert outcome.code == 2 and f"agk_home_range.{kind}" in outcome.err


def test_a_wrong_preset_fails_a_check_and_exits_1(hantasim, tmp_path, monkeypatch):
    presets = shutil.copytree(loading.PRESETS, tmp_path / "presets")
    file = presets / "agk_home_range.toml"
    file.write_text(file.read_text("utf-8").replace("diffusion = 200", "diffusion = 220"), "utf-8")
    monkeypatch.setattr(loading, "PRESETS", presets)
    outcome = hantasim("reproduce", "agk_home_range", "--quick", "--no-report", "--out", "out")
    assert outcome.code == 1
    assert "reproduced 0 of 1" in outcome.out and "checks missed" in outcome.out
    assert "Checks by kind: 2 closed form, 10 self-comparison." in " ".join(outcome.out.split())
    assert not Path("out/report.html").exists()


def test_a_name_selects_a_result_or_a_source(hantasim):
    assert list(hantasim("reproduce", "--list", "--json").json) == NAMES
    torre = hantasim("reproduce", "torre", "--list", "--json").json
    assert list(torre) == [name for name in NAMES if name.startswith("torre_")]


def test_an_unknown_name_gets_a_suggestion_and_no_folder(hantasim):
    outcome = hantasim("reproduce", "ak_refugia")
    assert outcome.code == 2 and "Did you mean 'ak_refugium'?" in outcome.err
    assert not list(Path().iterdir())
