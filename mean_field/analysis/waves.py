"""Small waves on a uniform state: dispersion relations, and the predicted speeds of fronts.

A wave exp(ikx + λt) grows at an eigenvalue λ(k) of the Jacobian. In continuous space, diffusion
contributes −D k², and a home range is a factor exp(−σ²k²/2). A front is pulled by its tail exp(−μx
+ λt), which is a wave with k = iμ, at the speed

    v = min over μ of λ(μ) / μ,

where λ is either that of continuous space or that of the scenario's lattice.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import connected_components

from abm.errors import InputError, suggest
from abm.notes import log_notes
from abm.scenario.biology import Process
from abm.scenario.loading import Source
from abm.scenario.model import Model
from abm.scenario.schema import SEXES
from mean_field.analysis.equilibria import leading_growth_rate
from mean_field.analysis.snapshot import Snapshot, finite_numbers, freeze_forcing
from mean_field.analysis.thresholds import disease_free_state, endemic_state
from mean_field.equations.balance import Equations, derivative
from mean_field.equations.grid import HomeGrid
from mean_field.equations.state import Array, Index
from mean_field.equations.transport import continuous_wave, lattice_wave, movement_parameters

STEEPEST = 40  # μ × the shortest move; if the speed is still falling there, there is no front
MOST_SITES = 32  # per cell, in a `FrontTail`
SCARCE = 1e-12  # the density at the tip of a front, as a share of the equilibrium


class WaveGrid(HomeGrid):
    """A grid of one site, on which the complex step carries a small wave along x.

    The real part of a density is the uniform state, and the imaginary part is the wave's amplitude.
    If `pooled`, mice interact with all others in their cell, which damps short waves.
    """

    def __init__(self, model: Model, wavenumber: complex, *, pooled: bool = True) -> None:
        super().__init__(model, (1, 1), 1)
        self.transforms = continuous_wave(model, wavenumber)
        self._range = self.transforms.ranges[:, None]
        sites = model.sites_per_cell if pooled and model.landscape.cells > 1 else 1
        offsets = (np.arange(sites) - (sites - 1) / 2) / sites
        self._seen = self._range * np.cos(self.transforms.phase * offsets).real.mean()  # by cell

    def in_cells(self, state: Array) -> Array:
        """Return the state as present in cells: its wave is damped by the range and the cell."""
        return _scale_wave(self._seen, state)

    def at_sites(self, classes: Index, density: Array) -> Array:
        """Return densities by position: their wave is damped by the home range."""
        return _scale_wave(self._range[classes], density)

    def range_average(self, classes: Index, rate: Array) -> Array:
        """Return rates averaged over ranges: their wave is damped by the range and the cell."""
        return _scale_wave(self._seen[classes], rate)

    def jacobian(self, rates: Array, state: Array, classes: Array) -> Array:
        """Return the Jacobian of the wave's amplitudes in some classes, about a uniform state."""
        one_site = Snapshot(Equations(self), rates)  # T vanishes on it, which leaves the events
        symbol = one_site.transport.symbol(rates, self.transforms)

        def response(directions: Array) -> Array:
            """Return the change in a batch of waves: by events in one cell, plus by transport."""
            by_events = derivative(one_site.change, state, directions)
            change: Array = by_events + _multiply_by_class(symbol, directions)
            return change

        return one_site.unknowns(classes).matrix(response)


def _multiply_by_class(matrices: Array, amplitudes: Array) -> Array:
    """Multiply each class's amplitudes [class, batch, 1, n] by its matrix [class, n, n]."""
    product: Array = amplitudes @ matrices[:, None].swapaxes(-1, -2)
    return product


def _scale_wave(factor: Array, values: Array) -> Array:
    """Multiply the imaginary part of some values, which is the wave, by a factor."""
    product: Array = values.real + 1j * factor * values.imag
    return product


