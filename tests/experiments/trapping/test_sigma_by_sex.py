"""The movement fit beside the density model's σ, where the sexes differ."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import experiments
from abm import load_scenario
from abm.notes import rank_notes
from abm.scenario.classes import Classes
from abm.scenario.movement import build_movement
from experiments.trapping.movement.notes import MovementNote
from tests.experiments.trapping.open_population import Mice, Site, schedule, trap_population
from tests.experiments.trapping.walkers import FOUR_MONTHS, grid, trap_walkers


def notes_of(fit, kind):
    return [note for note in fit.warnings if note.kind is kind]


def comments(folder):
    lines = (folder / "movement.toml").read_text(encoding="utf-8").splitlines()
    return " ".join(line[2:] for line in lines if line.startswith("# "))


def fit_few_females(female_sigma, **options):
    """Fit a survey whose females are too few for the usual fit of a group. Males have σ = 24 m."""
    mice = Mice(density=12, sigma=(female_sigma, 24), male_share=0.82, survival=0.9, g0=0.2)
    captures, traps, _ = trap_population(mice, [Site(sessions=schedule(3, nights=5))] * 2)
    return experiments.fit(captures.drop(columns="age"), traps=traps, models=False, **options)


def test_a_scarce_sex_is_fitted_separately_if_the_sexes_differ():
    fit = fit_few_females(10)
    females = fit.groups["female"]
    assert females.mice < 20 and not females.fallback
    sigma = females.estimates.home_sigma
    assert sigma.low < 10 < sigma.high < fit.pooled.home_sigma.low
    assert fit.movement["home_sigma"]["female"] == pytest.approx(sigma.estimate, rel=1e-3)
    assert notes_of(fit, MovementNote.SMALL_GROUP_FITTED)
    assert not notes_of(fit, MovementNote.SIGMA_CONFLICT)


def test_one_sigma_for_sexes_that_differ_is_a_conflict():
    fit = fit_few_females(10, groups=False, resamples=0)
    (conflict,) = notes_of(fit, MovementNote.SIGMA_CONFLICT)
    assert (conflict.values["mice"], conflict.values["group"]) == ("females", "all")


def test_a_scarce_sex_stays_pooled_if_the_sexes_are_alike():
    mice = Mice(density=10, sigma=15, male_share=0.7, survival=0.9, g0=0.2)
    captures, traps, _ = trap_population(mice, [Site(sessions=schedule(3, nights=5))] * 2)
    fit = experiments.fit(captures, traps=traps, models=False, resamples=0)
    assert fit.population.density.groups["female"].own_detection
    assert 8 <= fit.groups["female"].mice < 20 and fit.groups["female"].fallback
    assert not notes_of(fit, MovementNote.SIGMA_CONFLICT)


def test_a_range_that_takes_weeks_to_cover_is_a_conflict_for_all_mice(tmp_path):
    """A range of σ = 25 m takes σ²/D = 16 days to cover, so three nights show only a part."""
    captures = trap_walkers(grid(), FOUR_MONTHS, sigma=25, diffusion=40, mice=1500, radius=4)
    fit = experiments.fit(
        captures, traps=grid(), models=False, resamples=0, out=tmp_path, report=False
    )
    (conflict,) = notes_of(fit, MovementNote.SIGMA_CONFLICT)
    assert conflict.values["mice"] == "all mice"
    assert fit.population.density.sigma.high < fit.movement["home_sigma"]
    assert str(conflict) in comments(tmp_path) and str(conflict) in rank_notes(fit.notes).caveats


def test_the_two_estimates_of_sigma_conflict_for_females_at_front_royal(shared_data, tmp_path):
    """The females' recaptures over months contradict the σ of 15.8 m within sessions."""
    options = {"models": False, "report": False, "out": tmp_path}
    fit = experiments.fit(shared_data / "neon", species="PELE", **options)
    (conflict,) = notes_of(fit, MovementNote.SIGMA_CONFLICT)
    assert (conflict.values["mice"], conflict.values["group"]) == ("females", "adult female")
    assert conflict.values["detection_sigma"].startswith("15.8 m")
    assert str(conflict) in comments(tmp_path) and str(conflict) in rank_notes(fit.notes).caveats
    females = fit.groups["adult female"]
    assert (females.mice, females.fallback) == (16, "")
    sigma = females.estimates.home_sigma.estimate
    assert fit.movement["home_sigma"]["adult female"] == pytest.approx(sigma, rel=1e-3)


def test_each_class_of_a_run_gets_the_values_of_its_group(tmp_path):
    fit = experiments.fit("example", models=False, resamples=0, report=False, out=tmp_path)
    identical = load_scenario("example_survey", {"population.variation": None})
    scenario = load_scenario(identical, movement=tmp_path / "movement.toml")
    classes = Classes(scenario)
    movement = build_movement(scenario.movement, classes)
    assert not classes.notes
    groups = {
        ("juvenile",): "all",
        ("subadult",): "subadult",
        ("adult", "female"): "adult female",
        ("adult", "male"): "adult male",
    }
    for words, name in groups.items():
        estimates, chosen = fit.groups[name].estimates, classes.where(*words)
        chosen &= ~classes.where("transient")
        assert chosen.any()
        # The file has four significant digits.
        np.testing.assert_allclose(movement.sigma[chosen], estimates.home_sigma.estimate, 1e-3)
        drift = estimates.home_drift.estimate
        np.testing.assert_allclose(movement.home_diffusion[chosen], drift, 1e-3)
    written = tomllib.loads((tmp_path / "movement.toml").read_text(encoding="utf-8"))["movement"]
    assert scenario.movement.diffusion == written["diffusion"]
    assert "not used: female, σ" in comments(tmp_path)
    assert "These captures are simulated" in comments(tmp_path)


def test_a_key_that_a_run_cannot_use_is_noted(tmp_path):
    (tmp_path / "movement.toml").write_text(
        "[movement]\ndiffusion = 300\nhome_sigma = { default = 15, subadult = 12 }\n"
    )
    adults_only = {
        "run": {"duration": 1},
        "habitat": {"capacity": 10},
        "population": {"birth_rate": 0.02, "death_rate": 0.01},
    }
    scenario = load_scenario(adults_only, movement=tmp_path / "movement.toml")
    classes = Classes(scenario)
    build_movement(scenario.movement, classes)
    assert [note.values["selector"] for note in classes.notes] == ["subadult"]


def test_notes_on_outlying_moves_appear_in_the_movement_file(quick_fit, captures, tmp_path):
    far = captures[captures["id"] == captures["id"].mode()[0]][:1].assign(occasion=4, trap="far")
    traps = pd.concat([grid(), pd.DataFrame({"trap": ["far"], "x": 900.0, "y": 0.0})])
    rows = pd.concat([captures, far]).drop(columns=["x", "y"])
    fit = quick_fit(rows, traps=traps, out=tmp_path, report=False)
    (long_moves,) = notes_of(fit, MovementNote.LONG_MOVES)
    assert str(long_moves) in comments(tmp_path)
