"""The effect of each setting of an intervention in a sweep, from replicates paired by seed."""

import math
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
        reference: The setting without the intervention, or else the one with the most infection.
        is_untreated: Whether the reference switches the intervention off.
        reductions: By place and setting, the relative reduction from the reference. The places are
            the zones and then None, the whole map, but only those with infection in the reference.
        best: The other setting with the least infection in the first place.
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


def control_effects(
    runs: pd.DataFrame, keys: Sequence[str], zones: Sequence[str], per_host: bool
) -> ControlEffects | None:
    """Compare the settings of the interventions. Return None if that is not possible.

    Args:
        runs: The agents' rows of sweep.csv.
        keys: All the varied keys.
        zones: The names of the zones.
        per_host: Compare the prevalence instead of the density of infectious mice. A zone's density
            includes all species, so with several it does not give that of the infectious mice.
    """
    varied = list(filter(is_control_key, keys))
    if not varied or runs["prevalence"].isna().any():  # a run that stopped early has no outcome
        return None
    infection: dict[str | None, pd.Series] = {
        zone: runs[f"{zone} prevalence"] * (1 if per_host else runs[f"{zone} density"])
        for zone in zones
        if runs[f"{zone} density"].notna().all()
    }
    infection[None] = runs["prevalence" if per_host else "infectious"]
    rows = dict(iter(runs.groupby(varied, sort=False)))
    by_place = {
        place: {s: values[each.index].groupby(each["replicate"]).mean() for s, each in rows.items()}
        for place, values in infection.items()
        if values.any()
    }
    if len(rows) < 2 or not by_place:
        return None
    off = [SWITCHED_OFF.get(key.rpartition(".")[2]) for key in varied]
    switched_off = {
        setting: sum(str(value) == zero for value, zero in zip(setting, off, strict=True))
        for setting in rows
    }
    first = next(iter(by_place.values()))
    reference = max(rows, key=lambda setting: (switched_off[setting], first[setting].mean()))
    reductions = {
        place: {setting: relative_reduction(means[reference], means[setting]) for setting in rows}
        for place, means in by_place.items()
    }
    reductions = {p: by for p, by in reductions.items() if not math.isnan(by[reference].estimate)}
    if not reductions:
        return None
    first = by_place[next(iter(reductions))]
    best = min((s for s in rows if s != reference), key=lambda setting: first[setting].mean())
    is_untreated = switched_off[reference] > 0
    differ, persisted = means_differ(list(first.values())), rows[best]["persisted"]
    return ControlEffects(varied, reference, is_untreated, reductions, best, differ, persisted)
