"""The biology of a one-cell model under several draws of its parameters, as arrays for `leap`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.engine.events.outcomes import FATAL
from abm.engine.events.tables import neighbour_weights
from abm.errors import InputError
from abm.scenario.biology import Process
from abm.scenario.model import Model

Singles = NDArray[np.float32]
Indices = NDArray[np.intp]
NO_CLASS = -1  # the destination of a mouse that dies
NOT_TRANSFERS = (Process.BIRTH, Process.EXCHANGE)  # births remove no mouse; one cell has no exits


class Cells(NamedTuple):
    """The classes and events of a cell. Only classes that mice can ever enter are kept.

    A *transfer* takes mice out of a class: to another class, or out of the population.
    """

    kinds: Indices  # the index in the model of each class that is kept
    weights: Singles  # [draw, tally, class]: each distinct weighted count of the neighbours
    tally: Indices  # [class, COMPETITION … RESIDENTS]: the row of `weights` to use
    inverse_capacity: Singles  # by draw
    contact_power: Singles  # by draw: the contact exponent minus 1
    reference_density: Singles  # by draw
    harmonic: bool  # whether mating is harmonic
    first_transfer: Indices  # by class, and one more: where its transfers begin in the next arrays
    destination: Indices  # by transfer: the new class, or `NO_CLASS`
    shares: Singles  # [draw, transfer, process]: the share of each process that makes the transfer
    young: Singles  # [draw, mother, class]: the probability that a pup is of each class
    litter_size: Singles  # by draw: the mean


def build_cells(models: Sequence[Model]) -> Cells:
    """Return the arrays for one-cell models of one species, which differ only in their numbers."""
    if any(list(model.classes) != list(models[0].classes) for model in models):
        raise InputError("The draws differ in their stages or states. Remove those of rate 0.")
    possible = np.any([_possible_processes(model) for model in models], axis=0)
    becomes = np.array([model.biology.becomes for model in models]) * possible.T[:, :, None]
    kinds = _reachable(models, possible, becomes.any((0, 1)))
    becomes, possible = becomes[:, :, kinds][..., kinds], possible[kinds]

    # As [draw, class, destination, process], with death as the last destination.
    moves = np.moveaxis(becomes[:, : Process.IMMIGRATION], 1, -1).copy()
    moves[..., NOT_TRANSFERS] = 0
    fatal = possible[:, None, : Process.IMMIGRATION] * (FATAL >> np.arange(Process.IMMIGRATION) & 1)
    moves = np.concatenate([moves, np.broadcast_to(fatal, (len(models), *fatal.shape))], axis=2)
    sources, destinations = np.nonzero(moves.any((0, 3)))

    weights = np.array([neighbour_weights(model) for model in models])[:, :, kinds][..., kinds]
    rows = np.moveaxis(weights, 0, 2).reshape(-1, len(models), len(kinds))
    distinct, tally = np.unique(rows, axis=0, return_inverse=True)
    return Cells(
        kinds=kinds,
        weights=_singles(distinct.swapaxes(0, 1)),
        tally=tally.reshape(-1, len(kinds)).T.astype(np.intp, order="C"),
        inverse_capacity=_singles([model.landscape.inverse_capacity.item() for model in models]),
        contact_power=_singles([model.biology.contact_exponent - 1 for model in models]),
        reference_density=_singles([model.biology.reference_density for model in models]),
        harmonic=models[0].biology.harmonic,
        first_transfer=np.searchsorted(sources, np.arange(len(kinds) + 1)),
        destination=np.where(destinations < len(kinds), destinations, NO_CLASS),
        shares=_singles(moves[:, sources, destinations]),
        young=_singles(becomes[:, Process.BIRTH]),
        litter_size=_singles([_mean_litter(model) for model in models]),
    )


def _possible_processes(model: Model) -> NDArray[np.bool_]:
    """Return [class, process]: whether the process ever happens, if only by an intervention."""
    environment = model.environment
    possible: NDArray[np.bool_] = environment.unforced[0] > 0
    possible[:, Process.CONTACT] &= model.biology.contact.any(1)
    for effort in environment.efforts:
        possible[:, effort.process] |= effort.rate[0] > 0
    for pulse in environment.pulses:
        possible[:, pulse.process] |= pulse.fraction[0] > 0
    return possible


def _reachable(
    models: Sequence[Model], possible: NDArray[np.bool_], leads_to: NDArray[np.bool_]
) -> Indices:
    """Return the classes of founders and immigrants, and all that they and their young lead to."""
    reached = np.any([model.expected_founders > 0 for model in models], axis=0)
    reached |= possible[:, Process.IMMIGRATION]
    while (more := leads_to[reached].any(0) & ~reached).any():
        reached |= more
    return np.flatnonzero(reached)


def _mean_litter(model: Model) -> float:
    """Return the mean size of a litter, over the classes that breed."""
    breeds = model.biology.rates[:, Process.BIRTH] > 0
    return float(model.biology.litter_size[breeds].mean()) if breeds.any() else 1.0


def _singles(values: Any) -> Singles:
    """Return the values as a contiguous array of single precision."""
    return np.ascontiguousarray(values, dtype=np.float32)
