"""The SCR likelihood for multi-catch traps, conditional on the mice caught, and its maximisation.

The detection function is half-normal: a trap at a distance d from home has the nightly hazard
h = −log(1 − g0 exp(−d²/2σ²)), times its effort. Traps compete. With H the sum of their hazards, a
mouse stays free with probability exp(−H), and is caught in a given trap with probability
(1 − exp(−H)) h/H. So a capture history has the probability

    exp(−Σ H over all its nights) × Π over its captures of h (exp(H) − 1)/H.

Arrays of hazards, probabilities and areas carry their derivatives: the first axis holds the value,
and then its derivative with respect to each field of `Detection`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import expit

from experiments.trapping.layouts import Flags, Floats
from experiments.trapping.population.density.histories import SpatialHistories
from experiments.trapping.population.density.mask import (
    HistoryPatterns,
    Mask,
    MaskWindows,
    SitePatterns,
    build_mask,
    site_patterns,
)

_MAX_EXPONENT = 300.0
_MIN_HAZARD = 1e-7
"""Below this hazard, (exp(H) − 1)/H is practically 1, and its derivative is lost to rounding."""

_MAX_LOGIT = 9.0
_MAX_SIGMA_CHANGE = math.log(1.6)
"""How far log σ may move before the mask must be rebuilt."""
_SIGMA_TOLERANCE = 0.02
"""How near log σ must end to the value for which the mask was built."""
_MAX_MASKS = 8
_DIFFERENCE_STEP = 1e-4
_MAX_SHORTFALL = 0.01
"""In log likelihood: a search that could still gain more has not converged."""


class Detection(NamedTuple):
    """The parameters of the half-normal detection function.

    `response` is added to the logit of g0 at a trap that has caught the mouse in this period.
    """

    logit_g0: float
    log_sigma: float
    response: float | None = None

    def exponents(self, squares: Floats) -> Floats:
        """Return d²/2σ² for each squared distance d²."""
        return squares * (math.exp(-2 * self.log_sigma) / 2)


def history_probabilities(
    masks: list[Mask], detection: Detection, histories: int, periods: int
) -> tuple[Floats, Floats]:
    """Return each history's log probability summed over homes, and each period's effective area.

    Areas are in hectares. Factors that do not depend on `detection` are omitted. Histories that are
    not in the masks get zeros.
    """
    size = 3 if detection.response is None else 4  # The value and its derivatives.
    logs, areas = np.zeros((size, histories)), np.zeros((size, periods))
    for mask in masks:
        totals = _total_hazards(mask, detection)
        rows, row = np.unique(mask.site.totals, return_inverse=True)
        caught = totals[:, rows] * np.exp(-totals[0, rows])
        caught[0] = -np.expm1(-totals[0, rows])
        areas[:3, mask.site.periods] = (caught @ mask.hectares)[:, row]
        for patterns, batches in zip(mask.site.patterns, mask.windows, strict=True):
            parts = [_sum_over_homes(patterns, batch, mask, totals, detection) for batch in batches]
            logs[:, patterns.histories] = np.hstack(parts)[:, patterns.pattern]
    return logs, areas


def _hazards(exponents: Floats, logit_g0: float) -> Floats:
    """Return the capture hazard at these values of d²/2σ², with its derivatives by g0 and σ.

    The derivatives are on the scales of `Detection`: logit g0 and log σ.
    """
    g0 = expit(logit_g0)
    probability = g0 * np.exp(-np.minimum(exponents, _MAX_EXPONENT))
    odds = probability / (1 - probability)
    return np.stack([np.log1p(odds), odds * (1 - g0), 2 * odds * exponents])


def _total_hazards(mask: Mask, detection: Detection) -> Floats:
    """Return the hazard H summed over traps, without a trap response, as [3, effort row, point]."""
    near, efforts = mask.squares, mask.site.efforts
    totals = np.empty((3, len(efforts), len(mask.hectares)))
    hazards = _hazards(detection.exponents(near.data), detection.logit_g0)
    for part, values in enumerate(hazards):
        totals[part] = (csr_array((values, near.indices, near.indptr), near.shape) @ efforts.T).T
    return totals


def _sum_over_homes(
    patterns: HistoryPatterns, batch: MaskWindows, mask: Mask, totals: Floats, detection: Detection
) -> Floats:
    """Return each pattern's log probability summed over its mask window, with its derivatives.

    The working arrays have the axes pattern, capture (or exposure) and mask point.
    """
    exponents = detection.exponents(batch.squares)
    hazard = _hazards(exponents, detection.logit_g0)
    exposures = patterns.exposures[batch.rows, :, np.newaxis] * totals.shape[2]
    total = totals.reshape(3, -1).take(exposures + batch.points[:, np.newaxis], axis=1)
    if detection.response is not None:
        familiar = _hazards(exponents, detection.logit_g0 + detection.response)
        change = np.concatenate([familiar - hazard, familiar[1:2]])
        hazard = np.concatenate([hazard, np.zeros_like(hazard[:1])])
        total = np.concatenate([total, np.zeros_like(total[:1])])
        hazard += change * patterns.returns[batch.rows, :, np.newaxis]
        total += patterns.familiar[batch.rows] @ change

    nightly = np.maximum(total[0, :, :-1], _MIN_HAZARD)
    caught = -np.expm1(-nightly)
    terms = np.log(hazard[0] * caught / nightly) + nightly
    terms -= np.maximum(exponents - _MAX_EXPONENT, 0)
    logs = terms.sum(axis=1) - total[0, :, -1]
    peak = logs.max(axis=1)
    homes = np.exp(logs - peak[:, np.newaxis]) * mask.hectares[batch.points]
    integral = homes.sum(axis=1)

    # The derivative of the log of the integral is a mean over the posterior of the home.
    homes /= integral[:, np.newaxis]
    by_total = homes[:, np.newaxis] * (1 / caught - 1 / nightly)
    slopes = np.einsum("spcx,pcx->sp", hazard[1:], homes[:, np.newaxis] / hazard[0])
    slopes += np.einsum("spcx,pcx->sp", total[1:, :, :-1], by_total)
    slopes -= np.einsum("spx,px->sp", total[1:, :, -1], homes)
    return np.vstack([peak + np.log(integral), slopes])


class DetectionClass(NamedTuple):
    """Mice that share a g0 and a σ. `membership` is each history's probability of belonging."""

    membership: Floats
    sites: list[SitePatterns]


