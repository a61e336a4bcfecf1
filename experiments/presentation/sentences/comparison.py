"""Describe in words how the agents compare with the mean field."""

import math

import pandas as pd
import xarray as xr

from abm.notes import rank_notes
from abm.results import notes_of
from abm.results.infection import hosts_of
from experiments.comparison import BaselineData, ComparisonData, headline_rows, is_in_agreement
from experiments.formatting import counted, number
from experiments.intervals import Interval
from experiments.outcomes import infection_remains, infectious_time, lost_infection
from experiments.presentation.sentences import simulation as words
from experiments.presentation.sentences.answer import Answer
from experiments.presentation.sentences.brevity import clipped, short_answer, short_list
from experiments.presentation.sentences.run import method_sentence, run_methods
from experiments.presentation.sentences.simulation import SMALL
from experiments.presentation.sentences.zones import delay_sentence
from experiments.presentation.units import (
    intervention_starts,
    scenario_tables,
    time_text,
    unit_suffix,
)

CONVERGED = 0.02  # the relative difference at which the agents count as having converged


def comparison_answer(comparison: ComparisonData) -> Answer:
    """Say whether the equations hold, or with a baseline, whether the scenario averts infection."""
    if comparison.baseline:
        return _effect_answer(comparison, comparison.baseline)
    agents, table = comparison.agents, comparison.differences
    row, replicates = headline_rows(table).iloc[0], agents.sizes["replicate"]
    conclusion = [_equations_verdict(comparison), _values_sentence(table, agents)]
    notes = [*notes_of(agents), *notes_of(comparison.mean_field)]
    if (lost := _loss_sentence(agents)) and not row.negligible:
        conclusion.append(lost)
    elif comparison.pairs is not None and not is_in_agreement(headline_rows(table)).all():
        conclusion.append(_pairs_verdict(table, comparison.pairs))
        notes += notes_of(comparison.pairs)
    further = [
        "" if row.negligible else words.replicates_needed(_relative_difference(row), replicates),
        words.scale_sentence(agents),
        _convergence_verdict(comparison),
    ]
    basis = (
        f"The verdict rests on {counted(replicates, 'replicate')}. It concerns averages in this "
        "scenario, and does not test the model against field data."
    )
    return short_answer(conclusion, [basis], notes, further)


def _relative_difference(row: pd.Series) -> Interval:
    """Return a row's difference as a share of the mean field's value, which may be zero."""
    reference = row.mean_field or row.agents or 1
    return Interval(*(row[["difference", "low", "high", "standard_error"]] / reference))


def _quantity_name(row: pd.Series) -> str:
    return "prevalence" if row.quantity == "prevalence" else "density"


def _value_text(row: pd.Series, value: float) -> str:
    """Format a value of a row's quantity: a prevalence as a percentage, or else a density."""
    return f"{max(value, 0):.1%}" if row.quantity == "prevalence" else number(max(value, 0))


def _equations_verdict(comparison: ComparisonData) -> str:
    """Say whether the equations give the agents' prevalence (or density), and their other means."""
    row = headline_rows(comparison.differences).iloc[0]
    name, gap = _quantity_name(row), _relative_difference(row)
    if not row.negligible and not max(-gap.low, gap.high) <= SMALL:
        if row.within_error in (True, None):
            return "These simulations are too few to tell whether the equations hold here."
        error = f"{'overstate' if row.difference < 0 else 'understate'} the {name}"
        if abs(gap.estimate) <= SMALL:
            return f"The equations hold only roughly here: they slightly {error}."
        probably = "" if min(abs(gap.low), abs(gap.high)) > SMALL else "probably "
        return f"The equations {probably}do not hold here: they {error}."
    tables = {"mice": comparison.differences}
    if comparison.agents.sizes["species"] > 1:
        tables |= comparison.by_species
    for mice, table in tables.items():
        differs = table["within_error"].eq(False) & ~table["negligible"]
        for quantity in table["quantity"][differs & ~(table["relative"].abs() <= SMALL)]:
            other = {"virus": "amount of virus", "prevalence": f"prevalence in {mice}"}
            what = other.get(quantity, f"density of {quantity} {mice}")
            return f"The equations hold here for the {name}, but not for the {clipped(what, 8)}."
    if math.isnan(row.relative):  # the mean field's value is within its own accuracy of zero
        return f"The equations hold here: like the simulated mice, they give a {name} of zero."
    return f"The equations hold here: their {name} is within {SMALL:.0%} of the simulated value."


def _values_sentence(table: pd.DataFrame, agents: xr.Dataset, of_species: str = "") -> str:
    """State the prevalence (or density) by both methods. `of_species` is as " of deer mouse"."""
    row = headline_rows(table).iloc[0]
    name = _quantity_name(row)
    if name == "prevalence" and len(hosts_of(agents)) < agents.sizes["species"]:
        of_species = of_species or " of the hosts"
    unit = unit_suffix("density", agents) if name == "density" else ""
    low, high = (_value_text(row, end + row.mean_field) for end in (row.low, row.high))
    is_informative = low != high and (name == "density" or row.high + row.mean_field < 1)
    return (
        f"Over the second half of the run, the {name}{of_species} was "
        f"{_value_text(row, row.agents)}{unit} in the simulated mice"
        f"{f' (95% interval {low} to {high})' if is_informative else ''}, and "
        f"{_value_text(row, row.mean_field)}{unit} in the mean-field equations."
    )


