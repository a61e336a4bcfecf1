"""`Engine`, the Python interface to one replicate of the simulation."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from abm.engine.clock import Clock
from abm.engine.events.infection_log import Infections
from abm.engine.events.rate_laws import COLUMNS
from abm.engine.events.tables import tabulate_chances
from abm.engine.machine.pinning import pin
from abm.engine.mice import LedgerEntry, Mice, empty_mice
from abm.engine.movement.tables import build_movement_tables
from abm.engine.random import RandomKey, fill_uniform
from abm.engine.runtime.founders import (
    VALUES_IN_A_GROUP,
    FounderGroup,
    founder_counts,
    founder_groups,
    place_founders,
    spread_by_preference,
)
from abm.engine.runtime.population import SHARD_SIZE, MousePopulation
from abm.engine.runtime.recording import Records, no_records
from abm.engine.runtime.state import build_world
from abm.engine.runtime.stepper import Stepper
from abm.engine.structures import Array, Schedule, World
from abm.scenario.model import Model

MIN_MICE_PER_THREAD = 3 * SHARD_SIZE  # with fewer, waking a thread costs more than it saves
MOUSE_STEPS_PER_CALL = 30_000_000  # a fraction of a second, after which Python can handle Ctrl-C
TRIES_PER_MOUSE_STEP = 20  # this many tries of a hop cost as much as an ordinary mouse's step
CHANCES_AHEAD = 200_000  # about how many forced chances are tabulated at once
LARGEST_SHARD = 3 * SHARD_SIZE
STEPS_BETWEEN_SORTS = 200
MIN_CELLS_TO_SORT = 1 << 16  # only on a larger map does regular sorting pay


class TooManyMice(Exception):
    """The population has exceeded the engine's limit, `most_mice`."""


