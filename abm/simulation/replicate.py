"""One replicate: the engine, taken from record to record and shown to the observers."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.engine.driver import Engine, TooManyMice
from abm.engine.mice import Mice
from abm.engine.runtime.population import MousePopulation
from abm.notes import Note
from abm.simulation.agent_tables import Columns
from abm.simulation.counts import Counts
from abm.simulation.maps import MapMaker
from abm.simulation.notes import SimulationNote
from abm.simulation.observer import Observer, Snapshots
from abm.simulation.plan import Plan
from abm.simulation.records import Arrays, Records, join, nest, part
from abm.simulation.tracks import Tracks
from abm.simulation.transmissions import Transmissions
from abm.simulation.traps.captures import Traps
from abm.simulation.user_observers import Observation


def observers_of(plan: Plan) -> list[Observer]:
    """The log comes last: to find a step's infections, it lets its one-off culls take place."""
    record = plan.model.scenario.record
    wanted: list[tuple[object, type[Observer]]] = [
        (record.mice_at, Snapshots),
        (plan.model.scenario.trapping, Traps),
        (record.tracks, Tracks),
        (record.transmissions, Transmissions),
    ]
    return [observer(plan) for asked, observer in wanted if asked]


class Simulation:
    """Call `proceed` until `finished`. `saved`, from `save`, resumes an earlier state exactly."""

    def __init__(
        self,
        plan: Plan,
        replicate: int = 0,
        *,
        threads: int = 1,
        saved: Mapping[str, NDArray[Any]] | None = None,
    ) -> None:
        self.plan, self._threads = plan, threads
        self.stopped: Note | None = None
        self._observers = observers_of(plan)
        self._counts = Counts(len(plan.layout.times), len(plan.model.classes))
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
        for observer in self._observers:
            observer.attach(self.engine)
        if saved is None:
            self._record()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy resumes from `save`, since the engine holds the addresses of its own arrays."""
        arguments = self.plan, self.engine.replicate, self._threads, self.save()
        return _resumed, arguments, {"stopped": self.stopped}

    @property
    def recorded(self) -> int:
        """The number of records so far."""
        return self._counts.taken

    @property
    def finished(self) -> bool:
        return bool(self.stopped) or self.engine.step == self.plan.clock.steps

    def proceed(self) -> None:
        """Work for a fraction of a second, up to the next record at most."""
        engine, record_step = self.engine, int(self.plan.clock.record_steps[self.recorded])
        self._observe()
        watched = (
            _next_step(observer, engine.step + 1, record_step) for observer in self._observers
        )
        try:
            engine.advance(min([record_step, *watched]))
        except TooManyMice:
            self.stopped = SimulationNote.TOO_MANY_MICE(limit=self.plan.most_mice, time=engine.time)
        for observer in self._observers:
            self._add_rows(observer.collect(engine))
        if self.stopped:
            return
        if engine.step == record_step:
            self._record()
        if self.finished:
            self._observe()
        elif self._rows > limits.TABLE_ROWS / self.plan.replicates:
            self.stopped = SimulationNote.TOO_MANY_ROWS(limit=limits.TABLE_ROWS, time=engine.time)

    def note_infections(self, cases: Mice) -> None:
        """Tell the observers of mice that were infected between two steps."""
        for observer in self._observers:
            self._add_rows(observer.infected_from_outside(self.engine, cases))

    def records(self) -> Records:
        """Return the records so far. Their counts, ledger and maps are no copy."""
        replicate, tables = self.engine.replicate, {}
        for name, pieces in self._tables.items():
            columns = join(pieces)
            rows = len(next(iter(columns.values())))
            tables[name] = {"replicate": np.full(rows, replicate), **columns}
        return Records(
            replicates=np.array([replicate]),
            count=self._counts.by_class[None, : self.recorded],
            ledger=self._counts.ledger[None, : self.recorded],
            virus=np.array([self._virus]),
            maps=self._maps[None, : self._frames],
            tables=tables,
            stopped=str(self.stopped or ""),
            observed=self._observed,
        )

    def save(self) -> Arrays:
        """Return the whole state. Its large arrays are the engine's own, until it goes on."""
        population, memories = self.engine.population, Arrays()
        for observer in self._observers:
            memories |= nest(f"memory/{observer.tables[0]}", observer.memory)
        return {
            **memories,
            "step": np.array(self.engine.step),
            "ledger": population.ledger(),
            "virus": self.engine.virus,
            "shard_start": population.shards.start,
            "shard_size": population.shards.size,
            **nest("mice", population.mice._asdict()),
            **nest("records", self.records().to_arrays()),
        }

    def _restore(self, saved: Mapping[str, NDArray[Any]]) -> MousePopulation:
        records = Records.from_arrays(part(saved, "records"))
        records = records.with_layers(self._maps.shape[1])
        for observer in self._observers:
            observer.memory = {
                name: np.array(kept)
                for name, kept in part(saved, f"memory/{observer.tables[0]}").items()
            }
        self._counts.restore(records.count[0], records.ledger[0])
        self._virus, self._frames = list(records.virus[0]), records.maps.shape[1]
        self._maps[: self._frames] = records.maps[0]
        for name, columns in records.tables.items():
            self._rows += len(columns.pop("replicate"))
            self._tables[name] = [columns]
        mice = Mice(**part(saved, "mice"))
        return MousePopulation.restored(
            mice, saved["shard_start"], saved["shard_size"], saved["ledger"]
        )

    def _record(self) -> None:
        engine, frames, drawn = self.engine, self.plan.layout.frames, self._frames
        if drawn < len(frames) and frames[drawn] == self.recorded:
            self._map_maker.draw(engine, self._maps[drawn])
            self._frames += 1
        self._counts.take(engine.population)
        virus = engine.virus
        self._virus.append(
            virus.sum() / engine.model.landscape.habitat_cells if len(virus) else 0.0
        )
        if self.plan.user_observers:
            time = float(self.plan.layout.times[self.recorded - 1])
            found = self.plan.user_observers.observe(engine, time)
            self._observed += found
            self._rows += sum(len(each.rows) for each in found)

    def _observe(self) -> None:
        step = self.engine.step
        for observer in self._observers:
            if _next_step(observer, step, -1) == step:
                self._add_rows(observer.observe(self.engine, self._tables))

    def _add_rows(self, rows: Mapping[str, Columns]) -> None:
        for name, columns in rows.items():
            self._tables.setdefault(name, []).append(columns)
            self._rows += len(next(iter(columns.values())))


def _resumed(plan: Plan, replicate: int, threads: int, saved: Arrays) -> Simulation:
    return Simulation(plan, replicate, threads=threads, saved=saved)


def _next_step(observer: Observer, earliest: int, otherwise: int) -> int:
    index = bisect_left(observer.steps, earliest)
    return observer.steps[index] if index < len(observer.steps) else otherwise
