"""The entry point for capture histories: recognise such a file, and build its encounters."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files import delimited, workbooks
from abm.files.headings import normalise
from abm.files.tables import from_frame
from abm.files.text import decode, read_bytes
from abm.notes import Note
from experiments.trapping.labels import UNKNOWN, standardise
from experiments.trapping.notes import HistoryNote, note_unknown_labels, note_unused, refuse_unused
from experiments.trapping.readers.histories import mark, tables
from experiments.trapping.readers.histories.records import (
    FACTORS,
    CaptureMatrix,
    EncounterHistories,
)
from experiments.trapping.readers.options import ReadingOptions, Source, list_sources
from experiments.trapping.readers.reading import Captures
from experiments.trapping.readers.roles import HEADINGS
from experiments.trapping.sessions import LONGEST_GAP

_FRAME_NAME = "the table of histories"
_TIME_ROLES = ("date", "occasion", "day")
_CAPTURE_HEADINGS = {"trapcoordinate", "msd"}.union(*(HEADINGS[role] for role in _TIME_ROLES))
_TRAP_HEADINGS = {*HEADINGS["trap"], *HEADINGS["x"]}
_TOP_LINES = 60


def read_histories(captures: Captures, options: ReadingOptions) -> EncounterHistories | None:
    """Read a MARK file or a table of capture histories. Return None for any other input."""
    sources = list_sources(captures)
    matrix = _read_matrix(sources[0], options) if sources else None
    if matrix is None:
        return None
    name = _FRAME_NAME if isinstance(sources[0], pd.DataFrame) else Path(sources[0]).name
    if len(sources) > 1:
        raise InputError(
            f"{name} holds capture histories, which are fitted one file at a time. "
            "To pool grids, put them in one table with a `site` column."
        )
    _refuse_inapplicable_options(matrix, options)
    wanted = ",".join(options.species_codes) or None
    matrix = _merge_nights_into_sessions(_select_species(matrix, wanted))
    return _build_histories(matrix, name, options.occasion_days)


def _read_matrix(source: Source, options: ReadingOptions) -> CaptureMatrix | None:
    """Read a source as histories, or return None to leave it to the readers of captures."""
    if any(role in options.headings for role in _TIME_ROLES):
        return None
    if isinstance(source, pd.DataFrame):
        if _is_other_table([str(heading) for heading in source.columns]):
            return None
        return tables.read(from_frame(source, source=_FRAME_NAME), options)
    path = Path(source)
    if not path.is_file():
        return None
    content = read_bytes(path)
    if not workbooks.is_workbook(content):
        text = decode(content, source=str(path))
        if path.suffix.lower() == ".inp" or mark.recognises(text):
            return mark.read(text, str(path))
        if _starts_like_other_table(text):
            return None
    try:
        table = tables.open_table(path)
    except InputError:
        return None
    if table is None or _is_other_table(list(table.headings.values())):
        return None
    return tables.read(table, options)


def _is_other_table(headings: list[str]) -> bool:
    """Return whether these headings belong to a table of captures, traps or MSD, not histories."""
    names = set(map(normalise, headings))
    lists_traps = names & _TRAP_HEADINGS and names.isdisjoint(HEADINGS["id"])
    has_history = not names.isdisjoint(tables.HISTORY_HEADINGS)
    return bool(names & _CAPTURE_HEADINGS or lists_traps) and not has_history


def _starts_like_other_table(text: str) -> bool:
    """Return whether a file's first lines rule out histories, which saves parsing it twice."""
    lines = text.split("\n", _TOP_LINES)[:_TOP_LINES]
    delimiter = delimited.find_delimiter(lines)
    if delimiter == delimited.BLANKS:  # The words of a title would be mistaken for headings.
        return False
    rows = (line.split(delimiter) for line in lines)
    return any(_is_other_table(cells) for cells in rows if sum(map(bool, cells)) > 2)


def _refuse_inapplicable_options(matrix: CaptureMatrix, options: ReadingOptions) -> None:
    """Raise an `InputError` for any option that could have no effect on these histories."""
    roles = tables.ROLES if matrix.format != "MARK" else ()
    given = {
        "--traps": bool(options.trap_sources),
        "--serology": bool(list_sources(options.serology)),
        "--units": options.other_units,
        "--spacing": options.spacing,
        "--species": options.species and "species" not in matrix.rows,
        "--date-order": options.date_order and not matrix.dated,
        "--occasion-days": options.occasion_days != 1 and matrix.dated,
    }
    given |= {f"--columns {role}=": role not in roles for role in options.headings}
    refuse_unused(given, "with these capture histories")


