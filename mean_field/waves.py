"""Small waves on a uniform state in open country: dispersion relations and the speed of fronts.

A wave exp(ikx + λt) grows at an eigenvalue λ(k) of the Jacobian, in which diffusion is −D k² and a
home range is a factor exp(−σ²k²/2). A front is pulled by its tail exp(−μx), at the speed

    v = min over μ of λ(iμ) / μ.
"""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import connected_components

from abm.errors import InputError, suggest
from abm.scenario.biology import Process
from abm.scenario.loading import Source
from abm.scenario.model import Model
from mean_field.equations import Equations
from mean_field.equilibria import endemic
from mean_field.grid import Grid, Index
from mean_field.reproduction import healthy_state, log_notes, reproduction_number
from mean_field.snapshot import Snapshot, held_still

Array = NDArray[Any]
STEEPEST = 12  # μ × the reach of a mouse; beyond it a tail is too steep to pull a front


class Wave(Grid):
    """One site, whose real part is a uniform state and whose imaginary part is a wave along x."""

    def __init__(self, model: Model, wavenumber: complex) -> None:
        super().__init__(model, (1, 1), 1)
        landscape, gaits = model.landscape, model.gaits
        squared = (wavenumber**2).real
        self._decay = (gaits.home_diffusion * squared)[:, None, None, None]
        self._range = np.exp(-(gaits.sigma**2) * squared / 2)[:, None, None, None]
        sites = model.sites_per_cell if landscape.cells > 1 else 1
        offsets = (np.arange(sites) - (sites - 1) / 2) * landscape.cell_size / sites
        self._seen = self._range * np.cos(wavenumber * offsets).real.mean()  # pooled in a cell
        exchanges = model.biology.rates[:, Process.EXCHANGE].any()
        axes = sum(cells > 1 for cells in landscape.shape) if exchanges else 0
        self.exit_count = np.full((1, 1), 2 * axes)
        self._arriving = (
            2 * (np.cos(wavenumber * landscape.cell_size).real + axes - 1) if axes else 0
        )

    def in_cells(self, state: Array) -> Array:
        return _wave_times(self._seen, state)

    def at_sites(self, classes: Index, density: Array) -> Array:
        return _wave_times(self._range[classes], density)

    def felt(self, classes: Index, rate: Array) -> Array:
        return _wave_times(self._seen[classes], rate)

    def exchanged(self, flow: Array) -> Array:
        arrivals: Array = self.exit_count * flow.real + 1j * self._arriving * flow.imag
        return arrivals

    def diffusion(self, state: Array) -> Array:
        change: Array = -1j * self._decay * state.imag
        return change


def _wave_times(factor: Array, values: Array) -> Array:
    product: Array = values.real + 1j * factor * values.imag
    return product


def eigenvalues(snapshot: Snapshot, state: Array, classes: Array, wavenumber: complex) -> Array:
    """Return λ(k) among some classes, the fastest growth first."""
    equations = Equations(Wave(snapshot.model, wavenumber))
    values = np.linalg.eigvals(Snapshot(equations, snapshot.rates).jacobian(state, classes))
    return values[np.argsort(-values.real)]


def reach(snapshot: Snapshot) -> float:
    """Return the longest jump that a birth, a contact or an exchange makes, roughly."""
    model = snapshot.model
    exchanges = snapshot.rates[..., Process.EXCHANGE].any()
    pooled = model.landscape.cells > 1 and (exchanges or model.sites_per_cell > 1)
    return max(float(model.gaits.sigma.max()), model.landscape.cell_size * pooled)


