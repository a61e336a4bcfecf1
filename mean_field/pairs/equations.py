"""The pair equations on uniform land, for mean densities u and second factorial cumulants g:

    du/dt = the events, at their mean rates given the neighbours that g implies
    dg/dt = J g + g Jᵀ + Q + Qᵀ        for each wave

J is the response of a wave to the events and to movement, and Q creates and destroys pairs. Both
come from the list of events, and from the derivative of each rate by the densities in a cell.
docs/methods/pairs.md has the formulas. In them, k² stands for the symbol of the lattice's
Laplacian. They omit these cases:

- A mouse that makes a new home where it stands carries the transform of its range into the jump ν.
  Patch exchange carries the transform of the neighbouring cells.
- A one-off cull or vaccination multiplies u and g by its matrix.
- The virus is one more row. It lies in the cells, and has no terms in 1/Ω of its own.
- A nonlinear rate is averaged over a Poisson number of neighbours. That equals the manual's
  expansion to first order, and still holds with less than one mouse in a cell.
"""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from abm.scenario.biology import INFECTING, Process
from abm.scenario.environment import Pulse
from abm.scenario.model import Model
from mean_field.equations.balance import Equations
from mean_field.equations.events import Event, Factor, event_of
from mean_field.equations.grid import HomeGrid
from mean_field.equations.state import NEGLIGIBLE, Array
from mean_field.equations.transport import jump_symbol
from mean_field.pairs.modes import Modes, WalkParameters, build_modes, walk_parameters

POISSON_TERMS = np.arange(96)  # a wider distribution is sampled with a stride
FINEST_DIFFERENCE = 1e-4  # the smallest step of a finite difference, as a share of the mean


class EventMatrices(NamedTuple):
    """What each event does to the counts, split by where the outcome has its home.

    Each matrix is [event, compartment after, compartment before].
    """

    kept: Array  # the mouse leaves its class, and may enter another with the same home
    born: Array  # the mouse's young, which share its home
    rehomed: Array  # the mouse makes a new home where it stands
    shed: Array  # the mouse leaves virus in its cell

    @classmethod
    def of(cls, events: list[Event], size: int) -> "EventMatrices":
        """Build the matrices of a list of events, for `size` compartments."""
        matrices = cls(*np.zeros((len(cls._fields), len(events), size, size)))
        rows = np.arange(size)
        for number, event in enumerate(events):
            sources = rows[event.sources]
            matrices.kept[number, sources, sources] -= event.removes
            if event.targets is None:
                continue
            block = number, rows[event.targets][:, None], sources
            (matrices.kept if event.removes else matrices.born)[block] += event.at_home
            if event.rehomed is not None:
                moved = matrices.shed if event.process == Process.SHEDDING else matrices.rehomed
                moved[block] = event.rehomed
        return matrices

    def at(self, rates: Array) -> "EventMatrices":
        """Sum the matrices over the events, weighted by rates [event, compartment]."""
        return EventMatrices(*(np.einsum("eta,ea->ta", matrix, rates) for matrix in self))

    def net(self) -> Array:
        """Return the net change in the counts, regardless of location."""
        net: Array = self.kept + self.born + self.rehomed + self.shed
        return net


class Neighbours(NamedTuple):
    """The mean densities by compartment, and the excess of pairs in one cell as [focal, other]."""

    density: Array
    pairs: Array

    def around(self, rows: Any) -> Array:
        """Return the mean densities in the cell of a mouse, for a mouse of each class in `rows`."""
        focal = np.maximum(self.density[rows, None], NEGLIGIBLE)
        around: Array = self.density + self.pairs[rows] / focal
        return around


