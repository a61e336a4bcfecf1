"""Each site and session has its own traps, effort and nights."""

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.notes import ReadingNote
from experiments.trapping.sessions import trapping_sessions
from tests.experiments.trapping.readers.repeating import open_traps, read_twice
from tests.experiments.trapping.readers.test_reading import survey_of
from tests.experiments.trapping.walkers import grid

OPEN = np.arange(300).reshape(100, 3) % 7 > 0
"""Whether each trap was open on each night, as an array [trap, night]."""


def nights(survey):
    """Return the trapped days of each session."""
    return [list(session.days) for session in trapping_sessions(survey)]


@pytest.fixture(scope="module")
def first(mice):
    """The captures of the first session that were made in `OPEN` traps."""
    rows = mice[mice["session"] == 1]
    return rows[OPEN[rows["trap"].str[1:].astype(int), rows["night"] - 1]]


def by_night(prefix, values=OPEN * 1):
    """Return a table of traps with a numbered column of usage for each night."""
    return grid().assign(**{f"{prefix}{night + 1}": values[:, night] for night in range(3)})


DATES = ["2021-03-02", "2021-03-03", "2021-03-04"]
USAGE = {
    "oSCR": by_night("X").assign(sep="/", X9=3),
    "bare numbers": by_night(""),
    "true and false": by_night("Night ", OPEN),
    "string": grid().assign(usage=[" ".join(map(str, row)) for row in OPEN * 1]),
    "dates": grid().assign(**dict(zip(DATES, OPEN.T * 1, strict=True))),
    "row for each night": pd.concat(
        grid().assign(date=date, effort=on * 1) for date, on in zip(DATES, OPEN.T, strict=True)
    ),
    "open traps only": pd.concat(
        grid()[on].assign(date=date) for date, on in zip(DATES, OPEN.T, strict=True)
    ),
}


@pytest.mark.parametrize("form", USAGE)
def test_every_form_of_usage_gives_the_same_effort(first, form, tmp_path):
    survey = read_twice(tmp_path, first[["tag", "date", "night", "trap"]], traps=USAGE[form])
    (session,) = trapping_sessions(survey)
    order = survey.layouts[""].traps_named(list(grid()["trap"]))
    assert (session.effort[:, order] == OPEN.T).all()


def test_ignored_effort_columns_are_listed_as_unused(first):
    traps = grid().assign(trap_nights=3, shrub=np.arange(100) % 2)
    survey = survey_of(first[["tag", "night", "trap"]].assign(effort=1), traps=traps)
    assert all(word in " ".join(survey.unused) for word in ("'trap_nights'", "'shrub'", "'effort'"))


def test_usage_determines_the_trapped_nights(first):
    table = first[["tag", "night", "trap"]]
    assert nights(survey_of(table, traps=grid().assign(usage="11101"))) == [[1, 2, 3, 5]]
    with pytest.raises(InputError, match="usage for 2 occasions"):
        survey_of(table, traps=grid().assign(usage="11"))


def test_a_skipped_occasion_counts_as_trapped_but_a_long_pause_does_not(captures):
    table = captures.loc[~captures["occasion"].isin([1, 32]), ["id", "occasion", "x", "y"]]
    expected = np.array([[1, 2, 3], [31, 32, 33], [61, 62, 63], [91, 92, 93]])
    assert nights(survey_of(table)) == expected.tolist()
    assert nights(survey_of(table, occasion_days=7)) == (7 * expected).tolist()
    assert len(nights(survey_of(table, occasion_days=30))) == 12


def test_an_empty_secr_session_counts_as_trapped(tmp_path):
    (tmp_path / "capt.txt").write_text("a 1 1 T1\na 1 -3 T2\nb NONE 6 0\n")
    survey = survey_of(tmp_path / "capt.txt", traps=grid())
    assert nights(survey) == [[1, 2, 3], [1, 2, 3, 4, 5, 6]]
    assert list(survey.captures["removed"]) == [False, True]


