"""The rows that every reader gives, and the account of those that cannot be used."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.files.tables import TextTable
from abm.files.values import MISSING
from abm.notes import Note
from experiments.trapping.checks.reasons import EMPTY_NIGHT, NO_TAG, SPOILT_TAG
from experiments.trapping.layouts import Layout

NIGHT = ["site", "session", "day"]
NO_CATCH = r"(?i)(no[ _-]?(captures?|catch|animals?)|empty( trap)?|nothing)"
NOT_TRAPPED = r"(?i)(not[ _-]?(trapped|set|sampled)|no[ _-]?trapping)"
_TEXT_COLUMNS = (
    *("id", "site", "session", "species", "when", "check", "trap"),
    *("sex", "age", "serostatus", "breeding", "sample", "old_tag"),
)
_NO_TAG = (
    r"(?i)(unk(nown)?|(un|not?[ _-]?)(tag(ged)?|mark(ed)?)|esc(aped?)?|dead|lost|new|-99{1,3}"
    r"|x{3,}|[-?*_.]+)"
)
_SPOILT_TAG = r"#[A-Z/0]+[!?]|\d[.,]\d{1,6}[Ee]\+\d+"  # Such as #REF! or 9.85E+14.


@dataclass(frozen=True)
class Records:
    """The captures in one format's files, before any is put in its trap.

    Attributes:
        format: The name of the format, for people.
        rows: As `new_rows` makes them.
        layouts: The traps of each site, where the format fixes them.
        notes: What the reader had to assume.
        dated: Whether the captures have dates, and not numbered occasions.
        columns: The headings that were read, by role.
        unused: The columns that were passed over, each with the reason.
        nights: The `NIGHT` of trapping that a table of effort lists, with a catch or without.
            A plain one adds the `effort`, and the `trap` or "".
        cells: For each row, the cells of a plain table, by normalised heading.
        headings: Those headings as they were written.
        lettered: Whether x or y is a letter's place in the alphabet.
        night_days: Days between the nights within an occasion, if occasions have several.
    """

    format: str
    rows: pd.DataFrame
    layouts: dict[str, Layout] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    dated: bool = True
    columns: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    nights: pd.DataFrame | None = None
    cells: pd.DataFrame = field(default_factory=pd.DataFrame)
    headings: dict[str, str] = field(default_factory=dict)
    lettered: bool = False
    night_days: float | None = None


def new_rows(table: TextTable, **columns: ArrayLike) -> pd.DataFrame:
    """Return a row for each row of the table. Columns that are not given are left empty.

    `when` is the date or occasion as written, and `day` the same in days. `check` tells apart
    the visits of one day. `trapped` says whether the row shows that traps were set that night,
    and `garbled` that its x or y is no number. `old_tag` is the tag that this one replaced.
    `reason` says why a row cannot be used.
    """
    rows = pd.DataFrame({"file": table.source, "line": table.cells.index})
    blank: dict[str, Any] = dict.fromkeys((*_TEXT_COLUMNS, "reason"), "")
    blank |= dict.fromkeys(("day", "occasion", "x", "y"), np.nan)
    blank |= {"removed": False, "trapped": True, "garbled": False}
    rows = rows.assign(**(blank | {name: np.asarray(cells) for name, cells in columns.items()}))
    rows = rows.astype(dict.fromkeys(_TEXT_COLUMNS, str))
    for name in ("id", "site", "session", "species"):
        rows[name] = rows[name].str.normalize("NFKC")  # One letter can be encoded in two ways.
    return rows


def local_mice(rows: pd.DataFrame) -> "pd.Series[str]":
    """Return what tells individuals apart where a tag belongs to one site and session."""
    return rows["site"].str.casefold() + "\n" + rows["session"] + "\n" + rows["id"]


def drop(rows: pd.DataFrame, unusable: ArrayLike, reason: str) -> None:
    """Mark rows as unusable. A row keeps the first reason that it was given."""
    rows.loc[np.asarray(unusable) & (rows["reason"] == ""), "reason"] = reason


def tagged(tags: "pd.Series[str]") -> "pd.Series[bool]":
    """Flag the cells that name an individual. The others would merge many mice into one."""
    distinct = pd.Series(tags.unique(), dtype=str)
    words = [distinct.str.fullmatch(own) for own in (NO_CATCH, NOT_TRAPPED, _NO_TAG)]
    return ~tags.isin(distinct[np.any(words, axis=0) | distinct.str.lower().isin(MISSING)])


def drop_untagged(rows: pd.DataFrame) -> None:
    drop(rows, rows["id"].str.fullmatch(NO_CATCH), EMPTY_NIGHT)
    drop(rows, ~tagged(rows["id"]), NO_TAG)
    # Zero can be a tag, but not one that is in two traps on a night.
    zero = rows["id"].str.fullmatch("0+") & (rows["reason"] == "")
    night = ["site", "session", "day"]
    if rows[zero].drop_duplicates([*night, "trap", "x", "y"]).duplicated(night).any():
        drop(rows, zero, NO_TAG)
    drop(rows, rows["id"].str.fullmatch(_SPOILT_TAG), SPOILT_TAG)


def optional(table: TextTable, heading: str) -> "pd.Series[str]":
    """Return a column, or empty cells if the table lacks it."""
    return table.text(heading) if heading in table else pd.Series("", table.cells.index, dtype=str)
