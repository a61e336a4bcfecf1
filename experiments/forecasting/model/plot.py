"""The mice of one well-mixed plot, as particles that can be advanced, copied and counted.

Time runs on one calendar for all sites and all lengths of data, so that adding sessions changes
nothing before them. It is divided into *periods* of half a month, within which the weather is
constant, and each period into a few *steps*.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abm.engine.machine.simd import MAX_LANES
from abm.leaping.cells import Indices, Singles, build_cells
from abm.leaping.steps import Conditions, leap, new_workspace
from abm.scenario.biology import Process
from abm.scenario.environment import DIVIDED_BY_CAPACITY, PROCESSES, Environment
from abm.scenario.forcing import Noise
from abm.scenario.loading import load_scenario
from abm.scenario.model import Model, build_model
from experiments.calibration import keys
from experiments.calibration.keys import Tables
from experiments.calibration.observation.statistics import YEAR
from experiments.calibration.simulation.forcing import shifted
from experiments.forecasting.model.climate import ClimateForcing, ClimateIndex
from experiments.forecasting.model.observation import Census, SurveyErrors
from experiments.forecasting.model.weather import Weather
from experiments.trapping.layouts import Floats

PERIOD = YEAR / 24  # days
EXTRA_TABLES = ("survey", "sites")  # the tables of a forecast's model that a scenario lacks
SEASON_SUFFIX = "_season"  # `sites.TARGET` is the SD of a site's level, and with this of its season
LARGEST_LOG_FACTOR = 12.0


@dataclass(frozen=True)
class PlotSettings:
    """The model of a forecast, apart from its estimated rates.

    Attributes:
        tables: A scenario of one cell of one hectare, with the `EXTRA_TABLES`.
        held: Keys that keep their values when others in their table change.
        time_zero: The day, since 1970, from which the scenario's times count.
        steps: The number of steps in a period.
        mice_for_capacity: The equilibrium density for each unit of capacity.
        climates: The index of each series, by its number in the scenario's forcing.
    """

    tables: Tables
    held: tuple[str, ...]
    time_zero: float
    steps: int
    mice_for_capacity: float
    climates: dict[int, ClimateIndex]

    @property
    def step(self) -> float:
        """The length of a step, in days."""
        return PERIOD / self.steps

    @property
    def has_infection(self) -> bool:
        """Whether the infection is simulated, which needs test results."""
        return bool(self.tables["initial"]["prevalence"])

    def step_at(self, day: float) -> int:
        """Return the number of the step that begins nearest to a day."""
        return round(day / self.step)

    def model(self, tables: Tables, start: float, end: float, **changes: object) -> Model:
        """Build the model of some tables from day `start` to `end`, without noise or series."""
        scenario = {name: table for name, table in tables.items() if name not in EXTRA_TABLES}
        scenario["run"] = {"duration": end - start, "record_every": end - start}
        scenario["forcing"] = [
            shifted(forcing, self.time_zero, start)
            for forcing in tables["forcing"]
            if forcing["kind"] in ("cycle", "interval")
        ]
        return build_model(load_scenario(scenario | changes))


@dataclass
class Particles:
    """Simulated plots. Those of one draw of the rates are consecutive.

    Attributes:
        state: [row, particle]: the mice by class, the virus, each weather's present log factor, and
            the means of its terms.
        covariances: For each weather, the covariance of its terms.
        step: The step that the particles take next.
        area: The hectares of the plot.
        log_level: The log of the site's expected capacity, relative to the scenario's.
        period: The period for which the weather was last drawn.
    """

    state: Singles
    covariances: list[Floats]
    step: int
    area: float
    log_level: float
    period: int | None = None

    def take(self, chosen: Indices) -> "Particles":
        """Return a copy of the chosen particles."""
        covariances = [covariance.copy() for covariance in self.covariances]
        return replace(self, state=self.state.take(chosen, axis=1), covariances=covariances)


@dataclass(frozen=True)
class Future:
    """What acts on the particles after an origin, other than the weather.

    Attributes:
        first_step: The step of the origin.
        climates: For each series, the factors [draw, period, member] from the origin's period on.
        interventions: An environment with only the interventions, whose time 0 is the origin.
    """

    first_step: int
    climates: list[Floats]
    interventions: Environment | None = None


class Plot:
    """The model of a plot under several draws of the rates, from day `start` to day `end`.

    With `whole_mice` false it is the mean field: only the weather is random. `interventions` must
    hold any that a `Future` will apply, since they may bring mice into further classes.
    """

    def __init__(
        self,
        settings: PlotSettings,
        draws: Sequence[Mapping[str, float]],
        start: float,
        end: float,
        whole_mice: bool = True,
        interventions: Sequence[Tables] = (),
    ) -> None:
        self.settings, self.whole_mice, self.draws = settings, whole_mice, len(draws)
        self._first_step = settings.step_at(start) - 1
        times = settings.step * np.arange(settings.step_at(end) + 1 - self._first_step, dtype=float)
        begin = self._first_step * settings.step
        drawn = [keys.with_numbers(settings.tables, draw, settings.held) for draw in draws]
        models = [settings.model(tables, begin, begin + times[-1]) for tables in drawn]
        forcing = [_forcing_by_step(model.environment, times, settings.step) for model in models]
        self._forcing, self.interventions = np.stack(forcing, axis=1), None
        if interventions:
            acting = {"forcing": [], "interventions": list(interventions)}
            models = [settings.model(tables, start, end, **acting) for tables in drawn]
            self.interventions = models[0].environment
        self.cells, self._becomes = build_cells(models), models[0].biology.becomes
        kinds, classes = self.cells.kinds, models[0].classes
        self._work = new_workspace(self.cells)
        counted = kinds >= 0, classes.seropositive[kinds], classes.where("infectious")[kinds]
        self._counted = np.array(counted, np.float32)  # a row for each field of `Census`
        self._infected = classes.infected[kinds]
        self._founders = np.array([model.expected_founders[kinds] for model in models])
        self._rates = np.array([each.environment.unforced[0, kinds] for each in models], np.float32)

        errors = [[t["survey"]["count_error"], t["survey"]["false_positive"]] for t in drawn]
        self.errors = SurveyErrors(*np.hsplit(np.array(errors), 2))
        self._weathers = _weathers(drawn)
        self._climates = [
            ClimateForcing(index, [tables["forcing"][number] for tables in drawn])
            for number, index in settings.climates.items()
        ]
        targets = [each.target for each in self._weathers] + [c.target for c in self._climates]
        self._targets = list(dict.fromkeys(["capacity", *targets]))
        self._factor_row = np.full(len(Process), -1)
        for row, target in enumerate(self._targets):
            processes = DIVIDED_BY_CAPACITY if target == "capacity" else PROCESSES[target]
            self._factor_row[processes] = row

    def new_particles(
        self,
        particles: int,
        day: float,
        area: float,
        log_level: float,
        generator: np.random.Generator,
    ) -> Particles:
        """Return new `particles` for each draw, at their capacity and with a random prevalence."""
        assert not particles % MAX_LANES
        classes = len(self.cells.kinds)
        rows = classes + 1 + sum(1 + weather.terms for weather in self._weathers)
        state = np.zeros((rows, self.draws * particles), np.float32)
        covariances = [weather.first_covariance() for weather in self._weathers]
        founded = Particles(state, covariances, self.settings.step_at(day), area, log_level)
        expected = np.repeat(self._founders.T, particles, axis=1) * area
        expected /= self._factors(founded, generator, None)[0]
        expected[self._infected] *= generator.exponential(size=state.shape[1])
        state[:classes] = generator.poisson(expected) if self.whole_mice else expected
        return founded

    def advance(
        self,
        particles: Particles,
        day: float,
        generator: np.random.Generator,
        future: Future | None = None,
    ) -> None:
        """Advance the particles to a day. After an origin, give its `future`."""
        steps, last = self.settings.steps, self.settings.step_at(day)
        counts = particles.state[: len(self.cells.kinds) + 1]
        acting = future.interventions if future else None
        while (first := particles.step) < last:
            end = first + 1 if acting else min(first - first % steps + steps, last)
            factors = self._factors(particles, generator, future)
            forcing = self._forcing[first - self._first_step : end - self._first_step]
            rates = self._rates * forcing[:, :, None, :]
            if future and acting:
                self._intervene(acting, first - future.first_step, rates, counts)
            conditions = Conditions(
                rates, factors, self._factor_row, particles.area, self.whole_mice
            )
            random_keys = generator.integers(2**64, size=end - first, dtype=np.uint64)
            leap(self.cells, conditions, counts, random_keys, self._work)
            particles.step = end

    def census(self, particles: Particles) -> Census:
        """Count the mice of each particle."""
        counts = self._counted @ particles.state[: len(self.cells.kinds)]
        return Census(*counts.astype(float).reshape(len(counts), self.draws, -1))

    def future(self, particles: Particles, end: float, generator: np.random.Generator) -> Future:
        """Simulate the climate of each particle up to the day `end`, from what is known now."""
        periods = np.arange(particles.step // self.settings.steps, math.floor(end / PERIOD) + 2)
        today, members = particles.step * self.settings.step, particles.state.shape[1] // self.draws
        known_by = today - self.settings.step / 2  # The origin may be earlier than its step.
        climates = []
        for climate in self._climates:
            days = climate.felt_days((periods + 0.5) * PERIOD)
            index = climate.index.simulated(days, known_by, members, *generator.spawn(1))
            climates.append(climate.factors(index))
        return Future(particles.step, climates)

    def _factors(
        self, particles: Particles, generator: np.random.Generator, future: Future | None
    ) -> Singles:
        """Return the present factor on each target, as [target, particle], inverted for capacity.

        The weather is drawn first, if the particles have entered a new period.
        """
        period = particles.step // self.settings.steps
        middle, row = (period + 0.5) * PERIOD, len(self.cells.kinds) + 1
        state = particles.state.reshape(len(particles.state), self.draws, -1)
        logs = np.zeros((len(self._targets), *state.shape[1:]), np.float32)
        logs[0] = particles.log_level
        for weather, covariance in zip(self._weathers, particles.covariances, strict=True):
            if period != particles.period:
                means = state[row + 1 : row + 1 + weather.terms]
                state[row] = weather.draw(means, covariance, middle, generator)
            logs[self._targets.index(weather.target)] += state[row]
            row += 1 + weather.terms
        particles.period = period
        for number, climate in enumerate(self._climates):
            if future:
                first_period = future.first_step // self.settings.steps
                factor = future.climates[number][:, period - first_period]
            else:
                days = climate.felt_days(np.array([middle]))
                factor = climate.factors(climate.index.known(days, period * PERIOD))
            logs[self._targets.index(climate.target)] += np.log(factor)
        logs[0] *= -1
        factors: Singles = np.exp(logs.clip(-LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR))
        return factors.reshape(len(factors), -1)

    def _intervene(self, acting: Environment, step: int, rates: Singles, counts: Singles) -> None:
        """Apply the interventions of one step: lasting ones to `rates`, and others to `counts`."""
        length, kinds = self.settings.step, self.cells.kinds
        time = np.array([step * length])
        rates *= _forcing_by_step(acting, time, length)[0] / length
        for effort in acting.efforts:
            share = effort.window.overlap(time, length)[0]
            rates[..., effort.process] += share * length * effort.rate[0, kinds]
        for number, pulse in enumerate(acting.pulses):
            if math.floor(pulse.time / length) == step:
                # A stream of its own keeps the forecast paired with that without interventions.
                generator, mice = np.random.default_rng(number), counts[:-1]
                taken = generator.binomial(mice.astype(np.int64), pulse.fraction[0, kinds, None])
                mice += self._becomes[pulse.process][np.ix_(kinds, kinds)].T @ taken - taken


def _forcing_by_step(environment: Environment, times: Floats, step: float) -> Singles:
    """Return [time, process]: the step's length times the factor by which each rate is forced."""
    ones = replace(environment, unforced=np.ones((1, 1, len(Process))), efforts=())
    factors = tuple(factor._replace(classes=factor.classes[:1]) for factor in environment.factors)
    forced = replace(ones, factors=factors).rates(times, step)[:, 0, 0]
    forced[:, : Process.BIRTH_CROWDING] *= step  # The last two processes are factors, not rates.
    return forced.astype(np.float32)


def _weathers(drawn: Sequence[Tables]) -> list[Weather]:
    """Return the random factor of each target that has noise, or that differs among sites."""
    noises: dict[str, list[tuple[Floats, Floats]]] = {}
    for number, forcing in enumerate(drawn[0]["forcing"]):
        if forcing["kind"] == "noise":
            each = [Noise.model_construct(**tables["forcing"][number]) for tables in drawn]
            sds = np.array([noise.stationary_sd for noise in each])
            rates = np.array([noise.reversion_rate for noise in each])
            if sds.any():
                noises.setdefault(forcing["target"], []).append((sds, rates))

    def spread(name: str) -> Floats:
        return np.array([tables["sites"].get(name, 0.0) for tables in drawn])

    of_sites = [
        name.removesuffix(SEASON_SUFFIX) for name in drawn[0]["sites"] if spread(name).any()
    ]
    return [
        Weather.of(
            target, noises.get(target, []), spread(target), spread(target + SEASON_SUFFIX), PERIOD
        )
        for target in dict.fromkeys([*noises, *of_sites])
    ]
