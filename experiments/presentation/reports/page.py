"""The blocks that a report is made of, and the function that renders them as an HTML page.

A report is a list of sections, each a list of paragraphs, lists, tables and pictures. All text is
plain text, which the template escapes.
"""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from abm.files.output import OutputFolder
from experiments.formatting import readable

REPORT = "report.html"


@dataclass(frozen=True)
class Bullets:
    """A bulleted list. An empty list shows nothing."""

    items: Sequence[str]


@dataclass(frozen=True)
class Notes:
    """A list of warnings, shown in a coloured box. An empty list shows nothing."""

    items: Sequence[str]


@dataclass(frozen=True)
class TableBlock:
    """A table with a caption. The frame's columns are the headings, and its index is not shown."""

    frame: pd.DataFrame
    caption: str = ""


@dataclass(frozen=True)
class Picture:
    """A figure, embedded in the page and saved beside it as figures/`name`.png."""

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Listing:
    """Text in a fixed-width font, collapsed under a title until the reader opens it."""

    title: str
    text: str


Block = str | Bullets | Notes | TableBlock | Picture | Listing


@dataclass(frozen=True)
class Section:
    """A heading and the blocks under it. A block that is a string is a paragraph."""

    title: str
    blocks: Sequence[Block]


def named_figures(sections: Iterable[Section]) -> Iterator[tuple[str, Figure]]:
    """Yield the name and the Matplotlib figure of every picture in the sections."""
    for section in sections:
        for block in section.blocks:
            if isinstance(block, Picture):
                yield block.name, block.figure


def write_report(
    folder: OutputFolder, title: str, subtitle: str, sections: Sequence[Section]
) -> Path:
    """Write report.html with its pictures embedded, and save each picture under figures/ too."""

    def embed(picture: Picture) -> str:
        """Save a picture as a PNG file, and return it as a data URL for the page."""
        png = io.BytesIO()
        picture.figure.savefig(png, format="png", dpi=130)
        folder.write_bytes(f"figures/{picture.name}.png", png.getvalue())
        return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("experiments.presentation.reports", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters.update(embed=embed, readable=readable)
    environment.filters["kind"] = lambda block: type(block).__name__
    page = environment.get_template("page.html").render(
        title=title, subtitle=subtitle, sections=sections, version=version("hantasim")
    )
    return folder.write_text(REPORT, page)
