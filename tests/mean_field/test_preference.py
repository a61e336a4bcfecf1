"""Habitat preference, against closed forms and against the rule applied site by site."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from abm import load_scenario
from abm.errors import InputError
from abm.reference.land import Land
from abm.results import notes_of
from abm.scenario.model import build_model
from abm.scenario.movement import range_profile
from mean_field import analyze, dispersion_relation, nullclines, r0, smallest_refugium, solve
from mean_field.analysis.linear_solvers import transport_inverse
from mean_field.equations import resolution
from mean_field.equations.coverage import grid_notes
from mean_field.equations.grid import HomeGrid
from mean_field.equations.resolution import plan_run_grid
from mean_field.equations.transport import Transport
from mean_field.notes import MeanFieldNote
from mean_field.solvers.solver import Solver

STEPS = ((1, 0), (-1, 0), (0, 1), (0, -1))


def strip(low, high, preference):
    return {"region": {"rectangle": [low, 0, high, 1000]}, "preference": preference}


def immortal(cells, patches, movement, changes=None):
    """Mice that are neither born nor die, at a mean density of 10 on a torus."""
    tables = {
        "units": "dimensionless",
        "run": {"duration": 1, "record_every": 1},
        "space": {"cells": cells, "cell_size": 1, "boundary": "periodic"},
        "habitat": {"capacity": np.inf, "patches": patches},
        "population": {"birth_rate": 0, "death_rate": 0},
        "movement": movement,
        "initial": {"density": 10},
    }
    return load_scenario(tables, changes or {})


@pytest.fixture
def patchy(tmp_path):
    """The 2002 model on land whose capacity and preference differ in every cell."""

    def scenario(cells, changes=None, *, barriers=()):
        maps = np.random.default_rng(3).lognormal(0, 0.7, (2, *cells[::-1]))
        for name, values in zip(("capacity", "preference"), maps, strict=True):
            np.save(tmp_path / f"{name}.npy", values * (30 if name == "capacity" else 1))
        land = {
            "space.cell_size": 1,
            "habitat.capacity": str(tmp_path / "capacity.npy"),
            "habitat.preference": str(tmp_path / "preference.npy"),
            "habitat.patches": [
                {"region": {"rectangle": [x, y, x + 1, y + 1]}, "capacity": 0} for x, y in barriers
            ],
            "movement.diffusion": 1,
        }
        return load_scenario("ak_endemic", land | (changes or {}))

    return scenario


def generator_by_the_rule(model, kind):
    """Return where a mouse stands, [site, home], and the generator of its home, [new, old].

    It follows the reference model's moves from each offset that is connected to the home.
    """
    land, side = Land(model), model.sites_per_cell
    species, width = model.classes.species_index[kind], land.columns * side
    shares = range_profile(model.movement.sigma[kind] / model.site_size)
    reach, sites = len(shares) // 2, width * land.rows * side
    hop_rate = model.movement.home_diffusion[kind] / model.site_size**2
    standing, moves = np.zeros((2, sites, sites))

    def number(site):
        x, y = land.on_map(site)
        return y * width + x

    def liking(x, y):
        return land.preference[land.cell_of((x, y))][species] if land.is_habitat((x, y)) else 0

    for home in filter(land.is_habitat, product(range(width), range(land.rows * side))):
        time, edge = {}, [(0, 0)]
        while edge:
            dx, dy = edge.pop()
            x, y = home[0] + dx, home[1] + dy
            if (x, y) not in time and max(abs(dx), abs(dy)) <= reach and liking(x, y):
                time[x, y] = shares[dx + reach] * shares[dy + reach] * liking(x, y)
                edge += [(dx + east, dy + north) for east, north in STEPS]
        total, old = sum(time.values()), number(home)
        for (x, y), weight in time.items():
            standing[number((x, y)), old] += weight / total
            for dx, dy in STEPS:
                if land.is_habitat(new := (home[0] + dx, home[1] + dy)):
                    accepted = min(1, liking(x + dx, y + dy) / liking(x, y)) or 1
                    moves[number(new), old] += hop_rate * weight / total * accepted
            (x, y), cell = land.on_map((x, y)), land.cell_of((x, y))
            for dx, dy in land.exits(cell):
                landing, leaving = (x + dx * side, y + dy * side), 5 / land.capacity[cell][species]
                accepted = min(1, liking(*landing) / liking(x, y))
                moves[number(landing), old] += leaving * weight / total * accepted
    return standing, moves - np.diag(moves.sum(0))


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
@pytest.mark.parametrize(("sites", "barriers"), [(1, []), (2, [(2, 0), (2, 1), (1, 2)])])
def test_the_operators_follow_the_reference_models_rule(patchy, boundary, sites, barriers):
    movement = {
        "diffusion": 1,
        "home_sigma": {"susceptible": 1.1 / sites, "infectious": np.inf},
        "home_drift": 0.3,
        "patch_exchange": 5,
    }
    changes = {"space.boundary": boundary, "space.sites_per_cell": sites, "movement": movement}
    model = build_model(patchy([6, 3], changes, barriers=barriers))
    grid = plan_run_grid(model)
    homes = np.eye(grid.size).reshape(1, -1, *grid.shape).repeat(2, 0) * grid.habitat
    for kind in (0, 1):
        standing, generator = generator_by_the_rule(model, kind)
        in_cells = standing.T.reshape(-1, 3, sites, 6, sites).mean((2, 4))
        np.testing.assert_allclose(grid.position_matrix(kind).toarray(), standing, atol=1e-13)
        np.testing.assert_allclose(grid.in_cells(homes)[kind], in_cells, atol=1e-13)
        matrix = Transport(grid).matrix(kind, model.environment.rates(0))
        np.testing.assert_allclose(matrix.toarray(), generator, atol=1e-12)


@pytest.mark.parametrize(
    "movement",
    [
        {"diffusion": 20},
        {"diffusion": 20, "home_sigma": 1, "home_drift": 20},
        {"diffusion": 20, "home_sigma": 0.5, "home_drift": 20},
    ],
    ids=["free walkers", "drifting homes", "two sites to a cell"],
)
@pytest.mark.parametrize("rows", [1, 32], ids=["ODE", "PDE"])
def test_mice_gather_threefold_in_a_preferred_quarter(movement, rows):
    cover = {"region": {"rectangle": [0, 0, 2 if rows == 1 else 4, 16]}, "preference": 3}
    solver = Solver(build_model(immortal([8, rows], [cover], movement, {"run.duration": 20})))
    solver.advance(20)
    assert resolution.is_small(solver.grid) == (rows == 1)
    expected = np.where(solver.model.landscape.preference == 3, 20, 20 / 3)
    assert solver.positions() == approx(expected, rel=1e-3)


def test_each_species_gathers_by_its_preference_along_one_axis():
    changes = {"population.species": ["a", "b", "c"], "run.duration": 20}
    movement = {"diffusion": 20, "home_sigma": {"a": 1, "b": 1, "c": np.inf}, "home_drift": 20}
    solver = Solver(
        build_model(immortal([8, 5], [strip(0, 2, {"a": 3, "c": 0.2})], movement, changes))
    )
    solver.advance(20)
    assert solver.grid.cells == (1, 8)
    assert solver.positions()[:, 3, [0, 5]] == approx(
        np.array([[20, 20 / 3], [10, 10], [2.5, 12.5]]), rel=1e-6
    )


def test_a_fixed_home_weights_its_range_by_the_preference():
    one_home = {"initial.region": {"rectangle": [20, 0, 21, 1]}}
    movement = {"diffusion": 1, "home_sigma": 2}
    model = build_model(immortal([41, 1], [strip(22, 25, 3)], movement, one_home))
    expected = np.pad(range_profile(2), 12) * model.landscape.preference[0, 0]
    assert Solver(model).positions()[0, 0] == approx(10 * expected / expected.sum())


@pytest.mark.parametrize("cells", [[5, 4], [20, 15]], ids=["ODE", "PDE"])
@pytest.mark.parametrize("diffusion", [0.1, 30])
def test_free_walkers_that_prefer_capacity_fill_every_cell_to_it(patchy, cells, diffusion):
    changes = {
        "habitat.preference": "capacity",
        "habitat.competition": "logistic",
        "movement.diffusion": diffusion,
        "initial": {"density": 5},
    }
    solver = Solver(model := build_model(patchy(cells, changes)))
    solver.advance(30)
    assert solver.positions()[0] == approx(model.landscape.capacity[0], rel=1e-3)


@pytest.mark.parametrize(("sites", "used"), [(1, 1), (4, 4), (4, 1), (40, 3)])
def test_strips_slow_diffusion_as_on_the_agents_lattice_even_on_a_coarser_grid(sites, used):
    roads = [strip(x, x + 1, 0.05) for x in range(0, 2000, 10)]
    model = build_model(
        immortal([2000, 1], roads, {"diffusion": 1}, {"space.sites_per_cell": sites})
    )
    liking = model.landscape.preference[0, 0].repeat(sites)
    expected = 1 / (liking.mean() * np.mean(1 / np.minimum(liking, np.roll(liking, 1))))
    generator = Transport(HomeGrid(model, (1, 2000), used)).matrix(0, model.environment.rates(0))
    decay = sparse.linalg.eigs(generator.tocsc(), 2, sigma=1e-6, v0=np.arange(2000.0 * used))[0]
    assert -decay.real.min() / (2 * np.pi / 2000) ** 2 == approx(expected, rel=1e-3)
    if sites == 40:
        assert expected == approx(0.381, rel=0.02)


RANGING = {"movement": {"diffusion": 9, "home_sigma": 1, "home_drift": 0.5}}


@pytest.mark.parametrize("changes", [{}, RANGING], ids=["free walkers", "drifting homes"])
def test_the_pde_solver_agrees_with_lsoda(patchy, monkeypatch, changes):
    model = build_model(patchy([12, 10], changes, barriers=[(3, 3), (4, 3)]))
    stepped, exact = Solver(model), Solver(model)
    stepped.advance(3)
    monkeypatch.setattr(resolution, "SMALL_SYSTEM", 1000)
    exact.advance(3)
    assert stepped.state == approx(exact.state, rel=2e-3)


@pytest.mark.parametrize("changes", [{}, RANGING], ids=["free walkers", "drifting homes"])
@pytest.mark.parametrize("barriers", [[], [(3, 3), (9, 9)]], ids=["open", "barriers"])
def test_the_inverse_of_transport_meets_its_tolerance(patchy, changes, barriers):
    model = build_model(patchy([50, 40], changes, barriers=barriers))
    transport, rates = Transport(plan_run_grid(model)), model.environment.rates(0)
    loss, time = np.random.default_rng(1).uniform(0.05, 1, (2, 2000))
    time = time * transport.grid.habitat.ravel()
    entering = loss * time - transport.matrix(0, rates) @ time
    inverse = transport_inverse(transport, 0, rates, loss, 1e-10)
    assert inverse(entering[None])[0] == approx(time, abs=1e-8)


@pytest.mark.parametrize("cells", [[5, 4], [50, 40]], ids=["dense", "iterative"])
def test_r0_and_the_thresholds_of_free_walkers_that_prefer_capacity(patchy, cells):
    """Here the disease-free density is K/2, and the infected die at the birth rate of 1."""
    flat = {"kind": "cycle", "target": "birth_rate", "amplitude": 0, "period": 2}
    scenario = patchy(cells, {"habitat.preference": "capacity", "forcing": [flat]})
    capacity = build_model(scenario).landscape.capacity[0]
    sites, hops = (
        np.arange(capacity.size).reshape(capacity.shape),
        sparse.lil_array((capacity.size,) * 2),
    )
    for one, other in ((sites[1:], sites[:-1]), (sites[:, 1:], sites[:, :-1])):
        hops[one.ravel(), other.ravel()] = np.minimum(
            capacity.flat[one], capacity.flat[other]
        ).ravel()
    hops = (hops + hops.T).tocsc()
    # In terms of the prevalence, F and V are symmetric.
    transitions = (sparse.diags_array(capacity.ravel() + hops.sum(0)) - hops).tocsc()
    infections = sparse.diags_array(0.1 * capacity.ravel() ** 2 / 2).tocsc()
    expected = sparse.linalg.eigsh(infections, 1, transitions, v0=capacity.ravel())[0][0]
    analysis = analyze(scenario)
    assert [analysis.r0, analysis.r0_periodic] == approx([expected] * 2, rel=1e-3)
    assert analysis.critical_capacity == approx(capacity.mean() / expected, rel=1e-3)
    assert analysis.disease_free.susceptible == approx(capacity.mean() / 2, rel=1e-6)
    assert analysis.endemic.stable
    assert analysis.front_speed == {"population": None, "infection": None}


def test_preference_alone_makes_land_uneven_for_the_analysis(line):
    scenario = line(8, {"habitat.patches": [strip(0, 2, 5)], **RANGING})
    settled = solve(scenario)["infectious"][0, -1].item()
    assert analyze(scenario).endemic.infectious == approx(settled, rel=1e-5)
    faint = {"habitat.capacity": 40 / r0(scenario), "initial.prevalence": 1e-12}
    infectious = solve(load_scenario(scenario, faint))["infectious"][0].values
    assert infectious[100] == approx(infectious[50], rel=1e-3, abs=0)


def test_the_sde_has_the_binomial_variance_of_independent_walkers():
    changes = {"run": {"duration": 4, "record_every": 4, "replicates": 2000, "scale": 50}}
    scenario = immortal(
        [4, 1], [strip(0, 1, 3)], {"diffusion": 2}, changes | {"record.map_every": 4}
    )
    density = solve(scenario, noise=True)["map"][:, -1].sum("state").values[:, 0, 0]
    variance = 2000 * 0.5 * 0.5 / 50**2
    assert density.mean() == approx(20, abs=4 * np.sqrt(variance / 2000))
    assert density.var() == approx(variance, rel=4 * np.sqrt(2 / 2000))


@pytest.mark.parametrize(
    "analysis",
    [
        lambda scenario: solve(scenario, pairs=True),
        lambda scenario: analyze(scenario, pairs=True),
        lambda scenario: dispersion_relation(scenario, [0, 1]),
        nullclines,
        smallest_refugium,
    ],
)
def test_analyses_that_cannot_handle_preference_refuse_it_by_name(line, analysis):
    with pytest.raises(InputError, match="preference"):
        analysis(line(8, {"habitat.patches": [strip(0, 2, 5)]}))


@pytest.mark.parametrize(
    ("patch", "sigma", "divides"),
    [
        (strip(15, 16, 0.05), 2, True),
        (strip(15, 16, 0.25), 0.5, True),
        ({"region": {"river": [[0, 0], [30, 30]], "width": 2}, "preference": 0.05}, 2, True),
        (strip(15, 16, 0.05), np.inf, False),
        (strip(15, 16, 0), 2, False),
        (strip(15, 16, 0.8), 2, False),
        (strip(15, 16, 9), 1, False),
        (strip(5, 25, 0.05), 1, False),
        ({"region": {"disc": [15.5, 15.5, 0.6]}, "preference": 0.05}, 2, False),
    ],
    ids=[
        "road",
        "narrow ranges",
        "diagonal",
        "no ranges",
        "barrier",
        "faint",
        "hedge",
        "field",
        "spot",
    ],
)
def test_a_road_through_home_ranges_gets_a_note(patch, sigma, divides):
    model = build_model(immortal([30, 30], [patch], {"diffusion": 1, "home_sigma": sigma}))
    kinds = [note.kind for note in grid_notes(plan_run_grid(model))]
    assert (MeanFieldNote.RANGE_DIVIDED in kinds) == divides


def test_the_note_on_roads_reaches_the_results():
    scenario = immortal([30, 1], [strip(15, 16, 0.05)], {"diffusion": 1, "home_sigma": 2})
    assert "instant coverage" in " ".join(notes_of(solve(scenario)))
