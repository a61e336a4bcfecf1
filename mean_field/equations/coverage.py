"""The notes that tell the user when the agents may differ from the equations on a grid.

The mean field gives every connected part of a range its share of a mouse's time at once. A
simulated mouse takes long to find a part that lies a long way round, or beyond ground that it
avoids, and it may leave its class before it has covered even an open range.
"""

import math

import numpy as np

from abm.notes import Note
from abm.scenario.biology import Process
from abm.scenario.model import Model
from mean_field.equations.grid import HomeGrid, Range
from mean_field.equations.home_ranges import RangeWeights
from mean_field.equations.state import Array
from mean_field.notes import MeanFieldNote

MOST_BEHIND_BARRIERS = 0.001  # the share of time, above which a note is given
MOST_BEYOND_ROADS = 0.05  # the same, for the mouse whose range is most divided
SLOW_RANGE = 0.1  # σ²/D over the time in a class, above which a note is given
REMOTE_RATIO = 10  # a place is remote if its weight is this many times the least on the way there
DIVIDING_RATIO = 3  # ground divides a range if both sides are preferred this many times as much
SELDOM_VISITED = 0.01  # of a range's greatest weight: a way round is no use beyond that, at 3σ
SAMPLED_ENTRIES = 200_000


def grid_notes(grid: HomeGrid) -> list[Note]:
    """Return the reasons why the agents may differ from the equations on this grid."""
    model, notes, sites = grid.model, [], grid.sites_per_cell
    if grid.size == 1:
        return []
    if sites < model.sites_per_cell:
        notes.append(MeanFieldNote.FEWER_SITES(sites=sites, wanted=model.sites_per_cell))
    notes += _slow_range_notes(model)
    if not (ranges := {home_range for home_range in grid.ranges if home_range.sigma}):
        return notes
    if grid.dimensions == 2 and not grid.habitat_cells.all():
        share = max(share_behind_barriers(grid, home_range) for home_range in ranges)
        if share > MOST_BEHIND_BARRIERS:
            notes.append(MeanFieldNote.RANGE_BEHIND_BARRIER(share=share))
    share = max(share_beyond_avoided_ground(grid, home_range) for home_range in ranges)
    if share > MOST_BEYOND_ROADS:
        notes.append(MeanFieldNote.RANGE_DIVIDED(share=share))
    return notes


def _slow_range_notes(model: Model) -> list[Note]:
    """Return a note if some mice do not cross their home range many times while in their class."""
    movement, rates = model.movement, model.biology.rates
    crossing = movement.sigma**2 / np.where(movement.sigma > 0, movement.diffusion, math.inf)
    totals = (np.nan_to_num(total, posinf=0) for total in model.start.equilibrium)
    by_species = [
        float((total * inverse).max(initial=0, where=np.isfinite(total)))
        for total, inverse in zip(totals, model.landscape.inverse_capacity, strict=True)
    ]
    crowding = np.array(by_species)[model.classes.species_index]
    residents = model.biology.residents
    occupancy = crowding * sum(residents[:, c] * s.mean() for c, s in model.start.shares.items())
    vacancy = np.maximum(1 - rates[:, Process.SETTLEMENT_CROWDING] * occupancy, 0)
    steps = [model.classes.stage_steps[member.stage] for member in model.classes]
    leaving = rates[:, [Process.DEATH, Process.RECOVERY, Process.EMIGRATION]].sum(1)
    leaving += rates[:, Process.MATURATION] / steps + rates[:, Process.SETTLEMENT] * vacancy
    leaving += rates[:, [Process.CROWDING, Process.CROWDED_EMIGRATION]].sum(1) * crowding
    worst = int((crossing * leaving).argmax())
    if crossing[worst] * leaving[worst] <= SLOW_RANGE:
        return []
    label, lifetime = model.classes.label(worst), 1 / leaving[worst]
    return [MeanFieldNote.SLOW_HOME_RANGE(label=label, crossing=crossing[worst], lifetime=lifetime)]


def share_behind_barriers(grid: HomeGrid, home_range: Range) -> float:
    """Estimate the share of all mice's time that W puts in places reachable only by a detour."""
    range_weights = grid.range_weights(home_range, by_site=False)
    homes = range_weights.cut_homes
    if not len(homes):
        return 0.0
    targets, weights = _sample_windows(range_weights, homes)
    weights *= grid.habitat_cells.ravel()[targets]
    middle = np.zeros(weights.shape, dtype=bool)
    middle[:, weights.shape[1] // 2, weights.shape[2] // 2] = True
    bottleneck = _widest_path(weights, middle)
    remote = (weights * (weights > REMOTE_RATIO * bottleneck) * (bottleneck > 0)).sum((1, 2))
    shares = remote / (weights * (bottleneck > 0)).sum((1, 2))
    return float(shares.mean() * len(homes) / grid.habitat.sum())


def share_beyond_avoided_ground(grid: HomeGrid, home_range: Range) -> float:
    """Estimate the largest share of one mouse's time that W puts beyond a road, or the like.

    The ranges that are most divided have their home on the avoided ground, so those are sampled.
    """
    from scipy import ndimage  # slow to import

    if home_range.preference is None:
        return 0.0
    range_weights = grid.range_weights(home_range, by_site=False)
    preference = grid.preference(home_range.preference)
    window = range_weights.windows(np.arange(1))[1].shape[1:]
    margins = [(side, side) for side in window]
    padded = np.pad(preference, margins, "wrap" if grid.periodic else "edge")
    sides = ndimage.grey_closing(padded, window)[window[0] : -window[0], window[1] : -window[1]]
    homes = np.flatnonzero(grid.on_sites(sides > DIVIDING_RATIO * preference) & grid.habitat)
    if not len(homes):
        return 0.0
    targets, weights = _sample_windows(range_weights, homes)
    preferred = preference.ravel()[targets]
    preferred *= weights > SELDOM_VISITED * weights.max((1, 2), keepdims=True)
    middle = np.zeros(weights.shape, dtype=bool)
    middle[:, window[0] // 2, window[1] // 2] = True
    weights *= preferred * (_widest_path(preferred, middle) > 0)
    heaviest = weights.reshape(len(weights), -1).argmax(1)[:, None, None]
    favourite = np.arange(weights[0].size).reshape(window) == heaviest
    both_sides = np.minimum(preferred, (preferred * favourite).max((1, 2), keepdims=True))
    beyond = both_sides > DIVIDING_RATIO * _widest_path(preferred, favourite)
    return float(((weights * beyond).sum((1, 2)) / (weights.sum((1, 2)) + 1e-300)).max())


def _sample_windows(range_weights: RangeWeights, homes: Array) -> tuple[Array, Array]:
    """Return the `windows` of an affordable random sample of some homes."""
    window = range_weights.windows(homes[:1])[1].size
    count = min(len(homes), max(SAMPLED_ENTRIES // window, 20))
    return range_weights.windows(np.random.default_rng(0).choice(homes, count, False))


def _widest_path(values: Array, start: Array) -> Array:
    """Return the least value on the best path from the `start` mask to each of [window, y, x]."""
    from scipy import ndimage  # slow to import

    neighbours = ndimage.generate_binary_structure(2, 1)[None]
    bottleneck: Array = values * start
    while True:
        wider = np.minimum(ndimage.maximum_filter(bottleneck, footprint=neighbours), values)
        if np.array_equal(wider, bottleneck):
            return bottleneck
        bottleneck = wider
