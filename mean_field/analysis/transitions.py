"""The operator V: all that moves a mouse or takes it from its class, but no birth or infection.

V⁻¹ x is the time that mice entering as x go on to spend in each class and home, and the virus that
they leave. Where mice only grow older and sicker, V is block triangular, with one sparse block for
each class. A way back, such as a relapse, is added by iteration.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import linalg
from scipy.sparse.csgraph import connected_components

from abm.scenario.biology import Process
from mean_field.analysis.inverses import inverse_of_walk
from mean_field.analysis.snapshot import Snapshot
from mean_field.equations.events import Event
from mean_field.equations.resolution import fastest_rate

Array = NDArray[Any]
EXACT, ROUGH = 1e-11, 0.05  # the relative error of V⁻¹, and of a stand-in
LEAK = 1e-13  # of the fastest rate: keeps V invertible if some mice never leave
Change = tuple[Event, Array, Array]  # with its hazard by cell, and by home


class Level(NamedTuple):
    """Classes that none of the later levels leads to, and the changes that lead out of them."""

    members: list[int]
    changes: list[Change]


class Transitions:
    def __init__(
        self, snapshot: Snapshot, state: Array, classes: Array, shift: float | None = None
    ) -> None:
        """V among some classes at a state.

        With a `shift`, it is to stand in for shift − Jacobian, and counts competition twice.
        """
        self._equations = equations = snapshot.equations
        transport, members = snapshot.transport, snapshot.grid.rows
        balance = equations.balance(state, snapshot.rates, jumps=False)
        loss = balance.loss if shift is None else balance.loss + balance.crowding + shift
        loss = loss + LEAK * (fastest_rate(snapshot.model) + transport.hop_rate.max() or LEAK)
        loss, rows = np.where(snapshot.grid.habitat, loss, 1.0), np.arange(len(members))
        changes, leads_to = [], np.zeros((len(members), len(members)), dtype=bool)
        for event, hazard in equations.hazards(state, snapshot.rates):
            if (
                event.process != Process.BIRTH
                and event.targets is not None
                and classes[event.sources].any()
            ):
                changes.append((event, hazard, equations.grid.range_average(event.sources, hazard)))
                chances = event.at_home + (0 if event.rehomed is None else event.rehomed)
                leads_to[np.ix_(rows[event.sources], rows[event.targets])] |= chances.T > 0
        level, has_cycles = _levels(leads_to & np.outer(classes, classes))
        self._others, self._iterates = ~classes, has_cycles and shift is None
        self._levels = [
            Level(np.flatnonzero(now).tolist(), list(_changes_from(now, changes)))
            for now in (classes & (level == each) for each in np.unique(level[classes]))
        ]
        tolerance = EXACT if shift is None else ROUGH
        self._blocks = {
            index: inverse_of_walk(transport, index, snapshot.rates, loss[index].ravel(), tolerance)
            for index in np.flatnonzero(classes).tolist()
        }

    def solve(self, entering: Array) -> Array:
        """Return V⁻¹ x for a batch of x."""
        if not self._iterates or not entering.any():
            return self._sweep(entering)[0]

        def less_returns(flat: Array) -> Array:
            unreturned: Array = flat - self._sweep(flat.reshape(entering.shape))[1].ravel()
            return unreturned

        operator = linalg.LinearOperator((entering.size,) * 2, less_returns, dtype=float)
        size = np.abs(entering).max()
        every_entry, failed = linalg.gmres(
            operator, entering.ravel() / size, rtol=1e-9, restart=40, maxiter=25
        )
        if failed:
            raise FloatingPointError("A linear solver of the mean field did not converge.")
        return self._sweep(size * every_entry.reshape(entering.shape))[0]

    def _sweep(self, entering: Array) -> tuple[Array, Array]:
        """Return the time spent on the way forward, and the flow that leads back."""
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


def _changes_from(members: Array, changes: list[Change]) -> Iterator[Change]:
    for event, hazard, by_home in changes:
        chosen = members[event.sources]
        if chosen.any() and (part := event.of_sources(chosen, len(members))).targets is not None:
            yield part, hazard[chosen], by_home[chosen]


def _levels(leads_to: Array) -> tuple[Array, bool]:
    """Return a level for each class, below those that it leads to; and whether some lead back."""
    cycle = connected_components(leads_to, connection="strong")[1]
    back = np.tril(leads_to) & np.equal.outer(cycle, cycle)
    forward, level = leads_to & ~back, np.zeros(len(leads_to), dtype=int)
    while ((higher := (forward * (level[:, None] + 1)).max(0)) > level).any():
        level = higher
    return level, bool(back.any())
