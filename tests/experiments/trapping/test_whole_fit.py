"""`fit` gives every estimate that its input allows, and says why the others are missing."""

import numpy as np
import pandas as pd
import pytest

import experiments
from abm import InputError
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.sessions import trapping_sessions
from tests.experiments.trapping.open_population import (
    Mice,
    Site,
    schedule,
    square_grid,
    trap_population,
)
from tests.experiments.trapping.open_surveys import read_survey
from tests.report_checks import check_page

QUICK = ("--resamples", 0, "--no-models", "--out", "fitted")
HISTORIES = "10110 9 3;\n01100 4 8;\n00111 7 6;\n11001 2 5;\n10000 8 9;\n01000 7 7;\n"


def save(tmp_path, sessions, sites=1, **mice):
    trapped = trap_population(Mice(**mice), [Site(square_grid(), schedule(sessions))] * sites)
    trapped.captures.to_csv(tmp_path / "captures.csv", index=False)
    return trapped


def test_an_open_population_gives_every_part(hantasim, tmp_path):
    trapped = save(tmp_path, 6, sites=2, force_of_infection=0.005)
    summary = hantasim("fit", "captures.csv", *QUICK, "--json").json
    population, serology = summary["population"], summary["serology"]
    for fitted, truth in (
        (population["density"], Mice().density),
        (population["sigma"], Mice().sigma),
        (population["resident_survival"], Mice().survival),
        (serology["force_of_infection"], 0.005),
    ):
        assert abs(fitted["estimate"] - truth) < 3 * fitted["standard_error"]
        assert fitted["low"] < fitted["estimate"] < fitted["high"]
    assert {"density", "monthly_survival"} <= set(population["groups"]["female"])
    assert {model["analysis"] for model in population["models"].values()} == {"density", "survival"}

    sessions = pd.read_csv(tmp_path / "fitted/sessions.csv")
    assert len(sessions) == len(trapped.truth) == 12
    assert sessions["tested"].sum() == serology["tested"]
    spans = trapped.captures.groupby(["site", "id"])["date"].agg(["min", "max"]).astype(str)
    for row in sessions.itertuples():
        last = str(np.datetime64(row.date) + row.nights - 1)
        span = spans.loc[row.site]
        assert row.mna == ((span["min"] <= last) & (span["max"] >= row.date)).sum()
    assert (sessions["mna"] >= sessions["caught"]).all()
    assert (sessions["mna"] > sessions["caught"]).any()

    estimates = pd.read_csv(tmp_path / "fitted/estimates.csv", index_col="quantity")["estimate"]
    assert estimates["Density (mice/ha)"] == pytest.approx(population["density"]["estimate"])
    report = (tmp_path / "fitted/report.html").read_text("utf-8")
    for source in ("Borchers and Efford 2008", "Lebreton et al. 1992", "Korn and Graubard 1998"):
        assert source in report
    check_page(report)


def test_one_session_gives_density_but_no_survival(quick_fit, tmp_path):
    save(tmp_path, 1, density=40)
    fit = quick_fit(tmp_path / "captures.csv", population=True)
    population = fit.summary()["population"]
    assert population["density"]["low"] < 40 < population["density"]["high"]
    assert population["monthly_survival"] is None
    assert "one_session" in [note.code for note in fit.warnings]
    assert "they need three sessions" in " ".join(fit.summary()["answer"])


def test_the_answer_says_why_single_nights_give_no_density(quick_fit):
    trapped = trap_population(Mice(), [Site(square_grid(), schedule(nights=1))])
    fit = quick_fit(trapped.captures, population=True)
    assert "every session has one night" in " ".join(fit.summary()["answer"])


