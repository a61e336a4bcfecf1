"""A barrier one cell wide, drawn in a habitat file, stops the infection."""

import numpy as np
import pytest

from abm import load_scenario, simulate
from mean_field import solve

SIDE = 9
ROWS, COLUMNS = np.indices((SIDE, SIDE))
ACROSS = {"straight": COLUMNS - 4, "diagonal": COLUMNS + ROWS - 8}  # 0 on the barrier
MOVEMENTS = {  # a step of 0.05 has a standard deviation of about 3 cells
    "free": {"diffusion": 90},
    "home range": {"diffusion": 900, "home_sigma": 3, "home_drift": 20},
    "exchange": {"patch_exchange": 100},
}


def agents(scenario):
    return simulate(scenario, threads=1)


def infected_beyond(run, across, movement, file, *, gap):
    capacity = np.where(across == 0, np.nan, 40.0)
    capacity[4, 4] = 40 if gap else 0
    np.save(file, capacity[::-1])
    changes = {"habitat.capacity": file, "movement": movement, "initial.prevalence": 0.5}
    changes["run"] = {"duration": 6, "record_every": 0.5, "step": 0.05, "scale": 3}
    changes["initial.infected_region"] = {"rectangle": [0, 0, 3, 3]}
    infectious = run(load_scenario("ak_endemic", changes))["map"].sel(state="infectious").to_numpy()
    assert (infectious[0, -1][across < 0] > 0).mean() > 0.8
    return infectious[..., across > 0].sum()


@pytest.mark.parametrize("shape", ACROSS)
@pytest.mark.parametrize("movement", MOVEMENTS)
@pytest.mark.parametrize("run", [agents, pytest.param(solve, marks=pytest.mark.slow)])
def test_infection_crosses_a_barrier_only_through_a_gap(run, movement, shape, tmp_path):
    setting = (run, ACROSS[shape], MOVEMENTS[movement], tmp_path / "map.npy")
    assert infected_beyond(*setting, gap=False) == 0
    assert infected_beyond(*setting, gap=True) > 0
