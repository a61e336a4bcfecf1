"""Convert movement estimates to the `[movement]` table of a scenario."""

import math
from typing import Literal, NamedTuple

import numpy as np

from abm.scenario.loading import SIGMA_VARIATION
from experiments.intervals import Interval
from experiments.trapping.labels import AGES, SEXES
from experiments.trapping.movement.estimation import MovementEstimates, crossing_diffusion
from experiments.trapping.movement.groups import ALL, GroupFit

End = Literal["estimate", "low", "high"]
MovementTable = dict[str, float | dict[str, float]]

PARAMETERS = ("diffusion", "home_sigma", "home_drift")
LEAST_CV = 0.001  # of a variation that was found; a CV of 0 would remove the types of mice


def simulated_values(estimates: MovementEstimates, end: End = "estimate") -> dict[str, float]:
    """Return D, σ and the home drift for a simulation, at the estimates or an interval end.

    Where D has only a lower bound, that bound replaces the estimate: it is the slowest walk that
    the data allow. The high end of D is then a walk that decorrelates between trap checks.
    """
    sigma, diffusion = _value_at(estimates.home_sigma, end), _value_at(estimates.diffusion, end)
    drift = _value_at(estimates.home_drift, end)
    if math.isinf(drift):
        drift = estimates.home_drift.estimate
    if estimates.diffusion.unbounded:
        diffusion = estimates.diffusion.low
        if math.isnan(diffusion):  # Without resamples there is no bound.
            crossing = crossing_diffusion(estimates.walk.home_sigma, estimates.shortest_lag)
            diffusion = min(estimates.walk.diffusion, crossing)
        elif end == "high" and math.isfinite(sigma):
            diffusion = 2 * crossing_diffusion(sigma, estimates.shortest_lag)
    if math.isinf(sigma):  # A free walker has no home to drift.
        diffusion, drift = diffusion + drift, 0.0
    values = zip(PARAMETERS, (diffusion, sigma, drift), strict=True)
    return {name: _rounded(value) for name, value in values}


def _value_at(interval: Interval, end: End) -> float:
    """Return the chosen end of an interval, or the estimate if that end is unknown."""
    value: float = getattr(interval, end)
    return interval.estimate if math.isnan(value) else value


def group_values(groups: dict[str, GroupFit], name: str, end: End = "estimate") -> dict[str, float]:
    """Return one group's D, σ and home drift for a simulation.

    A small group has a low bound on D because it is small, not because its mice are slow. So a
    group with only a bound takes the pooled D wherever its bound allows that.
    """
    values = simulated_values(groups[name].estimates, end)
    if groups[name].estimates.diffusion.unbounded and math.isfinite(values["home_sigma"]):
        pooled = simulated_values(groups[ALL].estimates, end)
        values["diffusion"] = max(values["diffusion"], pooled["diffusion"])
    return values


def movement_table(groups: dict[str, GroupFit], end: End = "estimate") -> MovementTable:
    """Return the `[movement]` table: each parameter as a number, or by class if groups differ."""
    values = {
        key: group_values(groups, name, end) for key, name in groups_by_selector(groups).items()
    }
    table: MovementTable = {}
    for parameter in PARAMETERS:
        by_class = {key: group[parameter] for key, group in values.items()}
        table[parameter] = by_class if len(set(by_class.values())) > 1 else by_class["default"]
    return table


class SigmaVariation(NamedTuple):
    """The variation in σ among mice, as a scenario takes it. The defaults are for identical mice.

    Attributes:
        cv: The coefficient of variation, less the part that the σ of the classes already give.
        factor: The mean σ over the single σ that fits all mice best. With variation, a scenario's
            `home_sigma` is the mean over mice, so each class's fitted σ is multiplied by this.
    """

    cv: float = 0.0
    factor: float = 1.0

    def with_mean_sigma(self, table: MovementTable) -> MovementTable:
        """Return a `[movement]` table for identical mice, with each σ replaced by the mean σ."""
        sigma = table["home_sigma"]
        if isinstance(sigma, dict):
            return table | {"home_sigma": {k: _rounded(self.factor * v) for k, v in sigma.items()}}
        return table | {"home_sigma": _rounded(self.factor * sigma)}


def sigma_variation(groups: dict[str, GroupFit], z_score: float = 0.0) -> SigmaVariation:
    """Return the fitted variation in σ, `z_score` standard errors from its estimate.

    Unless the fit finds that mice differ, return that of identical mice.
    """
    if ALL not in groups:  # The data gave no movement, which the caller will report.
        return SigmaVariation()
    pooled = groups[ALL].estimates
    if pooled.variation is None or not pooled.variation.differ:
        return SigmaVariation()
    spread, mean_sigma = pooled.variation.spread_and_mean(z_score)
    within = max(spread**2 - _variance_between_classes(groups), 0)
    cv = max(round(math.sqrt(math.expm1(within)), 3), LEAST_CV)
    return SigmaVariation(cv, mean_sigma / pooled.home_sigma.estimate)


def scenario_changes(groups: dict[str, GroupFit]) -> MovementTable:
    """Return the fit as changes to a scenario, by dotted key, with the variation in σ if found."""
    variation = sigma_variation(groups)
    table = variation.with_mean_sigma(movement_table(groups))
    changes = {f"movement.{name}": value for name, value in table.items()}
    return changes | {SIGMA_VARIATION: variation.cv} if variation.cv else changes


def _variance_between_classes(groups: dict[str, GroupFit]) -> float:
    """Return the variance of log σ among the recaptured mice, if each had the σ of its class."""
    used = set(groups_by_selector(groups).values())
    parts = {ALL: used - {ALL}, "adult": {name for name in used if name.startswith("adult ")}}
    pairs = {name: groups[name].pairs for name in sorted(used)}
    for whole in ("adult", ALL):  # A general key holds only the pairs that no other key takes.
        if whole in used:
            pairs[whole] = max(pairs[whole] - sum(pairs[name] for name in parts[whole]), 0)
    logs = np.log([groups[name].estimates.home_sigma.estimate for name in pairs])
    weights = np.array(list(pairs.values()))[np.isfinite(logs)]
    if not weights.any():
        return 0.0
    return float(np.cov(logs[np.isfinite(logs)], aweights=weights, bias=True))


def _rounded(value: float) -> float:
    """Round a value for a scenario to four significant digits."""
    return float(f"{value:.4g}") if value > 1e-9 else 0.0


def group_of_adults(groups: dict[str, GroupFit], sex: str) -> str:
    """Return the name of the group whose values the table gives to the adults of a sex."""
    by_key = groups_by_selector(groups)
    return next(by_key[key] for key in (f"adult {sex}", "adult", sex, "default") if key in by_key)


def groups_by_selector(groups: dict[str, GroupFit]) -> dict[str, str]:
    """Map each class selector of the `[movement]` table to the group whose values it takes.

    A sex and an age would tie for a mouse that matches both. So if adults have a fit, mice are
    classed by age, and adults by sex too. Otherwise they are classed by sex, and each age that has
    a fit is listed for each sex.
    """
    fitted = [name for name, group in groups.items() if name != ALL and not group.fallback]
    if "adult" in fitted:
        return {"default": ALL} | {name: name for name in fitted if name not in SEXES}
    sexes, ages = ([name for name in fitted if name in kind] for kind in (SEXES, AGES))
    both = {f"{age} {sex}": age for age in ages for sex in sexes}
    return {"default": ALL} | {name: name for name in fitted} | both
