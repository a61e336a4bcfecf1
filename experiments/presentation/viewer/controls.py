"""The viewer's numeric controls, and the changes that they make to a scenario.

A control shows one number. If the scenario has several, by class or by patch, the control shows the
first that is positive and finite (the `default`, if possible), and the others are scaled in
proportion. For a raster of capacities, it shows a factor that multiplies the map.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from abm.errors import InputError
from abm.scenario.loading import load_scenario
from abm.scenario.schema import RasterRule, Scenario

CAPACITY, VARIATION, SEED = "habitat.capacity", "population.variation", "run.seed"


class Control(NamedTuple):
    """A text box of the viewer: its name, the key that it edits, its field unit, and a hint."""

    name: str
    key: str
    field_unit: str = ""
    hint: str = ""

    def label(self, scenario: Scenario) -> str:
        """Return the label of the box, with its unit if the scenario has field units."""
        if self._is_raster_factor(scenario):
            return f"{self.name} (× the map)"
        has_unit = self.field_unit and scenario.units == "field"
        return f"{self.name} ({self.field_unit})" if has_unit else self.name

    def value(self, scenario: Scenario) -> float | None:
        """Return the number to show, or None if the control does not apply to the scenario."""
        if self._is_raster_factor(scenario):
            return 1.0
        if self.key.endswith("contact_rate") and not scenario.infection:
            return None
        if self.key.startswith(VARIATION) and scenario.population.types:
            return None
        values = self._governed_values(scenario).values()
        entries = [entry for value in values for entry in _entries(value)]
        return next(filter(_is_positive_and_finite, entries), entries[0]) if entries else 0.0

    def text(self, scenario: Scenario) -> str:
        """Return the control's value in the scenario as the text for its box."""
        shown = self.value(scenario)
        return "" if shown is None else str(shown).removesuffix(".0")

    def changes(self, scenario: Scenario, text: str) -> dict[str, Any]:
        """Return the changes, by dotted scenario key, that set the control to the typed `text`."""
        try:
            wanted = int(text) if self.key == SEED and text.isdecimal() else float(text)
        except ValueError:
            raise InputError(f"{self.name}: {text[:40]!r} is not a number such as 0.5.") from None
        shown = self.value(scenario)
        if shown is None or wanted == shown:
            return {}
        if not _is_positive_and_finite(shown) or not wanted >= 0:
            return {self.key: wanted}

        def scaled(value: Any) -> Any:
            """Scale a number, or a table of numbers, by the ratio of the typed value to the old."""
            if isinstance(value, dict):
                return {key: scaled(entry) for key, entry in value.items()}
            if value == shown:
                return wanted
            fixed = isinstance(value, str) or not _is_positive_and_finite(abs(value))
            return value if fixed else float(f"{value * wanted / shown:.12g}")

        return {key: scaled(value) for key, value in self._governed_values(scenario).items()}

    def _is_raster_factor(self, scenario: Scenario) -> bool:
        """Return whether this is the capacity control and the capacity comes from a raster file."""
        entries = _entries(scenario.habitat.capacity)
        return self.key == CAPACITY and any(isinstance(entry, str) for entry in entries)

    def _governed_values(self, scenario: Scenario) -> dict[str, Any]:
        """Return every value of the scenario that this control scales, by dotted key."""
        given: Any = scenario
        for name in self.key.split("."):
            given = getattr(given, name, None)
        values = {self.key: given}
        if self.key == CAPACITY:
            patches = enumerate(scenario.habitat.patches)
            values |= {f"habitat.patches.{i}.capacity": patch.capacity for i, patch in patches}
        if self._is_raster_factor(scenario):
            rule = scenario.habitat.raster or RasterRule()
            values["habitat.raster.classes"] = rule.classes
            values["habitat.raster.intercept"] = rule.intercept
            if rule.classes is None:
                values["habitat.raster.slope"] = 1.0 if rule.slope is None else rule.slope
        return {key: value for key, value in values.items() if value is not None}


CONTROLS = (
    Control("Capacity", CAPACITY, "mice/ha", "The density of mice that the land supports"),
    Control("Contact rate", "infection.contact_rate", "ha/day", "The transmission coefficient β"),
    Control("Diffusion D", "movement.diffusion", "m²/day", "How fast a mouse moves"),
    Control("Home range σ", "movement.home_sigma", "m", "Use inf for mice without a home"),
    Control("Variation in σ (CV)", f"{VARIATION}.home_sigma", hint="0 means identical mice"),
    Control("Variation in contact (CV)", f"{VARIATION}.contact_rate", hint="0 means no variation"),
    Control(
        "Crowded emigration",
        "dispersal.crowded_emigration_rate",
        "/day",
        "The rate at which resident adults leave home when the land is at its capacity",
    ),
    Control("Settlement", "dispersal.settlement_rate", "/day", "How soon transients make a home"),
    Control("Scale", "run.scale", "× real mice", "Simulated mice for each real one"),
    Control("Seed", SEED, hint="Both scenarios use this seed"),
)
KEYS_THAT_KEEP_THE_STEP = {"run.scale", SEED}


def apply_controls(scenario: Scenario, typed: Mapping[str, str]) -> Scenario:
    """Return the scenario with the text typed for each key. New rates lead to a new time step."""
    changes: dict[str, Any] = {}
    for control in CONTROLS:
        if control.key in typed:
            changes |= control.changes(scenario, typed[control.key])
    if changes.keys() - KEYS_THAT_KEEP_THE_STEP:
        changes["run.step"] = None
    return load_scenario(scenario, changes)


def _entries(value: Any) -> list[Any]:
    """Return the entries of a value by class with the default first, or a lone value in a list."""
    if not isinstance(value, dict):
        return [value]
    return [value[key] for key in sorted(value, key=lambda key: key != "default")]


def _is_positive_and_finite(value: float) -> bool:
    return 0 < value < math.inf
