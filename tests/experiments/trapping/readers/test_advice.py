"""Following the option that an error or a note suggests gives the captures that were simulated.

Each case writes a small survey in a way that provokes one message. The option is taken from the
text of that message, so a message that names the wrong option or heading fails its case.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import experiments
from abm.errors import InputError
from experiments.trapping.readers.histories.mark import header_comments
from experiments.trapping.readers.histories.reading import read_histories
from experiments.trapping.readers.options import ReadingOptions
from tests.experiments.trapping.open_surveys import read_survey
from tests.experiments.trapping.readers.repeating import open_traps
from tests.experiments.trapping.walkers import grid

TRAPS = grid()[["trap", "x", "y"]]
WIDE = TRAPS.assign(x=2 * TRAPS["x"], y=2 * TRAPS["y"])
DAY = pd.Timedelta(days=1)


def simulate():
    """Return the captures of 40 mice near their homes, in two sessions of three nights."""
    rng = np.random.default_rng(0)
    mouse, session, night = np.nonzero(rng.random((40, 2, 3)) < 0.7)
    cells = rng.integers(0, 10, (40, 2))[mouse] + rng.integers(-1, 2, (len(mouse), 2))
    column, row = cells.clip(0, 9).T
    day = 30 * session + night
    table = pd.DataFrame({"tag": [f"M{number}" for number in mouse], "day": day})
    table = table.assign(date=pd.Timestamp("2021-03-14") + day * DAY, x=10 * column, y=10 * row)
    table = table.assign(session=session + 1, night=night + 1).merge(TRAPS)
    return table.drop_duplicates(["day", "trap"]).sort_values("day", ignore_index=True)


MICE = simulate()
FIRST = MICE[MICE["session"] == 1]
UNDATED = MICE.assign(tag=MICE["tag"] + "-" + MICE["session"].astype(str), day=MICE["night"])
MIRRORED = MICE.drop(columns="trap").assign(x=90 - MICE["x"], y=90 - MICE["y"]).merge(TRAPS)
TWO_GROUPS = pd.concat([MICE.assign(Hof="a"), MIRRORED.assign(Hof="b")], ignore_index=True)
TWO_APART = TWO_GROUPS.assign(tag=TWO_GROUPS["Hof"] + TWO_GROUPS["tag"])
XY, NAMED = ["tag", "date", "x", "y"], ["tag", "date", "trap"]


class Case(NamedTuple):
    """A way to provoke a message, and what following its advice must give.

    Attributes:
        says: A pattern for the message. Its groups are the option and any value that it suggests.
            For --reading, the line of the file comes first.
        files: The inputs, as data frames or as the text of a file.
        knows: What the user supplies: the option's value, or a tuple to fill each HEADING.
            None means that the option is left out, unless the message gives its value.
        given: The options that were given at first.
        truth: The right captures, with a distinct `tag` for each mouse.
        traps: The right number of open traps on every night, if the case concerns that.
    """

    says: str
    files: list
    knows: object = None
    given: dict = {}  # noqa: RUF012
    truth: pd.DataFrame = MICE
    traps: int | None = None


def in_traps(table, traps):
    """Return the captures with the positions that these traps have."""
    return table.drop(columns=["x", "y"]).merge(traps)


LETTERS = dict(zip(range(0, 100, 10), "ABCDEFGHJK", strict=True))
LETTERED = TRAPS.assign(
    trap=TRAPS["x"].map(LETTERS) + (TRAPS["y"] // 10 + 1).astype(int).astype(str)
)
INNER = MICE[MICE["x"].between(10, 80)]
FAR, CODED = (pd.concat([MICE[:1].assign(x=far, y=far), MICE[1:]]) for far in (900, -999))
CORNER = MICE.assign(tag=MICE["tag"] + "b", x=MICE["x"] // 30 * 10, y=MICE["y"] // 30 * 10)
CORNER = CORNER.assign(day=CORNER["day"] + 365, date=CORNER["date"] + 365 * DAY)
CORNER = pd.concat([MICE, CORNER])
ZIGZAG = MICE.assign(trap=MICE["x"] // 10 + 1, y=MICE["x"] % 20)
TWINS = pd.concat([UNDATED.assign(Hof="a"), UNDATED.assign(Hof="b", tag=UNDATED["tag"] + "b")])
REUSED = pd.concat([FIRST, FIRST.assign(day=FIRST["day"] + 900, date=FIRST["date"] + 900 * DAY)])
REUSED = REUSED.assign(Serie=np.where(REUSED["day"] < 900, "old", "new"))
SEASONS = UNDATED.replace({"session": {1: "spring", 2: "autumn"}})
BY_SEASON = {"spring": TRAPS, "autumn": WIDE}
IN_SEASON = pd.concat(in_traps(SEASONS[SEASONS["session"] == s], t) for s, t in BY_SEASON.items())
SEASONAL = [SEASONS[["tag", "session", "night", "trap"]]]
NEON = (
    MICE[["tag", "date"]]
    .set_axis(["tagID", "collectDate"], axis=1)
    .assign(
        plotID="P",
        trapCoordinate=MICE["x"].map(dict(zip(LETTERS, "ABCDEFGHIJ", strict=True)))
        + (MICE["y"] // 10 + 1).astype(str),
    )
)
NIGHTS = pd.concat([FIRST.assign(Hof="a"), MIRRORED[MIRRORED["session"] == 1].assign(Hof="b")])
NIGHTS_APART = NIGHTS.assign(tag=NIGHTS["Hof"] + NIGHTS["tag"])
SPECIES = [pd.concat([MICE[XY].assign(species="PEMA"), MICE[XY][:9].assign(tag="V", species="MI")])]
PARTS = MICE[XY].assign(Jahr=2021, Monat=MICE["date"].dt.month, Nummer=MICE["date"].dt.day)
PARTS = PARTS.drop(columns="date")

CAPTURES = {
    # Traps.
    "inferred layout": Case(
        "layout was inferred.*with --(traps)", [INNER[XY]], TRAPS, truth=INNER, traps=100
    ),
    "several inferred layouts": Case(
        "layouts were inferred.*with --(traps)",
        [CORNER[XY]],
        TRAPS,
        truth=CORNER,
        traps=100,
    ),
    "stations not in line": Case(
        "straight line.*with --(traps)",
        [ZIGZAG[NAMED].assign(line="A")],
        ZIGZAG[["trap", "x", "y"]].drop_duplicates(),
        {"spacing": 10},
        ZIGZAG,
        traps=10,
    ),
    "skipped letter": Case(
        "skips that letter.*with --(traps)",
        [MICE[XY].merge(LETTERED)[NAMED]],
        LETTERED,
        {"spacing": 10},
        traps=100,
    ),
    "far position": Case(
        "far outside.*with --(traps)",
        [FAR[XY]],
        pd.concat([TRAPS, FAR[:1][["x", "y"]].assign(trap="far")]),
        truth=FAR,
        traps=101,
    ),
    "position like a code": Case(
        "codes for a missing value.*`(.*)`.*with --(reading)", [CODED[XY]], truth=CODED
    ),
    "unlisted traps": Case(
        "List every trap with --(traps)", [MICE[NAMED]], TRAPS, {"traps": TRAPS[:50]}, traps=100
    ),
    "trap files in doubt": Case(
        "may be for autumn.*--(traps) NAME=FILE",
        SEASONAL,
        BY_SEASON,
        {"traps": [TRAPS, WIDE]},
        IN_SEASON,
    ),
    "trap files for sites or sessions": Case(
        "sessions or for the sites.*--(traps) NAME=FILE",
        [SEASONAL[0].assign(site=np.where(SEASONS["tag"] < "M25", "a", "b"))],
        BY_SEASON,
        {"traps": [TRAPS, WIDE]},
        IN_SEASON,
    ),
    "trap file for no session": Case(
        "--(traps): .*Did you mean 'spring'",
        SEASONAL,
        BY_SEASON,
        {"traps": {"sprung": TRAPS, "autumn": WIDE}},
        IN_SEASON,
    ),
    "trap files with one name": Case(
        "--(traps): give every file a different name",
        SEASONAL,
        BY_SEASON,
        {"traps": {"spring": TRAPS, "Spring": WIDE}},
        IN_SEASON,
    ),
    "traps beside NEON's effort": Case(
        "Leave out --(traps)",
        [
            pd.concat(
                [
                    NEON.assign(trapStatus="5"),
                    NEON[:1].assign(trapStatus="1", tagID="", trapCoordinate="J10"),
                ]
            )
        ],
        given={"traps": TRAPS},
    ),
    # Columns and times.
    "hidden grids": Case(
        'names grids, give --(columns) "(.*?)"',
        [TWO_APART[[*XY, "Hof"]]],
        truth=TWO_APART,
        traps=100,
    ),
    "hidden sessions": Case(
        'names undated sessions, give --(columns) "(.*?)"',
        [TWINS[["tag", "session", "night", "x", "y", "Hof"]]],
        truth=TWINS,
    ),
    "tags repeated by session": Case(
        'names sessions, give --(columns) "(.*?)"',
        [NIGHTS[["tag", "night", "x", "y", "Hof"]]],
        truth=NIGHTS_APART,
    ),
    "tag in two columns": Case(
        'part of the tag, give --(columns) "(.*?)"', [TWO_GROUPS[[*XY, "Hof"]]], truth=TWO_APART
    ),
    "wrong tag": Case(
        r"as in --(columns) (id=HEADING,site=HEADING\+HEADING)",
        [
            TWO_APART[XY].assign(
                tag=TWO_APART["tag"].str[-1], Marke=TWO_GROUPS["tag"], Hof=TWO_APART["Hof"], Tal="T"
            )
        ],
        ("Marke", "Tal", "Hof"),
        truth=TWO_APART,
    ),
    "tags reused": Case(
        r"were reused, give --(columns) (\S+),",
        [REUSED[[*XY, "Serie"]]],
        ("tag", "Serie"),
        truth=REUSED.assign(tag=REUSED["tag"] + REUSED["Serie"]),
    ),
    "unreadable dates": Case(
        r"unreadable time.*--(columns) (\S+)\.",
        [
            MICE[XY].assign(
                date=MICE["date"].astype(str).mask(MICE["night"] > 1, "same trip"),
                Wann=MICE["date"],
            )
        ],
        ("Wann",),
    ),
    "unreadable positions": Case(
        r"not a number.*--(columns) (\S+)\.",
        [
            MICE[XY].assign(
                x=MICE["x"].astype(str).mask(MICE["night"] > 1, "east"), p=MICE["x"], q=MICE["y"]
            )
        ],
        ("p", "q"),
    ),
    "another column of traps": Case(
        r'does match.*--(columns) "(.*?)"',
        [MICE[NAMED].assign(trap="Sherman " + MICE["trap"], **{"Nr der Falle": MICE["trap"]})],
        given={"traps": TRAPS},
    ),
    "unused dates": Case(
        'read without dates.*--(columns) "(.*?)"',
        [MICE[["tag", "x", "y"]].assign(occasion=MICE["day"] + 1, Wann=MICE["date"])],
        given={"columns": "occasion=occasion"},
    ),
    "no trap column": Case(
        r"for the trap.*--(columns) (\S+=HEADING)",
        [MICE[NAMED].rename(columns={"trap": "Ort"})],
        ("Ort",),
        {"traps": TRAPS},
    ),
    "no date column": Case(
        r"for the date.*--(columns) (\S+=HEADING)",
        [MICE[XY].rename(columns={"date": "Wann"})],
        ("Wann",),
    ),
    "no x in the trap file": Case(
        r"--(columns) (x=HEADING)",
        [MICE[NAMED]],
        ("Ost",),
        {"traps": TRAPS.rename(columns={"x": "Ost"})},
    ),
    "no date in NEON's table": Case(
        r"no collectDate.*--(columns) (\S+=HEADING)",
        [NEON.rename(columns={"collectDate": "Wann"})],
        ("Wann",),
    ),
    "weekly occasions": Case(
        "one day apart.*give --(occasion-days)",
        [FIRST[["tag", "night", "x", "y"]]],
        7,
        truth=FIRST.assign(day=7 * FIRST["day"]),
    ),
}

MISTAKEN_OPTIONS = {
    "x in two columns": Case(
        r"from one column.*--(columns) (\S+=HEADING)", [MICE[XY]], ("x",), {"columns": "x=x+x"}
    ),
    "date in four columns": Case(
        r"at most three.*--(columns) (date=YEAR\+MONTH\+DAY)",
        [PARTS],
        ("Jahr", "Monat", "Nummer"),
        {"columns": "date=Jahr+Monat+Nummer+Jahr"},
    ),
    "part of a date with a reading file": Case(
        r"With --reading.*--(columns) (\S+)\.",
        [PARTS],
        ("Jahr", "Monat", "Nummer"),
        {"columns": "day=Nummer", "reading": 'format = "plain"'},
    ),
    "one role twice": Case(
        r"--(columns) gives id twice.*write (\S+)\.",
        [TWO_GROUPS[[*XY, "Hof"]]],
        given={"columns": "id=Hof,id=tag"},
        truth=TWO_APART,
    ),
    "no role": Case(r"--(columns) has.*NAME=HEADING", [MICE[XY]], "id=tag", {"columns": "tag"}),
    "misspelt role": Case(
        "--(columns): .*Did you mean 'date'", [MICE[XY]], "date=date", {"columns": "dat=date"}
    ),
    "unknown species": Case(r"with --(species).*Captures: (\w+)", SPECIES, given={"species": "PM"}),
    "empty species": Case("--(species) is empty", SPECIES, "PEMA", {"species": ","}),
    "misspelt units": Case(
        r"--(units) is.*Did you mean '(\w+)'",
        [MICE[XY].assign(x=MICE["x"] / 0.3048, y=MICE["y"] / 0.3048)],
        given={"units": "feat"},
    ),
    "negative spacing": Case(
        "--(spacing) is -10. Give a finite",
        [MICE[XY].assign(x=MICE["x"] // 10, y=MICE["y"] // 10)],
        10,
        {"spacing": -10},
    ),
    "option without effect": Case(
        "--(occasion-days) cannot be used.*Leave it out", [MICE[XY]], given={"occasion_days": 7}
    ),
}

MARK = "1100 1;\n0101 1;\n1011 1;\n"
TABLE = "y1,y2,y4,y5\n1,1,0,0\n0,1,0,1\n1,0,1,1\n"
COMMENTS = "\n".join(header_comments([[]], ["1", "1"], "30 days")) + "\n"
EVEN, PAIRED = [(0, 1), (0, 2, 3), (1, 3)], [(0,), (0, 1), (0, 1)]

HISTORIES = {  # Here the truth is the times at which each mouse was caught.
    "uneven intervals": Case("give --(intervals)", [TABLE], "1,1,1", truth=EVEN),
    "too few intervals": Case(
        "--(intervals) has.*Give 3",
        [MARK],
        "1,2,1",
        {"intervals": "1,2"},
        [(0, 1), (0, 3, 4), (1, 4)],
    ),
    "nights that do not fit": Case("--(nights) is.*divides 4", [MARK], 2, {"nights": 3}, PAIRED),
    "part of a night": Case("--(nights) is.*whole numbers", [MARK], "2,2", {"nights": 1.5}, PAIRED),
    "no nights": Case("--(nights) is.*above zero", [MARK], "2,2", {"nights": "4,0"}, PAIRED),
    "unknown encounters": Case(
        r"--(encounters) is.*Give (\w+)", [MARK], given={"encounters": "alive"}, truth=EVEN
    ),
    "histories not found": Case(
        r"No capture histories.*--(columns) (\S+)\.$",
        ["tag,y1,y2,y3,y4,y5\na,1,1,0,0,0\nb,0,1,0,1,0\nc,1,0,1,1,0\n"],
        given={"reading": 'format = "histories"\n[columns]\nid = "tag"'},
        truth=EVEN,
    ),
}


def suggestion(case, message):
    """Return the option that the message suggests, completed by what the user knows."""
    match = re.search(case.says, message)
    assert match, message
    option, *value = match.groups()
    if value == ["reading"]:
        return {"reading": option}
    if value and case.knows:
        headings = iter(case.knows)
        value = [re.sub("HEADING|YEAR|MONTH|DAY", lambda _: next(headings), value[0])]
    return {option.replace("-", "_"): value[0] if value else case.knows}


@pytest.fixture
def read(tmp_path):
    """Return a function that reads a survey or histories. It saves any text as a file first."""

    def saved(source, name):
        if not isinstance(source, str):
            return source
        (tmp_path / name).write_text(source, encoding="utf-8")
        return tmp_path / name

    def read(files, reading=None, **keywords):
        files = [saved(source, f"{number}.txt") for number, source in enumerate(files)]
        options = ReadingOptions.from_keywords(reading=saved(reading, "reading.toml"), **keywords)
        return read_histories(files, options) or read_survey(files, options)

    return read


def message_of(read, files, **keywords):
    """Return the error of a reading, or else its notes, one to a line."""
    try:
        return "\n".join(map(str, read(files, **keywords).warnings))
    except InputError as error:
        return str(error)


def follow(read, case):
    message = message_of(read, case.files, **case.given)
    replaced = dict.fromkeys(re.findall(r"in place of --(\w+)", message))
    return read(case.files, **case.given | replaced | suggestion(case, message))


def tracks(captures, mouse):
    """Return each mouse's captures as (day, x, y), measured from the smallest day, x and y."""
    places = captures[["day", "x", "y"]].reset_index(drop=True)
    places = (places - places.min()).round(1).groupby(captures[mouse].to_numpy())
    return sorted(sorted(track.to_numpy().tolist()) for _, track in places)


