"""Plain tables with other forms of time and effort, and the advice given about them."""

import re

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.notes import ReadingNote
from experiments.trapping.sessions import trapping_sessions
from tests.experiments.trapping.checks.test_entry_errors import note
from tests.experiments.trapping.readers.test_reading import histories, survey_of
from tests.experiments.trapping.walkers import grid

HOUR = pd.Timedelta(hours=1)


@pytest.fixture(scope="module")
def expected(dated):
    return histories(survey_of(dated))


def advised_columns(message):
    """Return the value of the first --columns that a message suggests."""
    return re.search(r'--columns (?:"([^"]+)"|([^\s)]+))', str(message)).group(1, 2)[
        '--columns "' not in str(message)
    ]


@pytest.mark.parametrize(
    ("heading", "spelling"),
    [
        ("date_time", "%Y-%m-%d %H:%M:%S"),
        ("Timestamp", "%Y-%m-%dT%H:%M:%SZ"),
        ("Date/Time", "%d %b %Y %I:%M %p"),
        ("time", "%Y/%m/%d %Hh%M"),
        ("Capture time", "%Y-%m-%d %I %p EST"),
        ("datetime", "%d%b%Y:%H:%M:%S"),
    ],
)
def test_dates_with_a_time_of_day_are_preferred_to_occasions(mice, expected, heading, spelling):
    times = (mice["date"] + 7 * HOUR).dt.strftime(spelling)
    table = mice[["tag", "session", "x", "y"]].assign(occasion=mice["night"], **{heading: times})
    assert histories(survey_of(table)) == expected


@pytest.mark.parametrize("group", ["session", "tag"])
def test_the_date_of_a_session_or_of_tagging_does_not_replace_the_occasions(mice, group):
    first = mice.groupby(group)["date"].transform("min")
    table = mice[["tag", "session", "night", "x", "y"]].assign(first_date=first)
    survey = survey_of(table, trust_reading=True)
    assert (survey.dated, len(survey.captures)) == (False, len(mice))


@pytest.mark.parametrize("heading", ["Date", "Day of month"])
def test_a_day_of_the_month_is_preferred_to_the_night_of_the_session(mice, expected, heading):
    dates = (mice["date"] + pd.Timedelta(days=27)).dt  # Sessions run across the end of a month.
    table = mice[["tag", "x", "y"]].assign(Year=dates.year, Month=dates.month, Day=mice["night"])
    survey = survey_of(table.assign(**{heading: dates.day}))
    assert histories(survey) == expected
    assert "Year+Month+Day'" in survey.unused[0]


def test_two_days_of_the_month_that_disagree_are_named_and_the_advice_works(mice, expected):
    dates = (mice["date"] + pd.Timedelta(days=12)).dt
    table = mice[["tag", "x", "y"]].assign(year=dates.year, month=dates.month, date=dates.day)
    table["day"] = dates.day + mice["session"]
    with pytest.raises(InputError, match=r"'year\+month\+date' and 'year\+month\+day'") as error:
        survey_of(table)
    assert histories(survey_of(table, columns=advised_columns(error.value))) == expected


@pytest.mark.parametrize("form", ["in the date", "serial number", "clock", "words"])
def test_second_checks_of_a_day_are_named_as_such(dated, expected, form):
    both = pd.concat([dated.assign(x=90 - dated["x"], hour=18), dated.assign(hour=6)])
    hour = both.pop("hour")
    moment = both["date"] + hour * HOUR
    columns = {
        "in the date": {"date": moment},
        "serial number": {"date": (moment - pd.Timestamp("1899-12-30")) / (24 * HOUR)},
        "clock": {"time": moment.dt.strftime("%I:%M %p")},
        "words": {"check": np.where(hour < 12, "AM", "PM")},
    }
    survey = survey_of(both.assign(**columns[form]))
    assert histories(survey) == expected  # The morning's rows are kept, although they come last.
    assert f"{len(dated):,} rows are second checks" in note(survey, ReadingNote.LATER_CHECKS)
    assert not survey.captures["elsewhere"].any()


def test_a_tag_in_two_traps_at_one_check_is_still_suspect(dated):
    table = pd.concat([dated, dated[:1].assign(x=90 - dated["x"][:1])])
    survey = survey_of(table.assign(date=table["date"] + 6 * HOUR))
    assert survey.captures["elsewhere"].sum() == 1
    assert not has_note(survey.warnings, ReadingNote.LATER_CHECKS)


def test_the_advice_for_undated_checks_asks_for_their_interval(mice, expected):
    table = mice[["tag", "x", "y"]].assign(occasion=mice["session"], session=mice["night"])
    advice = str(note(survey_of(table, trust_reading=True), ReadingNote.CHECKS_AS_SESSIONS))
    assert "--occasion-days" in advice
    with pytest.raises(InputError, match="--occasion-days"):
        survey_of(table, columns=advised_columns(advice))
    survey = survey_of(table, columns=advised_columns(advice), occasion_days=30)
    assert histories(survey) == expected
    survey_of(table, columns=advised_columns(advice), occasion_days=1, trust_reading=True)


def by_night(mice, columns, index=("session", "tag")):
    """Return the captures with a row for each mouse, and a column of traps for each night."""
    table = mice.assign(heading=columns).pivot(index=list(index), columns="heading", values="trap")
    return table.reset_index()


