"""reading.toml repeats a reading without guessing, and an edit takes effect or is refused."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest

import experiments
from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.readers.decisions import DecisionNote
from experiments.trapping.readers.formats import plain
from experiments.trapping.readers.histories.reading import read_histories
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.reading import open_input
from experiments.trapping.survey import Survey
from tests.experiments.trapping.readers.test_reading import histories, survey_of
from tests.experiments.trapping.walkers import grid


def read(files, **keywords):
    """Return the survey or the capture histories in these files, and the text of reading.toml."""
    options = ReadingOptions.from_keywords(**keywords)
    result = read_histories(files, options) or open_input(files, options).survey()
    return result, options.decisions.to_toml()


def contents(value):
    """Return all the data in a survey or in histories, without the notes, in comparable form."""
    if isinstance(value, pd.DataFrame):
        return value.to_csv()
    if isinstance(value, list | tuple):
        return list(map(contents, value))
    if isinstance(value, dict):
        return {key: contents(item) for key, item in value.items()}
    if hasattr(value, "__dataclass_fields__"):
        names = value.__dataclass_fields__.keys() - {"warnings", "unused"}
        return {name: contents(getattr(value, name)) for name in names}
    return value.tolist() if hasattr(value, "tolist") else value


def assert_repeats(files, first, text, path):
    """Check that a first reading's file alone gives the same result, with no guess."""
    path.write_text(text, encoding="utf-8")
    second, repeated = read(files, reading=path)
    assert contents(second) == contents(first)
    assert "# guessed" not in repeated
    assert tomllib.loads(repeated) == tomllib.loads(text)


