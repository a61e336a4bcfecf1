"""Results for named zones: they match the totals, add up, and agree between the methods."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import experiments
from abm import InputError, load_scenario, simulate, table, totals
from abm.scenario.schema import STATES
from abm.simulation import tasks
from abm.simulation.plan import make_plan
from abm.simulation.replicate import Simulation
from experiments.outcomes import infectious_time, late_mean, late_means, population
from experiments.zones import median_arrival, zone_estimates, zone_outcomes, zone_summary
from mean_field import solve
from tests.random_scenarios import Draw, draw_scenario


def box(name, x0, y0, x1, y1):
    return {"name": name, "region": {"rectangle": [x0, y0, x1, y1]}}


EVERYWHERE = box("all", 0, 0, 1e6, 1e6)
TILES = [
    box("west", 0, 0, 100, 100),
    box("north", 100, 50, 200, 100),
    box("south", 100, 0, 200, 50),
]
CULLS = [
    {"kind": "cull", "rate": {"default": 0.02, "infectious": 0.05}, "start": 5, "end": 33},
    {"kind": "cull", "fraction": 0.3, "start": 12, "period": 16},
    {"kind": "vaccinate", "fraction": 0.2, "start": 20},
]
MIDDLE = {"region": {"rectangle": [75, 25, 150, 100]}}
MEADOW = {
    "run": {"duration": 40, "record_every": 4, "step": 0.25, "replicates": 3, "scale": 2},
    "space": {"cells": [8, 4], "cell_size": 25, "sites_per_cell": 2},
    "habitat": {"capacity": 30},
    "population": {"birth_rate": 0.04, "death_rate": 0.01},
    "infection": {"contact_rate": 0.004, "onset_rate": 0.2},
    "movement": {"diffusion": 2000, "home_sigma": 20, "home_drift": 5},
    "initial": {"prevalence": 0.3},
    "interventions": CULLS,
    "zones": [*TILES, EVERYWHERE],
}
POND = {"habitat.patches": [{"region": {"disc": [112, 62, 5]}, "capacity": 0}]}
UNEVEN = POND | {"interventions": [cull | MIDDLE for cull in CULLS]}
ONE_CELL = {"space": None, "movement": None, "run.step": None, "zones": [EVERYWHERE]}
RICH_STRIP = {"habitat.patches": [{"region": {"rectangle": [0, 0, 50, 100]}, "capacity": 50}]}
METHODS = {
    "agents": (simulate, UNEVEN),
    "exact": (simulate, ONE_CELL | {"run.method": "exact"}),
    "ode": (solve, {}),
    "pde": (solve, UNEVEN),
    "pde along x": (solve, RICH_STRIP),
    "sde": (lambda scenario: solve(scenario, noise=True), ONE_CELL | {"run.scale": 1e4}),
    "pairs": (lambda scenario: solve(scenario, pairs=True), {}),
    "pairs by cell": (lambda scenario: solve(scenario, pairs=True), RICH_STRIP),
}


def meadow(changes=None):
    return load_scenario(MEADOW, changes)


@pytest.mark.parametrize("method", METHODS)
def test_a_zone_that_covers_the_map_equals_the_totals_and_tiles_add_up(method):
    run, changes = METHODS[method]
    results = run(meadow(changes))
    rows, states = table(results, "zones"), list(STATES)
    np.testing.assert_allclose(rows[rows["zone"] == "all"][states], totals(results)[states])
    outcomes = zone_outcomes(results)
    whole = outcomes.pop("all")
    np.testing.assert_allclose(whole["density"], late_mean(population(results)))
    np.testing.assert_allclose(whole["prevalence"], late_means(results)["prevalence"])
    np.testing.assert_allclose(whole["infectious_mouse_days"], infectious_time(results))
    assert (whole["removed"] > 0).all() and (whole["arrival_time"] == 0).all()
    if "culled" in results:
        assert (whole["removed"] == results["culled"][:, -1] / 2).all()
    if outcomes:
        for name in ("zone_count", "zone_infected", "zone_culled", "zone_area"):
            tiles = results[name].sel(zone=list(outcomes)).sum("zone")
            np.testing.assert_allclose(tiles, results[name].sel(zone="all"))


@pytest.mark.parametrize("method", ["ode", "pde", "pde along x", "sde", "pairs", "pairs by cell"])
def test_the_equations_remove_the_mice_that_disappear(method):
    """Without births or deaths, all that is missing at a record has been culled."""
    run, changes = METHODS[method]
    immortal = {"population": {"birth_rate": 0, "death_rate": 0}, "initial.density": 30}
    results = run(meadow(changes | immortal)).sel(zone="all")
    mice = results["zone_count"].sum(["species", "state"])
    start = float(mice[0, 0])
    # The SDE counts the expected removals, from which the mice differ by binomial noise.
    tolerance = 4 * math.sqrt(start / 4) if method == "sde" else 3e-4 * start
    np.testing.assert_allclose(results["zone_culled"], start - mice, atol=tolerance)
    assert (results["zone_culled"][:, -1] > 0.2 * start).all()


@pytest.mark.parametrize("run", [simulate, solve])
def test_zones_change_no_other_result(run):
    with_zones, without = run(meadow(UNEVEN)), run(meadow(UNEVEN | {"zones": None}))
    xr.testing.assert_equal(with_zones.drop_dims("zone"), without)
    assert zone_outcomes(without) == {}


def test_the_agents_are_counted_by_their_position():
    results = simulate(meadow(UNEVEN | {"record.mice_at": [24]}))
    mice = table(results, "mice").query("x > 100 and y > 50")
    listed = mice.groupby(["replicate", "state"], observed=False).size().unstack()
    counted = results["zone_count"].sel(zone="north", time=24).sum("species").to_pandas()
    assert (listed[counted.columns].to_numpy() == counted.to_numpy()).all()
    assert (mice["home_y"] < 50).any()
    assert results["zone_area"].sel(zone="north") == 7 * 0.0625  # the pond is no habitat


@pytest.mark.parametrize("run", [simulate, solve])
def test_mice_are_removed_only_where_the_cull_is_though_their_homes_lie_beyond(run):
    zones = [{"name": "treated"} | MIDDLE, box("beside", 0, 0, 75, 100), EVERYWHERE]
    outcomes = zone_outcomes(run(meadow(UNEVEN | {"zones": zones})))
    np.testing.assert_allclose(outcomes["treated"]["removed"], outcomes["all"]["removed"])
    assert not outcomes["beside"]["removed"].any()


def test_the_two_sides_agree_at_a_large_scale():
    """They may differ by 4 standard errors, and by the 1% bias of the agents' step."""
    focus = {"initial.infected_region": {"rectangle": [0, 0, 50, 100]}, "run.replicates": 12}
    scenario = meadow(UNEVEN | focus | {"run.scale": 150, "movement.diffusion": 8000})
    agents, solved = zone_outcomes(simulate(scenario)), zone_outcomes(solve(scenario))
    for zone, outcomes in agents.items():
        for quantity, values in outcomes.items():
            expected = solved[zone][quantity].item()
            bias = scenario.run.record_every if quantity == "arrival_time" else 0.01 * expected
            error = float(values.std(ddof=1)) / math.sqrt(values.size)
            assert abs(values.mean() - expected) <= 4 * error + bias, (zone, quantity)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8, 40))
