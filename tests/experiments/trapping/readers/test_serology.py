"""Serological results are matched to the same mice, whichever table holds them."""

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.formats.neon import is_hantavirus
from tests.experiments.trapping.checks.test_entry_errors import note
from tests.experiments.trapping.readers.repeating import read_twice
from tests.experiments.trapping.readers.test_reading import survey_of


@pytest.fixture(scope="module")
def bled(dated):
    """The dated survey with a sample number in every row, and a result in three of four."""
    result = np.array(["pos", "neg", "neg", ""])[dated.index % 4]
    return dated.assign(sample=[f"S{number}" for number in dated.index], result=result)


def test_results_agree_whether_inline_or_joined_by_sample_or_by_tag_and_date(bled, dated, tmp_path):
    expected = survey_of(dated.assign(serostatus=bled["result"])).tests
    assert (len(expected), expected["positive"].sum()) == (
        (bled["result"] != "").sum(),
        (bled["result"] == "pos").sum(),
    )
    captures = bled.drop(columns="result")
    bled[["sample", "result"]].to_csv(tmp_path / "lab.csv", index=False)
    for survey in (
        survey_of(bled),
        survey_of(captures, serology=tmp_path / "lab.csv"),
        survey_of(captures, tmp_path / "lab.csv"),
        survey_of(dated, serology=bled[["tag", "date", "result"]]),
    ):
        pd.testing.assert_frame_equal(survey.tests, expected)


def test_results_may_end_in_a_full_stop(bled):
    stopped = bled.replace({"result": {"pos": "positive.", "neg": "Neg."}})
    joined = survey_of(bled.drop(columns="result"), serology=stopped[["sample", "result"]])
    for survey in (survey_of(stopped), joined):
        pd.testing.assert_frame_equal(survey.tests, survey_of(bled).tests)


def test_repeated_conflicting_and_unmatched_results_are_counted(bled):
    lab = pd.DataFrame(
        {
            "sample": ["S0", "S0", "S1", "S1", "S2", "nobody", "S3"],
            "result": ["pos", "Positive", "pos", "neg", "neg", "pos", "pos"],
            "pathogen": ["Hantaan virus"] * 6 + ["Borrelia"],
        }
    )
    survey = survey_of(bled.drop(columns="result"), serology=lab)
    assert sorted(survey.tests["positive"]) == [False, True]
    assert "1 that match no capture, and 2 that conflict" in note(
        survey, ReadingNote.SEROLOGY_JOINED
    )
    assert "Borrelia" in survey.unused[0]


def test_results_are_kept_when_their_row_is_dropped_or_duplicated(bled):
    expected = survey_of(bled).tests
    lost = bled.assign(x=bled["x"].mask(bled.index % 9 == 0))
    survey = survey_of(pd.concat([lost.assign(result=""), lost, lost]))
    assert len(survey.tests) == len(expected)
    assert survey.tests["mouse"].nunique() == expected["mouse"].nunique()
    assert survey.tests["mouse"].max() >= survey.individuals


@pytest.mark.parametrize(
    ("lab", "message"),
    [
        ({"tag": ["nobody"], "date": ["2021-03-02"], "result": ["pos"]}, "None of the 1 results"),
        ({"tag": ["M1"], "result": ["pos"]}, "cannot be joined"),
        ({"sample": ["S1"], "titre": [400]}, "--columns serostatus="),
    ],
)
def test_results_that_cannot_be_joined_are_refused(dated, lab, message):
    with pytest.raises(InputError, match=message):
        survey_of(dated, serology=pd.DataFrame(lab))


def test_a_sample_on_two_neon_records_is_one_test():
    rows = pd.DataFrame(
        {
            "uid": ["a", "b", "c"],
            "plotID": "SITE_001",
            "collectDate": "2020-06-01",
            "trapCoordinate": ["A1", "A1", "B2"],
            "tagID": ["M1", "M1", "M2"],
            "taxonID": "PELE",
            "bloodSampleID": ["S1", "S1", "S2"],
        }
    )
    lab = pd.DataFrame({"bloodSampleID": ["S1", "S2"], "testResult": ["Positive", "Negative"]})
    for survey in (survey_of(rows, serology=lab), survey_of(rows.merge(lab))):
        assert survey.tests["positive"].tolist() == [True, False]
        assert "sample: 1." in note(survey, ReadingNote.TESTED_TWICE)


def test_a_sample_copied_to_a_later_capture_is_one_test(dated):
    rows = dated.assign(sample=[f"S{number}" for number in dated.index], result="neg")
    recaptured = rows[rows["tag"] == rows["tag"].mode()[0]].sort_values("date").index
    rows.loc[recaptured[1], "sample"] = rows.loc[recaptured[0], "sample"]
    assert len(survey_of(rows).tests) == len(rows) - 1
    # A column that only says that blood was taken identifies no sample.
    assert len(survey_of(rows.assign(sample="yes")).tests) == len(rows)


def test_pathogens_are_matched_as_whole_words():
    hantaviruses = ["Hantaan virus", "Orthohantavirus", "Tula virus", "SNV_IgG", "Puumalavirus", ""]
    others = ["Francisella tularensis", "Leishmania fernandesi", "Borrelia", "Babesia microti"]
    assert is_hantavirus(pd.Series(hantaviruses)).all()
    assert not is_hantavirus(pd.Series(others)).any()


@pytest.mark.parametrize("lab", [{"result": ""}, {"pathogen": "Francisella tularensis"}])
def test_a_table_without_a_hantavirus_result_gets_a_note(bled, dated, lab):
    survey = survey_of(dated, serology=bled[["tag", "date", "result"]].assign(**lab))
    assert survey.tests.empty
    assert "no readable result" in note(survey, ReadingNote.NO_TEST_RESULTS)


def test_the_column_of_results_can_be_chosen_and_the_choice_repeated(bled, dated, tmp_path):
    lab = bled[["tag", "date", "result"]].assign(elisa="pos")
    with pytest.raises(InputError, match="--columns serostatus=HEADING"):
        survey_of(dated, serology=lab)
    survey = read_twice(tmp_path, dated, serology=lab, columns="serostatus=elisa")
    assert survey.tests["positive"].sum() == len(dated)
