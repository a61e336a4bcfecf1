"""Blood tests without captures give seroprevalence by date, and no test counts twice."""

import pandas as pd
import pytest

import experiments
from abm.errors import InputError
from experiments.trapping import example
from experiments.trapping.serology import estimate_serology
from tests.experiments.trapping.readers.test_reading import survey_of

LAB = pd.DataFrame(
    [
        ("a", "2031-03-02", "north", "deer", "pos"),
        ("a", "2031-03-02", "north", "deer", "pos"),  # a copy
        ("a", "2031-04-20", "north", "deer", "pos"),  # a second test of that mouse
        ("a", "2031-03-09", "south", "deer", "neg"),  # that tag at another site
        ("b", "2031-03-05", "north", "deer", "neg"),
        ("c", "2031-04-01", "north", "deer", "neg"),
        ("c", "2031-04-01", "north", "deer", "pos"),  # which contradicts the last
        ("d", "", "north", "deer", "pos"),
        ("e", "2031-04-03", "north", "vole", "pos"),
        ("f", "2031-04-03", "north", "deer", ""),
    ],
    columns=["tag", "date", "site", "species", "result"],
)


def codes(result):
    return {note.code for note in result.warnings}


def by_month(serology):
    return serology.by_date[["month", "tested", "positive"]].to_numpy().tolist()


def test_a_table_alone_gives_each_month_once(hantasim, tmp_path):
    LAB.to_csv(tmp_path / "lab.csv", index=False)
    summary = hantasim("fit", "lab.csv", "--species", "deer", "--out", "out", "--json").json
    serology = summary["serology"]
    assert [serology[key] for key in ("tested", "positive", "mice")] == [4, 2, 3]
    assert [(row["month"], row["tested"]) for row in serology["by_date"]] == [
        ("2031-03", 3),
        ("2031-04", 1),
    ]
    assert not serology["any_species"]
    assert "same day: 2; no date: 1; other species: 1; repeated: 1" in " ".join(summary["notes"])
    assert pd.read_csv(tmp_path / "out/seroprevalence.csv")["tested"].tolist() == [2, 1, 1]
    assert (tmp_path / "out/figures/seroprevalence-by-date.png").exists()

    again = experiments.fit(tmp_path / "lab.csv", reading=tmp_path / "out/reading.toml")
    assert again.summary()["serology"] == serology
    assert hantasim("inspect", "lab.csv", "--species", "deer", "--out", "seen").code == 0


def test_an_unknown_species_or_mouse_is_declared():
    pooled = experiments.fit(LAB.drop(columns="species"))
    assert by_month(pooled.serology) == [["2031-03", 3, 1], ["2031-04", 2, 2]]
    assert "tests_of_any_species" in codes(pooled) and "tests_without_tags" not in codes(pooled)
    samples = experiments.fit(LAB.rename(columns={"tag": "sample"}), species="deer")
    assert samples.serology.prevalence.mice == 4 and "tests_without_tags" in codes(samples)


@pytest.mark.parametrize(
    ("lab", "options", "message"),
    [
        (LAB, {}, "several species"),
        (LAB.drop(columns="species"), {"species": "deer"}, "names no species"),
        (LAB.assign(date=""), {"species": "deer"}, "no hantavirus test with a result and a date"),
        (LAB.assign(result=""), {"species": "deer"}, "no hantavirus test with a result and a date"),
        (LAB, {"species": "deer", "buffer": 50}, "--buffer cannot be used"),
    ],
)
def test_tables_and_options_that_cannot_be_used_are_refused(lab, options, message):
    with pytest.raises(InputError, match=message):
        experiments.fit(lab, **options)


@pytest.mark.parametrize("command", [experiments.calibrate, experiments.study])
def test_tests_alone_are_too_little_to_calibrate(command):
    with pytest.raises(InputError, match="blood tests but no traps"):
        command(LAB, species="deer")


def test_the_captures_show_the_species_of_a_tag_and_a_result_that_is_already_counted():
    captures = pd.read_csv(example.CAPTURES, dtype=str).drop(columns=["mouse", "type"])
    captures["sample"] = [f"S{row}" for row in captures.index]
    captures.loc[captures["id"] == "2", "species"] = "vole"
    first = captures.iloc[0]
    lab = pd.DataFrame(
        [
            ("S0", "1", first["date"], "neg"),  # joins its capture
            ("mistyped", "1", first["date"], "neg"),
            ("T1", "1", "2031-01-05", "pos"),
            ("T2", "2", "2031-01-05", "pos"),  # the vole
            ("T3", "new", "2031-01-06", "neg"),
            ("T4", "9999", "2031-01-06", "neg"),
        ],
        columns=["sample", "id", "date", "result"],
    )
    alone = survey_of(captures, species="mouse", traps=example.TRAPS)
    survey = survey_of(captures, species="mouse", traps=example.TRAPS, serology=lab)
    pd.testing.assert_frame_equal(survey.tests, alone.tests)
    rows = survey.unmatched_tests.rows.sort_values("day")
    assert rows["positive"].tolist() == [True, False, False]
    assert rows["species_known"].tolist() == rows["caught"].tolist() == [True, False, False]
    assert estimate_serology(survey).summary()["unmatched"]["any_species"]


def test_front_royal_alone_and_beside_its_captures(shared_data):
    """The counts are checked against the file itself, in which a sample's id holds the tag."""
    blood = shared_data / "neon/SCBI.rpt_bloodtesting.csv"
    tests = pd.read_csv(blood).dropna(subset="testResult")
    months = (tests["testResult"] == "Positive").groupby(tests["collectDate"].str[:7])
    serology = experiments.fit(blood).serology
    assert by_month(serology) == months.agg(["size", "sum"]).reset_index().to_numpy().tolist()
    assert serology.prevalence.mice == tests["bloodSampleID"].str.split(".").str[2].nunique()

    (captures,) = shared_data.glob("neon/*SCBI*capturedata.csv")
    beside = estimate_serology(survey_of(captures, blood, species="PELE"))
    # Of the 506 tests that match no capture, one has the tag of another species.
    assert (beside.prevalence.tested, beside.unmatched.prevalence.tested) == (61, 505)
