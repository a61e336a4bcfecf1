"""Check the secr export by reading it back like any user's secr files."""

import re
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import experiments
from abm import load_scenario
from abm.notes import has_note
from experiments.trapping.exports.text import escape_label, make_unique
from experiments.trapping.notes import ReadingNote
from experiments.trapping.population.density.estimation import estimate_density
from experiments.trapping.readers.options import ReadingOptions
from tests.experiments.trapping.exports.conftest import ODD_TAGS
from tests.experiments.trapping.open_population import (
    Mice,
    Site,
    schedule,
    square_grid,
    trap_population,
)
from tests.experiments.trapping.open_surveys import read_survey


def survey_read_back(out):
    sessions = pd.read_csv(out / "secr/sessions.csv")
    traps = {str(row.session): out / "secr" / row.traps for row in sessions.itertuples()}
    return read_survey(out / "secr/captures.txt", ReadingOptions(traps))


def read_back(out, buffer=None):
    return estimate_density(survey_read_back(out), buffer)


def fields(path):
    """Split a file as R's read.table does."""
    text = path.read_text(encoding="ascii")
    assert not {"'", '"'} & set(text)
    rows = [line.partition("#")[0].split() for line in text.splitlines()]
    assert len({len(row) for row in rows if row}) == 1
    return pd.DataFrame([row for row in rows if row])


def assert_same_estimates(fit, out):
    """Assert that the export gives the fit's estimates, to the 0.1% by which masks may differ."""
    original, again = fit.population.density, read_back(out)
    assert again.recaptures == original.recaptures
    assert set(again.models) == set(original.models)
    for name in ("density", "g0", "sigma"):
        assert getattr(again, name).estimate == pytest.approx(
            getattr(original, name).estimate, 1e-3
        )
    for name, model in original.models.items():
        assert again.models[name].density.estimate == pytest.approx(model.density.estimate, 1e-3)


def test_two_sites_with_removals_give_the_same_estimates(two_sites):
    fit, out = two_sites
    assert_same_estimates(fit, out)
    removals = (fields(out / "secr/captures.txt")[2].astype(int) < 0).sum()
    assert removals == fit.survey.captures["removed"].sum() > 0


def test_awkward_labels_are_restored_by_url_decoding(two_sites):
    fit, out = two_sites
    captures, sessions = fields(out / "secr/captures.txt"), pd.read_csv(out / "secr/sessions.csv")
    assert set(captures[1].map(unquote)) == set(fit.survey.captures["id"]) > set(ODD_TAGS)
    assert set(sessions["site"]) == {"Río #1, east", "北 */"}
    assert sessions["traps"].nunique() == 2
    for row in sessions.itertuples():
        traps, rows = fields(out / "secr" / row.traps), captures[captures[0] == str(row.session)]
        assert set(rows[3]) <= set(traps[0]) and unquote(traps[0][0]) == "T0 #/é"
        assert rows[1].nunique() == row.mice and len(traps[3][0]) == row.occasions


def test_escaped_labels_are_never_reserved_words_or_duplicates():
    assert [escape_label(label) for label in ("NA", "NONE", "na")] == ["%4EA", "%4EONE", "na"]
    words = pd.Series([escape_label(label) for label in ("a", "A", "a~2", "a")])
    assert list(make_unique(words)) == ["a", "A~2", "a%7E2", "a~3"]


def test_effort_an_empty_session_and_a_long_one_are_kept(fit_to):
    nights = [*schedule(2), np.arange(60, 78), np.arange(120, 123)]
    captures, traps, _ = trap_population(Mice(), [Site(square_grid(6), nights[:3])])
    start = pd.Timestamp(captures["date"].min())
    dates = (start + pd.to_timedelta(np.concatenate(nights), "D")).strftime("%Y-%m-%d")
    effort = np.random.default_rng(1).choice([0, 0.5, 1, 1], (len(traps), len(dates)))
    traps = traps[["trap", "x", "y"]].join(pd.DataFrame(effort, columns=dates))
    fit, out = fit_to(captures.drop(columns="site"), traps=traps)
    sessions = pd.read_csv(out / "secr/sessions.csv")
    assert sessions["occasions"].tolist() == [3, 3, 6, 6, 6, 3]
    assert sessions["date"].tolist() == list(dates[[0, 3, 6, 12, 18, 24]])
    assert fields(out / "secr/captures.txt").iloc[-1, :3].tolist() == ["6", "NONE", "3"]
    np.testing.assert_array_equal(
        fields(out / "secr/traps-6.txt").iloc[:, 3:].astype(float), effort[:, -3:]
    )
    assert "binary.usage = FALSE" in (out / "secr/check.R").read_text()
    assert_same_estimates(fit, out)


def test_a_distant_capture_left_out_of_the_fit_is_not_exported(fit_to):
    captures, traps, _ = trap_population(Mice(), [Site(square_grid(8), schedule(2))])
    traps.loc[len(traps)] = traps.iloc[0].to_dict() | {"trap": "far", "x": 400.0}
    captures = captures.drop(columns=["x", "y"], errors="ignore")
    first = captures[captures["date"] <= captures["date"].drop_duplicates().sort_values().iloc[2]]
    captures.loc[first[first.groupby("id").cumcount() == 2].index[0], "trap"] = "far"
    fit, out = fit_to(captures, traps=traps)
    assert "far" not in set(fields(out / "secr/captures.txt")[3])
    assert len(fields(out / "secr/captures.txt")) == len(fit.survey.captures) - 1
    assert_same_estimates(fit, out)


