"""A comparison in plain sentences, for its report and for the console."""

import math

import pandas as pd

from abm.results.prevalence import hosts_of
from experiments.comparison import BaselineData, ComparisonData, headline_rows, is_in_agreement
from experiments.formatting import number
from experiments.outcomes import infectious_time, lost_infection
from experiments.presentation.sentences.run import RATIO_OF_MEANS

CLOSE = 0.02  # of the mean field's value


def comparison_findings(comparison: ComparisonData) -> list[str]:
    """Return the conclusions, as sentences."""
    sentences = [difference_verdict(comparison.differences)]
    if comparison.agents.sizes["species"] > 1:
        hosts = hosts_of(comparison.agents)
        sentences = [
            difference_verdict(comparison.by_species[name], f" of {name}") for name in hosts
        ]
    if lost := lost_infection(comparison.agents):
        replicates = comparison.agents.sizes["replicate"]
        sentences.append(
            f"The infection was lost in {round(lost.estimate * replicates):,} of "
            f"{replicates:,} replicates: {lost.percent()}."
        )
    if comparison.pairs is not None:
        how = " cell by cell" * ("cell_by_cell" in comparison.pairs.attrs)
        sentences.append(pairs_verdict(comparison.differences, how))
    if comparison.convergence is not None:
        stepped = "step" in comparison.agents.attrs
        sentences.append(convergence_verdict(comparison.convergence, stepped))
    if comparison.baseline:
        sentences.append(baseline_verdict(comparison.baseline))
    return sentences


def _value_text(quantity: str, value: float) -> str:
    return f"{value:.1%}" if quantity == "prevalence" else number(value, 4)


def difference_verdict(table: pd.DataFrame, whose: str = "") -> str:
    row = headline_rows(table).iloc[0]
    name = f"density{whose}"
    if row.quantity == "prevalence":
        name = f"prevalence{whose} ({RATIO_OF_MEANS})"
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
    if abs(row.relative) <= CLOSE:
        return (
            f"{values}: a difference of {abs(row.relative):.1%}, small but beyond sampling error."
        )
    return f"{values}: a difference beyond sampling error."


def pairs_verdict(table: pd.DataFrame, how: str) -> str:
    row = headline_rows(table).iloc[0]
    name = "prevalence" if row.quantity == "prevalence" else "density"
    corrected = _value_text(row.quantity, row.pairs)
    value = f"Corrected for pairs{how}, the mean field gives a {name} of {corrected}"
    if row.pairs_within_error is None or row.negligible:
        return f"{value}."
    if row.pairs_within_error:
        return f"{value}: the same as the agents, within sampling error."
    explained = 1 - abs(row.pairs_difference / row.difference)
    if explained > 0 and not row.within_error:
        return f"{value}, which closes {explained:.0%} of the gap."
    return f"{value}, which is no nearer to the agents."


def convergence_verdict(table: pd.DataFrame, stepped: bool = True) -> str:
    rows = headline_rows(table)
    first, last = rows.iloc[0], rows.iloc[-1]
    if last.within_error is None:
        return "With one replicate there is no sampling error to judge the convergence by."
    if is_in_agreement(rows).all():
        return "At every scale, the agents agree with the mean field within sampling error."
    noise = math.hypot(first.high - first.difference, last.high - last.difference)
    shrinks = abs(first.difference) - abs(last.difference) > noise
    if (agrees := is_in_agreement(rows).iloc[-1]) or abs(last.relative) <= CLOSE:
        extent = "within sampling error" if agrees else f"to {abs(last.relative):.1%}"
        cause = " So the difference at lower scales comes of the finite population." * bool(shrinks)
        return f"At scale {last.scale:g} the agents agree with the mean field {extent}.{cause}"
    if shrinks:
        return (
            "The difference shrinks as the scale grows, as an effect of the finite population "
            f"does, but is still there at scale {last.scale:g}. Try a larger one."
        )
    return (
        "The difference does not shrink over these scales. Either even the largest is too small, "
        "as when the infection passes through a deep trough, or the cause lies elsewhere: read the "
        f"notes{', and halve run.step' * stepped}."
    )


def baseline_verdict(baseline: BaselineData) -> str:
    whole = float(infectious_time(baseline.agents).mean())
    share = f", or {baseline.averted.estimate / whole:.1%} of the baseline's" if whole else ""
    return (
        f"Infectious {baseline.unit} averted: {baseline.averted}{share}. "
        f"The mean field gives {number(baseline.averted_in_mean_field, 4)}. "
        f"The baseline differs in: {', '.join(baseline.differs_in) or 'nothing'}."
    )