def wave_eigenvalues(snapshot: Snapshot, state: Array, wavenumber: float) -> Array:
    """Return the eigenvalues λ(k) of a wave on a uniform state, the fastest growing first."""
    wave = WaveGrid(snapshot.model, wavenumber)
    values = np.linalg.eigvals(wave.jacobian(snapshot.rates, state, snapshot.everything))
    return values[np.argsort(-values.real)]


def interaction_length(snapshot: Snapshot) -> float:
    """Return roughly the longest distance that one birth, contact or jump spans."""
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
        raise InputError(f"about = {about!r} is unknown. {suggest(str(about), states)}")
    wavenumbers = finite_numbers("wavenumbers", wavenumbers)
    snapshot = Snapshot.of(freeze_forcing(scenario, at))
    if snapshot.grid.size > 1:
        raise InputError(
            "A dispersion relation needs a uniform habitat. Give one habitat.capacity, and no "
            "habitat.preference, patches or regions."
        )
    log_notes(snapshot.notes)
    disturbed = snapshot.without_imports()
    disease_free = disease_free_state(disturbed)
    state: Array | None = disease_free
    if about == "endemic":
        disturbed, state = snapshot, endemic_state(snapshot, disease_free)
    if state is None:
        raise InputError("This scenario has no endemic state. Raise habitat.capacity or contact.")
    values = np.array([wave_eigenvalues(disturbed, state, k) for k in wavenumbers])
    dims = ("wavenumber", "mode")
    return xr.Dataset(
        {"growth_rate": (dims, values.real), "frequency": (dims, values.imag)},
        {"wavenumber": wavenumbers, "mode": np.arange(len(state))},
    )


class Speed(NamedTuple):
    """The speed of a front: as reported, and as a run on the scenario's lattice would show it."""

    predicted: float
    on_lattice: float


class FrontTail(WaveGrid):
    """The tail exp(−μx) of a front on the lattice, with an amplitude for each site along a cell.

    Unless mice are `pooled` by cell, as they are for contact, one site stands for all.
    """

    def __init__(self, model: Model, steepness: float, *, pooled: bool) -> None:
        super().__init__(model, 1j * steepness)
        sites = min(model.sites_per_cell, MOST_SITES) if pooled else 1
        spacing = model.landscape.cell_size / (sites if pooled else model.sites_per_cell)
        self.shape, self.habitat = (1, sites), np.ones((1, sites), dtype=bool)
        self.transforms = lattice_wave(model, 1j * steepness, sites, spacing)
        self._tilt = np.exp(steepness * spacing * (np.arange(sites) - (sites - 1) / 2))

    def on_sites(self, values: Array) -> Array:
        """Spread values by cell over the sites, rescaling the wave to each site's amplitude."""
        return values.real + 1j * self._tilt * values.imag if np.iscomplexobj(values) else values

    def at_sites(self, classes: Index, density: Array) -> Array:
        """Return densities by position, spreading the wave over the home range."""
        wave = _multiply_by_class(self.transforms.ranges[classes], density.imag)
        present: Array = density.real + 1j * wave
        return present

    def in_cells(self, state: Array) -> Array:
        """Return the density present in the cell: the mean over its sites."""
        present = self.at_sites(slice(None), state)
        mean: Array = (present.real + 1j * present.imag / self._tilt).mean(-1, keepdims=True)
        return mean

    def range_average(self, classes: Index, rate: Array) -> Array:
        """Return rates by cell, averaged over the home range of each site."""
        return self.at_sites(classes, self.on_sites(rate)) if np.iscomplexobj(rate) else rate


def invasion_speeds(snapshot: Snapshot, disease_free: Array | None) -> dict[str, Speed | None]:
    """Return the speeds of mice into empty land, and of the infection into disease-free mice."""
    speeds: dict[str, Speed | None] = {"population": None, "infection": None}
    if snapshot.grid.size > 1:
        return speeds
    infected = snapshot.rows.infected
    land_can_be_empty = not snapshot.rates[..., Process.IMMIGRATION].any()
    nonlinear = sexes_move_differently(snapshot.model) or dispersal_depends_on_density(snapshot)
    if land_can_be_empty and not nonlinear:
        shares = snapshot.grid.start() if disease_free is None else disease_free
        few = shares * SCARCE * ~infected[:, None, None, None]
        speeds["population"] = front_speed(snapshot.uncrowded(), few, ~infected)
    if disease_free is not None and infected.any():
        speeds["infection"] = front_speed(snapshot, disease_free, infected)
    return speeds


