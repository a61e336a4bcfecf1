"""A forcing with an `origin_date` stays on the same dates whenever the run starts."""

import numpy as np
import pytest
import xarray as xr

import mean_field
from abm import InputError, load_scenario, simulate
from abm.scenario.biology import Process
from abm.scenario.model import build_model

MICE = {
    "run": {"duration": 400, "record_every": 50, "start_date": "2020-04-10"},
    "space": {"cells": [1, 1], "cell_size": 200},
    "habitat": {"capacity": 15},
    "population": {"birth_rate": 0.04, "death_rate": 0.006},
    "infection": {"contact_rate": 0.004},
    "initial": {"prevalence": 0.2},
}
NEW_YEAR = {"target": "birth_rate", "origin_date": "2020-01-01"}  # 100 days before the start
CYCLE = {"kind": "cycle", "amplitude": 0.5, "period": 365, "peak": 150}
NOISE = CYCLE | {"kind": "noise", "reversion_rate": 0.1, "volatility": 0.01, "per_replicate": True}
WINTER = {"kind": "interval", "factor": 0, "period": 365, "start": 300, "end": 420}
DROUGHT = {"kind": "interval", "factor": 0.5, "start": 130, "end": 160}


def births(changes, days):
    model = build_model(load_scenario(MICE, changes))
    return model.environment.rates(days)[:, 0, :, Process.BIRTH].max(1) / 0.04


@pytest.mark.parametrize("method", ["steps", "exact"])
@pytest.mark.parametrize(
    ("forcing", "from_time_zero"),
    [
        (CYCLE, {"peak": 50}),
        (NOISE, {"peak": 50}),
        (WINTER, {"start": 200, "end": 320}),
        (DROUGHT, {"start": 30, "end": 60}),
    ],
)
def test_times_count_from_the_origin_date(forcing, from_time_zero, method):
    dated, plain = (
        simulate(load_scenario(MICE, {"forcing": [entry], "run.method": method}), replicates=2)
        for entry in (forcing | NEW_YEAR, forcing | {"target": "birth_rate"} | from_time_zero)
    )
    xr.testing.assert_equal(dated["count"], plain["count"])


def test_periodic_r0_respects_the_origin_date():
    """R0 depends on how the two seasons overlap, and only one of them has an `origin_date`."""
    contact = CYCLE | {"target": "contact_rate", "amplitude": 1}
    winters = (WINTER | NEW_YEAR, WINTER | {"target": "birth_rate", "start": 200, "end": 320})
    dated, plain, misplaced = (
        mean_field.analyze(load_scenario(MICE, {"forcing": [contact, winter]})).r0_periodic
        for winter in (*winters, WINTER | {"target": "birth_rate"})
    )
    assert dated == pytest.approx(plain) and dated != pytest.approx(misplaced, rel=1e-3)


def test_a_season_also_holds_in_the_years_before_its_origin_date():
    changes = {"forcing": [WINTER | NEW_YEAR], "run.start_date": "2010-01-01"}
    assert births(changes, [20, 150, 340]).tolist() == [0, 1, 0]


def test_without_a_start_date_the_run_starts_with_its_series_or_on_the_origin_date(tmp_path):
    (tmp_path / "rain.csv").write_text("date,rain\n2020-04-10,1\n2030-01-01,2\n")
    series = {"kind": "series", "target": "capacity", "file": tmp_path / "rain.csv"}
    for others, peak in (([], 150), ([series], 50)):
        changes = {"forcing": [CYCLE | NEW_YEAR, *others], "run.start_date": None}
        assert births(changes, np.arange(365)).argmax() == peak


def test_an_invalid_origin_date_is_refused():
    with pytest.raises(InputError, match="Write a date as"):
        load_scenario(MICE, {"forcing": [CYCLE | NEW_YEAR | {"origin_date": "spring"}]})
