"""One mouse has one species, unless the records show that a tag was on two animals."""

import numpy as np
import pandas as pd
import pytest

from abm.errors import InputError
from abm.notes import has_note
from experiments.trapping.notes import ReadingNote
from tests.experiments.trapping.checks.test_entry_errors import note
from tests.experiments.trapping.readers.repeating import read_twice
from tests.experiments.trapping.readers.test_reading import histories, survey_of
from tests.experiments.trapping.walkers import grid


@pytest.mark.parametrize("doubtful", ["PELEPEMA", ""])
def test_each_mouse_has_the_species_recorded_most_often(dated, tmp_path, doubtful):
    second_capture = dated.groupby("tag").cumcount() == 1  # With two captures, this makes a tie.
    table = dated.assign(species=np.where(second_capture, doubtful, "PELE"))
    survey = read_twice(tmp_path, table, species="PELE")
    assert histories(survey) == histories(survey_of(dated))
    assert f"to PELE: {second_capture.sum()})" in note(survey, ReadingNote.SPECIES_CHANGED)
    if doubtful:
        with pytest.raises(InputError, match="as often recorded as another species"):
            survey_of(table, species=doubtful)
        apart = read_twice(tmp_path, table, species="PELE", edit={"tags_by_species": "true"})
        assert len(apart.captures) == (~second_capture).sum()


def test_a_word_for_a_missing_species_never_outvotes_a_code(dated):
    table = dated.assign(species=np.where(dated["tag"].duplicated(), "NA", "PELE"))
    assert len(survey_of(table).captures) == len(dated)


def test_a_rare_species_keeps_its_mice_and_codes_can_be_pooled(dated):
    rare = dated["tag"] == dated["tag"].mode()[0]
    species = np.where(rare & dated["tag"].duplicated(), "PEMA", "PELE")
    table = pd.concat([dated.assign(species=species), dated[:9].assign(tag="V", species="MIPE")])
    assert len(survey_of(table, species="PEMA").captures) == rare.sum()
    pooled = survey_of(table, species="pele, PEMA")
    assert (pooled.species, histories(pooled)) == ("PELE,PEMA", histories(survey_of(dated)))
    with pytest.raises(InputError, match="no species PEMX"):
        survey_of(table, species="PELE,PEMX")


@pytest.mark.parametrize("place", [pytest.param(["x", "y"], marks=pytest.mark.slow), ["trap"]])
def test_species_with_their_own_series_of_tags_are_not_merged(mice, tmp_path, place):
    """The voles are caught on other nights, so only the distances show that they are not mice."""
    tags = mice["tag"].unique()
    shuffled = dict(zip(tags, np.random.default_rng(0).permutation(tags), strict=True))
    voles = mice.assign(tag=mice["tag"].map(shuffled), date=mice["date"] + pd.Timedelta(days=10))
    table = pd.concat([mice.assign(species="mouse"), voles.assign(species="vole")])
    table = table[["tag", "date", "species", *place]]
    survey = read_twice(tmp_path, table, traps=grid(), species="mouse")
    assert histories(survey) == histories(survey_of(mice[["tag", "date", "x", "y"]]))
    assert "`tags_by_species = false`" in note(survey, ReadingNote.TAGS_BY_SPECIES)
    assert survey_of(table, traps=grid(), species="mouse,vole").individuals == 2 * len(tags)
    edit = {"tags_by_species": "false"}
    merged = read_twice(tmp_path, table, traps=grid(), species="mouse,vole", edit=edit)
    assert merged.individuals == len(tags)


def test_a_tag_used_again_years_later_keeps_its_new_species(dated):
    first = dated[dated["tag"] == dated["tag"].mode()[0]][:1]
    vole = first.assign(date=first["date"] + pd.Timedelta(days=900), species="vole")
    survey = survey_of(pd.concat([dated.assign(species="mouse"), vole]), species="mouse")
    assert len(survey.captures) == len(dated)
    assert has_note(survey.warnings, ReadingNote.TAG_ON_TWO_SPECIES)
