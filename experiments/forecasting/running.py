"""Run a forecast: estimate the rates, make and score the hindcasts, and forecast each site."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.progress import Advance, progress
from abm.simulation.checkpoints import Checkpoints
from abm.simulation.processes import Pool
from abm.simulation.records import Arrays
from experiments.calibration.inference.priors import Priors, marginals
from experiments.calibration.keys import Tables
from experiments.calibration.observation.statistics import YEAR
from experiments.calibration.problem import rounded
from experiments.forecasting import tasks
from experiments.forecasting.baselines import MONTH
from experiments.forecasting.estimation import (
    Gaussian,
    Posterior,
    approximate_posterior,
    rounds_for,
)
from experiments.forecasting.filtering import VARIABLES, random_stream
from experiments.forecasting.model.plot import PlotSettings
from experiments.forecasting.priors import ModelChoices, build_settings
from experiments.forecasting.result import EstimatedRates, ForecastData, forecast_days
from experiments.forecasting.series import SiteSeries, sites_before
from experiments.forecasting.skill import AGENTS, MEAN_FIELD
from experiments.forecasting.tasks import LikelihoodTask, SiteTask, hindcast_table
from experiments.trapping.layouts import Floats

SHORTEST_TRAINING, SHORTEST_SCORING = 2.5 * YEAR, 2.2 * YEAR  # without --score-from
DRAWS_IN_A_TASK = 16
DRAWS_SUMMARISED = 1000
TASKS = "tasks"  # the name of this kind of item in a checkpoint
DENSITY_ERROR = 3  # a random stream, after those of the filter


class AllRates(NamedTuple):
    """The rates of the forecast itself, and by model those of the hindcasts."""

    final: EstimatedRates
    past: dict[str, EstimatedRates]


def usual_score_from(days: Floats) -> float | None:
    """Return the middle of the survey as the first origin, or None if the survey is too short."""
    first, last = float(days.min()), float(days.max())
    day = math.ceil(max((first + last) / 2, first + SHORTEST_TRAINING))
    return day if last - day >= SHORTEST_SCORING else None


@dataclass(frozen=True)
class Forecaster:
    """Runs a forecast's tasks on several cores, and saves each result for --resume."""

    sites: list[SiteSeries]
    seed: int
    pool: Pool
    checkpoints: Checkpoints

    def estimate(
        self, choices: ModelChoices, evaluations: int, score_from: float | None, *, refit: bool
    ) -> AllRates:
        """Estimate the rates of both models from the data before `score_from`.

        With `refit`, or without such a day, the forecast itself gets rates from all the data.
        A later estimation of the same keys starts from the first, and needs half the `evaluations`.
        """
        end = max(site.day[-1] for site in self.sites) + 1
        stages = [] if score_from is None else [(AGENTS, score_from), (MEAN_FIELD, score_from)]
        stages += [(AGENTS, end)] if refit or not stages else []
        settings_before = cache(partial(build_settings, choices, self.sites))
        jobs = [
            _Estimation(self, number, model, until, *settings_before(until), choices.calibrated)
            for number, (model, until) in enumerate(stages)
        ]
        followers = {job.number for job in jobs[1:] if job.priors.keys == jobs[0].priors.keys}
        budgets = [evaluations // 2 if job.number in followers else evaluations for job in jobs]
        rounds = [rounds_for(len(job.priors), budgets[job.number]) for job in jobs]
        estimated, proposals = {}, list[Gaussian]()
        with progress("Estimating the rates", 2 * sum(map(math.prod, rounds))) as advance:
            for job in jobs:
                anew = Gaussian.near_zero(len(job.priors))
                start = proposals[0] if job.number in followers else anew
                posterior = job.posterior(start, budgets[job.number], advance)
                estimated[job.model, job.until] = job.rates(posterior)
                proposals.append(posterior.proposal)
        past = {m: estimated[m, score_from] for m in (AGENTS, MEAN_FIELD) if score_from is not None}
        return AllRates(estimated.get((AGENTS, end)) or past[AGENTS], past)

    def forecast(
        self,
        rates: AllRates,
        months: int,
        interventions: Sequence[Tables],
        density_error: float,
        earlier: ForecastData | None,
    ) -> tuple[dict[str, Floats], dict[str, Floats], pd.DataFrame]:
        """Return each site's members without and with the interventions, and the hindcasts.

        Hindcasts of an `earlier` forecast are kept where the new data cannot have changed them.
        """
        work, kept = {}, []
        for number, site in enumerate(self.sites):
            redo_from = _first_changed_origin(site, rates, months, earlier)
            if earlier:
                old = earlier.hindcasts
                before = old["origin"].to_numpy("datetime64[D]").astype(float) < redo_from
                kept.append(old[before & (old["site"] == site.name)])
            for model, each in rates.past.items():
                if (origin := max(each.until, redo_from)) < site.day[-1]:
                    work[f"{model}-{number}"] = self._site_task(each, site, model, origin, months)
            final = self._site_task(rates.final, site, AGENTS, math.inf, months)
            name = f"forecast-{number}"
            hindcasting = work.get(f"{AGENTS}-{number}")
            if hindcasting and rates.final.until == rates.past[AGENTS].until and not interventions:
                final = work.pop(f"{AGENTS}-{number}")  # One pass of the filter serves both.
            days = forecast_days(site, months)
            work[name] = replace(final, forecast_days=days, interventions=interventions)
        longest_first = dict(sorted(work.items(), key=lambda item: -len(item[1].site)))
        with progress("Forecasting", len(work)) as advance:
            results = self.run(longest_first, dict.fromkeys(work, 1), advance)

        members: dict[str, dict[str, Floats]] = {"members": {}, "intervened": {}}
        for name, task in work.items():
            for kind in members.keys() & results[name].keys():
                values = self._with_density_error(results[name][kind], task.site, density_error)
                members[kind][task.site.name] = values
        tables = [hindcast_table(task.site.name, results[name]) for name, task in work.items()]
        hindcasts = pd.concat([table for table in (*kept, *tables) if len(table)] or tables[:1])
        hindcasts = hindcasts.sort_values(["site", "origin", "date", "variable", "model"])
        return members["members"], members["intervened"], hindcasts.reset_index(drop=True)

    def run(
        self,
        work: Mapping[str, LikelihoodTask | SiteTask],
        sizes: Mapping[str, int],
        advance: Advance,
    ) -> dict[str, Arrays]:
        """Return the result of each task by its name. Run only those that were not saved."""
        saved = self.checkpoints.saved(TASKS)
        results = {name: saved[name] for name in work if name in saved}
        advance(sum(sizes[name] for name in results))
        missing = [name for name in work if name not in results]

        def collect(index: int, arrays: Arrays) -> None:
            results[missing[index]] = arrays
            self.checkpoints.save(TASKS, missing[index], arrays)
            advance(sizes[missing[index]])

        self.pool.map(operator.call, [work[name] for name in missing], collect)
        return results

    def _site_task(
        self, rates: EstimatedRates, site: SiteSeries, model: str, first_origin: float, months: int
    ) -> SiteTask:
        """Return the task that filters a site, and makes its hindcasts from a day on."""
        draws = list(rates.draws.to_dict("index").values())
        seed, no_days = (self.seed,), np.zeros(0)
        return SiteTask(rates.settings, draws, site, model, seed, first_origin, months, no_days)

    def _with_density_error(self, members: Floats, site: SiteSeries, error: float) -> Floats:
        """Multiply each member's densities by its own draw of the error of detection."""
        generator = random_stream((self.seed,), site, DENSITY_ERROR)
        members = members.copy()
        members[:, VARIABLES.index("density") :] *= generator.lognormal(0, error, members.shape[-1])
        return members.round(4)


@dataclass(frozen=True)
class _Estimation:
    """The estimation of one model's rates, from the sessions before the day `until`."""

    forecaster: Forecaster
    number: int
    model: str
    until: float
    settings: PlotSettings
    priors: Priors
    calibrated: pd.DataFrame | None

    def posterior(self, start: Gaussian, evaluations: int, advance: Advance) -> Posterior:
        """Return the posterior, in the normal coordinates of the priors."""
        seed = self.forecaster.seed, self.number
        sites = sites_before(self.forecaster.sites, self.until)

        def log_likelihoods(points: Floats, round_number: int) -> Floats:
            numbers = round_number * len(points) + np.arange(len(points))
            draws = list(self._draws(points, numbers).to_dict("index").values())
            work, parts = {}, 2 * math.ceil(len(draws) / DRAWS_IN_A_TASK / 2)
            for part, rows in enumerate(np.array_split(np.arange(len(draws)), parts)):
                chosen, stream = [draws[row] for row in rows], (*seed, round_number, part)
                task = LikelihoodTask(self.settings, chosen, sites, self.model, stream)
                work[f"rates-{self.number}-{round_number}-{part}"] = task
            sizes = {name: len(task.draws) for name, task in work.items()}
            results = self.forecaster.run(work, sizes, advance)
            return np.concatenate([results[name]["logs"] for name in work])

        if not len(self.priors):  # Only the draws of a calibration, if any, differ.
            size = tasks.DRAWS
            return Posterior(np.zeros((size, 0)), np.ones(size) / size, 2 * np.arange(size), start)
        generator = np.random.default_rng(seed)
        return approximate_posterior(log_likelihoods, start, evaluations, generator)

    def rates(self, posterior: Posterior) -> EstimatedRates:
        """Draw the rates that the forecasts use, and summarise each key."""
        many, few = posterior.resampled(DRAWS_SUMMARISED), posterior.resampled(tasks.DRAWS)
        parameters = marginals(self.priors, posterior.points[many])
        draws = self._draws(posterior.points[few], posterior.numbers[few])
        return EstimatedRates(self.until, self.settings, parameters, draws)

    def _draws(self, points: Floats, numbers: np.ndarray) -> pd.DataFrame:
        """Return the values of the keys at some points, with those of any calibration.

        The two points of a pair share a calibration's draw, so that its effect cancels.
        """
        table = pd.DataFrame(rounded(self.priors.values(points)), columns=self.priors.keys)
        if self.calibrated is None:
            return table
        rows = numbers // 2 % len(self.calibrated)
        return table.join(self.calibrated.iloc[rows].reset_index(drop=True))


def _first_changed_origin(
    site: SiteSeries, rates: AllRates, months: int, earlier: ForecastData | None
) -> float:
    """Return the first day from which an earlier forecast's hindcasts of a site must be redone.

    If sessions were only added, those are the origins from which a new session can be reached.
    """
    if not (earlier and earlier.months == months and earlier.hindcast_rates):
        return -math.inf
    if not (old := next((each for each in earlier.sites if each.name == site.name), None)):
        return -math.inf
    same = site.before(old.day[-1] + 0.5)
    pairs = [(value, getattr(same, name)) for name, value in vars(old).items() if name != "name"]
    for number, index in earlier.hindcast_rates[AGENTS].settings.climates.items():
        now = rates.past[AGENTS].settings.climates[number]
        pairs.append((index.values[index.ends <= old.day[-1]], now.values[now.ends <= old.day[-1]]))
    if all(np.array_equal(before, after, equal_nan=True) for before, after in pairs):
        return float(old.day[-1] - (months + 1) * MONTH)
    return -math.inf
