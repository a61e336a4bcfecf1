"""Read a table from delimited text, an Excel workbook or a data frame, as cells of text.

`read_table` is the usual entry point. A file is opened as `Sheet`s, of which a text file has one,
and the table on a sheet becomes a `TextTable`.
"""

import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.errors import InputError
from abm.files import delimited, workbooks
from abm.files.delimited import BLANKS, Row, unescape_formula
from abm.files.foreign import refuse_foreign
from abm.files.headings import find_header, has_text, holds_values, name_columns, normalise
from abm.files.text import decode, read_bytes
from abm.files.values import MISSING, decimal_marks, to_number

MAX_COLUMNS = 20_000
_ROWS_SEARCHED_FOR_HEADER = 60
_COMMENT = re.compile(r"(^|\s)#(?![A-Z/0]+[!?]|N/A).*")  # Not #N/A or #DIV/0!, which are cells.


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are kept as text until a column is requested as numbers or dates."""

    source: str  # the file's name, for messages
    cells: pd.DataFrame  # trimmed text, "" where empty, indexed by line number in the file
    headings: dict[str, str]  # by normalised name: each column's heading as the file has it
    delimiter: str = ""  # "" for a workbook or a data frame
    comment: str = ""  # without a header: the last comment above the rows, which may name columns

    def __contains__(self, heading: str) -> bool:
        """Return whether a column has this heading, ignoring case, spaces and punctuation."""
        return normalise(heading) in self.cells.columns

    def text(self, heading: str) -> "pd.Series[str]":
        """Return a column's cells, indexed by line number."""
        name = heading if heading in self.cells.columns else normalise(heading)
        if name not in self.cells.columns:
            available = ", ".join(islice(self.headings.values(), 30))
            raise InputError(f"{self.source} has no column {heading!r}. It has: {available}.")
        if f"{name}#2" in self.headings:
            raise InputError(f"{self.source} has two columns headed {heading!r}. Rename one.")
        return self.cells[name]

    def numbers(self, heading: str, *, strict: bool = True) -> NDArray[np.float64]:
        """Return a column as numbers: NaN where a cell is empty or says NA, and `inf` as written.

        Any other cell that is not a number is an error, or NaN if not `strict`.
        """
        return self._to_numbers(self.text(heading).to_frame(), strict=strict)[:, 0]

    def grid(self) -> NDArray[np.float64]:
        """Return all cells as numbers, row by row, under the strict rules of `numbers`."""
        return self._to_numbers(self.cells, strict=True)

    def _to_numbers(self, cells: pd.DataFrame, *, strict: bool) -> NDArray[np.float64]:
        """Parse cells as a [row, column] array of numbers, under the rules of `numbers`."""
        codes, distinct = pd.factorize(cells.to_numpy(dtype=object).ravel())
        decimal = self._decimal_mark(list(distinct))
        values = np.array([to_number(cell, decimal) for cell in distinct], dtype=np.float64)
        for code in np.flatnonzero(np.isnan(values) & strict):
            if distinct[code].lower() not in MISSING:
                row, column = divmod(int(np.argmax(codes == code)), cells.shape[1])
                raise InputError(
                    f"{self.source}, line {cells.index[row]}, column "
                    f"{self.headings[cells.columns[column]]}: {distinct[code][:40]!r} is not a "
                    "number. Correct the cell or remove the row."
                )
        return np.reshape(values[codes], (len(cells), cells.shape[1]))

    def _decimal_mark(self, cells: list[str]) -> str:
        """Infer the decimal mark from these cells, else from the whole table or its delimiter."""
        proofs = decimal_marks(cells)
        if len(proofs) == 2:
            raise InputError(
                f"{self.source} mixes decimal points ({proofs['.']}) and decimal commas "
                f"({proofs[',']}). Use one of the two."
            )
        usual, other = ",." if self.delimiter == ";" else ".,"
        doubtful = [cell for cell in cells if other in cell and np.isfinite(to_number(cell, other))]
        if not proofs and doubtful:
            proofs = decimal_marks(pd.unique(self.cells.to_numpy(dtype=object).ravel()))
            if len(proofs) != 1:
                raise InputError(
                    f"{self.source}: {doubtful[0]} may be {to_number(doubtful[0], '.'):g} or "
                    f"{to_number(doubtful[0], ','):g}. Save the numbers without thousands "
                    f"separators, and with {usual!r} as the decimal mark."
                )
        return next(iter(proofs), usual)


