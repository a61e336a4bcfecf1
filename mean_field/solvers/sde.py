"""The Itô SDE of a scenario: du = drift dt + Σ over channels of √(rate / mice) × jump × dW.

Steps of the drift (Heun's method) alternate with kicks of noise, in Strang's order. A kick keeps
the mean and the variance of every density, and is Gaussian unless that could go below zero.
"""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import log_ndtr

from abm.notes import Note
from abm.progress import Advance, progress
from abm.results import Layout
from abm.scenario.environment import Pulse
from abm.scenario.model import Model
from abm.scenario.selectors import STATES
from mean_field.equations.balance import Equations
from mean_field.equations.events import list_events
from mean_field.equations.grid import Grid
from mean_field.equations.rate_laws import NEGLIGIBLE
from mean_field.equations.resolution import (
    OPERATIONS_FOR_A_STEP,
    Cost,
    fastest_rate,
    finest_grid,
    grid_notes,
)
from mean_field.equations.transport import Transport
from mean_field.notes import MeanFieldNote
from mean_field.solvers.noise_channels import Channels
from mean_field.solvers.recording import Recorder
from mean_field.solvers.solver import density_ceiling

Array = NDArray[Any]

STEP = 0.15  # of the time in which a class turns over
HOPS = 0.4  # the most that a mouse makes in a step, on average
GAUSSIAN_FROM = 6  # standard deviations above zero
FEW_MICE = 10  # to a site
FEW_IN_A_CLASS = 30  # on average, in one cell
VALUES_IN_A_BATCH = 1_000_000
STREAM = 0x5DE  # keeps these random numbers apart from those of the environment


