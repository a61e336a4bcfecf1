"""Open every table in the user's files, folders and archives, and recognise what each holds."""

import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath

import pandas as pd

from abm.errors import InputError
from abm.files.foreign import FOREIGN_SUFFIXES
from abm.files.headings import normalise
from abm.files.output import MANIFEST
from abm.files.tables import Sheet, TextTable, from_frame, open_sheets
from abm.files.text import check_size, read_bytes
from experiments.trapping.readers import roles
from experiments.trapping.readers.formats import density, neon, portal
from experiments.trapping.readers.options import FORMAT, ReadingOptions, Source

MSD_HEADINGS = {
    "lag": ("lag", "lagdays", "lagd", "time", "timedays", "days"),
    "msd": ("msd", "msdm2", "meansquaredisplacement", "meansquareddisplacement"),
    "se": ("se", "sem2", "standarderror", "stderr"),
}
"""The columns of a published table of mean squared displacements (MSD), with their headings."""

PROVIDERS = {"NEON": neon, "Portal": portal}
"""The reader for each data provider whose format also fixes the traps."""
TRAPS, SEROLOGY, EFFORT, OTHER = "traps", "serology", "effort", "other"
"""The `format` of the tables that accompany captures, and of those that were not recognised."""

_KNOWN_HEADINGS = {
    *neon.HEADINGS,
    *portal.HEADINGS,
    *(heading for headings in (roles.HEADINGS | MSD_HEADINGS).values() for heading in headings),
}
_PLAIN_ONLY_ROLES = {"site", "trap", "x", "y", "year", "month", "day", "session", "occasion"}
"""If --columns names any of these roles, even a provider's table is read as a plain table."""
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".zip")
_MAX_ARCHIVE_DEPTH = 3
_MAX_COLUMNS_KEPT = 500


@dataclass(frozen=True, eq=False)
class InputFile:
    """One table of the user's input: a text file, a sheet of a workbook, or a data frame.

    Attributes:
        format: The name of its format of captures, or "MSD", `TRAPS`, `SEROLOGY`, `EFFORT` or
            `OTHER`.
        name: The name of the file or folder that the user gave.
        bundled: Whether it came in a folder, an archive or a workbook of several sheets, and so
            may be irrelevant.
        label: For a trap file, the NAME of its session or site in --traps NAME=FILE.
    """

    table: TextTable
    format: str
    name: str = ""
    has_header: bool = True
    bundled: bool = False
    label: str | None = None

    @property
    def source(self) -> str:
        """The path of the file, with the name of any sheet. It identifies the table."""
        return self.table.source


@dataclass
class FileSet:
    """The opened input `files` still in use, and the names of the `skipped` ones by reason.

    If there are several tables, `names` gives the name in reading.toml for the source of each.
    """

    files: list[InputFile] = field(default_factory=list)
    skipped: dict[str, list[str]] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)

    def in_format(self, *formats: str) -> list[InputFile]:
        """Return the files that have any of these formats."""
        return [file for file in self.files if file.format in formats]

    def note_skipped(self, source: str, why: str) -> None:
        """Record that the file or sheet with this name is not used."""
        self.skipped.setdefault(why, []).append(source)

    def skip(self, files: Sequence[InputFile], why: str) -> None:
        """Remove these files from the set, and record the reason."""
        for file in files:
            self.note_skipped(file.source, why)
        self.files = [file for file in self.files if file not in files]

    @property
    def unused(self) -> list[str]:
        """The skipped files for display, with one "names (reason)" for each reason."""
        phrases = []
        for why, sources in self.skipped.items():
            names = list(dict.fromkeys(PurePath(source).name for source in sources))
            more = f" and {len(names) - 6:,} more" if len(names) > 6 else ""
            phrases.append(f"{', '.join(names[:6])}{more} ({why})")
        return phrases


