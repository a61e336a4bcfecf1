"""Periodic land has no edges, so a trap's catch must not depend on where the trap stands."""

import math

import numpy as np
import pytest

from abm import load_scenario, simulate
from abm.errors import InputError
from abm.results.tables import table
from abm.scenario.model import build_model
from abm.simulation.traps.geometry import TrapImages

SIDE, SIGMA, NIGHTS, DENSITY = 400, 15, 100, 0.3  # metres, metres, nights, mice/m²
CENTRE_EDGES_AND_CORNERS = [[200, 200], [2, 200], [200, 400], [2, 2]]
# The mice cross their ranges many times between two nights, so each night is an independent draw.
TORUS = {
    "run": {"duration": NIGHTS, "step": 1},
    "space": {"cells": [16, 16], "cell_size": 25, "boundary": "periodic"},
    "habitat": {"capacity": math.inf},
    "population": {"birth_rate": 0, "death_rate": 0},
    "movement": {"diffusion": 2000, "home_sigma": SIGMA},
    "initial": {"density": DENSITY * 1e4},
    "trapping": {
        "positions": CENTRE_EDGES_AND_CORNERS,
        "nights": NIGHTS,
        "sessions": 1,
        "single_catch": False,
    },
}
IN_RANGES = {"trapping.detection": "range", "trapping.trappability": 0.01}
AT_POINTS = {"trapping.reach": 10, "trapping.trappability": 0.05}
RANGE_AREA = -math.log1p(-0.01) * 2 * math.pi * SIGMA**2  # the integral of the hazard, in m²
POINT_AREA = 0.05 * math.pi * 10**2


def catch_by_trap(changes):
    caught = table(simulate(load_scenario(TORUS, changes)), "captures")
    assert not caught.duplicated(["id", "occasion"]).any()
    return caught["trap"].value_counts().sort_index().tolist()


@pytest.mark.parametrize(("kind", "area"), [(IN_RANGES, RANGE_AREA), (AT_POINTS, POINT_AREA)])
def test_traps_at_the_centre_edges_and_corner_catch_alike(kind, area):
    """The variance is Poisson's, plus that of the number of homes that lie around a trap."""
    expected = NIGHTS * DENSITY * area
    variance = expected + expected**2 / (DENSITY * 4 * math.pi * SIGMA**2)
    assert catch_by_trap(kind) == pytest.approx([expected] * 4, abs=4 * math.sqrt(variance))


NARROW = {"space.cells": [1, 2], "trapping.positions": [[1, 49]]}  # 25 m × 50 m
MICE_ON_NARROW_LAND = DENSITY * 25 * 50


def test_a_range_wider_than_the_land_keeps_all_its_hazard():
    (caught,) = catch_by_trap(IN_RANGES | NARROW)
    expected = NIGHTS * DENSITY * RANGE_AREA
    assert caught == pytest.approx(expected, abs=4 * math.sqrt(expected))


def test_a_reach_wider_than_the_land_gives_each_mouse_one_chance():
    (caught,) = catch_by_trap(AT_POINTS | NARROW | {"trapping.reach": 1e6})
    expected = NIGHTS * MICE_ON_NARROW_LAND * 0.05
    assert caught == pytest.approx(expected, abs=4 * math.sqrt(expected * 0.95))


def test_more_images_than_fit_in_memory_are_refused():
    land = build_model(load_scenario(TORUS, IN_RANGES)).landscape
    with pytest.raises(InputError, match="many times around the periodic land"):
        TrapImages.of(land, np.zeros((1, 2)), reach=1e9)


def test_the_mice_tracked_at_a_corner_trap_come_from_all_four_corners():
    changes = {"trapping.positions": [[2, 2]], "record.tracks": 200, "record.mice_at": [0]}
    changes |= {"run.duration": 1, "trapping.nights": 1}
    results = simulate(load_scenario(TORUS, AT_POINTS | changes))
    homes = table(results, "mice").set_index("id")[["home_x", "home_y"]]
    shortest_way = (homes - 2 + SIDE / 2) % SIDE - SIDE / 2
    distance = np.hypot(shortest_way["home_x"], shortest_way["home_y"])
    tracked = homes.index.isin(table(results, "tracks")["id"])
    assert tracked.sum() == 200
    assert distance[tracked].max() <= distance[~tracked].min() + 1e-9
    assert len((homes[tracked] > SIDE / 2).drop_duplicates()) == 4
