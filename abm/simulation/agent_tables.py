"""The mice as people read them: tables with labels and coordinates."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.engine.driver import Engine
from abm.engine.mice import Mice
from abm.scenario.classes import Classes
from abm.scenario.model import Model
from abm.scenario.schema import SEXES
from abm.simulation.places import coordinates

Columns = dict[str, NDArray[Any]]


def describe(engine: Engine, slots: NDArray[np.int64]) -> Columns:
    """Return the id, class, birth time, position and home of the mice in these slots."""
    return describe_mice(engine.model, engine.population.mice, slots)


def describe_mice(model: Model, mice: Mice, slots: NDArray[np.int64]) -> Columns:
    """As `describe`, for mice that are not the engine's."""
    columns: Columns = {name: getattr(mice, name)[slots] for name in ("id", "kind", "birth_time")}
    home_x, home_y = mice.home_x[slots], mice.home_y[slots]
    columns["x"] = coordinates(model, 0, home_x + mice.offset_x[slots])
    columns["y"] = coordinates(model, 1, home_y + mice.offset_y[slots])
    columns["home_x"] = coordinates(model, 0, home_x)
    columns["home_y"] = coordinates(model, 1, home_y)
    return columns


def occupied_slots(engine: Engine) -> NDArray[np.int64]:
    """Return the slots of the living mice, in the order in which the engine stores them."""
    return np.concatenate(
        [np.arange(part.start, part.stop) for part in engine.population.living_slices()]
    )


def living(engine: Engine, chosen: NDArray[np.bool_] | None = None) -> NDArray[np.int64]:
    """Return the slots of the living mice, or of those in the `chosen` classes, in order of id."""
    mice, slots = engine.population.mice, occupied_slots(engine)
    if chosen is not None:
        slots = slots[chosen[mice.kind[slots]]]
    return slots[np.argsort(mice.id[slots])]


def labelled(classes: Classes, columns: Columns) -> pd.DataFrame:
    """Return a table in which the column "kind" has become species, sex, stage and state."""
    table: dict[str, Any] = {}
    for name, values in columns.items():
        table |= labels(classes, values, columns["id"]) if name == "kind" else {name: values}
    return pd.DataFrame(table)


def labels(classes: Classes, kind: NDArray[Any], ids: NDArray[Any]) -> dict[str, pd.Categorical]:
    """Where nothing depends on sex, the classes leave it out, and a mouse's id decides it."""
    sex = classes.sex_index[kind] if classes.sexes == SEXES else ids % 2
    described = {
        "species": categories(classes.species_index[kind], classes.species),
        "sex": categories(sex, SEXES),
        "stage": categories(classes.stage_index[kind], classes.stages),
        "state": categories(classes.state_index[kind], classes.states),
    }
    if classes.declares_states:
        codes = classes.declared_index[kind]
        described["declared_state"] = categories(codes, classes.declared_states)
    return described


def categories(codes: NDArray[Any], words: Iterable[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, dtype=_dtype(tuple(words)))


@lru_cache(64)
def _dtype(words: tuple[str, ...]) -> pd.CategoricalDtype:
    """To make one takes longer than to label the rows of a small run."""
    return pd.CategoricalDtype(words)


def mice_table(engine: Engine) -> pd.DataFrame:
    """Return a row for each living mouse."""
    return labelled(engine.model.classes, describe(engine, living(engine)))
