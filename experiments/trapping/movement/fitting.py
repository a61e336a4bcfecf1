"""Fit movement to a survey, a table of MSD or typed values, and note what may mislead the fit."""

import calendar
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.notes import Note
from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.trapping.labels import AGES
from experiments.trapping.layouts import Flags, Floats
from experiments.trapping.movement import published
from experiments.trapping.movement.estimation import LackingDataError, WalkEstimator, reach_blur
from experiments.trapping.movement.groups import (
    ALL,
    MIN_GROUP_MICE,
    MIN_PAIRS,
    GroupFit,
    check_sufficient,
    fit_groups,
)
from experiments.trapping.movement.habitat import estimate_preference
from experiments.trapping.movement.likelihood import PairLikelihood
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.pairs import CapturePairs, find_pairs
from experiments.trapping.movement.range_models import compare_ranges
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.scenario_table import simulated_values
from experiments.trapping.movement.sigma_trends import LEVEL, SigmaTrend, sigma_trends
from experiments.trapping.movement.statistics import recapture_statistics
from experiments.trapping.notes import join_first
from experiments.trapping.readers.options import check_positive
from experiments.trapping.readers.recognition import InputFile, file_names
from experiments.trapping.survey import Survey, trap_values

MIN_RESAMPLES, MAX_RESAMPLES = 40, 20_000
DEFAULT_RESAMPLES, DEFAULT_MAX_LAG = 200, 120.0

_OUTLIER_SDS = 6
_MIN_MOVES_FOR_MEDIAN = 20
_FEW_MICE = 30
_EXTRAPOLATED_RATIO = 1.5

OutlyingPairs = tuple[Note, Flags]
"""A note that says why some pairs may not be moves of one mouse, and flags for those pairs."""


@dataclass(frozen=True)
class FittingOptions:
    """The options of a movement fit. `experiments.fit` describes each."""

    max_lag: float
    drift: bool
    groups: bool
    models: bool
    resamples: int
    seed: int

    def __post_init__(self) -> None:
        check_positive({"--max-lag": self.max_lag})
        if self.resamples and not MIN_RESAMPLES <= self.resamples <= MAX_RESAMPLES:
            raise InputError(
                f"--resamples is {self.resamples}. Give {MIN_RESAMPLES} to "
                f"{MAX_RESAMPLES:,}, or 0 for no intervals."
            )
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}. Give a whole number from 0 up.")

    def given(self) -> dict[str, bool]:
        """Return, for the flag of each option, whether its value differs from the default."""
        return {
            "--max-lag": self.max_lag != DEFAULT_MAX_LAG,
            "--no-drift": not self.drift,
            "--no-groups": not self.groups,
            "--no-models": not self.models,
            "--resamples": self.resamples != DEFAULT_RESAMPLES,
            "--seed": self.seed != 0,
        }

    def estimator(self, spacing: float, extent: float) -> WalkEstimator:
        """Return an estimator with these options, for a trap spacing and extent in metres."""
        hold_drift = "" if self.drift else "that was asked for"
        return WalkEstimator(spacing, extent, self.resamples, self.seed, hold_drift)


def fit_survey(
    survey: Survey, fitting: FittingOptions, *, sexes_differ: bool = False
) -> MovementFitData:
    """Fit the walk to a survey's pairs of captures, check it, and compare models of the range.

    `sexes_differ` says that other evidence has shown the sexes to differ in σ.
    """
    pairs = find_pairs(survey, fitting.max_lag)
    check_sufficient(survey, pairs, fitting.max_lag)
    estimator = fitting.estimator(pairs.spacing, pairs.extent)
    estimator = replace(estimator, blur=reach_blur(survey, pairs))
    # Outliers are found without the fit, which they may distort.
    outliers = [*_long_moves(survey, pairs), *_shared_tags(survey, pairs)]
    try:
        groups = fit_groups(survey, pairs, estimator, fitting.groups, sexes_differ)
    except LackingDataError as error:
        if not outliers:
            raise
        faults = " ".join(str(note) for note, _ in outliers)
        raise LackingDataError(f"No range can be fitted. {faults} Otherwise: {error}") from error
    pooled = groups[ALL].estimates

    warnings = [*survey.warnings, *(note for note, _ in outliers)]
    if outliers:
        outlying = np.any([flags for _, flags in outliers], axis=0)
        warnings.append(_outlier_impact(outlying, pairs, estimator))
    if pooled.walk.variance(pairs.table["lag"].to_numpy()).min() < (0.75 * pairs.spacing) ** 2:
        warnings.append(MovementNote.SHORT_MOVES(spacing=pairs.spacing))
    trends = sigma_trends(survey, pairs, pooled.walk)
    preference, habitat_notes = estimate_preference(survey, pairs, pooled.walk)
    warnings += [*_fit_notes(groups), *_trend_notes(trends), *habitat_notes]

    tables = recapture_statistics(survey, pairs, pooled, fitting.resamples, fitting.seed)
    models = None
    if fitting.models and pairs.table["lag"].nunique() > 1:
        models = compare_ranges(pairs, pooled.walk, drift=not pooled.drift_held, seed=fitting.seed)
    blurs = sum(estimator.blur) / 2, *estimator.blur  # A reach of r metres gives a blur of r²/2.
    return MovementFitData(
        source=survey.description,
        groups=groups,
        notes=[],
        settings=asdict(fitting),
        survey=survey,
        statistics=tables,
        msd=tables.msd,
        models=models,
        trap_reach=Interval(*(math.sqrt(2 * variance) for variance in blurs)),
        habitat_preference=preference,
        sigma_trends=trends,
    ).with_warnings(warnings)


