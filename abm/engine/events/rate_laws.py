"""The agents' rate laws, stated once. The screening and the step length are derived from them.

Each law is the process's own rate times a factor that is constant, linear or decreasing in each of
a mouse's `Surroundings`. Any other non-linearity belongs in how the surroundings are measured.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.engine.machine.compiling import inlined
from abm.scenario.biology import Process

MAX_MATES, MAX_EXITS = 2, 4


class Surroundings(NamedTuple):
    """The local conditions that one mouse's rates depend on. A mouse does not crowd itself."""

    crowding: Any = 0.0  # the weighted competitors in its cell, divided by the capacity
    force: Any = 0.0  # the force of infection by contact
    virus: Any = 0.0  # the virus in its cell
    exits: Any = 0.0  # the number of adjacent habitat cells, divided by the capacity
    mates: Any = 1.0  # 2 Nm / (Nm + Nf), under harmonic mating
    occupancy: Any = 0.0  # the resident adults of its species in its cell, divided by the capacity


def rate_laws(rates: Any, local: Surroundings) -> tuple[Any, ...]:
    """Return the rate of each event in the order of `Process`, given the class's `rates`.

    The engine compiles this for vectors of mice, and the exact method for scalars. Python also
    calls it with NumPy arrays.
    """
    fertility = np.maximum(1 - rates[Process.BIRTH_CROWDING.value] * local.crowding, 0.0)
    vacancy = np.maximum(1 - rates[Process.SETTLEMENT_CROWDING.value] * local.occupancy, 0.0)
    return (
        rates[Process.DEATH.value],
        rates[Process.CROWDING.value] * local.crowding,
        rates[Process.BIRTH.value] * local.mates * fertility,
        rates[Process.MATURATION.value],
        rates[Process.CONTACT.value] * local.force,
        rates[Process.IMPORT.value],
        rates[Process.ONSET.value],
        rates[Process.RECOVERY.value],
        rates[Process.TRANSITION.value],
        rates[Process.UPTAKE.value] * local.virus,
        rates[Process.CULL.value],
        rates[Process.VACCINATION.value],
        rates[Process.EXCHANGE.value] * local.exits,
        rates[Process.EMIGRATION.value],
        rates[Process.CROWDED_EMIGRATION.value] * local.crowding,
        rates[Process.SETTLEMENT.value] * vacancy,
    )


compiled_rate_laws = inlined(rate_laws)

# The columns that follow the processes in a table of chances. A mouse's chance of any event is at
# most BASELINE + PER_CROWDING × crowding + PER_FORCE × force + PER_VIRUS × virus + PER_EXIT × exits
BASELINE = len(Process)
PER_CROWDING, PER_FORCE, PER_VIRUS, PER_EXIT, COLUMNS = range(BASELINE + 1, BASELINE + 6)


@cache
def bound_weights(harmonic: bool) -> NDArray[np.float64]:
    """Return, as [process, term], what a unit of each rate adds to each term of the upper bound.

    The bound is on a mouse's total rate, and its terms are `BASELINE` … `PER_EXIT`.
    """
    unit, best = np.eye(len(Process)), Surroundings(mates=MAX_MATES if harmonic else 1)
    baseline = np.sum(rate_laws(unit, best), axis=0)
    slopes = [
        np.sum(rate_laws(unit, best._replace(**{name: 1.0})), axis=0) - baseline
        for name in Surroundings._fields[: COLUMNS - PER_CROWDING]
    ]
    return np.column_stack([baseline, *np.maximum(slopes, 0)])
