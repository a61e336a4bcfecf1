"""From what a user names to capture histories, if that is what it holds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.notes import Note
from experiments.trapping.labels import UNKNOWN, standardise
from experiments.trapping.layouts import Floats
from experiments.trapping.notes import ReadingNote
from experiments.trapping.readers.histories.marks import Marks
from experiments.trapping.readers.histories.notes import HistoryNote
from experiments.trapping.readers.histories.recognition import open_marks, source_name
from experiments.trapping.readers.histories.records import FACTORS, Histories
from experiments.trapping.readers.histories.tables import ROLES
from experiments.trapping.readers.options import ReadingOptions, list_sources
from experiments.trapping.readers.reading import Captures
from experiments.trapping.readers.unused_options import note_unused, refuse_unused
from experiments.trapping.sessions import LONGEST_GAP


def read_histories(captures: Captures, reading: ReadingOptions) -> Histories | None:
    """Return the histories of a MARK file or a table of 0 and 1; None for any other input."""
    sources = list_sources(captures)
    marks = open_marks(sources[0], reading) if sources else None
    if marks is None:
        return None
    name = source_name(sources[0])
    if len(sources) > 1:
        raise InputError(
            f"{name} holds capture histories, which are fitted one file at a time. "
            "To pool grids, put them in one table with a `site` column."
        )
    _refuse_unused(marks, reading)
    marks = _as_sessions(_of_species(marks, reading.species))
    seen = (marks.caught == 1).any(axis=1)
    kept = seen & (marks.rows["count"].to_numpy() != 0)
    if not kept.any():
        raise InputError(f"{name} holds no history with a capture.")
    caught, rows = marks.caught[kept], marks.rows[kept].reset_index(drop=True)
    labels, notes = _labels(rows)
    notes = [*marks.notes, *notes, HistoryNote.NO_POSITIONS()]
    notes += [HistoryNote.NEVER_CAUGHT(count=int((~seen).sum()))] * bool((~seen).any())
    if untrapped := int(np.isnan(caught).any(axis=1).sum()):
        notes.append(HistoryNote.NOT_TRAPPED(count=untrapped))

    # Histories of one site that were trapped for on the same occasions share a schedule.
    site = pd.factorize(rows["site"].str.casefold())[0] if "site" in rows else np.zeros(len(rows))
    keys = np.column_stack([site, ~np.isnan(caught)])
    schedules, schedule = np.unique(keys, axis=0, return_inverse=True)
    trapped = schedules[:, 1:] == 1
    sites, columns = np.nonzero(trapped)
    numbers = np.cumsum(trapped).reshape(trapped.shape) - 1
    mouse, column = np.nonzero(caught == 1)
    counts = rows["count"].to_numpy(dtype=np.int64)[mouse]
    encounters = labels.iloc[mouse].reset_index(drop=True)
    encounters = encounters.assign(
        mouse=mouse,
        occasion=numbers[schedule.ravel()[mouse], column],
        count=np.abs(counts),
        removed=(counts < 0) & (np.diff(mouse, append=-1) != 0),
    )
    # These change, so a table can give them only as they were at the first capture.
    encounters.loc[np.diff(mouse, prepend=-1) == 0, ["age", "serostatus"]] = UNKNOWN
    days, interval = _days(marks, reading.occasion_days)
    if marks.in_days:
        gaps = np.diff(days[columns])[np.diff(sites) == 0]
        interval = float(np.median(gaps)) if len(gaps) else interval
        unused = {"--occasion-days": reading.occasion_days != 1}
        notes += note_unused(unused, "on a file that states its time intervals in days")
    return Histories(
        encounters=encounters,
        sites=sites,
        days=days[columns],
        effort=np.ones(len(sites)),
        interval=interval,
        timed=marks.dated or marks.in_days or reading.occasion_days != 1,
        dated=marks.dated,
        source=name,
        format=marks.format,
        warnings=notes,
    )


def _refuse_unused(marks: Marks, reading: ReadingOptions) -> None:
    roles = ROLES if marks.format != "MARK" else ()
    given = {
        "--traps": bool(reading.trap_sources),
        "--serology": bool(list_sources(reading.serology)),
        "--units": reading.other_units,
        "--spacing": reading.spacing,
        "--species": reading.species and "species" not in marks.rows,
        "--date-order": reading.date_order and not marks.dated,
        "--occasion-days": reading.occasion_days != 1 and marks.dated,
    }
    given |= {f"--columns {role}=": role not in roles for role in reading.headings}
    refuse_unused(given, "with these capture histories")


def _of_species(marks: Marks, wanted: str | None) -> Marks:
    if "species" not in marks.rows:
        return marks
    codes = marks.rows["species"].str.casefold()
    chosen = (codes == (codes.iloc[0] if wanted is None else wanted.casefold())).to_numpy()
    if not (chosen.any() if wanted else chosen.all()):
        problem = f"There is no species {wanted}" if wanted else "There are several species"
        listed = ", ".join(repr(code[:40]) for code in marks.rows["species"].unique()[:30])
        raise InputError(f"{problem}. Choose one with --species: {listed}.")
    return replace(marks, caught=marks.caught[chosen], rows=marks.rows[chosen])


def _as_sessions(marks: Marks) -> Marks:
    """Merge dated columns that are nights of one session."""
    if marks.times is None or not marks.dated:
        return marks
    starts = np.flatnonzero(np.diff(marks.times, prepend=-np.inf) > LONGEST_GAP)
    if len(starts) == len(marks.times):
        return marks
    note = HistoryNote.MERGED_NIGHTS(nights=len(marks.times), sessions=len(starts))
    return replace(
        marks,
        caught=np.fmax.reduceat(marks.caught, starts, axis=1),
        times=np.array([nights.mean() for nights in np.split(marks.times, starts[1:])]),
        notes=[*marks.notes, note],
    )


def _days(marks: Marks, occasion_days: float) -> tuple[Floats, float]:
    """Return the time of each occasion, and the usual interval."""
    times = np.arange(marks.caught.shape[1], dtype=float) if marks.times is None else marks.times
    if marks.dated or marks.in_days:
        return times, float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    return times * occasion_days, occasion_days


def _labels(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    labels, notes = pd.DataFrame(UNKNOWN, rows.index, list(FACTORS)), []
    for factor in (name for name in FACTORS if name in rows):
        if factor == "group":
            named = "group " + rows[factor].str.removeprefix("group ")
            labels[factor] = named.where(rows[factor] != "", UNKNOWN)
            continue
        labels[factor], strange = standardise(rows[factor], factor)
        if strange:
            shown = ", ".join(f"'{label[:20]}'" for label in strange[:8])
            notes.append(ReadingNote.UNKNOWN_LABELS(column=factor, labels=shown))
    return labels, notes
