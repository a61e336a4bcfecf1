"""secr's capture files: their covariates, their occasions, and the grid of each session."""

import re

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.notes import ReadingNote
from experiments.trapping.sessions import trapping_sessions
from tests.experiments.trapping.checks.test_entry_errors import note
from tests.experiments.trapping.readers.repeating import open_traps, read_twice
from tests.experiments.trapping.readers.test_reading import histories, survey_of
from tests.experiments.trapping.walkers import grid

WEST = grid()[["trap", "x", "y"]]
EAST = WEST.assign(trap="E" + WEST["trap"], x=WEST["x"] + 2000)
BOTH = pd.concat([WEST, EAST])


@pytest.fixture
def write(tmp_path):
    """A function that saves a table as secr does, below an optional comment."""

    def write(table, name="capt.txt", comment=""):
        text = table.to_csv(sep=" ", header=False, index=False)
        (tmp_path / name).write_text(f"# {comment}\n" * bool(comment) + text)
        return tmp_path / name

    return write


@pytest.fixture(scope="module")
def capt(mice):
    return mice[["session", "tag", "night", "trap"]]


def on_east(capt):
    return capt.assign(tag=capt["tag"] + "e", trap="E" + capt["trap"])


@pytest.fixture(scope="module")
def two_grids(capt):
    """Sessions 1 and 2 are on the western grid, and 3 and 4 on the eastern."""
    return pd.concat([capt[capt["session"] < 3], on_east(capt[capt["session"] > 2])])


def test_each_session_uses_the_grid_on_which_it_catches(two_grids, write, tmp_path):
    file, traps = write(two_grids), write(BOTH, "trap.txt")
    survey = read_twice(tmp_path, file, traps=traps)
    assert (open_traps(survey), survey.reasons) == ([[100] * 3] * 4, {})
    assert '`separate_grids = "never"`' in note(survey, ReadingNote.SEPARATE_GRIDS)
    edit = {"separate_grids": '"never"'}
    whole = read_twice(tmp_path, file, traps=traps, edit=edit, trust_reading=True)
    assert open_traps(whole) == [[200] * 3] * 4


def test_a_session_that_catches_on_both_grids_keeps_both(capt, write):
    grown = pd.concat([capt, on_east(capt[capt["session"] > 2])])
    assert open_traps(survey_of(write(grown), traps=BOTH)) == [[100] * 3] * 2 + [[200] * 3] * 2


