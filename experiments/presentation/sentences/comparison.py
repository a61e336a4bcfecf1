"""Describe in words how the agents compare with the mean field."""

import math

import pandas as pd
import xarray as xr

from abm.notes import rank_notes
from abm.results import notes_of
from abm.results.infection import hosts_of
from experiments.comparison import (
    UNTREATED,
    BaselineData,
    ComparisonData,
    headline_rows,
    is_in_agreement,
)
from experiments.formatting import counted, number
from experiments.outcomes import infection_remains, infectious_time, lost_infection
from experiments.presentation.sentences import simulation as words
from experiments.presentation.sentences.answer import Answer
from experiments.presentation.sentences.run import RATIO_OF_MEANS, method_sentence, run_methods
from experiments.presentation.sentences.zones import (
    MOST_ZONES_SHOWN,
    delay_sentence,
    effect_sentence,
    omitted_zones,
    zone_findings,
)
from experiments.presentation.units import time_text, unit_suffix

# Both are shares of the mean field's value.
SMALL_RELATIVE_DIFFERENCE = 0.02
CLOSE = words.WANTED_PRECISION  # the equations "hold" if the whole interval is this close


def comparison_answer(comparison: ComparisonData) -> Answer:
    """Say whether the equations hold, or with a baseline, whether the scenario averts infection."""
    if comparison.baseline:
        return _effect_answer(comparison, comparison.baseline)
    agents, table = comparison.agents, comparison.differences
    row, replicates = headline_rows(table).iloc[0], agents.sizes["replicate"]
    name, unit = "prevalence", ""
    if row.quantity != "prevalence":
        name, unit = "density", unit_suffix("density", agents)
    write = "{:.1%}".format if name == "prevalence" else number
    simulated, solved, low, high = (
        write(max(value, 0))
        for value in (row.agents, row.mean_field, *(row[["low", "high"]] + row.mean_field))
    )
    is_informative = low != high and (name == "density" or row.high + row.mean_field < 1)
    ends = f" (95% interval {low} to {high})" if is_informative else ""
    notes = [*notes_of(agents), *notes_of(comparison.mean_field)]
    conclusion = [
        _equations_verdict(table, name),
        f"Over the second half of the run, the {name} was {simulated}{unit} in the simulated "
        f"mice{ends}, and {solved}{unit} in the mean-field equations.",
    ]
    if (lost := lost_infection(agents)) and lost.estimate and not row.negligible:
        conclusion.append(
            f"The simulated mice lost the infection in {round(lost.estimate * replicates):,} of "
            f"{counted(replicates, 'replicate')}."
        )
    elif comparison.pairs is not None and not is_in_agreement(headline_rows(table)).all():
        conclusion.append(_pairs_verdict(table, comparison.pairs))
        notes += notes_of(comparison.pairs)

    trust = words.caveat_sentences(notes)
    if not row.negligible and row.within_error in (True, None):
        error = math.nan if math.isnan(row.relative) else row.standard_error / row.mean_field
        trust += words.replicates_needed(error, replicates)
    trust += words.scale_sentences(agents)
    if comparison.convergence is not None:
        trust.append(_convergence_verdict(comparison.convergence, "step" in agents.attrs))
    trust.append(
        f"The verdict rests on {counted(replicates, 'replicate')}. It concerns averages in this "
        "scenario, and does not test the model against field data."
    )
    return words.brief_answer(conclusion, trust)


def _equations_verdict(table: pd.DataFrame, name: str) -> str:
    """Say whether the equations give the agents' prevalence (or density), and their other means."""
    row = headline_rows(table).iloc[0]
    if not row.negligible and not max(-row.low, row.high) <= CLOSE * row.mean_field:
        if row.within_error in (True, None):
            return "These simulations are too few to tell whether the equations hold here."
        error = f"{'overstate' if row.difference < 0 else 'understate'} the {name}"
        if abs(row.relative) <= CLOSE:
            return f"The equations hold only roughly here: they slightly {error}."
        return f"The equations do not hold here: they {error}."
    beyond_error = table[table["within_error"].eq(False) & ~table["negligible"]]
    if len(far := beyond_error[~(beyond_error["relative"].abs() <= CLOSE)]):
        state = words.short_name(far["quantity"].iloc[0])
        other = "the amount of virus" if state == "virus" else f"the density of {state} mice"
        return f"The equations hold here for the {name}, but not for {other}."
    if math.isnan(row.relative):  # the mean field's value is within its own accuracy of zero
        return f"The equations hold here: like the simulated mice, they give a {name} of zero."
    return f"The equations hold here: their {name} is within {CLOSE:.0%} of the simulated value."


