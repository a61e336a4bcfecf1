"""The summary of a steady state that users get: its densities and its stability."""

import math
from dataclasses import dataclass, field

import numpy as np

from abm.scenario.classes import Classes
from abm.scenario.schema import STATES
from mean_field.analysis.equilibria import stability
from mean_field.analysis.snapshot import Snapshot
from mean_field.analysis.waves import interaction_length, wave_eigenvalues
from mean_field.equations.resolution import fastest_rate
from mean_field.equations.state import Array

WAVENUMBERS = 21


@dataclass(frozen=True)
class Equilibrium:
    """A steady state. Densities are means over the habitat.

    Attributes:
        susceptible: The density of susceptible mice.
        exposed: The density of mice that are infected but not yet infectious.
        infectious: The density of infectious mice.
        recovered: The density of recovered mice.
        by_class: The density of each class, by its name.
        stable: Whether small disturbances die out; None if that could not be decided.
        growth_rate: The growth rate of the least damped disturbance; None on a large grid.
        dispersion: In a uniform habitat with movement, the `growth_rate` by `wavenumber`.
        prevalence: The infectious share of the hosts; None if there are none.
        by_state: The density of each state by name, including those that the scenario declares.
        virus: The virus in the reservoir; None without one.
        by_species: For each species, hosts first: its density in each state, and its `prevalence`
            and `seroprevalence`.
        by_type: For each lifelong type: its density in each state, and the `prevalence` and
            `seroprevalence` among its hosts. It is empty without types.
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
    by_type: dict[str, dict[str, float | None]] = field(default_factory=dict)


def describe_state(snapshot: Snapshot, state: Array, invaded: bool) -> Equilibrium:
    """Summarise a steady state, after testing its stability to uniform changes and to waves."""
    stable, growth = stability(snapshot, state, invaded=invaded)
    dispersion = _dispersion(snapshot, state)
    if dispersion and growth is not None and snapshot.model.landscape.cells > 1:
        stable = stable and max(dispersion["growth_rate"][1:]) <= max(growth, 0) + 1e-9
    return describe_densities(snapshot, snapshot.means(state), stable, growth, dispersion)


def describe_densities(
    snapshot: Snapshot,
    means: Array,
    stable: bool | None,
    growth: float | None = None,
    dispersion: dict[str, list[float]] | None = None,
) -> Equilibrium:
    """Build an `Equilibrium` from the mean density of each compartment and a known stability."""
    model, classes, rows = snapshot.model, snapshot.model.classes, snapshot.rows
    mice, by_class = means[rows.mice], dict[str, float]()
    for index, mean in enumerate(mice.tolist()):
        by_class[classes.label(index)] = by_class.get(classes.label(index), 0) + mean
    totals, hosts = _density_by_state(classes, mice), snapshot.hosts[rows.mice]
    return Equilibrium(
        susceptible=totals["susceptible"],
        exposed=totals["exposed"],
        infectious=totals["infectious"],
        recovered=totals["recovered"],
        by_class=by_class,
        stable=stable,
        growth_rate=growth,
        dispersion=dispersion,
        prevalence=_prevalences(classes, mice * hosts)["prevalence"],
        by_state={
            name: float(mice[classes.declared_index == index].sum())
            for index, name in enumerate(classes.declared_states)
        },
        virus=means[rows.virus].item() if rows.virus.any() else None,
        by_species={
            name: {**_density_by_state(classes, members), **_prevalences(classes, members)}
            for name in model.hosts_first
            for members in [mice * classes.where(name)]
        },
        by_type={
            name: {**_density_by_state(classes, members), **_prevalences(classes, members * hosts)}
            for name in classes.vocabulary.types
            for members in [mice * classes.where(name)]
        },
    )


def _density_by_state(classes: Classes, mice: Array) -> dict[str, float]:
    """Sum densities by class into densities by state of infection."""
    names = dict.fromkeys([*STATES, *classes.declared_states])
    return {name: float(mice[classes.where(name)].sum()) for name in names}


def _prevalences(classes: Classes, mice: Array) -> dict[str, float | None]:
    """Return the prevalence and the seroprevalence, from densities by class; None without mice."""
    kinds = {"prevalence": classes.where("infectious"), "seroprevalence": classes.seropositive}
    return {
        name: float(mice[among].sum() / mice.sum()) if mice.any() else None
        for name, among in kinds.items()
    }


def _dispersion(snapshot: Snapshot, state: Array) -> dict[str, list[float]] | None:
    """Return the leading growth rate by wavenumber; None on uneven land or without movement."""
    diffusion = float(snapshot.transport.diffusivity.max())
    rate = fastest_rate(snapshot.model) or 1
    length = interaction_length(snapshot) or math.sqrt(diffusion / rate)
    if snapshot.grid.size > 1 or not length:
        return None
    wavenumbers = np.linspace(0, math.pi / length, WAVENUMBERS).tolist()
    growth = [float(wave_eigenvalues(snapshot, state, k)[0].real) for k in wavenumbers]
    return {"wavenumber": wavenumbers, "growth_rate": growth}
