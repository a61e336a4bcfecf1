"""NEON's small mammal box trapping (DP1.10072.001), in its older and its current layout."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import TextTable
from experiments.trapping.labels import breeding_from
from experiments.trapping.layouts import Layout, named_grid
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.dating import days
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.roles import likely
from experiments.trapping.readers.rows import NIGHT, Records, new_rows, optional
from experiments.trapping.sessions import run_starts

_COLUMNS = {
    "id": ("tagID", "individualID"),
    "date": ("collectDate", "date"),
    "site": ("plotID",),
    "trap": ("trapCoordinate",),
    "effort": ("trapStatus",),
    "species": ("taxonID",),
    "sex": ("sex",),
    "age": ("lifeStage",),
    "fate": ("fate",),
    "sample": ("bloodSampleID",),
    "old_tag": ("replacedTag",),
    "serostatus": ("testResult", "serostatus"),
}
_BREEDING = {
    "reproductiveCondition": (("r",), ("n",)),
    "testes": (("scrotal",), ("nonscrotal",)),
    "nipples": (("enlarged",), ("nonenlarged",)),
    "pregnancyStatus": (("pregnant",), ("not", "nonpregnant", "not pregnant")),
    "vagina": (("swollen", "plugged", "both"), ("neither",)),
}
_JOIN_MARKS = ("", "x", "y")
"""R and pandas add .x and .y to the headings that two joined tables share."""

HEADINGS = tuple(
    normalise(heading) + mark
    for headings in (*_COLUMNS.values(), _BREEDING, ("testPathogenName",))
    for heading in headings
    for mark in _JOIN_MARKS
)
SIDE_TABLES = re.compile(
    r"(?i)(^|[._])(variables|validation|categoricalCodes|readme|issueLog|citation|EML"
    r"|mam_voucher|mam_identificationHistory|science_review_flags)([._]|$)"
)
"""The names of the files in a download that hold neither trapping nor serology."""

_GRID = named_grid(list("ABCDEFGHIJ"), [str(row) for row in range(1, 11)], spacing=10.0)
_CLOSED = ("1", "2")  # Not set; disturbed, or shut and empty.
_CAPTURE = ("4", "5")  # Several animals; one.
_EMPTY = "6"
_FEWEST_EMPTY = 5
"""A table that lists this many empty traps in a session is taken to list every station."""


def recognises(names: Collection[str]) -> bool:
    return all(_find(names, _COLUMNS[role]) for role in ("site", "trap"))


def lists_nights(names: Collection[str]) -> bool:
    """Tell whether these are the headings of mam_perplotnight."""
    signs = {"samplingimpractical", "settraps", "nightuid", "samplingeffort"}
    return "plotid" in names and not recognises(names) and not signs.isdisjoint(names)


def read(tables: list[TextTable], plot_nights: list[TextTable], reading: ReadingOptions) -> Records:
    """Read tables of captures, of effort, or of both in one."""
    captures, listed, unused = [], [], []
    columns: dict[str, str] = {}
    for table in tables:
        found = {role: _find(table.cells, headings) for role, headings in _COLUMNS.items()}
        found |= {role: normalise(text) for role, text in reading.headings.items() if text in table}
        rows = _rows(table, found, reading)
        listed.append(rows[["site", "day", "trap", "status"]])
        if found["species"] or found["id"]:
            animal = (rows["id"] != "") | (rows["species"] != "")
            captures.append(rows[animal | rows["status"].isin((*_CAPTURE, ""))])
        columns |= {role: table.headings[name] for role, name in found.items() if name}
        unused += _rivals(table, found)
    if not captures:
        raise InputError(
            f"{tables[0].source} holds NEON's trapping effort but no animals. "
            "Name the mam_capturedata file as well."
        )
    rows, stations = pd.concat(captures, ignore_index=True), pd.concat(listed, ignore_index=True)
    layouts = {str(site): _layout(own) for site, own in stations.groupby("site")}
    nights = [stations.loc[~stations["status"].isin(_CLOSED), ["site", "day"]]]
    # A table that was cut down to its captures still has the column of status.
    has_effort = not stations["status"].isin((*_CAPTURE, "")).all()
    if has_effort:
        unused += ["mam_perplotnight (mam_pertrapnight gives the effort)"] * bool(plot_nights)
    else:
        nights += [_plot_nights(table, reading) for table in plot_nights]
    columns.pop("old_tag", None)
    trapped = pd.concat(nights).drop_duplicates().assign(session="")[NIGHT]
    notes = [] if has_effort else [ReadingNote.NO_NEON_EFFORT()]
    return Records("NEON", rows, layouts, notes, columns=columns, unused=unused, nights=trapped)


def _find(names: Collection[str], headings: Collection[str]) -> str:
    spellings = (normalise(heading) + mark for heading in headings for mark in _JOIN_MARKS)
    return next((name for name in spellings if name in names), "")


def _rivals(table: TextTable, found: dict[str, str]) -> list[str]:
    """Name the columns that a join or a user added, and that could pass for NEON's own."""
    twins = [name[:-1] + "y" for name in found.values() if name.endswith("x")]
    return [
        f"column '{table.headings[name]}' (NEON's own is read)"
        for name in (*twins, *likely(table.headings, "date"), "capturedate")
        if name in table.headings and name not in found.values()
    ]


