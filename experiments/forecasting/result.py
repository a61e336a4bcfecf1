"""The result of a forecast, and the tables that are made from its members."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abm.notes import Note, worded
from experiments.calibration.inference.priors import Parameter
from experiments.calibration.keys import Tables
from experiments.calibration.simulation.forcing import date_of
from experiments.forecasting import skill as scores
from experiments.forecasting.baselines import in_season
from experiments.forecasting.filtering import VARIABLES
from experiments.forecasting.model.plot import PlotSettings
from experiments.forecasting.series import Detection, SiteSeries
from experiments.json_values import json_ready
from experiments.trapping.layouts import Floats

INFECTION_VARIABLES = ("positive", "infectious_density")
FEWEST_USUAL = 6  # sessions in a season, from which its usual level is taken
PLACE = ["site", "date", "horizon", "variable"]


@dataclass(frozen=True)
class EstimatedRates:
    """A model with a posterior for its rates.

    Attributes:
        until: The rates were estimated from the sessions before this day, since 1970.
        settings: The model.
        parameters: By key, the median and the 95% interval.
        draws: A row for each draw that the forecasts use, and a column for each key.
    """

    until: float
    settings: PlotSettings
    parameters: dict[str, Parameter]
    draws: pd.DataFrame


@dataclass(frozen=True, repr=False)
class ForecastData:
    """The result of a forecast. `experiments.Forecast` describes the attributes."""

    source: str
    simulated: bool
    sites: list[SiteSeries]
    months: int
    members: dict[str, Floats]
    intervened: dict[str, Floats]
    interventions: list[Tables]
    hindcasts: pd.DataFrame
    score_from: float | None
    rates: EstimatedRates
    hindcast_rates: dict[str, EstimatedRates]
    detection: Detection | None
    seed: int
    options: str
    warnings: list[Note]
    reading: str = ""
    simulations: int = 0

    @property
    def notes(self) -> list[str]:
        """The warnings, as sentences."""
        return worded(self.warnings)

    @property
    def variables(self) -> list[str]:
        """The variables that are forecast. Those of the infection need antibody tests."""
        infected = self.rates.settings.has_infection
        return [name for name in VARIABLES if infected or name not in INFECTION_VARIABLES]

    @property
    def main_variable(self) -> str:
        """The variable that the findings lead with: "positive", or without tests "caught"."""
        return "positive" if "positive" in self.variables else "caught"

    @cached_property
    def table(self) -> pd.DataFrame:
        """forecast.csv: the mean and the quantiles, by site, date and variable."""
        return self._quantiles(self.members)

    @cached_property
    def with_interventions(self) -> pd.DataFrame | None:
        """The same with the interventions, and the `change` in the mean; None without any."""
        if not self.intervened:
            return None
        table = self._quantiles(self.intervened)
        return table.assign(change=(table["mean"] - self.table["mean"]).round(4))

    @cached_property
    def outlook(self) -> pd.DataFrame:
        """outlook.csv: the `probability` that a count exceeds its `usual` level.

        That level is the mean of the site's past counts within a month of that time of year.
        `past_share` is the share of those counts that exceeded it.
        """
        rows = []
        for site, date, horizon, variable in self._places:
            observed = site.observed(variable) if variable in VARIABLES[:2] else np.array([np.nan])
            if (known := ~np.isnan(observed)).any():
                past = in_season(site.day[known], observed[known], date.astype(float), FEWEST_USUAL)
                usual, index = past.mean(), (horizon - 1, VARIABLES.index(variable))
                row = [site.name, date, horizon, variable, usual, np.mean(past > usual)]
                for members in filter(None, (self.members, self.intervened)):
                    row.append(np.mean(members[site.name][index] > usual))
                rows.append(row)
        columns = [*PLACE, "usual", "past_share", "probability", "probability_with_interventions"]
        table = pd.DataFrame(rows, columns=columns[: len(rows[0])])
        return table.round(dict.fromkeys(columns[len(PLACE) :], 3))

    @cached_property
    def skill(self) -> pd.DataFrame:
        """skill.csv: the scores by variable, horizon and model. It is empty without hindcasts."""
        return scores.skill_table(self.hindcasts)

    @cached_property
    def verdicts(self) -> dict[str, scores.Verdict]:
        """For each variable whose skill is known, the comparison over all horizons."""
        return scores.verdicts(self.hindcasts, self.skill)

    @property
    def ensemble(self) -> pd.DataFrame:
        """ensemble.csv: the members, in the Ecological Forecasting Initiative's long format."""
        places = self._places
        values = np.array([self._members_at(self.members, place) for place in places])
        table = pd.DataFrame(
            {
                "model_id": "hantasim",
                "reference_datetime": [iso_date(site.day[-1]) for site, *_ in places],
                "site_id": [site.name for site, *_ in places],
                "datetime": [str(date) for _, date, *_ in places],
                "family": "ensemble",
                "variable": [variable for *_, variable in places],
            }
        ).astype("category")
        table = table.iloc[np.repeat(np.arange(len(places)), values.shape[1])]
        table.insert(5, "parameter", np.tile(np.arange(values.shape[1]) + 1, len(places)))
        return table.assign(prediction=values.ravel()).reset_index(drop=True)

    def summary(self) -> dict[str, Any]:
        """Return the forecast as plain dictionaries, with None where there is no value."""
        skill: dict[str, Any] = {}
        for row in self.skill.to_dict("records"):
            variable, horizon, model = (str(row.pop(key)) for key in scores.SKILL_COLUMNS[:3])
            skill.setdefault(variable, {}).setdefault(horizon, {})[model] = row
        outlook = self.outlook.assign(date=self.outlook["date"].dt.strftime("%Y-%m-%d"))
        summary = {
            "source": self.source,
            "simulated": self.simulated,
            "months": self.months,
            "origins": {site.name: iso_date(site.day[-1]) for site in self.sites},
            "outlook": outlook.to_dict("records"),
            "score_from": None if self.score_from is None else iso_date(self.score_from),
            "skill_known": bool(self.verdicts),
            "skill": skill,
            "rates_before": iso_date(self.rates.until),
            "parameters": {key: each.summary() for key, each in self.rates.parameters.items()},
            "notes": self.notes,
        }
        return dict(json_ready(summary))

    @property
    def _places(self) -> list[tuple[SiteSeries, np.datetime64, int, str]]:
        """The site, date, horizon and variable of each row of the tables."""
        return [
            (site, np.datetime64(int(day), "D"), horizon, variable)
            for site in self.sites
            for horizon, day in enumerate(forecast_days(site, self.months), start=1)
            for variable in self.variables
        ]

    @staticmethod
    def _members_at(members: dict[str, Floats], place: tuple[Any, ...]) -> Floats:
        """Return the members of one of the `_places`."""
        site, _, horizon, variable = place
        return np.asarray(members[site.name][horizon - 1, VARIABLES.index(variable)])

    def _quantiles(self, members: dict[str, Floats]) -> pd.DataFrame:
        """Tabulate the mean and the quantiles of the members."""
        rows = [
            [
                place[0].name,
                *place[1:],
                *np.round(scores.summarise(self._members_at(members, place)), 4),
            ]
            for place in self._places
        ]
        return pd.DataFrame(rows, columns=[*PLACE, "mean", *scores.QUANTILES])


def forecast_days(site: SiteSeries, months: int) -> Floats:
    """Return the days that lie 1 to `months` calendar months after a site's last session."""
    last = pd.Timestamp(date_of(site.day[-1]))
    dates = [last + pd.DateOffset(months=month + 1) for month in range(months)]
    return np.array(dates, dtype="datetime64[D]").astype(float)


def iso_date(day: float) -> str:
    """Format days since 1970 as an ISO 8601 date."""
    return date_of(day).isoformat()
