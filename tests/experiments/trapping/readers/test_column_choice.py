"""Choosing between candidate columns, and finding the columns that define sites and sessions."""

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.notes import ReadingNote
from experiments.trapping.survey import SurveyError
from tests.experiments.trapping.readers.test_reading import histories, survey_of
from tests.experiments.trapping.walkers import grid

DAY = pd.Timedelta(days=1)


@pytest.fixture(scope="module")
def expected(dated):
    return histories(survey_of(dated))


@pytest.mark.parametrize(
    ("rival", "cells"),
    [
        ("ID", lambda rows: rows.index),
        ("id", lambda rows: "PEMA"),
        ("animal", lambda rows: rows["tag"].where(rows.index % 2 == 0)),
        ("capture_date", lambda rows: rows["date"] - DAY),
        ("capture_date", lambda rows: rows["date"].dt.strftime("%Y-%m-01")),
        ("date_entered", lambda rows: None),
    ],
)
def test_a_worse_candidate_column_is_rejected_and_listed(dated, expected, rival, cells):
    survey = survey_of(dated.assign(**{rival: cells}))
    assert histories(survey) == expected
    expected_mentions = [] if rival == "date_entered" else [True]
    assert [f"'{rival}'" in text for text in survey.unused] == expected_mentions


def test_the_data_can_overrule_a_standard_heading(dated, mice, expected):
    months = dated.assign(collectDate=dated["date"], date=dated["date"].dt.strftime("%Y-%m-01"))
    assert histories(survey_of(months)) == expected
    numbered = dated.rename(columns={"tag": "PIT number"}).assign(ID=dated.index)
    assert histories(survey_of(numbered)) == expected
    centre = mice[["tag", "date", "trap"]].assign(longitude=-112.4, latitude=40.2)
    assert histories(survey_of(centre, traps=grid())) == expected


def test_an_individual_column_is_preferred_to_a_tag_that_changes(dated, expected):
    later = dated["date"] > dated["date"].median()
    retagged = dated.assign(individual=dated["tag"], tag=dated["tag"] + np.where(later, "b", ""))
    assert histories(survey_of(retagged)) == expected


@pytest.mark.parametrize(
    ("rival", "cells", "rivals"),
    [
        ("id", lambda rows: rows.groupby("date").cumcount(), "'id' and 'tag'"),
        (
            "capture_date",
            lambda rows: rows["date"] + 9 * DAY * (rows["session"] - 1),
            "'date' and 'capture_date'",
        ),
        ("station", lambda rows: rows["trap"].to_numpy()[::-1], "'trap' and 'station'"),
    ],
)
def test_the_error_names_both_columns_if_the_data_cannot_decide(
    mice, expected, rival, cells, rivals
):
    table = mice.assign(**{rival: cells}).drop(columns=["x", "y", "session", "night"])
    with pytest.raises(InputError, match=f"{rivals} could each be.*--columns.*hantasim inspect"):
        survey_of(table, traps=grid())
    named = ["id=tag", "date=date,trap=trap"]
    assert histories(survey_of(table, traps=grid(), columns=named)) == expected


def test_naming_two_columns_for_one_role_is_refused(dated):
    with pytest.raises(InputError, match="gives id twice"):
        survey_of(dated, columns=["id=tag", "id=x"])


def test_dates_are_read_from_two_columns(dated, mice, expected):
    dates = dated["date"].dt
    assert (
        histories(survey_of(dated.drop(columns="date").assign(year=2021, doy=dates.day_of_year)))
        == expected
    )
    starts = dated.assign(date=dated["date"] - DAY * (mice["night"] - 1), night=mice["night"])
    with pytest.raises(SurveyError, match=r"second trap on one night.*date=date\+night"):
        survey_of(starts)
    assert histories(survey_of(starts, columns="date=date+night")) == expected


def test_two_trap_checks_a_day_are_not_reported_as_a_misreading(dated, expected):
    evening = dated.assign(x=90 - dated["x"], time="18:00")
    assert histories(survey_of(pd.concat([dated.assign(time="07:00"), evening]))) == expected


