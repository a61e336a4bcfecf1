"""A few mice to follow, and a lasting random choice of mice."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.engine.driver import Engine
from abm.simulation.agent_tables import describe, living

FOLLOWED = 6
FIXES = 12  # kept for each
SIGMAS_TO_95_PERCENT = 2.448  # √(−2 ln 0.05)
MULTIPLIERS = (0x9E3779B97F4A7C15, 0xC13FA9A902A6328F, 0x91E10DA5C79E7B1D)  # irrationals × 2⁶⁴


class Track(NamedTuple):
    path: NDArray[np.float64]  # [fix, (x, y)], oldest first
    home: tuple[float, float]
    radius: float  # of the circle in which it spends 95% of its time; 0 without a home range


def uniform_by_id(ids: NDArray[Any], draw: int) -> NDArray[np.float64]:
    """Return a number in [0, 1) for each mouse, the same all its life; `draw` is 0, 1 or 2."""
    return np.asarray(ids.astype(np.uint64) * np.uint64(MULTIPLIERS[draw]) / 2.0**64)


class Tracks:
    """Follows some adults from record to record. Another takes the place of one that dies."""

    def __init__(self) -> None:
        self._fixes: dict[int, deque[tuple[float, float]]] = {}
        self.tracks: list[Track] = []

    def follow(self, engine: Engine) -> None:
        model = engine.model
        slots = living(engine, model.classes.where("adult"))
        ids = engine.population.mice.id[slots]
        rank = uniform_by_id(ids, 0) - np.isin(ids, list(self._fixes))
        if len(slots) > FOLLOWED:
            slots = slots[np.argpartition(rank, FOLLOWED)[:FOLLOWED]]
        mice, earlier = describe(engine, slots), self._fixes
        self._fixes, self.tracks = {}, []
        half = model.landscape.extent / 2
        for row, number in enumerate(mice["id"].tolist()):
            fixes = self._fixes[number] = earlier.get(number, deque(maxlen=FIXES))
            here = (mice["x"][row], mice["y"][row])
            if (
                fixes
                and model.landscape.periodic
                and (abs(np.subtract(here, fixes[-1])) > half).any()
            ):
                fixes.clear()  # it has crossed an edge
            fixes.append(here)
            radius = SIGMAS_TO_95_PERCENT * float(model.movement.sigma[mice["kind"][row]])
            home = (mice["home_x"][row], mice["home_y"][row])
            self.tracks.append(Track(np.array(fixes), home, radius))