def fit_msd(
    file: InputFile, grid_size: float | None, spacing: float | None, fitting: FittingOptions
) -> MovementFitData:
    """Fit the walk to a published table of mean squared displacement against lag."""
    if grid_size is None:
        raise InputError(
            f"{file.table.source} is a table of MSD against lag. A grid hides long moves, so give "
            "the metres from its first trap to its last with --grid-size."
        )
    estimator = fitting.estimator(spacing or grid_size / 100, math.sqrt(2) * grid_size)
    estimates, msd, notes = published.fit_curve(file.table, grid_size, spacing, estimator)
    groups = {ALL: GroupFit(estimates)}
    source = f"the MSD in {file_names([file])}, on a grid of {grid_size:g} m"
    result = MovementFitData(source, groups, [], asdict(fitting), msd=msd)
    return result.with_warnings([*notes, *_fit_notes(groups)])


def from_typed_values(values: published.PublishedValues) -> MovementFitData:
    """Wrap a user's values of D and a range size in the result of a movement fit."""
    groups = {ALL: GroupFit(values.estimates())}
    result = MovementFitData("values that were typed in", groups, [], {})
    return result.with_warnings(_fit_notes(groups))


def _outlier_impact(outlying: Flags, pairs: CapturePairs, estimator: WalkEstimator) -> Note:
    """Return a note that counts the outlying pairs, and gives σ without them if it is finite."""
    counts = {"outliers": int(outlying.sum()), "pairs": len(outlying)}
    table = pairs.table[~outlying]
    if (table["squared"] > 0).sum() >= MIN_PAIRS:
        with suppress(LackingDataError):
            likelihood = PairLikelihood(table, pairs.distances)
            sigma = replace(estimator, resamples=0).estimate(likelihood).home_sigma
            if not math.isinf(sigma.estimate):
                text = interval_text(sigma, "m")
                return MovementNote.SIGMA_WITHOUT_OUTLIERS(**counts, home_sigma=text)
    return MovementNote.OUTLIERS_INCLUDED(**counts)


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
        yield note, far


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
    patch = pd.Series(trap_values(captures, survey.layouts, "patches"), captures.index)
    signs = {
        MovementNote.TAGS_IN_TWO_TRAPS: captures["elsewhere"],
        MovementNote.TAGS_FAR_APART: patch.groupby([mouse, site]).transform("nunique") > 1,
        MovementNote.TAGS_ADULT_THEN_JUVENILE: age.groupby(mouse).cummax() - age == 2,
    }
    for kind, suspect in signs.items():
        flags = pairs.table["mouse"].isin(mouse[suspect]).to_numpy()
        if flags.any():
            note = kind(count=mouse[suspect].nunique(), tags=_tag_list(captures["id"][suspect]))
            yield note, flags


def _tag_list(tags: "pd.Series[str]") -> str:
    """Return the first five distinct tags as text, each shortened and escaped."""
    return join_first((repr(tag[:30])[1:-1] for tag in tags.unique()), 5)


def _trend_notes(trends: dict[str, SigmaTrend]) -> Iterator[Note]:
    """Yield a note for each covariate with which σ changes."""
    for name, trend in trends.items():
        if not trend.changes:
            continue
        rival = "the season" if name == "density" else "density"
        other = f" The data cannot tell this from an effect of {rival}."
        if trend.adjusted_p_value < LEVEL:
            other = f" A change remains when {rival} is allowed for."
        values = {"ratio": interval_text(trend.ratio), "other": other}
        if trend.months is None:
            yield MovementNote.SIGMA_CHANGES_WITH_DENSITY(**values)
        else:
            widest, narrowest = (calendar.month_name[month] for month in trend.months)
            values |= {"widest": widest, "narrowest": narrowest}
            yield MovementNote.SIGMA_CHANGES_WITH_SEASON(**values)


def _fit_notes(groups: dict[str, GroupFit]) -> Iterator[Note]:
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
        single, mean = number(pooled.home_sigma.estimate), number(pooled.variation.mean_sigma)
        yield MovementNote.RANGES_DIFFER(home_sigma=single, mean_sigma=mean)
        if pooled.variation.mean_sigma > _EXTRAPOLATED_RATIO * pooled.home_sigma.estimate:
            yield MovementNote.MEAN_SIGMA_EXTRAPOLATED(home_sigma=single, mean_sigma=mean)
    if pooled.drift_held:
        yield MovementNote.DRIFT_HELD(reason=pooled.drift_held)
    if 0 < groups[ALL].mice < _FEW_MICE:
        yield MovementNote.FEW_MICE(mice=groups[ALL].mice)
    for name, group in groups.items():
        if group.fallback and group.pairs < groups[ALL].pairs:
            yield MovementNote.POOLED_GROUP(group=name, reason=group.fallback)
        elif name != ALL and not group.fallback and group.mice < MIN_GROUP_MICE:
            yield MovementNote.SMALL_GROUP_FITTED(group=name, mice=group.mice)
