"""Which notes a fit of movement calls for."""

import math
from collections.abc import Iterator

from abm.notes import Note
from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.trapping.checks.outliers import Flags
from experiments.trapping.movement.groups import ALL, FEWEST_MICE_IN_GROUP, Group
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.scenario_table import simulated_values

_FEW_MICE = 30


def outlier_warning(outlying: Flags, sigma_without: Interval | None) -> Note:
    """Say how many of the fitted pairs are outliers, and what σ would be without them."""
    counts = {"outliers": int(outlying.sum()), "pairs": len(outlying)}
    if sigma_without is None:
        return MovementNote.OUTLIERS_INCLUDED(**counts)
    sigma = interval_text(sigma_without, "m")
    return MovementNote.SIGMA_WITHOUT_OUTLIERS(**counts, home_sigma=sigma)


def estimate_warnings(groups: dict[str, Group]) -> Iterator[Note]:
    """Say what is only a bound, what was held, and which groups had too few data."""
    pooled = groups[ALL].estimates
    used = simulated_values(pooled)
    if pooled.diffusion.unbounded:
        yield MovementNote.UNBOUNDED_DIFFUSION(
            lag=f"{pooled.shortest_lag:g} {'day' if pooled.shortest_lag == 1 else 'days'}",
            choice="the lower bound" if math.isfinite(pooled.diffusion.low) else "an assumed value",
            diffusion=number(used["diffusion"]),
        )
    if pooled.home_sigma.unbounded:
        sigma = used["home_sigma"]
        choice = "free diffusion" if math.isinf(sigma) else f"the best fit, {number(sigma)} m"
        yield MovementNote.UNBOUNDED_RANGE(choice=choice)
    if pooled.variation is not None and pooled.variation.differ:
        yield MovementNote.RANGES_DIFFER(home_sigma=number(pooled.home_sigma.estimate))
    if pooled.drift_held:
        yield MovementNote.DRIFT_HELD(reason=pooled.drift_held)
    if 0 < groups[ALL].mice < _FEW_MICE:
        yield MovementNote.FEW_MICE(mice=groups[ALL].mice)
    for name, group in groups.items():
        if group.fallback and group.pairs < groups[ALL].pairs:
            yield MovementNote.POOLED_GROUP(group=name, reason=group.fallback)
        elif name != ALL and not group.fallback and group.mice < FEWEST_MICE_IN_GROUP:
            yield MovementNote.SMALL_GROUP_FITTED(group=name, mice=group.mice)
