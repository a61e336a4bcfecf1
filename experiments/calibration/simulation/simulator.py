"""From values of the parameters to the statistics of one simulated survey."""

import math
import tempfile
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abm.engine.driver import Engine, TooManyMice
from abm.engine.notes import StepNote
from abm.errors import InputError
from abm.notes import has_note
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from abm.simulation.plan import Plan, plan_with_valid_step
from abm.simulation.records import Arrays
from experiments.calibration import keys
from experiments.calibration.keys import Tables
from experiments.calibration.observation.course import Climate
from experiments.calibration.observation.field_work import FieldWork, Outing
from experiments.calibration.observation.statistics import Summary
from experiments.calibration.simulation.calendar import SeriesCopy, date_of, shifted
from experiments.calibration.simulation.land import Economy, lay_out, margin_for

MOST_MICE = 2_000_000
SHORT_STEP = 0.25  # days
OF_THE_INFECTION = ("contact_rate", "import_rate", "onset_rate", "recovery_rate")


class Trial(NamedTuple):
    """One simulation to do. `site_factors` are the sites' capacities over their mean."""

    seed: tuple[int, ...]
    values: dict[str, float]
    site_factors: list[float]
    estimators: bool = False


@dataclass(frozen=True)
class Simulator:
    """It holds no reference to a file, and can travel to a worker.

    Attributes:
        tables: The scenario on uniform land, with the tables that describe the field work.
        held: Keys that keep their values when others of their table change.
        time_zero: The survey's day at which the scenario's time is 0.
        series: The forcing's series, by its number.
        mice_for_capacity: The density at equilibrium for each unit of the capacity.
        sigma_error: The standard error of log σ. Each simulation draws its own σ with it.
    """

    field_work: FieldWork
    tables: Tables
    held: Collection[str]
    time_zero: float
    series: Mapping[int, SeriesCopy]
    climates: Mapping[str, Climate]
    economy: Economy
    mice_for_capacity: float
    sigma_error: float

    @property
    def start(self) -> float:
        return float(math.floor(self.field_work.outline.visits.day.min()) - self.economy.burn_in)

    @property
    def start_date(self) -> Tables:
        """The key of `[run]` that puts the scenario on the survey's calendar, if that has dates."""
        return {"start_date": date_of(self.time_zero)} if self.field_work.outline.dated else {}

    def simulates(self, forcing: Tables) -> bool:
        infected = self.field_work.outline.prevalence is not None
        return "region" not in forcing and (infected or forcing["target"] not in OF_THE_INFECTION)

    def __call__(self, trials: list[Trial]) -> list[Arrays]:
        """Return the results of each trial; only a "failure", where the engine refused it."""
        with tempfile.TemporaryDirectory(prefix="hantasim-") as folder:
            for series in self.series.values():
                series.write(Path(folder), self.start)
            return [self._results(trial, Path(folder)) for trial in trials]

    def record(self, trial: Trial, folder: Path = Path()) -> Any:
        """Return what the field work finds."""
        generator, outline = np.random.default_rng(trial.seed), self.field_work.outline
        tables = keys.with_numbers(self.tables, trial.values, self.held)
        if self.sigma_error:
            sigma = keys.number_at(tables, keys.HOME_SIGMA) or 0
            sigma *= generator.lognormal(0, self.sigma_error)
            tables = keys.with_numbers(tables, {keys.HOME_SIGMA: sigma})

        capacity, space = tables["habitat"]["capacity"], tables["space"]
        density = capacity * self.mice_for_capacity * tables["run"]["scale"]
        hectares = self.economy.hectares(density, space["cell_size"])
        margin = margin_for(tables["movement"])
        land = lay_out(
            outline.extents,
            capacity * np.array(trial.site_factors),
            margin,
            hectares,
            space["cell_size"],
        )
        duration = math.ceil(outline.last_day) - self.start
        run = {
            "duration": duration,
            "record_every": duration,
            "seed": int(generator.integers(2**62)),
        }
        scenario = {name: t for name, t in tables.items() if name not in keys.ON_THE_FIELD_WORK} | {
            "run": tables["run"] | run,
            "space": space | land.space,
            "habitat": tables["habitat"] | {"patches": land.patches},
            "forcing": self._forcing(tables, folder),
        }
        plan = _plan(load_scenario(scenario))
        engine = Engine(plan.model, plan.clock, 0, most_mice=min(plan.most_mice, MOST_MICE))
        outing = Outing(engine, self.start, land.corners, tables, generator)
        return self.field_work.repeat(outing)

    def _forcing(self, tables: Tables, folder: Path) -> list[dict[str, Any]]:
        return [
            self.series[number].entry(forcing, folder)
            if number in self.series
            else shifted(forcing, self.time_zero, self.start)
            for number, forcing in enumerate(tables["forcing"])
            if self.simulates(forcing)
        ]

    def _results(self, trial: Trial, folder: Path) -> Arrays:
        try:
            record = self.record(trial, folder)
        except InputError as error:
            return {"failure": np.array(str(error))}
        except TooManyMice:
            return {"failure": np.array("The mice grew past the limit on their number.")}
        results = as_arrays(self.field_work.summarise(record, self.climates))
        if trial.estimators:
            results["estimates"] = as_arrays(self.field_work.estimate(record))["values"]
        return results | {"site_factors": np.array(trial.site_factors)}


def _plan(scenario: Scenario) -> Plan:
    """Plan a simulation with a step that suits its rates, however high they are.

    A step that is already short may stay coarse. Rates of several events a day come from the far
    ends of the priors, where a rough result is enough and a finer one would take most of the time.
    """
    plan = plan_with_valid_step(scenario)
    if plan.clock.step > SHORT_STEP and has_note(plan.clock.notes, StepNote.COARSE_STEP):
        return plan_with_valid_step(plan.model.scenario, allow_coarse=False)
    return plan


def as_arrays(summary: Summary) -> Arrays:
    return {
        "values": np.array([statistic.value for statistic in summary.statistics]),
        "scores": np.array([statistic.score for statistic in summary.statistics]),
        "levels": summary.levels,
        **summary.series,
    }
