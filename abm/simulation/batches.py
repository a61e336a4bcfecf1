"""Run many replicates by the exact method inside one kernel call."""

import numpy as np

from abm.engine.mice import LedgerEntry
from abm.engine.random import RandomKey
from abm.exact.cell import CellState, build_cell, new_state
from abm.exact.events import new_workspace
from abm.exact.limits import work_of_an_event
from abm.exact.replicates import ExactRecords, new_records, run_replicates
from abm.exact.timetable import build_timetable
from abm.results.layout import map_layers
from abm.simulation.notes import SimulationNote
from abm.simulation.plan import Plan
from abm.simulation.records import Arrays, ReplicateRecords, nest, unnest

WORK_PER_CALL = 6_000_000  # mouse-steps: a fraction of a second, so that Ctrl-C acts promptly


class ExactBatch:
    """Consecutive replicates of one model, simulated by the exact method.

    Call `proceed` until `finished`. To resume exactly, pass the output of `save` as `saved`.
    """

    def __init__(self, plan: Plan, replicates: range, saved: Arrays | None = None) -> None:
        model = plan.model.for_replicate(replicates[0])
        self._plan, self._replicates = plan, replicates
        self._cell = build_cell(model, plan.most_mice)
        self._table = build_timetable(model, plan.layout.times)
        self._workspace = new_workspace(self._cell, self._table)
        self._state = new_state(self._cell)
        self._records = new_records(self._state, self._table, len(replicates))
        # A resume with another number of threads may regroup short replicates. Those start again.
        if saved and len(saved["records/reached"]) == len(replicates):
            self._state = CellState(**unnest(saved, "state"))
            self._records = ExactRecords(**unnest(saved, "records"))

    @property
    def replicates_done(self) -> float:
        """The number of finished replicates, plus the finished fraction of the current one."""
        (now,) = self._state.now
        return float(now["replicate"] + now["time"] / self._table.edges[-1])

    @property
    def finished(self) -> bool:
        return bool(self._state.now["replicate"][0] == len(self._replicates))

    def proceed(self) -> None:
        """Simulate further events, for a fraction of a second of computing time."""
        model = self._plan.model
        first = RandomKey(model.scenario.run.seed, self._replicates[0], 0)
        budget = int(WORK_PER_CALL / work_of_an_event(model))
        run_replicates(
            self._cell, self._table, self._state, self._workspace, self._records, first, budget
        )

    def save(self) -> Arrays:
        """Return the whole state as named arrays, for a checkpoint."""
        return nest("state", self._state._asdict()) | nest("records", self._records._asdict())

    def records(self) -> ReplicateRecords:
        """Return the records, cut to the record times that all the replicates reached."""
        plan, (counts, ledger, virus, reached, ended) = self._plan, self._records
        shortest, stopped = reached.argmin(), ""
        if reached[shortest] < len(plan.layout.times):
            stopped = str(SimulationNote.TOO_MANY_MICE(limit=plan.most_mice, time=ended[shortest]))
        kept = np.s_[:, : reached[shortest]]
        maps = np.zeros((len(reached), 0, map_layers(plan.model), 1, 1), dtype=np.float32)
        series = counts[kept], ledger[kept], virus[kept]
        whole_cell = np.concatenate([counts[kept], ledger[kept][..., [LedgerEntry.CULLED]]], -1)
        zones = whole_cell[:, :, None].repeat(len(plan.model.scenario.zones), axis=2)
        return ReplicateRecords(np.array(self._replicates), *series, maps, zones, {}, stopped)
