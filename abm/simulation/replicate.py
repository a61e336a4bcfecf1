"""Run one replicate: advance the engine from record to record, and call the observers."""

from bisect import bisect_left
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from abm import limits
from abm.engine.driver import Engine, TooManyMice
from abm.engine.mice import LedgerEntry, Mice
from abm.engine.runtime.population import MousePopulation
from abm.notes import Note
from abm.simulation.agent_tables import Columns
from abm.simulation.notes import SimulationNote
from abm.simulation.observers import Observer, Snapshots, Tracks
from abm.simulation.plan import Plan
from abm.simulation.records import (
    Arrays,
    MapMaker,
    ReplicateRecords,
    concatenate_columns,
    count_population,
    nest,
    unnest,
)
from abm.simulation.transmissions import Transmissions
from abm.simulation.traps.captures import Traps
from abm.simulation.user_observers import Observation


def observers_of(plan: Plan) -> list[Observer]:
    """Create the observers that the plan's scenario asks for.

    The transmission log must come last: to prepare for a step's infections, it makes the engine
    apply that step's one-off culls, and the other observers must see the mice before those.
    """
    record = plan.model.scenario.record
    wanted: list[tuple[object, type[Observer]]] = [
        (record.mice_at, Snapshots),
        (plan.model.scenario.trapping, Traps),
        (record.tracks, Tracks),
        (record.transmissions, Transmissions),
    ]
    return [observer(plan) for requested, observer in wanted if requested]


