"""Split replicates into tasks, and run the tasks on local threads or on a Dask cluster.

A task is a range of replicates of one plan. The results do not depend on where it runs.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby

from abm import limits
from abm.progress import Advance, ignore
from abm.simulation.batches import ExactBatch
from abm.simulation.checkpoints import Checkpoints
from abm.simulation.cluster import connect
from abm.simulation.plan import Plan
from abm.simulation.records import ReplicateRecords, merge_records
from abm.simulation.replicate import Simulation
from abm.waiting import closing_pool, completed

WORK_PER_TASK = 30_000_000  # mouse-steps; replicates smaller than this are grouped
WORK_PER_START = 20_000  # the cost of beginning a replicate with time steps, in mouse-steps
Task = tuple[Plan, range]
Collect = Callable[[Plan, ReplicateRecords], None]


class Interrupted(Exception):
    """Raised in a task when its context's `stop` event is set."""


@dataclass(frozen=True)
class TaskContext:
    """A task's threads, progress callback, checkpoints and stop event. A cluster uses defaults."""

    threads: int = 1
    advance: Advance = ignore
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    stop: threading.Event = field(default_factory=threading.Event)


def split_replicates(plan: Plan, done: Sequence[ReplicateRecords], workers: int) -> Iterator[range]:
    """Yield the replicates that are not yet `done`, as ranges that each make one task."""
    finished = {replicate for records in done for replicate in records.replicates.tolist()}
    overhead = 0 if plan.exact else WORK_PER_START
    size = max(1, min(int(WORK_PER_TASK / (plan.work + overhead)), plan.replicates // workers))
    for is_finished, consecutive in groupby(range(plan.replicates), finished.__contains__):
        if not is_finished:
            waiting = list(consecutive)
            yield from (range(r, min(r + size, waiting[-1] + 1)) for r in waiting[::size])


def checkpoint_name(plan: Plan, replicate: int) -> str:
    """Return the name under which a checkpoint holds the replicates that start at this one."""
    return f"{plan.fingerprint}-{replicate}"


def run_task(plan: Plan, replicates: range, context: TaskContext | None = None) -> ReplicateRecords:
    """Run a range of replicates of a plan, and return their records.

    A replicate resumes from any saved state. Replicates with time steps otherwise share one
    `Simulation`, and those of the exact method run as one batch if they share their model.
    """
    context, parts, simulation = context or TaskContext(), [], None
    size = len(replicates) if plan.exact and not plan.model.varies_by_replicate else 1
    for first in replicates[::size]:
        name = checkpoint_name(plan, first)
        saved = context.checkpoints.saved_state(name)
        if plan.exact:
            batch = ExactBatch(plan, range(first, first + size), saved)
            _finish(batch, batch.proceed, name, context, plan.work)
            parts.append(batch.records())
            continue
        if simulation and not saved:
            simulation.restart(first)
        else:
            simulation = Simulation(plan, first, context.threads, saved)
        proceed = partial(simulation.proceed, pause_at_records=False)
        _finish(simulation, proceed, name, context, plan.work)
        parts.append(simulation.records(copy=first != replicates[-1]))
    return merge_records(parts)


def _finish(
    simulation: ExactBatch | Simulation,
    proceed: Callable[[], None],
    name: str,
    context: TaskContext,
    work: float,
) -> None:
    """Run a simulation to its end, saving its state at intervals and when told to stop.

    `name` is that of its checkpoint, and `work` is the progress to report for each replicate.
    """
    checkpoints, reported, saved_at = context.checkpoints, 0.0, time.monotonic()
    while not simulation.finished:
        stopping = context.stop.is_set()
        if checkpoints.folder and (stopping or time.monotonic() - saved_at >= checkpoints.wait):
            checkpoints.save_state(name, simulation.save())
            saved_at = time.monotonic()
        if stopping:
            raise Interrupted
        proceed()
        context.advance(work * (simulation.replicates_done - reported))
        reported = simulation.replicates_done


def run_locally(tasks: list[Task], context: TaskContext, collect: Collect) -> None:
    """Run tasks in parallel threads, and pass the records of each to `collect`.

    Memory may limit how many run at once. Any cores left over share the mice within each task.
    """
    largest = max(plan.bytes for plan, _ in tasks)
    threads = limits.side_by_side(context.threads, limits.BYTES_OF_A_THREAD)
    workers = limits.side_by_side(min(threads, len(tasks)), largest + limits.BYTES_OF_A_THREAD)
    task_context = replace(context, threads=threads // workers)

    def work(plan: Plan, replicates: range) -> None:
        collect(plan, run_task(plan, replicates, task_context))

    # Even a single task gets a thread: Ctrl-C then arrives here, never in the middle of a step.
    with closing_pool(ThreadPoolExecutor(workers, thread_name_prefix="hantasim")) as pool:
        try:
            for future in completed([pool.submit(work, *task) for task in tasks]):
                future.result()
        finally:
            context.stop.set()


def run_on_cluster(tasks: list[Task], address: str, context: TaskContext, collect: Collect) -> None:
    """Run tasks on the Dask cluster at `address`, and pass the records of each to `collect`."""
    runners = {plan.fingerprint: partial(run_task, plan) for plan, _ in tasks}
    calls = [(runners[plan.fingerprint], replicates) for plan, replicates in tasks]
    with connect(address) as cluster:
        for index, records in cluster.run(calls):
            plan, _ = tasks[index]
            context.advance(plan.work * len(records.replicates))
            collect(plan, records)
