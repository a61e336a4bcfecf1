"""The entry point for capture histories: recognise such a file, and build its encounters."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.files import delimited, workbooks
from abm.files.headings import normalise
from abm.files.tables import from_frame
from abm.files.text import decode, read_bytes
from abm.notes import Note
from experiments.trapping.labels import UNKNOWN, standardise, unify_case
from experiments.trapping.notes import note_unknown_labels, note_unused, refuse_unused
from experiments.trapping.readers.histories import columns, mark, occasions
from experiments.trapping.readers.histories.notes import HistoryNote
from experiments.trapping.readers.histories.records import (
    FACTORS,
    CaptureMatrix,
    EncounterHistories,
    read_columns,
)
from experiments.trapping.readers.options import (
    COLUMNS,
    FORMAT,
    OCCASION_DAYS,
    ReadingOptions,
    Source,
    list_sources,
)
from experiments.trapping.readers.reading import Captures
from experiments.trapping.readers.roles import HEADINGS
from experiments.trapping.readers.species import choose_species
from experiments.trapping.survey import count_labels

_FRAME_NAME = "the table of histories"
_TIME_ROLES = ("date", "occasion", "day")
_CAPTURE_HEADINGS = {"trapcoordinate", "msd"}.union(*(HEADINGS[role] for role in _TIME_ROLES))
_TRAP_HEADINGS = {*HEADINGS["trap"], *HEADINGS["x"]}
_TOP_LINES = 60


def read_histories(captures: Captures, options: ReadingOptions) -> EncounterHistories | None:
    """Read a MARK file or a table of capture histories. Return None for any other input."""
    sources, stated = list_sources(captures), options.decisions.look_up(FORMAT)
    if not sources or stated not in (None, "histories"):
        return None
    named = "history" in options.headings or (COLUMNS.key, "history") in options.decisions.saved
    opened = _read_matrix(sources[0], options, certain=bool(stated or named))
    if opened is None:
        return None
    matrix, format_name = opened
    name = _FRAME_NAME if isinstance(sources[0], pd.DataFrame) else Path(sources[0]).name
    if len(sources) > 1:
        raise InputError(
            f"{name} holds capture histories, which are fitted one file at a time. "
            "To pool grids, put them in one table with a `site` column."
        )
    options.decide(FORMAT, lambda: "histories")
    _refuse_inapplicable_options(matrix, options)
    matrix = _select_species(occasions.keep_live_captures(matrix, options), options)
    histories = _build_histories(occasions.merge_nights(matrix, options, name), name, options)
    notes = [*histories.warnings, *options.decisions.finish()]
    return replace(histories, format=format_name, warnings=notes)


def _read_matrix(
    source: Source, options: ReadingOptions, *, certain: bool
) -> tuple[CaptureMatrix, str] | None:
    """Read a source as histories, and name its format.

    Unless the user is `certain` that it holds histories, return None if it does not look so.
    """
    if not certain and any(role in options.headings for role in _TIME_ROLES):
        return None
    if isinstance(source, pd.DataFrame):
        if not certain and _is_other_table([str(heading) for heading in source.columns]):
            return None
        table, headed = from_frame(source, source=_FRAME_NAME), True
    else:
        path = Path(source)
        if not (certain or path.is_file()):
            return None
        if not workbooks.is_workbook(content := read_bytes(path)):
            text = decode(content, source=str(path))
            if path.suffix.lower() == ".inp" or mark.recognises(text):
                return mark.read(text, str(path), options), "MARK"
            if not certain and _starts_like_other_table(text):
                return None
        try:
            table, headed = columns.open_table(path)
        except InputError:
            if certain:
                raise
            return None
    if table.cells.empty:
        return None
    guess = partial(columns.guess_by_heading if headed else columns.guess_by_position, table)
    if not certain and (
        _is_other_table(list(table.headings.values())) or not guess(dict(options.headings))
    ):
        return None
    matrix = read_columns(table, columns.decide(table, guess, options), options)
    return matrix, "capture histories"


def _is_other_table(headings: list[str]) -> bool:
    """Return whether these headings belong to a table of captures, traps or MSD, not histories."""
    names = set(map(normalise, headings))
    lists_traps = names & _TRAP_HEADINGS and names.isdisjoint(HEADINGS["id"])
    has_history = not names.isdisjoint(columns.ROLES["history"])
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
    given = {
        "--traps": bool(options.trap_sources),
        "--serology": bool(list_sources(options.serology)),
        "--units": options.other_units,
        "--spacing": options.spacing,
        "--date-order": options.date_order and not matrix.dated,
        "--occasion-days": options.occasion_days != 1 and matrix.dated,
        "--intervals": options.intervals is not None and matrix.times is not None,
    }
    refuse_unused(given, "with these capture histories")


def _select_species(matrix: CaptureMatrix, options: ReadingOptions) -> CaptureMatrix:
    """Keep the histories of the wanted species. Without a column of species, groups stand in."""
    rows, wanted = matrix.rows, options.species_codes
    if "species" not in rows and not wanted:
        return matrix
    codes = rows.get("species", rows.get("group"))
    if codes is None:
        raise InputError(
            "--species needs a column of species, and none was found. Name it by its heading, or "
            "in a file without headings by its number, as in --columns species=3."
        )
    codes = unify_case(codes)
    kept = codes.isin(choose_species(count_labels(codes), wanted)).to_numpy()
    return replace(matrix, caught=matrix.caught[kept], rows=rows[kept])


def _build_histories(
    matrix: CaptureMatrix, name: str, options: ReadingOptions
) -> EncounterHistories:
    """Convert a capture matrix to a table of encounters, leaving out histories with no capture."""
    seen = (matrix.caught == 1).any(axis=1)
    if not seen.any():
        raise InputError(f"{name} holds no history with a capture.")
    caught, rows = matrix.caught[seen], matrix.rows[seen].reset_index(drop=True)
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
    sites, sessions = np.nonzero(trapped)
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

    days, occasion_days = matrix.times, options.occasion_days
    assert days is not None
    if matrix.dated or matrix.in_days:
        interval = float(np.median(np.diff(days))) if len(days) > 1 else 1.0
    else:
        occasion_days = options.decide(OCCASION_DAYS, lambda: 1.0)
        days, interval = days * occasion_days, occasion_days
    if matrix.in_days:
        gaps = np.diff(days[sessions])[np.diff(sites) == 0]
        interval = float(np.median(gaps)) if len(gaps) else interval
        unused = {"--occasion-days": occasion_days != 1}
        notes += note_unused(unused, "on a file that states its time intervals in days")
    return EncounterHistories(
        encounters=encounters,
        sites=sites,
        days=days[sessions],
        effort=np.array(matrix.nights, dtype=np.float64)[sessions],
        interval=interval,
        timed=matrix.dated or matrix.in_days or occasion_days != 1,
        dated=matrix.dated,
        source=name,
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
