"""The same survey in every format gives the same fit, and ambiguous input is reported."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.layouts import infer_layout
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.options import ReadingOptions
from tests.experiments.trapping.open_surveys import read_survey
from tests.experiments.trapping.walkers import grid, web


def survey_of(*sources, **options):
    """Read these files or data frames as a survey, with `ReadingOptions` given as keywords."""
    return read_survey(sources, ReadingOptions.from_keywords(**options))


def histories(survey):
    """Return the sorted captures as (tag, day, x, y), measured from the smallest day, x and y."""
    captures = survey.captures
    shifted = captures[["day", "x", "y"]] - captures[["day", "x", "y"]].min()
    return sorted(zip(captures["id"], *shifted.round(1).to_numpy().T, strict=True))


@pytest.fixture(scope="module")
def table(captures):
    dates = pd.Timestamp("2021-03-01") + pd.to_timedelta(captures["occasion"], unit="D")
    column, row = (captures[axis].astype(int) // 10 for axis in "xy")
    return captures.assign(
        date=dates, label=column.map(dict(enumerate("ABCDEFGHIJ"))) + (row + 1).astype(str)
    )


@pytest.fixture(scope="module")
def expected(table):
    return histories(survey_of(table[["id", "occasion", "trap"]], traps=grid()))


@pytest.fixture
def save(tmp_path):
    def write(frame, name="table.csv", **options):
        frame.to_csv(tmp_path / name, index=False, **options)
        return tmp_path / name

    return write


def test_plain_tables_read_alike_in_every_encoding_and_layout(table, expected, save, tmp_path):
    plain = table[["id", "date", "x", "y"]]
    european = save(plain, sep=";", decimal=",", date_format="%d.%m.%Y", encoding="utf-16")
    assert histories(survey_of(european, date_order="dmy")) == expected
    plain.to_excel(tmp_path / "book.xlsx", index=False, startrow=2)
    assert histories(survey_of(tmp_path / "book.xlsx")) == expected
    assert histories(survey_of(save(plain[:100], "a.csv"), save(plain[100:], "b.csv"))) == expected
    renamed = save(plain.set_axis(["Marca nº", "Fecha", "X ", "Y"], axis=1))
    assert histories(survey_of(renamed, columns={"id": "marca nº", "date": "Fecha"})) == expected
    with pytest.raises(InputError, match=r"Marca nº, Fecha.*--columns id="):
        survey_of(renamed)
    dates = table["date"].dt
    split = plain.drop(columns="date").assign(year=dates.year, month=dates.month, day=dates.day)
    assert histories(survey_of(split)) == expected


def test_coordinates_that_are_not_metres_need_an_option(table, expected):
    plain = table[["id", "date", "x", "y"]]
    per_degree = 111_195
    longitude = -112 + plain["x"] / per_degree / np.cos(np.radians(40))
    cases = [
        (
            plain.assign(x=longitude, y=40 + plain["y"] / per_degree),
            "degrees",
            {"units": "degrees"},
        ),
        (plain.assign(x=plain["x"] / 10, y=plain["y"] / 10), "--spacing", {"spacing": 10}),
        (table[["id", "date"]].assign(trap=table["label"]), "--traps", {"spacing": 10}),
    ]
    for frame, message, option in cases:
        with pytest.raises(InputError, match=message):
            survey_of(frame)
        assert histories(survey_of(frame, **option)) == expected


def test_density_files_are_read_with_trap_names_or_coordinates(table, expected, save):
    blanks = {"sep": " ", "header": False}
    rows = table.assign(session="s1", weight=20, sex="f")
    rows.loc[rows.index[-1], "occasion"] *= -1
    traps = save(grid().assign(note="/shrub"), "traps.txt", **blanks)
    for place in (["trap"], ["x", "y"]):
        path = save(rows[["session", "id", "occasion", *place, "weight", "sex"]], **blanks)
        path.write_text("# Session ID Occasion\ns0 NONE 3 T1 0\n" + path.read_text())
        survey = survey_of(path, traps=traps)
        assert histories(survey) == expected
        assert survey.reasons == {"marks an empty session": 1}
        assert set(survey.captures["sex"]) == {"female"}


def test_density_usage_and_numeric_trap_names_are_read(tmp_path):
    (tmp_path / "capt.txt").write_text("1 7 1 01 20\n1 7 2 1 21\n2 7 1 1 25\n")
    (tmp_path / "trap.txt").write_text("01 0 0 1 0.5\n1 30 0 0 1 /a\n")
    survey = survey_of(tmp_path / "capt.txt", traps=tmp_path / "trap.txt")
    assert list(survey.captures["x"]) == [0, 30, 30]
    assert survey.individuals == 2  # Sessions are apart.
    assert {day: list(on) for day, on in survey.layouts[""].effort.items()} == {
        1: [1, 0],
        2: [0.5, 1],
    }
    with pytest.raises(InputError, match="--traps"):
        survey_of(tmp_path / "capt.txt")


def test_the_current_neon_layout_is_read(table, expected, save):
    columns = {"id": "tagID", "date": "collectDate", "label": "trapCoordinate"}
    caught = table[list(columns)].rename(columns=columns).astype({"tagID": str})
    caught = caught.assign(trapStatus="5 - capture", taxonID="PEMA")
    others = pd.DataFrame({"trapStatus": ["1 - trap not set", "6 - trap set and empty"]})
    others = others.assign(trapCoordinate=["A2", "A3"], collectDate=table["date"].min())
    survey = survey_of(save(pd.concat([caught, others]).assign(plotID="SITE_001")))
    assert (survey.format, survey.reasons) == ("NEON", {})
    assert histories(survey) == expected
    (effort,) = survey.layouts["SITE_001"].effort.values()
    assert list(np.flatnonzero(effort == 0)) == [1]


def test_reused_portal_tags_are_different_mice(tmp_path):
    (tmp_path / "portal.csv").write_text(
        "month,day,year,period,plot,stake,species,tag,note2\n"
        "1,5,1980,30,2,11,NA,44,*\n2,5,1980,31,2,23,NA,44,\n2,5,1995,200,2,77,NA,44,*\n"
        "2,5,1980,31,2,99,NA,45,*\n2,5,1980,31,2,12,NA,0,\n2,6,1980,-31,2,12,NA,46,*\n"
    )
    survey = survey_of(tmp_path / "portal.csv")
    assert survey.captures[["mouse", "x", "y"]].to_numpy().tolist() == [
        [0, 0, 0],
        [0, 6.25, 12.5],
        [1, 37.5, 37.5],
    ]
    assert len(survey.reasons) == 3


def test_every_row_is_used_or_has_a_reason(tmp_path):
    (tmp_path / "mice.csv").write_text(
        "id,date,trap,species,sex,age\n"
        "007,2021-03-01,T1,PEMA,M,juv\n007,2021-03-02,T2,pema,f,SA\n007,2021-03-03,t3,PEMA,male,Sub-adult\n"
        "7,2021-03-01,T4,PEMA,,old\n7,2021-03-01,T5,PEMA,,\n,2021-03-01,T6,PEMA,,\n"
        "8,soon,T7,PEMA,,\n8,2021-03-01,XX,PEMA,,\n8,2021-03-02,,PEMA,,\n9,2021-03-01,T8,PETR,,\n"
    )
    survey = survey_of(tmp_path / "mice.csv", traps=grid(), species="PEMA")
    assert list(survey.captures["id"]) == ["007", "007", "007", "7"]
    assert list(survey.captures["sex"]) == ["male", "male", "male", "unknown"]
    assert list(survey.captures["age"]) == ["juvenile", "subadult", "subadult", "unknown"]
    assert dict(survey.dropped[["line", "reason"]].to_numpy()) == {
        6: "tag already caught that night",
        7: "no tag",
        8: "no readable date or occasion",
        9: "not at a known trap",
        10: "no trap or position",
        11: "other species",
    }


def test_spoilt_tags_and_rows_of_totals_from_a_spreadsheet_are_dropped(table, expected):
    plain = table[["id", "date", "x", "y"]].assign(site="Cañón")
    plain.loc[plain.index[::2], "site"] = "CAN\u0303ÓN"
    extra = plain[:3].assign(id=["9.85E+14", "#REF!", "Total"])
    extra.loc[extra.index[2], ["date", "x", "y"]] = [pd.NaT, 12_345, 23_456]
    survey = survey_of(pd.concat([plain, extra]))
    assert histories(survey) == expected
    assert survey.reasons == {"tag spoilt by a spreadsheet": 2, "no readable date or occasion": 1}
    assert [len(layout.points) for layout in survey.layouts.values()] == [100]


def test_inference_fills_scattered_gaps_in_a_grid_but_not_real_ones():
    points = grid()[["x", "y"]].to_numpy()
    assert len(infer_layout(points[np.arange(100) % 7 > 0]).points) == 100
    hollow = points[(abs(points - 45) > 30).any(axis=1)]
    assert len(infer_layout(np.repeat(hollow, 5, axis=0)).points) == len(hollow)
    assert len(infer_layout(web()[["x", "y"]].to_numpy()).points) == 144


@pytest.mark.parametrize(
    ("traps", "message"),
    [
        (grid().assign(trap="A"), "line 2: trap 'A' is listed twice"),
        (grid().assign(y=np.nan), "line 1: the trap needs both"),
        (grid().assign(usage="open"), "the usage 'open'"),
        (grid().assign(site=["a", "b"] * 50), "need a `site` column"),
        (grid().drop(columns="x"), "--columns x="),
        (web(), "not at a known trap"),
    ],
)
def test_faulty_trap_tables_are_refused(table, traps, message):
    with pytest.raises(InputError, match=message):
        survey_of(table[["id", "occasion", "trap"]], traps=traps)


CELLS = st.sampled_from(["", "NA", "1", "2", "007", "10", "20", "-3", "1e400", "2,5", "=x", "A1"])


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(st.tuples(CELLS, CELLS, CELLS, CELLS, CELLS), max_size=12))
def test_arbitrary_cells_are_all_accounted_for_or_refused(rows):
    frame = pd.DataFrame(rows, columns=["id", "occasion", "x", "y", "site"])
    with contextlib.suppress(InputError):
        survey = survey_of(frame)
        assert len(survey.captures) + sum(survey.reasons.values()) == len(rows)
        assert np.isfinite(survey.captures[["day", "x", "y"]]).all(axis=None)


@pytest.fixture(scope="module")
def movement(quick_fit, captures):
    return quick_fit(captures[["id", "occasion", "x", "y"]]).movement


@settings(derandomize=True, database=None, deadline=None, max_examples=8)
@given(st.integers(0, 1000), st.floats(-1e6, 1e6))
def test_order_of_rows_and_origin_do_not_matter(quick_fit, captures, movement, seed, shift):
    plain = captures[["id", "occasion", "x", "y"]]
    moved = plain.sample(frac=1, random_state=seed).assign(x=plain["x"] + shift)
    assert quick_fit(moved).movement == pytest.approx(movement, rel=2e-3)


def test_the_example_is_read_in_one_call_with_its_traps():
    survey = survey_of("example")
    assert survey.simulated
    assert not has_note(survey.warnings, ReadingNote.INFERRED_LAYOUT)
    with pytest.raises(InputError, match="Name a capture file"):
        survey_of()
