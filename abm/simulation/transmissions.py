"""The transmission log: who infected whom, when and where.

To name the source of an infection from the environment, each cell keeps a random sample of its
virus in a few slots, each marked with the mouse that shed it. In each step, a slot is replaced with
probability equal to the fresh share of the cell's virus. A slot drawn at random therefore names
each shedder, alive or dead, with the probability that the virus taken up came from that mouse.
"""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.engine.driver import Engine
from abm.engine.events.infection_log import Infections
from abm.engine.mice import Mice
from abm.results.infection import negligible_virus
from abm.scenario.biology import Process
from abm.simulation.agent_tables import (
    Columns,
    class_labels,
    describe_mice,
    describe_slots,
    living_slots,
)
from abm.simulation.observers import Observer, RecordedRows, timed_rows
from abm.simulation.plan import Plan

ROUTES = {Process.CONTACT: "contact", Process.BIRTH: "birth", Process.IMPORT: "import"}
RESERVOIR_ROUTE = {Process.UPTAKE: "environment"}
NO_SOURCE = -1
SLOT_DRAW, RENEWAL_DRAW, SHEDDER_DRAW = 5, 6, 7  # the purposes in `Engine.uniforms`
SLOTS_PER_MOUSE, MIN_SLOTS = 2, 4  # so that two cases seldom draw the same slot

# The virus slots that a step replaces, as flat indices into [cell, slot], and their new shedders.
Renewal = tuple[NDArray[np.int64], Columns]


class Transmissions(Observer):
    """Records every infection, and the mice infected at the start and at the end of the run.

    An infection is dated at the start of its step, when source and case shared a cell. The source
    is drawn among the infectious mice there, in proportion to their contact rates with the case.
    The source of an infected birth is the mother. The source of an infection from the environment
    is the mouse that shed the virus, as it was then. The table "lingering" lists the mice whose
    virus can still infect at the end of the run.
    """

    tables = ("transmissions", "first_cases", "open_cases", "lingering")

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        last = plan.clock.steps
        self.steps = range(last + 1) if plan.model.biology.has_reservoir else (0, last)
        self.marks: Columns = {}  # who shed the virus in each slot; a checkpoint saves these
        self._renewal: Renewal | None = None

    def observe(self, engine: Engine, past: RecordedRows) -> dict[str, Columns]:
        """List the infected mice at the first and last steps, and prepare the next `Renewal`."""
        rows, model = {}, self.plan.model
        if model.biology.has_reservoir and not self.marks:
            self.marks = _empty_marks(self.plan)
        if engine.step in (self.steps[0], self.steps[-1]):
            infected = living_slots(engine, engine.world.rules.outcomes.infected)
            rows["open_cases" if engine.step else "first_cases"] = describe_slots(engine, infected)
        if engine.step == 0:
            rows["transmissions"] = _log_rows(engine, engine.take_infections(), self.marks)
        if self.marks and engine.step < self.steps[-1]:
            self._renewal = _next_renewal(self.marks, engine)
        elif self.marks:
            ids = np.unique(self.marks["id"][engine.virus >= negligible_virus(model)])
            rows["lingering"] = {"id": ids[ids != NO_SOURCE]}
        return rows

    def collect(self, engine: Engine) -> dict[str, Columns]:
        """Return the log rows of the steps just taken, and then renew the virus slots.

        The slots change last, since a step's cases took up virus that was shed before that step.
        """
        infections, rows = engine.take_infections(), {}
        if len(infections.step):
            rows["transmissions"] = _log_rows(engine, infections, self.marks)
        if self._renewal:
            (renewed, shedders), self._renewal = self._renewal, None
            for name, marks in self.marks.items():
                marks.reshape(-1)[renewed] = shedders[name]
        return rows

    def imported_rows(self, engine: Engine, cases: Mice) -> dict[str, Columns]:
        """Return log rows for mice that a user's code infected, as imports in the last step."""
        step = np.full(len(cases.id), engine.step - 1)
        infections = Infections(step, np.full_like(step, Process.IMPORT), cases, cases)
        return {"transmissions": _log_rows(engine, infections, self.marks)}

    def present(self, name: str, columns: Columns) -> pd.DataFrame:
        """Return a finished table. The log gets named routes, and labels for each source."""
        if name != "transmissions":
            return super().present(name, columns)
        classes, ids = self.plan.model.classes, columns["source"]
        log = super().present(name, columns).drop(columns="source_kind")
        log = log.drop(columns=["state", "declared_state"], errors="ignore")
        routes = ROUTES | (RESERVOIR_ROUTE if self.plan.model.biology.has_reservoir else {})
        log["route"] = pd.Categorical(log["route"].map(routes), routes.values())
        for label, values in class_labels(classes, columns["source_kind"], ids).items():
            values[ids == NO_SOURCE] = None
            log.insert(log.columns.get_loc("source_x"), f"source_{label}", values)
        return log


