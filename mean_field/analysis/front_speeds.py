"""The speed of a front in open country. It is pulled by its tail exp(−μx + λt), at

    v = min over μ of λ(μ) / μ.

λ is that of continuous space, or that of the scenario's own lattice.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import connected_components

from abm.scenario.biology import Process
from abm.scenario.model import Model
from abm.scenario.selectors import SEXES
from mean_field.analysis.dispersion import Wave, by_class
from mean_field.analysis.snapshot import Snapshot
from mean_field.equations.grid import Index
from mean_field.equations.transport import lattice_wave, movement_parameters

Array = NDArray[Any]
STEEPEST = 40  # μ × the shortest move; a speed that still falls there is that of no front
MOST_SITES = 32  # to a cell, in a tail
SCARCE = 1e-12  # of the equilibrium: the density at the tip of a front


class Speed(NamedTuple):
    predicted: float
    on_lattice: float


class Tail(Wave):
    """A `Wave` exp(−μx) on the lattice, with an amplitude for each site along a cell.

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
        return values.real + 1j * self._tilt * values.imag if np.iscomplexobj(values) else values

    def at_sites(self, classes: Index, density: Array) -> Array:
        present: Array = density.real + 1j * by_class(self.transforms.ranges[classes], density.imag)
        return present

    def in_cells(self, state: Array) -> Array:
        present = self.at_sites(slice(None), state)
        mean: Array = (present.real + 1j * present.imag / self._tilt).mean(-1, keepdims=True)
        return mean

    def range_average(self, classes: Index, rate: Array) -> Array:
        return self.at_sites(classes, self.on_sites(rate)) if np.iscomplexobj(rate) else rate


def invasion_speeds(snapshot: Snapshot, disease_free: Array | None) -> dict[str, Speed | None]:
    """Return the speed of the population into empty land, and of the infection into it."""
    speeds: dict[str, Speed | None] = {"population": None, "infection": None}
    if snapshot.grid.size > 1:
        return speeds
    infected = snapshot.equations.infected
    land_can_be_empty = not snapshot.rates[..., Process.IMMIGRATION].any()
    if land_can_be_empty and not mates_move_apart(snapshot.model):
        shares = snapshot.grid.start() if disease_free is None else disease_free
        few = shares * SCARCE * ~infected[:, None, None, None]
        speeds["population"] = front_speed(snapshot.uncrowded(), few, ~infected)
    if disease_free is not None and infected.any():
        speeds["infection"] = front_speed(snapshot, disease_free, infected)
    return speeds


def mates_move_apart(model: Model) -> bool:
    """Whether births need both sexes and these move differently, so that no front is linear."""
    moves, (female, male) = movement_parameters(model), (model.classes.where(sex) for sex in SEXES)
    return model.biology.harmonic and bool((moves[female] != moves[male]).any())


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
        growth = _growth(jacobian[np.ix_(within, within)])
        if growth > 1e-9 * snapshot.rates.max():
            speeds.append(_pulled_speed(snapshot, state, members, growth))
    return Speed(*np.max(speeds, axis=0).tolist()) if speeds else None


def _pulled_speed(snapshot: Snapshot, state: Array, members: Array, growth: float) -> Speed:
    model, cell = snapshot.model, snapshot.model.landscape.cell_size
    has_map, mice = model.landscape.cells > 1, members[snapshot.grid.rows.mice]
    jumps = has_map and snapshot.transport.jumpers[members].any()
    walks = np.sqrt(snapshot.transport.diffusivity[members] / growth)
    moves = [m for m in (*model.movement.sigma[mice], *walks, cell * jumps) if m > 0]
    if not moves:
        return Speed(0.0, 0.0)

    def least(tail: Callable[[float], Wave], lengths: list[float], shortest: float) -> float:
        def speed(steepness: float) -> float:
            return _growth(tail(steepness).jacobian(snapshot.rates, state, members)) / steepness

        return _least(speed, 1 / max(lengths), STEEPEST / shortest)

    # Contact reaches across a cell at once but never out of it, which no smooth space describes.
    pooled = has_map and model.sites_per_cell > 1 and snapshot.equations.infected[members].any()
    if pooled:
        speed = least(partial(Tail, model, pooled=True), [*moves, cell], cell / 4)
        return Speed(speed, speed)
    smooth = least(lambda mu: Wave(model, 1j * mu, pooled=False), moves, min(moves) / 100)
    if not has_map:
        return Speed(smooth, smooth)
    site = cell / model.sites_per_cell
    return Speed(smooth, least(partial(Tail, model, pooled=False), [*moves, site], site))


def _least(speed: Callable[[float], float], guess: float, steepest: float) -> float:
    """Return the one minimum of speed(μ), or 0 if that is still falling at the steepest μ."""
    value, best = cache(speed), guess
    stride = 2.0 if value(2 * best) < value(best) else 0.5
    while value(best * stride) < value(best):
        if (best := best * stride) > steepest:
            return 0.0
    found = minimize_scalar(lambda factor: speed(best * factor), bounds=(0.5, 2), method="bounded")
    return float(found.fun)


def _growth(matrix: Array) -> float:
    return float(np.linalg.eigvals(matrix).real.max())
