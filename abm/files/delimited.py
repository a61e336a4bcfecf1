"""Delimited text: split it into rows of cells, and write CSV that is safe in a spreadsheet."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import pandas as pd

from abm.errors import InputError

Row = tuple[int, list[str]]
"""The number of the line on which a row starts, and the row's cells."""

BLANKS = " "
"""Stands for any run of spaces and tabs as a delimiter."""

_SAMPLE_LINES = 200
_SEP_DECLARATION = re.compile(r'"?sep=(.)"?\W*', re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|(\S+)')

# Text that already starts with apostrophes gets one more, so that removing one restores it.
_FORMULA = re.compile(r"'*\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+\.?\d*(e[+-]?\d+)?")


def find_delimiter(lines: list[str]) -> str:
    """Return the delimiter declared by `sep=`, or the one that gives most lines the same width."""
    if declared := _SEP_DECLARATION.fullmatch(lines[0]):
        return declared[1]
    content = (line for line in lines if line.strip() and not line.startswith("#"))
    sample = [re.sub(r'"[^"]*"', "q", line) for line in islice(content, _SAMPLE_LINES)]

    def agreement(mark: str | None) -> int:
        """Return how many sampled lines share the most common width above 1, if split at `mark`."""
        widths = Counter(len(line.split(mark)) for line in sample)
        return max((count for width, count in widths.items() if width > 1), default=0)

    # The comma loses a tie, because it may be the decimal mark.
    best = max("\t;,", key=agreement)
    return best if 2 * agreement(best) > agreement(None) else BLANKS


def split_rows(lines: list[str], delimiter: str, *, source: str) -> Iterator[Row]:
    """Yield (line number, cells) for every row, empty ones too. A quoted cell may span lines."""
    position = 1 if _SEP_DECLARATION.fullmatch(lines[0]) else 0
    if delimiter == BLANKS:
        for number, line in enumerate(lines[position:], start=position + 1):
            yield number, [quoted or bare for quoted, bare in _WORD.findall(line)]
        return
    while position < len(lines):
        start = position
        rest = (lines[index] + "\n" for index in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                if start + reader.line_num > position + 1:
                    _check_quotes_close(cells, delimiter, f"{source}, line {position + 1}")
                yield position + 1, cells
                position = start + reader.line_num
        except csv.Error:
            place = f"{source}, line {position + 1}"
            cells = _split_leniently(lines[position : position + _SAMPLE_LINES], delimiter, place)
            _check_quotes_close(cells, delimiter, place)
            yield position + 1, cells
            position += 1 + sum(cell.count("\n") for cell in cells)


def _split_leniently(lines: list[str], delimiter: str, place: str) -> list[str]:
    """Split one row whose quoted cells hold unescaped quotes, as NEON's remarks do.

    A quote closes its cell only where the cell can end: at the end of a line, or at a
    delimiter that does not read as the punctuation of a sentence.
    """
    mark = re.escape(delimiter)
    cell = re.compile(rf' *"(.*?)" *({mark}(?! [a-z])|\n)|([^{mark}\n]*)({mark}|\n)', re.DOTALL)
    cells = []
    for match in cell.finditer("\n".join(lines) + "\n"):
        quoted, after_quoted, bare, after_bare = match.groups()
        cells.append(bare if quoted is None else quoted.replace('""', '"'))
        if len(cells[-1]) > csv.field_size_limit():
            raise InputError(f"{place}: a cell of {len(cells[-1]):,} characters. Is this a table?")
        if "\n" in (after_quoted, after_bare):
            break
    return cells


def _check_quotes_close(cells: list[str], delimiter: str, place: str) -> None:
    """Refuse a quoted cell that contains a whole further row, as happens after a stray quote."""
    for cell in cells:
        if "\n" in cell and cell.count(delimiter) >= max(len(cells) - 1, 2):
            raise InputError(
                f"{place}: a quotation mark opens a cell that runs on over the next rows. "
                "Close the quotation or remove the mark."
            )


def csv_text(frame: pd.DataFrame) -> str:
    """Return a table as CSV without its index, escaping text that a spreadsheet would execute.

    `read_table` reads the text back unchanged.
    """
    safe = frame.rename(columns=_escape_formula)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            column = safe.iloc[:, position]
            if not isinstance(dtype, pd.CategoricalDtype):  # a categorical maps each label once
                column = column.astype(object)
            safe.isetitem(position, column.map(_escape_formula).to_numpy())
    return str(safe.to_csv(index=False, lineterminator="\n"))


def unescape_formula(cell: str) -> str:
    """Remove the leading apostrophe that `csv_text` adds to text that looks like a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _escape_formula(value: object) -> object:
    """Prefix an apostrophe to text that a spreadsheet would take for a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _PLAIN_NUMBER.fullmatch(value):
        return "'" + value
    return value
