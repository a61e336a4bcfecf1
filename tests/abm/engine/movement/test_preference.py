"""Habitat preference, against closed forms and the master equation of single hops."""

import numpy as np
import pytest
from scipy import ndimage, sparse, stats
from scipy.sparse.linalg import expm_multiply

from abm import load_scenario
from abm.engine import driver
from abm.engine.movement import preference
from abm.engine.runtime import stepper
from abm.scenario.model import build_model
from abm.scenario.movement import hop_rates, range_profile
from abm.simulation.agent_tables import mice_table
from abm.simulation.plan import make_plan
from abm.simulation.replicate import Simulation
from tests.abm.engine.conftest import IMMORTAL
from tests.abm.engine.movement.test_hopping import MICE, assert_follows, by_site

BOUNDARIES = ["reflecting", "periodic"]
FREE = {"diffusion": 1}
DRIFTING = {"diffusion": 1, "home_sigma": 1, "home_drift": 0.5}


@pytest.fixture
def land(tmp_path):
    """Return a function that gives the keys for a [y, x] map of preference, in cells of side 1."""

    def with_map(weights, mice=MICE, key="habitat.preference"):
        np.save(file := tmp_path / f"{len(list(tmp_path.iterdir()))}.npy", weights[::-1])
        return {key: str(file), "space.cell_size": 1, "initial.density": mice / weights.size}

    return with_map


def lasting(duration, step):
    return {"run.duration": duration, "run.record_every": duration, "run.step": step}


def to_the_end(advance, walkers):
    return advance(walkers, walkers.clock.steps)


def site_weights(model, species=0):
    sites = model.sites_per_cell
    return model.landscape.preference[species].repeat(sites, 0).repeat(sites, 1)


def by_column(engine, mice=None):
    mice = mice_table(engine) if mice is None else mice
    return np.bincount(mice["x"].astype(int), minlength=engine.model.landscape.shape[1])


def assert_share(count, total, expected):
    assert abs(count / total - expected) < 4 * np.sqrt(expected * (1 - expected) / total)


def master_equation(start, weights, rate, time):
    """Return the expected mice by site after `time`, with walls around the map.

    `rate(place along the axis, ±1)` gives the rate at which a hop is tried.
    """
    index, hops = np.arange(weights.size).reshape(weights.shape), []
    for place in np.argwhere(weights > 0):
        for axis, way in ((0, 1), (0, -1), (1, 1), (1, -1)):
            other = place + way * np.eye(2, dtype=int)[axis]
            if 0 <= other[axis] < weights.shape[axis]:
                accepted = min(1, weights[*other] / weights[*place])
                hops.append((rate(place[axis], way) * accepted, index[*other], index[*place]))
    rates, to, origin = zip(*hops, strict=True)
    flows = sparse.csr_array((rates, (to, origin)), shape=(index.size,) * 2)
    generator = flows - sparse.diags_array(flows.sum(0))
    return expm_multiply(generator * time, start.ravel().astype(float)).reshape(start.shape)


def start_at(walkers, x, y):
    """Put every mouse at its home, on the site (x, y)."""
    mice, sites = walkers.population.mice, walkers.model.sites_per_cell
    mice.home_x[:], mice.home_y[:], mice.offset_x[:], mice.offset_y[:] = x, y, 0, 0
    mice.cell[:] = y // sites * walkers.model.landscape.shape[1] + x // sites


def hill_with_a_road(columns=40):
    """Return two rows in which log w is a sine wave, except for a road on its slope."""
    weights = np.tile(np.exp(0.4 * np.sin(2 * np.pi * np.arange(columns) / columns)), (2, 1))
    weights[:, 2] *= 0.2
    return weights


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("movement", [FREE, DRIFTING])
def test_a_quarter_of_the_land_at_three_times_the_preference_holds_half_the_mice(
    engine, advance, land, movement, boundary
):
    weights = np.ones((4, 4))
    weights[:2, :2] = 3
    changes = land(weights, 20_000) | {"movement": movement, "space.boundary": boundary}
    counts = by_site(to_the_end(advance, engine(changes | lasting(40, 4))))
    assert_share(counts[:2, :2].sum(), counts.sum(), 20 * 0.25 / 10)
    assert_follows(counts, weights / weights.sum() * counts.sum())


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_patch_exchange_gathers_each_species_by_its_own_preference(engine, advance, boundary):
    cover = {"region": {"rectangle": [0, 0, 2, 2]}, "preference": {"deer": 3, "vole": 1 / 3}}
    changes = {
        "population.species": ["deer", "vole"],
        "space": {"cells": [4, 4], "cell_size": 1, "boundary": boundary},
        "habitat": {"capacity": 1, "patches": [cover]},
        "movement.patch_exchange": 1,
        "initial.density": 300,
    }
    mice = mice_table(to_the_end(advance, engine(changes | lasting(40, 0.2))))
    in_cover = ((mice["x"] < 2) & (mice["y"] < 2)).groupby(mice["species"], observed=True)
    assert_share(in_cover.sum()["deer"], in_cover.size()["deer"], 0.5)
    assert_share(in_cover.sum()["vole"], in_cover.size()["vole"], 0.1)


