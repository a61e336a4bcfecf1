"""`--posterior` on `solve`, `compare`, `analyze` and `sweep`.

The mice are those of Abramson and Kenkre, whose closed forms give the expected values: they settle
at (b − c)K, of which b/a are susceptible if R0 = a(b − c)K/b is above 1.
"""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hantasim as api
from abm import InputError, load_scenario

SAVED = Path(__file__).parents[2] / "formats" / "1" / "calibrations"
B, C = 0.5, 0.25
K, A = np.array([40.0, 80, 160, 120]), np.array([0.025, 0.05, 0.05, 0.02])
DENSITY, R0 = (B - C) * K, A * (B - C) * K / B  # R0 is 0.5, 2, 4 and 1.2
INFECTIOUS = np.maximum(DENSITY - B / A, 0)
CAPACITY, CONTACT = "habitat.capacity", "infection.contact_rate"
FIELD = {
    "name": "field",
    "run": {"duration": 200, "replicates": 4},
    "space": {"cells": [1, 1], "cell_size": 100},
    "habitat": {"capacity": 7},
    "population": {"birth_rate": 0.9, "death_rate": 0.1},
    "infection": {"contact_rate": 0.3},
    "initial": {"prevalence": 0.3},
}
MICE = {
    "habitat.competition": "abramson-kenkre",
    "population.birth_rate": B,
    "population.death_rate": C,
    CONTACT: 0.04,
}


def write_calibration(folder, draws=None, serology=True, contact=None, changes=None):
    draws = draws or {CAPACITY: K, CONTACT: A}
    folder.mkdir(exist_ok=True)
    scenario = load_scenario(FIELD, MICE | (changes or {}))
    (folder / "calibrated.toml").write_text(scenario.to_toml(), "utf-8")
    pd.DataFrame(draws).to_csv(folder / "posterior.csv", index=False)
    parameters = {key: (contact or {}) if key == CONTACT else {} for key in draws}
    summary = {"parameters": parameters, "held": [], "serology": serology}
    (folder / "calibration.json").write_text(json.dumps(summary))
    return folder


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "field.toml").write_text(load_scenario(FIELD).to_toml(), "utf-8")
    return write_calibration(tmp_path / "calibration")


def last(results, name="infectious"):
    return results[name].isel(time=-1).to_numpy()


def test_solve_gives_a_solution_for_each_draw(folder, hantasim):
    options = ("--posterior", folder, "--replicates", 5, "--out", "s", "--no-report")
    assert hantasim("solve", "field.toml", *options).code == 0
    assert last(api.open_results("s")) == pytest.approx(INFECTIOUS[[0, 1, 2, 3, 0]], abs=1e-3)
    assert pd.read_csv("s/draws.csv")[CONTACT].tolist() == [*A, A[0]]


def test_solve_takes_twenty_draws_unless_told_otherwise(folder):
    one = load_scenario(FIELD, {"run.replicates": 1, "run.duration": 1})
    assert api.solve(one, posterior=folder).sizes["replicate"] == 20
    assert api.solve(one, posterior=folder, replicates=1).sizes["replicate"] == 1


@pytest.mark.parametrize("method", ["noise", "pairs"])
def test_noise_and_pairs_follow_each_draw(folder, method):
    """At this scale, the standard deviation of a density is below 0.002."""
    large = load_scenario(FIELD, {"run.scale": 1e8})
    results = api.solve(large, posterior=folder, **{method: True})
    assert last(results) == pytest.approx(INFECTIOUS, abs=0.01)
    assert last(results, "susceptible") == pytest.approx(DENSITY - INFECTIOUS, abs=0.01)


def test_holding_every_estimate_gives_a_note(folder):
    results = api.solve(FIELD, posterior=folder, hold=[CAPACITY, CONTACT])
    assert last(results) == pytest.approx([7 * (B - C) - B / 0.3] * 4, abs=1e-3)
    assert "all draws are the same" in results.attrs["notes"]


def test_compare_pairs_the_methods_scales_and_baseline_by_draw(folder, tmp_path):
    """The cull begins after the records that are checked, so until then all runs share a state."""
    cull = {"kind": "cull", "start": 150, "end": 200, "rate": 0.05}
    zone = {"name": "all", "region": {"rectangle": [0, 0, 100, 100]}}
    scenario = load_scenario(FIELD, {"interventions": [cull], "zones": [zone], "run.scale": 100})
    options = {"scales": [30, 100], "baseline": "untreated", "pairs": False, "threads": 1}
    options |= {"posterior": folder, "out": tmp_path / "c", "report": False}
    result = api.compare(scenario, **options)
    assert last(result.baseline.mean_field) == pytest.approx(INFECTIOUS, abs=1e-3)
    treated, untreated = (r["count"].sel(time=slice(149)) for r in (result, result.baseline.agents))
    assert treated.equals(untreated)
    # The variance of a count is b/(b − c) = 2 times its mean.
    mice = last(result.baseline.agents) + last(result.baseline.agents, "susceptible")
    assert (abs(mice - DENSITY) < 4 * np.sqrt(2 * DENSITY / 100)).all()
    # Unpaired, the standard error would be that of the draws themselves, about 7 mice/ha.
    assert (result.convergence.query("quantity == 'infectious'")["standard_error"] < 1).all()
    assert result.baseline.effects_in_mean_field["all"].averted.estimate > 0
    assert pd.read_csv(tmp_path / "c/draws.csv")[CAPACITY].tolist() == list(K)
    assert "taken as exact" not in result.summary()["answer"][1]

    write_calibration(folder, {CAPACITY: K[[1, 0, 2, 3]], CONTACT: A})  # the same medians
    with pytest.raises(InputError, match="cannot be resumed"):
        api.compare(scenario, resume=True, **options)


