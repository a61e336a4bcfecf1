"""The compiled loops of the PDE, against the same sums in NumPy."""

import numpy as np
import pytest
from pytest import approx

from abm import load_scenario
from abm.scenario.biology import Process
from abm.scenario.model import build_model
from mean_field.equations.balance import Equations
from mean_field.equations.grid import HomeGrid
from mean_field.equations.transport import Transport
from mean_field.solvers import compiled_balance, pde_kernels
from mean_field.solvers.compiled_balance import CompiledBalance
from mean_field.solvers.pde_kernels import extrapolate, make_workspace, store_balance
from mean_field.solvers.solver import Solver
from tests.random_scenarios import Draw


def random_workspace(grid):
    """Densities that span 200 powers of ten, on the habitat."""
    random = np.random.default_rng(1)
    shape = (len(grid.rows), 1, *grid.shape)
    scale = random.choice([1e-200, 1e-9, 1, 10], shape)
    workspace = make_workspace(random.random(shape) * scale * grid.habitat)
    workspace.before[:] *= random.uniform(0.5, 2, workspace.before.shape)
    return workspace


@pytest.mark.parametrize("fewest", [40, pytest.param(200, marks=pytest.mark.slow)])
def test_the_compiled_balance_equals_numpy_in_random_scenarios(fewest, tmp_path, monkeypatch):
    """Scenarios are drawn until every feature has been compared."""
    monkeypatch.setattr(compiled_balance, "SHORTEST_RUN", 0)
    seen, features = set(), {*Process, "zones", "species", "ranges"} - {Process.EXCHANGE}
    for seed in range(200):
        if seed >= fewest and seen == features:
            break
        draw = Draw(seed, tmp_path)
        model = build_model(load_scenario(draw.tables()))
        equations = Equations(HomeGrid(model, model.landscape.shape, model.sites_per_cell))
        if not CompiledBalance.supports(equations):
            continue
        compiled, expected = random_workspace(equations.grid), random_workspace(equations.grid)
        rates, shape = model.environment.rates(1.0), (len(equations.rows), 1, *equations.grid.shape)
        infections = CompiledBalance(equations).react(compiled, rates, 0.5, 0.1)
        extrapolate(expected.before.ravel(), expected.start.ravel(), 0.5, expected.guess.ravel())
        balance = equations.balance(expected.guess.reshape(shape), rates)
        store_balance(expected, 0.1, *(part.reshape(len(part), -1) for part in balance[:3]))
        assert infections == approx(balance.infections[0], rel=1e-12, abs=0)
        assert (
            abs(compiled.gain - expected.gain) <= 1e-12 * (expected.gain + compiled.guess)
        ).all()
        assert compiled.loss == approx(expected.loss, rel=1e-12)
        assert compiled.sums.sum(2) == approx(expected.sums.sum(2), rel=1e-12, abs=0)
        seen |= {event.process for event in equations.events if rates[..., event.process].any()}
        seen |= {Process.IMMIGRATION} if equations.immigrants.any() else set()
        seen |= {"zones"} if (rates != rates[:, :1]).any() else set()
        seen |= {"species"} if len(model.classes.species) > 1 else set()
        seen |= {"ranges"} if equations.grid.sigma.any() else set()
        laws = (factor for event in equations.events for factor in event.law)
        seen |= {factor.lowered_by for factor in laws} - {None}
    assert seen == features


def test_the_compiled_balance_equals_numpy_on_a_map_of_many_runs_of_sites(line, monkeypatch):
    region = {"disc": [20, 14, 9]}
    changes = {
        "space.cells": [37, 30],
        "initial.infected_region": {"rectangle": [0, 0, 12, 12]},
        "forcing": [
            {"kind": "cycle", "target": "capacity", "amplitude": 0.5, "period": 4, "region": region}
        ],
    }
    model = build_model(line(37, changes))
    compiled, expected = Solver(model), Solver(model)
    assert CompiledBalance.supports(Equations(compiled.grid))
    compiled.advance(2)
    monkeypatch.setattr(CompiledBalance, "supports", lambda equations: False)
    expected.advance(2)
    assert compiled.state == approx(expected.state, rel=1e-9, abs=0)
    assert compiled.infections == approx(expected.infections, rel=1e-9)


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
@pytest.mark.parametrize("cells", [(1, 300), (300, 1), (2, 2), (3, 300), (17, 4), (101, 5)])
@pytest.mark.parametrize("preference", [1, 0.2])
def test_interleaved_diffusion_stages_equal_sequential_ones(line, boundary, cells, preference):
    road = {"region": {"disc": [0, 0, 1.6]}, "preference": preference}
    pond = {"region": {"rectangle": [0, 0, 1, 1]}, "capacity": 0}
    changes = {"space.cells": list(cells[::-1]), "space.boundary": boundary}
    grid = HomeGrid(build_model(line(1, changes | {"habitat.patches": [pond, road]})), cells, 1)
    transport = Transport(grid)
    workspace = random_workspace(grid)
    (lattice,) = (each for each, members in pde_kernels.build_stencils(transport) if 1 in members)
    laplacian = transport.laplacian(1)
    workspace.gain[:], workspace.loss[:] = (
        workspace.before,
        np.random.default_rng(2).random(workspace.loss.shape),
    )
    for stages in (40, 3, 4, 7, 16):
        step, value = (stages - 1) / 5, workspace.start[1]
        for _ in range(stages):
            value = value + (workspace.gain[1] - workspace.loss[1] * value + laplacian @ value) / 5
        end = value + (workspace.start[1] - value) / stages
        workspace.clear_totals()
        pde_kernels.diffuse(workspace, 1, 1.0, step, stages, lattice)
        assert workspace.end[1] == approx(end, rel=1e-12, abs=0)
        assert workspace.peak[1] == workspace.end[1].max()
        assert workspace.sums[1, 1].sum() == approx((workspace.start[1] + end).sum() / 4)
