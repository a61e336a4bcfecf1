"""A step-selection model: which trap a mouse is caught in, given where else it was caught.

This is the pair likelihood with a factor w for the habitat class of each trap:

    P(j | i, t) ∝ u_j w_j f^[j = i] K(d_ij, t) exp(Σ_c γ_c s_c).

s_c is the share of class c among the traps around the midpoint of i and j, where the mouse's home
is likely to lie. Without that term, w is right only if the classes are finely mixed. Beside a large
patch of good habitat, mice that live there by chance would hide a preference, because they have no
other ground to spend their time on. A patch that merely holds more homes would feign one. Both
effects depend on the pair only through its midpoint, so the nuisance parameters γ absorb them.

The model is a conditional logistic regression. Its kernel K starts from the fitted walk, and has
free terms in d² and d, so that long tails do not pass for a preference.
"""

import math

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from experiments.intervals import POISSON_UPPER_LIMIT, Interval, t95
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.optimisation import fisher_scoring
from experiments.trapping.movement.pairs import CapturePairs
from experiments.trapping.movement.walk import Walk
from experiments.trapping.survey import Survey

_MAX_PAIRS = 20_000
_MAX_CHOICES = 150
"""A mouse chooses among this many nearest traps. The rare pairs that go further are left out."""
_VARIANCE_STEP = 1.5
"""Lags share one kernel if their variances of a move lie within this factor."""
_NEIGHBOURHOOD = 0.75
"""The variance of the kernel that gives s, as a share of a move's 2σ². The home lies about the
midpoint with the variance σ²/2, and the range about the home with σ².
"""
_PRIOR_SD = 10.0
"""A normal prior this wide keeps a coefficient finite where the data say nothing about it."""
_MAX_COEFFICIENT = 30.0
_MIN_EXPONENT = -300.0
_MAX_LOG_ERROR = 2.5
"""With a larger standard error, the interval of a factor spans over four orders of magnitude."""


def fit_trap_choice(
    survey: Survey, pairs: CapturePairs, walk: Walk, classes: dict[str, Integers], free: Floats
) -> tuple[list[Interval], int]:
    """Return the factor w of each habitat class, and the number of mice behind the estimates.

    `classes` numbers the class of every trap, by site: 0 is the reference, and -1 leaves a trap
    out. `free` is each class's probability that a visiting mouse finds a trap still empty.
    """
    steps = _steps(survey, pairs, walk, classes)
    if steps.empty:
        return [], 0
    choices = _Choices(survey, pairs, steps, classes, len(free))
    return choices.fit(free[1:] / free[0]), choices.mice


def _steps(
    survey: Survey, pairs: CapturePairs, walk: Walk, classes: dict[str, Integers]
) -> pd.DataFrame:
    """Return each pair of captures in traps of known class twice: forwards and backwards in time.

    The steps to one capture share a `weight` of 1, so that mice caught often do not dominate.
    """
    captures, table = survey.captures, pairs.table
    known = np.zeros(len(captures), dtype=np.bool_)
    for site, rows in captures.groupby("site").indices.items():
        if site in classes:
            known[rows] = classes[site][captures["place"].to_numpy()[rows]] >= 0
    table = table[known[table["first"]] & known[table["second"]]]
    if len(table) > _MAX_PAIRS:  # A capture's nearest partners in time hold most of what it tells.
        rank = table.groupby("first").cumcount().to_numpy()
        table = table.iloc[np.argsort(rank, kind="stable")[:_MAX_PAIRS]]
    start = np.concatenate([table["first"], table["second"]])
    end = np.concatenate([table["second"], table["first"]])
    log_variance = np.log(np.tile(walk.variance(table["lag"].to_numpy()), 2))
    level = np.round(log_variance / np.log(_VARIANCE_STEP))
    return pd.DataFrame(
        {
            "mouse": captures["mouse"].to_numpy()[end],
            "site": captures["site"].to_numpy()[end],
            "origin": captures["place"].to_numpy()[start],
            "trap": captures["place"].to_numpy()[end],
            "setting": pairs.setting_of_capture[end],
            "variance": np.exp(pd.Series(log_variance).groupby(level).transform("mean")),
            "weight": 1 / np.bincount(end)[end],
        }
    )


def _covariates(points: Floats, classes: Integers, count: int, variance: float) -> Floats:
    """Return [trap, covariate] for a step from the first of these traps to each of them.

    The covariates are the classes and their shares s, both without the reference, then −d²/2v,
    d/√v and whether the trap is the same.
    """
    squared = cdist(points, points, "sqeuclidean")
    # A Gaussian about the midpoint of two traps is proportional to a product of one about each.
    halves = np.exp(np.maximum(-squared / (4 * _NEIGHBOURHOOD * variance), _MIN_EXPONENT))
    is_class = np.eye(count)[classes]
    around = halves @ (halves[0, :, np.newaxis] * is_class)
    shares = around / around.sum(axis=1, keepdims=True)
    scaled = squared[0] / variance
    kernel = -scaled / 2, np.sqrt(scaled), scaled == 0
    return np.column_stack([is_class[:, 1:], shares[:, 1:], *kernel])


