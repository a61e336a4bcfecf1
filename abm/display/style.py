"""The colours, line styles, fonts and figure class that all figures and the viewer share.

The colours are those of Okabe and Ito (2008), which colour-blind readers can tell apart. Lines are
solid for agents, dashed for the mean field, dash-dotted for pairs, and dotted for the SDE.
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
OTHER_COLOURS = (PURPLE, "#7A3B00", SKY, INK, GREY, "#B5A900")  # for names a scenario declares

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
LineStyle = Literal["-", "--", "-.", ":"]
LINES: dict[str, LineStyle] = {"agents": "-", "mean field": "--", "pairs": "-.", "sde": ":"}

OUTSIDE = "#DDDDDD"  # cells outside the habitat
INFECTION_MAP = mpl.colormaps["Oranges"].with_extremes(bad=OUTSIDE)
POPULATION_MAP = mpl.colormaps["Blues"].with_extremes(bad=OUTSIDE)
HABITAT_MAP = mpl.colormaps["Greens"].with_extremes(bad=OUTSIDE)
PREFERENCE_MAP = mpl.colormaps["BrBG"].with_extremes(bad=OUTSIDE)
DIFFERENCE_MAP = mpl.colormaps["RdBu_r"].with_extremes(bad=OUTSIDE)

MOST_VECTOR_POINTS = 1500  # in one line, band or scatter
PLACEHOLDER_FONT = "Last Resort"  # fonts of this name draw every letter as a box
_reported_letters: set[str] = set()  # the letters found so far that no font has


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    width: float = 9.0,
    height: float = 3.4,
    sharex: bool = False,
    sharey: bool = False,
) -> tuple[Figure, NDArray[np.object_]]:
    """Create a figure, sized in inches, without pyplot. Return it and a flat array of its axes."""
    figure = ResultFigure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, sharex=sharex, sharey=sharey, squeeze=False).ravel()
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.set_prop_cycle(color=SERIES)
    return figure, axes


def escape_label(text: object) -> str:
    """Escape a user's text, so that Matplotlib neither parses it as a formula nor hides it."""
    label = str(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


class ResultFigure(Figure):
    """A figure that displays in notebooks without pyplot, and uses fallback fonts where needed."""

    def draw(self, renderer: RendererBase) -> None:
        """Add any fallback fonts that the texts need, and draw the figure."""
        add_fallback_fonts(self)
        _rasterize_dense_parts(self)
        super().draw(renderer)

    def show(self, warn: bool = True) -> None:
        """Register the figure with pyplot and show it in a window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        """Return the figure as PNG bytes, for Jupyter."""
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


def _rasterize_dense_parts(figure: Figure) -> None:
    """Make SVG and PDF files hold the lines, bands and scatters of very many points as images."""
    for axis in figure.axes:
        for line in axis.lines:
            if np.size(line.get_xdata()) > MOST_VECTOR_POINTS:
                line.set_rasterized(True)
        for shapes in axis.collections:
            if (
                np.size(shapes.get_offsets()) / 2 + sum(map(len, shapes.get_paths()))
                > MOST_VECTOR_POINTS
            ):
                shapes.set_rasterized(True)


def add_fallback_fonts(drawing: Artist) -> None:
    """Add installed fonts to each text for the letters that Matplotlib's default font lacks.

    Letters that no font has produce one note per process, instead of Matplotlib's warnings.
    """
    for axis in drawing.findobj(Axis):
        axis.get_majorticklabels()  # creates the labels, which Matplotlib makes lazily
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
    """Return a font family that has the letter: "" for the default font, or None if none has it."""
    default_font = font_manager.findfont(font_manager.FontProperties())
    if letter.isascii() or ord(letter) in _code_points(default_font):
        return ""
    installed = font_manager.fontManager.ttflist
    regular = (font for font in installed if font.style == "normal" and font.weight == 400)
    for font in sorted(regular, key=lambda font: ("Sans" not in font.name, font.name)):
        if PLACEHOLDER_FONT not in font.name and ord(letter) in _code_points(font.fname):
            return font.name
    return None


@cache
def _code_points(file: str) -> frozenset[int]:
    """Return the code points that a font file covers; none if it is unreadable or not scalable."""
    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):  # the file is missing, or FreeType cannot read it
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())
