"""Descriptive statistics of the recaptures, beside what the fitted walk predicts for them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from experiments.trapping.labels import AGES, SEXES, UNKNOWN
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.estimation import MovementEstimates
from experiments.trapping.movement.likelihood import PairLikelihood, bootstrap_weights, trap_weights
from experiments.trapping.movement.pairs import CapturePairs, class_means, lag_classes
from experiments.trapping.movement.variation import RangeVariation
from experiments.trapping.movement.walk import Walk
from experiments.trapping.survey import Survey

_MIN_MICE_FOR_INTERVAL = 5
_TIME_SCALES = (4.0, 45.0)
"""The upper lags, in days, of recaptures within one session and in the next monthly session."""
_MIN_PAIRS_IN_SCALE = 15


@dataclass(frozen=True)
class RecaptureStatistics:
    """Tables of the recaptures, in metres and days.

    Attributes:
        recaptures: By `group`: `captures`, `individuals`, how many were `recaptured`, and
            that share as `probability`, with its interval from `low` to `high`.
        msd: By `lag`: the `pairs`, their `msd` from `low` to `high`, and the walk's prediction,
            `fitted` on these traps and `unconfined` by them.
        displacements: By `time_scale` and `distance`: the `observed` and `fitted` shares of pairs,
            and where the spread of σ was estimated, the share `fitted_unlike` with that spread.
        pooled_spread: secr's root pooled spatial variance (RPSV), √(Σr² / 2Σ(nᵢ − 1)), where r is
            a capture's distance from the centroid of the mouse's nᵢ captures at that site.
        seroprevalence: The share of tested mice that were ever positive; NaN without tests.
    """

    recaptures: pd.DataFrame
    msd: pd.DataFrame
    displacements: pd.DataFrame
    pooled_spread: float
    seroprevalence: float


def recapture_statistics(
    survey: Survey, pairs: CapturePairs, fit: MovementEstimates, resamples: int, seed: int
) -> RecaptureStatistics:
    """Tabulate a survey's recaptures, beside what the fitted walk predicts for them."""
    captures = survey.captures
    histories = captures.groupby(["mouse", "site"])[["x", "y"]]
    squares = ((captures[["x", "y"]] - histories.transform("mean")) ** 2).to_numpy().sum()
    tested = captures[captures["serostatus"] != UNKNOWN]
    ever_positive = (tested["serostatus"] == "positive").groupby(tested["mouse"]).any()
    return RecaptureStatistics(
        recaptures=recapture_table(captures),
        msd=_msd_table(pairs, fit.walk, resamples, seed),
        displacements=_displacement_table(pairs, fit.walk, fit.variation),
        pooled_spread=math.sqrt(squares / (2 * (len(captures) - histories.ngroups))),
        seroprevalence=float(ever_positive.mean()),
    )


def recapture_table(captures: pd.DataFrame) -> pd.DataFrame:
    """Count captures, mice and recaptured mice by sex and age.

    A mouse and all of its captures count under the age at which it was first caught.
    """
    labels = captures[["mouse", "day", "sex", "age"]].astype({"sex": "category", "age": "category"})
    by_mouse = labels.sort_values("day", kind="stable").groupby("mouse")
    mice, counts = by_mouse[["sex", "age"]].first(), by_mouse.size()
    classes = {"all": counts > 0} | {sex: mice["sex"] == sex for sex in SEXES}
    classes |= {age: mice["age"] == age for age in AGES}
    classes |= {f"{age} {sex}": classes[age] & classes[sex] for age in AGES for sex in SEXES}
    for label in ("sex", "age"):
        if (mice[label] != UNKNOWN).any():
            classes[f"{label} {UNKNOWN}"] = mice[label] == UNKNOWN
    rows = []
    for name, members in classes.items():
        caught = counts[members]
        if total := len(caught):
            recaptured = int((caught > 1).sum())
            probability = _wilson_interval(recaptured, total)
            rows.append((name, int(caught.sum()), total, recaptured, *probability))
    columns = ["group", "captures", "individuals", "recaptured", "probability", "low", "high"]
    return pd.DataFrame(rows, columns=columns)


def _wilson_interval(count: int, total: int) -> tuple[float, float, float]:
    """Return a proportion with Wilson's 95% interval."""
    z = 1.96
    centre, margin = count + z**2 / 2, z * math.sqrt(count * (total - count) / total + z**2 / 4)
    low, high = (centre - margin) / (total + z**2), (centre + margin) / (total + z**2)
    return count / total, max(low, 0), min(high, 1)


