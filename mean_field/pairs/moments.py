"""The outputs of the pair equations at one time: means, variances and pair correlations."""

from typing import Any, NamedTuple

import numpy as np

from abm.scenario.model import Model
from mean_field.equations.state import Array, host_classes

PAIRS = {
    "all": ((), ()),
    "infectious": (("infectious",), ("infectious",)),
    "infectious-susceptible": (("infectious",), ("susceptible",)),
}
EXTINCT_BELOW = 1e-3  # mice on the whole map


class Moments(NamedTuple):
    """The first two moments of the densities over the whole map, by compartment."""

    density: Array  # the mean over replicates, with the pair correction
    plain: Array  # the density in the mean field without the correction
    infections: float  # the new infections so far, as a density
    covariance: Array  # the covariance of the densities between replicates

    def variance(self, groups: Array) -> Array:
        """Return the variance of the total density of each group, given as masks [group, class]."""
        mice = groups.shape[1]
        variance: Array = ((groups @ self.covariance[:mice, :mice]) * groups).sum(1).clip(0)
        return variance


class Totals(NamedTuple):
    """The densities of the infected, of all hosts and of each species, with standard deviations."""

    time: float
    corrected: Array
    plain: Array
    deviation: Array


def extinction_density(model: Model) -> float:
    """Return the mean density below which a species, or the infection, counts as extinct."""
    return EXTINCT_BELOW / (model.mice_per_density * model.landscape.cells)


def totals_of(model: Model, time: float, moments: Moments) -> Totals:
    """Sum the moments at one time over the infected, all hosts and each species."""
    classes = model.classes
    species = classes.species_index == np.arange(len(classes.species))[:, None]
    groups = np.vstack([classes.infected, host_classes(model), species])
    corrected = groups @ moments.density[: len(classes)]
    plain = groups @ moments.plain[: len(classes)]
    return Totals(time, corrected, plain, np.sqrt(moments.variance(groups)))


def state_groups(model: Model) -> dict[str, Array]:
    """Return a mask of the classes in each state of infection, and one of `all` classes."""
    classes = model.classes
    return {state: classes.where(state) for state in classes.states} | {"all": classes.where()}


def pair_names(states: Any) -> list[str]:
    """Return the kinds of pair whose correlation is given, where these states are in use."""
    return [name for name, words in PAIRS.items() if {*words[0], *words[1]} <= set(states)]


def correlations(model: Model, density: Array, pairs: Array) -> Array:
    """Return the pair correlation [pair, distance], from excess pairs [distance, class, class]."""
    classes, mice = model.classes, len(model.classes)
    least, rows = extinction_density(model), []
    for name in pair_names(classes.states):
        one, other = (classes.where(*words) & host_classes(model) for words in PAIRS[name])
        sizes = np.array([one, other]) @ density[:mice]
        excess = one @ pairs[:, :mice, :mice] @ other
        rows.append(1 + excess / sizes.prod() if sizes.min() > least else np.ones(len(pairs)))
    return np.array(rows).clip(0)
