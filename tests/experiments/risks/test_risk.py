import json
import math
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from abm import InputError, load_scenario, simulate
from abm.scenario.loading import PRESETS, preset_text
from abm.scenario.model import build_model
from experiments import risk
from experiments.risks.time_course import Persistence
from mean_field import analyze, solve

DYING = {
    "units": "dimensionless",
    "run": {"duration": 2, "record_every": 0.02, "step": 0.005, "replicates": 1000},
    "habitat": {"capacity": math.inf},
    "population": {"birth_rate": 0, "death_rate": 1},
    "infection": {"contact_rate": 0},
    "initial": {"density": 4, "prevalence": 1},
}
"""Four infectious mice in a cell, which die at rate 1 and infect nobody."""


def assert_share(observed, expected, trials):
    assert abs(observed - expected) < 4 * math.sqrt(expected * (1 - expected) / trials)


def test_the_time_of_loss_is_that_of_the_last_death_even_when_many_are_censored():
    persistence = risk(simulate(DYING, threads=1)).persistence
    assert_share(persistence.lost.estimate, (1 - math.exp(-2)) ** 4, 1000)
    survival = persistence.survival()
    assert_share(survival["share"][survival["time"] <= 1].iloc[-1], 1 - (1 - 1 / math.e) ** 4, 1000)
    assert_share((1 - math.exp(-persistence.median.estimate)) ** 4, 0.5, 1000)
    times, mean = np.linspace(0, 2, 999), persistence.restricted_mean
    expected = np.trapezoid(1 - (1 - np.exp(-times)) ** 4, times)
    assert abs(mean.estimate - expected) < 4 * mean.standard_error


def test_a_median_beyond_the_run_is_not_given():
    times = pd.DataFrame({"time": [1, 2, 3, 4, *[9] * 6], "lost": [True] * 4 + [False] * 6})
    assert Persistence(times, 9).median[:3] == (math.inf, 2, math.inf)  # ranks 2 and 9 of 10


def test_the_maps_give_the_density_and_the_chance_that_a_mouse_is_left():
    changes = {"space.cells": [5, 4], "run.replicates": 100}
    maps = risk(simulate(load_scenario(DYING, changes), threads=1), since=2).maps
    assert_share(maps["presence"].mean(), 1 - (1 - math.exp(-2)) ** 4, 2000)
    assert_share(maps["mean_infectious"].mean() / 4, math.exp(-2), 8000)
    limit = risk(solve(load_scenario(DYING, changes | {"run.step": None})), since=2).maps
    np.testing.assert_allclose(limit["presence"], 1 - math.exp(-4 * math.exp(-2)), rtol=1e-3)


def islands(*rectangles, boundary="reflecting"):
    """Mice that stay put. Only the rectangles keep the infection through the drought."""
    patches = [{"region": {"rectangle": corners}, "capacity": 80} for corners in rectangles]
    drought = {"kind": "interval", "target": "capacity", "start": 40, "end": 80, "factor": 0.5}
    changes = {"space": {"cells": [8, 6], "boundary": boundary}, "forcing": [drought]}
    changes |= {"habitat.capacity": 26, "habitat.patches": patches, "run.scale": 10}
    return load_scenario("ak_endemic", changes)


@pytest.mark.parametrize("side", [solve, lambda s: simulate(s, replicates=2, threads=1)])
def test_refugia_are_where_the_infection_outlasts_a_drought(side):
    results = side(islands([6, 4, 8, 5], [1, 1, 4, 3]))
    found = risk(results, since=0)
    assert found.maps["presence"].min() > 0.2  # before the drought it was everywhere
    assert found.refugia["area"].tolist() == [6, 2]
    assert found.refugia["capacity"].tolist() == [80, 80]
    assert (found.maps["refugium"][1:3, 1:4] == 1).all()
    lean = results["map"].sel(state="infectious", map_time=found.maps.attrs["lean_times"])
    assert 40 < lean["map_time"].median() <= 80
    share = lean[..., 1:3, 1:4].sum() / lean.sum()
    assert found.refugia["share_of_infected"][0] == pytest.approx(float(share), rel=1e-4)
    # In the drought K is 40, twice the critical 20; 800 mice give a standard error under 0.02.
    assert found.refugia["prevalence"].tolist() == pytest.approx([0.5, 0.5], abs=0.06)


def test_pooling_few_mice_does_not_enlarge_a_refugium():
    changes = {"space.cells": [16, 16], "run.scale": 1, "run.duration": 30, "forcing": []}
    scenario = load_scenario(islands([5, 5, 11, 11]), changes | {"habitat.capacity": 8})
    found = risk(simulate(load_scenario(scenario, {"initial.prevalence": 0.5}), threads=1))
    assert (found.maps["lean_prevalence"] >= 0.05).sum() > 60
    assert found.refugia["area"].tolist() == [36]


@pytest.mark.parametrize(("boundary", "areas"), [("reflecting", [4, 2]), ("periodic", [6])])
def test_a_refugium_can_lie_across_a_periodic_edge(boundary, areas):
    results = solve(islands([0, 1, 2, 3], [7, 1, 8, 3], boundary=boundary))
    assert risk(results).refugia["area"].tolist() == areas


