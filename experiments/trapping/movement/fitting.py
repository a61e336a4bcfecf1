"""Fit movement to each kind of input: a survey, a table of MSD, or typed values."""

import math
from dataclasses import asdict, dataclass, replace

from abm.errors import InputError
from experiments.trapping.movement import diagnostics, published, statistics
from experiments.trapping.movement.estimation import (
    LackingDataError,
    WalkEstimator,
    reach_blur,
    reach_radius,
)
from experiments.trapping.movement.groups import ALL, GroupFit, check_sufficient, fit_groups
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.pairs import find_pairs, tabulate_distances
from experiments.trapping.movement.range_models import compare_ranges
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.readers.options import check_positive
from experiments.trapping.readers.recognition import InputFile, file_names
from experiments.trapping.survey import Survey

MIN_RESAMPLES, MAX_RESAMPLES = 40, 20_000
DEFAULT_RESAMPLES, DEFAULT_MAX_LAG = 200, 120.0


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
    distances = tabulate_distances(pairs)
    estimator = fitting.estimator(pairs.spacing, pairs.extent)
    estimator = replace(estimator, blur=reach_blur(survey, pairs, distances))
    outliers = diagnostics.find_outliers(survey, pairs)
    try:
        groups = fit_groups(
            survey, pairs, distances, estimator, by_class=fitting.groups, sexes_differ=sexes_differ
        )
    except LackingDataError as error:
        if not outliers:
            raise
        faults = " ".join(str(outlier.note) for outlier in outliers)
        raise LackingDataError(f"No range can be fitted. {faults} Otherwise: {error}") from error
    pooled = groups[ALL].estimates

    warnings = [*survey.warnings, *(outlier.note for outlier in outliers)]
    if outliers:
        warnings.append(diagnostics.outlier_impact(outliers, pairs, distances, estimator))
    if diagnostics.moves_too_short(pairs, pooled.walk):
        warnings.append(MovementNote.SHORT_MOVES(spacing=pairs.spacing))
    warnings += diagnostics.fit_notes(groups)

    tables = statistics.RecaptureStatistics(
        recaptures=statistics.recapture_table(survey.captures),
        msd=statistics.msd_table(
            pairs, distances, pooled.walk, resamples=fitting.resamples, seed=fitting.seed
        ),
        displacements=statistics.displacement_table(
            pairs, distances, pooled.walk, pooled.variation
        ),
        pooled_spread=statistics.pooled_spread(survey.captures),
        seroprevalence=statistics.seroprevalence(survey.captures),
    )
    models = None
    if fitting.models and pairs.table["lag"].nunique() > 1:
        models = compare_ranges(pairs, pooled.walk, drift=not pooled.drift_held, seed=fitting.seed)
    return MovementFitData(
        source=survey.description,
        groups=groups,
        notes=[],
        settings=asdict(fitting),
        survey=survey,
        statistics=tables,
        msd=tables.msd,
        models=models,
        trap_reach=reach_radius(estimator.blur),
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
    return result.with_warnings([*notes, *diagnostics.fit_notes(groups)])


def from_typed_values(values: published.PublishedValues) -> MovementFitData:
    """Wrap a user's values of D and a range size in the result of a movement fit."""
    groups = {ALL: GroupFit(values.estimates())}
    result = MovementFitData("values that were typed in", groups, [], {})
    return result.with_warnings(diagnostics.fit_notes(groups))
