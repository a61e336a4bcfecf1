"""The report of `sweep`, which varies scenario keys over a set of values."""

import math

import pandas as pd

from abm.files.output import OutputFolder
from abm.scenario.schema import Scenario
from experiments.formatting import counted
from experiments.intervals import Interval
from experiments.presentation.figures import sweep as figures
from experiments.presentation.reports.page import (
    Block,
    Listing,
    Notes,
    Picture,
    Section,
    TableBlock,
    write_report,
)
from experiments.presentation.sentences.run import LATE_PREVALENCE
from experiments.presentation.sentences.sweep import (
    ZONE_CAPTION,
    design_caption,
    design_sentences,
    design_table,
    zone_table,
)
from experiments.survey_design import Designs
from experiments.sweeps import SweepData

MOST_ROWS = 200
RESULTS_CAPTION = (
    "Means over the second half of the run and over replicates, those that lost the infection "
    "included. The infection persists if an infected mouse, or enough virus to infect one, is "
    f"left at the end. {LATE_PREVALENCE} Only the species that can be infected are counted."
)


def write_sweep_report(sweep: SweepData, scenario: Scenario, folder: OutputFolder) -> None:
    """Write the report.html of a sweep, with its results and the scenario that it varies."""
    fixed = Listing("The values not varied", scenario.to_toml())
    sections = [*sweep_sections(sweep), Section("Scenario", ["All results are simulated.", fixed])]
    replicates = int(sweep.table["replicate"].max()) + 1
    subtitle = f"{len(sweep.points):,} points, with {counted(replicates, 'replicate')} each."
    write_report(folder, f"{sweep.name}: sweep of {', '.join(sweep.keys)}", subtitle, sections)


def sweep_sections(sweep: SweepData) -> list[Section]:
    """Build the sections of results. Any surveys come first if their designs are compared."""
    sections = [_results_section(sweep)]
    if sweep.by_zone and sweep.sobol is None:
        sections.append(_zones_section(sweep))
    if designs := sweep.surveys:
        sections.insert(0 if designs.are_compared else len(sections), _surveys_section(designs))
    return sections


def _zones_section(sweep: SweepData) -> Section:
    """Build a table for each zone, after their curves if the sweep has a single key."""
    blocks: list[Block] = [ZONE_CAPTION]
    if len(sweep.keys) == 1:
        caption = (
            f"Up to {figures.MOST_ZONES} zones. Solid lines are the agents, and dashed lines the "
            "mean field. An arrival after the end of the run is not drawn."
        )
        blocks.append(Picture("zones", figures.zones_figure(sweep), caption))
    for zone, rows in sweep.by_zone.items():
        blocks += [f"In the zone {zone}:", TableBlock(zone_table(rows.head(MOST_ROWS), sweep.keys))]
    return Section("Zones", blocks)


def _surveys_section(designs: Designs) -> Section:
    """Build the choice of a design, the figure of precision against effort, and their table."""
    table = TableBlock(design_table(designs).head(MOST_ROWS), design_caption(designs))
    if not designs.are_compared:
        return Section("Surveys", [table])
    caption = (
        "Precision against effort, with a point for each design. Bars are 95% intervals, dashed "
        "lines are the goal, and a ring marks the cheapest design whose estimates reach it. A "
        "density has no point if too many surveys gave no estimate."
    )
    picture = Picture("surveys", figures.effort_figure(designs), caption)
    return Section("Survey design", [*design_sentences(designs), picture, table])


def _results_section(sweep: SweepData) -> Section:
    """Build the figure and tables of a sweep: its Sobol indices, or its outcome at each point."""
    if sweep.sobol is not None:
        caption = (
            f"Sobol indices of the {sweep.outcome}, with 95% intervals: the share of its variance "
            "that a key explains alone (first order), and with its interactions (total). The "
            "agents' own noise adds to every total index; more replicates reduce it."
        )
        picture = Picture("sobol", figures.sobol_figure(sweep.sobol), caption)
        return Section("Results", [picture, TableBlock(sweep.sobol), Notes(sweep.notes)])
    if len(sweep.keys) == 1:
        figure, remark = figures.curve_figure(sweep), " Bars are 95% intervals."
    elif len(sweep.keys) == 2:
        figure, remark = figures.heat_map_figure(sweep), ""
    else:
        figure = figures.main_effects_figure(sweep)
        remark = " Each panel is a mean over all the values of the other keys."
    caption = f"With 95% intervals. Up to {MOST_ROWS} points are shown; sweep.csv has every run."
    blocks: list[Block] = [Picture("sweep", figure, RESULTS_CAPTION + remark)]
    blocks.append(TableBlock(points_table(sweep), caption))
    for group, means in (sweep.by_species | sweep.by_type).items():
        outcomes = means.columns[len(sweep.keys) :]
        headings = {column: column.replace("_", " ").capitalize() for column in outcomes}
        table = means.head(MOST_ROWS).rename(columns=headings)
        blocks.append(TableBlock(table, f"Results for {group} alone."))
    return Section("Results", [*blocks, Notes(sweep.notes)])


def points_table(sweep: SweepData) -> pd.DataFrame:
    """Return a readable table of the outcome, R0 and persistence at each point of a sweep."""
    points = sweep.points.head(MOST_ROWS)
    to_text = Interval.percent if sweep.outcome == "prevalence" else str

    def interval_cells(*columns: str) -> list[str | None]:
        """Format an estimate's column, with the columns of its interval if there are any."""
        padded = points[list(columns)].reindex(columns=[*columns, *range(4 - len(columns))])
        return [None if math.isnan(row[0]) else to_text(Interval(*row)) for row in padded.values]

    table = points[list(sweep.keys)].assign(Agents=interval_cells("agents", "low", "high"))
    table["Mean field"] = interval_cells("mean_field")
    if "pairs" in points:
        table["With pairs"] = interval_cells("pairs")
        table["Pairs unreliable"] = points["pairs_warned"]
    if sweep.outcome == "prevalence":
        for name in sweep.thresholds:
            table["R0" if name == "r0" else "Periodic R0"] = points[name]
        table["Persistence"] = interval_cells("persistence", "persistence_low", "persistence_high")
    return table
