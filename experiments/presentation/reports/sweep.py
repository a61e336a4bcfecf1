"""The report of `sweep`."""

import math

import pandas as pd

from abm.files.output import OutputFolder
from abm.scenario.schema import Scenario
from experiments.intervals import Interval
from experiments.presentation.figures.sweep import (
    curve_figure,
    each_key_figure,
    heat_map_figure,
    sobol_figure,
)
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
from experiments.sweeps import SweepData

MOST_ROWS = 200
MEANING = (
    "Means over the second half of the run and over replicates, those that lost the infection "
    "included. The infection persists if an infected mouse, or virus enough to infect one, is "
    f"left at the end. {LATE_PREVALENCE} Only the species that can be infected are counted."
)


def write_sweep_report(sweep: SweepData, scenario: Scenario, folder: OutputFolder) -> None:
    sections = [
        results_section(sweep),
        Section(
            "Scenario",
            ["All results are simulated.", Listing("The values not varied", scenario.to_toml())],
        ),
    ]
    replicates = int(sweep.table["replicate"].max()) + 1
    subtitle = (
        f"{len(sweep.points):,} points, with {replicates:,} replicate{'s' * (replicates > 1)} each."
    )
    write_report(folder, f"{sweep.name}: sweep of {', '.join(sweep.keys)}", subtitle, sections)


def results_section(sweep: SweepData) -> Section:
    blocks: list[Block] = []
    if sweep.sobol is not None:
        caption = (
            f"Sobol indices of the {sweep.outcome}, with 95% intervals: the share of its variance "
            "that a key explains alone, and in all, with its interactions. The agents' own noise "
            "adds to every total index; more replicates reduce it."
        )
        blocks += [Picture("sobol", sobol_figure(sweep.sobol), caption), TableBlock(sweep.sobol)]
    else:
        if len(sweep.keys) == 1:
            blocks.append(
                Picture("sweep", curve_figure(sweep), f"{MEANING} Bars are 95% intervals.")
            )
        elif len(sweep.keys) == 2:
            blocks.append(Picture("sweep", heat_map_figure(sweep), MEANING))
        else:
            caption = f"{MEANING} Each panel is a mean over all the values of the other keys."
            blocks.append(Picture("sweep", each_key_figure(sweep), caption))
        caption = (
            f"With 95% intervals. Up to {MOST_ROWS} points are shown; sweep.csv has every run."
        )
        blocks.append(TableBlock(points_table(sweep), caption))
    for name, own in sweep.by_species.items() if sweep.sobol is None else ():
        headings = {
            column: column.replace("_", " ").capitalize()
            for column in own.columns[len(sweep.keys) :]
        }
        blocks.append(TableBlock(own.head(MOST_ROWS).rename(columns=headings), f"Of {name} alone."))
    return Section("Results", [*blocks, Notes(sweep.notes)])


def points_table(sweep: SweepData) -> pd.DataFrame:
    points = sweep.points.head(MOST_ROWS)
    form = Interval.percent if sweep.outcome == "prevalence" else str

    def texts(*columns: str) -> list[str | None]:
        rows = (
            points[list(columns)].reindex(columns=[*columns, *range(4 - len(columns))]).to_numpy()
        )
        return [None if math.isnan(row[0]) else form(Interval(*row)) for row in rows]

    table = points[list(sweep.keys)].assign(Agents=texts("agents", "low", "high"))
    table["Mean field"] = texts("mean_field")
    if "pairs" in points:
        table["With pairs"], table["Pairs in doubt"] = texts("pairs"), points["pairs_warned"]
    if sweep.outcome == "prevalence":
        for name in sweep.thresholds:
            table["R0" if name == "r0" else "Periodic R0"] = points[name]
        table["Persistence"] = texts("persistence", "persistence_low", "persistence_high")
    return table
