"""The approximations that make the cost independent of the map, against the full sums."""

import math

import pytest

from abm.scenario.model import build_model
from mean_field.pairs import modes, wavenumbers
from mean_field.pairs.equations import PairEquations
from mean_field.pairs.solver import PairSolver

RANGES = {"movement.home_sigma": 0.4, "movement.diffusion": 1e4, "movement.home_drift": 0.1}


def solved(scenario):
    """Return the correction to each density, and the excess of all pairs by distance."""
    solver = PairSolver(build_model(scenario))
    solver.advance(2)
    moments = solver.moments()
    return moments.density - moments.plain, solver.pairs_by_distance().sum((1, 2))


@pytest.mark.parametrize(
    ("cells", "boundary", "movement"),
    [([30, 14], "periodic", RANGES), ([300, 1], "reflecting", {})],
)
def test_a_few_wavenumbers_match_the_full_sum(plain, monkeypatch, cells, boundary, movement):
    scenario = plain({"space.cells": cells, "space.boundary": boundary} | movement)
    correction, pairs = solved(scenario)
    monkeypatch.setattr(wavenumbers, "ALL_UP_TO", math.inf)
    monkeypatch.setattr(wavenumbers, "MOST_KEPT", 10**6)
    whole_correction, whole_pairs = solved(scenario)
    assert correction == pytest.approx(whole_correction, rel=2e-3)
    assert pairs == pytest.approx(whole_pairs, abs=5e-3 * abs(whole_pairs).max())


def test_a_few_modes_match_the_full_set(plain, monkeypatch):
    scenario = plain(RANGES | {"movement.patch_exchange": 1})
    correction, _ = solved(scenario)
    monkeypatch.setattr(modes, "UNRESOLVED", 1e-12)
    assert correction == pytest.approx(solved(scenario)[0], rel=5e-3)


def test_without_movement_cells_are_independent(plain):
    still = {"movement.diffusion": 0, "run.scale": 50}
    alone, pairs_alone = solved(plain(still | {"space.cells": [1, 1]}))
    correction, pairs = solved(plain(still | {"space.sites_per_cell": 3}))
    assert correction == pytest.approx(alone, rel=2e-3)
    assert pairs == pytest.approx([pairs_alone[0], 0, 0, 0], rel=2e-3, abs=2e-3 * abs(pairs[0]))


def test_mice_that_mix_at_once_make_the_map_one_cell(plain):
    correction, _ = solved(plain({"movement.diffusion": 1e7}))
    assert correction == pytest.approx(
        solved(plain({"space.cells": [1, 1], "run.scale": 9}))[0], rel=2e-3
    )


def test_the_work_does_not_grow_with_the_map(plain):
    large, vast = (plain(RANGES | {"space.cells": [side, side]}) for side in (100, 10_000))
    assert PairEquations(build_model(vast)).shape[0] <= wavenumbers.MOST_KEPT + 1
    assert solved(vast)[0] == pytest.approx(solved(large)[0], rel=2e-3)