def _rows(table: TextTable, found: dict[str, str], reading: ReadingOptions) -> pd.DataFrame:
    cells = {role: optional(table, name) for role, name in found.items()}
    if not found["date"]:
        raise InputError(f"{table.source} has no collectDate. Name it with --columns date=HEADING.")
    dates, status, fate = cells.pop("date"), cells.pop("effort"), cells.pop("fate")
    signs = [
        (optional(table, _find(table.cells, [name])), *words) for name, words in _BREEDING.items()
    ]
    cells.setdefault("breeding", breeding_from(signs))
    pathogen = optional(table, _find(table.cells, ["testPathogenName"]))
    cells["serostatus"] = cells["serostatus"].where(is_hantavirus(pathogen), "")
    rows = new_rows(
        table,
        when=dates,
        day=days(dates, table, reading),
        status=status.str[:1],
        removed=fate.str.lower().str.contains("dead|voucher|collected"),
        **cells,
    )
    rows["trapped"] = ~rows["status"].isin(_CLOSED)
    return rows.assign(mouse=rows["id"])  # NEON's tags are unique across plots.


def is_hantavirus(pathogens: "pd.Series[str]") -> "pd.Series[bool]":
    """Flag the tests for a hantavirus, or for no pathogen in particular."""
    known = "hanta|sin nombre|snv|puumala|puuv|andes|seoul|dobrava|tula|^$|^na$"
    return pathogens.str.lower().str.contains(known)


def _layout(listed: pd.DataFrame) -> Layout:
    """Return a plot's stations and their effort. Where a table lists only some, all were open."""
    listed = listed.assign(place=_GRID.traps_named(list(listed["trap"]))).dropna(subset="day")
    listed = listed[listed["place"] >= 0]
    effort, ever = {}, np.full(len(_GRID.points), listed.empty)
    for _, session in listed.groupby(run_starts(listed["day"].to_numpy())):
        present = np.full(len(_GRID.points), (session["status"] == _EMPTY).sum() < _FEWEST_EMPTY)
        present[session["place"]] = True
        ever |= present
        for day, night in session.groupby("day"):
            effort[float(str(day))] = present.astype(np.float64)
            effort[float(str(day))][night["place"][night["status"].isin(_CLOSED)]] = 0
    partial = {day: own for day, own in effort.items() if not own[ever].all()}
    return replace(_GRID, effort=partial).subset(ever)


def _plot_nights(table: TextTable, reading: ReadingOptions) -> pd.DataFrame:
    dates = optional(table, _find(table.cells, _COLUMNS["date"]))
    nights = pd.DataFrame({"site": table.text("plotID"), "day": days(dates, table, reading)})
    practical = optional(table, "samplingImpractical").str.upper().isin(["", "OK", "NA"])
    return nights[practical & (optional(table, "setTraps") != "0")]