def _select_species(matrix: CaptureMatrix, wanted: str | None) -> CaptureMatrix:
    """Keep only the histories of the wanted species. If none is named, there must be just one."""
    if "species" not in matrix.rows:
        return matrix
    codes = matrix.rows["species"].str.casefold()
    chosen = (codes == (codes.iloc[0] if wanted is None else wanted.casefold())).to_numpy()
    if not (chosen.any() if wanted else chosen.all()):
        problem = f"There is no species {wanted}" if wanted else "There are several species"
        listed = ", ".join(repr(code[:40]) for code in matrix.rows["species"].unique()[:30])
        raise InputError(f"{problem}. Choose one with --species: {listed}.")
    return replace(matrix, caught=matrix.caught[chosen], rows=matrix.rows[chosen])


def _merge_nights_into_sessions(matrix: CaptureMatrix) -> CaptureMatrix:
    """Merge dated columns that are nights of one session into one occasion, at their mean date."""
    if matrix.times is None or not matrix.dated:
        return matrix
    starts = np.flatnonzero(np.diff(matrix.times, prepend=-np.inf) > LONGEST_GAP)
    if len(starts) == len(matrix.times):
        return matrix
    note = HistoryNote.MERGED_NIGHTS(nights=len(matrix.times), sessions=len(starts))
    return replace(
        matrix,
        caught=np.fmax.reduceat(matrix.caught, starts, axis=1),
        times=np.array([nights.mean() for nights in np.split(matrix.times, starts[1:])]),
        notes=[*matrix.notes, note],
    )


def _build_histories(matrix: CaptureMatrix, name: str, occasion_days: float) -> EncounterHistories:
    """Convert a capture matrix to a table of encounters, leaving out histories with no capture."""
    seen = (matrix.caught == 1).any(axis=1)
    kept = seen & (matrix.rows["count"].to_numpy() != 0)
    if not kept.any():
        raise InputError(f"{name} holds no history with a capture.")
    caught, rows = matrix.caught[kept], matrix.rows[kept].reset_index(drop=True)
    factors, notes = _standardise_factors(rows)
    notes = [*matrix.notes, *notes, HistoryNote.NO_POSITIONS()]
    if never_caught := int((~seen).sum()):
        notes.append(HistoryNote.NEVER_CAUGHT(count=never_caught))
    if untrapped := int(np.isnan(caught).any(axis=1).sum()):
        notes.append(HistoryNote.NOT_TRAPPED(count=untrapped))

    # Histories with the same site and the same trapped occasions share a schedule. Each schedule
    # becomes a site of the result, with its own occasions.
    site = pd.factorize(rows["site"].str.casefold())[0] if "site" in rows else np.zeros(len(rows))
    keys = np.column_stack([site, ~np.isnan(caught)])
    schedules, schedule = np.unique(keys, axis=0, return_inverse=True)
    trapped = schedules[:, 1:] == 1
    sites, columns = np.nonzero(trapped)
    occasion_numbers = np.cumsum(trapped).reshape(trapped.shape) - 1
    mouse, column = np.nonzero(caught == 1)
    counts = rows["count"].to_numpy(dtype=np.int64)[mouse]
    encounters = factors.iloc[mouse].reset_index(drop=True)
    encounters = encounters.assign(
        mouse=mouse,
        occasion=occasion_numbers[schedule.ravel()[mouse], column],
        count=np.abs(counts),
        removed=(counts < 0) & (np.diff(mouse, append=-1) != 0),
    )
    # Age and serostatus change with time, so a table's single value describes the first capture.
    encounters.loc[np.diff(mouse, prepend=-1) == 0, ["age", "serostatus"]] = UNKNOWN

    days = np.arange(caught.shape[1], dtype=float) if matrix.times is None else matrix.times
    if matrix.dated or matrix.in_days:
        interval = float(np.median(np.diff(days))) if len(days) > 1 else 1.0
    else:
        days, interval = days * occasion_days, occasion_days
    if matrix.in_days:
        gaps = np.diff(days[columns])[np.diff(sites) == 0]
        interval = float(np.median(gaps)) if len(gaps) else interval
        unused = {"--occasion-days": occasion_days != 1}
        notes += note_unused(unused, "on a file that states its time intervals in days")
    return EncounterHistories(
        encounters=encounters,
        sites=sites,
        days=days[columns],
        effort=np.ones(len(sites)),
        interval=interval,
        timed=matrix.dated or matrix.in_days or occasion_days != 1,
        dated=matrix.dated,
        source=name,
        format=matrix.format,
        warnings=notes,
    )


def _standardise_factors(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """Return each history's `FACTORS` as standard labels, and notes on unrecognised values."""
    factors, notes = pd.DataFrame(UNKNOWN, rows.index, list(FACTORS)), []
    for factor in (name for name in FACTORS if name in rows):
        if factor == "group":
            named = "group " + rows[factor].str.removeprefix("group ")
            factors[factor] = named.where(rows[factor] != "", UNKNOWN)
        else:
            factors[factor], unrecognised = standardise(rows[factor], factor)
            notes += note_unknown_labels(factor, unrecognised)
    return factors, notes
