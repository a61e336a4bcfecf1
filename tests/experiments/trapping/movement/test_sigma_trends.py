"""The tests of whether σ changes with density and season, on simulated walkers."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from abm.notes import has_note, rank_notes
from experiments.presentation.sentences.movement import movement_findings
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.pairs import find_pairs
from experiments.trapping.movement.sigma_trends import sigma_trends
from experiments.trapping.movement.walk import Walk
from tests.experiments.trapping.walkers import as_survey, changing_walkers, grid

MONTHS = np.arange(36)
JULY = np.cos((MONTHS - 6) * np.pi / 6)


def survey(power=0.0, amplitude=0.0, noise=0.0, variation=0.0, seed=1):
    """Return three years in which σ ∝ density^power × exp(amplitude × JULY + noise)."""
    generator = np.random.default_rng([seed, 1])
    relative = generator.lognormal(0, 0.6, len(MONTHS))
    sigmas = 15 * relative**power * generator.lognormal(amplitude * JULY, noise)
    return changing_walkers(40 * relative, sigmas, variation=variation, seed=seed)


def standard_error(ratio):
    return math.log(ratio.high / ratio.low) / (2 * 1.96)


def test_a_sigma_that_falls_with_density_is_reported(quick_fit):
    fit = quick_fit(survey(power=-0.5), traps=grid())
    trend = fit.sigma_trends["density"]
    assert trend.changes and not fit.sigma_trends["season"].changes
    # Full traps keep the catch below proportion to the density, so only the sign is exact.
    assert 0.5 < trend.ratio.low < trend.ratio.high < 0.9
    assert fit.summary()["sigma_trends"]["density"]["ratio"]["high"] == trend.ratio.high
    (note,) = (n for n in fit.warnings if n.kind is MovementNote.SIGMA_CHANGES_WITH_DENSITY)
    assert "remains when the season" in str(note) and str(note) in rank_notes(fit.notes).advice


def test_a_seasonal_sigma_is_reported_with_its_months(quick_fit):
    fit = quick_fit(survey(amplitude=0.35), traps=grid())
    trend = fit.sigma_trends["season"]
    assert trend.changes and not fit.sigma_trends["density"].changes
    assert abs(math.log(trend.ratio.estimate) - 2 * 0.35) < 3 * standard_error(trend.ratio)
    assert trend.months[0] in (6, 7, 8) and trend.months[1] in (12, 1, 2)
    assert has_note(fit.warnings, MovementNote.SIGMA_CHANGES_WITH_SEASON)


def test_a_summer_of_juveniles_with_small_ranges_is_no_change(quick_fit):
    adults = changing_walkers(np.full(36, 20), np.full(36, 20)).assign(age="adult")
    young = changing_walkers(25 * (1 + JULY), np.full(36, 8), seed=2).assign(age="juvenile")
    captures = pd.concat([adults, young.assign(id=young["id"] + 10**4)])
    fit = quick_fit(captures, traps=grid())
    assert [trend.changes for trend in fit.sigma_trends.values()] == [False, False]
    assert sum("no clear change" in finding for finding in movement_findings(fit)) == 2
    assert quick_fit(captures.drop(columns="age"), traps=grid()).sigma_trends["season"].changes


def test_few_sessions_or_no_dates_allow_no_test(quick_fit, captures):
    assert quick_fit(captures).summary()["sigma_trends"] == {"density": None, "season": None}
    dated = survey()
    days = (pd.to_datetime(dated["date"]) - pd.Timestamp("2020-01-01")).dt.days
    undated = quick_fit(dated.drop(columns="date").assign(occasion=days), traps=grid())
    assert list(undated.sigma_trends) == ["density"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changing", "model"),
    [
        (None, {"noise": 0.15}),
        ("density", {"power": -0.25}),
        ("season", {"amplitude": 0.2}),
    ],
)
def test_false_alarms_and_power(record_property, changing, model):
    count, alarms = (40 if changing else 100), []
    for seed in range(count):
        read = as_survey(survey(**model, variation=0.4, seed=seed), grid())
        pairs = find_pairs(read, max_lag=3)
        trends = sigma_trends(read, pairs, Walk(15, math.inf))
        alarms.append({name: trend.changes for name, trend in trends.items()})
    found = pd.DataFrame(alarms).sum()
    record_property("found", (found.to_dict(), len(read.captures)))
    by_chance = binom.ppf(0.999, count, 0.025)
    for name in ("density", "season"):
        assert (found[name] > by_chance) == (name == changing)
