"""Files in the layouts that real labs use give the right value, or an error with the cause.

`control.csv` is a clean survey of 213 captures of 78 mice. Most other samples are variants of it.
"""

import zipfile
from pathlib import Path

import pandas as pd
import pytest

from abm.errors import InputError
from experiments.trapping.notes import ReadingNote
from experiments.trapping.sessions import trapping_sessions
from experiments.trapping.survey import SurveyError
from tests.experiments.trapping.checks.test_entry_errors import note
from tests.experiments.trapping.readers.test_reading import histories, survey_of

SAMPLES = Path(__file__).parent / "samples"
DOWNLOAD = SAMPLES / "NEON_count-small-mammals.zip"


@pytest.fixture(autouse=True)
def run_in_samples_folder(monkeypatch):
    monkeypatch.chdir(SAMPLES)


@pytest.mark.parametrize(
    ("name", "options", "passed_over"),
    [
        ("neon_joined.csv", {}, "'capture_date'"),
        ("letter_axis.csv", {"spacing": 10}, ""),
        ("one_workbook.xlsx", {}, ""),
        ("one_workbook.xlsx", {"traps": "one_workbook.xlsx"}, ""),
        ("row_id.csv", {}, "'ID'"),
    ],
)
def test_other_forms_of_the_control_give_the_same_captures(name, options, passed_over):
    survey = survey_of(name, **options)
    assert (len(survey.captures), survey.individuals) == (213, 78)
    assert histories(survey) == histories(survey_of("control.csv"))
    assert [passed_over in text for text in survey.unused] == ([True] if passed_over else [])


@pytest.mark.parametrize(
    ("name", "options", "sigma"),
    [
        ("control.csv", {}, 13.3),
        ("checkerboard.csv", {"spacing": 10}, 13.5),
        ("edf.csv", {"traps": "tdf.csv"}, 13.5),
        ("usage_capt.txt", {"traps": "usage_trap_blocks.txt"}, 19.3),  # True σ is 20 m.
        ("usage_capt.txt", {"traps": "usage_trap_comment.csv"}, 19.3),
        ("neon_7x7.csv", {}, 24.4),  # 25 m.
        ("secr_xy_grown.txt", {}, 24.6),  # 25 m.
        ("year_season_night.csv", {"traps": "grid.csv"}, 12.1),
    ],
)
def test_each_sample_gives_its_known_sigma(quick_fit, name, options, sigma):
    fit = quick_fit(name, **options)
    assert fit.pooled.home_sigma.estimate == pytest.approx(sigma, abs=0.06)
    assert fit.survey.reasons == {}


@pytest.mark.parametrize(
    ("name", "options", "captures", "columns"),
    [
        ("sheets_by_year.xlsx", {}, 452, {"site": "sheet"}),
        ("year_season_night.csv", {"traps": "grid.csv"}, 507, {"session": "year"}),
        ("location_and_web.csv", {"traps": "grid.csv"}, 452, {"site": "location+web"}),
        ("two_letter_runs.csv", {"spacing": 10}, 468, {"site": "site"}),
        ("station_and_trap.csv", {"traps": "line.csv"}, 213, {"trap": "Station"}),
        ("portal_id.csv", {}, 213, {"id": "id"}),
    ],
)
def test_every_row_is_read(name, options, captures, columns):
    survey = survey_of(name, **options)
    assert (len(survey.captures), survey.reasons) == (captures, {})
    assert columns.items() <= survey.columns.items()


@pytest.mark.parametrize("name", ["checkerboard.csv", "letter_axis.csv"])
def test_row_and_column_numbers_are_refused_without_a_spacing(name):
    with pytest.raises(InputError, match=r"column and row.*--spacing.*hantasim inspect"):
        survey_of(name)


def test_a_staggered_grid_has_no_traps_in_its_gaps():
    assert len(survey_of("checkerboard.csv", spacing=10).layouts[""].points) == 61


@pytest.mark.parametrize(
    "traps",
    [
        ["traps_near.txt", "traps_far.txt"],
        ["far=traps_far.txt", "near=traps_near.txt"],
        {"far": "traps_far.txt", "near": "traps_near.txt"},
    ],
)
def test_each_session_gets_its_own_trap_file(traps):
    survey = survey_of("capt_sessions.txt", traps=traps)
    points = survey.layouts[""].points
    for session in trapping_sessions(survey):
        side = {"near": 90, "far": 270}[session.label]
        assert list(session.effort.sum(axis=1)) == [100] * 4
        assert points[session.effort[0] > 0].max() == side
        assert survey.captures["x"][session.captures].max() == side


def test_a_grid_that_grew_has_more_traps_in_the_later_session():
    sessions = trapping_sessions(survey_of("secr_xy_grown.txt"))
    assert {run.label: run.effort[0].sum() for run in sessions} == {"2001": 16, "2002": 100}


def test_a_neon_download_reads_alike_zipped_unpacked_or_stacked(tmp_path):
    with zipfile.ZipFile(DOWNLOAD) as archive:
        archive.extractall(tmp_path / "unpacked")
    monthly = sorted((tmp_path / "unpacked").rglob("*pertrapnight*"))
    variables = monthly[0].with_name("NEON.D15.ONAQ.DP1.10072.001.variables.20231226T232626Z.csv")
    variables.write_text("table,fieldName,description\nmam_pertrapnight,tagID,The tag\n")
    monthly[0].with_name("NEON.D15.ONAQ.DP1.10072.001.readme.txt").write_text("Data policy\n")
    stacked = pd.concat(pd.read_csv(file) for file in monthly)
    expected = survey_of(stacked)
    assert len(expected.captures) == stacked["tagID"].count()
    for sources in ([DOWNLOAD], [tmp_path / "unpacked"], sorted(tmp_path.rglob("*.csv"))):
        survey = survey_of(*sources)
        assert histories(survey) == histories(expected)
        assert len(survey.nights) == 9
        assert "mam_perplotnight" in note(survey, ReadingNote.PASSED_OVER)
    assert "variables" in note(survey, ReadingNote.PASSED_OVER)


def test_portal_cleaned_id_is_used_and_o_for_zero_gets_a_warning():
    assert survey_of("portal_id.csv").individuals == 78
    assert "'T0000' and 'TOOOO'" in note(survey_of("portal_letter_o.csv"), ReadingNote.SIMILAR_TAGS)


def test_sessions_that_are_checks_within_an_occasion_get_advice_that_works():
    survey = survey_of("primary_secondary.csv")
    assert "79 of 80" in note(survey, ReadingNote.TAGS_IN_SEVERAL_SESSIONS)
    assert "occasion=occasion+session" in note(survey, ReadingNote.CHECKS_AS_SESSIONS)
    nested = survey_of(
        "primary_secondary.csv", columns="occasion=occasion+session", occasion_days=30
    )
    assert nested.individuals == 80
    days = [list(session.days) for session in trapping_sessions(nested)]
    assert days == [[30, 31, 32], [60, 61, 62], [90, 91, 92]]


def test_zero_padded_trap_numbers_are_refused_with_a_hint():
    with pytest.raises(SurveyError, match=r"212 rows match no trap.*007.* may mean .* 7,") as stop:
        survey_of("capt_zero_padded.txt", traps="traps_near.txt")
    assert str(stop.value).startswith("Not used: 212 of 213 rows")
    assert len(stop.value.survey.dropped) == 212
