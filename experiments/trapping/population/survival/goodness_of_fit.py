"""Goodness-of-fit tests 3.SR and 2.CT of the Cormack–Jolly–Seber model, as U-CARE names them.

Each test has a 2 × 2 table for every occasion. Given its margins, a table's first cell is
hypergeometric, so its squared standardised residual has a mean of exactly 1, however sparse it is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr

from abm.notes import Note
from experiments.trapping.layouts import Flags, Floats, Integers
from experiments.trapping.population.notes import SurvivalNote
from experiments.trapping.population.survival.histories import Releases

SIGNIFICANCE_LEVEL = 0.05
_MIN_VARIANCE = 0.25
"""A table with less variance is too sparse for χ². It still counts in the signed test."""


@dataclass(frozen=True)
class ChiSquareTest:
    """One χ² test over many 2 × 2 tables. `z` is the signed Mantel–Haenszel statistic."""

    chi_square: float
    degrees: int
    z: float = math.nan

    @property
    def p_value(self) -> float:
        """The P value of the χ² statistic; NaN without degrees of freedom."""
        return float(chdtrc(self.degrees, self.chi_square)) if self.degrees else math.nan

    @property
    def signed_p_value(self) -> float:
        """The two-sided P value of `z`."""
        return float(2 * ndtr(-abs(self.z)))

    @property
    def c_hat(self) -> float:
        """The overdispersion ĉ: χ² divided by its degrees of freedom."""
        return self.chi_square / self.degrees if self.degrees else math.nan

    @property
    def inflation(self) -> float:
        """The variance inflation factor: ĉ if the test rejects the model, and otherwise 1."""
        return self.c_hat if self.p_value < SIGNIFICANCE_LEVEL else 1.0


@dataclass(frozen=True)
class GoodnessOfFit:
    """The two goodness-of-fit tests of the Cormack–Jolly–Seber model.

    Attributes:
        transience: Test 3.SR. A positive z means that new mice are recaptured less than others.
        trap_dependence: Test 2.CT. A positive z means that mice just caught are more likely than
            others to be caught in the next session.
    """

    transience: ChiSquareTest
    trap_dependence: ChiSquareTest

    @property
    def overall(self) -> ChiSquareTest:
        """The sum of the two χ² tests."""
        first, second = self.transience, self.trap_dependence
        return ChiSquareTest(first.chi_square + second.chi_square, first.degrees + second.degrees)

    def inflation(self, *, transients: bool) -> float:
        """Return a model's variance inflation factor, from 2.CT alone if it has transients."""
        return (self.trap_dependence if transients else self.overall).inflation

    def warnings(self) -> Iterator[Note]:
        """Yield notes on significant transience, trap dependence and overdispersion."""
        if self.transience.z > 0 and self.transience.signed_p_value < SIGNIFICANCE_LEVEL:
            yield SurvivalNote.TRANSIENCE(z=self.transience.z)
        if self.trap_dependence.signed_p_value < SIGNIFICANCE_LEVEL:
            z = self.trap_dependence.z
            yield SurvivalNote.TRAP_DEPENDENCE(more="more" if z > 0 else "less", z=z)
        if self.overall.inflation > 1:
            yield SurvivalNote.OVERDISPERSED(c_hat=self.overall.c_hat)

    def summary(self) -> dict[str, dict[str, float]]:
        """Return the statistics of both tests and of their sum, by name."""
        names = "chi_square", "degrees", "p_value", "c_hat", "z"
        tests = vars(self) | {"overall": self.overall}
        return {key: {name: getattr(test, name) for name in names} for key, test in tests.items()}


def goodness_of_fit(releases: Releases) -> GoodnessOfFit:
    """Run test 3.SR, for transience, and test 2.CT, for trap dependence."""
    start, end, recaptured = releases.occasion, releases.recapture, releases.returned

    def tally(occasions: Integers, which: Flags) -> Floats:
        """Count the mice in the selected releases by occasion."""
        counts = np.bincount(occasions[which], releases.count[which], len(releases.gaps))
        return counts.astype(float)

    new = releases.new
    cells = [tally(start, age & fate) for age in (new, ~new) for fate in (~recaptured, recaptured)]
    transience = _test_tables(*cells)

    # 2.CT classes the mice known to be alive at an occasion and the next by capture at each.
    skipped = recaptured & (end > start + 1)
    missed = np.cumsum(tally(start + 1, skipped) - tally(end, skipped))
    caught_next = tally(end - 1, skipped)
    at_once = tally(start, recaptured & ~skipped)
    dependence = _test_tables(at_once, tally(start, skipped), caught_next, missed - caught_next)
    return GoodnessOfFit(transience, dependence)


def _test_tables(a: Floats, b: Floats, c: Floats, d: Floats) -> ChiSquareTest:
    """Return the combined test of independence in the tables [[a, b], [c, d]], one per occasion."""
    total = np.maximum(a + b + c + d, 2)
    excess = (a * d - b * c) / total
    variance = (a + b) * (c + d) * (a + c) * (b + d) / (total**2 * (total - 1))
    full = variance >= _MIN_VARIANCE
    z = excess.sum() / math.sqrt(variance.sum()) if variance.sum() >= 1 else math.nan
    chi_square = float(np.sum(excess[full] ** 2 / variance[full]))
    return ChiSquareTest(chi_square, int(full.sum()), float(z))
