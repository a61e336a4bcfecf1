"""The page that all reports share, the ranking of warnings, and the check of figures."""

import importlib
import pkgutil
from xml.etree import ElementTree

import pytest

import abm
import experiments
import mean_field
from abm.display.style import new_figure
from abm.files.output import OutputFolder
from abm.notes import (
    Catalogue,
    Caveat,
    Detail,
    has_rank,
    log_notes,
    rank_notes,
    without_minor_notes,
)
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
        Answer(["Voles `<b>grow</b>`."], ["It is sure."]),
        Picture("growth", line_figure(), "The main figure."),
        NOTES,
        [Section("Weights", ["The details."])],
        [Section("Residuals", [Picture("residuals", line_figure(), "The check.")])],
        "The voles were weighed. " * 10,
    )
    page = report.write(OutputFolder(tmp_path)).read_text("utf-8")
    check_page(page)
    assert first_screen(page).endswith("trust it: It is sure. See the warnings below.")
    assert "<code>&lt;b&gt;grow&lt;/b&gt;</code>" in page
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


def test_the_terminal_omits_minor_notes_unless_the_work_fails(caplog):
    with without_minor_notes():
        log_notes(NOTES)
    assert caplog.messages == ["Weigh the voles again.", NOTES[2]]
    caplog.clear()
    with pytest.raises(OSError), without_minor_notes():
        log_notes(NOTES)
        raise OSError
    assert sorted(caplog.messages) == sorted(set(map(str, NOTES)))


def test_a_command_prints_a_minor_note_only_if_it_writes_no_report(hantasim, tmp_path):
    run = ("run", "persistence", "--set", "run.duration=3", "--set", "run.record_every=1")
    run += ("--set", "run.step=0.07", "--replicates", "1")
    note = "run.step was shortened"
    assert note in hantasim(*run, "--no-report").err
    assert note not in hantasim(*run, "--out", "reported").err
    assert note in (tmp_path / "reported/report.html").read_text("utf-8").partition("Further")[2]


def test_the_wording_of_a_ranked_note_matches_no_note_of_another_rank():
    """Ranks are found from the text, so a template must have enough fixed words to be unique."""
    for package in (abm, mean_field, experiments):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if module.name.endswith(".notes"):
                importlib.import_module(module.name)
    kinds = [kind for catalogue in Catalogue.__subclasses__() for kind in catalogue]
    assert len(kinds) > 200
    for kind in kinds:
        for rank in (Caveat, Detail):
            assert has_rank(kind.value, rank) == isinstance(kind.value, rank), kind
