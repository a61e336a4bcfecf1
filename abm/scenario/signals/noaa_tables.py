"""Parse NOAA's tables of climate indices, which are laid out for reading by eye.

The Climate Prediction Center (CPC) stacks titled blocks with a row for each year, and lets a wide
negative number touch its neighbour. The Physical Sciences Laboratory (PSL) writes no headings: the
first and the last year stand above the rows, and the missing-data code below them.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from abm.errors import InputError
from abm.files import delimited
from abm.files.headings import name_columns
from abm.files.tables import TextTable
from abm.files.values import MISSING
from abm.scenario.signals.series_dates import MONTH_NAMES

_YEAR = re.compile(r"(1[6-9]|2[0-2])\d\d")
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_BETWEEN_TOUCHING_NUMBERS = re.compile(r"(?<=\d)(?=-\d*\.\d)")
_HEADINGS_BY_WIDTH = {
    3: ("year", "month", "value"),
    4: ("year", "month", "day", "value"),
    13: ("year", *MONTH_NAMES),
}


@dataclass
class Block:
    """One table within a NOAA file."""

    title: str
    headings: tuple[str, ...]
    rows: dict[int, list[str]] = field(default_factory=dict)  # the cells, by line number
    nodata: float | None = None

    def table(self, path: Path) -> TextTable:
        """Convert the block to a `TextTable`. Only the last year's row may be incomplete."""
        width, last = len(self.headings), max(self.rows)
        for line, cells in self.rows.items():
            year_so_far = line == last and width == 13 > len(cells)
            if len(cells) != width and not year_so_far:
                raise InputError(
                    f"{path}, line {line} has {len(cells)} cells where the table has {width} "
                    "columns. Give each column one cell, with NA where there is no value."
                )
        names = name_columns(self.headings)
        rows = [cells + [""] * (width - len(cells)) for cells in self.rows.values()]
        frame = pd.DataFrame(rows, index=list(self.rows), columns=names, dtype=str)
        headings = dict(zip(names, self.headings, strict=True))
        return TextTable(str(path), frame, headings, delimited.BLANKS)


def read_blocks(text: Sequence[str]) -> list[Block]:
    """Return the tables in the lines of a NOAA file, or an empty list for any other file."""
    if not text or delimited.find_delimiter(list(text)) != delimited.BLANKS:
        return []
    lines = {
        number: _BETWEEN_TOUCHING_NUMBERS.sub(" ", line).split()
        for number, line in enumerate(text, start=1)
        if line.strip() and not line.startswith("#")
    }
    return _headed_blocks(lines) or _unheaded_block(lines)


def _is_data_row(cells: list[str]) -> bool:
    """Return whether a row starts with a year, and at least half of its cells are values."""
    values = sum(bool(_NUMBER.fullmatch(cell)) or cell.lower() in MISSING for cell in cells[1:])
    return bool(_YEAR.fullmatch(cells[0])) and 2 * values >= len(cells)


def _month_headings(cells: list[str]) -> tuple[str, ...] | None:
    """Return the column headings if a row lists the twelve months, and otherwise None."""
    short = tuple(cell[:3].lower() for cell in cells)
    if short[:12] == MONTH_NAMES:
        return ("year", *cells)
    return ("year", *cells[1:]) if short[1:13] == MONTH_NAMES else None


def _headed_blocks(lines: dict[int, list[str]]) -> list[Block]:
    """Split a file in CPC's layout into blocks, each under a title and a row of month names."""
    blocks: list[Block] = []
    title: list[str] = []
    for number, cells in lines.items():
        if headings := _month_headings(cells):
            # A heading repeated without a title continues its block, unless the years begin again.
            continues = blocks and not title and headings == blocks[-1].headings
            years = [row[0] for row in blocks[-1].rows.values()] if continues else []
            if not continues or number + 1 not in lines or lines[number + 1][0] in years:
                blocks.append(Block(" ".join(title), headings))
            title = []
        elif blocks and _is_data_row(cells):
            blocks[-1].rows[number] = cells
        elif blocks and len(cells) == len(blocks[-1].headings) and _NUMBER.fullmatch(cells[-1]):
            blocks[-1].rows[number] = cells  # a mistyped year, kept so that the error names it
        else:
            title += cells
    return [block for block in blocks if block.rows]


def _unheaded_block(lines: dict[int, list[str]]) -> list[Block]:
    """Parse a file without headings, in PSL's layout or as bare rows. Return one block or none."""
    rows = list(lines.items())
    if len(rows) > 1 and len(rows[0][1]) == 2 and all(map(_YEAR.fullmatch, rows[0][1])):
        if len(rows[1][1]) != 13:
            return []
        block = Block("", _HEADINGS_BY_WIDTH[13])
        first_year, last_year = map(int, rows[0][1])
        for number, cells in rows[1:]:
            if len(cells) == 1 and _NUMBER.fullmatch(cells[0]):
                block.nodata = float(cells[0].replace(",", ".").replace("−", "-"))
                break
            if not _is_data_row(cells) and len(block.rows) > last_year - first_year:
                break
            block.rows[number] = cells
        return [block] if block.rows else []
    if not rows or not all(_is_data_row(cells) for _, cells in rows):
        return []
    headings = _HEADINGS_BY_WIDTH.get(len(rows[0][1]), ())
    calendar = slice(1, len(headings) - 1 if "value" in headings else 1)
    counted = all(cell.isdecimal() for _, cells in rows for cell in cells[calendar])
    return [Block("", headings, lines)] if headings and counted else []
