"""The walk gives the expected mean squared displacement, and respects edges and barriers."""

import numpy as np
import pytest
from scipy import ndimage, stats
from scipy.special import ive

from abm.engine.movement.tables import free_move_distribution, offset_transition_matrix
from abm.scenario.movement import range_profile
from abm.simulation.agent_tables import living_slots, mice_table

MICE = 100_000
INF = float("inf")


def grid(cells, size, mice=MICE, **movement):
    area = cells[0] * cells[1] * size**2
    changes = {"space.cells": cells, "space.cell_size": size, "initial.density": mice / area}
    return changes | {"movement": movement}


def wall(*rectangles):
    return {"habitat.patches": [{"region": {"rectangle": r}, "capacity": 0} for r in rectangles]}


def expected_msd(t, diffusion, home_sigma, home_drift):
    ranging = (
        diffusion * t
        if home_sigma == INF
        else -(home_sigma**2) * np.expm1(-diffusion * t / home_sigma**2)
    )
    return 4 * ranging + 4 * home_drift * t


@pytest.mark.parametrize("step", [0.25, 2.0])
@pytest.mark.parametrize(
    "movement",
    [
        {"diffusion": 50, "home_sigma": 16, "home_drift": 0},
        {"diffusion": 50, "home_sigma": 25, "home_drift": 3},
        {"diffusion": 150, "home_sigma": INF, "home_drift": 20},
    ],
    ids=["range", "drifting range as wide as a site", "free"],
)
def test_msd_follows_the_formula_from_one_step_to_saturation(engine, advance, step, movement):
    """The standard error is at most 0.6% of the MSD (one short step, mostly of no hop at all)."""
    side = 5000
    walkers = engine(
        grid([200, 200], 25, 4 * MICE, **movement)
        | {"run.step": step, "space.boundary": "periodic"}
    )
    start = mice_table(walkers)[["x", "y"]].to_numpy()
    for lag in (step, 2 * step, 8, 50):
        moved = mice_table(advance(walkers, round(lag / step)))[["x", "y"]].to_numpy() - start
        squares = (((moved + side / 2) % side - side / 2) ** 2).sum(1)
        expected, error = expected_msd(lag, **movement), stats.sem(squares)
        assert abs(squares.mean() - expected) < min(0.02 * expected, 4 * error + 0.001 * expected)


@pytest.mark.parametrize("sigma", [1.0, 1.02, 1.11, 1.28, 1.9, 3.52, 40.0])
def test_the_transition_matrix_gives_the_msd_to_a_thousandth(sigma):
    profile = range_profile(sigma)
    offsets = np.arange(len(profile)) - len(profile) // 2
    for hops in np.array([0.01, 1, 10]) * sigma**2:
        squares = np.subtract.outer(offsets, offsets) ** 2
        msd = 2 * profile @ (offset_transition_matrix(sigma, hops) * squares).sum(1)
        assert msd == pytest.approx(expected_msd(hops, 1, sigma, 0), rel=1e-3)


@pytest.mark.parametrize("hops", [1e-4, 0.5, 3000.0])
def test_a_free_step_has_variance_2dt(hops):
    (chances,) = free_move_distribution(hops)
    moves = np.arange(len(chances)) - len(chances) // 2
    assert chances @ moves**2 == pytest.approx(2 * hops, rel=1e-6)


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
@pytest.mark.parametrize(
    "cells, movement",
    [
        ([14, 12], {"diffusion": 300, "home_sigma": 12, "home_drift": 20}),
        ([14, 12], {"diffusion": 300}),
        ([3, 2], {"diffusion": 9000, "home_sigma": 70, "home_drift": 5000}),
        ([9, 1], {"diffusion": 100}),
    ],
    ids=["ranges", "free", "moves longer than the grid", "line"],
)
def test_a_uniform_population_stays_uniform_at_the_edges(
    engine, advance, boundary, cells, movement
):
    walkers = engine(grid(cells, 25, **movement) | {"run.step": 1, "space.boundary": boundary})
    mice = mice_table(advance(walkers, 30))
    edges = [np.arange(count + 1) * 25 for count in cells]
    counts = np.histogram2d(mice["x"], mice["y"], edges)[0]
    assert counts.sum() == MICE
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3
    recorded = walkers.population.mice.cell[living_slots(walkers)]
    assert (recorded == mice["y"] // 25 * cells[0] + mice["x"] // 25).all()


def test_free_walkers_stay_uniform_among_barriers(engine, advance):
    changes = grid([12, 10], 10, diffusion=400) | wall([30, 0, 40, 70], [60, 50, 100, 60])
    walkers = engine(changes | {"run.step": 1})
    mice, habitat = mice_table(advance(walkers, 20)), walkers.model.landscape.habitat
    counts = np.histogram2d(mice["y"], mice["x"], [np.arange(11) * 10, np.arange(13) * 10])[0]
    assert not counts[~habitat].any()
    assert stats.chisquare(counts[habitat]).pvalue > 1e-3


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
@pytest.mark.parametrize(
    "movement", [{"diffusion": 5000}, {"diffusion": 5000, "home_sigma": 60, "home_drift": 300}]
)
def test_no_mouse_crosses_a_barrier_that_a_step_could_span(engine, advance, boundary, movement):
    """A straight wall, and one of cells that touch at their corners only."""
    diagonal = [[60 + 10 * k, 10 * k, 70 + 10 * k, 10 * k + 10] for k in range(8)]
    second = diagonal if boundary == "reflecting" else [[100, 0, 110, 80]]
    changes = grid([20, 8], 10, 5000, **movement) | wall([20, 0, 30, 80], *second)
    walkers = engine(changes | {"run.step": 1, "space.boundary": boundary})
    parts = ndimage.label(walkers.model.landscape.habitat)[0]
    if boundary == "periodic":
        parts[parts == parts[0, -1]] = parts[0, 0]

    def part_of(mice, prefix=""):
        return parts[(mice[f"{prefix}y"] // 10).astype(int), (mice[f"{prefix}x"] // 10).astype(int)]

    start = mice_table(walkers)
    assert part_of(start).all()
    for step in range(1, 16):
        mice = mice_table(advance(walkers, step))
        assert (part_of(mice) == part_of(start)).all()
        assert (part_of(mice, "home_") == part_of(start)).all()
    assert (mice["x"] != start["x"]).mean() > 0.5


def test_a_barrier_cuts_a_home_range_short(engine, advance):
    """Homes next to a wall: the range is the usual one, renormalised over what is left."""
    changes = grid([30, 30], 10, 900 * MICE, diffusion=200, home_sigma=20) | wall(
        [160, 0, 170, 300]
    )
    walkers = engine(changes | {"run.step": 1, "initial.region": {"disc": [155, 155, 1]}})
    mice, profile = mice_table(advance(walkers, 10)), range_profile(2.0)
    expected = profile[: len(profile) // 2 + 1][::-1][:6]
    counts = np.bincount(((155 - mice["x"]) / 10).astype(int))[:6]
    assert stats.chisquare(counts, expected / expected.sum() * counts.sum()).pvalue > 1e-3


@pytest.mark.parametrize("hops", [0, 1e-9, 0.3, 7, 5000])
def test_a_free_move_has_the_distribution_of_a_difference_of_two_poisson_counts(hops):
    (chances,) = free_move_distribution(hops)
    moves = np.arange(len(chances)) - len(chances) // 2
    assert chances == pytest.approx(ive(abs(moves), 2 * hops), rel=1e-9)
    assert chances.sum() == pytest.approx(1, abs=1e-8)
