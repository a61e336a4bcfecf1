import numpy as np
import pytest

from abm import simulate
from abm.errors import InputError
from abm.results import table
from abm.scenario.model import build_model
from mean_field.pairs.measured import pair_correlation
from mean_field.pairs.solver import solve_pair_run


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_the_correlation_matches_a_direct_count_of_pairs(plain, boundary):
    changes = {"space.cells": [6, 5], "space.boundary": boundary, "record.mice_at": [1]}
    results = simulate(plain(changes), threads=1)
    mice, sides = table(results, "mice"), np.array([6, 5])

    def pairs(one, other):
        apart = np.abs(one[:, None] - other)
        apart = np.minimum(apart, sides - apart) if boundary == "periodic" else apart
        return np.bincount(np.rint(np.hypot(*apart.T)).astype(int).ravel())[:4]

    ill, well = (
        mice.loc[mice["state"] == state, ["x", "y"]].to_numpy() // 1
        for state in ("infectious", "susceptible")
    )
    cells = np.indices(sides).reshape(2, -1).T
    by_chance = pairs(cells, cells) / len(cells) ** 2 * len(ill)
    measured = pair_correlation(results).isel(replicate=0, pair_time=0, distance=slice(4))
    others = pairs(ill, ill) - [len(ill), 0, 0, 0]
    assert measured.sel(pair="infectious").values == pytest.approx(others / by_chance / len(ill))
    mixed = measured.sel(pair="infectious-susceptible").values
    assert mixed == pytest.approx(pairs(ill, well) / by_chance / len(well))


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_the_agents_cluster_and_vary_as_the_equations_say(plain, boundary):
    changes = {
        "run": {"duration": 3, "record_every": 3, "scale": 1, "replicates": 150, "step": 0.02},
        "space": {"cells": [8, 8], "cell_size": 1, "boundary": boundary},
        "movement": {"diffusion": 50, "home_sigma": 0.5, "home_drift": 0.1},
        "infection.contact_rate": 0.15,
        "record.mice_at": [3],
    }
    results = simulate(plain(changes), threads=1)
    solution = solve_pair_run(build_model(plain(changes)), [3], [3])
    measured = pair_correlation(results).isel(pair_time=0)
    excess, expected = measured - 1, solution.correlations[3] - 1
    errors = excess.std("replicate").values / np.sqrt(150)
    assert expected[1, 0] > 10 * errors[1, 0]
    assert (np.abs(excess.mean("replicate").values - expected) <= 4 * errors).all()
    variance = results["infectious"].isel(time=-1).var(ddof=1).item()
    assert variance == pytest.approx(solution.moments[0].covariance[1, 1], rel=3 * np.sqrt(2 / 149))


def test_without_positions_the_error_says_what_to_record(plain):
    with pytest.raises(InputError, match=r"record\.mice_at"):
        pair_correlation(simulate(plain({"run.duration": 1}), threads=1))
