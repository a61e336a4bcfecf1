"""The individual mice of a scene: where to draw them, their tracks, and who infected them."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.scenario.schema import Record
from abm.simulation.agent_tables import Columns, describe_slots, occupied_slots
from abm.simulation.plan import Plan
from abm.simulation.records import concatenate_columns
from abm.simulation.replicate import Simulation

Array = NDArray[Any]
MOST_DOTS = 200_000  # of more mice, the page gets a sample
MOST_MICE_TO_LOG = 250_000  # with more, infections are logged only if the scenario asks for it
FIXES_IN_A_TRACK = 12
PIECES_OF_LOG = 32  # when the log has this many, the cases that have died are dropped
LOGGED_COLUMNS = ("id", "time", "route", "x", "y", "source", "source_kind")
SIGMAS_TO_95_PERCENT = 2.448  # √(−2 ln 0.05)
HASH_MULTIPLIERS = (0x9E3779B97F4A7C15, 0xC13FA9A902A6328F, 0x91E10DA5C79E7B1D)  # irrationals × 2⁶⁴


def uniform_by_id(ids: Array, draw: int) -> NDArray[np.float64]:
    """Hash each mouse's id to a number in [0, 1). `draw` (0, 1 or 2) picks one of three hashes."""
    hashed = (ids.astype(np.uint64) * np.uint64(HASH_MULTIPLIERS[draw])) >> np.uint64(11)
    return np.asarray(hashed.view(np.int64) / 2.0**53)


class Dots(NamedTuple):
    """The mice to draw at one moment. Each has a fixed offset within its lattice site."""

    ids: Array
    kinds: Array
    places: Array  # [mouse, (x, y)]
    stride: int  # one mouse in this many is included


class Track(NamedTuple):
    """The recent path of one mouse, with its home and the radius of its home range."""

    path: list[list[float]]  # [fix, (x, y)], oldest first
    home: list[float]
    radius: float  # of the circle that holds the mouse 95% of the time; 0 without a home range


class WatchedSimulation(Simulation):
    """A run's first replicate, which remembers only what the page can show of its living mice.

    Its memory does not grow with time: it records no maps and no tables, and forgets the dead.
    """

    def __init__(self, plan: Plan) -> None:
        scenario = plan.model.scenario
        small = scenario.infection is not None and plan.mice <= MOST_MICE_TO_LOG
        self.logs_infections = bool(scenario.record.transmissions or small)
        unobserved = {"record": Record(transmissions=self.logs_infections), "trapping": None}
        model = replace(plan.model, scenario=scenario.model_copy(update=unobserved))
        self._cases: list[Columns] = []
        self._recent: deque[Dots] = deque(maxlen=FIXES_IN_A_TRACK)
        super().__init__(
            replace(plan, model=model, layout=replace(plan.layout, frames=np.arange(0)))
        )
        self._take_dots()

    @property
    def dots(self) -> Dots:
        """The mice to draw now."""
        return self._recent[-1]

    def advance_to_next_record(self) -> None:
        """Advance to the next record, unless the run ends or stops before it."""
        recorded = self.recorded
        while self.recorded == recorded and not self.finished:
            self.proceed()
        self._take_dots()

    def find(self, mouse: int) -> Columns | None:
        """Describe the mouse with this id as a table of one row, or return None if it is dead."""
        slots = occupied_slots(self.engine)
        slots = slots[self.engine.population.mice.id[slots] == mouse]
        return describe_slots(self.engine, slots) if len(slots) else None

    def track(self, row: Columns) -> Track:
        """Return the track of a mouse that `find` described, shifted as its dot is."""
        model, offset = self.engine.model, self._offsets(row["id"])[0]
        path = [np.concatenate([row["x"], row["y"]]) + offset]
        for dots in list(self._recent)[-2::-1]:
            places = dots.places[np.flatnonzero(dots.ids == row["id"][0])]
            jumped = (abs(places - path[-1]) > model.landscape.extent / 2).any()
            if not len(places) or (jumped and model.landscape.periodic):
                break  # the mouse was not yet born, or has wrapped around an edge
            path.append(places[0])
        home = np.concatenate([row["home_x"], row["home_y"]]) + offset
        radius = SIGMAS_TO_95_PERCENT * float(model.movement.sigma[row["kind"][0]])
        return Track(np.array(path[::-1]).tolist(), home.tolist(), radius)

    def last_infection(self, mouse: int) -> dict[str, Any] | None:
        """Return the `LOGGED_COLUMNS` of a living mouse's latest infection, if one is logged."""
        for cases in reversed(self._cases):
            if len(rows := np.flatnonzero(cases["id"] == mouse)):
                return {name: values[rows[-1]].item() for name, values in cases.items()}
        return None

    def _add_rows(self, rows: Mapping[str, Columns]) -> None:
        """Keep the new rows of the transmission log, and now and then drop those of the dead."""
        if "transmissions" in rows:
            self._cases.append({name: rows["transmissions"][name] for name in LOGGED_COLUMNS})
        if len(self._cases) >= PIECES_OF_LOG:
            cases = concatenate_columns(self._cases)
            living = self.engine.population.mice.id[occupied_slots(self.engine)]
            kept = np.isin(cases["id"], living)
            self._cases = [{name: values[kept] for name, values in cases.items()}]

    def _take_dots(self) -> None:
        """Add the present positions of the mice, or of a lasting sample of them, to the tracks."""
        slots = occupied_slots(self.engine)
        stride = 2 ** math.ceil(math.log2(max(len(slots) / MOST_DOTS, 1)))
        if stride > 1:
            slots = slots[uniform_by_id(self.engine.population.mice.id[slots], 0) < 1 / stride]
        mice = describe_slots(self.engine, slots)
        places = np.column_stack([mice["x"], mice["y"]]) + self._offsets(mice["id"])
        self._recent.append(Dots(mice["id"], mice["kind"], places, stride))

    def _offsets(self, ids: Array) -> Array:
        """Return [mouse, (x, y)]: each dot's shift within its site, so that it hides no other."""
        shares = np.column_stack([uniform_by_id(ids, 1), uniform_by_id(ids, 2)])
        return (shares - 0.5) * self.engine.model.site_size
