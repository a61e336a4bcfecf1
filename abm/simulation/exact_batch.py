"""Consecutive replicates of one model under the exact method."""

import numpy as np

from abm.engine.random import RandomKey
from abm.exact.cell import CellState, build_cell, new_state
from abm.exact.events import new_workspace
from abm.exact.limits import work_of_an_event
from abm.exact.replicates import ExactRecords, new_records, run_replicates
from abm.exact.timetable import build_timetable
from abm.results.layout import map_layers
from abm.simulation.notes import SimulationNote
from abm.simulation.plan import Plan
from abm.simulation.records import Arrays, Records, nest, part

WORK_OF_A_CALL = 6_000_000  # mouse-steps: a fraction of a second, after which Ctrl-C is heard


class ExactBatch:
    """Call `proceed` until `finished`. `saved`, from `save`, resumes an earlier state exactly."""

    def __init__(self, plan: Plan, replicates: range, saved: Arrays | None = None) -> None:
        model = plan.model.for_replicate(replicates[0])
        self._plan, self._replicates = plan, replicates
        self._cell = build_cell(model, plan.most_mice)
        self._table = build_timetable(model, plan.layout.times)
        self._work = new_workspace(self._cell, self._table)
        self._state = new_state(self._cell)
        self._records = new_records(self._state, self._table, len(replicates))
        # Other threads cut the replicates otherwise only where each is short: those begin again.
        if saved and len(saved["records/reached"]) == len(replicates):
            self._state = CellState(**part(saved, "state"))
            self._records = ExactRecords(**part(saved, "records"))

    @property
    def done(self) -> float:
        """The replicates so far, with the share of the one under way."""
        (now,) = self._state.now
        return float(now["replicate"] + now["time"] / self._table.edges[-1])

    @property
    def finished(self) -> bool:
        return bool(self._state.now["replicate"][0] == len(self._replicates))

    def proceed(self) -> None:
        """Work for a fraction of a second."""
        model = self._plan.model
        first = RandomKey(model.scenario.run.seed, self._replicates[0], 0)
        budget = int(WORK_OF_A_CALL / work_of_an_event(model))
        run_replicates(
            self._cell, self._table, self._state, self._work, self._records, first, budget
        )

    def save(self) -> Arrays:
        return nest("state", self._state._asdict()) | nest("records", self._records._asdict())

    def records(self) -> Records:
        """Return the records that all the replicates reached."""
        plan, (counts, ledger, virus, reached, ended) = self._plan, self._records
        shortest, stopped = reached.argmin(), ""
        if reached[shortest] < len(plan.layout.times):
            stopped = str(SimulationNote.TOO_MANY_MICE(limit=plan.most_mice, time=ended[shortest]))
        kept = np.s_[:, : reached[shortest]]
        maps = np.zeros((len(reached), 0, map_layers(plan.model), 1, 1), dtype=np.float32)
        replicates = np.array(self._replicates)
        return Records(replicates, counts[kept], ledger[kept], virus[kept], maps, {}, stopped)
