"""The common table of rows that the reader of every format returns, and how a row is dropped."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.files.tables import TextTable
from abm.notes import Note
from experiments.trapping.layouts import Layout
from experiments.trapping.readers.cells import is_filled
from experiments.trapping.readers.roles import NIGHTLY_EFFORT, Parts
from experiments.trapping.reasons import EMPTY_NIGHT, NO_TAG, SPOILT_TAG, is_usable

NIGHT_COLUMNS = ["site", "session", "day"]
NO_CATCH = r"(?i)(no[ _-]?(captures?|catch|animals?)|empty( trap)?|nothing)"
NOT_TRAPPED = r"(?i)(not[ _-]?(trapped|set|sampled)|no[ _-]?trapping)"
_TEXT_COLUMNS = (
    *("id", "site", "session", "species", "when", "check", "trap"),
    *("sex", "age", "serostatus", "breeding", "sample", "old_tag", "habitat"),
)
_UNTAGGED = (
    r"(?i)(unk(nown)?|(un|not?[ _-]?)(tag(ged)?|mark(ed)?)|esc(aped?)?|dead|lost|new|-99{1,3}"
    r"|x{3,}|[-?*_.]+)"
)
_SPOILT_TAG = r"#[A-Z/0]+[!?]|\d[.,]\d{1,6}[Ee]\+\d+"  # Such as #REF! or 9.85E+14.


@dataclass(frozen=True)
class RawCaptures:
    """What a format's reader returns: the captures before they are cleaned or matched to traps.

    Attributes:
        format: The name of the format, for display.
        rows: The table made by `new_rows`, plus `mouse`, a string that identifies the individual.
        layouts: The traps of each site, if the format fixes them.
        notes: What the reader had to assume.
        dated: Whether the captures have dates rather than numbered occasions.
        columns: The headings that were read, by role.
        unused: A description of each column that was ignored, with the reason.
        unused_tables: Why each table that could not be used was ignored, by its source.
        nights: The trapped nights (`NIGHT_COLUMNS`) listed in a table of effort, if there is one.
            A plain table of effort adds the columns `effort` and `trap` ("" for a night's total).
        table: The input as it was written, aligned with `rows`. It is empty for a provider's files.
        lettered: Whether x or y was given as a letter.
        night_days: The days from one night to the next, if each occasion spans several nights.
    """

    format: str
    rows: pd.DataFrame
    layouts: dict[str, Layout] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    dated: bool = True
    columns: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    nights: pd.DataFrame | None = None
    table: TextTable = field(default_factory=lambda: TextTable("", pd.DataFrame(), {}))
    lettered: bool = False
    night_days: float | None = None
    unused_tables: dict[str, str] = field(default_factory=dict)

    @property
    def period_origins(self) -> "pd.Series[float]":
        """The day of occasion 0 for each row: 0, unless the nights are nested in periods."""
        if not self.night_days:
            return pd.Series(0.0, self.rows.index)
        return (self.rows["day"] - self.rows["occasion"] * self.night_days).round(6)


def new_rows(table: TextTable, **columns: ArrayLike) -> pd.DataFrame:
    """Build the common table, with one row for each row of the input. Omitted columns stay blank.

    Most columns are named after their role. The others are:

    - `file`, `line`: Where the row came from.
    - `when`, `day`: The date or occasion as written, and in days.
    - `check`: A label that distinguishes several visits to the traps on one day.
    - `removed`: Whether the mouse died or was taken away.
    - `trapped`: Whether the row shows that traps were set that night.
    - `garbled`: Whether x or y was filled in with something other than a number.
    - `old_tag`: The tag that this one replaced.
    - `reason`: Why the row was dropped, or "".
    """
    index = pd.RangeIndex(len(table.cells))
    rows: dict[str, Any] = {"file": table.source, "line": table.cells.index}
    rows |= dict.fromkeys((*_TEXT_COLUMNS, "reason"), "")
    rows |= dict.fromkeys(("day", "occasion", "x", "y"), np.nan)
    rows |= {"removed": False, "trapped": True, "garbled": False}
    rows |= {name: np.asarray(cells) for name, cells in columns.items()}
    rows |= {name: pd.Series(rows[name], index, dtype=str) for name in _TEXT_COLUMNS}
    for name in columns.keys() & {"id", "site", "session", "species"}:
        rows[name] = rows[name].str.normalize("NFKC")  # One letter can be encoded in two ways.
    return pd.DataFrame(rows, index)


def local_mouse_keys(rows: pd.DataFrame) -> "pd.Series[str]":
    """Return a key for each row's mouse, for tags that are unique only in one site and session."""
    return (rows["site"] + "\n" + rows["session"]).str.casefold() + "\n" + rows["id"]


def drop(rows: pd.DataFrame, unusable: ArrayLike, reason: str) -> None:
    """Record a reason for not using the flagged rows. A row keeps the first reason it is given."""
    if (flags := np.asarray(unusable)).any():
        rows.loc[flags & (rows["reason"] == ""), "reason"] = reason


def is_tag(tags: "pd.Series[str]") -> "pd.Series[bool]":
    """Flag real tags, as opposed to blanks and words like "escaped" that many mice would share."""
    distinct = pd.Series(tags.unique(), dtype=str)
    words = [distinct.str.fullmatch(pattern) for pattern in (NO_CATCH, NOT_TRAPPED, _UNTAGGED)]
    return ~tags.isin(distinct[np.any(words, axis=0) | ~is_filled(distinct)])


def traps_were_set(table: TextTable, names: Parts) -> "pd.Series[bool]":
    """Flag all rows except those where one of these columns has zero effort, or "not trapped"."""
    were_set = pd.Series(True, table.cells.index)
    for name in names:
        pattern = NOT_TRAPPED if "status" in name else NOT_TRAPPED + r"|0(\.0*)?"
        were_set &= ~table.cells[name].str.fullmatch(pattern)
    return were_set


def status_columns(table: TextTable) -> Parts:
    """Return the columns of effort or status which say that, in some row, no traps were set."""
    names = filter(NIGHTLY_EFFORT.fullmatch, table.cells.columns)
    return tuple(name for name in names if not traps_were_set(table, (name,)).all())


def drop_untagged(rows: pd.DataFrame) -> None:
    """Drop the rows that mark an empty night, have no tag, or have one spoilt by a spreadsheet."""
    drop(rows, rows["id"].str.fullmatch(NO_CATCH), EMPTY_NIGHT)
    drop(rows, ~is_tag(rows["id"]), NO_TAG)
    # Zero can be a real tag, but not if it is in two traps on one night.
    zero = rows["id"].str.fullmatch("0+") & is_usable(rows)
    zero_traps = rows[zero].drop_duplicates([*NIGHT_COLUMNS, "trap", "x", "y"])
    if zero_traps.duplicated(NIGHT_COLUMNS).any():
        drop(rows, zero, NO_TAG)
    drop(rows, rows["id"].str.fullmatch(_SPOILT_TAG), SPOILT_TAG)
