"""`risk`: the questions of public health, put to the results of a run."""

from dataclasses import dataclass, field

import xarray as xr

from abm.display.displayed import Displayed, Figures, Overview
from abm.notes import worded
from experiments.formatting import readable
from experiments.risks.assessment import RiskData, assess_risk, risk_warnings


@dataclass(frozen=True, repr=False)
class Risk(RiskData, Displayed):
    """What `risk` finds. docs/risk.md defines each column.

    Attributes:
        since: the time from which the maps and the refugia cover the run.
        prevalence: the share of infected mice that makes a refugium, or an outbreak.
        critical_capacity: the threshold of the hosts' mean capacity; None without a single one.
        maps: `mean_infectious`, `presence`, `lean_prevalence` and `refugium`; None for one cell.
            With a reservoir also `exposure`, a relative index: its virus over the habitat's mean.
        refugia: a row for each, the largest first.
        persistence: the time until the infection is lost.
        spells: a row for each replicate and each rise of the capacity above `critical_capacity`.
        by_species: for each, hosts first: its `prevalence` from `since` on, and the share of
            replicates that end without an infected mouse of it, `lost`.
    """

    _results: xr.Dataset = field(default_factory=xr.Dataset, compare=False)

    def _headline(self) -> str:
        lost = self.persistence.times["lost"]
        refugia = f"; refugia: {len(self.refugia):,}" * (self.maps is not None)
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
        results: Of the agents, best with many replicates, or of the mean field.
        since: The maps and the refugia cover the run from this time on; by default, from halfway.
        prevalence: The share of infected mice that makes a refugium, or an outbreak.
        critical_capacity: The threshold of the mean capacity; by default, that of uniform land.
    """
    found = assess_risk(results, since, prevalence, critical_capacity)
    return Risk(**vars(found), _results=results)
