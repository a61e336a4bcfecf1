"""A seed settles the results, however the work is divided; the ledger settles the head count."""

import numpy as np
import pytest
import xarray as xr

from abm import InputError, load_scenario, simulate
from abm.simulation import tasks

BUSY = {
    "space.cells": [12, 10],
    "run": {"duration": 100.5, "record_every": 10, "step": 1, "replicates": 3, "scale": 4},
    "population.immigration_rate": 0.02,
    "population.litter_size": 3,
    "movement.patch_exchange": 0.2,
    "interventions": [{"kind": "cull", "start": 33, "fraction": 0.3}],
    "forcing": [{"kind": "cycle", "target": "birth_rate", "amplitude": 0.5, "period": 60}],
}


@pytest.mark.parametrize(
    "name, changes",
    [
        ("field_million", {"space.cells": [400, 300], "run.duration": 10}),
        ("ak_endemic", {"run.scale": 6000, "run.duration": 0.3}),
        ("field_million", BUSY),
    ],
    ids=["large map", "one cell", "replicates"],
)
def test_one_thread_and_two_give_identical_results(name, changes):
    scenario = load_scenario(name, changes)
    xr.testing.assert_identical(simulate(scenario, threads=1), simulate(scenario, threads=2))


def test_replicates_and_seeds_differ_and_do_not_depend_on_their_number():
    scenario = load_scenario("field_million", BUSY)
    three, one = simulate(scenario)["count"], simulate(scenario, replicates=1)["count"]
    reseeded = simulate(load_scenario(scenario, {"run.seed": 1}))["count"]
    assert (three[0] == one[0]).all()
    assert len({course.to_numpy().tobytes() for course in [*three, *reseeded]}) == 6


@pytest.mark.parametrize(
    "changes",
    [
        {"population.immigration_rate": 1, "forcing": BUSY["forcing"]},
        {
            "habitat.capacity": float("inf"),
            "initial.density": 1,
            "run.duration": 17,
            "infection": None,
            "initial.prevalence": 0,
        },
    ],
    ids=["forced", "some outgrow their arrays"],
)
def test_replicates_that_share_an_engine_give_the_results_of_single_runs(monkeypatch, changes):
    scenario = load_scenario(
        "ak_endemic", {"run.scale": 1, "run.duration": 5, "run.replicates": 8} | changes
    )
    together = simulate(scenario, threads=1)
    monkeypatch.setattr(tasks, "WORK_PER_TASK", 1)
    xr.testing.assert_identical(together, simulate(scenario))


NOISE = {"kind": "noise", "target": "capacity", "reversion_rate": 0.1, "volatility": 0.2}
POND = {"region": {"disc": [100, 100, 40]}, "capacity": 0}


@pytest.mark.parametrize(
    "changes",
    [
        {"record.transmissions": True, "habitat.patches": [POND]},
        {"forcing": [NOISE | {"per_replicate": True}], "run.duration": 30.5},
        {"interventions": [{"kind": "cull", "start": 10, "fraction": 0.5}]},
        {"trapping": {"grid": {"traps": [5, 5], "spacing": 10}, "detection": "range"}},
        {"initial.density": 8, "habitat.capacity": 400, "run.max_mice": 75, "run.step": None},
    ],
    ids=["log and pond", "weather", "cull", "traps", "stopped"],
)
def test_a_restarted_engine_keeps_nothing_of_the_replicate_before(monkeypatch, changes):
    run = {"space.cells": [10, 10], "run.duration": 60, "run.step": 1, "run.replicates": 5}
    scenario = load_scenario("home_ranges", run | {"run.record_every": 5} | changes)
    together = simulate(scenario, threads=1)
    assert ("stopped" in together.attrs) == ("run.max_mice" in changes)
    monkeypatch.setattr(tasks, "WORK_PER_TASK", 1)
    xr.testing.assert_identical(together, simulate(scenario, threads=1))


def test_births_deaths_and_arrivals_account_for_every_change():
    results = simulate(load_scenario("field_million", BUSY))
    heads = results["count"].sum(["species", "sex", "stage", "state"])
    assert (
        heads - heads.isel(time=0) == results["births"] + results["arrivals"] - results["deaths"]
    ).all()
    assert all(
        results[entry].isel(time=-1).all() for entry in ("births", "deaths", "arrivals", "culled")
    )
    in_maps = (results["map"] * results["habitat_area_map"]).sum(["state", "y", "x"]) * 4
    np.testing.assert_allclose(in_maps, heads, rtol=1e-6)


