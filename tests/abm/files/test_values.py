import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm.errors import InputError
from abm.files.values import parse_dates


def parse(*cells, **options):
    column = pd.Series(cells, index=range(2, len(cells) + 2))
    days = parse_dates(column, source="f.csv", option="--date-order", **options)
    return list(np.datetime_as_string(days))


@pytest.mark.parametrize(
    "cell",
    [
        *("2021-03-25", "2021/3/25", "20210325", "25.03.2021", "3/25/21", "25/03/21", "44280"),
        *("25 Mar 2021", "25-Mar-21", "25MAR2021", "Thursday, March 25th, 2021", "44280.5"),
        *("2021-03-25T23:10Z", "2021-03-25 06:00:00-07:00", "3/25/2021 6:00 AM"),
    ],
)
def test_date_spellings(cell):
    assert parse(cell) == ["2021-03-25"]


def test_a_month_is_its_first_day():
    assert parse("2021-03", "Sept 2021") == ["2021-03-01", "2021-09-01"]


def test_one_unambiguous_date_sets_the_order_for_the_column():
    assert parse("03/04/2021", "25/04/2021")[0] == "2021-04-03"
    assert parse("03/04/2021", "04/25/2021")[0] == "2021-03-04"


@pytest.mark.parametrize("cell", ["03/04/2021", "14-05-28"])
def test_ambiguity_names_the_line_and_the_option(cell):
    with pytest.raises(InputError, match=r"line 3.*may be.*--date-order"):
        parse("2021-01-01", cell)


def test_the_order_option_resolves_an_ambiguous_date():
    assert parse("03/04/2021", order="mdy") == ["2021-03-04"]
    assert parse("14-05-28", order="ymd") == ["2014-05-28"]


def test_contradictions_are_refused():
    with pytest.raises(InputError, match=r"line 3.*another order"):
        parse("25/04/2021", "04/25/2021")
    with pytest.raises(InputError, match="--date-order mdy"):
        parse("25/04/2021", order="mdy")


def test_cells_that_are_not_dates():
    assert parse("", "NA", "2021-02-30", "7", strict=False) == ["NaT"] * 4
    with pytest.raises(InputError, match=r"line 2.*not a date"):
        parse("2021-02-30")


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    st.lists(st.dates(datetime.date(1960, 1, 1), datetime.date(2059, 12, 31)), min_size=1),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y-%m-%d", "%d %b %Y"]),
)
def test_dates_are_read_rightly_or_refused_as_ambiguous(dates, spelling):
    try:
        outcome = parse(*(date.strftime(spelling) for date in dates))
    except InputError as error:
        outcome = "ambiguous" if "may be" in str(error) else error
    assert outcome in ("ambiguous", [date.isoformat() for date in dates])
