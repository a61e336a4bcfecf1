"""Steady states: follow the equations for a while, then finish with Newton's method."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import linalg

from abm.scenario.biology import Process
from mean_field.analysis.krylov import KrylovSteps
from mean_field.analysis.snapshot import Snapshot
from mean_field.analysis.transitions import Transitions
from mean_field.equations.resolution import SMALL, fastest_rate
from mean_field.solvers.solver import density_ceiling, integrator_for

Array = NDArray[Any]

RESIDUAL = 1e-10  # of the flow through a group of classes
VANISHED = 1e-9  # of a group's size before Newton's method
ROUNDS, NEWTON_STEPS = 6, 40
ROUGH = 1e-2  # the tolerance of a PDE that only has to come near
SHIFT = 1e-9  # of the demographic rate: leaves a conserved total as it is
DENSE_EIGENVALUES = 1000


def find_disease_free(snapshot: Snapshot, near: Array | None = None) -> Array | None:
    """Return the steady state without infection of a snapshot without imports, if any."""
    uninfected = ~snapshot.equations.infected
    guess = local_equilibrium(snapshot) if near is None else near
    if _residual(snapshot, guess) <= RESIDUAL:
        return guess
    # Newton's method finds the populated state from above, and the empty one from below.
    crowding = [Process.CROWDING, Process.BIRTH_CROWDING]
    crowded = snapshot.rates[0][..., crowding].sum(-1).min(0)
    unforced = snapshot.model.biology.rates[:, crowding].sum(-1)
    room = np.where(crowded > 0, 2 * np.maximum(unforced / (crowded + 1e-300), 1), 1)
    room = snapshot.grid.rows.padded(room)
    return _equilibrate(snapshot, guess * room[:, None, None, None], uninfected, keep=None)


def find_endemic(snapshot: Snapshot, disease_free: Array | None) -> Array | None:
    """Return the steady state with infection, if one is found."""
    classes = snapshot.model.classes
    if disease_free is None or not disease_free.any():
        disease_free = local_equilibrium(snapshot)
    state = disease_free.copy()
    for index in np.flatnonzero(classes.where("susceptible")).tolist():
        state[index] /= 2
        state[classes.index(classes.entering(classes[index], classes.course.seeded))] += state[
            index
        ]
    return _equilibrate(
        snapshot, state, np.ones(len(state), bool), keep=snapshot.equations.infected
    )


def stability(
    snapshot: Snapshot, state: Array, *, invaded: bool = False
) -> tuple[bool | None, float | None]:
    """Return whether a steady state is stable and, on a small grid, its leading eigenvalue.

    If it is known to be `invaded` by the infection, a large grid is spared the search.
    """
    every = np.ones(len(state), dtype=bool)
    unknowns, rate = snapshot.unknowns(every), demographic_rate(snapshot)
    if len(unknowns) <= DENSE_EIGENVALUES:
        growth = _leading(snapshot, state, every)
        return growth < SHIFT * rate, growth
    if invaded:
        return False, None
    # A semi-implicit step of the linear equations grows a mode only if they do.
    implicit = Transitions(snapshot, state, every, shift=rate)
    jacobian = snapshot.linearised(state)
    step = unknowns.operator(lambda x: x + implicit.solve(jacobian(x)))
    try:
        values = linalg.eigs(step, 1, which="LR", v0=np.ones(len(unknowns)), tol=1e-3, maxiter=30)
    except linalg.ArpackNoConvergence:
        return None, None
    return bool(values[0][0].real < 1), None


def _leading(snapshot: Snapshot, state: Array, classes: Array) -> float:
    return float(np.linalg.eigvals(snapshot.jacobian(state, classes)).real.max())


def demographic_rate(snapshot: Snapshot) -> float:
    """Return the fastest rate of births and deaths, or else of anything."""
    demographic = snapshot.rates[..., [Process.BIRTH, Process.DEATH]].max()
    return float(
        demographic or fastest_rate(snapshot.model) or 1 / snapshot.model.scenario.run.duration
    )


def local_equilibrium(snapshot: Snapshot) -> Array:
    """Return each cell's own equilibrium; where it has none, the density at the start."""
    grid, start, classes = snapshot.grid, snapshot.model.start, snapshot.model.classes
    state = np.zeros((len(grid.rows), 1, *grid.shape))
    for index, share in start.shares.items():
        species = classes.species_index[index]
        total, given = start.equilibrium[species], start.totals[species]
        usable = np.isfinite(total) & (total > 0)
        otherwise = total.max(initial=0, where=usable) or given.max()
        density = grid.crop(np.where(usable, total, otherwise) * share)
        state[index] = grid.on_sites(density * grid.habitat_cells)
    if not state.any() and snapshot.rates[..., Process.BIRTH].any():
        state[grid.rows.padded(classes.naive)] = grid.habitat  # frozen rates may let mice thrive
    return state


