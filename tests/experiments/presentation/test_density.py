"""The sentences, figure and report section on density."""

from dataclasses import replace

import pytest

from experiments.formatting import interval_text
from experiments.presentation.figures.population import density_figure
from experiments.presentation.reports.fit import density_section
from experiments.presentation.reports.page import Picture, TableBlock
from experiments.presentation.sentences.population import (
    density_methods,
    density_rows,
    density_sentence,
)
from experiments.trapping.population.density.estimation import estimate_density
from experiments.trapping.population.notes import DensityNote
from tests.experiments.trapping.open_population import Mice, Site, schedule
from tests.experiments.trapping.population.density.surveys import simulate


@pytest.fixture(scope="module")
def fit():
    with_a_winter = Site(sessions=schedule(5, gaps=[30, 30, 30, 200]))
    return estimate_density(simulate(Mice(trap_response=8), [with_a_winter] * 3))


def test_the_text_contains_the_estimates(fit):
    rows = {name: value for name, value, _ in density_rows(fit)}
    assert f"on average {interval_text(fit.density, 'mice per hectare')}" in density_sentence(fit)
    assert rows["Density of males (mice/ha)"] == fit.groups["male"].density
    assert rows["Density with a trap response (mice/ha)"] == fit.with_response.density
    assert "Borchers and Efford 2008" in density_methods(fit)
    assert f"{fit.recaptures} recaptures" in density_methods(fit)


def test_the_methods_say_which_model_gave_the_density_and_which_data_it_omits(fit):
    assert fit.with_response and "estimates assume constant detection" in density_methods(fit)
    fewer_sites = replace(fit, warnings=[DensityNote.SITES_WITHOUT_MICE(count=1)])
    assert "excluded" in density_methods(fewer_sites) and "excluded" not in density_methods(fit)


def test_each_site_has_a_panel_whose_line_breaks_at_a_gap(fit):
    panels = density_figure(fit).axes
    assert [axis.get_title() for axis in panels] == ["S1", "S2", "S3"]
    summer, spring = (list(line.get_ydata()) for line in panels[0].lines)
    assert summer + spring == list(fit.sessions["density"][:5])
    assert len(spring) == 1


def test_undated_sessions_are_sorted_by_their_numbers(fit):
    sessions = fit.sessions[:3].assign(session=["1", "10", "2"], day=0.0)
    (axis,) = density_figure(replace(fit, sessions=sessions, dated=False)).axes
    assert [label.get_text() for label in axis.get_xticklabels()] == ["1", "2", "10"]
    assert list(axis.lines[0].get_ydata()) == list(sessions["density"][[0, 2, 1]])


def test_sites_with_one_session_share_one_panel(fit):
    (axis,) = density_figure(replace(fit, sessions=fit.sessions.drop_duplicates("site"))).axes
    assert [label.get_text() for label in axis.get_yticklabels()] == ["S1", "S2", "S3"]


def test_the_section_has_the_figure_and_a_table_by_sex(fit):
    blocks = density_section(fit).blocks
    assert [block.name for block in blocks if isinstance(block, Picture)] == ["density"]
    by_sex = [block.frame for block in blocks if isinstance(block, TableBlock)][-1]
    assert by_sex.set_index("Sex")["σ (m)"]["female"] == interval_text(fit.groups["female"].sigma)


def test_without_an_estimate_there_is_no_text():
    fit = estimate_density(simulate(sites=Site(sessions=schedule(nights=1))))
    assert (density_sentence(fit), density_rows(fit), density_methods(fit)) == ("", [], "")
