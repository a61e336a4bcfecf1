"""A change of sensor within a series, and following each piece of advice that the reader gives."""

import datetime
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from abm import InputError
from abm.scenario.model import build_model
from abm.scenario.notes import SeriesNote
from tests.abm.scenario.test_series import forced, scenario
from tests.abm.scenario.test_series_files import NDVI, RAIN, SAMPLES, kinds, read, series_csv

DAYS = np.arange(0, 2900, 16)


def greenness(days):
    return 0.25 + 0.05 * np.sin(2 * np.pi * days / 365.25)


def table(*sources):
    """Return the text of a series from (label, days, values) for each source."""
    parts = [
        pd.DataFrame({"date": np.datetime64("2031-01-01") + days, "sensor": label, "ndvi": values})
        for label, days, values in sources
    ]
    return pd.concat(parts).to_csv(index=False)


def refusal(action, *arguments, **keys):
    with pytest.raises(InputError) as error:
        action(*arguments, **keys)
    return str(error.value)


def suggestions(message):
    """Return each `forcing.0.key = value` in a message, as keys of a series."""
    settings = re.findall(r'forcing\.0\.(\w+ = (?:\{.*\}|\[.*?\]|".*?"|[-+\de.]*\d))', str(message))
    return [tomllib.loads(setting) for setting in settings]


@pytest.mark.parametrize(
    ("old", "new", "tolerance"),
    [
        (DAYS[:95], DAYS[80:], 1e-9),
        (DAYS, DAYS[80:], 1e-9),
        # Linear interpolation over 16 days is out by at most 0.05 (2π 16 / 365)² / 8 = 0.0005.
        (DAYS[:95], DAYS[80:] + 5, 5e-4),
        # Each source has a whole number of years, to within one of its 90 rows.
        (DAYS[:91], DAYS[91:], 2 * 0.05 / 90),
    ],
)
@pytest.mark.parametrize("centre", [0, 0.25])
def test_a_change_of_sensor_is_named_and_the_advice_removes_it(saved, old, new, tolerance, centre):
    biased = greenness(old) - centre - 0.1 if centre else 0.6 * greenness(old)
    file = saved(table(("old", old, biased), ("new", new, greenness(new) - centre)))
    note = read(file, repeats="mean").notes[0]
    assert (note.kind, note.values["column"]) == (SeriesNote.LEVELS_DIFFER, "sensor")
    index = read(file, **suggestions(note)[0])
    truth = greenness(np.union1d(old, new)) - centre
    assert index.values == pytest.approx(truth, abs=tolerance)
    assert (SeriesNote.ALIGNED_BY_MEANS in kinds(index)) == (old[-1] < new[0])


def test_a_mean_is_not_advised_for_sensors_of_different_levels(saved):
    spans = {"a": (DAYS[:70], 0.5), "b": (DAYS[60:130], 1.4), "c": (DAYS[120:], 1)}
    file = saved(table(*((name, days, k * greenness(days)) for name, (days, k) in spans.items())))
    align, where = suggestions(refusal(read, file))
    assert read(file, **align).values == pytest.approx(greenness(DAYS))
    assert read(file, **where).values == pytest.approx(0.5 * greenness(DAYS[:70]))


def test_a_station_that_is_missing_for_years_changes_the_level(saved):
    wet = np.delete(DAYS, slice(60, 120))
    file = saved(table(("dry", DAYS, greenness(DAYS)), ("wet", wet, 2 * greenness(wet))))
    assert SeriesNote.LEVELS_DIFFER in kinds(read(file, repeats="mean"))


def test_labels_that_do_not_change_the_level_get_no_note(saved):
    values, summer = greenness(DAYS), greenness(DAYS) > 0.25
    for sources in (
        [("summer", DAYS[summer], values[summer]), ("winter", DAYS[~summer], values[~summer])],
        [("final", DAYS[:-6], values[:-6]), ("provisional", DAYS[-6:], values[-6:])],
        [("old", DAYS[:95], values[:95]), ("new", DAYS[80:], 1.01 * values[80:])],
        [("dry", DAYS, values), ("wet", DAYS, 3 * values)],
    ):
        assert kinds(read(saved(table(*sources)), repeats="mean")) == [SeriesNote.AVERAGED]


