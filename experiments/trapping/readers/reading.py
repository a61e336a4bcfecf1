"""The entry point for reading captures: open the files, run their reader, and build the survey."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import numpy as np

from abm.errors import InputError
from abm.files.tables import TextTable
from experiments.trapping import example
from experiments.trapping.notes import refuse_unused
from experiments.trapping.readers import recognition, roles
from experiments.trapping.readers.cleaning import build_survey
from experiments.trapping.readers.formats import density, plain
from experiments.trapping.readers.options import FORMAT, ReadingOptions, Source, list_sources
from experiments.trapping.readers.recognition import SEROLOGY, TRAPS, FileSet, InputFile, open_files
from experiments.trapping.readers.rows import RawCaptures
from experiments.trapping.readers.serology import BloodTables, read_blood_tables
from experiments.trapping.readers.table_uses import record_unused, take_capture_files, use_is_given
from experiments.trapping.readers.traps.trap_files import TrapList, read_trap_files, site_names
from experiments.trapping.survey import SEE_INSPECT, Survey, note_ignored

Captures: TypeAlias = Source | Sequence[Source] | None
"""A file, a folder, a zip archive, a data frame, several of these, or "example"."""

_HISTORY_OPTIONS = ("nights", "encounters", "intervals")


@dataclass(frozen=True)
class OpenInput:
    """The user's input, opened and classified but not yet read as a survey.

    Attributes:
        files: The tables to fit, which hold captures, mean squared displacements or blood tests.
        simulated: Whether the input is the built-in example.
        others: The tables of traps, effort and serology that came with them.
    """

    files: list[InputFile]
    options: ReadingOptions
    simulated: bool
    others: FileSet

    def blood_tables(self) -> BloodTables | None:
        """Return the tests, if the input is tables of blood tests without captures; else None."""
        if not (self.files and self.files[0].format == SEROLOGY):
            return None
        tables = read_blood_tables([file.table for file in self.files], self.options)
        return replace(tables, notes=tables.notes + note_ignored(self.others.unused))

    def survey(self) -> Survey:
        """Return the cleaned survey. If the files were probably misread, raise a `SurveyError`."""
        if not self.files:
            raise InputError("Name a capture file, or `example` for built-in simulated captures.")
        with _suggest_inspect_on_error():
            others = _with_serology_files(self.others, self.options)
            raw, traps = _read_captures_and_traps(self.files, others, self.options)
            record_unused(self.others, others, self.options)
            survey = build_survey(raw, traps, self.files, others, self.options)
        notes = [*self.options.decisions.finish(), *survey.warnings]
        return replace(survey, simulated=self.simulated, warnings=notes)


def open_input(captures: Captures, options: ReadingOptions) -> OpenInput:
    """Open and classify the input files. The example uses its own traps unless others are given."""
    sources = list_sources(captures)
    simulated = len(sources) == 1 and example.is_example(sources[0])
    if simulated:
        sources = [example.CAPTURES]
        if not options.trap_sources:
            options = replace(options, traps=example.TRAPS)
    with _suggest_inspect_on_error():
        opened = open_files(sources, options)
        files = _take_blood_tables(opened, options)
        if sources and not files:
            files = take_capture_files(opened, options)
    return OpenInput(files, options, simulated, opened)


def _take_blood_tables(opened: FileSet, options: ReadingOptions) -> list[InputFile]:
    """Return the tables of dated blood tests, unless anything suggests that captures are meant."""
    files = opened.in_format(SEROLOGY)
    spare = [file for file in opened.in_format(recognition.OTHER) if file.bundled]
    dated = "date" in options.headings or all(roles.candidates(f.table, "date") for f in files)
    has_traps = options.trap_sources or options.spacing or options.decisions.look_up(FORMAT)
    if not (files and dated) or has_traps or len(files) + len(spare) < len(opened.files):
        return []
    opened.skip(spare, "not serology")
    return files


@contextmanager
def _suggest_inspect_on_error() -> Iterator[None]:
    """Append the advice to run `hantasim inspect` to any `InputError` raised in the block."""
    try:
        yield
    except InputError as error:
        error.args = (f"{error} {SEE_INSPECT}",)
        raise


def _with_serology_files(others: FileSet, options: ReadingOptions) -> FileSet:
    """Return a copy of the set of accompanying files, with the tables of --serology added."""
    given = open_files(list_sources(options.serology), options, "the table of serology")
    tests = [file for file in given.files if file.format == SEROLOGY or not file.bundled]
    if list_sources(options.serology) and not tests:
        raise InputError("--serology holds no table of test results.")
    known = {file.source for file in others.files}
    added = [replace(file, format=SEROLOGY) for file in tests if file.source not in known]
    skipped = {why: list(sources) for why, sources in others.skipped.items()}
    combined = FileSet([*others.files, *added], skipped, others.names)
    unrecognised = given.in_format(recognition.OTHER)
    combined.skip([file for file in unrecognised if file not in tests], "not serology")
    return combined


def _read_captures_and_traps(
    files: list[InputFile], others: FileSet, options: ReadingOptions
) -> tuple[RawCaptures, list[TrapList]]:
    """Read the captures, and the traps of --traps or else any that came bundled with the captures.

    Files that turn out to be of no use are marked as skipped in `others`.
    """
    trap_files, neon_effort = _open_trap_option(files, others, options)
    tables, format_name = [file.table for file in (*files, *neon_effort)], files[0].format
    if neon_effort and format_name != "NEON":
        raise InputError("--traps names a table of NEON's, but the captures are not NEON's.")
    bundled = others.in_format(TRAPS)
    chosen = any(use_is_given(file, others, options) for file in bundled)
    if trap_files or (format_name in recognition.PROVIDERS and not chosen):
        used = {file.source for file in trap_files}
        others.skip([file for file in bundled if file.source not in used], "other traps are used")
        bundled = []
    _check_named_columns_exist([*files, *others.files, *trap_files], options)

    def read(trap_files: list[InputFile]) -> tuple[RawCaptures, list[TrapList]]:
        """Read the captures together with these trap files."""
        traps, unused = read_trap_files(trap_files, tables[0], options)
        raw = _run_reader(format_name, tables, others, traps, options)
        raw.unused.extend(unused)
        return raw, traps

    if bundled and not chosen:
        with options.decisions.trial():
            if not _traps_suit_captures(*read(bundled), options):
                others.skip(bundled, "its traps do not match the captures")
                bundled = []
    raw, traps = read(trap_files or bundled)
    for source, why in raw.unused_tables.items():
        others.skip([file for file in others.files if file.source == source], why)
    _refuse_inapplicable_options(raw, traps, options)
    return raw, traps


def _open_trap_option(
    files: list[InputFile], others: FileSet, options: ReadingOptions
) -> tuple[list[InputFile], list[InputFile]]:
    """Open the files of --traps. Return the tables of traps, and any of NEON's tables.

    Users may mistake NEON's table of effort for a trap file, but NEON's reader must get it.
    """
    given, neon_effort = [], []
    known = {file.source for file in (*files, *others.files)}
    known.update(source for sources in others.skipped.values() for source in sources)
    for name, source in options.trap_sources:
        opened = open_files([source], options, "the table of traps")
        neon_effort += opened.in_format("NEON")
        not_neon = [file for file in opened.files if file.format != "NEON"]
        trap_files = opened.in_format(TRAPS) or not_neon[:1]
        if not trap_files and not neon_effort:
            raise InputError(f"--traps: {source} holds no table.")
        given += [replace(file, label=name) for file in trap_files]
        rest = [file for file in not_neon if file not in trap_files]
        others.skip([file for file in rest if file.source not in known], "not a trap file")
    return given, neon_effort


def _run_reader(
    format_name: str,
    tables: list[TextTable],
    others: FileSet,
    traps: list[TrapList],
    options: ReadingOptions,
) -> RawCaptures:
    """Pass the capture tables, and any tables of effort that it can use, to the format's reader."""
    layouts = [trap_list.layout for trap_list in traps]
    effort = others.in_format(recognition.EFFORT)
    effort_tables = [file.table for file in effort]
    if provider := recognition.PROVIDERS.get(format_name):
        foreign = [file for file in effort if not provider.is_effort_table(list(file.table.cells))]
        others.skip(foreign, f"not {format_name}'s table of effort")
        effort_tables = [file.table for file in effort if file not in foreign]
        return cast(RawCaptures, provider.read(tables, effort_tables, options))
    if format_name == "DENSITY":
        others.skip(effort, "effort is read from a trap file")
        return density.read(tables, options, layouts)
    sites = {site.casefold() for site in site_names(traps)}
    return plain.read(tables, effort_tables, options, layouts, sites)