def test_the_last_step_is_cut_to_end_on_the_duration():
    scenario = {
        "run": {"duration": 2.25, "record_every": 1, "step": 1, "scale": 100_000},
        "habitat": {"capacity": float("inf")},
        "population": {"birth_rate": 0, "death_rate": 0.4},
        "initial": {"density": 1},
    }
    results = simulate(scenario)
    assert results["time"].to_numpy().tolist() == [0, 1, 2, 2.25]
    expected = [1, 0.6, 0.36, 0.36 * 0.9]
    np.testing.assert_allclose(results["susceptible"][0], expected, atol=4 * np.sqrt(0.25 / 1e5))


def test_founders_lost_to_rounding_are_pointed_out():
    changes = {"initial.prevalence": 0.002, "run.duration": 10, "run.replicates": 1}
    notes = simulate(load_scenario("persistence", changes | {"space.cells": [8, 8]})).attrs["notes"]
    assert "start with 0 infectious mice, as the 0.16" in notes


def test_a_population_that_dies_out_is_a_result():
    changes = {
        "population.death_rate": 3,
        "initial.density": 5,
        "run.scale": 10,
        "run.duration": 20,
    }
    results = simulate(load_scenario("ak_endemic", changes))
    assert results["count"].sel(time=20).sum() == 0
    assert "stopped" not in results.attrs


@pytest.mark.parametrize("replicates", [1, 3])
def test_unbounded_growth_stops_and_keeps_its_records(replicates):
    changes = {"habitat.capacity": float("inf"), "initial.density": 1, "run.max_mice": 50_000}
    results = simulate(
        load_scenario("ak_endemic", changes | {"infection.contact_rate": 0}), replicates=replicates
    )
    assert "run.max_mice" in results.attrs["stopped"]
    assert results["time"][-1] == 7  # 1,000 · exp(t/2) passes 50,000 at t = 7.8


def test_a_run_can_start_at_max_mice():
    changes = {"initial.density": 20.1, "run.scale": 2, "run.max_mice": 40, "run.duration": 0.1}
    assert simulate(load_scenario("ak_endemic", changes))["count"][0, 0].sum() == 40
    with pytest.raises(InputError, match="41 mice at the start; the limit is 40"):
        simulate(load_scenario("ak_endemic", changes | {"initial.density": 20.3}))


@pytest.mark.parametrize(
    "changes, hint",
    [
        ({"run.step": 0.5}, "leave run.step out"),
        ({"run.scale": 1e12}, "Lower run.scale"),
        (
            {"population.birth_rate": 1e9, "initial.density": 1, "habitat.capacity": 1e-9},
            "far too high",
        ),
        ({"run.record_every": 1e-7}, "Raise run.record_every"),
        ({"run.replicates": 10**7}, "Lower run.replicates"),
        ({"space.cells": [10**6, 10**6]}, "fewer, larger cells"),
        ({"run.duration": 1e6, "run.record_every": 1e4, "run.scale": 1e6}, "mouse-steps"),
        ({"record.mice_at": [101]}, "after the run ends"),
        (
            {
                "space.cells": [5, 5],
                "run.scale": 1,
                "movement": {"diffusion": 1, "home_sigma": 1e4},
            },
            "Make it inf",
        ),
        ({"space.cells": [5, 5], "run.scale": 1, "movement.diffusion": 1e12}, "Lower run.step"),
    ],
)
def test_an_impossible_run_is_refused_with_a_hint(changes, hint):
    with pytest.raises(InputError, match=hint):
        simulate(load_scenario("ak_endemic", changes))


def test_maps_are_coarsened_to_bound_their_size():
    changes = {
        "space.cells": [1000, 700],
        "initial.density": 0.2,
        "run.duration": 30,
        "run.record_every": 1,
    }
    results = simulate(load_scenario("field_million", changes))
    assert results["map"].size <= 4_000_000
    assert results["map_time"][[0, -1]].to_numpy().tolist() == [0, 30]
    mean = (
        results["map"]
        .sel(state="infectious")
        .weighted(results["habitat_area_map"])
        .mean(["y", "x"])
    )
    np.testing.assert_allclose(mean, results["infectious"].sel(time=mean["map_time"]), rtol=1e-5)
