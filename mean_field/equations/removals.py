"""The running total of the mice that culls remove, by the cell in which they stand."""

from collections.abc import Callable

import numpy as np

from abm.scenario.biology import Process
from abm.scenario.environment import Pulse
from mean_field.equations.grid import HomeGrid
from mean_field.equations.state import Array

GAUSS_NODES = 0.5 - 12**-0.5, 0.5 + 12**-0.5  # of the two-point rule, as shares of an interval


class Removals:
    """Adds up the culled mice beside a solver, if they are `wanted` and the scenario has zones.

    A cull acts on each mouse independently, so the total is an integral of the solver's densities.
    It needs no equation of its own, and does not change the solver's steps.

    Attributes:
        total: The density removed so far, which broadcasts to [compartment, batch, y, x] by cell.
    """

    def __init__(self, grid: HomeGrid, *, wanted: bool = True) -> None:
        self._grid, self._wanted = grid, wanted and bool(grid.model.scenario.zones)
        efforts = grid.model.environment.efforts if self._wanted else ()
        self._culls = [effort for effort in efforts if effort.process == Process.CULL]
        self.total: Array = np.zeros((len(grid.rows), 1, 1, 1))

    def add_interval(self, state_at: Callable[[float], Array], start: float, end: float) -> None:
        """Add the continuous culls of an interval that lies within one step of the solver."""
        if self._culls and end > start:
            middle = np.array([(start + end) / 2])
            rate = sum(cull.rate * cull.window.overlap(middle, 0.0) for cull in self._culls)
            if np.any(rate):
                early, late = (state_at(start + node * (end - start)) for node in GAUSS_NODES)
                self._add(early + late, np.asarray(rate) * (end - start) / 2)

    def add_pulse(self, state: Array, pulse: Pulse) -> None:
        """Add the mice that a one-off intervention is about to remove from this state."""
        if self._wanted and pulse.process == Process.CULL:
            self._add(state, pulse.fraction)

    def _add(self, state: Array, share: Array) -> None:
        """Add a share of the mice that are present, given as for `ControlEffort.rate`."""
        grid = self._grid
        self.total = self.total + grid.by_cell(grid.rows.padded(share)[None]) * grid.in_cells(state)