def _msd_table(pairs: CapturePairs, walk: Walk, resamples: int, seed: int) -> pd.DataFrame:
    """Return the observed and fitted mean squared displacement by lag, with bootstrap intervals."""
    table = pairs.table
    lags = table["lag"].to_numpy()
    lag_class = lag_classes(lags)
    counts = np.bincount(lag_class)
    mouse, mice = pd.factorize(table["mouse"])
    pairs_of = csr_array((np.ones(len(table)), (lag_class, mouse)))
    squares_of = csr_array((table["squared"], (lag_class, mouse)))
    resampled = bootstrap_weights(np.random.default_rng(seed), len(mice), resamples)
    draws = np.full((resamples, len(counts)), np.nan)
    for draw, weights in zip(draws, resampled, strict=True):
        drawn = pairs_of @ weights
        np.divide(squares_of @ weights, drawn, out=draw, where=drawn > 0)
    low, high = pd.DataFrame(draws).quantile([0.025, 0.975]).to_numpy()
    enough = np.diff(pairs_of.indptr) >= _MIN_MICE_FOR_INTERVAL
    values = {
        "lag": lags,
        "msd": table["squared"],
        "fitted": PairLikelihood(table, pairs.distances).expected_squares(walk),
        "unconfined": 2 * walk.variance(lags),
    }
    means = {name: class_means(np.asarray(value), lag_class) for name, value in values.items()}
    low, high = np.where(enough, [low, high], np.nan)
    result = pd.DataFrame(means).assign(pairs=counts, low=low, high=high)
    return result[["lag", "pairs", "msd", "low", "high", "fitted", "unconfined"]]


def _displacement_table(
    pairs: CapturePairs, walk: Walk, variation: RangeVariation | None
) -> pd.DataFrame:
    """Return observed and fitted histograms of the distances moved, at up to three time scales."""
    distances, longest = pairs.distances, math.sqrt(pairs.table["squared"].max())
    width = pairs.spacing * math.ceil(longest / pairs.spacing / 20)
    size = round(longest / width) + 2

    def shares(squared: Floats, weights: Floats | None) -> Floats:
        """Return the weighted share of the squared distances that falls in each distance bin."""
        bins = np.floor(np.sqrt(squared) / width + 0.5 + 1e-6).astype(np.intp)
        counts = np.bincount(bins, weights, minlength=size)
        return np.asarray(counts[:size] / counts.sum())

    parts = []
    for _, scale_pairs in pairs.table.groupby(_time_scales(pairs.table["lag"].to_numpy())):
        first, last = scale_pairs["lag"].min(), scale_pairs["lag"].max()
        span = f"{first:g}" if first == last else f"{first:g} to {last:g}"
        likelihood = PairLikelihood(scale_pairs, distances)
        kernel = trap_weights(distances.squared, walk.variance(likelihood.lags), walk.trap_fidelity)
        expected = likelihood.expected_counts(kernel)
        part = {
            "time_scale": f"{span} {'day' if span == '1' else 'days'}",
            "pairs": len(scale_pairs),
            "distance": width * np.arange(size),
            "observed": shares(scale_pairs["squared"].to_numpy(), None),
            "fitted": shares(distances.squared, expected),
        }
        if variation is not None:
            (kernel,) = variation.walks.weights(distances.squared, likelihood.lags)
            part["fitted_unlike"] = shares(distances.squared, likelihood.expected_counts(kernel))
        parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True)


def _time_scales(lags: Floats) -> Integers:
    """Label each lag as within a session, about a month, or longer; failing that, by tercile."""
    scale = np.searchsorted(_TIME_SCALES, lags)
    if np.bincount(scale, minlength=3).min() >= _MIN_PAIRS_IN_SCALE:
        return scale
    distinct = np.unique(lags)
    if len(distinct) <= 3:
        return np.searchsorted(distinct, lags)
    first, second = np.searchsorted(distinct, np.quantile(lags, [1 / 3, 2 / 3], method="lower"))
    first = min(first, len(distinct) - 3)
    return np.searchsorted(distinct[[first, np.clip(second, first + 1, len(distinct) - 2)]], lags)