def _sizes(snapshot: Snapshot, state: Array) -> Array:
    return snapshot.equations.by_group(state.sum((1, 2, 3)))


def _residual(snapshot: Snapshot, state: Array) -> float:
    transport = snapshot.transport
    gain, loss, _, _ = snapshot.equations.balance(state, snapshot.rates)
    flow = gain + (loss + 1e-4 * transport.hop_rate[:, None, None, None]) * state
    change = np.abs(gain - loss * state + transport.diffusion(state))
    return float((_sizes(snapshot, change) / (_sizes(snapshot, flow) + 1e-300)).max())


def _equilibrate(
    snapshot: Snapshot, state: Array, classes: Array, keep: Array | None
) -> Array | None:
    """Return a steady state, a stable one if possible, in which `keep` do not all vanish."""
    small, found = len(snapshot.unknowns(classes)) <= SMALL, None
    rate, limit = demographic_rate(snapshot), density_ceiling(snapshot.model)
    for attempt in range(ROUNDS):
        span = (20 if small else 4) * 4**attempt / rate
        integrator = integrator_for(
            snapshot.equations, lambda _: snapshot.rates, state, 0, span, ROUGH
        )
        while integrator.time < span:
            integrator.step(span)
            if not integrator.peak < limit:
                return None
        state = integrator.at(span)[0]
        steady = _newton(snapshot, state, classes)
        if steady is None or (keep is not None and not steady[keep].any()):
            continue
        rising = _sizes(snapshot, snapshot.change(state)) > 0
        if (rising & (_sizes(snapshot, steady) == 0)).any():
            continue
        if not small or _leading(snapshot, steady, classes) < SHIFT * rate:
            return steady
        found = steady
    return found if keep is not None else None


def _newton(snapshot: Snapshot, state: Array, classes: Array) -> Array | None:
    unknowns, shift = snapshot.unknowns(classes), SHIFT * demographic_rate(snapshot)
    first_sizes, krylov = _sizes(snapshot, state), KrylovSteps(snapshot, classes, shift, RESIDUAL)
    best, setbacks = math.inf, 0
    for _ in range(NEWTON_STEPS):
        residual = _residual(snapshot, state)
        if residual <= RESIDUAL:
            return state
        best, setbacks = min(best, residual), setbacks + (residual > 10 * best)
        if setbacks > 4 or not math.isfinite(residual):
            return None
        if len(unknowns) <= SMALL:
            change = unknowns.pack(snapshot.change(state))[0]
            matrix = shift * np.eye(len(unknowns)) - snapshot.jacobian(state, classes)
            step = unknowns.unpack(np.linalg.solve(matrix, change))
        else:
            step = krylov(state, residual)
        state = np.maximum(state + step, state / 100)
        vanished = _sizes(snapshot, state) < VANISHED * first_sizes
        state[vanished[snapshot.equations.group]] = 0
    return None
