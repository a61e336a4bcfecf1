"""Home ranges, against a plain mouse-by-site version of their definition."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from pytest import approx

from abm.scenario.biology import Process
from abm.scenario.model import build_model
from abm.scenario.movement import range_profile
from mean_field.equations import home_ranges
from mean_field.equations.balance import Equations
from mean_field.equations.home_ranges import RangeWeights
from mean_field.equations.resolution import plan_run_grid

MAP = np.array([[1, 1, 1, 0, 1, 1, 1, 1], [1, 0, 1, 0, 1, 1, 1, 1], [1, 1, 0, 1, 1, 1, 1, 1]], bool)


def plain_range(habitat, sigma, home, periodic):
    """Return the share of time at each site, by a flood fill from the home."""
    shares = range_profile(sigma)
    reach = len(shares) // 2

    def site(offset):
        place = []
        for at, size in zip(np.add(home, offset), habitat.shape, strict=True):
            while not 0 <= at < size:
                at = at % size if periodic else (-1 - at if at < 0 else 2 * size - 1 - at)
            place.append(at)
        return tuple(place)

    seen, edge, weights = {(0, 0)}, [(0, 0)], np.zeros(habitat.shape)
    while edge:
        y, x = edge.pop()
        weights[site((y, x))] += shares[y + reach] * shares[x + reach]
        for step in ((y + 1, x), (y - 1, x), (y, x + 1), (y, x - 1)):
            if step not in seen and max(map(abs, step)) <= reach and habitat[site(step)]:
                seen.add(step)
                edge.append(step)
    return weights / weights.sum()


@pytest.mark.parametrize(
    ("periodic", "block", "dense"), list(product([False, True], [1, 2], [0, 10_000]))
)
def test_range_weights_are_the_profile_cut_to_connected_habitat(
    monkeypatch, periodic, block, dense
):
    monkeypatch.setattr(home_ranges, "DENSE_UP_TO", dense)
    monkeypatch.setattr(home_ranges, "BLOCK_ROWS", 3)
    habitat = MAP.repeat(2, 0).repeat(2, 1)
    expected = np.zeros((habitat.size // block**2, habitat.size))
    for home in np.argwhere(habitat):
        by_target = plain_range(habitat, 1.2, home, periodic).reshape(6 // block, block, -1, block)
        expected[:, home[0] * 16 + home[1]] = by_target.sum((1, 3)).ravel()
    operator = RangeWeights(1.2, habitat, (block, block), periodic)
    homes, targets = np.eye(habitat.size), np.eye(len(expected))
    assert operator.matrix.toarray() == approx(expected)
    assert (
        approx(expected) == operator.distribute(homes.reshape(-1, 6, 16)).reshape(len(homes), -1).T
    )
    pulled = operator.average(targets.reshape(-1, 6 // block, 16 // block))
    assert pulled.reshape(len(targets), -1) == approx(expected)


@pytest.mark.parametrize("sigma", [0.2, 0.7, 0.95, 1, 3.3])
def test_a_profile_has_the_variance_of_its_range(sigma):
    shares = home_ranges.profile(sigma)
    offsets = np.arange(len(shares)) - len(shares) // 2
    assert [shares.sum(), shares @ offsets**2] == approx([1, sigma**2], rel=2e-3)


def test_the_equations_are_the_sum_over_mice_and_sites(rough_country):
    changes = {
        "space.cells": [3, 3],
        "population.mating": "harmonic",
        "population.transient_fraction": 0.3,
        "movement": {
            "diffusion": 20,
            "home_sigma": {"default": 12.5, "male": 15},
            "patch_exchange": 0.2,
        },
        "infection.onset_rate": None,
        "infection.vertical_transmission": 0.2,
    }
    model = build_model(rough_country(changes))
    grid, classes, biology = plan_run_grid(model), model.classes, model.biology
    state = np.random.default_rng(1).random(grid.start().shape) * grid.habitat
    homes = [tuple(home) for home in np.argwhere(grid.habitat)]
    ranges = {
        (sigma, home): plain_range(grid.habitat, sigma, home, False)
        for sigma, home in product(set(grid.sigma), homes)
    }
    present = (
        sum(
            np.array([state[c, 0][home] * ranges[grid.sigma[c], home] for c in range(len(classes))])
            for home in homes
        )
        .reshape(-1, 3, 2, 3, 2)
        .mean((2, 4))
    )
    inverse_capacity = model.landscape.inverse_capacity[0]
    males, adults = (present[classes.where("adult", *sex)].sum(0) for sex in (["male"], []))

    expected = np.zeros_like(state[:, 0])
    for c, home in product(range(len(classes)), homes):
        for site in map(tuple, np.argwhere(ranges[grid.sigma[c], home])):
            cell, mice = (
                (site[0] // 2, site[1] // 2),
                state[c, 0][home] * ranges[grid.sigma[c], home][site],
            )
            factor = defaultdict(lambda: 1.0)
            factor[Process.CROWDING] = present[:, *cell].sum() * inverse_capacity[cell]
            factor[Process.CONTACT] = biology.contact[c] @ present[:, *cell]
            factor[Process.BIRTH] = 2 * males[cell] / adults[cell]
            for process in set(np.flatnonzero(biology.rates[c])) - {Process.EXCHANGE}:
                flow = biology.rates[c, process] * factor[process] * mice
                expected[c][home] -= flow * (process != Process.BIRTH)
                for target in np.flatnonzero(biology.becomes[process, c]):
                    moves = process != Process.BIRTH and model.movement.rehomes[c, target]
                    expected[target][site if moves else home] += (
                        flow * biology.becomes[process, c, target]
                    )
            for dy, dx in ((2, 0), (-2, 0), (0, 2), (0, -2)):
                if (beyond := (site[0] + dy, site[1] + dx)) in homes:
                    expected[c][home] -= 0.2 * inverse_capacity[cell] * mice
                    expected[c][beyond] += 0.2 * inverse_capacity[cell] * mice

    gain, loss, _, _ = Equations(grid).balance(state, model.environment.rates(0))
    assert (gain - loss * state)[:, 0] == approx(expected, abs=1e-12)
