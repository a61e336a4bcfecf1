"""The Fokker–Planck equation of one mouse about its home, on one axis:

    ∂P/∂t = ∂(U′P)/∂x + D ∂²P/∂x²,        U = D x² / 2σ².

It is solved on a fine grid with fluxes that keep detailed balance, and exactly in time. It shares
nothing with the agents' lattice, and so can check it.
"""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.linalg import eigh_tridiagonal

from abm.errors import InputError

FARTHEST_START = 6  # in σ
MARGIN = 7  # in standard deviations
POINTS_ON_A_SIDE = 600


def fokker_planck(
    times: ArrayLike, *, home_sigma: float, diffusion: float, start: float = 0.0
) -> xr.Dataset:
    """Return the distribution of one mouse's position, released at `start` with its home at x = 0.

    Args:
        times: The times since it set out.
        home_sigma: σ, the standard deviation of its position about home on each axis.
        diffusion: D, the diffusion coefficient of its Ornstein–Uhlenbeck walk.
        start: Its position at time 0, at most 6 σ from home.

    Returns:
        The probability `density` [time, x] on one axis, with its `mean` and `variance` [time];
        and `msd` [time], the mean squared displacement on two axes of a mouse that is first seen
        anywhere in its range, as in trapping.
    """
    times = np.ravel(times).astype(float)
    if not (0 < home_sigma < math.inf and 0 < diffusion < math.inf):
        raise InputError(
            f"home_sigma = {home_sigma:g}, diffusion = {diffusion:g}: make both finite and above 0."
        )
    if not times.size or not (np.isfinite(times) & (times >= 0)).all():
        raise InputError("times must be finite and not negative, such as [0.1, 1, 10].")
    if not abs(start) <= FARTHEST_START * home_sigma:
        raise InputError(f"start = {start:g} is over {FARTHEST_START} σ from home. Reduce it.")

    # In units of σ and σ²/D, on a grid through the start.
    first, elapsed = start / home_sigma, times * diffusion / home_sigma**2
    spacing = (MARGIN + abs(first)) / POINTS_ON_A_SIDE
    origin = POINTS_ON_A_SIDE + round(first / spacing)
    x = first + spacing * (np.arange(2 * POINTS_ON_A_SIDE + 1) - origin)
    root = np.exp(-(x**2) / 4)  # of the stationary density; it makes the generator symmetric
    root /= np.linalg.norm(root)
    leaving = np.append(root[1:] / root[:-1], 0) + np.append(0, root[:-1] / root[1:])
    rates, modes = eigh_tridiagonal(-leaving / spacing**2, np.full(len(x) - 1, spacing**-2))
    decay = np.exp(np.outer(elapsed, rates - rates.max()))

    chance = np.maximum((decay * modes[origin]) @ modes.T * root / root[origin], 0)
    mean = chance @ x
    msd = 4 * (1 - decay) @ ((root * x) @ modes) ** 2
    return xr.Dataset(
        {
            "density": (("time", "x"), chance / (spacing * home_sigma)),
            "mean": ("time", mean * home_sigma),
            "variance": ("time", (chance * (x - mean[:, None]) ** 2).sum(1) * home_sigma**2),
            "msd": ("time", msd * home_sigma**2),
        },
        {"time": times, "x": x * home_sigma},
    )
