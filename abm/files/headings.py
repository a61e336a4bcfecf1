"""Find the row of column headings below whatever title a table has."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from abm.files.delimited import Row

_VALUE = re.compile(r"[+-]?[.,]?\d[\d\W]*(?:[eT][\d\W]+Z?)?")


def normalise(heading: str) -> str:
    """Reduce a heading to lower-case letters and digits: `Trap ID` and `trap_id` are `trapid`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def holds_values(cells: Sequence[str]) -> bool:
    """Tell whether a row has a number or a numeric date in it."""
    return any(_VALUE.fullmatch(cell.strip()) for cell in cells)


def find_header(rows: Sequence[Row], expected: Collection[str]) -> int | None:
    """Return the position of the header among the first rows of a table, if it has one.

    The header is the row with most of the expected headings. Failing that, it is the fullest
    row without values; of several, the first one after the last empty row.
    """
    widest = max((_count_filled(cells) for _, cells in rows), default=0)
    ranks: dict[int, tuple[int, int, int]] = {}
    gaps = full_rows = 0
    for position, (_, cells) in enumerate(rows):
        names = {normalise(cell) for cell in cells} - {""}
        known = len(names.intersection(expected))
        if not _count_filled(cells):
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
    """Normalise a header. An empty heading becomes `column3`, a second `x` becomes `x#2`."""
    seen: dict[str, int] = {}
    names = []
    for position, heading in enumerate(headings, start=1):
        name = normalise(heading) or f"column{position}"
        seen[name] = seen.get(name, 0) + 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names


def _rows_are_wider(comment: Sequence[str], below: Sequence[Row]) -> bool:
    """Tell whether the rows below a comment are too long for it to be their header."""
    return any(
        _count_filled(cells[len(comment) :])
        for _, cells in below
        if not "".join(cells).startswith("#")
    )


def _count_filled(cells: Sequence[str]) -> int:
    return sum(1 for cell in cells if cell.strip())
