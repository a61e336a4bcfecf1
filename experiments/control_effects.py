"""The effect of each setting of an intervention in a sweep, from replicates paired by seed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy  # It loads a subpackage on first use, so most runs never pay for one.
from numpy.typing import ArrayLike

from experiments.intervals import Interval
from experiments.zones import relative_reduction

# The values that switch an intervention off, by the last part of their key, as sweep.csv has them.
SWITCHED_OFF = {"rate": "0.0", "fraction": "0.0", "factor": "1.0", "interventions": "[]"}
Setting = tuple[Any, ...]  # a value for each varied key of the interventions


def is_control_key(key: str) -> bool:
    """Return whether a dotted key describes an intervention."""
    return key.partition(".")[0] == "interventions"


def means_differ(values: ArrayLike) -> bool:
    """Test at the 5% level whether the rows of [setting, replicate] differ in their means.

    This is the F test of a two-way analysis of variance, with the replicates as blocks. Unlike the
    interval of the largest difference, it allows for the number of settings.
    """
    table = np.asarray(values, dtype=float)
    settings, replicates = table.shape
    effects = table.mean(1, keepdims=True) - table.mean()
    if min(table.shape) < 2 or not np.ptp(table, axis=0).any():
        return False
    between = replicates * (effects**2).sum() / (settings - 1)
    freedom = (settings - 1) * (replicates - 1)
    within = ((table - table.mean(0) - effects) ** 2).sum() / freedom
    return bool(between > within * scipy.special.fdtri(settings - 1, freedom, 0.95))


@dataclass(frozen=True)
class ControlEffects:
    """How much each setting of the interventions reduces the infection late in the run.

    Attributes:
        keys: The varied keys of the interventions. The effects are averaged over any other keys.
        reference: The untreated setting, or else the one with the most infection.
        is_untreated: Whether the reference switches off every intervention that was varied.
        reductions: By place and setting, the relative reduction from the reference. The places are
            the zones and then None, the whole map, but only those with infection in the reference.
        best: The treated setting with the least infection in the first place.
        settings_differ: Whether the settings differ there by more than chance.
        persisted: For each run with the best setting, whether the infection remained at its end.
    """

    keys: list[str]
    reference: Setting
    is_untreated: bool
    reductions: dict[str | None, dict[Setting, Interval]]
    best: Setting
    settings_differ: bool
    persisted: pd.Series

    def table(self, place: str | None) -> pd.DataFrame:
        """Return a row for each setting, with its `reduction` in one place and the 95% interval."""
        rows = [(*setting, *share[:3]) for setting, share in self.reductions[place].items()]
        columns = [*self.keys, "reduction", "reduction_low", "reduction_high"]
        return pd.DataFrame(rows, columns=columns)


def _switches_off(keys: Sequence[str], setting: Setting) -> bool:
    """Return whether a setting switches off every intervention that the keys belong to."""
    is_off: dict[tuple[str, ...], bool] = {}
    for key, value in zip(keys, setting, strict=True):
        parts = tuple(key.split("."))
        is_off[parts[:2]] = is_off.get(parts[:2]) or str(value) == SWITCHED_OFF.get(parts[-1])
    return all(is_off.values())


def control_effects(
    runs: pd.DataFrame, keys: Sequence[str], zones: Sequence[str]
) -> ControlEffects | None:
    """Compare the density of infectious mice between the settings of the interventions.

    `runs` are the agents' rows of sweep.csv, and `keys` are all the varied keys. Return None if
    there is nothing to compare, or if a run stopped early.
    """
    varied = list(filter(is_control_key, keys))
    if not varied or runs["infectious"].isna().any():
        return None
    columns: dict[str | None, str] = {zone: f"{zone} infectious" for zone in zones}
    rows = dict(iter(runs.groupby(varied, sort=False)))
    by_place = {
        place: {setting: each.groupby("replicate")[column].mean() for setting, each in rows.items()}
        for place, column in (columns | {None: "infectious"}).items()
        if column in runs and runs[column].notna().all() and runs[column].any()
    }
    untreated = [setting for setting in rows if _switches_off(varied, setting)]
    if len(rows) < 2 or len(untreated) == len(rows) or not by_place:
        return None
    first = next(iter(by_place.values()))
    reference = max(untreated or rows, key=lambda setting: first[setting].mean())
    reductions = {
        place: {setting: relative_reduction(means[reference], means[setting]) for setting in rows}
        for place, means in by_place.items()
        if means[reference].any()
    }
    if not reductions:
        return None
    first = by_place[next(iter(reductions))]
    treated = [setting for setting in rows if setting not in (reference, *untreated)]
    best = min(treated, key=lambda setting: first[setting].mean())
    differ = means_differ([first[setting] for setting in (reference, *treated)])
    persisted = rows[best]["persisted"]
    return ControlEffects(varied, reference, bool(untreated), reductions, best, differ, persisted)
