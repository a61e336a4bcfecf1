"""Describe in words the outcomes in each named zone, and the effect of an intervention there."""

import math

import xarray as xr

from experiments.formatting import counted, number
from experiments.intervals import Interval
from experiments.outcomes import states_of
from experiments.presentation.sentences.simulation import is_unclear
from experiments.presentation.units import mouse_time_unit, time_text, unit_suffix
from experiments.zones import FEWEST_FOR_A_MEDIAN, Effect, PlaceEstimates, Zones

MOST_ZONES_SHOWN = 8  # in sentences and figures; tables and files have all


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


def zone_findings(zones: Zones, results: xr.Dataset) -> list[str]:
    """Return a sentence on the outcomes in each zone."""
    sentences = []
    for name, zone in list(zones.items())[:MOST_ZONES_SHOWN]:
        values, has_infection = zone.values, "infectious" in states_of(results)
        text = f"{place_name(name)}, over the second half of the run: "
        text += f"density {values['density']}{unit_suffix('density', results)}"
        text += f", prevalence {values['prevalence'].percent()}." if has_infection else "."
        amounts = [f"{values['removed']} mice removed"] if values["removed"].estimate else []
        if has_infection:
            amounts.insert(
                0, f"{values['infectious_mouse_days']} infectious {mouse_time_unit(results)}"
            )
        if amounts:
            text += f" Over the whole run: {', '.join(amounts)}."
        if has_infection and values["arrival_time"].estimate > 0:
            median = "Median arrival" if zone.replicates > 1 else "Arrival"
            text += f" {median} time of the infection: {arrival_text(zone)}."
        sentences.append(text)
    return sentences + omitted_zones(results)


def effect_sentence(
    place: str | None, agents: Effect, solved: Effect, since: float, results: xr.Dataset
) -> str:
    """Say how a scenario changes the infection in one place, from the time `since` on."""
    unit, text = (
        mouse_time_unit(results),
        f"{place_name(place)}, from {time_text(since, results)} on: ",
    )
    if math.isnan(agents.share_averted.estimate):
        added = agents.scenario.values["infectious_mouse_days"]
        text += f"the baseline has no infectious {unit}, and the scenario has {added}"
    else:
        adds = agents.averted.estimate < 0
        share = _negated(agents.share_averted) if adds else agents.share_averted
        change = f"adds {share.percent()} to" if adds else f"averts {share.percent()} of"
        text += f"the scenario {change} the baseline's infectious {unit}"
        text += _if_within_error(agents.averted)
    if not math.isnan(in_mean_field := solved.share_averted.estimate):
        verb = "adds" if round(in_mean_field, 3) < 0 else "averts"
        text += f". In the mean field it {verb} {abs(in_mean_field):.1%}"
    if (removed := agents.scenario.values["removed"]).estimate:
        text += f". Mice removed there: {removed}"
    return f"{text}. {delay_sentence(agents, results)}".strip()


def delay_sentence(effect: Effect, results: xr.Dataset, where: str = "") -> str:
    """Say how much later or earlier the infection arrives, unless it does so at the same times."""
    scenario, baseline, delay = effect.scenario, effect.baseline, effect.delay
    if not delay.estimate and not delay.standard_error > 0:
        return ""
    size, way = (_negated(delay), "earlier") if delay.estimate < 0 else (delay, "later")
    text = f"On average the infection arrives{where} {size}{unit_suffix('time', results)} {way}"
    text += _if_within_error(delay)
    if min(scenario.arrivals, baseline.arrivals) == scenario.replicates:
        return f"{text}."
    return (
        f"{text}, counting the end of the run where it never arrives. It arrives in "
        f"{scenario.arrivals:,} of {counted(scenario.replicates, 'replicate')}, against "
        f"{baseline.arrivals:,} in the baseline."
    )


def _if_within_error(difference: Interval) -> str:
    """Return a clause that says so if the interval of a difference holds zero, or else nothing."""
    return ", which is within sampling error" if is_unclear(difference) else ""


def _negated(interval: Interval) -> Interval:
    """Return the interval of the value with the opposite sign."""
    return Interval(-interval.estimate, -interval.high, -interval.low)