def test_mice_that_never_move_give_survival_but_no_movement(hantasim, tmp_path):
    captures = save(tmp_path, 6).captures
    moved = [name for name in ("trap", "x", "y") if name in captures]
    captures[moved] = captures.groupby("id")[moved].transform("first")
    captures.to_csv(tmp_path / "captures.csv", index=False)
    outcome = hantasim("fit", "captures.csv", *QUICK, "--json")
    assert "Movement is not estimated" in " ".join(outcome.json["answer"])
    check_page((tmp_path / "fitted/report.html").read_text("utf-8"))
    assert outcome.json["movement"] is None
    assert 0.4 < outcome.json["population"]["monthly_survival"]["estimate"] < 0.9
    assert "No movement is given" in outcome.err
    assert not (tmp_path / "fitted/movement.toml").exists()
    assert hantasim("fit", "captures.csv", "--no-population").code == 2
    assert hantasim("study", "captures.csv").code == 2


def test_histories_give_survival_and_no_movement(hantasim, tmp_path):
    (tmp_path / "mice.inp").write_text(HISTORIES)
    summary = hantasim("fit", "mice.inp", "--occasion-days", 30, "--out", "fitted", "--json").json
    assert (summary["individuals"], summary["movement"]) == (75, None)
    assert summary["population"]["density"] is None
    survival = summary["population"]["monthly_survival"]
    assert survival == summary["population"]["per_interval"]["survival"]
    assert 0 < survival["low"] < survival["estimate"] < survival["high"] <= 1
    assert hantasim("inspect", "mice.inp", "--out", "seen", "--json").json["individuals"] == 75
    for folder in ("fitted", "seen"):
        check_page((tmp_path / folder / "report.html").read_text("utf-8"))
    with pytest.raises(InputError, match="no positions"):
        _ = experiments.fit(tmp_path / "mice.inp").movement


def test_the_population_can_be_skipped(quick_fit, captures):
    summary = quick_fit(captures, population=False).summary()
    assert (summary["population"], summary["serology"]) == (None, None)
    assert summary["density"] == quick_fit(captures, population=True).density


@pytest.mark.parametrize(
    "options",
    [
        {"captures": "example", "buffer": -5},
        {"captures": "example", "buffer": 80, "population": False},
        {"diffusion": 100, "home_sigma": 20, "buffer": 80},
    ],
)
def test_an_invalid_or_inapplicable_buffer_is_refused(options):
    with pytest.raises(InputError, match="--buffer"):
        experiments.fit(**options)


def test_a_session_with_all_mice_in_one_trap_keeps_the_whole_grid(tmp_path):
    captures = save(tmp_path, 6).captures[["id", "date", "x", "y"]].astype({"date": str})
    crowd = pd.DataFrame({"id": [f"c{n}" for n in range(24)], "date": "2035-01-01", "x": 0, "y": 0})
    survey = read_survey(pd.concat([captures, crowd]), ReadingOptions())
    assert trapping_sessions(survey)[-1].effort.sum() == 100


def test_the_command_reproduces_the_reference_values_of_secr_and_mark(hantasim, shared_data):
    secr = shared_data / "secr/capt.txt", "--traps", shared_data / "secr/trap.txt"
    density = hantasim("fit", *secr, "--buffer", 100, *QUICK, "--no-report", "--json").json
    assert density["population"]["density"]["estimate"] == pytest.approx(5.4798, rel=0.005)
    dippers = shared_data / "opencr/dipper.csv", "--occasion-days", 30
    survival = hantasim("fit", *dippers, "--no-report", "--json").json["population"]
    assert survival["monthly_survival"]["estimate"] == pytest.approx(0.560243, rel=0.005)


def test_front_royal_gives_its_serology_counts(quick_fit, shared_data):
    files = [*shared_data.glob("neon/*SCBI*capturedata.csv"), *shared_data.glob("neon/*rpt_*.csv")]
    serology = quick_fit(files, species="PELE", population=True).summary()["serology"]
    counts = [serology[name] for name in ("tested", "mice", "positive", "seroconversions")]
    assert counts == [61, 44, 6, 2]
