"""The list of events and their rate laws, from which every form of the mean field is built.

The hazard of an event, which is its rate for one mouse, is the rate of its process times each of
its factors. A factor is a function of one weighted sum of the densities in the mouse's cell.
"""

from typing import NamedTuple

import numpy as np

from abm.scenario.biology import INFECTING, Process
from abm.scenario.model import Model
from mean_field.equations.state import NEGLIGIBLE, Array, Compartments, Index, as_index

# Immigration has no source, exchange is part of `Transport`, and the other two are factors.
NOT_EVENTS = (
    Process.IMMIGRATION,
    Process.EXCHANGE,
    Process.BIRTH_CROWDING,
    Process.SETTLEMENT_CROWDING,
)


class Factor(NamedTuple):
    """One factor of a rate law: a function of x = Σ weights × density in the mouse's cell."""

    weights: Array  # [class of the mouse, compartment]
    per_capacity: bool = False  # whether x is divided by the carrying capacity
    power: float = 1.0  # the factor is x to this power
    lowered_by: Process | None = None  # if given, with the rate ρ: the factor is max(0, 1 − ρ x)

    @property
    def linear(self) -> bool:
        """Whether the factor is x itself, as in mass action."""
        return self.power == 1 and self.lowered_by is None

    def __call__(self, x: Array, rate: Array | float = 0.0) -> Array:
        """Evaluate the factor. x may be complex, for complex-step differentiation."""
        if self.lowered_by is not None:
            remaining = 1 - rate * x
            return np.where(remaining.real > 0, remaining, 0)
        return x if self.power == 1 else (x + NEGLIGIBLE) ** self.power


def rate_law(model: Model, process: Process) -> tuple[Factor, ...]:
    """Return the density-dependent factors by which the rate of a process is multiplied."""
    biology, classes, rows = model.biology, model.classes, Compartments(model)
    crowding = Factor(rows.padded(biology.competition), per_capacity=True)
    factors = []
    match process:
        case Process.CROWDING | Process.CROWDED_EMIGRATION:
            factors.append(crowding)
        case Process.SETTLEMENT if biology.residents[biology.rates[:, process] > 0].any():
            occupancy = Factor(rows.padded(biology.residents), per_capacity=True)
            factors.append(occupancy._replace(lowered_by=Process.SETTLEMENT_CROWDING))
        case Process.BIRTH:
            if biology.harmonic:
                same_species = rows.padded(classes.same_species)
                factors.append(Factor(2.0 * (same_species & rows.where("adult", "male"))))
                factors.append(Factor(1.0 * (same_species & rows.where("adult")), power=-1))
            if biology.rates[:, Process.BIRTH_CROWDING].any():
                factors.append(crowding._replace(lowered_by=Process.BIRTH_CROWDING))
        case Process.CONTACT:
            factors.append(Factor(rows.padded(biology.contact)))
            if biology.contact_exponent != 1:
                mixing = rows.padded(biology.mixes_with) / biology.reference_density
                factors.append(Factor(mixing, power=biology.contact_exponent - 1))
        case Process.UPTAKE:
            factors.append(Factor(np.outer(np.ones(len(classes)), rows.virus)))
    return tuple(factors)


class Event(NamedTuple):
    """One process, such as birth or infection, for all the compartments that undergo it."""

    process: Process
    sources: Index  # the compartments that undergo it
    targets: Index | None  # the compartments that gain by it; None for a death
    at_home: Array  # [target, source]: the probability of each outcome that keeps the source's home
    rehomed: Array | None  # likewise for any outcomes with a new home where the source stands
    infections: Array  # by source, the probability that the event is a new infection
    law: tuple[Factor, ...]  # the factors on its rate
    classes: Index  # by source, the class whose rate applies. The virus uses the first class's

    @property
    def removes(self) -> bool:
        """Whether the event takes the source out of its class or its home."""
        return self.process not in (Process.BIRTH, Process.SHEDDING)

    @property
    def noisy(self) -> bool:
        """Whether the event has demographic noise: true for mice, and false for the virus."""
        return self.process not in (Process.SHEDDING, Process.DECAY)

    def of_sources(self, chosen: Array, rows: int) -> "Event":
        """Return the event restricted to a mask of its sources, and to the targets they lead to."""
        indices = np.arange(rows)
        at_home = self.at_home[:, chosen]
        rehomed = 0 * at_home if self.rehomed is None else self.rehomed[:, chosen]
        gains = (at_home + rehomed).any(1)
        targets = np.isin(indices, indices[self.targets][gains]) if gains.any() else None
        return self._replace(
            sources=as_index(np.isin(indices, indices[self.sources][chosen])),
            targets=None if targets is None else as_index(targets),
            at_home=at_home[gains],
            rehomed=rehomed[gains] if rehomed.any() else None,
            infections=self.infections[chosen],
            classes=indices[self.classes][chosen],
        )


def possible_rates(model: Model) -> Array:
    """Return [class, process]: the unforced rates, plus the most that interventions add."""
    rates: Array = model.environment.unforced.max(0)
    for effort in model.environment.efforts:
        rates[:, effort.process] += effort.rate.max(0)
    rates[:, Process.CONTACT] *= model.biology.contact.any(1)
    return rates


def list_events(model: Model) -> list[Event]:
    """Return the events that can happen in a model, apart from immigration and transport."""
    possible = possible_rates(model) > 0
    return [
        event_of(model, process, possible[:, process])
        for process in Process
        if process not in NOT_EVENTS and possible[:, process].any()
    ]


def event_of(model: Model, process: Process, classes: Array) -> Event:
    """Build the event of a process, for a mask of the classes that undergo it."""
    rows = Compartments(model)
    sources = rows.padded(classes)
    becomes, rehomes = (
        rows.padded(rows.padded(values).T).T
        for values in (model.biology.becomes[process], model.movement.rehomes)
    )
    if process == Process.BIRTH:
        rehomes[:] = False
    elif process == Process.SHEDDING:
        becomes[:], rehomes[:] = rows.virus, True
    elif process == Process.DECAY:
        sources, classes = rows.virus, np.arange(len(classes)) == 0
    gains = becomes[sources].any(0)
    at_home, rehomed = ((becomes * how)[np.ix_(sources, gains)].T for how in (~rehomes, rehomes))
    return Event(
        process=process,
        sources=as_index(sources),
        targets=as_index(gains) if gains.any() else None,
        at_home=at_home,
        rehomed=rehomed if rehomed.any() else None,
        infections=becomes[sources] @ rows.infected * (process in (Process.BIRTH, *INFECTING)),
        law=rate_law(model, process),
        classes=as_index(classes),
    )