def sexes_move_differently(model: Model) -> bool:
    """Return whether births need both sexes and these move differently: a nonlinear front."""
    moves, (female, male) = movement_parameters(model), (model.classes.where(sex) for sex in SEXES)
    return model.biology.harmonic and bool((moves[female] != moves[male]).any())


def dispersal_depends_on_density(snapshot: Snapshot) -> bool:
    """Return whether crowding keeps mice on the move, which can push a front ahead of its tail."""
    rates, model = snapshot.rates, snapshot.model
    delayed = rates[..., Process.SETTLEMENT] * rates[..., Process.SETTLEMENT_CROWDING]
    responds = rates[..., Process.CROWDED_EMIGRATION].any() or delayed.any()
    return bool(responds and model.landscape.inverse_capacity.any())


def front_speed(snapshot: Snapshot, state: Array, classes: Array) -> Speed | None:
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
        growth = leading_growth_rate(jacobian[np.ix_(within, within)])
        if growth > 1e-9 * snapshot.rates.max():
            speeds.append(_pulled_speed(snapshot, state, members, growth))
    return Speed(*np.max(speeds, axis=0).tolist()) if speeds else None


def _pulled_speed(snapshot: Snapshot, state: Array, members: Array, growth: float) -> Speed:
    """Return the speed of the front that one self-renewing group of classes pulls."""
    model, cell = snapshot.model, snapshot.model.landscape.cell_size
    has_map, mice = model.landscape.cells > 1, members[snapshot.rows.mice]
    jumps = has_map and snapshot.transport.jumpers[members].any()
    walks = np.sqrt(snapshot.transport.diffusivity[members] / growth)
    moves = [m for m in (*model.movement.sigma[mice], *walks, cell * jumps) if m > 0]
    if not moves:
        return Speed(0.0, 0.0)

    def minimum_speed(tail: Callable[[float], WaveGrid], longest: float, shortest: float) -> float:
        """Return the minimum of λ(μ)/μ, where `tail` builds the wave of each steepness μ."""

        def speed(mu: float) -> float:
            return leading_growth_rate(tail(mu).jacobian(snapshot.rates, state, members)) / mu

        return _minimise_speed(speed, 1 / longest, STEEPEST / shortest)

    # Contact reaches across a cell at once but never out of it, which no smooth space describes.
    pooled = has_map and model.sites_per_cell > 1 and snapshot.rows.infected[members].any()
    longest, site = max(moves), cell / model.sites_per_cell
    if pooled:
        speed = minimum_speed(partial(FrontTail, model, pooled=True), max(longest, cell), cell / 4)
        return Speed(speed, speed)
    shortest = min(moves) / 100
    smooth = minimum_speed(lambda mu: WaveGrid(model, 1j * mu, pooled=False), longest, shortest)
    if not has_map:
        return Speed(smooth, smooth)
    on_lattice = minimum_speed(partial(FrontTail, model, pooled=False), max(longest, site), site)
    return Speed(smooth, on_lattice)


def _minimise_speed(speed: Callable[[float], float], guess: float, steepest: float) -> float:
    """Return the single minimum of speed(μ), or 0 if it is still falling at the steepest μ."""
    value, best = cache(speed), guess
    stride = 2.0 if value(2 * best) < value(best) else 0.5
    while value(best * stride) < value(best):
        if (best := best * stride) > steepest:
            return 0.0
    return float(minimize_scalar(lambda x: speed(best * x), bounds=(0.5, 2), method="bounded").fun)
