"""Putting calibrated numbers into a scenario, whatever its land."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.errors import InputError
from abm.scenario.classes import Classes
from abm.scenario.landscape import build_landscape
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario, to_data
from experiments.calibration import keys
from experiments.calibration.keys import Tables


@dataclass(frozen=True)
class Template:
    """A scenario that awaits values.

    On uneven land, the calibrated capacity is that of the cell in which the average mouse lives,
    ΣK²/ΣK, since traps are set where the mice are. The map keeps its proportions.

    Attributes:
        held: Keys that keep the scenario's own values.
        capacity: The scenario's own, in that sense.
    """

    tables: Tables
    held: Collection[str]
    capacity: float

    @classmethod
    def of(cls, scenario: Scenario, held: Collection[str] = ()) -> "Template":
        landscape = build_landscape(scenario, Classes(scenario))
        capacities = landscape.capacity[0][landscape.habitat].astype(float)
        bounded = np.isfinite(capacities).all()
        typical = float(capacities @ capacities / capacities.sum()) if bounded else math.inf
        return cls(to_data(scenario), tuple(held), typical)

    def takes(self, key: str) -> bool:
        """Tell whether the scenario has a place for this number, and does not hold its own."""
        ranging = self.tables.get("trapping", {}).get("detection") == "range"
        placed = keys.parts_of(key)[0] not in keys.ON_THE_FIELD_WORK
        return (placed or (ranging and key.startswith("trapping."))) and not keys.is_held(
            key, self.held
        )

    def filled(self, values: Mapping[str, float]) -> Tables:
        """Return the scenario's tables with those of the `values` that it takes."""
        own = {key: value for key, value in values.items() if self.takes(key)}
        capacity = own.pop(keys.CAPACITY, None)
        tables = keys.with_numbers(self.tables, own, self.held)
        if capacity is not None:
            self._set_capacity(tables["habitat"], capacity)
        return tables

    def scenario(self, values: Mapping[str, float]) -> Scenario:
        return load_scenario(self.filled(values))

    def changes(self, values: Mapping[str, float]) -> dict[str, Any]:
        """Return the same as whole values by dotted key, as `load_scenario` takes them."""
        changes: dict[str, Any] = {}
        for name, table in self.filled(values).items():
            if isinstance(table, dict):
                before = self.tables[name]
                changes |= {f"{name}.{k}": v for k, v in table.items() if v != before.get(k)}
            elif name == "forcing":
                changes[name] = table
        return changes

    def _set_capacity(self, habitat: Tables, capacity: float) -> None:
        given = habitat["capacity"]
        mapped = isinstance(next(iter(given.values())) if isinstance(given, dict) else given, str)
        if not (mapped or habitat.get("patches")):
            habitat["capacity"] = capacity
            return
        if math.isinf(self.capacity):
            raise InputError("A map with an infinite capacity cannot be scaled. Make it finite.")
        factor = capacity / self.capacity

        def scaled(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: scaled(entry) for key, entry in value.items()}
            return float(f"{value * factor:.6g}")

        for patch in habitat.get("patches", ()):
            patch["capacity"] = scaled(patch["capacity"])
        rule = habitat.setdefault("raster", {}) if mapped else {}
        if not mapped:
            habitat["capacity"] = scaled(given)
        elif "classes" in rule:
            rule["classes"] = scaled(rule["classes"])
        else:
            rule |= scaled({"slope": rule.get("slope", 1), "intercept": rule.get("intercept", 0)})
        if "max_density" in rule:
            rule["max_density"] = scaled(rule["max_density"])
