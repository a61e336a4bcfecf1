"""The results by named zone, as tables and sections for the reports of runs and comparisons."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from experiments.intervals import Interval
from experiments.outcomes import states_of
from experiments.presentation.figures.common import METHOD_LABELS
from experiments.presentation.figures.run import zones_figure
from experiments.presentation.reports.page import Picture, Section, TableBlock
from experiments.presentation.sentences.zones import (
    MOST_ZONES_SHOWN,
    arrival_rule,
    arrival_text,
    mouse_time_unit,
    omitted_zones,
    place_name,
)
from experiments.presentation.units import with_unit
from experiments.zones import PlaceEstimates, zone_estimates

if TYPE_CHECKING:  # That module imports the agents, which `solve` does not need.
    from experiments.comparison import BaselineData

INTERVALS = "Brackets hold 95% intervals of the mean over replicates."


def zone_sections(runs: Sequence[xr.Dataset]) -> list[Section]:
    """Build the section on the zones, if there are any. `runs` are by different methods."""
    first = runs[0]
    if "zone" not in first.dims:
        return []
    rows: list[dict[str, object]] = []
    by_method = {METHOD_LABELS[run.attrs["method"]]: zone_estimates(run) for run in runs}
    for name, zone in next(iter(by_method.values())).items():
        label = {"Zone": name, with_unit("Habitat", "area", first): zone.area}
        if len(runs) == 1:
            rows.append(label | _cells(zone, first))
        else:
            sides = {
                method[0].upper() + method[1:]: zones[name] for method, zones in by_method.items()
            }
            rows += [label | row for row in _side_by_side(sides, first)]
    caption = (
        "Mice are counted where they stand. Density and prevalence are means over the second half "
        "of the run, and the amounts are real mice over the whole run."
    )
    if first.sizes["replicate"] > 1:
        caption += f" {INTERVALS}"
    if "infectious" in states_of(first):
        caption += f" {arrival_rule(first)}"
    figure = zones_figure([run.isel(zone=slice(MOST_ZONES_SHOWN)) for run in runs])
    course = " ".join(["Each zone over time, as a mean over replicates.", *omitted_zones(first)])
    blocks = TableBlock(pd.DataFrame(rows), caption), Picture("zones", figure, course)
    return [Section("By zone", blocks)]


def effect_tables(baseline: "BaselineData") -> list[TableBlock]:
    """Build the tables of the effect in each place, and of the outcomes with and without it."""
    results, changes, outcomes = baseline.agents, [], []
    for place, effect in baseline.effects.items():
        solved, label = baseline.effects_in_mean_field[place], {"Place": place_name(place)}
        for method, each in (("agents", effect), ("mean field", solved)):
            row = {
                "Method": method,
                f"Infectious {baseline.unit} averted": _cell(each.averted),
                "Share of the baseline's": _cell(each.share_averted, percent=True),
                with_unit("Delay of the arrival", "time", results): _cell(each.delay),
            }
            changes.append(label | row)
        sides = {"Scenario": effect.scenario, "Baseline": effect.baseline}
        outcomes += [label | row for row in _side_by_side(sides, results)]
    period = f"from time {baseline.since:g} on"
    of_changes = (
        f"The effect {period}. {INTERVALS} They are paired by seed, and not corrected for the "
        "number of zones. In a delay, the end of the run stands for an arrival that never came."
    )
    of_outcomes = f"The agents {period}, except that removals and arrivals cover the whole run. "
    of_outcomes += arrival_rule(results)
    return [
        TableBlock(pd.DataFrame(changes), of_changes),
        TableBlock(pd.DataFrame(outcomes), of_outcomes),
    ]


def _side_by_side(
    sides: dict[str, PlaceEstimates], results: xr.Dataset
) -> list[dict[str, str | None]]:
    """Return a row for each outcome of a place, unless it is 0 on all the sides."""
    columns = {heading: _cells(place, results) for heading, place in sides.items()}
    return [
        {"Quantity": quantity} | {heading: cells[quantity] for heading, cells in columns.items()}
        for quantity in next(iter(columns.values()))
        if any(cells[quantity] != "0" for cells in columns.values())
    ]


def _cells(place: PlaceEstimates, results: xr.Dataset) -> dict[str, str | None]:
    """Return a place's outcomes as the cells of a table, by heading."""
    values = place.values
    cells = {with_unit("Density", "density", results): _cell(values["density"])}
    if "infectious" in states_of(results):
        cells |= {
            "Prevalence": _cell(values["prevalence"], percent=True),
            f"Infectious {mouse_time_unit(results)}": _cell(values["infectious_mouse_days"]),
            with_unit("Arrival", "time", results): arrival_text(place),
        }
    return cells | {"Mice removed": _cell(values["removed"])}


def _cell(interval: Interval, *, percent: bool = False) -> str | None:
    """Format an interval, without its ends if they are equal. Return None if it is not known."""
    if math.isnan(interval.estimate):
        return None
    shown = interval if interval.low < interval.high else Interval(interval.estimate)
    return shown.percent() if percent else str(shown)
