"""Pairs of captures of one mouse at one site, and the traps in which it could be recaptured.

The likelihood needs only one fact about a layout: how many traps were open at each distance from a
pair's first trap. On a grid this table is small and exact. On other layouts, distances are binned
and similar rows are averaged, each of which moves an estimate by far less than its sampling error.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2, vq
from scipy.sparse import csr_array

from abm.errors import InputError
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.survey import Survey

MAX_PAIRS = 8_000_000
_MAX_LAGS, _MAX_LAG_CLASSES = 400, 14
_OFFSETS_PER_BLOCK = 1_000_000

MAX_DISTANCES = 160
MAX_PROFILES = 400
_COARSE_DISTANCES, _COARSE_PROFILES = 56, 16
"""The size of a coarse table, which is enough to hold a 10 × 10 grid exactly."""
_VIEWS_CLUSTERED, _CLUSTERING_ROUNDS = 4000, 5


@dataclass(frozen=True)
class CapturePairs:
    """All pairs of captures of one mouse at one site, with the traps open at the second capture.

    A *setting* is a layout with one night's effort. A *view* is a setting seen from one trap.

    Attributes:
        table: For each pair: `mouse`, `lag` in days, the move `dx`, `dy` and its `squared` length,
            the rows of its `first` and `second` captures in the survey, and its `view`.
        settings: The trap positions and the effort of each setting.
        setting_of_capture: The setting in which each of the survey's captures was made.
        views: The setting and the first trap of each view.
        spacing: The median distance between neighbouring traps, in metres.
        extent: The diagonal of the largest layout, in metres.
    """

    table: pd.DataFrame
    settings: list[tuple[Floats, Floats]]
    setting_of_capture: Integers
    views: Integers
    spacing: float
    extent: float

    @cached_property
    def distances(self) -> "DistanceTable":
        """The open traps at each distance from the first trap of each view."""
        return _tabulate_distances(self)

    def trap_offsets(self, views: Integers) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield the offsets from each view's first trap to all traps, a block of views at a time.

        `views` must be sorted. Each item holds the block's slice of `views`, the offsets as
        [view, trap, axis], and the traps' effort.
        """
        setting, first = self.views[views].T
        starts = np.flatnonzero(np.diff(setting, prepend=-1, append=-1))
        for start, end in pairwise(starts):
            points, effort = self.settings[setting[start]]
            size = max(_OFFSETS_PER_BLOCK // len(points), 1)
            for low in range(start, end, size):
                block = slice(low, min(low + size, end))
                yield block, points - points[first[block], np.newaxis], effort


def find_pairs(survey: Survey, max_lag: float) -> CapturePairs:
    """Pair each capture with every later one of the same mouse and site, up to `max_lag` days."""
    captures = survey.captures
    first, second = _pair_rows(captures, max_lag)
    day, points = captures["day"].to_numpy(), captures[["x", "y"]].to_numpy()
    settings, setting_of_capture = _trap_settings(survey)
    traps = max(len(layout.points) for layout in survey.layouts.values())
    keys = setting_of_capture[second] * traps + captures["place"].to_numpy()[first]
    view, distinct = pd.factorize(keys, sort=True)
    dx, dy = (points[second] - points[first]).T
    table = pd.DataFrame(
        {
            "mouse": captures["mouse"].to_numpy()[first],
            "lag": _rounded_lags(day[second] - day[first]),
            "dx": dx,
            "dy": dy,
            "squared": dx**2 + dy**2,
            "first": first,
            "second": second,
            "view": view,
        },
        copy=False,
    )
    layouts = survey.layouts.values()
    return CapturePairs(
        table,
        settings,
        setting_of_capture,
        views=np.column_stack(np.divmod(distinct, traps)),
        spacing=float(np.median([layout.spacing for layout in layouts if layout.spacing] or 0)),
        extent=max(layout.extent for layout in layouts),
    )


def _pair_rows(captures: pd.DataFrame, max_lag: float) -> tuple[Integers, Integers]:
    """Return the rows of the first and of the second capture of every pair.

    The capture histories are laid end to end on one timeline, so one search finds all pairs.
    """
    history = captures.groupby(["mouse", "site"]).ngroup().to_numpy()
    day = captures["day"].to_numpy() - captures["day"].min()
    window = min(max_lag, day.max()) + 1e-3
    timeline = history * (day.max() + window + 1) + day
    order = np.argsort(timeline)
    rank = np.arange(len(order))
    partners = np.searchsorted(timeline[order], timeline[order] + window) - rank - 1
    if partners.sum() > MAX_PAIRS:
        raise InputError(
            f"The captures make {partners.sum():,} pairs, and the limit is {MAX_PAIRS:,}. "
            f"Choose a --max-lag below {max_lag:g} days."
        )
    first = np.repeat(rank, partners)
    step = np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners) + 1
    return order[first], order[first + step]


