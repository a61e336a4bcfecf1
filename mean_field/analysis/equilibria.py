"""The search for steady states: integrate for a while, then finish with Newton's method."""

import math

import numpy as np
from scipy.sparse import linalg

from abm.scenario.biology import Process
from mean_field.analysis.linear_solvers import NewtonKrylov, Transitions
from mean_field.analysis.snapshot import COMPETITION, Snapshot
from mean_field.equations.resolution import SMALL_SYSTEM, fastest_rate
from mean_field.equations.state import Array
from mean_field.solvers.solver import density_ceiling, integrator_for

RESIDUAL = 1e-10  # the largest net change at a steady state, relative to the flow through a group
VANISHED = 1e-9  # a group is set to zero below this share of its total before Newton's method
ROUNDS, NEWTON_STEPS = 6, 40
ROUGH_TOLERANCE = 1e-2  # for a PDE that only has to come near the steady state
SHIFT = 1e-9  # times the demographic rate: regularises the Jacobian if a total is conserved
DENSE_EIGENVALUES = 1000  # unknowns, up to which all eigenvalues are computed


def find_disease_free(snapshot: Snapshot, near: Array | None = None) -> Array | None:
    """Return the steady state without infection, or None. The snapshot must have no imports.

    `near` is a first guess.
    """
    uninfected = ~snapshot.rows.infected
    guess = local_equilibrium(snapshot) if near is None else near
    if _residual(snapshot, guess) <= RESIDUAL:
        return guess
    # Newton's method finds the populated state from above, and the empty one from below.
    crowded = snapshot.rates[0][..., COMPETITION].sum(-1).min(0)
    unforced = snapshot.model.biology.rates[:, COMPETITION].sum(-1)
    room = np.where(crowded > 0, 2 * np.maximum(unforced / (crowded + 1e-300), 1), 1)
    room = snapshot.rows.padded(room)
    return _equilibrate(snapshot, guess * room[:, None, None, None], uninfected, keep=None)


def disease_free_at_capacity(snapshot: Snapshot, known: Array, factor: float) -> Array | None:
    """Find the disease-free state with the hosts' capacity times a factor, from the `known` one."""
    guess = known * np.where(snapshot.hosts, factor, 1)[:, None, None, None]
    return find_disease_free(snapshot.with_capacity(factor), guess)


def find_endemic(snapshot: Snapshot, disease_free: Array | None) -> Array | None:
    """Return the steady state with infection, or None if none is found."""
    classes = snapshot.model.classes
    if disease_free is None or not disease_free.any():
        disease_free = local_equilibrium(snapshot)
    state = disease_free.copy()
    for index in np.flatnonzero(classes.where("susceptible")).tolist():
        state[index] /= 2
        seeded = classes.entering(classes[index], classes.course.seeded)
        state[classes.index(seeded)] += state[index]
    return _equilibrate(snapshot, state, snapshot.everything, keep=snapshot.rows.infected)


def stability(
    snapshot: Snapshot, state: Array, *, invaded: bool = False
) -> tuple[bool | None, float | None]:
    """Return whether a steady state is stable and, on a small grid, its leading eigenvalue.

    If the state is known to be `invaded` by the infection, a large grid skips the computation.
    Either result is None if it is unknown.
    """
    unknowns, rate = snapshot.unknowns(snapshot.everything), demographic_rate(snapshot)
    if len(unknowns) <= DENSE_EIGENVALUES:
        growth = leading_growth_rate(snapshot.jacobian(state, snapshot.everything))
        return growth < SHIFT * rate, growth
    if invaded:
        return False, None
    # A semi-implicit step of the linear equations amplifies a mode only if that mode is unstable.
    implicit = Transitions(snapshot, state, snapshot.everything, shift=rate)
    jacobian = snapshot.linearised(state)
    step = unknowns.operator(lambda x: x + implicit.solve(jacobian(x)))
    try:
        values = linalg.eigs(step, 1, which="LR", v0=np.ones(len(unknowns)), tol=1e-3, maxiter=30)
    except linalg.ArpackNoConvergence:
        return None, None
    return bool(values[0][0].real < 1), None


