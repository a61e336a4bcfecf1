"""Calling the kernels from Python, and enlarging their arrays when those are full."""

from typing import Any

import numpy as np

from abm.engine.events.census import Census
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
    run_steps,
)
from abm.engine.runtime.population import MousePopulation
from abm.engine.runtime.state import (
    OptionalKernel,
    SharedState,
    new_census,
    new_scratch,
    no_optional_kernels,
)
from abm.engine.runtime.threads import new_team, run_on_threads
from abm.engine.structures import Array, Chances, World
from abm.scenario.environment import Pulse

MIN_LOG_ROWS = 4096  # the infection log doubles whenever it is full


class Stepper:
    """Runs the kernels, and reuses their pinned arguments until the arrays or threads change."""

    def __init__(self) -> None:
        self._may_pack = True
        self._rows, self._size = new_infections(0), np.zeros(1, dtype=np.int64)
        self.reset()

    def reset(self) -> None:
        """Discard the census and everything else that was built for the present world."""
        self.census: Census | None = None
        self._world: World | None = None
        self.release_mice()

    def release_mice(self) -> None:
        """Drop the references to the arrays of mice, so that each is freed when it is replaced."""
        self._state: SharedState | None = None
        self._pinned_state: Any = None

    def keep_log(self) -> None:
        """Start logging infections, unless the log is already on."""
        if not len(self._rows.step):
            self._grow_log()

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
        schedule: Array,
        key: RandomKey,
        steps: int,
        threads: int,
        most_mice: int,
    ) -> tuple[int, bool]:
        """Take up to `steps` steps, making room whenever the kernel asks for it.

        Return the number of steps taken, and whether making room would have exceeded `most_mice`.
        Unless it would, at least one step is taken.
        """
        done, resume = 0, False
        while True:
            self._prepare(population, world, threads)
            coming = schedule[min(done, len(schedule) - 1) :]
            left = 1 if resume else steps - done  # the shards may now be due for sorting
            taken, halt = self._call(coming, key._replace(step=key.step + done), left, resume)
            done, resume = done + taken, halt == Halt.SHARD_FULL
            if halt == Halt.DONE:
                return done, False
            self.release_mice()
            if halt == Halt.CENSUS_FULL:
                self._may_pack, self.census = False, None
            elif halt == Halt.LOG_FULL:
                self._grow_log()
            elif len(population) + population.shards.room_needed.sum() > most_mice:
                return done, True
            else:
                population.grow()

    def apply_pulse(
        self, population: MousePopulation, world: World, key: RandomKey, number: int, pulse: Pulse
    ) -> None:
        """Apply a one-off cull or vaccination, the scenario's pulse `number`, to the population."""
        self._prepare(population, world)
        state, scratch = self._pinned_state, self._scratches[0]
        process, fraction = int(pulse.process), pulse.fraction
        apply_pulse(state, self._pinned_world, key, scratch, number, process, fraction)

    def preview_shedding(
        self, population: MousePopulation, world: World, chances: Chances, *maps: Array
    ) -> None:
        """Advance each map of virus in place by the coming step, leaving the world's unchanged."""
        self._prepare(population, world, 1)
        for virus in maps:
            while not census_and_shed(
                self._pinned_state, self._pinned_world, chances, self._scratches[0], virus
            ):
                self._may_pack, self.census = False, None
                self._prepare(population, world, 1)

    def _call(self, schedule: Array, key: RandomKey, steps: int, resume: bool) -> tuple[int, int]:
        """Call `run_steps` on every thread, and return the steps completed and the `Halt`."""
        assert self._state
        state, world, team = self._pinned_state, self._pinned_world, self._state.team

        def run_steps_on(thread: int) -> tuple[int, int]:
            scratch = self._scratches[thread]
            return run_steps(state, world, schedule, *key, steps, resume, thread, scratch)

        return run_on_threads(run_steps_on, team)

    def _prepare(self, population: MousePopulation, world: World, threads: int = 0) -> None:
        """Build and pin any kernel arguments that are missing or stale. 0 `threads` means any."""
        if world is not self._world:
            self._world, self._pinned_world = world, pin(world)
            self.release_mice()
        state, shards = self._state, population.shards
        threads = threads or (state.team.threads if state else 1)
        if self.census is None or 0 < len(self.census.tallies) < threads:
            self.census = new_census(world, threads, may_pack=self._may_pack)
        same_arrays = state and state.shards is shards and state.census is self.census
        if state and same_arrays and state.team.threads == threads:
            return
        log = new_log(self._rows, self._size, shards, self.census.words.shape[1])
        team, addresses = new_team(threads), no_optional_kernels()
        self._state = SharedState(population.mice, shards, self.census, log, team, addresses)
        self._pinned_state = pin(self._state)
        largest, per_thread = int(np.diff(shards.start).max()), len(population) // threads
        self._scratches = [pin(new_scratch(world, largest, per_thread)) for _ in range(threads)]
        moves = world.movement.wanders or world.movement.drifts
        examples = self._pinned_state, 0, self._pinned_world, RandomKey(0, 0, 0), self._scratches[0]
        if moves and len(world.preference.weight):
            addresses[OptionalKernel.WALK] = compile_to_address(preference_walk_kernel, *examples)
        elif moves and world.grid.has_barriers:
            addresses[OptionalKernel.WALK] = compile_to_address(barrier_walk_kernel, *examples)
        if log.enabled:
            addresses[OptionalKernel.LOG] = compile_to_address(infection_log_kernel, *examples)

    def _grow_log(self) -> None:
        """Double the rows of the infection log, or allocate its first rows."""
        old, new = self._rows, new_infections(max(2 * len(self._rows.step), MIN_LOG_ROWS))
        columns = ((rows.step, rows.process, *rows.cases, *rows.sources) for rows in (old, new))
        for before, after in zip(*columns, strict=True):
            after[: len(before)] = before
        self._rows = new
        self.release_mice()
