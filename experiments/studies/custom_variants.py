"""A user's own set of scenarios: a TOML file of `[[scenarios]]`, or the same as dictionaries."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from abm import limits
from abm.errors import InputError, suggest
from abm.scenario.loading import plain_value, read_toml
from experiments.studies.variants import AS_FITTED, STANDARD, Variant

Scenarios: TypeAlias = str | Path | Sequence[Mapping[str, Any]]
FREE_TABLES = ("movement", "population", "infection", "habitat", "forcing", "interventions")
MOST_SCENARIOS = 200
LONGEST_NAME = 60


def read_variants(source: Scenarios) -> list[Variant]:
    """Return the scenarios in order. One without changes stands for a standard one."""
    where, entries = "scenarios", plain_value(source)
    if isinstance(source, str | Path):
        where, data = str(source), read_toml(Path(source))
        entries = data.get("scenarios") if data.keys() <= {"format", "scenarios"} else None
    if not (isinstance(entries, list) and entries and all(isinstance(e, dict) for e in entries)):
        raise InputError(
            f"{where} must hold tables headed [[scenarios]] and nothing else, each with a `name` "
            "and changes such as movement.home_sigma = 30. A whole scenario goes with --base."
        )
    limits.check_limit(f"scenarios in {where}", len(entries), MOST_SCENARIOS, "Use `sweep`.")
    variants = [_variant(entry, where) for entry in entries]
    names = [variant.name.casefold() for variant in variants]
    for variant in variants:
        if names.count(variant.name.casefold()) > 1:
            raise InputError(f"{where}: two scenarios are named '{variant.name}'. Rename one.")
    return [variant for variant in variants if variant.name != AS_FITTED]


def _variant(entry: dict[str, Any], where: str) -> Variant:
    name, description = entry.pop("name", None), entry.pop("description", "")
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) <= LONGEST_NAME):
        raise InputError(f"{where}: give each scenario a `name` of up to {LONGEST_NAME} letters.")
    changes: dict[str, Any] = {}
    for key, value in entry.items():
        table = key.partition(".")[0]
        if table not in FREE_TABLES:
            raise InputError(
                f"{where}: the scenario '{name}' changes '{key}'. Scenarios may differ in "
                f"{', '.join(FREE_TABLES)}; change anything else for all of them, with --set."
            )
        nested = key == table and isinstance(value, dict)
        changes |= {f"{key}.{k}": v for k, v in value.items()} if nested else {key: value}
    standard = {known.casefold(): known for known in STANDARD}.get(name.strip().casefold())
    if standard and changes:
        raise InputError(f"{where}: '{name}' names a standard scenario. Give yours another name.")
    if not standard and not changes:
        raise InputError(
            f"{where}: the scenario '{name}' changes nothing. Add changes, or name a standard "
            f"scenario. {suggest(name, STANDARD)}"
        )
    return Variant(standard or name.strip(), str(description), changes)
