"""The simulations behind one browser tab: one or two scenes, in step, as a Mesa model.

In a scene, the agents and the mean field advance together, one recording interval at each step.
"""

import math
import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import mesa
import numpy as np

from abm import limits
from abm.errors import InputError
from abm.notes import Note
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario, to_data
from abm.simulation.plan import Plan, make_plan
from abm.simulation.records import density_map
from abm.simulation.replicate import observers_of
from experiments.presentation.viewer.mice import Array, WatchedSimulation
from mean_field.equations.coverage import grid_notes
from mean_field.pairs.limits import approximation_notes, reliability_notes, why_not_applicable
from mean_field.pairs.solver import PairSolver
from mean_field.solvers.solver import Solver

WEATHER = {"Drought": 0.4, "Rich year": 2.0}  # factors on the capacity
DAYS_IN_A_YEAR = 365.0
YEARS_IN_A_RUN = 10  # if time has no unit
PIXELS_ACROSS = 200
MOUSE_STEPS_IN_A_FRAME = 1e9  # some tens of seconds


class Maps(NamedTuple):
    """A scene's maps at one moment, as [y, x] in mice per unit of area, and NaN off the habitat."""

    capacity: Array  # of the hosts, with the present forcing
    agents: Array  # the infectious mice
    mean_field: Array  # the infectious mice that the equations expect


class Scene:
    """One scenario as it runs: the agents, the mean field, and any pair correction.

    Attributes:
        plan: The plan in force, with any changes that were made during the run.
        history: [record, method, declared state]: the hosts' mean density in the agents, the mean
            field and the pair correction. It is NaN where there is no value, or none yet.
        why_no_pairs: The reason why the pair correction does not apply, or None if it does.
    """

    def __init__(self, scenario: Scenario, pairs: bool = False) -> None:
        self.plan = plan = make_plan(load_scenario(scenario, {"run.replicates": 1}))
        limits.check_limit(
            "mouse-steps for each frame",
            plan.work / (len(plan.layout.times) - 1),
            MOUSE_STEPS_IN_A_FRAME,
            "Lower the scale, the capacity or the contact rate, or shorten run.record_every.",
        )
        observers_of(plan)  # only for the errors that `run` would raise
        model = plan.model
        self.simulation, self._solver = WatchedSimulation(plan), Solver(model)
        self.why_no_pairs = why_not_applicable(model)
        self.pairs = PairSolver(model) if pairs and not self.why_no_pairs else None
        self._grid_notes = grid_notes(self._solver.grid)
        block = math.ceil(max(model.landscape.shape) / PIXELS_ACROSS)
        rows, columns = (math.ceil(cells / block) for cells in model.landscape.shape)
        self.pixels = replace(plan.layout, block=block, map_shape=(rows, columns))
        states = len(model.classes.declared_states)
        self.history = np.full((len(plan.layout.times), 3, states), np.nan)
        self._record()

    @property
    def now(self) -> float:
        """The simulated time of the latest record."""
        return float(self.plan.layout.times[self.simulation.recorded - 1])

    @property
    def stops(self) -> list[Note]:
        """The reasons why the agents or a solver stopped before the end of the run."""
        solvers = (self.simulation, self._solver, self.pairs)
        return [solver.stopped for solver in solvers if solver and solver.stopped]

    @property
    def notes(self) -> list[Note]:
        """The present warnings about the scenario, the time step and the approximations."""
        notes = [*self.plan.model.notes, *self.plan.clock.notes, *self._grid_notes]
        if pairs := self.pairs:
            notes += approximation_notes(pairs.equations)
            notes += reliability_notes(pairs.model, list(pairs.history))
        return notes

    def step(self) -> None:
        """Advance the agents, the mean field and any pair correction to the next record."""
        self.simulation.advance_to_next_record()
        if not self.simulation.stopped:
            self._solver.advance(self.now)
            if self.pairs:
                self.pairs.advance(self.now, horizon=self.plan.clock.duration)
            self._record()

    def replay(self, scenario: Scenario | None = None) -> Scenario:
        """Return a scenario, by default the one in force, with this scene's seed and time steps.

        The step is fixed, so that forcing and culls that were added on the way cannot change it.
        """
        timing = self.timing() | {"run.step": self.plan.clock.step, "run.replicates": 1}
        return load_scenario(scenario or self.plan.model.scenario, timing)

    def timing(self) -> dict[str, float]:
        """Return the changes that make another scenario keep in step with this scene."""
        run, every = self.plan.model.scenario.run, self.plan.layout.record_every
        return {"run.seed": run.seed, "run.duration": run.duration, "run.record_every": every}

    def adopt(self, plan: Plan) -> None:
        """Continue under a plan that differs only in its future forcing and interventions."""
        self.simulation.engine.adopt(plan.model.for_replicate(0))
        self._solver.swap(plan.model)
        self.plan, self.why_no_pairs = plan, why_not_applicable(plan.model)
        if self.why_no_pairs:
            self.pairs = None
        elif self.pairs and not self.pairs.stopped:
            self.pairs.swap(plan.model)

    def maps(self) -> Maps:
        """Return the present maps, at no more than `PIXELS_ACROSS` pixels on a side."""
        engine, solver = self.simulation.engine, self._solver
        model, classes = engine.model, engine.model.classes
        land, environment = model.landscape, model.environment
        hosts = np.array(classes.first_of_species)[model.hosts]
        forced = sum(
            capacity * environment.capacity_factor(self.now, kind)[0][environment.zone]
            for kind, capacity in zip(hosts, land.capacity[model.hosts], strict=True)
        )
        by_state = density_map(engine, self.pixels)[: len(classes.states)]
        infectious = np.flatnonzero(classes.where("infectious"))
        expected = solver.grid.in_cells(solver.state)[infectious, 0].sum(0)
        return Maps(
            self.pixels.to_map(land, np.asarray(forced)),
            np.tensordot(np.array(classes.states) == "infectious", by_state, 1),
            self.pixels.to_map(land, expected * (np.nan if solver.stopped else 1)),
        )

    def _record(self) -> None:
        """Store the hosts' present density in each declared state, by each method."""
        model, classes = self.plan.model, self.plan.model.classes
        counts = self.simulation.engine.population.class_counts(len(classes))
        densities = {0: counts / (model.mice_per_density * model.landscape.habitat_cells)}
        if not self._solver.stopped:
            densities[1] = self._solver.density()
        if self.pairs and not self.pairs.stopped:
            densities[2] = self.pairs.moments().density[: len(classes)]
        row = self.history[self.simulation.recorded - 1]
        for method, density in densities.items():
            of_hosts = density * model.hosts[classes.species_index]
            row[method] = np.bincount(classes.declared_index, of_hosts, row.shape[1])


