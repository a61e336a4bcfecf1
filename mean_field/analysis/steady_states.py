"""A steady state as it is reported: its densities, by species too, and its stability."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.scenario.classes import Classes
from abm.scenario.selectors import STATES
from mean_field.analysis.dispersion import eigenvalues, reach
from mean_field.analysis.equilibria import stability
from mean_field.analysis.snapshot import Snapshot
from mean_field.equations.resolution import fastest_rate

Array = NDArray[Any]
WAVENUMBERS = 21


@dataclass(frozen=True)
class Equilibrium:
    """A steady state. Densities are means over the habitat.

    Attributes:
        susceptible: The density of susceptible mice.
        exposed: That of mice that are infected but not yet infectious.
        infectious: That of infectious mice.
        recovered: That of recovered mice.
        by_class: The density of each class, by its name.
        stable: Whether small disturbances die out; None if that could not be decided.
        growth_rate: That of the slowest to do so; None on a large grid.
        dispersion: In a uniform habitat with movement, that `growth_rate` by `wavenumber`.
        prevalence: The infectious share of the hosts; None if there are none.
        by_state: The density of each state by its own name, those that the scenario declares too.
        virus: The virus in the reservoir; None without one.
        by_species: For each, hosts first: its density in each state, and its `prevalence` and
            `seroprevalence`.
    """

    susceptible: float
    exposed: float
    infectious: float
    recovered: float
    by_class: dict[str, float]
    stable: bool | None
    growth_rate: float | None
    dispersion: dict[str, list[float]] | None
    prevalence: float | None = None
    by_state: dict[str, float] = field(default_factory=dict)
    virus: float | None = None
    by_species: dict[str, dict[str, float | None]] = field(default_factory=dict)


def mean_densities(snapshot: Snapshot, state: Array) -> Array:
    means: Array = state.sum((1, 2, 3)) / snapshot.grid.habitat.sum()
    return means


def describe_state(snapshot: Snapshot, state: Array, invaded: bool) -> Equilibrium:
    stable, growth = stability(snapshot, state, invaded=invaded)
    dispersion = _dispersion(snapshot, state)
    if dispersion and growth is not None and snapshot.model.landscape.cells > 1:
        stable = stable and max(dispersion["growth_rate"][1:]) <= max(growth, 0) + 1e-9
    return describe_densities(snapshot, mean_densities(snapshot, state), stable, growth, dispersion)


def describe_densities(
    snapshot: Snapshot,
    means: Array,
    stable: bool | None,
    growth: float | None = None,
    dispersion: dict[str, list[float]] | None = None,
) -> Equilibrium:
    model, classes, rows = snapshot.model, snapshot.model.classes, snapshot.grid.rows
    mice, by_class = means[rows.mice], dict[str, float]()
    for index, mean in enumerate(mice.tolist()):
        by_class[classes.label(index)] = by_class.get(classes.label(index), 0) + mean
    totals = _by_state(classes, mice)
    return Equilibrium(
        susceptible=totals["susceptible"],
        exposed=totals["exposed"],
        infectious=totals["infectious"],
        recovered=totals["recovered"],
        by_class=by_class,
        stable=stable,
        growth_rate=growth,
        dispersion=dispersion,
        prevalence=_shares(classes, mice * snapshot.hosts[rows.mice])["prevalence"],
        by_state={
            name: float(mice[classes.declared_index == index].sum())
            for index, name in enumerate(classes.declared_states)
        },
        virus=means[rows.virus].item() if rows.virus.any() else None,
        by_species={
            name: {**_by_state(classes, own), **_shares(classes, own)}
            for name in model.hosts_first
            for own in [mice * classes.where(name)]
        },
    )


def _by_state(classes: Classes, mice: Array) -> dict[str, float]:
    names = dict.fromkeys([*STATES, *classes.declared_states])
    return {name: float(mice[classes.where(name)].sum()) for name in names}


def _shares(classes: Classes, mice: Array) -> dict[str, float | None]:
    kinds = {"prevalence": classes.where("infectious"), "seroprevalence": classes.seropositive}
    return {
        name: float(mice[among].sum() / mice.sum()) if mice.any() else None
        for name, among in kinds.items()
    }


def _dispersion(snapshot: Snapshot, state: Array) -> dict[str, list[float]] | None:
    diffusion = float(snapshot.transport.diffusivity.max())
    length = reach(snapshot) or math.sqrt(diffusion / (fastest_rate(snapshot.model) or 1))
    if snapshot.grid.size > 1 or not length:
        return None
    wavenumbers = np.linspace(0, math.pi / length, WAVENUMBERS).tolist()
    every = np.ones(len(state), dtype=bool)
    growth = [float(eigenvalues(snapshot, state, every, k)[0].real) for k in wavenumbers]
    return {"wavenumber": wavenumbers, "growth_rate": growth}