@pytest.fixture(scope="module")
def folder(mice, tmp_path_factory):
    """A folder of captures with two tags and a sex, their traps, and a table of effort."""
    (folder := tmp_path_factory.mktemp("reading") / "field work").mkdir()
    mice = mice[mice["session"] <= 2]
    captures = mice[["tag", "date", "trap"]].assign(Chip="c" + mice["tag"], sex="F", Genre="M")
    captures.to_csv(folder / "captures.csv", index=False)
    grid().to_csv(folder / "traps.csv", index=False)
    effort = pd.DataFrame({"date": mice["date"].unique(), "effort": 50, "armed": 80})
    effort.to_csv(folder / "effort.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def edited(folder, tmp_path_factory):
    """Read the folder by its own reading file, after replacing some of that file's text."""
    (_, text), tmp_path = read(folder), tmp_path_factory.mktemp("edited")

    def read_edited(old="", new="", **options) -> Survey:
        assert old in text
        (tmp_path / "edited.toml").write_text(text.replace(old, new, 1), encoding="utf-8")
        return survey_of(folder, reading=tmp_path / "edited.toml", **options)

    return read_edited


def nightly_effort(survey):
    return {float(effort.sum().round()) for effort in survey.layouts[""].effort.values()}


def test_each_decision_is_marked_as_given_or_guessed(folder):
    _, text = read(folder, columns="sex=Genre", units="metres")
    lines = [line for line in text.splitlines() if " = " in line and not line.startswith("#")]
    assert [line for line in lines if not line.endswith("  # guessed")] == [
        'units = "metres"  # given',
        'sex = "Genre"  # given',
    ]
    uses = {"captures.csv": "captures", "traps.csv": "traps", "effort.csv": "effort"}
    assert tomllib.loads(text)["tables"] == uses


def test_a_repeat_guesses_nothing(edited, monkeypatch):
    monkeypatch.delattr(plain, "ColumnChoice")
    assert not has_note(edited().warnings, DecisionNote.NOT_IN_FILE)


def test_edits_take_effect(edited):
    assert set(edited('sex = "sex"', 'sex = "Genre"').captures["sex"]) == {"male"}
    assert set(edited('sex = "sex"', "#").captures["sex"]) == {"unknown"}
    assert edited('id = "tag"', 'id = "chip"').captures["id"].str.startswith("c").all()
    assert nightly_effort(edited()) == {50}
    assert nightly_effort(edited('effort = "effort"', 'effort = "armed"')) == {80}
    in_feet = edited('units = "metres"', 'units = "feet"')
    assert in_feet.layouts[""].spacing == pytest.approx(3.048)


def test_a_table_can_be_set_aside(edited):
    survey = edited('"effort.csv" = "effort"', '"effort.csv" = "unused"')
    assert nightly_effort(survey) == set()
    assert "effort.csv" in survey.unused[0]


def test_options_override_the_file(edited):
    assert set(edited(columns="sex=Genre").captures["sex"]) == {"male"}
    wider = grid().assign(x=lambda traps: 2 * traps["x"], y=lambda traps: 2 * traps["y"])
    assert edited(traps=wider).layouts[""].spacing == 20
    assert edited(units="feet").layouts[""].spacing == pytest.approx(3.048)


def test_an_option_frees_the_columns_that_it_uses(mice, dated, tmp_path):
    table, path = mice[["tag", "session", "night", "x", "y"]], tmp_path / "reading.toml"
    path.write_text(read(table, occasion_days=2)[1], encoding="utf-8")
    assert survey_of(table, reading=path, occasion_days=1).night_days == 1
    joined = survey_of(table, reading=path, columns="occasion=session+night", occasion_days=30)
    assert histories(joined) == histories(survey_of(dated))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format =", "fromat =", "fromat.*does not apply.*Did you mean 'format'"),
        ('= "plain"', '= "plane"', "Did you mean 'plain'"),
        ('= "plain"', '= "histories"', "histor"),
        ('= "plain"', "= plain", "not valid TOML"),
        ("format =", 'spacing = "ten"\nformat =', 'spacing = "ten".*number'),
        ("format =", "spacing = -1\nformat =", "spacing is -1"),
        ("format =", "occasion_days = 30\nformat =", "occasion-days cannot be used with dated"),
        ("format =", "nights = [3]\nformat =", "--nights cannot be used"),
        ('sex = "sex"', 'sex = "Gender"', 'columns.sex = "Gender".*no such column'),
        ('sex = "sex"', 'sexe = "sex"', "no such role.*'sex'"),
        ('sex = "sex"', "sex = 4", "columns.sex = 4"),
        ('sex = "sex"', 'session = "sex"', "session= cannot be used with dated"),
        ('id = "tag"', "#", "no column for the animal's id"),
        ('"traps.csv" = "traps"', '"traps.csv" = "trap"', "'captures', 'traps'"),
        ('"traps.csv" = "traps"', '"trap.csv" = "traps"', "trap.csv.*does not apply"),
        ('"captures.csv" = "captures"', '"captures.csv" = "unused"', "marks no table"),
        (
            '.csv"]\ndate = "date"  # guessed\neffort',
            '.csv"]\neffort',
            "cannot be used so: it lacks",
        ),
    ],
)
def test_an_edit_that_cannot_take_effect_is_refused(edited, old, new, cause):
    with pytest.raises(InputError, match=cause):
        edited(old, new)


def test_what_the_file_leaves_open_is_guessed_with_a_note(edited):
    survey = edited('format = "plain"', "#")
    assert str(survey.warnings[0]).endswith("so they were guessed: format.")


def test_files_are_found_from_the_reading_file_and_data_frames_are_asked_for(mice, tmp_path):
    table, path = mice[["tag", "date", "trap"]], tmp_path / "reading.toml"
    grid().to_csv(tmp_path / "traps.csv", index=False)
    first, text = read(table, traps=grid())
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match="give `traps` again"):
        survey_of(table, reading=path)
    assert contents(survey_of(table, reading=path, traps=grid())) == contents(first)
    path.write_text('traps = ["traps.csv"]', encoding="utf-8")
    assert contents(survey_of(table, reading=path)) == contents(first)


def test_odd_headings_survive_the_file(dated, tmp_path):
    odd = {"tag": 'Mouse "n°" \\ A+B', "date": "Date #\n1"}
    table = dated.rename(columns=odd)
    assert_repeats(table, *read(table, columns={"id": odd["tag"]}), tmp_path / "reading.toml")


