"""`transmission_summary`: who infected whom, and how far apart they lived."""

import math
from dataclasses import dataclass, field

import xarray as xr

from abm.display.displayed import Displayed, Figures, Overview
from abm.notes import worded
from experiments.formatting import counted, readable
from experiments.infection_log.summary import TransmissionData, summarise_log, transmission_warnings


@dataclass(frozen=True, repr=False)
class TransmissionSummary(TransmissionData, Displayed):
    """What `transmission_summary` finds. docs/risk.md defines each column.

    Attributes:
        routes: the number of infections by contact, birth and import, and from any environment.
        reproduction: a row for each group of cases, by its sex and stage when it was infected.
        over_time: the same number by the time of infection, where nearly all cases have ended.
        mixing: infections by contact, with a row for each kind of source and a column for each
            kind of case, as they were at the time.
        generation_time: the mean time from the infection of a source to that of its case.
        distances: a row for each infection by contact, with the distance between the `homes` of
            source and case, and the `reach` from the place where the source was infected.
    """

    _results: xr.Dataset = field(default_factory=xr.Dataset, compare=False)

    def _headline(self) -> str:
        return f"{counted(sum(self.routes.values()), 'infection')} in the log"

    def _overview(self) -> Overview:
        from experiments.presentation.reports.risk import (
            REPRODUCTION_HEADINGS,
            transmission_findings,
        )

        table = (
            self.reproduction[list(REPRODUCTION_HEADINGS)]
            .rename(columns=REPRODUCTION_HEADINGS)
            .map(readable)
        )
        notes = worded(transmission_warnings(self))
        return Overview(table, transmission_findings(self, self._results), notes)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.page import named_figures
        from experiments.presentation.reports.risk import transmission_section

        return named_figures([transmission_section(self, self._results)])


def transmission_summary(
    results: xr.Dataset, *, since: float = 0.0, until: float = math.inf
) -> TransmissionSummary:
    """Return the realised reproduction numbers, and the distances between source and case.

    Args:
        results: Of the agents, run with `record.transmissions = true`.
        since: Take the cases infected from this time on.
        until: Take those infected before this time. The mice that they infect are counted to the
            end of the run.
    """
    return TransmissionSummary(**vars(summarise_log(results, since, until)), _results=results)
