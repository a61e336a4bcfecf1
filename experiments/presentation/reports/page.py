"""The blocks that a report is made of, and the function that renders them as an HTML page.

Every report has the same order: the answer and the main figure, the warnings that matter, the
details, the diagnostics (folded away), and a methods paragraph. All text is plain text, which the
template escapes.
"""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from itertools import chain
from pathlib import Path

import jinja2
import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from abm.files.output import REPORT, OutputFolder
from abm.notes import Note, rank_notes
from experiments.formatting import readable
from experiments.presentation.sentences.answer import TRUST, Answer


@dataclass(frozen=True)
class Bullets:
    """A bulleted list. An empty list shows nothing."""

    items: Sequence[str]


@dataclass(frozen=True)
class TableBlock:
    """A table with a caption. The frame's columns are the headings, and its index is not shown."""

    frame: pd.DataFrame
    caption: str = ""


@dataclass(frozen=True)
class Picture:
    """A figure, embedded in the page and saved beside it as figures/`name`.png and .svg."""

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Listing:
    """Text in a fixed-width font, collapsed under a title until the reader opens it."""

    title: str
    text: str


Block = str | Bullets | TableBlock | Picture | Listing


@dataclass(frozen=True)
class Section:
    """A heading and the blocks under it. A block that is a string is a paragraph."""

    title: str
    blocks: Sequence[Block]


def lift_first_picture(sections: Iterable[Section]) -> tuple[Picture | None, Iterable[Section]]:
    """Take the first picture out of the sections. The later sections are not built yet."""
    remaining, before = iter(sections), list[Section]()
    for section in remaining:
        for block in section.blocks:
            if isinstance(block, Picture):
                if rest := [each for each in section.blocks if each is not block]:
                    before.append(Section(section.title, rest))
                return block, chain(before, remaining)
        before.append(section)
    return None, before


def named_figures(sections: Iterable[Section]) -> Iterator[tuple[str, Figure]]:
    """Yield the name and the Matplotlib figure of every picture in the sections."""
    for section in sections:
        for block in section.blocks:
            if isinstance(block, Picture):
                yield block.name, block.figure


@dataclass(frozen=True)
class Report:
    """The contents of a report, in the order in which the page shows them.

    The sections may be generators. Their figures are then only drawn when they are needed.

    Attributes:
        title: The heading, which names the question or the subject.
        subtitle: One line on where the data come from.
        answer: The conclusion, and how far it can be trusted.
        figure: The main figure, or None if the result holds nothing to draw.
        notes: All warnings. The page ranks them, and folds away those that need no action.
        details: The sections that support the answer.
        diagnostics: The sections that check the computation, each folded under its title.
        methods: A paragraph that a paper could use, with the settings of this analysis.
    """

    title: str
    subtitle: str
    answer: Answer
    figure: Picture | None
    notes: Iterable[Note | str]
    details: Iterable[Section]
    diagnostics: Iterable[Section]
    methods: str

    def figures(self) -> Iterator[tuple[str, Figure]]:
        """Yield the name and the Matplotlib figure of every picture, the main one first."""
        if self.figure:
            yield self.figure.name, self.figure.figure
        yield from named_figures(self.details)
        yield from named_figures(self.diagnostics)

    def write(self, folder: OutputFolder) -> Path:
        """Write report.html with its pictures embedded, and save each picture under figures/."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("experiments.presentation.reports", "."),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
        )
        environment.filters.update(
            embed=lambda picture: _save_picture(picture, folder),
            kind=lambda block: type(block).__name__,
            readable=readable,
        )
        page = environment.get_template("page.html").render(
            report=self, notes=rank_notes(self.notes), trust=TRUST, version=version("hantasim")
        )
        return folder.write_text(REPORT, page)


def _save_picture(picture: Picture, folder: OutputFolder) -> str:
    """Save a picture as PNG and as SVG, and return the PNG as a data URL for the page."""
    png, svg = io.BytesIO(), io.BytesIO()
    picture.figure.savefig(png, format="png", dpi=130)
    picture.figure.set_layout_engine(None)  # the layout is known now, and is slow to repeat
    with mpl.rc_context({"svg.hashsalt": "hantasim"}):  # the same figure gives the same file
        picture.figure.savefig(svg, format="svg", dpi=300, metadata={"Date": None})
    folder.write_bytes(f"figures/{picture.name}.png", png.getvalue())
    folder.write_bytes(f"figures/{picture.name}.svg", svg.getvalue())
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