def lag_classes(lags: Floats) -> Integers:
    """Return each lag's class: one per distinct lag, or logarithmic bins if there are many."""
    lag_index, distinct = pd.factorize(lags, sort=True)
    if len(distinct) <= _MAX_LAG_CLASSES:
        return np.asarray(lag_index)
    steps = np.log(distinct / distinct[0]) / np.log(distinct[-1] / distinct[0])
    _, merged = np.unique(np.round(steps * (_MAX_LAG_CLASSES - 1)), return_inverse=True)
    return np.asarray(merged[lag_index])


def class_means(values: Floats, classes: Integers) -> Floats:
    """Return the mean of the values in each class. Classes are numbered from 0, without gaps."""
    return np.asarray(np.bincount(classes.ravel(), values.ravel()) / np.bincount(classes.ravel()))


def _rounded_lags(lags: Floats) -> Floats:
    """Round lags to 10⁻⁶ days, or to two significant digits if too many are distinct."""
    lags = np.maximum(np.round(lags, 6), 1e-6)
    if len(pd.unique(lags)) <= _MAX_LAGS:
        return lags
    unit = 10 ** (np.floor(np.log10(lags)) - 1)
    return np.asarray(np.round(np.round(lags / unit) * unit, 6))


def _trap_settings(survey: Survey) -> tuple[list[tuple[Floats, Floats]], Integers]:
    """Return the distinct settings (trap positions and effort), and each capture's setting."""
    settings: list[tuple[Floats, Floats]] = []
    numbers: dict[tuple[bytes, bytes], int] = {}
    places = survey.captures["place"].to_numpy()
    setting_of_capture = np.empty(len(places), dtype=np.intp)
    shapes = {
        site: np.round(layout.points - layout.points[0], 6).tobytes()
        for site, layout in survey.layouts.items()
    }
    nights = survey.captures.groupby(["site", "day", "session"]).indices
    for (site, day, session), members in nights.items():
        layout = survey.layouts[site]
        effort = layout.effort_on(session, day, places[members])
        number = numbers.setdefault((shapes[site], effort.tobytes()), len(settings))
        if number == len(settings):
            settings.append((layout.points, effort))
        setting_of_capture[members] = number
    return settings, setting_of_capture


@dataclass(frozen=True)
class DistanceTable:
    """The number of open traps at each distance from a pair's first trap.

    Attributes:
        squared: The squared distances in m². The first is 0, for the first trap itself.
        open_traps: The effort at each distance. Each distinct row is called a *profile*.
        profile: The row of `open_traps` for each view of the pairs.
        coarse: A smaller table for first searches and resamples; None if this one is small.
    """

    squared: Floats
    open_traps: Floats
    profile: Integers
    coarse: "DistanceTable | None" = None


def _tabulate_distances(pairs: CapturePairs) -> DistanceTable:
    """Count the open traps by distance, splitting each between the two nearest table distances."""
    views = np.arange(len(pairs.views))
    squared = _distance_nodes(pairs, views)
    width = len(squared)
    counts = np.zeros((len(views), width), dtype=np.float32)
    for block, offsets, effort in pairs.trap_offsets(views):
        below, fraction = locate(_squared_lengths(offsets), squared)
        cells = (below + width * np.arange(len(below))[:, np.newaxis]).ravel()
        for shift, share in enumerate((1 - fraction, fraction)):
            total = np.bincount(cells + shift, (share * effort).ravel(), len(below) * width)
            counts[block] += total.reshape(-1, width)
    uses = np.bincount(pairs.table["view"], minlength=len(views))
    table = _pool_profiles(counts, squared, uses, pairs, MAX_PROFILES)
    return replace(table, coarse=_coarsened(table, uses, pairs))


