"""Read and set a scenario's numbers by dotted key, including values by class and capacity maps."""

import copy
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from abm.errors import InputError
from abm.scenario.classes import Classes, as_table
from abm.scenario.fields import is_number
from abm.scenario.habitat import build_landscape
from abm.scenario.loading import key_parts, load_scenario
from abm.scenario.schema import SEXES, Scenario, to_data
from abm.scenario.variation import largest_cv_of_probability, shares_for_variation

Tables = dict[str, Any]
USUAL_BASE = "study_base"  # the preset that supplies whatever is neither estimated nor given
CAPACITY, CONTACT = "habitat.capacity", "infection.contact_rate"
CONTACT_EXPONENT = "infection.contact_exponent"
IMMIGRATION, IMPORT = ARRIVALS = ("population.immigration_rate", "infection.import_rate")
HOME_SIGMA = "movement.home_sigma"
TRAPPABILITY, TRAP_RESPONSE = "trapping.trappability", "trapping.trap_response"
RESPONSE_TO_TRAPS = (TRAPPABILITY, TRAP_RESPONSE, "trapping.compensatory")
TRAP_VARIATION = "population.variation.trappability"
COUNT_ERROR = "survey.count_error"  # the lognormal error of a table of counts; not a scenario key
FIXED_TRAPS_REASON = f"the traps are those of the survey, except for {', '.join(RESPONSE_TO_TRAPS)}"
SURVEY_TABLES = ("trapping", "survey")
HIGHEST_TRAPPABILITY = 0.95  # of an estimate for one class, whose prior is a ratio to the others


def parts_of(key: str) -> tuple[str, ...]:
    """Split a dotted key into its parts, removing any quotes."""
    return tuple(key_parts(key))


def key_of(*parts: str) -> str:
    """Join parts into a dotted key, quoting those that need it."""
    return ".".join(part if re.fullmatch(r"[\w-]+", part) else f'"{part}"' for part in parts)


def is_fixed_by_survey(key: str) -> bool:
    """Return whether the key is a trap setting that the real survey fixes."""
    return key.startswith("trapping.") and not is_held(key, RESPONSE_TO_TRAPS)


def is_of_traps(key: str) -> bool:
    """Return whether a key says how mice respond to traps, and so has no effect without traps."""
    return key.startswith("trapping.") or key == TRAP_VARIATION


def is_held(key: str, held: Collection[str]) -> bool:
    """Return whether `held` names the key, a table that contains it, or its default."""
    parts = (*parts_of(key), "default")
    return any(parts[: len(prefix)] == prefix for prefix in map(parts_of, held))


class Changes(NamedTuple):
    """The user's values by dotted key, divided by what they apply to."""

    of_base: Tables
    of_traps: Tables  # the traps of a simulated survey, which replace any in the base
    of_added_forcing: Tables  # a season or noise that the base lacks, and that is yet to be added


def split_changes(base: Scenario, changes: Mapping[str, Any]) -> Changes:
    """Separate the changes that the base can take from those that must be applied later."""
    forcing = {key: path for key in changes if (path := parts_of(key))[0] == "forcing"}
    whole = {key: changes[key] for key, path in forcing.items() if len(path) < 3}
    count = len(load_scenario(base, whole).forcing)
    of_added = {
        key: changes[key]
        for key, path in forcing.items()
        if len(path) == 3 and path[1].isdecimal() and int(path[1]) >= count
    }
    of_traps = {key: value for key, value in changes.items() if key.startswith("trapping.")}
    of_base = {key: value for key, value in changes.items() if key not in of_traps | of_added}
    return Changes(of_base, of_traps, of_added)


def value_at(tables: Tables, key: str) -> Any:
    """Return the value at a dotted key exactly as it is written, or None if it is absent."""
    return _descend(tables, list(parts_of(key)))


