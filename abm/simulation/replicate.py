"""Run one replicate: advance the engine, which takes the records, and call the observers."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from abm import limits
from abm.engine.driver import Engine, TooManyMice
from abm.engine.mice import Mice
from abm.engine.runtime.population import MousePopulation
from abm.engine.runtime.recording import new_records
from abm.notes import Note
from abm.scenario.model import Model
from abm.simulation.agent_tables import Columns
from abm.simulation.notes import SimulationNote
from abm.simulation.observers import Observer, Snapshots, Tracks
from abm.simulation.plan import Plan
from abm.simulation.records import Arrays, ReplicateRecords, concatenate_columns, nest, unnest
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
        self._records = new_records(plan.model, plan.layout, plan.clock.record_steps)
        self._record_steps: list[int] = plan.clock.record_steps.tolist()
        self._frames: list[int] = plan.layout.frames.tolist()
        self._reset_observers()
        self._build_engine(plan.model.for_replicate(replicate), replicate, saved)
        if saved is None:
            self._call_user_observers()

    def restart(self, replicate: int) -> None:
        """Begin another replicate. This overwrites what `records` gave without a copy."""
        model = self.plan.model.for_replicate(replicate)
        self._reset_observers()
        if model.biology is self.engine.model.biology:
            self.engine.take_infections()
            self.engine.restart(model, replicate)
        else:  # The replicate has other parameter values.
            self._build_engine(model, replicate, None)
        self._call_user_observers()

    def _reset_observers(self) -> None:
        """Create the observers of a new replicate, with no rows."""
        self.stopped: Note | None = None
        self._observers = observers_of(self.plan)
        self._log = next((o for o in self._observers if isinstance(o, Transmissions)), None)
        self._tables: dict[str, list[Columns]] = {}
        self._observed: list[Observation] = []
        self._rows = 0

    def _build_engine(self, model: Model, replicate: int, saved: Arrays | None) -> None:
        """Create the engine, with its founders or with the `saved` mice."""
        self.engine = Engine(
            model,
            self.plan.clock,
            replicate,
            most_mice=self.plan.most_mice,
            threads=self._threads,
            records=self._records,
            logs_infections=self._log is not None,
            population=None if saved is None else self._restore(saved),
            virus=np.array(saved["virus"]) if saved and "virus" in saved else None,
            step=0 if saved is None else int(saved["step"]),
        )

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

    @property
    def recorded(self) -> int:
        """The number of records so far."""
        return bisect_right(self._record_steps, self.engine.step)

    def proceed(self, *, pause_at_records: bool = True) -> None:
        """Advance for a fraction of a second of computing time, by default at most to a record."""
        engine, record_step = self.engine, self._record_steps[self.recorded]
        self._observe()
        pauses = pause_at_records or self._log or self.plan.user_observers
        stop = record_step if pauses else self._record_steps[-1]
        due = (_next_step(observer, engine.step + 1, stop) for observer in self._observers)
        try:
            engine.advance(min([stop, *due]))
        except TooManyMice:
            self.stopped = SimulationNote.TOO_MANY_MICE(limit=self.plan.most_mice, time=engine.time)
        if self._log:
            self._add_rows(self._log.collect(engine))
        if self.stopped:
            return
        if engine.step == record_step:
            self._call_user_observers()
        if self.finished:
            self._observe()
        elif self._rows > limits.TABLE_ROWS / self.plan.replicates:
            self.stopped = SimulationNote.TOO_MANY_ROWS(limit=limits.TABLE_ROWS, time=engine.time)

    def log_infections(self, cases: Mice) -> None:
        """Log mice that a user's code infected. Before the first step, they are first cases."""
        if self._log and self.engine.step:
            self._add_rows(self._log.imported_rows(self.engine, cases))

    def records(self, *, copy: bool = False) -> ReplicateRecords:
        """Return the records so far. Unless they are a `copy`, all but the tables are views."""
        replicate, tables = self.engine.replicate, {}
        for name, pieces in self._tables.items():
            columns = concatenate_columns(pieces)
            rows = len(next(iter(columns.values())))
            tables[name] = {"replicate": np.full(rows, replicate), **columns}
        series = {name: s.copy() if copy else s for name, s in self._series(self.recorded).items()}
        stopped, observed = str(self.stopped or ""), self._observed
        return ReplicateRecords(
            np.array([replicate]), **series, tables=tables, stopped=stopped, observed=observed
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
            "culled_by_part": self._records.named_zones.culled,
            "shard_start": population.shards.start,
            "shard_size": population.shards.size,
            **nest("mice", population.mice._asdict()),
            **nest("records", self.records().to_arrays()),
        }

    def _series(self, rows: int) -> Arrays:
        """Return views of the engine's first `rows` records, as the `SERIES` of one replicate."""
        kept = self._records
        maps = kept.maps[: bisect_left(self._frames, rows)]
        return {
            "count": kept.counts[None, :rows],
            "ledger": kept.ledger[None, :rows],
            "virus": kept.virus[None, :rows],
            "maps": maps.reshape(1, *maps.shape[:2], *self.plan.layout.map_shape),
            "zones": kept.named_zones.rows[None, :rows],
        }

    def _restore(self, saved: Arrays) -> MousePopulation:
        """Load the records and the virus marks of a saved state, and return its population."""
        records = ReplicateRecords.from_arrays(unnest(saved, "records"), self.plan.model)
        if self._log:
            self._log.marks = deepcopy(unnest(saved, "memory/transmissions"))
        for name, view in self._series(records.count.shape[1]).items():
            view[:] = getattr(records, name)
        self._records.named_zones.culled[:] = saved.get("culled_by_part", 0)
        for name, columns in records.tables.items():
            self._rows += len(columns.pop("replicate"))
            self._tables[name] = [columns]
        shards = saved["shard_start"], saved["shard_size"], saved["ledger"]
        return MousePopulation.restored(Mice(**unnest(saved, "mice")), *shards)

    def _call_user_observers(self) -> None:
        """Call the user's observers on the mice of the record that has just been taken."""
        if self.plan.user_observers:
            time = float(self.plan.layout.times[self.recorded - 1])
            observations = self.plan.user_observers.observe(self.engine, time)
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
