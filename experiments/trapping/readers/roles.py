"""The roles that columns play, and the headings that mean each."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import TextTable
from abm.files.values import MISSING

HEADINGS = {
    "id": ("id", "tag", "tagid", "eartag", "individualid", "individual", "animalid", "animal"),
    "date": ("date", "capturedate", "collectdate"),
    "year": ("year", "yr"),
    "month": ("month", "mo"),
    "day": ("day", "dy"),
    "occasion": ("occasion", "night"),
    "session": ("session",),
    "x": ("x", "xm", "easting", "longitude", "lon", "long"),
    "y": ("y", "ym", "northing", "latitude", "lat"),
    "trap": ("trap", "trapid", "detector", "station"),
    "site": ("site", "grid", "web", "plot", "plotid", "gridid", "siteid"),
    "species": ("species", "taxonid", "taxon"),
    "sex": ("sex",),
    "age": ("age", "stage", "lifestage", "ageclass"),
    "serostatus": ("serostatus",),
    "breeding": ("breeding",),
    "fate": ("fate", "dead", "died", "removed"),
    "sample": ("bloodsampleid", "sampleid", "sample"),
    "usage": ("usage",),
}
"""The columns of plain tables, each with the normalised headings that surely mean it."""

_NUMBER = "(id|no|nr|num|number|code|name)"
_OF_TRAPPING = "(trap|trapping|sampling|survey|capture)?"
_SIDE = "(left|right|l|r)"
_VIRUS = "(snv|puuv|andv|seov|dobv|tulv|hanta|hantavirus)"
_ASSAY = "(antibody|ab|igg|elisa|ifa|ifat|sero|serology)"
_LIKELY = {
    "id": rf"{_SIDE}?(ear|pit|new|old)?(tag|pit|chip|microchip|toeclip){_NUMBER}?({_SIDE}|\d)?"
    rf"|(animal|mouse|vole|ind|indiv|individual|mark|unique|id){_NUMBER}|ind|indiv",
    "date": r"(?!.*(update|birth|enter|entry|edit|publi|test|identif|valid|candid)).*date.*",
    "day": r"doy|yday|dayofyear|jday|julian(day|date)?",
    "occasion": rf"({_OF_TRAPPING}(occ|occasion|night)|secondary(occasion|session|period)?)"
    rf"{_NUMBER}?|trap(ping)?day",
    "session": rf"({_OF_TRAPPING}(session|season|period|trip|bout|week|campaign|census)"
    rf"|primary(occasion|session|period)?){_NUMBER}?",
    "trap": rf"(trap|station|trapstation|detector|stake){_NUMBER}?|trap(coordinate|location|loc)",
    "site": rf"(study|trapping)?(site|grid|web|plot|location|locality){_NUMBER}?",
    "species": rf"(species|spp|sp){_NUMBER}?|scientificname",
    "sex": r"sx|gender",
    "serostatus": rf"(test|elisa)?result|sero(logy|positive|pos)?|{_VIRUS}?{_ASSAY}?(status)?"
    rf"|({_VIRUS}{_ASSAY}?|{_ASSAY})(result|pos|positive)",
    "breeding": r"(breeding|reproductive|reprod|repro)(status|condition)?",
    "fate": r"death|mortality|status|disposition",
    "sample": rf"(blood|serum)(sample)?{_NUMBER}|sample{_NUMBER}",
}
"""Headings that may mean a role. They serve where the sure ones fail, if the data agree."""

AXES = (
    *(("x", "y"), ("xm", "ym"), ("easting", "northing"), ("xcoord", "ycoord")),
    *(("xcoordinate", "ycoordinate"), ("utmx", "utmy"), ("utme", "utmn"), ("east", "north")),
    *(("utmeasting", "utmnorthing"), ("longitude", "latitude"), ("lon", "lat"), ("long", "lat")),
    *(("column", "row"), ("col", "row")),
)

NIGHTLY_EFFORT = re.compile(r".*(effort|trapnights|trapstatus|trapsset|n(um|o)?traps).*|status")
"""Headings of columns that say whether, or how many, traps were set."""
AMOUNT_OF_EFFORT = re.compile(r"(trap|trapping|sampling)?effort|trapnights|trapsset|n(um|o)?traps")
EFFORT = re.compile(rf"(?!status$)({NIGHTLY_EFFORT.pattern}|.*(usage|sprung).*|nights)")

Parts = tuple[str, ...]
"""The normalised headings of the columns that together play one role. Mostly there is one."""


def sure(table: TextTable, role: str) -> list[str]:
    return [name for name in HEADINGS[role] if name in table]


def likely(names: Iterable[str], role: str) -> list[str]:
    """Return those of these headings that may mean a role, other than the sure ones."""
    pattern = re.compile(_LIKELY.get(role, ""))
    return [name for name in names if pattern.fullmatch(name) and name not in HEADINGS[role]]


def candidates(table: TextTable, role: str) -> list[str]:
    return [*sure(table, role), *likely(table.cells, role)]


def axes(table: TextTable) -> list[tuple[str, str]]:
    """Return the pairs of columns that may be x and y, best first."""
    pairs = [*zip(sure(table, "x")[:1], sure(table, "y")[:1], strict=False), *AXES]
    return [(x, y) for x, y in dict.fromkeys(pairs) if x in table and y in table]


def named(table: TextTable, headings: Mapping[str, str]) -> dict[str, Parts]:
    """Return the roles that the user named, where this table has their columns."""
    parts = {
        role: [heading] if heading in table else heading.split("+")
        for role, heading in headings.items()
    }
    return {
        role: tuple(map(normalise, own))
        for role, own in parts.items()
        if all(part in table for part in own)
    }


def written(table: TextTable, parts: Parts) -> str:
    """Return the headings as the file has them, and as --columns takes them."""
    return "+".join(table.headings[part] for part in parts)


def joined(columns: Iterable["pd.Series[str]"], mark: str = " ") -> "pd.Series[str]":
    """Return one label from several columns."""
    label, *others = columns
    for other in others:
        label = label + np.where((label != "") & (other != ""), mark, "") + other
    return label


def filled(cells: "pd.Series[str]") -> "pd.Series[bool]":
    return ~cells.str.lower().isin(MISSING)


def missing_column(table: TextTable, wanted: str, example: str) -> InputError:
    """Return the error for a table that lacks a column, with the way to name it."""
    headings = ", ".join(heading[:30] for heading in list(table.headings.values())[:30])
    return InputError(
        f"{table.source} has no column for {wanted}. Its headings are: {headings}. "
        f"Name the column with --columns, as in --columns {example}=HEADING."
    )
