"""Fit all mice together, and each sex and age that has enough recaptures."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from abm.progress import Advance, progress
from experiments.trapping.labels import AGES, SEXES
from experiments.trapping.movement.distances import DistanceTable
from experiments.trapping.movement.estimation import Estimates, Estimator, LackingDataError
from experiments.trapping.movement.likelihood import PairLikelihood
from experiments.trapping.movement.pairs import Pairs
from experiments.trapping.movement.ranges.profile import fit_variation
from experiments.trapping.survey import Survey

ALL = "all"
FEWEST_MICE, FEWEST_PAIRS, FEWEST_MOVES = 8, 20, 10
FEWEST_MICE_IN_GROUP, FEWEST_PAIRS_IN_GROUP = 20, 50
SEX_GROUPS = (*SEXES, *(f"adult {sex}" for sex in SEXES))


@dataclass(frozen=True)
class Group:
    """The fit of some mice.

    Attributes:
        mice: How many were recaptured.
        pairs: How many pairs of captures they gave.
        fallback: Why the estimates are those of all mice; empty if they are the group's own.
        top_three_share: The share of the pairs that came from the three mice with the most.
    """

    estimates: Estimates
    mice: int = 0
    pairs: int = 0
    fallback: str = ""
    top_three_share: float = math.nan


def check_sufficient(survey: Survey, pairs: Pairs, max_lag: float) -> None:
    """Say what is lacking if no movement can be estimated."""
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
    if lack := _lack(table, pairs.spacing, FEWEST_MICE, FEWEST_PAIRS):
        raise LackingDataError(f"The {caught} give {lack}.")
    if all(len(np.unique(layout.points, axis=0)) < 4 for layout in survey.layouts.values()):
        raise LackingDataError("No site has four traps or more, which are needed to see a range.")


def fit_groups(
    survey: Survey,
    pairs: Pairs,
    distances: DistanceTable,
    estimator: Estimator,
    *,
    by_class: bool,
    sexes_differ: bool = False,
) -> dict[str, Group]:
    """Return the fits by group, `ALL` first. A pair has the age of its first capture.

    A small group takes the pooled estimates, which assumes that it moves like the other mice. If
    the sexes are known to differ, that is false for them, so a sex is then fitted from as few
    recaptures as a pooled fit needs.
    """
    members = _members(survey, pairs) if by_class else {}
    with progress("Fitting", estimator.resamples * (1 + len(members)) or 1) as advance:
        table = pairs.table
        pooled = estimator.estimate(PairLikelihood(table, distances), advance)
        lack = _lack(table, pairs.spacing, FEWEST_MICE_IN_GROUP, FEWEST_PAIRS_IN_GROUP)
        if estimator.resamples and not lack and not pooled.home_sigma.unbounded:
            variation = fit_variation(
                pairs,
                distances,
                pooled.walk,
                drift=not pooled.drift_held,
                blur=sum(estimator.blur) / 2,
                resamples=estimator.resamples,
                seed=estimator.seed,
            )
            pooled = replace(pooled, variation=variation)
        groups = {ALL: _group(pooled, table)}
        estimator = replace(
            estimator, hold_drift=pooled.drift_held, usual_drift=pooled.walk.home_drift
        )
        for name, chosen in members.items():
            fewest = FEWEST_MICE_IN_GROUP, FEWEST_PAIRS_IN_GROUP
            if sexes_differ and name in SEX_GROUPS:
                fewest = FEWEST_MICE, FEWEST_PAIRS
            own = table[chosen]
            lack = _lack(own, pairs.spacing, *fewest)
            groups[name] = _fit_group(own, lack, distances, estimator, groups[ALL], advance)
    return groups


def _members(survey: Survey, pairs: Pairs) -> "dict[str, pd.Series[bool]]":
    """Return the pairs of each class that occurs in the survey."""
    captures = survey.captures
    classes = {sex: captures["sex"] == sex for sex in SEXES}
    classes |= {age: captures["age"] == age for age in AGES}
    if not classes["adult"].all():
        classes |= {f"adult {sex}": classes["adult"] & classes[sex] for sex in SEXES}
    first = pairs.table["first"].to_numpy()
    return {name: chosen.to_numpy()[first] for name, chosen in classes.items() if chosen.any()}


def _fit_group(
    own: pd.DataFrame,
    lack: str,
    distances: DistanceTable,
    estimator: Estimator,
    pooled: Group,
    advance: Advance,
) -> Group:
    """Fit a group's pairs, or fall back to the pooled fit, as when they `lack` something."""
    fallback = lack
    if len(own) == pooled.pairs:
        fallback = "the same pairs as all mice"
    estimates = pooled.estimates
    if fallback:
        advance(estimator.resamples)
    else:
        try:
            estimates = estimator.estimate(PairLikelihood(own, distances), advance)
        except LackingDataError:
            fallback = "moves too long for these traps to measure"
    # An endless range would change a simulation greatly, so it must be shown, not just allowed.
    sigma, usual = estimates.home_sigma, pooled.estimates.home_sigma
    if (
        sigma.unbounded
        and not usual.unbounded
        and (math.isnan(sigma.low) or sigma.low < usual.high)
    ):
        fallback, estimates = "recaptures that set no bound on the range", pooled.estimates
    return _group(estimates, own, fallback)


def _group(estimates: Estimates, table: pd.DataFrame, fallback: str = "") -> Group:
    shares = table["mouse"].value_counts(normalize=True)
    return Group(estimates, len(shares), len(table), fallback, float(shares.nlargest(3).sum()))


def _lack(table: pd.DataFrame, spacing: float, fewest_mice: int, fewest_pairs: int) -> str:
    """Return what these pairs lack, or nothing."""
    mice, moves = table["mouse"].nunique(), int((table["squared"] > 0).sum())
    if mice < fewest_mice or len(table) < fewest_pairs:
        return (
            f"too few pairs of captures: {len(table)} from {mice} recaptured mice, "
            f"where a fit needs {fewest_pairs} from {fewest_mice}"
        )
    if moves < FEWEST_MOVES:
        return f"too few moves between traps: {moves}, where a fit needs {FEWEST_MOVES}"
    if table["squared"].max() < (1.1 * spacing) ** 2:
        return "no move beyond the next trap, so the traps are too far apart to measure the range"
    return ""
