"""Estimate density: fit the null model, then compare it with other detection models by AIC.

The null model has one g0 and one σ for all mice. The others add a trap-specific behavioural
response (secr's "bk"), detection by sex, or both.

Within one closed period the variance is secr's: a Poisson count, and the delta method for the
detection parameters. A mouse that is caught in several periods correlates their errors, so the
covariances between its periods are added (a sandwich estimator, clustered by mouse).
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from abm.errors import InputError
from abm.notes import Note
from experiments.formatting import interval_text, number
from experiments.intervals import POISSON_UPPER_LIMIT, Z95, Interval
from experiments.trapping.inference import best_supported
from experiments.trapping.labels import SEXES
from experiments.trapping.layouts import Flags, Floats, Integers
from experiments.trapping.notes import join_first
from experiments.trapping.population.density import diagnostics
from experiments.trapping.population.density.histories import (
    SpatialHistories,
    capture_histories,
    far_captures,
    recapture_distances,
)
from experiments.trapping.population.density.likelihood import ScrFit, detection_class, fit_model
from experiments.trapping.population.density.mask import DEFAULT_BUFFER
from experiments.trapping.population.density.result import (
    DENSITY_COLUMNS,
    NOT_ESTIMATED,
    NULL_MODEL,
    DensityEstimates,
    DensityFit,
    DetectionModel,
    SexEstimates,
)
from experiments.trapping.population.notes import DensityNote
from experiments.trapping.sessions import trapping_sessions
from experiments.trapping.survey import Survey

_TOLERATED_DENSITY_CHANGE, _TOLERATED_SIGMA_CHANGE = 0.1, 0.5

_NOTABLE_RESPONSE_EFFECT = 0.1

_MAX_LOG = 25.0
_NO_HISTORIES, _NO_SHARES = np.zeros(0, dtype=np.intp), np.zeros(0)

_SESSION_COLUMNS = ["site", "session", "day", "nights", "trap_nights", "caught", "effective_area"]


def estimate_density(survey: Survey, buffer: float | None = None) -> DensityFit:
    """Return density overall, by site, session and sex, and under each model of detection.

    Args:
        survey: The captures. If they cannot give a density, the result's warnings say why.
        buffer: How far from a trap a home may lie, in metres. By default, 4σ.
    """
    histories = capture_histories(survey, trapping_sessions(survey))
    null, warnings = _fit_null_model(histories, buffer)
    if null is not None:
        histories = null.histories  # Far captures may have been left out.
        warnings += diagnostics.data_warnings(survey, histories)
        warnings += diagnostics.fit_warnings(null, buffer)
    result = DensityFit(
        sessions=_density_by_session(histories, null),
        sites=_density_by_site(histories, null),
        dated=survey.dated,
        mice=len(np.unique(histories.mouse)),
        recaptures=histories.recaptures,
        warnings=warnings,
        histories=histories,
    )
    return result if null is None else _with_estimates(result, null, buffer)


def null_estimates(survey: Survey, buffer: float | None = None) -> DensityEstimates | None:
    """Fit only the null model, and return its density, g0 and σ, or None if it cannot be fitted."""
    null, _ = _fit_null_model(capture_histories(survey, trapping_sessions(survey)), buffer)
    return None if null is None else _derive_estimates(null)


def check_buffer(buffer: float | None) -> None:
    """Raise an `InputError` unless the buffer is None, or positive and finite."""
    if buffer is not None and not 0 < buffer < math.inf:
        raise InputError(f"--buffer is {buffer:g}. Give a finite number of metres above zero.")


def _fit_null_model(
    histories: SpatialHistories, buffer: float | None
) -> tuple[ScrFit | None, list[Note]]:
    """Fit one g0 and one σ for all mice. Return the fit and its notes, or None and the reason.

    Far captures are kept, as in secr, unless they change the result greatly. Either way, a warning
    gives the alternative result.
    """
    check_buffer(buffer)
    far = far_captures(histories)
    near = replace(histories, captures=histories.captures.drop(far.index))
    without_far = _fit_null_once(near, buffer)
    if isinstance(without_far, Note):
        return None, [without_far]
    if far.empty:
        return without_far, []
    tags = join_first(far["id"].astype(str).str[:20].unique(), 5)
    details = {"count": len(far), "shortest": far["distance"].min(), "tags": tags}
    with_far = _fit_null_once(histories, buffer)
    if isinstance(with_far, Note):
        return without_far, [DensityNote.FAR_CAPTURES_BAR_FIT(**details)]
    kept, screened = _derive_estimates(with_far), _derive_estimates(without_far)
    density_change = abs(kept.density.estimate / screened.density.estimate - 1)
    sigma_change = abs(kept.sigma.estimate / screened.sigma.estimate - 1)
    if density_change > _TOLERATED_DENSITY_CHANGE or sigma_change > _TOLERATED_SIGMA_CHANGE:
        return without_far, [DensityNote.FAR_CAPTURES_LEFT_OUT(**details, **_as_text(kept))]
    return with_far, [DensityNote.FAR_CAPTURES_KEPT(**details, **_as_text(screened))]


def _fit_null_once(histories: SpatialHistories, buffer: float | None) -> ScrFit | Note:
    """Fit the null model to exactly these histories, or return the reason why that fails."""
    if (reason := diagnostics.reason_not_to_fit(histories, buffer)) is not None:
        return reason
    mice = detection_class(histories, np.ones(len(histories)))
    # The first guess of σ is raised by 10%, since the layout hides the longest moves.
    sigma = 1.1 * math.sqrt(np.mean(recapture_distances(histories.captures) ** 2) / 4)
    fit = fit_model(histories, [mice], np.array([logit(0.1), math.log(sigma)]), buffer)
    return fit or DensityNote.RANGE_UNBOUNDED(extent=histories.extent)


def _as_text(estimates: DensityEstimates) -> dict[str, str]:
    return {name: number(value.estimate) for name, value in estimates._asdict().items()}


def _with_estimates(result: DensityFit, null: ScrFit, buffer: float | None) -> DensityFit:
    """Fit the other detection models, rank all by AIC, and add their estimates to the result."""
    histories = null.histories
    of_sex = np.array([histories.of_sex(sex) for sex in SEXES])
    both_sexes = bool(of_sex.any(axis=1).all())
    tried: dict[str, ScrFit | None] = {NULL_MODEL: null}
    tried["bk"] = bk = fit_model(histories, null.classes, np.append(null.parameters, 0.0), buffer)
    movers = min(diagnostics.count_movers(histories.captures_of(sex)) for sex in of_sex)
    if movers >= diagnostics.MIN_MOVERS:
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
    best = best_supported(fits)
    warnings = [DensityNote.MODEL_NOT_FITTED(model=name) for name in tried if name not in fits]
    warnings += _response_warnings(models, best)
    if both_sexes and "sex" not in fits:
        warnings.append(DensityNote.SHARED_DETECTION())
    groups = _estimates_by_sex(fits.get("sex", null), of_sex) if both_sexes else {}
    return replace(
        result,
        **_derive_estimates(null)._asdict(),
        buffer=buffer or DEFAULT_BUFFER * float(null.mask_sigmas[0]),
        groups=groups,
        models=models,
        best_model=best,
        warnings=result.warnings + warnings,
    )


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
    by_sex, has_response = len(fit.classes) > 1, len(fit.parameters) > 2 * len(fit.classes)
    density, g0, sigma = _derive_estimates(fit, counts=_counts_by_sex(of_sex) if by_sex else None)
    return DetectionModel(
        density=density,
        g0=NOT_ESTIMATED if by_sex else g0,
        sigma=NOT_ESTIMATED if by_sex else sigma,
        trap_response=_lognormal_interval(*_parameter_and_error(fit, -1)) if has_response else None,
        parameters=len(fit.parameters),
        aic=fit.aic,
        delta_aic=fit.aic - lowest_aic,
    )


def _estimates_by_sex(fit: ScrFit, of_sex: Flags) -> dict[str, SexEstimates]:
    """Return each sex's density, g0 and σ, from a model with or without detection by sex."""
    groups, by_sex = {}, len(fit.classes) > 1
    for sex_index, sex in enumerate(SEXES):
        class_index = sex_index if by_sex else 0
        counts = np.zeros((len(fit.areas), len(fit.histories)))
        counts[class_index] = _counts_by_sex(of_sex)[sex_index]
        mice = len(np.unique(fit.histories.mouse[of_sex[sex_index]]))
        groups[sex] = SexEstimates(*_derive_estimates(fit, class_index, counts), mice, by_sex)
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


