"""The files that a scenario names: rasters and series."""

from collections.abc import Callable
from typing import Any


def rewrite_paths(data: dict[str, Any], rewrite: Callable[[str], str]) -> None:
    """Replace, in place, each path in a scenario's tables, which may not be checked yet."""
    slots: list[tuple[Any, str]] = []
    if isinstance(habitat := data.get("habitat"), dict):
        capacity = habitat.get("capacity")
        by_species = isinstance(capacity, dict)
        slots += (
            [(capacity, key) for key in capacity or ()] if by_species else [(habitat, "capacity")]
        )
    if isinstance(forcing := data.get("forcing"), list):
        slots += [(entry, "file") for entry in forcing if isinstance(entry, dict)]
    for holder, key in slots:
        if isinstance(holder.get(key), str):
            holder[key] = rewrite(holder[key])
