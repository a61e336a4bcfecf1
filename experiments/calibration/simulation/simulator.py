"""Simulate one survey for given parameter values, on a map that is as small as it can be."""

import datetime
import math
import tempfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abm import limits
from abm.engine.driver import Engine, TooManyMice
from abm.errors import InputError
from abm.scenario.forcing import IntervalForcing, Noise, Signal
from abm.scenario.loading import SIGMA_VARIATION, load_scenario
from abm.scenario.schema import Scenario
from abm.scenario.signals.factors import build_signal
from abm.scenario.variation import factors_by_type, shares_for_variation
from abm.simulation.plan import Plan, has_coarse_step, valid_plans
from abm.simulation.records import Arrays
from experiments.calibration import keys
from experiments.calibration.keys import Tables
from experiments.calibration.observation.statistics import (
    Climate,
    FieldWork,
    SimulatedPopulation,
    SurveySummary,
)
from experiments.calibration.observation.years import YearStatistics
from experiments.calibration.simulation.forcing import LoadedSeries, date_of, shifted
from experiments.trapping.layouts import Floats, Integers

MARGIN_IN_SIGMAS = 4.0  # of the mean σ
MARGIN_IN_WIDEST_SIGMAS = 2.5  # of the σ of the widest-ranging type, which few mice have
# Each drawn σ is rounded to this many standard errors, so that the tables of the walk are reused.
SIGMA_ROUNDING = 0.5
DAYS_OF_TRAVEL = 50  # about as long as a young mouse disperses, or a transient lives
LEAST_MARGIN, MOST_MARGIN = 60.0, 200.0  # metres
SETTLING = 180  # days of burn-in at one mouse per cell; inversely proportional to density
LONGEST_SETTLING = 1460  # days
KIN_IN_A_CELL = 0.15  # relatives that crowd a mouse, in addition to the mean density
MOST_CELLS = 40_000  # the limit on enlarging the land to hold more mice
MOST_MICE = 2_000_000
SHORT_STEP = 0.25  # days
INFECTION_TARGETS = ("contact_rate", "import_rate", "onset_rate", "recovery_rate")


class SimulationSize(NamedTuple):
    """The size of a simulation: its burn-in in days, and roughly the fewest mice on its land."""

    burn_in: int
    mice: int

    @classmethod
    def at(cls, density: float, cell_size: float, infected: bool) -> "SimulationSize":
        """Choose the size for a density in mice/ha and a cell size in metres.

        Sparse mice take years to cluster into families and reach their steady density. An infection
        takes as long again.
        """
        least = cls(burn_in=600, mice=800) if infected else cls(burn_in=365, mice=250)
        settling = min(SETTLING / (density * cell_size**2 / 1e4), LONGEST_SETTLING)
        return cls(round(max(2 * settling if infected else settling, least.burn_in)), least.mice)

    def hectares(self, equilibrium: float, cell_size: float) -> float:
        """Return the area needed for `mice` animals, given the mean field's equilibrium density."""
        in_a_cell = equilibrium * cell_size**2 / 1e4
        return self.mice / (equilibrium * max(in_a_cell / (in_a_cell + KIN_IN_A_CELL), 0.4))


class Land(NamedTuple):
    """A simulated map: its `[space]` keys, its habitat patches, and where the sites lie."""

    space: Tables
    patches: list[Tables]
    corners: Floats  # the south-west corner of each site, in metres
    blocks: Integers  # the number of the block, as [y, x], in which each cell lies


def trap_margin(tables: Tables) -> float:
    """Return the margin around the traps, in metres, that covers home ranges and most dispersal."""
    movement, sigmas_wide = tables["movement"], MARGIN_IN_SIGMAS
    if cv := keys.number_at(tables, SIGMA_VARIATION):
        widest = factors_by_type(shares_for_variation(cv), cv).max()
        sigmas_wide = max(sigmas_wide, MARGIN_IN_WIDEST_SIGMAS * widest)

    def class_values(key: str) -> list[float]:
        value = movement[key]
        return list(value.values()) if isinstance(value, dict) else [value]

    sigmas, diffusion = class_values("home_sigma"), movement["diffusion"]
    free = class_values("diffusion") if math.inf in sigmas else []
    if isinstance(diffusion, dict):
        free += [value for key, value in diffusion.items() if "transient" in key]
    travel = math.sqrt(2 * DAYS_OF_TRAVEL * max(class_values("home_drift") + free))
    ranging = sigmas_wide * max((s for s in sigmas if s < math.inf), default=0)
    return max(min(max(travel, LEAST_MARGIN), MOST_MARGIN), min(ranging, 2 * MOST_MARGIN))