@pytest.mark.parametrize("form", ["Night{}", "trap_{}", "N{}", "zeros", "session and night"])
def test_a_column_of_traps_for_each_night_is_read(mice, expected, form):
    if form == "session and night":
        headings = "S" + mice["session"].astype(str) + "N" + mice["night"].astype(str)
        table = by_night(mice, headings, ["tag"])
    elif form == "zeros":
        table = by_night(mice, mice["night"].map("Day {}".format)).fillna("0")
    else:
        table = by_night(mice, mice["night"].map(form.format)).assign(weight1=20, weight2=21)
    options = {"traps": grid(), "columns": "occasion=session+night", "occasion_days": 30}
    assert histories(survey_of(table, **options)) == expected


def test_columns_of_traps_may_be_headed_by_dates_or_follow_a_first_date(mice, expected):
    table = by_night(mice, mice["date"].dt.strftime("%Y-%m-%d"), ["tag"])
    assert histories(survey_of(table, traps=grid())) == expected
    started = mice.assign(Date=mice.groupby("session")["date"].transform("min"))
    table = by_night(started, mice["night"].map("Night{}".format), ["Date", "tag"])
    with pytest.raises(InputError, match="one date in each row") as error:
        survey_of(table, traps=grid())
    survey = survey_of(table, traps=grid(), columns=advised_columns(error.value))
    assert histories(survey) == expected


def test_a_row_of_several_nights_has_one_death_and_one_test(mice):
    first = mice[mice["session"] == 1]
    table = by_night(first, first["night"].map("Night{}".format))
    survey = survey_of(table.assign(fate="dead", serostatus="pos"), traps=grid())
    assert survey.individuals == survey.captures["removed"].sum() == len(survey.tests) == len(table)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (lambda dates: {"day": dates.day, "month": dates.month, "year": dates.year}, {}),
        (lambda dates: {"Date": dates.day, "Month": dates.month_name(), "Yr": dates.year}, {}),
        (lambda dates: {"year": dates.year, "doy": dates.day_of_year}, {}),
        (lambda dates: {"Trap date": dates.date}, {}),
    ],
)
def test_effort_is_read_under_any_form_of_date(dated, columns, options):
    dates = dated["date"].drop_duplicates().sort_values()
    effort = pd.DataFrame(columns(dates.dt)).assign(effort=np.where(dates == dates.min(), 50, 100))
    survey = survey_of(dated, effort, traps=grid(), **options)
    assert sum(session.effort.sum() for session in trapping_sessions(survey)) == sum(
        effort["effort"]
    )
    assert survey.unused == []


def test_every_table_that_is_not_used_is_named(dated, undated, tmp_path):
    effort = pd.DataFrame({"date": dated["date"].unique(), "effort": 50})
    tables = {
        "by_occasion": pd.DataFrame({"month": [3, 4], "effort": 50}),
        "no_dates": effort.assign(date="spring"),
        "weather": effort.rename(columns={"effort": "rain"}),
        "far_traps": grid().assign(x=lambda traps: traps["x"] + 5003),
    }
    for name, table in (tables | {"captures": dated}).items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    unused = " ".join(survey_of(tmp_path).unused)
    assert [name for name in tables if f"{name}.csv" not in unused] == []
    effort.to_csv(tmp_path / "effort.csv", index=False)
    assert "effort.csv" in survey_of(undated, tmp_path / "effort.csv", traps=grid()).unused[0]


def test_the_advice_on_columns_works(dated, mice, expected):
    with pytest.raises(InputError, match="--columns id=HEADING"):
        survey_of(foreign := dated.rename(columns={"tag": "Marca"}))
    assert histories(survey_of(foreign, columns="id=Marca")) == expected

    early = dated[dated["date"].dt.day <= 12]
    unclear = early.assign(date=early["date"].dt.strftime("%d/%m/%Y"))
    with pytest.raises(InputError, match="--date-order"):
        survey_of(unclear)
    assert histories(survey_of(unclear, date_order="dmy")) == histories(survey_of(early))

    parts = mice[["tag", "date"]].assign(transect=mice["x"] // 10, trap=mice["y"] // 10)
    advice = advised_columns(survey_of(parts, traps=grid()[:10].assign(trap=range(10))).unused[0])
    traps = grid().assign(transect=lambda t: t["x"] // 10, trap=lambda t: t["y"] // 10)
    traps = traps.astype({"transect": int, "trap": int})
    assert histories(survey_of(parts, traps=traps, columns=advice)) == expected


def test_the_advice_to_read_files_as_sites_works(dated):
    tables = [dated, dated.assign(x=90 - dated["x"])[::8]]
    advice = note(survey_of(*tables, trust_reading=True), ReadingNote.TABLES_AS_ONE_SITE)
    survey = survey_of(*tables, columns=advised_columns(advice).rstrip("."))
    assert (len(survey.layouts), len(survey.captures)) == (2, sum(map(len, tables)))


def test_second_checks_do_not_hide_that_plots_share_their_tags(dated):
    mirrored = dated.assign(x=90 - dated["x"])
    plot = pd.concat([dated.assign(check=1), mirrored.assign(check=2)])
    other = dated[::3].assign(check=1, y=90 - dated["y"], plot="b")
    survey = survey_of(pd.concat([plot.assign(plot="a"), other]).assign(site="forest"))
    assert survey.columns["site"] == "plot+site"
