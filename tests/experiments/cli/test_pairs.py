"""The pair correction through the commands."""

import pandas as pd
import pytest

from abm import open_results

SETTINGS = (
    'space={cells=[24, 24], cell_size=1, boundary="periodic"}',
    "movement={diffusion=300, home_sigma=0.5, home_drift=0.1}",
    "run={duration=6, record_every=1, scale=0.1, step=0.02}",
    "initial.prevalence=0.4",
)
PLANE = ["ak_endemic", *(word for setting in SETTINGS for word in ("--set", setting))]
FOCUS = ["--set", "initial.infected_region={rectangle=[0, 0, 3, 3]}"]


def test_solve_gives_the_variance_and_the_correlation(hantasim, tmp_path):
    summary = hantasim("solve", *PLANE, "--pairs", "--out", "out", "--json").json
    results = open_results(tmp_path / "out")
    assert summary["method"] == "pairs"
    assert summary["variance"]["infectious"] == pytest.approx(
        pd.read_csv("out/variance.csv")["infectious"].iloc[-1]
    )
    clustering = results["pair_correlation"].sel(pair="infectious").values.ravel().tolist()
    assert summary["pair_correlation"]["infectious"] == pytest.approx(clustering)
    assert clustering[0] > clustering[2] > clustering[-1]
    assert (tmp_path / "out/figures/clustering.png").exists()


def test_compare_shows_the_pair_correction_and_the_agents_clustering(hantasim, tmp_path):
    options = ("--pairs", "--replicates", 12, "--scales", "0.1,0.3", "--threads", 1, "--out", "out")
    summary = hantasim("compare", *PLANE, *options, "--json").json
    row = summary["differences"]["infectious"]
    assert abs(row["pairs_difference"]) < 4 * row["standard_error"] < abs(row["difference"])
    assert set(summary["pair_correlation"]) == {"agents", "pairs"}
    sparse, dense = (r["pairs"] for r in summary["convergence"] if r["quantity"] == "infectious")
    assert row["pairs"] == sparse < dense < row["mean_field"]
    assert open_results(tmp_path / "out/pairs").attrs["method"] == "pairs"


def test_compare_adds_the_pair_correction_by_default_only_where_it_applies(hantasim):
    def compared(*options):
        quick = ("--replicates", 2, "--threads", 1, "--no-report", "--json")
        summary = hantasim("compare", *PLANE, *options, *quick).json
        return "pairs" in summary["differences"]["prevalence"], summary["why_no_pairs"]

    assert compared() == (True, None)
    assert compared("--no-pairs") == (False, None)
    shown, reason = compared(*FOCUS)
    assert not shown
    assert "initial.infected_region" in reason


def test_sweep_adds_the_pair_correction_as_a_third_method(hantasim):
    options = ("--vary", "run.scale=0.02,1", "--threads", 1, "--out", "out")
    few, many = hantasim("sweep", *PLANE, *options, "--pairs", "--json").json["points"]
    assert abs(few["pairs"] - few["mean_field"]) > 10 * abs(many["pairs"] - many["mean_field"]) > 0
    assert (few["pairs_warned"], many["pairs_warned"]) == (True, False)
    assert set(pd.read_csv("out/sweep.csv")["method"]) == {"agents", "mean field", "pairs"}
    assert hantasim("sweep", *PLANE, *options, "--resume").code == 2


def test_analyze_prints_a_row_for_each_range(hantasim):
    printed = hantasim("analyze", *PLANE, *FOCUS, "--pairs").out
    assert all(words in printed for words in ("With pairs, at scale 0.1", "as given", "no range"))


@pytest.mark.parametrize("command", [["solve"], ["compare"], ["sweep", "--vary", "run.seed=1,2"]])
def test_pairs_on_an_unsupported_scenario_is_refused(hantasim, command):
    outcome = hantasim(*command, *PLANE, *FOCUS, "--pairs")
    assert outcome.code == 2
    assert "initial.infected_region" in outcome.err


def test_pairs_with_noise_is_refused(hantasim):
    assert "Choose one" in hantasim("solve", *PLANE, "--pairs", "--noise").err
