"""Remove, add, move or change chosen mice between two steps.

A user's code makes these edits through `MouseModel`, and a calibration's traps remove mice. Each
edit is validated completely before anything changes, and is counted in the ledger.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from abm.engine.driver import Engine
from abm.engine.events.outcomes import NEWCOMER
from abm.engine.mice import LedgerEntry, Mice, empty_mice
from abm.errors import InputError, suggest
from abm.scenario.classes import Classes, MouseClass
from abm.scenario.model import Model
from abm.scenario.schema import SEXES
from abm.simulation.agent_tables import Sites, fold_sites, living_slots, sites_along

Labels = str | Iterable[str] | None  # one label for all the mice, or one for each mouse
Coordinates = ArrayLike | None  # given in the same way
Rows = NDArray[np.intp]


def remove(engine: Engine, chosen: Any) -> None:
    """Remove the chosen mice from the population, and record them as deaths."""
    slots = living_slots(engine)
    remove_from_slots(engine, slots[_rows_of(engine.population.mice.id[slots], chosen)])


def remove_from_slots(engine: Engine, slots: NDArray[np.int64]) -> None:
    """Remove the living mice in these distinct slots, and record them as deaths.

    The last mice of each shard fill the gaps, so the cost does not grow with the population.
    """
    shards, slots = engine.population.shards, np.sort(slots)
    for shard, (first, stop) in enumerate(pairwise(slots.searchsorted(shards.start).tolist())):
        if first == stop:
            continue
        removed = slots[first:stop]
        shards.size[shard] -= len(removed)
        shards.ledger[shard, LedgerEntry.DEATHS] += len(removed)
        end = shards.start[shard] + shards.size[shard]
        survives = np.ones(len(removed), dtype=bool)  # of the slots that the shard gives up
        survives[removed[removed >= end] - end] = False
        gaps, movers = removed[removed < end], end + np.flatnonzero(survives)
        for column in engine.population.mice:
            column[gaps] = column[movers]


def add(
    engine: Engine, count: int, traits: dict[str, Labels], x: Coordinates, y: Coordinates
) -> NDArray[np.int64]:
    """Add `count` mice with these traits, record them as arrivals, and return their ids.

    Their homes are at (x, y), or at random places in the habitat if neither is given. The ids do
    not depend on the order in which the engine stores its mice.
    """
    model, classes = engine.model, engine.model.classes
    if not isinstance(count, Integral) or count < 0:
        raise InputError(f"count = {count!r}: give a whole number of mice, from 0.")
    if len(engine.population) + count > engine.most_mice:
        raise InputError(
            f"{count:,} more mice would pass the limit of {engine.most_mice:,}. Add fewer, or "
            "raise run.max_mice if memory allows."
        )
    arrivals_so_far = engine.population.ledger()[LedgerEntry.ARRIVALS]
    random = np.random.default_rng([*engine.step_key, arrivals_so_far])
    if traits["species"] is None and len(classes.species) > 1:
        raise InputError(f"Say which species to add: {', '.join(classes.species)}.")
    if traits["type"] is not None and not classes.has_types:
        raise InputError("This scenario has no types. Omit `type`, or give population.types.")
    choices = {
        "species": classes.species,
        "type": classes.types,
        "sex": SEXES,
        "stage": classes.stages,
        "state": classes.declared_states,
    }
    defaults = {"species": classes.species[0], "sex": random.choice(SEXES, count)}
    defaults["type"] = "any"
    if classes.has_types:
        defaults["type"] = random.choice(classes.types, count, p=[*classes.type_shares.values()])
    given = defaults | {name: labels for name, labels in traits.items() if labels is not None}
    species, types, sexes, stages, states = (
        _label_per_mouse(name, given.get(name), words, count) for name, words in choices.items()
    )

    new = empty_mice(count)
    parity = np.array([SEXES.index(sex) for sex in sexes], dtype=np.int64)
    # The parity of an id gives the sex when the classes omit it: see `class_labels`.
    new.id[:] = 2 * random.integers(2**61, size=count) + parity | int(NEWCOMER)
    sexes = sexes if classes.sexes == SEXES else ["any"] * count
    members = (
        MouseClass(name, sex, stage, "", "", type=type_)
        for name, sex, stage, type_ in zip(species, sexes, stages, types, strict=True)
    )
    new.kind[:] = _class_indices(classes, map(classes.entering, members, states))
    new.birth_time[:] = np.nan
    anywhere = x is None and y is None
    sites = _random_sites(model, count, random) if anywhere else _sites_at(model, x, y, count)
    _set_homes(model, new, np.arange(count), *sites)
    everyone = Mice._make(map(np.append, _copy_living(engine), new))
    engine.replace_mice(everyone, {LedgerEntry.ARRIVALS: count})
    return new.id


def move(engine: Engine, chosen: Any, x: ArrayLike, y: ArrayLike) -> None:
    """Move the chosen mice, and their homes, to the points (x, y)."""
    mice = _copy_living(engine)
    rows = _rows_of(mice.id, chosen)
    _set_homes(engine.model, mice, rows, *_sites_at(engine.model, x, y, len(rows)))
    engine.replace_mice(mice, {})


def change(engine: Engine, chosen: Any, stage: Labels, state: Labels) -> Mice:
    """Set the stage or state of the chosen mice. Return those that it infects, as changed."""
    if stage is None and state is None:
        raise InputError("Say what to change: give state=, stage= or both.")
    mice, classes = _copy_living(engine), engine.model.classes
    rows = _rows_of(mice.id, chosen)
    before = mice.kind[rows]
    members = [classes[kind] for kind in before]
    if stage is not None:
        stages = _label_per_mouse("stage", stage, classes.stages, len(rows))
        members = [
            old if old.stage == word else old._replace(stage=word, stage_step=0)
            for old, word in zip(members, stages, strict=True)
        ]
    if state is not None:
        states = _label_per_mouse("state", state, classes.declared_states, len(rows))
        members = [
            old if old.declared_state == word else classes.entering(old, word)
            for old, word in zip(members, states, strict=True)
        ]
    mice.kind[rows] = after = _class_indices(classes, members)
    _update_homes(engine.model, engine.world.movement.reach, mice, rows, before)
    cases = rows[classes.infected[after] & ~classes.infected[before]]
    engine.replace_mice(mice, {LedgerEntry.INFECTIONS: len(cases)})
    return Mice._make(column[cases] for column in mice)


def _class_indices(classes: Classes, members: Iterable[MouseClass]) -> NDArray[np.uint8]:
    return np.array([classes.index(member) for member in members], dtype=np.uint8)


def _update_homes(
    model: Model, reach: NDArray[Any], mice: Mice, rows: Rows, before: NDArray[np.uint8]
) -> None:
    """Apply the engine's rules for home ranges to mice whose class was `before`.

    A mouse whose change of class calls for a new home settles where it stands. A mouse that is
    beyond the `reach` of its new class returns home.
    """
    after = mice.kind[rows]
    settling = rows[model.movement.rehomes[before, after]]
    x = fold_sites(model, 0, mice.home_x[settling] + mice.offset_x[settling])
    y = fold_sites(model, 1, mice.home_y[settling] + mice.offset_y[settling])
    _set_homes(model, mice, settling, x, y)
    far = rows[np.maximum(abs(mice.offset_x[rows]), abs(mice.offset_y[rows])) > reach[after]]
    _set_homes(model, mice, far, mice.home_x[far], mice.home_y[far])


def _copy_living(engine: Engine) -> Mice:
    """Return a copy of the arrays of the living mice, sorted by id."""
    slots = living_slots(engine)
    return Mice._make(column[slots] for column in engine.population.mice)


def _rows_of(living_ids: NDArray[np.int64], chosen: Any) -> Rows:
    """Return the indices of the chosen mice in the sorted ids of the living mice."""
    ids = _chosen_ids(chosen)
    if (missing := ids[~np.isin(ids, living_ids)]).size:
        raise InputError(
            f"No living mouse has the id {missing[0]}. Choose from model.mice as it is now, by its "
            "rows or its column `id`; not by its index."
        )
    if len(np.unique(ids)) < len(ids):
        raise InputError("A mouse is chosen more than once. Give each id once.")
    return np.searchsorted(living_ids, ids)


def _chosen_ids(chosen: Any) -> NDArray[np.int64]:
    """Return the ids of mice that are given as table rows, ids or agents.

    A mask, a row index or a float is refused, since it could select the wrong mice.
    """
    if isinstance(chosen, pd.DataFrame):
        chosen = chosen.get("id", [None])
    if isinstance(chosen, pd.Index) and chosen.name != "id":
        chosen = [None]
    items = chosen if isinstance(chosen, Iterable) else [chosen]
    ids = np.array([getattr(item, "unique_id", item) for item in items])
    if ids.size and (ids.dtype.kind not in "iu" or ids.ndim > 1):
        raise InputError(
            "Choose mice by rows of model.mice, as in mice[mice['x'] > 100]; by their ids, as "
            "whole numbers; or by their agents."
        )
    return ids.astype(np.int64)


def _label_per_mouse(name: str, given: Any, choices: Sequence[str], count: int) -> list[str]:
    """Check the label or labels given for the trait `name`, and return one for each mouse."""
    is_single = isinstance(given, str) or not isinstance(given, Iterable)
    words = [str(word) for word in ([given] if is_single else given)]
    if unknown := set(words).difference(choices):
        word = min(unknown)
        raise InputError(f"'{word}' is not a {name} of this scenario. {suggest(word, choices)}")
    if not is_single and len(words) != count:
        raise InputError(
            f"{name} has {len(words):,} values for {count:,} mice. Give one, or one for each."
        )
    return words * count if is_single else words


def _set_homes(model: Model, mice: Mice, rows: Rows, x: Sites, y: Sites) -> None:
    """Place the mice in these rows, and their homes, on the lattice sites (x, y)."""
    mice.home_x[rows], mice.home_y[rows] = x, y
    mice.offset_x[rows] = mice.offset_y[rows] = 0
    side = model.sites_per_cell
    mice.cell[rows] = y // side * model.landscape.shape[1] + x // side


def _sites_at(model: Model, x: Coordinates, y: Coordinates, count: int) -> tuple[Sites, Sites]:
    """Return the lattice sites of `count` points, and refuse any point outside the habitat."""
    try:
        east, north = (np.broadcast_to(np.asarray(values, float), count) for values in (x, y))
    except (TypeError, ValueError):
        raise InputError(
            f"x and y must each be one number, or one for each of the {count:,} mice."
        ) from None
    if x is None or y is None:
        raise InputError("Give both x and y.")
    site_x, site_y, inside = locate_points(model, east, north)
    if not inside.all():
        first = np.argmin(inside)
        raise InputError(
            f"({east[first]:.10g}, {north[first]:.10g}) is not in the habitat. "
            "model.in_habitat(x, y) tells which points are."
        )
    return site_x, site_y


def _random_sites(model: Model, count: int, random: np.random.Generator) -> tuple[Sites, Sites]:
    """Return `count` lattice sites drawn uniformly from the habitat."""
    land, side = model.landscape, model.sites_per_cell
    cells = random.choice(np.flatnonzero(land.full(land.habitat)), count)
    rows, columns = np.divmod(cells, land.shape[1])
    x, y = np.array([columns, rows]) * side + random.integers(side, size=(2, count))
    return x, y


def locate_points(
    model: Model, x: ArrayLike, y: ArrayLike
) -> tuple[Sites, Sites, NDArray[np.bool_]]:
    """Return the x and y lattice sites of points, and whether each point is in the habitat."""
    land, side = model.landscape, model.sites_per_cell
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    inside, sites_by_axis = np.isfinite(x) & np.isfinite(y), []
    for axis, values in enumerate((x, y)):
        size = sites_along(model, axis)
        sites = np.floor((np.where(inside, values, 0) - land.origin[axis]) / model.site_size)
        inside = inside & (land.periodic | (sites >= 0) & (sites < size))
        sites_by_axis.append((sites % size).astype(np.int64))
    site_x, site_y = sites_by_axis
    return site_x, site_y, inside & land.full(land.habitat)[site_y // side, site_x // side]
