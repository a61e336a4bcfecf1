import numpy as np
import pandas as pd
import pytest

import experiments
from abm import InputError, load_scenario, simulate
from experiments.outcomes import late_mean
from experiments.sweeps import parse_axis, sobol_indices, sobol_points

SMALL = {"run.scale": 5, "run.duration": 60, "run.replicates": 2}


def test_a_grid_sweep_has_a_row_for_each_run_with_its_results(hantasim, tmp_path):
    settings = [f"--set={key}={value}" for key, value in SMALL.items()]
    vary = ["--vary", "habitat.capacity=10,40", "--vary", "infection.contact_rate=0.1,0.15,0.4"]
    summary = hantasim("sweep", "ak_endemic", *settings, *vary, "--out", "out", "--json").json
    table = pd.read_csv(tmp_path / "out/sweep.csv")
    assert (len(summary["points"]), len(table)) == (6, 6 * 3)
    assert (tmp_path / "out/figures/sweep.png").exists()

    solved = table.query("method == 'mean field'")
    r0 = solved["habitat.capacity"] * solved["infection.contact_rate"] / 2
    np.testing.assert_allclose(solved["r0"], r0, rtol=1e-6)
    np.testing.assert_allclose(solved["prevalence"], np.maximum(1 - 1 / r0, 0), atol=1e-3)
    agents = simulate(load_scenario("ak_endemic", SMALL | {"infection.contact_rate": 0.15}))
    rows = table.query("method == 'agents' and point == 4")
    np.testing.assert_allclose(rows["infectious"], late_mean(agents["infectious"]))
    assert rows["persisted"].tolist() == (agents["infectious"][:, -1] > 0).to_numpy().tolist()


@pytest.mark.parametrize(
    "text, values",
    [
        ("k=1,2.5,inf", [1, 2.5, np.inf]),
        ("k=any,female", ["any", "female"]),
        ("k=[4,1],[8,2]", [[4, 1], [8, 2]]),
        ("k={default=1, male=2},3", [{"default": 1, "male": 2}, 3]),
    ],
)
def test_varied_values_are_parsed_as_toml(text, values):
    assert parse_axis(text) == ("k", values)


def test_a_sweep_can_vary_values_that_are_not_numbers(tmp_path):
    vary = {"population.death_rate": [0.5, {"default": 0.5, "male": 0.7}]}
    result = experiments.sweep(
        load_scenario("ak_endemic", SMALL | {"run.duration": 5}), vary, out=tmp_path
    )
    assert result.points["r0"][0] == pytest.approx(2)
    assert "male" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_sobol_indices_of_a_known_function():
    """For a + 2b on the unit square, the variance splits 1 : 4, and c plays no part."""
    axes = {key: [0, 1] for key in "abc"}
    points = pd.DataFrame(sobol_points(axes, 512, 0))
    indices = sobol_indices(axes, (points["a"] + 2 * points["b"]).to_numpy(), 0)
    for order in ("first", "total"):
        assert (abs(indices[order] - [0.2, 0.8, 0]) <= indices[f"{order}_margin"]).all()


def test_a_sobol_sweep_finds_the_key_that_matters(tmp_path):
    scenario = load_scenario("ak_endemic", {"run.scale": 20, "run.duration": 3})
    vary = {"infection.contact_rate": [0.05, 0.2], "movement.diffusion": [1, 2]}
    result = experiments.sweep(scenario, vary, sobol=8, out=tmp_path, report=False)
    indices = result.sobol
    assert "0.00 ± 0.00 for movement diffusion" in result.summary()["answer"][0]
    assert (indices["total"] > 0.5).tolist() == [True, False, True, False]
    assert indices["total"][1::2].tolist() == [0, 0]  # in one cell, movement does nothing
    assert (tmp_path / "sobol.csv").exists()


@pytest.mark.parametrize(
    "vary, sobol, message",
    [
        ({}, None, "needs a key"),
        ({"habitat.capacity": [30, -1]}, None, "At habitat.capacity = -1"),
        ({"habitat.capacity": [30, 30.0]}, None, "twice"),
        ({"habitat.capacity": [20, 30]}, 10, "power of two"),
        ({"population.mating": ["any", "female"]}, 8, "LOW,HIGH"),
        ({"run.seed": list(range(1000)), "run.scale": list(range(1, 1000))}, None, "points"),
    ],
)
def test_bad_sweeps_are_refused_before_any_work(tmp_path, vary, sobol, message):
    with pytest.raises(InputError, match=message):
        experiments.sweep("ak_endemic", vary, sobol=sobol, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_sweep_does_not_claim_to_leave_out_its_interventions(caplog):
    culled = SMALL | {"interventions": [{"kind": "cull", "rate": 0.01}]}
    scenario = load_scenario("ak_endemic", culled)
    table = experiments.sweep(scenario, {"interventions.0.rate": [0, 0.2]}).table
    assert table.query("method == 'mean field'")["infectious"].is_unique
    assert "leaves out" not in caplog.text
