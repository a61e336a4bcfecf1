"""The two kinds of work that a forecast gives to workers. They need no files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.simulation.records import Arrays
from experiments.calibration.keys import Tables
from experiments.forecasting import skill
from experiments.forecasting.baselines import BASELINES, MONTH
from experiments.forecasting.filtering import BURN_IN, COUNTS, RECENT_SESSIONS, predict, run_filter
from experiments.forecasting.model.plot import Particles, Plot, PlotSettings
from experiments.forecasting.series import SiteSeries
from experiments.trapping.layouts import Floats

PARTICLES_TO_ESTIMATE, PARTICLES_TO_FORECAST = 256, 512  # for each draw of the rates
DRAWS, MEMBERS_PER_DRAW = 32, 32
MODELS = (skill.AGENTS, skill.MEAN_FIELD, *BASELINES)
SUMMARY = ["mean", *skill.QUANTILES]
# The columns of saved hindcasts. `variable` and `model` are indices into `COUNTS` and `MODELS`.
COLUMNS = ["origin", "date", "horizon", "variable", "model", *SUMMARY, "observed", "crps"]


@dataclass(frozen=True)
class LikelihoodTask:
    """The log likelihood of every session, for some draws of the rates."""

    settings: PlotSettings
    draws: Sequence[Mapping[str, float]]
    sites: Sequence[SiteSeries]
    model: str
    seed: tuple[int, ...]

    def __call__(self) -> Arrays:
        """Return "logs", as [draw, session], with the sessions of all sites in turn."""
        start = min(site.day[0] for site in self.sites) - BURN_IN
        end = max(site.day[-1] for site in self.sites)
        plot = Plot(self.settings, self.draws, start, end, whole_mice=self.model == skill.AGENTS)
        filters = (run_filter(plot, site, PARTICLES_TO_ESTIMATE, self.seed) for site in self.sites)
        return {"logs": np.transpose([each.log_likelihood for steps in filters for each in steps])}


@dataclass(frozen=True)
class SiteTask:
    """One pass of the filter over a site, with its hindcasts, its forecast, or both.

    Attributes:
        first_origin: The sessions from this day on are origins of hindcasts; inf for none.
        months: The longest horizon.
        forecast_days: The days to forecast from the last session; empty for none.
        interventions: Those of a second forecast, with their times counted from the last session.
    """

    settings: PlotSettings
    draws: Sequence[Mapping[str, float]]
    site: SiteSeries
    model: str
    seed: tuple[int, ...]
    first_origin: float
    months: int
    forecast_days: Floats
    interventions: Sequence[Tables] = ()

    def __call__(self) -> Arrays:
        """Return the "hindcasts" as rows, and any "members" as [day, variable, member].

        With interventions there are also "intervened" members.
        """
        site, rows = self.site, []
        start, end = site.day[0] - BURN_IN, site.day[-1] + (self.months + 1) * MONTH
        whole_mice = self.model == skill.AGENTS
        plot = Plot(self.settings, self.draws, start, end, whole_mice, self.interventions)
        filtered = run_filter(plot, site, PARTICLES_TO_FORECAST, self.seed)
        for origin, (particles, _) in zip(site.day, filtered, strict=True):
            if origin >= self.first_origin:
                rows += self._hindcasts(plot, particles, site.before(origin + 0.5))
        results = {"hindcasts": np.reshape(rows, (-1, len(COLUMNS)))}
        if len(self.forecast_days):
            inputs = plot, particles, site, self.forecast_days, MEMBERS_PER_DRAW, self.seed
            results["members"] = predict(*inputs)
            if self.interventions:
                results["intervened"] = predict(*inputs, intervening=True)
        return results

    def _hindcasts(self, plot: Plot, particles: Particles, past: SiteSeries) -> list[list[float]]:
        """Forecast the later sessions from the last one of `past`, and score the forecasts.

        The agents' task adds those of the baselines.
        """
        site, origin = self.site, past.day[-1]
        horizons = np.round((site.day - origin) / MONTH)
        targets = np.flatnonzero((horizons >= 1) & (horizons <= self.months))
        if not len(targets):
            return []
        predicted = predict(plot, particles, past, site.day[targets], MEMBERS_PER_DRAW, self.seed)
        rows = []
        for number, variable in enumerate(COUNTS[: 1 + self.settings.has_infection]):
            history, observed = past.observed(variable), site.observed(variable)
            known = ~np.isnan(history)
            for target, members in zip(targets, predicted[:, number], strict=True):
                if np.isnan(observed[target]) or not known.any():
                    continue
                ensembles, day = {self.model: members}, site.day[target]
                if self.model == skill.AGENTS:
                    inputs = past.day[known], history[known] * _to_recent_effort(past, known), day
                    ensembles |= {name: baseline(*inputs) for name, baseline in BASELINES.items()}
                for model, counts in ensembles.items():
                    fields = [origin, day, horizons[target], number, MODELS.index(model)]
                    scored = [observed[target], skill.crps(observed[target], counts)]
                    rows.append(fields + skill.summarise(counts) + scored)
        return rows


def hindcast_table(site: str, results: Arrays) -> pd.DataFrame:
    """Return the hindcasts of a `SiteTask` as a table, with dates and names in place of numbers."""
    table = pd.DataFrame(results["hindcasts"], columns=COLUMNS)
    table = table.round(5).assign(
        site=site,
        origin=table["origin"].to_numpy().astype(int).astype("datetime64[D]"),
        date=table["date"].to_numpy().astype(int).astype("datetime64[D]"),
        horizon=table["horizon"].astype(int),
        variable=np.array(COUNTS)[table["variable"].astype(int)],
        model=np.array(MODELS)[table["model"].astype(int)],
    )
    order = ["site", "date", "horizon", "variable", *SUMMARY, "origin", "model", "observed", "crps"]
    return table[order]


def _to_recent_effort(past: SiteSeries, known: np.ndarray) -> Floats:
    """Return the factors that bring the counts of the `known` sessions to the recent effort."""
    detection = past.detection[known]
    return np.asarray(np.median(detection[-RECENT_SESSIONS:]) / detection)
