"""The compiled traps against their rules, spelt out for every mouse and trap."""

import math

import numba
import numpy as np
import pytest

from abm import load_scenario
from abm.engine.random import draw
from abm.simulation.agent_tables import describe_slots, living_slots
from abm.simulation.plan import make_plan
from abm.simulation.replicate import Simulation
from abm.simulation.traps import detection
from abm.simulation.traps.detection import ID, TRAP, UNMARKED, LastTraps
from abm.simulation.traps.geometry import TrapField

GRID = 10.0 * np.indices((6, 6)).reshape(2, -1).T
SITES = [GRID, GRID + 35, GRID + np.array([250, 150])]  # two overlap, and two lie on edges
POINTS = np.concatenate(SITES)

compiled_draw = numba.njit(lambda key, counter: draw(key, counter))


def engine_of(boundary):
    changes = {"space.boundary": boundary, "space.sites_per_cell": 8, "run.scale": 8}
    simulation = Simulation(make_plan(load_scenario("home_ranges", changes)))
    simulation.proceed()
    return simulation.engine


def squared_distances(model, place):
    """Return [image, trap]: the squared distances from a place to the images of all traps."""
    land = model.landscape
    shifts = np.indices((5, 5)).reshape(2, -1).T - 2 if land.periodic else np.zeros((1, 2))
    return ((POINTS + shifts[:, None] * land.extent - place) ** 2).sum(-1)


def assert_caught(engine, caught, visits, single_catch):
    held = {}
    for _, mouse, trap in sorted(visits):
        if mouse not in held and not (single_catch and trap in held.values()):
            held[mouse] = trap
    found = list(zip(caught[1], engine.population.mice.id[caught[0]], strict=True))
    assert found == sorted((trap, mouse) for mouse, trap in held.items())
    assert 30 < len(found) < len(visits)


@pytest.mark.parametrize(("boundary", "single_catch"), [("periodic", True), ("reflecting", False)])
def test_point_traps_match_a_plain_implementation(boundary, single_catch):
    engine, reach, visits = engine_of(boundary), 14, []
    mice, chances = (
        describe_slots(engine, living_slots(engine)),
        np.linspace(0, 1, len(engine.model.classes)),
    )
    x, y = (
        mice[axis] + (engine.uniforms(mice["id"], purpose) - 0.5) * engine.model.site_size
        for axis, purpose in (("x", detection.JITTER_X_DRAW), ("y", detection.JITTER_Y_DRAW))
    )
    nearest = np.array([squared_distances(engine.model, xy).min(0) for xy in np.c_[x, y]])
    for trap in range(len(POINTS)):
        luck = engine.uniforms(mice["id"] * len(POINTS) + trap, detection.POINT_VISIT_DRAW)
        near, chance = nearest[:, trap] <= reach**2, chances[mice["kind"]]
        drawn = np.flatnonzero(near & (luck < chance))
        visits += [(luck[n] / chance[n], mice["id"][n], trap) for n in drawn]
    traps = detection.PointTraps(engine.model, POINTS, chances, reach, single_catch)
    assert_caught(engine, traps.catch(engine), visits, single_catch)


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
@pytest.mark.parametrize("single_catch", [True, False])
def test_range_traps_match_a_plain_implementation(boundary, single_catch):
    engine, g0, response, visits = engine_of(boundary), 0.1, 20, []
    model, mice, slots = engine.model, engine.population.mice, living_slots(engine)
    field, effort = TrapField.of(SITES), np.arange(len(POINTS)) % 5 / 2
    traps = detection.RangeTraps(
        model, field, np.full(len(model.classes), g0), response, single_catch
    )
    first_slots, first_traps = traps.catch(engine)
    last = dict(zip(first_slots, first_traps, strict=True))

    lean, variance = detection.night_spread(model.movement)
    for slot, luck in zip(
        slots, engine.uniforms(mice.id[slots], detection.RANGE_VISIT_DRAW), strict=True
    ):
        kind = mice.kind[slot]
        home = np.array([mice.home_x[slot], mice.home_y[slot]]) + 0.5
        offset = np.array([mice.offset_x[slot], mice.offset_y[slot]])
        squared = squared_distances(model, model.site_size * (home + lean[kind] * offset))
        spreads = squared / variance[kind]
        peak = -math.log1p(-g0) * (model.movement.sigma[kind] ** 2 / variance[kind] or 1)
        by_image = np.exp(-spreads / 2) * (spreads <= detection.REACH_IN_SPREADS**2)
        hazard = peak * effort * by_image.sum(0)
        if slot in last:
            hazard[last[slot]] *= response
        for site, summed in enumerate(hazard.reshape(len(SITES), -1).cumsum(1)):
            with np.errstate(over="ignore", divide="ignore"):
                key = np.uint64(compiled_draw(np.uint64(luck * 2.0**53), site))
                draws = uniforms(key, 2 * detection.MOST_VISITS).reshape(-1, 2)
                times = np.cumsum(-np.log1p(-draws[:, 0]) / summed[-1])
            chosen = field.first[site] + summed.searchsorted(summed[-1] * draws[:, 1], "right")
            visits += [(times[n], mice.id[slot], chosen[n]) for n in np.flatnonzero(times < 1)]
    assert_caught(engine, traps.catch(engine, effort), visits, single_catch)


def uniforms(key, count):
    return np.array([compiled_draw(key, counter) >> 11 for counter in range(count)]) * 2.0**-53


def test_the_table_of_last_traps_matches_a_dictionary_as_it_grows():
    random, memory, expected = np.random.default_rng(0), LastTraps(), {}
    mice = np.append(random.integers(-(2**63), 2**63, 2000), [-1, 0, 1])
    for caught in [*random.integers(60, size=50), len(mice)]:
        ids, traps = random.choice(mice, caught, replace=False), random.integers(9, size=caught)
        memory.remember(ids, traps)
        expected |= dict(zip(ids, traps, strict=True))
        rows = memory.table[memory.table[:, TRAP] != UNMARKED]
        assert sorted(zip(rows[:, ID], rows[:, TRAP], strict=True)) == sorted(expected.items())
        assert 2 * len(rows) <= len(memory.table)
