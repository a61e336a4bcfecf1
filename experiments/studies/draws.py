"""The parameter values that a study simulates: one set, or many draws from a posterior.

A parameter of movement with no upper bound is never drawn above its fitted value, since any upper
end would be arbitrary. A speed that grows without limit with that parameter is then a lower bound.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from abm.scenario.classes import as_table
from abm.scenario.loading import apply_setting, load_scenario
from abm.scenario.model import build_model
from abm.scenario.schema import Scenario, to_data
from experiments.calibration import keys
from experiments.calibration.default_priors import TRANSIENTS
from experiments.calibration.keys import Template
from experiments.calibration.problem import narrowed_ranges
from experiments.calibration.result import CalibrationData
from experiments.studies import variants
from experiments.studies.variants import DISPERSING_STAGES, Variant, selects_any
from experiments.trapping.movement import scenario_table
from experiments.trapping.movement.groups import ALL
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.scenario_table import PARAMETERS, MovementTable

RUNS_OF_A_DRAW = 2  # the fewest that separate chance from the variance between draws
LEAST_SHARE = 0.1  # a drawn σ or D is at least this share of its estimate


@dataclass(frozen=True)
class ScenarioSet:
    """The scenario as fitted at one set of parameter values, and its standard variants."""

    fitted: Scenario
    standard: list[Variant]

    @classmethod
    def of(cls, base: Scenario, fit: variants.Movements) -> "ScenarioSet":
        """Give the base a fitted movement, and derive the standard variants."""
        fitted = load_scenario(base, fit.changes(base))
        return cls(fitted, variants.standard_variants(base, fit))


def calibrated_scenarios(
    base: Scenario, fit: MovementFitData, rates: CalibrationData, changes: Mapping[str, Any]
) -> tuple[ScenarioSet, list[ScenarioSet]]:
    """Return the scenarios at the posterior medians, and at each draw from the posterior."""
    tables = to_data(rates.scenario)
    seasons = {"forcing": tables.get("forcing"), "run.start_date": rates.scenario.run.start_date}
    template = Template.of(load_scenario(base, seasons), rates.template.held)

    def build_scenarios(values: dict[str, float], z_scores: np.ndarray) -> ScenarioSet:
        """Return the scenarios at these rates, and at a z-score for each parameter of movement."""
        calibrated = rates.template.filled(values)
        scenario = _with_calibrated_dispersal(template.scenario(values), calibrated)
        variation = variants.simulated_variation(fit, scenario, changes, z_scores[-1])
        movement = drawn_movement(fit, z_scores[:-1]) if z_scores.any() else fit.movement
        middle, low, high = (
            _resident_movement(variation.with_mean_sigma(table), base, changes, values)
            for table in (movement, fit.movement_low, fit.movement_high)
        )
        return ScenarioSet.of(scenario, variants.Movements(middle, low, high, variation.cv))

    medians = {key: parameter.estimate for key, parameter in rates.parameters.items()}
    medians |= {k: keys.number_at(tables, k) or 0 for k in medians if k.startswith("forcing.")}
    count = math.ceil(base.run.replicates / RUNS_OF_A_DRAW)
    generator = np.random.default_rng(base.run.seed)
    strata = ndtri((np.arange(count) + 0.5) / count)
    z_scores = np.column_stack([generator.permutation(strata) for _ in (*PARAMETERS, "variation")])
    rows = rates.posterior.iloc[np.arange(count) % len(rates.posterior)].to_dict("records")
    draws = list(map(build_scenarios, rows, z_scores))
    return build_scenarios(medians, np.zeros_like(z_scores[0])), draws


def drawn_movement(fit: MovementFitData, z_scores: np.ndarray) -> MovementTable:
    """Return the movement `z_scores` standard errors from the fit, one for each of `PARAMETERS`.

    Square roots are taken as normal, and each side of an interval has its own width.
    """
    table: MovementTable = {}
    for name, z in zip(PARAMETERS, z_scores.tolist(), strict=True):
        middle = as_table(fit.movement[name])
        end = as_table((highest_drawn(fit) if z > 0 else fit.movement_low)[name])
        drawn = {}
        for key in middle | end:
            root, end_root = (math.sqrt(_value_or_default(side, key)) for side in (middle, end))
            shift = (end_root - root) * abs(z) / 1.96 if math.isfinite(end_root - root) else 0
            least = 0 if name == "home_drift" else LEAST_SHARE * root**2
            drawn[key] = float(f"{max(max(root + shift, 0) ** 2, least):.4g}")
        table[name] = drawn if len(drawn) > 1 else drawn["default"]
    return table


def _with_calibrated_dispersal(scenario: Scenario, calibrated: keys.Tables) -> Scenario:
    """Give subadults and transients the movement that they had in the calibration.

    It differs from the base's if it was scaled with an estimated value of all mice, or narrowed.
    """
    changes = {}
    for name, entries in variants.assumed_movement(scenario).items():
        for selector in entries:
            key = keys.key_of("movement", name, selector)
            if (value := keys.number_at(calibrated, key)) is not None:
                changes[key] = value
    return load_scenario(scenario, changes)


def _resident_movement(
    movement: MovementTable,
    base: Scenario,
    changes: Mapping[str, Any],
    values: Mapping[str, float],
) -> MovementTable:
    """Return a fitted movement with the values that the user set or the calibration estimated."""

    def is_resident_movement_key(key: str) -> bool:
        table, *rest = keys.parts_of(key)
        path = " ".join(rest)
        is_fitted = table == "movement" and selects_any(path, PARAMETERS)
        return is_fitted and not selects_any(path, DISPERSING_STAGES)

    if "movement" in changes:  # the whole table was set, and the base holds it
        movement = {name: getattr(base.movement, name) for name in PARAMETERS}
    tables: dict[str, Any] = {"movement": copy.deepcopy(movement)}
    for key in filter(is_resident_movement_key, changes):
        if changes[key] is not None:
            apply_setting(tables, key, changes[key])
    if not keys.is_held(keys.HOME_SIGMA, changes):
        tables["movement"]["home_sigma"] = narrowed_ranges(tables["movement"]["home_sigma"])
    estimated = {key: value for key, value in values.items() if is_resident_movement_key(key)}
    return dict(keys.with_numbers(tables, estimated, changes)["movement"])


def highest_drawn(fit: MovementFitData) -> MovementTable:
    """Return the movement that a draw has at the upper end of the fit's 95% intervals.

    A group with no upper bound on D keeps its value, or follows the pooled D where that is
    bounded and higher. `fit.movement_high` instead gives such a group a D that stands for infinity.
    """
    middle, high = as_table(fit.movement["diffusion"]), as_table(fit.movement_high["diffusion"])
    pooled = 0.0 if fit.pooled.diffusion.unbounded else high["default"]
    table = {key: _value_or_default(high, key) for key in middle | high}
    for key in _unbounded_classes(fit, "diffusion"):
        table[key] = max(_value_or_default(middle, key), pooled)
    return fit.movement_high | {"diffusion": table if len(table) > 1 else table["default"]}


def unbounded_values(fit: MovementFitData, scenario: Scenario, name: str) -> dict[str, float]:
    """Return the entries of `movement.NAME` that a scenario has from a fit with no upper bound.

    A small group that borrows a bounded, pooled D is not among them.
    """
    used = as_table(getattr(scenario.movement, name))
    fitted = as_table(fit.movement[name]), as_table(fit.changes[f"movement.{name}"])
    highest = as_table(highest_drawn(fit)[name])
    return {
        key: used[key]
        for key in _unbounded_classes(fit, name)
        if key in used
        and any(used[key] == _value_or_default(table, key) < math.inf for table in fitted)
        and not used[key] < _value_or_default(highest, key) < math.inf
    }


def bounds_on_speed(
    fit: MovementFitData, rates: CalibrationData | None, scenario: Scenario
) -> tuple[str, ...]:
    """Return the keys that have no upper bound, and with which this scenario's speed would grow.

    D is such a key only if some mice walk freely with it. Within a home range its effect has a
    limit, which the scenario at the high end of the fit simulates.
    """
    unbounded = []
    for name in PARAMETERS:
        values = unbounded_values(fit, scenario, name)
        if values and _widens_travel(scenario, name, values):
            unbounded.append(f"movement.{name}")
    tables = to_data(scenario)
    for key, parameter in rates.parameters.items() if rates else ():
        of_movement = key.startswith(("movement.", TRANSIENTS))
        used = keys.number_at(tables, key) or 0
        if of_movement and parameter.edge == "high" and used >= parameter.low:
            unbounded.append(key)
    return tuple(dict.fromkeys(unbounded))


def _widens_travel(scenario: Scenario, name: str, values: dict[str, float]) -> bool:
    """Tell whether raising these entries would widen a home range or speed up a free walk."""
    raised = as_table(getattr(scenario.movement, name)) | {k: 2 * v + 1 for k, v in values.items()}
    before = build_model(scenario).movement
    after = build_model(load_scenario(scenario, {f"movement.{name}": raised})).movement
    return any(after.sigma > before.sigma) or any(after.home_diffusion > before.home_diffusion)


def _unbounded_classes(fit: MovementFitData, name: str) -> list[str]:
    """Return the class selectors for which the fit has no upper bound on `movement.NAME`."""
    groups = scenario_table.groups_by_selector(fit.groups)
    classes = as_table(fit.movement[name]) | as_table(fit.movement_high[name])
    estimates = {key: fit.groups[groups.get(key, ALL)].estimates for key in classes}
    return [key for key in classes if getattr(estimates[key], name).unbounded]


def _value_or_default(table: dict[str, float], key: str) -> float:
    """Return the value for a class selector, or the table's "default" if it has none."""
    return table.get(key, table["default"])
