"""The observer that sets a scenario's traps, and records their captures."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.engine.driver import Engine
from abm.simulation.agent_tables import Columns, categorical, class_labels
from abm.simulation.observers import Observer, RecordedRows
from abm.simulation.plan import Plan, trap_positions, trapping_nights
from abm.simulation.traps.detection import PointTraps, RangeTraps
from abm.simulation.traps.geometry import Integers, TrapField

# The purposes, in `Engine.uniforms`, of the draws for whether blood is tested, and for an error.
TESTING_DRAW, TEST_ERROR_DRAW = 6, 8


class Traps(Observer):
    """Records the tables "captures" and "traps", in the form that `fit` reads."""

    tables = ("captures", "traps")

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        model, trapping = plan.model, plan.model.scenario.trapping
        assert trapping
        positions = trap_positions(model)
        self._sites, self._traps_per_site = positions.shape[:2]
        self._points = positions.reshape(-1, 2)
        self._trapping = trapping
        self._trappability = model.classes.values("trapping.trappability", trapping.trappability)
        self._tested = model.classes.values("trapping.tested", trapping.tested, default=1)
        self._all_tested = bool((self._tested >= 1).all())
        sensitivity, specificity = (
            1.0 if share is None else share
            for share in (trapping.test_sensitivity, trapping.test_specificity)
        )
        self._accuracy = np.where(model.classes.seropositive, sensitivity, specificity)  # by class
        self._perfect_test = sensitivity == specificity == 1
        self._traps: PointTraps | RangeTraps | None = None
        self._nights = trapping_nights(model.scenario)

    @cached_property
    def steps(self) -> Sequence[int]:  # type: ignore[override]
        return [self.plan.clock.step_at(night) for night in self._nights]

    def observe(self, engine: Engine, past: RecordedRows) -> dict[str, Columns]:
        """Trap for one night and return the captures; on the first night, also list the traps."""
        self._traps = self._traps or self._set_traps(engine, past)
        slots, traps = self._traps.catch(engine)
        captures = {
            "occasion": np.full(len(slots), round(engine.time)),
            "trap": traps,
            "mouse": engine.population.mice.id[slots],
            "kind": engine.population.mice.kind[slots],
        }
        if not self._all_tested:
            draws = engine.uniforms(captures["mouse"], TESTING_DRAW)
            captures["tested"] = draws < self._tested[captures["kind"]]
        if not self._perfect_test:
            draws = engine.uniforms(captures["mouse"], TEST_ERROR_DRAW)
            wrong = draws >= self._accuracy[captures["kind"]]
            captures["false_result"] = wrong & captures.get("tested", True)
        if engine.step == self.steps[0]:
            return {"captures": captures, "traps": {"trap": np.arange(len(self._points))}}
        return {"captures": captures}

    def _set_traps(self, engine: Engine, past: RecordedRows) -> PointTraps | RangeTraps:
        """Create the traps for this replicate's model. On a resume, replay the `past` captures."""
        model, single_catch = engine.model, self._trapping.single_catch
        if self._trapping.detection == "point":
            reach = self._trapping.catching_distance()
            return PointTraps(model, self._points, self._trappability, reach, single_catch)
        trapping = model.scenario.trapping
        assert trapping
        g0 = model.classes.values("trapping.trappability", trapping.trappability)
        field = TrapField.of(np.split(self._points, self._sites))
        response, compensatory = trapping.trap_response, bool(trapping.compensatory)
        traps = RangeTraps(model, field, g0, response, single_catch, compensatory=compensatory)
        for rows in past.get("captures", ()):
            traps.remember(rows["mouse"], rows["trap"])
        return traps

    def present(self, name: str, columns: Columns) -> pd.DataFrame:
        """Return the table "captures" or "traps", with the columns of field records.

        Sites and ear tags are numbered from 1 across all replicates, so no two replicates share
        one.
        """
        replicate = columns["replicate"]
        site, trap = np.divmod(columns["trap"], self._traps_per_site)
        x, y = self._points[columns["trap"]].T
        place = {"site": replicate * self._sites + site + 1, "trap": trap + 1, "x": x, "y": y}
        if name == "traps":
            return pd.DataFrame({"replicate": replicate, **place})

        classes, kind = self.plan.model.classes, columns["kind"]
        tag = pd.factorize(pd.factorize(columns["mouse"])[0] + len(kind) * replicate)[0] + 1
        when: dict[str, Any] = {"occasion": columns["occasion"]}
        if start := self.plan.model.scenario.run.start_date:
            days, day = np.unique(columns["occasion"], return_inverse=True)
            when["date"] = _categorical_of((np.datetime64(start) + days).astype(str), day)
        labels = class_labels(classes, kind, columns["mouse"])
        stages, stage = np.array(classes.stages), classes.stage_index[kind]
        wrong = columns.get("false_result")
        positive = classes.seropositive[kind] ^ (False if wrong is None else wrong)
        serostatus = columns.get("tested", True) * (1 + positive)
        return pd.DataFrame(
            {
                "replicate": replicate,
                "id": tag,
                **when,
                **place,
                "species": labels["species"],
                "sex": labels["sex"],
                "age": _categorical_of(np.where(stages == "transient", "adult", stages), stage),
                "serostatus": _categorical_of(np.array(["", "negative", "positive"]), serostatus),
                "transient": (stages == "transient").astype(np.int8)[stage],
                "mouse": columns["mouse"],
                **({"type": labels["type"]} if "type" in labels else {}),
                **({} if wrong is None else {"false_result": wrong.astype(np.int8)}),
            }
        )


def _categorical_of(words: NDArray[np.str_], chosen: Integers) -> pd.Categorical:
    """Return `pd.Categorical(words[chosen])`, without making a string for each row."""
    used = np.unique(words[np.bincount(chosen, minlength=len(words)) > 0])
    return categorical(np.searchsorted(used, words)[chosen], used.tolist())
