"""Check whether the captures can give a density, and what may bias the estimate."""

import numpy as np
import pandas as pd

from abm.notes import Note
from experiments.trapping.layouts import Floats
from experiments.trapping.population.density.histories import (
    MAX_CLOSED_DAYS,
    PART_DAYS,
    SpatialHistories,
    recapture_distances,
    too_long_for_closure,
)
from experiments.trapping.population.density.likelihood import ScrFit, ScrLikelihood
from experiments.trapping.population.density.mask import DEFAULT_BUFFER, HAZARD_CUTOFF
from experiments.trapping.population.notes import DensityNote
from experiments.trapping.reasons import NO_TAG, OTHER_SPECIES, SPOILT_TAG, UNPLACED
from experiments.trapping.sessions import LONGEST_GAP
from experiments.trapping.survey import Survey, crowded_share

MIN_MOVERS = 5
_ENOUGH_RECAPTURES = 20
_MIN_BUFFER = 0.15  # As a share of the mean move.
_NEGLIGIBLE_AREA = 0.01
_RANGE_DIAMETER = 4.9
"""The diameter, in units of σ, of the circle that holds 95% of a half-normal range."""
_MAX_SPACING = 3.0  # In units of σ.
_MAX_CREDIBLE_DENSITY = 1000  # Mice per hectare.
_NEARBY_DAYS, _MIN_EXPECTED_CATCH, _SPARSE_SHARE = 10, 30, 0.05
_SATURATED_SHARE = 0.6
_TOLERATED_LOST_SHARE = 0.05
_OTHER_ANIMALS = (OTHER_SPECIES, NO_TAG)
"""The reasons for dropping a row that still filled a trap."""
_SHARED_IF_MULTI_CATCH = 0.1
"""Traps count as multi-catch if more than this share of captures shared a trap."""


def count_movers(captures: pd.DataFrame) -> int:
    """Count the mice that were caught in two places within a period."""
    places = captures.drop_duplicates(["history", "x", "y"])
    return int(places.loc[places.duplicated("history"), "mouse"].nunique())


def reason_not_to_fit(histories: SpatialHistories, buffer: float | None) -> Note | None:
    """Return why the histories or the buffer cannot give a density, or None if they may."""
    if not len(histories):
        return DensityNote.NO_POSITIONS()
    if all(len(period.effort) == 1 for period in histories.periods):
        return DensityNote.SINGLE_NIGHTS(gap=LONGEST_GAP)
    if (mice := count_movers(histories.captures)) < MIN_MOVERS:
        verb = "is" if mice == 1 else "are"
        return DensityNote.TOO_FEW_MOVES(needed=MIN_MOVERS, verb=verb, mice=mice or "none")
    move = recapture_distances(histories.captures).mean()
    if buffer is not None and buffer < _MIN_BUFFER * move:
        return DensityNote.BUFFER_UNUSABLE(buffer=buffer, move=move)
    return None


def data_warnings(survey: Survey, histories: SpatialHistories) -> list[Note]:
    """Return warnings on features of the data that may bias density, whatever the model."""
    notes = []
    if long := sum(too_long_for_closure(session.days) for session in histories.sessions):
        notes.append(DensityNote.LONG_SESSIONS(longest=MAX_CLOSED_DAYS, count=long, part=PART_DAYS))
    if survey.barren_sites:
        notes.append(DensityNote.SITES_WITHOUT_MICE(count=len(survey.barren_sites)))
    lost = _count_lost_captures(survey)
    total = lost + len(survey.captures)
    if lost > _TOLERATED_LOST_SHARE * total:
        notes.append(DensityNote.LOST_CAPTURES(count=lost, share=lost / total))
    if (recaptures := histories.recaptures) < _ENOUGH_RECAPTURES:
        notes.append(DensityNote.FEW_RECAPTURES(recaptures=recaptures, needed=_ENOUGH_RECAPTURES))
    if sparse := _sparse_nights(survey, histories):
        site, day = sparse[0]
        when = str(np.datetime64(int(day), "D")) if survey.dated else f"day {day:g}"
        first = f"{when} at {site}" if len(survey.layouts) > 1 else when
        notes.append(DensityNote.SPARSE_NIGHTS(count=len(sparse), first=first))
    full = _occupancy(survey, histories)
    if count := int((full > _SATURATED_SHARE).sum()):
        values = {"count": count, "sessions": len(full), "most": min(full.max(), 1)}
        notes.append(DensityNote.FULL_TRAPS(limit=_SATURATED_SHARE, **values))
    return notes