def leading_growth_rate(jacobian: Array) -> float:
    """Return the largest real part among the eigenvalues of a dense matrix."""
    return float(np.linalg.eigvals(jacobian).real.max())


def demographic_rate(snapshot: Snapshot) -> float:
    """Return the fastest rate of birth or death; without those, the fastest rate of any event."""
    demographic, model = snapshot.rates[..., [Process.BIRTH, Process.DEATH]].max(), snapshot.model
    return float(demographic or fastest_rate(model) or 1 / model.scenario.run.duration)


def local_equilibrium(snapshot: Snapshot) -> Array:
    """Return a first guess: each cell's disease-free equilibrium as if it were isolated.

    A cell without one gets the highest equilibrium of any cell, or else the highest initial
    density.
    """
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


def _residual(snapshot: Snapshot, state: Array) -> float:
    """Return how far a state is from steady: the worst group's net change over its total flow."""
    transport, group_totals = snapshot.transport, snapshot.rows.group_totals
    gain, loss, _, _ = snapshot.equations.balance(state, snapshot.rates)
    flow = gain + (loss + 1e-4 * transport.hop_rate[:, None, None, None]) * state
    change = np.abs(gain - loss * state + transport.diffusion(state))
    return float((group_totals(change) / (group_totals(flow) + 1e-300)).max())


def _equilibrate(
    snapshot: Snapshot, state: Array, classes: Array, keep: Array | None
) -> Array | None:
    """Search from a state for a steady state, a stable one if possible; return None on failure.

    Only `classes` are solved for. The compartments in `keep` must not all vanish.
    """
    small, unstable = len(snapshot.unknowns(classes)) <= SMALL_SYSTEM, None
    rate, limit = demographic_rate(snapshot), density_ceiling(snapshot.model)
    for attempt in range(ROUNDS):
        span = (20 if small else 4) * 4**attempt / rate
        integrator = integrator_for(
            snapshot.equations, lambda _: snapshot.rates, state, 0, span, ROUGH_TOLERANCE
        )
        while integrator.time < span:
            integrator.step(span)
            if not integrator.peak < limit:
                return None
        state = integrator.at(span)[0]
        steady = _newton(snapshot, state, classes)
        if steady is None or (keep is not None and not steady[keep].any()):
            continue
        rising = snapshot.rows.group_totals(snapshot.change(state)) > 0
        if (rising & (snapshot.rows.group_totals(steady) == 0)).any():
            continue
        if not small or leading_growth_rate(snapshot.jacobian(steady, classes)) < SHIFT * rate:
            return steady
        unstable = steady
    return unstable if keep is not None else None


def _newton(snapshot: Snapshot, state: Array, classes: Array) -> Array | None:
    """Refine a state to a steady state by Newton's method; return None if that fails."""
    unknowns, shift = snapshot.unknowns(classes), SHIFT * demographic_rate(snapshot)
    first_sizes = snapshot.rows.group_totals(state)
    krylov = NewtonKrylov(snapshot, classes, shift, RESIDUAL)
    best, setbacks = math.inf, 0
    for _ in range(NEWTON_STEPS):
        residual = _residual(snapshot, state)
        if residual <= RESIDUAL:
            return state
        best, setbacks = min(best, residual), setbacks + (residual > 10 * best)
        if setbacks > 4 or not math.isfinite(residual):
            return None
        if len(unknowns) <= SMALL_SYSTEM:
            change = unknowns.pack(snapshot.change(state))[0]
            matrix = shift * np.eye(len(unknowns)) - snapshot.jacobian(state, classes)
            step = unknowns.unpack(np.linalg.solve(matrix, change))
        else:
            step = krylov(state, residual)
        state = np.maximum(state + step, state / 100)
        state[snapshot.rows.group_totals(state) < VANISHED * first_sizes] = 0
    return None
