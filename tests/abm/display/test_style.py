import io
import warnings

import pytest
from matplotlib import font_manager, pyplot

from abm.display import style
from abm.display.notes import DisplayNote
from abm.display.style import new_figure

ONLY_IN_STIX = "ℊ"  # Matplotlib brings both fonts
IN_NO_FONT = "\U00031350\U00031351\U00031352"


@pytest.fixture(autouse=True)
def only_matplotlibs_fonts(monkeypatch):
    bundled = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", bundled)
    monkeypatch.setattr(style, "_reported_letters", set())
    style._family_with.cache_clear()
    yield
    style._family_with.cache_clear()


def warnings_of_drawing(name):
    figure, (axis,) = new_figure()
    axis.barh([name, "deer mouse"], [1, 2], label=name)
    axis.set_title(name)
    axis.legend()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(io.BytesIO(), format="png")
    return caught


def test_a_letter_missing_from_the_default_font_uses_a_fallback(caplog):
    assert style._family_with(ONLY_IN_STIX)
    assert not warnings_of_drawing(f"site {ONLY_IN_STIX}")
    assert not caplog.records


def test_letters_that_no_font_has_get_one_note(caplog):
    for name in (IN_NO_FONT[:2], IN_NO_FONT):
        assert not warnings_of_drawing(name)
    (record,) = caplog.records
    assert record.getMessage().startswith(DisplayNote.NO_FONT.value.partition("{")[0])


def test_a_figure_shows_itself_without_being_made_by_pyplot(monkeypatch):
    figure, _ = new_figure()
    assert figure._repr_png_().startswith(b"\x89PNG")
    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    figure.show()
    pyplot.close(figure)
    assert shown == [figure]
