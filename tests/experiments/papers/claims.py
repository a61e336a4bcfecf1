"""Read the manual's table of checks, and compare its constants with the independent solution."""

from decimal import Decimal
from pathlib import Path

import pandas as pd

from tests.experiments.papers.independent_solution import solution

ROOT = Path(__file__).parents[3]
MANUAL = (ROOT / "docs/methods/checks.md").read_text("utf-8")
RANGES = {"Smallest refugium, from 7 to 10": (7, 10)}


def manual_checks():
    """Return the table of checks in docs/methods/checks.md."""
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in MANUAL.splitlines()]
    headings = next(row for row in rows if row[:2] == ["Result", "Quantity"])
    checks = [row for row in rows if len(row) == len(headings) and row[0] not in ("Result", "---")]
    table = pd.DataFrame(checks, columns=headings)
    return table.assign(Result=table["Result"].str.strip("`").mask(table["Result"] == "").ffill())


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
