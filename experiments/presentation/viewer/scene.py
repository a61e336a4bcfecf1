"""The simulation behind one browser tab, and the frames of plain data that it gives to draw.

The agents and the mean field advance together, one recording interval at each step.
"""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.engine.driver import Engine
from abm.errors import InputError
from abm.mesa_model import MouseModel
from abm.notes import Note, worded
from abm.results.dataset import mean_capacity
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario, to_data
from abm.simulation.agent_tables import categorical, class_labels, describe_slots, living_slots
from abm.simulation.plan import Plan, make_plan
from abm.simulation.records import density_map
from mean_field.equations.resolution import grid_notes
from mean_field.pairs.limits import approximation_notes, reliability_notes, why_not_applicable
from mean_field.pairs.solver import PairSolver
from mean_field.solvers.solver import Solver

COLOUR_CHOICES = ("state", "sex", "stage", "species", "type")
TRACKED_MICE = 6
FIXES_IN_A_TRACK = 12  # the positions kept for each tracked mouse
SIGMAS_TO_95_PERCENT = 2.448  # √(−2 ln 0.05)
HASH_MULTIPLIERS = (0x9E3779B97F4A7C15, 0xC13FA9A902A6328F, 0x91E10DA5C79E7B1D)  # irrationals × 2⁶⁴
Array = NDArray[Any]
MOST_DOTS = 25_000
SAMPLE_OF_DOTS = 1_500  # roughly the most dots drawn once there are over MOST_DOTS mice
DROUGHT, RICH_YEAR = 0.4, 2.0  # factors on the capacity
DAYS_IN_A_YEAR = 365.0
YEARS_IN_A_RUN = 10  # if time has no unit
PIXELS_ACROSS = 200
MOUSE_STEPS_IN_A_FRAME = 1e9  # some tens of seconds


class Track(NamedTuple):
    """The recent path of one mouse, with its home and the radius of its home range."""

    path: NDArray[np.float64]  # [fix, (x, y)], oldest first
    home: tuple[float, float]
    radius: float  # of the circle that holds the mouse 95% of the time; 0 without a home range


def uniform_by_id(ids: NDArray[Any], draw: int) -> NDArray[np.float64]:
    """Hash each mouse's id to a number in [0, 1). `draw` (0, 1 or 2) picks one of three hashes."""
    return np.asarray(ids.astype(np.uint64) * np.uint64(HASH_MULTIPLIERS[draw]) / 2.0**64)


class TrackRecorder:
    """Keeps the recent positions of a few adults. One that dies is replaced by another."""

    def __init__(self) -> None:
        self._fixes: dict[int, deque[tuple[float, float]]] = {}
        self.tracks: list[Track] = []

    def follow(self, engine: Engine) -> None:
        """Add the current position of each tracked mouse, and rebuild `tracks`."""
        model = engine.model
        slots = living_slots(engine, model.classes.where("adult"))
        ids = engine.population.mice.id[slots]
        rank = uniform_by_id(ids, 0) - np.isin(ids, list(self._fixes))
        if len(slots) > TRACKED_MICE:
            slots = slots[np.argpartition(rank, TRACKED_MICE)[:TRACKED_MICE]]
        mice, earlier = describe_slots(engine, slots), self._fixes
        self._fixes, self.tracks = {}, []
        half = model.landscape.extent / 2
        for row, number in enumerate(mice["id"].tolist()):
            fixes = self._fixes[number] = earlier.get(number, deque(maxlen=FIXES_IN_A_TRACK))
            here = (mice["x"][row], mice["y"][row])
            jumped = bool(fixes) and (abs(np.subtract(here, fixes[-1])) > half).any()
            if jumped and model.landscape.periodic:
                fixes.clear()  # the mouse has wrapped around an edge
            fixes.append(here)
            radius = SIGMAS_TO_95_PERCENT * float(model.movement.sigma[mice["kind"][row]])
            home = (mice["home_x"][row], mice["home_y"][row])
            self.tracks.append(Track(np.array(fixes), home, radius))


