"""The columns that named zones add to a sweep."""

import math

import numpy as np
import pandas as pd
import pytest

import experiments
from abm import InputError, load_scenario
from tests.experiments.commands.reopening import assert_reopens

FAR = "=<b>$far"  # A spreadsheet, a page and a figure must each keep it as text.
STRIP = {
    "run": {"duration": 150, "replicates": 6},
    "space": {"cells": [12, 2], "cell_size": 50},
    "habitat": {"capacity": 30},
    "population": {"birth_rate": 0.03, "death_rate": 0.01},
    "infection": {"contact_rate": 0.005},
    "movement": {"diffusion": 100},
    "initial": {"prevalence": 0.5, "infected_region": {"rectangle": [0, 0, 100, 100]}},
    "zones": [
        {"name": "all", "region": {"rectangle": [0, 0, 600, 100]}},
        {"name": FAR, "region": {"rectangle": [500, 0, 600, 100]}},
    ],
}


def test_each_zone_has_columns_a_table_and_a_figure(tmp_path):
    vary = {"movement.diffusion": [0, 500, 2000]}
    result = experiments.sweep(STRIP, vary, out=tmp_path)
    rows = result.table
    np.testing.assert_allclose(rows["all prevalence"], rows["prevalence"], rtol=1e-6)
    mice = rows["susceptible"] + rows["infectious"]
    np.testing.assert_allclose(rows["all density"], mice, rtol=1e-6)
    assert not result.by_species

    for _, far in result.by_zone[FAR].groupby("method"):
        still, slow, fast = far["arrival_time"]
        assert still == math.inf and far["arrived"].iloc[0] == 0 and 0 < fast < slow < 150
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ">later<" in page and "=&lt;b&gt;$far" in page
    assert (tmp_path / "figures/zones.png").exists()
    assert f",'{FAR} removed," in (tmp_path / "sweep.csv").read_text(encoding="utf-8")
    assert assert_reopens(result, tmp_path) == 2

    again = experiments.sweep(STRIP, vary, out=tmp_path, resume=True, report=False)
    assert str(again) == str(result)
    pd.testing.assert_frame_equal(again.by_zone[FAR], result.by_zone[FAR], check_dtype=False)


def test_a_zone_cannot_take_the_columns_of_a_type():
    changes = {"population.types": {"shy": 0.5, "bold": 0.5}, "zones.0.name": "shy"}
    with pytest.raises(InputError, match="Rename the zone"):
        experiments.sweep(load_scenario(STRIP, changes), {"run.seed": [1]})
