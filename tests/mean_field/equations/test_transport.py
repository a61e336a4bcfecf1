"""The forms of the transport operator, against each other and against conservation of mice."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

from abm import load_scenario
from abm.scenario.model import build_model
from mean_field.equations.balance import Equations
from mean_field.equations.grid import HomeGrid
from mean_field.equations.transport import Transport, continuous_wave, lattice_wave
from mean_field.solvers.sde import NoiseChannels

DROUGHT = {"kind": "interval", "target": "capacity", "start": 0, "end": 9, "factor": 0.3}
MOVING = {
    "movement.patch_exchange": {"male": 0.3, "female adult": 0.1},
    "movement.home_drift": {"default": 30, "juvenile": 0},
    "population.transient_fraction": 0.2,
    "forcing": [DROUGHT | {"region": {"rectangle": [0, 0, 50, 50]}}],
}


PREFERRING = {
    "habitat.patches": [
        {"region": {"disc": [62, 62, 5]}, "capacity": 0},
        {"region": {"disc": [10, 10, 30]}, "capacity": 4, "preference": 3},
        {"region": {"rectangle": [75, 0, 100, 75]}, "preference": 0.1},
    ]
}


@pytest.fixture(
    params=list(product([{}, PREFERRING], ["reflecting", "periodic"])),
    ids=["reflecting", "periodic", "reflecting, with preference", "periodic, with preference"],
)
def on_rough_land(request, rough_country):
    """An operator with ranges, jumps, a pond and two zones; its rates; and a random state."""
    land, boundary = request.param
    model = build_model(rough_country(MOVING | land | {"space.boundary": boundary}))
    grid = HomeGrid(model, model.landscape.shape, model.sites_per_cell)
    state = np.random.default_rng(1).random((len(grid.rows), 1, *grid.shape)) * grid.habitat
    return Transport(grid), model.environment.rates(1), state


def test_applying_the_operator_equals_multiplying_by_its_matrix(on_rough_land):
    transport, rates, state = on_rough_land
    expected = [transport.matrix(row, rates) @ values.ravel() for row, values in enumerate(state)]
    assert transport.apply(state, rates).ravel() == approx(np.ravel(expected), abs=1e-12)


def test_mice_are_conserved_and_stay_in_the_habitat(on_rough_land):
    transport, rates, state = on_rough_land
    change = transport.apply(state, rates)
    assert abs(change).max() > 0.1
    assert change.sum((1, 2, 3)) == approx(0, abs=1e-11)
    assert not change[..., ~transport.grid.habitat].any()


def test_diffusion_and_the_gain_and_loss_of_jumps_add_up_to_the_operator(on_rough_land):
    transport, rates, state = on_rough_land
    gain, loss = np.zeros((2, *state.shape))
    transport.add_jumps(gain, loss, state, rates)
    assert gain.min() == loss.min() == 0 < min(gain.max(), loss.max())
    total = gain - loss * state + transport.diffusion(state)
    assert total == approx(transport.apply(state, rates), abs=1e-12)


def test_the_noise_channels_drift_as_the_operator_does(on_rough_land):
    transport, rates, state = on_rough_land
    equations = Equations(transport.grid, transport=transport)
    channels = NoiseChannels(equations, events=[])
    drift = channels.drift @ channels.rates(state.reshape(-1, 1), [], rates)
    assert drift.ravel() == approx(transport.apply(state, rates).ravel(), abs=1e-12)


def test_the_operator_follows_a_change_of_rates(on_rough_land):
    transport, rates, state = on_rough_land
    diffusion = transport.diffusion(state)
    jumps = transport.apply(state, rates) - diffusion
    rates *= 2
    assert transport.apply(state, rates) - diffusion == approx(2 * jumps, abs=1e-12)


def on_periodic_land(cells, sites):
    changes = {
        "space": {"cells": cells, "cell_size": 2, "sites_per_cell": sites, "boundary": "periodic"},
        "movement": {
            "diffusion": 0.7,
            "home_sigma": {"susceptible": 2.5, "infectious": np.inf},
            "home_drift": 0.2,
            "patch_exchange": {"susceptible": 9, "infectious": 4},
        },
    }
    model = build_model(load_scenario("ak_endemic", changes))
    return (
        model,
        Transport(HomeGrid(model, model.landscape.shape, sites)),
        model.environment.rates(0),
    )


@pytest.mark.parametrize("cells", [[8, 1], [8, 3]])
@pytest.mark.parametrize(("sites", "amplitudes"), [(1, [1]), (3, [1]), (3, [1, -2, 0.5])])
@pytest.mark.parametrize("periods", [0, 1, 3])
def test_the_symbol_is_what_the_matrix_does_to_a_wave(cells, sites, amplitudes, periods):
    model, transport, rates = on_periodic_land(cells, sites)
    shape, wavenumber = transport.grid.shape, 2 * np.pi * periods / 16

    def wave(by_site):
        along_x = np.exp(1j * wavenumber * model.site_size * np.arange(shape[1]))
        return np.broadcast_to(np.resize(by_site, shape[1]) * along_x, shape).ravel()

    transforms = lattice_wave(model, wavenumber, len(amplitudes), model.site_size)
    for row, symbol in enumerate(transport.symbol(rates, transforms)):
        expected = transport.matrix(row, rates) @ wave(amplitudes)
        assert wave(symbol @ amplitudes) == approx(expected, abs=1e-12)


@pytest.mark.parametrize("wavenumber", [0.3, 0.3j])
def test_the_symbol_of_a_fine_lattice_is_that_of_continuous_space(wavenumber):
    model, transport, rates = on_periodic_land([8, 3], 1)
    fine = transport.symbol(rates, lattice_wave(model, wavenumber, 1, 0.1))
    assert fine == approx(transport.symbol(rates, continuous_wave(model, wavenumber)), rel=1e-3)
