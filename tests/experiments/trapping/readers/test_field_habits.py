"""Habits in field data sheets that, if unnoticed, would give a plausible but wrong estimate."""

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.checks.notes import PlausibilityNote
from experiments.trapping.labels import standardise
from experiments.trapping.notes import ReadingNote
from experiments.trapping.population.density.estimation import estimate_density
from experiments.trapping.population.notes import DensityNote
from experiments.trapping.serology import SerologyNote, estimate_serology
from tests.experiments.trapping.readers.test_providers import neon_night
from tests.experiments.trapping.readers.test_reading import survey_of
from tests.experiments.trapping.readers.test_traps import OPEN, nights, open_traps
from tests.experiments.trapping.walkers import grid


@pytest.fixture(scope="module")
def named(mice):
    """The first session of the shared survey, with dates and trap names."""
    return mice.loc[mice["session"] == 1, ["tag", "date", "trap"]]


def test_a_replaced_tag_is_followed_where_the_old_one_is_named():
    rows = neon_night("", "5 - capture")[:6].assign(
        collectDate=[f"2021-0{month}-01" for month in (1, 2, 3, 4, 4, 4)],
        tagID=[f"NEON.MAM.D01.{tag}" for tag in ("0L11", "0R22", "0L33", "0L33", "0R44", "0R55")],
        replacedTag=["", "L11", "r22", "r22", "left", ""],
    )
    survey = survey_of(rows)
    assert list(survey.captures["mouse"].value_counts()) == [4, 1, 1]
    assert "2 followed from the old tag to the new, and 1 whose" in " ".join(survey.notes)
    assert has_note(survey.warnings, ReadingNote.NO_NEON_EFFORT)


def test_effort_is_read_from_a_separate_table(named):
    days = sorted(named["date"].unique())
    effort = pd.concat(
        grid()[["trap"]].assign(date=day, effort=on * 1)
        for day, on in zip(days, OPEN.T, strict=True)
    )
    caught = named.merge(effort[effort["effort"] == 1]).drop(columns="effort")
    totals = effort.groupby("date", as_index=False)["effort"].sum()
    for table in (effort, effort[effort["effort"] == 1], effort[effort["effort"] == 0], totals):
        (trap_nights,) = open_traps(survey_of(caught, table, traps=grid()))
        assert trap_nights == pytest.approx(OPEN.sum(axis=0))
    whole_session = survey_of(caught, totals[:1].assign(effort=257), traps=grid())
    assert open_traps(whole_session) == [[100] * 3]
    assert "no row for many nights" in " ".join(whole_session.unused)


def test_sites_with_traps_or_effort_but_no_captures_are_listed(named):
    caught = named.assign(site="A")
    effort = pd.DataFrame({"site": ["a", "B"], "date": named["date"].min(), "effort": 100})
    both = pd.concat(grid().assign(site=site) for site in "AB")
    assert survey_of(caught, effort, traps=grid()).barren_sites == ["B"]
    assert survey_of(caught, traps=both).barren_sites == ["B"]


def test_a_staggered_grid_of_labels_has_half_the_traps(dated):
    column, row = dated["x"] // 10, dated["y"] // 10
    labels = column.map(dict(enumerate("ABCDEFGHIJ"))) + (row + 1).astype(str)
    staggered = dated[["tag", "date"]].assign(trap=labels)[(column + row) % 2 == 1]
    assert len(survey_of(staggered, spacing=10).layouts[""].points) == 50


@pytest.mark.parametrize("column", ["date", "site"])
def test_cells_that_were_not_filled_down_are_refused(dated, column):
    rows = dated.assign(site="A")
    rows[column] = rows[column].mask(rows.duplicated("date"))
    with pytest.raises(InputError, match="fill it down"):
        survey_of(rows)


def test_a_species_written_only_at_first_capture_is_refused(dated):
    regulars = dated[dated.groupby("tag")["tag"].transform("size") > 2]
    with pytest.raises(InputError, match="fill it down"):
        survey_of(regulars.assign(species=np.where(regulars.duplicated("tag"), "", "PM")))


def test_placeholder_tags_are_dropped_and_starred_tags_get_a_warning(dated):
    words = dated[:5].assign(tag=["not tagged", "XXXX", "???", "Esc", "--"])
    assert survey_of(pd.concat([dated, words])).reasons == {"no tag": 5}
    starred = dated.assign(tag=dated["tag"].where(dated.duplicated("tag"), dated["tag"] + "*"))
    assert has_note(survey_of(starred).warnings, ReadingNote.SIMILAR_TAGS)


