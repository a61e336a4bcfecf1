"""The walks of chosen mice."""

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.engine.driver import Engine
from abm.simulation.agent_tables import Columns, describe, living
from abm.simulation.observer import Observer, Past, timed
from abm.simulation.plan import Plan
from abm.simulation.traps.field import trap_positions


class Tracks(Observer):
    """The table "tracks": each mouse of `record.tracks`, at every step while it lives.

    A number of mice means those founders whose homes are nearest to the middle of the first site
    of traps, or else of the map. On periodic land, distances are taken the shortest way round.
    """

    tables = ("tracks",)

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        record, clock = plan.model.scenario.record, plan.clock
        assert record.tracks
        self._wanted = record.tracks
        stride = max(1, round(min((record.track_every or 0) / clock.step, clock.steps)))
        self.steps = range(0, clock.steps + 1, stride)
        mice = len(self._wanted) if isinstance(self._wanted, list) else min(self._wanted, plan.mice)
        limits.check_limit(
            "rows for record.tracks",
            mice * len(self.steps) * plan.replicates,
            limits.TABLE_ROWS,
            "Follow fewer mice, or raise record.track_every.",
        )

    def observe(self, engine: Engine, past: Past) -> dict[str, Columns]:
        if isinstance(self._wanted, list):
            ids = np.array(self._wanted, dtype=np.int64)
        elif "tracks" in past:
            ids = past["tracks"][0]["id"]  # every mouse that is followed is in the first rows
        else:
            ids = _most_central(engine, self._wanted)
        population = engine.population
        slots = np.concatenate(
            [
                part.start + np.flatnonzero(np.isin(population.mice.id[part], ids))
                for part in population.living_slices()
            ]
        )
        if "tracks" in past and not len(slots):
            return {}
        columns = describe(engine, slots[np.argsort(population.mice.id[slots])])
        del columns["birth_time"]
        return {"tracks": timed(engine, columns)}


def _most_central(engine: Engine, count: int) -> NDArray[np.int64]:
    model, mice = engine.model, describe(engine, living(engine))
    if model.scenario.trapping:
        x, y = trap_positions(model)[0].mean(0)
    else:
        x, y = (centres.mean() for centres in model.landscape.centres())
    gaps = abs(np.column_stack([mice["home_x"] - x, mice["home_y"] - y]))
    if model.landscape.periodic:
        gaps = np.minimum(gaps, model.landscape.extent - gaps)
    distance = np.hypot(*gaps.T)
    return mice["id"][np.argsort(distance, stable=True)[:count]]
