"""Run all the replicates of one scenario or of many, and build their datasets."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import xarray as xr

from abm.engine.mice import LedgerEntry
from abm.errors import InputError
from abm.execution import Execution
from abm.notes import Note, log_notes
from abm.progress import progress, shows_progress
from abm.results import build_results
from abm.scenario.loading import Source, with_replicates
from abm.simulation.checkpoints import Checkpoints
from abm.simulation.notes import SimulationNote
from abm.simulation.plan import Plan, make_plan
from abm.simulation.records import ReplicateRecords, merge_records
from abm.simulation.replicate import observers_of
from abm.simulation.tasks import (
    TaskContext,
    checkpoint_name,
    run_locally,
    run_on_cluster,
    split_replicates,
)
from abm.simulation.user_observers import Functions, UserObservers, observed_tables

RECORDS = "records"  # the kind under which a checkpoint holds finished records
TASKS_FOR_A_CLUSTER = 256  # a cluster's replicates are split as if for this many workers
NOTABLE_SHARE_CAPPED = 0.01  # of all events
NOTABLE_ROUNDING = 0.1  # of the founders, or of the infectious ones


@shows_progress
def simulate(
    scenario: Source,
    *,
    replicates: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    observers: Functions | None = None,
) -> xr.Dataset:
    """Run the agents, and return counts by class, densities by state, and maps.

    Args:
        scenario: A scenario, or anything that `load_scenario` takes.
        replicates: The number of replicates, in place of the scenario's `run.replicates`.
        threads: The cores to use; by default, all. The results do not depend on it.
        scheduler: The address of a Dask scheduler to run the replicates on.
        progress: Whether to show how far the work is, in a notebook or on a terminal.
        observers: Functions to call at each record, one at a time, with a data frame of the living
            mice: `replicate`, `time`, and the columns of `MouseModel.mice`. What a function
            returns is kept as `table(results, NAME)`, where NAME is its own, or its key if this
            is a dictionary. They change no result.
    """
    plan = make_plan(with_replicates(scenario, replicates))
    if observers is not None and (user_observers := UserObservers(observers)).functions:
        if plan.exact:
            raise InputError(
                'run.method = "exact" counts mice by class, and has no individuals to show to '
                'observers. Remove the observers, or set run.method = "steps".'
            )
        if scheduler:
            user_observers.check_picklable()
        plan = replace(plan, user_observers=user_observers)
    return run_plans([plan], Execution(threads, scheduler))[0]


def run_plans(
    plans: Sequence[Plan],
    execution: Execution,
    checkpoints: Checkpoints | None = None,
    label: str = "Simulating",
) -> list[xr.Dataset]:
    """Run the replicates of all the plans from one queue, and return a dataset for each plan.

    Replicates that are already in the checkpoint are not run again, and identical plans run once.
    """
    threads, scheduler = execution.cores, execution.scheduler
    checkpoints = checkpoints or Checkpoints()
    distinct = {plan.fingerprint: plan for plan in plans}
    done: dict[str, list[ReplicateRecords]] = {key: [] for key in distinct}
    for name, arrays in checkpoints.saved(RECORDS).items():
        if (key := name.partition("-")[0]) in distinct:
            done[key].append(ReplicateRecords.from_arrays(arrays, distinct[key].model))
    for plan in distinct.values():
        observers_of(plan)  # creating them refuses bad settings before the work starts
    workers = TASKS_FOR_A_CLUSTER if scheduler else threads
    tasks = [
        (plan, replicates)
        for key, plan in distinct.items()
        for replicates in split_replicates(plan, done[key], workers)
    ]

    def collect(plan: Plan, records: ReplicateRecords) -> None:
        done[plan.fingerprint].append(records)
        name = checkpoint_name(plan, records.replicates[0])
        states = (checkpoint_name(plan, replicate) for replicate in records.replicates)
        checkpoints.save(RECORDS, name, records.to_arrays(), replaces=states)

    work = sum(plan.work * len(replicates) for plan, replicates in tasks)
    try:
        with progress(label, work) as advance:
            context = TaskContext(threads, advance, checkpoints)
            if tasks and scheduler:
                run_on_cluster(tasks, scheduler, context, collect)
            elif tasks:
                run_locally(tasks, context, collect)
    finally:
        checkpoints.flush()
    results = {}
    for key, plan in distinct.items():
        if scheduler:
            _warn_of_silent_observers(plan, done[key])
        results[key] = build_dataset(plan, merge_records(done.pop(key)))
    return [results[plan.fingerprint] for plan in plans]


def build_dataset(plan: Plan, records: ReplicateRecords, *, edited: bool = False) -> xr.Dataset:
    """Build the results dataset from a plan's records, with its tables and notes.

    If a user's code `edited` the mice, the fingerprint is marked, so it differs from the plan's.
    """
    ledger = {entry.name.lower(): records.ledger[..., entry] for entry in LedgerEntry}
    clock = plan.stepping
    notes: list[Note | str] = [*(clock.notes if clock else ()), *_rounding_notes(plan, records)]
    attrs: dict[str, str | float] = {"fingerprint": plan.fingerprint}
    if clock:
        attrs["step"] = clock.step
    capped = int(ledger["capped"][:, -1].sum())
    events = sum(int(ledger[name][:, -1].sum()) for name in ("births", "deaths", "infections"))
    if capped > NOTABLE_SHARE_CAPPED * events:
        notes.append(SimulationNote.RATES_CAPPED(capped=capped, events=events))
    if edited:
        notes.append(SimulationNote.EDITED())
        attrs["fingerprint"] = f"{plan.fingerprint}-edited"
    if records.stopped:
        notes.append(records.stopped)
        attrs["stopped"] = records.stopped
    return build_results(
        plan.model,
        plan.layout,
        method="agents",
        count=records.count,
        maps=records.maps,
        virus=records.virus,
        zones=records.zones,
        ledger=ledger,
        tables={
            name: observer.present(name, records.tables[name])
            for observer in observers_of(plan)
            for name in observer.tables
            if name in records.tables
        }
        | observed_tables(records.observed),
        notes=notes,
        attrs=attrs,
    )


def _warn_of_silent_observers(plan: Plan, parts: Sequence[ReplicateRecords]) -> None:
    """Warn of each of the user's observers that returned nothing on a cluster.

    Such an observer probably appends to a list, and on a cluster the user's list stays empty.
    """
    returned = {observation.name for records in parts for observation in records.observed}
    for name in plan.user_observers.functions if plan.user_observers else ():
        if name not in returned:
            log_notes([SimulationNote.OBSERVED_ELSEWHERE(name=name)])


def _rounding_notes(plan: Plan, records: ReplicateRecords) -> Iterator[Note]:
    """Yield a note for each species whose starting numbers were notably changed by rounding.

    The agents start with whole mice, while the mean field starts exactly as the scenario says.
    """
    classes, expected = plan.model.classes, plan.model.for_replicate(0).expected_founders
    seeded = classes.course.seeded if classes.infected.any() else "infectious"
    for species in classes.species:
        for words in ((species,), (species, seeded)):
            among = classes.where(*words)
            wanted, actual = expected[among].sum(), records.count[0, 0, among].sum()
            if abs(actual - wanted) > NOTABLE_ROUNDING * wanted:
                who = " ".join([*(words if len(classes.species) > 1 else words[1:]), "mice"])
                yield SimulationNote.FOUNDERS_ROUNDED(count=actual, who=who, expected=wanted)
                break
