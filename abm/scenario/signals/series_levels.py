"""Detect and remove a change of level that comes from a change of sensor or station.

A *source* is the set of rows that share a label in one column, such as `sensor` = MODIS. If sources
differ in level, and one takes over from another, the series has a step that the climate never had.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from abm.scenario.fields import Array
from abm.scenario.signals.series_dates import Integers

MAX_SOURCES = 30
MIN_ROWS = 3
MIN_SHARE_WITH_OVERLAP = 0.15
"""A change matters if its standard deviation is this share of that of the aligned series."""
MIN_SHARE_WITHOUT_OVERLAP = 0.3
"""The same for sources that never overlap, whose means also differ because the climate does."""


@dataclass(frozen=True, eq=False)
class SourceLevels:
    """The sources of a series, and the level of each relative to the one that ends last.

    Attributes:
        names: The label of each source.
        source: For each row, the number of its source.
        times: The time of each row.
        values: The value of each row.
        offsets: Each source's level minus that of the last, or the log of their ratio if `scaled`.
        scaled: Whether sources differ by a factor, as is assumed if no value is negative.
        overlapping: Whether every offset was measured at times that two sources share.
    """

    names: list[str]
    source: Integers
    times: Array
    values: Array
    offsets: Array
    scaled: bool
    overlapping: bool

    @property
    def aligned(self) -> Array:
        """The values, with every source brought to the level of the last."""
        offsets = self.offsets[self.source]
        return self.values * np.exp(-offsets) if self.scaled else self.values - offsets

    def distort(self, shortest_span: float) -> bool:
        """Return whether the changing mix of sources noticeably changes the level of the series.

        Labels that alternate, such as seasons or quality flags, are not sources. Without an
        overlap, each source must last `shortest_span`, so that its mean is not that of one season.
        """
        spans = [np.unique(self.times[self.source == n]) for n in range(len(self.names))]
        spans = [times for times in spans if len(times) >= MIN_ROWS]
        first, last = self.times.min(), self.times.max()
        takes_over = any(
            max(times[0] - first, last - times[-1]) > 3 * np.diff(times).max() for times in spans
        )
        parallel = sum(map(len, spans)) > 1.2 * len(np.unique(self.times))
        long_enough = self.overlapping or sum(np.ptp(t) >= shortest_span for t in spans) > 1
        if len(spans) < 2 or not (takes_over or parallel) or not long_enough:
            return False
        rows = pd.DataFrame({"aligned": self.aligned, "level": self.offsets[self.source]})
        if self.scaled:
            rows["level"] = np.exp(rows["level"]) * rows["aligned"].mean()
        spread = rows.groupby(self.times).mean().std()
        share = MIN_SHARE_WITH_OVERLAP if self.overlapping else MIN_SHARE_WITHOUT_OVERLAP
        return bool(spread["level"] > max(share * spread["aligned"], 1e-9 * abs(self.values).max()))


def measure_levels(labels: "pd.Series[str]", times: Array, values: Array) -> SourceLevels:
    """Estimate each source's level, by least squares on the differences between pairs of sources.

    Two sources are compared over the period that they share. Their overall means decide only where
    no chain of overlaps links them.
    """
    source, _ = pd.factorize(labels.str.casefold())
    names = [str(name) for name in labels.groupby(source).first()]
    series = [
        part.groupby(times[part.index]).mean() for _, part in pd.Series(values).groupby(source)
    ]
    scaled = bool(values.min() >= 0 and all(part.any() for part in series))
    level = np.log if scaled else np.positive
    identity = np.eye(len(series))
    contrasts, differences, weights = [], [], []
    for one, other in combinations(range(len(series)), 2):
        shared = _means_in_overlap(series[one], series[other])
        if shared is None or (scaled and min(shared[:2]) == 0):
            shared = series[one].mean(), series[other].mean(), 1e-8
        contrasts.append(identity[one] - identity[other])
        differences.append(level(shared[0]) - level(shared[1]))
        weights.append(np.sqrt(shared[2]))
    design, weight = np.reshape(contrasts, (-1, len(series))), np.array(weights)
    offsets = np.linalg.lstsq(design * weight[:, None], weight * differences, rcond=1e-12)[0]
    offsets -= offsets[np.lexsort(np.transpose([part.index[[0, -1]] for part in series]))[-1]]
    linked = len(series) == 1 or (
        (weight >= 1).any() and np.linalg.matrix_rank(design[weight >= 1]) == len(series) - 1
    )
    return SourceLevels(names, source, times, values, offsets, scaled, bool(linked))


def _means_in_overlap(
    one: "pd.Series[float]", other: "pd.Series[float]"
) -> tuple[float, float, float] | None:
    """Return the means of two sources over their shared period, and the number of times compared.

    The dates that both have are used if there are enough. Otherwise `other` is interpolated.
    """
    times = one.index.intersection(other.index)
    if len(times) < MIN_ROWS:
        within = one.index[(one.index >= other.index[0]) & (one.index <= other.index[-1])]
        times = within if len(within) >= MIN_ROWS else times
    if times.empty:
        return None
    return one[times].mean(), float(np.interp(times, other.index, other).mean()), len(times)
