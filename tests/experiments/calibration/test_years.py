"""Good and bad years, immigration and infection from outside, in surveys of two years or more."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import experiments
from abm import InputError, load_scenario, simulate
from experiments.calibration.keys import CAPACITY, CONTACT, COUNT_ERROR, IMMIGRATION, IMPORT
from experiments.calibration.observation.counts import read_counts
from experiments.calibration.problem import Release, build_problem
from experiments.calibration.simulation.forcing import FAST_NOISE, SLOW_NOISE
from experiments.calibration.simulation.simulator import Trial
from experiments.commands import calibrate as command

FAST, SLOW = "forcing.1.sd", "forcing.2.sd"
OF_YEARS = {FAST, SLOW, IMMIGRATION, IMPORT}


def table_of(mice, positive=None):
    """Make a table of counts every 30 days from an array of [site, session]."""
    site, session = np.indices(np.shape(mice)).reshape(2, -1)
    dates = np.datetime64("2001-01-10") + 30 * session
    table = pd.DataFrame({"site": site, "date": dates, "mna": np.ravel(mice)})
    if positive is None:
        return table
    return table.assign(tested=table["mna"], positive=np.ravel(positive))


def problem_of(table=None, base=(), **options):
    table = table_of(np.full((2, 26), 30), np.full((2, 26), 3)) if table is None else table
    return build_problem(read_counts(table, 3), load_scenario("study_base", dict(base)), **options)


def values_of(problem):
    return {statistic.name: statistic.value for statistic in problem.observed.statistics}


def test_two_years_add_noise_and_arrivals():
    assert set(problem_of().priors.keys) > OF_YEARS
    assert IMPORT not in problem_of(table_of(np.full((2, 26), 30))).priors.keys
    short = problem_of(table_of(np.full((2, 25), 30), np.full((2, 25), 3)))
    assert not OF_YEARS & set(short.priors.keys) and len(short.base.forcing) == 1
    assert "yearly_variation" not in values_of(short)


@pytest.mark.parametrize(
    ("options", "left", "sds"),
    [
        ({"held": ["forcing"]}, {IMMIGRATION, IMPORT}, []),
        ({"held": ["forcing.2", "population"]}, {FAST, IMPORT}, [0]),
        ({"changes": {SLOW: 0.4, IMPORT: 0}}, {FAST, IMMIGRATION}, [0, 0.4]),
        ({"estimate": [CAPACITY]}, set(), []),
        ({"estimate": [SLOW, "forcing.2.reversion_rate"]}, {SLOW}, [0, 0]),
        ({"release": Release.SECOND}, set(), []),
    ],
)
def test_the_user_chooses_what_is_estimated(options, left, sds):
    problem = problem_of(**options)
    assert OF_YEARS & set(problem.priors.keys) == left
    assert [entry.sd for entry in problem.base.forcing if entry.kind == "noise"] == sds
    fitted = {problem.observed.statistics[index].name for index in problem.fitted}
    assert ("yearly_variation" in fitted) == bool(left - {IMPORT})
    assert ("no_positive" in fitted) == (IMPORT in left)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": ["forcing.2.reversion_rate"]}, "no effect while forcing.2.sd is 0"),
        ({"changes": {SLOW: -1}}, "0 or more"),
        ({"changes": {"forcing.7.sd": 1}}, "forcing.7"),
    ],
)
def test_a_choice_that_cannot_work_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        problem_of(**options)


def test_a_noise_in_the_base_is_estimated_in_place_of_the_added_one():
    noise = {"kind": "noise", "target": "capacity", "reversion_rate": 0.005, "volatility": 0.01}
    problem = problem_of(base={"forcing": [noise]})
    assert [entry.kind for entry in problem.base.forcing] == ["noise", "cycle", "noise"]
    prior = problem.priors.each[problem.priors.keys.index("forcing.0.volatility")]
    assert prior.high == pytest.approx(1.5 * np.sqrt(2 * 0.005))


def test_the_changes_of_the_count_follow_the_variogram_of_a_known_process():
    """The log count is autoregressive, with a season that the statistics must leave out."""
    sd, memory, sites, lags = 0.5, 0.8, 100, np.arange(1, 98)
    shocks = np.random.default_rng(0).normal(0, sd * np.sqrt(1 - memory**2), (sites, 150))
    logs = lfilter([1], [1, -memory], shocks)[:, 30:]
    season = 0.7 * np.cos(2 * np.pi * 30 * np.arange(120) / 365.25)
    values = values_of(problem_of(table_of(np.round(1000 * np.exp(logs + season)))))
    independent = logs.size * (1 - memory**2) / (1 + memory**2)
    for start, end in ((20, 135), (290, 535), (1140, 2920)):
        pairs = (120 - lags) * ((30 * lags > start) & (30 * lags <= end))
        expected = sd * np.sqrt(2 * np.average(1 - memory**lags, weights=pairs))
        assert values[f"change_{end}"] == pytest.approx(expected, rel=4 / np.sqrt(independent))


def test_absences_and_returns_are_counted_within_sites():
    positive = np.ones((2, 26), dtype=int)
    positive[0, [3, 4, 25]] = positive[1, 10] = 0
    values = values_of(problem_of(table_of(np.full((2, 26), 30), positive)))
    assert values["no_positive"] == 4 / 52 and values["infection_returns"] == 2 / 3


def test_each_site_has_its_own_weather():
    """A fast noise in immigration decides the counts, so 100 sessions are nearly independent."""
    noise = FAST_NOISE | {"target": "immigration_rate", "sd": 1.0, "reversion_rate": 0.1}
    mice = {"birth_rate": 0, "death_rate": 0.1, "immigration_rate": 2}
    base = {"forcing": [noise], "population": mice, "infection": None, "initial": None}
    base["movement"] = {"diffusion": 1}
    table = table_of(np.full((2, 100), 60))
    simulator = problem_of(table, base, held=["forcing", "population"]).simulator
    separate, shared = (
        replace(simulator, good_and_bad_years=each).record(Trial((0,), {}, [1, 1])).mice
        for each in (True, False)
    )
    assert abs(np.corrcoef(np.log(separate).reshape(2, -1))[0, 1]) < 4 / np.sqrt(100)
    assert np.corrcoef(np.log(shared).reshape(2, -1))[0, 1] > 0.8
    assert separate.mean() == pytest.approx(3 * 2 / 0.1, rel=4 / np.sqrt(200))


def test_the_tests_follow_the_simulated_peaks_and_not_the_real_ones():
    mice = np.tile([40, 0, 10], (1, 9))
    table = table_of(mice, mice // 10).assign(tested=mice.ravel() // 2)
    record = problem_of(table).simulator.record(Trial((0,), {SLOW: 0.5}, [1]))
    assert record.tested == pytest.approx(record.mice / 2, abs=0.5)


def test_less_effort_counts_fewer_of_the_simulated_mice():
    table = table_of(np.full((1, 6), 30))
    counts = [
        problem_of(each).simulator.record(Trial((0,), {CAPACITY: 15}, [1])).mice
        for each in (table, table.assign(effort=[300, 100, 300, 300, 300, 300]))
    ]
    assert counts[1] / counts[0] == pytest.approx([1, 0.45 / (1 - 0.55**3), 1, 1, 1, 1])


def test_a_calibration_from_before_good_and_bad_years_resumes(tmp_path, monkeypatch):
    table = table_of(np.full((1, 26), 30)).assign(effort=100 + 10 * np.arange(26))
    options = {"observed": table, "area": 3, "simulations": 40, "threads": 1, "report": False}
    with monkeypatch.context() as earlier:
        earlier.setattr(command, "problem_to_resume", lambda build, *_: build(Release.SECOND))
        begun = experiments.calibrate(**options, out=tmp_path)
    resumed = experiments.calibrate(**options, out=tmp_path, resume=True)
    assert resumed.posterior.equals(begun.posterior)
    assert {"steady_years", "columns_unused"} <= {note.code for note in resumed.warnings}


@pytest.mark.slow
def test_known_noise_and_arrivals_come_back_from_counts_at_several_sites(record_property):
    """Each site is one replicate of an ordinary run, which has its own land and weather."""
    truth = {CAPACITY: 12, FAST: 0.5, SLOW: 0.7, IMMIGRATION: 0.02, IMPORT: 4e-4, CONTACT: 0.0008}
    contact = {"default": 0.0008, "adult male -> adult male": 0.0024, "any -> juvenile": 0}
    changes = {key: truth[key] for key in (CAPACITY, IMMIGRATION, IMPORT)} | {
        CONTACT: contact,
        "forcing": [FAST_NOISE | {"sd": truth[FAST]}, SLOW_NOISE | {"sd": truth[SLOW]}],
        "run": {"duration": 30 * 150, "record_every": 30, "step": 0.5, "replicates": 8},
        "space": {"cells": [32, 32], "cell_size": 25, "boundary": "periodic"},
        "initial": {"prevalence": 0.1},
        "zones": [{"name": "plot", "region": {"rectangle": [0, 0, 200, 200]}}],
    }
    counts = simulate(load_scenario("study_base", changes), threads=1)["zone_count"]
    counts = counts.isel(time=slice(30, None)).squeeze(drop=True)
    table = table_of(counts.sum("state"), counts.sel(state="infectious"))
    table["mna"] *= np.random.default_rng(0).lognormal(-(0.2**2) / 2, 0.2, len(table))
    result = experiments.calibrate(observed=table, area=4, simulations=600)
    parameters = result.parameters | result.nuisance
    found = {key: (p.estimate, p.low, p.high, p.identified) for key, p in parameters.items()}
    record_property("found", found)
    for key, value in (truth | {COUNT_ERROR: 0.2}).items():
        assert parameters[key].low < value < parameters[key].high, found
    # The priors alone would cover the truths too. Counts say little about immigration.
    assert parameters[FAST].identified and parameters[IMPORT].identified, found
    assert parameters[SLOW].low > 0.1 * parameters[SLOW].prior.high, found
