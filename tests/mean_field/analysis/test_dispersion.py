"""Dispersion relations, against closed forms."""

import numpy as np
import pytest
from pytest import approx

from abm import InputError, load_scenario
from mean_field import dispersion_relation

WAVENUMBERS = np.linspace(0, 2, 9)
MOVING = {"movement.diffusion": {"susceptible": 1, "infectious": 0.5}}


def test_the_published_dispersion_relation():
    scenario = load_scenario("ak_endemic", MOVING | {"habitat.capacity": 15})
    expected = np.transpose([-0.25 - 0.5 * WAVENUMBERS**2, -0.5 - WAVENUMBERS**2])
    assert dispersion_relation(scenario, WAVENUMBERS).growth_rate.values == approx(expected)


def test_the_endemic_state_has_no_spatial_instability():
    waves = dispersion_relation(load_scenario("ak_endemic", MOVING), WAVENUMBERS, about="endemic")
    jacobian = np.array([[-1.25, -0.25], [0.75, -0.25]])  # at S = I = 10
    for k, computed in zip(
        WAVENUMBERS, (waves.growth_rate + 1j * waves.frequency).values, strict=True
    ):
        expected = np.linalg.eigvals(jacobian - k**2 * np.diag([1, 0.5]))
        assert np.sort_complex(computed) == approx(np.sort_complex(expected))
    assert waves.growth_rate.max() < 0


def test_a_home_range_smooths_contact():
    scenario = load_scenario("ak_endemic", {"movement": {"diffusion": 100, "home_sigma": 2}})
    computed = dispersion_relation(scenario, WAVENUMBERS).growth_rate.values
    smoothing = np.exp(-4 * WAVENUMBERS**2)
    assert np.sort(computed) == approx(
        np.sort(np.transpose([2 * smoothing - 1, -0.5 * smoothing])), abs=1e-9
    )


@pytest.mark.parametrize(
    ("scenario", "about", "message"),
    [("ak_refugium", "endemic", "uniform habitat"), ("ak_endemic", "endemik", "Did you mean")],
)
def test_bad_requests_are_refused(scenario, about, message):
    with pytest.raises(InputError, match=message):
        dispersion_relation(scenario, [0], about=about)
