"""`Engine`, the Python interface to one replicate of the simulation."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from abm.engine.clock import Clock
from abm.engine.events.infection_log import Infections
from abm.engine.events.tables import tabulate_chances
from abm.engine.mice import LedgerEntry, Mice
from abm.engine.movement.founders import spread_by_preference
from abm.engine.movement.tables import build_movement_tables
from abm.engine.random import RandomKey, fill_uniform
from abm.engine.runtime.population import SHARD_SIZE, MousePopulation, place_founders
from abm.engine.runtime.state import build_world, initial_virus
from abm.engine.runtime.stepper import Stepper
from abm.engine.structures import Array, World
from abm.scenario.model import Model

MIN_MICE_PER_THREAD = 3 * SHARD_SIZE  # with fewer, waking a thread costs more than it saves
MOUSE_STEPS_PER_CALL = 30_000_000  # a fraction of a second, after which Python can handle Ctrl-C
TRIES_PER_MOUSE_STEP = 20  # this many tries of a hop cost as much as an ordinary mouse's step
MIN_CHANCES_AHEAD, MAX_CHANCES_AHEAD = 50_000, 850_000  # entries tabulated at once, under forcing
STEPS_BETWEEN_SORTS = 200
MIN_CELLS_TO_SORT = 1 << 16  # only on a larger map does regular sorting pay


class TooManyMice(Exception):
    """The population has exceeded the engine's limit, `most_mice`."""