def test_dated_empty_nights_come_from_marker_rows_and_the_effort_table(dated):
    marks = pd.DataFrame(
        {"tag": ["NO_CAPTURE", "not trapped"], "date": pd.to_datetime(["2021-03-05", "2021-03-06"])}
    )
    effort = pd.DataFrame({"date": ["2021-08-01", "2021-08-02"], "trap nights": [100, 0]})
    survey = survey_of(pd.concat([dated, marks]), effort)
    assert [len(days) for days in nights(survey)] == [4, 3, 3, 3, 1]


def test_traps_by_session_are_read_from_one_file_or_several(mice, tmp_path):
    lists = [grid(spacing=10.0 * session) for session in (1, 2, 3, 4)]
    one = pd.concat(part.assign(session=number) for number, part in enumerate(lists, start=1))
    shuffled = mice.sample(frac=1, random_state=0)
    for time in ("night", "date"):
        for traps in (lists, one):
            survey = read_twice(tmp_path, shuffled[["tag", "session", time, "trap"]], traps=traps)
            assert survey.captures["x"].sum() == (mice["x"] * mice["session"]).sum()
            assert open_traps(survey) == [[100] * 3] * 4


def test_trap_files_that_cannot_be_paired_with_certainty_are_refused(undated):
    seasons = undated[undated["session"] < 3].replace({"session": {1: "spring", 2: "autumn"}})
    lists = [grid(), grid(spacing=20)]
    with pytest.raises(InputError, match=r"autumn, spring, or for spring, autumn.*NAME=FILE"):
        survey_of(seasons, traps=lists)
    with pytest.raises(InputError, match="2 tables of traps, for 4 sessions"):
        survey_of(undated, traps=lists)
    with pytest.raises(InputError, match=r"no session or site 'sprung'\. Did you mean 'spring'"):
        survey_of(seasons, traps={"sprung": grid(), "autumn": grid()})


def test_a_site_or_year_with_a_smaller_grid_gets_its_own_inferred_layout(dated, tmp_path):
    small = dated[(dated["x"] < 50) & (dated["y"] < 70)]
    small = pd.concat([small, small.assign(tag=small["tag"] + "b")])
    sites = survey_of(pd.concat([small.assign(site="small"), dated.assign(site="big")]))
    assert {site: len(layout.points) for site, layout in sites.layouts.items()} == {
        "small": 35,
        "big": 100,
    }
    years = pd.concat([small.assign(date=small["date"] - pd.Timedelta(days=365)), dated])
    assert open_traps(read_twice(tmp_path, years)) == [[35] * 3] * 4 + [[100] * 3] * 4
    assert open_traps(read_twice(tmp_path, years, edit={"own_layouts": "false"})) == [[100] * 3] * 8


@pytest.mark.parametrize("seed", range(3))
def test_sparse_sessions_keep_the_whole_grid(dated, seed):
    survey = survey_of(dated.sample(120, random_state=seed))
    assert not has_note(survey.warnings, ReadingNote.OWN_LAYOUTS)


