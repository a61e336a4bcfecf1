"""Describe a run of the agents, or a solution of the mean field, in words."""

from typing import Any

import xarray as xr

from abm.results.infection import custom_states
from experiments.formatting import counted, number
from experiments.outcomes import states_of, summarise
from experiments.presentation.sentences.zones import zone_findings
from experiments.presentation.units import unit_suffix

METHOD_NAMES = {
    "agents": "Agents",
    "mean field": "Mean field",
    "pairs": "Mean field with pairs",
    "sde": "Itô SDE of the mean field",
}
GROUPINGS = {"by_type": "By type", "by_residency": "Resident and transient adults"}
RATIO_OF_MEANS = "mean infectious density ÷ mean density"
LATE_PREVALENCE = (
    f"Prevalence is a ratio of means in each replicate ({RATIO_OF_MEANS}). It differs from the "
    "time average of prevalence if the number of mice varies."
)


def describe_run(results: xr.Dataset) -> str:
    """Return one line that gives a run's method, duration, replicates, scale and time step."""
    attrs, method = results.attrs, results.attrs["method"]
    end = f"{float(results['time'][-1]):g}{unit_suffix('time', results)}"
    parts = [f"{METHOD_NAMES[method]} to time {end}"]
    if method not in ("mean field", "pairs"):
        parts.append(counted(results.sizes["replicate"], "replicate"))
    if method != "mean field":
        parts.append(f"scale {attrs['scale']:g}")
    if method == "pairs" and "cell_by_cell" in attrs:
        parts.append("cell by cell")
    if method == "agents":
        founders = int(results["count"].isel(replicate=0, time=0).sum())
        step = f"a step of {number(attrs['step'])}" if "step" in attrs else "exact, event by event"
        parts += [f"{founders:,} mice at the start", step]
    return ", ".join(parts) + "."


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
    """Return sentences on a run's final densities, its prevalence, any extinctions and zones."""
    summary = summarise(results)
    species, replicates = summary["by_species"], summary["replicates"]
    unit, sentences = unit_suffix("density", results), []

    def densities(outcomes: dict[str, Any], states: list[str]) -> str:
        return ", ".join(f"{state} {number(outcomes['final'][state], 4)}" for state in states)

    for name, outcomes in species.items():
        of_species = f" of {name}" if len(species) > 1 else ""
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
    losses = {"infection was lost": summary.get("lost_infection")}
    for name, outcomes in species.items():
        of_species = f" of {name}" if len(species) > 1 else ""
        losses[f"population{of_species} died out"] = outcomes.get("died_out")
    for loss, share in losses.items():
        if share:
            how_often = f" in {round(share * replicates):,} of {replicates:,} replicates"
            sentences.append(f"The {loss}{how_often if replicates > 1 else ''}.")
    return sentences + zone_findings(results)
