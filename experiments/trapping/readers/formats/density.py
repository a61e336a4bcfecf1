"""Read the capture files of the programs DENSITY and secr, which have no header.

The columns are `session id occasion trap [covariates]` or `session id occasion x y [covariates]`.
"""

from pathlib import PurePath

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from experiments.trapping.labels import UNKNOWN, standardise
from experiments.trapping.layouts import Floats, Layout, infer_grid
from experiments.trapping.readers.cells import is_filled
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.rows import RawCaptures, drop, local_mouse_keys, new_rows
from experiments.trapping.reasons import EMPTY_SESSION


def recognises(table: TextTable) -> bool:
    """Return whether a headerless table is in this format: column 3 holds occasion numbers."""
    occasions = table.numbers("3", strict=False) if "4" in table else np.array([np.nan])
    return bool(np.mean(occasions == np.round(occasions)) >= 0.5)


def read(tables: list[TextTable], options: ReadingOptions, layouts: list[Layout]) -> RawCaptures:
    """Read DENSITY capture files. Known `layouts` help to tell trap names from coordinates."""
    frames, columns = zip(*(_read_rows(table, options, layouts) for table in tables), strict=True)
    rows = pd.concat(frames, ignore_index=True)
    rows["mouse"] = local_mouse_keys(rows)
    unused = [
        f"column {column} of {PurePath(table.source).name} (not a sex, age or serostatus)"
        for table, used in zip(tables, columns, strict=True)
        for column in table.cells.columns
        if column not in used.values() and is_filled(table.text(column)).any()
    ]
    headings = {role: f"column {number}" for role, number in columns[0].items()}
    return RawCaptures("DENSITY", rows, dated=False, columns=headings, unused=unused)


def _read_rows(
    table: TextTable, options: ReadingOptions, layouts: list[Layout]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return one file's captures as common rows, and the number of the column for each role."""
    if not recognises(table):
        raise InputError(
            f"{table.source} has no row of headings, and is not in DENSITY's format "
            "(session, id, occasion, trap or x and y). Add headings; give a trap file with --traps."
        )
    points = _coordinates(table, layouts)
    place = {"trap": table.text("4")} if points is None else {"x": points[:, 0], "y": points[:, 1]}
    occasions = table.numbers("3", strict=False)
    covariates = _covariate_columns(table, first=3 + len(place))
    rows = new_rows(
        table,
        session=table.text("1"),
        id=table.text("2"),
        when=table.text("3"),
        day=np.abs(occasions) * options.occasion_days,
        removed=occasions < 0,
        **place,
        **{name: table.text(column) for name, column in covariates.items()},
    )
    drop(rows, rows["id"] == "NONE", EMPTY_SESSION)
    columns = dict(zip(("session", "id", "occasion", *place), "12345", strict=False))
    return rows, columns | covariates


def _coordinates(table: TextTable, layouts: list[Layout]) -> Floats | None:
    """Return columns 4 and 5 if they are x and y, or None if they are a trap and a covariate."""
    if "5" not in table:
        return None
    points = np.column_stack([table.numbers(column, strict=False) for column in "45"])
    points[(table.text("2") == "NONE").to_numpy()] = np.nan
    finite = np.asarray(np.isfinite(points).all(axis=1))
    numeric = points[finite]
    if len(numeric) < len(points) / 2:
        return None
    if layouts:
        names = list(table.text("4"))
        at_traps = np.any([layout.traps_at(points) >= 0 for layout in layouts], axis=0).sum()
        named = np.any([layout.traps_named(names) >= 0 for layout in layouts], axis=0).sum()
        return points if at_traps >= min(named, 0.9 * len(points)) else None
    if not ((numeric[:, 0] % 1 == 0) & (numeric[:, 0] > 0)).all():
        return points
    # Column 4 could be a trap number. It is x only if the points outline a grid, in any session.
    sessions = [points[rows][finite[rows]] for rows in table.cells.groupby("1").indices.values()]
    grids = [
        infer_grid(seen) for seen in (numeric, *sessions) if len(seen) >= min(20, len(numeric))
    ]
    return points if any(grid and grid.spacing > 1 for grid in grids) else None


def _covariate_columns(table: TextTable, first: int) -> dict[str, str]:
    """Find the sex, age and serostatus by their values, among the columns from index `first` on.

    Codes such as 1 and 0, or yes and no, could mean anything, so a serostatus must be spelt out.
    """
    columns: dict[str, str] = {}
    for column in table.cells.columns[first:]:
        cells = table.text(column)[is_filled]
        for role in ("sex", "age"):
            labels, unrecognised = standardise(cells, role)
            if (labels != UNKNOWN).mean() >= 0.5 and len(unrecognised) <= 1:
                columns.setdefault(role, column)
        if cells.str.fullmatch("(?i)(sero)?(positive|negative)|pos|neg").mean() >= 0.5:
            columns.setdefault("serostatus", column)
    return columns
