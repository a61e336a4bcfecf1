"""The density and the survival that `fit` would report, for any catch on a survey's design."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from experiments.calibration.observation.catch import Catch
from experiments.calibration.observation.statistics import Statistic, Summary, Use
from experiments.trapping.labels import AGES, SEXES, UNKNOWN
from experiments.trapping.layouts import Floats, Integers
from experiments.trapping.population.density.estimation import null_estimates
from experiments.trapping.population.survival.estimation import constant_survival
from experiments.trapping.population.survival.histories import encounter_histories
from experiments.trapping.sessions import TrappingSession
from experiments.trapping.survey import Survey

QUANTITIES = (
    ("density", "Density, by spatial capture–recapture", "mice/ha"),
    ("g0", "g0, by spatial capture–recapture", ""),
    ("sigma", "σ, by spatial capture–recapture", "m"),
    ("monthly_survival", "Apparent survival over 30 days", ""),
    ("capture_probability", "Chance of capture in a session", ""),
)


@dataclass(frozen=True)
class FieldEstimators:
    """The `design` is the survey without its captures. The other arrays are by session."""

    design: Survey
    site: np.ndarray
    label: np.ndarray
    first_trap: Integers
    first_night: Integers  # into `days`
    days: Floats
    points: Floats

    @classmethod
    def of(
        cls, survey: Survey, sessions: list[TrappingSession], site_of: Integers, first: Integers
    ) -> "FieldEstimators":
        sites = {plot: session.site for plot, session in zip(site_of, sessions, strict=True)}
        return cls(
            design=replace(survey, captures=pd.DataFrame(), dropped=pd.DataFrame(), warnings=[]),
            site=np.array([session.site for session in sessions]),
            label=np.array([session.label for session in sessions]),
            first_trap=first[site_of],
            first_night=np.cumsum([0, *(len(session.days) for session in sessions)]),
            days=np.concatenate([session.days for session in sessions]),
            points=np.concatenate([survey.layouts[site].points for site in sites.values()]),
        )

    def survey(self, catch: Catch) -> Survey:
        """Return the catch as if it had been read from files."""
        mouse = np.unique(catch.mouse, return_inverse=True)[1]
        captures = {
            "mouse": mouse,
            "id": mouse.astype(str),
            "site": self.site[catch.session],
            "session": self.label[catch.session],
            "day": self.days[self.first_night[catch.session] + catch.night],
            "place": catch.trap - self.first_trap[catch.session],
            "x": self.points[catch.trap, 0],
            "y": self.points[catch.trap, 1],
            "sex": np.array([*SEXES, UNKNOWN])[catch.sex],
            "age": np.array([*AGES, UNKNOWN])[catch.age],
            "serostatus": np.array(["negative", "positive", UNKNOWN])[catch.test],
            "breeding": UNKNOWN,
            "removed": catch.removed > 0,
            "elsewhere": False,
        }
        return replace(self.design, captures=pd.DataFrame(captures))

    def estimate(self, catch: Catch) -> Summary:
        values = [math.nan] * len(QUANTITIES)
        if len(catch.mouse):
            survey = self.survey(catch)
            if spatial := null_estimates(survey):
                values[:3] = (interval.estimate for interval in spatial)
            values[3:] = constant_survival(encounter_histories(survey)) or values[3:]
        statistics = [
            Statistic(name, label, value, value, Use.NEVER, unit=unit)
            for (name, label, unit), value in zip(QUANTITIES, values, strict=True)
        ]
        return Summary(statistics, {}, np.zeros(0))