def detection_class(histories: SpatialHistories, membership: Floats) -> DetectionClass:
    """Return a class of mice with the patterns of all histories that may belong to it."""
    return DetectionClass(membership, site_patterns(histories, membership > 0))


@dataclass(frozen=True, eq=False)
class ScrFit:
    """A fitted SCR model.

    Attributes:
        mask_sigmas: For each class, the σ for which its mask was built.
        parameters: Logit g0 and log σ for each class, and last the trap response, if any.
        covariance: The inverse of the observed information.
        scores: The gradient of each history's log likelihood, as [parameter, history].
        areas: Effective areas in hectares, as [class, value and then derivatives, period].
        at_limit: Which parameters ended at a limit of the search. They are treated as known.
    """

    histories: SpatialHistories
    classes: list[DetectionClass]
    mask_sigmas: Floats
    parameters: Floats
    log_likelihood: float
    covariance: Floats
    scores: Floats
    areas: Floats
    at_limit: Flags

    @property
    def aic(self) -> float:
        return 2 * (len(self.parameters) - self.log_likelihood)

    @cached_property
    def other_scores(self) -> Floats:
        """For each history, the sum of the scores of its mouse's other histories."""
        mouse = self.histories.mouse
        return np.array([np.bincount(mouse, score)[mouse] - score for score in self.scores])

    @cached_property
    def score_products(self) -> Floats:
        """The outer products of the scores, summed over all pairs of histories of one mouse."""
        return self.scores @ self.other_scores.T


