"""Grids, against closed forms, the papers, and a stiff solver of the same equations."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import ive

from abm import InputError, load_scenario
from abm.results import notes_of
from abm.scenario.model import build_model
from mean_field import solve
from mean_field.equations import resolution
from mean_field.solvers.solver import Solver


def last_map(results, state):
    return results["map"].isel(replicate=0, map_time=-1).sel(state=state).values


def advanced(scenario, until, **options):
    solver = Solver(build_model(scenario), **options)
    solver.advance(until)
    return solver


def by_lsoda(monkeypatch, scenario, until):
    with monkeypatch.context() as patched:
        patched.setattr(resolution, "SMALL_SYSTEM", 10_000)
        return advanced(scenario, until)


def test_the_refugium_has_the_published_profile():
    results = solve("ak_refugium")
    susceptible, infectious = (last_map(results, s)[0] for s in ("susceptible", "infectious"))
    computed = [
        susceptible[200],
        infectious[200],
        infectious[250],
        susceptible.mean(),
        infectious.mean(),
    ]
    assert computed == approx([10.007, 4.991, 2.168, 9.224, 1.252], abs=6e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "keeps"), [(6, False), (10, True)])
def test_a_narrow_refugium_loses_the_infection(width, keeps):
    region = {"rectangle": [200 - width / 2, 0, 200 + width / 2, 1]}
    changes = {"habitat.patches.0.region": region, "run.duration": 1000, "run.record_every": 100}
    infectious = solve(load_scenario("ak_refugium", changes)).infectious[0]
    assert (infectious[-1] / infectious[-2] > 0.9) == keeps


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
def test_diffusion_from_a_corner_follows_the_lattice_kernel(boundary):
    changes = {
        "space": {"cells": [24, 18], "cell_size": 2, "boundary": boundary},
        "movement.diffusion": 8,
        "habitat.capacity": float("inf"),
        "population": {"birth_rate": 0, "death_rate": 0},
        "infection": None,
        "initial": {"density": 1, "region": {"rectangle": [0, 0, 2, 2]}},
    }

    def kernel(size):
        images = size * np.arange(-3, 4)
        if boundary == "reflecting":
            images = np.append(2 * images, 2 * images - 1)
        return ive(np.arange(size)[:, None] - images, 2 * 2 * 5).sum(1)

    computed = advanced(load_scenario("ak_endemic", changes), 5).positions()[0]
    assert computed.sum() == approx(1, rel=1e-12)
    assert computed == approx(np.outer(kernel(18), kernel(24)), rel=0.005, abs=1e-7)


def test_the_tail_ahead_of_a_front_has_no_floor(line):
    start = {"prevalence": 1e-30, "infected_region": {"rectangle": [0, 0, 1, 1]}}
    computed = advanced(line(150, {"initial": start}), 10).positions()[1, 0]
    places = np.arange(150)
    expected = 20e-30 * np.exp(10) * (ive(places, 20) + ive(places + 1, 20))
    assert computed[:10] == approx(expected[:10], rel=0.02, abs=0)
    assert expected[40] < 1e-12 * expected[0]
    assert np.log(computed[:41] / expected[0]) == approx(
        np.log(expected[:41] / expected[0]), rel=0.02, abs=0.02
    )
    assert (np.diff(computed[:120]) < 0).all()


def test_a_faint_infection_behind_a_barrier_is_as_accurate_as_one_in_the_open(line):
    drought = {"kind": "interval", "target": "capacity", "start": 0, "end": 30, "factor": 0.1}
    changes = {
        "habitat.patches": [{"region": {"rectangle": [60, 0, 61, 1]}, "capacity": 0}],
        "forcing": [drought | {"region": {"rectangle": [60, 0, 120, 1]}}],
    }
    computed = advanced(line(120, changes), 55).positions()[1, 0, -1]
    alone = load_scenario("ak_endemic", {"forcing": [drought]})
    assert advanced(alone, 30).density()[1] < 1e-10
    assert computed == approx(advanced(alone, 55).density()[1], rel=0.05)


def test_a_slow_decline_amid_quick_turnover_is_followed_at_every_site(line, monkeypatch):
    """The longest steps cancel half of the turnover; the rest errs by 1% in each of 5 e-folds."""
    refugium = {"region": {"rectangle": [0, 0, 10, 1]}, "capacity": 40}
    scenario = line(120, {"habitat.capacity": 18, "habitat.patches": [refugium]})
    computed, exact = advanced(scenario, 50), by_lsoda(monkeypatch, scenario, 50)
    assert exact.state[1].min() < 1e-3 * exact.state[1].max()
    assert computed.state == approx(exact.state, rel=0.06)


def test_later_steps_leave_an_earlier_state_alone(line):
    solver = advanced(line(120, {"initial.infected_region": {"rectangle": [0, 0, 5, 1]}}), 1)
    earlier, kept = solver.positions(), solver.positions().copy()
    solver.advance(2)
    assert (earlier == kept).all() and (solver.positions() != kept).any()


@pytest.mark.parametrize("sigma", [float("inf"), 1.5])
def test_a_barrier_one_cell_wide_stops_the_infection(line, sigma):
    changes = {
        "habitat.patches": [{"region": {"rectangle": [60, 0, 61, 1]}, "capacity": 0}],
        "initial.infected_region": {"rectangle": [40, 0, 60, 1]},
        "movement": {"diffusion": 50, "home_sigma": sigma, "home_drift": 1, "patch_exchange": 5},
    }
    susceptible, infectious = advanced(line(120, changes), 10).positions()[:, 0]
    assert infectious[59] > 5
    assert not infectious[60:].any() and susceptible[60] == 0


@pytest.mark.parametrize(
    "movement", [{}, {"patch_exchange": 1e-5}, {"home_sigma": 1, "home_drift": 1}]
)
def test_cells_of_tiny_capacity_stay_positive_and_do_not_shorten_the_step(
    line, monkeypatch, movement
):
    changes = {
        "habitat.patches": [{"region": {"rectangle": [50, 0, 60, 1]}, "capacity": 1e-6}],
        "initial.density": 20,
        "movement": {"diffusion": 2} | movement,
    }
    scenario, steps = line(102, changes), []
    solver = Solver(build_model(scenario))
    solver.advance(8, report=steps.append)
    assert len(steps) < 3000
    assert solver.state.min() >= 0
    exact = by_lsoda(monkeypatch, scenario, 8)
    assert solver.positions() == approx(exact.positions(), rel=0.005, abs=0.002)


def test_home_ranges_under_forcing_match_a_stiff_solver(rough_country, monkeypatch):
    region = {"rectangle": [0, 0, 50, 25]}
    changes = {
        "space.cells": [7, 1],
        "habitat.patches": [{"region": region, "capacity": 4}],
        "forcing": [{"kind": "cycle", "target": "birth_rate", "amplitude": 1, "period": 30}],
        "interventions": [{"kind": "cull", "fraction": 0.5, "start": 15, "region": region}],
    }
    scenario = rough_country(changes)
    computed, exact = advanced(scenario, 40), by_lsoda(monkeypatch, scenario, 40)
    assert computed.positions() == approx(exact.positions(), rel=0.005)
    assert computed.infections == approx(exact.infections, rel=0.005)


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
def test_a_collapsed_axis_changes_nothing(rough_country, monkeypatch, boundary):
    strip = {"region": {"rectangle": [0, 25, 125, 50]}, "capacity": 4}
    scenario = rough_country(
        {"habitat.patches": [strip], "space.cells": [3, 7], "space.boundary": boundary}
    )
    collapsed = advanced(scenario, 20)
    monkeypatch.setattr(resolution, "varying_cells", lambda model: model.landscape.shape)
    whole = advanced(scenario, 20)
    assert (collapsed.grid.cells, whole.grid.cells) == ((7, 1), (7, 3))
    assert collapsed.positions() == approx(whole.positions(), rel=1e-3)
    assert collapsed.counts() == approx(whole.counts(), rel=1e-3)


def test_a_drought_begun_midway_equals_one_that_was_planned(line):
    drought = {"kind": "interval", "target": "capacity", "start": 5, "end": 9, "factor": 0.3}
    region = {"region": {"rectangle": [0, 0, 10, 1]}}
    changes = {
        "forcing": [drought | region],
        "interventions": [{"kind": "vaccinate", "fraction": 0.5, "start": 5}],
    }
    solver = advanced(line(30, {}), 5)
    solver.swap(build_model(line(30, changes)))
    solver.advance(12)
    planned = advanced(line(30, changes), 12)
    assert solver.positions() == approx(planned.positions(), rel=1e-5)
    assert solver.infections == approx(planned.infections, rel=1e-5)


def test_growth_without_bound_stops_on_a_grid_too(line):
    start = {"density": 1, "prevalence": 0.1, "region": {"rectangle": [0, 0, 10, 1]}}
    results = solve(line(120, {"habitat.capacity": float("inf"), "initial": start}))
    assert "without bound" in results.attrs["stopped"]
    assert 60 < results.time[-1] < 80


def test_a_coarser_lattice_is_noted_and_close(rough_country, monkeypatch):
    scenario = rough_country({"movement.home_sigma.juvenile": 7})
    fine = solve(scenario)
    monkeypatch.setattr(resolution, "MODEST_MEMORY", 2e5)
    coarse = solve(scenario)
    assert not any("sites along each side" in note for note in notes_of(fine))
    expected = "2 sites along each side of a cell, while the agents use 4"
    assert any(expected in note for note in notes_of(coarse))
    assert coarse.infectious.values == approx(fine.infectious.values, rel=0.02)


def test_slow_home_ranges_are_noted(rough_country):
    def noted(diffusion):
        scenario = rough_country({"run.duration": 1, "movement.diffusion": diffusion})
        return any("σ²/D" in note for note in notes_of(solve(scenario)))

    assert noted(10) and not noted(1000)


def test_very_fast_patch_exchange_is_solved_or_refused_with_its_key(line):
    changes = {
        "habitat.patches": [{"region": {"rectangle": [50, 0, 53, 1]}, "capacity": 1e-7}],
        "movement": {"patch_exchange": 1},
    }
    total = advanced(line(102, changes), 1).positions().sum(0)[0]
    assert total[48:55] == approx([20, 20, 5e-8, 5e-8, 5e-8, 20, 20], rel=1e-5)
    with pytest.raises(InputError, match="patch_exchange over their capacity"):
        solve(line(1000, changes))


def test_too_much_work_is_refused_at_once():
    with pytest.raises(InputError, match=r"operations for the mean field.*space\.cells"):
        solve(load_scenario("ak_refugium", {"movement.diffusion": 1e12}))
