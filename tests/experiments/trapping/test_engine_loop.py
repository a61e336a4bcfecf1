"""Simulate known movement and trapping in the engine, and check that `fit` recovers it."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import experiments
from abm import load_scenario, simulate
from abm.notes import has_note
from abm.results.tables import table
from experiments.trapping import example
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.options import ReadingOptions
from tests.experiments.trapping.open_surveys import read_survey
from tests.experiments.trapping.walkers import FOUR_MONTHS

REACH = 5
GRID = {"grid": {"traps": [10, 10], "spacing": 10}}
WEB = {"web": {"lines": 12, "radii": [5, 10, 15, 20, *range(30, 101, 10)]}}


def survey(layout, sigma, diffusion, replicates, seed=0, changes=None):
    """Simulate captures and traps. Each replicate is a site, trapped in three five-night runs."""
    tables = {
        "run": {"duration": 33, "step": 1, "replicates": replicates, "seed": seed},
        "space": {"cells": [18, 18], "cell_size": 25},
        "habitat": {"capacity": math.inf},
        "population": {"birth_rate": 0, "death_rate": 0},
        "movement": {"diffusion": diffusion, "home_sigma": sigma},
        "initial": {"density": 15},
        "trapping": {**layout, "nights": 5, "every": 14, "trappability": 0.7},
    }
    results = simulate(load_scenario(tables, changes))
    return table(results, "captures"), table(results, "traps")


def refit(captures, traps, resamples=0):
    options = {"groups": False, "models": False, "drift": False, "resamples": resamples}
    return experiments.fit(captures, traps=traps, population=False, **options)


@pytest.mark.parametrize(
    ("layout", "sigma", "diffusion", "sites"),
    [
        (GRID, 15, 100, 12),
        (WEB, 20, 150, 6),
        pytest.param(GRID, 35, 300, 50, marks=pytest.mark.slow),
        (WEB, 35, 300, 12),
    ],
)
def test_fit_recovers_the_simulated_movement(layout, sigma, diffusion, sites):
    fit = refit(*survey(layout, sigma, diffusion, sites))
    assert fit.pooled.home_sigma.estimate == pytest.approx(sigma, rel=0.10)
    assert fit.pooled.diffusion.estimate == pytest.approx(diffusion, rel=0.25)
    if sigma == 35 and layout is GRID:  # raw displacements fail here, even at the longest lag
        assert math.sqrt(fit.msd["msd"].iloc[-1] / 4) < 0.75 * sigma


@pytest.mark.slow
def test_intervals_cover_the_truth(record_property):
    """With 400 surveys, the limits of 92% and 98% are 2.75 standard errors from 95%."""
    fits = [refit(*survey(GRID, 20, 150, 4, seed), resamples=200).pooled for seed in range(400)]
    for name, truth in {"home_sigma": 20, "diffusion": 150}.items():
        estimates, lows, highs, _ = np.transpose([getattr(fit, name) for fit in fits])
        covered = np.mean((lows <= truth) & (truth <= highs))
        record_property(name, (float(estimates.mean()), float(covered)))
        assert 0.92 <= covered <= 0.98
        seen = truth if name == "diffusion" else math.hypot(truth, REACH / 2)
        assert abs(estimates.mean() - seen) < 3 * estimates.std() / math.sqrt(len(fits))

    false_alarms = sum(fit.variation.differ for fit in fits)
    record_property("false alarms", int(false_alarms))
    assert false_alarms <= binom.ppf(0.999, len(fits), 1 / 40)


@pytest.mark.slow
def test_a_simulated_variation_in_sigma_is_recovered(record_property):
    """The simulated mice are of three types, and the fit takes σ to be lognormal."""
    varied = {"population.variation.home_sigma": 0.5}
    fits = [refit(*survey(GRID, 15, 600, 4, seed, varied), resamples=200) for seed in range(40)]
    cvs, lows, highs, _ = np.transpose([fit.pooled.variation.cv for fit in fits])
    means = [fit.changes["movement.home_sigma"] for fit in fits]
    covered, found = int(np.sum((lows <= 0.5) & (highs >= 0.5))), int(np.sum(lows > 0))
    record_property("results", (np.nanmedian(cvs), np.median(means), covered, found))
    assert covered >= binom.ppf(0.001, len(fits), 0.95) and found >= 0.8 * len(fits)
    assert np.median(means) == pytest.approx(15, rel=0.10)


@pytest.mark.slow
@pytest.mark.parametrize("preference", [1, 3])
def test_a_simulated_preference_is_recovered(record_property, preference):
    """Cover lies in strips 25 m wide, whose edges no trap reaches across."""
    strips = [
        {"region": {"rectangle": [x, 0, x + 25, 450]}, "preference": preference}
        for x in range(0, 450, 50)
    ]
    changes = {"habitat.patches": strips, "trapping.grid.spacing": 12.5, "initial.density": 8}
    factors = []
    for seed in range(20):
        captures, traps = survey(GRID, 15, 600, 2, seed, changes)
        traps["habitat"] = np.where(traps["x"] % 50 < 25, "cover", "open")
        fitted = refit(captures, traps).habitat_preference
        factors.append(fitted.estimated.get("cover") or [1 / w for w in fitted.factors["open"]])
    estimates, lows, highs = np.transpose([(w[0], min(w[1:3]), max(w[1:3])) for w in factors])
    covered = int(np.sum((lows <= preference) & (preference <= highs)))
    found = int(np.sum((lows > 1) | (highs < 1)))
    record_property("results", (np.median(estimates), covered, found, len(captures)))
    assert covered >= binom.ppf(0.001, len(factors), 0.95)
    assert preference == 1 or found == len(factors)


def test_one_command_remakes_the_example(hantasim, tmp_path):
    assert hantasim("run", "example_survey", "--out", "survey").code == 0
    assert (tmp_path / "survey/captures.csv").read_text() == example.CAPTURES.read_text()
    assert (tmp_path / "survey/traps.csv").read_text() == example.TRAPS.read_text()
    report = (tmp_path / "survey/report.html").read_text(encoding="utf-8")
    assert "<h2>Trapping</h2>" in report and "<h2>Tracks</h2>" in report

    quick = ("--resamples", 0, "--no-groups", "--no-models", "--no-population", "--json")
    remade = hantasim(
        "fit", "survey/captures.csv", "--traps", "survey/traps.csv", "--no-report", *quick
    )
    built_in = hantasim("fit", "example", "--out", "fit", *quick).json
    assert remade.json["dropped"] == {} and remade.json["groups"] == built_in["groups"]
    assert "These captures are simulated" in (tmp_path / "fit/report.html").read_text("utf-8")


def test_a_run_that_catches_and_tracks_nothing_says_so(tmp_path):
    nothing = {"run.duration": 20, "trapping.trappability": 0, "record.tracks": [10**9]}
    experiments.run(load_scenario("example_survey", nothing), out=tmp_path)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The traps caught nothing" in report and "No mouse with an id" in report


def short_run(folder, changes):
    """Run four months of the example's survey, and return its captures as they were written."""
    scenario = load_scenario("example_survey", {"run.duration": 120} | changes)
    experiments.run(scenario, out=folder, report=False)
    return pd.read_csv(folder / "captures.csv")


