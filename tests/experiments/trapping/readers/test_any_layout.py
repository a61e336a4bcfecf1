"""One simulated survey, written in many layouts, gives the same captures or a refusal.

Whatever is read must also be read the same from its own reading.toml.
"""

import random

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from experiments.trapping.sessions import trapping_sessions
from tests.experiments.trapping.readers.test_reading_file import assert_repeats, read
from tests.experiments.trapping.walkers import grid, trap_walkers

NIGHTS = [start + night for start in (0, 120, 365, 485) for night in range(3)]
LETTERS = dict(enumerate("ABCDEFGH"))
GRIDS_APART = 2000  # Metres, where a layout puts the grids in one system of coordinates.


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
        grid=rows["location"] + rows["web"],
        night=(rows["occasion"] - 1) % 365 % 120 + 1,
        column=rows["x"].astype(int) // 10,
        row=rows["y"].astype(int) // 10,
    )


def write_time(draw, rows):
    """Return a random form of the time columns, and whether it has dates; then the dates."""
    shift = rows["occasion"] + rows["lag"] * draw.choice([0, 1])
    dates = (pd.Timestamp("2021-03-12") + pd.to_timedelta(shift, unit="D")).dt
    text = dates.strftime(draw.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y"]))
    session = rows["year"] * 10 + (rows["season"] == "summer")
    clock = rows["hour"].map(draw.choice([" {:02}:30", "T{:02}:00:00Z", " {}h15"]).format)
    moment = {draw.choice(["date_time", "Timestamp", "Date/Time", "time"]): text + clock}
    day_of_month = {"Year": dates.year, "Month": dates.month, "Date": dates.day}
    checks = [(moment, True), ({"date": text, "check": rows["hour"] // 12 + 1}, True)]
    if rows["hour"].nunique() > 1:
        return draw.choice(checks), dates
    form = draw.choice(
        [
            (moment | {"session": session, "occasion": rows["night"]}, True),
            (day_of_month | {"Day": rows["night"]}, True),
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
    return form, dates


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


def with_other_species(rows):
    """Add voles, and give another species code to one row of some often caught mice."""
    often = rows.groupby(["grid", "tag", "year", "season"])["tag"].transform("size") == 3
    mistaken = often & (rows["night"] == 2) & (rows["id"] % 4 == 0)
    voles = rows[::5].assign(tag="V" + rows["tag"][::5], species="MIOC")
    mice = rows.assign(species=np.where(mistaken, "PELEPEMA", "PEMA"))
    return pd.concat([mice, voles], ignore_index=True)


def write_list(draw, rows, folder):
    """Write a row for each capture. Returns the files, the options and whether they are dated."""
    species = {"species": "PEMA"} if draw.random() < 0.25 else {}
    rows = (with_other_species(rows) if species else rows).assign(hour=6)
    if draw.random() < 0.15:
        rows = pd.concat([rows[::4].assign(hour=18), rows], ignore_index=True)
        for name in ("trap", "x", "y", "column", "row"):  # The evening's captures are elsewhere.
            rows.loc[rows["hour"] == 18, name] = np.roll(rows.loc[rows["hour"] == 18, name], 1)
    (time, dated), dates = write_time(draw, rows)
    place, traps, options = write_place(draw, rows)
    options = options | species
    both = rows["grid"].mask(
        (rows.index % 3 == 0) & (draw.random() < 0.3), rows["grid"].str.upper()
    )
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
    table = pd.DataFrame(tag | time | place | site | {name: rows[name] for name in species})
    table = table[draw.sample(list(table), table.shape[1])]
    table = table.sample(frac=1, random_state=0) if draw.random() < 0.5 else table
    split = draw.choice([rows["year"] * 0, rows["year"], rows["grid"]])
    tables = {f"part {name}": part for name, part in table.groupby(split)}
    if traps is not None:
        tables["traps"] = traps
    if dated and draw.random() < 0.3:
        calendar = {"day": dates.day, "month": dates.month, "year": dates.year}
        effort = pd.DataFrame(calendar | site).astype(str).map(str.lower).drop_duplicates()
        tables["part effort"] = effort.assign(effort=64)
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


def write_nights(draw, rows, folder):
    """Write a row for each mouse and session, with a column of traps for each night."""
    labels = rows["column"].map(LETTERS) + (rows["row"] + 1).astype(str)
    place, options = draw.choice(
        [(labels, {"spacing": 10}), (rows["trap"], {"traps": "traps.csv"})]
    )
    headings = rows["night"].map(draw.choice(["Night{}", "trap_{}", "Day {}"]).format)
    table = rows.assign(place=place, heading=headings)
    table = table.pivot(index=["grid", "year", "season", "tag"], columns="heading", values="place")
    table.to_csv(folder / "nights.csv", na_rep=draw.choice(["", "NA", "-", "0"]))
    grid(8).to_csv(folder / "traps.csv", index=False)
    return [folder / "nights.csv"], options, False


def write_secr(draw, rows, folder):
    """Write secr's files: a session for each grid and season, and traps in one file or three."""
    species = {"species": "PEMA"} if draw.random() < 0.5 else {}
    rows = with_other_species(rows) if species else rows
    session = rows["grid"] + rows["year"].astype(str) + rows["season"]
    columns = [session, rows["tag"], rows["night"], rows["grid"] + rows["trap"]]
    captures = pd.concat([*columns, *(rows[name] for name in species)], axis=1)
    captures.to_csv(folder / "capt.txt", sep=draw.choice(" \t"), header=False, index=False)
    grids = [
        grid(8).assign(trap=name + grid(8)["trap"], x=grid(8)["x"] + number * GRIDS_APART)
        for number, name in enumerate(rows["grid"].unique())
    ]
    files = draw.choice([grids, [pd.concat(grids)]])
    for number, traps in enumerate(files):
        traps.to_csv(folder / f"trap{'xyz'[number]}.txt", sep=" ", header=False, index=False)
    return [folder / "capt.txt"], species | {"traps": sorted(folder.glob("trap?.txt"))}, False


def paths(captures, mouse, day):
    """Return each mouse's tag and path, independent of site names and of the origin of time."""
    captures = captures.sort_values(day)
    since = captures[day] - captures.groupby(mouse)[day].transform("min")
    points = (captures[["x", "y"]] - captures[["x", "y"]].min()).round(3) % GRIDS_APART
    steps = pd.Series(
        list(zip(captures["tag"], since, points["x"], points["y"], strict=True)), captures.index
    )
    return sorted(steps.groupby([captures[name] for name in mouse]).agg(tuple))


def read_layouts(writers, rows, seeds, tmp_path, monkeypatch):
    """Yield each seed, what its random layout was read as, and the writer's further result."""
    refused = 0
    for seed in seeds:
        (folder := tmp_path / str(seed)).mkdir()
        monkeypatch.chdir(folder)
        files, options, detail = writers[seed % len(writers)](random.Random(seed), rows, folder)
        try:
            first = read(files, **options)
        except InputError as error:
            # Only these can leave a doubt: a missing option, padded trap numbers, or 03/04.
            causes = ("--spacing", "may mean", "--date-order")
            assert any(cause in str(error) for cause in causes), (seed, error)
            refused += 1
        else:
            assert_repeats(files, *first, tmp_path / "reading.toml")
            yield seed, first[0], detail
    assert refused < len(seeds) / 2


def few_and_many(few, many):
    """Parametrise a test by a few seeds for the quick suite, and more for the slow one."""
    seeds = [range(few), pytest.param(range(few, many), marks=pytest.mark.slow)]
    return pytest.mark.parametrize("seeds", seeds, ids=["few", "many"])


@few_and_many(8, 96)
def test_every_layout_gives_the_same_captures_or_is_refused(truth, tmp_path, monkeypatch, seeds):
    writers = [*[write_list] * 6, write_nights, write_secr]
    for seed, survey, dated in read_layouts(writers, truth, seeds, tmp_path, monkeypatch):
        mouse = ["grid", "tag", *([] if dated else ["year", "season"])]
        captures = survey.captures.rename(columns={"id": "tag"})
        assert paths(captures, ["mouse"], "day") == paths(truth, mouse, "occasion"), seed
        effort = [list(session.effort.sum(axis=1)) for session in trapping_sessions(survey)]
        assert effort == [[64] * 3] * 12, seed


def write_lines(draw, rows, folder):
    """Write captures on trap lines, whose stations are numbered or have a distance."""
    dates = pd.Timestamp("2021-03-12") + pd.to_timedelta(rows["occasion"], unit="D")
    line = draw.choice(["site", "Trapline", "Transect"])
    numbered = (
        {draw.choice(["Station", "trap"]): rows["x"].astype(int) // 10 + 1},
        {"spacing": 10},
    )
    place, options = draw.choice([numbered, numbered, ({"x": rows["x"], "y": 0}, {})])
    table = pd.DataFrame({"tag": rows["tag"], "date": dates, line: rows["line"]} | place)
    table.to_csv(folder / "lines.csv", index=False)
    named = {"columns": f"site={line}"} if draw.random() < 0.5 else {}
    if line == "site" and options:  # Only the user knows that these stations are not on a grid.
        (folder / "lines.toml").write_text("stations_in_line = true", encoding="utf-8")
        named["reading"] = folder / "lines.toml"
    return [folder / "lines.csv"], options | named, None


@few_and_many(3, 20)
def test_every_layout_of_trap_lines_gives_the_same_captures(tmp_path, monkeypatch, seeds):
    traps = grid(15).query("y == 0")
    lines = [
        trap_walkers(traps, NIGHTS, sigma=12, diffusion=900, mice=200, radius=4, seed=line).assign(
            line=line, tag=lambda rows, line=line: f"L{line}M" + rows["id"].astype(str)
        )
        for line in (101, 102)
    ]
    rows = pd.concat(lines, ignore_index=True)
    for seed, survey, _ in read_layouts([write_lines], rows, seeds, tmp_path, monkeypatch):
        along = survey.captures["x"] + survey.captures["y"]  # A line may lie along either axis.
        captures = survey.captures.rename(columns={"id": "tag"}).assign(x=along, y=0)
        assert paths(captures, ["mouse"], "day") == paths(rows, ["tag"], "occasion"), seed
        assert [len(layout.points) for layout in survey.layouts.values()] == [15, 15], seed


def write_histories(draw, rows, folder):
    """Write the robust design's capture histories, as MARK's file or a wide table."""
    caught = (pd.crosstab(rows["grid"] + rows["tag"], rows["occasion"]) > 0).astype(int)
    histories = caught.astype(str).agg("".join, axis=1)
    nights = {"nights": draw.choice([3, [3] * 4, "3,3,3,3"]), "occasion_days": 120}
    form = draw.choice(["MARK", "ch", "numbered", "{letter}{night}", "S{session}N{night}"])
    if form == "MARK":
        (folder / "mice.inp").write_text(
            "".join(f"{ch} 1;\n" for ch in histories), encoding="utf-8"
        )
        return [folder / "mice.inp"], nights, None
    if form in ("ch", "numbered"):
        numbered = caught.set_axis([f"y{number}" for number in range(1, 13)], axis=1)
        table = histories.to_frame("ch") if form == "ch" else numbered
    else:
        times = [(session, night) for session in range(4) for night in range(1, 4)]
        headings = [form.format(letter=LETTERS[s], session=s + 1, night=n) for s, n in times]
        table, nights = caught.set_axis(headings, axis=1), {"occasion_days": 120}
    table.to_csv(folder / "mice.csv", index_label="id")
    return [folder / "mice.csv"], nights, None


@few_and_many(6, 30)
def test_every_layout_of_histories_gives_the_same_encounters(truth, tmp_path, monkeypatch, seeds):
    session = truth.groupby(["year", "season"]).ngroup()
    expected = sorted(session.groupby(truth["grid"] + truth["tag"]).agg(lambda s: sorted(set(s))))
    for seed, histories, _ in read_layouts([write_histories], truth, seeds, tmp_path, monkeypatch):
        assert sorted(histories.encounters.groupby("mouse")["occasion"].agg(list)) == expected, seed
