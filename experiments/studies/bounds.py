"""Parameters of movement on which the data set no upper bound, and the results that rest on them.

A study never draws such a parameter above the value of the fit, since any upper end would be
arbitrary. A speed that grows without limit with that parameter is then only a lower bound.
"""

import math

import numpy as np

from abm.scenario.loading import load_scenario
from abm.scenario.model import build_model
from abm.scenario.schema import Scenario, to_data
from experiments.calibration import keys
from experiments.calibration.default_priors import TRANSIENTS
from experiments.calibration.result import CalibrationData
from experiments.studies.variants import as_table
from experiments.trapping.movement import scenario_table
from experiments.trapping.movement.groups import ALL
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.scenario_table import PARAMETERS, MovementTable


def highest_drawn(fit: MovementFitData) -> MovementTable:
    """Return the movement that a draw has at the upper end of the fit's 95% intervals.

    A group with no upper bound on D keeps its value, or follows the pooled D where that is
    bounded and higher. `fit.movement_high` instead gives such a group a D that stands for infinity.
    """
    middle, high = as_table(fit.movement["diffusion"]), as_table(fit.movement_high["diffusion"])
    pooled = 0.0 if fit.pooled.diffusion.unbounded else high["default"]
    table = {key: _entry(high, key) for key in middle | high}
    for key in _unbounded_classes(fit, "diffusion"):
        table[key] = max(_entry(middle, key), pooled)
    return fit.movement_high | {"diffusion": table if len(table) > 1 else table["default"]}


def unbounded_values(fit: MovementFitData, scenario: Scenario, name: str) -> dict[str, float]:
    """Return the entries of `movement.NAME` that a scenario has from a fit with no upper bound.

    A small group that borrows a bounded, pooled D is not among them.
    """
    fitted, used = as_table(fit.movement[name]), as_table(getattr(scenario.movement, name))
    highest = as_table(highest_drawn(fit)[name])
    return {
        key: used[key]
        for key in _unbounded_classes(fit, name)
        if key in used
        and used[key] == _entry(fitted, key) < math.inf
        and not used[key] < _entry(highest, key) < math.inf
    }


def bounds_on_speed(
    fit: MovementFitData, rates: CalibrationData | None, scenario: Scenario
) -> tuple[str, ...]:
    """Return the keys that have no upper bound, and with which this scenario's speed would grow.

    D is such a key only if some mice walk freely with it. Within a home range its effect has a
    limit, which the scenario at the high end of the fit simulates.
    """
    bounded = []
    for name in PARAMETERS:
        values = unbounded_values(fit, scenario, name)
        if values and _widens_travel(scenario, name, values):
            bounded.append(f"movement.{name}")
    tables = to_data(scenario)
    for key, parameter in rates.parameters.items() if rates else ():
        of_movement = key.startswith(("movement.", TRANSIENTS))
        used = keys.number_at(tables, key) or 0
        if of_movement and parameter.edge == "high" and used >= parameter.low:
            bounded.append(key)
    return tuple(dict.fromkeys(bounded))


def _widens_travel(scenario: Scenario, name: str, values: dict[str, float]) -> bool:
    """Tell whether raising these entries would widen a home range or speed up a free walk."""
    raised = as_table(getattr(scenario.movement, name)) | {k: 2 * v + 1 for k, v in values.items()}
    before = build_model(scenario).movement
    after = build_model(load_scenario(scenario, {f"movement.{name}": raised})).movement
    return bool(
        np.any((after.sigma > before.sigma) | (after.home_diffusion > before.home_diffusion))
    )


def _unbounded_classes(fit: MovementFitData, name: str) -> list[str]:
    groups = scenario_table.groups_by_selector(fit.groups)
    classes = as_table(fit.movement[name]) | as_table(fit.movement_high[name])
    return [
        key
        for key in classes
        if getattr(fit.groups[groups.get(key, ALL)].estimates, name).unbounded
    ]


def _entry(table: dict[str, float], key: str) -> float:
    return table.get(key, table["default"])
