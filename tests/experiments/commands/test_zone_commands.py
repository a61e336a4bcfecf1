"""Named zones in the commands: their files, JSON and pages, and the effect against a baseline."""

import html
import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import experiments
from abm import load_scenario, open_results, table
from abm.files.delimited import unescape_formula
from experiments.calibration.apply_posterior import CalibratedMice
from experiments.outcomes import infectious_time
from experiments.presentation.sentences.zones import delay_sentence
from tests.experiments.calibration.surveys import monthly_counts
from tests.experiments.test_zones import EVERYWHERE, TILES, box, meadow

NAMES = ["001", "NA", "=1+1", "<b>", "a.b", "$x^$", 'a,"b"', "_ñandú", "all"]
QUANTITIES = {"density", "prevalence", "infectious_mouse_days", "removed", "arrival_time"}
# Nothing happens to these mice but what a test adds. Each hectare has 30, half of them infectious.
STILL = {
    "run": {"duration": 100, "record_every": 10, "step": 0.1, "replicates": 12, "scale": 20},
    "population": {"birth_rate": 0, "death_rate": 0},
    "infection": {"contact_rate": 0},
    "initial": {"density": 30, "prevalence": 0.5},
    "movement": None,
    "interventions": None,
    "zones": [TILES[0], box("east", 100, 0, 200, 100)],
}
IN_THE_WEST = {"kind": "cull", "rate": 0.05, "start": 60.04, "region": TILES[0]["region"]}


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(["run"], marks=pytest.mark.slow),
        ["solve", "--no-report"],
        ["compare", "--baseline", "untreated"],
    ],
)
def test_a_name_stays_text_in_every_file_and_page(command, hantasim, tmp_path):
    zones = [EVERYWHERE | {"name": name} for name in NAMES]
    scenario = meadow({"zones": zones, "run.duration": 8, "space.cells": [2, 2]})
    (tmp_path / "named.toml").write_text(scenario.to_toml(), encoding="utf-8")
    summary, out = hantasim(*command, "named.toml", "--out", "out", "--json").json, tmp_path / "out"
    assert list(summary["zones"]) == NAMES
    for zone in summary["zones"].values():
        assert set(zone) == QUANTITIES
        assert all({"estimate", "low", "high"} <= set(value) for value in zone.values())

    rows = pd.read_csv(out / "zones.csv", dtype={"zone": str}, keep_default_na=False)
    assert "'=1+1" in set(rows["zone"])
    rows["zone"], stored = rows["zone"].map(unescape_formula), table(open_results(out), "zones")
    assert list(rows)[:3] == ["replicate", "time", "zone"] and list(rows)[-1] == "removed"
    assert list(rows["zone"][: len(NAMES)]) == NAMES
    pd.testing.assert_frame_equal(rows, stored, check_dtype=False)
    assert [zone.name for zone in load_scenario(out).zones] == NAMES
    if "--no-report" not in command:
        page = (out / "report.html").read_text(encoding="utf-8")
        assert page.count("<b>") == 1 and "1 more zone" in page
        assert all(f">{name}</td>" in html.unescape(page) for name in NAMES)
    if "compare" in command:
        assert list(summary["baseline"]["zones"]) == NAMES
        assert list(summary["zones_in_equations"]["pairs"]) == NAMES
        assert page.index("Against the baseline") < page.index("Agents against the mean field")
        assert (out / "baseline" / "mean_field" / "zones.csv").is_file()


def test_the_effect_is_by_zone_and_from_the_start_of_the_intervention():
    """A cull at the rate c for a time T averts the share 1 − (1 − exp(−cT))/cT of the exposure."""
    scenario = meadow(STILL | {"interventions": [IN_THE_WEST]})
    comparison = experiments.compare(scenario, baseline="untreated", pairs=False)
    span, summary = 100 - 60.04, comparison.summary()["baseline"]
    share = 1 + math.expm1(-0.05 * span) / (0.05 * span)
    assert summary["since"] == 60.04
    for place, expected in {"west": share, "east": 0, None: share / 2}.items():
        solved = comparison.baseline.effects_in_mean_field[place].share_averted
        assert solved.estimate == pytest.approx(expected, abs=1e-5)
        simulated = comparison.baseline.effects[place].share_averted
        bias = 0.05 * 0.1 / 2  # half the chance of an event in a step
        assert abs(simulated.estimate - expected) <= 4 * simulated.standard_error + bias < 0.04
    west = summary["zones"]["west"]["mean_field"]
    assert west["averted"]["estimate"] == pytest.approx(15 * span * share, rel=1e-4)
    assert west["scenario"]["density"]["estimate"] == pytest.approx(30 * (1 - share), rel=1e-4)
    assert west["scenario"]["removed"]["estimate"] == pytest.approx(-30 * math.expm1(-0.05 * span))

    assert summary["infectious_time"] == pytest.approx(30 * 100)  # still of the whole run
    assert summary["averted"]["estimate"] == pytest.approx(
        summary["whole_map"]["averted"]["estimate"]
    )
    answer, trust = comparison.summary()["answer"]
    assert answer.startswith(" ".join(comparison.findings()[:3]))
    west = comparison.baseline.effects["west"].share_averted.estimate
    assert answer.startswith(
        'The intervention helped in the zone "west": compared with doing nothing from day 60.04 '
        f"on, there were {west:.0%} fewer infectious mice"
    )
    assert f"the mean-field equations give {share:.0%} fewer" in trust
    assert 'just as many in the zone "east"' in answer


