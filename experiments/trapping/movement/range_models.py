"""Compare free diffusion, the harmonic (Ornstein–Uhlenbeck) range and the box range.

The models are scored by five-fold cross-validation over mice. In all three, one recapture in a
hundred may be at any open trap: a box forbids long moves outright, and would otherwise be ruled out
by a single excursion or misread tag.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.sparse import block_diag, csr_array

from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.pairs import CapturePairs, class_means
from experiments.trapping.movement.walk import (
    BOX_WIDTH_PER_SIGMA,
    CORRELATION,
    DRIFT,
    SearchSpace,
    Walk,
)

Kernel = Callable[[Walk, Floats, Floats], Floats]

FREE, HARMONIC, BOX = "free diffusion", "harmonic range", "box range"
_COLUMNS = ["model", "log_likelihood", "shortfall", "error", "rejected", "home_sigma", "diffusion"]
FOLDS = 5
OUTLIER_SHARE = 0.01
_MAX_PAIRS = 20_000
_MAX_OFFSETS = 250_000
_MAX_LAG_BINS = 12
_MAX_DISTANCE_BINS = 40

_MOVES = np.linspace(-1, 1, 129)[1:-1]
"""Moves within a box, as fractions of its width."""
_N_PI = np.pi * np.arange(1, 49)[:, np.newaxis]  # nπ for each term of the series in `box_kernel`.
_MODES = (1 - abs(_MOVES)) * np.cos(_N_PI * _MOVES) - np.sin(_N_PI * abs(_MOVES)) / _N_PI


def compare_ranges(pairs: CapturePairs, pooled: Walk, *, drift: bool, seed: int) -> pd.DataFrame:
    """Cross-validate the three models of the home range. Return a row for each, best first.

    The columns are `model`, `log_likelihood` (held out, per pair), `shortfall` from the best with
    its standard `error` over mice, whether the model is `rejected`, and the model's estimates of
    `home_sigma` and `diffusion`.
    """
    generator = np.random.default_rng(seed)
    moves = _BinnedMoves(pairs, _subsample_pairs(pairs, generator))
    space = SearchSpace(moves.lags, pairs.spacing, pairs.extent, pooled.blur)
    fold = generator.permutation(moves.mouse.max() + 1)[moves.mouse] % FOLDS
    scores, walks = {}, {}
    for model in (FREE, HARMONIC, BOX):
        walks[model], scores[model] = _cross_validate(model, moves, space, pooled, fold, drift)
    best = max(scores.values(), key=np.sum)
    rows = []
    for model, score in scores.items():
        shortfall = (best - score).mean()
        scatter = np.bincount(moves.mouse, best - score - shortfall)
        error = math.sqrt(scatter @ scatter) / len(score)
        rejected, walk = bool(shortfall > max(2 * error, 2 / len(score))), walks[model]
        estimates = walk.home_sigma, walk.diffusion
        rows.append((model, score.mean(), shortfall, error, rejected, *estimates))
    return pd.DataFrame(rows, columns=_COLUMNS).sort_values("shortfall", ignore_index=True)


class _BinnedMoves:
    """Pairs of captures, with their moves and open traps binned by distance along x and along y."""

    def __init__(self, pairs: CapturePairs, table: pd.DataFrame) -> None:
        self.mouse: Integers = pd.factorize(table["mouse"])[0]
        self._view, views = pd.factorize(table["view"], sort=True)
        lags = table["lag"].to_numpy()
        self._lag = _bin_values(np.log(lags), _MAX_LAG_BINS)
        self.lags = class_means(lags, self._lag)

        blocks = list(pairs.trap_offsets(views.to_numpy()))
        offsets = np.abs(np.concatenate([block.reshape(-1, 2) for _, block, _ in blocks]))
        effort = np.concatenate([np.tile(effort, len(block)) for _, block, effort in blocks])
        view = np.concatenate([np.arange(at.start, at.stop).repeat(len(e)) for at, _, e in blocks])
        lengths = np.concatenate([offsets, np.abs(table[["dx", "dy"]])])
        axes = _bin_values(np.sqrt(lengths), _MAX_DISTANCE_BINS)
        self._lengths = class_means(lengths, axes)
        # Cell 0 is the first trap itself; each other cell is a distance along x and one along y.
        cells = (1 + axes @ (len(self._lengths), 1)) * lengths.any(axis=1)
        self._cell = cells[len(offsets) :]
        shape = (len(views), 1 + len(self._lengths) ** 2)
        open_traps = csr_array((effort, (view, cells[: len(offsets)])), shape=shape)
        self._outlier_probability = OUTLIER_SHARE / np.bincount(view, effort)[self._view]

        # Only the lags at which a view occurs need a sum over its traps: each such is one case.
        self._case, cases = pd.factorize(self._lag * len(views) + self._view, sort=True)
        lag, case_view = np.divmod(cases, len(views))
        by_lag = [open_traps[case_view[lag == index]] for index in range(len(self.lags))]
        self._open_traps = block_diag(by_lag, format="csr")
        self._cell += self._lag * shape[1]

    def log_likelihoods(self, kernel: Kernel, walk: Walk) -> Floats:
        """Return each pair's log likelihood, given the density `kernel` of a move on one axis."""
        along = kernel(walk, self.lags, self._lengths)
        plane = (along[:, :, np.newaxis] * along[:, np.newaxis]).reshape(len(along), -1)
        weights = np.column_stack([walk.trap_fidelity * plane[:, 0], plane]).ravel()
        probabilities = weights[self._cell] / (self._open_traps @ weights)[self._case]
        return np.asarray(np.log((1 - OUTLIER_SHARE) * probabilities + self._outlier_probability))


