"""The mean field's rate laws, as data. They stand here alone, and all its forms are built on them.

The rate of an event for one mouse is the rate of its process, times each of its factors. A factor
is a function of one weighted sum of the densities in the mouse's cell.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.scenario.biology import Process
from abm.scenario.model import Model
from mean_field.equations.compartments import Compartments

Array = NDArray[Any]
NEGLIGIBLE = 1e-250  # a density below this is zero, before it underflows


class Factor(NamedTuple):
    """A function of x = Σ weights × density, over the capacity if it is `per_capacity`.

    Attributes:
        weights: [class of the mouse, compartment].
        power: the factor is x to this power.
        lowered_by: if given, the factor is instead max(0, 1 − ρ x); ρ is this process's rate.
    """

    weights: Array
    per_capacity: bool = False
    power: float = 1.0
    lowered_by: Process | None = None

    @property
    def linear(self) -> bool:
        return self.power == 1 and self.lowered_by is None

    def __call__(self, x: Array, rate: Array | float = 0.0) -> Array:
        """Return the factor. A complex x gives its derivative too, by a complex step."""
        if self.lowered_by is not None:
            left = 1 - rate * x
            return np.where(left.real > 0, left, 0)
        return x if self.power == 1 else (x + NEGLIGIBLE) ** self.power


def rate_law(model: Model, process: Process) -> tuple[Factor, ...]:
    """Return the factors on the rate of a process."""
    biology, classes, rows = model.biology, model.classes, Compartments(model)
    crowding = Factor(rows.padded(biology.competition), per_capacity=True)
    factors = []
    match process:
        case Process.CROWDING:
            factors.append(crowding)
        case Process.BIRTH:
            if biology.harmonic:
                kin = rows.padded(np.equal.outer(classes.species_index, classes.species_index))
                factors.append(Factor(2.0 * (kin & rows.where("adult", "male"))))
                factors.append(Factor(1.0 * (kin & rows.where("adult")), power=-1))
            if biology.rates[:, Process.BIRTH_CROWDING].any():
                factors.append(crowding._replace(lowered_by=Process.BIRTH_CROWDING))
        case Process.CONTACT:
            factors.append(Factor(rows.padded(biology.contact)))
            if biology.contact_exponent != 1:
                company = rows.padded(biology.mixes_with) / biology.reference_density
                factors.append(Factor(company, power=biology.contact_exponent - 1))
        case Process.UPTAKE:
            factors.append(Factor(np.outer(np.ones(len(classes)), rows.virus)))
    return tuple(factors)
