import numpy as np
import pytest
from pytest import approx

from abm import InputError, load_scenario
from mean_field import nullclines

A, B, C, K = 0.8, 5, 1, 3


def test_the_fixed_points_of_the_2019_paper():
    plane = nullclines("torre_modulated")
    total = (B - C) * K
    expected = [[0, -C / A], [0, 0], [total, 0], [total, total - B / A]]
    assert plane.fixed_point.values == approx(np.array(expected))
    assert plane.stable.values.tolist() == [False, False, False, True]
    slope = plane.jacobian.sel(axis="infectious", by="total").values
    assert slope == approx((A - 1 / K) * np.array(expected)[:, 1])


def test_the_nullclines_of_the_2019_paper():
    total = np.array([0.0, 5, 10])
    plane = nullclines("torre_modulated", total=total, infectious=[1, 2])
    expected = np.sort([0 * total, ((A - 1 / K) * total - C) / A], axis=0)
    assert np.sort(plane.infectious_nullcline.values, axis=0) == approx(expected)
    assert np.sort(plane.total_nullcline.values, axis=0) == approx(np.array([[0, 0], [12, 12]]))
    assert plane.total_change[0].values == approx(total * (B - C - total / K))


def test_more_classes_are_refused():
    with pytest.raises(InputError, match="need a plane"):
        nullclines("allen_seir")


def test_a_line_of_fixed_points_is_refused():
    closed = {"population": {"birth_rate": 0, "death_rate": 0}, "habitat.capacity": np.inf}
    with pytest.raises(InputError, match="form a line"):
        nullclines(load_scenario("ak_endemic", closed | {"initial.density": 30}))


@pytest.mark.parametrize("total", [["many"], [np.nan], []])
def test_an_axis_must_be_numbers(total):
    with pytest.raises(InputError, match="total must be"):
        nullclines("ak_endemic", total=total)
