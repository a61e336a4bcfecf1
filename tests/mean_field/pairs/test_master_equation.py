"""The correction against exact solutions. The rates here are written out anew from the manual."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

from abm import load_scenario
from abm.progress import ignore
from abm.scenario.model import build_model
from mean_field.equations.balance import Equations
from mean_field.equations.grid import HomeGrid
from mean_field.pairs.solver import PairSolver
from mean_field.solvers.sde import NoiseChannels, SdePaths
from tests.mean_field.pairs.first_order import FirstOrderSolver

FORMS = FirstOrderSolver, PairSolver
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


def dispersal(scale):
    """All are born transient. Quicker turnover keeps the term in 1/scale well away from zero."""

    def events(r, t):
        crowding = (r + t - 1) / scale / CAPACITY
        dying = DEATH + 1 + GROWTH * crowding
        yield from [((-1, 0), r * dying), ((0, -1), t * dying), ((0, 1), (r + t) * (BIRTH + 1))]
        yield (-1, 1), r * (0.5 + crowding)
        yield (1, -1), t * 4 * (1 - 0.5 * r / scale / CAPACITY).clip(0)

    rates = {"emigration_rate": 0.5, "crowded_emigration_rate": 1, "settlement_rate": 4}
    return events, {
        "dispersal": rates | {"settlement_crowding": 0.5},
        "population": {"birth_rate": BIRTH + 1, "death_rate": DEATH + 1, "transient_fraction": 1},
    }


def types(scale):
    """A litter mixes shy and bold young. Shy mothers breed less."""

    def events(shy, bold):
        dying = DEATH + GROWTH * (shy + bold - 1) / scale / CAPACITY
        yield from [((-1, 0), shy * dying), ((0, -1), bold * dying)]
        litters = (0.8 * shy + 1.2 * bold) * BIRTH / 1.3
        for size in range(1, 9):
            for bold_young in range(size + 1):
                chance = stats.poisson.pmf(size - 1, 0.3) * stats.binom.pmf(bold_young, size, 0.5)
                yield (size - bold_young, bold_young), litters * chance

    return events, {
        "population.types": {"shy": 0.5, "bold": 0.5},
        "population.birth_rate": {"shy": 0.8 * BIRTH, "bold": 1.2 * BIRTH},
        "population.litter_size": 1.3,
    }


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
    model = build_model(load_scenario(tables, changes | {"initial.prevalence": 0.5 * infected}))
    if "dispersal" in changes:  # start, as the other cases do, with two equal classes
        model.start.shares.update(dict.fromkeys(model.start.shares, np.full((1, 1), 0.5)))
    return model


def solved(model, form):
    solver = form(model)
    solver._tolerance = 1e-7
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


@pytest.mark.parametrize(
    "case",
    [
        litters,
        frequency_dependence,
        harmonic_mating,
        dispersal,
        pytest.param(types, marks=pytest.mark.slow),
    ],
)
def test_in_one_cell_the_error_falls_with_the_square_of_the_scale(case):
    errors = {name: [] for name in ("plain", "first order", "closed", "covariance")}
    for scale in (8, 16):
        events, changes = case(scale)
        mean, covariance = exact_moments(events, (2 * scale, 2 * scale), 30 + 4 * scale)
        first, closed = (solved(model_of(changes, scale), form) for form in FORMS)
        errors["plain"].append(np.linalg.norm(first.plain - mean / scale))
        errors["first order"].append(np.linalg.norm(first.density - mean / scale))
        errors["closed"].append(np.linalg.norm(closed.density - mean / scale))
        errors["covariance"].append(np.linalg.norm(first.covariance - covariance / scale**2))
    assert_orders(errors)


@pytest.mark.parametrize("case", [dispersal, pytest.param(types, marks=pytest.mark.slow)])
def test_the_sde_has_the_covariance_of_the_master_equation(case):
    scale, paths = 12, 6000
    events, changes = case(scale)
    mean, covariance = exact_moments(events, (2 * scale, 2 * scale), 30 + 4 * scale)
    equations = Equations(HomeGrid(model_of(changes | {"run.step": 0.01}, scale), (1, 1), 1))
    sde = SdePaths(equations, NoiseChannels(equations, equations.events), range(paths))
    sde.advance(DURATION, ignore)
    counts, variance = sde.state[..., 0, 0] * scale, covariance.diagonal()
    # The SDE lets a mouse crowd itself, which lowers the mean by less than one mouse in all.
    assert (abs(counts.mean(1) - mean) < 0.5 + 4 * np.sqrt(variance / paths)).all()
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / paths)
    assert (abs(np.cov(counts) - covariance) < 4 * error).all()


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_in_two_cells_the_error_falls_with_the_square_of_the_scale(boundary):
    errors = {name: [] for name in ("plain", "first order", "closed", "variance")}
    for scale in (7, 14):
        events, changes = two_cells(scale, boundary)
        mean, covariance = exact_moments(events, (scale, scale), 28 + 2 * scale)
        mean, variance = mean.mean() / (scale / 4), covariance.mean() / (scale / 4) ** 2
        first, closed = (solved(model_of(changes, scale), form) for form in FORMS)
        errors["plain"].append(abs(first.plain[0] - mean))
        errors["first order"].append(abs(first.density[0] - mean))
        errors["closed"].append(abs(closed.density[0] - mean))
        errors["variance"].append(abs(first.covariance[0, 0] - variance))
    assert_orders(errors)
