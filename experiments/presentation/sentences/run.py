"""Describe a run of the agents, or a solution of the mean field, in words."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from abm.results import notes_of
from abm.results.infection import custom_states, hosts_of
from experiments.analysed_run import AnalysedRun
from experiments.formatting import counted, number
from experiments.outcomes import (
    infection_remains,
    late_mean,
    late_means,
    population,
    prevalence,
    states_of,
    summarise,
)
from experiments.presentation.sentences import simulation as words
from experiments.presentation.sentences.answer import Answer
from experiments.presentation.sentences.brevity import short_answer
from experiments.presentation.sentences.simulation import percent
from experiments.presentation.units import (
    intervention_starts,
    scenario_tables,
    time_text,
    unit_suffix,
)
from experiments.risks.time_course import has_infection
from experiments.zones import Zones, reductions_after

ENOUGH_FOR_QUANTILES = 40  # replicates; the range of fewer is given instead
METHOD_NAMES = {
    "agents": "Simulated mice",
    "mean field": "Mean-field equations",
    "pairs": "Equations with the pair correction",
    "sde": "Stochastic equations (Itô SDE)",
}
GROUPINGS = {"by_type": "By type", "by_residency": "Resident and transient adults"}
RATIO_OF_MEANS = "mean infectious density ÷ mean density"
LATE_PREVALENCE = (
    f"Prevalence is a ratio of means in each replicate ({RATIO_OF_MEANS}). It differs from the "
    "time average of prevalence if the number of mice varies."
)


def describe_run(results: xr.Dataset) -> str:
    """Return one line that gives a run's method, period, replicates and scale."""
    attrs, (start, end) = results.attrs, results["time"].to_numpy()[[0, -1]]
    period = f"from {time_text(start, results)} to {time_text(end, results)}"
    parts = [f"{METHOD_NAMES[attrs['method']]} {period}"]
    if _is_random(results) or results.sizes["replicate"] > 1:
        parts.append(counted(results.sizes["replicate"], "replicate"))
    if attrs["method"] != "mean field":
        parts.append(f"scale {attrs['scale']:g}")
    return ", ".join(parts) + "."


def _is_random(results: xr.Dataset) -> bool:
    """Return whether the method simulates chance, so that it can lose the infection."""
    return results.attrs["method"] in ("agents", "sde")


def run_answer(run: AnalysedRun) -> Answer:
    """Say how common the infection became and whether it lasted, or what happened in the zones."""
    results, notes = run.results, notes_of(run.results)
    starts, trust, further = intervention_starts(results), [], []
    if run.zones and starts and (reductions := reductions_after(results, starts[0])):
        before = f"compared with the time before the intervention ({time_text(starts[0], results)})"
        conclusion = words.reduction_sentences(reductions, before)
        trust.append("A change over time can have other causes, such as the seasons.")
    else:
        conclusion = [_zone_sentence(run.zones, results), _whole_map_sentence(results)]
    if starts and "infectious" in states_of(results):
        trust.append("`hantasim compare --baseline untreated` isolates the intervention's effect.")
    if _is_random(results):
        if results.sizes["replicate"] == 1:
            trust.append("One replicate is only one of the possible outcomes: raise --replicates.")
        further.append(words.scale_sentence(results))
    else:
        further.append(
            "These equations leave out extinction by chance, which small populations risk. "
            "`hantasim compare` checks them against simulated mice."
        )
    further.append(words.rates_sentence(notes))
    return short_answer([*conclusion, _end_sentence(results)], trust, notes, further)


def _spread(by_replicate: xr.DataArray, write: Callable[[float], str]) -> str:
    """Say in brackets how far the replicates differ, if they do."""
    is_many = by_replicate.size >= ENOUGH_FOR_QUANTILES
    low, high = map(write, np.quantile(by_replicate, [0.025, 0.975] if is_many else [0, 1]))
    which = "in 95% of the replicates" if is_many else "across the replicates"
    return "" if low == high else f" ({low} to {high} {which})"


def _hosts_name(results: xr.Dataset) -> str:
    """Return "mice", or "host mice" if some species cannot be infected."""
    return "mice" if len(hosts_of(results)) == results.sizes["species"] else "host mice"


def _whole_map_sentence(results: xr.Dataset) -> str:
    """State the density and any prevalence, over the second half of the run."""
    density, text = late_mean(population(results)), "Over the second half of the run, "
    mean_density = number(float(density.mean())) + unit_suffix("density", results)
    if "infectious" not in states_of(results):
        return f"{text}the mean density of all mice was {mean_density}{_spread(density, number)}."
    shares = late_means(results)["prevalence"]
    text += f"{percent(float(shares.mean()))} of all {_hosts_name(results)} were infectious"
    return f"{text}{_spread(shares, percent)}, at a mean total density of {mean_density}."


def _zone_sentence(zones: Zones, results: xr.Dataset) -> str:
    """State the density and any prevalence in the first two zones, if there are any."""
    parts = []
    for name, zone in list(zones.items())[:2]:
        density = number(zone.values["density"].estimate) + unit_suffix("density", results)
        parts.append(f"{density} {words.place_phrase(name)}")
        if "infectious" in states_of(results):
            share = percent(zone.values["prevalence"].estimate)
            parts[-1] += f" ({share} of {_hosts_name(results)} infectious)"
    return f"Late in the run, the density was {', and '.join(parts)}." if parts else ""