def test_the_zones_of_random_scenarios_agree_on_the_two_sides(seed, tmp_path):
    """The tolerance is that of tests/test_agreement.py: sampling error, and 1% of the peak."""
    draw, replicates = Draw(seed, tmp_path), 24
    regions = [draw.region(draw.refuge) for _ in range(3)] if draw.shape else [EVERYWHERE["region"]]
    zones = [{"name": str(number), "region": region} for number, region in enumerate(regions)]
    scenario = draw_scenario(seed, tmp_path, mice=4000, replicates=replicates)
    agents, solved = (run(load_scenario(scenario, {"zones": zones})) for run in (simulate, solve))
    for name in ("zone_count", "zone_infected", "zone_culled"):
        gap = agents[name] - solved[name].to_numpy()
        error = np.sqrt((gap.var("replicate", ddof=1) + 1) / replicates)
        errors = stats.t.isf(1e-4 / 6 / error.size, replicates - 1)
        bias = 0.01 * solved[name].mean("replicate").max("time")
        assert (abs(gap.mean("replicate")) <= errors * error + bias).all(), name


def test_prevalence_is_among_the_hosts_and_density_is_of_all_mice():
    species = {"population.species": ["deer", "vole"], "initial.prevalence": {"deer": 0.3}}
    contact = {"infection.contact_rate": {"default": 0, "deer -> deer": 0.004}}
    results = solve(meadow(species | contact))
    west = zone_outcomes(results)["west"]
    assert results["host"].to_numpy().tolist() == [1, 0]
    np.testing.assert_allclose(west["prevalence"], late_means(results)["prevalence"])
    np.testing.assert_allclose(west["density"], late_mean(population(results)))