@pytest.mark.parametrize(
    "changes, since",
    [({}, 60.04), ({"initial.prevalence": 0.4}, 0), ({"interventions": None}, 20)],
)
def test_another_baseline_takes_the_zones_and_sets_the_start(changes, since):
    shared = {"kind": "cull", "fraction": 0.1, "start": 20}
    small = STILL | {
        "run": {"duration": 100, "step": 5, "replicates": 2},
        "interventions": [shared],
    }
    scenario = meadow(small | {"interventions": [shared, IN_THE_WEST | {"rate": 0.01}]})
    baseline = meadow(small | {"zones": None} | changes)
    result = experiments.compare(scenario, baseline=baseline, pairs=False).baseline
    assert (result.since, list(result.effects)) == (since, ["west", "east", None])
    assert "zones" not in result.differs_in
    if not since:
        exposure = result.effects[None].baseline.values["infectious_mouse_days"].estimate
        assert exposure == pytest.approx(infectious_time(result.agents).mean())


def test_a_delay_says_when_the_infection_never_arrives():
    focus = {"initial.infected_region": box("", 0, 0, 50, 100)["region"], "run.replicates": 3}
    open_land = meadow(STILL | focus | {"movement": {"diffusion": 200}, "run.step": 1})
    river = {"region": {"rectangle": [75, 0, 100, 100]}, "capacity": 0}
    scenario = load_scenario(open_land, {"habitat.patches": [river]})
    comparison = experiments.compare(scenario, baseline=open_land)
    east = comparison.baseline.effects["east"]
    reached = comparison.baseline.agents["zone_infected"].sel(zone="east") > 0
    assert east.delay.estimate == pytest.approx(100 - reached.idxmax("time").mean())
    assert east.scenario.values["arrival_time"].estimate == math.inf
    assert east.share_averted.estimate == 1
    sentence = delay_sentence(east, "east", comparison.agents)
    assert "days later, counting the end of the run where it never arrives" in sentence
    assert "in 0 of 3 replicates, against 3 in the baseline" in sentence
    assert comparison.summary()["answer"][0].startswith("Compared with the baseline, there were")


def test_zones_without_an_infection_or_units(hantasim, tmp_path):
    zones = 'zones=[{name="all", region={disc=[0, 0, 9]}}]'
    changes = {"infection": None, "initial.prevalence": 0, "run.duration": 1, "run.scale": 5}
    (tmp_path / "healthy.toml").write_text(load_scenario("ak_endemic", changes).to_toml(), "utf-8")
    outcome = hantasim("run", "healthy.toml", "--set", zones, "--no-report")
    assert outcome.code == 0 and 'in the zone "all"' in outcome.out
    assert "density" in outcome.out and "infectious" not in outcome.out


def test_a_posterior_keeps_the_zones_of_the_scenario(tmp_path):
    calibrated = load_scenario("study_base", {"zones": [box("calibrated", 0, 0, 50, 50)]})
    (tmp_path / "calibrated.toml").write_text(calibrated.to_toml(), encoding="utf-8")
    pd.DataFrame({"habitat.capacity": [10.0, 40]}).to_csv(tmp_path / "posterior.csv", index=False)
    summary = {"parameters": {"habitat.capacity": {}}, "held": [], "serology": True}
    (tmp_path / "calibration.json").write_text(json.dumps(summary))
    scenario = meadow({"run.duration": 4, "interventions": None, "space.sites_per_cell": 4})
    results = experiments.run(scenario, posterior=tmp_path)
    assert results["zone"].to_numpy().tolist() == [zone.name for zone in scenario.zones]
    whole = results["zone_count"].sel(zone="all", drop=True)
    xr.testing.assert_equal(whole, results["count"].sum(["sex", "stage"]))
    assert np.ptp(whole.sum(["species", "state"])[:, 0].to_numpy()) > 50
    without = CalibratedMice.open(tmp_path).apply(meadow({"zones": None}))
    assert not without.central.zones


@pytest.mark.slow
def test_zones_in_a_base_change_no_calibration_and_no_study():
    """The zone lies beyond the land on which a calibration simulates its surveys."""
    plain = load_scenario("study_base", {"space.cells": [48, 10], "run.duration": 365})
    zoned = load_scenario(plain, {"zones": [box("far", 1000, 100, 1100, 200)]})
    counts = {"observed": monthly_counts()[["date", "mna"]].head(6), "area": 3, "simulations": 40}
    first, second = (experiments.calibrate(base=base, **counts) for base in (plain, zoned))
    pd.testing.assert_frame_equal(first.posterior, second.posterior)
    assert second.scenario.zones == zoned.zones

    typed = experiments.fit(diffusion=600, home_sigma=16)
    options = {"scenarios": [{"name": "free diffusion"}], "replicates": 8, "prevalence": 0.2}
    first, second = (experiments.study(typed, base=base, **options) for base in (plain, zoned))
    assert str(first) == str(second)
