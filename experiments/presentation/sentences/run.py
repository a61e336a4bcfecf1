"""Sentences about a run, for its report and for the console."""

from typing import Any

import xarray as xr

from abm.results.biology import own_states
from experiments.formatting import number
from experiments.outcomes import states_of, summarise

METHODS = {
    "agents": "Agents",
    "mean field": "Mean field",
    "pairs": "Mean field with pairs",
    "sde": "Itô SDE of the mean field",
}
RATIO_OF_MEANS = "mean infectious density ÷ mean density"
LATE_PREVALENCE = (
    f"Prevalence is a ratio of means in each replicate ({RATIO_OF_MEANS}). It differs from the "
    "time average of prevalence if the number of mice varies."
)


def describe_run(results: xr.Dataset) -> str:
    """Return one line on what was run."""
    attrs, replicates = results.attrs, results.sizes["replicate"]
    days = " days" * (attrs["units"] == "field")
    parts = [f"{METHODS[attrs['method']]} to time {float(results['time'][-1]):g}{days}"]
    if attrs["method"] == "pairs":
        parts += [f"scale {attrs['scale']:g}", *["cell by cell"] * ("cell_by_cell" in attrs)]
    elif attrs["method"] != "mean field":
        parts += [f"{replicates:,} replicate{'s' * (replicates > 1)}", f"scale {attrs['scale']:g}"]
    if attrs["method"] == "agents":
        founders = int(results["count"].isel(replicate=0, time=0).sum())
        pace = f"a step of {number(attrs['step'])}" if "step" in attrs else "exact, event by event"
        parts += [f"{founders:,} mice at the start", pace]
    return ", ".join(parts) + "."


def _late_prevalence(outcomes: dict[str, Any], where: str, with_serology: bool) -> str:
    """Give the ratio of means, and also the time average of the ratio if that reads differently."""

    def shares(values: dict[str, float]) -> str:
        text = f"{values['prevalence']:.1%}"
        return f"{text}; seroprevalence {values['seroprevalence']:.1%}" if with_serology else text

    ratio_of_means, time_average = shares(outcomes["late"]), outcomes["late_time_average"]
    text = f"Prevalence{where} over the second half of the run ({RATIO_OF_MEANS}): "
    text += f"{ratio_of_means}."
    if time_average and shares(time_average) != ratio_of_means:
        text += f" The time average of prevalence over that half is {shares(time_average)}."
    return text


def run_findings(results: xr.Dataset) -> list[str]:
    summary = summarise(results)
    species, replicates = summary["by_species"], summary["replicates"]
    unit, sentences = " mice/ha" * (summary["units"] == "field"), []

    def densities(found: dict[str, Any], states: list[str]) -> str:
        return ", ".join(f"{state} {number(found['final'][state], 4)}" for state in states)

    def happened(event: str, share: float | None) -> list[str]:
        often = f" in {round((share or 0) * replicates):,} of {replicates:,} replicates"
        return [f"The {event}{often * (replicates > 1)}."] * bool(share)

    for name, found in species.items():
        whose = f" of {name}" if len(species) > 1 else ""
        if not found["host"]:
            total = sum(found["final"][state] for state in states_of(results))
            sentences.append(
                f"Density{whose}, which is no host, at the end: {number(total, 4)}{unit}."
            )
            continue
        declared = f" (of which {densities(found, own_states(results))})" * bool(
            own_states(results)
        )
        sentences.append(
            f"Densities{whose} at the end: {densities(found, states_of(results))}{unit}{declared}."
        )
        if "prevalence" in found["late"]:
            where = whose.replace("of", "in", 1)
            sentences.append(_late_prevalence(found, where, "states" in results.attrs))
    if "virus" in summary["final"]:
        sentences.append(
            f"Virus in the environment at the end: {number(summary['final']['virus'], 4)}."
        )
    if "variance" in summary:
        spreads = ", ".join(f"{name} {number(v**0.5)}" for name, v in summary["variance"].items())
        sentences.append(f"Standard deviations between replicates at the end: {spreads}{unit}.")
    if "pair_correlation" in results and "map" in results:
        near = results["pair_correlation"].isel(pair_time=-1, distance=0).mean("replicate")
        ratios = ", ".join(f"{pair} {number(ratio)}" for pair, ratio in near.to_series().items())
        sentences.append(f"Pairs that share a cell, over those by chance: {ratios}.")
    sentences += happened("infection was lost", summary.get("lost_infection"))
    for name, found in species.items():
        whose = f" of {name}" * (len(species) > 1)
        sentences += happened(f"population{whose} died out", found.get("died_out"))
    return sentences
