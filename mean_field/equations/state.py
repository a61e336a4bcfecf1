"""The layout of a state: densities by home, as an array [compartment, batch, y, x].

The compartments are the classes of mice, and then the virus if there is a reservoir. The virus has
no home range and does not move: it stays on the site where it was shed, and a mouse is exposed to
the mean of its cell. The batch axis holds independent copies, such as replicates.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm.scenario.model import Model

Array = NDArray[Any]
Index = slice | NDArray[np.intp]
Rates = Callable[[float], Array]  # from a time to the rates [batch, zone, class, process]
NEGLIGIBLE = 1e-250  # a density below this counts as zero, before it can underflow


class Compartments:
    """The rows of a state, and masks that select among them.

    Attributes:
        mice: The slice of the rows that are classes of mice.
        virus: A mask of the row of the virus.
        infected: A mask of the rows that are empty when there is no infection.
        group: The group of each row: the uninfected of a species, its infected, or the virus.
            Solvers measure errors against the total of each group.
    """

    def __init__(self, model: Model) -> None:
        self._classes = classes = model.classes
        self._extra = int(model.biology.has_reservoir)
        self.mice = slice(0, len(classes))
        self.virus = np.arange(len(self)) >= len(classes)
        self.infected = self.padded(classes.infected, True)
        of_mice = 2 * classes.species_index + classes.infected
        self.group = self.padded(of_mice, 2 * len(classes.species))

    def __len__(self) -> int:
        return len(self._classes) + self._extra

    def padded(self, by_class: Array, fill: float = 0) -> Array:
        """Extend the last axis from classes to compartments, with `fill` for the virus."""
        rest = np.full((*by_class.shape[:-1], self._extra), fill, by_class.dtype)
        return np.concatenate([by_class, rest], axis=-1)

    def where(self, *words: str) -> Array:
        """Return a mask of the classes that match all the words, such as "adult" and "male"."""
        return self.padded(self._classes.where(*words))

    def group_totals(self, values: Array) -> Array:
        """Return for each compartment the total of `values` [compartment, ...] over its group."""
        totals: Array = np.bincount(self.group, values.reshape(len(self), -1).sum(1))[self.group]
        return totals


def as_index(mask: ArrayLike) -> Index:
    """Return the indices of a mask; as a slice, which avoids copying, if they are evenly spaced."""
    places = np.flatnonzero(mask)
    strides = set(np.diff(places).tolist())
    if len(strides) > 1 or not len(places):
        return places
    return slice(int(places[0]), int(places[-1]) + 1, strides.pop() if strides else 1)


def host_classes(model: Model) -> Array:
    """Return a mask of the classes that belong to a host species."""
    hosts: Array = model.hosts[model.classes.species_index]
    return hosts
