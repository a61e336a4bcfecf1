"""The recorder, which turns the states of a solver into the dataset of a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy  # It loads a subpackage on first use.
import xarray as xr

from abm.notes import Note
from abm.results import Layout, build_results
from abm.results.layout import map_layers, stack_layers, zone_columns
from abm.scenario.model import Model
from mean_field.equations.grid import HomeGrid
from mean_field.equations.state import Array
from mean_field.notes import MeanFieldNote


class Recorder:
    """Collects the counts, maps, infections and zones of each replicate at each recorded time."""

    def __init__(self, model: Model, layout: Layout, replicates: int) -> None:
        self.model, self.layout = model, layout
        self._count = np.zeros((replicates, len(layout.times), len(model.classes)))
        self._infections, self._virus = np.zeros((2, *self._count.shape[:2]))
        self._frames = {record: frame for frame, record in enumerate(layout.frames.tolist())}
        shape = (replicates, len(self._frames), map_layers(model), *layout.map_shape)
        self._maps = np.zeros(shape, dtype=np.float32)
        self._zones = np.zeros((*self._count.shape[:2], *zone_columns(model)))
        self._zone_weights: Any = None
        self.records = len(layout.times)  # the number of records that every replicate reaches
        self._stopped: Note | None = None

    def add(
        self, first: int, record: int, grid: HomeGrid, state: Array, infections: Any, removed: Array
    ) -> None:
        """Store one record for a batch of replicates, which are numbered from `first`.

        `removed` is the density that has been culled so far, as in `Removals.total`.
        """
        batch = slice(first, first + state.shape[1])
        rows, sums = grid.rows, state.sum((2, 3))
        self._count[batch, record] = sums[rows.mice].T * grid.mice_per_density
        self._virus[batch, record] = sums[rows.virus].sum(0) / np.count_nonzero(grid.habitat)
        self._infections[batch, record] = infections
        if record not in self._frames and not self.model.scenario.zones:
            return
        present = grid.in_cells(state)
        if self.model.scenario.zones:
            culled = np.broadcast_to(removed.sum(0), present.shape[1:])
            columns = np.array([*present[rows.mice], culled])
            self._zones[batch, record] = self._mice_in_zones(grid, columns).transpose(2, 0, 1)
        if record in self._frames:
            by_state = stack_layers(self.model, present[rows.mice], present[rows.virus])
            if grid.size > 1:
                by_state = self.layout.to_map(self.model.landscape, by_state)
            self._maps[batch, self._frames[record]] = by_state.swapaxes(0, 1)

    def _mice_in_zones(self, grid: HomeGrid, density: Array) -> Array:
        """Convert densities [column, batch, y, x] by cell to mice [zone, column, batch].

        A cell of the grid stands for a whole row or column of the map along a collapsed axis.
        """
        part, members = self.layout.named_zones
        if self._zone_weights is None:
            on_grid = np.arange(grid.cells[0] * grid.cells[1]).reshape(grid.cells)
            places = part, self.model.landscape.full(on_grid).ravel()
            by_part = scipy.sparse.csr_array((np.ones(len(part)), places))
            self._zone_weights = scipy.sparse.csr_array(members) @ by_part
        sums: Array = self._zone_weights @ density.reshape(-1, self._zone_weights.shape[1]).T
        return sums.reshape(-1, *density.shape[:2]) * self.model.mice_per_density

    def stop(self, record: int, reason: Note) -> None:
        """End the results of all replicates before this record."""
        self.records, self._stopped = record, reason

    def results(self, method: str, notes: Sequence[Note]) -> xr.Dataset:
        """Return everything recorded as the dataset of a run, with its notes."""
        scenario, notes = self.model.scenario, list(notes)
        of_individuals = ("transmissions", "mice_at", "tracks")
        keys = [f"record.{key}" for key in of_individuals if getattr(scenario.record, key)]
        if scenario.trapping is not None:
            keys.append("[trapping]")
        if keys:
            notes.append(MeanFieldNote.NEEDS_AGENTS(keys=", ".join(keys)))
        return build_results(
            self.model,
            self.layout,
            method=method,
            count=self._count[:, : self.records],
            maps=self._maps,
            virus=self._virus,
            zones=self._zones,
            ledger={"infections": self._infections[:, : self.records]},
            notes=[*notes, self._stopped] if self._stopped else notes,
            attrs={"stopped": str(self._stopped)} if self._stopped else None,
        )
