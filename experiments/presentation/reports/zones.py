"""The results by named zone, as tables and sections for the reports of runs and comparisons."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from experiments.outcomes import states_of
from experiments.presentation.figures.common import METHOD_TITLES
from experiments.presentation.figures.run import zones_figure
from experiments.presentation.reports.page import Picture, TableBlock
from experiments.presentation.sentences.simulation import interval_cell
from experiments.presentation.sentences.zones import (
    arrival_rule,
    arrival_text,
    omitted_zones,
    place_name,
)
from experiments.presentation.units import (
    intervention_starts,
    mouse_time_unit,
    time_text,
    with_unit,
)
from experiments.zones import PlaceEstimates, Zones

if TYPE_CHECKING:  # That module imports the agents, which `solve` does not need.
    from experiments.comparison import BaselineData

INTERVALS = "Brackets hold 95% intervals of the mean over replicates."


def zones_picture(runs: Sequence[xr.Dataset]) -> Picture:
    """Build the picture of the zones over time. `runs` are by different methods."""
    caption = "Each zone and the whole map, as means over the replicates. A band holds 95% of them."
    if intervention_starts(runs[0]):
        caption += " A vertical line marks the start of an intervention."
    return Picture("zones", zones_figure(runs), " ".join([caption, *omitted_zones(runs[0])]))


def zones_table(by_method: Mapping[str, Zones], results: xr.Dataset) -> TableBlock:
    """Build the table of the outcomes in each zone, with a column for each of several methods."""
    rows: list[dict[str, object]] = []
    for name, zone in by_method[results.attrs["method"]].items():
        label = {"Zone": name, with_unit("Habitat", "area", results): zone.area}
        if len(by_method) == 1:
            rows.append(label | _cells(zone, results))
        else:
            sides = {METHOD_TITLES[method]: zones[name] for method, zones in by_method.items()}
            rows += [label | row for row in _side_by_side(sides, results)]
    caption = (
        "Mice are counted where they stand. Density and prevalence are means over the second half "
        "of the run, and the amounts are real mice over the whole run."
    )
    if results.sizes["replicate"] > 1:
        caption += f" {INTERVALS}"
    if "infectious" in states_of(results):
        caption += f" {arrival_rule(results)}"
    return TableBlock(pd.DataFrame(rows), caption)


def effect_tables(baseline: "BaselineData") -> list[TableBlock]:
    """Build the tables of the effect in each place, and of the outcomes with and without it."""
    results, changes, outcomes = baseline.agents, [], []
    delay = with_unit("Delay of the arrival", "time", results)
    for place, effect in baseline.effects.items():
        solved, label = baseline.effects_in_mean_field[place], {"Place": place_name(place)}
        for method, each in (("agents", effect), ("mean field", solved)):
            row = {
                "Method": method,
                f"Infectious {mouse_time_unit(results)} averted": interval_cell(each.averted),
                "Share of the baseline's": interval_cell(each.share_averted, is_share=True),
                delay: interval_cell(each.delay),
            }
            changes.append(label | row)
        sides = {"Scenario": effect.scenario, "Baseline": effect.baseline}
        outcomes += [label | row for row in _side_by_side(sides, results)]
    period = f"from {time_text(baseline.since, results)} on"
    of_changes = (
        f"The effect {period}. {INTERVALS} They are paired by seed, and not corrected for the "
        "number of zones."
    )
    of_outcomes = f"The agents {period}. Removals cover the whole run."
    effects = pd.DataFrame(changes)
    if (effects[delay] == "0").all():
        effects = effects.drop(columns=delay)
    else:
        of_changes += " In a delay, the end of the run stands for an arrival that never came."
    if any(str(row["Quantity"]).startswith("Arrival") for row in outcomes):
        of_outcomes += f" {arrival_rule(results)}"
    return [TableBlock(effects, of_changes), TableBlock(pd.DataFrame(outcomes), of_outcomes)]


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
    cells = {with_unit("Density", "density", results): interval_cell(values["density"])}
    if "infectious" in states_of(results):
        cells |= {
            "Prevalence": interval_cell(values["prevalence"], is_share=True),
            f"Infectious {mouse_time_unit(results)}": interval_cell(
                values["infectious_mouse_days"]
            ),
            with_unit("Arrival", "time", results): arrival_text(place),
        }
    return cells | {"Mice removed": interval_cell(values["removed"])}
