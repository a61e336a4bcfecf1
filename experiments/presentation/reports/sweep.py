"""The report of `sweep`, which varies scenario keys over a set of values."""

import math
from collections.abc import Iterator

import pandas as pd

from experiments.control_effects import ControlEffects
from experiments.formatting import counted, readable
from experiments.intervals import Interval
from experiments.presentation.figures import sweep as figures
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Listing,
    Picture,
    Report,
    Section,
    TableBlock,
)
from experiments.presentation.sentences import sweep as words
from experiments.presentation.sentences.run import LATE_PREVALENCE
from experiments.presentation.sentences.simulation import interval_cell, short_name
from experiments.presentation.sentences.zones import place_name
from experiments.presentation.units import mouse_time_unit, with_unit
from experiments.survey_design import Designs
from experiments.sweeps import SweepData, controls_of

MOST_ROWS = 200
RESULTS_CAPTION = (
    "Means over the second half of the run and over the replicates, including those that lost the "
    "infection. The infection persists if an infected mouse, or enough virus to infect one, is "
    "left at the end."
)


def sweep_report(sweep: SweepData) -> Report:
    """Build the report. It leads with any survey designs, or else with any interventions."""
    designs = sweep.surveys if sweep.surveys and sweep.surveys.are_compared else None
    controls, source = None if designs else controls_of(sweep), sweep.scenario_toml
    if designs:
        question, main = "how much trapping is needed?", _effort_picture(designs, source)
    elif controls:
        question, main = "does the intervention work?", _control_picture(sweep, controls)
    else:
        question, main = f"what changes the {words.outcome_name(sweep)}?", _outcome_picture(sweep)
    only_traps_vary = designs and not designs.conditions  # then the points share one population

    def details() -> Iterator[Section]:
        if controls:
            yield Section("The effect of each setting", [_control_table(sweep, controls)])
        if designs:
            yield _surveys_section(designs, source)
        if not only_traps_vary:
            yield from _outcome_sections(sweep, with_picture=bool(designs or controls))
        if sweep.surveys and not designs:
            yield _surveys_section(sweep.surveys, source)

    def diagnostics() -> Iterator[Section]:
        if only_traps_vary:
            yield from _outcome_sections(sweep, with_picture=True)
        fixed = Listing("The values not varied", source)
        yield Section("Scenario", ["All results are simulated.", fixed])

    replicates = words.replicates_text(sweep)
    return Report(
        title=f"{short_name(sweep.name)}: {question}",
        subtitle=f"Simulations of {counted(len(sweep.points), 'setting')}, with {replicates} each.",
        answer=words.sweep_answer(sweep),
        figure=main,
        notes=sweep.notes,
        details=details(),
        diagnostics=diagnostics(),
        methods=words.sweep_methods(sweep),
    )


def main_table(sweep: SweepData) -> pd.DataFrame:
    """Return the readable table of the survey designs, or the Sobol indices, or the points."""
    if sweep.surveys and sweep.surveys.are_compared:
        return _design_table(sweep.surveys)
    return _points_table(sweep) if sweep.sobol is None else sweep.sobol


def _effort_picture(designs: Designs, source: str) -> Picture:
    """Build the picture of each design's precision against its effort."""
    caption = (
        "Each point is a design. Bars are 95% intervals, dashed lines are the goal, and a ring "
        "marks the design chosen. A density has no point if too many surveys gave no estimate."
    )
    return Picture("surveys", figures.effort_figure(designs, source), caption)


def _control_picture(sweep: SweepData, controls: ControlEffects) -> Picture:
    """Build the picture of the reduction of the infection against the intervention's setting."""
    caption = (
        "The reduction over the second half of the run, relative to "
        f"{words.setting_name(sweep, controls, controls.reference)}. A ring marks the best "
        "setting. Bars are 95% intervals, and are missing where the interval has no lower end."
    )
    return Picture("control", figures.control_figure(controls, sweep.scenario_toml), caption)


def _control_table(sweep: SweepData, controls: ControlEffects) -> TableBlock:
    """Build the table of each setting's effect in each place."""
    table = controls.table(next(iter(controls.reductions)))[controls.keys].map(words.value_text)
    for place, shares in controls.reductions.items():
        table[place_name(place)] = [interval_cell(each, is_share=True) for each in shares.values()]
    caption = (
        f"The reduction relative to {words.setting_name(sweep, controls, controls.reference)}, "
        "with 95% intervals. They are paired by seed, and not corrected for the number of settings."
    )
    return TableBlock(table.head(MOST_ROWS), caption)


def _outcome_picture(sweep: SweepData) -> Picture:
    """Build the picture of the Sobol indices, or of the outcome at each point."""
    if sweep.sobol is not None:
        caption = (
            f"Sobol indices of the {words.outcome_name(sweep)}, with 95% intervals: the share of "
            "its variance that a key explains alone (first order), and with its interactions "
            "(total)."
        )
        return Picture("sobol", figures.sobol_figure(sweep.sobol, sweep.scenario_toml), caption)
    if len(sweep.keys) == 1:
        figure, remark = figures.curve_figure(sweep), " Bars are 95% intervals."
    elif len(sweep.keys) == 2:
        figure, remark = figures.heat_map_figure(sweep), ""
    else:
        figure = figures.main_effects_figure(sweep)
        remark = " Each panel is a mean over all the values of the other keys."
    return Picture("sweep", figure, RESULTS_CAPTION + remark)