def test_a_session_is_read_from_several_columns(undated):
    table = undated.assign(year=2020 + undated["session"] // 3, season=undated["session"] % 2)
    for columns in (None, "session=year+season"):
        survey = survey_of(table.drop(columns="session"), traps=grid(), columns=columns)
        assert survey.columns["session"] == "year+season"
        assert survey.individuals == len(undated.drop_duplicates(["tag", "session"]))
        assert has_note(survey.warnings, ReadingNote.TAGS_IN_SEVERAL_SESSIONS)


def test_a_season_is_not_a_session_if_the_occasions_count_on_through_it(mice):
    table = mice[["tag", "x", "y"]].assign(
        occasion=30 * mice["session"] + mice["night"], season=mice["session"]
    )
    assert survey_of(table).individuals == mice["tag"].nunique()


def test_grids_within_a_site_are_separated_even_if_trapped_on_different_nights(dated):
    second = dated.assign(date=dated["date"] + 7 * DAY, x=90 - dated["x"], grid="b")
    survey = survey_of(pd.concat([dated.assign(grid="a"), second]).assign(site="forest"))
    assert survey.individuals == 2 * dated["tag"].nunique()
    assert has_note(survey.warnings, ReadingNote.TAGS_AT_SEVERAL_SITES)


def test_a_line_is_a_site_only_if_each_mouse_stays_on_one(dated, mice, expected):
    lines = mice[["tag", "date"]].assign(
        line=(mice["x"] // 10).map(dict(enumerate("ABCDEFGHIJ"))), station=mice["y"] // 10 + 1
    )
    assert histories(survey_of(lines, columns="trap=line+station", spacing=10)) == expected
    apart = pd.concat([dated.assign(line=1), dated.assign(line=2, tag=dated["tag"] + "b")])
    assert list(survey_of(apart).layouts) == ["1", "2"]


def test_an_unknown_column_that_explains_conflicts_is_suggested(dated):
    both = pd.concat([dated.assign(Parcela="a"), dated.assign(Parcela="b", x=90 - dated["x"])])
    with pytest.raises(SurveyError, match=r'^Not used.*"site=Parcela"'):
        survey_of(both)
    assert survey_of(both, columns="site=Parcela").reasons == {}


def test_over_a_fifth_of_rows_at_unknown_traps_is_refused(mice):
    table = mice[["tag", "date", "trap"]]
    strange = table.index % 100
    survey_of(table.assign(trap=table["trap"].mask(strange < 17, "Q")), traps=grid())
    survey_of(table.assign(trap=table["trap"].mask(strange < 40, "XX")), traps=grid())
    with pytest.raises(SurveyError, match="match no trap"):
        survey_of(table.assign(trap=table["trap"].mask(strange < 22, "Q")), traps=grid())


def test_fates_and_breeding_are_read(dated):
    last = ~dated.duplicated("tag", keep="last") & (dated.index % 5 == 0)
    for column in ({"fate": np.where(last, "Dead", "released")}, {"dead": last.astype(int)}):
        captures = survey_of(
            dated.assign(**column, breeding=np.where(last, "scrotal", "N"))
        ).captures
        assert set(captures["id"][captures["removed"]]) == set(dated["tag"][last])
        assert ((captures["breeding"] == "yes") == captures["removed"]).all()


def test_a_tag_caught_after_a_recorded_death_is_a_new_mouse(dated):
    first = dated.index[dated.duplicated("tag", keep=False)][0]
    survey = survey_of(dated.assign(fate=np.where(dated.index == first, "died", "")))
    assert survey.individuals == dated["tag"].nunique() + 1
    assert has_note(survey.warnings, ReadingNote.BACK_AFTER_REMOVAL)


def test_columns_that_only_look_like_sites_sessions_or_dates_are_ignored(
    dated, mice, undated, expected
):
    perch = np.where(dated.index % 2, "ground", "tree")
    assert histories(survey_of(dated.assign(location=perch))) == expected
    counted = dated.assign(year=2021, month=dated["date"].dt.month, day=mice["night"])
    assert histories(survey_of(counted)) == expected
    checked = undated.assign(period=np.where(undated.index % 2, "AM", "PM"))
    assert survey_of(checked, traps=grid()).columns["session"] == "session"


def test_occasions_with_several_nights_are_sessions(undated):
    survey = survey_of(undated.rename(columns={"session": "occasion"}), traps=grid())
    assert (survey.columns["session"], survey.columns["occasion"]) == ("occasion", "night")
    assert survey.reasons == {}


def test_a_transect_column_is_suggested_as_part_of_the_trap_name(mice):
    table = mice[["tag", "date"]].assign(transect=mice["x"] // 10, trap=mice["y"] // 10)
    line = grid()[:10].assign(trap=range(10))
    assert "trap=transect+trap" in survey_of(table, traps=line).unused[0]
