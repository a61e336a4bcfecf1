"""Units and calendar dates for labels and sentences. A scenario without field units has no unit."""

import datetime
import tomllib
from functools import lru_cache
from typing import Any

import xarray as xr

from abm.formatting import number
from abm.scenario.schema import Scenario

FIELD_UNITS = {"time": "days", "length": "m", "area": "ha", "density": "mice/ha"}
KEY_UNITS = {  # in field units, with the names of the scenario's keys that have each
    "per day": "rate birth_rate death_rate maturation_rate onset_rate recovery_rate decay_rate "
    "emigration_rate crowded_emigration_rate settlement_rate patch_exchange",
    "days": "duration start end period every",
    "m": "home_sigma cell_size spacing reach",
    "m²/day": "diffusion home_drift",
    "mice/ha": "capacity density",
    "ha/day": "contact_rate",
}
Source = xr.Dataset | str  # a run's results, or the TOML text of a scenario

_parse_toml = lru_cache(8)(tomllib.loads)


def scenario_tables(source: Source) -> dict[str, Any]:
    """Return the tables of the scenario, without opening any file that it names."""
    return _parse_toml(source if isinstance(source, str) else source.attrs["scenario"])


def unit_suffix(quantity: str, source: Source | Scenario) -> str:
    """Return the unit to write after a number, as in " days", or "" without field units."""
    units = source.units if isinstance(source, Scenario) else scenario_tables(source).get("units")
    return f" {FIELD_UNITS[quantity]}" if units == "field" else ""


def with_unit(label: str, quantity: str, source: Source | Scenario) -> str:
    """Append a quantity's unit to a label, as in "Time (days)", if `source` has field units."""
    return f"{label} ({FIELD_UNITS[quantity]})" if unit_suffix(quantity, source) else label


def key_name(key: str, source: Source) -> str:
    """Name a scenario's dotted key in words, as "cull rate" for `interventions.0.rate`."""
    table, *parts = key.split(".")
    if table in ("interventions", "forcing") and parts:
        entries = scenario_tables(source).get(table, ())
        kinds = {str(index): entry["kind"] for index, entry in enumerate(entries)}
        if [*kinds.values()].count(kinds.get(parts[0])) != 1:
            return key  # only its number tells this entry from another
        table = kinds[parts.pop(0)]
    elif parts and "_" in parts[0]:  # "death rate" needs no "population" before it
        table = parts.pop(0)
    return " ".join([table, *parts]).replace("_", " ")


def key_unit(key: str, source: Source) -> str:
    """Return the unit of a scenario's dotted key, or "" if none is known."""
    parts = set(key.split("."))
    if not unit_suffix("time", source) or "variation" in parts:
        return ""
    return next((unit for unit, names in KEY_UNITS.items() if parts & set(names.split())), "")


def mouse_time_unit(source: Source) -> str:
    """Return the unit of the time that mice spend infectious."""
    return "mouse-days" if unit_suffix("time", source) else "mice × time"


def intervention_starts(source: Source) -> list[float]:
    """Return the times at which the scenario's interventions first act, in order."""
    tables = scenario_tables(source)
    starts = {each["start"] for each in tables.get("interventions", ())}
    return sorted(start for start in starts if start < tables["run"]["duration"])


def start_date(source: Source) -> datetime.datetime | None:
    """Return the date of time 0, if the scenario has one and ends within the calendar."""
    run = scenario_tables(source).get("run", {})
    if "start_date" not in run:
        return None
    start = datetime.datetime.fromisoformat(str(run["start_date"]))
    return start if start.year + run["duration"] / 365 < datetime.MAXYEAR - 1000 else None


def time_text(time: float, source: Source) -> str:
    """Name a moment of the run, as "1 Mar 2025", or without a start date as "day 365"."""
    if start := start_date(source):
        date = start + datetime.timedelta(days=float(time))
        return f"{date.day} {date:%b} {date.year}"
    return f"{'day' if unit_suffix('time', source) else 'time'} {number(time, 6)}"
