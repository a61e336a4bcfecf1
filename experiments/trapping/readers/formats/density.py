"""Read the capture files of the programs DENSITY and secr, which have no header.

The columns are `session id occasion trap [covariates]` or `session id occasion x y [covariates]`.
A column can be named by its number, or by its name in a comment above the first row.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import TextTable
from experiments.trapping.labels import LABEL_COLUMNS, UNKNOWN, standardise
from experiments.trapping.layouts import Layout, infer_grid
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import is_filled
from experiments.trapping.readers.formats import plain
from experiments.trapping.readers.options import COLUMNS, ReadingOptions
from experiments.trapping.readers.roles import Columns
from experiments.trapping.readers.rows import RawCaptures
from experiments.trapping.readers.table_columns import TableKind, numbered

_FIRST_COLUMNS = {"session": "1", "id": "2", "occasion": "3"}
_COVARIATES = ("species", *LABEL_COLUMNS, "fate", "sample", "habitat")
_CAPTURES = TableKind(
    COLUMNS, ("id", "occasion"), ("session", "site", "trap", "x", "y", *_COVARIATES)
)
_MAX_SPECIES = 30


def recognises(table: TextTable) -> bool:
    """Return whether a headerless table is in this format: column 3 holds occasion numbers."""
    occasions = table.numbers("3", strict=False) if "4" in table else np.array([np.nan])
    return bool(np.mean(occasions == np.round(occasions)) >= 0.5)


def comment_words(table: TextTable) -> list[str]:
    """Return the normalised words of the comment above a headerless table."""
    return list(filter(None, map(normalise, re.split(r"[\s,;/]+", table.comment))))


def knows_heading(table: TextTable, heading: str) -> bool:
    """Return whether a heading of --columns can mean a column of this headerless table."""
    covariates = (f"covariate{number}" for number in table.cells)
    known = {*_column_numbers(table), *comment_words(table), *covariates}
    return all(normalise(part) in known for part in heading.split("+"))


def read(tables: list[TextTable], options: ReadingOptions, layouts: list[Layout]) -> RawCaptures:
    """Read DENSITY capture files. Known `layouts` help to tell trap names from coordinates."""
    named_tables, chosen, unused = [], [], []
    headings: dict[str, str] = {}
    for index, bare in enumerate(tables):
        names = {f"column{number}": f"column {number}" for number in bare.cells}
        table = replace(bare, cells=bare.cells.add_prefix("column"), headings=names)
        named, about = _headings_by_number(bare, options), numbered(index, len(tables))
        guess = partial(_guess_columns, bare, roles.named_by_user(table, named), options, layouts)
        columns = _CAPTURES.decide(table, guess, options, *about, named=named)
        if "trap" not in columns and not {"x", "y"} <= columns.keys():
            raise roles.missing_column_error(table, "the trap, nor for x and y", "trap")
        named_tables.append(table)
        chosen.append(columns)
        headings = {role: roles.as_written(table, columns[role]) for role in columns} | headings
        unused += [
            f"{heading} of {PurePath(table.source).name} (not a species, sex, age or serostatus)"
            for name, heading in names.items()
            if name not in sum(columns.values(), ()) and is_filled(table.text(name)).any()
        ]
    raw = plain.read_tables("DENSITY", named_tables, chosen, options)
    return replace(raw, columns=headings, unused=unused)


def _comment_names(table: TextTable) -> dict[str, str]:
    """Return each column's name in the comment above the table, if that has a word for each."""
    numbers, words = table.cells.columns, comment_words(table)
    return dict(zip(numbers, words, strict=True)) if len(words) == len(numbers) else {}


def _column_numbers(table: TextTable) -> dict[str, str]:
    """Return the number of the column for each normalised name that --columns may use."""
    numbers = _FIRST_COLUMNS | {name: number for number, name in _comment_names(table).items()}
    return numbers | {prefix + n: n for n in table.cells.columns for prefix in ("", "column")}


def _headings_by_number(table: TextTable, options: ReadingOptions) -> dict[str, str]:
    """Return the entries of --columns that name columns of this table, spelt as "column 5"."""
    numbers, headings = _column_numbers(table), {}
    for role, heading in options.headings.items():
        parts = [normalise(part) for part in heading.split("+")]
        if all(part in numbers for part in parts):
            if role in ("date", *roles.DATE_PARTS):
                raise InputError(
                    f"--columns {role}= cannot be used with DENSITY's captures, which count "
                    "occasions. To give dates, add a row of headings to the file."
                )
            headings[role] = "+".join(f"column {numbers[part]}" for part in parts)
    return headings


