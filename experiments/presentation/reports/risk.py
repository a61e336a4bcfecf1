"""The sections of a run's report on risk, and on who infected whom."""

import math

import pandas as pd
import xarray as xr

from experiments.formatting import interval_text, readable
from experiments.infection_log.summary import TransmissionData
from experiments.intervals import Interval
from experiments.presentation.figures import risk as figures
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Picture,
    Section,
    TableBlock,
)
from experiments.presentation.sentences.simulation import interval_cell
from experiments.presentation.units import time_text, unit_suffix, with_unit
from experiments.risks.assessment import RiskData

LISTED_REFUGIA = 10
EXPOSURE_CAPTION = (
    " The index of exposure is the virus in the environment divided by its mean over the habitat. "
    "It ranks places, but is neither a dose nor the probability that a person is infected."
)
REPRODUCTION_HEADINGS = {
    "group": "When infected",
    "cases": "Cases",
    "still_infected": "Still infected at the end",
    "so_far": "Infections each, so far",
    "estimate": "Realised R",
    "low": "95% interval from",
    "high": "to",
}


def risk_section(risk: RiskData, results: xr.Dataset) -> Section:
    """Build the section on risk: findings, maps, refugia, loss of infection and outbreaks."""
    blocks: list[Block] = [Bullets(risk_findings(risk, results))]
    if risk.maps is not None:
        caption = (
            f"From {time_text(risk.since, results)} on. The second panel is the probability that a "
            "pixel holds an infected mouse at any one moment. Lean times are the quarter of that "
            "period with the fewest infected mice. A refugium is a place where the prevalence is "
            f"{risk.prevalence:.0%} or more even in lean times."
        )
        if "exposure" in risk.maps:
            caption += EXPOSURE_CAPTION
        blocks.append(Picture("risk", figures.risk_maps_figure(risk, risk.maps, results), caption))
    if len(risk.refugia):
        blocks.append(_refugia_table(risk, results))
    if risk.persistence.times["lost"].any() or risk.maps is None:
        caption = "Replicates that have never lost the infection, with a 95% interval."
        blocks.append(Picture("persistence", figures.persistence_figure(risk, results), caption))
    if risk.spells["outbreak"].any():
        caption = (
            "In an outbreak the infectious density at least doubles, to a prevalence of "
            f"{risk.prevalence:.0%} or more. Its delay runs from the rise of the capacity above "
            "its threshold until the density is halfway up."
        )
        blocks.append(Picture("outbreaks", figures.outbreaks_figure(risk, results), caption))
    return Section("Risk", blocks)


def risk_table(risk: RiskData, results: xr.Dataset) -> pd.DataFrame:
    """Return a table of the main risk measures with 95% intervals. Delay and size are means."""
    persistence, outbreaks = risk.persistence, risk.outbreak_statistics()
    rows = {
        "Replicates that lost the infection": persistence.lost.percent(),
        with_unit("Median time to its loss", "time", results): interval_text(persistence.median),
    }
    if risk.maps is not None:
        rows["Refugia"] = f"{len(risk.refugia):,}"
    if chance := outbreaks["chance"]:
        rows["Periods above the critical capacity with an outbreak"] = chance.percent()
    if delay := outbreaks["delay"]:
        rows[with_unit("Delay of an outbreak", "time", results)] = interval_text(delay)
    if size := outbreaks["size"]:
        rows["Mice infected in an outbreak"] = interval_text(size)
    return pd.DataFrame(rows.items(), columns=["Quantity", "Estimate (95% interval)"])


def risk_findings(risk: RiskData, results: xr.Dataset) -> list[str]:
    """Return sentences on loss of the infection, refugia and outbreaks, with 95% intervals."""
    days, hectares = unit_suffix("time", results), unit_suffix("area", results)
    persistence, count = risk.persistence, len(risk.refugia)
    lost = int(persistence.times["lost"].sum())
    sentences = [
        f"The infection was lost in {lost:,} of {len(persistence.times):,} replicates, so the "
        f"probability of losing it is {interval_cell(persistence.lost, is_share=True)}."
    ]
    if math.isfinite(median := persistence.median.estimate):
        sentences[0] += f" Half had lost it after {readable(median)}{days}."
    if lost == len(persistence.times):
        sentences[0] += f" On average it lasted {persistence.restricted_mean}{days}."
    if count:
        area = risk.refugia["area"].sum()
        sentences.append(
            f"{count:,} {'refugia cover' if count > 1 else 'refugium covers'} {readable(area)}"
            f"{hectares}: {area / results.attrs['habitat_area']:.0%} of the habitat, with "
            f"{risk.refugia['share_of_infected'].sum():.0%} of the infected mice in lean times."
        )
    elif risk.maps is not None:
        sentences.append(f"No place keeps a prevalence of {risk.prevalence:.0%} in lean times.")
    return sentences + _outbreak_findings(risk, days)