def front_speed(snapshot: Snapshot, state: Array, classes: Array) -> float | None:
    """Return the speed at which some classes invade a uniform state; None if they cannot.

    Only a group of classes that renews itself can pull a front. Others, such as males or a
    dead-end host, follow it however fast they move.
    """
    jacobian = snapshot.jacobian(state, classes)
    count, group_of = connected_components(jacobian != 0, connection="strong")
    speeds = []
    for group in range(count):
        within, members = group_of == group, np.zeros_like(classes)
        members[classes] = within
        local = jacobian[np.ix_(within, within)]
        if _growth(local) > 1e-9 * snapshot.rates.max():
            speeds.append(_pulled_speed(snapshot, state, members, local))
    return max(speeds, default=None)


def _pulled_speed(snapshot: Snapshot, state: Array, members: Array, local: Array) -> float:
    """`local` is the Jacobian among the members for a wave of no steepness."""
    jump, diffusion = reach(snapshot), snapshot.model.gaits.home_diffusion[members]
    length = math.sqrt(diffusion.max() / _growth(local))

    def by_any_means(steepness: float) -> float:
        return float(eigenvalues(snapshot, state, members, 1j * steepness)[0].real)

    def by_diffusion(steepness: float) -> float:
        return _growth(local + np.diag(diffusion * steepness**2))

    if jump and (speed := _least(by_any_means, 1e-5 / max(length, jump), STEEPEST / jump)):
        return speed
    # Jumps that had any part in the group's renewal would have given a least speed by now.
    return _least(by_diffusion, 1e-5 / length, 1e6 / length) if length else 0.0


def _least(growth: Callable[[float], float], shallowest: float, steepest: float) -> float:
    """Return the least growth(μ)/μ, or 0 if that is still falling at the steepest μ."""

    def speed(log_steepness: float) -> float:
        return growth(math.exp(log_steepness)) / math.exp(log_steepness)

    tried = np.linspace(math.log(shallowest), math.log(steepest), 40)
    best = int(np.argmin([speed(value) for value in tried]))
    if best == len(tried) - 1:
        return 0.0
    bounds = tried[max(best - 1, 0)], tried[best + 1]
    return float(minimize_scalar(speed, bounds=bounds, method="bounded").fun)


def _growth(matrix: Array) -> float:
    return float(np.linalg.eigvals(matrix).real.max())


def dispersion_relation(
    scenario: Source,
    wavenumbers: ArrayLike,
    *,
    about: Literal["disease-free", "endemic"] = "disease-free",
    at: float | None = None,
) -> xr.Dataset:
    """Return the `growth_rate` and the angular `frequency` of small waves, by wavenumber and mode.

    The habitat must be uniform. Mode 0 is the fastest to grow at each wavenumber.
    """
    if about not in (states := ("disease-free", "endemic")):
        raise InputError(f"about = {about!r} is no steady state. {suggest(str(about), states)}")
    wavenumbers = np.atleast_1d(np.asarray(wavenumbers, dtype=float))
    if wavenumbers.ndim > 1 or not wavenumbers.size or not np.isfinite(wavenumbers).all():
        raise InputError("wavenumbers must be a list of finite numbers, such as [0, 0.5, 1].")
    snapshot = Snapshot.of(held_still(scenario, at))
    if snapshot.grid.size > 1:
        raise InputError(
            "A dispersion relation needs a uniform habitat. Give one habitat.capacity, and no "
            "patches or regions."
        )
    log_notes(snapshot)
    sealed = snapshot.sealed()
    healthy = healthy_state(sealed)
    state: Array | None = healthy
    if about == "endemic":
        lasts = snapshot.has_outside_infection or reproduction_number(sealed, healthy) > 1
        state = endemic(snapshot, healthy) if lasts else None
    if state is None:
        raise InputError("This scenario has no endemic state. Raise habitat.capacity or contact.")
    held, every = snapshot if about == "endemic" else sealed, np.ones(len(state), dtype=bool)
    values = np.array([eigenvalues(held, state, every, k) for k in wavenumbers])
    dims = ("wavenumber", "mode")
    return xr.Dataset(
        {"growth_rate": (dims, values.real), "frequency": (dims, values.imag)},
        {"wavenumber": wavenumbers, "mode": np.arange(len(state))},
    )