def fit_warnings(fit: ScrFit, buffer: float | None) -> list[Note]:
    """Return warnings on the layout, the buffer and implausible estimates of the null model."""
    histories = fit.histories
    sigma, layouts = float(np.exp(fit.parameters[1])), histories.layouts.values()
    notes = [DensityNote.CERTAIN_CAPTURE()] if fit.at_limit[0] else []
    if (extent := histories.extent) < _RANGE_DIAMETER * sigma:
        notes.append(DensityNote.SMALL_LAYOUT(extent=extent, diameter=_RANGE_DIAMETER * sigma))
    if (spacing := min(traps.spacing or np.inf for traps in layouts)) > _MAX_SPACING * sigma:
        notes.append(DensityNote.WIDE_SPACING(spacing=spacing, times=_MAX_SPACING, sigma=sigma))
    caught = np.bincount(histories.period, minlength=len(histories.periods))
    dense_periods = np.flatnonzero(caught > _MAX_CREDIBLE_DENSITY * fit.areas[0, 0])
    if dense := {histories.periods[period].session for period in dense_periods}:
        notes.append(DensityNote.INCREDIBLE_DENSITY(limit=_MAX_CREDIBLE_DENSITY, count=len(dense)))
    # Traps lie along a line if their spread across it is under a third of their spacing.
    spaced = [layout for layout in layouts if layout.spacing]
    across = np.array([np.linalg.eigvalsh(np.cov(layout.points.T))[0] for layout in spaced])
    if lines := int(np.sum(across < [(layout.spacing / 3) ** 2 for layout in spaced])):
        notes.append(DensityNote.TRAP_LINES(count=lines))
    if buffer is not None and buffer < DEFAULT_BUFFER * sigma:
        wide = ScrLikelihood(histories, fit.classes, np.array([sigma]), HAZARD_CUTOFF * sigma)
        _, _, wide_areas = wide(fit.parameters)
        lost = 1 - fit.areas[0, 0].sum() / wide_areas[0, 0].sum()
        if lost > _NEGLIGIBLE_AREA:
            needed = DEFAULT_BUFFER * sigma
            notes.append(DensityNote.NARROW_BUFFER(buffer=buffer, share=lost, needed=needed))
    return notes


def _count_lost_captures(survey: Survey) -> int:
    """Count the captures of the species that have no tag or no known trap."""
    dropped = survey.dropped
    if dropped.empty:
        return 0
    # Without a species, a row without a tag may be an empty trap.
    untagged = (dropped["reason"] == NO_TAG) & (dropped["species"] != "")
    return int((untagged | dropped["reason"].isin([SPOILT_TAG, *UNPLACED])).sum())


def _sparse_nights(survey: Survey, histories: SpatialHistories) -> list[tuple[str, float]]:
    """Return the site and day of nights that caught far too little for their effort.

    A mistyped date makes such a night, on which all traps then seem to have been set.
    """
    catch = survey.captures.groupby(["site", "session", "day"]).size().to_dict()
    series: dict[tuple[str, str], list[tuple[float, float, int]]] = {}
    for session in histories.sessions:
        key = session.site, session.label
        for day, effort in zip(session.days, session.effort.sum(axis=1), strict=True):
            series.setdefault(key, []).append((day, effort, catch.get((*key, day), 0)))
    sparse = []
    for (site, _), nights in series.items():
        days, effort, caught = np.array(nights).T
        rates = np.divide(caught, effort, out=np.zeros(len(days)), where=effort > 0)
        around = np.searchsorted(days, [days - _NEARBY_DAYS, days + _NEARBY_DAYS]).T
        expected = effort * [rates[start:end].max() for start, end in around]
        few = (expected >= _MIN_EXPECTED_CATCH) & (caught < _SPARSE_SHARE * expected)
        sparse += [(site, day) for day in days[few]]
    return sparse


def _occupancy(survey: Survey, histories: SpatialHistories) -> Floats:
    """Return the share of each session's open traps that held an animal; 0 if multi-catch."""
    sessions = histories.sessions
    if crowded_share(survey.captures) > _SHARED_IF_MULTI_CATCH:
        return np.zeros(len(sessions))
    site = pd.Series([session.site for session in sessions])
    caught = np.array([len(session.captures) for session in sessions])
    trap_nights = pd.Series([np.count_nonzero(session.effort) for session in sessions])
    # Other animals are known only by site, so they are spread evenly over its nights.
    animals = survey.dropped[survey.dropped["reason"].isin(_OTHER_ANIMALS)]
    others = site.map(animals["site"].value_counts()).fillna(0)
    full = caught / trap_nights + others / trap_nights.groupby(site).transform("sum")
    return np.asarray(full.fillna(0))
