"""Fit movement to each kind of input: a survey, a table of MSD, or typed values."""

import math
from dataclasses import asdict, replace

import numpy as np

from abm.errors import InputError
from experiments.trapping.movement import diagnostics, published, statistics
from experiments.trapping.movement.distances import tabulate_distances
from experiments.trapping.movement.estimation import LackingDataError
from experiments.trapping.movement.groups import ALL, Group, check_sufficient, fit_groups
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.options import FittingOptions, PublishedValues
from experiments.trapping.movement.pairs import find_pairs
from experiments.trapping.movement.ranges.comparison import compare_ranges
from experiments.trapping.movement.reach import reach_blur, reach_of
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.warnings import estimate_warnings, outlier_warning
from experiments.trapping.readers.recognition import CaptureFile, file_names
from experiments.trapping.survey import Survey


def fit_survey(
    survey: Survey, fitting: FittingOptions, *, sexes_differ: bool = False
) -> MovementFitData:
    """Fit the walk to the pairs of captures, check it, and compare it with other ranges.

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
        faults = " ".join(str(found.note) for found in outliers)
        raise LackingDataError(f"No range can be fitted. {faults} Otherwise: {error}") from error
    pooled = groups[ALL].estimates

    warnings = [*survey.warnings, *(found.note for found in outliers)]
    if outliers:
        outlying = np.any([found.pairs for found in outliers], axis=0)
        sigma = diagnostics.sigma_without(outlying, pairs, distances, estimator)
        warnings.append(outlier_warning(outlying, sigma))
    if diagnostics.moves_too_short(pairs, pooled.walk):
        warnings.append(MovementNote.SHORT_MOVES(spacing=pairs.spacing))
    warnings += estimate_warnings(groups)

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
        trap_reach=reach_of(estimator.blur),
    ).with_warnings(warnings)


def fit_msd(
    file: CaptureFile, grid_size: float | None, spacing: float | None, fitting: FittingOptions
) -> MovementFitData:
    """Fit the walk to a published table of mean squared displacement against lag."""
    if grid_size is None:
        raise InputError(
            f"{file.table.source} is a table of MSD against lag. A grid hides long moves, so give "
            "the metres from its first trap to its last with --grid-size."
        )
    estimator = fitting.estimator(spacing or grid_size / 100, math.sqrt(2) * grid_size)
    estimates, msd, notes = published.fit_curve(file.table, grid_size, spacing, estimator)
    groups = {ALL: Group(estimates)}
    source = f"the MSD in {file_names([file])}, on a grid of {grid_size:g} m"
    result = MovementFitData(source, groups, [], asdict(fitting), msd=msd)
    return result.with_warnings([*notes, *estimate_warnings(groups)])


def from_typed_values(values: PublishedValues) -> MovementFitData:
    """Return D and a range size in the form of a fit."""
    groups = {ALL: Group(published.typed_in(*values.typed))}
    result = MovementFitData("values that were typed in", groups, [], {})
    return result.with_warnings(estimate_warnings(groups))
