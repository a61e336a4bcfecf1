"""What `fit` returns."""

from dataclasses import dataclass

from abm.display.displayed import Displayed, Figures, Overview
from experiments.formatting import readable
from experiments.presentation.sentences.fit import estimates_table, fit_headline, format_estimates
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.result import FitData


@dataclass(frozen=True, repr=False)
class MovementFit(MovementFitData, Displayed):
    """How some mice move, in metres and days.

    Attributes:
        source: What was fitted, in words.
        groups: The fit of all mice, under "all", and of each sex and age. A group's
            `estimates` are like `pooled`; its `fallback` says why, if they are the pooled ones.
        notes: What was assumed, what is only a bound, and what fell back to the pooled fit.
        settings: The options that shaped the fit.
        survey: The cleaned captures and the dropped rows; None for published statistics.
        statistics: The recapture statistics; None for published statistics.
        msd: The mean squared displacement by lag, beside the fit; None for typed values.
        models: Free diffusion, the harmonic range and the box range, if they were compared.
        density: A naive density in mice per hectare, where the data allow one.
        warnings: The `notes` as data, in the same order. Each has a `code` and its `values`.
        trap_reach: The metres from which a trap draws mice, as allowed for in D. `low` and `high`
            span what the catch allows, and are no 95% interval. None for published statistics.
        no_movement: Why the data give no movement; empty if they give it. `groups` is then empty,
            and `pooled` and the `movement` tables raise an `InputError` with this reason.
    """

    def _headline(self) -> str:
        return fit_headline(FitData.of(self))

    def _overview(self) -> Overview:
        table = format_estimates(estimates_table(FitData.of(self)))
        return Overview(table.map(readable), notes=self.notes)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.fit import fit_sections
        from experiments.presentation.reports.page import named_figures

        return named_figures(fit_sections(self))


@dataclass(frozen=True, repr=False)
class Fit(FitData, MovementFit):
    """All that some trapping records tell: a `MovementFit`, and the population and its infection.

    Attributes:
        population: Its `density`, `survival` and `life_history`. None for published statistics,
            or if it was not asked for.
        serology: The seroprevalence and the force of infection; None without `population`, and for
            histories without positions.
        sessions: sessions.csv, a row for each site and session; None without `serology`.
        histories: The capture histories, if the input was those.
    """