@pytest.mark.parametrize(("infectious", "delay"), [(1e-3, 5.63), (1e-6, 10.57), (1e-12, 20.43)])
def test_the_delay_after_a_step_in_capacity_is_that_of_torre_and_others(infectious, delay):
    changes = {"forcing": [], "habitat.capacity": 2, "run.duration": 40}
    changes["initial"] = {"density": 4, "prevalence": infectious / 4}
    found = risk(solve(load_scenario("torre_modulated", changes)))
    assert found.critical_capacity == pytest.approx(1.5625)
    (spell,) = found.spells.itertuples()
    assert spell.delay == pytest.approx(delay, abs=0.02)
    assert (spell.peaked, spell.finished, spell.crossed) == (True, False, False)
    assert found.summary()["outbreaks"]["size"]["estimate"] is None


def test_each_cycle_of_the_capacity_is_one_spell():
    results = solve(load_scenario("torre_modulated", {"run.duration": 140}))
    found = risk(results)
    _, *cycles = found.spells.itertuples()
    period = 2 * math.pi / 0.1571
    rise = period - math.acos((1.5625 / 3 - 1) / 0.8) / 0.1571
    assert [s.start for s in cycles] == pytest.approx(rise + period * np.arange(3), abs=0.01)
    assert [s.peak for s in cycles] == pytest.approx([15.342] * 3, abs=0.01)
    cycle = results.sel(time=slice(rise, rise + period), replicate=0)
    infections = float((0.8 * cycle.susceptible * cycle.infectious).integrate("time"))
    assert found.outbreak_statistics()["size"].estimate == pytest.approx(infections, rel=1e-3)


def test_a_dip_in_the_capacity_does_not_cut_an_outbreak_in_two():
    dip = {"kind": "interval", "target": "capacity", "start": 4, "end": 4.1, "factor": 0.4}
    changes = {"forcing": [dip], "run.duration": 10, "initial.prevalence": 1e-4}
    assert len(risk(solve(load_scenario("torre_modulated", changes))).spells) == 1


def test_one_case_starts_an_outbreak_with_the_chance_of_a_branching_process():
    changes = {"run.scale": 25, "run.duration": 15, "initial.prevalence": 1 / 500}
    found = risk(simulate(load_scenario("ak_endemic", changes), replicates=300, threads=1))
    assert_share(found.outbreak_statistics()["chance"].estimate, 1 - 1 / 2, 300)  # 1 − 1/R0


def test_the_threshold_of_two_species_keeps_their_proportions():
    changes = {"population.species": ["a", "b"], "habitat.capacity": {"a": 40, "b": 5}}
    scenario = load_scenario("ak_endemic", changes | {"infection.contact_rate.b -> a": 0.3})
    expected = analyze(scenario).critical_capacity
    assert risk(solve(scenario)).critical_capacity == pytest.approx(expected)


def test_bad_requests_are_refused():
    results = solve("ak_endemic")
    for options, message in (({"since": 101}, "outside the run"), ({"prevalence": 5}, "0.05")):
        with pytest.raises(InputError, match=message):
            risk(results, **options)
    with pytest.raises(InputError, match="never hold an infected mouse"):
        risk(solve(load_scenario("ak_endemic", {"initial.prevalence": 0})))


def test_an_ensemble_on_a_raster_gets_its_maps_files_and_sections(hantasim, geotiff):
    settings = [f"habitat.capacity={geotiff(np.tile([40.0, 40, 8, np.nan], (3, 1)))}"]
    settings += ["space={}", "habitat.patches=[]", "initial={prevalence=0.3}", "run.duration=200"]
    settings += ["record.transmissions=true", "run.replicates=3", "run.scale=5"]
    options = [part for setting in settings for part in ("--set", setting)]
    summary = hantasim(
        "run", "river_el_nino", *options, "--threads", 1, "--out", "o", "--json"
    ).json
    assert summary["risk"]["loss"]["replicates"] == 3
    assert summary["transmissions"]["routes"]["contact"] > 0
    written = {path.relative_to("o").as_posix() for path in Path("o").rglob("*")}
    assert {"maps/infectious.tif", "risk/presence.tif", "risk/maps.nc", "risk/loss.csv"} <= written
    report = Path("o/report.html").read_text()
    assert ">Risk<" in report
    assert ">Who infected whom<" in report

    outcome = hantasim("compare", "o", "--threads", 1, "--no-report", "--out", "both")
    assert Path("both/maps/infectious.tif").is_file(), outcome.err
    assert Path("both/mean_field/maps/infectious.tif").is_file()


def test_the_summary_is_plain_data():
    summary = risk(solve(islands([1, 1, 4, 3]))).summary()
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary


def test_the_el_nino_preset_has_the_series_of_its_script_and_a_copy_finds_it(tmp_path):
    script = runpy.run_path(Path(__file__).parents[3] / "examples" / "make_el_nino.py")
    assert script["series_text"]() == (PRESETS / "simulated_el_nino.csv").read_text()
    (tmp_path / "copy.toml").write_text(preset_text("river_el_nino"), encoding="utf-8")
    (factor,) = build_model(load_scenario(tmp_path / "copy.toml")).environment.factors
    assert factor.signal.low < 0.6 < 2 < factor.signal.high
