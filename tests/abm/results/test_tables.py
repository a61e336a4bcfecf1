"""The tidy table of counts, and its files."""

import logging

import numpy as np
import pandas as pd
import pytest

from abm import load_scenario, simulate, table, totals
from abm.files.output import OutputFolder
from abm.results import save_results, storage
from mean_field import solve

CLASS = ["species", "sex", "stage", "state"]
SHORT = {"run.duration": 2, "run.record_every": 1, "run.scale": 3, "run.replicates": 3}
ONE_CELL = load_scenario("ak_endemic", SHORT | {"space.cells": [1, 1]})
STRUCTURED = {
    "population.species": ["=vole, grey", "ハタネズミ"],
    "population.maturation_rate": {"juvenile": 2},
    "population.death_rate": {"female": 0.5, "male": 0.6},
}
DECLARED = {
    "infection.first_state": "acute",
    "infection.states": {name: {"counts_as": "infectious"} for name in ("acute", "chronic")},
    "infection.transitions": [{"from": "acute", "to": "chronic", "rate": 2}],
}


def exact(scenario):
    return simulate(load_scenario(scenario, {"run.method": "exact"}))


@pytest.mark.parametrize("method", [simulate, exact, solve])
def test_each_row_has_its_count_and_the_densities_add_up(method):
    results = method(load_scenario(ONE_CELL, STRUCTURED))
    counts = table(results, "counts")
    assert list(counts) == ["replicate", "time", *CLASS, "count", "density"]
    keys = ["replicate", "time", *CLASS]
    assert counts.set_index(keys)["count"].to_dict() == results["count"].to_series().to_dict()
    sick = counts[counts["state"] == "infectious"].groupby(["replicate", "time"])["density"].sum()
    np.testing.assert_allclose(sick, totals(results)["infectious"])


def test_a_declared_state_is_counted_once_beside_the_state_that_it_counts_as():
    results = solve(load_scenario(ONE_CELL, DECLARED))
    counts = table(results, "counts")
    assert list(counts)[5:7] == ["state", "declared_state"]
    assert set(counts["sex"]) == {"any"}
    for column, name in (("state", "infectious"), ("declared_state", "chronic")):
        density = counts[counts[column] == name].groupby(["replicate", "time"])["density"].sum()
        assert density.iloc[-1] > 0
        np.testing.assert_allclose(density, totals(results)[name])


def test_selected_results_give_only_the_selected_rows():
    results = simulate(ONE_CELL)
    expected = table(results, "counts").query("replicate == 1 and time == 2")
    chosen = table(results.sel(replicate=1, time=2), "counts")
    pd.testing.assert_frame_equal(chosen, expected.reset_index(drop=True))


def test_counts_csv_matches_the_table_and_escapes_formulas(tmp_path):
    results = simulate(load_scenario(ONE_CELL, STRUCTURED))
    save_results(results, OutputFolder(tmp_path))
    written, counts = pd.read_csv(tmp_path / "counts.csv"), table(results, "counts")
    assert list(written["species"].unique()) == ["'=vole, grey", "ハタネズミ"]
    assert written["count"].dtype.kind == "i"
    assert written["count"].tolist() == counts["count"].tolist()
    assert written["stage"].tolist() == counts["stage"].tolist()


def test_too_many_rows_are_averaged_into_mean_counts_csv(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(storage, "MAX_COUNT_ROWS", 10)
    results = simulate(ONE_CELL)
    with caplog.at_level(logging.INFO, "hantasim"):
        save_results(results, OutputFolder(tmp_path))
    assert "mean_counts.csv" in caplog.text and not (tmp_path / "counts.csv").exists()
    by_class = table(results, "counts").groupby(["time", *CLASS], observed=True)
    written = pd.read_csv(tmp_path / "mean_counts.csv")
    np.testing.assert_allclose(written[["count", "density"]], by_class[["count", "density"]].mean())
    np.testing.assert_allclose(written["count_sd"], by_class["count"].std())
