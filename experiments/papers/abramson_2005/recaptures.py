"""What traps see of the movement, with virtual traps."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from abm import load_scenario, simulate
from abm.results.tables import table
from abm.scenario.schema import TrapGrid
from experiments.papers.checks import Check, sampled
from experiments.papers.panels import SERIES, Curve, Panel
from experiments.papers.result import Effort, Finding
from experiments.trapping.labels import AGES

Array = NDArray[np.float64]

PRINTED = {
    "peromyscus_maniculatus": (0.32, 0.48, 0.58),
    "zygodontomys_brevicauda": (0.13, 0.37, 0.49),
}
REPLICATES = {"peromyscus_maniculatus": 6, "zygodontomys_brevicauda": 30}
NEAR_ENOUGH = 0.05

GRID, DIFFUSION = TrapGrid(traps=[7, 7], spacing=10), 50.0
SIGMAS = {"small range": 8.0, "range and grid": 20.0, "no range": math.inf}
LAGS, TIME_SCALES = np.array([1, 2, 4, 8, 16, 32, 64]), (1, 4, 32)
SHADES = (SERIES[2], SERIES[0], SERIES[1])
DISTANCES = np.arange(0, 91, 10.0)


def probabilities(effort: Effort) -> Finding:
    checks, panels = [], []
    for preset, printed in PRINTED.items():
        replicates = REPLICATES[preset] * effort.choose(full=3, quick=1)
        captures = table(
            simulate(preset, replicates=replicates, threads=effort.threads), "captures"
        )
        mice = captures.groupby("id").agg(age=("age", "first"), captures=("age", "size"))
        shares = [float((mice["captures"][mice["age"] == age] > 1).mean()) for age in AGES]
        species = preset.replace("_", " ").capitalize()
        checks += [
            Check(
                f"{species}, {age}s caught again", "agents", value, share, NEAR_ENOUGH, kind="tuned"
            )
            for age, value, share in zip(AGES, printed, shares, strict=True)
        ]
        curves = [
            Curve(range(3), shares, "agent means", SERIES[0]),
            Curve(range(3), printed, "source"),
        ]
        axes = {"xticks": range(3), "xticklabels": AGES, "xlim": (-0.5, 2.5), "ylim": (0, 0.7)}
        panels.append(Panel("Age at first capture", "Caught again", curves, species, settings=axes))
    caption = (
        "Presets peromyscus_maniculatus (four webs of 144 traps, three nights a month for three "
        "years) and zygodontomys_brevicauda (nine grids of 7 × 7 traps, three nights a month for "
        "six months). These designs are assumed, and the trappabilities were tuned to these "
        "figures: so the model can give them, but does not predict them."
    )
    return Finding(checks, panels, caption)


def statistics(effort: Effort) -> Finding:
    checks, saturation, distributions = [], [], []
    for (name, sigma), colour in zip(SIGMAS.items(), SHADES, strict=True):
        captures = _trap_walkers(sigma, effort)
        moves = {lag: _moves(captures, lag) for lag in LAGS.tolist()}
        msd = pd.DataFrame({lag: (far**2).groupby(level=0).mean() for lag, far in moves.items()})
        expected = {lag: _expected_moves(sigma, lag) for lag in moves}
        formula = {lag: float(chance @ far**2) for lag, (far, chance) in expected.items()}
        saturation += [
            Curve(LAGS, list(formula.values()), "formula", colour),
            Curve(LAGS, msd, "agent means", colour, name),
        ]
        checks += [
            sampled(f"MSD at {lag} d, {name}", formula[lag], msd[lag], kind="closed form")
            for lag in TIME_SCALES
        ]
        if name != "range and grid":
            continue
        for lag, shade in zip(TIME_SCALES, SHADES, strict=True):
            shares = np.array([_shares(far) for _, far in moves[lag].groupby(level=0)])
            wanted = _shares(*expected[lag])
            distributions += [
                Curve(DISTANCES, wanted, "formula", shade),
                Curve(DISTANCES, shares, "agent means", shade, f"after {lag} d"),
            ]
            quantity = f"Share of moves under 15 m at {lag} d, {name}"
            checks.append(
                sampled(quantity, wanted[:2].sum(), shares[:, :2].sum(1), kind="closed form")
            )
    lag_axis = {"xscale": "log", "xticks": LAGS, "xticklabels": LAGS, "ylim": (0, None)}
    panels = [
        Panel("Distance moved (m)", "Share of pairs", distributions, "σ = 20 m"),
        Panel("Lag (days)", "MSD (m²)", saturation, settings=lag_axis),
    ]
    caption = (
        "Mice with D = 50 m²/day and σ = 8 m, 20 m or no range (assumed values), trapped nightly "
        "on grids of 7 × 7 traps 10 m apart. The MSD levels off because of the range, of the grid, "
        "or of both. The formula weighs each pair of traps by the Gaussian chance of that move."
    )
    return Finding(checks, panels, caption)


def _trap_walkers(sigma: float, effort: Effort) -> pd.DataFrame:
    tables = {
        "run": {"duration": 90, "step": 1, "replicates": effort.choose(full=24, quick=10)},
        "space": {"cells": [24, 24], "cell_size": 25, "boundary": "periodic"},
        "habitat": {"capacity": math.inf},
        "population": {"birth_rate": 0, "death_rate": 0},
        "movement": {"diffusion": DIFFUSION, "home_sigma": sigma},
        "initial": {"density": 30},
        "record": {"map_every": 90},
        "trapping": {
            "grid": GRID.model_dump(),
            "centres": [[x, y] for x in range(75, 600, 150) for y in range(75, 600, 150)],
            "nights": 90,
            "sessions": 1,
            "trappability": 1,
            "single_catch": False,
        },
    }
    return table(simulate(load_scenario(tables), threads=effort.threads), "captures")


def _moves(captures: pd.DataFrame, lag: int) -> "pd.Series[float]":
    """Return the distance between each two captures of a mouse at one site, by replicate."""
    keys = ["replicate", "id", "site", "occasion"]
    first = captures[[*keys, "x", "y"]]
    pairs = first.merge(first.assign(occasion=first["occasion"] - lag), on=keys)
    far = np.hypot(pairs["x_x"] - pairs["x_y"], pairs["y_x"] - pairs["y_y"])
    return far.set_axis(pairs["replicate"])


def _expected_moves(sigma: float, lag: float) -> tuple[Array, Array]:
    """Return the distance and the chance of each pair of traps, ∝ exp(−d²/MSD).

    A mouse is anywhere within the reach r of its trap, which adds r² to the MSD.
    """
    free = 4 * DIFFUSION * lag
    msd = free if math.isinf(sigma) else 4 * sigma**2 * -math.expm1(-free / (4 * sigma**2))
    far = cdist(GRID.offsets(), GRID.offsets()).ravel()
    weight = np.exp(-(far**2) / (msd + (GRID.spacing / 2) ** 2))
    return far, weight / weight.sum()


def _shares(far: Array, weights: Array | None = None) -> Array:
    counts = np.histogram(far, np.append(DISTANCES, 100) - 5, weights=weights)[0]
    shares: Array = counts / counts.sum()
    return shares