class ScrLikelihood:
    """The SCR likelihood conditional on the mice caught, on a mask built for each class's σ."""

    def __init__(
        self,
        histories: SpatialHistories,
        classes: list[DetectionClass],
        sigmas: Floats,
        buffer: float | None,
    ) -> None:
        self.histories, self.classes, self.sigmas = histories, classes, sigmas
        self.masks = [
            [build_mask(site, sigma, buffer) for site in mice.sites]
            for mice, sigma in zip(classes, sigmas, strict=True)
        ]

    def __call__(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """Return the log likelihood, and the `scores` and `areas` of a `ScrFit`."""
        period, periods = self.histories.period, len(self.histories.periods)
        terms = np.zeros((len(self.classes), 1 + len(parameters), len(period)))
        areas = np.zeros((*terms.shape[:2], periods))
        response = list(range(2 * len(self.classes), len(parameters)))
        for number, (mice, masks) in enumerate(zip(self.classes, self.masks, strict=True)):
            indices = np.array([2 * number, 2 * number + 1, *response])
            detection = Detection(*parameters[indices])
            logs, area = history_probabilities(masks, detection, len(period), periods)
            with np.errstate(divide="ignore"):
                logs[0] += np.log(mice.membership / area[0, period])
            logs[1:] -= area[1:, period] / area[0, period]
            terms[number, [0, *indices + 1]], areas[number, [0, *indices + 1]] = logs, area
        total = np.logaddexp.reduce(terms[:, 0], axis=0)
        scores = (np.exp(terms[:, :1] - total) * terms[:, 1:]).sum(axis=0)
        return float(total.sum()), scores, areas


def fit_model(
    histories: SpatialHistories, classes: list[DetectionClass], start: Floats, buffer: float | None
) -> ScrFit | None:
    """Fit a detection model by maximum likelihood, rebuilding the masks whenever σ moves.

    Return None if the search finds no maximum, or if σ may be as large as the trap layout.
    """
    max_log_sigma = math.log(histories.extent)
    parameters, sigma_indices = start, slice(1, 2 * len(classes), 2)
    limits = np.outer([-1, 1], np.full(len(start), _MAX_LOGIT))
    for _ in range(_MAX_MASKS):
        built_for = parameters[sigma_indices]
        if built_for.max() > max_log_sigma:
            return None
        likelihood = ScrLikelihood(histories, classes, np.exp(built_for), buffer)
        limits[:, sigma_indices] = built_for - _MAX_SIGMA_CHANGE, built_for + _MAX_SIGMA_CHANGE
        parameters = _maximise(likelihood, parameters, limits)
        if np.abs(parameters[sigma_indices] - built_for).max() < _SIGMA_TOLERANCE:
            at_limit = np.asarray(np.isclose(parameters, limits).any(axis=0))
            fit = _fit_at_maximum(likelihood, parameters, at_limit)
            if fit is None:
                return None
            highest = parameters + 2 * np.sqrt(np.diag(fit.covariance))
            return fit if highest[sigma_indices].max() < max_log_sigma else None
        del likelihood  # Two masks at once would double the memory.
    return None


def _maximise(likelihood: ScrLikelihood, start: Floats, limits: Floats) -> Floats:
    """Return the parameters that maximise the likelihood within `limits`, by L-BFGS-B.

    They are scaled to about one standard error, so that the first step has the right size.
    """
    first = likelihood(start)
    unit = 1 / np.sqrt(np.maximum((first[1] ** 2).sum(axis=1), 1))

    def cost(steps: Floats) -> tuple[float, Floats]:
        """Return the negative log likelihood and its gradient in the scaled parameters."""
        value, scores, _ = likelihood(start + unit * steps) if steps.any() else first
        return -value, -unit * scores.sum(axis=1)

    bounds = ((limits - start) / unit).T
    options = {"gtol": 2e-3, "ftol": 0.0, "maxfun": 100}
    result = minimize(cost, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.asarray(start + unit * result.x)


def _fit_at_maximum(
    likelihood: ScrLikelihood, parameters: Floats, at_limit: Flags
) -> ScrFit | None:
    """Return the fit with its covariance, or None if the parameters are not at a proper maximum."""
    value, scores, areas = likelihood(parameters)
    gradient, free = scores.sum(axis=1), np.flatnonzero(~at_limit)
    steps = _DIFFERENCE_STEP * np.eye(len(gradient))[free]
    moved = [likelihood(parameters + step)[1] for step in steps]
    information = (gradient - np.sum(moved, axis=2))[:, free] / _DIFFERENCE_STEP
    information = (information + information.T) / 2
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return None
    covariance = np.zeros((len(gradient), len(gradient)))
    covariance[np.ix_(free, free)] = np.linalg.inv(information)
    if gradient @ covariance @ gradient / 2 > _MAX_SHORTFALL:
        return None
    model = likelihood.histories, likelihood.classes, likelihood.sigmas
    return ScrFit(*model, parameters, value, covariance, scores, areas, at_limit)
