import numpy as np

from experiments.trapping.movement.range_models import box_kernel
from experiments.trapping.movement.walk import Walk


def test_box_kernel_has_the_msd_of_diffusion_between_walls():
    width, lags, moves = 60, np.array([0.5, 5, 500]), np.linspace(-250, 250, 2001)
    density = box_kernel(Walk(width / np.sqrt(12), 40, 0.5), lags, moves) * 0.25
    odd = np.pi * np.arange(1, 200, 2)[:, np.newaxis]
    memory = (16 / odd**4 * np.exp(-(odd**2) * 40 * lags / width**2)).sum(axis=0)
    np.testing.assert_allclose(density.sum(axis=1), 1, atol=2e-3)
    np.testing.assert_allclose(density @ moves**2, width**2 * (1 / 6 - memory) + lags, rtol=0.02)
