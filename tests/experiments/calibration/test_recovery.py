"""Known rates come back, with intervals that cover, and small simulations do not bias them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import experiments
from abm import load_scenario, simulate, totals
from experiments.calibration.inference.emulator import fit_emulator
from experiments.calibration.inference.posterior import sample_posterior
from experiments.calibration.problem import Release
from experiments.calibration.simulation import simulator
from experiments.calibration.simulation.simulator import SimulationSize, Trial
from tests.experiments.calibration.surveys import TRUTH, four_grids, problem_of, quick_fit
from tests.experiments.trapping.open_population import Mice, Site, schedule, trap_population

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def four_grid_fit():
    return quick_fit(*four_grids())


def findings_text(result):
    return "\n".join(result.summary()["findings"])


@pytest.mark.ci
def test_four_grids_over_three_years_give_the_rates_within_15_percent(four_grid_fit):
    result = experiments.calibrate(four_grid_fit)
    for key, truth in TRUTH.items():
        parameter = result.parameters[key]
        assert parameter.identified and parameter.low < truth < parameter.high, findings_text(
            result
        )
        assert parameter.estimate == pytest.approx(truth, rel=0.15), findings_text(result)
    assert not result.sites["differs"].any()
    assert not result.parameters["forcing.0.peak"].identified  # these mice have no season


@pytest.mark.ci
def test_90_percent_intervals_cover_truths_from_the_prior(four_grid_fit, record_property):
    """One table serves all: each hundred truths is left out of the emulator that judges them."""
    problem, generator = problem_of(four_grid_fit, release=Release.SECOND), np.random.default_rng(0)
    priors, rows = problem.priors, 1100
    normal = generator.standard_normal((rows, len(priors)))
    results = problem.simulator(problem.trials(normal, np.ones((rows, 4)), 0))
    scores = np.array([result["scores"][problem.fitted] for result in results])
    truths, covered = priors.coordinates(normal), []
    for hundred in range(4):
        others = np.arange(rows) // 100 != hundred
        emulator = fit_emulator(truths[others], scores[others], np.ones(rows - 100), generator)
        for truth, observed in zip(truths[~others], scores[~others], strict=True):
            draws = sample_posterior(emulator, priors, observed, generator, 200).draws
            low, high = np.quantile(priors.coordinates(draws), [0.05, 0.95], axis=0)
            covered.append((low <= truth) & (truth <= high))
    coverage = dict(zip(priors.keys, np.mean(covered, 0).tolist(), strict=True))
    record_property("coverage", coverage)
    assert all(0.84 <= share <= 0.96 for share in coverage.values()), coverage


def test_mice_from_a_simulator_that_shares_no_code_with_the_engine():
    """They arrive in a Poisson stream, keep their homes, and crowd nobody."""
    mice = Mice(density=20, g0=0.08, survival=0.65, subadult_days=35, tested_share=0)
    sites = [Site(sessions=schedule(12), abundance=share) for share in (1, 1, 1, 0.4)]
    result = experiments.calibrate(quick_fit(*trap_population(mice, sites)[:2]), simulations=600)
    for name, truth in (("density", 17), ("monthly_survival", 0.65), ("g0", 0.08)):
        assert result.checks[name].low < truth < result.checks[name].high, findings_text(result)
    assert result.sites["capacity"].idxmin() == 3

    # In a steady state, each female who lives to be an adult has two young who do the same.
    deaths = -np.log(0.65) / 30
    births = 2 * deaths * (1 + deaths / 0.048) * (1 + deaths / 0.029)
    parameter = result.parameters["population.birth_rate"]
    assert parameter.identified and parameter.low < births < parameter.high, findings_text(result)


def test_the_built_in_example_gives_the_rates_that_made_it():
    result, made = experiments.calibrate("example"), load_scenario("example_survey")
    truths = {
        "habitat.capacity": made.habitat.capacity,
        "population.birth_rate": made.population.birth_rate,
        "infection.contact_rate": made.infection.contact_rate["default"],
    }
    for key, truth in truths.items():
        parameter = result.parameters[key]
        assert parameter.identified and parameter.low < truth < parameter.high, findings_text(
            result
        )
    assert not result.missed, findings_text(result)


def test_monthly_counts_give_the_lag_and_slope_of_a_climate(tmp_path):
    generator, months = np.random.default_rng(0), pd.date_range("1996", "2012", freq="MS")
    index = np.convolve(generator.standard_normal(len(months) + 8), np.ones(9) / 3, "valid")
    pd.DataFrame({"date": months, "index": index}).to_csv(tmp_path / "index.csv", index=False)
    series = {"kind": "series", "target": "capacity", "file": tmp_path / "index.csv"}
    changes = {
        "run": {"duration": 4380, "record_every": 30, "step": 1, "start_date": "1999-01-01"},
        "space": {"cells": [64, 64], "cell_size": 25, "boundary": "periodic"},
        "initial": None,
        "forcing": [series | {"lag": 210, "slope": 0.5}],
    }
    density = totals(simulate(load_scenario("study_base", changes)))["susceptible"].to_numpy()[24:]
    dates = np.datetime64("1999-01-01") + 30 * (24 + np.arange(len(density)))
    table = pd.DataFrame({"date": dates, "mna": generator.poisson(9 * density)})

    base = load_scenario("study_base", {"forcing": [series]})
    result = experiments.calibrate(observed=table, area=9, base=base, simulations=500)
    for key, truth in (("forcing.0.lag", 210), ("forcing.0.slope", 0.5), ("habitat.capacity", 15)):
        parameter = result.parameters[key]
        assert parameter.identified and parameter.low < truth < parameter.high, findings_text(
            result
        )


@pytest.mark.parametrize(("capacity", "density", "contact"), [(15, 12, 0.0016), (4.5, 2.5, 0.008)])
def test_a_larger_land_and_a_longer_burn_in_change_no_statistic(
    capacity, density, contact, monkeypatch, record_property
):
    """At a prevalence of about a sixth, where the infection settles slowly and is easily lost."""
    problem, count = problem_of(quick_fit(*four_grids(years=1))), 50
    values = {"habitat.capacity": capacity, "infection.contact_rate": contact}
    trials = [Trial((n,), values, [1.4, 1.0, 1.0, 0.6]) for n in range(count)]
    tables = problem.simulator.tables | {"initial": {"prevalence": 0.1}}
    small = replace(problem.simulator, tables=tables, size=SimulationSize.at(density, 25, True))
    usual = np.array([result["scores"][problem.fitted] for result in small(trials)])
    monkeypatch.setattr(simulator, "LEAST_MARGIN", 400)
    monkeypatch.setattr(simulator, "MOST_MARGIN", 400)
    large = replace(small, size=SimulationSize(2920, 3000))
    better = np.array([result["scores"][problem.fitted] for result in large(trials)])
    shifts = (usual.mean(0) - better.mean(0)) / np.sqrt((usual.var(0) + better.var(0)) / 2)
    names = [problem.observed.statistics[index].name for index in problem.fitted]
    record_property("shifts", dict(zip(names, shifts.round(2).tolist(), strict=True)))

    assert abs(shifts).max() < 3.5 * np.sqrt(2 / count)
