"""The report of `compare`, which sets the agents beside the mean field."""

from collections.abc import Iterator

import pandas as pd

from experiments.comparison import BaselineData, ComparisonData, headline_rows, is_in_agreement
from experiments.formatting import number
from experiments.presentation.figures import comparison as figures
from experiments.presentation.figures.maps import side_by_side_figure
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Picture,
    Report,
    Section,
    TableBlock,
)
from experiments.presentation.reports.run import (
    clustering_sections,
    course_picture,
    groups_picture,
    preference_pictures,
    scenario_section,
)
from experiments.presentation.reports.zones import effect_tables, zones_picture, zones_table
from experiments.presentation.sentences import comparison as words
from experiments.presentation.sentences.run import GROUPINGS, LATE_PREVALENCE, describe_run
from experiments.presentation.sentences.simulation import short_name
from experiments.presentation.units import with_unit

WHY_THEY_DIFFER = (
    "The mean field is the limit of these agents as the scale grows. At real densities they can "
    "differ for biological reasons: an infectious mouse depletes its few susceptible neighbours, "
    "and an infection that loses its last mouse cannot return. To distinguish this from an error, "
    "run `hantasim compare --scales 1,10,100`."
)


def comparison_report(comparison: ComparisonData) -> Report:
    """Build the report of the agents against the mean field, or against any baseline."""
    agents, baseline = comparison.agents, comparison.baseline
    question = "is infection averted?" if baseline else "do the equations hold?"
    main = _baseline_picture(comparison, baseline) if baseline else course_picture(comparison.sides)
    return Report(
        title=f"{short_name(agents.attrs['name'])}: {question}",
        subtitle=describe_run(agents),
        answer=words.comparison_answer(comparison),
        figure=main,
        notes=comparison.notes,
        details=_details(comparison),
        diagnostics=_diagnostics(comparison),
        methods=words.comparison_methods(comparison),
    )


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


def _details(comparison: ComparisonData) -> Iterator[Section]:
    """Yield the sections on the effect against the baseline, or else those on the equations."""
    if baseline := comparison.baseline:
        yield Section("Against the baseline", effect_tables(baseline))
    else:
        yield from _agreement_sections(comparison)


def _diagnostics(comparison: ComparisonData) -> Iterator[Section]:
    """Yield the checks of the computation. With a baseline, the equations are one of those."""
    if comparison.baseline:
        yield from _agreement_sections(comparison)
    caption = (
        "Agents minus mean field. If sampling error were the only cause, the line would stay in "
        "the grey band 95% of the time."
    )
    if comparison.pairs is not None:
        caption += " The dash-dotted line is the difference that the pair correction predicts."
    figure = figures.gap_figure(comparison.agents, comparison.mean_field, comparison.pairs)
    yield Section("The difference over time", [Picture("difference", figure, caption)])
    if comparison.why_no_pairs:
        yield Section("Why there is no pair correction", [comparison.why_no_pairs])
    yield scenario_section(comparison.agents)


def _agreement_sections(comparison: ComparisonData) -> Iterator[Section]:
    """Yield the sections that compare the methods: overall, and by scale, zone, group and place."""
    agents, mean_field, sides = comparison.agents, comparison.mean_field, comparison.sides
    caption = "Means over the second half of the run. The sampling error is the standard error."
    if (comparison.differences["quantity"] == "prevalence").any():
        caption += f" {LATE_PREVALENCE}"
    if comparison.pairs is not None:
        caption += " Differences are from the mean field without the pair correction."
    blocks: list[Block] = [course_picture(sides)] if comparison.baseline else []
    answer, findings = words.comparison_answer(comparison), words.agreement_findings(comparison)
    already_said = {*answer.conclusion, *answer.trust}
    blocks.append(Bullets([text for text in findings if text not in already_said]))
    blocks.append(TableBlock(differences_table(comparison), caption))
    if comparison.convergence is None and not is_in_agreement(comparison.differences).all():
        blocks.append(WHY_THEY_DIFFER)
    yield Section("Agents against the mean field", blocks)
    if comparison.convergence is not None:
        text = "The agents with 95% intervals, as more mice are simulated for each real one."
        figure = figures.convergence_figure(comparison.convergence, agents)
        table = _format_differences(comparison, headline_rows(comparison.convergence))
        yield Section("Convergence", [Picture("convergence", figure, text), TableBlock(table)])
    if "zone" in agents.dims:
        yield Section("By zone", [zones_picture(sides), zones_table(comparison.by_zone, agents)])
    for grouping, tables in comparison.by_group.items():
        by_group = TableBlock(_stack_differences(comparison, tables, "Group"), caption)
        yield Section(GROUPINGS[grouping], [groups_picture(sides, grouping), by_group])
    if "map" in agents:
        caption = "Means over the replicates and the second half of the run."
        maps = Picture("maps", side_by_side_figure(agents, mean_field), caption)
        yield Section("In space", [maps, *preference_pictures([agents, mean_field])])
    yield from clustering_sections(comparison.pair_correlation, agents)


def _baseline_picture(comparison: ComparisonData, baseline: BaselineData) -> Picture:
    """Build the picture of the infectious mice in the scenario and its baseline, by place."""
    caption = (
        "The scenario and its baseline, with the same random seeds. The area between their lines "
        "is the infection averted. A band holds 95% of the replicates."
    )
    if baseline.since:
        caption += " The vertical line marks the start of the intervention."
    figure = figures.baseline_figure(comparison.agents, comparison.mean_field, baseline)
    return Picture("baseline", figure, caption)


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
