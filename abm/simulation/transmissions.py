"""The log of who infected whom, when and where."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.engine.driver import Engine
from abm.engine.events.infection_log import Infections
from abm.engine.mice import Mice
from abm.results.infection import negligible_virus
from abm.scenario.biology import Process
from abm.simulation.agent_tables import Columns, describe, describe_mice, labels, living
from abm.simulation.observer import Observer, Past
from abm.simulation.plan import Plan
from abm.simulation.shedders import (
    Renewal,
    coming_renewal,
    draw_shedders,
    lingering,
    no_shedders,
    renew,
)

ROUTES = {Process.CONTACT: "contact", Process.BIRTH: "birth", Process.IMPORT: "import"}
FROM_THE_RESERVOIR = {Process.UPTAKE: "environment"}
NO_SOURCE = -1


class Transmissions(Observer):
    """Tables: "transmissions", and the mice infected at the start and at the end of the run.

    An infection is dated at the start of its step, when source and case shared a cell. The source
    is drawn among the infectious mice there, in proportion to their contact rates with the case.
    The source of an infected birth is the mother. That of an infection from the environment is
    the mouse that shed the virus, as it was then; the table "lingering" lists those whose virus
    outlasts the run.
    """

    tables = ("transmissions", "first_cases", "open_cases", "lingering")

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        last = plan.clock.steps
        self.steps = range(last + 1) if plan.model.biology.has_reservoir else (0, last)
        self._renewal: Renewal | None = None

    def attach(self, engine: Engine) -> None:
        engine.keep_log()

    def observe(self, engine: Engine, past: Past) -> dict[str, Columns]:
        rows, model = {}, self.plan.model
        if model.biology.has_reservoir and not self.memory:
            self.memory = no_shedders(self.plan)
        if engine.step in (self.steps[0], self.steps[-1]):
            infected = living(engine, engine.world.rules.outcomes.infected)
            rows["open_cases" if engine.step else "first_cases"] = describe(engine, infected)
        if engine.step == 0:
            rows["transmissions"] = _log(engine, engine.take_infections(), self.memory)
        if self.memory and engine.step < self.steps[-1]:
            self._renewal = coming_renewal(self.memory, engine)
        elif self.memory:
            rows["lingering"] = lingering(self.memory, engine, negligible_virus(model))
        return rows

    def collect(self, engine: Engine) -> dict[str, Columns]:
        """A step's cases took up the virus that lay there before it, so the marks change last."""
        found = engine.take_infections()
        rows = {"transmissions": _log(engine, found, self.memory)} if len(found.step) else {}
        if self._renewal:
            renew(self.memory, self._renewal)
            self._renewal = None
        return rows

    def infected_from_outside(self, engine: Engine, cases: Mice) -> dict[str, Columns]:
        """They are imports of the step just taken; before the first, they are first cases."""
        if not engine.step:
            return {}
        step, process = (np.full(len(cases.id), each) for each in (engine.step - 1, Process.IMPORT))
        return {"transmissions": _log(engine, Infections(step, process, cases, cases), self.memory)}

    def present(self, name: str, columns: Columns) -> pd.DataFrame:
        if name != "transmissions":
            return super().present(name, columns)
        classes, ids = self.plan.model.classes, columns["source"]
        log = super().present(name, columns).drop(columns="source_kind")
        log = log.drop(columns=["state", "declared_state"], errors="ignore")
        routes = ROUTES | (FROM_THE_RESERVOIR if self.plan.model.biology.has_reservoir else {})
        log["route"] = pd.Categorical(log["route"].map(routes), routes.values())
        for label, values in labels(classes, columns["source_kind"], ids).items():
            values[ids == NO_SOURCE] = None
            log.insert(log.columns.get_loc("source_x"), f"source_{label}", values)
        return log


def _log(engine: Engine, found: Infections, shedders: Columns) -> Columns:
    first = int(found.step[0]) if len(found.step) else 0
    order, later = np.argsort(found.cases.id), found.step - first  # the steps are in order
    narrow = later.astype(np.min_scalar_type(later.max(initial=0)))  # for a radix sort
    order = order[np.argsort(narrow[order], stable=True)]
    starts = np.flatnonzero(np.diff(later, prepend=-1))
    times = np.array([engine.clock.time(step) for step in found.step[starts].tolist()], dtype=float)
    time = times.repeat(np.diff(starts, append=len(order)))
    process = found.process[order].astype(np.int64)
    case = describe_mice(engine.model, found.cases, order)
    del case["birth_time"]
    born, unknown = process == Process.BIRTH, process == Process.IMPORT
    case["x"][born], case["y"][born] = case["home_x"][born], case["home_y"][born]

    source = describe_mice(engine.model, found.sources, order) | {"time": time.copy()}
    if (taken_up := process == Process.UPTAKE).any():
        ids, cells = found.cases.id[order[taken_up]], found.cases.cell[order[taken_up]]
        for name, values in draw_shedders(shedders, engine, ids, cells, first).items():
            source[name][taken_up] = values
    about_source: dict[str, NDArray[Any]] = {
        "source": np.where(unknown, NO_SOURCE, source["id"]),
        "source_kind": source["kind"],
    }
    for place in ("x", "y", "home_x", "home_y"):
        about_source[f"source_{place}"] = np.where(unknown, np.nan, source[place])
    if shedders:
        about_source["source_time"] = np.where(unknown, np.nan, source["time"])
    return {"time": time, **case, "route": process, **about_source}
