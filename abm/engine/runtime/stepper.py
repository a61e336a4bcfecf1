"""Calling the kernels from Python, and enlarging their arrays when those are full."""

from functools import partial
from typing import Any

import numpy as np

from abm.engine.events.census import Census, Packing
from abm.engine.events.infection_log import Infections, new_infections, new_log
from abm.engine.machine.intrinsics import compile_to_address
from abm.engine.machine.pinning import pin
from abm.engine.mice import Mice
from abm.engine.random import RandomKey
from abm.engine.runtime.kernels import (
    Halt,
    apply_pulse,
    barrier_walk_kernel,
    census_and_shed,
    infection_log_kernel,
    preference_walk_kernel,
    record_kernel,
    run_steps,
)
from abm.engine.runtime.population import SHARD_SIZE, MousePopulation
from abm.engine.runtime.recording import Records
from abm.engine.runtime.state import OptionalKernel, SharedState, new_census, new_scratch
from abm.engine.runtime.threads import new_team, run_on_threads
from abm.engine.structures import Array, MovementTables, Schedule, World
from abm.scenario.environment import Pulse

MIN_LOG_ROWS = 4096  # the infection log doubles whenever it is full


class Stepper:
    """Runs the kernels, and reuses their pinned arguments until the arrays or threads change."""

    def __init__(self, records: Records, most_mice: int, logs_infections: bool) -> None:
        self._records, self._most_mice, self.packing = pin(records), most_mice, Packing.TIGHT
        self._has_records = len(records.steps) > 0
        self._rows = new_infections(MIN_LOG_ROWS if logs_infections else 0)
        self._size = np.zeros(1, dtype=np.int64)  # the rows that are filled

    def adopt(self, world: World) -> None:
        """Work in this world from now on. It must be called before anything is run."""
        self._world, self._pinned_parts = world, World._make(map(pin, world))
        self.pinned_world = pin(self._pinned_parts)
        self.census: Census | None = None
        self.release_mice()

    def pinned_world_with(self, movement: MovementTables) -> World:
        """Return the pinned world with the movement tables of a step of another length."""
        return pin(self._pinned_parts._replace(movement=movement))

    def release_mice(self) -> None:
        """Drop the references to the arrays of mice, so that each is freed when it is replaced."""
        self._state: SharedState | None = None
        self._pinned_state: Any = None

    def take_infections(self) -> Infections:
        """Empty the infection log, and return views of its rows, which later steps overwrite."""
        size, self._size[0] = int(self._size[0]), 0
        step, process, *both = self._rows
        cases, sources = (Mice._make(column[:size] for column in mice) for mice in both)
        return Infections(step[:size], process[:size], cases, sources)

    def run(
        self,
        population: MousePopulation,
        world: World,
        schedule: Schedule,
        key: RandomKey,
        steps: int,
        threads: int,
    ) -> tuple[int, bool]:
        """Take up to `steps` steps, making room whenever the kernel asks for it.

        The `world` and the `schedule` must be pinned. Return the number of steps taken, and whether
        the next one has too many mice. Unless it has, at least one step is taken.
        """
        done, resume = 0, False
        while True:
            team = self._prepare(population, threads).team
            is_small = len(population.shards.size) == 1 and population.shards.size[0] < SHARD_SIZE
            # After growing, large shards return at the end of the step, as they may need sorting.
            left = 1 if resume and not is_small else steps - done
            arguments = world, schedule, key.seed, key.replicate, key.step + done, left, resume
            taken, halt = run_on_threads(partial(self._run_on_thread, arguments), team)
            done, resume = done + taken, halt == Halt.SHARD_FULL
            if halt in (Halt.DONE, Halt.TOO_MANY_MICE):
                return done, halt == Halt.TOO_MANY_MICE
            if halt == Halt.MISCOUNTED:
                raise AssertionError("The ledger does not account for the head count.")
            self.release_mice()
            if halt == Halt.CENSUS_FULL:
                self._loosen_census()
            elif halt == Halt.LOG_FULL:
                self._grow_log()
            elif len(population) + population.shards.room_needed.sum() > self._most_mice:
                return done, True
            else:
                population.grow()

    def pinned_mice(self, population: MousePopulation) -> Mice:
        """Return the population's arrays of mice, pinned."""
        return self._prepare(population).mice

    def take_first_record(self, population: MousePopulation) -> None:
        """Record the population as it is at the start, if records are kept."""
        if self._has_records:
            self._prepare(population)
            state, key = self._pinned_state, RandomKey(0, 0, 0)
            record_kernel(state, 0, self.pinned_world, key, self._scratches[0])

    def apply_pulse(
        self, population: MousePopulation, key: RandomKey, number: int, pulse: Pulse
    ) -> None:
        """Apply a one-off cull or vaccination, the scenario's pulse `number`, to the population."""
        self._prepare(population)
        state, process, fraction = self._pinned_state, int(pulse.process), pulse.fraction
        apply_pulse(state, self.pinned_world, key, self._scratches[0], number, process, fraction)

    def preview_shedding(
        self, population: MousePopulation, schedule: Schedule, step: int, *maps: Array
    ) -> None:
        """Advance each map of virus in place by the coming step, leaving the world's unchanged."""
        self._prepare(population, 1)
        for virus in maps:
            while not census_and_shed(
                self._pinned_state, self.pinned_world, schedule, step, self._scratches[0], virus
            ):
                self._loosen_census()
                self._prepare(population, 1)

    def _run_on_thread(self, arguments: tuple[Any, ...], thread: int) -> tuple[int, int]:
        """Call `run_steps` as one thread of the team. Return the steps completed and the `Halt`."""
        return run_steps(self._pinned_state, *arguments, thread, self._scratches[thread])  # type: ignore[call-arg]

    def _prepare(self, population: MousePopulation, threads: int = 0) -> SharedState:
        """Build and pin any kernel arguments that are missing or stale. 0 `threads` means any."""
        state, shards, world = self._state, population.shards, self._world
        threads = threads or (state.team.threads if state else 1)
        if self.census is None or 0 < len(self.census.tallies) < threads:
            self.census = new_census(world, threads, self.packing)
        same_arrays = state and state.shards is shards and state.census is self.census
        if state and same_arrays and state.team.threads == threads:
            return state
        log = new_log(self._rows, self._size, shards, self.census.words.shape[1])
        addresses = np.zeros(len(OptionalKernel), dtype=np.int64)
        shared = self.census, log, self._records, self._most_mice, new_team(threads), addresses
        self._state = SharedState(pin(population.mice), shards, *shared)
        self._pinned_state = pin(self._state)
        largest, per_thread = int(np.diff(shards.start).max()), len(population) // threads
        self._scratches = [pin(new_scratch(world, largest, per_thread)) for _ in range(threads)]
        moves = world.movement.wanders or world.movement.drifts
        examples = self._pinned_state, 0, self.pinned_world, RandomKey(0, 0, 0), self._scratches[0]
        if moves and len(world.preference.weight):
            addresses[OptionalKernel.WALK] = compile_to_address(preference_walk_kernel, *examples)
        elif moves and world.grid.has_barriers:
            addresses[OptionalKernel.WALK] = compile_to_address(barrier_walk_kernel, *examples)
        if log.enabled:
            addresses[OptionalKernel.LOG] = compile_to_address(infection_log_kernel, *examples)
        if self._has_records:
            addresses[OptionalKernel.RECORD] = compile_to_address(record_kernel, *examples)
        return self._state

    def _loosen_census(self) -> None:
        """Discard the census, and give the counts of the next one more bits."""
        self.packing, self.census = Packing(self.packing + 1), None

    def _grow_log(self) -> None:
        """Double the rows of the infection log."""
        old, new = self._rows, new_infections(2 * len(self._rows.step))
        columns = ((rows.step, rows.process, *rows.cases, *rows.sources) for rows in (old, new))
        for before, after in zip(*columns, strict=True):
            after[: len(before)] = before
        self._rows = new