class Engine:
    """Simulates one replicate. To resume a saved one, pass its `population`, `virus` and `step`.

    If it is given `records`, it fills them as it passes their steps. `restart` begins another
    replicate with the same tables and memory, which for a small population is far cheaper than a
    new engine.
    """

    def __init__(
        self,
        model: Model,
        clock: Clock,
        replicate: int,
        *,
        most_mice: int,
        threads: int = 1,
        records: Records | None = None,
        logs_infections: bool = False,
        population: MousePopulation | None = None,
        virus: Array | None = None,
        step: int = 0,
    ) -> None:
        self.clock, self.replicate, self.step = clock, replicate, step
        self.most_mice, self._threads = most_mice, threads
        cells_with_virus = model.landscape.cells if model.biology.has_reservoir else 0
        self.virus = np.zeros(cells_with_virus) if virus is None else virus
        self._stepper = Stepper(records or no_records(), most_mice, logs_infections)
        self._founder_groups: list[FounderGroup] = []  # kept only on a small map
        self.adopt(model)
        if population is None:
            self.population = MousePopulation(empty_mice(0))
            self.restart(model, replicate)
        else:
            self.population = population
            self._sort()

    def adopt(self, model: Model) -> None:
        """Switch to a model that differs from the present one only in forcing or interventions."""
        self.__dict__.pop("_no_events", None)  # The zones may differ.
        self.world = build_world(model, self.clock.step, self.virus)
        self._stepper.adopt(self.world)
        self._other_worlds: dict[float, World] = {}  # pinned, by the length of their step
        most_tries = int(self.world.movement.hops.base_tries.max())
        self._mouse_cost = 1 + most_tries // TRIES_PER_MOUSE_STEP
        self._use_environment(model)

    def restart(self, model: Model, replicate: int) -> None:
        """Begin a replicate from its founders. Its model may differ only in environmental noise."""
        self.replicate, self.step, self.virus[:] = replicate, 0, 0
        if model is not self.model:
            self._use_environment(model)
        self._pulses = self._coming_pulses()
        self._place_founders()
        if model.movement.sigma.any():
            self._spread_over_ranges()
        self._stepper.take_first_record(self.population)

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
        mice, cells = len(self.population), self.model.landscape.cells
        shuffled = cells > MIN_CELLS_TO_SORT and self.step - self._sorted_at >= STEPS_BETWEEN_SORTS
        if shuffled or (mice > LARGEST_SHARD and self.population.shards.size.max() > LARGEST_SHARD):
            self._sort()
        work = mice * self._mouse_cost + cells + 50
        stop = min(until, self.step + 1 + MOUSE_STEPS_PER_CALL // work)
        if self._pulses:
            stop = min(stop, self._pulses[0][0])
        world, schedule, steps = self._next_steps(stop)
        done, too_many = self._run(world, schedule, self.step_key, steps)
        self.step += done
        if too_many:
            raise TooManyMice

    def replace_mice(self, mice: Mice, entries: Mapping[LedgerEntry, int]) -> None:
        """Replace all the living mice, and add `entries` to the ledger to account for it."""
        ledger = self.population.ledger()
        ledger[list(entries)] += np.array(list(entries.values()), dtype=np.int64)
        self.population = MousePopulation(mice)
        self.population.shards.ledger[0] = ledger
        self._sort()

    def take_infections(self) -> Infections:
        """Return the infections logged since the last call, as views that a step overwrites."""
        return self._stepper.take_infections()

    def coming_virus(self) -> tuple[Array, Array]:
        """Return by cell the virus that the next step adds, and the total that it leaves."""
        self._apply_pulses()
        schedule = self._next_steps(self.step + 1)[1]
        fresh, total = np.zeros_like(self.virus), self.virus.copy()
        self._stepper.preview_shedding(self.population, schedule, self.step, fresh, total)
        return fresh, total

    def uniforms(self, ids: NDArray[np.int64], purpose: int, step: int | None = None) -> Array:
        """Return a uniform number in [0, 1) for each id, for an observer to use.

        It depends on the id, the `purpose` and the step, which is the present one by default.
        """
        out, key = np.zeros(len(ids)), self.step_key
        key = key if step is None else key._replace(step=step)
        fill_uniform(out, np.array(ids, dtype=np.int64), key, purpose)
        return out

    def _use_environment(self, model: Model) -> None:
        """Take the forcing and the interventions from this model."""
        self.model, self._scheduled = model, range(0)  # the steps that `_schedule` covers
        self._pulses = self._coming_pulses()

    def _coming_pulses(self) -> list[tuple[int, int]]:
        """Return the step and the index of each one-off cull or vaccination that is yet to come."""
        pulses = enumerate(self.model.environment.pulses)
        steps = ((self.clock.step_during(pulse.time), number) for number, pulse in pulses)
        return [(step, number) for step, number in steps if step >= self.step]

    def _next_steps(self, stop: int) -> tuple[World, Schedule, int]:
        """Return the pinned world and chances for the next call to the kernel, and its steps."""
        clock, model, step = self.clock, self.model, self.step
        if clock.last_step != clock.step:
            if step == clock.steps - 1:
                chances = tabulate_chances(model, clock.last_step, np.array([self.time]), step)
                return self._world_with_step(clock.last_step), pin(chances), 1
            stop = min(stop, clock.steps - 1)
        if step not in self._scheduled:
            environment = model.environment
            starts: Array = np.zeros(0)
            self._scheduled = range(max(clock.steps, stop))
            if forced := environment.unforced[..., environment.forced_processes].size:
                end = min(step + 1 + CHANCES_AHEAD // forced, self._scheduled.stop)
                self._scheduled = range(step, end)
                starts = np.arange(step, end, dtype=float) * clock.step
            self._schedule = pin(tabulate_chances(model, clock.step, starts, step))
        return self._stepper.pinned_world, self._schedule, min(stop, self._scheduled.stop) - step

    def _world_with_step(self, step: float) -> World:
        """Return the pinned world whose movement tables are for a step of another length."""
        if step not in self._other_worlds:
            movement = build_movement_tables(self.model, step)
            self._other_worlds[step] = self._stepper.pinned_world_with(movement)
        return self._other_worlds[step]

    def _run(
        self, world: World, schedule: Schedule, key: RandomKey, steps: int
    ) -> tuple[int, bool]:
        """Run steps on as many threads as pay. Return the steps taken, and if mice are too many."""
        threads = max(1, min(self._threads, len(self.population) // MIN_MICE_PER_THREAD))
        return self._stepper.run(self.population, world, schedule, key, steps, threads)

    @cached_property
    def _founder_counts(self) -> NDArray[np.int64]:
        return founder_counts(self.model)

    def _place_founders(self) -> None:
        """Replace the mice by this replicate's founders, in the same arrays if they fit."""
        counts, cells = self._founder_counts, self.model.landscape.cells
        total, self._sorted_at = int(counts.sum()), 0
        needs_sorting = total >= 2 * SHARD_SIZE or cells > MIN_CELLS_TO_SORT
        if needs_sorting:
            self._stepper.release_mice()
            del self.population  # Free the old arrays first.
            self.population = MousePopulation(empty_mice(total))
            mice = pin(self.population.mice)
        else:
            if not self.population.reuse(total) or not len(self.population.mice.id):
                self.population = MousePopulation.with_room(total)
            mice = self._stepper.pinned_mice(self.population)
        if not self._founder_groups and cells * len(counts) <= VALUES_IN_A_GROUP:
            self._founder_groups = list(founder_groups(self.model, counts))
        seed, world = self.model.scenario.run.seed, self._stepper.pinned_world
        for group in self._founder_groups or founder_groups(self.model, counts):
            place_founders(mice, group, world, seed, self.replicate)
        if needs_sorting:
            mice = group = None  # type: ignore[assignment]  # They hold on to large arrays.
            self._sort()

    def _spread_over_ranges(self) -> None:
        """Spread the founders over their home ranges, as they would be after a long walk."""
        mice, shards = self.population.mice, self.population.shards
        before = RandomKey(self.model.scenario.run.seed, self.replicate, -1)
        if self.model.landscape.preference is None:  # take an infinite step without events
            shards.next_step[:] = -1
            self._run(self._world_with_step(math.inf), self._no_events, before, 1)
        else:
            spread_by_preference(self.model, self.world, mice, shards, before)

    @cached_property
    def _no_events(self) -> Schedule:
        """Pinned chances that are all zero."""
        zeros = np.zeros((*self.model.environment.unforced.shape[:2], COLUMNS))
        return pin(Schedule(zeros, np.zeros(0, np.int64), np.zeros((0, 0, 0)), 0))

    def _apply_pulses(self) -> None:
        """Apply the one-off culls and vaccinations that fall in the coming step."""
        while self._pulses and self._pulses[0][0] == self.step:
            _, number = self._pulses.pop(0)
            pulse = self.model.environment.pulses[number]
            self._stepper.apply_pulse(self.population, self.step_key, number, pulse)

    def _sort(self) -> None:
        """Sort the mice by map tile, and divide them into new shards."""
        self._stepper.release_mice()
        self.population.sort(self.world.grid, self.step)
        self._sorted_at = self.step
