"""The mean field's events as matrices, sorted by where they leave the mouse."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.scenario.biology import Process
from mean_field.equations.events import Event

Array = NDArray[Any]


class Jumps(NamedTuple):
    """Each is [event, compartment after, compartment before].

    Attributes:
        kept: the mouse leaves its class, and may enter another in the same place.
        born: its young, at its home.
        rehomed: it makes a new home where it stands.
        shed: it leaves virus in its cell.
    """

    kept: Array
    born: Array
    rehomed: Array
    shed: Array

    @classmethod
    def of(cls, events: list[Event], size: int) -> "Jumps":
        jumps, every = cls(*np.zeros((len(cls._fields), len(events), size, size))), np.arange(size)
        for number, event in enumerate(events):
            sources = every[event.sources]
            jumps.kept[number, sources, sources] -= event.removes
            if event.targets is None:
                continue
            block = number, every[event.targets][:, None], sources
            (jumps.kept if event.removes else jumps.born)[block] += event.at_home
            if event.rehomed is not None:
                (jumps.shed if event.process == Process.SHEDDING else jumps.rehomed)[block] = (
                    event.rehomed
                )
        return jumps

    def at(self, rates: Array) -> "Jumps":
        """Sum over the events, at rates by [event, compartment]."""
        return Jumps(*(np.einsum("eta,ea->ta", jump, rates) for jump in self))

    def net(self) -> Array:
        """Return the change in the numbers, wherever the mice are."""
        net: Array = self.kept + self.born + self.rehomed + self.shed
        return net
