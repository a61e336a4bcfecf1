"""The pair correlation of the agents, measured as the pair correction defines it."""

import tomllib
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import fft

from abm.errors import InputError
from abm.results.tables import table, table_names
from abm.scenario.classes import Classes
from abm.scenario.habitat import build_landscape
from abm.scenario.landscape import Landscape
from abm.scenario.loading import load_scenario
from mean_field.equations.state import Array
from mean_field.pairs.moments import PAIRS, pair_names
from mean_field.pairs.wavenumbers import REACH, lags, rings


def pair_correlation(results: xr.Dataset) -> xr.DataArray:
    """Return the pair correlation by distance, which shows how mice and infectious mice cluster.

    It is the number of pairs of mice that stand in cells a given distance apart, divided by the
    number expected by chance. Distances are rounded to whole cells, and only host species count.

    Args:
        results: A run of the agents with `record.mice_at`, or of `solve` with `pairs=True`.

    Returns:
        Values by `replicate`, `pair_time`, `pair` and `distance`. The expected number uses the
        mean of all replicates, so the estimate is the mean over them, and their spread gives its
        error. It is 1 where there are no mice.

    Raises:
        InputError: If the results hold neither positions nor a pair correlation.
    """
    if "pair_correlation" in results:
        return results["pair_correlation"]
    if "mice" not in table_names(results):
        raise InputError(
            "The pair correlation needs the positions of the mice. Run the agents with "
            "record.mice_at = [TIME], or use `solve --pairs`."
        )
    scenario = load_scenario(tomllib.loads(results.attrs["scenario"]))
    landscape, mice = build_landscape(scenario, Classes(scenario)), table(results, "mice")
    if "host" in results:
        mice = mice[mice["species"].isin(results["species"][results["host"] > 0].values)]
    places = mice[["x", "y"]].to_numpy()
    column, row = ((places - landscape.origin) // landscape.cell_size).astype(int).T
    mice = mice.assign(cell=row * landscape.shape[1] + column)

    names, times = pair_names(results["state"].values), np.unique(mice["time"])
    habitat = landscape.full(landscape.habitat).astype(float)
    pairs_of_cells = _pairs_by_distance(habitat, habitat, landscape)
    counted = np.zeros((results.sizes["replicate"], len(times), len(names), len(pairs_of_cells)))
    sizes = np.zeros((*counted.shape[:3], 2))
    for (replicate, time), present in mice.groupby(["replicate", "time"]):
        for number, name in enumerate(names):
            one, other = (
                np.bincount(chosen["cell"], minlength=landscape.cells).reshape(landscape.shape)
                for words in PAIRS[name]
                for chosen in [present[present["state"].isin(words)] if words else present]
            )
            place = (replicate, np.searchsorted(times, time), number)
            counted[place] = _pairs_by_distance(one, other, landscape)
            counted[place][0] -= one.sum() * (len(set(PAIRS[name])) == 1)  # a mouse with itself
            sizes[place] = one.sum(), other.sum()
    by_chance = (sizes.mean(0) / landscape.habitat_cells).prod(-1)[..., None] * pairs_of_cells
    ratio = np.divide(counted, by_chance, out=np.ones_like(counted), where=by_chance > 0)
    surplus = np.divide(sizes, sizes.mean(0), out=np.ones_like(sizes), where=sizes.mean(0) > 0) - 1
    ratio -= ratio.mean(0) * surplus.sum(-1, keepdims=True)  # the delta method
    return label_correlations(ratio, times.tolist(), names, landscape.cell_size)


def label_correlations(
    values: Array, times: Sequence[float], names: Sequence[str], cell_size: float
) -> xr.DataArray:
    """Wrap correlations [replicate, time, pair, distance] in a DataArray with named axes."""
    coords = {
        "replicate": np.arange(len(values)),
        "pair_time": np.array(times, dtype=float),
        "pair": list(names),
        "distance": cell_size * np.arange(values.shape[-1]),
    }
    return xr.DataArray(values, coords, list(coords), "pair_correlation")


def _pairs_by_distance(one: Array, other: Array, landscape: Landscape) -> Array:
    """Count the ordered pairs between two maps of counts, by their distance in whole cells."""
    shape = [n if landscape.periodic else fft.next_fast_len(n + REACH) for n in landscape.shape]
    by_lag = np.rint(fft.irfft2(fft.rfft2(one, shape).conj() * fft.rfft2(other, shape), shape))
    for axis, cells in enumerate(landscape.shape):
        apart = lags(cells, landscape.periodic)[0]
        back = -apart % shape[axis]
        both_ways = np.expand_dims(back != apart, 1 - axis)
        by_lag = by_lag.take(apart, axis) + both_ways * by_lag.take(back, axis)
    pairs: Array = ((rings(landscape.shape, landscape.periodic) > 0) * by_lag).sum((1, 2))
    return pairs
