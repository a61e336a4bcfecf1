"""Estimating the variation of σ from simulated walkers, whose variation is known."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from abm import load_scenario
from abm.errors import InputError
from experiments import open_results
from experiments.presentation.sentences.movement import movement_toml, variation_finding
from experiments.trapping.movement.notes import MovementNote
from tests.experiments.trapping.walkers import FOUR_MONTHS, grid, trap_walkers


def walkers(variation, mice, diffusion=900, seed=1):
    walk = {"sigma": 15, "diffusion": diffusion, "variation": variation}
    return trap_walkers(grid(), FOUR_MONTHS, **walk, mice=mice, radius=4, seed=seed)


@pytest.mark.parametrize("diffusion", [150, 5000])
def test_a_known_variation_of_sigma_is_recovered(quick_fit, diffusion):
    """The standard errors are about 0.015 for the spread and 0.2 m for σ."""
    fit = quick_fit(walkers(0.4, 30_000, diffusion), traps=grid(), resamples=40)
    variation = fit.pooled.variation
    assert variation.differ and variation.p_value == 1 / 41
    assert variation.cv.estimate == pytest.approx(0.4, abs=0.045)
    assert variation.median_sigma == pytest.approx(np.hypot(15, 4 / 2), abs=0.6)

    shares = fit.statistics.displacements
    limit = 4 * 0.5 / np.sqrt(shares["pairs"])
    assert (abs(shares["observed"] - shares["fitted_unlike"]) < limit).all()
    assert (abs(shares["observed"] - shares["fitted"]) > limit).any()


def test_misread_tags_do_not_pass_for_wide_ranging_mice(quick_fit):
    captures = walkers(0, 8000)
    misread = captures.sample(frac=0.004, random_state=0).index
    captures.loc[misread, "id"] = np.roll(captures.loc[misread, "id"], 1)
    fit = quick_fit(captures, traps=grid(), resamples=100)
    assert not fit.pooled.variation.differ
    assert "population" not in tomllib.loads(movement_toml(fit))
    assert fit.changes["movement.home_sigma"] == fit.movement["home_sigma"]
    assert MovementNote.RANGES_DIFFER not in [note.kind for note in fit.warnings]


def test_variation_needs_resamples_and_a_bounded_sigma(quick_fit, captures):
    assert quick_fit(captures).summary()["range_variation"] is None
    free = trap_walkers(grid(), range(10), sigma=np.inf, diffusion=60, mice=2000)
    assert quick_fit(free, traps=grid(), resamples=40).pooled.variation is None


def test_a_spread_beyond_the_search_is_only_bounded(quick_fit):
    narrow, wide = (
        trap_walkers(grid(), range(8), sigma=sigma, diffusion=9000, mice=mice, radius=4)
        for sigma, mice in ((4, 100), (45, 8000))
    )
    fit = quick_fit(pd.concat([narrow, wide.assign(id=wide["id"] + 100)]), resamples=40)
    summary = fit.summary()["range_variation"]
    assert summary["differ"] and summary["cv"]["low"] > 0.5
    assert summary["cv"]["estimate"] is summary["cv"]["high"] is summary["median_sigma"] is None
    assert f"at least {summary['cv']['low']:.0%}." in variation_finding(fit.pooled.variation, 26)


def test_variation_appears_in_the_json_and_the_report(hantasim, tmp_path):
    walkers(0.6, 4000).to_csv(tmp_path / "mice.csv", index=False)
    quick = ("--resamples", 40, "--no-groups", "--no-models")
    hantasim("fit", "mice.csv", *quick, "--no-population", "--out", "fit")
    summary = pd.read_json(tmp_path / "fit/fit.json", typ="series")["range_variation"]
    cv = "{estimate:.0%} ({low:.0%} to {high:.0%})".format(**summary["cv"])
    assert summary["differ"] and cv in (tmp_path / "fit/report.html").read_text(encoding="utf-8")
    variation = open_results(tmp_path / "fit").pooled.variation
    widest = variation.sigma_quantile(0.9)
    assert "Four in five" in variation_finding(variation, largest_sigma=1.01 * widest)
    assert "widest ranges is unknown" in variation_finding(variation, largest_sigma=0.99 * widest)
    assert "fitted_unlike" in pd.read_csv(tmp_path / "fit/displacements.csv")


def test_movement_toml_gives_a_scenario_the_mean_sigma_and_its_cv(quick_fit, tmp_path):
    """The standard errors are about 0.015 for the CV and 0.3 m for the mean."""
    fit = quick_fit(walkers(0.5, 30_000), traps=grid(), resamples=40)
    file = tmp_path / "movement.toml"
    file.write_text(movement_toml(fit), encoding="utf-8")
    base = load_scenario("home_ranges", {"population.variation": {"contact_rate": 1.5}})
    scenario = load_scenario(base, movement=file)
    assert scenario == load_scenario(base, fit.changes)
    assert scenario.population.variation.contact_rate == 1.5
    assert scenario.population.variation.home_sigma == pytest.approx(0.5, abs=0.045)
    assert scenario.movement.home_sigma == pytest.approx(np.hypot(15 * 1.25**0.5, 2), abs=0.9)

    types = {"population.types": {"shy": 0.5, "bold": 0.5}}
    with pytest.raises(InputError, match=r"set population\.variation\.home_sigma=0"):
        load_scenario("home_ranges", types, movement=file)
    advised = types | {"population.variation.home_sigma": 0}
    assert load_scenario("home_ranges", advised, movement=file).population.types


def test_a_difference_between_the_sexes_is_not_simulated_twice(quick_fit):
    """All of the variation lies between the sexes: log σ is ±0.35 about its mean."""
    females, males = (
        trap_walkers(grid(), range(8), sigma=sigma, diffusion=9000, mice=mice, radius=4, seed=sigma)
        for sigma, mice in ((10, 1500), (20, 3200))
    )
    captures = pd.concat([females.assign(sex="F"), males.assign(sex="M", id=males["id"] + 1500)])
    fit = quick_fit(captures, traps=grid(), resamples=40, groups=True)
    assert fit.pooled.variation.cv.low > 0.25
    assert fit.changes["population.variation.home_sigma"] < fit.pooled.variation.cv.low
    sigma = fit.changes["movement.home_sigma"]
    assert [sigma["female"], sigma["male"]] == pytest.approx([10.2, 20.1], rel=0.1)


@pytest.mark.slow
def test_power_and_coverage_in_small_surveys(quick_fit, record_property):
    """False positives are counted in test_engine_loop.py, whose mice are identical."""
    surveys = (walkers(0.4, 1600, seed=seed) for seed in range(100))
    fits = [quick_fit(survey, traps=grid(), resamples=200).pooled.variation for survey in surveys]
    detected = sum(fit.differ for fit in fits)
    covered = sum(fit.cv.low <= 0.4 <= fit.cv.high for fit in fits)
    record_property("detected and covered", (detected, covered))
    assert detected >= 80
    assert covered >= binom.ppf(0.001, 100, 0.95)
