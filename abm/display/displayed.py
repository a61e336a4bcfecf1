"""How a result shows itself in Python: in a line, as a table, and as a figure."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from abm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_ROWS = 40
LINE_WIDTH = 100  # characters
Figures = Iterable[tuple[str, "Figure"]]


class Overview(NamedTuple):
    """A result at a glance. The cells of the table are text, and its index is not shown."""

    table: "pd.DataFrame"
    findings: Sequence[str] = ()
    notes: Sequence[str] = ()


class Displayed(ABC):
    """`repr` gives a line; `print` and Jupyter give the findings, a table and the notes."""

    @abstractmethod
    def _headline(self) -> str: ...

    @abstractmethod
    def _overview(self) -> Overview: ...

    @abstractmethod
    def _figures(self) -> Figures:
        """Return the figures by name, the main one first."""

    def plot(self, name: str | None = None) -> "Figure":
        """Return the main figure of the report. Nothing is shown or saved until you ask it to be.

        Args:
            name: Another of its figures, named as in the report's folder `figures`.
        """
        return choose_figure(self._figures(), name)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({textwrap.shorten(self._headline(), 2 * LINE_WIDTH)})"

    def __str__(self) -> str:
        table, findings, notes = self._overview()
        points = [*(f"- {text}" for text in findings), *(f"Note: {text}" for text in notes)]
        lines = [textwrap.fill(text, LINE_WIDTH, subsequent_indent="  ") for text in points]
        if len(table):
            lines.insert(len(findings), table.to_string(index=False, max_rows=MAX_ROWS))
        return "\n".join([self._headline(), *lines])

    def _repr_html_(self) -> str:
        table, findings, notes = self._overview()
        title = f"<p><b>{type(self).__name__}</b>: {html.escape(self._headline())}</p>"
        cells = table.to_html(index=False, max_rows=MAX_ROWS, border=0) if len(table) else ""
        return (
            title + _html_list(findings) + cells + _html_list([f"Note: {text}" for text in notes])
        )


def choose_figure(figures: Figures, name: str | None) -> "Figure":
    """Return the figure of that name, or else the first."""
    others = []
    for own, figure in figures:
        if name in (None, own):
            return figure
        others.append(own)
    if not others:
        raise InputError("This result holds nothing to draw. Print it to see what it has.")
    raise InputError(
        f"There is no figure '{name}' of this result. Choose from: {', '.join(others)}."
    )


def _html_list(texts: Sequence[str]) -> str:
    items = "".join(f"<li>{html.escape(text)}</li>" for text in texts)
    return items and f"<ul>{items}</ul>"
