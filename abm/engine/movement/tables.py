"""Building the tables of the walk, in Python, before the kernels run.

`MovementTables` hold the exact distribution of one step of any length, as alias tables, and the
parameters of the same walk hop by hop. `Barriers` say where the barriers are. Beyond its edges,
the map is mirrored or wrapped just as positions are. Lengths are in sites of width h.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from abm import limits
from abm.engine.machine.simd import padded
from abm.engine.movement.preference import contrast
from abm.engine.random import AliasTable, build_alias_table
from abm.engine.structures import Array, Barriers, HopTables, MovementTables
from abm.scenario.model import Model
from abm.scenario.movement import hop_rates, range_profile

NEGLIGIBLE_CHANCE = 1e-11  # below the resolution of an alias table
# A calibration or a study builds thousands of engines with a few dozen home ranges between them.
CACHED_TABLES = 48
LARGEST_CACHED_SIGMA = 40  # sites; the table of one such range takes a megabyte

HOP_LEVELS = 2**30  # the integer that stands for a probability of 1 in `HopTables`
SHARE_BEYOND_MARGIN = 3e-3  # of the steps that end away from home
FOUNDER_WALK = 10  # × σ²/D: how long a founder near a barrier walks before the run
LONGEST_WALK = 100  # × σ²/D: an offset is fully mixed by then, so a step need not hop for longer
CONTRAST_MIXED = 10  # the contrast of preference for which that holds; more needs a longer walk
UNBOUNDED = 2**24  # the reach of a free walker, whose hops count as an offset until they end

WINDOW_SIDE = 5  # cells
MAX_WINDOW_CELL = 4096  # sites; a window omits a wider cell's middle, to keep products in 32 bits
WINDOW_SHIFT = 28  # the fractional bits of `Barriers.per_site`
CELLS_IN_A_STRIP = 1 << 20
MAX_CLEARANCE = 255  # in units of `Barriers.unit`


def build_movement_tables(model: Model, step: float) -> MovementTables:
    """Tabulate the walk for a step of this length.

    An infinite step draws offsets from their stationary distribution, and moves no home.
    """
    movement, size = model.movement, model.site_size
    sigma, drift_rate = movement.sigma / size, movement.home_diffusion
    if model.landscape.cells == 1 and model.sites_per_cell == 1:  # there is nowhere to go
        sigma = drift_rate = np.zeros_like(sigma)
    drift = drift_rate * (0 if math.isinf(step) else step / size**2)
    hops = [d * step / size**2 if s else 0 for s, d in zip(sigma, movement.diffusion, strict=True)]
    is_small = sigma.max() <= LARGEST_CACHED_SIGMA
    build_offsets = _cached_offset_table if is_small else _offset_table
    offsets, reach = build_offsets(tuple(zip(sigma.tolist(), map(float, hops), strict=True)))
    drifts, drift_of = np.unique(drift, return_inverse=True)
    moves = [free_move_distribution(hops) for hops in drifts.tolist()]
    spreads = []
    if not model.landscape.habitat.all() or model.landscape.preference is not None:
        for class_sigma, index in zip(sigma.tolist(), drift_of, strict=True):
            spreads.append(np.convolve(range_profile(class_sigma), moves[index][0]))
    hop_rate = movement.diffusion * (sigma > 0) / size**2
    return MovementTables(
        wanders=bool(sigma.any()),
        drifts=bool(drift_rate.any()),  # for any step, or the draws of another would stay in use
        offsets=offsets,
        moves=build_alias_table(moves, drift_of),
        reach=reach,
        hops=_build_hop_tables(sigma, hop_rate, step, drift, spreads, contrast(model.landscape)),
    )


def _offset_table(walks: tuple[tuple[float, float], ...]) -> tuple[AliasTable, NDArray[np.int64]]:
    """Return the table of next offsets and the reach by class, from each class's σ and hops."""
    distinct = sorted(set(walks))
    blocks = [offset_transition_matrix(*walk) for walk in distinct]
    block_of = np.array([distinct.index(walk) for walk in walks])
    reach = np.array([len(block) // 2 for block in blocks], dtype=np.int64)
    return build_alias_table(blocks, block_of), reach[block_of]


_cached_offset_table = lru_cache(CACHED_TABLES)(_offset_table)


def offset_transition_matrix(sigma: float, hops: float) -> Array:
    """Return exp(Qt) as [offset, next offset] on one axis, for σ in sites and `hops` = Dt/h²."""
    profile = range_profile(sigma)
    if sigma == 0 or math.isinf(hops):
        return np.tile(profile, (len(profile), 1))
    up, down = hop_rates(sigma)
    coupling = np.sqrt(up[:-1] * down[1:])  # detailed balance makes Q similar to a symmetric matrix
    symmetric = np.diag(-up - down) + np.diag(coupling, 1) + np.diag(coupling, -1)
    rates, modes = np.linalg.eigh(symmetric)
    root = np.sqrt(profile)
    matrix: Array = (modes * np.exp((rates - rates.max()) * hops)) @ modes.T * root / root[:, None]
    return matrix


def free_move_distribution(hops: float) -> Array:
    """Return the distribution of a free walk's move on one axis, as a row centred on 0.

    A move of k sites has the probability exp(−2a) I_k(2a), where a = `hops` = Dt/h².
    """
    spread = math.sqrt(2 * hops)
    hint = "Lower run.step or the diffusion, or raise space.cell_size and the smallest home_sigma."
    limits.check_limit("sites for one step of a walker", spread, limits.STRIDE_IN_SITES, hint)
    ratios = [0.0]  # I_k / I_(k−1), downwards from far in the tail, where this recurrence is stable
    for k in range(math.ceil(12 * spread) + 20, 0, -1):
        ratios.append(hops / (k + hops * ratios[-1]))
    half = np.cumprod([1.0, *ratios[:0:-1]], dtype=np.float64)
    half /= 2 * half.sum() - 1
    half = half[half > NEGLIGIBLE_CHANCE]
    return np.concatenate([half[:0:-1], half])[None]


def _build_hop_tables(
    sigma: Array,
    hop_rate: Array,
    step: float,
    drift: Array,
    spreads: Sequence[Array],
    contrast: float,
) -> HopTables:
    """Tabulate the hop-by-hop walk of each class.

    By class, `sigma` is in sites, `hop_rate` is the offset's D/h², `drift` is the home's
    D × step/h², and `spreads` is the distribution of the offset plus the home's move on one axis.
    Without barriers or preference, `spreads` is empty and the tables are placeholders. `contrast`
    is the largest ratio of preferences, by which the far edge of a range may gain in use.
    """
    rows = np.zeros((len(spreads) or 1, 6))
    for kind, spread in enumerate(spreads):
        rows[kind, 0] = _barrier_margin(spread, SHARE_BEYOND_MARGIN / contrast)
        rows[kind, 1:] = _hop_parameters(sigma[kind], hop_rate[kind], step, drift[kind], contrast)
    margin, tries, each_way, pull, offset_share, reach = rows.T
    means, mean_of = np.unique(tries, return_inverse=True)
    return HopTables(
        margin=padded(margin, np.int32),
        base_tries=padded(np.floor(tries), np.int32),
        extra_tries=build_alias_table([_centred_poisson(mean) for mean in means], mean_of),
        each_way=padded(np.round(each_way * HOP_LEVELS), np.int32),
        pull=padded(np.round(pull * HOP_LEVELS), np.int32),
        offset_share=padded(np.round(offset_share * HOP_LEVELS), np.int32),
        reach=padded(reach, np.int32),
    )


def _barrier_margin(spread: Array, share: float) -> int:
    """Return the distance from home, in sites, beyond which very few steps end.

    `spread` is the distribution of a step's end on one axis. A step beyond the margin may be drawn
    again near a barrier, and so be lost. The limit is a `share` of the steps that leave home.
    Otherwise short steps, most of which go nowhere, would lose all movement along a barrier.
    """
    half = spread[len(spread) // 2 :]
    either_way = np.append(half[0], 2 * half[1:])
    farther = np.append(either_way[:0:-1].cumsum()[::-1], 0)

    def chance_beyond(radius: int) -> float:
        across = np.sqrt(np.maximum(radius**2 - np.arange(len(half)) ** 2, 0)).astype(int)
        chances = farther[np.minimum(across, len(half) - 1)]
        chances[radius + 1 :] = 1
        return float(either_way @ chances)

    rare = share * chance_beyond(0)
    return bisect_left(range(2 * len(half)), True, key=lambda radius: chance_beyond(radius) <= rare)


def _hop_parameters(
    sigma: float, hop_rate: float, step: float, drift: float, contrast: float
) -> tuple[float, ...]:
    """Return one class's mean tries in a step, `each_way`, `pull`, `offset_share` and reach."""
    if sigma == 0:
        return 4 * drift, 0.5, 0, 1, UNBOUNDED
    longest = FOUNDER_WALK * sigma**2 if math.isinf(step) else LONGEST_WALK * max(sigma**2, drift)
    longest *= max(contrast / CONTRAST_MIXED, 1)
    hops, (up, down) = min(hop_rate * step, longest), hop_rates(sigma)
    reach, offset_tries = len(up) // 2, hops * float((up + down).max())
    on_an_axis = offset_tries + 2 * drift
    each_way, pull = np.array([up[reach], up[reach - 1] - up[reach]]) * hops / on_an_axis
    return 2 * on_an_axis, each_way, pull, offset_tries / on_an_axis, reach


def _centred_poisson(mean: float) -> Array:
    """Return the Poisson probabilities of the counts around floor(mean), as one centred row."""
    reach = math.ceil(7 * math.sqrt(mean)) + 10
    counts = math.floor(mean) + np.arange(-reach, reach + 1)
    if not mean:
        return np.array([counts == 0], dtype=float)
    logs = [
        k * math.log(mean) - math.lgamma(k + 1) if k >= 0 else -math.inf for k in counts.tolist()
    ]
    chances: Array = np.exp(np.array(logs) - mean)
    return chances[None]


def build_barriers(model: Model, reach: int, stride: int, sharp: NDArray[np.bool_]) -> Barriers:
    """Map each cell's distance to the nearest barrier, and the habitat in the window around it.

    `reach` is the largest offset, and `stride` the longest move of a home, both in sites. For the
    distance, the cells in the mask `sharp` count as barriers too.
    """
    landscape, sites = model.landscape, model.sites_per_cell
    if landscape.habitat.all() and not sharp.any():
        nothing = np.zeros(0, np.uint8), 1, np.zeros(0, np.int64), np.zeros((0, 0), np.uint32), 0
        return Barriers(*nothing, 0, 0)
    habitat = landscape.full(landscape.habitat)
    ny, nx = habitat.shape
    longest = math.ceil(math.sqrt(2) * (reach + stride))  # the farthest that a step ends from home
    unit = -(-longest // (MAX_CLEARANCE - 1))
    clearance = np.zeros((ny, nx), dtype=np.uint8)
    plain = habitat & ~sharp if sharp.any() else habitat
    for rows, gap in _distances_to_barriers(plain, longest // sites + 2, landscape.periodic):
        clearance[rows] = np.minimum(gap * sites, longest + unit) // unit
    within_reach = clearance.min(1).astype(int) * unit < longest

    border = -(-reach // sites) + WINDOW_SIDE // 2
    wide = np.pad(habitat, border + WINDOW_SIDE // 2, "wrap" if landscape.periodic else "symmetric")
    windows = np.zeros((ny + 2 * border, nx + 2 * border), dtype=np.uint32)
    for bit in range(WINDOW_SIDE**2):
        y, x = divmod(bit, WINDOW_SIDE)
        windows |= wide[y : y + len(windows), x : x + windows.shape[1]] * np.uint32(1 << bit)
    rows_before, width = np.append(0, within_reach.cumsum()), min(sites, MAX_WINDOW_CELL)
    per_site = -(-(1 << WINDOW_SHIFT) // width)
    return Barriers(clearance.ravel(), unit, rows_before, windows, int(border), width, per_site)


def _distances_to_barriers(
    habitat: NDArray[np.bool_], farthest: int, periodic: bool
) -> Iterator[tuple[slice, NDArray[np.float64]]]:
    """Yield strips of rows, each with the gap in cells between every cell and the nearest barrier.

    Gaps are exact only below `farthest`. The whole map would take more memory than its mice.
    """
    from scipy import ndimage  # slow to import

    ny, nx = habitat.shape
    above, beside = min(farthest, ny), min(farthest, nx) if periodic else 0
    wide = np.pad(habitat, ((above,) * 2, (beside,) * 2), "wrap" if periodic else "symmetric")
    height = max(CELLS_IN_A_STRIP // nx, 2 * above)
    for first in range(0, ny, height):
        strip = wide[first : first + height + 2 * above]
        gap = np.full(strip.shape, np.inf)
        if not strip.all():
            gap = ndimage.distance_transform_edt(ndimage.minimum_filter(strip, 3))
        yield slice(first, first + height), gap[above:-above, beside : beside + nx]