@pytest.mark.parametrize(
    "captures, traps, buffer, density",
    [
        ("capt.txt", "trap.txt", 100, 5.4798),
        ("deermouse_WSG_captures.csv", "deermouse_WSG_traps.csv", 80, 14.089),
    ],
)
def test_the_example_data_of_secr_give_its_density(
    shared_data, fit_to, captures, traps, buffer, density
):
    folder = shared_data / "secr"
    _, out = fit_to(folder / captures, traps=folder / traps, buffer=buffer, groups=False)
    assert read_back(out, buffer).density.estimate == pytest.approx(density, rel=1e-3)
    assert f"buffer <- {buffer}\n" in (out / "secr/check.R").read_text()


@pytest.mark.slow
def test_simulated_captures_are_exported_by_fitting_them(fit_to, tmp_path):
    scenario = {
        "run": {"duration": 70, "replicates": 2},
        "space": {"cells": [8, 8], "cell_size": 25},
        "habitat": {"capacity": 30},
        "population": {"birth_rate": 0.02, "death_rate": 0.01},
        "movement": {"diffusion": 200, "home_sigma": 14},
        "trapping": {
            "grid": {"traps": [8, 8], "spacing": 10},
            "nights": 3,
            "every": 30,
            "trappability": 0.9,
        },
    }
    experiments.run(load_scenario(scenario), out=tmp_path, report=False)
    fit, out = fit_to(tmp_path / "captures.csv", traps=tmp_path / "traps.csv")
    assert_same_estimates(fit, out)
    assert (out / "mark/captures.inp").exists()


def test_a_folder_that_holds_its_own_fit_reads_as_before(tmp_path, quick_fit):
    captures, traps, _ = trap_population(Mice(), [Site(square_grid(6), schedule(3))])
    captures.to_csv(tmp_path / "captures.csv", index=False)
    traps.to_csv(tmp_path / "traps.csv", index=False)
    first = quick_fit(tmp_path, out=tmp_path / "fit", report=False)
    assert "RPSV" in (tmp_path / "fit/secr/check.R").read_text()  # there was no density
    again = quick_fit(tmp_path)
    pd.testing.assert_frame_equal(again.survey.captures, first.survey.captures)


def start_values(out):
    """Return the argument by which the script gives secr its start values."""
    (argument,) = re.findall(r"(?:details|start) = list\(.*?\)", (out / "secr/check.R").read_text())
    return argument


@pytest.mark.parametrize(
    ("mice", "moving", "expected"),
    [
        ([4, 0, 6, 9], [True, False, True, True], "details = list(autoini = 3)"),
        ([4, 6, 9], [True, True, False], "details = list(autoini = 2)"),
        ([4, 3, 4], [True, True, True], "start = list(g0 = 0.1, sigma = buffer / 4, pmix = 0.5)"),
    ],
)
def test_secr_starts_from_a_session_that_it_can_use(fit_to, mice, moving, expected):
    """secr stops at a session of under five mice. Empty sessions are dropped before it counts."""
    rows = []
    for month, (count, moves) in enumerate(zip(mice, moving, strict=True), start=1):
        for night in (1, 2):
            date = f"2020-0{month}-0{night}"
            rows.append(("NO_CAPTURE", date, "", "neg"))
            rows += [(f"M{n}", date, f"T{n + night * moves}", "neg") for n in range(count)]
    captures = pd.DataFrame(rows, columns=["id", "date", "trap", "serostatus"])
    _, out = fit_to(captures, traps=square_grid(4), population=True)
    assert pd.read_csv(out / "secr/sessions.csv")["mice"].tolist() == mice
    assert start_values(out) == expected


def test_secr_starts_from_the_fullest_session_at_front_royal(front_royal):
    _, out = front_royal
    mice = pd.read_csv(out / "secr/sessions.csv").query("mice > 0")["mice"].to_numpy()
    assert mice[0] < 5
    assert start_values(out) == f"details = list(autoini = {mice.argmax() + 1})"


def test_covariates_are_read_back_even_if_few_mice_have_them(fit_to):
    mice = Mice(force_of_infection=0.01, tested_share=0.4)
    captures, traps, _ = trap_population(mice, [Site(square_grid(7), schedule(3))])
    captures.loc[captures.index % 3 > 0, "age"] = ""
    fit, out = fit_to(captures, traps=traps, groups=False)
    again = survey_read_back(out)
    for name in ("sex", "age", "serostatus"):
        counts = fit.survey.captures[name].value_counts().to_dict()
        assert len(counts) > 1 and again.captures[name].value_counts().to_dict() == counts
    assert not again.unused
    # The file has no dates, and the notes say what follows from that.
    assert has_note(again.warnings, ReadingNote.TAGS_IN_SEVERAL_SESSIONS)


def test_an_unrecognised_covariate_is_listed_as_unused(tmp_path):
    lines = [f"1 M{n} {1 + n % 3} T{n} {'FM'[n % 2]} {n % 2}\n" for n in range(9)]
    (tmp_path / "capt.txt").write_text("".join(lines))
    survey = read_survey(tmp_path / "capt.txt", ReadingOptions(square_grid(3)))
    assert survey.tests.empty
    assert survey.unused == ["column 6 of capt.txt (not a species, sex, age or serostatus)"]
