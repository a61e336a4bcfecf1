"""Describe in words the named zones, and when the infection arrives in them."""

import math

import xarray as xr

from experiments.formatting import counted, number
from experiments.intervals import Interval
from experiments.presentation.sentences.simulation import interval_cell, place_phrase
from experiments.presentation.units import unit_suffix
from experiments.zones import FEWEST_FOR_A_MEDIAN, Effect, PlaceEstimates

MOST_ZONES_SHOWN = 8  # in figures; tables and files have all


def place_name(place: str | None) -> str:
    """Name a zone, or for None the whole map."""
    return "Whole map" if place is None else f'Zone "{place}"'


def _arrival_time(time: float) -> str:
    """Format a time of arrival, which is infinite if it lies beyond the run."""
    return number(time, keep_whole=True) if math.isfinite(time) else "after the end"


def arrival_text(place: PlaceEstimates) -> str:
    """Format the median arrival time, and say if some replicates had no arrival."""
    median = place.values["arrival_time"]
    if not place.arrivals:
        return "not within the run"
    text = _arrival_time(median.estimate)
    if median.low < median.high:
        kind = "range " if place.replicates < FEWEST_FOR_A_MEDIAN else ""
        text += f" ({kind}{_arrival_time(median.low)} to {_arrival_time(median.high)})"
    if place.arrivals < place.replicates:
        text += f", with an arrival in {place.arrivals:,} of {place.replicates:,} replicates"
    return text


def arrival_rule(results: xr.Dataset) -> str:
    """Say what the arrival time means, and how precise it is."""
    gap = number(float(results["time"][:2].max())) + unit_suffix("time", results)
    return (
        "The arrival is the time from the start of the run to the first record with an infected "
        f"mouse in the zone, at scale {results.attrs['scale']:g}; in the equations, one must be "
        f"expected. Records are {gap} apart. The table gives the median, in which replicates "
        "without an arrival count as last."
    )


def omitted_zones(results: xr.Dataset) -> list[str]:
    """Return a sentence that says how many zones are not shown, if there are any."""
    if (omitted := results.sizes.get("zone", 0) - MOST_ZONES_SHOWN) <= 0:
        return []
    return [f"The report's tables and zones.csv have {counted(omitted, 'more zone')}."]


def delay_sentence(effect: Effect, place: str | None, results: xr.Dataset) -> str:
    """Say how much later or earlier the infection arrives in a place."""
    scenario, baseline = effect.scenario, effect.baseline
    size, *ends = (abs(value) for value in effect.delay[:3])
    text = f"On average the infection arrives {place_phrase(place)} "
    text += f"{interval_cell(Interval(size, *sorted(ends)))}{unit_suffix('time', results)} "
    text += "earlier" if effect.delay.estimate < 0 else "later"
    if min(scenario.arrivals, baseline.arrivals) == scenario.replicates:
        return f"{text}."
    return (
        f"{text}, counting the end of the run where it never arrives. It arrives in "
        f"{scenario.arrivals:,} of {counted(scenario.replicates, 'replicate')}, against "
        f"{baseline.arrivals:,} in the baseline."
    )