class Simulation:
    """One replicate with time steps: its engine, its observers and its records so far.

    Call `proceed` until `finished`. To resume exactly, pass the output of `save` as `saved`.
    """

    def __init__(
        self, plan: Plan, replicate: int = 0, threads: int = 1, saved: Arrays | None = None
    ) -> None:
        self.plan, self._threads = plan, threads
        self.stopped: Note | None = None
        self._observers = observers_of(plan)
        self._log = next((o for o in self._observers if isinstance(o, Transmissions)), None)
        self.recorded = 0  # the number of records so far
        self._counts = np.zeros((len(plan.layout.times), len(plan.model.classes)), dtype=np.int64)
        self._ledger = np.zeros((len(plan.layout.times), len(LedgerEntry)), dtype=np.int64)
        self._virus: list[float] = []
        self._map_maker, self._frames = MapMaker(plan.model, plan.layout), 0
        self._maps = np.zeros((len(plan.layout.frames), *self._map_maker.shape), dtype=np.float32)
        self._tables: dict[str, list[Columns]] = {}
        self._observed: list[Observation] = []
        self._rows = 0
        self.engine = Engine(
            plan.model.for_replicate(replicate),
            plan.clock,
            replicate,
            most_mice=plan.most_mice,
            threads=threads,
            population=None if saved is None else self._restore(saved),
            virus=np.array(saved["virus"]) if saved and "virus" in saved else None,
            step=0 if saved is None else int(saved["step"]),
        )
        if self._log:
            self.engine.keep_log()
        if saved is None:
            self._record()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle and copy through `save`, since the engine holds raw addresses of its arrays."""
        arguments = self.plan, self.engine.replicate, self._threads, self.save()
        return Simulation, arguments, {"stopped": self.stopped}

    @property
    def finished(self) -> bool:
        return bool(self.stopped) or self.engine.step == self.plan.clock.steps

    @property
    def replicates_done(self) -> float:
        """The finished fraction of this replicate."""
        return self.engine.step / self.plan.clock.steps

    def proceed(self) -> None:
        """Advance for a fraction of a second of computing time, at most to the next record."""
        engine, record_step = self.engine, int(self.plan.clock.record_steps[self.recorded])
        self._observe()
        due = (_next_step(observer, engine.step + 1, record_step) for observer in self._observers)
        try:
            engine.advance(min([record_step, *due]))
        except TooManyMice:
            self.stopped = SimulationNote.TOO_MANY_MICE(limit=self.plan.most_mice, time=engine.time)
        if self._log:
            self._add_rows(self._log.collect(engine))
        if self.stopped:
            return
        if engine.step == record_step:
            self._record()
        if self.finished:
            self._observe()
        elif self._rows > limits.TABLE_ROWS / self.plan.replicates:
            self.stopped = SimulationNote.TOO_MANY_ROWS(limit=limits.TABLE_ROWS, time=engine.time)

    def log_infections(self, cases: Mice) -> None:
        """Log mice that a user's code infected. Before the first step, they are first cases."""
        if self._log and self.engine.step:
            self._add_rows(self._log.imported_rows(self.engine, cases))

    def records(self) -> ReplicateRecords:
        """Return the records so far. The counts, ledger and maps are views, not copies."""
        replicate, tables = self.engine.replicate, {}
        for name, pieces in self._tables.items():
            columns = concatenate_columns(pieces)
            rows = len(next(iter(columns.values())))
            tables[name] = {"replicate": np.full(rows, replicate), **columns}
        return ReplicateRecords(
            replicates=np.array([replicate]),
            count=self._counts[None, : self.recorded],
            ledger=self._ledger[None, : self.recorded],
            virus=np.array([self._virus]),
            maps=self._maps[None, : self._frames],
            tables=tables,
            stopped=str(self.stopped or ""),
            observed=self._observed,
        )

    def save(self) -> Arrays:
        """Return the whole state as named arrays, for a checkpoint.

        The large arrays are not copied, so they are valid only until the engine advances.
        """
        population = self.engine.population
        return {
            **nest("memory/transmissions", self._log.marks if self._log else {}),
            "step": np.array(self.engine.step),
            "ledger": population.ledger(),
            "virus": self.engine.virus,
            "shard_start": population.shards.start,
            "shard_size": population.shards.size,
            **nest("mice", population.mice._asdict()),
            **nest("records", self.records().to_arrays()),
        }

    def _restore(self, saved: Arrays) -> MousePopulation:
        """Load the records and the virus marks of a saved state, and return its population."""
        records = ReplicateRecords.from_arrays(unnest(saved, "records"), self.plan.model)
        if self._log:
            self._log.marks = deepcopy(unnest(saved, "memory/transmissions"))
        self.recorded = rows = records.count.shape[1]
        self._counts[:rows], self._ledger[:rows] = records.count[0], records.ledger[0]
        self._virus, self._frames = list(records.virus[0]), records.maps.shape[1]
        self._maps[: self._frames] = records.maps[0]
        for name, columns in records.tables.items():
            self._rows += len(columns.pop("replicate"))
            self._tables[name] = [columns]
        mice = Mice(**unnest(saved, "mice"))
        shards = saved["shard_start"], saved["shard_size"], saved["ledger"]
        return MousePopulation.restored(mice, *shards)

    def _record(self) -> None:
        """Record the counts, the virus and any map that is due, and call the user's observers."""
        engine, layout, row = self.engine, self.plan.layout, self.recorded
        if self._frames < len(layout.frames) and layout.frames[self._frames] == row:
            self._map_maker.draw(engine, self._maps[self._frames])
            self._frames += 1
        count_population(engine.population, self._counts[row], self._ledger[row], self._counts[0])
        self.recorded += 1
        virus, land = engine.virus, engine.model.landscape
        self._virus.append(virus.sum() / land.habitat_cells if len(virus) else 0.0)
        if self.plan.user_observers:
            observations = self.plan.user_observers.observe(engine, float(layout.times[row]))
            self._observed += observations
            self._rows += sum(len(observation.rows) for observation in observations)

    def _observe(self) -> None:
        """Call each observer that is due at the present step, and keep its rows."""
        step = self.engine.step
        for observer in self._observers:
            if _next_step(observer, step, -1) == step:
                self._add_rows(observer.observe(self.engine, self._tables))

    def _add_rows(self, rows: Mapping[str, Columns]) -> None:
        """Append rows to the named tables, and count them against the limit on rows."""
        for name, columns in rows.items():
            self._tables.setdefault(name, []).append(columns)
            self._rows += len(next(iter(columns.values())))


def _next_step(observer: Observer, earliest: int, default: int) -> int:
    """Return the observer's first step at or after `earliest`, or `default` if there is none."""
    index = bisect_left(observer.steps, earliest)
    return observer.steps[index] if index < len(observer.steps) else default
