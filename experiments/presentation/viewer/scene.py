"""What one tab runs: the agents, with the mean field in step beside them."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from abm import limits
from abm.errors import InputError
from abm.mesa_model import MouseModel
from abm.notes import Note, worded
from abm.results.dataset import mean_capacity
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario
from abm.scenario.writing import to_data
from abm.simulation.maps import density_map
from abm.simulation.plan import Plan, make_plan
from experiments.presentation.viewer.frame import Array, Frame, Pair, dots_of
from experiments.presentation.viewer.tracks import Tracks
from mean_field.equations.resolution import grid_notes
from mean_field.pairs.limits import approximation_notes, reliability_notes, why_not_applicable
from mean_field.pairs.solver import PairSolver
from mean_field.solvers.solver import Solver

DROUGHT, RICH_YEAR = 0.4, 2.0  # factors on the capacity
DAYS_IN_A_YEAR = 365.0
YEARS_IN_A_RUN = 10  # where time has no unit
PIXELS_ACROSS = 200
MOUSE_STEPS_IN_A_FRAME = 1e9  # some tens of seconds


@dataclass
class Choice:
    """The last good scenario of a tab. Mesa's Reset makes a new scene from it.

    A scene calls `before_step` before each step, so that the page can make it wait.
    """

    scenario: Scenario
    pairs: bool = False
    before_step: Callable[[], None] | None = None


class Scene(MouseModel):
    """The page plays it on one thread and hears its buttons on another, hence the lock."""

    def __init__(self, choice: Choice) -> None:
        _check_pace(make_plan(choice.scenario))
        super().__init__(choice.scenario, rng=choice.scenario.run.seed)
        self._lock, self._tracks = threading.Lock(), Tracks()
        self._before_step = choice.before_step
        self._use(self._simulation.plan)
        model, layout = self.plan.model, self.plan.layout
        self._solver, self._no_pairs = (
            Solver(model),
            why_not_applicable(model) if choice.pairs else None,
        )
        self.pairs = PairSolver(model) if choice.pairs and not self._no_pairs else None
        block = math.ceil(max(model.landscape.shape) / PIXELS_ACROSS)
        rows, columns = (math.ceil(cells / block) for cells in model.landscape.shape)
        self.pixels = replace(layout, block=block, map_shape=(rows, columns))
        self._history = np.full((3, len(layout.times), len(model.classes.states)), np.nan)
        self._observe()

    @property
    def now(self) -> float:
        return float(self.plan.layout.times[self._simulation.recorded - 1])

    @property
    def year(self) -> float:
        """The length of a drought or a rich year."""
        field = self.settings.units == "field"
        return DAYS_IN_A_YEAR if field else self.settings.run.duration / YEARS_IN_A_RUN

    @property
    def notes(self) -> list[str]:
        plan, stops = self.plan, (self._simulation.stopped, self._solver.stopped)
        notes = (*stops, *plan.model.notes, *plan.clock.notes, *grid_notes(self._solver.grid))
        return worded(note for note in (*notes, *self._pair_notes()) if note)

    def step(self) -> None:
        if self._before_step:
            self._before_step()
        with self._lock:
            super().step()
            if not self._simulation.stopped:
                self._solver.advance(self.now)
                if self.pairs:
                    self.pairs.advance(self.now, horizon=self.settings.run.duration)
                self._observe()

    def change_weather(self, factor: float) -> None:
        """Multiply the capacity for a year from now, by a new entry in the scenario's forcing."""
        with self._lock:
            if not self.running:
                raise InputError("The run is over. Press Reset first.")
            spell = {"start": self.now, "end": self.now + self.year, "factor": factor}
            forcing = to_data(self.settings).get("forcing", [])
            forcing.append({"target": "capacity", "kind": "interval", **spell})
            plan = make_plan(load_scenario(self.replay(), {"forcing": forcing}))
            self._simulation.engine.adopt(plan.model)
            self._solver.swap(plan.model)
            if self.pairs and not self.pairs.stopped:
                self.pairs.swap(plan.model)
            self._simulation.plan = plan
            self._use(plan)

    def replay(self) -> Scenario:
        """Return the scenario that runs as this scene has: no new forcing can change its step."""
        return load_scenario(self.settings, {"run.step": self.plan.clock.step})

    def frame(self, colour_by: str = "state") -> Frame:
        with self._lock:
            engine, model, solver = self._simulation.engine, self.plan.model, self._solver
            land, environment = model.landscape, model.environment
            infectious = np.flatnonzero(model.classes.where("infectious"))
            by_state = density_map(engine, self.pixels)[: len(model.classes.states)]
            expected = solver.grid.in_cells(solver.state)[infectious, 0].sum(0)
            hosts = np.array(model.classes.first_of_species)[model.hosts]
            forced = sum(
                capacity * environment.capacity_factor(self.now, kind)[0][environment.zone]
                for kind, capacity in zip(hosts, land.capacity[model.hosts], strict=True)
            )
            dots, one_in = dots_of(engine, colour_by)
            return Frame(
                time=self.now,
                mice=len(engine.population),
                dots=dots,
                one_in=one_in,
                tracks=self._tracks.tracks,
                capacity_map=self.pixels.to_map(land, np.asarray(forced)),
                density_map=by_state.sum(0),
                infection_map=Pair(
                    np.tensordot(np.array(model.classes.states) == "infectious", by_state, 1),
                    self.pixels.to_map(land, expected * (np.nan if solver.stopped else 1)),
                ),
                times=self.plan.layout.times,
                counts=Pair(*self._history[:2, : self._simulation.recorded]),
                corrected_counts=self._history[2, : self._simulation.recorded]
                if self.pairs
                else None,
                capacity=self._capacity,
            )

    def _pair_notes(self) -> list[Note | None]:
        if not (pairs := self.pairs):
            return [self._no_pairs]
        doubts = reliability_notes(pairs.model, list(pairs.history))
        return [pairs.stopped, *approximation_notes(pairs.equations), *doubts]

    def _use(self, plan: Plan) -> None:
        self.plan, self.settings = plan, plan.model.scenario
        self._capacity: Array = mean_capacity(plan.model, plan.layout.times, 1, hosts=True)[0]

    def _observe(self) -> None:
        agents, mean_field, corrected = self._history[:, self._simulation.recorded - 1]
        classes = self.plan.model.classes
        hosts = self.plan.model.hosts[classes.species_index]
        agents[:] = classes.by_state(self._class_counts() * hosts)
        if not self._solver.stopped:
            mean_field[:] = classes.by_state(self._solver.counts() * hosts)
        if self.pairs and not self.pairs.stopped:
            model, density = self.plan.model, self.pairs.moments().density[: len(classes)]
            mice = density * model.mice_per_density * model.landscape.cells
            corrected[:] = classes.by_state(mice * hosts)
        self._tracks.follow(self._simulation.engine)


def _check_pace(plan: Plan) -> None:
    limits.check_limit(
        "mouse-steps for each frame",
        plan.work / (len(plan.layout.times) - 1),
        MOUSE_STEPS_IN_A_FRAME,
        "Lower the scale, the capacity or the contact rate, or shorten run.record_every.",
    )
