import datetime
import pickle

import numpy as np
import pytest

from abm import InputError, load_scenario
from abm.scenario.model import build_model
from abm.scenario.notes import SeriesNote
from mean_field import solve

DAILY = "date,factor\n2021-03-13,1\n2021-03-23,2\n2021-04-02,0.5\n"


def scenario(file, *, duration=20, start=None, also=(), **keys):
    forcing = [{"kind": "series", "target": "capacity", "file": file, **keys}, *also]
    changes = {"run.duration": duration, "run.start_date": start, "forcing": forcing}
    return load_scenario("ak_endemic", changes)


def forced(file, times, **keys):
    """Return the factor at these times, and the values of each kind of note."""
    model = pickle.loads(pickle.dumps(build_model(scenario(file, **keys))))
    notes = {note.kind: note.values for note in model.notes}
    return model.environment.capacity_factor(times)[:, 0].tolist(), notes


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (DAILY, "utf-8"),
        ("Météo\r\n\r\n Date ;FACTOR\r\n02.04.2021;0,5\r\n13.03.2021;1\r\n23.03.2021;2", "cp1252"),
        ("Date\tFactor\n3/13/21\t1\n\n3/23/21\t2\n3/23/21\t2\n4/2/21\t.5\n", "utf-16"),
        ("year,month,day,factor\n2021,Mar,13,1\n2021,3,23,2\n2021,April,2,0.5\n", "utf-8-sig"),
        ("time,factor,remark\n0,1,wet\n10,2,\n20,0.5,dry\n", "utf-8"),
        (",time,factor\n0,2021-03-13,1\n1,2021-03-23,2\n2,2021-04-02,0.5\n", "utf-8"),
    ],
)
def test_a_series_is_the_same_however_it_was_saved(saved, text, encoding):
    assert forced(saved(text, encoding=encoding), [0, 5, 10, 20])[0] == [1, 1.5, 2, 0.5]


MONTHLY = "\n".join(f"2021,{month},{month}" for month in range(1, 13))


@pytest.mark.parametrize(
    "text",
    [
        f"year,month,value\n{MONTHLY}",
        "month,value\n" + MONTHLY.replace("2021,", "2021-"),
        "Year Jan Feb Mar Apr May June July Aug Sep Oct Nov Dec\n2021 1 2 3 4 5 6 7 8 9 10 11 12",
    ],
)
def test_a_monthly_value_stands_at_the_middle_of_its_month_and_covers_all_of_it(saved, text):
    factors, _ = forced(saved(text), [0, 15.5, 45, 365], duration=365, rule="factor")
    assert factors == [1, 1, 2, 12]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [0.5, 1.5]),
        ({"reference": 2}, [1, 3]),
        ({"rule": "factor"}, [2, 6]),
        ({"rule": "linear", "slope": 0.1}, [0.8, 1.2]),
        ({"rule": "linear", "slope": 1, "floor": 0.1}, [0.1, 3]),
        ({"slope": -0.5, "reference": 2}, [1, np.exp(-2)]),
        ({"rule": "exponential"}, np.exp([-0.25, 0.25])),
    ],
)
def test_each_rule_turns_the_index_into_factors(saved, keys, expected):
    assert forced(saved("time,rain\n0,2\n20,6\n"), [0, 20], **keys)[0] == pytest.approx(expected)


def test_the_lag_delays_the_index(saved):
    start = datetime.date(2021, 3, 20)
    assert forced(saved(DAILY), [0, 8], duration=10, start=start, lag=5)[0] == [1.2, 2]


def test_gaps_are_filled_and_reported(saved):
    rows = "2021-03-01,1\n2021-03-02,1\n2021-03-03,1\n2021-03-04,-99.9\n2021-03-07,3\n2021-03-08,3"
    factors, notes = forced(saved(f"date,factor\n{rows}"), [4], duration=7, nodata=-99.9)
    assert factors == [2]
    gaps = notes[SeriesNote.GAPS_FILLED]
    assert (gaps["gaps"], gaps["first"], gaps["last"]) == (1, "2021-03-03", "2021-03-07")
    assert SeriesNote.GAPS_FILLED not in forced(saved(DAILY), [0])[1]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (DAILY, {"duration": 21}, "outlasts .* from 21 to 20"),
        (DAILY + "2021-04-12,NA\n", {"duration": 21}, "outlasts"),
        (DAILY, {"start": "2021-03-12"}, "start_date 2021-03-13 or later"),
        (DAILY, {"start": "2021-03-13", "lag": 2, "duration": 5}, "2021-03-15 or later"),
        (DAILY, {"lag": 2}, "needs a run.start_date"),
        (DAILY, {"start": "03/04/2021"}, "Write a date as"),
        (DAILY, {"rule": "factor", "slope": 1}, "takes no `slope`"),
        (DAILY, {"rule": "linear", "slope": 5}, "forcing.0.floor = 0.01"),
        (DAILY + "2021-03-23,3\n", {}, "lines 3 and 5"),
        (DAILY + ",3\n", {}, "line 5 has a value but no date"),
        (DAILY + "2021-04-12,-999\n", {"duration": 21}, "outlasts"),
        ("date,factor\n01/02/2021,1\n03/04/2021,2\n", {}, "forcing.0.date_order"),
        ("date,rain,heat\n2021-03-13,1,2\n", {}, "rain, heat. Choose one as forcing.0.column"),
        ("year,month,x\n2021,13,1\n", {}, "'13' is not a valid month"),
        ("when,x\nspring,1\n", {}, "has no dates"),
    ],
)
def test_errors_name_the_fix(saved, text, keys, message):
    with pytest.raises(InputError, match=message):
        forced(saved(text), [0], **keys)


def test_two_series_share_one_calendar(saved):
    earlier = saved("date,factor\n2021-03-03,1\n2021-04-02,4\n", name="earlier.csv")
    also = [{"kind": "series", "target": "capacity", "file": earlier}]
    with pytest.raises(InputError, match="different dates"):
        forced(saved(DAILY), [0], also=also)
    assert forced(saved(DAILY), [10], also=also, start="2021-03-13")[0] == [2 * 3]


def test_the_solver_does_not_step_over_a_short_spike(saved):
    """Without competition, M grows by exp ∫(b − c) dt, and this spike adds 0.5 to ∫c dt."""
    file = saved("time,factor\n0,1\n50,1\n50.1,11\n50.2,1\n100,1\n")
    changes = {"habitat.capacity": np.inf, "population.birth_rate": 0.5, "infection": None}
    changes |= {"initial": {"density": 1}, "run.record_every": 100}
    results = solve(load_scenario(scenario(file, duration=100, target="death_rate"), changes))
    assert results.susceptible[0, -1] == pytest.approx(np.exp(-0.5), rel=1e-3)


def test_public_climate_files_are_read_unedited(shared_data):
    oni, ndvi = (shared_data / "climate" / n for n in ("oni.ascii.txt", "portal_monthly_NDVI.csv"))
    days = np.arange(3650)
    factors, notes = forced(oni, days, duration=3650, start="1991-01-01")
    assert notes[SeriesNote.DATED_SERIES_READ]["column"] == "ANOM"
    peak = np.datetime64("1991-01-01") + np.argmax(factors)
    assert np.datetime64("1997-11-01") < peak < np.datetime64("1998-01-01")  # the great El Niño

    factors, notes = forced(ndvi, np.arange(11_800), duration=11_800)
    assert notes[SeriesNote.DATED_SERIES_READ]["start"] == "1981-07-01"
    assert np.mean(factors) == pytest.approx(1, abs=0.005)
