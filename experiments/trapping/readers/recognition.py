"""Open the user's files, and tell from its content what each table is."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import NamedTuple

import pandas as pd

from abm.errors import InputError
from abm.files.headings import normalise
from abm.files.tables import Sheet, TextTable, from_frame
from experiments.trapping.readers import roles
from experiments.trapping.readers.formats import density, neon, portal
from experiments.trapping.readers.options import ReadingOptions, Source
from experiments.trapping.readers.sources import find_sheets

MSD_HEADINGS = {
    "lag": ("lag", "lagdays", "lagd", "time", "timedays", "days"),
    "msd": ("msd", "msdm2", "meansquaredisplacement", "meansquareddisplacement"),
    "se": ("se", "sem2", "standarderror", "stderr"),
}
"""The columns of a published table of mean squared displacements."""

PROVIDERS = ("NEON", "Portal")
TRAPS, SEROLOGY, NIGHTS, OTHER = "traps", "serology", "nights", "other"
"""The kinds of table that are no captures. Those that are have the name of their format."""

_EXPECTED = {
    *neon.HEADINGS,
    *portal.HEADINGS,
    *(heading for headings in (roles.HEADINGS | MSD_HEADINGS).values() for heading in headings),
}
_MOST_COLUMNS_KEPT = 500
_OWN_LAYOUT_ROLES = {"site", "trap", "x", "y", "year", "month", "day", "session", "occasion"}


class CaptureFile(NamedTuple):
    """A table, the name of its format or kind, and that of the file or folder that held it."""

    table: TextTable
    format: str
    name: str = ""
    headed: bool = True
    among_others: bool = False


@dataclass
class Tables:
    """What some sources hold.

    Attributes:
        files: The tables that could be opened.
        skipped: The names of the other files and sheets, by reason.
    """

    files: list[CaptureFile] = field(default_factory=list)
    skipped: dict[str, list[str]] = field(default_factory=dict)

    def of(self, *formats: str) -> list[CaptureFile]:
        return [file for file in self.files if file.format in formats]

    def skip(self, files: Sequence[CaptureFile], why: str) -> None:
        for file in files:
            self.skipped.setdefault(why, []).append(file.table.source)
        self.files = [file for file in self.files if not any(file is gone for gone in files)]

    @property
    def unused(self) -> list[str]:
        """A sentence for each reason, with the first few of the files that it kept out."""
        sentences = []
        for why, sources in self.skipped.items():
            names = list(dict.fromkeys(PurePath(source).name for source in sources))
            more = f" and {len(names) - 6:,} more" * (len(names) > 6)
            sentences.append(f"{', '.join(names[:6])}{more} ({why})")
        return sentences


def open_tables(sources: Sequence[Source], reading: ReadingOptions, frame_name: str) -> Tables:
    """Open every table in these sources. A data frame goes by `frame_name`."""
    named = {
        normalise(part) for text in reading.headings.values() for part in (text, *text.split("+"))
    }
    expect, tables = _EXPECTED | named, Tables()
    for number, source in enumerate(sources, start=1):
        if isinstance(source, pd.DataFrame):
            name = f"{frame_name} {number}" if len(sources) > 1 else frame_name
            table = from_frame(source, source=name)
            tables.files.append(CaptureFile(table, _kind(table, reading), name))
            continue
        for sheet, among_others in find_sheets(
            Path(source), tables.skipped, alone=len(sources) == 1
        ):
            try:
                file = _open(sheet, expect, reading)
            except InputError:
                if not among_others or len(expect.intersection(sheet.header(expect) or ())) > 2:
                    raise
                tables.skipped.setdefault("no table", []).append(sheet.source)
            else:
                name = Path(source).resolve().name if Path(source).is_dir() else Path(source).name
                tables.files.append(file._replace(name=name, among_others=among_others))
    return tables


def file_names(files: list[CaptureFile]) -> str:
    """Name the files briefly, for people."""
    names = list(dict.fromkeys(file.name for file in files))
    return names[0] if len(names) == 1 else f"{len(names)} files ({names[0]}, …)"


def _open(sheet: Sheet, expect: set[str], reading: ReadingOptions) -> CaptureFile:
    header = sheet.header(expect)
    if header is not None:
        table = sheet.table(expect, _columns_to_keep(header, expect, reading))
        assert table is not None
        return CaptureFile(table, _kind(table, reading))
    if (table := sheet.headerless()) is None:
        raise InputError(f"{sheet.source} is empty.")
    return CaptureFile(table, _headerless_kind(table), headed=False)


def _columns_to_keep(
    header: Collection[str], expect: set[str], reading: ReadingOptions
) -> Callable[[str], bool]:
    """NEON's tables are long and wide, and we know which of their columns we need."""
    slim = neon.recognises(header) and not _OWN_LAYOUT_ROLES & reading.headings.keys()
    slim |= len(header) > _MOST_COLUMNS_KEPT and any(
        name in header for name in roles.HEADINGS["id"][1:]
    )
    return expect.__contains__ if slim else bool


def _headerless_kind(table: TextTable) -> str:
    """In a list of traps no name repeats, whereas captures repeat their session."""
    if "3" in table and len(table.cells) > 3 and not table.text("1").duplicated().any():
        return TRAPS if pd.notna(table.numbers("3", strict=False)).all() else OTHER
    return "DENSITY" if density.recognises(table) else OTHER


def _kind(table: TextTable, reading: ReadingOptions) -> str:
    names = list(table.cells)
    if any(heading in table for heading in MSD_HEADINGS["msd"]):
        return "MSD"
    composed = any("+" in text and text not in table for text in reading.headings.values())
    if not composed and not _OWN_LAYOUT_ROLES & reading.headings.keys():
        if neon.recognises(names):
            return "NEON"
        if portal.recognises(names) and "date" not in reading.headings:
            return "Portal"
    if neon.lists_nights(names) or portal.lists_nights(names):
        return NIGHTS
    given = roles.named(table, reading.headings)

    def has(*wanted: str) -> bool:
        return any(role in given or roles.candidates(table, role) for role in wanted)

    placed = has("x") or bool(roles.axes(table))
    if (
        has("id")
        and has("date", "occasion", "day")
        and (placed or has("trap") or "location" in table)
    ):
        return "plain"
    if has("serostatus") and has("id", "sample") and not placed:
        return SEROLOGY
    if placed and has("trap", "id"):
        # Positions with an id and a sex, such as the tracks of a run, are of mice and not traps.
        return OTHER if has("sex") and not has("trap") else TRAPS
    counts_traps = any(map(roles.EFFORT.fullmatch, names))
    return NIGHTS if counts_traps and has("date", "day") and not has("id") else OTHER