class Event(NamedTuple):
    """A drought or a rich year, which acts on every scene from `start` until just before `end`."""

    name: str  # a key of `WEATHER`
    start: float
    end: float


@dataclass
class Start:
    """A tab's last valid scenarios, from which Mesa's Reset button makes a new model."""

    scenarios: list[Scenario]
    pairs: bool = False


class SideBySide(mesa.Model):  # type: ignore[misc]
    """The Mesa model that a tab plays. The second scene takes the first one's seed and records.

    The page steps the model on one thread and changes or reads it on others, under its `lock`.
    """

    scenario = None  # Where this is set, Mesa 3.5's viewer passes one of its own at each reset.

    def __init__(self, start: Start) -> None:
        first, *others = self._scenarios = start.scenarios
        if any(other.units != first.units for other in others):
            raise InputError(
                "One scenario is in days and metres and the other is dimensionless, so they cannot "
                "share charts. Choose two with the same `units`, or remove B."
            )
        super().__init__(rng=first.run.seed)
        self.scenario, self.running, self.lock = None, True, threading.RLock()
        self.scenes = [Scene(first, start.pairs)]
        for other in others:
            self.scenes.append(Scene(load_scenario(other, self.scenes[0].timing()), start.pairs))
        self.events: list[Event] = []
        self._stepping_thread: threading.Thread | None = None
        self._retired_thread: threading.Thread | None = None
        self.year = (
            DAYS_IN_A_YEAR if first.units == "field" else first.run.duration / YEARS_IN_A_RUN
        )

    @property
    def now(self) -> float:
        """The simulated time of the latest record."""
        return max(scene.now for scene in self.scenes)

    def step(self) -> None:
        """Advance every scene to the next record. The run is over as soon as one has ended."""
        with self.lock:
            if self.running and threading.current_thread() is not self._retired_thread:
                self._stepping_thread = threading.current_thread()
                for scene in self.scenes:
                    scene.step()
                if any(scene.simulation.finished for scene in self.scenes):
                    self.running = False

    def succeed(self, old: "SideBySide") -> None:
        """Take the place of a model at a reset, and ignore the thread that was playing it.

        Mesa's thread takes one more step when it wakes from its pause, even if it was stopped.
        """
        if old._stepping_thread is not threading.current_thread():
            self._retired_thread = old._stepping_thread

    def begin_event(self, name: str) -> None:
        """Begin a drought or a rich year now."""
        with self.lock:
            self.revise(
                self._scenarios, [*self.events, Event(name, self.now, self.now + self.year)]
            )

    def end_event(self, event: Event) -> None:
        """End an event now. The part that has passed stays, since it has shaped the run."""
        with self.lock:
            if event in self.events and event.end > self.now:
                events, index = list(self.events), self.events.index(event)
                events[index] = event._replace(end=self.now)
                self.revise(self._scenarios, [each for each in events if each.end > each.start])

    def revise(self, scenarios: list[Scenario], events: list[Event]) -> None:
        """Continue with these scenarios and events, which must leave the past as it was."""
        if not self.running:
            raise InputError("The run is over. Press Reset first.")
        spells = [
            {"target": "capacity", "kind": "interval", "factor": WEATHER[name]}
            | {"start": start, "end": end}
            for name, start, end in events
        ]
        plans = []  # All are checked before any is adopted.
        for scene, scenario in zip(self.scenes, scenarios, strict=True):
            forcing = [*to_data(scenario).get("forcing", []), *spells]
            plans.append(make_plan(load_scenario(scene.replay(scenario), {"forcing": forcing})))
        for scene, plan in zip(self.scenes, plans, strict=True):
            scene.adopt(plan)
        self._scenarios, self.events = scenarios, events
