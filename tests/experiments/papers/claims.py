"""The counts of checks that the manual gives, and constants from the independent solution."""

from decimal import Decimal

import pandas as pd

from benchmarks import validation
from tests.experiments.papers.independent_solution import solution

COUNTS = pd.read_csv(validation.COUNTS, index_col="name")  # by published result and kind
RANGES = {"Smallest refugium, from 7 to 10": (7, 10)}


def confirmed(result, quantity, expected):
    """Whether the independent solution rounds to `expected`, or meets a bound such as "< 1"."""
    quantity = quantity.removesuffix(" †")
    value = solution(result).get(quantity)
    if value is None:
        return False
    relation, _, constant = expected.rpartition(" ")
    if relation:
        return value < float(constant) if relation == "<" else value > float(constant)
    if quantity in RANGES:
        low, high = RANGES[quantity]
        return low <= value <= high and float(constant) == (low + high) / 2
    return abs(value - float(constant)) <= 0.5 * 10.0 ** Decimal(constant).as_tuple().exponent
