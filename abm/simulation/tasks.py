"""A task is some replicates of one plan: what a worker is given at a time."""

import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from abm.progress import Advance, ignore
from abm.simulation.batches import can_batch, run_together
from abm.simulation.checkpoints import Checkpoints
from abm.simulation.exact_batch import ExactBatch
from abm.simulation.plan import Plan
from abm.simulation.records import Records, merge
from abm.simulation.replicate import Simulation

WORK_OF_A_TASK = 30_000_000  # mouse-steps; replicates smaller than this are grouped
OVERHEAD_OF_A_RECORD = 20_000  # as mouse-steps, outside a batch


class Interrupted(Exception):
    """The task was told to stop."""


@dataclass(frozen=True)
class Setting:
    """What a task has to hand on this machine. On a cluster it has the defaults."""

    threads: int = 1
    advance: Advance = ignore
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    stop: threading.Event = field(default_factory=threading.Event)


def divide(plan: Plan, done: Sequence[Records], workers: int) -> Iterator[range]:
    """Yield stretches of the replicates that are still to do."""
    finished = {replicate for records in done for replicate in records.replicates.tolist()}
    overhead = 0 if can_batch(plan) else OVERHEAD_OF_A_RECORD * len(plan.layout.times)
    size = max(1, min(int(WORK_OF_A_TASK / (plan.work + overhead)), plan.replicates // workers))
    first = 0
    for replicate in range(plan.replicates + 1):
        skipped = replicate in finished
        if skipped or replicate == plan.replicates or replicate - first == size:
            if replicate > first:
                yield range(first, replicate)
            first = replicate + skipped


def saved_name(plan: Plan, replicate: int) -> str:
    """Return the name under which a checkpoint holds the replicates that start at this one."""
    return f"{plan.fingerprint}-{replicate}"


def run_task(plan: Plan, replicates: range, setting: Setting | None = None) -> Records:
    setting, parts, left = setting or Setting(), [], set(replicates)
    if plan.exact:
        batches = [replicates] if can_batch(plan) else [range(r, r + 1) for r in replicates]
        return merge([_run(plan, some, setting) for some in batches])
    if can_batch(plan):
        batch = run_together(plan, replicates)
        setting.advance(plan.work * len(batch.replicates))
        left -= set(batch.replicates.tolist())
        parts += [batch] if len(batch.replicates) else []
    return merge(parts + [_run(plan, range(r, r + 1), setting) for r in sorted(left)])


def _run(plan: Plan, replicates: range, setting: Setting) -> Records:
    """Take one replicate, or an exact batch, to its end; with checkpoints, and ready to stop."""
    checkpoints, first = setting.checkpoints, replicates[0]
    saved = checkpoints.saved_state(saved_name(plan, first))
    simulation = (
        ExactBatch(plan, replicates, saved)
        if plan.exact
        else Simulation(plan, first, threads=setting.threads, saved=saved)
    )
    reported, saved_at = 0.0, time.monotonic()
    while not simulation.finished:
        stopping = setting.stop.is_set()
        if checkpoints.folder and (stopping or time.monotonic() - saved_at >= checkpoints.wait):
            checkpoints.save_state(saved_name(plan, first), simulation.save())
            saved_at = time.monotonic()
        if stopping:
            raise Interrupted
        simulation.proceed()
        done = _replicates_done(simulation)
        setting.advance(plan.work * (done - reported))
        reported = done
    return simulation.records()


def _replicates_done(simulation: ExactBatch | Simulation) -> float:
    if isinstance(simulation, ExactBatch):
        return simulation.done
    return simulation.engine.step / simulation.plan.clock.steps
