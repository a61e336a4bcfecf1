"""Observers, which look at the mice at chosen steps and add rows to tables. They change no mouse.

This module has the base class and the two simplest observers. The others are in `transmissions`
and `traps.captures`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm import limits
from abm.engine.driver import Engine
from abm.errors import InputError
from abm.simulation.agent_tables import (
    Columns,
    describe_slots,
    labelled_table,
    living_slots,
    occupied_slots,
)
from abm.simulation.plan import Plan, trap_positions

RecordedRows = Mapping[str, Sequence[Columns]]


class Observer(ABC):
    """The base class of everything that records a table from the mice of one replicate.

    A checkpoint saves its rows, so a resumed observer must rebuild any other state from those.
    """

    tables: tuple[str, ...]  # the names of the tables that it fills
    steps: Sequence[int]  # the steps at which `observe` is called, ascending

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @abstractmethod
    def observe(self, engine: Engine, past: RecordedRows) -> dict[str, Columns]:
        """Look at the mice at one of `steps`, and return new rows by table name.

        `past` holds the rows so far. Each table must be returned at least once, even with no rows.
        """

    def present(self, name: str, columns: Columns) -> pd.DataFrame:
        """Turn the columns of all replicates, starting with "replicate", into the user's table."""
        return labelled_table(self.plan.model.classes, columns)


def timed_rows(engine: Engine, slots: NDArray[np.int64]) -> Columns:
    """Describe the mice in these slots, with the engine's present time as a first column."""
    return {"time": np.full(len(slots), engine.time), **describe_slots(engine, slots)}


class Snapshots(Observer):
    """Records the table "mice": every living mouse, at the times in `record.mice_at`."""

    tables = ("mice",)

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        times, duration = plan.model.scenario.record.mice_at, plan.clock.duration
        if max(times) > duration:
            raise InputError(
                f"record.mice_at asks for time {max(times):g}, after the run ends at {duration:g}. "
                "Drop it, or lengthen run.duration."
            )
        self.steps = sorted({plan.clock.step_at(time) for time in times})

    def observe(self, engine: Engine, past: RecordedRows) -> dict[str, Columns]:
        return {"mice": timed_rows(engine, living_slots(engine))}


class Tracks(Observer):
    """Records the table "tracks": the positions of the mice in `record.tracks` while they live.

    That key is a list of ids, or a number of mice, which selects the most central founders.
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
        rows = mice * len(self.steps) * plan.replicates
        hint = "Follow fewer mice, or raise record.track_every."
        limits.check_limit("rows for record.tracks", rows, limits.TABLE_ROWS, hint)

    def observe(self, engine: Engine, past: RecordedRows) -> dict[str, Columns]:
        if isinstance(self._wanted, list):
            ids = np.array(self._wanted, dtype=np.int64)
        elif "tracks" in past:
            ids = past["tracks"][0]["id"]  # every mouse that is followed is in the first rows
        else:
            ids = _most_central_ids(engine, self._wanted)
        slots = occupied_slots(engine)
        slots = slots[np.isin(engine.population.mice.id[slots], ids)]
        if "tracks" in past and not len(slots):
            return {}
        columns = timed_rows(engine, slots[np.argsort(engine.population.mice.id[slots])])
        del columns["birth_time"]
        return {"tracks": columns}


def _most_central_ids(engine: Engine, count: int) -> NDArray[np.int64]:
    """Return the ids of the `count` mice whose homes are nearest to the centre.

    The centre is the middle of the first trapping site, or else of the map. On periodic land,
    distances are taken the shortest way round.
    """
    model, mice = engine.model, describe_slots(engine, living_slots(engine))
    if model.scenario.trapping:
        x, y = trap_positions(model)[0].mean(0)
    else:
        x, y = (centres.mean() for centres in model.landscape.centres())
    gaps = abs(np.column_stack([mice["home_x"] - x, mice["home_y"] - y]))
    if model.landscape.periodic:
        gaps = np.minimum(gaps, model.landscape.extent - gaps)
    return mice["id"][np.argsort(np.hypot(*gaps.T), stable=True)[:count]]
