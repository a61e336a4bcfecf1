"""`risk` and `transmission_summary`: the analyses of a run's results."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd
import xarray as xr

from abm.display.displayed import Displayed, Figures, Overview
from abm.files.output import OutputFolder
from abm.notes import worded
from abm.results.geotiff import geotiff_bytes, is_georeferenced
from abm.results.storage import save_dataset
from experiments.clustering import clustering_table, has_clustering
from experiments.commands.folders import write_tables
from experiments.formatting import counted, readable
from experiments.infection_log.summary import (
    TransmissionData,
    has_log,
    summarise_log,
    transmission_warnings,
)
from experiments.risks.assessment import RiskData, assess_risk, is_infected_ensemble, risk_warnings


@dataclass(frozen=True, repr=False)
class Risk(RiskData, Displayed):
    """Risk maps, refugia, persistence and outbreaks of a run. The manual defines each column.

    Attributes:
        since: the time from which the maps and the refugia cover the run.
        prevalence: the share of infected mice that makes a refugium, or an outbreak.
        critical_capacity: the threshold of the hosts' mean capacity; None without a single one.
        maps: `mean_infectious`, `presence`, `lean_prevalence` and `refugium`; None for one cell.
            With a reservoir also `exposure`, a relative index: its virus over the habitat's mean.
        refugia: a row for each refugium, the largest first.
        persistence: the time until the infection is lost.
        spells: a row for each replicate and each rise of the capacity above `critical_capacity`.
        by_species: for each species, hosts first: its `prevalence` from `since` on, and the share
            of replicates in which it `lost` the infection.
    """

    _results: xr.Dataset = field(default_factory=xr.Dataset, compare=False)

    def _headline(self) -> str:
        lost = self.persistence.times["lost"]
        refugia = "" if self.maps is None else f"; refugia: {len(self.refugia):,}"
        return f"infection lost in {lost.sum():,} of {len(lost):,} replicates{refugia}"

    def _overview(self) -> Overview:
        from experiments.presentation.reports.risk import risk_findings, risk_table

        table, notes = risk_table(self, self._results), worded(risk_warnings(self, self._results))
        return Overview(table.map(readable), risk_findings(self, self._results), notes)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.page import named_figures
        from experiments.presentation.reports.risk import risk_section

        return named_figures([risk_section(self, self._results)])


def risk(
    results: xr.Dataset,
    *,
    since: float | None = None,
    prevalence: float = 0.05,
    critical_capacity: float | None = None,
) -> Risk:
    """Return maps of risk, the refugia, the time until the infection is lost, and the outbreaks.

    Args:
        results: The results of the agents, best with many replicates, or of the mean field.
        since: The maps and the refugia cover the run from this time on; by default, from halfway.
        prevalence: The share of infected mice that makes a refugium, or an outbreak.
        critical_capacity: The threshold of the mean capacity; by default, that of uniform land.
    """
    assessment = assess_risk(results, since, prevalence, critical_capacity)
    return Risk(**vars(assessment), _results=results)


@dataclass(frozen=True, repr=False)
class TransmissionSummary(TransmissionData, Displayed):
    """Who infected whom in a run, and how far apart. docs/methods/risk.md defines each column.

    Attributes:
        routes: the number of infections by contact, birth and import, and from any environment.
        reproduction: a row for each group of cases, by its sex and stage when it was infected.
        over_time: the reproduction number by time of infection, where nearly all cases have ended.
        mixing: infections by contact, with a row for each kind of source and a column for each
            kind of case, as they were at the time.
        generation_time: the mean time from the infection of a source to that of its case.
        distances: a row for each infection by contact, with the distance between the `homes` of
            source and case, and the `reach` from the place where the source was infected.
        superspreading: the dispersion parameter `k` with its interval from `low` to `high`, the
            `top_fifth_share` of infections, and the number of `cases` used; None if too few ended.
    """

    _results: xr.Dataset = field(default_factory=xr.Dataset, compare=False)

    def _headline(self) -> str:
        return f"{counted(sum(self.routes.values()), 'infection')} in the log"

    def _overview(self) -> Overview:
        from experiments.presentation.reports import risk as report

        headings = report.REPRODUCTION_HEADINGS
        table = self.reproduction[list(headings)].rename(columns=headings).map(readable)
        notes = worded(transmission_warnings(self))
        return Overview(table, report.transmission_findings(self, self._results), notes)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.page import named_figures
        from experiments.presentation.reports.risk import transmission_section

        return named_figures([transmission_section(self, self._results)])


def transmission_summary(
    results: xr.Dataset, *, since: float = 0.0, until: float = math.inf
) -> TransmissionSummary:
    """Return the realised reproduction numbers, and the distances between source and case.

    Args:
        results: The results of the agents, run with `record.transmissions = true`.
        since: Include the cases infected from this time on.
        until: Include the cases infected before this time. The mice that they infect are counted
            to the end of the run.
    """
    return TransmissionSummary(**vars(summarise_log(results, since, until)), _results=results)


@dataclass(frozen=True)
class AnalysedRun:
    """A run's results, and the analyses that its files, report and summary share.

    Each analysis is computed on first use, and is None if the results do not allow it.
    """

    results: xr.Dataset

    @cached_property
    def risk(self) -> RiskData | None:
        """The risk assessment, if the results are an ensemble with infection."""
        return risk(self.results) if is_infected_ensemble(self.results) else None

    @cached_property
    def transmissions(self) -> TransmissionData | None:
        """The summary of who infected whom, if the run logged its transmissions."""
        return transmission_summary(self.results) if has_log(self.results) else None

    @cached_property
    def clustering(self) -> pd.DataFrame | None:
        """The table of pair correlations between mice, if the results hold them."""
        return clustering_table(self.results) if has_clustering(self.results) else None


def write_risk(assessment: RiskData, results: xr.Dataset, folder: OutputFolder) -> None:
    """Write the tables and the maps of a risk assessment into the subfolder risk/."""
    tables = {"loss": assessment.persistence.times, "outbreaks": assessment.spells}
    if assessment.maps is not None:
        tables["refugia"] = assessment.refugia
        save_dataset(assessment.maps, folder, "risk/maps.nc", results.attrs)
        if is_georeferenced(results):
            for name, values in assessment.maps.items():
                folder.write_bytes(f"risk/{name}.tif", geotiff_bytes(results, values))
    write_tables(folder, {f"risk/{name}.csv": table for name, table in tables.items()})
