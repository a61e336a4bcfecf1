"""Find a table's row of column headings below any title, and normalise the headings."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from abm.files.delimited import Row

_VALUE = re.compile(r"[+-]?[.,]?\d[\d\W]*(?:[eT][\d\W]+Z?)?")


def normalise(heading: str) -> str:
    """Reduce a heading to lower-case letters and digits: `Trap ID` and `trap_id` are `trapid`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def has_text(cells: Sequence[str]) -> bool:
    """Return whether any cell of a row is not blank."""
    return any(map(str.strip, cells))


def holds_values(cells: Sequence[str]) -> bool:
    """Return whether any cell of a row is a number or a numeric date."""
    return any(_VALUE.fullmatch(cell.strip()) for cell in cells)


def find_header(rows: Sequence[Row], expected: Collection[str]) -> int | None:
    """Return the position of the header among a table's first rows, or None if there is none.

    The header is the row with most of the expected headings. Failing that, it is the fullest row
    without numbers or dates. Among equals, it is the first after the last empty row.
    """
    widest = max((_count_filled(cells) for _, cells in rows), default=0)
    ranks: dict[int, tuple[int, int, int]] = {}
    gaps = full_rows = 0
    for position, (_, cells) in enumerate(rows):
        names = {normalise(cell) for cell in cells} - {""}
        known = len(names.intersection(expected))
        if not has_text(cells):
            gaps += 1
        elif cells[0].startswith("#") and (
            not known or _rows_are_wider(cells, rows[position + 1 :])
        ):
            continue
        elif known >= 2 or (not holds_values(cells) and full_rows < 3):
            ranks[position] = (known, len(names), gaps)
        elif _count_filled(cells) == widest:
            full_rows += 1
    if not ranks:
        return None
    best = max(ranks, key=ranks.__getitem__)
    known, width, _ = ranks[best]
    return best if known >= 2 or 2 * width > widest else None


def name_columns(headings: Sequence[str]) -> list[str]:
    """Return a unique normalised name for each heading, such as `column3` if empty, or `x#2`."""
    seen: dict[str, int] = {}
    names = []
    for position, heading in enumerate(headings, start=1):
        name = normalise(heading) or f"column{position}"
        seen[name] = seen.get(name, 0) + 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names


def _rows_are_wider(comment: Sequence[str], below: Sequence[Row]) -> bool:
    """Return whether any row below a comment has more cells, so the comment is not their header."""
    rows = (cells for _, cells in below if not "".join(cells).startswith("#"))
    return any(has_text(cells[len(comment) :]) for cells in rows)


def _count_filled(cells: Sequence[str]) -> int:
    """Return the number of cells that are not blank."""
    return sum(1 for cell in cells if cell.strip())
