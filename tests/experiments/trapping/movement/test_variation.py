"""Estimating the variation of σ from simulated walkers, whose variation is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from experiments.presentation.sentences.movement import variation_finding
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
    assert variation_finding(fit.pooled.variation).endswith(f"at least {summary['cv']['low']:.0%}.")


def test_variation_appears_in_the_console_json_and_report(hantasim, tmp_path):
    walkers(0.6, 4000).to_csv(tmp_path / "mice.csv", index=False)
    quick = ("--resamples", 40, "--no-groups", "--no-models")
    outcome = hantasim("fit", "mice.csv", *quick, "--out", "fit")
    summary = pd.read_json(tmp_path / "fit/fit.json", typ="series")["range_variation"]
    cv = "{estimate:.0%} ({low:.0%} to {high:.0%})".format(**summary["cv"])
    assert summary["differ"] and f"differs: CV {cv}" in outcome.out
    assert cv in (tmp_path / "fit/report.html").read_text(encoding="utf-8")
    assert "fitted_unlike" in pd.read_csv(tmp_path / "fit/displacements.csv")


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
