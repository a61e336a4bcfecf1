"""What the recaptures show before any model, beside what the fitted walk predicts of them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from experiments.trapping.labels import AGES, SEXES, UNKNOWN
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.movement.distances import DistanceTable
from experiments.trapping.movement.likelihood import PairLikelihood, resampled_counts, trap_weights
from experiments.trapping.movement.pairs import Pairs, lag_classes
from experiments.trapping.movement.ranges.variation import RangeVariation
from experiments.trapping.movement.walk import Walk

_FEWEST_MICE_FOR_INTERVAL = 5
_TIME_SCALES = (4.0, 45.0)
"""Days: up to the first is one run of nights, and up to the second, the next month's."""
_FEWEST_PAIRS_IN_SCALE = 15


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
        pooled_spread: The spread of captures about each mouse's centroid, on one axis.
        seroprevalence: The share of tested mice that were ever positive; NaN without tests.
    """

    recaptures: pd.DataFrame
    msd: pd.DataFrame
    displacements: pd.DataFrame
    pooled_spread: float
    seroprevalence: float


def recapture_table(captures: pd.DataFrame) -> pd.DataFrame:
    """Count captures and mice by sex and age.

    A mouse and all of its captures count under the age at which it was first caught.
    """
    captures = captures[["mouse", "day", "sex", "age"]].astype(
        {"sex": "category", "age": "category"}
    )
    by_mouse = captures.sort_values("day", kind="stable").groupby("mouse")
    mice = by_mouse[["sex", "age"]].first().assign(captures=by_mouse.size())
    classes: dict[str, dict[str, str]] = {"all": {}}
    classes |= {sex: {"sex": sex} for sex in SEXES} | {age: {"age": age} for age in AGES}
    classes |= {f"{age} {sex}": {"age": age, "sex": sex} for age in AGES for sex in SEXES}
    for label in ("sex", "age"):
        if (mice[label] != UNKNOWN).any():
            classes[f"{label} {UNKNOWN}"] = {label: UNKNOWN}
    rows = []
    for name, labels in classes.items():
        caught = mice["captures"][_having(mice, labels)]
        if total := len(caught):
            again = int((caught > 1).sum())
            rows.append((name, int(caught.sum()), total, again, *_share(again, total)))
    columns = ["group", "captures", "individuals", "recaptured", "probability", "low", "high"]
    return pd.DataFrame(rows, columns=columns)


def _having(frame: pd.DataFrame, labels: dict[str, str]) -> NDArray[np.bool_]:
    chosen = np.ones(len(frame), dtype=bool)
    for column, label in labels.items():
        chosen &= frame[column].array == label
    return chosen


def _share(count: int, total: int) -> tuple[float, float, float]:
    """Return a proportion with Wilson's 95% interval."""
    z = 1.96
    centre, reach = count + z**2 / 2, z * math.sqrt(count * (total - count) / total + z**2 / 4)
    low, high = (centre - reach) / (total + z**2), (centre + reach) / (total + z**2)
    return count / total, max(low, 0), min(high, 1)


def pooled_spread(captures: pd.DataFrame) -> float:
    """Return √(Σr² / 2Σ(nᵢ − 1)), with r the distance from a mouse's centroid: secr's RPSV."""
    histories = captures.groupby(["mouse", "site"])[["x", "y"]]
    squares = ((captures[["x", "y"]] - histories.transform("mean")) ** 2).to_numpy().sum()
    return math.sqrt(squares / (2 * (len(captures) - histories.ngroups)))


def seroprevalence(captures: pd.DataFrame) -> float:
    tested = captures[captures["serostatus"] != UNKNOWN]
    return float((tested["serostatus"] == "positive").groupby(tested["mouse"]).any().mean())


def msd_table(
    pairs: Pairs, distances: DistanceTable, walk: Walk, *, resamples: int, seed: int
) -> pd.DataFrame:
    """Return the mean squared displacement by lag, with intervals from resampling mice."""
    table = pairs.table
    lags = table["lag"].to_numpy()
    point = lag_classes(lags)
    counts = np.bincount(point)
    mouse, mice = pd.factorize(table["mouse"])
    pairs_of, squares_of = (
        csr_array((values, (point, mouse))) for values in (np.ones(len(table)), table["squared"])
    )
    generator = np.random.default_rng(seed)
    draws = np.full((resamples, len(counts)), np.nan)
    for draw in draws:
        weights = resampled_counts(generator, len(mice), 1)[:, 0]
        drawn = pairs_of @ weights
        np.divide(squares_of @ weights, drawn, out=draw, where=drawn > 0)
    low, high = pd.DataFrame(draws).quantile([0.025, 0.975]).to_numpy()
    enough = np.diff(pairs_of.indptr) >= _FEWEST_MICE_FOR_INTERVAL
    values = {
        "lag": lags,
        "msd": table["squared"],
        "fitted": PairLikelihood(table, distances).expected_squares(walk),
        "unconfined": 2 * walk.variance(lags),
    }
    means = pd.DataFrame(
        {name: np.bincount(point, value) / counts for name, value in values.items()}
    )
    means = means.assign(pairs=counts, low=np.where(enough, low, np.nan))
    means = means.assign(high=np.where(enough, high, np.nan))
    return means[["lag", "pairs", "msd", "low", "high", "fitted", "unconfined"]]


def displacement_table(
    pairs: Pairs, distances: DistanceTable, walk: Walk, variation: RangeVariation | None
) -> pd.DataFrame:
    """Return the distribution of distances moved, at up to three time scales."""
    longest = math.sqrt(pairs.table["squared"].max())
    width = pairs.spacing * math.ceil(longest / pairs.spacing / 20)
    size = round(longest / width) + 2

    def shares(squared: Floats, weights: Floats | None) -> Floats:
        bins = np.floor(np.sqrt(squared) / width + 0.5 + 1e-6).astype(np.intp)
        counts = np.bincount(bins, weights, minlength=size)
        return np.asarray(counts[:size] / counts.sum())

    parts = []
    for _, own in pairs.table.groupby(_time_scales(pairs.table["lag"].to_numpy())):
        first, last = own["lag"].min(), own["lag"].max()
        span = f"{first:g}" if first == last else f"{first:g} to {last:g}"
        likelihood = PairLikelihood(own, distances)
        kernel = trap_weights(distances.squared, walk.variance(likelihood.lags), walk.trap_fidelity)
        expected = likelihood.expected_counts(kernel)
        part = {
            "time_scale": f"{span} {'day' if span == '1' else 'days'}",
            "pairs": len(own),
            "distance": width * np.arange(size),
            "observed": shares(own["squared"].to_numpy(), None),
            "fitted": shares(distances.squared, expected),
        }
        if variation is not None:
            (kernel,) = variation.walks.weights(distances.squared, likelihood.lags)
            part["fitted_unlike"] = shares(distances.squared, likelihood.expected_counts(kernel))
        parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True)


def _time_scales(lags: Floats) -> Integers:
    """Split the lags into nights, a month and longer; failing that, into about equal thirds."""
    scale = np.searchsorted(_TIME_SCALES, lags)
    if np.bincount(scale, minlength=3).min() >= _FEWEST_PAIRS_IN_SCALE:
        return scale
    distinct = np.unique(lags)
    if len(distinct) <= 3:
        return np.searchsorted(distinct, lags)
    first, second = np.searchsorted(distinct, np.quantile(lags, [1 / 3, 2 / 3], method="lower"))
    first = min(first, len(distinct) - 3)
    return np.searchsorted(distinct[[first, np.clip(second, first + 1, len(distinct) - 2)]], lags)