def _traps_suit_captures(raw: RawCaptures, traps: list[TrapList], options: ReadingOptions) -> bool:
    """Return whether the traps match most captures, or are the only source of positions."""
    if raw.rows["x"].isna().all() and options.spacing is None:
        return True
    matched = np.any([trap_list.layout.traps_of(raw.rows) >= 0 for trap_list in traps], axis=0)
    return bool(matched.mean() > 0.5)


def _check_named_columns_exist(files: Sequence[InputFile], options: ReadingOptions) -> None:
    """Raise an `InputError` if --columns names a heading that none of the files has."""
    for role, heading in options.headings.items():
        parts = [part for part in heading.split("+") if part.strip().lower() not in plain.ORIGINS]
        if not any(
            heading in file.table
            or all(part in file.table for part in parts)
            or (not file.has_header and density.knows_heading(file.table, heading))
            for file in files
        ):
            raise roles.missing_column_error(files[0].table, f"{role} headed '{heading}'", role)


def _refuse_inapplicable_options(
    raw: RawCaptures, traps: list[TrapList], options: ReadingOptions
) -> None:
    """Raise an `InputError` for any option that could have no effect on these captures."""
    named = {*options.headings, *(raw.columns if raw.format == "plain table" else ())}
    if raw.dated:
        has_usage = any(trap_list.layout.effort for trap_list in traps)
        undated_only = {
            "--occasion-days": options.occasion_days != 1,
            "--columns session=": "session" in named and len(traps) <= 1,
            "--columns occasion=": "occasion" in named and not has_usage,
        }
        refuse_unused(undated_only, "with dated captures")
    else:
        refuse_unused({"--date-order": options.date_order}, "with captures that have no dates")
    for_histories = {f"--{name}": getattr(options, name) for name in _HISTORY_OPTIONS}
    for_histories |= {f"--columns {role}=": role in named for role in roles.HISTORY_ROLES}
    refuse_unused(for_histories, "with a list of captures, but only with capture histories")
    no_effort = "effort" in named and raw.nights is None
    refuse_unused({"--columns effort=": no_effort}, "without a table of effort by date")
    refuse_unused({"--columns usage=": "usage" in named and not traps}, "without a trap file")
