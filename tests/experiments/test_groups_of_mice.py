"""Types, dispersal and habitat preference in the results, tables and reports of both sides."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import hantasim
from abm import InputError, load_scenario
from experiments.outcomes import summarise
from experiments.risks.time_course import uniform_threshold

ROAD = {"region": {"rectangle": [100, 0, 125, 100]}, "preference": 0.05}
MEADOW = {
    "run": {"duration": 20, "record_every": 5, "replicates": 2},
    "record": {"transmissions": True, "mice_at": [20], "tracks": 5},
    "space": {"cells": [8, 4], "cell_size": 25},
    "habitat": {"capacity": 100, "patches": [ROAD]},
    "population": {"birth_rate": 0.1, "death_rate": 0.02, "types": {"shy": 0.7, "bold": 0.3}},
    "dispersal": {"emigration_rate": 0.05, "settlement_rate": 0.1},
    "infection": {"contact_rate": {"default": 0, "bold -> shy": 0.01}},
    "movement": {"diffusion": 200, "home_sigma": 25},
    "initial": {"prevalence": {"bold": 0.5}},
    "trapping": {
        "grid": {"traps": [4, 4], "spacing": 15},
        "trappability": {"shy": 0, "bold": 0.5},
    },
}
SHY_AND_BOLD = [
    "--set=population.types={shy = 0.8, bold = 0.2}",
    '--set=infection.contact_rate={default=0.025, "shy -> shy"=0.0015625, "bold -> bold"=0.4}',
    "--set=dispersal.crowded_emigration_rate=2",
    "--set=dispersal.settlement_rate=3",
    "--set=habitat={capacity = 20}",
    "--set=run={duration = 60, scale = 50}",
    "--set=initial={prevalence = 0.1}",
]


@pytest.fixture(scope="module")
def meadow(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meadow")
    return hantasim.run(MEADOW, out=folder, threads=1, report=False), folder


def test_counts_sum_over_types_and_are_saved_by_type_too(meadow):
    results, folder = meadow
    xr.testing.assert_equal(results["type_count"].sum("type"), results["count"])
    xr.testing.assert_identical(hantasim.open_results(folder), results)
    counts, by_type = (pd.read_csv(folder / f"{name}.csv") for name in ("counts", "type_counts"))
    assert "type" not in counts and counts["count"].sum() == by_type["count"].sum()
    mice = hantasim.table(results, "mice").groupby(["type", "stage"], observed=True).size()
    last = by_type.query("time == 20").groupby(["type", "stage"])["count"].sum()
    assert mice.to_dict() == last.to_dict() and len(mice) == 4
    assert results["preference_map"][0, 0].data.tolist() == [1, 1, 1, 1, 0.05, 1, 1, 1]


def test_the_tables_give_the_type_of_each_mouse(meadow):
    log, tracks, captures = (
        hantasim.table(meadow[0], name) for name in ("transmissions", "tracks", "captures")
    )
    assert set(log["type"]) == {"shy"} and set(log["source_type"]) == {"bold"}
    assert (tracks.groupby(["replicate", "id"])["type"].nunique() == 1).all()
    assert set(captures["type"]) == {"bold"}


def test_identical_mice_have_no_trace_of_types():
    changes = {"run.duration": 2, "record": {"mice_at": [2], "transmissions": True}}
    results = hantasim.simulate(load_scenario("home_ranges", changes))
    assert not [name for name in results.variables if "type" in name or "preference" in name]
    assert "by_type" not in summarise(results)


def test_the_summary_gives_the_equilibrium_by_type_and_by_residency(hantasim, tmp_path):
    summary = hantasim("solve", "ak_endemic", *SHY_AND_BOLD, "--json", "--out", "s").json
    shy, bold = (summary["by_type"][name]["late"] for name in ("shy", "bold"))
    assert (shy["density"], bold["density"]) == approx((16, 4))
    assert (shy["prevalence"], bold["prevalence"]) == approx((0.0384, 0.390), rel=2e-3)
    assert summary["by_residency"]["resident"]["final"]["density"] == approx(40 / 3)
    report = (tmp_path / "s" / "report.html").read_text(encoding="utf-8")
    assert "bold 4 (39.0% infectious)" in report and "resident 13.33" in report


def test_compare_sets_the_two_sides_together_by_group(hantasim):
    arguments = ("--no-report", "--no-pairs", "--replicates=8", "--json")
    summary = hantasim("compare", "ak_endemic", *SHY_AND_BOLD, *arguments).json
    bold = summary["by_type"]["bold"]["prevalence"]
    assert bold["mean_field"] == approx(0.390, rel=2e-3)
    assert abs(bold["difference"]) < 5 * bold["standard_error"] < 0.1
    transient = summary["by_residency"]["transient"]
    assert sum(transient[s]["mean_field"] for s in ("susceptible", "infectious")) == approx(20 / 3)


def test_a_sweep_varies_the_new_keys():
    scenario = load_scenario("ak_endemic", {"run.duration": 1, "infection.contact_rate": 0.025})
    vary = {"population.variation.contact_rate": [0, 1.5], "dispersal.emigration_rate": [0, 1]}
    points = hantasim.sweep(scenario, vary, threads=1).points
    assert points["r0"].tolist() == approx([0.5, 0.5, 1.625, 1.625])


def test_the_critical_capacity_of_a_risk_allows_for_dispersal_and_ignores_a_road():
    """Only transients infect, so R0 is β K times the time that a case spends as a transient."""
    changes = {
        "dispersal": {"emigration_rate": 0.1, "settlement_rate": 0.3},
        "infection.contact_rate": {"default": 0, "transient -> any": 0.01},
        "movement": None,
    }
    results = hantasim.solve(load_scenario(MEADOW, changes))
    # A fifth of new cases are transients. With mortality b, that time is (b/5 + e)/(b + e + s)/b.
    assert uniform_threshold(results) == approx(1 / (0.01 * 2.4), rel=1e-3)


def test_a_mesa_model_shows_and_adds_mice_by_type():
    model = hantasim.MouseModel(MEADOW, rng=1, trapping=None)
    row = model.datacollector.get_model_vars_dataframe().iloc[0]
    assert row[["shy density", "bold density", "bold prevalence"]].tolist() == approx([70, 30, 0.5])
    bold, anyone = model.add_mice(5, type="bold"), model.add_mice(1000)
    model.change_mice(bold, state="infectious", stage="transient")
    types = model.mice.set_index("id")["type"]
    assert set(types[bold]) == {"bold"}
    assert np.mean(types[anyone] == "bold") == approx(0.3, abs=4 * np.sqrt(0.21 / 1000))
    assert {mouse.unique_id: mouse.type for mouse in model.agents} == types.to_dict()
    with pytest.raises(InputError, match="'brave' is not a type"):
        model.add_mice(1, type="brave")
    with pytest.raises(InputError, match="has no types"):
        hantasim.MouseModel("ak_endemic", rng=1).add_mice(1, type="bold")
