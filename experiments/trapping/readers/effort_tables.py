"""Read the tables of effort that accompany plain, dated captures."""

from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from abm.files.values import MISSING
from experiments.trapping.notes import join_first
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import read_days, read_keys
from experiments.trapping.readers.column_choice import date_candidates
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.roles import Columns, Parts
from experiments.trapping.readers.rows import status_columns, traps_were_set
from experiments.trapping.readers.table_columns import TableKind

_ROLES = ("date", "site", "trap", "effort", "status")
EFFORT_COLUMNS = Question[str](
    "effort_columns", str, f"The headings in a table of effort, for any of: {', '.join(_ROLES)}."
)
_TABLE = TableKind(EFFORT_COLUMNS, optional=_ROLES)


def read_effort_tables(
    tables: list[TextTable], captures: list[Columns], options: ReadingOptions, unused: list[str]
) -> tuple[pd.DataFrame | None, dict[str, str]]:
    """Return the tables' rows as `RawCaptures.nights`, and the `RawCaptures.unused_tables`.

    `captures` are the columns of the captures. Amounts that are not read are added to `unused`.
    """
    if "date" not in captures[0]:
        return None, {table.source: "effort by date needs dated captures" for table in tables}
    needed = {"date", "site"} & {role for columns in captures for role in columns}
    nights, skipped = [], {}
    for table in tables:
        name = PurePath(table.source).name
        guess = partial(_propose_columns, table, captures, options)
        with options.decisions.trial():
            if not needed <= _TABLE.decide(table, guess, options, name).keys():
                skipped[table.source] = "it lacks the captures' date or site"
                continue
        columns = _TABLE.decide(table, guess, options, name)
        nights.append(_read_nights(table, columns, options))
        amounts = () if nights[-1]["effort"].isna().all() else columns.get("effort", ())
        for column in amounts:
            cells = table.text(column)[nights[-1]["effort"].isna()]
            if words := [f"'{cell[:20]}'" for cell in cells if cell.lower() not in MISSING]:
                unused.append(
                    f"{len(words)} of the amounts of effort in {name}, which are not numbers "
                    f"({join_first(words, 3)}), so that the effort there counts as full"
                )
        unused += [
            f"the amounts in column '{table.headings[column]}' of {name}"
            for column in filter(roles.ANY_EFFORT.fullmatch, table.cells.columns)
            if column not in amounts
        ]
    return pd.concat(nights) if nights else None, skipped


def _propose_columns(table: TextTable, captures: list[Columns], options: ReadingOptions) -> Columns:
    """Guess the columns of a table of effort, preferring those that the captures have too."""
    candidates = {
        role: [columns[role] for columns in captures if role in columns]
        for role in ("date", "site", "trap")
    }
    standard, possible = date_candidates(table)
    candidates["date"] += standard + possible
    candidates["trap"] += [(name,) for name in roles.candidates(table, "trap")]
    amounts = filter(roles.AMOUNT_OF_EFFORT.fullmatch, table.cells.columns)
    candidates |= {"effort": [(name,) for name in amounts], "status": [status_columns(table)]}

    def is_usable(role: str, parts: Parts) -> bool:
        """Return whether the table has these columns and, for the date, any date in them."""
        present = bool(parts) and set(parts) <= set(table.cells)
        return present and (role != "date" or not np.isnan(read_days(table, parts, options)).all())

    return {role: next(filter(partial(is_usable, role), candidates[role]), ()) for role in _ROLES}


def _read_nights(table: TextTable, columns: Columns, options: ReadingOptions) -> pd.DataFrame:
    """Return a table's `site`, `day`, `effort` (NaN if not given) and `trap` ("" if not given)."""
    effort = np.full(len(table.cells), np.nan)
    if "effort" in columns:
        effort = np.sum([table.numbers(name, strict=False) for name in columns["effort"]], axis=0)
    if ((effort < 0) | np.isinf(effort)).any():
        raise InputError(f"{table.source}: effort must be 0 or more, and finite.")
    nights = pd.DataFrame({"site": "", "session": "", "trap": ""}, table.cells.index)
    for role in columns.keys() & {"site", "trap"}:
        nights[role] = read_keys(table, columns[role])
    effort = np.where(traps_were_set(table, columns.get("status", ())), effort, 0)
    return nights.assign(day=read_days(table, columns["date"], options), effort=effort)
