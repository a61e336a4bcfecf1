"""Capture files of the programs DENSITY and secr, which have no header.

session id occasion trap [covariates]      or      session id occasion x y [covariates]
"""

from pathlib import PurePath

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.tables import TextTable
from experiments.trapping.checks.reasons import EMPTY_SESSION
from experiments.trapping.labels import UNKNOWN, standardise
from experiments.trapping.layouts import Floats, Layout, infer_grid
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.roles import filled
from experiments.trapping.readers.rows import Records, drop, local_mice, new_rows


def recognises(table: TextTable) -> bool:
    """Tell whether a table without a header has whole numbers where the occasions belong."""
    occasions = table.numbers("3", strict=False) if "4" in table else np.array([np.nan])
    return bool(np.mean(occasions == np.round(occasions)) >= 0.5)


def read(tables: list[TextTable], reading: ReadingOptions, layouts: list[Layout]) -> Records:
    """Read either form. The traps, if any are known, tell which it is."""
    parts = [_rows(table, reading, layouts) for table in tables]
    rows = pd.concat([own for own, _ in parts], ignore_index=True)
    columns = {role: f"column {number}" for role, number in parts[0][1].items()}
    unused = [
        f"column {column} of {PurePath(table.source).name} (no sex, age or serostatus)"
        for table, (_, used) in zip(tables, parts, strict=True)
        for column in table.cells.columns
        if column not in used.values() and filled(table.text(column)).any()
    ]
    rows = rows.assign(mouse=local_mice(rows))
    return Records("DENSITY", rows, dated=False, columns=columns, unused=unused)


def _rows(
    table: TextTable, reading: ReadingOptions, layouts: list[Layout]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the rows, and the column that was read for each role."""
    if not recognises(table):
        raise InputError(
            f"{table.source} has no row of headings, and is not in DENSITY's format "
            "(session, id, occasion, trap or x and y). Add headings; give a trap file with --traps."
        )
    points = _positions(table, layouts)
    place = {"trap": table.text("4")} if points is None else {"x": points[:, 0], "y": points[:, 1]}
    occasions = table.numbers("3", strict=False)
    covariates = _covariates(table, first=3 + len(place))
    rows = new_rows(
        table,
        session=table.text("1"),
        id=table.text("2"),
        when=table.text("3"),
        day=np.abs(occasions) * reading.occasion_days,
        removed=occasions < 0,
        **place,
        **{name: table.text(column) for name, column in covariates.items()},
    )
    drop(rows, rows["id"] == "NONE", EMPTY_SESSION)
    return rows, dict(
        zip(("session", "id", "occasion", *place), "12345", strict=False)
    ) | covariates


def _positions(table: TextTable, layouts: list[Layout]) -> Floats | None:
    """Return columns 4 and 5 if they are x and y, and not a trap and a covariate."""
    if "5" not in table:
        return None
    points = np.column_stack([table.numbers(column, strict=False) for column in "45"])
    points[(table.text("2") == "NONE").to_numpy()] = np.nan
    numeric = points[np.isfinite(points).all(axis=1)]
    if len(numeric) < len(points) / 2:
        return None
    if layouts:
        names = list(table.text("4"))
        at_traps = np.any([layout.traps_at(points) >= 0 for layout in layouts], axis=0).sum()
        named = np.any([layout.traps_named(names) >= 0 for layout in layouts], axis=0).sum()
        return points if at_traps >= min(named, 0.9 * len(points)) else None
    could_be_names = ((numeric[:, 0] % 1 == 0) & (numeric[:, 0] > 0)).all()
    sessions = table.cells.groupby("1").indices.values()
    seen = [
        own[np.isfinite(own).all(axis=1)] for own in (numeric, *(points[rows] for rows in sessions))
    ]
    grids = [infer_grid(own) for own in seen if len(own) >= min(20, len(numeric))]
    return (
        points if not could_be_names or any(grid and grid.spacing > 1 for grid in grids) else None
    )


def _covariates(table: TextTable, first: int) -> dict[str, str]:
    """Find sex, age and serostatus among the unnamed covariates, by their words.

    Codes such as 1 and 0, or yes and no, could mean anything, so a serostatus must be spelt out.
    """
    found: dict[str, str] = {}
    for column in table.cells.columns[first:]:
        cells = table.text(column)[filled(table.text(column))]
        for name in ("sex", "age"):
            words, strange = standardise(cells, name)
            if (words != UNKNOWN).mean() >= 0.5 and len(strange) <= 1:
                found.setdefault(name, column)
        if cells.str.fullmatch("(?i)(sero)?(positive|negative)|pos|neg").mean() >= 0.5:
            found.setdefault("serostatus", column)
    return found
