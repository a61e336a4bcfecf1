"""The Itô SDE of a scenario: du = drift dt + Σ over channels of √(rate / mice) × jump × dW.

Steps of the drift (Heun's method) alternate with kicks of noise, by Strang splitting. A kick keeps
the mean and the variance of every density, and is Gaussian unless that could go below zero.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.special import log_ndtr

from abm.notes import Note
from abm.progress import Advance, progress
from abm.results import Layout
from abm.scenario.biology import Process
from abm.scenario.environment import Pulse
from abm.scenario.model import DrawnModel, Model
from abm.scenario.schema import STATES
from mean_field.equations.balance import Equations
from mean_field.equations.coverage import grid_notes
from mean_field.equations.events import Event, list_events
from mean_field.equations.forcing import resolving_step
from mean_field.equations.grid import HomeGrid
from mean_field.equations.removals import Removals
from mean_field.equations.resolution import OPERATIONS_FOR_A_STEP, Cost, fastest_rate, finest_grid
from mean_field.equations.state import NEGLIGIBLE, Array
from mean_field.equations.transport import Moves, Transport
from mean_field.notes import MeanFieldNote
from mean_field.solvers.recorder import Recorder
from mean_field.solvers.solver import density_ceiling

STEP_SHARE = 0.15  # the longest step, as a share of the turnover time of a class
MOST_HOPS = 0.4  # per mouse and step, on average
GAUSSIAN_FROM = 6  # standard deviations above zero
FEW_MICE = 10  # per site, below which a note is given
FEW_IN_A_CLASS = 30  # the same, for the mean class of a single cell
VALUES_IN_A_BATCH = 1_000_000
STREAM = 0x5DE  # keeps these random numbers apart from those of the environment


class ChannelBlock(NamedTuple):
    """Channels whose rate is weight × density[source] × hazard[place], with their jump vectors."""

    source: Array
    place: Array
    weight: Array
    jump: Any  # [class × site, channel]
    drifts: bool = True
    noisy: bool = True


class NoiseChannels:
    """The events of the SDE, listed site by site. States here are [compartment × site, batch].

    A channel is one possible jump of the state, with its rate. Then

        drift = Σ rate × jump,        covariance = Σ rate × jump × jumpᵀ.

    A litter of L pups, each of class c with probability p_c, has the covariance E[L] diag(p) +
    E[L(L − 1)] p pᵀ. So each class of pup has a channel, and one more channel, with no drift,
    carries the second term; E[L(L − 1)] = mean² − 1. Shedding and decay have no noise.
    """

    def __init__(
        self, equations: Equations, events: list[Event], *, continuous: bool = True
    ) -> None:
        """List the channels of some events; if `continuous`, of transport and immigration too."""
        self._equations, self._continuous = equations, continuous
        grid, transport = equations.grid, equations.transport
        self._unknowns = len(grid.rows) * grid.size
        blocks: list[ChannelBlock] = []
        offset = 1  # entry 0 of the table of hazards is the constant 1
        for event in events:
            for block in self._of_event(event):
                blocks.append(block._replace(place=block.place + offset, noisy=event.noisy))
            offset += event.at_home.shape[1] * grid.size * (1 + (event.rehomed is not None))
        if continuous and transport.has_jumps:
            # Jumps come before the virus, as in `Process`. This order assigns the random numbers.
            of_virus = [block for block in blocks if not block.noisy]
            blocks = [block for block in blocks if block.noisy]
            for row in np.flatnonzero(transport.jumpers).tolist():
                blocks += [self._of_moves(row, row, m, offset) for m in transport.list_jumps(row)]
                offset += grid.size
            blocks += of_virus
        if continuous:
            for row in np.flatnonzero(transport.hop_rate).tolist():
                hops = self._of_moves(row, row, transport.list_hops(row), 0)
                blocks.append(hops._replace(place=np.zeros_like(hops.place)))
            arriving = np.flatnonzero(equations.immigrants.repeat(grid.size))
            no_source = np.full(len(arriving), self._unknowns)
            place, jump = offset + np.arange(len(arriving)), self._unit_jumps(arriving)
            blocks.append(ChannelBlock(no_source, place, np.ones(len(place)), jump))
        self._source = np.concatenate([block.source for block in blocks])
        self._place = np.concatenate([block.place for block in blocks])
        self._weight = np.concatenate([block.weight for block in blocks])
        self.jump = sparse.hstack([b.jump * float(b.noisy) for b in blocks], format="csr")
        self.drift = sparse.hstack([b.jump * float(b.drifts) for b in blocks], format="csr")
        self.jump.eliminate_zeros()
        self.drift.eliminate_zeros()
        self.variance = self.jump.power(2)
        self.leaving = -self.drift.minimum(0)
        cases = equations.rows.infected & ~equations.rows.virus
        self.infecting = (cases.repeat(grid.size) @ self.drift > 0).astype(float)

    def __len__(self) -> int:
        return len(self._source)

    def rates(
        self, flat: Array, hazards: Iterable[tuple[Event, Array]], environment: Array
    ) -> Array:
        """Return the rate of each channel as a density per unit of time, [channel, batch]."""
        equations, batch = self._equations, flat.shape[1]
        fields = []
        for event, hazard in hazards:
            sources = event.at_home.shape[1]
            fields.append((sources, equations.grid.range_average(event.sources, hazard)))
            if event.rehomed is not None:
                fields.append((sources, equations.grid.on_sites(hazard)))
        if self._continuous and equations.transport.has_jumps:
            by_cell = equations.transport.jump_rates(environment)[0]
            fields.append((len(by_cell), equations.grid.on_sites(by_cell)))
        if self._continuous and equations.immigrants.any():
            arriving = equations.immigration(environment)[equations.immigrants[equations.rows.mice]]
            fields.append((len(arriving), arriving))
        table = np.ones((1 + equations.grid.size * sum(count for count, _ in fields), batch))
        start = 1
        for count, field in fields:
            end = start + count * equations.grid.size
            section = table[start:end].reshape(count, *equations.grid.shape, batch)
            section[:] = field.transpose(0, 2, 3, 1)
            start = end
        rates: Array = self._weight[:, None] * self.at_source(flat) * table[self._place]
        return rates

    def at_source(self, flat: Array) -> Array:
        """Return the entry of `flat` at each channel's source; 1 for immigration."""
        values: Array = np.concatenate([flat, np.ones((1, flat.shape[1]))])[self._source]
        return values

    def _of_event(self, event: Event) -> Iterator[ChannelBlock]:
        """Yield an event's channels. They index its hazards by home, and then those by site."""
        grid, biology = self._equations.grid, self._equations.model.biology
        rows, sites = np.arange(len(grid.rows)), np.arange(grid.size)
        sources, ones = rows[event.sources], np.ones(grid.size)
        for number, source in enumerate(sources.tolist()):
            homes, by_home = source * grid.size + sites, number * grid.size + sites
            leave = self._unit_jumps(homes) * -float(event.removes)
            if event.targets is None:
                yield ChannelBlock(homes, by_home, ones, leave)
                continue
            litter = 0 * leave
            for row, target in enumerate(rows[event.targets].tolist()):
                if chance := event.at_home[row, number]:
                    arrive = self._unit_jumps(target * grid.size + sites)
                    litter = litter + chance * arrive
                    yield ChannelBlock(homes, by_home, chance * ones, leave + arrive)
                if event.rehomed is not None and (chance := event.rehomed[row, number]):
                    at = grid.position_matrix(source).tocoo()
                    moves = Moves(at.col, at.row, at.row, chance * at.data)
                    by_site = (len(sources) + number) * grid.size
                    yield self._of_moves(source, target, moves, by_site, removes=event.removes)
            if event.process == Process.BIRTH and (mean := biology.litter_size[source]) > 1:
                weight = (mean**2 - 1) / mean * ones
                yield ChannelBlock(homes, by_home, weight, litter, drifts=False)

    def _of_moves(
        self, source: int, target: int, moves: Moves, first_place: int, *, removes: bool = True
    ) -> ChannelBlock:
        """Return the channels of changes of home, whose hazards by site begin at `first_place`."""
        size = self._equations.grid.size
        origins = source * size + moves.origin.astype(np.intp)
        jump = self._unit_jumps(target * size + moves.destination)
        jump -= self._unit_jumps(origins) * float(removes)
        return ChannelBlock(origins, first_place + moves.position, moves.weight, jump)

    def _unit_jumps(self, unknowns: Array) -> Any:
        """Return a sparse matrix whose columns each add one mouse to one of these unknowns."""
        entries = (np.ones(len(unknowns)), (unknowns, np.arange(len(unknowns))))
        return sparse.csc_array(entries, shape=(self._unknowns, len(unknowns)))