def file_names(files: list[InputFile]) -> str:
    """Return a short name for these files, such as "a.csv" or "3 files (a.csv, …)"."""
    names = list(dict.fromkeys(file.name for file in files))
    return names[0] if len(names) == 1 else f"{len(names)} files ({names[0]}, …)"


def open_files(
    sources: Sequence[Source], options: ReadingOptions, frame_name: str = "the table of captures"
) -> FileSet:
    """Open and classify every table in these sources. Messages call a data frame `frame_name`."""
    saved = [str(text) for key, text in options.decisions.saved.items() if "columns" in key[0]]
    named = [*options.headings.values(), *saved]
    expected = _KNOWN_HEADINGS | {
        normalise(part) for text in named for part in (text, *text.split("+"))
    }
    opened = FileSet()
    for number, source in enumerate(sources, start=1):
        if isinstance(source, pd.DataFrame):
            name = f"{frame_name} {number}" if len(sources) > 1 else frame_name
            table = from_frame(source, source=name)
            opened.files.append(InputFile(table, _classify(table, options), name))
            continue
        path = Path(source)
        for sheet, bundled in _find_sheets(path, opened, alone=len(sources) == 1):
            try:
                file = _open_sheet(sheet, expected, options)
            except InputError:
                if not bundled or len(expected.intersection(sheet.header(expected) or ())) > 2:
                    raise
                opened.note_skipped(sheet.source, "not a table")
            else:
                name = path.resolve().name if path.is_dir() else path.name
                opened.files.append(replace(file, name=name, bundled=bundled))
    return opened


def _find_sheets(path: Path, opened: FileSet, *, alone: bool) -> Iterator[tuple[Sheet, bool]]:
    """Yield each sheet in a file or folder, and whether it is bundled with others.

    Skipped files are recorded in `opened`. A file that the user gave `alone` is never skipped.
    """
    if path.is_dir():
        for file in sorted(set(path.rglob("*")) - _outputs_of_earlier_fits(path)):
            visible = file.is_file() and not _is_hidden_or_temporary(file.relative_to(path))
            if visible and _accept_file_name(str(file), opened):
                yield from _sheets_in(str(file), read_bytes(file), opened, depth=1)
    elif not alone and neon.SIDE_TABLES.search(path.name) and "NEON" in path.name.upper():
        _accept_file_name(str(path), opened)  # This records why the file is skipped.
    else:
        yield from _sheets_in(str(path), read_bytes(path), opened, depth=0)


def _sheets_in(
    source: str, content: bytes, opened: FileSet, depth: int
) -> Iterator[tuple[Sheet, bool]]:
    """Yield each visible sheet of one file, and whether it is bundled. Archives are unpacked.

    `depth` counts the folders and archives that enclose the file.
    """
    is_zip = source.lower().endswith(".zip") and content.startswith(b"PK")
    if is_zip and depth < _MAX_ARCHIVE_DEPTH:
        for name, member in _unzip(source, content, opened):
            yield from _sheets_in(name, member, opened, depth + 1)
        return
    sheets = [sheet for sheet in open_sheets(content, source=source) if not sheet.empty]
    if not sheets and not depth:
        raise InputError(f"{source} is empty.")
    for sheet in sheets:
        if sheet.hidden:
            opened.note_skipped(sheet.source, "hidden")
        else:
            yield sheet, depth > 0 or len(sheets) > 1


def _unzip(source: str, content: bytes, opened: FileSet) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of each file in a zip archive that could hold a table."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in sorted(archive.infolist(), key=lambda member: member.filename):
                name = f"{source}/{member.filename}"
                if member.is_dir() or _is_hidden_or_temporary(PurePath(member.filename)):
                    continue
                if _accept_file_name(name, opened):
                    check_size(member.file_size, source=name)
                    yield name, archive.read(member)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(
            f"{source} cannot be unpacked: it is damaged, incomplete or locked. "
            "Download it again, or unpack it and name the folder."
        ) from error


def _is_hidden_or_temporary(path: PurePath) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) for part in path.parts)