def _effect_answer(comparison: ComparisonData, baseline: BaselineData) -> Answer:
    """Say how many fewer mice were infectious than in the baseline, and what else changed."""
    agents, effects = comparison.agents, baseline.effects
    replicates = agents.sizes["replicate"]
    trust = words.caveat_sentences([*notes_of(agents), *notes_of(baseline.agents)])
    shares = {
        place: effect.share_averted
        for place, effect in effects.items()
        if not math.isnan(effect.share_averted.estimate)
    }
    period = f" from {time_text(baseline.since, agents)} on" if baseline.since else ""
    if not shares:
        nothing = f"The baseline had no infectious mice{period}, so there was nothing to avert."
        trust.append("To measure an effect, use a baseline in which the infection persists.")
        return words.brief_answer([nothing, _outcome_sentence(comparison, baseline)], trust)
    place, share = next(iter(shares.items()))
    opening = f"Compared with the baseline{period}"
    if baseline.agents.attrs["name"] == UNTREATED:
        since = f"{period}," if period else ""
        opening = f"{words.control_verdict(share)}:{since} compared with doing nothing"
    conclusion = words.reduction_sentences(opening, shares)
    delay = effects[place].delay
    if delay.low > 0 or delay.high < 0:
        conclusion.append(delay_sentence(effects[place], agents, f" {words.place_phrase(place)}"))
    else:
        conclusion.append(_outcome_sentence(comparison, baseline))

    if replicates == 1 or words.is_unclear(share):
        trust += words.replicates_needed(share.standard_error, replicates)
    trust.append(words.rates_sentence(comparison.notes))
    trust += words.scale_sentences(agents)
    basis = f"The result rests on {counted(replicates, 'pair')} of simulations"
    solved = baseline.effects_in_mean_field[place].share_averted.estimate
    doubts = rank_notes([*notes_of(comparison.mean_field), *notes_of(baseline.mean_field)]).caveats
    if not (math.isnan(solved) or doubts):
        amount = f"{words.percent(abs(solved))} {'fewer' if round(solved, 4) >= 0 else 'more'}"
        basis += f", and the mean-field equations give {amount} {words.place_phrase(place)}"
    return words.brief_answer(conclusion, [*trust, f"{basis}."])


def _outcome_sentence(comparison: ComparisonData, baseline: BaselineData) -> str:
    """Say how often the infection outlasted the scenario, and how many mice were removed."""
    treated, untreated = (
        int(infection_remains(side.agents).isel(time=-1).sum()) for side in (comparison, baseline)
    )
    runs = counted(comparison.agents.sizes["replicate"], "replicate")
    text = f"The infection remained at the end in {treated:,} of {runs}"
    text += f" ({untreated:,} in the baseline)"
    if (removed := baseline.effects[None].scenario.values["removed"].estimate) > 0:
        text += f", after about {number(removed, 2)} mice had been removed"
    return f"{text}."


def comparison_methods(comparison: ComparisonData) -> str:
    """Return a paragraph on how the comparison was made."""
    sentences = [run_methods(comparison.agents), *map(method_sentence, comparison.sides[1:])]
    sentences.append(
        "The 95% intervals of differences are Student's t intervals over the replicates, and "
        "include those that lost the infection."
    )
    if comparison.convergence is not None:
        scales = ", ".join(f"{scale:g}" for scale in comparison.convergence["scale"].unique())
        sentences.append(f"We repeated this with {scales} simulated mice for each real mouse.")
    if baseline := comparison.baseline:
        since = time_text(baseline.since, baseline.agents)
        sentences.append(
            "We ran a baseline scenario with the same random seeds, which differed in: "
            f"{', '.join(baseline.differs_in) or 'nothing'}. The effect was the relative reduction "
            f"of the time that mice spent infectious from {since} on, with an interval from the "
            "paired replicates by the delta method."
        )
    return " ".join(sentences)


def comparison_findings(comparison: ComparisonData) -> list[str]:
    """Return a comparison's conclusions as sentences, led by any effect against a baseline."""
    if comparison.baseline:
        return [*baseline_findings(comparison.baseline), *agreement_findings(comparison)]
    return [
        *agreement_findings(comparison),
        *zone_findings(comparison.by_zone["agents"], comparison.agents),
    ]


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
        sentences.append(_pairs_verdict(comparison.differences, comparison.pairs))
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


def _pairs_verdict(table: pd.DataFrame, pairs: xr.Dataset) -> str:
    """Say what the pair correction gives, and how much of the gap to the agents it closes."""
    row = headline_rows(table).iloc[0]
    name = "prevalence" if row.quantity == "prevalence" else "density"
    corrected = _value_text(row.quantity, row.pairs)
    correction = (
        "cell-by-cell pair correction" if "cell_by_cell" in pairs.attrs else "pair correction"
    )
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
