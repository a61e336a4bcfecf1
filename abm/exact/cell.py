"""The single cell: its biology as the kernels read it, its mice by class, and their rates."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.engine.events.rate_laws import Surroundings, compiled_rate_laws
from abm.engine.events.tables import neighbour_weights
from abm.engine.machine.compiling import inlined
from abm.engine.mice import LedgerEntry
from abm.engine.runtime.founders import founder_counts
from abm.scenario.biology import Process
from abm.scenario.model import Model

Array = NDArray[np.float64]
Counts = NDArray[np.int64]
EVENTS = Process.IMMIGRATION + 1  # the processes that happen to a mouse, and then immigration
COMPETITION, CONTACT, ADULTS, MALES, MIXING, RESIDENTS = range(6)  # as in `NeighbourWeights`


class Cell(NamedTuple):
    founders: Counts  # by class
    weights: Array  # [tally, class]: each distinct weighted count of the neighbours
    tally: NDArray[np.uint32]  # [class, COMPETITION … RESIDENTS]: the row of `weights` to use
    inverse_capacity: Array  # by class
    one_mouse: float  # the density that one mouse makes
    harmonic: bool  # whether mating is harmonic
    contact_power: float  # the contact exponent minus 1
    reference_density: float
    has_reservoir: bool
    becomes: Array  # [process, class, new class]: cumulative probabilities
    litter_size: Array  # by class: the mean
    infected: NDArray[np.bool_]  # by class
    most_mice: int  # a replicate stops when it has more mice than this


class CellState(NamedTuple):
    """Everything needed to resume a run. Checkpoints store these fields under their names."""

    mice: Counts  # by class
    ledger: Counts
    now: NDArray[Any]  # one record of the type `NOW`


# The time, the virus, the total of mice, the candidates drawn so far, and the indices of the
# present replicate and of its next edge, record and pulse.
NOW = np.dtype(
    [("time", float), ("virus", float)]
    + [(name, np.int64) for name in ("mice", "draws", "replicate", "edge", "record", "pulse")]
)


def build_cell(model: Model, most_mice: int) -> Cell:
    """Return the founders and the biology of a one-cell model, in the form that kernels read."""
    classes, biology, neighbours = model.classes, model.biology, neighbour_weights(model)
    weights, tally = np.unique(np.concatenate(neighbours), axis=0, return_inverse=True)
    return Cell(
        founders=founder_counts(model),
        weights=np.ascontiguousarray(weights),
        tally=tally.reshape(len(neighbours), -1).T.astype(np.uint32, order="C"),
        inverse_capacity=model.landscape.inverse_capacity.ravel()[classes.species_index],
        one_mouse=1 / model.mice_per_density,
        harmonic=biology.harmonic,
        contact_power=biology.contact_exponent - 1.0,
        reference_density=biology.reference_density,
        has_reservoir=biology.has_reservoir,
        becomes=biology.becomes.cumsum(-1),
        litter_size=biology.litter_size,
        infected=classes.infected,
        most_mice=most_mice,
    )


def new_state(cell: Cell) -> CellState:
    """Return a state of zeros, from which the first replicate starts."""
    ledger = np.zeros(len(LedgerEntry), dtype=np.int64)
    return CellState(np.zeros_like(cell.founders), ledger, np.zeros(1, dtype=NOW))


@inlined
def count_neighbours(cell: Cell, mice: Counts, tallies: Array) -> None:
    """Write into `tallies` the weighted count of the mice, for each row of `cell.weights`."""
    for row in range(len(tallies)):
        total = 0.0
        for kind in range(len(mice)):
            total += cell.weights[row, kind] * mice[kind]
        tallies[row] = total


@inlined
def measure_surroundings(cell: Cell, kind: int, tallies: Array, virus: float) -> Surroundings:
    """Return the `Surroundings` of a mouse of a class, which does not crowd itself."""
    row = cell.tally[kind]
    crowding = (tallies[row[COMPETITION]] - 1) * cell.one_mouse * cell.inverse_capacity[kind]
    force, mates = tallies[row[CONTACT]] * cell.one_mouse, 1.0
    if cell.contact_power != 0 and force > 0:
        others = max(tallies[row[MIXING]] - cell.weights[row[MIXING], kind], 1.0)
        force *= (others * cell.one_mouse / cell.reference_density) ** cell.contact_power
    if cell.harmonic:
        mates = 2 * tallies[row[MALES]] / max(tallies[row[ADULTS]], 1.0)
    occupancy = tallies[row[RESIDENTS]] * cell.one_mouse * cell.inverse_capacity[kind]
    return Surroundings(crowding, force, virus, 0.0, mates, occupancy)


@inlined
def accumulate_rates(cumulative: Array, rates: Array, mice: int, local: Surroundings) -> None:
    """Write the cumulative rates of the `EVENTS` of a class that has `mice` members."""
    total = 0.0
    for process, rate in enumerate(compiled_rate_laws(rates, local)):
        total += rate
        cumulative[process] = total * mice
    cumulative[EVENTS - 1] = total * mice + rates[Process.IMMIGRATION.value]
