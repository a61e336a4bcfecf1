"""Turn the engine's arrays of mice into tables with readable labels and map coordinates.

A slot is the index of a mouse in the engine's arrays, and its `kind` is the index of its class.
"""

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

Columns = dict[str, NDArray[Any]]
Sites = NDArray[Any]  # indices of lattice sites along one axis

# Making a categorical dtype is slower than labelling a small run.
_categorical_dtype = lru_cache(64)(pd.CategoricalDtype)


def describe_slots(engine: Engine, slots: NDArray[np.int64]) -> Columns:
    """Return the id, class, birth time, position and home of the engine's mice in these slots."""
    return describe_mice(engine.model, engine.population.mice, slots)


def describe_mice(model: Model, mice: Mice, slots: NDArray[np.int64]) -> Columns:
    """Return the id, class, birth time, position and home of the `mice` in these slots."""
    columns: Columns = {name: getattr(mice, name)[slots] for name in ("id", "kind", "birth_time")}
    home_x, home_y = mice.home_x[slots], mice.home_y[slots]
    columns["x"] = _site_centres(model, 0, home_x + mice.offset_x[slots])
    columns["y"] = _site_centres(model, 1, home_y + mice.offset_y[slots])
    columns["home_x"] = _site_centres(model, 0, home_x)
    columns["home_y"] = _site_centres(model, 1, home_y)
    return columns


def occupied_slots(engine: Engine) -> NDArray[np.int64]:
    """Return the slots of the living mice, in the order in which the engine stores them."""
    shards = engine.population.living_slices()
    return np.concatenate([np.arange(shard.start, shard.stop) for shard in shards])


def living_slots(engine: Engine, chosen: NDArray[np.bool_] | None = None) -> NDArray[np.int64]:
    """Return the slots of the living mice, or only those in the `chosen` classes, sorted by id."""
    mice, slots = engine.population.mice, occupied_slots(engine)
    if chosen is not None:
        slots = slots[chosen[mice.kind[slots]]]
    return slots[np.argsort(mice.id[slots])]


def labelled_table(classes: Classes, columns: Columns) -> pd.DataFrame:
    """Return the columns as a data frame, with "kind" replaced by the `class_labels`."""
    table: dict[str, Any] = {}
    for name, values in columns.items():
        table |= class_labels(classes, values, columns["id"]) if name == "kind" else {name: values}
    return pd.DataFrame(table)


def class_labels(
    classes: Classes, kind: NDArray[Any], ids: NDArray[Any]
) -> dict[str, pd.Categorical]:
    """Return the species, sex, stage, state and any type of mice, given their classes and ids.

    If no rate depends on sex, the classes omit it, and the parity of the id gives the sex.
    """
    sex = classes.sex_index[kind] if classes.sexes == SEXES else ids % 2
    labels = {
        "species": categorical(classes.species_index[kind], classes.species),
        "sex": categorical(sex, SEXES),
        "stage": categorical(classes.stage_index[kind], classes.stages),
        "state": categorical(classes.state_index[kind], classes.states),
    }
    if classes.declares_states:
        codes = classes.declared_index[kind]
        labels["declared_state"] = categorical(codes, classes.declared_states)
    if classes.has_types:
        labels["type"] = categorical(classes.type_index[kind], classes.types)
    return labels


def categorical(codes: NDArray[Any], words: Iterable[str]) -> pd.Categorical:
    """Return a pandas categorical whose values are `words[code]` for each of the codes."""
    return pd.Categorical.from_codes(codes, dtype=_categorical_dtype(tuple(words)))


def mice_table(engine: Engine) -> pd.DataFrame:
    """Return a data frame with a row for each living mouse, sorted by id."""
    return labelled_table(engine.model.classes, describe_slots(engine, living_slots(engine)))


def _site_centres(model: Model, axis: int, sites: Sites) -> NDArray[np.float64]:
    """Return the map coordinates of the centres of lattice sites, along x (axis 0) or y (1)."""
    centres: NDArray[np.float64] = fold_sites(model, axis, sites) + 0.5
    centres *= model.site_size
    centres += model.landscape.origin[axis]
    return centres


def fold_sites(model: Model, axis: int, sites: Sites) -> Sites:
    """Bring site indices onto the map: wrap them on periodic land, or reflect them at walls."""
    size = sites_along(model, axis)
    if len(sites) and (sites.min() < 0 or sites.max() >= size):
        outside, sites = np.flatnonzero((sites < 0) | (sites >= size)), sites.copy()
        folded = sites[outside] % (size if model.landscape.periodic else 2 * size)
        sites[outside] = np.minimum(folded, 2 * size - 1 - folded)
    return sites


def sites_along(model: Model, axis: int) -> int:
    """Return the number of lattice sites across the map, along x (axis 0) or y (1)."""
    return model.landscape.shape[1 - axis] * model.sites_per_cell
