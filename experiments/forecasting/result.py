"""The result of a forecast, and the tables that are made from its members."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.notes import Note, worded
from experiments.calibration.inference.priors import Parameter
from experiments.calibration.keys import Tables
from experiments.calibration.simulation.forcing import date_of
from experiments.forecasting import skill as scores
from experiments.forecasting.baselines import in_season
from experiments.forecasting.filtering import COUNTS, VARIABLES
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


class Target(NamedTuple):
    """One quantity that is forecast, which has a row in each table."""

    site: SiteSeries
    day: float
    horizon: int  # months
    variable: str

    @property
    def row(self) -> list[Any]:
        """Its values in the columns of `PLACE`."""
        return [self.site.name, np.datetime64(int(self.day), "D"), self.horizon, self.variable]

    def members_in(self, forecast: dict[str, Floats]) -> Floats:
        """Return its ensemble, from a forecast's arrays by site."""
        members: Floats = forecast[self.site.name][self.horizon - 1, VARIABLES.index(self.variable)]
        return members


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
        rows, forecasts = [], [members for members in (self.members, self.intervened) if members]
        for target in (target for target in self._targets if target.variable in COUNTS):
            observed = target.site.observed(target.variable)
            if (known := ~np.isnan(observed)).any():
                past = in_season(target.site.day[known], observed[known], target.day, FEWEST_USUAL)
                usual, ensembles = past.mean(), [past, *map(target.members_in, forecasts)]
                rows.append([*target.row, usual, *(np.mean(each > usual) for each in ensembles)])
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
        targets = self._targets
        values = np.array([target.members_in(self.members) for target in targets])
        table = pd.DataFrame(
            {
                "model_id": "hantasim",
                "reference_datetime": [iso_date(target.site.day[-1]) for target in targets],
                "site_id": [target.site.name for target in targets],
                "datetime": [iso_date(target.day) for target in targets],
                "family": "ensemble",
                "variable": [target.variable for target in targets],
            }
        ).astype("category")
        table = table.iloc[np.repeat(np.arange(len(targets)), values.shape[1])]
        table.insert(5, "parameter", np.tile(np.arange(values.shape[1]) + 1, len(targets)))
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
    def _targets(self) -> list[Target]:
        """All that is forecast, in the order of the tables' rows."""
        return [
            Target(site, day, horizon, variable)
            for site in self.sites
            for horizon, day in enumerate(forecast_days(site, self.months), start=1)
            for variable in self.variables
        ]

    def _quantiles(self, members: dict[str, Floats]) -> pd.DataFrame:
        """Tabulate the mean and the quantiles of the members."""
        rows = [
            [*target.row, *np.round(scores.summarise(target.members_in(members)), 4)]
            for target in self._targets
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
