"""Decide what each of the opened tables is used for, and the format of the captures."""

from dataclasses import replace
from functools import partial
from typing import Literal

import pandas as pd

from abm.errors import InputError, suggest
from experiments.trapping.readers import roles
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.grouping import short_names
from experiments.trapping.readers.night_columns import stack_nights
from experiments.trapping.readers.options import FORMAT, ReadingOptions
from experiments.trapping.readers.recognition import OTHER, PROVIDERS, TRAPS, FileSet, InputFile

_FORMATS_TO_FIT = (*PROVIDERS, "plain", "DENSITY", "MSD")
_CAPTURES, _UNUSED = "captures", "unused"
TABLE_USE = Question[str](
    "tables",
    Literal["captures", "traps", "effort", "serology", "unused"],
    'What each table is used for: "captures", "traps", "effort", "serology" or "unused".',
)


def take_capture_files(opened: FileSet, options: ReadingOptions) -> list[InputFile]:
    """Remove and return the tables to fit, leaving traps, effort and serology in `opened`."""
    if not opened.files:
        contents = "; ".join(opened.unused) or "nothing"
        raise InputError(f"There is no table to read. Found: {contents}.")
    proposed, reasons = _propose_uses(opened)
    uses = dict(proposed)
    if len(uses) > 1:
        sources = [file.source for file in uses]
        opened.names = dict(zip(sources, short_names(sources), strict=True))
        for file in proposed:
            name = opened.names[file.source]
            uses[file] = options.decide(TABLE_USE, partial(proposed.__getitem__, file), name)
    for file in uses:
        if uses[file] == _UNUSED:
            opened.skip([file], reasons.get(file, "the reading file says so"))
            options.decisions.set_aside(opened.names[file.source])
    files = [file for file in opened.files if uses[file] == _CAPTURES]
    opened.files = [replace(file, format=uses[file]) for file in opened.files if file not in files]
    if not files:
        raise InputError(f'{options.decisions.source} marks no table as "captures". Mark one.')
    files = _decide_format(files, options)
    return [
        replace(file, table=stack_nights(file.table, options, alone=len(files) == 1))
        if file.format == "plain"
        else file
        for file in files
    ]


def use_is_given(file: InputFile, opened: FileSet, options: ReadingOptions) -> bool:
    """Return whether the reading file says what this table is for."""
    return options.decisions.is_given(TABLE_USE, opened.names.get(file.source, ""))


def record_unused(before: FileSet, after: FileSet, options: ReadingOptions) -> None:
    """Record the tables that proved to be of no use, or refuse the reading file if it uses one."""
    kept = {file.source for file in after.files}
    traps_overridden = options.trap_sources and ("traps",) not in options.decisions.saved
    for file in before.files:
        if (source := file.source) in kept:
            continue
        name, given = before.names[source], use_is_given(file, before, options)
        if given and not (file.format == TRAPS and traps_overridden):
            why = next(why for why, sources in after.skipped.items() if source in sources)
            advice = f'It cannot be used so: {why}. Write "{_UNUSED}".'
            raise options.decisions.refusal(TABLE_USE, advice, name)
        options.decisions.record(TABLE_USE, _UNUSED, name, given=given)


def _decide_format(files: list[InputFile], options: ReadingOptions) -> list[InputFile]:
    """Return the capture tables, all with the decided format."""
    guesses = [
        file.format if file.format in _FORMATS_TO_FIT else "plain" if file.has_header else "DENSITY"
        for file in files
    ]

    def guess() -> str:
        """Return the format that all the tables have."""
        if len(set(guesses)) > 1:
            pairs = list(zip(files, guesses, strict=True))[:12]
            formats = ", ".join(f"{file.source} ({name})" for file, name in pairs)
            raise InputError(f"The files differ in format: {formats}. Fit them separately.")
        return guesses[0]

    if (name := options.decide(FORMAT, guess)) not in _FORMATS_TO_FIT:
        hint = "These files hold no capture histories." if name == "histories" else ""
        raise options.decisions.refusal(FORMAT, hint or suggest(name, _FORMATS_TO_FIT))
    return [replace(file, format=name) for file in files]


def _propose_uses(opened: FileSet) -> tuple[dict[InputFile, str], dict[InputFile, str]]:
    """Guess the use of each table, and give the reason for each that is unused.

    An unrecognised table that the user named directly counts as captures, so that its reader can
    say which column it lacks, unless it is one of a provider's many files.
    """
    reasons = {}
    if opened.in_format(*PROVIDERS, "plain"):
        others = [file for file in opened.in_format("DENSITY", "MSD") if file.bundled]
        reasons = dict.fromkeys(others, "in another format")
    from_provider = bool(opened.in_format(*PROVIDERS))
    unclear = [file for file in opened.in_format(OTHER) if not file.bundled and not from_provider]
    if not opened.in_format(*_FORMATS_TO_FIT) and not unclear:
        unclear = [max(opened.files, key=_likeness_to_captures)]
    files = [file for file in opened.in_format(*_FORMATS_TO_FIT) if file not in reasons] + unclear
    for file in opened.files:
        if file.format == OTHER and file not in files:
            reasons[file] = "lacks a column for the tag, time or trap"
        elif file in files and _is_copy(file, files):
            reasons[file] = "another sheet holds the same captures"
    uses = {file: _CAPTURES if file in files else file.format for file in opened.files}
    return uses | dict.fromkeys(reasons, _UNUSED), reasons


def _likeness_to_captures(file: InputFile) -> tuple[bool, int]:
    """Return a sort key that is highest for the unrecognised table with most standard headings."""
    roles_filled = sum(bool(roles.standard(file.table, role)) for role in roles.HEADINGS)
    return file.format == OTHER, roles_filled


def _is_copy(file: InputFile, files: list[InputFile]) -> bool:
    """Return whether over 90% of a bundled table's rows are in a longer or an earlier table."""
    if not (file.bundled and file.format == "plain" and len(file.table.cells)):
        return False
    wanted = ("id", "date", "year", "month", "day", "session", "occasion", "trap", "x", "y", "site")
    names = [name for role in wanted for name in roles.candidates(file.table, role)]
    rows = pd.MultiIndex.from_frame(file.table.cells[list(dict.fromkeys(names))])
    for other in sorted(files, key=lambda other: -len(other.table.cells)):
        if other is file:
            break
        if all(name in other.table.cells for name in names):
            other_rows = pd.MultiIndex.from_frame(other.table.cells[list(rows.names)])
            if rows.isin(other_rows).mean() > 0.9:
                return True
    return False