def _outcome_sections(sweep: SweepData, with_picture: bool) -> Iterator[Section]:
    """Yield the sections on the outcome at each point: on the whole map, and in the zones."""
    if sweep.sobol is not None:
        yield Section("Sobol indices", [TableBlock(sweep.sobol)])
        return
    caption = (
        f"The {words.outcome_name(sweep)}, with 95% intervals. Up to {MOST_ROWS} points are shown; "
        "sweep.csv has every run."
    )
    if sweep.outcome == "prevalence":
        caption += f" {LATE_PREVALENCE} R0 leaves out any forcing and interventions."
    blocks: list[Block] = [_outcome_picture(sweep)] if with_picture else []
    blocks.append(TableBlock(_points_table(sweep), caption))
    for group, means in (sweep.by_species | sweep.by_type).items():
        outcomes = means.columns[len(sweep.keys) :]
        headings = {column: column.replace("_", " ").capitalize() for column in outcomes}
        table = means.head(MOST_ROWS).rename(columns=headings)
        blocks.append(TableBlock(table, f"Results for {group} alone."))
    yield Section("The whole population", blocks)
    if sweep.by_zone:
        yield _zones_section(sweep)


def _cells(rows: pd.DataFrame, column: str, *, is_share: bool) -> list[str | None]:
    """Format a column of estimates, with intervals if there are `_low` and `_high` columns."""
    values = rows.reindex(columns=[column, f"{column}_low", f"{column}_high"]).to_numpy(float)
    return [interval_cell(Interval(*row), is_share=is_share) for row in values]


def _points_table(sweep: SweepData) -> pd.DataFrame:
    """Return a readable table of the outcome, R0 and persistence at each point of a sweep."""
    points, is_share = sweep.points.head(MOST_ROWS), sweep.outcome == "prevalence"
    table = points[list(sweep.keys)].map(words.value_text)
    points = points.rename(columns={"low": "agents_low", "high": "agents_high"})
    table["Agents"] = _cells(points, "agents", is_share=is_share)
    table["Mean field"] = _cells(points, "mean_field", is_share=is_share)
    if "pairs" in points:
        table["With pairs"] = _cells(points, "pairs", is_share=is_share)
        table["Pairs unreliable"] = points["pairs_warned"]
    if is_share:
        for name in sweep.thresholds:
            table["R0" if name == "r0" else "Periodic R0"] = points[name]
        table["Persistence"] = _cells(points, "persistence", is_share=True)
    return table


def _zones_section(sweep: SweepData) -> Section:
    """Build a table for each zone, after their curves if the sweep has a single key."""
    blocks: list[Block] = [
        "Density and prevalence are over the second half of the run, and the amounts over all of "
        "it. The arrival time is the median, and “later” means after the end of the run. The "
        "agents have 95% intervals."
    ]
    if len(sweep.keys) == 1:
        caption = (
            f"Up to {figures.MOST_ZONES} zones. Solid lines are the agents, and dashed lines the "
            "mean field. An arrival after the end of the run is not drawn."
        )
        blocks.append(Picture("zones", figures.zones_figure(sweep), caption))
    source = sweep.scenario_toml
    headings = {"density": with_unit("Density", "density", source), "removed": "Mice removed"}
    if sweep.outcome == "prevalence":
        headings["prevalence"] = "Prevalence"
        headings["infectious_mouse_days"] = f"Infectious {mouse_time_unit(source)}"
        headings["arrival_time"] = with_unit("Arrival", "time", source)
    for zone, all_rows in sweep.by_zone.items():
        rows = all_rows.head(MOST_ROWS)
        table = rows[list(sweep.keys)].map(words.value_text).assign(Method=rows["method"])
        for name, heading in headings.items():
            if name == "density" or rows[name].any():
                cells = _cells(rows, name, is_share=name == "prevalence")
                table[heading] = [cell and cell.replace("inf", "later") for cell in cells]
        blocks += [f"In the zone {zone}:", TableBlock(table)]
    return Section("By zone", blocks)


def _surveys_section(designs: Designs, source: str) -> Section:
    """Build the table of the survey designs, after the findings that the answer leaves out."""
    caption = (
        "Simulated surveys, with 95% intervals. The number of tests is a mean. The truth "
        "is that of all hosts on the map, on the nights of trapping. The bias is the mean error of "
        "seroprevalence, which more trapping does not remove. A verdict says “probably” where an "
        "interval includes the goal. The density error is the relative error that "
        f"{designs.margin_share:.0%} of surveys stay within, or a dash if too many had no "
        "recapture at another trap."
    )
    table = TableBlock(_design_table(designs).head(MOST_ROWS), caption)
    return Section("Survey designs", [Bullets(words.design_findings(designs, source)), table])


def _design_table(designs: Designs) -> pd.DataFrame:
    """Return each design's cost and precision as text."""
    rows = designs.table

    def formatted(column: str, spec: str, factor: float = 1) -> list[str]:
        return [f"{factor * v:{spec}}" if math.isfinite(v) else "–" for v in rows[column]]

    table = rows[list(designs.keys)].map(words.value_text)
    table.columns = [key.removeprefix("trapping.") for key in designs.keys]
    table["Trap-nights"] = formatted("trap_nights", ",.0f")
    table["Tests"] = rows["tested"].map(readable)
    if rows["surveys_with_virus"].any():
        within = f"Within {100 * designs.goal.error:g} points"
        for name, heading in (("detection", "Detected"), ("within", within)):
            table[heading] = _cells(rows, name, is_share=True)
        table["Bias (points)"] = formatted("seroprevalence_bias", "+.1f", 100)
        table["Reaches goal"] = rows["reaches_goal"].map(readable)
    table["Density error"] = formatted("density_margin", ".0%")
    return table
