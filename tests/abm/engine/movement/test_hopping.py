"""The walk near barriers, against the master equation of single hops that a barrier refuses."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage, sparse, stats
from scipy.sparse.linalg import expm_multiply

from abm import load_scenario
from abm.engine.movement import tables
from abm.scenario.model import build_model
from abm.scenario.movement import hop_rates, range_profile
from abm.simulation.agent_tables import mice_table

MICE = 100_000


def land(cells, size, *walls):
    patches = [{"region": {"rectangle": wall}, "capacity": 0} for wall in walls]
    return {"space.cells": cells, "space.cell_size": size, "habitat.patches": patches}


def open_sites(model):
    habitat = model.landscape.full(model.landscape.habitat)
    return habitat.repeat(model.sites_per_cell, 0).repeat(model.sites_per_cell, 1)


def master_equation(start, is_open, rate, time):
    """Return the expected mice by site after `time`, if no hop leaves the open sites.

    `rate(place along the axis, axis, ±1)` gives the rate of a hop.
    """
    index, hops = np.arange(is_open.size).reshape(is_open.shape), []
    for place in np.argwhere(is_open):
        for axis, way in ((0, 1), (0, -1), (1, 1), (1, -1)):
            other = place + way * np.eye(2, dtype=int)[axis]
            if 0 <= other[axis] < is_open.shape[axis] and is_open[*other]:
                hops.append((rate(place[axis], axis, way), index[*other], index[*place]))
    rates, to, origin = zip(*hops, strict=True)
    flows = sparse.csr_array((rates, (to, origin)), shape=(index.size,) * 2)
    generator = flows - sparse.diags_array(flows.sum(0))
    return expm_multiply(generator * time, start.ravel().astype(float)).reshape(start.shape)


def by_site(engine):
    mice, size = mice_table(engine), engine.model.site_size
    edges = [np.arange(count + 1) * size for count in open_sites(engine.model).shape]
    return np.histogram2d(mice["y"], mice["x"], edges)[0]


def assert_follows(counts, expected):
    common = expected >= 10
    pooled = [np.append(values[common], values[~common].sum()) for values in (counts, expected)]
    assert not counts[expected == 0].any()
    assert stats.chisquare(*(values[pooled[1] > 0] for values in pooled)).pvalue > 1e-3


@pytest.mark.parametrize("step", [None, 0.2, 8, 120])
def test_free_walkers_pass_through_a_gap_at_the_right_rate_for_any_step(engine, advance, step):
    gap = land([17, 12], 25, [200, 0, 225, 125], [200, 150, 225, 300])
    start = {"initial.density": MICE / 60_000, "initial.region": {"rectangle": [0, 0, 200, 300]}}
    run = {"run.duration": 120, "run.record_every": 120} | ({"run.step": step} if step else {})
    walkers = engine(gap | start | run | {"movement.diffusion": 400})
    model, before = walkers.model, by_site(walkers)
    expected = master_equation(before, open_sites(model), lambda *_: 400 / 25**2, 120)
    after = by_site(advance(walkers, walkers.clock.steps))
    passed = expected[:, 9:].sum()
    assert abs(after[:, 9:].sum() - passed) < 4 * np.sqrt(passed * (1 - passed / MICE))
    assert_follows(after, expected)


def test_walkers_that_seldom_hop_in_a_step_still_walk_along_a_shore(engine, advance):
    changes = land([4, 3], 1, [0, 0, 1, 1]) | {
        "movement.diffusion": 1,
        "initial.density": MICE / 5,
        "initial.region": {"rectangle": [1, 0, 2, 1]},
        "run.step": 0.0005,
    }
    walkers = engine(changes)
    expected = master_equation(by_site(walkers), open_sites(walkers.model), lambda *_: 1.0, 0.5)
    assert_follows(by_site(advance(walkers, 1000)), expected)


@pytest.mark.parametrize("sigma", [0.51, 0.7])
def test_ranges_of_a_site_or_two_reach_the_corners_of_a_pond(engine, advance, sigma):
    """Homes lie all around the pond. Each range is the usual one, cut to the habitat."""
    changes = land([7, 7], 1, [3, 3, 4, 4]) | {
        "movement": {"diffusion": 20 * sigma**2, "home_sigma": sigma},
        "initial.density": 5 * MICE / 7**2,
        "run.step": 1,
    }
    walkers = advance(engine(changes), 1)
    is_open, mice = open_sites(walkers.model), mice_table(walkers)
    edges = np.arange(len(is_open) + 1) * walkers.model.site_size
    homes = np.histogram2d(mice["home_y"], mice["home_x"], [edges, edges])[0]
    profile = range_profile(sigma / walkers.model.site_size)
    spread = partial(ndimage.convolve, weights=np.outer(profile, profile), mode="reflect")
    kept = np.where(is_open, spread(1.0 * is_open), 1)
    shore = (slice(*np.searchsorted(edges, [1.99, 4.99])),) * 2
    expected = (spread(homes / kept) * is_open)[shore].sum()
    assert abs(by_site(walkers)[shore].sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("steps", [1, 8])
@pytest.mark.parametrize("size, sigma", [(10, 25), (25, 16), (25, 5)])
def test_mice_find_the_part_of_their_range_behind_a_wall(engine, advance, steps, size, sigma):
    """All start at one home, beside a wall with an end, and walk for twice σ²/D."""
    time, diffusion = 8, sigma**2 / 4
    changes = land([31, 31], size, [16 * size, 0, 17 * size, 16 * size]) | {
        "movement": {"diffusion": diffusion, "home_sigma": sigma},
        "initial.density": MICE / size**2,
        "initial.region": {"disc": [15.5 * size, 15.5 * size, 1]},
        "run.step": time / steps,
    }
    walkers = engine(changes)
    model, mice = walkers.model, walkers.population.mice
    home = 16 * model.sites_per_cell - 1
    mice.home_x[:] = mice.home_y[:] = home
    mice.offset_x[:] = mice.offset_y[:] = 0
    up, down = hop_rates(sigma / model.site_size)
    reach = len(up) // 2

    def rate(place, axis, way):
        within = abs(place - home) <= reach
        return within and (up if way > 0 else down)[place - home + reach]

    hops = time * diffusion / model.site_size**2
    expected = master_equation(by_site(walkers), open_sites(model), rate, hops)
    assert_follows(by_site(advance(walkers, steps)), expected)


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
def test_the_step_makes_no_difference_to_drifting_ranges(engine, advance, boundary):
    changes = land([9, 6], 25, [100, 0, 125, 50], [100, 75, 125, 150]) | {
        "movement": {"diffusion": 400, "home_sigma": 20, "home_drift": 30},
        "initial.density": MICE / 15_000,
        "initial.region": {"rectangle": [0, 0, 100, 150]},
        "space.boundary": boundary,
    }
    long, short = (
        by_site(advance(engine(changes | {"run.step": 20 / steps, "run.seed": steps}), steps))
        for steps in (1, 16)
    )
    common = long + short >= 20
    assert stats.chi2_contingency([long[common], short[common]]).pvalue > 1e-3


@pytest.mark.parametrize("sites, hops", [(3, 300), (5000, 3000)])
def test_a_long_walk_is_reflected_at_a_shore(engine, advance, sites, hops):
    """Refused hops reflect a free walk, even across many windows or in a cell wider than one."""
    changes = land([2 + 900 // sites, 2], sites, [0, 0, sites, 2 * sites]) | {
        "space.sites_per_cell": sites,
        "movement.diffusion": hops,
        "initial.density": MICE / 20 / sites**2,
        "initial.region": {"rectangle": [sites, 0, 2 * sites, sites]},
    }
    walkers = engine(changes | {"run.step": 1})
    mice = walkers.population.mice
    mice.home_x[:] = sites + 2
    free = np.arange(-1000, 1001)
    expected = np.bincount(np.maximum(2 + free, -3 - free), stats.skellam.pmf(free, hops, hops))
    distance = (mice_table(advance(walkers, 1))["x"] - sites).astype(int)
    counts = np.bincount(distance, minlength=len(expected))
    assert_follows(counts, expected * counts.sum())


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
def test_the_clearance_is_the_gap_to_the_nearest_barrier(monkeypatch, boundary):
    monkeypatch.setattr(tables, "CELLS_IN_A_STRIP", 1)
    changes = land([20, 90], 10, [0, 0, 10, 10], [100, 250, 130, 270]) | {
        "space.boundary": boundary
    }
    model = build_model(load_scenario("ak_endemic", changes | {"space.sites_per_cell": 3}))
    clearance = tables.build_barriers(model, reach=6, stride=8, sharp=np.array(False)).clearance
    cells = np.indices((90, 20)).reshape(2, -1).T
    apart = abs(cells[:, None] - np.argwhere(~model.landscape.habitat))
    if boundary == "periodic":
        apart = np.minimum(apart, [90, 20] - apart)
    gap = 3 * np.linalg.norm((apart - 1).clip(0), axis=-1).min(1)
    assert (clearance.clip(max=20) == gap.clip(max=20).astype(int)).all()
