"""Changes to chosen mice between two steps, by a user's code or by a calibration's traps.

Each is checked whole before anything changes, and is entered in the ledger.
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
from abm.simulation.agent_tables import living
from abm.simulation.places import random_sites, settle, sites_at, standing

Words = str | Iterable[str] | None  # one for all the mice, or one for each
Rows = NDArray[np.intp]


def remove(engine: Engine, chosen: Any) -> None:
    """Remove the chosen mice from the population, and record them as deaths."""
    slots = living(engine)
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
    engine: Engine, count: int, traits: dict[str, Words], x: ArrayLike | None, y: ArrayLike | None
) -> NDArray[np.int64]:
    """They count as arrivals. Return their ids, which owe nothing to the order of the mice."""
    model, classes = engine.model, engine.model.classes
    if not isinstance(count, Integral) or count < 0:
        raise InputError(f"count = {count!r}: give a whole number of mice, from 0.")
    if len(engine.population) + count > engine.most_mice:
        raise InputError(
            f"{count:,} more mice would pass the limit of {engine.most_mice:,}. Add fewer, or "
            "raise run.max_mice if memory allows."
        )
    earlier = engine.population.ledger()[LedgerEntry.ARRIVALS]
    random = np.random.default_rng([*engine.step_key, earlier])
    if traits["species"] is None and len(classes.species) > 1:
        raise InputError(f"Say which species to add: {', '.join(classes.species)}.")
    known = {
        "species": classes.species,
        "sex": SEXES,
        "stage": classes.stages,
        "state": classes.declared_states,
    }
    usual = {"species": classes.species[0], "sex": random.choice(SEXES, count)}
    species, sexes, stages, states = (
        _words(name, usual.get(name) if traits[name] is None else traits[name], words, count)
        for name, words in known.items()
    )

    new = empty_mice(count)
    parity = np.array([SEXES.index(sex) for sex in sexes], dtype=np.int64)
    new.id[:] = 2 * random.integers(2**61, size=count) + parity | int(NEWCOMER)  # see `labels`
    sexes = sexes if classes.sexes == SEXES else ["any"] * count
    members = (MouseClass(*own, "", "") for own in zip(species, sexes, stages, strict=True))
    new.kind[:] = _kinds(classes, map(classes.entering, members, states))
    new.birth_time[:] = np.nan
    anywhere = x is None and y is None
    sites = random_sites(model, count, random) if anywhere else sites_at(model, x, y, count)
    settle(model, new, np.arange(count), *sites)
    everyone = Mice._make(map(np.append, _copy_of_the_living(engine), new))
    engine.replace_mice(everyone, {LedgerEntry.ARRIVALS: count})
    return new.id


def move(engine: Engine, chosen: Any, x: ArrayLike, y: ArrayLike) -> None:
    """Their homes go with them."""
    mice = _copy_of_the_living(engine)
    rows = _rows_of(mice.id, chosen)
    settle(engine.model, mice, rows, *sites_at(engine.model, x, y, len(rows)))
    engine.replace_mice(mice, {})


def change(engine: Engine, chosen: Any, stage: Words, state: Words) -> Mice:
    """Return the mice that this infects, as they now are."""
    if stage is None and state is None:
        raise InputError("Say what to change: give state=, stage= or both.")
    mice, classes = _copy_of_the_living(engine), engine.model.classes
    rows = _rows_of(mice.id, chosen)
    before = mice.kind[rows]
    members = [classes[kind] for kind in before]
    if stage is not None:
        stages = _words("stage", stage, classes.stages, len(rows))
        members = [
            old if old.stage == word else old._replace(stage=word, stage_step=0)
            for old, word in zip(members, stages, strict=True)
        ]
    if state is not None:
        states = _words("state", state, classes.declared_states, len(rows))
        members = [
            old if old.declared_state == word else classes.entering(old, word)
            for old, word in zip(members, states, strict=True)
        ]
    mice.kind[rows] = after = _kinds(classes, members)
    _keep_in_range(engine.model, engine.world.movement.reach, mice, rows, before)
    cases = rows[classes.infected[after] & ~classes.infected[before]]
    engine.replace_mice(mice, {LedgerEntry.INFECTIONS: len(cases)})
    return Mice._make(column[cases] for column in mice)


def _kinds(classes: Classes, members: Iterable[MouseClass]) -> NDArray[np.uint8]:
    return np.array([classes.index(member) for member in members], dtype=np.uint8)


def _keep_in_range(
    model: Model, reach: NDArray[Any], mice: Mice, rows: Rows, before: NDArray[np.uint8]
) -> None:
    """As when the engine changes a class: a mouse settles where it is, or goes home if too far."""
    after = mice.kind[rows]
    settling = rows[model.movement.rehomes[before, after]]
    settle(model, mice, settling, *standing(model, mice, settling))
    far = rows[np.maximum(abs(mice.offset_x[rows]), abs(mice.offset_y[rows])) > reach[after]]
    settle(model, mice, far, mice.home_x[far], mice.home_y[far])


def _copy_of_the_living(engine: Engine) -> Mice:
    """They are in order of id."""
    slots = living(engine)
    return Mice._make(column[slots] for column in engine.population.mice)


def _rows_of(living_ids: NDArray[np.int64], chosen: Any) -> Rows:
    """Return where the chosen mice are among the sorted ids of the living."""
    ids = _ids(chosen)
    if (missing := ids[~np.isin(ids, living_ids)]).size:
        raise InputError(
            f"No living mouse has the id {missing[0]}. Choose from model.mice as it is now, by its "
            "rows or its column `id`; not by its index."
        )
    if len(np.unique(ids)) < len(ids):
        raise InputError("A mouse is chosen more than once. Give each id once.")
    return np.searchsorted(living_ids, ids)


def _ids(chosen: Any) -> NDArray[np.int64]:
    """A mask, an index or a float could name other mice than those meant, and is refused."""
    if isinstance(chosen, pd.DataFrame):
        chosen = chosen.get("id", [None])
    if isinstance(chosen, pd.Index) and chosen.name != "id":
        chosen = [None]
    several = chosen if isinstance(chosen, Iterable) else [chosen]
    ids = np.array([getattr(each, "unique_id", each) for each in several])
    if ids.size and (ids.dtype.kind not in "iu" or ids.ndim > 1):
        raise InputError(
            "Choose mice by rows of model.mice, as in mice[mice['x'] > 100]; by their ids, as "
            "whole numbers; or by their agents."
        )
    return ids.astype(np.int64)


def _words(name: str, given: Any, known: Sequence[str], count: int) -> list[str]:
    one = isinstance(given, str) or not isinstance(given, Iterable)
    words = [str(word) for word in ([given] if one else given)]
    if unknown := set(words).difference(known):
        word = min(unknown)
        raise InputError(f"'{word}' is no {name} of this scenario. {suggest(word, known)}")
    if not one and len(words) != count:
        raise InputError(
            f"{name} has {len(words):,} values for {count:,} mice. Give one, or one for each."
        )
    return words * count if one else words
