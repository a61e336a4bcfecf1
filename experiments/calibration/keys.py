"""The numbers of a scenario by dotted key. A value by class counts as one number: its default."""

import copy
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from abm.errors import InputError
from abm.scenario.loading import KEY_PART
from abm.scenario.schema import SEXES

Tables = dict[str, Any]
CAPACITY, CONTACT = "habitat.capacity", "infection.contact_rate"
HOME_SIGMA = "movement.home_sigma"
TRAPPABILITY, TRAP_RESPONSE = "trapping.trappability", "trapping.trap_response"
COUNT_ERROR = "survey.count_error"  # of a table of counts; no key of a scenario
OF_THE_TRAPS = f"the traps are those of the survey, but for {TRAPPABILITY} and {TRAP_RESPONSE}"
ON_THE_FIELD_WORK = ("trapping", "survey")


def parts_of(key: str) -> tuple[str, ...]:
    return tuple(next(filter(None, parts), "").strip() for parts in KEY_PART.findall(key))


def key_of(*parts: str) -> str:
    return ".".join(part if re.fullmatch(r"[\w-]+", part) else f'"{part}"' for part in parts)


def is_of_the_design(key: str) -> bool:
    """Tell whether it is a key of the traps that the real survey settles."""
    return key.startswith("trapping.") and not is_held(key, (TRAPPABILITY, TRAP_RESPONSE))


def is_held(key: str, held: Collection[str]) -> bool:
    """Tell whether the key, a table that holds it, or its default is among the `held`."""
    parts = (*parts_of(key), "default")
    return any(parts[: len(own)] == own for own in map(parts_of, held))


def value_at(tables: Tables, key: str) -> Any:
    """Return the value as it is written, or None."""
    return _walk(tables, list(parts_of(key)))


def number_at(tables: Tables, key: str) -> float | None:
    """Return the number that a key stands for, or None where the scenario gives it none."""
    *parents, last = parts_of(key)
    holder = _walk(tables, parents)
    if _is_number(holder) and len(parents) > 1:
        return float(holder)
    value = _walk(holder, [last])
    if value is None and _is_by_class(parents, holder):
        value = holder.get(next(iter(_spellings(holder, last)), "default"))
    value = _reference(value) if isinstance(value, dict) else value
    return float(value) if _is_number(value) else None


def with_numbers(tables: Tables, values: Mapping[str, float], held: Collection[str] = ()) -> Tables:
    """Return a copy with these numbers. Whole values come first, then their classes."""
    changed = copy.deepcopy(tables)
    kept = {
        key: number
        for key in held
        if any(parts_of(key)[:-1] == parts_of(whole) for whole in values)
        and (number := number_at(tables, key)) is not None
    }
    for key, value in sorted({**values, **kept}.items(), key=lambda item: len(parts_of(item[0]))):
        _set_number(changed, key, float(value))
    return changed


def _set_number(tables: Tables, key: str, value: float) -> None:
    *parents, last = parts_of(key)
    holder = _walk(tables, parents)
    if _is_number(holder) and len(parents) > 1:
        holder = _walk(tables, parents[:-1])[parents[-1]] = {"default": holder}
    if not isinstance(holder, dict):
        raise InputError(f"The scenario has no {key_of(*parents) or key}, so it has no {key}.")
    present = holder.get(last)
    if isinstance(present, dict) and (reference := _reference(present)):
        holder[last] = {k: float(f"{v * value / reference:.6g}") for k, v in present.items()}
    elif _is_by_class(parents, holder):
        by_sex = any(name in SEXES for name in holder) and not set(SEXES) & set(last.split())
        new = [f"{last} {sex}" for sex in SEXES] if by_sex and "->" not in last else [last]
        holder.update(dict.fromkeys(_spellings(holder, last) or new, value))
    else:
        holder[last] = value


def _walk(value: Any, parts: list[str]) -> Any:
    for part in parts:
        if isinstance(value, list):
            value = value[int(part)] if part.isdecimal() and int(part) < len(value) else None
        else:
            value = value.get(part) if isinstance(value, dict) else None
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_by_class(parents: list[str], holder: Any) -> bool:
    return len(parents) > 1 and isinstance(holder, dict) and all(map(_is_number, holder.values()))


def _reference(table: Mapping[str, Any]) -> float:
    """Return the default, or the first entry that others can be in proportion to; else 0."""
    if not all(map(_is_number, table.values())):
        return 0.0
    return next((v for v in (table.get("default", 0), *table.values()) if 0 < v < math.inf), 0.0)


def _spellings(table: Mapping[str, Any], selector: str) -> list[str]:
    """Return the keys that are this selector, or spell it out for one sex."""
    words = selector.split()
    if "->" in words or set(SEXES) & set(words):
        return [key for key in table if key.split() == words]
    return [key for key in table if set(key.split()) - set(SEXES) == set(words)]
