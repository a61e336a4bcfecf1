"""Reading series in the layouts that data providers use."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from abm import InputError, load_scenario
from abm.scenario.forcing import Series
from abm.scenario.notes import SeriesNote
from abm.scenario.signals.series import series_signal
from abm.scenario.signals.series_file import read_index

SAMPLES = Path(__file__).parent / "samples"
NDVI = [0.21, 0.25, 0.3, 0.34, 0.41, 0.38, 0.33, 0.28, 0.24, 0.22]
RAIN = [0, 3, 12, 0, 41, 7, 95, 18, 2, 30]
ANOMALY = [-1.5, -0.9, -0.3, 0.2, 0.8, 2.1, 1.4, 0.5, -0.1, -0.6]
STATIONS = (
    "station,date,flag,rain\nA,2021-03-01,x,1\nB,2021-03-01,y,3\nA,2021-03-02,z,4\nB,2021-03-02,,8"
)


def series(file, **keys):
    return Series(kind="series", target="capacity", file=str(file), **keys)


def read(file, **keys):
    return read_index(series(file, **keys), "forcing.0")


def dates(days):
    return [str(day) for day in np.floor(days).astype("datetime64[D]")]


def kinds(index):
    return [note.kind for note in index.notes]


def series_csv(heading, values):
    return "\n".join([f"time,{heading}", *(f"{time},{x}" for time, x in enumerate(values))])


def test_the_fill_value_of_appeears_is_a_gap():
    run = load_scenario("ak_endemic", {"run.duration": 700}).run
    signal = series_signal(series(SAMPLES / "appeears.csv", column="NDVI"), run, "forcing.0")
    assert (signal.low, signal.high) == pytest.approx((0.6, 1.4), abs=0.005)
    notes = {note.kind: note.values for note in signal.notes}
    assert notes[SeriesNote.FILL_VALUE]["value"] == -3000
    assert notes[SeriesNote.GAPS_FILLED]["first"] == "2001-12-19"


@pytest.mark.parametrize(
    ("heading", "values", "fill"),
    [
        *(("ndvi", NDVI, fill) for fill in (-3000, -0.3, 32767, 255, -9999, 9.96921e36)),
        *(("rain", RAIN, fill) for fill in (-99, -9.99, 999.9, 9999, -7777)),
        *(("anom", ANOMALY, fill) for fill in (-99.9, -9.9, 99.99, 9.99, 1e20)),
    ],
)
def test_a_usual_fill_value_apart_from_the_data_is_a_gap(saved, heading, values, fill):
    index = read(saved(series_csv(heading, [fill, *values, fill])))
    assert index.values.tolist() == values
    assert kinds(index) == [SeriesNote.FILL_VALUE]


@pytest.mark.parametrize(
    "values",
    [[*RAIN, 99], [*RAIN, 255], [*RAIN, 9.9], [-14, -9.9, -2, 5, 11], [1, 1, 99], ANOMALY],
)
def test_a_fill_like_number_within_the_data_range_is_kept(saved, values):
    index = read(saved(series_csv("ndvi", values)))
    assert (index.values.tolist(), index.notes) == (values, ())


@pytest.mark.parametrize(("values", "odd"), [([-150, 20, 210], -99), (NDVI, -555), (NDVI, 8000)])
def test_a_doubtful_value_is_refused_until_nodata_is_given(saved, values, odd):
    file = saved(series_csv("x", [*values, odd]))
    with pytest.raises(InputError, match=rf"{odd} under x .*nodata = \[\]"):
        read(file)
    assert read(file, nodata=odd).values.tolist() == values
    assert read(file, nodata=[]).values.tolist() == [*values, odd]


def test_a_lone_negative_value_gets_an_outlier_note(saved):
    assert kinds(read(saved(series_csv("rain", [*RAIN, -1])))) == [SeriesNote.OUTLIER]


def test_daymet_is_dated_by_year_and_day_of_year(saved):
    title = "Latitude: 34.35  Longitude: -106.88\nX,Y on Lambert Conformal Conic: -608000 -840000\n"
    rows = [f"{year},{day},{day % 7},20" for year in (2003, 2004) for day in range(1, 366)]
    text = title + "\n".join(["year,yday,prcp (mm/day),tmax (deg c)", *rows])
    index = read(saved(text), column="prcp")
    assert dates(index.times[[0, 59, 424, -1]]) == [
        *("2003-01-01", "2003-03-01", "2004-02-29", "2004-12-30")
    ]
    assert (len(index.values), index.values[59]) == (730, 60 % 7)


@pytest.mark.parametrize(
    "text",
    [
        "YEAR,DOY,x\n2004,32,1\n2004,61,2",
        "year,day,x\n2004,32,1\n2004,61,2",
        "date,x\n2004032,1\n2004061,2",
        "date,x\nA2004032,1\nA2004061,2",
        "time,x\n20040201,1\n20040301,2",
        "year,x\n2004.085,1\n2004.165,2\n2004.165,2",
        "year,calendar_date,x\n2004,2004-02-01,1\n2004,2004-03-01,2",
        'system:time_start,x\n"Feb 1, 2004",1\n"Mar 1, 2004",2',
        "2004 2 1 1\n2004 3 1 2",
    ],
)
def test_daily_date_formats(saved, text):
    index = read(saved(text))
    assert (dates(index.times), index.values.tolist()) == (["2004-02-01", "2004-03-01"], [1, 2])


def test_a_day_of_the_year_can_be_the_series_itself(saved):
    index = read(saved("year,doy\n2003,100\n2004,120"))
    assert (dates(index.begins), index.values.tolist()) == (
        ["2003-01-01", "2004-01-01"],
        [100, 120],
    )


@pytest.mark.parametrize(
    ("name", "keys", "span", "count", "ends"),
    [
        ("prism_annual.csv", {}, ["1995-01-01", "2005-01-01"], 10, [174.26, 194.6]),
        ("yyyymm.csv", {}, ["2001-01-01", "2004-01-01"], 36, [-1.2, 0.8]),
        ("psl_meiv2.data", {}, ["2001-01-01", "2004-01-01"], 36, [-1.29, 0.19]),
        ("cpc_soi.txt", {"block": 2}, ["2001-01-01", "2004-04-01"], 39, [0.7, 0.3]),
        ("cpc_soi.txt", {"block": "standardized"}, ["2001-01-01", "2004-04-01"], 39, [0.7, 0.3]),
        ("cpc_sstoi.indices", {"column": "NINO3.4 ANOM"}, None, 36, [0.52, -0.06]),
        ("cpc_sstoi.indices", {"column": "nino3 anom"}, None, 36, [1.43, 0.23]),
        ("cpc_sstoi.indices", {"column": "NINO4"}, None, 36, [26.6, 26.36]),
    ],
)
def test_sample_files_in_provider_layouts(name, keys, span, count, ends):
    index = read(SAMPLES / name, **keys)
    assert dates([index.begins[0], index.ends[-1]]) == (span or ["2001-01-01", "2004-01-01"])
    assert (len(index.values), index.values[[0, -1]].tolist()) == (count, ends)


MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
YEAR = " ".join(map(str, range(1, 13)))


@pytest.mark.parametrize(
    "text",
    [
        f"{MONTHS}\n2001 {YEAR}\n2002 13 14",
        f"Year {MONTHS}\n2001 {YEAR}\nYear {MONTHS}\n2002 13 14\n1981-2010 base",
        f"2001 2002\n2001 {YEAR}\n2002 13 14{' -5.5' * 10}\n -5.5\nMEI, from NOAA\n2024 version",
        "\n".join(f"{2001 + m // 12} {m % 12 + 1} {m + 1}" for m in range(14)),
        "\n".join(["time,x", *(f"{2001 + m // 12}{m % 12 + 1:02},{m + 1}" for m in range(14))]),
        "\n".join(["date,x", *(f"{2001 + m // 12}M{m % 12 + 1:02},{m + 1}" for m in range(14))]),
    ],
)
def test_monthly_table_layouts(saved, text):
    index = read(saved(text))
    assert index.values.tolist() == list(range(1, 15))
    assert dates(index.begins[[0, -1]]) == ["2001-01-01", "2002-02-01"]


def test_the_sheet_that_is_read_is_named_and_can_be_chosen(tmp_path):
    with pd.ExcelWriter(tmp_path / "rain.xlsx") as book:
        pd.DataFrame({"remark": ["made up"]}).to_excel(book, sheet_name="About", index=False)
        for name, rain in (("North", [1, 2]), ("North east", [3, 4])):
            pd.DataFrame({"year": [2001, 2002], "rain": rain}).to_excel(
                book, sheet_name=name, index=False
            )
    for block, rain in ((None, [1, 2]), ("north", [1, 2]), ("east", [3, 4]), (3, [3, 4])):
        index = read(tmp_path / "rain.xlsx", block=block)
        assert (index.values.tolist(), kinds(index)) == (rain, [SeriesNote.BLOCK])


def test_repeated_dates_are_filtered_or_averaged(saved):
    file = saved(STATIONS)
    with pytest.raises(InputError, match=r'repeats = "mean".*where = { "station" = "A" }'):
        read(file)
    assert read(file, where={"Station": "b"}).values.tolist() == [3, 8]
    assert read(file, repeats="mean").values.tolist() == [2, 6]
    assert read(file, where={"rain": [1, 3, 4.0]}, repeats="mean").values.tolist() == [2, 4]


def test_a_table_of_months_is_filtered_before_it_is_unpivoted(saved):
    text = f"PARAMETER YEAR {MONTHS} ANN\nT2M 2001 {'20 ' * 12}20\nPREC 2001 {YEAR} 78"
    file = saved(text.replace(" ", ","))
    with pytest.raises(InputError, match='"PARAMETER" = "T2M"'):
        read(file)
    assert read(file, where={"parameter": "PREC"}).values.tolist() == list(range(1, 13))


@pytest.mark.parametrize(
    ("file", "keys", "message"),
    [
        (SAMPLES / "cpc_soi.txt", {}, "1, .*ANOMALY'; 2, .*STANDARDIZED.*forcing.0.block"),
        (SAMPLES / "cpc_soi.txt", {"block": "tahiti"}, "only its title has"),
        (SAMPLES / "cpc_soi.txt", {"block": 3}, "holds 2 table"),
        (SAMPLES / "cpc_sstoi.indices", {}, "NINO3.4 ANOM. Choose one"),
        (SAMPLES / "cpc_sstoi.indices", {"column": "ANOM"}, r"NINO1\+2 ANOM, NINO3 ANOM"),
        (STATIONS, {"where": {"station": "C"}}, "It has: A, B"),
        (STATIONS, {"block": 2}, "holds one table"),
        (f"Year {MONTHS}\n2001 11 12\n2002 {YEAR}", {}, "line 2 has 3 cells"),
        (f"Year {MONTHS}\n2001 {YEAR}\n2OO2 {YEAR}", {}, "line 3"),
        ("year,doy,x\n2003,365,1\n2003,366,2", {}, "'366' is not a valid doy"),
        ("date,x\n2003.1,1\n2003.11,2", {}, "may be a decimal year"),
    ],
)
def test_an_ambiguous_or_malformed_file_is_refused(saved, file, keys, message):
    with pytest.raises(InputError, match=message):
        read(saved(file) if isinstance(file, str) else file, **keys)