def _coarsened(table: DistanceTable, uses: Integers, pairs: CapturePairs) -> DistanceTable | None:
    """Return a table with fewer distances and profiles, or None if this one is small already."""
    counts, squared = table.open_traps, table.squared
    if len(counts) <= _COARSE_PROFILES and len(squared) <= _COARSE_DISTANCES:
        return None
    if len(squared) > _COARSE_DISTANCES:
        squared = np.append(0, np.geomspace(squared[1], squared[-1], _COARSE_DISTANCES - 1))
        counts = counts @ interpolation_weights(table.squared, squared)
    profile_uses = np.bincount(table.profile, uses)
    pooled = _pool_profiles(counts, squared, profile_uses, pairs, _COARSE_PROFILES)
    return replace(pooled, profile=pooled.profile[table.profile])


def locate(values: Floats, nodes: Floats) -> tuple[Integers, Floats]:
    """Return the index of the node below each value, and the fraction of the way to the next."""
    position = np.interp(values, nodes, np.arange(len(nodes)))
    below = np.minimum(position.astype(np.intp), len(nodes) - 2)
    return below, position - below


def interpolation_weights(values: Floats, squared: Floats) -> csr_array:
    """Return [value, node] weights that interpolate each value linearly on the nodes `squared`."""
    below, fraction = locate(values, squared)
    shares = np.column_stack([1 - fraction, fraction]).ravel()
    columns = np.column_stack([below, below + 1]).ravel()
    starts = np.arange(0, len(shares) + 1, 2)
    return csr_array((shares, columns, starts), shape=(len(values), len(squared)))


def _pool_profiles(
    counts: NDArray[np.floating], squared: Floats, uses: Integers, pairs: CapturePairs, limit: int
) -> DistanceTable:
    """Return a table of at most `limit` profiles, each the mean of similar rows of `counts`.

    The means are weighted by `uses`, the number of pairs with each row.
    """
    profile = _cluster_views(counts, squared, pairs, limit)
    weights = (uses / np.bincount(profile, uses)[profile]).astype(counts.dtype)
    means = csr_array((weights, (profile, np.arange(len(counts))))) @ counts
    return DistanceTable(squared, means.astype(np.float64), profile)


def _squared_lengths(offsets: Floats) -> Floats:
    return np.asarray(np.round(offsets[..., 0] ** 2 + offsets[..., 1] ** 2, 4))


def _distance_nodes(pairs: CapturePairs, views: Integers) -> Floats:
    """Return the squared distances between traps, or a geometric series if there are too many."""
    nodes = np.array([0.0, round(pairs.extent**2, 4)])
    for _, offsets, _ in pairs.trap_offsets(views):
        squares = _squared_lengths(offsets)
        if len(nodes) <= MAX_DISTANCES:
            nodes = np.union1d(nodes, squares)
        else:  # Only the shortest distance still matters, as the start of the series.
            nodes[1] = squares[squares > 0].min(initial=nodes[1])
    if len(nodes) <= MAX_DISTANCES:
        return nodes
    return np.append(0, np.geomspace(nodes[1], nodes[-1], MAX_DISTANCES - 1))


def _cluster_views(
    counts: NDArray[np.floating], squared: Floats, pairs: CapturePairs, limit: int
) -> Integers:
    """Give equal rows of `counts` one label, or cluster by k-means if over `limit` are distinct."""
    variances = np.geomspace(pairs.spacing / 2, pairs.extent, 10) ** 2
    kernel = np.exp(-squared[:, np.newaxis] / (2 * variances)).astype(np.float32)
    features = np.column_stack([np.log1p(counts @ kernel), 10 * counts[:, 0]]).astype(np.float64)
    profile = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(features.round(5)), False))[0]
    if profile.max() >= limit:
        distinct = np.unique(profile, return_index=True)[1]
        sample = features[np.random.default_rng(0).permutation(distinct)[:_VIEWS_CLUSTERED]]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # An empty cluster does no harm.
            centres, _ = kmeans2(sample, sample[:limit], _CLUSTERING_ROUNDS, minit="matrix")
        profile = pd.factorize(vq(features, centres)[0])[0]
    return np.asarray(profile)