def _derive_estimates(
    fit: ScrFit, class_index: int = 0, counts: Floats | None = None
) -> DensityEstimates:
    """Return density, with histories weighted by `counts`, and the g0 and σ of one class."""
    logit_g0, error = _parameter_and_error(fit, 2 * class_index)
    g0, low, high = (float(expit(logit_g0 + z * error)) for z in (0, -Z95, Z95))
    return DensityEstimates(
        density=_density_interval(fit, np.arange(len(fit.histories.periods)), counts),
        g0=Interval(g0, low, high, g0 * (1 - g0) * error),
        sigma=_lognormal_interval(*_parameter_and_error(fit, 2 * class_index + 1)),
    )


def _density_interval(
    fit: ScrFit | None, periods: Integers, counts: Floats | None = None
) -> Interval:
    """Return the density per hectare in these periods: the mice caught, over the effective area.

    `counts` says how many mice each history counts for, as [class, history]. By default, one.
    The interval is symmetric in the log of density. If no mouse was caught, the density is 0, and
    its upper limit is the Poisson limit of 3.69 mice over the effective area.
    """
    if fit is None:
        return NOT_ESTIMATED
    members, areas = fit.histories.indices_in_periods(periods), fit.areas[:, :, periods].sum(axis=2)
    if not areas[:, 0].all():
        return NOT_ESTIMATED
    log_slopes = areas[:, 1:] / areas[:, :1]
    if not len(members):
        error = _standard_error(fit, log_slopes.mean(axis=0))
        # The count's limit has a relative error of about ½. Adding the area's error to that in
        # quadrature raises the log of the limit by about Z95 × error².
        highest = POISSON_UPPER_LIMIT / areas[:, 0].mean() * _exp_or_inf(Z95 * error**2)
        return Interval(0.0, 0.0, float(highest))
    shares = (np.ones(len(members)) if counts is None else counts[:, members]) / areas[:, :1]
    estimate = shares.sum()
    shares /= estimate
    error = _standard_error(fit, -shares.sum(axis=1) @ log_slopes, members, shares.sum(axis=0))
    return _lognormal_interval(math.log(estimate), error)