class _Choices:
    """The conditional logistic likelihood of the steps.

    An *option* is a trap as seen from one origin with one kernel. Steps that had the same options
    with the same effort form a *case*.
    """

    def __init__(
        self,
        survey: Survey,
        pairs: CapturePairs,
        steps: pd.DataFrame,
        classes: dict[str, Integers],
        count: int,
    ) -> None:
        self._factors = count - 1
        known = {site: np.flatnonzero(of_traps >= 0) for site, of_traps in classes.items()}
        trees = {site: KDTree(survey.layouts[site].points[known[site]]) for site in known}
        first_trap = dict(zip(classes, np.cumsum([0, *map(len, classes.values())]), strict=False))
        setting, trap = steps["setting"].to_numpy(), steps["trap"].to_numpy()
        option, case = np.full((2, len(steps)), -1)
        covariates, traps, columns = [], [], []
        efforts: list[Floats] = []
        options = 0
        groups = steps.groupby(["site", "origin", "variance"]).indices
        for (site, origin, variance), rows in groups.items():
            points, size = survey.layouts[site].points, min(len(known[site]), _MAX_CHOICES)
            near = known[site][trees[site].query(points[origin], np.arange(size) + 1)[1]]
            covariates.append(_covariates(points[near], classes[site][near], count, variance))
            traps.append(first_trap[site] + near)
            step, place = np.nonzero(trap[rows, np.newaxis] == near)
            settings, index = np.unique(setting[rows[step]], return_inverse=True)
            option[rows[step]], case[rows[step]] = options + place, len(efforts) + index
            efforts += [pairs.settings[number][1][near] for number in settings]
            columns += [options + np.arange(size)] * len(settings)
            options += size
        self._covariates, self._trap = np.concatenate(covariates), np.concatenate(traps)
        starts = np.cumsum([0, *map(len, efforts)])
        entries = np.concatenate(efforts), np.concatenate(columns), starts
        self._effort = csr_array(entries, shape=(len(efforts), options))
        used = option >= 0
        self._option, self._case = option[used], case[used]
        self._weight = steps["weight"].to_numpy()[used]
        self._mouse, mice = pd.factorize(steps["mouse"].to_numpy()[used])
        self.mice = len(mice)
        self._case_weight = np.bincount(self._case, self._weight)
        self._observed = self._weight @ self._covariates[self._option]

    def fit(self, relative_free: Floats) -> list[Interval]:
        """Maximise the likelihood, and return each class's factor with its 95% interval.

        `relative_free` is how often each class's traps are empty, relative to the reference's.
        A class that caught none of the mice has the factor 0. Its upper limit is the Poisson limit
        for no events, with all the captures of one mouse counted as one.
        """
        start = np.zeros((1, self._covariates.shape[1]))
        start[0, 2 * self._factors] = 0.5  # A kernel twice as wide as the walk's, for long moves.
        bounds = np.array([-_MAX_COEFFICIENT, _MAX_COEFFICIENT])
        (best,), _ = fisher_scoring(lambda points, _: self._loss(points[0]), start, bounds)
        errors, captures_per_mouse = np.sqrt(self._variances(best)), self._weight.sum() / self.mice
        # The captures that each class would have if its factor were 1.
        expected = self._case_weight @ self._probabilities(best)[0] @ self._covariates
        available = (expected * np.exp(-best))[: self._factors] * relative_free
        factors = [Interval(1.0, 1.0, 1.0)]
        for index, log_factor in enumerate(best[: self._factors] - np.log(relative_free)):
            if not self._observed[index] and available[index] >= captures_per_mouse:
                high = POISSON_UPPER_LIMIT * captures_per_mouse / available[index]
                factors.append(Interval(0.0, 0.0, float(high)))
            elif self._observed[index] and errors[index] < _MAX_LOG_ERROR:
                margin = t95(self.mice - 1) * errors[index]
                factors.append(Interval(*(math.exp(log_factor + z * margin) for z in (0, -1, 1))))
            else:
                factors.append(Interval(math.nan))
        return factors

    def _probabilities(self, coefficients: Floats) -> tuple[csr_array, Floats]:
        """Return the probabilities as [case, option], and each case's normaliser."""
        utility = np.clip(self._covariates @ coefficients, _MIN_EXPONENT, -_MIN_EXPONENT)
        weights = self._effort.copy()
        weights.data *= np.exp(utility)[weights.indices]
        normaliser = weights.sum(axis=1)
        weights.data /= np.repeat(normaliser, np.diff(weights.indptr))
        return weights, normaliser

    def _loss(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the negative log posterior, its gradient and its Hessian, as a batch of one."""
        probabilities, normaliser = self._probabilities(coefficients)
        means, expected = probabilities @ self._covariates, self._case_weight @ probabilities
        pull = coefficients / _PRIOR_SD**2
        value = self._case_weight @ np.log(normaliser) + (pull / 2 - self._observed) @ coefficients
        gradient = self._case_weight @ means - self._observed + pull
        hessian = self._covariates.T * expected @ self._covariates
        hessian += np.eye(len(pull)) / _PRIOR_SD**2 - means.T * self._case_weight @ means
        return np.array([value]), gradient[np.newaxis], hessian[np.newaxis]

    def _variances(self, coefficients: Floats) -> Floats:
        """Return each coefficient's variance: the largest of three estimates.

        They assume independent captures, independent mice and independent traps. The last allows
        for traps that catch well or badly for reasons other than their class.
        """
        inverse = np.linalg.inv(self._loss(coefficients)[2][0])
        probabilities = self._probabilities(coefficients)[0]
        means = probabilities @ self._covariates
        scores = self._covariates[self._option] - means[self._case]
        scores *= self._weight[:, np.newaxis]
        expected = self._covariates * (self._case_weight @ probabilities)[:, np.newaxis]
        expected -= probabilities.T @ (means * self._case_weight[:, np.newaxis])
        traps = np.concatenate([self._trap[self._option], self._trap])
        by_trap = pd.DataFrame(np.vstack([scores, -expected])).groupby(traps).sum()
        by_mouse = pd.DataFrame(scores).groupby(self._mouse).sum()
        sandwiches = [
            np.sum((sums.to_numpy() @ inverse) ** 2, axis=0) for sums in (by_mouse, by_trap)
        ]
        return np.asarray(np.max([np.diag(inverse), *sandwiches], axis=0))
