"""R0 and the critical density over the draws of a posterior, with their intervals."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from abm.notes import Note
from abm.progress import progress
from abm.scenario.model import Model, build_model
from abm.scenario.schema import Scenario
from mean_field.analysis.floquet import periodic_r0
from mean_field.analysis.thresholds import Invasion
from mean_field.notes import MeanFieldNote

QUANTITIES = {
    "r0": "R0",
    "r0_periodic": "the periodic R0",
    "critical_capacity": "the critical capacity",
    "critical_density": "the critical density",
}


@dataclass(frozen=True)
class OverDraws:
    """A quantity's median and 95% interval, and its value in each draw (NaN if undefined)."""

    estimate: float
    low: float
    high: float
    values: list[float]

    @classmethod
    def of(cls, given: Iterable[float | None]) -> "OverDraws | None":
        """Summarise the values that are defined; return None if there are none."""
        values = np.array(list(given), dtype=float)
        defined = values[~np.isnan(values)]
        if not len(defined):
            return None
        # Order statistics, because interpolation has no meaning next to an infinite value.
        middle, low, high = np.quantile(defined, [0.5, 0.025, 0.975], method="inverted_cdf")
        return cls(float(middle), float(low), float(high), values.tolist())

    def share_above_1(self) -> float:
        """Return the share of the defined values that exceed 1."""
        return float(np.mean([value > 1 for value in self.values if not math.isnan(value)]))


@dataclass(frozen=True)
class PosteriorThresholds:
    """The thresholds of the infection over a posterior. One that no draw defines is None.

    A draw whose R0 is below 1 at every capacity has an infinite critical capacity and density. One
    whose R0 is above 1 at every capacity has 0. Both count in the intervals.
    """

    draws: int
    r0: OverDraws | None
    r0_periodic: OverDraws | None
    critical_capacity: OverDraws | None
    critical_density: OverDraws | None
    probability_r0_above_1: float | None
    probability_r0_periodic_above_1: float | None


def thresholds_over(
    draws: list[Scenario], at: float | None
) -> tuple[PosteriorThresholds, list[Note]]:
    """Return the thresholds over the draws, and notes on the draws that have none."""
    rows = []
    with progress("Analysing the draws", len(draws)) as advance:
        for draw in draws:
            rows.append(_thresholds_of_draw(build_model(draw), at))
            advance(1)
    columns = dict(zip(QUANTITIES, map(OverDraws.of, zip(*rows, strict=True)), strict=True))
    notes = []
    for name, column in columns.items():
        if column and (count := int(np.isnan(column.values).sum())):
            what = QUANTITIES[name]
            notes.append(MeanFieldNote.UNDEFINED_IN_DRAWS(what=what, count=count, total=len(draws)))
    if density := columns["critical_density"]:
        kinds = {math.inf: MeanFieldNote.DRAWS_NEVER_INVADED, 0: MeanFieldNote.DRAWS_ALWAYS_INVADED}
        for value, kind in kinds.items():
            if count := density.values.count(value):
                notes.append(kind(count=count, total=len(draws)))
    r0, periodic, capacity, density = columns.values()
    shares = (each.share_above_1() if each else None for each in (r0, periodic))
    return PosteriorThresholds(len(draws), r0, periodic, capacity, density, *shares), notes


def _thresholds_of_draw(model: Model, at: float | None) -> tuple[float | None, ...]:
    """Return one draw's value of each of the `QUANTITIES`."""
    invasion = Invasion(model, at)
    r0, factor, capacity, _ = invasion.threshold
    density = invasion.critical_density()
    if r0 is not None and factor is None:
        capacity = density = 0.0 if r0 > 1 else math.inf
    return r0, periodic_r0(model, like=invasion.generation), capacity, density
