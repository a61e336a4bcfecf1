"""R0 and the critical capacity of the scenario on screen."""

from typing import NamedTuple

from abm.errors import InputError
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from mean_field.equilibria import disease_free
from mean_field.reproduction import reproduction_number
from mean_field.snapshot import Snapshot, held_still
from mean_field.thresholds import critical_factor


class Threshold(NamedTuple):
    """Without forcing or interventions, as from `analyze`. What is not defined is None."""

    r0: float | None = None
    critical_capacity: float | None = None


_known: dict[str, Threshold] = {}


def threshold_of(scenario: Scenario) -> Threshold:
    """On a map this takes seconds, so it is kept for later tabs, resets and seeds."""
    key = load_scenario(scenario, {"run.seed": 0, "run.scale": 1, "run.step": None}).to_toml()
    if key not in _known:
        _known[key] = _find(scenario) if scenario.infection else Threshold()
    return _known[key]


def _find(scenario: Scenario) -> Threshold:
    try:
        snapshot = Snapshot.of(held_still(scenario, None)).sealed()
    except InputError:  # too large to analyse
        return Threshold()
    healthy = disease_free(snapshot)
    if healthy is None:
        return Threshold()
    number, land = reproduction_number(snapshot, healthy), snapshot.model.landscape
    factor = critical_factor(snapshot, healthy, number)
    capacity = land.total(land.capacity.sum(0)) / land.habitat_cells
    return Threshold(number, factor * capacity if factor and capacity < float("inf") else None)
