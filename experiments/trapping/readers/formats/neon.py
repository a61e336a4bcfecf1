"""Read NEON's small mammal box trapping (DP1.10072.001), in its older and its current layout."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import TextTable
from experiments.trapping.labels import LABEL_COLUMNS, breeding_status, unify_case
from experiments.trapping.layouts import Layout, named_grid
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers import roles
from experiments.trapping.readers.cells import column_or_blank, parse_days
from experiments.trapping.readers.options import COLUMNS, ReadingOptions
from experiments.trapping.readers.rows import NIGHT_COLUMNS, RawCaptures, new_rows
from experiments.trapping.readers.table_columns import TableKind, numbered
from experiments.trapping.sessions import session_start_days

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
_BREEDING = {  # For each column, the codes for breeding and those for not breeding.
    "reproductiveCondition": (("r",), ("n",)),
    "testes": (("scrotal",), ("nonscrotal",)),
    "nipples": (("enlarged",), ("nonenlarged",)),
    "pregnancyStatus": (("pregnant",), ("not", "nonpregnant", "not pregnant")),
    "vagina": (("swollen", "plugged", "both"), ("neither",)),
}
_JOIN_SUFFIXES = ("", "x", "y")
"""R and pandas add .x and .y to the headings that two joined tables share."""

HEADINGS = tuple(
    normalise(heading) + suffix
    for headings in (*_COLUMNS.values(), _BREEDING, ("testPathogenName",))
    for heading in headings
    for suffix in _JOIN_SUFFIXES
)
SIDE_TABLES = re.compile(
    r"(?i)(^|[._])(variables|validation|categoricalCodes|readme|issueLog|citation|EML"
    r"|mam_voucher|mam_identificationHistory|science_review_flags)([._]|$)"
)
"""The names of the files in a download that hold neither trapping nor serology."""

_HANTAVIRUS = (
    r"\b(?:(?:ortho)?hanta\w*|(?:sin ?nombre|puumala|andes|seoul|dobrava|tula|saaremaa|bayou"
    r"|black creek canal|monongahela|el moro canyon|prospect hill|laguna negra|choclo)(?:virus)?"
    r"|snv|puuv|andv|seov|dobv|tulv|htnv)\b"
)
"""The names and abbreviations of hantaviruses, as whole words: "tularensis" is not Tula virus."""
_TABLE = TableKind(
    COLUMNS,
    required=("site", "trap"),
    optional=("id", "date", "species", *LABEL_COLUMNS, "fate", "sample", "habitat"),
)

_GRID = named_grid(list("ABCDEFGHIJ"), [str(row) for row in range(1, 11)], spacing=10.0)
# The first digit of `trapStatus`.
_CLOSED = ("1", "2")  # Not set; disturbed, or shut and empty.
_CAPTURE = ("4", "5")  # Several animals; one animal.
_EMPTY = "6"
_MIN_EMPTY_TRAPS = 5
"""A table that lists this many empty traps in a session is assumed to list every station."""


def recognises(names: Collection[str]) -> bool:
    """Return whether these normalised headings are those of a NEON table with a row per trap."""
    return all(_find_heading(names, _COLUMNS[role]) for role in ("site", "trap"))


def is_effort_table(names: Collection[str]) -> bool:
    """Return whether these are the headings of mam_perplotnight, which lists the trapped nights."""
    signs = {"samplingimpractical", "settraps", "nightuid", "samplingeffort"}
    return "plotid" in names and not recognises(names) and not signs.isdisjoint(names)


def is_hantavirus(pathogens: "pd.Series[str]") -> "pd.Series[bool]":
    """Flag the pathogen names that are a hantavirus, or blank."""
    words = pathogens.str.lower().str.replace(r"[\W_]+", " ", regex=True).str.strip()
    return words.isin(["", "na", "n a"]) | words.str.contains(_HANTAVIRUS)


def stamped_number(tags: "pd.Series[str]") -> "pd.Series[str]":
    """Return the part of each NEON id that is stamped on the tag: L1075 for NEON.MAM.D15.0L1075."""
    return tags.str.upper().str.replace(r"^(.*\.)?0*", "", regex=True)


def tag_in_sample(samples: "pd.Series[str]") -> "pd.Series[str]":
    """Return the `stamped_number` in each of NEON's sample ids, such as SITE.20200131.L1075.B."""
    tags = samples.str.upper().str.extract(r"^[A-Z]{4}\.\d{8}\.(\w+)\.B$", expand=False)
    return stamped_number(tags.fillna(""))


