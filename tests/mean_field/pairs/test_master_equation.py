"""The correction against exact solutions. The rates here are written out anew from the manual."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

from abm import load_scenario
from abm.scenario.model import build_model
from mean_field.pairs.solver import PairSolver

DURATION, BIRTH, DEATH, CAPACITY = 1.5, 1.0, 0.4, 4.0
GROWTH = BIRTH - DEATH


def exact_moments(events, start, most):
    """Return the mean and the covariance of counts, for events as (jump, rate by state)."""
    shape = (most + 1,) * len(start)
    counts = np.indices(shape).reshape(len(start), -1)
    generator = sparse.csr_array((counts.shape[1],) * 2)
    for jump, rate in events(*counts.astype(float)):
        after = counts + np.array(jump)[:, None]
        before = np.flatnonzero(((after >= 0) & (after <= most)).all(0))
        ends = (np.ravel_multi_index(after[:, before], shape), before)
        generator += sparse.csr_array((rate[before], ends), shape=generator.shape)
    chances = np.zeros(counts.shape[1])
    chances[np.ravel_multi_index(start, shape)] = 1
    chances = expm_multiply(DURATION * (generator - sparse.diags_array(generator.sum(0))), chances)
    assert chances[(counts == most).any(0)].sum() < 1e-6
    return counts @ chances, np.cov(counts, aweights=chances.clip(0), ddof=0)


def litters(scale):
    def events(s, i):
        dying = DEATH + GROWTH * (s + i - 1) / scale / CAPACITY
        yield from [((-1, 0), s * dying), ((0, -1), i * dying), ((-1, 1), 0.5 * s * i / scale)]
        for size in range(1, 10):
            yield (size, 0), (s + i) * BIRTH / 1.5 * stats.poisson.pmf(size - 1, 0.5)

    return events, {"population.litter_size": 1.5, "infection.contact_rate": 0.5}


def frequency_dependence(scale):
    """With a fifth of the crowding on births."""

    def events(s, i):
        crowding = GROWTH * (s + i - 1) / scale / CAPACITY
        dying = DEATH + 0.8 * crowding
        yield from [((-1, 0), s * dying), ((0, -1), i * dying)]
        yield (1, 0), (s + i) * (BIRTH - 0.2 * crowding).clip(0)
        yield (-1, 1), 0.5 * 4 * s * i / np.maximum(s + i - 1, 1)

    infection = {"contact_rate": 0.5, "contact_exponent": 0, "reference_density": 4}
    return events, {"infection": infection, "habitat.crowding_on_births": 0.2}


def harmonic_mating(scale):
    def events(f, m):
        dying = DEATH + GROWTH * (f + m - 1) / scale / CAPACITY
        young = f * 2 * BIRTH * 2 * m / np.maximum(f + m, 1)
        yield from [((-1, 0), f * dying), ((0, -1), m * dying)]
        yield from [((1, 0), young / 2), ((0, 1), young / 2)]

    return events, {"population.mating": "harmonic", "population.birth_rate": 2 * BIRTH}


def two_cells(scale, boundary):
    """Mice diffuse, leave by patch exchange, and immigrate. A cell has an area of 1/4.

    Quicker turnover keeps the term in 1/scale well away from zero.
    """
    links = [(0, 1), *[(1, 0)] * (boundary == "periodic")]

    def events(*mice):
        one = np.eye(2, dtype=int)
        for cell, n in enumerate(mice):
            yield one[cell], n * (BIRTH + 1) + 0.6 * scale / 4
            yield -one[cell], n * (DEATH + 1 + GROWTH * (n - 1) / (scale / 4) / CAPACITY)
        for here, there in [*links, *(link[::-1] for link in links)]:
            yield one[there] - one[here], mice[here] * (0.05 / 0.5**2 + 0.8 / CAPACITY)

    return events, {
        "space": {"cells": [2, 1], "cell_size": 0.5, "boundary": boundary},
        "movement": {"diffusion": 0.05, "patch_exchange": 0.8},
        "population": {"birth_rate": BIRTH + 1, "death_rate": DEATH + 1, "immigration_rate": 0.6},
    }


def model_of(changes, scale):
    tables = {
        "units": "dimensionless",
        "run": {"duration": DURATION, "scale": scale},
        "habitat": {"capacity": CAPACITY},
        "population": {"birth_rate": BIRTH, "death_rate": DEATH},
        "initial": {"density": 4},
    }
    infected = any(key.startswith("infection") for key in changes)
    return build_model(load_scenario(tables, changes | {"initial.prevalence": 0.5 * infected}))


def solved(model, *, closed):
    solver = PairSolver(model, closed=closed, tolerance=1e-7)
    solver.advance(DURATION)
    return solver.moments()


def assert_orders(errors):
    """Doubling the scale halves an error of first order, and quarters one of second order."""
    orders = {name: np.log2(coarse / fine) for name, (coarse, fine) in errors.items()}
    assert orders.pop("plain") == pytest.approx(1, abs=0.25)
    if (np.array(errors["closed"]) < errors["first order"]).all():
        del orders["closed"]  # it is bounded by that, and may be near a change of sign
    assert all(order > 1.75 for order in orders.values()), orders
    assert max(errors["first order"][1], errors["closed"][1]) < errors["plain"][1] / 5


@pytest.mark.parametrize("case", [litters, frequency_dependence, harmonic_mating])
def test_in_one_cell_the_error_falls_with_the_square_of_the_scale(case):
    errors = {name: [] for name in ("plain", "first order", "closed", "covariance")}
    for scale in (8, 16):
        events, changes = case(scale)
        mean, covariance = exact_moments(events, (2 * scale, 2 * scale), 30 + 4 * scale)
        first, closed = (solved(model_of(changes, scale), closed=c) for c in (False, True))
        errors["plain"].append(np.linalg.norm(first.plain - mean / scale))
        errors["first order"].append(np.linalg.norm(first.density - mean / scale))
        errors["closed"].append(np.linalg.norm(closed.density - mean / scale))
        errors["covariance"].append(np.linalg.norm(first.covariance - covariance / scale**2))
    assert_orders(errors)


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_in_two_cells_the_error_falls_with_the_square_of_the_scale(boundary):
    errors = {name: [] for name in ("plain", "first order", "closed", "variance")}
    for scale in (7, 14):
        events, changes = two_cells(scale, boundary)
        mean, covariance = exact_moments(events, (scale, scale), 28 + 2 * scale)
        mean, variance = mean.mean() / (scale / 4), covariance.mean() / (scale / 4) ** 2
        first, closed = (solved(model_of(changes, scale), closed=c) for c in (False, True))
        errors["plain"].append(abs(first.plain[0] - mean))
        errors["first order"].append(abs(first.density[0] - mean))
        errors["closed"].append(abs(closed.density[0] - mean))
        errors["variance"].append(abs(first.covariance[0, 0] - variance))
    assert_orders(errors)