def _guess_columns(
    table: TextTable, given: Columns, options: ReadingOptions, layouts: Sequence[Layout]
) -> Columns:
    """Return columns for the roles that were not `given`, among the columns that were not."""
    if "occasion" not in given and not recognises(table):
        raise InputError(
            f"{table.source} has no row of headings, and is not in DENSITY's format "
            "(session, id, occasion, trap or x and y). Add headings; give a trap file with --traps."
        )
    numbers = dict(_FIRST_COLUMNS)
    if not {"trap", "x", "y"} & given.keys():
        numbers |= {"x": "4", "y": "5"} if _has_coordinates(table, layouts) else {"trap": "4"}
    taken = {name.removeprefix("column") for parts in given.values() for name in parts}
    spare = [number for number in table.cells if number not in {*taken, *numbers.values()}]
    numbers |= _covariate_columns(table, spare, options)
    if any("column1" in given.get(role, ()) for role in ("site", "occasion")):
        del numbers["session"]
    return {role: (f"column{n}",) for role, n in numbers.items() if n in table}


def _has_coordinates(table: TextTable, layouts: Sequence[Layout]) -> bool:
    """Return whether columns 4 and 5 are x and y, rather than a trap and a covariate."""
    if "5" not in table:
        return False
    points = np.column_stack([table.numbers(column, strict=False) for column in "45"])
    points[(table.text("2") == "NONE").to_numpy()] = np.nan
    finite = np.asarray(np.isfinite(points).all(axis=1))
    numeric = points[finite]
    if len(numeric) < len(points) / 2:
        return False
    if layouts:
        names = list(table.text("4"))
        at_traps = np.any([layout.traps_at(points) >= 0 for layout in layouts], axis=0).sum()
        named = np.any([layout.traps_named(names) >= 0 for layout in layouts], axis=0).sum()
        return bool(at_traps >= min(named, 0.9 * len(points)))
    if not ((numeric[:, 0] % 1 == 0) & (numeric[:, 0] > 0)).all():
        return True
    # Column 4 could be a trap number. It is x only if the points outline a grid, in any session.
    sessions = [points[rows][finite[rows]] for rows in table.cells.groupby("1").indices.values()]
    grids = [
        infer_grid(seen) for seen in (numeric, *sessions) if len(seen) >= min(20, len(numeric))
    ]
    return any(grid and grid.spacing > 1 for grid in grids)


def _covariate_columns(
    table: TextTable, spare: list[str], options: ReadingOptions
) -> dict[str, str]:
    """Find the covariates among the `spare` columns, by their names in the comment or their values.

    Codes such as 1 and 0, or yes and no, could mean anything, so a serostatus must be spelt out.
    """
    names = _comment_names(table)
    columns: dict[str, str] = {}
    for role in _COVARIATES:
        for column in spare:
            name = names.get(column, "")
            if name in roles.HEADINGS[role] or (role == "species" and roles.possible([name], role)):
                columns.setdefault(role, column)
    wanted = [code.casefold() for code in options.species_codes]
    for column in [column for column in spare if column not in columns.values()]:
        cells = table.text(column)[is_filled]
        if cells.str.casefold().isin(wanted).any():
            columns.setdefault("species", column)
        elif role := _role_of_labels(cells):
            columns.setdefault(role, column)
        elif not (wanted or names) and _look_like_species(cells, table):
            columns.setdefault("species", column)
    return columns


def _role_of_labels(cells: "pd.Series[str]") -> str:
    """Return "sex", "age" or "serostatus" if most of these cells are its labels, and else ""."""
    for role in ("sex", "age"):
        labels, unrecognised = standardise(cells, role)
        if (labels != UNKNOWN).mean() >= 0.5 and len(unrecognised) <= 1:
            return role
    is_result = cells.str.fullmatch(r"(?i)((sero)?(positive|negative)|pos|neg)\.?")
    return "serostatus" if is_result.mean() >= 0.5 else ""


def _look_like_species(cells: "pd.Series[str]", table: TextTable) -> bool:
    """Return whether these cells are a few codes such as APSY, or words that each animal keeps."""
    cells = cells.str.casefold()
    known = [standardise(cells, role)[0] != UNKNOWN for role in (*LABEL_COLUMNS, "fate")]
    is_word = cells.str.fullmatch(r"[^\W\d_]{2}[^\W\d]*|[^\W\d_]+[. ]+[^\W\d]+")
    is_word &= ~np.any(known, axis=0)
    if not 1 < cells.nunique() <= _MAX_SPECIES or is_word.mean() <= 0.9:
        return False
    rows = table.cells.loc[cells.index]
    records = rows[["1", "2"]].assign(value=cells)
    constant = records.duplicated().sum() >= 0.8 * records.duplicated(["1", "2"]).sum()
    return bool(constant or rows[str(cells.name)].str.fullmatch("[A-Z]{4}").mean() > 0.9)