class LocalRate:
    """The per-capita rate of one event, averaged over the few other mice that share a cell.

    The rate law is the mean field's, but the pairs give a mouse more or fewer neighbours than the
    mean. A nonlinear factor is also averaged over their number, which is Poisson apart from the
    effect of the pairs.
    """

    def __init__(self, model: Model, event: Event) -> None:
        self._event, self._mouse = event, 1 / model.mice_per_density
        species = model.classes.species_index[event.classes]
        inverse_capacity = model.landscape.inverse_capacity[species, 0, 0]
        self._factors: list[tuple[Factor, Array]] = []
        for factor in sorted(event.law, key=lambda factor: not factor.linear):
            scale = inverse_capacity if factor.per_capacity else np.ones(len(species))
            self._factors.append((factor, factor.weights[event.classes] * scale[:, None]))

    def __call__(self, neighbours: Neighbours, rates: Array) -> tuple[Array, Array | float]:
        """Return the mean rate by source, and its derivative by each density, [source, other]."""
        event = self._event
        given = rates[event.classes, event.process]
        if not self._factors:
            return given, 0.0
        around = neighbours.around(event.sources)
        if len(self._factors) == 1 and self._factors[0][0].linear:  # mass action, as most are
            slope = given[:, None] * self._factors[0][1]
            return np.vecdot(slope, around), slope
        values, slopes = [], []
        certain = np.zeros_like(around)  # the mice that are known to be in the cell
        for factor, weights in self._factors:
            if factor.linear:
                value, slope = np.vecdot(weights, around), np.ones(len(around))
            else:
                value, slope = self._poisson_average(
                    factor, weights, around, certain, neighbours, rates
                )
            values.append(value)
            slopes.append(slope[:, None] * weights)
            if factor.linear and len(self._factors) > 1:
                # The event needs one of these mice, which has neighbours too (Mecke's formula).
                partner = weights * (neighbours.density + NEGLIGIBLE)
                partner /= np.maximum(partner.sum(1, keepdims=True), NEGLIGIBLE**1.1)
                certain += partner * self._mouse
                brought = partner @ (neighbours.around(slice(None)) - neighbours.density)
                around = (around + brought).clip(0)

        def product_without(*left_out: int) -> Array:
            """Return the rate times all the factors but those with these numbers."""
            kept = [value for number, value in enumerate(values) if number not in left_out]
            product: Array = math.prod(kept, start=given)
            return product

        mean = product_without()
        curved = [number for number, (factor, _) in enumerate(self._factors) if not factor.linear]
        for one, other in combinations(curved, 2):
            together = slopes[one] @ neighbours.pairs + slopes[one] * around * self._mouse
            mean = mean + (together * slopes[other]).sum(1) * product_without(one, other)
        return mean, sum(slope * product_without(n)[:, None] for n, slope in enumerate(slopes))

    def _poisson_average(
        self,
        factor: Factor,
        weights: Array,
        around: Array,
        certain: Array,
        neighbours: Neighbours,
        rates: Array,
    ) -> tuple[Array, Array]:
        """Return the mean of a nonlinear factor and of its slope, over the number of neighbours.

        Mice of unequal weight are treated as equal ones, with the same mean and variance.
        """
        event, heaviest = self._event, weights.max(1) * self._mouse
        mean = np.vecdot(weights, around)
        variance = np.vecdot(weights**2, around) * self._mouse
        unit = np.where(variance > NEGLIGIBLE, variance / np.maximum(mean, NEGLIGIBLE), heaviest)
        unit = np.where(unit > 0, unit, 1.0)
        counts, chances = poisson_terms(mean / unit)
        known = np.vecdot(weights, certain)
        if event.process == Process.BIRTH and factor.lowered_by is None:  # count the mother
            known += weights[:, event.sources].diagonal() * self._mouse
        step = np.maximum(unit, FINEST_DIFFERENCE * mean)
        x = counts * unit[:, None] + (known + np.arange(3)[:, None] * step)[..., None]
        if factor.lowered_by is None:
            values = factor(np.maximum(x, unit[:, None]))
        else:
            values = factor(x, rates[event.classes, factor.lowered_by, None])
        here, next_, beyond = np.vecdot(values, chances)
        spread = np.vecdot(weights @ neighbours.pairs, weights) / step / step
        return (here + spread * (here - 2 * next_ + beyond) / 2).clip(0), (next_ - here) / step


def poisson_terms(mean: Array) -> tuple[Array, Array]:
    """Return counts and their Poisson probabilities as [mean, term], for taking expectations."""
    mean = mean[:, None]
    width = 7 * np.sqrt(mean)
    stride = np.ceil((2 * width + 10) / len(POISSON_TERMS))
    counts = np.floor(mean - width).clip(0) + stride * POISSON_TERMS
    logs = xlogy(counts, mean) - gammaln(counts + 1)
    chances = np.exp(logs - logs.max(1, keepdims=True))
    return counts, chances / chances.sum(1, keepdims=True)