def test_nights_whose_traps_were_not_recorded_are_not_empty_nights(mice):
    rows = mice[["tag", "date", "x", "y"]].assign(x=mice["x"].mask(mice["session"] == 2))
    survey = survey_of(rows)
    assert [len(days) for days in nights(survey)] == [3, 3, 3]
    assert has_note(estimate_density(survey).warnings, DensityNote.LOST_CAPTURES)


def test_grids_under_an_unusual_heading_are_separated_or_get_a_warning(dated):
    single = dated.drop_duplicates(["date", "x", "y"])
    other = single.assign(x=90 - single["x"], y=90 - single["y"])
    assert len(survey_of(pd.concat([single.assign(farm=1), other.assign(farm=2)])).layouts) == 2
    few = pd.concat([single.assign(Hof=1), other[::8].assign(Hof=2)])
    assert '--columns "site=Hof"' in " ".join(survey_of(few).notes)
    distinct_tags = pd.concat([single.assign(Hof=1), other.assign(Hof=2, tag="B" + other["tag"])])
    assert has_note(survey_of(distinct_tags).warnings, ReadingNote.HIDDEN_GRIDS)
    dosed = dated.assign(treatment=dated["tag"].str[1:].astype(int) % 2)
    assert survey_of(dosed).notes == survey_of(dated).notes


def test_a_few_misspelt_trap_names_get_a_hint(named):
    padded = named["trap"].str.replace(r"^(\D)(1?\d)$", r"\g<1>0\2", regex=True)
    survey = survey_of(
        named.assign(trap=padded.where(padded.str[-1] < "7", named["trap"])), traps=grid()
    )
    assert "Write them alike" in " ".join(survey.notes)


def test_rows_with_only_a_second_tag_are_counted(dated):
    half = dated["tag"].str[1:].astype(int) % 2 == 0
    survey = survey_of(dated.assign(PIT="9" + dated["tag"], tag=dated["tag"].where(half)))
    repeated = (~half & dated["tag"].duplicated(keep=False)).sum()
    assert f"{repeated} rows have only this tag" in " ".join(survey.unused)


@pytest.mark.parametrize(
    ("cells", "results"),
    [
        ("pos neg -", "positive negative unknown"),
        ("+ - neg", "positive negative negative"),
        ("1 2", "unknown unknown"),
        ("neg 1:400", "unknown unknown"),
        ("0 400", "unknown unknown"),
        ("0 1 2", "negative positive unknown"),
        ("0 99 hemolysed", "negative unknown unknown"),
    ],
)
def test_a_serostatus_code_is_interpreted_with_the_rest_of_its_column(cells, results):
    assert list(standardise(pd.Series(cells.split()), "serostatus")[0]) == results.split()


def test_positives_among_blanks_get_a_caution(dated):
    survey = survey_of(dated.assign(PUUV_IFA=np.where(dated["x"] < 20, "+", "")))
    assert has_note(estimate_serology(survey).cautions, SerologyNote.NO_NEGATIVE)


def test_a_zero_in_many_traps_on_one_night_is_not_a_tag(named):
    mice = survey_of(named, traps=grid()).individuals
    untagged = named[:12].assign(tag="0")
    assert survey_of(pd.concat([named, untagged]), traps=grid()).individuals == mice
    assert survey_of(pd.concat([named, untagged[:1]]), traps=grid()).individuals == mice + 1


def test_dates_without_separators_are_not_taken_for_serial_numbers(named):
    night = pd.factorize(named["date"], sort=True)[0]
    with pytest.raises(InputError, match="without separators"):
        survey_of(named.assign(date=50619 + 10_000 * night), traps=grid())
    serial = survey_of(named.assign(date=41005 + night), traps=grid())  # or 04/10/05
    assert np.datetime64(int(serial.captures["day"].min()), "D") == np.datetime64("2012-04-06")


def test_species_under_an_unknown_heading_get_a_warning(named):
    by_mouse = np.where(pd.factorize(named["tag"])[0] % 3, "deer mouse", "vole")
    by_row = np.where(np.arange(len(named)) % 3, "Ana", "Ben")
    for kinds, noted in ((by_mouse, True), (by_row, False)):
        survey = survey_of(named.assign(critter=kinds), traps=grid())
        assert has_note(survey.warnings, PlausibilityNote.UNNAMED_SPECIES) == noted
