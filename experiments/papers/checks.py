"""Checks of a computed number against its expected value, each with a justified tolerance.

Make a check through the constant that says where its expected value comes from, as in
`CLOSED_FORM.within("Final I", 1.75, obtained)`.
"""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from experiments.intervals import mean_interval

Relation = Literal["=", ">", "<"]
Kind = Literal[
    "printed", "closed form", "independent solution", "qualitative", "self-comparison", "tuned"
]
FALSE_ALARM = 1e-4  # the probability that a sampled check fails when nothing is wrong
STEP_BIAS = 0.01  # the relative error that the agents' time step may cause in a changing density
SOLVER_TOLERANCE = 0.005  # the relative error allowed in a solution of the ODE or the PDE


@dataclass(frozen=True)
class Check:
    """One obtained value, compared with its expected value.

    Attributes:
        method: What gave the obtained value: "equations", "agents", "SDE" or "forcing".
        relation: With "=", the two values must differ by at most the tolerance. With ">" or "<",
            the obtained value must lie above or below the expected one by more than the tolerance.
        kind: Where the expected value comes from. A printed value is "tuned" if parameters were
            chosen to match it. A "self-comparison" compares two of hantasim's methods. The tests
            confirm each "independent solution" with a separate solver.
    """

    quantity: str
    method: str
    expected: float
    obtained: float
    tolerance: float
    relation: Relation = "="
    kind: Kind = field(kw_only=True)

    @property
    def passed(self) -> bool:
        """Whether the two values satisfy the relation. A NaN always fails."""
        excess = self.obtained - self.expected
        if self.relation == "=":
            return abs(excess) <= self.tolerance
        return (excess if self.relation == ">" else -excess) > self.tolerance


@dataclass(frozen=True)
class CheckFactory:
    """Makes checks of one kind. Each method has its own rule for the tolerance."""

    kind: Kind

    def absolute(
        self,
        quantity: str,
        expected: float,
        obtained: float,
        tolerance: float,
        relation: Relation = "=",
        method: str = "equations",
    ) -> Check:
        """Check a value with the given absolute tolerance."""
        return Check(quantity, method, expected, obtained, tolerance, relation, kind=self.kind)

    def to_digits(self, quantity: str, printed: str, obtained: SupportsFloat) -> Check:
        """Check that a value from the equations rounds to the printed digits."""
        half_a_digit = 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)
        return self.absolute(quantity, float(printed), float(obtained), half_a_digit)

    def within(
        self,
        quantity: str,
        expected: SupportsFloat,
        obtained: SupportsFloat,
        relative_tolerance: float = SOLVER_TOLERANCE,
    ) -> Check:
        """Check that a value from the equations is within a fraction of the expected value."""
        value = float(expected)
        return self.absolute(quantity, value, float(obtained), relative_tolerance * abs(value))

    def exactly(self, quantity: str, expected: ArrayLike, obtained: ArrayLike | None) -> Check:
        """Check values from the equations to six decimals, and report the worst of them.

        None stands for a value that the analysis did not find, and fails.
        """
        as_floats = np.asarray(obtained, dtype=float)
        targets, values = map(np.ravel, np.broadcast_arrays(expected, as_floats))
        worst = np.abs(values - targets).argmax()
        return self.absolute(quantity, float(targets[worst]), float(values[worst]), 5e-7)

    def bounded(
        self, quantity: str, obtained: SupportsFloat, relation: Relation, bound: float
    ) -> Check:
        """Check that a value from the equations lies above (">") or below ("<") a bound."""
        return self.absolute(quantity, bound, float(obtained), 0.0, relation)

    def sampled(
        self,
        quantity: str,
        expected: SupportsFloat,
        samples: ArrayLike,
        relation: Relation = "=",
        *,
        bias: float = 0.0,
        method: str = "agents",
    ) -> Check:
        """Check the mean of independent samples, allowing for its sampling error.

        The tolerance is 3.9 standard errors (more for few samples, by Student's t), plus `bias`,
        a known systematic error given as a fraction of the expected value.
        """
        mean, value = mean_interval(samples), float(expected)
        standard_errors = float(stdtrit(np.size(samples) - 1, 1 - FALSE_ALARM / 2))
        tolerance = standard_errors * mean.standard_error + bias * abs(value)
        return self.absolute(quantity, value, mean.estimate, tolerance, relation, method)


PRINTED = CheckFactory("printed")
CLOSED_FORM = CheckFactory("closed form")
INDEPENDENT = CheckFactory("independent solution")
QUALITATIVE = CheckFactory("qualitative")
SELF_COMPARISON = CheckFactory("self-comparison")
TUNED = CheckFactory("tuned")