def test_the_infection_arrives_in_the_equations_with_one_expected_mouse():
    """Imports infect 30 (1 − exp(−0.001 t)) of the 30 mice in a hectare: one at t = 33.9."""
    still = {"population": {"birth_rate": 0, "death_rate": 0}, "initial": {"density": 30}}
    imports = {"infection": {"contact_rate": 0, "import_rate": 0.001}, "interventions": None}
    results = solve(meadow(still | imports | {"run.scale": 1, "run.record_every": 1}))
    zones = zone_summary(zone_estimates(results))
    arrivals = {name: zone["arrival_time"] for name, zone in zones.items()}
    assert (arrivals["west"]["estimate"], arrivals["all"]["estimate"]) == (34, 17)
    assert (arrivals["north"]["estimate"], arrivals["north"]["arrived"]) == (math.inf, 0)


def test_replicates_without_an_arrival_count_as_late_in_the_median():
    never = math.nan
    assert median_arrival([10, 20, 30, never, never])[:3] == (30, 10, math.inf)
    assert median_arrival([10, 20, never, never, never]).estimate == math.inf
    for count in (6, 9, 10, 17, 40):
        expected = stats.quantile_test(np.arange(count)).confidence_interval(0.95)
        assert median_arrival(np.arange(count))[1:3] == tuple(expected)


def test_threads_restarts_and_checkpoints_change_nothing(monkeypatch):
    short = {"run.duration": 16, "run.step": 1, "movement.diffusion": 20}
    small = meadow(UNEVEN | short)
    together = simulate(small, threads=1)
    monkeypatch.setattr(tasks, "WORK_PER_TASK", 1)
    xr.testing.assert_identical(together, simulate(small))

    plan = make_plan(load_scenario(small, {"run.scale": 2500}))  # enough mice for two threads
    unbroken, resumed = Simulation(plan), Simulation(plan, threads=2)
    while not unbroken.finished:
        unbroken.proceed()
    while not resumed.finished:
        resumed.engine.advance(min(resumed.engine.step + 3, plan.clock.steps))
        saved = {name: array.copy() for name, array in resumed.save().items()}
        resumed = Simulation(plan, threads=2, saved=saved)
    assert unbroken.records().zones[0, -1, :, -1].all()
    np.testing.assert_array_equal(resumed.records().zones, unbroken.records().zones)


@pytest.mark.parametrize("command", ["run", "solve"])
@pytest.mark.parametrize(
    "zones, message",
    [
        ([TILES[0], TILES[1] | {"name": "west "}], "Two zones are named 'west'"),
        ([box("pond", 110, 60, 115, 65)], "zone 'pond', contains no habitat"),
        ([box("far", 900, 900, 950, 950)], "zone 'far', does not contain the centre of any cell"),
        ([box(" ", 0, 0, 50, 50)], "Give the zone a name"),
        ([box("a\nb", 0, 0, 50, 50)], "on one line"),
        ([box(1, 0, 0, 50, 50)], "zones.0.name = 1 is not allowed. Use text in quotes"),
    ],
)
def test_a_bad_zone_gets_a_message(command, zones, message):
    with pytest.raises(InputError, match=message):
        getattr(experiments, command)(meadow(POND | {"zones": zones}))