class Engine:
    """Simulates one replicate. To resume a saved one, pass its `population`, `virus` and `step`."""

    def __init__(
        self,
        model: Model,
        clock: Clock,
        replicate: int,
        *,
        most_mice: int,
        threads: int = 1,
        population: MousePopulation | None = None,
        virus: Array | None = None,
        step: int = 0,
    ) -> None:
        self.clock, self.replicate, self.step = clock, replicate, step
        self.most_mice, self._threads = most_mice, threads
        self.virus = initial_virus(model) if virus is None else virus
        self._stepper = Stepper()
        self.adopt(model)
        if population is None:
            self.population = MousePopulation(place_founders(model, self.world.grid, replicate))
        else:
            self.population = population
        self._sort()
        if population is None and model.movement.sigma.any():
            self._spread_over_ranges()

    def adopt(self, model: Model) -> None:
        """Switch to a model that differs from the present one only in forcing or interventions."""
        self.model, self.world = model, build_world(model, self.clock.step, self.virus)
        pulses = enumerate(model.environment.pulses)
        steps = ((self.clock.step_during(pulse.time), number) for number, pulse in pulses)
        self._pulses = [(step, number) for step, number in steps if step >= self.step]
        self._constant = tabulate_chances(model, np.zeros(1), self.clock.step)
        self._forced_from, self._forced = self.step, self._constant[:0]  # for the coming steps
        most_tries = int(self.world.movement.hops.base_tries.max())
        self._mouse_cost = 1 + most_tries // TRIES_PER_MOUSE_STEP
        self._stepper.reset()

    @property
    def time(self) -> float:
        """The simulated time after the steps taken so far."""
        return self.clock.time(self.step)

    @property
    def step_key(self) -> RandomKey:
        """The seed, replicate and step from which the coming step's random numbers derive."""
        return RandomKey(self.model.scenario.run.seed, self.replicate, self.step)

    def advance(self, until: int) -> None:
        """Take steps towards step `until`: at least one, and at most about a second's work."""
        self._apply_pulses()
        large_map = self.model.landscape.cells > MIN_CELLS_TO_SORT
        shuffled = large_map and self.step - self._sorted_at >= STEPS_BETWEEN_SORTS
        if shuffled or self.population.shards.size.max() > 3 * SHARD_SIZE:
            self._sort()
        work = len(self.population) * self._mouse_cost + self.model.landscape.cells + 50
        stop = min(until, self.step + 1 + MOUSE_STEPS_PER_CALL // work)
        world, schedule, steps = self._next_steps(min([stop, *(step for step, _ in self._pulses)]))
        done, too_many = self._run(world, schedule, self.step_key, steps)
        self.step += done
        if too_many or len(self.population) > self.most_mice:
            raise TooManyMice

    def replace_mice(self, mice: Mice, entries: Mapping[LedgerEntry, int]) -> None:
        """Replace all the living mice, and add `entries` to the ledger to account for it."""
        ledger = self.population.ledger()
        ledger[list(entries)] += np.array(list(entries.values()), dtype=np.int64)
        self.population = MousePopulation(mice)
        self.population.shards.ledger[0] = ledger
        self._sort()

    def keep_log(self) -> None:
        """Start logging infections, for `take_infections` to return."""
        self._stepper.keep_log()

    def take_infections(self) -> Infections:
        """Return the infections since the last call, as views that the next step overwrites."""
        return self._stepper.take_infections()

    def coming_virus(self) -> tuple[Array, Array]:
        """Return by cell the virus that the next step adds, and the total that it leaves."""
        self._apply_pulses()
        world, schedule, _ = self._next_steps(self.step + 1)
        fresh, total = np.zeros_like(self.virus), self.virus.copy()
        self._stepper.preview_shedding(self.population, world, schedule[0], fresh, total)
        return fresh, total

    def uniforms(self, ids: NDArray[np.int64], purpose: int, step: int | None = None) -> Array:
        """Return a uniform number in [0, 1) for each id, for an observer to use.

        It depends on the id, the `purpose` and the step, which is the present one by default.
        """
        out, key = np.zeros(len(ids)), self.step_key
        key = key if step is None else key._replace(step=step)
        fill_uniform(out, np.array(ids, dtype=np.int64), key, purpose)
        return out

    def _next_steps(self, stop: int) -> tuple[World, Array, int]:
        """Return the world, the chances and the number of steps for the next call to the kernel."""
        clock, model = self.clock, self.model
        if clock.last_step != clock.step:
            if self.step == clock.steps - 1:
                chances = tabulate_chances(model, np.array([self.time]), clock.last_step)
                return self._world_with_step(clock.last_step), chances, 1
            stop = min(stop, clock.steps - 1)
        if model.environment.constant:
            return self.world, self._constant, stop - self.step
        if not 0 <= self.step - self._forced_from < len(self._forced):
            ahead = max(stop - self.step, MIN_CHANCES_AHEAD // self._constant.size)
            limit = min(1 + MAX_CHANCES_AHEAD // self._constant.size, clock.steps - self.step)
            steps = min(ahead, limit)
            starts = np.arange(self.step, self.step + steps, dtype=np.float64) * clock.step
            self._forced_from, self._forced = self.step, tabulate_chances(model, starts, clock.step)
        coming = self._forced[self.step - self._forced_from : stop - self._forced_from]
        return self.world, coming, len(coming)

    def _world_with_step(self, step: float) -> World:
        """Return a copy of the world whose movement tables are for a step of another length."""
        return self.world._replace(movement=build_movement_tables(self.model, step))

    def _run(self, world: World, schedule: Array, key: RandomKey, steps: int) -> tuple[int, bool]:
        """Run steps on as many threads as pay. Return the steps taken, and if mice are too many."""
        threads = max(1, min(self._threads, len(self.population) // MIN_MICE_PER_THREAD))
        return self._stepper.run(
            self.population, world, schedule, key, steps, threads, self.most_mice
        )

    def _spread_over_ranges(self) -> None:
        """Spread the founders over their home ranges, as they would be after a long walk."""
        mice, shards = self.population.mice, self.population.shards
        before = self.step_key._replace(step=-1)
        if self.model.landscape.preference is None:  # take an infinite step without events
            shards.next_step[:] = -1
            self._run(self._world_with_step(math.inf), np.zeros_like(self._constant), before, 1)
        else:
            spread_by_preference(self.model, self.world, mice, shards, before)

    def _apply_pulses(self) -> None:
        """Apply the one-off culls and vaccinations that fall in the coming step."""
        while self._pulses and self._pulses[0][0] == self.step:
            _, number = self._pulses.pop(0)
            pulse = self.model.environment.pulses[number]
            self._stepper.apply_pulse(self.population, self.world, self.step_key, number, pulse)

    def _sort(self) -> None:
        """Sort the mice by map tile, and divide them into new shards."""
        self._stepper.release_mice()
        self.population.sort(self.world.grid, self.step)
        self._sorted_at = self.step