def _cross_validate(
    model: str, moves: _BinnedMoves, space: SearchSpace, pooled: Walk, fold: Integers, drift: bool
) -> tuple[Walk, Floats]:
    """Return the model's fit to all pairs, and each pair's log likelihood when held out."""
    kernel = box_kernel if model == BOX else gaussian_kernel
    bounds = space.bounds.copy()
    highest = space.max_correlation
    bounds[CORRELATION] = highest if model == FREE else (0, 0.98 * highest)
    if model == FREE or not drift:
        bounds[DRIFT] = 0
    free = bounds[:, 0] < bounds[:, 1]

    def fit(start: Floats, training: Integers) -> tuple[float, Floats]:
        """Fit the model to the `training` pairs. Return the mean loss and the best point."""
        point = np.clip(start, bounds[:, 0], bounds[:, 1])

        def loss(values: Floats) -> float:
            """Set the free coordinates, and return the mean negative log likelihood."""
            point[free] = values
            return -float(moves.log_likelihoods(kernel, space.walk(point))[training].mean())

        best = minimize(loss, point[free], bounds=bounds[free], method="SLSQP", tol=1e-6)
        return loss(best.x), point

    log_variance, log_fidelity = np.log([pooled.variance(moves.lags)[0], pooled.trap_fidelity])
    start = np.array([log_variance, 0, space.drift_coordinate(pooled.home_drift), log_fidelity])
    fits = []
    for share in [1] if model == FREE else [0.05, 0.6]:
        start[CORRELATION] = share * highest
        fits.append(fit(start, np.arange(len(fold))))
    _, full_fit = min(fits, key=lambda outcome: outcome[0])
    scores = np.empty(len(fold))
    for number in range(FOLDS):
        _, point = fit(full_fit, np.flatnonzero(fold != number))
        scores[fold == number] = moves.log_likelihoods(kernel, space.walk(point))[fold == number]
    return space.walk(full_fit), scores


def _subsample_pairs(pairs: CapturePairs, generator: np.random.Generator) -> pd.DataFrame:
    """Return a random subset of the pairs that is small enough to score in a few seconds."""
    drawn = pairs.table.iloc[generator.permutation(len(pairs.table))[:_MAX_PAIRS]]
    traps = np.array([len(effort) for _, effort in pairs.settings])[pairs.views[drawn["view"], 0]]
    cost = np.cumsum(traps * ~drawn["view"].duplicated().to_numpy())
    return drawn.iloc[: max(int(np.sum(cost <= _MAX_OFFSETS)), 200)]


def _bin_values(values: Floats, limit: int) -> Integers:
    """Return each value's bin: one per distinct value, or at most `limit` of equal width."""
    values = np.round(values, 5)
    if len(np.unique(values)) > limit:
        values = np.round((values - values.min()) / np.ptp(values) * (limit - 1))
    return np.unique(values, return_inverse=True)[1].reshape(values.shape)


def gaussian_kernel(walk: Walk, lags: Floats, moves: Floats) -> Floats:
    """Return the density of a move on one axis as [lag, move], for a harmonic or a free walk."""
    return _normal_density(moves, walk.variance(lags)[:, np.newaxis])


def box_kernel(walk: Walk, lags: Floats, moves: Floats) -> Floats:
    """Return the density of a move on one axis as [lag, move], between walls L = σ√12 apart.

    From a uniformly distributed start, a move of u·L has the density

        L p = (1 − |u|) + Σₙ exp(−n²π² D t / L²) ((1 − |u|) cos nπu − sin nπ|u| / nπ).

    This is convolved with a normal density for the drift of the box and the trap reach.
    """
    width = BOX_WIDTH_PER_SIGMA * walk.home_sigma
    step = _MOVES[1] - _MOVES[0]
    decay = np.exp(-np.outer(walk.diffusion * lags / width**2, _N_PI**2))
    probabilities = np.maximum(1 - abs(_MOVES) + decay @ _MODES, 0) * step
    smoothing = (0.7 * step * width) ** 2  # Smooths over the gaps between the tabulated moves.
    blur = 2 * walk.home_drift * lags + walk.blur + smoothing
    spread = _normal_density(moves[:, np.newaxis] - width * _MOVES, blur[:, np.newaxis, np.newaxis])
    return np.asarray(np.einsum("lmu,lu->lm", spread, probabilities))


def _normal_density(values: Floats, variance: Floats) -> Floats:
    exponent = np.maximum(-(values**2) / (2 * variance), -200)
    return np.asarray(np.exp(exponent) / np.sqrt(2 * np.pi * variance))
