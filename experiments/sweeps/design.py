"""The points of a sweep, and the Sobol indices of what they gave."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm import limits
from abm.errors import InputError
from abm.scenario.loading import parse_value, plain_value

Axes = dict[str, list[Any]]
FEWEST_SOBOL_SAMPLES = 8


def parse_axis(text: str) -> tuple[str, list[Any]]:
    """Split "table.key=v1,v2,…" into the key and its TOML values."""
    key, equals, values = (part.strip() for part in text.partition("="))
    if not (key and equals and values):
        raise InputError(
            f"--vary {text}: write it as table.key=v1,v2, e.g. habitat.capacity=15,30."
        )
    try:
        return key, parse_value(key, f"[{values}]")
    except InputError:
        return key, [parse_value(key, value) for value in values.split(",")]


def checked_axes(vary: Mapping[str, Sequence[Any]]) -> Axes:
    axes = plain_value(vary)
    if not axes:
        raise InputError("A sweep needs a key to vary, as in --vary habitat.capacity=15,30.")
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"Give {key} a list of values to sweep over.")
        if len({repr(label(value)) for value in values}) < len(values):
            raise InputError(f"{key} has a value twice in the sweep. Give each once.")
    return dict(axes)


def label(value: Any) -> float | str:
    """Return a value as it stands in sweep.csv."""
    return float(value) if _is_number(value) and abs(value) < 2**53 else str(value)


def grid_points(axes: Axes) -> list[dict[str, Any]]:
    _check_size(math.prod(map(len, axes.values())))
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def sobol_points(axes: Axes, samples: int, seed: int) -> list[dict[str, Any]]:
    """Return Saltelli's sample, uniform from the least to the greatest value of each key."""
    from SALib.sample import sobol

    if samples < FEWEST_SOBOL_SAMPLES or samples & (samples - 1):
        raise InputError(f"--sobol {samples}: use a power of two from 8 up, such as 64 or 256.")
    for key, values in axes.items():
        if len(values) < 2 or not all(_is_number(v) and math.isfinite(v) for v in values):
            raise InputError(f"--sobol needs a range of finite numbers: --vary {key}=LOW,HIGH.")
    _check_size(samples * (len(axes) + 2))
    rows = sobol.sample(_problem(axes), samples, calc_second_order=False, seed=seed)
    return [dict(zip(axes, row, strict=True)) for row in rows.tolist()]


def sobol_indices(axes: Axes, outputs: NDArray[np.float64], seed: int) -> pd.DataFrame:
    """Return each key's first-order and total index, with half the width of its 95% interval."""
    from SALib.analyze import sobol

    names = {"S1": "first", "S1_conf": "first_margin", "ST": "total", "ST_conf": "total_margin"}
    if np.ptp(outputs) <= 1e-9 * np.abs(outputs).max():  # no variance to share out
        return pd.DataFrame({"key": list(axes), **dict.fromkeys(names.values(), math.nan)})
    found = sobol.analyze(_problem(axes), outputs, calc_second_order=False, seed=seed + 1)
    return pd.DataFrame({"key": list(axes), **{ours: found[name] for name, ours in names.items()}})


def _problem(axes: Axes) -> dict[str, Any]:
    bounds = [[min(values), max(values)] for values in axes.values()]
    return {"num_vars": len(axes), "names": list(axes), "bounds": bounds}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _check_size(points: int) -> None:
    limits.check_limit("points in the sweep", points, limits.SWEEP_POINTS, "Vary fewer values.")
