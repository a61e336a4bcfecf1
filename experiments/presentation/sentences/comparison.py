"""Describe in words how the agents compare with the mean field."""

import math

import pandas as pd

from abm.results.infection import hosts_of
from experiments.comparison import BaselineData, ComparisonData, headline_rows, is_in_agreement
from experiments.formatting import number
from experiments.outcomes import infectious_time, lost_infection
from experiments.presentation.sentences.run import RATIO_OF_MEANS
from experiments.presentation.sentences.zones import (
    MOST_ZONES_SHOWN,
    effect_sentence,
    omitted_zones,
    zone_findings,
)

SMALL_RELATIVE_DIFFERENCE = 0.02  # of the mean field's value


def comparison_findings(comparison: ComparisonData) -> list[str]:
    """Return a comparison's conclusions as sentences, led by any effect against a baseline."""
    if comparison.baseline:
        return [*baseline_findings(comparison.baseline), *agreement_findings(comparison)]
    return [*agreement_findings(comparison), *zone_findings(comparison.agents)]


def agreement_findings(comparison: ComparisonData) -> list[str]:
    """Return sentences on whether the agents agree with the mean field."""
    sentences = [_difference_verdict(comparison.differences)]
    if comparison.agents.sizes["species"] > 1:
        hosts, tables = hosts_of(comparison.agents), comparison.by_species
        sentences = [_difference_verdict(tables[name], f" of {name}") for name in hosts]
    if lost := lost_infection(comparison.agents):
        replicates = comparison.agents.sizes["replicate"]
        sentences.append(
            f"The infection was lost in {round(lost.estimate * replicates):,} of "
            f"{replicates:,} replicates: {lost.percent()}."
        )
    if comparison.pairs is not None:
        cell_by_cell = "cell_by_cell" in comparison.pairs.attrs
        sentences.append(_pairs_verdict(comparison.differences, cell_by_cell))
    if comparison.convergence is not None:
        has_time_step = "step" in comparison.agents.attrs
        sentences.append(_convergence_verdict(comparison.convergence, has_time_step))
    return sentences


def _value_text(quantity: str, value: float) -> str:
    """Format a prevalence as a percentage, and any other quantity to four significant digits."""
    return f"{value:.1%}" if quantity == "prevalence" else number(value, 4)


def _difference_verdict(table: pd.DataFrame, of_species: str = "") -> str:
    """Say whether the agents' prevalence (or density) differs from the mean field's.

    `of_species` names a species, as in " of deer mouse".
    """
    row = headline_rows(table).iloc[0]
    name = f"density{of_species}"
    if row.quantity == "prevalence":
        name = f"prevalence{of_species} ({RATIO_OF_MEANS})"
    values = (
        f"Over the second half of the run, the {name} was {_value_text(row.quantity, row.agents)} "
        f"in the agents and {_value_text(row.quantity, row.mean_field)} in the mean field"
    )
    if row.within_error is None:
        return f"{values}. One replicate gives no sampling error: run more to judge the difference."
    if row.within_error:
        return f"{values}: the same within sampling error."
    if row.negligible:
        return f"{values}: a negligible difference."
    if (gap := abs(row.relative)) <= SMALL_RELATIVE_DIFFERENCE:
        return f"{values}: a difference of {gap:.1%}, small but beyond sampling error."
    return f"{values}: a difference beyond sampling error."


def _pairs_verdict(table: pd.DataFrame, cell_by_cell: bool) -> str:
    """Say what the pair correction gives, and how much of the gap to the agents it closes."""
    row = headline_rows(table).iloc[0]
    name = "prevalence" if row.quantity == "prevalence" else "density"
    corrected = _value_text(row.quantity, row.pairs)
    correction = "cell-by-cell pair correction" if cell_by_cell else "pair correction"
    value = f"With the {correction}, the mean field gives a {name} of {corrected}"
    if row.pairs_within_error is None or row.negligible:
        return f"{value}."
    if row.pairs_within_error:
        return f"{value}: the same as the agents, within sampling error."
    explained = 1 - abs(row.pairs_difference / row.difference)
    if explained > 0 and not row.within_error:
        return f"{value}, which closes {explained:.0%} of the gap."
    return f"{value}, which is no nearer to the agents."


def _convergence_verdict(table: pd.DataFrame, has_time_step: bool) -> str:
    """Say whether the agents converge to the mean field as the scale grows."""
    rows = headline_rows(table)
    first, last = rows.iloc[0], rows.iloc[-1]
    if last.within_error is None:
        return "One replicate gives no sampling error: run more to judge the convergence."
    if is_in_agreement(rows).all():
        return "At every scale, the agents agree with the mean field within sampling error."
    noise = math.hypot(first.high - first.difference, last.high - last.difference)
    shrinks = abs(first.difference) - abs(last.difference) > noise
    agrees = is_in_agreement(rows).iloc[-1]
    if agrees or abs(last.relative) <= SMALL_RELATIVE_DIFFERENCE:
        extent = "within sampling error" if agrees else f"to {abs(last.relative):.1%}"
        text = f"At scale {last.scale:g} the agents agree with the mean field {extent}."
        if shrinks:
            text += " The difference at lower scales is therefore due to the finite population."
        return text
    if shrinks:
        return (
            "The difference shrinks as the scale grows, as expected from a finite population, "
            f"but is still there at scale {last.scale:g}. Try a larger scale."
        )
    return (
        "The difference does not shrink over these scales. Either even the largest is too small, "
        "as when the infection passes through a deep trough, or the cause lies elsewhere: read the "
        f"notes{', and halve run.step' if has_time_step else ''}."
    )


def baseline_findings(baseline: BaselineData) -> list[str]:
    """Return the effect in each zone and on the whole map from its start, and then in total."""
    *zones, whole_map = baseline.effects
    agents, solved = baseline.effects, baseline.effects_in_mean_field
    sentences = [
        effect_sentence(place, agents[place], solved[place], baseline.since, baseline.agents)
        for place in (*zones[:MOST_ZONES_SHOWN], whole_map)
    ]
    return [*sentences, *omitted_zones(baseline.agents), baseline_verdict(baseline)]


def baseline_verdict(baseline: BaselineData) -> str:
    """Say how much infectious time the scenario averts over the whole map and the whole run."""
    total = float(infectious_time(baseline.agents).mean())
    share = f", or {baseline.averted.estimate / total:.1%} of the baseline's" if total else ""
    return (
        f"Infectious {baseline.unit} averted: {baseline.averted}{share}, over the whole map "
        "and the whole run. "
        f"The mean field gives {number(baseline.averted_in_mean_field, 4)}. "
        f"The baseline differs in: {', '.join(baseline.differs_in) or 'nothing'}."
    )
