"""Running the agents: all the replicates of one scenario, or of many."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from abm.engine.mice import LedgerEntry
from abm.engine.runtime.population import expected_founders
from abm.errors import InputError
from abm.execution import Execution
from abm.notes import Note, log_notes
from abm.progress import progress
from abm.progress_bars import shows_progress
from abm.results import build_results
from abm.results.layout import map_layers
from abm.scenario.loading import Source, with_replicates
from abm.simulation.checkpoints import Checkpoints
from abm.simulation.notes import SimulationNote
from abm.simulation.plan import Plan, make_plan
from abm.simulation.records import Records, merge
from abm.simulation.replicate import observers_of
from abm.simulation.tasks import Setting, divide, saved_name
from abm.simulation.user_observers import Functions, UserObservers, observed_tables
from abm.simulation.workers import run_locally, run_on_cluster

RECORDS = "records"  # their kind in a checkpoint
TASKS_FOR_A_CLUSTER = 256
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
        replicates: In place of the scenario's `run.replicates`.
        threads: The cores to use; by default, all. The results do not depend on it.
        scheduler: The address of a Dask scheduler to run the replicates on.
        progress: Whether to show how far the work is, in a notebook or on a terminal.
        observers: Functions to call at each record, one at a time, with a data frame of the living
            mice: `replicate`, `time`, and the columns of `MouseModel.mice`. What a function
            returns is kept as `table(results, NAME)`, where NAME is its own, or its key if this
            is a dictionary. They change no result.
    """
    plan = make_plan(with_replicates(scenario, replicates))
    if observers is not None:
        plan = _observed(plan, UserObservers(observers), on_a_cluster=bool(scheduler))
    return run_plans([plan], Execution(threads, scheduler))[0]


def _observed(plan: Plan, observers: UserObservers, *, on_a_cluster: bool) -> Plan:
    if not observers.functions:
        return plan
    if plan.exact:
        raise InputError(
            'run.method = "exact" counts mice by class, and has no single ones to show to '
            'observers. Remove the observers, or set run.method = "steps".'
        )
    if on_a_cluster:
        observers.check_can_travel()
    return replace(plan, user_observers=observers)


def run_plans(
    plans: Sequence[Plan],
    execution: Execution,
    checkpoints: Checkpoints | None = None,
    label: str = "Simulating",
) -> list[xr.Dataset]:
    """Run the replicates of all the plans from one queue, but for those already in a checkpoint."""
    threads, scheduler = execution.cores, execution.scheduler
    checkpoints = checkpoints or Checkpoints()
    distinct = {plan.fingerprint: plan for plan in plans}
    done = _saved_records(distinct, checkpoints)
    for plan in distinct.values():
        observers_of(plan)  # they refuse bad settings now, before the work
    workers = TASKS_FOR_A_CLUSTER if scheduler else threads
    tasks = [
        (plan, some) for key, plan in distinct.items() for some in divide(plan, done[key], workers)
    ]

    def collect(plan: Plan, records: Records) -> None:
        done[plan.fingerprint].append(records)
        name = saved_name(plan, records.replicates[0])
        states = (saved_name(plan, replicate) for replicate in records.replicates)
        checkpoints.save(RECORDS, name, records.to_arrays(), replaces=states)

    try:
        with progress(label, sum(plan.work * len(some) for plan, some in tasks)) as advance:
            setting = Setting(threads, advance, checkpoints)
            if tasks and scheduler:
                run_on_cluster(tasks, scheduler, setting, collect)
            elif tasks:
                run_locally(tasks, setting, collect)
    finally:
        checkpoints.flush()
    if scheduler:
        for key, plan in distinct.items():
            log_notes(_unheard_observers(plan, done[key]))
    results = {key: assemble(plan, merge(done.pop(key))) for key, plan in distinct.items()}
    return [results[plan.fingerprint] for plan in plans]


def _saved_records(plans: Mapping[str, Plan], checkpoints: Checkpoints) -> dict[str, list[Records]]:
    """Return the records that an earlier attempt finished, by the fingerprint of their plan."""
    done: dict[str, list[Records]] = {fingerprint: [] for fingerprint in plans}
    for name, arrays in checkpoints.saved(RECORDS).items():
        if plan := plans.get(name.partition("-")[0]):
            records = Records.from_arrays(arrays).with_layers(map_layers(plan.model))
            done[plan.fingerprint].append(records)
    return done


def assemble(plan: Plan, records: Records, *, edited: bool = False) -> xr.Dataset:
    """Return the dataset of a plan's records; if `edited`, it does not pass for the plan's own."""
    ledger = {entry.name.lower(): records.ledger[..., entry] for entry in LedgerEntry}
    clock = plan.stepping
    notes: list[Note | str] = [*(clock.notes if clock else ()), *_rounding_notes(plan, records)]
    attrs: dict[str, str | float] = {"step": clock.step} if clock else {}
    capped, events = (
        int(np.sum(records.ledger[:, -1, entries]))
        for entries in (
            LedgerEntry.CAPPED,
            [LedgerEntry.BIRTHS, LedgerEntry.DEATHS, LedgerEntry.INFECTIONS],
        )
    )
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
        ledger=ledger,
        tables={
            name: observer.present(name, records.tables[name])
            for observer in observers_of(plan)
            for name in observer.tables
            if name in records.tables
        }
        | observed_tables(records.observed),
        notes=notes,
        attrs={"fingerprint": plan.fingerprint, **attrs},
    )


def _unheard_observers(plan: Plan, parts: Sequence[Records]) -> list[Note]:
    """On a cluster, an observer that only appends to a list leaves the user's list empty."""
    heard = {each.name for records in parts for each in records.observed}
    names = plan.user_observers.functions if plan.user_observers else ()
    return [SimulationNote.OBSERVED_ELSEWHERE(name=name) for name in names if name not in heard]


def _rounding_notes(plan: Plan, records: Records) -> Iterator[Note]:
    """Tell where whole mice cannot start as the scenario, and so the mean field, does."""
    classes, expected = plan.model.classes, expected_founders(plan.model.for_replicate(0))
    seeded = classes.course.seeded if classes.infected.any() else "infectious"
    for species in classes.species:
        for words in ((species,), (species, seeded)):
            among = classes.where(*words)
            wanted, found = expected[among].sum(), records.count[0, 0, among].sum()
            if abs(found - wanted) > NOTABLE_ROUNDING * wanted:
                who = " ".join([*words[len(classes.species) == 1 :], "mice"])
                yield SimulationNote.FOUNDERS_ROUNDED(count=found, who=who, expected=wanted)
                break