class BothModels(NamedTuple):
    """One quantity, as the agents give it and as the mean field gives it."""

    agents: Array
    mean_field: Array


@dataclass(frozen=True, eq=False)
class Frame:
    """All the data that the viewer draws at one moment. Maps are [y, x], and NaN off habitat."""

    time: float
    mice: int
    dots: dict[str, Array]  # [mouse, (x, y)] by the name of the group
    dot_stride: int  # one mouse in this many is drawn as a dot
    tracks: list[Track]
    capacity_map: Array  # including the current forcing
    density_map: Array
    infection_map: BothModels  # the density of infectious mice
    times: Array  # of all records, including future ones
    counts: BothModels  # of the hosts, as [record so far, state]
    capacity: Array  # the hosts' mean over the habitat, at all `times`
    corrected_counts: Array | None = None  # as `counts`, with the pair correction


def dot_positions(engine: Engine, colour_by: str) -> tuple[dict[str, Array], int]:
    """Return the positions of the mice to draw by group, and N if only one mouse in N is drawn.

    `colour_by` is one of `COLOUR_CHOICES`. Each mouse has a fixed offset within its lattice
    site, so that neighbours do not hide each other.
    """
    slots, model = living_slots(engine), engine.model
    stride = 1
    if len(slots) > MOST_DOTS:
        stride = 2 ** math.ceil(math.log2(len(slots) / SAMPLE_OF_DOTS))
    mice = describe_slots(
        engine, slots[uniform_by_id(engine.population.mice.id[slots], 0) <= 1 / stride]
    )
    jitter = np.column_stack([uniform_by_id(mice["id"], 1), uniform_by_id(mice["id"], 2)]) - 0.5
    places = np.column_stack([mice["x"], mice["y"]]) + jitter * model.site_size
    described = class_labels(model.classes, mice["kind"], mice["id"])
    described["type"] = categorical(model.classes.type_index[mice["kind"]], model.classes.types)
    groups = described.get(f"declared_{colour_by}", described[colour_by])
    return {name: places[groups == name] for name in groups.categories}, stride


@dataclass
class SceneOptions:
    """A tab's last valid scenario and options, from which Mesa's Reset button makes a new scene.

    A scene calls `before_step` before each step, so that the page can make it wait.
    """

    scenario: Scenario
    pairs: bool = False
    before_step: Callable[[], None] | None = None


