"""Surveys simulated from the posterior look like those of real sites."""

import numpy as np
import pandas as pd
import pytest

import experiments

pytestmark = pytest.mark.slow
OPTIONS = {"resamples": 40, "models": False}


def within(result, *names):
    return {name: result.checks[name].within for name in names} == dict.fromkeys(names, True)


def test_onaqui(shared_data):
    file = shared_data / "neon/NEON.D15.ONAQ.DP1.10072.001.mam_capturedata.csv"
    result = experiments.calibrate(file, species="PEMA", **OPTIONS)
    assert within(result, "density", "monthly_survival")
    assert result.sites["differs"].any()
    # Identical mice miss these: the sex ratio, and the excess of short and of long moves.
    assert within(result, "males", "same_trap", "long_moves")


def test_front_royal_with_its_serology(shared_data):
    file = shared_data / "neon/NEON.D02.SCBI.DP1.10072.001.mam_capturedata.csv"
    serology = shared_data / "neon/SCBI.rpt_bloodtesting.csv"
    result = experiments.calibrate(file, species="PELE", serology=serology, **OPTIONS)
    assert within(result, "density", "monthly_survival", "seroprevalence", "breeding_females")

    # Of 40 females examined from April to October, 34 were breeding. That is over three standard
    # errors above 60%, so births in those months are not below 60% of their peak.
    amplitude, peak = (result.posterior[f"forcing.0.{name}"] for name in ("amplitude", "peak"))
    wave = np.mean([np.cos(2 * np.pi * (day - peak) / 365.25) for day in range(90, 304)], axis=0)
    assert np.mean((1 + amplitude * wave) / (1 + amplitude) < 0.6) < 0.05


@pytest.fixture(scope="module")
def morogoro(shared_data):
    file = shared_data / "mosa/mosa_Feb2023_flags.csv"
    rows = pd.read_csv(file, sep=";", encoding="latin-1", dtype=str, keep_default_na=False)
    rows = rows[
        pd.to_datetime(rows["DATE"], dayfirst=True, errors="coerce").dt.year.between(2010, 2014)
    ]
    reading = {"species": "MN", "spacing": 10, "columns": "id=TOE"}
    return experiments.calibrate(rows, **reading, **OPTIONS)


def test_morogoro_and_its_yearly_cycle(morogoro):
    assert within(morogoro, "density", "yearly_peak", "move_within", "long_moves", "males")
    assert within(morogoro, "monthly_survival", "yearly_variation")
    assert not morogoro.checks["variation"].missed  # The crash of 2013 puts it just above the band.


@pytest.mark.xfail(strict=True, reason="a known miss: 15-fold is observed, and 2 to 12 simulated")
def test_the_size_of_the_yearly_cycle_at_morogoro(morogoro):
    assert within(morogoro, "yearly_swing")


def test_fifteen_years_of_counts_at_one_site_in_montana(shared_data):
    """The source gives no area, so 3.1 ha is assumed."""
    counts = pd.read_csv(shared_data / "sin-nombre/counts.csv").query("site == 'MT3'")
    result = experiments.calibrate(observed=counts, area=3.1)
    assert within(result, "variation", "yearly_variation", "no_positive")


def test_eight_sites_calibrate_together_and_give_a_critical_density(shared_data, tmp_path):
    file = shared_data / "sin-nombre/counts.csv"
    result = experiments.calibrate(observed=file, area=3.1, out=tmp_path)
    assert len(result.sites) == 8 and not result.missed
    assert within(result, "variation", "seroprevalence", "no_positive", "infection_returns")
    analysis = experiments.analyze(tmp_path / "calibrated.toml", posterior=tmp_path)
    density = analysis.posterior.critical_density
    assert 0 < density.low < density.estimate < density.high < np.inf