def read(
    tables: list[TextTable], plot_nights: list[TextTable], options: ReadingOptions
) -> RawCaptures:
    """Read NEON's tables of captures and trap-nights, and any mam_perplotnight tables."""
    captures, trap_nights, unused = [], [], []
    headings: dict[str, str] = {}
    kinds = list(dict.fromkeys(frozenset(table.cells) for table in tables))
    for table in tables:
        about = numbered(kinds.index(frozenset(table.cells)), len(kinds))
        columns = _decide_columns(table, options, *about)
        rows = _read_rows(table, columns, options)
        trap_nights.append(rows[["site", "day", "trap", "status"]])
        if columns["species"] or columns["id"]:
            has_animal = (rows["id"] != "") | (rows["species"] != "")
            captures.append(rows[has_animal | rows["status"].isin((*_CAPTURE, ""))])
        headings |= {role: table.headings[name] for role, name in columns.items() if name}
        unused += _ignored_lookalikes(table, columns)
    if not captures:
        raise InputError(
            f"{tables[0].source} holds NEON's trapping effort but no animals. "
            "Name the mam_capturedata file as well."
        )
    rows, traps = pd.concat(captures, ignore_index=True), pd.concat(trap_nights, ignore_index=True)
    plots = unify_case(pd.concat([rows["site"], traps["site"]], ignore_index=True)).to_numpy()
    rows["site"], traps["site"] = plots[: len(rows)], plots[len(rows) :]
    layouts = {site: _plot_layout(plot) for site, plot in traps.groupby("site")}
    nights, notes = [traps.loc[~traps["status"].isin(_CLOSED), ["site", "day"]]], []
    # A table that was filtered down to its captures still has the status column, but no effort.
    if traps["status"].isin((*_CAPTURE, "")).all():
        nights += [_trapped_plot_nights(table, options) for table in plot_nights]
        notes.append(ReadingNote.NO_NEON_EFFORT())
    elif plot_nights:
        unused.append("mam_perplotnight (mam_pertrapnight gives the effort)")
    headings.pop("old_tag", None)
    trapped = pd.concat(nights).drop_duplicates().assign(session="")[NIGHT_COLUMNS]
    return RawCaptures(
        "NEON", rows, layouts, notes, columns=headings, unused=unused, nights=trapped
    )


def _decide_columns(table: TextTable, options: ReadingOptions, *about: str) -> dict[str, str]:
    """Return the column for each role, or "". The trap's status and the old tag are NEON's own."""
    usual = {role: _find_heading(table.cells, names) for role, names in _COLUMNS.items()}
    fixed = {role: usual.pop(role) for role in ("effort", "old_tag")}
    guess = {role: (name,) for role, name in usual.items() if name}
    chosen = _TABLE.decide(table, lambda: guess, options, *about)
    return dict.fromkeys(usual, "") | fixed | {role: parts[0] for role, parts in chosen.items()}


def _find_heading(names: Collection[str], headings: Collection[str]) -> str:
    """Return the first of NEON's `headings` found in `names`, allowing a join's suffix; or ""."""
    spellings = (normalise(heading) + suffix for heading in headings for suffix in _JOIN_SUFFIXES)
    return next((name for name in spellings if name in names), "")


def _column(table: TextTable, *headings: str) -> "pd.Series[str]":
    """Return the text of the first of these NEON columns that the table has, or empty strings."""
    return column_or_blank(table, _find_heading(table.cells, headings))


def _ignored_lookalikes(table: TextTable, columns: dict[str, str]) -> list[str]:
    """Describe the unread columns, added by a join or a user, that resemble NEON's own."""
    twins = [name[:-1] + "y" for name in columns.values() if name.endswith("x")]
    return [
        f"column '{table.headings[name]}' (NEON's own column is read)"
        for name in (*twins, *roles.possible(table.headings, "date"), "capturedate")
        if name in table.headings and name not in columns.values()
    ]


def _read_rows(table: TextTable, columns: dict[str, str], options: ReadingOptions) -> pd.DataFrame:
    """Return a NEON table as common rows, with the trap's `status` code as an extra column."""
    cells = {role: column_or_blank(table, name) for role, name in columns.items()}
    if not columns["date"]:
        raise InputError(f"{table.source} has no collectDate. Name it with --columns date=HEADING.")
    dates, status, fate = cells.pop("date"), cells.pop("effort"), cells.pop("fate")
    signs = [(_column(table, name), *codes) for name, codes in _BREEDING.items()]
    cells.setdefault("breeding", breeding_status(signs))
    pathogen = _column(table, "testPathogenName")
    cells["serostatus"] = cells["serostatus"].where(is_hantavirus(pathogen), "")
    rows = new_rows(
        table,
        when=dates,
        day=parse_days(dates, table, options),
        status=status.str[:1],
        removed=fate.str.lower().str.contains("dead|voucher|collected"),
        **cells,
    )
    rows["trapped"] = ~rows["status"].isin(_CLOSED)
    return rows.assign(mouse=rows["id"])  # NEON's tags are unique across plots.


def _plot_layout(traps: pd.DataFrame) -> Layout:
    """Build one plot's layout and nightly effort from its rows of `trap`, `day` and `status`.

    A station that a session never lists was absent. But in a session that lists few empty traps,
    all the unlisted stations count as open.
    """
    traps = traps.assign(place=_GRID.traps_named(list(traps["trap"]))).dropna(subset="day")
    traps = traps[traps["place"] >= 0]
    effort, ever_present = {}, np.full(len(_GRID.points), traps.empty)
    for _, session in traps.groupby(session_start_days(traps["day"].to_numpy())):
        present = np.full(len(_GRID.points), (session["status"] == _EMPTY).sum() < _MIN_EMPTY_TRAPS)
        present[session["place"]] = True
        ever_present |= present
        for day, night in session.groupby("day"):
            effort[float(day)] = present.astype(np.float64)
            effort[float(day)][night["place"][night["status"].isin(_CLOSED)]] = 0
    partial = {day: by_trap for day, by_trap in effort.items() if not by_trap[ever_present].all()}
    return replace(_GRID, effort=partial).subset(ever_present)


def _trapped_plot_nights(table: TextTable, options: ReadingOptions) -> pd.DataFrame:
    """Return the `site` and `day` of each row of mam_perplotnight on which traps were set."""
    dates = _column(table, *_COLUMNS["date"])
    nights = pd.DataFrame({"site": table.text("plotID"), "day": parse_days(dates, table, options)})
    practical = column_or_blank(table, "samplingImpractical").str.upper().isin(["", "OK", "NA"])
    return nights[practical & (column_or_blank(table, "setTraps") != "0")]
