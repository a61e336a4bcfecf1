"""Small waves on a uniform state in open country: dispersion relations.

A wave exp(ikx + λt) grows at an eigenvalue λ(k) of the Jacobian, in which diffusion is −D k² and a
home range is a factor exp(−σ²k²/2).
"""

from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from abm.errors import InputError, suggest
from abm.notes import log_notes
from abm.scenario.loading import Source
from abm.scenario.model import Model
from mean_field.analysis.arguments import finite_numbers
from mean_field.analysis.equilibria import find_endemic
from mean_field.analysis.next_generation import disease_free_state, reproduction_number
from mean_field.analysis.snapshot import Snapshot, freeze_forcing
from mean_field.equations.balance import Equations
from mean_field.equations.grid import Grid, Index
from mean_field.equations.linearised import NUDGE
from mean_field.equations.transport import continuous_wave

Array = NDArray[Any]


class Wave(Grid):
    """One site, whose real part is a uniform state and whose imaginary part is a wave along x."""

    def __init__(self, model: Model, wavenumber: complex, *, pooled: bool = True) -> None:
        super().__init__(model, (1, 1), 1)
        self.transforms = continuous_wave(model, wavenumber)
        self._range = self.transforms.ranges[:, None]
        sites = model.sites_per_cell if pooled and model.landscape.cells > 1 else 1
        offsets = (np.arange(sites) - (sites - 1) / 2) / sites
        self._seen = self._range * np.cos(self.transforms.phase * offsets).real.mean()  # by cell

    def in_cells(self, state: Array) -> Array:
        return _wave_times(self._seen, state)

    def at_sites(self, classes: Index, density: Array) -> Array:
        return _wave_times(self._range[classes], density)

    def range_average(self, classes: Index, rate: Array) -> Array:
        return _wave_times(self._seen[classes], rate)

    def jacobian(self, rates: Array, state: Array, classes: Array) -> Array:
        """Return the Jacobian of the wave's amplitudes in some classes, about a uniform state."""
        equations = Equations(self)
        symbol = equations.transport.symbol(rates, self.transforms)

        def response(directions: Array) -> Array:
            """Return the change in a batch of waves: by events in one cell, plus by transport."""
            nudged = state + 1j * NUDGE * directions
            gain, loss, _, _ = equations.balance(nudged, rates)
            change: Array = (gain - loss * nudged).imag + by_class(symbol, nudged.imag)
            return change / NUDGE

        return Snapshot(equations, rates).unknowns(classes).matrix(response)


def by_class(matrices: Array, amplitudes: Array) -> Array:
    product: Array = amplitudes @ matrices[:, None].swapaxes(-1, -2)
    return product


def _wave_times(factor: Array, values: Array) -> Array:
    product: Array = values.real + 1j * factor * values.imag
    return product


def eigenvalues(snapshot: Snapshot, state: Array, classes: Array, wavenumber: float) -> Array:
    """Return λ(k) among some classes, the fastest growth first."""
    wave = Wave(snapshot.model, wavenumber)
    values = np.linalg.eigvals(wave.jacobian(snapshot.rates, state, classes))
    return values[np.argsort(-values.real)]


def reach(snapshot: Snapshot) -> float:
    """Return the longest jump that a birth, a contact or an exchange makes, roughly."""
    model = snapshot.model
    jumps = snapshot.transport.jumpers.any()
    pooled = model.landscape.cells > 1 and (jumps or model.sites_per_cell > 1)
    return max(float(model.movement.sigma.max()), model.landscape.cell_size * pooled)


def dispersion_relation(
    scenario: Source,
    wavenumbers: ArrayLike,
    *,
    about: Literal["disease-free", "endemic"] = "disease-free",
    at: float | None = None,
) -> xr.Dataset:
    """Return the `growth_rate` and the angular `frequency` of small waves, by wavenumber and mode.

    The habitat must be uniform. Mode 0 is the fastest to grow at each wavenumber.

    Args:
        scenario: A file, a preset's name, a dictionary of tables, or a scenario.
        wavenumbers: The values of k, in radians for each unit of length.
        about: The equilibrium that the waves disturb.
        at: Freeze the forcing and the lasting interventions as they are at this time. By default
            they are left out.
    """
    if about not in (states := ("disease-free", "endemic")):
        raise InputError(f"about = {about!r} is no steady state. {suggest(str(about), states)}")
    wavenumbers = finite_numbers("wavenumbers", wavenumbers)
    snapshot = Snapshot.of(freeze_forcing(scenario, at))
    if snapshot.grid.size > 1:
        raise InputError(
            "A dispersion relation needs a uniform habitat. Give one habitat.capacity, and no "
            "patches or regions."
        )
    log_notes(snapshot.notes)
    isolated = snapshot.without_imports()
    disease_free = disease_free_state(isolated)
    state: Array | None = disease_free
    if about == "endemic":
        lasts = snapshot.has_outside_infection or reproduction_number(isolated, disease_free) > 1
        state = find_endemic(snapshot, disease_free) if lasts else None
    if state is None:
        raise InputError("This scenario has no endemic state. Raise habitat.capacity or contact.")
    disturbed = snapshot if about == "endemic" else isolated
    every = np.ones(len(state), dtype=bool)
    values = np.array([eigenvalues(disturbed, state, every, k) for k in wavenumbers])
    dims = ("wavenumber", "mode")
    return xr.Dataset(
        {"growth_rate": (dims, values.real), "frequency": (dims, values.imag)},
        {"wavenumber": wavenumbers, "mode": np.arange(len(state))},
    )
