"""How habitat preference changes the hazard of a range trap.

Over many nights, a mouse with its home at h must use the place y of a trap in proportion to
w(y) G(y − h)/W(h), where G is its range and W = G ∗ w. Its position at midnight already follows
that law. So the night's Gaussian, of `detection`, is multiplied by w(y)/Z. Here Z is the mean of w
over the places where a mouse without preference may be at midnight, if it is at y in the night: a
Gaussian about h + a (y − h), with the variance v. Averaging over midnight positions cancels Z, and
leaves exactly the law above.

The logarithm of this factor is tabulated for each trap, on a grid of homes around it.
"""

import math
from typing import NamedTuple, Self

import numpy as np
import scipy  # It loads a subpackage on first use, so most runs never pay for one.
from numpy.typing import NDArray

from abm import limits
from abm.engine.machine.compiling import inlined
from abm.engine.mice import Index
from abm.scenario.landscape import Landscape
from abm.scenario.model import Model
from abm.simulation.traps.geometry import Floats, Integers

HOMES_PER_SIGMA = 4  # the nodes of the table, between which it is interpolated
MIDDLE = 4 * HOMES_PER_SIGMA  # the node at the trap; homes beyond 4σ take the outermost node
NODES = 2 * MIDDLE + 1
TAIL_IN_SPREADS = 5  # standard deviations of the night's Gaussian
LEAST_FACTOR = 1e-30  # stands for 0, at a trap in a barrier


class PreferenceFactors(NamedTuple):
    """The factors on the hazards of the traps. Classes that move and choose alike share a layer."""

    log_factor: NDArray[np.float32]  # [layer, trap, y, x of the home]
    layer: Integers  # by class
    nodes_per_length: Floats  # by class; 0 without a home range

    @classmethod
    def of(cls, model: Model, points: Floats, offset_share: Floats, variance: Floats) -> Self:
        """Tabulate the factors for traps at `points`, given by class the terms a and v."""
        sigma, landscape = model.movement.sigma, model.landscape
        traits = np.column_stack([model.classes.species_index, sigma, offset_share, variance])
        layers, layer = np.unique(traits, axis=0, return_inverse=True)
        shape = len(layers), len(points), NODES, NODES
        hint = 'Use fewer traps, or trapping.detection = "point".'
        limits.check_memory("the traps' habitat preference", 4 * math.prod(shape), hint)
        log_factor = np.zeros(shape, np.float32)
        homes = (np.arange(NODES) - MIDDLE) / HOMES_PER_SIGMA
        for tables, (species, class_sigma, a, v) in zip(log_factor, layers, strict=True):
            shifts, spread = (1 - a) * class_sigma * homes, math.sqrt(v)
            for table, point in zip(tables, points, strict=True):
                table[:] = np.log(_factors(landscape, int(species), point, shifts, spread))
        per_length = HOMES_PER_SIGMA / np.where(sigma > 0, sigma, np.inf)
        return cls(log_factor, layer.ravel().astype(np.int64), per_length)


def _factors(
    landscape: Landscape, species: int, point: Floats, shifts: Floats, spread: float
) -> Floats:
    """Return w/Z for a trap, as [y, x], for Gaussians centred at these `shifts` from it."""
    assert landscape.preference is not None
    size, cells, shares, at_trap = landscape.cell_size, [], [], []
    for place, count in zip((point - landscape.origin)[::-1], landscape.shape, strict=True):
        reach = shifts[-1] + TAIL_IN_SPREADS * spread
        edges = np.arange(math.floor((place - reach) / size), math.ceil((place + reach) / size) + 1)
        shares.append(
            np.diff(scipy.special.ndtr((edges * size - place - shifts[:, None]) / spread))
        )
        at_trap.append(math.floor(place / size) - edges[0])
        folded = edges[:-1] % (count if landscape.periodic else 2 * count)
        cells.append(np.minimum(folded, 2 * count - 1 - folded))
    weight = landscape.preference[species][np.ix_(*cells)]
    if not (liking := weight[*at_trap]):
        return np.full((NODES, NODES), LEAST_FACTOR)
    factors: Floats = liking / np.maximum(shares[0] @ weight @ shares[1].T, liking * LEAST_FACTOR)
    return factors


@inlined
def log_factor(
    factors: PreferenceFactors, kind: int, trap: Index, home: tuple[float, float]
) -> float:
    """Interpolate the log of a trap's factor, for a mouse whose home lies at `home` from it."""
    table, scale = factors.log_factor[factors.layer[kind], trap], factors.nodes_per_length[kind]
    x = min(max(home[0] * scale + MIDDLE, 0.0), NODES - 1.001)
    y = min(max(home[1] * scale + MIDDLE, 0.0), NODES - 1.001)
    column, row = int(x), int(y)
    x, y = x - column, y - row
    south = table[row, column] * (1 - x) + table[row, column + 1] * x
    north = table[row + 1, column] * (1 - x) + table[row + 1, column + 1] * x
    return float(south * (1 - y) + north * y)
