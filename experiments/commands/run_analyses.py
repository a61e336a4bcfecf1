"""`risk` and `transmission_summary`: the analyses of a run's results."""

import math
from dataclasses import dataclass, field

import xarray as xr

from abm.display.displayed import Displayed, Figures, Overview
from abm.notes import worded
from experiments.formatting import counted, readable
from experiments.infection_log.summary import TransmissionData, summarise_log, transmission_warnings
from experiments.risks.assessment import COMMON_PREVALENCE, RiskData, assess_risk, risk_warnings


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
    prevalence: float = COMMON_PREVALENCE,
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
    """Who infected whom in a run, and how far apart. The manual defines each column.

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
        from experiments.presentation.reports.risk import reproduction_table, transmission_findings

        table, notes = reproduction_table(self), worded(transmission_warnings(self))
        return Overview(table.map(readable), transmission_findings(self, self._results), notes)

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
