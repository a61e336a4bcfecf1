"""The page that all reports share, the ranking of warnings, and the check of figures."""

from xml.etree import ElementTree

import pytest

from abm.display.style import new_figure
from abm.files.output import OutputFolder
from abm.notes import Catalogue, Caveat, Detail, rank_notes
from experiments.presentation.reports.page import Picture, Report, Section
from experiments.presentation.sentences.answer import Answer
from tests.report_checks import check_page, first_screen, text_faults


class TrialNote(Catalogue):
    GRAVE = Caveat("Only {count} voles were weighed in '{site}'.")
    ADVICE = "Weigh the voles again."
    SLIGHT = Detail("The scales were read to {grams} g.")


NOTES = [
    TrialNote.SLIGHT(grams=1),
    TrialNote.ADVICE(),
    f"In the first year: {TrialNote.GRAVE(count=3, site='north')}",
    f"In the first year: {TrialNote.GRAVE(count=12, site='south')}",
    TrialNote.ADVICE(),
]


def line_figure(title="Voles"):
    figure, (axis,) = new_figure()
    axis.plot([0, 1], [0, 1])
    axis.set_title(title)
    return figure


def test_notes_are_ranked_by_their_kind_even_as_text_and_repeats_are_merged():
    caveats, advice, details = rank_notes(NOTES)
    assert caveats == [f"{NOTES[2]} (1 more like this under Diagnostics.)"]
    assert advice == ["Weigh the voles again."]
    assert details == ["The scales were read to 1 g.", NOTES[3]]


def test_a_report_has_its_parts_in_order_and_saves_vector_figures(tmp_path):
    report = Report(
        "Voles",
        "From the scales",
        Answer(["Voles <b>grow</b>."], ["It is sure."]),
        Picture("growth", line_figure(), "The main figure."),
        NOTES,
        [Section("Weights", ["The details."])],
        [Section("Residuals", [Picture("residuals", line_figure(), "The check.")])],
        "The voles were weighed. " * 10,
    )
    page = report.write(OutputFolder(tmp_path)).read_text("utf-8")
    check_page(page)
    assert first_screen(page).endswith("trust it: It is sure. See the warnings below.")
    assert "&lt;b&gt;" in page
    parts = ["The main figure", "north", "Weigh the", "The details", "<details><summary>Residuals"]
    places = [page.index(part) for part in (*parts, "south", "The voles were weighed")]
    assert places == sorted(places)
    assert page.index("Further notes") < page.index("The scales were read")
    for name in ("growth", "residuals"):
        assert ElementTree.parse(tmp_path / f"figures/{name}.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(
    ("title", "label", "fault"),
    [("Voles", "", None), ("Voles " * 40, "", "is clipped"), ("Voles", "Mice", "overlaps")],
)
def test_the_check_of_figures_finds_clipped_and_overlapping_text(title, label, fault):
    figure = line_figure(title)
    figure.axes[0].text(0.5, 1.03, label, transform=figure.axes[0].transAxes, ha="center")
    assert [fault in each for each in text_faults(figure)] == ([True] if fault else [])
