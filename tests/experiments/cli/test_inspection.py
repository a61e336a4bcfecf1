import json
import re
import subprocess
import sys

import pandas as pd
import pytest

import experiments
from experiments.presentation.figures.inspection import catches_figure, layout_panels
from tests.report_checks import check_page, first_screen

CAPTURES = """\
Ear tag,date,plot,x,y,species,weight
a,2021-05-01,2,0,0,PM,20
a,2021-05-02,2,10,0,PM,21
b,2021-05-02,2,10,10,PM,18
a,2021-06-01,2,0,10,PM,22
,2021-06-01,2,0,0,PM,15
c,2021-05-01,10,0,0,PM,19
c,2021-05-03,10,10,10,PM,19
v,2021-05-03,10,0,10,MO,35
"""


def grid(spacing):
    points = [(x * spacing, y * spacing) for x in range(3) for y in range(3)]
    return pd.DataFrame(points, columns=["x", "y"]).assign(trap=list("ABCDEFGHI"))


@pytest.fixture
def file(tmp_path):
    (tmp_path / "mice.csv").write_text(CAPTURES)
    return tmp_path / "mice.csv"


def test_inspect_prints_and_saves_how_the_file_was_read(hantasim, file, tmp_path):
    summary = hantasim("inspect", file, "--species", "PM", "--out", "a", "--json").json
    counts = [summary[key] for key in ("captures", "individuals", "sites", "sessions", "nights")]
    assert counts == [6, 3, 2, 3, 5]
    assert (summary["columns"]["id"], summary["columns"]["site"]) == ("Ear tag", "plot")
    assert summary["dropped"] == {"no tag": 1, "other species": 1}
    assert summary["unused"] == ["weight (columns without a role)"]
    assert summary | json.loads((tmp_path / "a/inspection.json").read_text("utf-8")) == summary

    sessions = pd.read_csv(tmp_path / "a/sessions.csv")
    assert sessions[["site", "first", "nights", "captures", "recaptured"]].to_numpy().tolist() == [
        [2, "2021-05-01", 2, 3, 1],
        [2, "2021-06-01", 1, 1, 0],
        [10, "2021-05-01", 2, 2, 1],
    ]
    assert pd.read_csv(tmp_path / "a/dropped.csv")["line"].tolist() == [6, 9]
    assert len(pd.read_csv(tmp_path / "a/used.csv")) == 6
    page = (tmp_path / "a/report.html").read_text("utf-8")
    assert page.count("data:image/png") == 2
    check_page(page)


def test_the_terminal_shows_each_decision_that_could_be_a_misreading(hantasim, tmp_path):
    (tmp_path / "mice.csv").write_text(re.sub(r"2021-(..)-0(.)", r"2\2/\1/2021", CAPTURES))
    printed = " ".join(hantasim("inspect", "mice.csv", "--no-report").out.split())
    for fact in (
        "6 captures of 3 individuals of the species 'PM'",
        "2 sites, each with 4 traps and 1–2 sessions of 1–2 nights",
        "10 m apart",
        "from 21 May 2021 to 21 June 2021",
        "Dropped: 2 of 8 rows (no tag: 1; other species: 1)",
        "Check the reading of 'Ear tag' as id, 'plot' as site.",
        "Columns used as named: date, x, y, species.",
        "assumed to be in metres",
        "read as day/month/year",
        "Not used: weight",
    ):
        assert fact in printed
    given = hantasim("inspect", "mice.csv", "--units", "feet", "--no-report").out
    assert "Positions were read in feet" in " ".join(given.split())


def test_of_several_species_the_commonest_is_shown(hantasim, file):
    outcome = hantasim("inspect", file, "--no-report")
    assert outcome.code == 0
    assert "Rows by species: PM: 7; MO: 1." in " ".join(outcome.out.split())
    assert "the commonest, PM" in outcome.err


def test_a_probably_misread_file_is_shown_and_refused(hantasim, tmp_path):
    rows = [(f"m{n % 9}", f"2021-05-0{1 + n // 9}", f"Z{n}") for n in range(45)]
    pd.DataFrame(rows, columns=["id", "date", "trap"]).to_csv("mice.csv", index=False)
    grid(10).to_csv("traps.csv", index=False)
    outcome = hantasim("inspect", "mice.csv", "--traps", "traps.csv", "--out", "a", "--json")
    summary = json.loads(outcome.out)
    assert (outcome.code, summary["captures"]) == (2, 0)
    assert summary["dropped"] == {"not at a known trap": 45}
    assert summary["problem"] in outcome.err
    assert "hantasim inspect" not in outcome.err
    page = (tmp_path / "a/report.html").read_text("utf-8")
    check_page(page)
    assert "cannot be fitted yet" in first_screen(page)


def test_columns_that_are_not_understood_are_listed_with_their_values(hantasim, tmp_path):
    (tmp_path / "odd.csv").write_text("quién,cuándo,dónde\nr1,2021-05-01,A1\nr1,2021-05-02,B2\n")
    outcome = hantasim("inspect", "odd.csv", "--no-report")
    assert outcome.code == 2
    assert "dónde 2 distinct A1, B2" in " ".join(outcome.out.split())
    assert "no such file" in hantasim("inspect", "absent.csv").err


def test_each_layout_has_a_panel_with_its_own_traps_and_catches():
    rows = [(s, mouse, night, "AE"[night - 1]) for s in "uv" for mouse in "ab" for night in (1, 2)]
    captures = pd.DataFrame(rows, columns=["session", "id", "occasion", "trap"])
    result = experiments.inspect(captures, traps=[grid(10), grid(30)])
    assert result.sessions["spacing"].tolist() == [10, 30]
    figure = catches_figure(result.survey, layout_panels(result.trapping))
    for axis, spacing in zip(figure.axes, (10, 30), strict=True):
        empty, caught = (drawn.get_offsets().tolist() for drawn in axis.collections)
        assert (len(empty), caught) == (7, [[0, 0], [spacing, spacing]])


def test_inspect_does_not_import_numba(file, tmp_path):
    call = f"hantasim.inspect({str(file)!r}, out={str(tmp_path / 'a')!r})"
    command = [sys.executable, "-c", f"import sys, hantasim; {call}; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "matplotlib" in loaded
    assert "numba" not in loaded