def test_each_species_walks_by_its_own_preference(engine, advance, land):
    maps = {"deer": np.tile(np.exp(0.05 * np.arange(8)), (2, 1)), "vole": np.ones((2, 8))}
    maps["vole"][:, 0] = 4
    files = {name: land(weights)["habitat.preference"] for name, weights in maps.items()}
    changes = land(maps["deer"], 30_000) | {"population.species": list(maps), "movement": FREE}
    walkers = engine(changes | {"habitat.preference": files} | lasting(60, 0.4))
    for name, mice in mice_table(to_the_end(advance, walkers)).groupby("species", observed=True):
        assert_follows(by_column(walkers, mice), maps[name][0] / maps[name][0].sum() * len(mice))


@pytest.mark.parametrize("steps", [0, 1, 20])
@pytest.mark.parametrize("kind", ["road", "slope", "distant cover", "road and river"])
def test_a_resident_uses_each_site_in_proportion_to_preference_times_range(
    engine, advance, land, kind, steps
):
    """This holds for the founders, and their walk keeps it so. No mouse is beyond the river."""
    weights, sigma = np.ones((25, 25)), 2
    if kind == "slope":
        weights *= np.exp(0.015 * np.arange(25))
    elif kind == "distant cover":
        weights[:, 20:] = 500
    else:
        weights[:, 13], weights[9] = 0.02, kind == "road"
    changes = land(weights, MICE / 2 * weights.size) | lasting(20, 20 / max(steps, 1))
    changes |= {"movement": {"diffusion": 1, "home_sigma": sigma}}
    walkers = engine(changes | {"initial.region": {"disc": [12.5, 12.5, 0.1]}})
    profile = np.pad(range_profile(sigma), 12 - len(range_profile(sigma)) // 2)
    parts, _ = ndimage.label(weights)
    expected = weights * np.outer(profile, profile) * (parts == parts[12, 12])
    counts = by_site(advance(walkers, steps))
    assert_follows(counts, expected / expected.sum() * counts.sum())


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_founders_use_the_land_beyond_an_edge_as_it_is_wrapped_or_mirrored(engine, land, boundary):
    weights = np.array([[1, 0.001, 0.003], [0.002, 0.0005, 0.02]])
    changes = land(weights, 6 * MICE) | {"space.boundary": boundary, "space.sites_per_cell": 3}
    changes |= {"movement": {"diffusion": 1, "home_sigma": 0.4}}
    walkers = engine(changes | {"initial.region": {"disc": [2.5, 1.5, 0.1]}})
    mice, weights = mice_table(walkers), site_weights(walkers.model)
    homes = np.histogram2d(mice["home_y"], mice["home_x"], weights.shape, [[0, 2], [0, 3]])[0]
    profile, mode = range_profile(1.2), "wrap" if boundary == "periodic" else "reflect"

    def spread(values):
        return ndimage.convolve1d(
            ndimage.convolve1d(values, profile, 0, mode=mode), profile, mode=mode
        )

    assert_follows(by_site(walkers), weights * spread(homes / spread(weights)))


@pytest.mark.parametrize("diffusion", [0.05, 5])
def test_free_walkers_that_follow_the_capacity_settle_at_it(engine, advance, land, diffusion):
    capacity = np.random.default_rng(0).uniform(1, 5, (3, 4))
    changes = land(capacity, 30_000, "habitat.capacity") | {"habitat.preference": "capacity"}
    changes |= {"movement.diffusion": diffusion} | lasting(20 / diffusion, 2 / diffusion)
    counts = by_site(to_the_end(advance, engine(changes)))
    assert_follows(counts, capacity / capacity.sum() * counts.sum())


def long_run_diffusion(engine, advance, land, period, step, duration, mice):
    """Return D along x as measured and as the formula gives it, on a repeated row of cells.

    The measure is the growth of the variance over the second half of the run, with its error.
    """
    weights = np.tile(period, (1, 400 // len(period)))
    changes = land(weights, mice) | {"movement": FREE, "space.boundary": "periodic"}
    walkers, size = engine(changes | lasting(duration, step)), weights.size
    start, squares = mice_table(walkers).set_index("id")["x"], []
    for until in (walkers.clock.steps // 2, walkers.clock.steps):
        moved = mice_table(advance(walkers, until)).set_index("id")["x"] - start
        squares.append(((moved + size / 2) % size - size / 2) ** 2)
    growth = (squares[1] - squares[0]) / duration
    edges = np.minimum(period, np.roll(period, 1))
    return growth.mean(), growth.sem(), 1 / (period.mean() * (1 / edges).mean())


@pytest.mark.parametrize("step", [10, 5])
def test_strips_slow_diffusion_as_the_formula_for_the_lattice_says(engine, advance, land, step):
    period = np.array([0.05, *[1] * 9])
    measured, error, expected = long_run_diffusion(engine, advance, land, period, step, 400, 20_000)
    assert expected == pytest.approx(1 / (0.905 * 4.8))
    assert measured == pytest.approx(expected, abs=4 * error)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0.5, 0.125])
def test_whole_steps_slow_diffusion_on_a_slope_by_no_more_than_the_bound(
    engine, advance, land, step
):
    change = 0.059
    period = np.exp(change * abs(np.arange(20) - 10))
    measured, error, expected = long_run_diffusion(
        engine, advance, land, period, step, 40, 4 * MICE
    )
    bound = 0.8 * change * np.sqrt(2 * step)
    assert expected * (1 - bound) - 4 * error < measured < expected + 4 * error


@pytest.mark.parametrize("step", [16, 0.5, 0.25])
def test_free_walkers_cross_a_road_at_the_right_rate_for_any_step(engine, advance, land, step):
    weights = np.ones((3, 24))
    weights[:, 12] = 0.05
    changes = land(weights) | {"initial.region": {"rectangle": [0, 0, 12, 3]}, "movement": FREE}
    walkers = engine(changes | lasting(16, step) | {"space.sites_per_cell": 2})
    expected = master_equation(by_site(walkers), site_weights(walkers.model), lambda *_: 4, 16)
    counts = by_site(to_the_end(advance, walkers))
    assert_share(counts[:, 26:].sum(), counts.sum(), expected[:, 26:].sum() / counts.sum())
    assert_follows(counts, expected)


@pytest.mark.parametrize("step", [8, 1, 0.5])
def test_residents_cross_a_road_at_the_right_rate_for_any_step(engine, advance, land, step):
    weights = np.ones((25, 25))
    weights[:, 14], weights[10, :13] = 0.1, 0
    changes = land(weights, MICE / 2) | {"movement": {"diffusion": 1, "home_sigma": 2}}
    walkers = engine(changes | lasting(8, step))
    start_at(walkers, 12, 12)
    up, down = hop_rates(2)

    def rate(place, way):
        offset = place - 12
        return abs(offset) <= len(up) // 2 and (up if way > 0 else down)[offset + len(up) // 2]

    expected = master_equation(by_site(walkers), weights, rate, 8)
    assert_follows(by_site(to_the_end(advance, walkers)), expected)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("movement", [FREE, DRIFTING])
def test_the_stationary_law_holds_where_hops_and_whole_steps_meet(
    engine, advance, land, movement, boundary
):
    """The mice start in the stationary law. Those near the road hop, and the others do not."""
    weights = hill_with_a_road()
    changes = land(weights, MICE) | {"movement": movement, "space.boundary": boundary}
    walkers = engine(changes | lasting(80, 0.4))
    hops = walkers.world.barriers.clearance < walkers.world.movement.hops.margin.max()
    assert 0.1 < hops.mean() < 0.5
    mice, share = walkers.population.mice, weights[0] / weights[0].sum()
    random, profile = np.random.default_rng(0), range_profile(movement.get("home_sigma", 0))
    offsets = np.arange(len(profile)) - len(profile) // 2
    mode = "wrap" if boundary == "periodic" else "symmetric"
    column = np.pad(np.arange(40), offsets[-1], mode)[np.arange(40)[:, None] + offsets - offsets[0]]
    law = share[column] * profile  # [home, offset]
    home, offset = np.divmod(random.choice(law.size, len(mice.id), p=law.ravel()), len(profile))
    mice.home_x[:], mice.offset_x[:] = home, offsets[offset]
    mice.offset_y[:] = random.choice(offsets, len(mice.id), p=profile)
    mice.cell[:] = column[home, offset]  # the two rows are alike
    counts = by_column(to_the_end(advance, walkers))
    assert_follows(counts, share * counts.sum())
    near = hops[:40]
    assert_share(counts[near].sum(), counts.sum(), share[near].sum())


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_step_makes_no_difference_to_drifting_ranges_at_a_road(engine, advance, land, boundary):
    weights = np.ones((4, 16))
    weights[:, 8], weights[1, 6] = 0.1, 0
    changes = land(weights) | {"movement": DRIFTING, "space.boundary": boundary}
    changes |= {"initial.region": {"rectangle": [0, 0, 8, 4]}}
    long, short = (
        by_site(to_the_end(advance, engine(changes | lasting(8, step) | {"run.seed": seed})))
        for seed, step in enumerate((1, 0.5))
    )
    common = long + short >= 20
    assert stats.chi2_contingency([long[common], short[common]]).pvalue > 1e-3


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("change", "step", "sharp_columns"),
    [
        (0.04, 0.5, []),
        (0.04, 2, [0, 1, 2]),
        (0.2, 0.5, [0, 1, 2]),
        (0.2, 0.02, []),
        (0.4, 1e-6, [0, 1, 2]),
    ],
)
def test_a_slope_is_sharp_if_whole_steps_would_often_be_declined(
    monkeypatch, land, boundary, change, step, sharp_columns
):
    monkeypatch.setattr(preference, "CELLS_IN_A_STRIP", 1)
    weights = np.tile(np.exp(change * np.array([0, 1, 2, 3, 3, 2, 1, 0])), (3, 1))
    changes = land(weights.T) | {"movement": FREE, "space.boundary": boundary}
    model = build_model(load_scenario(IMMORTAL, changes))
    sharp = preference.sharp_cells(
        preference.build_preference(model, step), model.landscape.periodic
    )
    assert (sharp == sharp[::-1, :1]).all()
    assert np.flatnonzero(sharp[:4, 0]).tolist() == sharp_columns


def test_the_mice_do_not_depend_on_the_threads_or_their_order(engine, advance, land):
    changes = land(np.tile(hill_with_a_road(), (10, 1)), 120_000) | lasting(4, 0.4)
    changes |= {"movement": DRIFTING, "population.death_rate": 0.05}
    one, two = engine(changes), engine(changes, threads=2)
    advance(two, 4)
    slots = np.random.default_rng(0).permutation(np.r_[tuple(two.population.living_slices())])
    two.replace_mice(
        type(two.population.mice)._make(part[slots] for part in two.population.mice), {}
    )
    assert mice_table(to_the_end(advance, one)).equals(mice_table(to_the_end(advance, two)))


def test_a_resumed_run_ends_with_the_same_mice(land):
    """The last step is shorter than the others."""
    changes = land(hill_with_a_road(), 500) | {"movement": DRIFTING}
    changes |= {"run.duration": 4.1, "run.record_every": 2, "run.step": 0.4}
    whole = Simulation(make_plan(load_scenario(IMMORTAL, changes)))
    while whole.engine.step < 5:
        whole.proceed()
    resumed = Simulation(whole.plan, saved={key: part.copy() for key, part in whole.save().items()})
    for simulation in (whole, resumed):
        while not simulation.finished:
            simulation.proceed()
    assert mice_table(whole.engine).equals(mice_table(resumed.engine))


def test_barriers_alone_need_none_of_the_kernels_for_preference(monkeypatch, engine, advance, land):
    monkeypatch.delattr(stepper, "preference_walk_kernel")
    monkeypatch.delattr(driver, "spread_by_preference")
    changes = land(1 - np.eye(4), 100) | {"movement": DRIFTING} | lasting(1, 1)
    assert not by_site(advance(engine(changes), 1)).diagonal().any()
