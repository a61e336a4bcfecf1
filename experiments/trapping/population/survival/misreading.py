"""Detect capture histories that were probably misread, from the survival that they give."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from abm.notes import Catalogue, Caveat, Note
from experiments.trapping.population.survival.histories import releases_of
from experiments.trapping.population.survival.models import CONSTANT, SURVIVAL, CjsModelSet
from experiments.trapping.population.survival.result import MONTH
from experiments.trapping.readers.histories.headings import MOST_NIGHTS
from experiments.trapping.readers.histories.records import EncounterHistories

_MIN_PERFECT_RELEASES = 30
"""With survival and capture both at 0.93, so many mice all return in 1.3% of surveys."""
_HIGHEST_MONTHLY_SURVIVAL = 0.95
_MIN_DEVIANCE_GAIN = 8.0
"""Nights are suspected if they make the histories e⁴ = 55 times as likely."""
_NIGHT = 1e-3
"""The time between two nights of a session, as a share of that between sessions."""


class MisreadHistoriesNote(Catalogue):
    """Notes on capture histories that live recaptures of mice are unlikely to give."""

    NEVER_MISSED = Caveat(
        "All {releases:,} released mice were caught again on the next occasion, so survival and "
        "capture probability are both 1. The histories probably record a lasting state, such as "
        "being marked or adult. Name the columns of the captures, as in --columns history=y1..y5."
    )
    HIDDEN_NIGHTS = Caveat(
        "Mice come and go between each run of {nights} occasions, but hardly within a run. If the "
        "runs are the nights of a session, the rates are wrong: give --nights {nights}."
    )
    NO_DEATHS = Caveat(
        "No mouse seems to die or leave in {days:g} days. The occasions are probably the nights of "
        "one session, from which survival cannot be estimated."
    )


def find_misreading(histories: EncounterHistories) -> Iterator[Note]:
    """Yield a note for each sign that these histories are not live recaptures in sessions."""
    releases = releases_of(histories)
    at_once = releases.total(releases.recapture == releases.occasion + 1)
    if at_once == releases.total() >= _MIN_PERFECT_RELEASES:
        yield MisreadHistoriesNote.NEVER_MISSED(releases=at_once)
    elif nights := _hidden_nights(histories):
        yield MisreadHistoriesNote.HIDDEN_NIGHTS(nights=nights)
    elif histories.timed and releases.returned.any():
        survival = CjsModelSet(histories, releases)[CONSTANT].interval(SURVIVAL, 1.0)
        lowest = survival.low ** (MONTH / histories.interval)
        if survival.high == 1 and lowest > _HIGHEST_MONTHLY_SURVIVAL:
            yield MisreadHistoriesNote.NO_DEATHS(days=np.ptp(histories.days))


def _hidden_nights(histories: EncounterHistories) -> int | None:
    """Return the nights in a session if evenly spaced occasions fit a robust design much better.

    The constant model is fitted forwards and backwards in time, so that both the losses and the
    arrivals of mice count, with and without closure within each run of occasions.
    """
    times = np.unique(histories.days)
    occasion, count = np.searchsorted(times, histories.days), len(times)
    lengths = [n for n in range(2, min(MOST_NIGHTS, count // 2) + 1) if count % n == 0]
    if histories.dated or not lengths or np.ptp(np.diff(times)) or histories.effort.max() > 1:
        return None
    if not releases_of(histories).returned.any():
        return None

    def deviance(nights: int) -> float:
        days = occasion // nights + _NIGHT * (occasion % nights)
        timed = replace(histories, days=days, interval=1.0)
        both_ways = (releases_of(timed, backwards=backwards) for backwards in (False, True))
        return sum(CjsModelSet(timed, releases)[CONSTANT].deviance for releases in both_ways)

    lowest, nights = min((deviance(nights), nights) for nights in lengths)
    return nights if lowest < deviance(1) - _MIN_DEVIANCE_GAIN else None