def _log_rows(engine: Engine, infections: Infections, marks: Columns) -> Columns:
    """Return the log's columns for these infections, sorted by step and then by the case's id."""
    first = int(infections.step[0]) if len(infections.step) else 0
    order, elapsed = np.argsort(infections.cases.id), infections.step - first  # steps ascend
    narrow = elapsed.astype(np.min_scalar_type(elapsed.max(initial=0)))  # allows a radix sort
    order = order[np.argsort(narrow[order], stable=True)]
    starts = np.flatnonzero(np.diff(elapsed, prepend=-1))
    times = np.array([engine.clock.time(step) for step in infections.step[starts].tolist()], float)
    time = times.repeat(np.diff(starts, append=len(order)))
    process = infections.process[order].astype(np.int64)
    case = describe_mice(engine.model, infections.cases, order)
    del case["birth_time"]
    born, unknown = process == Process.BIRTH, process == Process.IMPORT
    case["x"][born], case["y"][born] = case["home_x"][born], case["home_y"][born]

    source = describe_mice(engine.model, infections.sources, order) | {"time": time.copy()}
    if (taken_up := process == Process.UPTAKE).any():
        ids, cells = infections.cases.id[order[taken_up]], infections.cases.cell[order[taken_up]]
        slot = (engine.uniforms(ids, SLOT_DRAW, first) * marks["id"].shape[1]).astype(int)
        for name, values in marks.items():
            source[name][taken_up] = values[cells, slot]
    log = {"time": time, **case, "route": process}
    log |= {"source": np.where(unknown, NO_SOURCE, source["id"]), "source_kind": source["kind"]}
    for name in ("x", "y", "home_x", "home_y"):
        log[f"source_{name}"] = np.where(unknown, np.nan, source[name])
    if marks:
        log["source_time"] = np.where(unknown, np.nan, source["time"])
    return log


def _empty_marks(plan: Plan) -> Columns:
    """Return the marks of virus slots that no mouse has shed into, each as [cell, slot]."""
    land = plan.model.landscape
    slots = max(math.ceil(SLOTS_PER_MOUSE * plan.mice / land.habitat_cells), MIN_SLOTS)
    shape = (land.cells, slots)
    marks = {name: np.zeros(shape) for name in ("time", "x", "y", "home_x", "home_y")}
    return {"id": np.full(shape, NO_SOURCE), "kind": np.zeros(shape, np.uint8), **marks}


def _next_renewal(marks: Columns, engine: Engine) -> Renewal | None:
    """Draw the virus slots that the next step replaces, and a shedder for each; None if no slot.

    This must happen before the step, while all the shedders are still alive.
    """
    fresh, total = engine.coming_virus()
    model, mice, slots = engine.model, engine.population.mice, marks["id"].shape[1]
    cells = np.flatnonzero((fresh > 0) & (total > 0))
    renewed = (cells[:, None] * slots + np.arange(slots)).ravel()
    fresh_share = (fresh[cells] / total[cells]).repeat(slots)
    renewed = renewed[engine.uniforms(renewed, RENEWAL_DRAW) < fresh_share]
    if not len(renewed):
        return None

    # Within a cell the zone is the same, so only forcing by species changes the shares.
    rates = model.environment.rates(engine.time, engine.clock.step)[0, :, :, Process.SHEDDING]
    shedders = living_slots(engine, model.biology.rates[:, Process.SHEDDING] > 0)
    shedders = shedders[np.argsort(mice.cell[shedders], stable=True)]
    shedder_cells = mice.cell[shedders].astype(np.int64)
    row, column = np.divmod(shedder_cells, model.landscape.shape[1])
    zones = model.landscape.full(model.environment.zone)[row, column]
    cumulative_rate = np.append(0, rates[zones, mice.kind[shedders]].cumsum())
    first = np.searchsorted(shedder_cells, renewed // slots, "left")
    stop = np.searchsorted(shedder_cells, renewed // slots, "right")
    share = engine.uniforms(renewed, SHEDDER_DRAW)
    level = cumulative_rate[first] + share * (cumulative_rate[stop] - cumulative_rate[first])
    chosen = np.clip(np.searchsorted(cumulative_rate, level, "right") - 1, first, stop - 1)
    return renewed, timed_rows(engine, shedders[chosen])