def _parameter_and_error(fit: ScrFit, index: int) -> tuple[float, float]:
    """Return a parameter and its standard error, which is NaN at a limit of the search."""
    error = _standard_error(fit, np.eye(len(fit.parameters))[index])
    return float(fit.parameters[index]), math.nan if fit.at_limit[index] else error


def _standard_error(
    fit: ScrFit, gradient: Floats, members: Integers = _NO_HISTORIES, shares: Floats = _NO_SHARES
) -> float:
    """Return the standard error of a quantity with this gradient, clustered by mouse.

    For a density, the histories in `members` add the variance of their counted `shares`.
    """
    weights = fit.covariance @ gradient
    within = shares @ shares + gradient @ weights
    by_mouse = np.bincount(np.unique(fit.histories.mouse[members], return_inverse=True)[1], shares)
    between = by_mouse @ by_mouse - shares @ shares
    between += weights @ (2 * fit.other_scores[:, members] @ shares + fit.score_products @ weights)
    return math.sqrt(within + max(float(between), 0))


def _lognormal_interval(log: float, error: float) -> Interval:
    """Return an estimate with its log-normal interval, given its log and that log's error."""
    estimate, factor = math.exp(log), _exp_or_inf(Z95 * error)
    spread = math.sqrt(_exp_or_inf(error**2) - 1)
    return Interval(estimate, estimate / factor, estimate * factor, estimate * spread)


def _exp_or_inf(log: float) -> float:
    return math.inf if log > _MAX_LOG else math.exp(log)


def _density_by_session(histories: SpatialHistories, fit: ScrFit | None) -> pd.DataFrame:
    """Return a row for each session, with its effort, catch, effective area and density."""
    rows = []
    for index, periods in histories.periods_by("session").items():
        session = histories.sessions[index]
        area = math.nan if fit is None else fit.areas[0, 0, periods].mean()
        when = session.site, session.label, session.days[0], len(session.days)
        catch = session.effort.sum(), _count_mice(histories, periods), area
        rows.append([*when, *catch, *_density_interval(fit, periods)])
    return pd.DataFrame(rows, columns=_SESSION_COLUMNS + DENSITY_COLUMNS)


def _density_by_site(histories: SpatialHistories, fit: ScrFit | None) -> pd.DataFrame:
    """Return a row for each site, with its numbers of sessions and mice, and its density."""
    sessions = Counter(session.site for session in histories.sessions)
    rows = [
        [site, sessions[site], _count_mice(histories, periods), *_density_interval(fit, periods)]
        for site, periods in histories.periods_by("site").items()
    ]
    return pd.DataFrame(rows, columns=["site", "sessions", "mice", *DENSITY_COLUMNS])


def _count_mice(histories: SpatialHistories, periods: Integers) -> int:
    return len(np.unique(histories.mouse[histories.indices_in_periods(periods)]))