def solve_with_noise(model: Model, layout: Layout) -> xr.Dataset:
    run = model.scenario.run
    grid = finest_grid(model, model.landscape.shape, _cost)
    equations = Equations(grid)
    channels = Channels(equations, equations.events)
    recorder = Recorder(model, layout, run.replicates)
    size = max(1, VALUES_IN_A_BATCH // max(len(channels), len(grid.rows) * grid.size))
    with progress("Solving the SDE", run.replicates * run.duration) as report:
        for first in range(0, run.replicates, size):
            paths = Paths(equations, channels, range(first, min(first + size, run.replicates)))
            for record, time in enumerate(layout.times[: recorder.records].tolist()):
                if not paths.advance(time, report):
                    recorder.stop(record, MeanFieldNote.UNBOUNDED_GROWTH(time=paths.time))
                    break
                recorder.add(first, record, grid, paths.state, paths.infections)
    return recorder.results("sde", [*grid_notes(grid), *_few_mice_notes(grid)])


class Paths:
    """A batch of replicates, which step together."""

    def __init__(self, equations: Equations, channels: Channels, replicates: range) -> None:
        self._equations, self._channels, self._grid = equations, channels, equations.grid
        self._model = model = equations.model
        own = replicates if model.varies_by_replicate else [0]
        self._environments = [model.for_replicate(number).environment for number in own]
        self._random = np.random.default_rng([model.scenario.run.seed, STREAM, replicates.start])
        self._flat = self._grid.start().reshape(-1, 1).repeat(len(replicates), axis=1)
        self._longest, self._ceiling = _longest_step(self._grid), density_ceiling(model)
        self._step = self._longest / 100
        self._last_rates: tuple[float, Array] = (math.nan, np.empty(0))
        self.time, self.infections = 0.0, np.zeros(len(replicates))

    @property
    def state(self) -> Array:
        return self._shaped(self._flat)

    def advance(self, until: float, report: Advance) -> bool:
        """Go on to a time; tell whether the densities stayed bounded."""
        environment = self._model.environment
        while self.time < until:
            for pulse in environment.pulses:
                if pulse.time == self.time and pulse.fraction.any():
                    self._pulse(pulse)
            end = min([until, *(time for time in environment.breaks if time > self.time)])
            owed = 0.0  # the half of the last step that has had no noise yet
            while self.time < end:
                parts = math.ceil((end - self.time) / self._step)
                step = (end - self.time) / parts
                middle = self.time + step / 2
                self._kick(middle, owed + step / 2)
                self._drift(middle, step)
                owed, self.time = step / 2, end if parts == 1 else self.time + step
                report(step * len(self.infections))
                if not self._flat.max() < self._ceiling:
                    return False
            self._kick(middle, owed)
        return True

    def _shaped(self, flat: Array) -> Array:
        return flat.reshape(-1, *self._grid.shape, flat.shape[1]).transpose(0, 3, 1, 2)

    def _jumps(self, flat: Array, time: float, step: float) -> Array:
        """Return the mean jumps in a step, by channel. No more mice leave a site than it has."""
        if time != self._last_rates[0]:
            self._last_rates = (
                time,
                np.concatenate([each.rates(time) for each in self._environments]),
            )
        channels, rates = self._channels, self._last_rates[1]
        jumps = step * channels.rates(
            flat, self._equations.hazards(self._shaped(flat), rates), rates
        )
        leaving = channels.leaving @ jumps
        if (leaving > flat).any():
            jumps *= channels.at_source(np.minimum((flat + NEGLIGIBLE) / (leaving + NEGLIGIBLE), 1))
        return jumps

    def _drift(self, time: float, step: float) -> None:
        channels, start = self._channels, self._flat
        first = self._jumps(start, time, step)
        trial = np.maximum(start + channels.drift @ first, 0)
        jumps = (first + self._jumps(trial, time, step)) / 2
        end = start + channels.drift @ jumps
        self._flat = np.where(end > NEGLIGIBLE, end, 0.0)
        self.infections = self.infections + channels.infecting @ jumps * self._grid.mice_per_density
        classes = len(self._grid.rows)
        left, present = (
            values.reshape(classes, -1).sum(1)
            for values in (channels.leaving @ jumps.sum(1), (start + trial).sum(1) / 2)
        )
        hopping = step * self._equations.transport.hop_rate * 2 * self._grid.dimensions
        turnover = float((left / (present + NEGLIGIBLE) - hopping).max())
        self._step = min(self._longest, 2 * self._step, STEP * step / max(turnover, 1e-300))

    def _kick(self, time: float, step: float) -> None:
        self._scatter(self._channels, self._jumps(self._flat, time, step))

    def _scatter(self, channels: Channels, jumps: Array) -> None:
        spread = jumps / self._grid.mice_per_density
        kick = channels.jump @ (np.sqrt(spread) * self._random.standard_normal(spread.shape))
        self._flat = never_negative(self._flat, channels.variance @ spread, kick)

    def _pulse(self, pulse: Pulse) -> None:
        """Take the fraction, with the variance f (1 − f) of a binomial draw."""
        equations, before = self._equations, self._flat
        event, fraction = equations.pulse_event(pulse)
        channels = Channels(equations, [event], steady=False)
        jumps = channels.rates(before, [(event, fraction)], np.empty(0))
        spared = np.maximum(1 - channels.leaving @ jumps / (before + NEGLIGIBLE), 0)
        after = equations.after_pulse(self.state, pulse)
        self._flat = after.transpose(0, 2, 3, 1).reshape(before.shape)
        self._scatter(channels, jumps * channels.at_source(spared))


def never_negative(mean: Array, variance: Array, kick: Array) -> Array:
    """Return mean + kick; near zero, a rising function of the kick with the same two moments.

    That is the quadratic–exponential rule of Andersen (2008), which can give exactly zero.
    """
    result: Array = np.maximum(mean + kick, 0)
    near = mean < GAUSSIAN_FROM * np.sqrt(variance)
    if near.any():
        centre, deviation = mean[near], np.sqrt(variance[near])
        normal, ratio = kick[near] / deviation, np.maximum((centre / deviation) ** 2, 1e-300)
        twice = 2 * np.maximum(ratio, 2 / 3)
        shift = twice - 1 + np.sqrt(twice * (twice - 1))
        quadratic = (np.sqrt(shift) + normal) ** 2 / (1 + shift)
        survives = 2 * ratio / (1 + ratio)
        exponential = np.maximum(np.log(survives) - log_ndtr(-normal), 0) / survives
        result[near] = centre * np.where(ratio >= 2 / 3, quadratic, exponential)
    return result


def _longest_step(grid: Grid) -> float:
    model, run = grid.model, grid.model.scenario.run
    hopping = 2 * grid.dimensions * float(Transport(grid).hop_rate.max())
    fastest = max(fastest_rate(model) / STEP, hopping / HOPS, 16 / model.environment.time_scale)
    return min(1 / max(fastest, 10 / run.duration), run.step or math.inf)


def _cost(grid: Grid) -> Cost:
    run, events = grid.model.scenario.run, list_events(grid.model)
    transport, ranges = Transport(grid), (1 + 8 * grid.sigma) ** grid.dimensions  # in sites
    channels = len(grid.rows) + 4.0 * np.count_nonzero(transport.hop_rate)
    channels += float((1 + 2 * ranges) @ transport.jumpers)
    for event in events:
        channels += max(np.count_nonzero(event.at_home), event.at_home.shape[1])
        if event.rehomed is not None:
            channels += 2 * float((event.rehomed > 0).sum(0) @ ranges[event.sources])
    steps = run.duration / _longest_step(grid)
    each_step = 60 * channels * grid.size * run.replicates + OPERATIONS_FOR_A_STEP
    return Cost(steps * each_step, 250 * channels * grid.size)


def _few_mice_notes(grid: Grid) -> list[Note]:
    typical = float(grid.start().sum(0).max()) * grid.mice_per_density
    classes = len(grid.model.classes)
    if grid.size == 1 and classes > len(STATES) and 0 < typical < FEW_IN_A_CLASS * classes:
        return [MeanFieldNote.SPARSE_CLASSES_FOR_SDE(mice=typical, classes=classes)]
    if grid.size == 1 or not 0 < typical < FEW_MICE:
        return []
    return [MeanFieldNote.FEW_MICE_FOR_SDE(mice=typical)]
