"""Surveys of mice whose rates are known."""

import numpy as np
import pandas as pd

import experiments
from abm import load_scenario, simulate
from abm.results.tables import table
from experiments.calibration.problem import build_problem
from experiments.studies.variants import with_fitted_mice

TRUTH = {"habitat.capacity": 20, "population.birth_rate": 0.07, "infection.contact_rate": 0.0016}
QUICK_FIT = {"resamples": 0, "models": False, "population": False}
BURN_IN = 1095


def four_grids(seed=0, years=3, others=None):
    """The study's mice on 2 km × 2 km, caught by the point trap, which no calibration uses.

    `others` are further changes to the scenario.
    """
    contact = TRUTH["infection.contact_rate"]
    by_class = {"default": contact, "adult male -> adult male": 3 * contact, "any -> juvenile": 0}
    trapping = {
        "grid": {"traps": [10, 10], "spacing": 10},
        "centres": [[500, 500], [1500, 500], [500, 1500], [1500, 1500]],
        "start": BURN_IN,
        "trappability": {"default": 0.9, "juvenile": 0.3},
    }
    run = {"duration": BURN_IN + 365 * years, "step": 1, "seed": seed, "start_date": "2012-01-01"}
    changes = {
        **TRUTH,
        "infection.contact_rate": by_class,
        "run": run | {"record_every": 365},
        "space": {"cells": [80, 80], "cell_size": 25, "boundary": "periodic"},
        "initial": {"prevalence": 0.3},
        "trapping": trapping,
    }
    results = simulate(load_scenario("study_base", changes | (others or {})), threads=1)
    captures = table(results, "captures").drop(columns=["replicate", "occasion", "mouse"])
    captures = captures.drop(columns="type", errors="ignore")
    return captures, table(results, "traps")


def problem_of(fit, **options):
    base = with_fitted_mice(load_scenario("study_base"), fit, options.get("changes") or {})
    return build_problem(fit, base, **options)


def quick_fit(captures, traps):
    return experiments.fit(captures, traps=traps, **QUICK_FIT)


def monthly_counts():
    """Two years of made-up counts on three hectares, with a fifth of the tests positive."""
    generator = np.random.default_rng(0)
    dates = pd.date_range("2001-01-01", periods=24, freq="MS").strftime("%Y-%m")
    mice = generator.poisson(30, len(dates))
    positive = generator.binomial(mice // 2, 0.2)
    return pd.DataFrame({"date": dates, "mna": mice, "tested": mice // 2, "positive": positive})
