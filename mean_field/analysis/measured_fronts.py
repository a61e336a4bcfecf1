"""Fronts measured on the maps of a run, of the agents or of the mean field."""

from typing import Literal

import numpy as np
import xarray as xr

from abm.errors import InputError
from abm.scenario.schema import INFECTED
from mean_field.equations.state import Array

FRONTS = ["population", "infection"]
EDGE = 0.05  # the share of the map in which the far edge distorts a front
FADED = 0.5  # no front if the density ends below this share of its mid-run value, without advancing


def measure_fronts(
    results: xr.Dataset, *, axis: Literal["x", "y"] = "x", level: float = 0.5
) -> xr.Dataset:
    """Measure the fronts of the population and of the infection as they advance along an axis.

    A front is the farthest point at which the density, averaged across the axis, is `level` times
    the density behind it. Speed and delay come from the later half of the front's path. A density
    that fades without advancing, as an infection does below its threshold, has no front.

    Args:
        results: A run with maps, of the agents or of the mean field.
        axis: The axis along which the fronts advance, in either direction.
        level: The share of the density behind a front that marks it, between 0 and 1.

    Returns:
        `position` [front, replicate, map_time], NaN where there is no front; `speed` [front,
        replicate]; `lag` [replicate, map_time], the distance by which the infection trails; and
        `delay` [replicate], the mean lag over the population's speed.
    """
    if axis not in ("x", "y") or not 0 < level < 1:
        raise InputError(f"axis = {axis!r}, level = {level:g}: give 'x' or 'y', and 0 < level < 1.")
    if "map" not in results or results.sizes[axis] < 3:
        raise InputError(f"These results have no map along {axis}. Give the scenario space.cells.")
    maps, across = results["map"].astype(float), "y" if axis == "x" else "x"
    infected = maps.where(maps["state"].isin(INFECTED), 0 * maps)
    profiles = np.array(
        [part.sum("state", skipna=False).mean(across).fillna(0) for part in (maps, infected)]
    )
    places, times = results[axis].to_numpy(), results["map_time"].to_numpy()
    direction = _direction(profiles[:, :, 0].sum(1))
    onward = direction * places[::direction]
    reached = np.array([_positions(part[..., ::direction], onward, level) for part in profiles])
    speed = np.array([[_speed(times, path) for path in front] for front in reached])
    lag = reached[0] - reached[1]
    late_lags = (path[_later_half(path)] for path in lag)
    mean_lag = np.array([late.mean() if late.size else np.nan for late in late_lags])
    return xr.Dataset(
        {
            "position": (("front", "replicate", "map_time"), direction * reached),
            "speed": (("front", "replicate"), speed),
            "lag": (("replicate", "map_time"), lag),
            "delay": ("replicate", mean_lag / np.where(speed[0] > 0, speed[0], np.nan)),
        },
        {"front": FRONTS, "replicate": results["replicate"], "map_time": results["map_time"]},
    )


def _direction(first: Array) -> int:
    """Return +1 or −1: the direction in which more land is empty in the first profiles."""
    room = np.argmax(first[:, ::-1] > 0, axis=1) - np.argmax(first > 0, axis=1)
    return 1 if room.sum() >= 0 else -1


def _positions(profiles: Array, places: Array, level: float) -> Array:
    """Return the position of a front that moves upwards, in profiles [replicate, frame, place]."""
    positions = np.full(profiles.shape[:2], np.nan)
    for replicate, frames in enumerate(profiles):
        occupied = np.flatnonzero(frames.any(1))
        if not len(occupied):
            continue
        halfway, last = occupied[len(occupied) // 2], occupied[-1]
        threshold = level * _density_behind(frames[last])
        for frame, profile in enumerate(frames):
            above = np.flatnonzero(profile >= threshold)
            if above.size and above[-1] + 1 < (1 - EDGE) * len(places):
                pair = [above[-1] + 1, above[-1]]
                positions[replicate, frame] = np.interp(threshold, profile[pair], places[pair])
        then, now = positions[replicate, [halfway, last]]
        fades = _density_behind(frames[last]) < FADED * _density_behind(frames[halfway])
        if fades and np.isfinite(now) and not now > then:
            positions[replicate] = np.nan
    return positions


def _density_behind(profile: Array) -> float:
    """Return the density behind a front: the one at which the median mouse lives."""
    return float(np.quantile(profile, 0.5, weights=profile, method="inverted_cdf"))


def _later_half(path: Array) -> Array:
    """Return the indices of the later half of the finite values in a path."""
    seen = np.flatnonzero(np.isfinite(path))
    return seen[len(seen) // 2 :]


def _speed(times: Array, path: Array) -> float:
    """Return the least-squares slope of a front's position over the later half of its path."""
    late = _later_half(path)
    return float(np.polyfit(times[late], path[late], 1)[0]) if len(late) > 1 else np.nan