def _loss_sentence(agents: xr.Dataset) -> str:
    """Say how many replicates lost the infection, if any did."""
    lost, replicates = lost_infection(agents), agents.sizes["replicate"]
    if lost is None or not lost.estimate:
        return ""
    runs = f"{round(lost.estimate * replicates):,} of {counted(replicates, 'replicate')}"
    return f"The simulated mice lost the infection in {runs}."


def _effect_answer(comparison: ComparisonData, baseline: BaselineData) -> Answer:
    """Say how many fewer mice were infectious than in the baseline, and what else changed."""
    agents, effects = comparison.agents, baseline.effects
    replicates, notes = agents.sizes["replicate"], [*notes_of(agents), *notes_of(baseline.agents)]
    shares = {
        place: effect.share_averted
        for place, effect in effects.items()
        if not math.isnan(effect.share_averted.estimate)
    }
    period = f" from {time_text(baseline.since, agents)} on" if baseline.since else ""
    outcome = _outcome_sentence(comparison, baseline)
    if not shares:
        nothing = f"The baseline had no infectious mice{period}, so there was nothing to avert."
        advice = "To measure an effect, use a baseline in which the infection persists."
        return short_answer([nothing, outcome], [advice], notes, ())

    place, share = next(iter(shares.items()))
    has_controls = scenario_tables(baseline.agents).get("interventions")
    if baseline.differs_in == ["interventions"] and not has_controls:
        against, verdict = "doing nothing", words.control_verdict(share)
        trust = [] if intervention_starts(agents) else ["No intervention starts within the run."]
    else:
        against, verdict = "the baseline", ""
        name = clipped(baseline.agents.attrs["name"], 4)
        differences = short_list(baseline.differs_in, 6) or "nothing"
        trust = [f'The baseline is "{name}", and differs in: {differences}.']
    conclusion = words.reduction_sentences(shares, f"compared with {against}{period}", verdict)
    is_delayed = effects[place].delay.low > 0 or effects[place].delay.high < 0
    conclusion.append(delay_sentence(effects[place], place, agents) if is_delayed else outcome)

    basis = f"The result rests on {counted(replicates, 'pair')} of simulations"
    solved = baseline.effects_in_mean_field[place].share_averted.estimate
    doubts = rank_notes([*notes_of(comparison.mean_field), *notes_of(baseline.mean_field)]).caveats
    if not (math.isnan(solved) or doubts):
        amount = f"{words.fewer_or_more(solved)} {words.place_phrase(place)}"
        basis += f"; with unlimited numbers of mice, the mean-field equations give {amount}"
    trust.append(words.replicates_needed(share, replicates))
    further = [words.rates_sentence(comparison.notes), words.scale_sentence(agents), f"{basis}."]
    return short_answer(conclusion, trust, notes, further)


def _outcome_sentence(comparison: ComparisonData, baseline: BaselineData) -> str:
    """Say how often the infection outlasted the scenario, and how many mice were removed."""
    treated, untreated = (
        int(infection_remains(side.agents).isel(time=-1).sum()) for side in (comparison, baseline)
    )
    runs = counted(comparison.agents.sizes["replicate"], "replicate")
    text = f"The infection remained at the end in {treated:,} of {runs}"
    text += f" ({untreated:,} in the baseline)"
    if (removed := baseline.effects[None].scenario.values["removed"].estimate) > 0:
        text += f", after about {number(removed, 2)} mice had been removed in each"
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
            f"of the time that mice spent infectious from {since} on, with Fieller's interval "
            "from the paired replicates."
        )
    return " ".join(sentences)


def comparison_findings(comparison: ComparisonData) -> list[str]:
    """Return a comparison's conclusion, followed by the findings that it leaves out."""
    averted = [baseline_verdict(comparison.baseline)] if comparison.baseline else []
    conclusion = comparison_answer(comparison).conclusion
    return list(dict.fromkeys([*conclusion, *averted, *agreement_findings(comparison)]))


def agreement_findings(comparison: ComparisonData) -> list[str]:
    """Return all the sentences on whether the agents agree with the mean field."""
    agents, table = comparison.agents, comparison.differences
    sentences = [_equations_verdict(comparison), _values_sentence(table, agents)]
    if len(hosts := hosts_of(agents)) > 1:
        tables = comparison.by_species
        sentences += [_values_sentence(tables[name], agents, f" of {name}") for name in hosts]
    sentences.append(_loss_sentence(agents))
    if comparison.pairs is not None:
        sentences.append(_pairs_verdict(table, comparison.pairs))
    return list(filter(None, [*sentences, _convergence_verdict(comparison)]))


def _pairs_verdict(table: pd.DataFrame, pairs: xr.Dataset) -> str:
    """Say what the pair correction gives, and how much of the gap to the agents it closes."""
    row = headline_rows(table).iloc[0]
    name, corrected = _quantity_name(row), _value_text(row, row.pairs)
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


def _convergence_verdict(comparison: ComparisonData) -> str:
    """Say whether the agents converge to the mean field as the scale grows, if that was tried."""
    if comparison.convergence is None:
        return ""
    rows, has_time_step = headline_rows(comparison.convergence), "step" in comparison.agents.attrs
    first, last = rows.iloc[0], rows.iloc[-1]
    if last.within_error is None:
        return "One replicate gives no sampling error: run more to judge the convergence."
    if is_in_agreement(rows).all():
        return "At every scale, the agents agree with the mean field within sampling error."
    noise = math.hypot(first.high - first.difference, last.high - last.difference)
    shrinks = abs(first.difference) - abs(last.difference) > noise
    agrees = is_in_agreement(rows).iloc[-1]
    if agrees or abs(last.relative) <= CONVERGED:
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
