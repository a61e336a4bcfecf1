"""Run many replicates of a small, well-mixed population inside one kernel call.

Batches are only a fast path: they give the same results as replicates that run one at a time.
"""

from collections.abc import Sequence

import numpy as np

from abm.engine.events.infection_log import new_infections, new_log
from abm.engine.events.rate_laws import COLUMNS
from abm.engine.events.tables import tabulate_chances
from abm.engine.machine.pinning import pin
from abm.engine.mice import LedgerEntry, empty_mice, new_shards
from abm.engine.random import RandomKey
from abm.engine.runtime.kernels import BatchRecords, run_batch
from abm.engine.runtime.population import place_founders
from abm.engine.runtime.state import (
    SharedState,
    build_world,
    initial_virus,
    new_census,
    new_scratch,
    no_optional_kernels,
)
from abm.engine.runtime.threads import new_team
from abm.exact.cell import CellState, build_cell, new_state
from abm.exact.events import new_workspace
from abm.exact.limits import work_of_an_event
from abm.exact.replicates import ExactRecords, new_records, run_replicates
from abm.exact.timetable import build_timetable
from abm.results.layout import map_layers
from abm.simulation.notes import SimulationNote
from abm.simulation.plan import Plan
from abm.simulation.records import Arrays, ReplicateRecords, nest, unnest
from abm.simulation.replicate import observers_of

MAX_WORK = 30_000_000  # mouse-steps of one replicate: a batch cannot be interrupted
MAX_CHANCES = 3_400_000  # entries in the table of event probabilities for all steps
WORK_PER_CALL = 6_000_000  # mouse-steps: a fraction of a second, so that Ctrl-C acts promptly


def can_batch(plan: Plan) -> bool:
    """Return whether several replicates of the plan can run in one kernel call."""
    if plan.exact:
        return not plan.model.varies_by_replicate
    model, clock, environment = plan.model, plan.clock, plan.model.environment
    chances = clock.steps * environment.zones * len(model.classes) * COLUMNS
    return (
        plan.replicates > 1
        and model.landscape.cells * model.sites_per_cell == 1
        and plan.work <= MAX_WORK
        and clock.last_step == clock.step
        and (environment.constant or chances <= MAX_CHANCES)
        and not (environment.pulses or model.varies_by_replicate or observers_of(plan))
        and not plan.user_observers
    )


def run_stepped_batch(plan: Plan, replicates: Sequence[int]) -> ReplicateRecords:
    """Run consecutive replicates with time steps in one kernel call, and return their records.

    A replicate that outgrows its arrays is left out, and the caller must run it again by itself.
    """
    model, clock = plan.model, plan.clock
    world = build_world(model, clock.step, initial_virus(model))
    founders = place_founders(model, world.grid, 0)
    size = max(len(founders.id), min(int(8 * plan.mice) + 4096, plan.most_mice))
    steps = 1 if model.environment.constant else clock.steps
    shape = len(replicates), len(clock.record_steps)
    records = BatchRecords(
        steps=clock.record_steps,
        counts=np.zeros((*shape, len(model.classes)), dtype=np.int64),
        ledger=np.zeros((*shape, len(LedgerEntry)), dtype=np.int64),
        virus=np.zeros(shape),
        complete=np.zeros(len(replicates), dtype=bool),
    )
    shard = new_shards(np.array([0]), np.array([size]), 0)
    mice = empty_mice(shard.start[-1])
    log = new_log(new_infections(0), np.zeros(1, dtype=np.int64), shard, 1)
    run_batch(
        pin(founders),
        pin(SharedState(mice, shard, new_census(world), log, new_team(1), no_optional_kernels())),
        pin(world),
        tabulate_chances(model, np.arange(steps, dtype=np.float64) * clock.step, clock.step),
        model.scenario.run.seed,
        replicates[0],
        pin(new_scratch(world, size, size)),
        pin(records),
    )
    done = records.complete
    maps = np.zeros((done.sum(), 0, map_layers(model), 1, 1), dtype=np.float32)  # no frames
    count, ledger, virus = records.counts[done], records.ledger[done], records.virus[done]
    return ReplicateRecords(np.array(replicates)[done], count, ledger, virus, maps, {})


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
        return ReplicateRecords(np.array(self._replicates), *series, maps, {}, stopped)
