"""Fit the movement of all mice together, and of each sex and age that has enough recaptures."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abm.progress import Advance, progress
from experiments.trapping.labels import AGES, SEXES
from experiments.trapping.layouts import Flags
from experiments.trapping.movement.estimation import (
    LackingDataError,
    MovementEstimates,
    WalkEstimator,
)
from experiments.trapping.movement.likelihood import PairLikelihood
from experiments.trapping.movement.pairs import CapturePairs, DistanceTable
from experiments.trapping.movement.variation import fit_variation
from experiments.trapping.survey import Survey

ALL = "all"
"""The name of the group of all mice."""
MIN_MICE, MIN_PAIRS, MIN_MOVES = 8, 20, 10
MIN_GROUP_MICE, MIN_GROUP_PAIRS = 20, 50
SEX_GROUPS = (*SEXES, *(f"adult {sex}" for sex in SEXES))


@dataclass(frozen=True)
class GroupFit:
    """The movement fit of one group of mice, such as a sex or an age.

    Attributes:
        mice: The number of recaptured mice.
        pairs: The number of pairs of captures.
        fallback: Why the group uses the pooled estimates; empty if it was fitted separately.
        top_three_share: The share of the pairs that came from the three mice with the most.
    """

    estimates: MovementEstimates
    mice: int = 0
    pairs: int = 0
    fallback: str = ""
    top_three_share: float = math.nan


def check_sufficient(survey: Survey, pairs: CapturePairs, max_lag: float) -> None:
    """Raise a `LackingDataError` that says what is missing, if movement cannot be estimated."""
    table = pairs.table
    caught = f"{len(survey.captures):,} captures of {survey.individuals:,} mice"
    if pairs.extent == 0:
        raise LackingDataError(
            f"The {caught} come from a single trap at each site. Movement needs several traps."
        )
    if table.empty and len(survey.captures) == survey.individuals:
        raise LackingDataError(
            f"There are no recaptures among the {caught}. "
            "Movement needs mice caught twice at one site, and without dates, in one session."
        )
    if table.empty:
        raise LackingDataError(
            f"There are no recaptures at one site within {max_lag:g} days. Raise --max-lag."
        )
    if shortage := _insufficiency(table, pairs.spacing, MIN_MICE, MIN_PAIRS):
        raise LackingDataError(f"The {caught} give {shortage}.")
    if all(len(np.unique(layout.points, axis=0)) < 4 for layout in survey.layouts.values()):
        raise LackingDataError("No site has four traps or more, which are needed to see a range.")


def fit_groups(
    survey: Survey,
    pairs: CapturePairs,
    estimator: WalkEstimator,
    by_class: bool,
    sexes_differ: bool,
) -> dict[str, GroupFit]:
    """Return the fits by group, `ALL` first. A pair has the age of its first capture.

    A small group takes the pooled estimates, which assumes that it moves like the other mice. If
    the sexes are known to differ, that assumption is false, so a sex is then fitted from as few
    recaptures as a pooled fit needs.
    """
    members = _pairs_by_class(survey, pairs) if by_class else {}
    with progress("Fitting", estimator.resamples * (1 + len(members)) or 1) as advance:
        table, distances = pairs.table, pairs.distances
        pooled = estimator.estimate(PairLikelihood(table, distances), advance)
        shortage = _insufficiency(table, pairs.spacing, MIN_GROUP_MICE, MIN_GROUP_PAIRS)
        if estimator.resamples and not shortage and not pooled.home_sigma.unbounded:
            drift, blur = not pooled.drift_held, sum(estimator.blur) / 2
            bootstrap = estimator.resamples, estimator.seed
            variation = fit_variation(pairs, pooled.walk, blur, *bootstrap, drift=drift)
            pooled = replace(pooled, variation=variation)
        groups = {ALL: _group_with_counts(pooled, table)}
        held, drift_rate = pooled.drift_held, pooled.walk.home_drift
        estimator = replace(estimator, hold_drift=held, fixed_drift=drift_rate)
        for name, chosen in members.items():
            subset, needed = table[chosen], (MIN_GROUP_MICE, MIN_GROUP_PAIRS)
            if sexes_differ and name in SEX_GROUPS:
                needed = MIN_MICE, MIN_PAIRS
            shortage = _insufficiency(subset, pairs.spacing, *needed)
            if fallback := "the same pairs as all mice" if chosen.all() else shortage:
                groups[name] = _group_with_counts(pooled, subset, fallback)
                advance(estimator.resamples)
            else:
                groups[name] = _fit_group(subset, distances, estimator, pooled, advance)
    return groups


def _pairs_by_class(survey: Survey, pairs: CapturePairs) -> dict[str, Flags]:
    """Return a mask of the pairs for each sex, age and adult sex that occurs in the survey."""
    captures = survey.captures
    classes = {sex: captures["sex"] == sex for sex in SEXES}
    classes |= {age: captures["age"] == age for age in AGES}
    if not classes["adult"].all():
        classes |= {f"adult {sex}": classes["adult"] & classes[sex] for sex in SEXES}
    first = pairs.table["first"].to_numpy()
    return {name: chosen.to_numpy()[first] for name, chosen in classes.items() if chosen.any()}


def _fit_group(
    table: pd.DataFrame,
    distances: DistanceTable,
    estimator: WalkEstimator,
    pooled: MovementEstimates,
    advance: Advance,
) -> GroupFit:
    """Fit one group's pairs, or fall back to the pooled estimates if they cannot give a range."""
    try:
        estimates = estimator.estimate(PairLikelihood(table, distances), advance)
    except LackingDataError:
        return _group_with_counts(pooled, table, "moves too long for these traps to measure")
    # An infinite σ would change a simulation greatly, so keep it only if the group's σ is clearly
    # above the pooled one.
    sigma, overall = estimates.home_sigma, pooled.home_sigma
    overlaps = math.isnan(sigma.low) or sigma.low < overall.high
    if sigma.unbounded and not overall.unbounded and overlaps:
        return _group_with_counts(pooled, table, "recaptures that give no bound on the range")
    return _group_with_counts(estimates, table)


def _group_with_counts(
    estimates: MovementEstimates, table: pd.DataFrame, fallback: str = ""
) -> GroupFit:
    """Return a group's estimates together with the counts of its mice and pairs."""
    shares = table["mouse"].value_counts(normalize=True)
    return GroupFit(estimates, len(shares), len(table), fallback, float(shares.nlargest(3).sum()))


def _insufficiency(table: pd.DataFrame, spacing: float, min_mice: int, min_pairs: int) -> str:
    """Return why these pairs are insufficient for a fit, or "" if they suffice."""
    mice, moves = table["mouse"].nunique(), int((table["squared"] > 0).sum())
    if mice < min_mice or len(table) < min_pairs:
        return (
            f"too few pairs of captures: {len(table)} from {mice} recaptured mice, "
            f"where a fit needs {min_pairs} from {min_mice}"
        )
    if moves < MIN_MOVES:
        return f"too few moves between traps: {moves}, where a fit needs {MIN_MOVES}"
    if table["squared"].max() < (1.1 * spacing) ** 2:
        return "no move beyond the next trap, so the traps are too far apart to measure the range"
    return ""