class Scene(MouseModel):
    """The Mesa model that a tab plays: the agents, with the mean field solved alongside.

    The page steps it on one thread and handles its buttons on another, so it has a lock.
    """

    def __init__(self, options: SceneOptions) -> None:
        _check_frame_cost(make_plan(options.scenario))
        super().__init__(options.scenario, rng=options.scenario.run.seed)
        self._lock, self._recorder = threading.Lock(), TrackRecorder()
        self._before_step = options.before_step
        self._set_plan(self._simulation.plan)
        model, layout = self.plan.model, self.plan.layout
        self._solver = Solver(model)
        self._why_no_pairs = why_not_applicable(model) if options.pairs else None
        self.pairs = PairSolver(model) if options.pairs and not self._why_no_pairs else None
        block = math.ceil(max(model.landscape.shape) / PIXELS_ACROSS)
        rows, columns = (math.ceil(cells / block) for cells in model.landscape.shape)
        self.pixels = replace(layout, block=block, map_shape=(rows, columns))
        self._history = np.full((3, len(layout.times), len(model.classes.states)), np.nan)
        self._record()

    @property
    def now(self) -> float:
        """The simulated time of the latest record."""
        return float(self.plan.layout.times[self._simulation.recorded - 1])

    @property
    def year(self) -> float:
        """The duration of a drought or a rich year: 365 days, or a tenth of a run without units."""
        field = self.settings.units == "field"
        return DAYS_IN_A_YEAR if field else self.settings.run.duration / YEARS_IN_A_RUN

    @property
    def notes(self) -> list[str]:
        """The current warnings about the scenario, the run and the solvers, as sentences."""
        plan, stops = self.plan, (self._simulation.stopped, self._solver.stopped)
        notes = (*stops, *plan.model.notes, *plan.clock.notes, *grid_notes(self._solver.grid))
        return worded(note for note in (*notes, *self._pair_notes()) if note)

    def step(self) -> None:
        """Advance the agents, the mean field and any pair correction to the next record."""
        if self._before_step:
            self._before_step()
        with self._lock:
            super().step()
            if not self._simulation.stopped:
                self._solver.advance(self.now)
                if self.pairs:
                    self.pairs.advance(self.now, horizon=self.settings.run.duration)
                self._record()

    def change_weather(self, factor: float) -> None:
        """Multiply the capacity by `factor` for one year from now, by adding to the forcing."""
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
            self._set_plan(plan)

    def replay(self) -> Scenario:
        """Return a scenario that reproduces this scene, with its time step and added forcing.

        The time step is fixed, so that new forcing cannot change it.
        """
        return load_scenario(self.settings, {"run.step": self.plan.clock.step})

    def frame(self, colour_by: str = "state") -> Frame:
        """Return the data to draw now, with the mice grouped by `colour_by`."""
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
            dots, dot_stride = dot_positions(engine, colour_by)
            agents, mean_field, corrected = self._history[:, : self._simulation.recorded]
            return Frame(
                time=self.now,
                mice=len(engine.population),
                dots=dots,
                dot_stride=dot_stride,
                tracks=self._recorder.tracks,
                capacity_map=self.pixels.to_map(land, np.asarray(forced)),
                density_map=by_state.sum(0),
                infection_map=BothModels(
                    np.tensordot(np.array(model.classes.states) == "infectious", by_state, 1),
                    self.pixels.to_map(land, expected * (np.nan if solver.stopped else 1)),
                ),
                times=self.plan.layout.times,
                counts=BothModels(agents, mean_field),
                corrected_counts=corrected if self.pairs else None,
                capacity=self._capacity,
            )

    def _pair_notes(self) -> list[Note | None]:
        """Return the warnings about the pair correction, or the reason why it does not apply."""
        if not (pairs := self.pairs):
            return [self._why_no_pairs]
        cautions = reliability_notes(pairs.model, list(pairs.history))
        return [pairs.stopped, *approximation_notes(pairs.equations), *cautions]

    def _set_plan(self, plan: Plan) -> None:
        """Adopt a run's plan and its scenario, and compute its mean capacity over time."""
        self.plan, self.settings = plan, plan.model.scenario
        self._capacity: Array = mean_capacity(plan.model, plan.layout.times, 1, hosts=True)[0]

    def _record(self) -> None:
        """Store the current counts of hosts by state in each model, and extend the tracks."""
        agents, mean_field, corrected = self._history[:, self._simulation.recorded - 1]
        classes = self.plan.model.classes
        hosts = self.plan.model.hosts[classes.species_index]
        counts = self._simulation.engine.population.class_counts(len(classes))
        agents[:] = classes.by_state(counts * hosts)
        if not self._solver.stopped:
            mean_field[:] = classes.by_state(self._solver.counts() * hosts)
        if self.pairs and not self.pairs.stopped:
            model, density = self.plan.model, self.pairs.moments().density[: len(classes)]
            mice = density * model.mice_per_density * model.landscape.cells
            corrected[:] = classes.by_state(mice * hosts)
        self._recorder.follow(self._simulation.engine)


def _check_frame_cost(plan: Plan) -> None:
    """Raise an `InputError` if one frame would take too long to simulate."""
    limits.check_limit(
        "mouse-steps for each frame",
        plan.work / (len(plan.layout.times) - 1),
        MOUSE_STEPS_IN_A_FRAME,
        "Lower the scale, the capacity or the contact rate, or shorten run.record_every.",
    )
