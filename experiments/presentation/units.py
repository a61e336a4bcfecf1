"""Units for labels and sentences. A scenario without field units has none."""

import xarray as xr

from abm.scenario.schema import Scenario

FIELD_UNITS = {"time": "days", "length": "m", "area": "ha", "density": "mice/ha"}


def unit_suffix(quantity: str, source: xr.Dataset | Scenario) -> str:
    """Return the unit to write after a number, as in " days", or "" without field units."""
    units = source.units if isinstance(source, Scenario) else source.attrs["units"]
    return f" {FIELD_UNITS[quantity]}" if units == "field" else ""


def with_unit(label: str, quantity: str, source: xr.Dataset | Scenario) -> str:
    """Append a quantity's unit to a label, as in "Time (days)", if `source` has field units."""
    return f"{label} ({FIELD_UNITS[quantity]})" if unit_suffix(quantity, source) else label