def test_the_public_series_have_one_level_until_a_sensor_is_added(shared_data, saved):
    portal = shared_data / "climate" / "portal_monthly_NDVI.csv"
    assert read(portal).notes == read(shared_data / "climate" / "oni.ascii.txt").notes == ()
    rows = pd.read_csv(portal).assign(sensor=lambda rows: np.where(rows["year"] < 2000, "a", "b"))
    rows.loc[rows["sensor"] == "a", "ndvi"] *= 0.6
    assert kinds(read(saved(rows.to_csv(index=False)))) == [SeriesNote.LEVELS_DIFFER]


def test_the_advice_on_repeated_dates_works_when_two_columns_divide_the_rows(saved):
    rows = [
        f"{site},{depth},2021-03-2{day},{day + offset}"
        for offset, (site, depth) in enumerate(["A5", "A9", "B5", "B9"])
        for day in range(4)
    ]
    file = saved("\n".join(["site,depth,date,value", *rows]))
    mean, where = suggestions(refusal(read, file))
    assert read(file, **mean).values.tolist() == [1.5, 2.5, 3.5, 4.5]
    assert read(file, **where).values.tolist() == [0, 1, 2, 3]


def test_the_advice_on_fill_values_repeats_them_exactly(saved):
    file = saved(series_csv("x", [*NDVI, -555.123456, 9.969209968386869e36]))
    missing, real = suggestions(refusal(read, file))
    assert read(file, **missing).values.tolist() == NDVI
    assert read(file, **real).values.tolist() == [*NDVI, -555.123456]
    file = saved(series_csv("x", [*RAIN, -123.456789]))
    assert read(file, **suggestions(read(file).notes[0])[0]).values.tolist() == RAIN
    file = saved(series_csv("x", [*RAIN, 9999]))
    assert read(file, **suggestions(read(file).notes[0])[0]).values.tolist() == [*RAIN, 9999]


def test_each_listed_column_block_label_and_date_order_can_be_chosen(saved):
    file = SAMPLES / "cpc_sstoi.indices"
    first_row = [25.71, -0.29, 27.43, 1.43, 26.6, 0.6, 26.52, 0.52]
    for keys, expected in (({}, first_row), ({"column": "anom"}, first_row[1::2])):
        listed = re.search(r": (NINO.*)\. (Choose|Name) one", refusal(read, file, **keys))[1]
        assert [read(file, column=name).values[0] for name in listed.split(", ")] == expected
    file = SAMPLES / "cpc_soi.txt"
    blocks = re.findall(r"(\d), '", refusal(read, file))
    assert [read(file, block=int(number)).values[0] for number in blocks] == [1.3, 0.7]
    file = saved("date,site,x\n01/02/2021,A,1\n01/03/2021,B,2")
    assert "forcing.0.date_order" in refusal(read, file)
    assert np.diff(read(file, date_order="dmy").begins) == 28
    labels = refusal(read, file, where={"site": "C"}).partition("It has: ")[2][:-1].split(", ")
    assert [read(file, where={"site": x}, date_order="dmy").values[0] for x in labels] == [1, 2]


def test_the_advised_dates_duration_and_floor_give_a_run(saved):
    file = saved("year,factor\n2001.3,1\n2005.7,2\n2009.9,3")

    def build(**keys):
        return build_model(scenario(file, **keys))

    def last_dates(message, count):
        return map(datetime.date.fromisoformat, re.findall(r"\d{4}-\d\d-\d\d", message)[-count:])

    (start,) = last_dates(refusal(build, lag=30.5), 1)
    assert forced(file, [0], lag=30.5, start=start)[0] == pytest.approx([1], abs=1e-3)
    earliest, latest = last_dates(refusal(build, start=datetime.date(1990, 1, 1)), 2)
    assert forced(file, [0], start=earliest)[0] == pytest.approx([1], abs=1e-3)
    assert forced(file, [20], start=latest)[0] == pytest.approx([3], abs=1e-3)
    keys = {"start": start, "lag": 0.006789}
    duration = float(re.search(r"to ([\d.]+), start", refusal(build, duration=9e3, **keys))[1])
    assert forced(file, [duration], duration=duration, **keys)[0] == pytest.approx([3])
    keys = {"rule": "linear", "slope": 2}
    assert forced(file, [0], **keys, **suggestions(refusal(build, **keys))[0])[0] == [0.01]
    assert "floor" not in refusal(build, rule="exponential", slope=-99)


def test_a_mistyped_sensor_is_not_given_a_level_of_its_own(saved):
    file = saved(table(("nwe", DAYS[:1], 0.4), ("new", DAYS[1:], greenness(DAYS[1:]))))
    assert "too few rows with 'nwe'" in refusal(read, file, align="sensor")