@pytest.mark.parametrize(
    "name", [*CAPTURES, *(pytest.param(name, marks=pytest.mark.slow) for name in MISTAKEN_OPTIONS)]
)
def test_the_advice_on_captures_works(read, name):
    case = (CAPTURES | MISTAKEN_OPTIONS)[name]
    survey = follow(read, case)
    assert tracks(survey.captures, "mouse") == tracks(case.truth, "tag")
    if case.traps:
        assert set(np.concatenate(open_traps(survey))) == {case.traps}


def test_the_advice_on_a_skipped_letter_in_x_works(read):
    lettered = MICE[XY].assign(x=MICE["x"].map(LETTERS), y=MICE["y"] // 10 + 1)
    assert "replace the letters by the numbers" in message_of(read, [lettered], spacing=10)
    survey = read([lettered.assign(x=MICE["x"] // 10 + 1)], spacing=10)
    assert tracks(survey.captures, "mouse") == tracks(MICE, "tag")


def test_the_advice_on_a_file_without_headings_works(read):
    text = MICE[NAMED].to_csv(index=False)
    message = message_of(read, [text.partition("\n")[2]])
    option = suggestion(Case("Add headings; give a trap file with --(traps)", [], TRAPS), message)
    assert tracks(read([text], **option).captures, "mouse") == tracks(MICE, "tag")


def test_the_species_that_inspect_suggests_can_be_chosen(read):
    notes = "\n".join(experiments.inspect(SPECIES).notes)
    species, option = re.search(r"the commonest, (\w+)\..*with --(\w+)", notes).groups()
    assert tracks(read(SPECIES, **{option: species}).captures, "mouse") == tracks(MICE, "tag")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "wrong", "says"),
    [
        ('{} = "plain"', "fromat", "Did you mean '(.*?)'"),
        ('format = "{}"', "plane", "Did you mean '(.*?)'"),
        ('[columns]\nid = "tag"\nx = "x"\ny = "y"\n{} = "date"', "dat", "Did you mean '(.*?)'"),
        ('[tables]\n"1.txt" = "{}"', "effort", 'Write "(.*?)"'),
    ],
)
def test_the_correction_of_a_line_in_a_reading_file_works(read, line, wrong, says):
    files = [MICE[XY].to_csv(index=False), "month,effort\n3,50\n4,50\n"]
    right = re.search(says, message_of(read, files, reading=line.format(wrong)))[1]
    assert tracks(read(files, reading=line.format(right)).captures, "mouse") == tracks(MICE, "tag")


@pytest.mark.slow
def test_the_advice_on_what_trap_files_are_for_works(read):
    lines, traps = 'trap_files_for = [["spring"], ["autumn"]]\ntrap_files_by = ', [TRAPS, WIDE]
    message = message_of(read, SEASONAL, traps=traps, reading=lines + '"site"')
    survey = read(SEASONAL, traps=traps, reading=lines + re.search('those of (".*")', message)[1])
    assert tracks(survey.captures, "mouse") == tracks(IN_SEASON, "tag")


def test_placeholders_in_a_tag_of_two_columns_are_still_dropped(read):
    table = REUSED[[*XY, "Serie"]].reset_index(drop=True)
    table.loc[0, "tag"], table.loc[1, "Serie"] = "new", "unknown"
    assert read([table], columns="id=tag+Serie").reasons == {"no tag": 2}


def times_caught(histories):
    by_mouse = histories.encounters.groupby("mouse")["occasion"]
    return sorted(tuple(histories.days[occasions]) for _, occasions in by_mouse)


@pytest.mark.parametrize("name", HISTORIES)
def test_the_advice_on_histories_works(read, name):
    assert times_caught(follow(read, HISTORIES[name])) == HISTORIES[name].truth


def test_the_advice_on_comments_that_do_not_fit_a_mark_file_works(read):
    case = Case("delete them and give --(occasion-days)", [COMMENTS + MARK], 30)
    histories = read([MARK], **suggestion(case, message_of(read, case.files)))
    assert times_caught(histories) == [(0, 30), (0, 60, 90), (30, 90)]
