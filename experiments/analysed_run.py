"""The results of a run, with the analyses that its files, its report and its summary share."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from abm.notes import Note
from abm.results import notes_of
from experiments.clustering import clustering_summary, clustering_table
from experiments.infection_log.summary import (
    TransmissionData,
    has_log,
    summarise_log,
    transmission_warnings,
)
from experiments.outcomes import summarise
from experiments.risks.assessment import RiskData, assess_risk, is_infected_ensemble, risk_warnings
from experiments.zones import Zones, zone_estimates, zone_summary


@dataclass(frozen=True)
class AnalysedRun:
    """A run's results. Each analysis is computed on first use, and is None if it does not apply."""

    results: xr.Dataset

    @cached_property
    def zones(self) -> Zones:
        """The outcomes of each named zone."""
        return zone_estimates(self.results)

    @cached_property
    def risk(self) -> RiskData | None:
        """The risk assessment, if the results are an ensemble with infection."""
        return assess_risk(self.results) if is_infected_ensemble(self.results) else None

    @cached_property
    def transmissions(self) -> TransmissionData | None:
        """The summary of who infected whom, if the run logged its transmissions."""
        return summarise_log(self.results, 0, math.inf) if has_log(self.results) else None

    @cached_property
    def clustering(self) -> pd.DataFrame | None:
        """The table of pair correlations between mice, if the results hold them."""
        return clustering_table(self.results)

    def notes(self) -> Iterator[Note | str]:
        """Yield the warnings of the run, and then make its analyses and yield their warnings."""
        yield from notes_of(self.results)
        if self.risk:
            yield from risk_warnings(self.risk, self.results)
        if self.transmissions:
            yield from transmission_warnings(self.transmissions)

    def summary(self) -> dict[str, Any]:
        """Return the numbers that `run --json` and `solve --json` print."""
        summary = summarise(self.results)
        if self.zones:
            summary["zones"] = zone_summary(self.zones)
        if self.risk:
            summary["risk"] = self.risk.summary()
        if self.transmissions:
            summary["transmissions"] = self.transmissions.summary()
        if self.clustering is not None:
            (summary["pair_correlation"],) = clustering_summary(self.clustering).values()
        return summary