def _end_sentence(results: xr.Dataset) -> str:
    """Say whether the mice and the infection were still there at the end of the run."""
    final, replicates = results.isel(time=-1), results.sizes["replicate"]
    when = "When the run stopped early" if "stopped" in results.attrs else "At the end"
    text = f"{when} ({time_text(float(final['time']), results)}), "

    def how_often(count: int) -> str:
        return f" in {count:,} of {replicates:,} replicates" if replicates > 1 else ""

    parts = []
    if not infection_remains(results).any():
        density = number(float(population(final).mean())) + unit_suffix("density", results)
        parts.append(f"the density was {density}, and no infected mouse had been recorded")
    elif not _is_random(results):
        parts.append(f"the prevalence was {percent(float(prevalence(final).mean()))}")
    elif present := int(has_infection(final).sum()):
        parts.append(f"the infection was present{how_often(present)}")
    else:
        parts.append(f"the infection had died out{how_often(replicates)}")
    if extinct := int((population(final) == 0).sum()):
        parts.append(f"no mice were left{how_often(extinct)}")
    return f"{text}{'; '.join(parts)}."


def method_sentence(results: xr.Dataset) -> str:
    """Say how the results were computed, for a paragraph of methods."""
    attrs, run = results.attrs, scenario_tables(results)["run"]
    if attrs["method"] == "mean field":
        return "We solved its mean-field equations (the limit of the model for many mice)."
    if attrs["method"] == "pairs":
        how = ", cell by cell" if "cell_by_cell" in attrs else ""
        return f"We solved its equations with a correction for correlations between mice{how}."
    runs = f"{counted(results.sizes['replicate'], 'replicate')} (seed {run['seed']})"
    if attrs["method"] == "sde":
        return f"We solved its Itô stochastic equations in {runs}, at scale {attrs['scale']:g}."
    step = "exactly, event by event"
    if "step" in attrs:
        unit = " d" if unit_suffix("time", results) else ""
        step = f"with a time step of {number(attrs['step'])}{unit}"
    founders = number(float(results["count"].isel(time=0).sum()) / results.sizes["replicate"])
    return (
        f"We simulated {runs} {step}, starting with about {founders} mice "
        f"({attrs['scale']:g} for each real mouse)."
    )


def run_methods(results: xr.Dataset) -> str:
    """Return a paragraph on how a run was made and summarised."""
    text = f"{words.model_methods(results, notes_of(results))} {method_sentence(results)}"
    text += " Densities were averaged over the second half of the run"
    if "infectious" in states_of(results):
        text += ", and prevalence was the mean infectious density divided by the mean density"
    return f"{text}."


def _prevalence_sentence(outcomes: dict[str, Any], in_species: str, with_serology: bool) -> str:
    """State the prevalence over the second half of the run, as a ratio of means.

    The time average of prevalence is added if it rounds to a different value.
    """

    def shares(values: dict[str, float]) -> str:
        text = f"{values['prevalence']:.1%}"
        return f"{text}; seroprevalence {values['seroprevalence']:.1%}" if with_serology else text

    ratio_of_means, time_average = shares(outcomes["late"]), outcomes["late_time_average"]
    text = f"Prevalence{in_species} over the second half of the run ({RATIO_OF_MEANS}): "
    text += f"{ratio_of_means}."
    if time_average and shares(time_average) != ratio_of_means:
        text += f" The time average of prevalence over that half is {shares(time_average)}."
    return text


def _group_sentence(heading: str, groups: dict[str, Any], unit: str) -> str:
    """State the density and the prevalence of each group, over the second half of the run."""
    parts = []
    for name, outcomes in groups.items():
        late = outcomes["late"]
        infectious = f" ({late['prevalence']:.1%} infectious)" if "prevalence" in late else ""
        parts.append(f"{name} {number(late['density'], 4)}{unit}{infectious}")
    return f"{heading}, over the second half of the run: {', '.join(parts)}."


def run_findings(results: xr.Dataset) -> list[str]:
    """Return sentences on the final densities and the prevalence of each species and group."""
    summary = summarise(results)
    species, unit, sentences = summary["by_species"], unit_suffix("density", results), []

    def densities(outcomes: dict[str, Any], states: list[str]) -> str:
        return ", ".join(f"{state} {number(outcomes['final'][state], 4)}" for state in states)

    for name, outcomes in species.items():
        of_species = f" of {name}" if len(species) > 1 else ""
        if of_species and outcomes.get("died_out"):
            sentences.append(f"{name} died out in {percent(outcomes['died_out'])} of the runs.")
        if not outcomes["host"]:
            total = sum(outcomes["final"][state] for state in states_of(results))
            text = f"Density{of_species}, which is not a host, at the end: {number(total, 4)}"
            sentences.append(f"{text}{unit}.")
            continue
        text = f"Densities{of_species} at the end: {densities(outcomes, states_of(results))}{unit}"
        if declared := custom_states(results):
            text += f" (of which {densities(outcomes, declared)})"
        sentences.append(f"{text}.")
        if "prevalence" in outcomes["late"]:
            in_species = of_species.replace("of", "in", 1)
            sentences.append(_prevalence_sentence(outcomes, in_species, "states" in results.attrs))
        for grouping in (key for key in GROUPINGS if key in outcomes):
            heading = GROUPINGS[grouping] + of_species
            sentences.append(_group_sentence(heading, outcomes[grouping], unit))
    if "virus" in summary["final"]:
        virus = number(summary["final"]["virus"], 4)
        sentences.append(f"Virus in the environment at the end: {virus}.")
    if "variance" in summary:
        spreads = ", ".join(f"{name} {number(v**0.5)}" for name, v in summary["variance"].items())
        sentences.append(f"Standard deviations between replicates at the end: {spreads}{unit}.")
    if "pair_correlation" in results and "map" in results:
        same_cell = results["pair_correlation"].isel(pair_time=-1, distance=0).mean("replicate")
        ratios = ", ".join(f"{pair} {number(g)}" for pair, g in same_cell.to_series().items())
        sentences.append(f"Pair correlation within a cell (1 means no clustering): {ratios}.")
    return sentences
