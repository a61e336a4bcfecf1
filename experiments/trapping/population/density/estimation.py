"""Estimate density: fit the null model, then compare it with other detection models by AIC.

The null model has one g0 and one σ for all mice. The others add a trap-specific behavioural
response (secr's "bk"), detection by sex, or both.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from abm.errors import InputError
from abm.notes import Note
from experiments.formatting import interval_text, number
from experiments.trapping.checks.outliers import Flags
from experiments.trapping.labels import SEXES
from experiments.trapping.layouts import Floats
from experiments.trapping.population.density.diagnostics import (
    MIN_MOVERS,
    count_movers,
    data_warnings,
    fit_warnings,
    reason_not_to_fit,
)
from experiments.trapping.population.density.histories import (
    SpatialHistories,
    capture_histories,
    far_captures,
    recapture_distances,
)
from experiments.trapping.population.density.likelihood import (
    DetectionClass,
    ScrFit,
    detection_class,
    fit_model,
)
from experiments.trapping.population.density.mask import DEFAULT_BUFFER
from experiments.trapping.population.density.result import (
    NOT_ESTIMATED,
    NULL_MODEL,
    DensityEstimates,
    DensityFit,
    DetectionModel,
    SexEstimates,
)
from experiments.trapping.population.density.uncertainty import (
    density_by_session,
    density_by_site,
    derive_estimates,
    response_interval,
)
from experiments.trapping.population.notes import DensityNote
from experiments.trapping.sessions import trapping_sessions
from experiments.trapping.survey import Survey

_TOLERATED_DENSITY_CHANGE, _TOLERATED_SIGMA_CHANGE = 0.1, 0.5
_TAGS_SHOWN = 5

_AIC_MARGIN = 2.0
"""A model with more parameters is chosen only if it lowers the AIC by more than this."""
_NOTABLE_RESPONSE_EFFECT = 0.1


def estimate_density(survey: Survey, buffer: float | None = None) -> DensityFit:
    """Return density overall, by site, session and sex, and under each model of detection.

    Args:
        survey: The captures. If they cannot give a density, the result's warnings say why.
        buffer: How far from a trap a home may lie, in metres. By default, 4σ.
    """
    check_buffer(buffer)
    histories = capture_histories(survey, trapping_sessions(survey))
    null = fit_null_model(histories, buffer)
    if isinstance(null, Note):
        return _result_with_tables(survey, histories, None, [null])
    comparison = compare_models(null.mice, null.fit, buffer)
    warnings = null.warnings + data_warnings(survey, null.fit.histories)
    warnings += fit_warnings(null.mice, null.fit, buffer) + comparison.warnings
    return replace(
        _result_with_tables(survey, null.fit.histories, null.fit, warnings),
        density=null.estimates.density,
        g0=null.estimates.g0,
        sigma=null.estimates.sigma,
        buffer=buffer or DEFAULT_BUFFER * float(null.fit.mask_sigmas[0]),
        groups=comparison.groups,
        models=comparison.models,
        best_model=comparison.best,
    )


def null_estimates(survey: Survey, buffer: float | None = None) -> DensityEstimates | None:
    """Fit only the null model, and return its density, g0 and σ, or None if it cannot be fitted."""
    check_buffer(buffer)
    null = fit_null_model(capture_histories(survey, trapping_sessions(survey)), buffer)
    return None if isinstance(null, Note) else null.estimates


def check_buffer(buffer: float | None) -> None:
    """Raise an `InputError` unless the buffer is None, or positive and finite."""
    if buffer is not None and not 0 < buffer < math.inf:
        raise InputError(f"--buffer is {buffer:g}. Give a finite number of metres above zero.")


def _result_with_tables(
    survey: Survey, histories: SpatialHistories, fit: ScrFit | None, warnings: list[Note]
) -> DensityFit:
    """Return a result that holds the counts and the tables, but no overall estimates yet."""
    return DensityFit(
        sessions=density_by_session(histories, fit),
        sites=density_by_site(histories, fit),
        dated=survey.dated,
        mice=len(np.unique(histories.mouse)),
        recaptures=histories.recaptures,
        warnings=warnings,
        histories=histories,
    )


class NullFit(NamedTuple):
    """The fitted null model, with its one class of mice and any note on far captures."""

    mice: DetectionClass
    fit: ScrFit
    estimates: DensityEstimates
    warnings: list[Note]


def fit_null_model(histories: SpatialHistories, buffer: float | None) -> NullFit | Note:
    """Fit one g0 and one σ for all mice. Return the fit, or a note that says why there is none.

    Far captures are kept, as in secr, unless they change the result greatly. Either way, a warning
    gives the alternative result.
    """
    far = far_captures(histories)
    if far.empty:
        return _fit_null_once(histories, buffer)
    near = histories.captures.drop(far.index)
    without_far = _fit_null_once(replace(histories, captures=near), buffer)
    if isinstance(without_far, Note):
        return without_far
    tags = far["id"].astype(str).str[:20].unique()
    details = {
        "count": len(far),
        "shortest": far["distance"].min(),
        "tags": ", ".join([*tags[:_TAGS_SHOWN], "…"] if len(tags) > _TAGS_SHOWN else tags),
    }
    with_far = _fit_null_once(histories, buffer)
    if isinstance(with_far, Note):
        return without_far._replace(warnings=[DensityNote.FAR_CAPTURES_BAR_FIT(**details)])
    density_change, _, sigma_change = (
        abs(kept.estimate / screened.estimate - 1)
        for kept, screened in zip(with_far.estimates, without_far.estimates, strict=True)
    )
    if density_change > _TOLERATED_DENSITY_CHANGE or sigma_change > _TOLERATED_SIGMA_CHANGE:
        note = DensityNote.FAR_CAPTURES_LEFT_OUT(**details, **_format_estimates(with_far.estimates))
        return without_far._replace(warnings=[note])
    note = DensityNote.FAR_CAPTURES_KEPT(**details, **_format_estimates(without_far.estimates))
    return with_far._replace(warnings=[note])


def _fit_null_once(histories: SpatialHistories, buffer: float | None) -> NullFit | Note:
    """Fit the null model to exactly these histories, or return the reason why that fails."""
    if (reason := reason_not_to_fit(histories, buffer)) is not None:
        return reason
    mice = detection_class(histories, np.ones(len(histories)))
    fit = fit_model(histories, [mice], _starting_values(histories), buffer)
    if fit is None:
        return DensityNote.RANGE_UNBOUNDED(extent=histories.extent)
    return NullFit(mice, fit, derive_estimates(fit), [])


def _starting_values(histories: SpatialHistories) -> Floats:
    """Guess logit g0 and log σ. σ is raised by 10%, since the layout hides the longest moves."""
    sigma = 1.1 * math.sqrt(np.mean(recapture_distances(histories.captures) ** 2) / 4)
    return np.array([logit(0.1), math.log(sigma)])


def _format_estimates(estimates: DensityEstimates) -> dict[str, str]:
    return {name: number(value.estimate) for name, value in estimates._asdict().items()}


class ModelComparison(NamedTuple):
    """The detection models in order of AIC, the chosen one, and the estimates by sex."""

    models: dict[str, DetectionModel]
    best: str
    groups: dict[str, SexEstimates]
    warnings: list[Note]


def compare_models(mice: DetectionClass, null: ScrFit, buffer: float | None) -> ModelComparison:
    """Fit the models with a trap response and with detection by sex, and rank all by AIC."""
    histories = null.histories
    of_sex = np.array([histories.of_sex(sex) for sex in SEXES])
    both_sexes = bool(of_sex.any(axis=1).all())
    tried: dict[str, ScrFit | None] = {NULL_MODEL: null}
    tried["bk"] = bk = fit_model(histories, [mice], np.append(null.parameters, 0.0), buffer)
    if all(count_movers(histories.captures_of(sex)) >= MIN_MOVERS for sex in of_sex):
        membership = np.where(of_sex.any(axis=0), of_sex, _sex_ratio(of_sex))
        sexes = [detection_class(histories, share) for share in membership]
        pooled = np.tile(null.parameters, 2)
        tried["sex"] = by_sex = fit_model(histories, sexes, pooled, buffer)
        if bk is not None and by_sex is not None:
            start = bk.parameters[[0, 1, 0, 1, 2]] + np.append(by_sex.parameters - pooled, 0.0)
            tried["sex + bk"] = fit_model(histories, sexes, start, buffer)

    fits = {name: fit for name, fit in tried.items() if fit is not None}
    lowest = min(fit.aic for fit in fits.values())
    ranked = sorted(fits, key=lambda name: fits[name].aic)
    models = {name: _model_estimates(fits[name], of_sex, lowest) for name in ranked}
    close = [name for name in ranked if models[name].delta_aic <= _AIC_MARGIN]
    best = min(close, key=lambda name: models[name].parameters)
    warnings = [DensityNote.MODEL_NOT_FITTED(model=name) for name in tried if name not in fits]
    warnings += _response_warnings(models, best)
    if both_sexes and "sex" not in fits:
        warnings.append(DensityNote.SHARED_DETECTION())
    groups = _estimates_by_sex(fits.get("sex", null), of_sex) if both_sexes else {}
    return ModelComparison(models, best, groups, warnings)


def _sex_ratio(of_sex: Flags) -> Floats:
    """Return each sex's share of the histories of known sex. `of_sex` is [sex, history]."""
    return np.asarray(of_sex.sum(axis=1, keepdims=True) / of_sex.sum())


