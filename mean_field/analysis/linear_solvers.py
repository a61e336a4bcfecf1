"""The linear algebra of steady states and R0 on a map: V⁻¹, and preconditioned Newton steps."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from scipy.sparse.csgraph import connected_components

from abm.scenario.biology import Process
from mean_field.analysis.snapshot import Snapshot
from mean_field.equations.balance import Linearised
from mean_field.equations.events import Event
from mean_field.equations.grid import LARGE_GRID
from mean_field.equations.resolution import fastest_rate
from mean_field.equations.state import Array
from mean_field.equations.transport import Transport

Inverse = Callable[[Array], Array]  # solves for a batch of right-hand sides, as [batch, site]

FACTORISED_UP_TO = 1_500_000  # non-zero entries; larger matrices are solved by iteration
MOST_SWEEPS = 500  # of Chebyshev's iteration; more would cost as much as a factorisation
NO_CONVERGENCE = "A linear solver of the mean field did not converge."

EXACT, ROUGH = 1e-11, 0.05  # the relative error of V⁻¹, and of V⁻¹ as a preconditioner
LEAK = 1e-13  # of the fastest rate: keeps V invertible if some mice never leave
Change = tuple[Event, Array, Array]  # an event, with its hazard by cell and by home

MOST_BLOCKS, SHORTEST_SIDE = 1600, 3  # of the coarse grid; the side is in sites
PROFILE_FLOOR = 1e-12  # of a class's highest density

LOOSEST_STEP = 0.1  # the largest relative residual of a Newton step
RENEWED_AFTER = 5  # Newton steps, after which the preconditioner is rebuilt
SLOW_PRODUCTS = 8  # Jacobian products per digit, from which the coarse grid is worth its cost


def transport_inverse(
    transport: Transport, row: int, rates: Array, loss: Array, tolerance: float
) -> Inverse:
    """Return a solver of (loss − T) x = b for one compartment, where `loss` is by site.

    It uses Chebyshev's iteration if the mice only diffuse, and make few hops in a lifetime. That
    needs a reversible walk, which drifting ranges under a preference lack if there are barriers.
    """
    grid, hop_rate = transport.grid, transport.hop_rate[row]
    jumps = transport.has_jumps and transport.jumpers[row]
    if not (jumps or hop_rate):
        return lambda batch: batch / loss
    species = grid.preferences[row]
    reversible = species is None or not grid.sigma[row] or grid.habitat_cells.all()
    if reversible and not jumps and grid.dimensions == 2 and grid.size >= LARGE_GRID:
        if species is not None:  # Chebyshev's bound on the error is in a norm weighted by 1/w.
            preference = grid.preference(species)[grid.habitat_cells]
            tolerance *= math.sqrt(preference.min() / preference.max())
        leaving = hop_rate * transport.hops_out(row)
        diagonal = loss + leaving
        radius = float((leaving / diagonal).max())  # bounds the spectral radius of Jacobi's method
        convergence = math.acosh(1 / radius) if 0 < radius < 1 else 0
        sweeps = math.ceil(math.acosh(1 / tolerance) / convergence) if convergence else None
        if sweeps is not None and sweeps <= MOST_SWEEPS:
            from mean_field.solvers.pde_kernels import chebyshev_solve  # imports Numba

            inverse = grid.habitat / diagonal.reshape(grid.shape)
            stencil = hop_rate, transport.hops_in(row), inverse, grid.periodic
            return partial(chebyshev_solve, *stencil, radius, sweeps)
    return sparse_inverse(sparse.diags_array(loss) - transport.matrix(row, rates))


def sparse_inverse(matrix: Any) -> Inverse:
    """Return a solver for a diagonally dominant sparse matrix: LU, or BiCGSTAB if it is huge."""
    if matrix.nnz <= FACTORISED_UP_TO:
        factors = linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        return lambda batch: factors.solve(batch.T).T
    matrix, jacobi = matrix.tocsr(), sparse.diags_array(1 / matrix.diagonal())

    def solve(column: Array) -> Any:
        """Solve for one right-hand side by BiCGSTAB, with Jacobi preconditioning."""
        size = np.abs(column).max() or 1.0
        solution, failed = linalg.bicgstab(matrix, column / size, rtol=1e-9, M=jacobi)
        if failed:
            raise FloatingPointError(NO_CONVERGENCE)
        return solution * size

    return lambda batch: np.array([solve(column) for column in batch])


class Transitions:
    """The operator V of the next-generation method: all movement, death and change of class.

    V⁻¹ x is the time that mice entering as x go on to spend in each class and home, and the virus
    that they leave. Where mice only grow older and sicker, V is block triangular, with one sparse
    block for each class. Transitions that lead back, such as a relapse, are added by GMRES.
    """

    def __init__(
        self, snapshot: Snapshot, state: Array, classes: Array, shift: float | None = None
    ) -> None:
        """Build V among some classes, at a state.

        With a `shift`, V is a preconditioner for shift − Jacobian, and counts competition twice.
        """
        self._equations = equations = snapshot.equations
        transport, members = snapshot.transport, snapshot.rows
        balance = equations.balance(state, snapshot.rates, jumps=False)
        loss = balance.loss if shift is None else balance.loss + balance.crowding + shift
        loss = loss + LEAK * (fastest_rate(snapshot.model) + transport.hop_rate.max() or LEAK)
        loss, rows = np.where(snapshot.grid.habitat, loss, 1.0), np.arange(len(members))
        changes, leads_to = [], np.zeros((len(members), len(members)), dtype=bool)
        for event, hazard in equations.hazards(state, snapshot.rates):
            if event.process == Process.BIRTH or event.targets is None:
                continue
            if classes[event.sources].any():
                changes.append((event, hazard, equations.grid.range_average(event.sources, hazard)))
                chances = event.at_home + (0 if event.rehomed is None else event.rehomed)
                leads_to[np.ix_(rows[event.sources], rows[event.targets])] |= chances.T > 0
        level, has_cycles = _topological_levels(leads_to & np.outer(classes, classes))
        self._others, self._iterates = ~classes, has_cycles and shift is None
        # A level is some classes that no later level leads to, and the changes out of them.
        self._levels = [
            (np.flatnonzero(mask).tolist(), list(_restrict_changes(mask, changes)))
            for mask in (classes & (level == number) for number in np.unique(level[classes]))
        ]
        tolerance = EXACT if shift is None else ROUGH
        self._blocks = {
            row: transport_inverse(transport, row, snapshot.rates, loss[row].ravel(), tolerance)
            for row in np.flatnonzero(classes).tolist()
        }

    def solve(self, entering: Array) -> Array:
        """Return V⁻¹ x for a batch of x."""
        if not self._iterates or not entering.any():
            return self._sweep(entering)[0]

        def minus_returns(flat: Array) -> Array:
            """Return an inflow minus the part of it that comes back to an earlier class."""
            unreturned: Array = flat - self._sweep(flat.reshape(entering.shape))[1].ravel()
            return unreturned

        operator = linalg.LinearOperator((entering.size,) * 2, minus_returns, dtype=float)
        size = np.abs(entering).max()
        scaled = entering.ravel() / size
        total_inflow, failed = linalg.gmres(operator, scaled, rtol=1e-9, restart=40, maxiter=25)
        if failed:
            raise FloatingPointError(NO_CONVERGENCE)
        return self._sweep(size * total_inflow.reshape(entering.shape))[0]

    def _sweep(self, entering: Array) -> tuple[Array, Array]:
        """Solve by forward substitution. Return the time spent, and the flow that leads back."""
        entering, time = entering.copy(), np.zeros_like(entering)
        for members, changes in self._levels:
            for index in members:
                batch = entering[index].reshape(entering.shape[1], -1)
                time[index] = self._blocks[index](batch).reshape(entering.shape[1:])
                entering[index] = 0
            for event, hazard, by_home in changes:
                sources = time[event.sources]
                entering[event.targets] += self._equations.arrivals(event, hazard, by_home, sources)
        entering[self._others] = 0
        return time, entering


def _restrict_changes(members: Array, changes: list[Change]) -> Iterator[Change]:
    """Yield the changes of class that start in `members`, restricted to those sources."""
    for event, hazard, by_home in changes:
        chosen = members[event.sources]
        if chosen.any() and (part := event.of_sources(chosen, len(members))).targets is not None:
            yield part, hazard[chosen], by_home[chosen]


def _topological_levels(leads_to: Array) -> tuple[Array, bool]:
    """Number the classes so that each precedes those it leads to; and tell if there are cycles."""
    cycle = connected_components(leads_to, connection="strong")[1]
    back = np.tril(leads_to) & np.equal.outer(cycle, cycle)
    forward, level = leads_to & ~back, np.zeros(len(leads_to), dtype=int)
    while ((higher := (forward * (level[:, None] + 1)).max(0)) > level).any():
        level = higher
    return level, bool(back.any())


class CoarseGridCorrection:
    """An approximate inverse of shift − Jacobian for long waves, solved on blocks of sites.

    Near a threshold, a change in one place spreads over many generations, and an iterative solver
    follows it one generation at a time. This correction takes it across the map at once. Its
    unknowns are the factors by which each group of classes changes in each block.
    """

    def __init__(
        self, snapshot: Snapshot, state: Array, classes: Array, jacobian: Linearised, shift: float
    ) -> None:
        grid, group = snapshot.grid, snapshot.rows.group
        side = max(math.ceil((grid.size / MOST_BLOCKS) ** (1 / grid.dimensions)), SHORTEST_SIDE)
        y, x = np.indices(grid.shape).reshape(2, -1) // side
        self._block = block = y * (x[-1] + 1) + x
        self._blocks = count = int(block[-1]) + 1
        present = classes & state.any((1, 2, 3))
        self._members = (group == np.unique(group[present])[:, None]) * present.astype(float)
        profile = (state + PROFILE_FLOOR * state.max((1, 2, 3), keepdims=True)) * grid.habitat
        self._profile = profile.reshape(len(state), -1)

        # The effect of a uniform change is treated as local. Only diffusion couples the blocks.
        uniform = (profile * members[:, None, None, None] for members in self._members)
        local = [self._block_totals(shift * change - jacobian(change)) for change in uniform]
        matrix = sparse.block_array(
            [[sparse.diags_array(totals) for totals in row] for row in np.stack(local, axis=1)]
        )
        ends, walks = snapshot.transport.hop_ends, []
        into, out_of = ends[:, block[ends[0]] != block[ends[1]]]
        spreading = (_effective_hop_rates(snapshot, state) * profile).reshape(len(state), -1)
        for flow in self._members @ spreading[:, out_of] / side:
            walk = sparse.csr_array((flow, (block[into], block[out_of])), shape=(count, count))
            walks.append(sparse.diags_array(walk.sum(1)) - walk)
        empty = sparse.diags_array((self._block_totals(profile).ravel() == 0).astype(float))
        matrix = matrix + sparse.block_diag(walks) + empty
        self._factors = linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A")

    def solve(self, entering: Array) -> Array:
        """Return the smooth part of the solution for a right-hand side."""
        totals = self._block_totals(entering)
        factors = self._factors.solve(totals.ravel()).reshape(totals.shape)
        change: Array = (self._members.T @ factors).take(self._block, axis=1) * self._profile
        return change.reshape(entering.shape)

    def _block_totals(self, state: Array) -> Array:
        """Sum a state over each group of classes and each block of sites, as [group, block]."""
        by_group = self._members @ state.reshape(len(state), -1)
        return np.array([np.bincount(self._block, by_site, self._blocks) for by_site in by_group])


def _effective_hop_rates(snapshot: Snapshot, state: Array) -> Array:
    """Return a rate of hops that also stands for the spread by home ranges and by jumps.

    It may be too high, which would only weaken the coarse-grid correction.
    """
    grid, transport = snapshot.grid, snapshot.transport
    loss = snapshot.equations.balance(state, snapshot.rates).loss
    reach = grid.sigma**2 + (max(grid.block) ** 2 / 2 if transport.has_jumps else 0)
    rates: Array = transport.hop_rate[:, None, None, None] + loss * reach[:, None, None, None]
    return rates


class NewtonKrylov:
    """Computes Newton steps on a large map without forming the Jacobian, preconditioned by V."""

    def __init__(self, snapshot: Snapshot, classes: Array, shift: float, goal: float) -> None:
        self._snapshot, self._classes, self._shift, self._goal = snapshot, classes, shift, goal
        self._unknowns = snapshot.unknowns(classes)
        self._taken, self._slow = 0, False

    def __call__(self, state: Array, residual: float) -> Array:
        """Return the Newton step from a state, solved only as accurately as `residual` warrants."""
        snapshot, unknowns, products = self._snapshot, self._unknowns, 0
        if self._taken % RENEWED_AFTER == 0:
            self._transitions = Transitions(snapshot, state, self._classes, self._shift)
        jacobian, coarse = snapshot.linearised(state), None
        if self._slow:
            coarse = CoarseGridCorrection(snapshot, state, self._classes, jacobian, self._shift)

        def precondition(change: Array) -> Array:
            """Apply the approximate inverse: V⁻¹, after the coarse grid if that is in use."""
            if coarse is None:
                return self._transitions.solve(change)
            smooth = coarse.solve(change)
            step: Array = smooth + self._transitions.solve(change + jacobian(smooth))
            return step

        def preconditioned_product(change: Array) -> Array:
            nonlocal products
            products += 1
            return jacobian(precondition(change))

        change = unknowns.pack(snapshot.change(state))[0]
        size = np.abs(change).max()
        tolerance = min(max(10 * math.sqrt(residual), self._goal / residual / 3), LOOSEST_STEP)
        operator = unknowns.operator(preconditioned_product)
        scaled, _ = linalg.gcrotmk(operator, change / -size, rtol=tolerance, m=15, k=5, maxiter=10)
        self._taken += 1
        self._slow |= products > SLOW_PRODUCTS * -math.log10(tolerance)
        return precondition(unknowns.unpack(size * scaled))
