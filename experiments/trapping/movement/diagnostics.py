"""Check a movement fit for outlying moves, shared tags and parameters that the data only bound."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abm.notes import Note
from experiments.formatting import interval_text, number
from experiments.trapping.checks.outliers import Flags, label_patches
from experiments.trapping.labels import AGES
from experiments.trapping.layouts import Floats
from experiments.trapping.movement.estimation import LackingDataError, WalkEstimator
from experiments.trapping.movement.groups import ALL, MIN_GROUP_MICE, MIN_PAIRS, GroupFit
from experiments.trapping.movement.likelihood import PairLikelihood
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.pairs import CapturePairs, DistanceTable
from experiments.trapping.movement.scenario_table import simulated_values
from experiments.trapping.movement.walk import Walk
from experiments.trapping.survey import Survey

_OUTLIER_SDS = 6
_MIN_MOVES_FOR_MEDIAN = 20

_FEW_MICE = 30


@dataclass(frozen=True)
class OutlyingPairs:
    """A mask of pairs that may not be moves of one mouse, with a note that says why."""

    note: Note
    pairs: Flags


def find_outliers(survey: Survey, pairs: CapturePairs) -> list[OutlyingPairs]:
    """Find outlying pairs without using the fit, which the outliers may have distorted."""
    candidates = [*_long_moves(survey, pairs), *_shared_tags(survey, pairs)]
    return [outliers for outliers in candidates if outliers.pairs.any()]


def outlier_impact(
    outliers: list[OutlyingPairs],
    pairs: CapturePairs,
    distances: DistanceTable,
    estimator: WalkEstimator,
) -> Note:
    """Return a note that counts the outlying pairs, and gives σ without them if it is finite."""
    outlying = np.any([outlier.pairs for outlier in outliers], axis=0)
    counts = {"outliers": int(outlying.sum()), "pairs": len(outlying)}
    table = pairs.table[~outlying]
    if (table["squared"] > 0).sum() >= MIN_PAIRS:
        with suppress(LackingDataError):
            likelihood = PairLikelihood(table, distances)
            sigma = replace(estimator, resamples=0).estimate(likelihood).home_sigma
            if not math.isinf(sigma.estimate):
                text = interval_text(sigma, "m")
                return MovementNote.SIGMA_WITHOUT_OUTLIERS(**counts, home_sigma=text)
    return MovementNote.OUTLIERS_INCLUDED(**counts)


def moves_too_short(pairs: CapturePairs, walk: Walk) -> bool:
    """Return whether the SD of a move at the shortest lag is under ¾ of the trap spacing."""
    return bool(walk.variance(pairs.table["lag"].to_numpy()).min() < (0.75 * pairs.spacing) ** 2)


def _long_moves(survey: Survey, pairs: CapturePairs) -> Iterator[OutlyingPairs]:
    """Yield the pairs whose move exceeds six robust standard deviations, if there are any."""
    table = pairs.table
    far = table["squared"].to_numpy() > _OUTLIER_SDS**2 * _robust_variance(table)
    if far.any():
        longest = table[far].sort_values("squared", ascending=False)
        origins = survey.captures.iloc[longest["first"]]
        (x, y), (dx, dy) = origins[["x", "y"]].iloc[0], longest[["dx", "dy"]].iloc[0]
        note = MovementNote.LONG_MOVES(
            count=int(far.sum()),
            longest=math.hypot(dx, dy),
            start=(x, y),
            end=(x + dx, y + dy),
            tags=_tag_list(origins["id"]),
        )
        yield OutlyingPairs(note, far)


def _robust_variance(table: pd.DataFrame) -> Floats:
    """Estimate each pair's move variance v from the median at similar lags: median d² = 2v ln 2.

    Lags are binned by powers of two. Where a bin has few moves, the median of all moves is scaled
    up as by free diffusion, which is the fastest that it can grow.
    """
    squared = table["squared"].where(table["squared"] > 0)  # Zero moves reflect trap fidelity.
    by_lag = squared.groupby(np.floor(np.log2(table["lag"])))
    scaled = squared.median() * np.maximum(table["lag"] / table["lag"].median(), 1)
    enough = by_lag.transform("count") >= _MIN_MOVES_FOR_MEDIAN
    return np.asarray(by_lag.transform("median").where(enough, scaled) / (2 * math.log(2)))


def _shared_tags(survey: Survey, pairs: CapturePairs) -> Iterator[OutlyingPairs]:
    """Yield the pairs of tags that probably belong to several mice, for each sign of that."""
    captures = survey.captures
    mouse, site = captures["mouse"], captures["site"]
    age = captures["age"].map({name: rank for rank, name in enumerate(AGES)}).astype(float)
    patch = pd.Series(0, captures.index)
    numbered = {layout: label_patches(layout.points) for layout in set(survey.layouts.values())}
    for name, members in captures.groupby("site").indices.items():
        places = captures["place"].to_numpy()[members]
        patch.iloc[members] = numbered[survey.layouts[str(name)]][places]
    signs = {
        MovementNote.TAGS_IN_TWO_TRAPS: captures["elsewhere"],
        MovementNote.TAGS_FAR_APART: (patch.groupby([mouse, site]).transform("nunique") > 1),
        MovementNote.TAGS_ADULT_THEN_JUVENILE: age.groupby(mouse).cummax() - age == 2,
    }
    for kind, suspect in signs.items():
        if suspect.any():
            note = kind(count=mouse[suspect].nunique(), tags=_tag_list(captures["id"][suspect]))
            yield OutlyingPairs(note, pairs.table["mouse"].isin(mouse[suspect]).to_numpy())


def _tag_list(tags: "pd.Series[str]") -> str:
    """Return the first five distinct tags as text, each shortened and escaped."""
    distinct = [repr(tag[:30])[1:-1] for tag in tags.unique()]
    return ", ".join([*distinct[:5], "…"] if len(distinct) > 5 else distinct)


def fit_notes(groups: dict[str, GroupFit]) -> Iterator[Note]:
    """Yield notes on estimates that are only bounds, fixed values, or based on few mice."""
    pooled = groups[ALL].estimates
    used = simulated_values(pooled)
    if pooled.diffusion.unbounded:
        yield MovementNote.UNBOUNDED_DIFFUSION(
            lag=f"{pooled.shortest_lag:g} {'day' if pooled.shortest_lag == 1 else 'days'}",
            choice="the lower bound" if math.isfinite(pooled.diffusion.low) else "an assumed value",
            diffusion=number(used["diffusion"]),
        )
    if pooled.home_sigma.unbounded:
        sigma = used["home_sigma"]
        choice = "free diffusion" if math.isinf(sigma) else f"the best fit, {number(sigma)} m"
        yield MovementNote.UNBOUNDED_RANGE(choice=choice)
    if pooled.variation is not None and pooled.variation.differ:
        yield MovementNote.RANGES_DIFFER(home_sigma=number(pooled.home_sigma.estimate))
    if pooled.drift_held:
        yield MovementNote.DRIFT_HELD(reason=pooled.drift_held)
    if 0 < groups[ALL].mice < _FEW_MICE:
        yield MovementNote.FEW_MICE(mice=groups[ALL].mice)
    for name, group in groups.items():
        if group.fallback and group.pairs < groups[ALL].pairs:
            yield MovementNote.POOLED_GROUP(group=name, reason=group.fallback)
        elif name != ALL and not group.fallback and group.mice < MIN_GROUP_MICE:
            yield MovementNote.SMALL_GROUP_FITTED(group=name, mice=group.mice)