@dataclass(frozen=True)
class Sheet:
    """The lines of a text file, or the cells of one sheet of a workbook."""

    source: str  # the file's name, with the sheet's if there are several, for messages
    name: str = ""  # the sheet's name in its workbook
    hidden: bool = False
    lines: Sequence[str] = ()
    cells: Sequence[Row] = ()

    @property
    def empty(self) -> bool:
        """Whether every cell of the sheet is blank."""
        return not any(has_text(cells) for _, cells in self._rows(strip_comments=False)[1])

    def header(self, expect: Collection[str]) -> list[str] | None:
        """Return the normalised headings, or None if there is no header. `expect` helps find it."""
        header = self._split_at_header(expect)[1]
        return None if header is None else name_columns(header)

    def table(
        self, expect: Collection[str], select: Callable[[list[str]], Collection[str]] = set
    ) -> TextTable | None:
        """Return the table below the header, or None if there is no header.

        `select` is given the normalised headings, and returns those of the columns to load.
        """
        delimiter, header, body = self._split_at_header(expect)
        if header is None:
            return None
        _check_width(len(header), self.source)
        headings = dict(zip(name_columns(header), map(_clean_cell, header), strict=True))
        selected = select(list(headings))
        kept = {position: name for position, name in enumerate(headings) if name in selected}
        cells = _to_frame(_data_rows(body, len(header), delimiter, self.source), kept)
        unused = [name for name in cells if not headings[str(name)] and (cells[name] == "").all()]
        headings = {name: heading for name, heading in headings.items() if name not in unused}
        return TextTable(self.source, cells.drop(columns=unused), headings, delimiter)

    def headerless(self, *, keep_empty: bool = False) -> TextTable | None:
        """Return all rows except titles and comments, as columns "1", "2", …; None if empty."""
        delimiter, sheet = self._rows(strip_comments=True)
        rows = [row for row in sheet if has_text(row[1]) or (keep_empty and row[1][1:])]
        while len(rows) > 1 and _is_title(rows[0][1]):
            del rows[0]
        if not rows:
            return None
        width = max(len(cells) for _, cells in rows)
        _check_width(width, self.source)
        if keep_empty and delimiter:
            _check_rectangle(rows, self.source)
        names = {position: str(position + 1) for position in range(width)}
        headings = {name: name for name in names.values()}
        above = (line.strip() for line in self.lines[: rows[0][0] - 1])
        comments = ["", *(line.lstrip("# ") for line in above if line.startswith("#"))]
        return TextTable(self.source, _to_frame(rows, names), headings, delimiter, comments[-1])

    def _split_at_header(
        self, expect: Collection[str]
    ) -> tuple[str, list[str] | None, Iterator[Row]]:
        """Return the delimiter, the header row (None if there is none) and the rows below it."""
        delimiter, rows = self._rows(strip_comments=False)
        top = list(islice(rows, _ROWS_SEARCHED_FOR_HEADER))
        if delimiter == BLANKS:  # Otherwise a comment's words would look like headings.
            top = [row for row in top if not "".join(row[1]).startswith("#")]
        position = find_header(top, {normalise(heading) for heading in expect})
        if position is None:
            return delimiter, None, rows
        return delimiter, top[position][1], chain(top[position + 1 :], rows)

    def _rows(self, *, strip_comments: bool) -> tuple[str, Iterator[Row]]:
        """Return the delimiter and the sheet's rows, optionally without `#` comments."""
        if not self.lines:
            return "", iter(self.cells)
        lines = [_COMMENT.sub("", line) if strip_comments else line for line in self.lines]
        delimiter = delimited.find_delimiter(lines)
        tabbed = strip_comments and delimiter == "\t"
        if tabbed and any(re.search(r"\S +\S", line) for line in lines[1:]):
            delimiter = BLANKS  # Columns lined up by hand, with tabs here and spaces there.
        return delimiter, delimited.split_rows(lines, delimiter, source=self.source)


def open_sheets(content: bytes, *, source: str) -> list[Sheet]:
    """Parse a file's content into its sheets, including hidden ones. A text file has one sheet."""
    refuse_foreign(content, source=source)
    if not workbooks.is_workbook(content):
        text = decode(content, source=source)  # A pasted table may have Markdown code fences.
        lines = ["" if line.startswith("```") else line for line in text.split("\n")]
        return [Sheet(source, lines=lines)]
    sheets = workbooks.read_sheets(content, source=source)
    filled = sum(any(has_text(cells) for _, cells in rows) for _, _, rows in sheets)
    return [
        Sheet(f"{source} [{name}]" if filled > 1 else source, name, hidden, cells=rows)
        for name, hidden, rows in sheets
    ]


