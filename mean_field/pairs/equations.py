"""The mean densities u, and the second factorial cumulants g of each wave, on uniform land:

    du/dt = the events, at their mean rates beside the neighbours that g implies
    dg/dt = J g + g Jᵀ + Q

J is the response of a wave to the events and to movement, and Q makes and unmakes pairs. Both come
from the list of events, and the slope of each rate in the densities of a cell. docs/pairs.md has
the formulas.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.scenario.biology import INFECTING, Process
from abm.scenario.environment import Pulse
from abm.scenario.model import Model
from mean_field.equations.compartments import Compartments
from mean_field.equations.events import event_of, list_events
from mean_field.equations.grid import Grid
from mean_field.equations.rate_laws import NEGLIGIBLE
from mean_field.equations.transport import Transport, jump_symbol
from mean_field.pairs.jumps import Jumps
from mean_field.pairs.local_rates import LocalRate, Neighbours
from mean_field.pairs.modes import Modes, build_modes
from mean_field.pairs.ranges import WalkParameters, walk_parameters

Array = NDArray[Any]


class Flows(NamedTuple):
    """The events in one state.

    Attributes:
        rates: [event, class]: the mean for one mouse.
        response: [event, class, other]: how the flow of events answers a wave of others.
        meetings: the same shape: the part of the flow that is due to one other mouse in the cell.
        departures: by class: the rate of jumping to another cell.
    """

    rates: Array
    response: Array
    meetings: Array
    departures: Array


class PairEquations:
    """A covariance is [wave, mode × compartment, the same]; `rates` are [class, process]."""

    def __init__(self, model: Model, like: Modes | None = None) -> None:
        """The waves and the sites are those of `like`, if it is given."""
        self.model, self.rows = model, Compartments(model)
        self.size, self.events = len(self.rows), list_events(model)
        self.one_mouse = ~self.rows.virus / model.mice_per_density  # as a density in its cell
        self._laws = [LocalRate(model, event) for event in self.events]
        self.transport = Transport(Grid(model, (1, 1), 1))
        self._jumps = Jumps.of(self.events, self.size)
        self._net = self._jumps.net()
        self._infecting = np.array([event.process in INFECTING for event in self.events], bool)
        self._fatal = np.array([event.targets is None for event in self.events], bool)
        self._infections = np.zeros((len(self.events), self.size))
        for row, event in zip(self._infections, self.events, strict=True):
            row[event.sources] = event.infections
        litter = self.rows.padded(model.biology.litter_size, 1)
        self._siblings = (litter - 1 / litter) * self._jumps.born.sum(0)  # of one of the young
        self.walks = self._walk_parameters()
        self.modes = build_modes(model.landscape, self.walks, like)
        self.shape = (len(self.modes.seen), *[self.modes.seen[0].size] * 2)

    def start(self) -> Array:
        densities = [self.model.start.density(a).mean() for a in range(len(self.model.classes))]
        return self.rows.padded(np.array(densities))

    def spectrum(self, covariance: Array) -> Array:
        """Return [wave, class, class]: the covariance as the cells see it, for the first waves."""
        seen = self.modes.seen[: len(covariance)]
        half = np.einsum("kia,kiax->kax", seen, covariance.reshape(*seen.shape, -1))
        half = half.reshape(len(seen), self.size, *seen.shape[1:])
        spectrum: Array = np.einsum("kajb,kjb->kab", half, seen)
        return spectrum

    def same_cell(self, covariance: Array) -> Array:
        """Return G [class, class]: the excess of pairs in a cell, as a density squared."""
        pairs: Array = np.einsum(
            "k,kab->ab", self.modes.waves.weights[0], self.spectrum(covariance)
        )
        return pairs

    def of_whole_map(self, density: Array, covariance: Array) -> Array:
        """Return the covariance of the mean densities, which is that of the wave k = 0."""
        of_cell: Array = self.spectrum(covariance[:1])[0] + np.diag(density * self.one_mouse)
        return of_cell / self.model.landscape.cells

    def flows(self, density: Array, pairs: Array, rates: Array, *, closed: bool = True) -> Flows:
        """Return the events beside an excess of `pairs`. If `closed`, that enters J and Q too.

        Neighbours that are missing are a share of all, so they weaken the response to a wave.
        Those in excess are relatives, of which a mouse has no more where others abound; but where
        they infect it, the infection is in proportion to them.
        """
        by_chance = np.outer(density, density)
        pairs = pairs * np.outer(density > NEGLIGIBLE, density > NEGLIGIBLE)
        neighbours = Neighbours(density, np.maximum(pairs, -by_chance) if closed else pairs)
        mean, slope = self._local_rates(neighbours, rates)
        departures = self.transport.uniform_departure_rate(rates)
        if not closed:
            meetings = slope * by_chance * self.one_mouse
            return Flows(mean, slope * density[:, None], meetings, departures)
        around = neighbours.around(slice(None)).clip(0).T
        answering = np.where(
            self._infecting[:, None, None], around, around.clip(0, density[:, None])
        )
        meetings = slope * around * density * self.one_mouse
        return Flows(mean.clip(0), slope * answering, meetings, departures)

    def mean_change(self, density: Array, flows: Flows, rates: Array) -> tuple[Array, float]:
        """Return du/dt, and the rate of new infections."""
        events = flows.rates * density
        change = np.einsum("eta,ea->t", self._net, events)
        change[self.rows.mice] += rates[:, Process.IMMIGRATION]
        return change, float(np.vdot(self._infections, events))

    def mean_response(self, wave: Array, flows: Flows) -> tuple[Array, float]:
        """Return the change in both of those, to first order in a change of the densities."""
        events = flows.rates * wave + flows.response @ wave
        return np.einsum("eta,ea->t", self._net, events), float(np.vdot(self._infections, events))

    def drift_and_source(self, density: Array, flows: Flows) -> tuple[Array, Array]:
        """Return J, and a matrix that with its transpose makes Q."""
        modes, jumps = self.modes, self._jumps.at(flows.rates)
        answer, source = (self._of_neighbours(flow) for flow in (flows.response, flows.meetings))
        answer[:, 0] += jumps.shed
        source[:, 0] += jumps.shed * density * self.one_mouse

        seen = modes.seen[:, None, None]
        drift, source = answer[..., None, :] * seen, source[..., None, :] * seen
        self._add_own_events(drift, jumps)
        np.einsum("kiaia->kia", drift)[...] -= modes.decay
        if flows.departures.any():
            ranges = np.moveaxis(modes.rehoming, -1, 0)
            np.einsum("kiaja->akij", drift)[...] += jump_symbol(
                flows.departures, modes.phases, ranges
            )
        born = jumps.born * density * self.one_mouse
        kin = born + born @ self._siblings.T / 2
        np.einsum("kiaib->kiab", source)[...] += modes.of_homes[:, None, None] * kin
        return drift.reshape(self.shape), source.reshape(self.shape)

    def loss(self, flows: Flows) -> Array:
        """Return the rate at which a mouse leaves each class."""
        loss: Array = flows.departures - np.einsum(
            "eaa,ea->a", self._jumps.kept, flows.rates.clip(0)
        )
        return loss

    def pulse(self, pulse: Pulse) -> tuple[Array, Array]:
        """Return the matrices by which a one-off intervention multiplies densities and waves."""
        fraction = pulse.fraction[0]
        event = event_of(self.model, pulse.process, np.ones(len(fraction), dtype=bool))
        jumps = Jumps.of([event], self.size).at(self.rows.padded(fraction)[None])
        on_waves = np.zeros((*self.modes.seen.shape, *self.modes.seen.shape[1:]))
        self._add_own_events(on_waves, jumps)
        on_waves = on_waves.reshape(self.shape) + np.eye(self.shape[1])
        return np.eye(self.size) + jumps.net(), on_waves

    def _local_rates(self, neighbours: Neighbours, rates: Array) -> tuple[Array, Array]:
        mean = np.zeros((len(self.events), self.size))
        slope = np.zeros((*mean.shape, self.size))
        for number, (event, law) in enumerate(zip(self.events, self._laws, strict=True)):
            mean[number, event.sources], slope[number, event.sources] = law(neighbours, rates)
        return mean, slope

    def _add_own_events(self, drift: Array, jumps: Jumps) -> None:
        """Add to [wave, mode, class, mode, class] what events at fixed rates do to a wave."""
        modes = self.modes
        in_place = jumps.kept + modes.of_homes[:, None, None] * jumps.born
        np.einsum("kiaib->kiab", drift)[...] += in_place
        after, before = np.nonzero(jumps.rehomed)
        moved = jumps.rehomed[after, before, None]
        rehoming = np.moveaxis(modes.rehoming, -1, 0)[before]
        drift[:, :, after, :, before] += moved[..., None, None] * rehoming

    def _of_neighbours(self, flows: Array) -> Array:
        """Return [wave, mode, class, other]: what flows [event, class, other] in the cells do."""
        modes, jumps, seen = self.modes, self._jumps, self.modes.seen[..., None]
        effect: Array = seen * -flows[self._fatal].sum(0)
        for event in np.flatnonzero(flows.any((1, 2)) & ~self._fatal):
            sources = self.events[event].sources
            flow, rehomed = flows[event, sources], jumps.rehomed[event][:, sources]
            befallen = seen[:, :, sources] * flow
            if not self.events[event].removes:
                befallen *= modes.of_homes[:, None, None]
            effect += (jumps.kept[event] + jumps.born[event])[:, sources] @ befallen
            if rehomed.any():
                effect += modes.cell[..., None, None] * (rehomed @ flow)
        return effect

    def _walk_parameters(self) -> WalkParameters:
        """Return the movement at the rates of a settled population, or else of the start."""
        density, model = self.start(), self.model
        for species, settled in enumerate(model.start.equilibrium):
            members = np.flatnonzero(model.classes.species_index == species)
            if 0 < settled.max() < np.inf:
                density[members] = settled.max() / len(members)
        unpaired = Neighbours(density, np.zeros((self.size, self.size)))
        mean, slope = self._local_rates(unpaired, model.environment.unforced[0])
        typical = np.zeros((self.size, len(Process)))
        typical[:, [event.process for event in self.events]] = mean.T
        departures = self.transport.uniform_departure_rate(model.environment.unforced[0])
        meeting = float((np.abs(slope).sum(0) * self.one_mouse).max())
        return walk_parameters(self.transport, typical, departures, meeting)
