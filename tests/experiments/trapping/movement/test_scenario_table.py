import itertools
import math

import pytest

from experiments.intervals import Interval
from experiments.trapping.movement.estimation import MovementEstimates
from experiments.trapping.movement.groups import GroupFit
from experiments.trapping.movement.scenario_table import groups_by_selector, movement_table
from experiments.trapping.movement.walk import Walk


def group(sigma=15.0, min_diffusion=300.0, fallback=""):
    estimates = MovementEstimates(
        home_sigma=Interval(sigma, sigma - 2, sigma + 5),
        diffusion=Interval(math.nan, min_diffusion, math.inf),
        home_drift=Interval(2, 1, 4),
        trap_fidelity=Interval(1),
        walk=Walk(sigma, math.inf, 2),
        shortest_lag=1,
    )
    return GroupFit(estimates, fallback=fallback)


def test_a_bound_on_diffusion_is_simulated_at_the_bound():
    groups = {"all": group()}
    assert movement_table(groups) == {"diffusion": 300, "home_sigma": 15, "home_drift": 2}
    assert movement_table(groups, "low") == {"diffusion": 300, "home_sigma": 13, "home_drift": 1}
    assert movement_table(groups, "high") == {"diffusion": 2400, "home_sigma": 20, "home_drift": 4}


def test_a_weak_bound_does_not_make_a_group_slow():
    table = movement_table(
        {"all": group(), "female": group(12, 80), "male": group(fallback="thin")}
    )
    assert table["diffusion"] == 300
    assert table["home_sigma"] == {"default": 15, "female": 12}


@pytest.mark.parametrize("count", range(6))
def test_no_two_selectors_match_a_mouse_equally_well(count):
    for fitted in itertools.combinations(
        ["female", "male", "juvenile", "subadult", "adult"], count
    ):
        chosen = groups_by_selector(dict.fromkeys(["all", *fitted], group()))
        for mouse in itertools.product(["juvenile", "subadult", "adult"], ["female", "male"]):
            lengths = [len(key.split()) for key in chosen if set(key.split()) <= set(mouse)]
            assert lengths.count(max(lengths, default=0)) <= 1
