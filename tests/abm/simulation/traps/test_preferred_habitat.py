"""Traps among mice that prefer some habitat, or that differ by type."""

import math

import numpy as np
import pytest
from scipy import stats

from abm import load_scenario, simulate
from abm.results.tables import table
from tests.abm.simulation.traps.test_range_traps import IMMORTAL, NIGHTS, SIGMA

EDGE, COVER = 125, 5  # the cover lies east of the edge
TRAPS_X = np.array([105, 120, 130, 145])
BESIDE_COVER = {
    "habitat.patches": [{"region": {"rectangle": [EDGE, 0, 250, 250]}, "preference": COVER}],
    "trapping.positions": [[x, 125] for x in TRAPS_X.tolist()],
    "record.mice_at": [0],
}


def assert_poisson(counts, expected):
    assert stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts)) > 1e-3


def run(changes):
    results = simulate(load_scenario(IMMORTAL, changes))
    return table(results, "mice").set_index("id"), table(results, "captures")


def use_of_traps(mice):
    """Return w(y) G(y − h)/W(h) as [mouse, trap], with G scaled to a peak of 1."""
    x, y = (mice[name].to_numpy()[:, None] for name in ("home_x", "home_y"))
    mean_weight = 1 + (COVER - 1) * stats.norm.cdf(x, EDGE, SIGMA)
    in_range = np.exp(-((x - TRAPS_X) ** 2 + (y - 125) ** 2) / (2 * SIGMA**2))
    return np.where(TRAPS_X > EDGE, COVER, 1) * in_range / mean_weight


@pytest.mark.parametrize("diffusion", [100, 1000])
def test_a_range_trap_catches_in_proportion_to_the_use_of_its_place(diffusion):
    changes = {"movement.diffusion": diffusion, "trapping.trappability": 0.005}
    changes |= {"initial.density": 40_000, "initial.region": {"rectangle": [100, 100, 150, 150]}}
    mice, caught = run(BESIDE_COVER | changes)
    for side in (mice["home_x"] < EDGE, mice["home_x"] > EDGE):
        counts = np.bincount(caught["trap"][side[caught["mouse"]].to_numpy()] - 1, minlength=4)
        assert_poisson(counts, NIGHTS * 0.005 * use_of_traps(mice[side]).sum(0))


@pytest.mark.slow
def test_free_walkers_are_caught_in_proportion_to_the_preference_at_the_trap():
    """Once settled, their density is 1/3 of the mean outside the cover, and 5/3 in it."""
    changes = {"movement": {"diffusion": 400}, "trapping.trappability": 0.005}
    changes |= {"trapping.nights": None, "trapping.sessions": None, "run.duration": 80}
    _, caught = run(
        BESIDE_COVER | changes | {"trapping.days": list(range(40, 80)), "initial.density": 10_000}
    )
    mean = 40 * 0.005 * 2 * math.pi * 400 * 0.25
    assert_poisson(np.bincount(caught["trap"] - 1), mean * np.array([1, 1, 5, 5]) / 3)


@pytest.mark.slow
def test_a_point_trap_catches_in_proportion_to_the_use_of_its_place():
    changes = {"trapping.detection": "point", "trapping.reach": 4, "trapping.trappability": 0.1}
    changes |= {"initial.density": 20_000, "initial.region": {"rectangle": [100, 100, 150, 150]}}
    mice, caught = run(BESIDE_COVER | changes)
    within_reach = math.pi * 4**2 / (2 * math.pi * SIGMA**2)
    expected = NIGHTS * 0.1 * within_reach * use_of_traps(mice).sum(0)
    assert_poisson(np.bincount(caught["trap"] - 1), expected)


def test_each_type_is_caught_with_its_own_range_and_trappability():
    sigma, g0 = {"bold": 20, "shy": 10}, {"bold": 0.004, "shy": 0.008}
    changes = {"movement.home_sigma": sigma, "trapping.trappability": g0, "record.mice_at": [0]}
    changes |= {"population.types": {"bold": 0.25, "shy": 0.75}, "initial.density": 10_000}
    mice, caught = run(changes)
    for name, of_type in mice.groupby("type", observed=True):
        squared = (of_type["home_x"] - 125) ** 2 + (of_type["home_y"] - 125) ** 2
        expected = NIGHTS * g0[name] * np.exp(-squared / (2 * sigma[name] ** 2)).sum()
        assert (caught["type"] == name).sum() == pytest.approx(
            expected, abs=4 * math.sqrt(expected)
        )
