import numpy as np
import pytest

from abm.simulation.traps.geometry import TrapIndex, nearby_trap_range


@pytest.mark.parametrize("traps", [1, 200])
@pytest.mark.parametrize("reach", [0.05, 7, 5000])
def test_the_index_lists_every_trap_in_reach_of_a_point(traps, reach):
    random = np.random.default_rng(0)
    points = random.uniform(0, (300, 40), (traps, 2)) + np.array([350_000, -3_900_000])
    index = TrapIndex.of(points, reach)
    angles, radii = random.uniform(0, 2 * np.pi, 600), reach * np.tile([0.5, 1, 3, 1e4], 150)
    steps = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    for place in random.choice(points, 600) + steps:
        listed = index.listed[slice(*nearby_trap_range.py_func(index.frame, index.lists, *place))]
        distance = np.hypot(*(points - place).T)
        assert set(np.flatnonzero(distance <= reach)) <= set(listed)
        assert (np.diff(listed) > 0).all()
        assert (distance[listed] < reach + 1.5 / index.frame[2]).all()
