"""Reading capture histories from MARK files and from tables."""

import pandas as pd
import pytest

from abm.errors import InputError
from experiments.trapping import example
from experiments.trapping.readers.histories.reading import read_histories
from experiments.trapping.readers.options import ReadingOptions
from tests.experiments.trapping.open_surveys import codes

CAUGHT = [[0, 2], [1, 2, 3], [3]]


@pytest.fixture
def read(tmp_path):
    def read(text, name="histories.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_histories(tmp_path / name, ReadingOptions(**options))

    return read


def days_caught(histories):
    encounters = histories.encounters
    return [list(histories.days[seen]) for _, seen in encounters.groupby("mouse")["occasion"]]


@pytest.mark.parametrize(
    "text",
    [
        "ch,sex\n1010,F\n0111,M\n0001,M\n",
        "ch,sex\n1010,F\n111,M\n1,M\n",
        '"","ch"\n"1","1010"\n"2","0111"\n"3","0001"\n',
        "1010 F\n0111 M\n0001 M\n",
        "1010\n0111\n0001\n",
        "id;o1;o2;o3;o4;male\na;1;0;1;0;0\nb;0;1;1;1;1\nc;0;0;0;1;1\n",
        "tag,2001,2002,2003,2004\na,1,0,1,0\nb,0,1,1,1\nc,0,0,0,1\n",
        "id,1,2,3,4\na,1,0,1,0\nb,0,1,1,1\nc,0,0,0,1\n",
        "id,May,June,July,Aug,mass\na,1,,1,,20\nb,,1,1,1,21\nc,,,,1,19\n",
        "t1,t3,t4,t2\n1,1,0,0\n0,1,1,1\n0,0,1,0\n",
        "a,b,c,d\nTRUE,FALSE,TRUE,FALSE\nFALSE,TRUE,TRUE,TRUE\nFALSE,FALSE,FALSE,TRUE\n",
        "o1;o2;o3;o4\n1,0;0;1E+00;0\n0;1;1;1\n0;0;0;1\n",
        "1 0 1 0\n0 1 1 1\n0 0 0 1\n",
        "/* mice;\n of 2020 */\n/* a */ 1010 1;\n0111 1 ;\n0001\t1;\n",
    ],
)
def test_each_form_gives_the_same_histories(read, text):
    histories = read(text)
    assert days_caught(histories) == CAUGHT
    assert (histories.individuals, histories.timed) == (3, False)


def test_a_data_frame_may_hold_histories_as_numbers():
    histories = read_histories(pd.DataFrame({"ch": [1010, 111, 1]}), ReadingOptions())
    assert days_caught(histories) == CAUGHT
    assert "padded" in codes(histories)


@pytest.mark.parametrize(
    ("text", "individuals", "groups"),
    [
        ("110 23 12; 011 4 0; 101 0 -2;", 41, 2),
        ("110 1 0 25.5; 110 0 1 19; 101 0 -1 22;", 3, 2),
        ("110 1 25; 110 1 19; 101 -1 22;", 3, 1),
        ("110 1 25; 011 1 19; 101 -1 22;", 3, 1),
        ("110 1 0 1; 110 0 1 1; 101 -1 0 0;", 3, 2),
        ("110 7; 110 2; 101 -1", 10, 1),
    ],
)
def test_frequencies_in_a_mark_file_are_told_from_covariates(read, text, individuals, groups):
    histories = read(text, "mice.inp")
    encounters = histories.encounters
    assert (histories.individuals, encounters["group"].nunique()) == (individuals, groups)
    assert list(encounters["occasion"][encounters["removed"]]) == [2]


def test_a_dot_takes_an_occasion_out_of_that_mouses_schedule(read):
    histories = read("1.01 1;\n1101 1;\n", "mice.inp", occasion_days=28)
    assert days_caught(histories) == [[0, 84], [0, 28, 84]]
    assert list(histories.days) == [0, 56, 84, 0, 28, 56, 84]
    assert histories.timed


def test_occasion_times_are_read_from_the_headings(read):
    dated = read("id,2020-05-01,2020-05-03,2020-06-01,2020-08-01\na,1,1,0,1\nb,0,1,-1,0\n")
    assert list(dated.days - dated.days[0]) == [0, 30, 91]
    assert dated.timed and list(dated.encounters["removed"]) == [False, False, False, True]
    years = read("y2001,y2002,y2005\n1,0,1\n0,1,1\n", occasion_days=365)
    assert list(years.days) == [0, 365, 4 * 365]


def test_an_age_holds_for_the_first_capture_only(read):
    encounters = read("ch,sex,age,freq\n111,F,J,4\n").encounters
    assert list(encounters["age"]) == ["juvenile", "unknown", "unknown"]
    assert list(encounters["sex"]) == ["female"] * 3


@pytest.mark.parametrize(
    "text",
    [
        "id,date,trap,t1,t2,t3\na,2020-01-01,A1,1,0,1\n",
        "marca,fecha,trampa,preñada,lactante,muerta\na,2020-01-01,A1,1,0,1\n",
        "trap,x,y,X1,X2,X3\n1,0,0,1,1,1\n",
        "1 1 1 5\n1 1 2 6\n1 10 1 1\n1 11 1 1\n",
        "1 101 1 5\n1 110 1 6\n",
        "id,o1,o2,o3,o4\na,0,17,0,0\nb,1,0,0,0\nc,0,0,0,23\n",
        "lag,msd\n1,100\n",
        "",
    ],
)
def test_other_tables_are_left_to_their_readers(read, text):
    assert read(text) is None


def test_other_inputs_are_not_read_as_histories():
    for captures in (None, "example", example.CAPTURES, "absent.csv"):
        assert read_histories(captures, ReadingOptions()) is None


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("a.inp", "101 1;\n1011 1;\n011 1;", {}, "line 2: the history has 4 occasions"),
        ("a.inp", "1A0B 1;", {}, "states are not read"),
        ("a.inp", "101 1;\n110 1\n011 1;\n111 1;", {}, "line 2: each record needs"),
        ("a.inp", "101 1\n110 1\n011 1\n", {}, "line 1: each record needs"),
        ("a.inp", "101 0.5;", {}, "not a whole number"),
        ("a.inp", "101 1;\n/* 110 1;", {}, "line 2: a comment is never closed"),
        ("a.inp", "000 1;", {}, "no history with a capture"),
        ("a.inp", "101 1;", {"spacing": 10}, "--spacing cannot be used"),
        ("a.csv", "ch\n1.01E+16\n101\n", {}, "spreadsheet"),
        ("a.csv", "ch\n10110110110110100\n101\n", {}, "after their first 15 digits"),
        ("a.csv", "o1,o2,o3\n1,0,1\n1,2,0\n", {}, "line 3, column o2"),
        ("a.csv", "o1,o2,o3\n1,-1,1\n", {}, "a capture follows -1"),
        ("a.csv", "id,ch\na,101\na,110\n", {}, "second history"),
        ("a.csv", "species,ch\nPM,101\nPL,110\n", {}, "several species"),
    ],
)
def test_malformed_histories_are_refused_with_the_cause(read, name, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, name, **options)
