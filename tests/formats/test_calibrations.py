"""Calibration folders saved by a release must work in every later one, and are never remade.

Those in 1/calibrations were calibrated to the simulated data in 1/calibrations/inputs (`winter`,
`rain` and `captures`).
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import experiments
from abm import load_scenario, simulate, table, totals

SAVED = Path(__file__).parent / "1" / "calibrations"
INPUTS = SAVED / "inputs"


@pytest.mark.parametrize("name", ["winter", "rain", "captures"])
def test_every_estimate_reaches_a_run(name, tmp_path):
    scenario = load_scenario(SAVED / name / "calibrated.toml", {"run.duration": 10})
    experiments.run(scenario, posterior=SAVED / name, replicates=3, out=tmp_path, report=False)
    saved = pd.read_csv(SAVED / name / "posterior.csv").head(3).filter(regex="^(?!trapping)")
    used = pd.read_csv(tmp_path / "draws.csv").drop(columns="replicate")
    if "forcing.0.peak" in saved:
        saved["forcing.0.peak"] %= 365.25
    pd.testing.assert_frame_equal(used, saved, check_like=True)


def test_the_saved_survey_still_traps():
    assert len(table(simulate(SAVED / "captures" / "survey.toml"), "captures")) > 0


def test_land_without_the_calibrated_winter_and_crowding_gets_both():
    """The run must be the very one that the calibration's own base gives with the same draws."""
    base = load_scenario(INPUTS / "winter-base.toml", {"run.duration": 1460})
    land = load_scenario(base, {"forcing": None, "habitat.crowding_on_births": None})
    on_base, on_land = (
        totals(experiments.run(scenario, posterior=SAVED / "winter", replicates=4))
        for scenario in (base, land)
    )
    pd.testing.assert_frame_equal(on_land, on_base)
    assert on_land["infectious"].iloc[-1] > 0


@pytest.mark.parametrize("reference", [None, 0.0793])
def test_a_wetter_future_raises_the_capacity_by_the_calibrated_slope(tmp_path, reference):
    rain = pd.read_csv(INPUTS / "rain.csv")
    rain.iloc[:, 1] += 1
    rain.to_csv(tmp_path / "wetter.csv", index=False)
    today = load_scenario(INPUTS / "rain-base.toml", {"run.duration": 20})
    changes = {"forcing.0.file": tmp_path / "wetter.csv", "forcing.0.reference": reference}
    before, after = (
        experiments.run(scenario, posterior=SAVED / "rain", replicates=3)["capacity"]
        for scenario in (today, load_scenario(today, changes))
    )
    slopes = pd.read_csv(SAVED / "rain" / "posterior.csv")["forcing.0.slope"].head(3)
    ratio = (after / before).isel(time=-1).to_numpy()
    assert ratio == pytest.approx(np.exp(slopes.to_numpy()), rel=1e-4)