@pytest.mark.slow
def test_fit_gives_the_same_files_from_its_reading_file(hantasim, folder, tmp_path):
    quick = ("--resamples", 0, "--no-models", "--no-groups", "--no-report")
    captures, first, second = folder / "captures.csv", tmp_path / "first", tmp_path / "second"
    given = ("--traps", folder / "traps.csv", "--columns", "sex=Genre")
    assert hantasim("fit", captures, *given, *quick, "--out", first).code == 0
    repeat = ("--reading", first / "reading.toml")
    assert hantasim("fit", captures, *repeat, *quick, "--out", second).code == 0
    for table in first.glob("*.csv"):
        assert (second / table.name).read_bytes() == table.read_bytes()
    assert len(list(first.glob("*.csv"))) >= 5


def test_a_refusal_saves_the_reading_and_keeps_the_users_edits(dated, tmp_path):
    both = pd.concat([dated.assign(Parcela="a"), dated.assign(Parcela="b", x=90 - dated["x"])])
    path = (out := tmp_path / "out") / "reading.toml"
    with pytest.raises(InputError, match="misread"):
        experiments.fit(both, out=out)
    text = path.read_text(encoding="utf-8").replace("[columns]", '[columns]\nsite = "Parcel"')
    path.write_text(text, encoding="utf-8")
    assert (
        "no such column" in experiments.inspect(both, reading=path, out=out, report=False).problem
    )
    assert path.read_text(encoding="utf-8") == text
    path.write_text(text.replace("Parcel", "Parcela"), encoding="utf-8")
    assert len(experiments.inspect(both, reading=path).sites) == 2


def test_the_species_that_inspect_shows_is_saved_as_a_guess(dated, tmp_path):
    voles = dated[::3].assign(species="MIOC", tag=dated["tag"] + "v")
    table = pd.concat([voles, dated.assign(species="PEMA")])
    experiments.inspect(table, out=tmp_path, report=False)
    path = tmp_path / "reading.toml"
    assert 'species = "PEMA"  # guessed' in path.read_text(encoding="utf-8")
    assert len(survey_of(table, reading=path).captures) == len(dated)
    assert len(survey_of(table, reading=path, species="MIOC").captures) == len(voles)


SAMPLES = Path(__file__).parent / "samples"
NEON = "neon/NEON.D{}.DP1.10072.001.mam_{}.csv"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("NEON_count-small-mammals.zip", {}),
        ("one_workbook.xlsx", {}),
        ("capt_sessions.txt", {"traps": ["traps_near.txt", "traps_far.txt"]}),
        *(
            pytest.param(*sample, marks=pytest.mark.slow)
            for sample in [
                ("checkerboard.csv", {"spacing": 10}),
                ("edf.csv", {"traps": "tdf.csv"}),
                ("location_and_web.csv", {"traps": "grid.csv"}),
                ("neon_joined.csv", {}),
                ("portal_id.csv", {}),
                ("secr_xy_grown.txt", {}),
                ("sheets_by_year.xlsx", {}),
                ("station_and_trap.csv", {"traps": "line.csv"}),
                ("usage_capt.txt", {"traps": "usage_trap_comment.csv"}),
                ("year_season_night.csv", {"traps": "grid.csv"}),
            ]
        ),
    ],
)
def test_the_samples_are_read_the_same_from_their_reading(name, options, tmp_path, monkeypatch):
    monkeypatch.chdir(SAMPLES)
    first = read(SAMPLES / name, **options)
    monkeypatch.chdir(tmp_path)
    assert_repeats(SAMPLES / name, *first, tmp_path / "reading.toml")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "options"),
    [
        ("secr/capt.txt", {"traps": "secr/trap.txt"}),
        ("secr/deermouse_WSG_captures.csv", {"traps": "secr/deermouse_WSG_traps.csv"}),
        ("opencr/dipper.csv", {}),
        ("portal/Portal_rodent.csv", {"species": "PE"}),
        (NEON.format("15.ONAQ", "capturedata"), {"species": "PEMA"}),
        (
            [NEON.format("02.SCBI", table) for table in ("capturedata", "pertrapnight")],
            {"species": "PELE", "serology": "neon/SCBI.rpt_bloodtesting.csv"},
        ),
    ],
)
def test_public_data_are_read_the_same_from_their_reading(
    files, options, shared_data, tmp_path, monkeypatch
):
    monkeypatch.chdir(shared_data)
    assert_repeats(files, *read(files, **options), tmp_path / "reading.toml")
