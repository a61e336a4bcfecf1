"""The result of a whole fit, and the parts of it that combine several estimators."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from abm.notes import Note
from experiments.formatting import interval_text
from experiments.trapping.layouts import Integers
from experiments.trapping.movement.groups import ALL
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.scenario_table import group_of_adults
from experiments.trapping.population.density.result import DensityFit
from experiments.trapping.population.estimation import Population
from experiments.trapping.readers.histories.records import EncounterHistories
from experiments.trapping.serology import Serology
from experiments.trapping.sessions import session_of_capture, trapping_sessions
from experiments.trapping.survey import Survey

_NOTABLE_SIGMA_RATIO = 1.25
"""In a large survey even a slight difference in σ lies outside the interval, so a conflict must
also exceed this ratio, which changes the area of the range by about a half.
"""


@dataclass(frozen=True, repr=False)
class FitData(MovementFitData):
    """The data of a whole fit. `experiments.Fit` describes the fields."""

    population: Population | None = None
    serology: Serology | None = None
    sessions: pd.DataFrame | None = field(default=None, compare=False)
    histories: EncounterHistories | None = None
    reading: str = field(default="", compare=False)

    @classmethod
    def of(cls, fit: MovementFitData) -> Self:
        """Convert a movement fit to a whole fit, whose other parts are None unless it has them.

        Args:
            fit: A fit of the movement alone, or a whole one.
        """
        return cls(**vars(fit))

    def summary(self) -> dict[str, Any]:
        """Return the fit in JSON's types, with None for what the data cannot give."""
        summary = super().summary()
        summary |= self.histories.summary() if self.histories else {}
        notes = summary.pop("notes")
        return summary | {
            "population": self.population and self.population.summary(),
            "serology": self.serology and self.serology.summary(),
            "notes": notes,
        }


def session_table(survey: Survey, density: DensityFit, serology: Serology) -> pd.DataFrame:
    """Return sessions.csv: the effort, counts, density and seroprevalence of each session."""
    counts, tests = density.sessions, serology.sessions
    dates = np.floor(counts["day"]).to_numpy().astype("datetime64[D]").astype(str)
    return pd.DataFrame(
        {
            **counts[["site", "session"]],
            "date": dates if survey.dated else "",
            "day": counts["day"] - (counts["day"].min() if survey.dated else 0.0),
            **counts[["nights", "trap_nights", "caught"]],
            "mna": _minimum_number_alive(survey),
            **counts[["density", "density_low", "density_high"]],
            **tests[["tested", "positive", "seroprevalence"]],
            "seroprevalence_low": tests["low"],
            "seroprevalence_high": tests["high"],
        }
    )


def _minimum_number_alive(survey: Survey) -> Integers:
    """Count the mice in each session that were caught, or caught at the site before and after."""
    sessions = trapping_sessions(survey)
    sites = pd.factorize(np.array([session.site for session in sessions]))[0]
    # Sessions are listed by label, which need not be the order of their dates.
    days = [session.days[0] if survey.dated else 0.0 for session in sessions]
    ranks = np.argsort(np.lexsort((days, sites)))
    rank = ranks[session_of_capture(survey, sessions)]
    ranks_by_mouse = survey.captures.assign(rank=rank).groupby(["site", "mouse"])["rank"]
    size = len(sessions) + 1
    arrivals = np.bincount(ranks_by_mouse.min(), minlength=size)
    alive = (arrivals - np.bincount(ranks_by_mouse.max() + 1, minlength=size)).cumsum()
    return alive[ranks]


def sigma_conflicts(fit: MovementFitData, density: DensityFit) -> list[Note]:
    """Return a note for each σ of the movement fit that lies well outside the density model's.

    The density model measures how far a mouse ranges within a session, and the movement fit how far
    it ranges over months. Simulations need the latter, so a difference is reported and not averaged
    away. The sexes are compared separately if the density model finds that they differ.
    """
    if fit.no_movement or not density.estimated:
        return []
    comparisons = [("all mice", ALL, density.sigma)]
    if density.sexes_differ_in_sigma:
        comparisons = [
            (f"{sex}s", group_of_adults(fit.groups, sex), estimates.sigma)
            for sex, estimates in density.groups.items()
        ]
    notes = []
    for mice, name, detection in comparisons:
        group = fit.groups[name]
        sigma = group.estimates.home_sigma
        lowest = min(detection.low, detection.estimate / _NOTABLE_SIGMA_RATIO)
        highest = max(detection.high, detection.estimate * _NOTABLE_SIGMA_RATIO)
        if math.isfinite(sigma.estimate) and not lowest <= sigma.estimate <= highest:
            note = MovementNote.SIGMA_CONFLICT(
                mice=mice,
                group=name,
                home_sigma=interval_text(sigma, "m"),
                detection_sigma=interval_text(detection, "m"),
                max_lag=fit.settings["max_lag"],
                recaptured=group.mice,
                share=group.top_three_share,
            )
            notes.append(note)
    return notes
