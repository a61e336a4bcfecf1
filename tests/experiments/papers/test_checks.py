import math

import numpy as np
import pytest
from pytest import approx

from experiments.papers.checks import CLOSED_FORM
from experiments.papers.simulation import first_crossing


@pytest.mark.parametrize(
    ("printed", "obtained", "passed"),
    [("1.384", 1.3844, True), ("1.384", 1.3846, False), ("1.540", 1.541, False)],
)
def test_a_value_must_round_to_the_printed_digits(printed, obtained, passed):
    assert CLOSED_FORM.to_digits("R0", printed, obtained).passed == passed


def test_a_relative_tolerance_scales_with_a_tiny_expected_value():
    assert CLOSED_FORM.within("I", 1.94e-11, 2e-11, 0.05).passed
    assert not CLOSED_FORM.within("I", 1.94e-11, 0, 0.05).passed


def test_the_worst_of_many_values_decides():
    check = CLOSED_FORM.exactly("S", [1, 2, 3], [1, 2.001, 3])
    assert (check.expected, check.obtained, check.passed) == (2, 2.001, False)


@pytest.mark.parametrize("relation", ["=", "<", ">"])
def test_a_nan_fails_every_check(relation):
    assert not CLOSED_FORM.absolute("I", 1, math.nan, 5, relation, "agents").passed
    assert not CLOSED_FORM.sampled("I", 1, [1.0], relation).passed
    assert not CLOSED_FORM.exactly("I", [1, 2], [1, math.nan]).passed
    assert not CLOSED_FORM.exactly("I", 1, None).passed


def test_a_sampled_tolerance_is_the_error_of_the_mean_plus_the_bias():
    values = np.tile([9.0, 11.0], 5000)  # a standard error of 0.01
    assert CLOSED_FORM.sampled("S", 10, values).tolerance == approx(0.0389, rel=0.002)
    assert CLOSED_FORM.sampled("S", 10, values, bias=0.01).tolerance == approx(0.1389, rel=0.002)
    assert not CLOSED_FORM.sampled("S", 10.05, values).passed


def test_a_bound_must_be_cleared_by_more_than_the_sampling_error():
    values = np.tile([9.0, 11.0], 5000)
    assert CLOSED_FORM.sampled("S", 9.95, values, ">").passed
    assert not CLOSED_FORM.sampled("S", 9.99, values, ">").passed
    assert not CLOSED_FORM.sampled("S", 9.95, values, "<").passed


def test_a_crossing_is_interpolated_on_the_first_rise():
    time, values = np.arange(5.0), np.array([3.0, 0, 4, 0, 8])
    assert first_crossing(time, values, 1) == 1.25
    assert math.isnan(first_crossing(time, values, 9))