class Flows(NamedTuple):
    """The rates of the events in one state."""

    rates: Array  # [event, class]: the mean per-capita rate
    response: Array  # [event, class, other]: how the flow of events responds to a wave in `other`
    meetings: Array  # the same shape: the part of the flow due to one other mouse in the cell
    departures: Array  # by class, the rate of jumping to another cell


class PairEquations:
    """The right-hand side of the pair equations of one model.

    A covariance is [wave, mode × compartment, mode × compartment]. `rates` are [class, process].
    """

    def __init__(self, model: Model, like: Modes | None = None) -> None:
        """Build the equations, reusing the waves and the sites of `like` if it is given."""
        self.model, self.uncorrected = model, Equations(HomeGrid(model, (1, 1), 1))
        self.rows, self.events = self.uncorrected.rows, self.uncorrected.events
        self.size, self.transport = len(self.rows), self.uncorrected.transport
        self.one_mouse = ~self.rows.virus / model.mice_per_density  # as a density in its cell
        self._laws = [LocalRate(model, event) for event in self.events]
        self._matrices = EventMatrices.of(self.events, self.size)
        self._net = self._matrices.net()
        self._infecting = np.array([event.process in INFECTING for event in self.events], bool)
        self._fatal = np.array([event.targets is None for event in self.events], bool)
        self._infections = np.zeros((len(self.events), self.size))
        for row, event in zip(self._infections, self.events, strict=True):
            row[event.sources] = event.infections
        litter = self.rows.padded(model.biology.litter_size, 1)
        self._siblings = (litter - 1 / litter) * self._matrices.born.sum(0)  # per newborn
        self.walks = self._walk_parameters()
        self.modes = build_modes(model.landscape, self.walks, like)
        self.shape = (len(self.modes.seen), *[self.modes.seen[0].size] * 2)

    def start(self) -> Array:
        """Return the mean density of each compartment at time 0."""
        densities = [self.model.start.density(a).mean() for a in range(len(self.model.classes))]
        return self.rows.padded(np.array(densities))

    def spectrum(self, covariance: Array) -> Array:
        """Project the covariances of the first waves from modes to cells: [wave, class, class]."""
        seen = self.modes.seen[: len(covariance)]
        half = np.einsum("kia,kiax->kax", seen, covariance.reshape(*seen.shape, -1))
        half = half.reshape(len(seen), self.size, *seen.shape[1:])
        spectrum: Array = np.einsum("kajb,kjb->kab", half, seen)
        return spectrum

    def same_cell(self, covariance: Array) -> Array:
        """Return G [class, class]: the excess of pairs in a cell, as a density squared."""
        weights = self.modes.waves.weights[0]
        return np.asarray(np.einsum("k,kab->ab", weights, self.spectrum(covariance)))

    def of_whole_map(self, density: Array, covariance: Array) -> Array:
        """Return the covariance of the mean densities, which is that of the wave k = 0."""
        of_cell: Array = self.spectrum(covariance[:1])[0] + np.diag(density * self.one_mouse)
        return of_cell / self.model.landscape.cells

    def flows(self, density: Array, pairs: Array, rates: Array) -> Flows:
        """Return the rates of the events, given the excess of `pairs` within a cell.

        This is the moment closure: the excess enters J and Q too. Missing neighbours are a share of
        all neighbours, so they weaken the response to a wave. Extra neighbours are relatives, whose
        number does not rise with the local density, so they strengthen the response only for
        infection, which is proportional to its sources.
        """
        pairs = pairs * np.outer(density > NEGLIGIBLE, density > NEGLIGIBLE)
        neighbours = Neighbours(density, np.maximum(pairs, -np.outer(density, density)))
        mean, slope = self._local_rates(neighbours, rates)
        departures = self.transport.uniform_departure_rate(rates)
        around = neighbours.around(slice(None)).clip(0).T
        without_extra = around.clip(0, density[:, None])
        responding = np.where(self._infecting[:, None, None], around, without_extra)
        meetings = slope * around * density * self.one_mouse
        return Flows(mean.clip(0), slope * responding, meetings, departures)

    def mean_change(self, density: Array, flows: Flows, rates: Array) -> tuple[Array, float]:
        """Return du/dt, and the rate of new infections."""
        events = flows.rates * density
        change = np.einsum("eta,ea->t", self._net, events)
        change[self.rows.mice] += rates[:, Process.IMMIGRATION]
        return change, float(np.vdot(self._infections, events))

    def drift_and_source(self, density: Array, flows: Flows) -> tuple[Array, Array]:
        """Return J for each wave, and a matrix that gives Q when added to its transpose."""
        modes, matrices = self.modes, self._matrices.at(flows.rates)
        response, source = (self._project_flows(flow) for flow in (flows.response, flows.meetings))
        response[:, 0] += matrices.shed
        source[:, 0] += matrices.shed * density * self.one_mouse

        seen = modes.seen[:, None, None]
        drift, source = response[..., None, :] * seen, source[..., None, :] * seen
        self._add_linear_events(drift, matrices)
        np.einsum("kiaia->kia", drift)[...] -= modes.decay
        if flows.departures.any():
            jumps = jump_symbol(flows.departures, modes.phases, np.moveaxis(modes.rehoming, -1, 0))
            np.einsum("kiaja->akij", drift)[...] += jumps
        born = matrices.born * density * self.one_mouse
        kin = born + born @ self._siblings.T / 2
        np.einsum("kiaib->kiab", source)[...] += modes.of_homes[:, None, None] * kin
        return drift.reshape(self.shape), source.reshape(self.shape)

    def loss(self, flows: Flows) -> Array:
        """Return the per-capita rate at which a mouse leaves its class or its home."""
        by_events = np.einsum("eaa,ea->a", self._matrices.kept, flows.rates.clip(0))
        return np.asarray(flows.departures - by_events)

    def pulse(self, pulse: Pulse) -> tuple[Array, Array]:
        """Return the matrices by which a one-off intervention multiplies densities and waves."""
        fraction = pulse.fraction[0]
        event = event_of(self.model, pulse.process, np.ones(len(fraction), dtype=bool))
        matrices = EventMatrices.of([event], self.size).at(self.rows.padded(fraction)[None])
        on_waves = np.zeros((*self.modes.seen.shape, *self.modes.seen.shape[1:]))
        self._add_linear_events(on_waves, matrices)
        on_waves = on_waves.reshape(self.shape) + np.eye(self.shape[1])
        return np.eye(self.size) + matrices.net(), on_waves

    def _local_rates(self, neighbours: Neighbours, rates: Array) -> tuple[Array, Array]:
        """Return each event's mean rate [event, class], and its derivative by each density."""
        mean = np.zeros((len(self.events), self.size))
        slope = np.zeros((*mean.shape, self.size))
        for number, (event, law) in enumerate(zip(self.events, self._laws, strict=True)):
            mean[number, event.sources], slope[number, event.sources] = law(neighbours, rates)
        return mean, slope

    def _add_linear_events(self, drift: Array, matrices: EventMatrices) -> None:
        """Add to J, as [wave, mode, class, mode, class], the effect of events at fixed rates."""
        modes = self.modes
        in_place = matrices.kept + modes.of_homes[:, None, None] * matrices.born
        np.einsum("kiaib->kiab", drift)[...] += in_place
        after, before = np.nonzero(matrices.rehomed)
        moved = matrices.rehomed[after, before, None]
        rehoming = np.moveaxis(modes.rehoming, -1, 0)[before]
        drift[:, :, after, :, before] += moved[..., None, None] * rehoming

    def _project_flows(self, flows: Array) -> Array:
        """Convert flows [event, class, other] in cells to changes [wave, mode, class, other]."""
        modes, matrices, seen = self.modes, self._matrices, self.modes.seen[..., None]
        effect: Array = seen * -flows[self._fatal].sum(0)
        for event in np.flatnonzero(flows.any((1, 2)) & ~self._fatal):
            sources = self.events[event].sources
            flow, rehomed = flows[event, sources], matrices.rehomed[event][:, sources]
            affected = seen[:, :, sources] * flow
            if not self.events[event].removes:
                affected *= modes.of_homes[:, None, None]
            effect += (matrices.kept[event] + matrices.born[event])[:, sources] @ affected
            if rehomed.any():
                effect += modes.cell[..., None, None] * (rehomed @ flow)
        return effect

    def _walk_parameters(self) -> WalkParameters:
        """Return the movement parameters at the equilibrium density, or else the initial one."""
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
