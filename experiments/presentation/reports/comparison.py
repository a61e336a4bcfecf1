"""The report of `compare`, which sets the agents beside the mean field."""

import pandas as pd

from abm.files.output import OutputFolder
from experiments.comparison import ComparisonData, headline_rows, is_in_agreement
from experiments.formatting import number
from experiments.presentation.figures import comparison as figures
from experiments.presentation.figures.maps import side_by_side_figure
from experiments.presentation.figures.run import time_course_figure
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Notes,
    Picture,
    Section,
    TableBlock,
    write_report,
)
from experiments.presentation.reports.run import (
    clustering_sections,
    groups_picture,
    preference_pictures,
    scenario_section,
)
from experiments.presentation.reports.zones import effect_tables, zone_sections
from experiments.presentation.sentences.comparison import (
    agreement_findings,
    baseline_findings,
    comparison_findings,
)
from experiments.presentation.sentences.run import GROUPINGS, LATE_PREVALENCE, describe_run
from experiments.presentation.units import with_unit

WHY_THEY_DIFFER = (
    "The mean field is the limit of these agents as the scale grows. At real densities they can "
    "differ for biological reasons: an infectious mouse depletes its few susceptible neighbours, "
    "and an infection that loses its last mouse cannot return. To distinguish this from an error, "
    "run compare with --scales 1,10,100."
)


def write_comparison_report(comparison: ComparisonData, folder: OutputFolder) -> None:
    """Write the report.html that compares the agents with the mean field."""
    title = f"{comparison.agents.attrs['name']}: agents and mean field"
    write_report(folder, title, describe_run(comparison.agents), comparison_sections(comparison))


def differences_table(comparison: ComparisonData) -> pd.DataFrame:
    """Return the readable table of the agents against the mean field, by species if several."""
    by_species = comparison.by_species
    if len(by_species) == 1:
        return _format_differences(comparison, comparison.differences)
    return _stack_differences(comparison, by_species, "Species")


def _stack_differences(
    comparison: ComparisonData, tables: dict[str, pd.DataFrame], heading: str
) -> pd.DataFrame:
    """Format several tables of differences as one, with their names under `heading`."""
    formatted = {name: _format_differences(comparison, table) for name, table in tables.items()}
    return pd.concat(formatted, names=[heading]).reset_index(heading)


def comparison_sections(comparison: ComparisonData) -> list[Section]:
    """Build a comparison's sections: effect, findings, time, zones, groups, space and scales."""
    agents, mean_field = comparison.agents, comparison.mean_field
    table = differences_table(comparison)
    caption = "Means over the second half of the run. The sampling error is the standard error."
    if (comparison.differences["quantity"] == "prevalence").any():
        caption += f" {LATE_PREVALENCE}"
    if comparison.pairs is not None:
        caption += " Differences are from the mean field without the pair correction."
    findings = agreement_findings if comparison.baseline else comparison_findings
    opening: list[Block] = [Bullets(findings(comparison)), TableBlock(table, caption)]
    if comparison.convergence is None and not is_in_agreement(comparison.differences).all():
        opening.append(WHY_THEY_DIFFER)
    if comparison.why_no_pairs:
        opening.append(comparison.why_no_pairs)

    course = "Solid: the mean of the agents, in a band that holds 95% of their replicates."
    gap = (
        "Agents minus mean field. If sampling error were the only cause, the line would stay in "
        "the grey band 95% of the time."
    )
    if comparison.pairs is not None:
        gap += " Dash-dotted: the difference that the pair correction predicts."
    over_time = [
        Picture("course", time_course_figure(comparison.sides), course),
        Picture("difference", figures.gap_figure(agents, mean_field, comparison.pairs), gap),
    ]
    title = "Agents against the mean field" if comparison.baseline else "Findings"
    sections = [
        *_effect_sections(comparison),
        Section(title, [*opening, Notes(comparison.notes)]),
        Section("Over time", over_time),
        *zone_sections(comparison.sides),
    ]
    for grouping, tables in comparison.by_group.items():
        by_group = TableBlock(_stack_differences(comparison, tables, "Group"), caption)
        picture = groups_picture(comparison.sides, grouping)
        sections.append(Section(GROUPINGS[grouping], [picture, by_group]))
    if "map" in agents:
        caption = "Means over the replicates and the second half of the run."
        maps = Picture("maps", side_by_side_figure(agents, mean_field), caption)
        sections.append(Section("In space", [maps, *preference_pictures([agents, mean_field])]))
    sections += clustering_sections(comparison.pair_correlation, agents)
    if comparison.convergence is not None:
        caption = "The agents with 95% intervals, as more mice are simulated for each real one."
        figure = figures.convergence_figure(comparison.convergence)
        picture = Picture("convergence", figure, caption)
        table = _format_differences(comparison, headline_rows(comparison.convergence))
        sections.append(Section("Convergence", [picture, TableBlock(table)]))
    return [*sections, scenario_section(agents)]


def _effect_sections(comparison: ComparisonData) -> list[Section]:
    """Build the section on the effect of the scenario in each place, if there is a baseline."""
    if not (baseline := comparison.baseline):
        return []
    caption = "Both use the same seeds. The area between the lines is the infection averted."
    if baseline.since:
        caption += " The vertical line marks the start of the intervention."
    figure = figures.baseline_figure(comparison.agents, comparison.mean_field, baseline)
    picture, findings = Picture("baseline", figure, caption), Bullets(baseline_findings(baseline))
    return [Section("Against the baseline", [findings, picture, *effect_tables(baseline)])]


def _format_differences(comparison: ComparisonData, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table of differences readable headings and units, with prevalence in percent."""

    def quantity_label(quantity: str) -> str:
        other = {"prevalence": "Prevalence (%)", "virus": "Virus in the environment"}
        return other.get(quantity, with_unit(quantity.capitalize(), "density", comparison.agents))

    factor = table["quantity"].map(lambda quantity: 100 if quantity == "prevalence" else 1)
    columns = {"Scale": table["scale"]} if "scale" in table else {}
    columns["Quantity"] = table["quantity"].map(quantity_label)
    headings = {"agents": "Agents", "mean_field": "Mean field", "pairs": "With pairs"}
    for name, heading in headings.items():
        if name in table:
            columns[heading] = (table[name] * factor).map(number, digits=4)
    columns |= {
        "Difference": table["difference"] * factor,
        "Sampling error": table["standard_error"] * factor,
        "Relative difference": table["relative"].map("{:+.1%}".format, na_action="ignore"),
        "Within the 95% interval": table["within_error"],
    }
    return pd.DataFrame(columns)