@pytest.mark.slow
def test_sparse_sessions_that_miss_a_grid_by_chance_keep_it(write, tmp_path):
    trap = np.random.default_rng(1).choice(BOTH["trap"], 80)
    sparse = pd.DataFrame({"session": np.arange(80) // 2, "tag": range(80), "night": 1, "t": trap})
    assert open_traps(read_twice(tmp_path, write(sparse), traps=BOTH)) == [[200]] * 40
    split = read_twice(tmp_path, write(sparse), traps=BOTH, edit={"separate_grids": '"always"'})
    grids = sparse["t"].str.startswith("E").groupby(sparse["session"]).nunique()
    assert sorted(open_traps(split)) == sorted([100 * count] for count in grids)


def test_trap_files_are_paired_with_sessions_by_their_traps(two_grids, write, tmp_path):
    file, traps = write(two_grids), [write(EAST, "a.txt"), write(WEST, "b.txt")]
    survey = read_twice(tmp_path, file, traps=traps)
    assert (open_traps(survey), survey.reasons) == ([[100] * 3] * 4, {})
    assert "a.txt for 3, 4; b.txt for 1, 2" in note(survey, ReadingNote.TRAP_FILES)


@pytest.mark.slow
def test_trap_files_with_the_same_names_are_paired_as_the_user_says(capt, write, tmp_path):
    file, near, far = (
        write(capt),
        write(WEST, "a.txt"),
        write(grid(spacing=20)[list(WEST)], "b.txt"),
    )
    with pytest.raises(InputError, match=r"2 tables of traps, for 4 sessions.*NAME=FILE"):
        survey_of(file, traps=[near, far])
    named = read_twice(tmp_path, file, traps=[f"1={near}", f"2={far}", f"3={far}", f"4={near}"])
    assert list(named.captures.groupby("session")["x"].max()) == [90, 180, 180, 90]
    reading = tmp_path / "mine.toml"
    reading.write_text('trap_files_for = [["1", "4"], ["2", "3"]]')
    assert histories(read_twice(tmp_path, file, traps=[near, far], reading=reading)) == histories(
        named
    )
    reading.write_text('trap_files_for = [["1", "4"], ["1", "3"]]')
    with pytest.raises(InputError, match="each session or site once"):
        read_twice(tmp_path, file, traps=[near, far], reading=reading)


def test_occasions_count_from_one_although_the_first_nights_caught_nothing(tmp_path):
    file = tmp_path / "capt.txt"
    file.write_text("a 1 1 T1\na 1 2 T2\nb 2 5 T1\nb 2 6 T3\n")
    days = [list(run.days) for run in trapping_sessions(read_twice(tmp_path, file, traps=WEST))]
    assert days == [[1, 2], [1, 2, 3, 4, 5, 6]]
    listed = read_twice(tmp_path, file, traps=WEST, edit={"occasion_numbers": '"only listed"'})
    assert len(listed.nights) == 4


def test_occasions_that_run_on_through_busy_sessions_do_not_restart(capt, write, tmp_path):
    running = capt.assign(night=capt["night"] + 3 * (capt["session"] - 1))
    file = write(running[running["session"] < 3])
    survey = survey_of(file, traps=WEST)
    assert open_traps(survey) == [[100] * 3] * 2
    assert '`occasion_numbers = "restart"`' in note(survey, ReadingNote.OCCASIONS_CONTINUE)
    restarted = read_twice(tmp_path, file, traps=WEST, edit={"occasion_numbers": '"restart"'})
    assert open_traps(restarted) == [[100] * 3, [100] * 6]


@pytest.mark.parametrize(
    ("codes", "comment", "options"),
    [
        (("APSY", "MYGL"), "", {}),
        pytest.param(("wood", "bank"), "", {}, marks=pytest.mark.slow),
        (("1", "2"), "Session ID Occasion Detector sex species", {}),
        pytest.param(("1", "2"), "", {"columns": "species=6"}, marks=pytest.mark.slow),
        (("A", "B"), "Session ID Occasion Detector sex art", {"columns": "species=art"}),
    ],
)
def test_a_species_covariate_stops_with_a_list(capt, write, tmp_path, codes, comment, options):
    is_first = capt["tag"].str[1:].astype(int) % 3 > 0
    table = capt.assign(sex="F", species=np.where(is_first, *codes))
    file = write(table, comment=comment)
    with pytest.raises(
        InputError, match=rf"several species.*{codes[0]}: {is_first.sum()}; {codes[1]}"
    ):
        survey_of(file, traps=WEST, **options)
    one = read_twice(tmp_path, file, traps=WEST, species=codes[0], **options)
    assert (len(one.captures), set(one.captures["sex"])) == (is_first.sum(), {"female"})
    pooled = survey_of(file, traps=WEST, species=",".join(codes), **options)
    assert len(pooled.captures) == len(capt)


@pytest.mark.parametrize("results", [("positive.", "negative."), ("Pos.", "Neg.")])
def test_a_covariate_of_test_results_may_have_full_stops(capt, write, results):
    is_positive = capt["tag"].str[1:].astype(int) % 3 == 0
    table = capt.assign(result=np.where(is_positive, *results))
    for source in (write(table), table):
        tests = survey_of(source, traps=WEST).tests
        assert (len(tests), tests["positive"].sum()) == (len(capt), is_positive.sum())


def test_other_covariates_are_not_taken_for_species(capt, write):
    odd = capt["tag"].str[1:].astype(int) % 2 > 0
    unnamed = capt.assign(
        flag=np.where(odd, "yes", "no"), rain=np.resize(["wet", "dry"], len(capt))
    )
    named = capt.assign(coat=np.where(odd, "grey", "brown"))
    for file in (write(unnamed), write(named, "b.txt", "Session ID Occasion Detector coat")):
        survey = survey_of(file, traps=WEST)
        assert (survey.species, len(survey.captures)) == (None, len(capt))
        assert "column 5" in survey.unused[0]


@pytest.mark.parametrize(("comment", "usage"), [("Trip Tag Night Trap", ""), ("", "1111")])
def test_the_advice_to_link_sessions_works(capt, mice, write, tmp_path, comment, usage):
    file = write(capt[(capt["session"] != 2) | (capt["night"] > 1)], comment=comment)
    traps = write(WEST.assign(usage=usage), "trap.txt")
    advice = note(survey_of(file, traps=traps), ReadingNote.TAGS_IN_SEVERAL_SESSIONS)
    columns = re.search(r'--columns "(.*?)"', advice)[1]
    linked = read_twice(tmp_path, file, traps=traps, columns=columns, occasion_days=30)
    dated = mice[(mice["session"] != 2) | (mice["night"] > 1)][["tag", "date", "trap"]]
    assert histories(linked) == histories(survey_of(dated, traps=WEST))
    assert linked.individuals == dated["tag"].nunique()
    assert open_traps(linked) == [[100] * (len(usage) or 3)] * 4


@pytest.mark.slow
def test_linked_sessions_keep_their_own_grids(two_grids, write):
    linking = {"columns": "occasion=1+3", "occasion_days": 30}
    for traps in (BOTH.assign(usage="111"), [EAST, WEST]):
        assert open_traps(survey_of(write(two_grids), traps=traps, **linking)) == [[100] * 3] * 4


def test_columns_in_another_order_can_be_named(mice, capt, write):
    file = write(mice[["session", "tag", "night", "y", "x"]])
    assert histories(survey_of(file, columns="x=5,y=4")) == histories(
        survey_of(write(capt, "b.txt"), traps=WEST)
    )
    with pytest.raises(InputError, match="date= cannot be used with DENSITY"):
        survey_of(file, columns="date=3")


@pytest.mark.slow
def test_a_trap_covariate_can_be_the_habitat(capt, write):
    classes = np.where(WEST["x"] < 50, "grass", "shrub")
    table = WEST.assign(usage="111", slash="/", cover=classes)
    for comment, columns in {
        "Detector x y usage / habitat": None,
        "Detector x y usage / cover": "habitat=cover",
        "": "habitat=covariate 1",
    }.items():
        survey = survey_of(write(capt), traps=write(table, "trap.txt", comment), columns=columns)
        assert survey.layouts[""].habitat == tuple(classes)
        assert not has_note(survey.warnings, ReadingNote.PASSED_OVER)