def test_analyze_gives_each_draw_its_closed_form(folder, hantasim):
    drawn = api.analyze(FIELD, posterior=folder).posterior
    assert drawn.r0.values == pytest.approx(R0)
    assert drawn.critical_density.values == pytest.approx(B / A)
    assert drawn.critical_capacity.values == pytest.approx(B / A / (B - C))
    assert (drawn.probability_r0_above_1, drawn.r0_periodic) == (0.75, None)
    printed = hantasim("analyze", "field.toml", "--posterior", folder)
    assert "1.2 (0.5 to 4); above 1 in 75.0% of draws" in printed.out
    assert "too few for a 95% interval" in printed.err and "is assumed" not in printed.err
    held = ("--set", f"{CONTACT}=0.1", "--draws", 3, "--json")
    summary = hantasim("analyze", "field.toml", "--posterior", folder, *held).json
    assert summary["posterior"]["r0"]["values"] == pytest.approx((R0 * 0.1 / A)[:3])
    assert summary["r0"] == pytest.approx(0.1 * (B - C) * np.median(K) / B)
    assert any("it was set or held" in note for note in summary["notes"])


def test_the_interval_leaves_out_a_fortieth_of_the_draws_at_each_end(folder):
    write_calibration(folder, {CAPACITY: np.arange(50.0, 0, -1)})
    r0 = api.analyze(FIELD, posterior=folder).posterior.r0
    assert [r0.low, r0.estimate, r0.high] == pytest.approx(0.02 * np.array([2, 25, 49]))


def test_draws_without_a_threshold_count_as_zero_or_infinite(folder):
    """With frequency-dependent contact, R0 is a × 20 / b at every density."""
    changes = {"infection.contact_exponent": 0, "infection.reference_density": 20}
    write_calibration(folder, {CONTACT: [0.01, 0.02, 0.05]}, changes=changes)
    analysis = api.analyze(FIELD, posterior=folder)
    assert analysis.posterior.r0.values == pytest.approx([0.4, 0.8, 2])
    assert analysis.posterior.critical_density.values == [math.inf, math.inf, 0]
    assert sum("there is no threshold" in note for note in analysis.notes) == 2


@pytest.mark.parametrize(
    ("calibration", "words"),
    [
        ({"serology": False}, "assumed, because the calibration had no serology"),
        ({"draws": {CAPACITY: K}}, "assumed, because the calibration did not estimate it"),
        ({"contact": {"identified": False, "edge": "low"}}, "only an upper bound"),
        ({"contact": {"identified": False}}, "contact rate is not identifiable"),
    ],
)
def test_analyze_says_when_the_contact_rate_is_no_estimate(folder, calibration, words):
    write_calibration(folder, **calibration)
    assert words in " ".join(api.analyze(FIELD, posterior=folder, draws=1).notes)


def test_a_sweep_holds_its_key_and_shares_the_draws(folder, hantasim):
    command = ("sweep", "field.toml", "--vary", f"{CONTACT}=0.01,0.1", "--posterior", folder)
    command += ("--out", "w", "--threads", 1, "--no-report", "--json")
    summary = hantasim(*command).json
    points = summary["points"]
    assert "one draw of a calibration" in summary["answer"][1]
    rows = pd.read_csv("w/sweep.csv").query("method == 'mean field'")
    contact, density = np.repeat([0.01, 0.1], 4), np.tile(DENSITY, 2)
    assert rows["r0"].to_numpy() == pytest.approx(contact * density / B)
    expected = np.maximum(density - B / contact, 0)
    assert rows["infectious"].to_numpy() == pytest.approx(expected, abs=1e-3)
    assert [point["r0"] for point in points] == pytest.approx([0.5, 5])
    assert list(pd.read_csv("w/draws.csv")) == ["replicate", CAPACITY]
    assert hantasim(*command, "--resume").code == 0
    write_calibration(folder, {CAPACITY: K[::-1], CONTACT: A})
    assert "cannot be resumed" in hantasim(*command, "--resume").err


