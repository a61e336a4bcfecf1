"""The report of `compare`."""

import pandas as pd

from abm.files.output import OutputFolder
from experiments.comparison import ComparisonData, headline_rows, is_in_agreement
from experiments.formatting import number
from experiments.presentation.figures.comparison import (
    baseline_figure,
    convergence_figure,
    gap_figure,
)
from experiments.presentation.figures.course import course_figure, with_unit
from experiments.presentation.figures.maps import side_by_side_figure
from experiments.presentation.reports.clustering import clustering_sections
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Notes,
    Picture,
    Section,
    TableBlock,
    write_report,
)
from experiments.presentation.reports.run import provenance
from experiments.presentation.sentences.comparison import baseline_verdict, comparison_findings
from experiments.presentation.sentences.run import LATE_PREVALENCE, describe_run

WHY_THEY_DIFFER = (
    "The mean field is the limit of these agents as the scale grows. At real densities they can "
    "differ, and that is a result: an infectious mouse uses up its few neighbours, and an "
    "infection that dwindles to its last mouse is lost for good. To tell this from a fault, run "
    "compare with --scales 1,10,100."
)


def write_comparison_report(comparison: ComparisonData, folder: OutputFolder) -> None:
    title = f"{comparison.agents.attrs['name']}: agents and mean field"
    write_report(folder, title, describe_run(comparison.agents), comparison_sections(comparison))


def differences_table(comparison: ComparisonData) -> pd.DataFrame:
    if len(comparison.by_species) == 1:
        return _readable(comparison, comparison.differences)
    tables = {name: _readable(comparison, own) for name, own in comparison.by_species.items()}
    return pd.concat(tables, names=["Species"]).reset_index("Species")


def comparison_sections(comparison: ComparisonData) -> list[Section]:
    agents, mean_field = comparison.agents, comparison.mean_field
    table = differences_table(comparison)
    caption = "Means over the second half of the run. The sampling error is the standard error."
    if (comparison.differences["quantity"] == "prevalence").any():
        caption += f" {LATE_PREVALENCE}"
    caption += " Differences are from the plain mean field." * (comparison.pairs is not None)
    opening: list[Block] = [Bullets(comparison_findings(comparison)), TableBlock(table, caption)]
    if comparison.convergence is None and not is_in_agreement(comparison.differences).all():
        opening.append(WHY_THEY_DIFFER)

    if comparison.why_no_pairs:
        opening.append(comparison.why_no_pairs)

    course = "Solid: the mean of the agents, in a band that holds 95% of their replicates."
    gap = (
        "Agents minus mean field. If sampling error were the only cause, the line would stay in "
        "the grey band 95% of the time."
    )
    gap += " Dash-dotted: what the pair correction expects." * (comparison.pairs is not None)
    sections = [
        Section("Findings", [*opening, Notes(comparison.notes)]),
        Section(
            "Over time",
            [
                Picture("course", course_figure(comparison.sides), course),
                Picture("difference", gap_figure(agents, mean_field, comparison.pairs), gap),
            ],
        ),
    ]
    if "map" in agents:
        caption = "Means over the replicates and the second half of the run."
        maps = Picture("maps", side_by_side_figure(agents, mean_field), caption)
        sections.append(Section("In space", [maps]))
    sections += clustering_sections(comparison.pair_correlation, agents)
    if comparison.convergence is not None:
        caption = "The agents with 95% intervals, as more mice are simulated for each real one."
        picture = Picture("convergence", convergence_figure(comparison.convergence), caption)
        table = _readable(comparison, headline_rows(comparison.convergence))
        sections.append(Section("Convergence", [picture, TableBlock(table)]))
    if comparison.baseline:
        caption = "Both on the same seeds. What is averted is the area between the two lines."
        figure = baseline_figure(agents, mean_field, comparison.baseline)
        blocks: list[Block] = [
            baseline_verdict(comparison.baseline),
            Picture("baseline", figure, caption),
        ]
        sections.append(Section("Against the baseline", blocks))
    return [*sections, provenance(agents)]


def _readable(comparison: ComparisonData, table: pd.DataFrame) -> pd.DataFrame:
    def name(quantity: str) -> str:
        if quantity == "prevalence":
            return "Prevalence (%)"
        if quantity == "virus":
            return "Virus in the environment"
        return with_unit(quantity.capitalize(), "density", comparison.agents)

    unit = (table["quantity"] == "prevalence") * 99 + 1
    return pd.DataFrame(
        {
            **({"Scale": table["scale"]} if "scale" in table else {}),
            "Quantity": table["quantity"].map(name),
            "Agents": (table["agents"] * unit).map(number, digits=4),
            "Mean field": (table["mean_field"] * unit).map(number, digits=4),
            **(
                {"With pairs": (table["pairs"] * unit).map(number, digits=4)}
                if "pairs" in table
                else {}
            ),
            "Difference": table["difference"] * unit,
            "Sampling error": table["standard_error"] * unit,
            "Relative difference": table["relative"].map("{:+.1%}".format, na_action="ignore"),
            "Within the 95% interval": table["within_error"],
        }
    )