def test_a_mixture_of_row_numbers_and_metres_is_refused(dated):
    with pytest.raises(InputError, match="some step by five or more"):
        survey_of(dated.assign(y=dated["y"] // 10), spacing=10)


def test_a_grid_that_may_skip_the_letter_i_gets_a_warning(dated):
    lettered = dated.assign(
        x=(dated["x"] // 10).map(dict(enumerate("ABCDEFGHJK"))), y=dated["y"] // 10
    )
    assert has_note(survey_of(lettered, spacing=10).warnings, ReadingNote.SKIPPED_LETTERS)


def test_one_list_of_distant_grids_is_split_between_the_sites(mice):
    far = grid().assign(trap="F" + grid()["trap"], x=grid()["x"] + 1000)
    table = mice[["tag", "date", "trap"]]
    both = pd.concat([table.assign(site="a"), table.assign(site="b", trap="F" + table["trap"])])
    survey = survey_of(both, traps=pd.concat([grid(), far]))
    assert [layout.points[:, 0].min() for layout in survey.layouts.values()] == [0, 1000]
    assert open_traps(survey) == [[100] * 3] * 8


def test_a_session_that_catches_in_only_part_of_the_listed_traps_gets_a_warning(mice):
    table = mice[["tag", "date", "trap"]]
    assert not has_note(survey_of(table, traps=grid()).warnings, ReadingNote.PARTLY_USED)
    half = table[(mice["session"] > 2) | (mice["x"] < 40)]
    assert has_note(survey_of(half, traps=grid()).warnings, ReadingNote.PARTLY_USED)


@pytest.mark.parametrize("lower", [1, 50])
def test_sites_and_sessions_may_differ_in_case_within_a_file(mice, undated, lower):
    north = np.where(np.arange(100) < lower, "north", "North")
    traps = pd.concat([grid().assign(site=north), grid(spacing=20).assign(site="South")])
    survey = survey_of(mice[["tag", "date", "trap"]].assign(site="NORTH"), traps=traps)
    assert (open_traps(survey), survey.reasons) == ([[100] * 3] * 4, {})
    spring = undated[undated["session"] == 1]
    spring = spring.assign(session=np.resize(["spring", "Spring"], len(spring)))
    survey = survey_of(spring, traps=grid())
    assert (open_traps(survey), survey.individuals) == ([[100] * 3], spring["tag"].nunique())


@pytest.fixture(scope="module")
def lines(mice):
    """The captures on two rows of the grid, as lines of stations 1 to 10 with their own tags."""
    rows = mice[mice["y"].isin([20, 70])]
    tags = rows["tag"] + "-" + rows["y"].astype(str)
    return rows.assign(tag=tags, Trapline=rows["y"], Station=rows["x"] // 10 + 1)


@pytest.mark.parametrize("columns", [None, "site=Trapline"])
def test_numbered_stations_on_lines_are_the_spacing_apart(lines, tmp_path, columns):
    table = lines[["tag", "date", "Trapline", "Station"]]
    with pytest.raises(InputError, match=r"give the metres between them with --spacing\."):
        survey_of(table, columns=columns)
    survey = read_twice(tmp_path, table, columns=columns, spacing=10)
    assert open_traps(survey) == [[10] * 3] * 8
    assert sorted(survey.captures["y"]) == sorted(lines["x"])
    assert has_note(survey.warnings, ReadingNote.TRAP_LINES)


def test_numbered_stations_are_not_a_line_unless_something_says_so(lines, tmp_path):
    table = lines[["tag", "date", "Station"]].assign(site=lines["Trapline"])
    with pytest.raises(InputError, match="stations_in_line = true"):
        survey_of(table, spacing=10)
    (tmp_path / "mine.toml").write_text("stations_in_line = true")
    survey = read_twice(tmp_path, table, spacing=10, reading=tmp_path / "mine.toml")
    assert sorted(survey.captures["y"]) == sorted(lines["x"])


def test_guesses_about_trap_columns_positions_and_effort_can_be_overridden(mice, dated, tmp_path):
    traps = grid().assign(east=grid()["x"] * 2)
    table = mice[["tag", "date", "trap"]]
    assert read_twice(tmp_path, table, traps=traps, edit={"x": '"east"'}).captures["x"].max() == 180
    far = dated.assign(x=dated["x"].mask(dated.index == dated.index[0], 900))
    assert len(read_twice(tmp_path, far).captures) == len(dated) - 1
    assert len(read_twice(tmp_path, far, edit={"drop_far_positions": "false"}).captures) == len(far)
    effort = pd.DataFrame({"date": dated["date"].unique(), "effort": 20})
    assert open_traps(read_twice(tmp_path, dated, effort))[0] == [100] * 3
    fifth = read_twice(tmp_path, dated, effort, edit={"full_effort": 100})
    assert open_traps(fifth)[0] == pytest.approx([20] * 3)


def test_an_amount_of_effort_that_is_not_a_number_is_named(dated):
    effort = pd.DataFrame({"date": dated["date"].unique(), "effort": "100"})
    effort.loc[:1, "effort"] = ["about 30", "NA"]
    (note,) = (str(note) for note in survey_of(dated, effort).warnings if "about 30" in str(note))
    assert "1 of the amounts of effort" in note


@pytest.mark.parametrize("amount", [-1, np.inf])
def test_an_impossible_amount_of_effort_is_refused(dated, amount):
    effort = pd.DataFrame({"date": dated["date"].unique(), "effort": 100.0})
    effort.loc[0, "effort"] = amount
    with pytest.raises(InputError, match="effort must be 0 or more, and finite"):
        survey_of(dated, effort)