def lay_out_sites(
    extents: Floats, capacities: Floats, margin: float, hectares: float, cell_size: float
) -> Land:
    """Lay out a periodic map of about `hectares` or more, with one block for each site.

    The `margin` keeps each site away from the others and from its own periodic image.
    """
    sites, block = len(extents), extents.max(0) + 2 * margin
    rows = min(range(1, sites + 1), key=lambda n: n * -(-sites // n) + abs(n - sites / n) / 2)
    blocks = np.array([-(-sites // rows), rows])
    wanted = min(hectares * 1e4, MOST_CELLS * cell_size**2)
    block *= max(1, math.sqrt(wanted / np.prod(block * blocks)))
    cells = np.ceil(block / cell_size)
    block = cells * cell_size
    starts = block * np.column_stack(np.divmod(np.arange(sites), blocks[0])[::-1])
    rectangles = np.hstack([starts, starts + block]).tolist()
    patches = [
        {"region": {"rectangle": rectangle}, "capacity": capacity}
        for rectangle, capacity in zip(rectangles, capacities.tolist(), strict=True)
    ]
    space = {"cells": (cells * blocks).astype(int).tolist(), "boundary": "periodic"}
    numbers = np.arange(blocks.prod()).reshape(blocks[::-1])
    by_cell = numbers.repeat(int(cells[1]), 0).repeat(int(cells[0]), 1)
    corners = starts + (block - extents) / 2
    return Land(space, patches if np.ptp(capacities) else [], corners, by_cell)


class Trial(NamedTuple):
    """The inputs of one simulation. Its repr is the key under which the result is saved.

    `site_factors` are relative capacities by site. `estimators` adds capture–recapture estimates.
    """

    seed: tuple[int, ...]
    values: dict[str, float]
    site_factors: list[float]
    estimators: bool = False


@dataclass(frozen=True)
class Simulator:
    """Simulates the survey for given parameter values. It needs no files, so workers can run it."""

    field_work: FieldWork
    tables: Tables  # the scenario on uniform land, with tables that describe the field work
    held: Collection[str]  # keys that keep their values when others in their table change
    time_zero: float  # the survey day at which the scenario's time is 0
    series: Mapping[int, LoadedSeries]  # by their index in the scenario's forcing
    climates: Mapping[str, Climate]
    size: SimulationSize
    mice_for_capacity: float  # the equilibrium density per unit of capacity
    sigma_error: float  # the standard error of log σ, with which each simulation draws its own σ
    good_and_bad_years: bool = False  # whether each site gets a separate path of every noise

    @property
    def start(self) -> float:
        """The survey day on which the burn-in starts."""
        outline = self.field_work.outline
        first_day = min(outline.visits.day.min(), outline.first_test)
        return float(math.floor(first_day) - self.size.burn_in)

    @property
    def start_date(self) -> datetime.date | None:
        """The `run.start_date` that aligns the scenario with the survey; None without dates."""
        return date_of(self.time_zero) if self.field_work.outline.dated else None

    @cached_property
    def _years(self) -> YearStatistics:
        return YearStatistics(self.field_work.outline.visits)

    def summarise(self, record: Any) -> SurveySummary:
        """Return all the statistics of a real or simulated survey."""
        return self._years.added_to(self.field_work.summarise(record, self.climates))

    def simulates(self, forcing: Tables) -> bool:
        """Return whether to simulate a forcing: not if regional, or on an absent infection."""
        infected = self.field_work.outline.prevalence is not None
        return "region" not in forcing and (infected or forcing["target"] not in INFECTION_TARGETS)

    def __call__(self, trials: list[Trial]) -> list[Arrays]:
        """Run the trials and return their statistics. A failed one gives only a "failure" text."""
        with tempfile.TemporaryDirectory(prefix="hantasim-") as folder:
            for series in self.series.values():
                series.write(Path(folder), self.start)
            return [self._results(trial, Path(folder)) for trial in trials]

    def record(self, trial: Trial, folder: Path = Path()) -> Any:
        """Simulate one population, survey it, and return the captures or counts."""
        generator, outline = np.random.default_rng(trial.seed), self.field_work.outline
        tables = keys.with_numbers(self.tables, trial.values, self.held)
        if self.sigma_error:
            z_score = round(generator.standard_normal() / SIGMA_ROUNDING) * SIGMA_ROUNDING
            sigma = keys.number_at(tables, keys.HOME_SIGMA) or 0
            sigma *= math.exp(z_score * self.sigma_error)
            tables = keys.with_numbers(tables, {keys.HOME_SIGMA: sigma})

        capacity, space = tables["habitat"]["capacity"], tables["space"]
        density = capacity * self.mice_for_capacity * tables["run"]["scale"]
        hectares = self.size.hectares(density, space["cell_size"])
        capacities, margin = capacity * np.array(trial.site_factors), trap_margin(tables)
        land = lay_out_sites(outline.extents, capacities, margin, hectares, space["cell_size"])
        duration, seed = math.ceil(outline.last_day) - self.start, int(generator.integers(2**62))
        run = {"duration": duration, "record_every": duration, "seed": seed}
        scenario = {name: t for name, t in tables.items() if name not in keys.SURVEY_TABLES} | {
            "run": tables["run"] | run,
            "space": space | land.space,
            "habitat": tables["habitat"] | {"patches": land.patches},
            "forcing": self._forcing(tables, folder),
        }
        loaded = load_scenario(scenario)
        plan = _plan_by_site(loaded, land) if self.good_and_bad_years else _plan_simulation(loaded)
        engine = Engine(plan.model, plan.clock, 0, most_mice=min(plan.most_mice, MOST_MICE))
        simulation = SimulatedPopulation(
            engine, self.start, land.corners, tables, generator, self.good_and_bad_years
        )
        return self.field_work.repeat(simulation)

    def _forcing(self, tables: Tables, folder: Path) -> list[Tables]:
        """Return the simulated forcing, with its times counted from the start of the burn-in."""
        return [
            self.series[number].entry(forcing, folder)
            if number in self.series
            else shifted(forcing, self.time_zero, self.start)
            for number, forcing in enumerate(tables["forcing"])
            if self.simulates(forcing)
        ]

    def _results(self, trial: Trial, folder: Path) -> Arrays:
        """Run one trial, and return its statistics or the reason that it failed."""
        try:
            record = self.record(trial, folder)
        except InputError as error:
            return {"failure": np.array(str(error))}
        except TooManyMice:
            return {"failure": np.array("The mice grew past the limit on their number.")}
        summary = self.summarise(record)
        results = {
            "values": np.array([statistic.value for statistic in summary.statistics]),
            "scores": np.array([statistic.score for statistic in summary.statistics]),
            "levels": summary.levels,
            **summary.series,
        }
        if trial.estimators:
            results["estimates"] = np.array([s.value for s in self.field_work.estimate(record)])
        return results | {"site_factors": np.array(trial.site_factors)}


def _plan_simulation(scenario: Scenario) -> Plan:
    """Plan a simulation with a step that suits its rates, however high they are.

    A step that is already short may stay coarse. Rates of several events a day come from the far
    ends of the priors, where a rough result is enough and a finer one would take most of the time.
    """
    plans = valid_plans(scenario)
    plan = next(plans)
    if plan.clock.step > SHORT_STEP:
        while has_coarse_step(plan):
            plan = next(plans)
    return plan


def _plan_by_site(scenario: Scenario, land: Land) -> Plan:
    """Plan a simulation in which each block of the land has its own path of every noise.

    The step suits a good year, one standard deviation above the mean, and so lets the engine reach
    twice those rates or more. A step for the highest peak of all would be several times shorter.
    """
    entries, run = scenario.forcing, scenario.run
    noises = {n: entry for n, entry in enumerate(entries) if isinstance(entry, Noise)}
    in_a_good_year = list(entries)
    for number, noise in noises.items():
        factor = (1 + noise.amplitude) * math.exp(noise.stationary_sd)
        in_a_good_year[number] = IntervalForcing(
            kind="interval", target=noise.target, start=0, end=run.duration, factor=factor
        )
    plan = _plan_simulation(scenario.model_copy(update={"forcing": in_a_good_year}))

    zone = (land.blocks % limits.ZONES).astype(np.uint8)
    zones, shared = int(zone.max()) + 1, plan.model.environment
    factors = [factor._replace(zones=np.ones(zones, bool)) for factor in shared.factors]
    for number in noises:
        paths = [build_signal(entries, run, number, replicate) for replicate in range(zones)]
        factors[number] = factors[number]._replace(signal=_side_by_side(paths))
    unforced = shared.unforced.repeat(zones, 0)
    environment = replace(shared, zone=zone, unforced=unforced, factors=tuple(factors))
    return replace(plan, model=replace(plan.model, environment=environment))


def _side_by_side(paths: Sequence[Any]) -> Signal:
    """Join one signal for each zone into a signal whose values are [time, zone]."""
    low, high = min(path.low for path in paths), max(path.high for path in paths)
    return Signal(
        lambda times: np.column_stack([path.at(times) for path in paths]),
        *(low, high, paths[0].time_scale),
    )
