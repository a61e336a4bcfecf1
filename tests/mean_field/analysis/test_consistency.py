"""The analysis against the solver, on scenarios from the whole schema."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from abm import load_scenario
from abm.scenario.environment import DIVIDED_BY_CAPACITY
from mean_field import analyze, r0
from mean_field.analysis.snapshot import Snapshot, freeze_forcing
from mean_field.solvers.solver import Solver
from tests.random_scenarios import Draw

SETTLED = 30  # e-foldings of the slowest disturbance
FAINT = 1e-100


def slow(values):
    return [pytest.param(*value, marks=pytest.mark.slow) for value in values]


ONE_CELL = [(seed, None) for seed in range(20)]
MAPS = [(seed, (3, 1)) for seed in range(40, 45)]
CASES = pytest.mark.parametrize("seed, shape", ONE_CELL[:3] + slow(ONE_CELL[3:] + MAPS))


def drawn(seed, shape, folder):
    """Return a scenario with an infection, and for every other seed a time at which to hold it."""
    draw = Draw(seed, folder)
    draw.shape, draw.refuge = shape, [0, 0]
    if not draw.infected:
        draw.infected, draw.states = True, ["susceptible", "infectious"]
    return load_scenario(draw.tables()), 1.1 if seed % 2 else None


@CASES
def test_the_equilibrium_is_where_a_run_ends(seed, shape, tmp_path):
    scenario, at = drawn(seed, shape, tmp_path)
    analysis = analyze(scenario, at=at)
    assert analysis.equilibrium.stable
    assert analysis.disease_free.stable == (analysis.r0 < 1)
    assert all(speed is None or speed >= 0 for speed in analysis.front_speed.values())
    solver = Solver(freeze_forcing(scenario, at))
    solver.advance(SETTLED / -(analysis.equilibrium.growth_rate or -0.1))
    by_class = dict.fromkeys(analysis.equilibrium.by_class, 0.0)
    for index, density in enumerate(solver.density()):
        by_class[solver.model.classes.label(index)] += density
    assert by_class == approx(analysis.equilibrium.by_class, abs=1e-4)


def faint_growth(model, factor):
    """Return the rate at which a faint infection grows, with the hosts' capacity times a factor."""
    rates = model.environment.unforced.copy()
    hosts = model.hosts[model.classes.species_index]
    rates[..., DIVIDED_BY_CAPACITY] /= np.where(hosts, factor, 1)[:, None]
    solver = Solver(replace(model, environment=replace(model.environment, unforced=rates)))
    infected = solver.grid.rows.infected
    solver.state[infected] *= FAINT
    solver.advance(50)
    for time in range(60, 300, 10):  # until the mice have settled at the new capacity
        mice, cases = solver.density().sum(), solver.state[infected].sum()
        solver.advance(time)
        if solver.density().sum() == approx(mice, rel=1e-4):
            return np.log(solver.state[infected].sum() / cases) / 10
    pytest.fail("The population did not settle.")


@CASES
def test_a_faint_infection_grows_above_the_threshold_and_holds_at_it(seed, shape, tmp_path):
    scenario, at = drawn(seed, shape, tmp_path)
    without_imports = Snapshot.of(freeze_forcing(scenario, at)).without_imports()
    environment = replace(without_imports.model.environment, unforced=without_imports.rates[0])
    model = replace(without_imports.model, environment=environment)
    assert (faint_growth(model, 1) > 0) == (r0(scenario, at=at) > 1)
    if factor := analyze(scenario, at=at).critical_factor:
        # Rates are of order 1, so this is an error in R0 of about 0.1%.
        assert faint_growth(model, factor) == approx(0, abs=1e-3)