def number_at(tables: Tables, key: str) -> float | None:
    """Return the number at a dotted key, or None. A table by class gives its default value."""
    *parents, last = parts_of(key)
    holder = _descend(tables, parents)
    if is_number(holder) and len(parents) > 1:
        return float(holder)
    value = _descend(holder, [last])
    if value is None and _is_by_class(parents, holder):
        value = holder.get(next(iter(_matching_selectors(holder, last)), "default"))
    value = _reference_value(value) if isinstance(value, dict) else value
    return float(value) if is_number(value) else None


def with_numbers(tables: Tables, values: Mapping[str, float], held: Collection[str] = ()) -> Tables:
    """Return a copy of the tables with `values` set by dotted key.

    A value for a whole table by class rescales all its classes, except those that are `held` or
    that have their own value. Values of trappability are kept possible, by `_limit_trappability`.
    """
    changed = copy.deepcopy(tables)
    kept = {
        key: number
        for key in held
        if any(parts_of(key)[:-1] == parts_of(whole) for whole in values)
        and (number := number_at(tables, key)) is not None
    }
    for key, value in sorted({**values, **kept}.items(), key=lambda item: len(parts_of(item[0]))):
        _set_number(changed, key, float(value))
    if any(map(is_of_traps, values)) and "trapping" in changed:
        _limit_trappability(changed, values)
    return changed


def _limit_trappability(tables: Tables, estimated: Collection[str]) -> None:
    """Lower in place any `estimated` trappability or CV of trappability that is impossible.

    Their priors are independent, but a probability is at most 1, and one with a high mean cannot
    vary much. This concerns only corners of the priors: real trappabilities are far below 1/2.
    """
    for key in estimated:
        if key.startswith(f"{TRAPPABILITY}.") and (number_at(tables, key) or 0) > 1:
            _set_number(tables, key, HIGHEST_TRAPPABILITY)
    if TRAP_VARIATION in estimated:
        cvs = tables["population"]["variation"]
        highest = max(as_table(tables["trapping"]["trappability"]).values())
        largest = largest_cv_of_probability(shares_for_variation(max(cvs.values())), highest)
        cvs["trappability"] = min(cvs["trappability"], float(f"{0.99 * largest:.4g}"))


def _set_number(tables: Tables, key: str, value: float) -> None:
    """Set one number in place, rescaling or creating a table by class where necessary."""
    *parents, last = parts_of(key)
    if parents[:1] == ["dispersal"]:  # This table and the next are optional.
        tables.setdefault("dispersal", {})
    elif parents == ["population", "variation"]:
        tables["population"].setdefault("variation", {})
    holder = _descend(tables, parents)
    if is_number(holder) and len(parents) > 1:
        holder = _descend(tables, parents[:-1])[parents[-1]] = {"default": holder}
    if not isinstance(holder, dict):
        raise InputError(f"The scenario has no {key_of(*parents) or key}, so it has no {key}.")
    present = holder.get(last)
    if isinstance(present, dict) and (reference := _reference_value(present)):
        holder[last] = {k: float(f"{v * value / reference:.6g}") for k, v in present.items()}
    elif _is_by_class(parents, holder):
        if last in SEXES:  # Split the keys that would tie with this one, such as "juvenile".
            for name in [k for k in holder if k != "default" and not set(SEXES) & set(k.split())]:
                holder.update(dict.fromkeys([f"{name} {sex}" for sex in SEXES], holder.pop(name)))
        by_sex = any(name in SEXES for name in holder) and not set(SEXES) & set(last.split())
        new = [f"{last} {sex}" for sex in SEXES] if by_sex and "->" not in last else [last]
        holder.update(dict.fromkeys(_matching_selectors(holder, last) or new, value))
    else:
        holder[last] = value


def _descend(value: Any, parts: list[str]) -> Any:
    """Follow a path of keys and list indices into nested data. Return None if it is absent."""
    for part in parts:
        if isinstance(value, list):
            value = value[int(part)] if part.isdecimal() and int(part) < len(value) else None
        else:
            value = value.get(part) if isinstance(value, dict) else None
    return value


