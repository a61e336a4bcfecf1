"""The list of events, from which the ODE, the PDE, the SDE and the analysis are all built."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.scenario.biology import INFECTING, Process
from abm.scenario.model import Model
from mean_field.equations.compartments import Compartments
from mean_field.equations.grid import Index, as_index
from mean_field.equations.rate_laws import Factor, rate_law

Array = NDArray[Any]
# Immigration has no source, crowding on births is a factor, and exchange is part of `Transport`.
NO_EVENTS = (Process.IMMIGRATION, Process.BIRTH_CROWDING, Process.EXCHANGE)


class Event(NamedTuple):
    """One process, for all the compartments that it befalls.

    Attributes:
        sources: those compartments.
        targets: those that gain by it; None for a death.
        at_home: [target, source]: the chance of each, with the home that the source has.
        rehomed: the same, with a home where the source stands; None if that never happens.
        infections: by source, the chance that it makes a new infection.
        law: the factors on its rate.
        classes: by source, the class whose rate it has: its own, or for the virus the first.
    """

    process: Process
    sources: Index
    targets: Index | None
    at_home: Array
    rehomed: Array | None
    infections: Array
    law: tuple[Factor, ...]
    classes: Index

    @property
    def removes(self) -> bool:
        """Whether the source leaves its class or its home."""
        return self.process not in (Process.BIRTH, Process.SHEDDING)

    @property
    def noisy(self) -> bool:
        """Whether it moves whole mice, and so has demographic noise. The virus has none."""
        return self.process not in (Process.SHEDDING, Process.DECAY)

    def of_sources(self, chosen: Array, rows: int) -> "Event":
        """Return it for a mask of its sources, with only the targets that they lead to."""
        every = np.arange(rows)
        at_home = self.at_home[:, chosen]
        rehomed = 0 * at_home if self.rehomed is None else self.rehomed[:, chosen]
        gains = (at_home + rehomed).any(1)
        return self._replace(
            sources=as_index(np.isin(every, every[self.sources][chosen])),
            targets=as_index(np.isin(every, every[self.targets][gains])) if gains.any() else None,
            at_home=at_home[gains],
            rehomed=rehomed[gains] if rehomed.any() else None,
            infections=self.infections[chosen],
            classes=every[self.classes][chosen],
        )


def possible_rates(model: Model) -> Array:
    """Return [class, process]: the unforced rates, and the most that interventions add."""
    rates: Array = model.environment.unforced.max(0)
    for effort in model.environment.efforts:
        rates[:, effort.process] += effort.rate.max(0)
    rates[:, Process.CONTACT] *= model.biology.contact.any(1)
    return rates


def list_events(model: Model) -> list[Event]:
    """Return the events that can befall a mouse or the virus. Immigration is apart."""
    possible = possible_rates(model) > 0
    return [
        event_of(model, process, possible[:, process])
        for process in Process
        if process not in NO_EVENTS and possible[:, process].any()
    ]


def event_of(model: Model, process: Process, classes: Array) -> Event:
    """Return the event of a process, for a mask of the classes that have a rate of it."""
    rows = Compartments(model)
    befalls = rows.padded(classes)
    becomes, rehomes = (
        rows.padded(rows.padded(values).T).T
        for values in (model.biology.becomes[process], model.movement.rehomes)
    )
    if process == Process.BIRTH:
        rehomes[:] = False
    elif process == Process.SHEDDING:
        becomes[:], rehomes[:] = rows.virus, True
    elif process == Process.DECAY:
        befalls, classes = rows.virus, np.arange(len(classes)) == 0
    gains = becomes[befalls].any(0)
    at_home, rehomed = ((becomes * how)[np.ix_(befalls, gains)].T for how in (~rehomes, rehomes))
    return Event(
        process=process,
        sources=as_index(befalls),
        targets=as_index(gains) if gains.any() else None,
        at_home=at_home,
        rehomed=rehomed if rehomed.any() else None,
        infections=becomes[befalls] @ rows.infected * (process in (Process.BIRTH, *INFECTING)),
        law=rate_law(model, process),
        classes=as_index(classes),
    )