def test_a_held_stage_overrides_the_fitted_values_by_sex():
    from abm.scenario.model import build_model
    from experiments.calibration.apply_posterior import CalibratedMice

    key = "movement.home_drift.subadult"
    applied = CalibratedMice.open(SAVED / "captures", key).apply(
        load_scenario("study_base", {key: 77})
    )
    model = build_model(applied.draws[0])
    assert set(model.movement.home_diffusion[model.classes.where("subadult")]) == {77}


def test_survey_designs_are_swept_over_the_posterior():
    traps = {"positions": [[50, 50], [60, 50]], "detection": "range", "start": 2, "every": 100}
    changes = {"run.duration": 10, "run.record_every": 1, "space.cells": [8, 8], "trapping": traps}
    scenario = load_scenario(SAVED / "captures/calibrated.toml", changes)
    vary = {"trapping.nights": [2, 5]}
    result = api.sweep(scenario, vary, posterior=SAVED / "captures", replicates=2, threads=1)
    assert result.surveys.table["trap_nights"].tolist() == [4, 10]
    first, second = result.table.query("method == 'agents'").groupby("point")["r0"].agg(list)
    assert first == second and first[0] != first[1]


@pytest.mark.parametrize("name", ["winter", "rain", "captures"])
def test_the_first_format_works_with_every_command(name):
    changes = {"run.duration": 10, "run.replicates": 2, "space.cells": [4, 4]}
    scenario = load_scenario(SAVED / name / "calibrated.toml", changes)
    options = {"posterior": SAVED / name}
    compared = api.compare(scenario, pairs=False, threads=1, **options)
    assert compared.agents["capacity"].equals(compared.mean_field["capacity"])
    assert len(set(last(compared.mean_field, "capacity"))) == 2
    assert api.solve(scenario, **options)["susceptible"].equals(compared.mean_field["susceptible"])
    assert api.analyze(scenario, draws=2, **options).posterior.draws == 2
    assert len(api.sweep(scenario, {"run.seed": [1]}, threads=1, **options).table) == 4


def test_a_posterior_that_does_not_fit_gets_a_message(folder):
    for command in (api.solve, api.compare, api.analyze):
        with pytest.raises(InputError, match='units = "field"'):
            command("ak_endemic", posterior=folder)
    types = {"population.types": {"shy": 0.5, "bold": 0.5}}
    cull = {"kind": "cull", "start": 1, "end": 2, "rate": {"bold": 0.1}}
    with pytest.raises(InputError, match=r"cannot run with the calibrated mice.*bold"):
        api.solve(load_scenario(FIELD, types | {"interventions": [cull]}), posterior=folder)
    with pytest.raises(InputError, match="cannot be held"):
        api.analyze(FIELD, posterior=folder, hold=["habitat.capcity"])
    with pytest.raises(InputError, match="Add --posterior"):
        api.analyze(FIELD, draws=5)


NOISE = {"kind": "noise", "target": "capacity", "rule": "exponential", "reversion_rate": 0.05}
IMPORT = "infection.import_rate"


@pytest.fixture
def with_years(tmp_path):
    season = {"kind": "cycle", "target": "birth_rate", "amplitude": 0.01, "period": 5}
    draws = {CAPACITY: K, CONTACT: A, "forcing.1.sd": [0.5] * 4, IMPORT: [0.001] * 4}
    forcing = [season, NOISE | {"sd": 0.5}]
    return write_calibration(tmp_path / "years", draws, changes={"forcing": forcing})


def test_analyze_gives_the_thresholds_of_an_average_year(with_years):
    analysis = api.analyze(FIELD, posterior=with_years, draws=4)
    assert analysis.posterior.critical_density.values == pytest.approx(B / A, rel=1e-4)
    assert analysis.posterior.r0_periodic.values == pytest.approx(R0, rel=0.01)
    notes = " ".join(map(str, analysis.notes))
    assert "average year" in notes and "contact_exponent" in notes and "import_rate=0" not in notes


@pytest.mark.parametrize("low", [0.011, 0.02])
def test_analyze_warns_if_the_prior_limits_the_critical_density(tmp_path, low):
    folder = write_calibration(tmp_path, contact={"low": low, "prior": {"low": 0.01}})
    notes = " ".join(map(str, api.analyze(FIELD, posterior=folder, draws=1).notes))
    assert ("low end of its prior" in notes) == (low == 0.011)


def test_scenarios_with_different_forcing_have_the_same_good_and_bad_years(with_years):
    idle = {"kind": "interval", "target": "death_rate", "start": 0, "end": 1, "factor": 1}
    short = load_scenario(FIELD, {"run.duration": 20})
    first, second = (
        api.solve(load_scenario(short, {"forcing": forcing}), posterior=with_years)
        for forcing in ([], [idle])
    )
    mice = last(first) + last(first, "susceptible")
    assert last(second) + last(second, "susceptible") == pytest.approx(mice, rel=1e-3)
    assert np.std(np.log(mice / DENSITY)) > 0.1
    assert "brings a lost infection back" in first.attrs["notes"]
