"""One simulated survey, written in many layouts, gives the same captures or a refusal."""

import random

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from tests.experiments.trapping.readers.test_reading import survey_of
from tests.experiments.trapping.walkers import grid, trap_walkers

NIGHTS = [start + night for start in (0, 120, 365, 485) for night in range(3)]
LETTERS = dict(enumerate("ABCDEFGH"))


@pytest.fixture(scope="module")
def truth():
    """Three grids with the same traps and tags, in two seasons of two years."""
    parts = []
    for number, (location, web) in enumerate([("hill", "a"), ("hill", "b"), ("vale", "a")]):
        part = trap_walkers(
            grid(8), NIGHTS, sigma=12, diffusion=900, mice=150, radius=4, seed=number
        )
        parts.append(part.assign(location=location, web=web, lag=number * 7))
    rows = pd.concat(parts, ignore_index=True)
    return rows.assign(
        tag="M" + rows["id"].astype(str),
        year=2021 + (rows["occasion"] > 365),
        season=np.where((rows["occasion"] - 1) % 365 < 120, "spring", "summer"),
        night=(rows["occasion"] - 1) % 365 % 120 + 1,
        column=rows["x"].astype(int) // 10,
        row=rows["y"].astype(int) // 10,
    )


def write_time(draw, rows):
    """Return a random form of the time columns, and whether it has dates."""
    shift = rows["occasion"] + rows["lag"] * draw.choice([0, 1])
    dates = (pd.Timestamp("2021-03-12") + pd.to_timedelta(shift, unit="D")).dt
    text = dates.strftime(draw.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y"]))
    session = rows["year"] * 10 + (rows["season"] == "summer")
    return draw.choice(
        [
            ({draw.choice(["date", "Capture date", "Trap date"]): text}, True),
            ({"date": text, "year": rows["year"], "night": rows["night"]}, True),
            ({"date": dates.strftime("%Y-%m-01"), "collectDate": text}, True),
            ({"yr": dates.year, "mo": dates.month, "dy": dates.day}, True),
            ({"year": dates.year, "julian": dates.day_of_year}, True),
            ({"year": rows["year"], "season": rows["season"], "night": rows["night"]}, False),
            ({"year": rows["year"], "session": rows["season"], "occasion": rows["night"]}, False),
            ({"primary": session, "secondary": rows["night"]}, False),
            ({"trip": session, "day": rows["night"]}, False),
        ]
    )


def write_place(draw, rows):
    """Return a random form of the place columns, any table of traps, and the options it needs."""
    letter, number, traps = rows["column"].map(LETTERS), rows["row"] + 1, grid(8)
    spacing = draw.choice([{"spacing": 10}, {"spacing": 10}, {}])
    return draw.choice(
        [
            ({"x": rows["x"], "y": rows["y"]}, None, {}),
            ({"Easting": rows["x"] + 351_000, "Northing": rows["y"] + 3_900_000}, None, {}),
            ({"x": rows["column"], "y": number}, None, spacing),
            ({"Col": letter, "Row": number}, None, spacing),
            ({"station": letter + number.astype(str), "lat": 40.2, "long": -112.4}, None, spacing),
            ({"Trap No": rows["trap"]}, traps, {}),
            ({"trap": 1 + rows.index % 2, "station": rows["trap"]}, traps, {}),
            ({"detector": rows["trap"].str[1:].str.zfill(3)}, traps.assign(trap=range(64)), {}),
        ]
    )


def write(draw, rows, folder):
    """Write the survey in a random layout. Returns the files, the options and if it is dated."""
    time, dated = write_time(draw, rows)
    place, traps, options = write_place(draw, rows)
    both = rows["location"] + rows["web"]
    site = draw.choice(
        [
            {draw.choice(["site", "Grid", "plot_id"]): both},
            {"location": rows["location"], "web": rows["web"]},
            {"site": rows["location"], "grid": rows["web"]},
            {"site": "forest", "plot": both},
        ]
    )
    tag = {draw.choice(["tag", "Ear tag", "PIT", "individual"]): rows["tag"]}
    tag |= draw.choice([{}, {"ID": rows.index}, {"weight": rows.index % 13 + 15}])
    table = pd.DataFrame(tag | time | place | site)
    table = table[draw.sample(list(table), table.shape[1])]
    table = table.sample(frac=1, random_state=0) if draw.random() < 0.5 else table
    split = draw.choice([rows["year"] * 0, rows["year"], both])
    tables = {f"part {name}": part for name, part in table.groupby(split)}
    if traps is not None:
        tables["traps"] = traps
    if draw.random() < 0.2:
        with pd.ExcelWriter(folder / "book.xlsx") as book:
            for name, part in tables.items():
                part.to_excel(book, sheet_name=name, index=False)
        return [folder / "book.xlsx"], options, dated
    for name, part in tables.items():
        part.to_csv(folder / f"{name}.csv", index=False, sep=draw.choice(",;\t"))
    if draw.random() < 0.3:
        return [folder], options, dated
    options |= {"traps": folder / "traps.csv"} if traps is not None else {}
    return sorted(folder.glob("part*")), options, dated


def paths(captures, mouse, day):
    """Return each mouse's tag and path, independent of site names and of the origin of time."""
    captures = captures.sort_values(day)
    since = captures[day] - captures.groupby(mouse)[day].transform("min")
    points = (captures[["x", "y"]] - captures[["x", "y"]].min()).round(3)
    steps = pd.Series(
        list(zip(captures["tag"], since, points["x"], points["y"], strict=True)), captures.index
    )
    return sorted(steps.groupby([captures[name] for name in mouse]).agg(tuple))


@pytest.mark.parametrize(
    "seeds", [range(16), pytest.param(range(16, 150), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_every_layout_gives_the_same_captures_or_is_refused(truth, tmp_path, seeds):
    refused = 0
    for seed in seeds:
        (folder := tmp_path / str(seed)).mkdir()
        files, options, dated = write(random.Random(seed), truth, folder)
        try:
            survey = survey_of(*files, **options)
        except InputError as error:
            # Only a missing spacing, padded trap numbers, or dates such as 03/04 leave a doubt.
            assert any(
                cause in str(error) for cause in ("--spacing", "may mean", "--date-order")
            ), seed
            refused += 1
            continue
        mouse = ["location", "web", "tag", *([] if dated else ["year", "season"])]
        read = survey.captures.rename(columns={"id": "tag"})
        assert paths(read, ["mouse"], "day") == paths(truth, mouse, "occasion"), seed
        assert [len(layout.points) for layout in survey.layouts.values()] == [64] * 3, seed
        assert len(survey.nights) == 3 * len(NIGHTS), seed
    assert refused < len(seeds) / 2
