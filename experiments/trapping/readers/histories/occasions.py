"""Decide what the occasions of histories are: live or dead, nights or sessions, and when."""

import math
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import bdtr

from abm.errors import InputError
from abm.formatting import number
from abm.notes import Note
from experiments.trapping.layouts import Floats
from experiments.trapping.notes import refuse_unused
from experiments.trapping.readers.decisions import Question
from experiments.trapping.readers.histories import headings
from experiments.trapping.readers.histories.notes import HistoryNote
from experiments.trapping.readers.histories.records import CaptureMatrix
from experiments.trapping.readers.options import ENCOUNTERS, INTERVALS, NIGHTS, ReadingOptions
from experiments.trapping.sessions import LONGEST_GAP

_LIVE_DEAD_P_VALUE = 0.02
_MISTYPED_SHARE = 0.02
"""This share of the histories may break the pattern of live–dead pairs."""


def keep_live_captures(matrix: CaptureMatrix, options: ReadingOptions) -> CaptureMatrix:
    """Drop the dead recoveries if the histories are live–dead pairs.

    The live captures alone are valid data for a Cormack–Jolly–Seber model.
    """
    occasions = matrix.caught.shape[1]
    if occasions % 2 or matrix.times is not None:
        unpaired = "dated occasions" if matrix.times is not None else "an odd number of digits"
        paired = {"--encounters live-dead": options.encounters == "live-dead"}
        refuse_unused(paired, f"with histories that have {unpaired}")
        return matrix
    if options.decide(ENCOUNTERS, lambda: _guess_encounters(matrix)) == "live":
        return matrix
    deaths = np.abs(matrix.rows["count"].to_numpy()) @ (matrix.caught[:, 1::2] == 1).any(axis=1)
    note = HistoryNote.LIVE_DEAD(sessions=occasions // 2, deaths=int(deaths))
    caught, written = matrix.caught[:, ::2], matrix.headings[::2]
    return replace(matrix, caught=caught, headings=written, notes=[*matrix.notes, note])


def _guess_encounters(matrix: CaptureMatrix) -> str:
    """Return "live-dead" if a 1 in every second place always ends a history and never starts one.

    That can happen by chance in a few live histories. But live captures after the first occasion
    fall in those places at least about half of the time, which a binomial test must reject.
    """
    caught, mice = matrix.caught == 1, np.abs(matrix.rows["count"].to_numpy())
    so_far = caught.cumsum(axis=1)
    impossible = caught & ((so_far == 1) | (so_far < so_far[:, -1:]))
    if mice @ impossible[:, 1::2].any(axis=1) > _MISTYPED_SHARE * mice.sum():
        return "live"
    totals = mice @ caught
    p_value = bdtr(totals[1::2].sum(), int(min(totals[1:].sum(), 2e9)), 0.5)
    return "live-dead" if p_value < _LIVE_DEAD_P_VALUE else "live"


def merge_nights(matrix: CaptureMatrix, options: ReadingOptions, source: str) -> CaptureMatrix:
    """Merge the nights of each session into one occasion, and give every occasion its time."""
    occasions, notes = matrix.caught.shape[1], list(matrix.notes)
    nights = options.decide(NIGHTS, lambda: headings.shorten(_guess_nights(matrix, source)))
    stated = ",".join(map(str, nights))
    if len(nights) == 1:
        nights = nights * math.ceil(occasions / nights[0])
    if sum(nights) != occasions:
        raise InputError(
            f"--nights is {stated}, but the histories in {source} have {occasions} occasions. Give "
            f"a number that divides {occasions}, or a number for each session, with that sum."
        )
    if len(nights) < occasions:
        notes.append(HistoryNote.MERGED_NIGHTS(nights=occasions, sessions=len(nights)))
    starts = np.cumsum([0, *nights[:-1]])
    if matrix.times is None:
        times, timing_notes = _decide_times(matrix.headings, nights, options)
        notes += timing_notes
    else:
        times = np.add.reduceat(matrix.times, starts) / nights
    caught = np.fmax.reduceat(matrix.caught, starts, axis=1)
    return replace(matrix, caught=caught, times=times, nights=nights, headings=[], notes=notes)


def _guess_nights(matrix: CaptureMatrix, source: str) -> list[int]:
    """Return the nights in each session, from the gaps between dates or from other headings."""
    if matrix.dated and matrix.times is not None:
        ends = np.flatnonzero(np.diff(matrix.times, append=np.inf) > LONGEST_GAP)
        return [int(nights) for nights in np.diff(ends, prepend=-1)]
    return headings.guess_nights(matrix.headings, source) if matrix.headings else [1]


def _decide_times(
    written: list[str], nights: list[int], options: ReadingOptions
) -> tuple[Floats, list[Note]]:
    """Return the times of undated sessions, in units of `occasion_days`, and notes on them."""
    numbers = headings.session_numbers(written, nights) if written and len(nights) > 1 else None
    guess: list[float] | None = None
    notes = []
    if numbers is not None and ((steps := np.diff(numbers)) > 0).all() and np.ptp(steps):
        jumps = headings.find_jumps(numbers)
        # Numbers that jump to one ending in 1 may be two counters joined, as in 11, 12, 21 and 22.
        if jumps.any() and (numbers[1:][jumps] % 10 == 1).all():
            before, after = numbers[jumps.argmax() :][:2].astype(int)
            example = ",".join(f"{step:g}" for step in steps / steps.min())
            notes.append(HistoryNote.JUMPING_HEADINGS(before=before, after=after, example=example))
        else:
            guess = [float(step) for step in steps / steps.min()]
    intervals = options.decide(cast(Question[list[float] | None], INTERVALS), lambda: guess)
    if intervals is None:
        return np.arange(len(nights), dtype=np.float64), notes
    if len(intervals) != len(nights) - 1:
        raise InputError(
            f"--intervals has {len(intervals)} numbers, but the histories have {len(nights)} "
            f"sessions. Give {len(nights) - 1}: the time from each session to the next."
        )
    uneven = HistoryNote.UNEVEN_INTERVALS(intervals=", ".join(map(number, intervals)))
    return np.cumsum([0, *intervals], dtype=np.float64), [uneven] if len(set(intervals)) > 1 else []