def _counts_by_sex(of_sex: Flags) -> Floats:
    """Return what each history adds to the count of each sex, as [sex, history].

    Mice of unknown sex are divided in the ratio of the others. A mouse of known sex also changes
    that ratio, and including this effect carries the ratio's error into the intervals.
    """
    ratio, sexed = _sex_ratio(of_sex), of_sex.any(axis=0)
    return np.asarray(ratio + sexed * (of_sex - ratio) / sexed.mean())


def _model_estimates(fit: ScrFit, of_sex: Flags, lowest_aic: float) -> DetectionModel:
    """Return a fitted model's density, detection parameters, AIC and ΔAIC."""
    by_sex, parameters = len(fit.areas) > 1, len(fit.parameters)
    density, g0, sigma = derive_estimates(fit, counts=_counts_by_sex(of_sex) if by_sex else None)
    return DetectionModel(
        density=density,
        g0=NOT_ESTIMATED if by_sex else g0,
        sigma=NOT_ESTIMATED if by_sex else sigma,
        trap_response=response_interval(fit) if parameters % 2 else None,
        parameters=parameters,
        aic=fit.aic,
        delta_aic=fit.aic - lowest_aic,
    )


def _estimates_by_sex(fit: ScrFit, of_sex: Flags) -> dict[str, SexEstimates]:
    """Return each sex's density, g0 and σ, from a model with or without detection by sex."""
    groups, by_sex = {}, len(fit.areas) > 1
    for sex_index, sex in enumerate(SEXES):
        class_index = sex_index if by_sex else 0
        counts = np.zeros((len(fit.areas), len(fit.histories)))
        counts[class_index] = _counts_by_sex(of_sex)[sex_index]
        mice = len(np.unique(fit.histories.mouse[of_sex[sex_index]]))
        groups[sex] = SexEstimates(*derive_estimates(fit, class_index, counts), mice, by_sex)
    return groups


def _response_warnings(models: dict[str, DetectionModel], best: str) -> list[Note]:
    """Return a warning if a trap response in the best model changes density by 10% or more."""
    model, null = models[best], models[NULL_MODEL]
    change = model.density.estimate / null.density.estimate - 1
    if model.trap_response is None or abs(change) < _NOTABLE_RESPONSE_EFFECT:
        return []
    without = min(other.aic for other in models.values() if other.trap_response is None)
    note = DensityNote.TRAP_RESPONSE(
        habit="return to" if model.trap_response.estimate > 1 else "shun",
        gain=without - model.aic,
        density=interval_text(model.density),
        change=abs(change),
        direction="higher" if change > 0 else "lower",
    )
    return [note]