def solve_with_noise(model: Model, layout: Layout) -> xr.Dataset:
    """Solve the SDE for every replicate, in batches, and return the recorded results."""
    run = model.scenario.run
    recorder = Recorder(model, layout, run.replicates)
    with progress("Solving the SDE", run.replicates * run.duration) as report:
        for equations, channels, batch in _batches(model):
            paths, grid = SdePaths(equations, channels, batch), equations.grid
            for record, time in enumerate(layout.times[: recorder.records].tolist()):
                if not paths.advance(time, report):
                    recorder.stop(record, MeanFieldNote.UNBOUNDED_GROWTH(time=paths.time))
                    break
                recorder.add(
                    batch.start, record, grid, paths.state, paths.infections, paths.removals.total
                )
    return recorder.results("sde", [*grid_notes(grid), *_few_mice_notes(grid)])


def _batches(model: Model) -> Iterator[tuple[Equations, NoiseChannels, range]]:
    """Yield each batch of replicates with its equations. A posterior draw has its own equations."""
    replicates = range(model.scenario.run.replicates)
    groups = [(model, replicates)]
    if isinstance(model, DrawnModel):
        groups = [(model.draws[n % len(model.draws)], replicates[n : n + 1]) for n in replicates]
    for shared, members in groups:
        grid = finest_grid(shared, shared.landscape.shape, _cost_of_sde)
        equations = Equations(grid)
        channels = NoiseChannels(equations, equations.events)
        size = max(1, VALUES_IN_A_BATCH // max(len(channels), len(grid.rows) * grid.size))
        for first in range(0, len(members), size):
            yield equations, channels, members[first : first + size]


class SdePaths:
    """A batch of replicates of the SDE, which take their steps together."""

    def __init__(self, equations: Equations, channels: NoiseChannels, replicates: range) -> None:
        self._equations, self._channels, self._grid = equations, channels, equations.grid
        self._model = model = equations.model
        distinct = replicates if model.varies_by_replicate else [0]
        self._environments = [model.for_replicate(number).environment for number in distinct]
        self._random = np.random.default_rng([model.scenario.run.seed, STREAM, replicates.start])
        self._flat = self._grid.start().reshape(-1, 1).repeat(len(replicates), axis=1)
        self._longest, self._ceiling = _longest_step(self._grid), density_ceiling(model)
        self._step = self._longest / 100
        self._last_rates: tuple[float, Array] = (math.nan, np.empty(0))
        self.time, self.infections = 0.0, np.zeros(len(replicates))
        self.removals = Removals(self._grid)

    @property
    def state(self) -> Array:
        """The densities of all replicates, as [compartment, replicate, y, x]."""
        return self._shaped(self._flat)

    def advance(self, until: float, report: Advance) -> bool:
        """Integrate up to a time. Return False if the densities grew without bound."""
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
        """View [compartment × site, batch] as a state, [compartment, batch, y, x]."""
        return flat.reshape(-1, *self._grid.shape, flat.shape[1]).transpose(0, 3, 1, 2)

    def _expected_jumps(self, flat: Array, time: float, step: float) -> Array:
        """Return each channel's expected flow in a step, capped so that no site goes negative."""
        if time != self._last_rates[0]:
            by_replicate = [environment.rates(time) for environment in self._environments]
            self._last_rates = time, np.concatenate(by_replicate)
        channels, rates = self._channels, self._last_rates[1]
        hazards = self._equations.hazards(self._shaped(flat), rates)
        jumps = step * channels.rates(flat, hazards, rates)
        leaving = channels.leaving @ jumps
        if (leaving > flat).any():
            jumps *= channels.at_source(np.minimum((flat + NEGLIGIBLE) / (leaving + NEGLIGIBLE), 1))
        return jumps

    def _drift(self, time: float, step: float) -> None:
        """Advance the drift by one step of Heun's method, and choose the next step's length."""
        channels, start = self._channels, self._flat
        first = self._expected_jumps(start, time, step)
        trial = np.maximum(start + channels.drift @ first, 0)
        jumps = (first + self._expected_jumps(trial, time, step)) / 2
        end = start + channels.drift @ jumps
        self._flat = np.where(end > NEGLIGIBLE, end, 0.0)
        span = time - step / 2, time + step / 2
        self.removals.add_interval(lambda _: self._shaped(start + trial) / 2, *span)
        self.infections = self.infections + channels.infecting @ jumps * self._grid.mice_per_density
        self._choose_step(step, start, trial, jumps)

    def _choose_step(self, step: float, start: Array, trial: Array, jumps: Array) -> None:
        """Set the next step from the fastest turnover of a class in the last, hops aside."""
        classes = len(self._grid.rows)
        left = (self._channels.leaving @ jumps.sum(1)).reshape(classes, -1).sum(1)
        present = ((start + trial).sum(1) / 2).reshape(classes, -1).sum(1)
        transport = self._equations.transport
        hopping = step * transport.hop_rate * 2 * self._grid.dimensions
        for row in filter(transport.walk_of, range(classes)):  # some of their hops are declined
            by_site = start.reshape(classes, self._grid.size, -1)[row].sum(1)
            leaving = transport.hops_out(row) @ by_site / (by_site.sum() + NEGLIGIBLE)
            hopping[row] = step * transport.hop_rate[row] * leaving
        turnover = float((left / (present + NEGLIGIBLE) - hopping).max())
        self._step = min(self._longest, 2 * self._step, STEP_SHARE * step / max(turnover, 1e-300))

    def _kick(self, time: float, step: float) -> None:
        """Add the demographic noise that accumulates in a time `step`."""
        self._add_noise(self._channels, self._expected_jumps(self._flat, time, step))

    def _add_noise(self, channels: NoiseChannels, jumps: Array) -> None:
        """Add random noise to the state, with the covariance of these expected flows."""
        spread = jumps / self._grid.mice_per_density
        kick = channels.jump @ (np.sqrt(spread) * self._random.standard_normal(spread.shape))
        self._flat = add_nonnegative_noise(self._flat, channels.variance @ spread, kick)

    def _pulse(self, pulse: Pulse) -> None:
        """Apply a one-off cull or vaccination of a fraction f, with binomial variance f (1 − f)."""
        equations, before = self._equations, self._flat
        event, fraction = equations.pulse_event(pulse)
        channels = NoiseChannels(equations, [event], continuous=False)
        jumps = channels.rates(before, [(event, fraction)], np.empty(0))
        spared = np.maximum(1 - channels.leaving @ jumps / (before + NEGLIGIBLE), 0)
        self.removals.add_pulse(self.state, pulse)
        after = equations.after_pulse(self.state, pulse)
        self._flat = after.transpose(0, 2, 3, 1).reshape(before.shape)
        self._add_noise(channels, jumps * channels.at_source(spared))


def add_nonnegative_noise(mean: Array, variance: Array, kick: Array) -> Array:
    """Return mean + kick, for a Gaussian kick with this variance, but never a negative value.

    Near zero, the quadratic–exponential rule of Andersen (2008) is used instead of the sum. It
    keeps the mean and the variance, rises with the kick, and can give exactly zero.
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


def _longest_step(grid: HomeGrid) -> float:
    """Return the longest time step that resolves the events, the hops and the forcing."""
    model, run = grid.model, grid.model.scenario.run
    hopping = 2 * grid.dimensions * float(Transport(grid).hop_rate.max())
    forcing = 1 / resolving_step(model)
    fastest = max(fastest_rate(model) / STEP_SHARE, hopping / MOST_HOPS, forcing)
    return min(1 / max(fastest, 10 / run.duration), run.step or math.inf)


def _cost_of_sde(grid: HomeGrid) -> Cost:
    """Estimate the operations and memory of solving the SDE on a grid."""
    run, events = grid.model.scenario.run, list_events(grid.model)
    transport, ranges = Transport(grid), (1 + 8 * grid.sigma) ** grid.dimensions  # in sites
    channels = len(grid.rows) + 4.0 * np.count_nonzero(transport.hop_rate)
    channels += float((1 + 2 * ranges) @ transport.jumpers)
    for event in events:
        channels += max(np.count_nonzero(event.at_home), event.at_home.shape[1])
        if event.rehomed is not None:
            channels += 2 * float((event.rehomed > 0).sum(0) @ ranges[event.sources])
    steps = run.duration / _longest_step(grid)
    per_step = 60 * channels * grid.size * run.replicates + OPERATIONS_FOR_A_STEP
    return Cost(steps * per_step, 250 * channels * grid.size)


def _few_mice_notes(grid: HomeGrid) -> list[Note]:
    """Return a note if the sites or the classes start with too few mice for the SDE."""
    typical = float(grid.start().sum(0).max()) * grid.mice_per_density
    classes = len(grid.model.classes)
    if grid.size == 1 and classes > len(STATES) and 0 < typical < FEW_IN_A_CLASS * classes:
        return [MeanFieldNote.SPARSE_CLASSES_FOR_SDE(mice=typical, classes=classes)]
    if grid.size == 1 or not 0 < typical < FEW_MICE:
        return []
    return [MeanFieldNote.FEW_MICE_FOR_SDE(mice=typical)]