def _is_by_class(parents: list[str], holder: Any) -> bool:
    """Return whether the value at the path `parents` is a table of numbers by class of mouse."""
    return len(parents) > 1 and isinstance(holder, dict) and all(map(is_number, holder.values()))


def _reference_value(table: Mapping[str, Any]) -> float:
    """Return a table's default, or else its first positive finite entry, or else 0."""
    if not all(map(is_number, table.values())):
        return 0.0
    return next((v for v in (table.get("default", 0), *table.values()) if 0 < v < math.inf), 0.0)


def _matching_selectors(table: Mapping[str, Any], selector: str) -> list[str]:
    """Return the table's keys that equal a class selector, or restrict it to one sex."""
    words = selector.split()
    if "->" in words or set(SEXES) & set(words):
        return [key for key in table if key.split() == words]
    return [key for key in table if set(key.split()) - set(SEXES) == set(words)]


@dataclass(frozen=True)
class Template:
    """A scenario into which calibrated values can be put.

    On uneven land, the calibrated capacity is that experienced by the average mouse, ΣK²/ΣK,
    because traps are set where the mice are. The map keeps its proportions.

    Attributes:
        held: Keys that keep the scenario's values.
        capacity: The scenario's ΣK²/ΣK.
    """

    tables: Tables
    held: Collection[str]
    capacity: float

    @classmethod
    def of(cls, scenario: Scenario, held: Collection[str] = ()) -> "Template":
        """Make a template from a scenario, measuring the capacity of its map."""
        landscape = build_landscape(scenario, Classes(scenario))
        capacities = landscape.capacity[0][landscape.habitat].astype(float)
        bounded = np.isfinite(capacities).all()
        typical = float(capacities @ capacities / capacities.sum()) if bounded else math.inf
        return cls(to_data(scenario), tuple(held), typical)

    def takes(self, key: str) -> bool:
        """Return whether the key applies to this scenario and is not held."""
        range_traps = self.tables.get("trapping", {}).get("detection") == "range"
        applies = range_traps if is_of_traps(key) else parts_of(key)[0] not in SURVEY_TABLES
        return applies and not is_held(key, self.held)

    def filled(self, values: Mapping[str, float]) -> Tables:
        """Return the scenario's tables with every applicable one of the `values` set."""
        applicable = {key: value for key, value in values.items() if self.takes(key)}
        capacity = applicable.pop(CAPACITY, None)
        tables = with_numbers(self.tables, applicable, self.held)
        if capacity is not None:
            self._set_capacity(tables["habitat"], capacity)
        return tables

    def scenario(self, values: Mapping[str, float]) -> Scenario:
        """Return the scenario with every applicable one of the `values` set."""
        return load_scenario(self.filled(values))

    def changes(self, values: Mapping[str, float]) -> dict[str, Any]:
        """Return the changes by dotted key with which `load_scenario` would set the `values`."""
        changes: dict[str, Any] = {}
        for name, table in self.filled(values).items():
            if isinstance(table, dict):
                before = self.tables.get(name, {})
                changes |= {f"{name}.{k}": v for k, v in table.items() if v != before.get(k)}
            elif name == "forcing":
                changes[name] = table
        return changes

    def _set_capacity(self, habitat: Tables, capacity: float) -> None:
        """Set a uniform capacity in place, or scale the map and patches to this capacity."""
        given = habitat["capacity"]
        mapped = isinstance(next(iter(given.values())) if isinstance(given, dict) else given, str)
        if not (mapped or habitat.get("patches")):
            habitat["capacity"] = capacity
            return
        if math.isinf(self.capacity):
            raise InputError("A map with an infinite capacity cannot be scaled. Make it finite.")
        factor = capacity / self.capacity

        def scaled(value: Any) -> Any:
            """Multiply a number, or every number in a table, by the capacity factor."""
            if isinstance(value, dict):
                return {key: scaled(entry) for key, entry in value.items()}
            return float(f"{value * factor:.6g}")

        for patch in habitat.get("patches", ()):
            if "capacity" in patch:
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
