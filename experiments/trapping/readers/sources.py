"""Every table in what a user names: a file, a workbook's sheets, a folder or a zip archive."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

from abm.errors import InputError
from abm.files.foreign import FOREIGN_SUFFIXES
from abm.files.output import MANIFEST
from abm.files.tables import Sheet, open_sheets
from abm.files.text import check_size, read_bytes
from experiments.trapping.readers.formats.neon import SIDE_TABLES

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".zip")
_DEEPEST_ARCHIVE = 3


class Found(NamedTuple):
    """A sheet, and whether it came with others, so that it need not be of use."""

    sheet: Sheet
    among_others: bool


def find_sheets(path: Path, skipped: dict[str, list[str]], *, alone: bool) -> Iterator[Found]:
    """Yield the sheets one by one. What is not even opened goes in `skipped`, under its reason."""
    if not path.is_dir():
        if alone or not (SIDE_TABLES.search(path.name) and "NEON" in path.name.upper()):
            yield from _sheets(str(path), read_bytes(path), skipped, depth=0)
        else:
            _wanted(str(path), skipped)
        return
    for file in sorted(set(path.rglob("*")) - _written_by_fits(path)):
        if (
            file.is_file()
            and not _is_clutter(file.relative_to(path))
            and _wanted(str(file), skipped)
        ):
            yield from _sheets(str(file), read_bytes(file), skipped, depth=1)


def _sheets(
    source: str, content: bytes, skipped: dict[str, list[str]], depth: int
) -> Iterator[Found]:
    if _is_archive(source, content) and depth < _DEEPEST_ARCHIVE:
        for name, member in _members(source, content, skipped):
            yield from _sheets(name, member, skipped, depth + 1)
        return
    sheets = [sheet for sheet in open_sheets(content, source=source) if not sheet.empty]
    if not sheets and not depth:
        raise InputError(f"{source} is empty.")
    for sheet in sheets:
        if sheet.hidden:
            skipped.setdefault("hidden", []).append(sheet.source)
        else:
            yield Found(sheet, depth > 0 or len(sheets) > 1)


def _is_archive(source: str, content: bytes) -> bool:
    return source.lower().endswith(".zip") and content.startswith(b"PK")


def _members(
    source: str, content: bytes, skipped: dict[str, list[str]]
) -> Iterator[tuple[str, bytes]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in sorted(archive.infolist(), key=lambda member: member.filename):
                name = f"{source}/{member.filename}"
                if member.is_dir() or _is_clutter(PurePath(member.filename)):
                    continue
                if _wanted(name, skipped):
                    check_size(member.file_size, source=name)
                    yield name, archive.read(member)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(
            f"{source} cannot be unpacked: it is damaged, incomplete or locked. "
            "Download it again, or unpack it and name the folder."
        ) from error


def _is_clutter(path: PurePath) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) for part in path.parts)


def _written_by_fits(folder: Path) -> set[Path]:
    """An earlier fit's tables are no records, and its exports would double the captures."""
    written = set()
    for manifest in folder.rglob(MANIFEST):
        names = read_bytes(manifest).decode(errors="replace").splitlines()
        if "fit.json" in names:
            written |= {manifest.parent / name for name in names}
    return written


def _wanted(source: str, skipped: dict[str, list[str]]) -> bool:
    path = PurePath(source)
    if path.suffix.lower() in FOREIGN_SUFFIXES:
        why = "in a format that cannot be read; export it as CSV"
    elif path.suffix.lower() not in _TABLE_SUFFIXES or SIDE_TABLES.search(path.name):
        why = "no table of trapping"
    else:
        return True
    skipped.setdefault(why, []).append(source)
    return False
