"""`Displayed`, the base class that gives a result object its `repr`, text, HTML and `plot`."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from abm.errors import InputError
from abm.notes import rank_notes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_ROWS = 40
LINE_WIDTH = 100  # characters
Figures = Iterable[tuple[str, "Figure"]]


class Overview(NamedTuple):
    """A short summary of a result. The table's cells are text, and its index is not shown."""

    table: "pd.DataFrame"
    findings: Sequence[str] = ()
    notes: Sequence[str] = ()

    def without_details(self) -> "Overview":
        """Leave out the notes that a report folds away: minor ones, and repeats of others."""
        ranked = rank_notes(self.notes)
        return self._replace(notes=[*ranked.caveats, *ranked.advice])


class Displayed(ABC):
    """A result that shows a headline as `repr`, and its `Overview` when printed or in Jupyter."""

    @abstractmethod
    def _headline(self) -> str:
        """Return a one-line summary of the result."""

    @abstractmethod
    def _overview(self) -> Overview:
        """Return the table, the findings and the notes to show."""

    @abstractmethod
    def _figures(self) -> Figures:
        """Return (name, figure) pairs, with the main figure first."""

    def plot(self, name: str | None = None) -> "Figure":
        """Return the main figure of the report, without showing or saving it.

        Args:
            name: Another figure to return instead, named as in the report's folder `figures`.
        """
        return choose_figure(self._figures(), name)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({textwrap.shorten(self._headline(), 2 * LINE_WIDTH)})"

    def __str__(self) -> str:
        table, findings, notes = self._overview().without_details()
        points = [*(f"- {text}" for text in findings), *(f"Note: {text}" for text in notes)]
        lines = [textwrap.fill(text, LINE_WIDTH, subsequent_indent="  ") for text in points]
        if len(table):
            lines.insert(len(findings), table.to_string(index=False, max_rows=MAX_ROWS))
        return "\n".join([self._headline(), *lines])

    def _repr_html_(self) -> str:
        table, findings, notes = self._overview().without_details()
        title = f"<p><b>{type(self).__name__}</b>: {html.escape(self._headline())}</p>"
        cells = table.to_html(index=False, max_rows=MAX_ROWS, border=0) if len(table) else ""
        return title + _html_list(findings) + cells + _html_list(f"Note: {n}" for n in notes)


def choose_figure(figures: Figures, name: str | None) -> "Figure":
    """Return the figure called `name`, or the first for None. An unknown name is an error."""
    names = []
    for figure_name, figure in figures:
        if name in (None, figure_name):
            return figure
        if figure_name not in names:
            names.append(figure_name)
    if not names:
        raise InputError("This result holds nothing to draw. Print it to see what it has.")
    raise InputError(
        f"There is no figure '{name}' of this result. Choose from: {', '.join(names)}."
    )


def _html_list(texts: Iterable[str]) -> str:
    """Return the texts as an HTML bullet list, or "" if there are none."""
    items = "".join(f"<li>{html.escape(text)}</li>" for text in texts)
    return f"<ul>{items}</ul>" if items else ""