def visible_sheets(path: Path) -> list[Sheet]:
    """Read a file, and return those of its sheets that are neither hidden nor empty."""
    sheets = open_sheets(read_bytes(path), source=str(path))
    return [sheet for sheet in sheets if not (sheet.hidden or sheet.empty)]


class NoHeaderError(InputError):
    """A table has values but no row of headings."""


def read_table(path: Path, *, expect: Collection[str] = ()) -> TextTable:
    """Read a table that has a header, skipping any title above it and all empty rows.

    `expect` lists headings that the table may have. They help to find the header, and the sheet.
    """
    expected = {normalise(heading) for heading in expect}
    if not (sheets := visible_sheets(path)):
        raise InputError(f"{path} is empty.")
    headed = [(header, sheet) for sheet in sheets if (header := sheet.header(expected))]
    if not headed:
        raise NoHeaderError(f"{path} has no row of column headings. Add one above the values.")
    _, sheet = max(headed, key=lambda pair: len(expected.intersection(pair[0])))
    table = sheet.table(expected)
    assert table is not None
    return table


def read_headerless(path: Path, *, keep_empty: bool = False) -> TextTable:
    """Read a table without a header. Its columns are named "1", "2" and so on.

    `#` starts a comment, a title is skipped, and short rows are filled with empty cells.
    With `keep_empty`, a row of bare delimiters is a row of empty cells, as in a map, and a short
    row is refused.
    """
    for sheet in visible_sheets(path):
        if (table := sheet.headerless(keep_empty=keep_empty)) is not None:
            return table
    raise InputError(f"{path} is empty.")


def from_frame(frame: pd.DataFrame, *, source: str) -> TextTable:
    """Convert a data frame to a `TextTable`, as if read from a file. Rows are numbered from 1."""
    written = [str(heading) for heading in frame.columns]
    headings = dict(zip(name_columns(written), written, strict=True))
    columns = {}
    for name, (_, column) in zip(headings, frame.items(), strict=True):
        text = column.astype(str).where(column.notna(), "").str.strip()
        # One missing value makes pandas hold the tag 7 as 7.0.
        columns[name] = (text.str.removesuffix(".0") if column.dtype.kind == "f" else text).array
    return TextTable(source, pd.DataFrame(columns, index=range(1, len(frame) + 1)), headings)


def _data_rows(rows: Iterable[Row], width: int, delimiter: str, source: str) -> Iterator[Row]:
    """Yield rows that are not empty or comments. Refuse one whose cells may be in wrong columns."""
    for line, cells in rows:
        if not has_text(cells):
            continue
        if cells[0].startswith("#") and (delimiter == BLANKS or len(cells) == 1 < width):
            continue
        too_long = delimiter != "" and has_text(cells[width:])
        if too_long or (delimiter == BLANKS and len(cells) < width):
            raise InputError(
                f"{source}, line {line} has {len(cells)} cells under {width} headings. "
                "Give each column one cell, in quotes if it holds the delimiter."
            )
        yield line, cells


def _to_frame(rows: Iterable[Row], names: dict[int, str]) -> pd.DataFrame:
    """Build a data frame of text, indexed by line number. `names` maps positions to columns."""
    lines, kept = [], []
    for line, cells in rows:
        lines.append(line)
        kept.append([_clean_cell(cells[place]) if place < len(cells) else "" for place in names])
    return pd.DataFrame(kept, index=lines, columns=list(names.values()), dtype=str)


def _clean_cell(cell: str) -> str:
    """Strip a cell's whitespace and any apostrophe that escapes a formula."""
    return sys.intern(unescape_formula(cell.strip()))  # Most cells repeat, so this saves memory.


def _is_title(cells: list[str]) -> bool:
    """Return whether a row has only words: no number, date or missing-value marker."""
    words = [cell.strip().lower() for cell in cells if cell.strip()]
    values = [word for word in words if word in MISSING or "inf" in word[:4]]
    return bool(words) and not values and not holds_values(words)


def _check_rectangle(rows: list[Row], source: str) -> None:
    """Refuse a grid in which some row is too short to reach the last filled column."""
    filled = [(line, cells) for line, cells in rows if has_text(cells)]
    places = (place for _, cells in filled for place, cell in enumerate(cells, 1) if cell.strip())
    width = max(places, default=0)
    for line, cells in filled:
        if len(cells) < width:
            raise InputError(
                f"{source}, line {line} has {len(cells)} cells, and another has {width}. Give all "
                "rows the same length, with NA where there is no value."
            )


def _check_width(width: int, source: str) -> None:
    """Refuse a table with more than `MAX_COLUMNS` columns."""
    if width > MAX_COLUMNS:
        raise InputError(
            f"{source} has {width:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Check that its rows are on separate lines."
        )
