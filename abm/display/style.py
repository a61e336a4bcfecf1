"""The look that all figures and the viewer share.

The colours are those of Okabe and Ito (2008), which colour-blind readers can tell apart.
Agents are drawn solid, the mean field dashed, with pairs dash-dotted, and its SDE dotted.
"""

import io
import warnings
from functools import cache
from typing import Literal

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from numpy.typing import NDArray

from abm.display.notes import DisplayNote
from abm.notes import log_notes

BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY, INK = "#CC79A7", "#56B4E9", "#8A8A8A", "#222222"
SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK, GREY)
OTHER_COLOURS = (PURPLE, "#7A3B00", SKY, INK, GREY, "#B5A900")  # for what a scenario names itself

COLOURS = {
    "susceptible": BLUE,
    "exposed": ORANGE,
    "infectious": VERMILION,
    "recovered": GREEN,
    "female": PURPLE,
    "male": BLUE,
    "juvenile": SKY,
    "subadult": ORANGE,
    "adult": BLUE,
    "transient": VERMILION,
}
LINES: dict[str, Literal["-", "--", "-.", ":"]] = {
    "agents": "-",
    "mean field": "--",
    "pairs": "-.",
    "sde": ":",
}

OUTSIDE = "#DDDDDD"
INFECTION_MAP = mpl.colormaps["Oranges"].with_extremes(bad=OUTSIDE)
POPULATION_MAP = mpl.colormaps["Blues"].with_extremes(bad=OUTSIDE)
HABITAT_MAP = mpl.colormaps["Greens"].with_extremes(bad=OUTSIDE)
DIFFERENCE_MAP = mpl.colormaps["RdBu_r"].with_extremes(bad=OUTSIDE)

PLACEHOLDER_FONT = "Last Resort"  # fonts of this name have a box for every letter
_reported_letters: set[str] = set()  # the letters without a font, of which a note has told


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    width: float = 9.0,
    height: float = 3.4,
    sharex: bool = False,
    sharey: bool = False,
) -> tuple[Figure, NDArray[np.object_]]:
    """Return a figure of the given size in inches and its axes, flat. Pyplot is not involved."""
    figure = ResultFigure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, sharex=sharex, sharey=sharey, squeeze=False).ravel()
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.set_prop_cycle(color=SERIES)
    return figure, axes


def escape_label(text: object) -> str:
    """Return a user's text as a label that Matplotlib neither reads as a formula nor hides."""
    label = str(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


class ResultFigure(Figure):
    """It shows itself in a notebook, opens a window on `show()`, and finds fonts for any name."""

    def draw(self, renderer: RendererBase) -> None:
        add_fallback_fonts(self)
        super().draw(renderer)

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


def add_fallback_fonts(drawing: Artist) -> None:
    """Give each text the fonts that it needs. For letters that none has, there is one note."""
    for axis in drawing.findobj(Axis):
        axis.get_majorticklabels()  # their texts are made on demand
    lacking = set()
    for text in drawing.findobj(Text):
        for letter in dict.fromkeys("" if text.get_text().isascii() else text.get_text()):
            if (family := _family_with(letter)) is None:
                lacking.add(letter)
            elif family and family not in text.get_fontfamily():
                text.set_fontfamily([*text.get_fontfamily(), family])
    if lacking:
        if not _reported_letters:
            log_notes([DisplayNote.NO_FONT(example=min(lacking), cache=mpl.get_cachedir())])
        _reported_letters.update(lacking)
        codes = "|".join(str(ord(letter)) for letter in sorted(_reported_letters))
        warnings.filterwarnings("ignore", f"Glyph ({codes}) |Matplotlib currently does not support")


@cache
def _family_with(letter: str) -> str | None:
    """Return "" if the usual font will do, and None if no font will."""
    if letter.isascii() or _font_has(font_manager.findfont(font_manager.FontProperties()), letter):
        return ""
    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    for font in sorted(upright, key=lambda font: ("Sans" not in font.name, font.name)):
        if (
            PLACEHOLDER_FONT not in font.name
            and font.weight == 400
            and _font_has(font.fname, letter)
        ):
            return font.name
    return None


def _font_has(file: str, letter: str) -> bool:
    return ord(letter) in _code_points(file)


@cache
def _code_points(file: str) -> frozenset[int]:
    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):  # it is gone, or FreeType cannot read it
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())