def test_a_runs_folder_is_read_with_every_capture_and_label(tmp_path):
    """The tables of mice and tracks have ids and positions too, but must not be read."""
    changes = {"run.replicates": 2, "trapping.tested": 0.5, "record.mice_at": [60]}
    written = short_run(tmp_path, changes | {"record.transmissions": True})
    survey = read_survey(tmp_path, ReadingOptions())
    assert survey.dropped.empty and survey.individuals == written["id"].nunique()
    assert [len(layout.points) for layout in survey.layouts.values()] == [100] * 6
    assert len(survey.nights) == 6 * 4 * 3
    assert not has_note(survey.warnings, ReadingNote.UNRECORDED_NIGHTS)
    read = survey.captures.astype({"id": int, "site": int}).sort_values(["id", "day"])
    written = written.fillna({"serostatus": "unknown"}).sort_values(["id", "date"])
    for column in ("id", "site", "x", "y", "sex", "age", "serostatus"):
        assert read[column].tolist() == written[column].tolist()
    assert read["day"].to_numpy("datetime64[D]").astype(str).tolist() == written["date"].tolist()


def test_unlisted_empty_nights_of_a_sparse_run_get_a_warning(tmp_path):
    written = short_run(tmp_path, {"run.replicates": 4, "trapping.trappability": 0.05})
    survey = read_survey(tmp_path / "captures.csv", ReadingOptions(tmp_path / "traps.csv"))
    dates = pd.Timestamp("2020-01-16") + pd.to_timedelta(FOUR_MONTHS, "D")
    nights = pd.MultiIndex.from_product([range(1, 13), dates], names=["site", "date"])
    assert len(survey.nights) == written.groupby(["site", "date"]).ngroups < 0.8 * len(nights)
    assert has_note(survey.warnings, ReadingNote.UNRECORDED_NIGHTS)

    effort = nights.to_frame(index=False).assign(effort=100)
    complete = read_survey([written, effort], ReadingOptions(tmp_path / "traps.csv"))
    assert len(complete.nights) == len(nights)
    assert not has_note(complete.warnings, ReadingNote.UNRECORDED_NIGHTS)


def test_pauses_in_an_undated_run_that_count_as_trapped_get_a_warning(tmp_path):
    short_run(tmp_path, {"run.start_date": None, "trapping.every": 5, "trapping.sessions": 2})
    survey = read_survey(tmp_path / "captures.csv", ReadingOptions(tmp_path / "traps.csv"))
    (note,) = (note for note in survey.warnings if note.kind is ReadingNote.SKIPPED_OCCASIONS)
    assert note.values["count"] == 3 * 2  # two nights between the sessions, at three sites
