"""Trap reach, from walkers that are always caught within a known radius: the lower bound."""

import numpy as np
import pytest

from tests.experiments.trapping.walkers import FOUR_MONTHS, grid, trap_walkers, web


@pytest.mark.parametrize(
    ("traps", "radius", "mice"),
    [(grid(), 1.5, 60_000), (grid(), 4, 3000), (web(), 1.2, 200_000)],
    ids=["narrow", "wide", "web"],
)
def test_trap_reach_is_recovered_from_the_capture_rate(quick_fit, traps, radius, mice):
    """The area is known as well as a Poisson count, and the radius twice as well."""
    captures = trap_walkers(traps, range(10), sigma=15, diffusion=150, mice=mice, radius=radius)
    fit = quick_fit(captures, traps=traps)
    reach, next_night = fit.summary()["trap_reach"], fit.msd["pairs"][0]
    assert reach["low"] == pytest.approx(radius, rel=3 * 0.5 / next_night**0.5)
    assert reach["high"] == pytest.approx(2**0.5 * reach["low"])


@pytest.mark.parametrize(("radius", "mice"), [(2, 150_000), (5, 10_000)])
def test_diffusion_is_corrected_for_trap_reach(quick_fit, radius, mice):
    """A reach of 5 m adds a ninth to the MSD at one night. D has a standard error of about 2%."""
    captures = trap_walkers(grid(), range(10), sigma=15, diffusion=60, mice=mice, radius=radius)
    estimates = quick_fit(captures, traps=grid()).pooled
    assert estimates.diffusion.estimate == pytest.approx(60, rel=0.06)


def test_the_reach_does_not_give_slow_free_walkers_a_range(quick_fit):
    """Reach raises the MSD at short lags, which could look like a curve that levels off."""
    walk = {"sigma": np.inf, "diffusion": 10}
    captures = trap_walkers(grid(), FOUR_MONTHS, **walk, mice=1500, radius=4)
    assert quick_fit(captures, traps=grid()).pooled.home_sigma.unbounded
