"""The roles that a column can fill, such as tag, date or trap, and the headings for each."""

import re
from collections.abc import Collection, Iterable, Mapping

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import TextTable

DATE_PARTS = ("year", "month", "day")
HISTORY_ROLES = ("history", "count", "group")
"""The roles that only capture histories have. Their readers know the usual headings."""

HEADINGS: dict[str, tuple[str, ...]] = {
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
    "habitat": ("habitat",),
    **dict.fromkeys(("check", "status", "effort"), ()),
    **dict.fromkeys(HISTORY_ROLES, ()),
}
"""For each role, its standard headings in normalised form, best first."""

_NUMBER = "(id|no|nr|num|number|code|name)"
_OF_TRAPPING = "(trap|trapping|sampling|survey|capture)?"
_SIDE = "(left|right|l|r)"
_VIRUS = "(snv|puuv|andv|seov|dobv|tulv|hanta|hantavirus)"
_ASSAY = "(antibody|ab|igg|elisa|ifa|ifat|sero|serology)"
_POSSIBLE_HEADINGS = {
    "id": rf"{_SIDE}?(ear|pit|new|old)?(tag|pit|chip|microchip|toeclip){_NUMBER}?({_SIDE}|\d)?"
    rf"|(animal|mouse|vole|ind|indiv|individual|mark|unique|id){_NUMBER}|ind|indiv",
    "date": r"(?!.*(update|birth|enter|entry|edit|publi|test|identif|valid|candid)).*date.*"
    r"|timestamp|datum|fecha",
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
"""For each role, a pattern of less certain headings. They are used only if the data agree."""

_AXIS_PAIRS = (
    *(("x", "y"), ("xm", "ym"), ("easting", "northing"), ("xcoord", "ycoord")),
    *(("xcoordinate", "ycoordinate"), ("utmx", "utmy"), ("utme", "utmn"), ("east", "north")),
    *(("utmeasting", "utmnorthing"), ("longitude", "latitude"), ("lon", "lat"), ("long", "lat")),
    *(("column", "row"), ("col", "row")),
)

NIGHTLY_EFFORT = re.compile(r".*(effort|trapnights|trapstatus|trapsset|n(um|o)?traps).*|status")
"""Headings of columns that say whether, or how many, traps were set."""
AMOUNT_OF_EFFORT = re.compile(r"(trap|trapping|sampling)?effort|trapnights|trapsset|n(um|o)?traps")
ANY_EFFORT = re.compile(rf"(?!status$)({NIGHTLY_EFFORT.pattern}|.*(usage|sprung).*|nights)")

Parts = tuple[str, ...]
"""The normalised headings of the columns that together fill one role. Usually there is one."""
Columns = dict[str, Parts]
"""A table's columns for each role that it fills."""


def standard(table: TextTable, role: str) -> list[str]:
    """Return the table's columns that have a standard heading for the role."""
    return [name for name in HEADINGS[role] if name in table]


def first_standard(table: TextTable, role: str) -> Parts:
    """Return the column with the best standard heading for the role, or () if there is none."""
    return tuple(standard(table, role)[:1])


def possible(names: Iterable[str], role: str) -> list[str]:
    """Return the non-standard headings among `names` that might mean the role."""
    pattern = re.compile(_POSSIBLE_HEADINGS.get(role, ""))
    return [name for name in names if pattern.fullmatch(name) and name not in HEADINGS[role]]


def candidates(table: TextTable, role: str) -> list[str]:
    """Return all the table's columns that could fill the role, those with standard names first."""
    return [*standard(table, role), *possible(table.cells, role)]


def site_headings(names: Collection[str]) -> list[str]:
    """Return the headings among `names` that could identify a site, standard ones first."""
    return [*(name for name in HEADINGS["site"] if name in names), *possible(names, "site")]


def session_headings(names: Collection[str]) -> list[str]:
    """Return the headings among `names` that could identify a session, longer periods first."""
    ordered = [*HEADINGS["year"], *HEADINGS["month"], *possible(names, "session"), "session"]
    return [name for name in ordered if name in names]


def axis_pairs(table: TextTable) -> list[tuple[str, str]]:
    """Return the table's pairs of columns that could be x and y, best first."""
    pairs = [*zip(standard(table, "x")[:1], standard(table, "y")[:1], strict=False), *_AXIS_PAIRS]
    return [(x, y) for x, y in dict.fromkeys(pairs) if x in table and y in table]


def find_parts(table: TextTable, heading: str) -> Parts:
    """Return the columns that a heading such as "a" or "a+b" means, or () if any is missing."""
    parts = [heading] if heading in table else heading.split("+")
    return tuple(map(normalise, parts)) if all(part in table for part in parts) else ()


def named_by_user(table: TextTable, headings: Mapping[str, str]) -> Columns:
    """Return, by role, the columns that the user named with --columns and that this table has."""
    return {role: parts for role, text in headings.items() if (parts := find_parts(table, text))}


def to_headings(table: TextTable, columns: Mapping[str, Parts]) -> dict[str, str]:
    """Spell each role's columns as in --columns, so that `named_by_user` gives them back."""
    headings = {}
    for role in filter(columns.get, HEADINGS):
        parts, written = columns[role], as_written(table, columns[role])
        headings[role] = written if find_parts(table, written) == parts else "+".join(parts)
    return headings


def as_written(table: TextTable, parts: Parts) -> str:
    """Return these columns' headings as the file spells them, joined by "+" as in --columns."""
    return "+".join(table.headings[part] for part in parts)


def missing_column_error(table: TextTable, wanted: str, role: str) -> InputError:
    """Return an error saying that a table lacks the `wanted` column, and how to name one."""
    headings = ", ".join(heading[:30] for heading in list(table.headings.values())[:30])
    return InputError(
        f"{table.source} has no column for {wanted}. Its headings are: {headings}. "
        f"Name the column with --columns, as in --columns {role}=HEADING."
    )
