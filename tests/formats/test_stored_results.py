"""Stored results must open in every later release. Those in 1/stored are never remade.

They are a sweep and a calibrated study of the simulated captures "example", each with one of the
tables that its command wrote. fields.json lists the classes of format 1, with their fields.
The forecast is of simulated counts: all the rows of its counts.csv but the last.
"""

import inspect
import json
from pathlib import Path

import pandas as pd
import pytest

import hantasim
from experiments.commands.stored.classes import listed_instances, stored_class

ONE = Path(__file__).parent / "1"
STORED = ONE / "stored"


@pytest.mark.parametrize("command", ["sweep", "study"])
def test_a_stored_result_has_its_numbers_and_draws_them(command):
    opened, saved = hantasim.open_results(STORED / command), STORED / command / f"{command}.csv"
    numbers = pd.read_csv(saved).select_dtypes("float").dropna(axis="columns", how="all")
    assert numbers.size > 10
    pd.testing.assert_frame_equal(opened.table[numbers.columns], numbers, check_dtype=False)
    assert "prevalence" in str(opened)
    assert all(figure.axes for _, figure in opened._figures())


def test_no_stored_name_is_gone_and_every_new_field_has_a_default():
    names = json.loads((STORED / "fields.json").read_text(encoding="utf-8"))
    for name, fields in names["objects"].items():
        inspect.signature(stored_class(name)).bind(**dict.fromkeys(fields))
    for name, members in names["members"].items():
        known = getattr(stored_class(name), "__members__", None) or listed_instances(name)
        assert set(members) <= set(known)


@pytest.mark.parametrize("name", ["winter", "captures"])
def test_a_calibration_without_a_stored_result_says_how_to_add_it(name):
    with pytest.raises(hantasim.InputError, match=r"hantasim calibrate .*--resume.*posterior\.csv"):
        hantasim.open_results(ONE / "calibrations" / name)


def test_a_stored_forecast_opens_and_can_be_updated():
    opened = hantasim.open_results(STORED / "forecast")
    saved = pd.read_csv(STORED / "forecast" / "forecast.csv")
    assert opened.table["mean"].tolist() == pytest.approx(saved["mean"].tolist())
    counts = pd.read_csv(STORED / "forecast" / "counts.csv")
    updated = hantasim.forecast(observed=counts, posterior=STORED / "forecast", months=1, threads=1)
    pd.testing.assert_frame_equal(updated.rates.draws, opened.rates.draws)
    assert len(updated.hindcasts) == len(opened.hindcasts) + 10  # two variables, five models
