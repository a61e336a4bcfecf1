"""The fast path for small, well-mixed populations. Its results are those of the ordinary path."""

from collections.abc import Sequence

import numpy as np

from abm.engine.events.infection_log import new_infections, new_log
from abm.engine.events.rate_laws import COLUMNS
from abm.engine.events.tables import tabulate_chances
from abm.engine.machine.pinning import pin
from abm.engine.mice import LedgerEntry, empty_mice, new_shards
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
from abm.results.layout import map_layers
from abm.simulation.plan import Plan
from abm.simulation.records import Records
from abm.simulation.replicate import observers_of

MOST_WORK = 30_000_000  # mouse-steps of one replicate: a batch cannot be interrupted
MOST_CHANCES = 3_400_000


def can_batch(plan: Plan) -> bool:
    if plan.exact:
        return not plan.model.varies_by_replicate
    model, clock, environment = plan.model, plan.clock, plan.model.environment
    schedule = clock.steps * environment.zones * len(model.classes) * COLUMNS
    return (
        plan.replicates > 1
        and model.landscape.cells * model.sites_per_cell == 1
        and plan.work <= MOST_WORK
        and clock.last_step == clock.step
        and (environment.constant or schedule <= MOST_CHANCES)
        and not (environment.pulses or model.varies_by_replicate or observers_of(plan))
        and not plan.user_observers
    )


def run_together(plan: Plan, replicates: Sequence[int]) -> Records:
    """Run consecutive replicates. Any that outgrows its arrays is left out of the records."""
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
    maps = np.zeros((done.sum(), 0, map_layers(model), 1, 1), dtype=np.float32)
    count, ledger, virus = records.counts[done], records.ledger[done], records.virus[done]
    return Records(np.array(replicates)[done], count, ledger, virus, maps, {})