def _outputs_of_earlier_fits(folder: Path) -> set[Path]:
    """Return the files that `fit` wrote in a folder. Reading them would double the captures."""
    outputs = set()
    for manifest in folder.rglob(MANIFEST):
        names = read_bytes(manifest).decode(errors="replace").splitlines()
        if "fit.json" in names:
            outputs |= {manifest.parent / name for name in names}
    return outputs


def _accept_file_name(source: str, opened: FileSet) -> bool:
    """Return whether a file's name suggests a trapping table. If not, record it as skipped."""
    path = PurePath(source)
    if path.suffix.lower() in FOREIGN_SUFFIXES:
        opened.note_skipped(source, "in a format that cannot be read; export it as CSV")
    elif path.suffix.lower() not in _TABLE_SUFFIXES or neon.SIDE_TABLES.search(path.name):
        opened.note_skipped(source, "not trapping data")
    else:
        return True
    return False


def _open_sheet(sheet: Sheet, expected: set[str], options: ReadingOptions) -> InputFile:
    """Read a sheet as a table and classify it. The `expected` headings help to find its header."""
    if table := sheet.table(expected, lambda names: _columns_to_load(names, expected, options)):
        return InputFile(table, _classify(table, options))
    if (table := sheet.headerless()) is None:
        raise InputError(f"{sheet.source} is empty.")
    return InputFile(table, _classify_headerless(table), has_header=False)


def _columns_to_load(header: list[str], expected: set[str], options: ReadingOptions) -> set[str]:
    """Return all the headings, or for NEON's and very wide tables only the expected ones."""
    is_neon = neon.recognises(header) and not _PLAIN_ONLY_ROLES & options.headings.keys()
    is_neon &= options.decisions.look_up(FORMAT) in (None, "NEON")
    has_tag = any(name in header for name in roles.HEADINGS["id"][1:])
    is_wide = has_tag and len(header) > _MAX_COLUMNS_KEPT
    return expected if is_neon or is_wide else set(header)


def _classify_headerless(table: TextTable) -> str:
    """Return the format of a table without a header: `TRAPS`, "DENSITY" or `OTHER`.

    The first column decides: trap names never repeat, whereas the sessions of captures do.
    """
    if "3" in table and len(table.cells) > 3 and not table.text("1").duplicated().any():
        return TRAPS if pd.notna(table.numbers("3", strict=False)).all() else OTHER
    return "DENSITY" if density.recognises(table) else OTHER


def _classify(table: TextTable, options: ReadingOptions) -> str:
    """Return the format of a table (see `InputFile`), judged from its headings."""
    names = list(table.cells)
    if any(heading in table for heading in MSD_HEADINGS["msd"]):
        return "MSD"
    combines_columns = any("+" in text and text not in table for text in options.headings.values())
    if not combines_columns and not _PLAIN_ONLY_ROLES & options.headings.keys():
        if neon.recognises(names):
            return "NEON"
        if portal.recognises(names) and "date" not in options.headings:
            return "Portal"
    if neon.is_effort_table(names) or portal.is_effort_table(names):
        return EFFORT
    given = roles.named_by_user(table, options.headings)

    def has(*wanted: str) -> bool:
        """Return whether the table has a column for any of these roles."""
        return any(role in given or roles.candidates(table, role) for role in wanted)

    has_position = has("x") or bool(roles.axis_pairs(table))
    has_place = has_position or has("trap") or "location" in table
    if has("id") and has("date", "occasion", "day") and has_place:
        return "plain"
    if has("serostatus") and has("id", "sample") and not has_position:
        return SEROLOGY
    if has_position and has("trap", "id"):
        # Positions with an id and a sex, such as a simulation's tracks, are of mice and not traps.
        return OTHER if has("sex") and not has("trap") else TRAPS
    has_effort = any(map(roles.ANY_EFFORT.fullmatch, names))
    return EFFORT if has_effort and has("date", "day", "month") and not has("id") else OTHER