def _outbreak_findings(risk: RiskData, days: str) -> list[str]:
    """Return sentences on the frequency, delay and size of outbreaks. `days` is the time unit."""
    if risk.critical_capacity is None:
        return []
    spells, means = risk.spells, risk.outbreak_statistics()
    threshold = f"{readable(risk.critical_capacity)}, the critical capacity of uniform land"
    if spells.empty:
        return [f"The mean capacity never exceeds {threshold}."]
    outbreaks = spells[spells["outbreak"]]
    sentences = [
        f"Over all replicates, {len(outbreaks):,} of {len(spells):,} periods with the mean "
        f"capacity above {threshold}, brought an outbreak."
    ]
    if delay := means["delay"]:
        sentences.append(f"On average, an outbreak came {delay}{days} after such a period began.")
    if size := means["size"]:
        sentences.append(f"On average, a finished outbreak infected {size} mice.")
    if (unfinished := outbreaks[~outbreaks["finished"]]).size:
        sentences.append(
            f"At the end, {len(unfinished):,} had not finished, and had infected "
            f"{readable(unfinished['size'].mean())} mice each so far."
        )
    return sentences


def _refugia_table(risk: RiskData, results: xr.Dataset) -> TableBlock:
    """Build a table of the largest refugia, with their area, position and prevalence."""
    shown = risk.refugia.head(LISTED_REFUGIA)
    shares = {"prevalence": "Prevalence", "share_of_infected": "Share of the infected"}
    shares["holds"] = "Chance of infection"
    headings = shares | {
        "refugium": "Refugium",
        "area": with_unit("Area", "area", results),
        "capacity": with_unit("Capacity", "density", results),
        **{axis: with_unit(axis, "length", results) for axis in "xy"},
    }
    shown = shown.assign(**{name: shown[name].map("{:.1%}".format) for name in shares})
    caption = "The largest refugia, in lean times. x and y mark the pixel with most infected mice."
    return TableBlock(shown.rename(columns=headings), caption)


def transmission_section(log: TransmissionData, results: xr.Dataset) -> Section:
    """Build the section on who infected whom: reproduction numbers, mixing and distances."""
    blocks: list[Block] = [Bullets(transmission_findings(log, results))]
    if log.reproduction["cases"].iloc[0]:
        caption = (
            "The realised reproduction number, with 95% intervals, by the class in which "
            "a mouse was infected. Over a long run it averages 1, whatever R0 is."
        )
        blocks.append(Picture("reproduction", figures.reproduction_figure(log, results), caption))
        caption = "The realised R is corrected for infections that fall after the end of the run."
        blocks.append(TableBlock(reproduction_table(log), caption))
    if log.mixing.size:
        shares = (log.mixing / log.routes["contact"]).map("{:.1%}".format)
        caption = "Infections by contact, with sources in rows and the mice infected in columns."
        blocks.append(TableBlock(shares.reset_index(names="Source"), caption))
    if len(log.distances):
        caption = (
            "Infections by contact. On the right, the distance from where a mouse was infected to "
            "where it infects another. The last bar includes all longer distances."
        )
        blocks.append(Picture("distances", figures.distances_figure(log, results), caption))
    return Section("Who infected whom", blocks)


def reproduction_table(log: TransmissionData) -> pd.DataFrame:
    """Return the realised reproduction number of each group of cases, under readable headings."""
    return log.reproduction[list(REPRODUCTION_HEADINGS)].rename(columns=REPRODUCTION_HEADINGS)


def transmission_findings(log: TransmissionData, results: xr.Dataset) -> list[str]:
    """Return sentences on the routes of infection, the realised R and transmission distances."""
    days, metres = unit_suffix("time", results), unit_suffix("length", results)
    routes = ", ".join(f"{count:,} by {route}" for route, count in log.routes.items() if count)
    sentences = [f"Infections in the log: {routes or 'none'}."]
    overall = log.reproduction.iloc[0]
    if overall["cases"]:
        realised_r = Interval._make([*overall[["estimate", "low", "high"]], float("nan")])
        at_least = "at least " if overall["lower_bound"] else ""
        sentences.append(f"On average, a case infects {at_least}{realised_r} other mice.")
        if log.generation_time is not None:
            delay = f"{at_least}{readable(log.generation_time)}{days}"
            sentences[-1] += f" It does so {delay} after its own infection."
    if uneven := log.superspreading:
        k, low, high = (readable(x) if x < math.inf else "infinity" for x in uneven[1:4])
        sentences.append(
            f"The most infectious fifth of the cases cause {uneven.top_fifth_share:.0%} of the "
            f"infections. The dispersion parameter k is {k} ({low} to {high}); the lower it is, "
            "the more the infection depends on a few mice."
        )
    elif overall["cases"]:
        sentences.append("Too few cases had ended to measure how unevenly they transmit.")
    if len(log.distances):
        homes = log.distance_statistics().loc["homes"]
        sentences.append(
            f"In half of the infections, source and case had their homes within "
            f"{readable(homes['median'])}{metres} of each other; in 95%, within "
            f"{readable(homes['p95'])}{metres}."
        )
    return sentences
