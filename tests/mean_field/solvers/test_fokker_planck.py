"""The Fokker–Planck solution, against the Ornstein–Uhlenbeck process and the agents' lattice."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm
from scipy.stats import norm

from abm import InputError
from abm.scenario.movement import hop_rates, range_profile
from mean_field import fokker_planck

SIGMA, DIFFUSION = 16, 400
TIMES = np.array([0.01, 0.1, 1, 10])
KEPT = np.exp(-DIFFUSION * TIMES / SIGMA**2)


@pytest.mark.parametrize("start", [0, -40])
def test_the_solution_is_the_ornstein_uhlenbeck_process(start):
    solution = fokker_planck(TIMES, home_sigma=SIGMA, diffusion=DIFFUSION, start=start)
    mean, variance = start * KEPT, SIGMA**2 * (1 - KEPT**2)
    expected = norm.pdf(solution.x.values, mean[:, None], np.sqrt(variance)[:, None])
    assert solution.density.values == approx(expected, abs=2e-4)
    assert solution["mean"].values == approx(mean, abs=0.001)
    assert solution.variance.values == approx(variance, rel=1e-3)
    assert solution.msd.values == approx(4 * SIGMA**2 * (1 - KEPT), rel=1e-3)


@pytest.mark.parametrize("sites", [1, 2, 4.5])
def test_the_lattice_walk_has_the_same_mean_squared_displacement(sites):
    size, (up, down) = SIGMA / sites, hop_rates(sites)
    generator = (
        (np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)) * DIFFUSION / size**2
    )
    offsets = size * (np.arange(len(up)) - len(up) // 2)
    kernels = np.array([expm(generator * time) for time in TIMES])
    msd = 2 * (kernels * np.subtract.outer(offsets, offsets) ** 2).sum(2) @ range_profile(sites)
    solution = fokker_planck(TIMES, home_sigma=SIGMA, diffusion=DIFFUSION)
    assert msd == approx(solution.msd.values, rel=0.002)


@pytest.mark.parametrize("bad", [{"home_sigma": float("inf")}, {"diffusion": 0}, {"start": 1000}])
def test_bad_values_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        fokker_planck(TIMES, **{"home_sigma": SIGMA, "diffusion": DIFFUSION} | bad)
