"""Recovery of known movement parameters from simulated trapping.

Surveys are large enough that 10% for σ and 25% for D are about three standard errors or more.
"""

import numpy as np
import pandas as pd
import pytest

from experiments.trapping.movement.notes import MovementNote
from tests.experiments.trapping.walkers import FOUR_MONTHS, grid, trap_walkers, web

LAYOUTS = pytest.mark.parametrize("traps", [grid(), web()], ids=["grid", "web"])


@LAYOUTS
def test_sigma_and_diffusion_are_recovered_when_the_lags_resolve_them(quick_fit, traps):
    captures = trap_walkers(traps, range(14), sigma=20, diffusion=120, mice=30_000)
    estimates = quick_fit(captures, traps=traps).pooled
    assert estimates.home_sigma.estimate == pytest.approx(20, rel=0.1)
    assert estimates.diffusion.estimate == pytest.approx(120, rel=0.25)
    assert estimates.home_drift.estimate == 0
    assert "weeks" in estimates.drift_held


@LAYOUTS
def test_a_range_as_large_as_the_grid_is_recovered(quick_fit, traps):
    captures = trap_walkers(traps, range(10), sigma=35, diffusion=9000, mice=80_000)
    fit = quick_fit(captures, traps=traps)
    assert fit.pooled.home_sigma.estimate == pytest.approx(35, rel=0.1)
    assert fit.statistics.pooled_spread < 0.9 * 35


def test_drift_is_recovered_and_the_fitted_msd_matches_the_observed(quick_fit):
    captures = trap_walkers(grid(), FOUR_MONTHS, sigma=15, diffusion=900, drift=3, mice=60_000)
    fit = quick_fit(captures, traps=grid())
    assert fit.pooled.home_sigma.estimate == pytest.approx(15, rel=0.1)
    assert fit.pooled.home_drift.estimate == pytest.approx(3, rel=0.25)
    # A squared move is about exponential, so its mean has a relative error of 1/√pairs.
    msd = fit.msd
    assert (abs(msd["msd"] / msd["fitted"] - 1) < 4 / np.sqrt(msd["pairs"])).all()
    assert (msd["unconfined"] > 1.15 * msd["fitted"]).all()
    shares = fit.statistics.displacements
    assert shares["time_scale"].nunique() == 3
    assert (abs(shares["observed"] - shares["fitted"]) < 4 * 0.5 / np.sqrt(shares["pairs"])).all()


def test_a_slow_walk_is_not_taken_for_drift(quick_fit):
    captures = trap_walkers(grid(), range(0, 360, 30), sigma=20, diffusion=5, mice=20_000)
    estimates = quick_fit(captures, traps=grid()).pooled
    assert "do not tell it apart" in estimates.drift_held
    assert estimates.diffusion.estimate == pytest.approx(5, rel=0.25)


def test_closed_traps_are_allowed_for(quick_fit):
    """After the first night only the middle is open, which hides long moves."""
    traps = grid()
    middle = traps[["x", "y"]].isin([30, 40, 50, 60]).all(axis=1)
    captures = trap_walkers(traps, range(8), sigma=15, diffusion=3000, mice=50_000, radius=3)
    captures = captures[(captures["occasion"] == 1) | captures["trap"].isin(traps["trap"][middle])]
    usage = traps.assign(usage=np.where(middle, "11111111", "10000000"))
    assert quick_fit(captures, traps=usage).pooled.walk.home_sigma == pytest.approx(15, rel=0.1)
    assert quick_fit(captures, traps=traps, trust_reading=True).pooled.walk.home_sigma < 0.9 * 15


@pytest.mark.parametrize(
    ("truth", "walk"),
    [
        ("harmonic range", {"sigma": 15, "diffusion": 900}),
        ("box range", {"sigma": 15, "diffusion": 900, "box": True}),
    ],
)
def test_cross_validation_selects_the_true_range_model(quick_fit, truth, walk):
    captures = trap_walkers(grid(), range(8), mice=60_000, **walk)
    models = quick_fit(captures, traps=grid(), models=True).models
    assert models["model"][0] == truth
    assert list(models["rejected"]) == [False, True, True]
    assert models["home_sigma"][0] == pytest.approx(15, rel=0.1)


def test_free_walkers_have_no_bound_on_their_range(quick_fit):
    captures = trap_walkers(grid(), range(10), sigma=np.inf, diffusion=60, mice=12_000)
    fit = quick_fit(captures, traps=grid(), models=True, resamples=40)
    summary = fit.summary()
    assert summary["groups"]["all"]["home_sigma"]["high"] is None
    assert summary["groups"]["all"]["diffusion"]["estimate"] == pytest.approx(60, rel=0.25)
    assert not summary["models"]["free diffusion"]["rejected"]
    assert fit.movement_high["home_sigma"] == np.inf
    assert fit.density is None


def test_large_groups_are_fitted_separately_and_small_ones_are_pooled(quick_fit):
    def mice(sex, age, sigma, number):
        caught = trap_walkers(grid(), range(8), sigma=sigma, diffusion=9000, mice=number)
        return caught.assign(id=sex + age + caught["id"].astype(str), sex=sex, age=age)

    parts = [mice("M", "A", 22, 30_000), mice("F", "A", 12, 10_000), mice("F", "juv", 8, 60)]
    fit = quick_fit(pd.concat(parts), traps=grid(), groups=True)
    sigma = fit.movement["home_sigma"]
    assert list(sigma) == ["default", "adult", "adult female", "adult male"]
    assert sigma["adult male"] == pytest.approx(22, rel=0.1)
    assert sigma["adult female"] == pytest.approx(12, rel=0.1)
    assert fit.groups["juvenile"].estimates == fit.pooled
    assert "juvenile" in [
        note.values["group"] for note in fit.warnings if note.kind is MovementNote.POOLED_GROUP
    ]


@pytest.mark.slow
def test_intervals_cover_the_truth(quick_fit, record_property):
    """A hundred surveys in each of four designs, from traps that are nearly points to wide ones."""
    designs = [
        (grid(), range(10), {"sigma": 20, "diffusion": 120}, {"mice": 12_000, "radius": 1.5}),
        (web(), range(10), {"sigma": 20, "diffusion": 120}, {"mice": 6000}),
        (grid(), range(8), {"sigma": 35, "diffusion": 400}, {"mice": 4000, "radius": 5}),
        (grid(), FOUR_MONTHS, {"sigma": 15, "diffusion": 200, "drift": 2}, {"mice": 4000}),
    ]
    names = {"sigma": "home_sigma", "diffusion": "diffusion", "drift": "home_drift"}
    covered = {name: [] for name in names}
    for traps, nights, truth, effort in designs:
        surveys = (trap_walkers(traps, nights, seed=seed, **truth, **effort) for seed in range(100))
        # Slow walkers stray from a web within a session, which can look like a misread file.
        options = {"traps": traps, "resamples": 200, "trust_reading": True}
        fits = [quick_fit(captures, **options).pooled for captures in surveys]
        for name, value in truth.items():
            intervals = [getattr(fit, names[name]) for fit in fits]
            covered[name].append(sum(ends.low <= value <= ends.high for ends in intervals))
    record_property("covered", str(covered))
    assert min(min(counts) for counts in covered.values()) >= 88, covered
    assert all(92 <= np.mean(covered[name]) <= 98 for name in ("sigma", "diffusion")), covered
