"""Maps of risk, and refugia: where infection stays common in *lean times*, when it is scarcest."""

import math

import numpy as np
import pandas as pd
import scipy  # It loads a subpackage on first use, so most runs never pay for one.
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from abm.results.dataset import Description, describe_as
from abm.scenario.schema import INFECTED
from experiments.outcomes import host_map, states_of
from experiments.risks.time_course import HALF_A_MOUSE

Mask = NDArray[np.bool_]
LEAN_SHARE = 0.25  # the lean times are this share of the maps: those with the fewest infected mice
POOLED_MICE = 100  # a prevalence rests on about this many, so that chance makes few refugia
TOUCHING = np.ones((3, 3), dtype=bool)
REFUGIA = ("refugium", "area", "x", "y", "capacity", "prevalence", "share_of_infected", "holds")
MAPS = {
    "mean_infectious": Description("mean density of infectious mice", "density"),
    "presence": Description("chance that the pixel holds an infected mouse"),
    "lean_prevalence": Description("prevalence in lean times"),
    "refugium": Description("number of the refugium, or 0"),
    "exposure": Description("mean virus in the environment, over that of the habitat"),
}


def map_risk(results: xr.Dataset, prevalence: float) -> tuple[xr.Dataset, pd.DataFrame]:
    """Return the maps of risk over all the frames of `results`, and a row for each refugium."""
    density, per_density = results["map"], results["habitat_area_map"] * results.attrs["scale"]
    carriers = [state for state in states_of(results) if state in INFECTED]
    infected = density.sel(state=carriers).sum("state") * per_density.astype(np.float32)
    overall = infected.sum(("replicate", "y", "x")).to_numpy()
    lean = np.sort(np.argsort(overall, stable=True)[: math.ceil(LEAN_SHARE * len(overall))])
    over = ("replicate", "map_time")
    mice = host_map(results).isel(map_time=lean).mean(over) * per_density
    lean_infected = infected.isel(map_time=lean)

    side = _window_side(results, mice)
    pooled_mice = np.maximum(_window_sums(results, mice, side), np.finfo(float).tiny)
    lean_prevalence = _window_sums(results, lean_infected.mean(over), side) / pooled_mice
    habitat = per_density.to_numpy() > 0
    common = habitat & (lean_prevalence >= prevalence)
    # Pooling spreads a refugium by half a window, so pixels on its rim are judged unpooled.
    rim = _window_sums(results, habitat & ~common, side) > 0
    spilled = rim & (lean_infected.mean(over) <= prevalence * mice).to_numpy()
    labels = _label_refugia(results, common, spilled)
    maps = xr.Dataset(
        {
            "mean_infectious": density.sel(state="infectious", drop=True).mean(over, skipna=False),
            "presence": _presence(results, infected).mean(over),
            "lean_prevalence": (("y", "x"), lean_prevalence),
            "refugium": (("y", "x"), labels),
        },
        attrs={"pooled_pixels": side, "lean_times": density["map_time"].to_numpy()[lean]},
    ).where(per_density > 0)
    if "virus_map" in results:
        virus = results["virus_map"].astype(float).mean(over, skipna=False)
        maps["exposure"] = virus / (float(virus.weighted(results["habitat_area_map"]).mean()) or 1)
    describe_as(maps, MAPS, results.attrs["units"])
    return maps, _refugia_table(results, labels, lean_infected, mice.to_numpy())


def _presence(results: xr.Dataset, infected: xr.DataArray) -> xr.DataArray:
    """Return the chance of at least one infected mouse. A mean-field count is a Poisson mean."""
    if results.attrs["method"] in ("mean field", "pairs"):
        return infected.copy(data=-np.expm1(-infected.to_numpy()))
    return infected >= HALF_A_MOUSE


def _window_side(results: xr.Dataset, mice: xr.DataArray) -> int:
    """Return the side, in pixels, of a window that holds enough mice over all replicates."""
    in_a_pixel = float(mice.sum() / (results["habitat_area_map"] > 0).sum())
    if results.attrs["method"] in ("mean field", "pairs") or not in_a_pixel:
        return 1
    pixels = POOLED_MICE / (in_a_pixel * results.sizes["replicate"])
    side = pixels if 1 in mice.shape else math.sqrt(pixels)
    return 2 * math.ceil((min(side, max(mice.shape)) - 1) / 2) + 1


def _window_sums(results: xr.Dataset, counts: ArrayLike, side: int) -> NDArray[np.float64]:
    """Sum over a square window at each pixel. A running sum would leave errors in empty land."""
    sums = np.asarray(counts, dtype=np.float64)
    mode = "wrap" if results.attrs.get("boundary") == "periodic" else "reflect"
    for axis in (0, 1):
        sums = scipy.ndimage.correlate1d(sums, np.ones(side), axis, mode=mode)
    return np.asarray(sums)


def _label_refugia(results: xr.Dataset, inside: Mask, trimmed: Mask) -> NDArray[np.int64]:
    """Number the connected areas of `inside` from 1, largest first, without `trimmed` pixels."""
    labels, count = scipy.ndimage.label(inside, TOUCHING)
    if results.attrs.get("boundary") == "periodic":
        for first, last in ((labels[0], labels[-1]), (labels[:, 0], labels[:, -1])):
            while (apart := np.flatnonzero((first != last) & (first > 0) & (last > 0))).size:
                labels[labels == last[apart[0]]] = first[apart[0]]
    labels[trimmed] = 0
    areas = np.bincount(labels.ravel(), results["habitat_area_map"].to_numpy().ravel(), count + 1)
    areas[0] = np.inf
    ranks: NDArray[np.int64] = np.argsort(np.argsort(-areas, stable=True))[labels]
    return ranks


def _refugia_table(
    results: xr.Dataset,
    labels: NDArray[np.int64],
    infected: xr.DataArray,
    mice: NDArray[np.float64],
) -> pd.DataFrame:
    """Tabulate the refugia, from maps of `infected` by replicate and lean time, and mean hosts."""
    if not labels.any():
        return pd.DataFrame(columns=REFUGIA)

    def sum_by_refugium(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.bincount(labels.ravel(), values.ravel())[1:].astype(np.float64)

    ground, numbers = results["habitat_area_map"].to_numpy(), np.arange(1, labels.max() + 1)
    frames = infected.to_numpy().reshape(-1, *labels.shape)
    held, mean = np.array([sum_by_refugium(frame) for frame in frames]), frames.mean(0)
    areas, capacity = sum_by_refugium(ground), results["capacity_map"].fillna(0).to_numpy()
    rows, columns = np.transpose(scipy.ndimage.maximum_position(mean, labels, numbers))
    values = (
        numbers,
        areas,
        results["x"].to_numpy()[columns],
        results["y"].to_numpy()[rows],
        sum_by_refugium(ground * capacity) / areas,
        sum_by_refugium(mean) / np.maximum(sum_by_refugium(mice), np.finfo(float).tiny),
        sum_by_refugium(mean) / mean.sum(dtype=float),
        _presence(results, xr.DataArray(held)).to_numpy().mean(0),
    )
    return pd.DataFrame(dict(zip(REFUGIA, values, strict=True)))
