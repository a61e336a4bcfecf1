"""Abramson, Giuggioli and Kenkre (2005), The Hantavirus-Rodent model: movement and recaptures.

The source gives no values of the diffusion constant D (m²/day) or of the home range σ (m), so
those here are assumed. MSD is the mean squared displacement.
"""

import math
from functools import partial

import numpy as np
import pandas as pd
from scipy.integrate import dblquad
from scipy.spatial.distance import cdist

import mean_field
from abm import load_scenario, simulate, table
from abm.scenario.schema import TrapGrid
from experiments.papers.checks import CLOSED_FORM, SELF_COMPARISON, STEP_BIAS, TUNED
from experiments.papers.result import SERIES, Curve, Effort, Finding, Panel
from experiments.papers.simulation import Array, simulate_one
from experiments.trapping.labels import AGES

LATTICE_BIAS = 0.001  # the relative error in an MSD that comes from walking on a lattice

# These values repeat the preset agk_movement_by_age.
MOVEMENT = {  # D and σ
    "juvenile": (30, 8),
    "subadult": (100, math.inf),
    "adult": (200, 20),
    "transient": (300, math.inf),
}
MATURATION_RATE, SETTLING_RATE, TRANSIENT_SHARE = 0.048, 0.029, 0.2

# The virtual trapping of `recapture_distances`.
TRAP_GRID, TRAPPED_DIFFUSION = TrapGrid(traps=[7, 7], spacing=10), 50.0
TRAPPED_SIGMAS = {"small range": 8.0, "range and grid": 20.0, "no range": math.inf}
LAGS, CHECKED_LAGS = np.array([1, 2, 4, 8, 16, 32, 64]), (1, 4, 32)  # days
DISTANCE_BINS = np.arange(0, 91, 10.0)  # their centres, in metres

RECAPTURES = {  # by preset: the replicates of a quick run, and the printed probabilities by age
    "peromyscus_maniculatus": (6, (0.32, 0.48, 0.58)),
    "zygodontomys_brevicauda": (30, (0.13, 0.37, 0.49)),
}
RECAPTURE_TOLERANCE = 0.05


def movement_by_age(effort: Effort) -> Finding:
    """Reproduce the MSD of each life stage, and the distance from the nest to the adult home."""
    lags, fine, width = np.array([0.25, 0.5, 1, 2, 4, 8, 16]), np.geomspace(0.25, 16), 4000
    scale = effort.choose(full=8, quick=1)
    *snapshots, last = _track_founders("agk_movement_by_age", [*lags, 60], effort, scale)
    checks, curves = [], []
    for stage, (diffusion, sigma) in MOVEMENT.items():
        stayed = [mice[(mice["stage"] == stage) & (mice["stage_0"] == stage)] for mice in snapshots]
        squares = [(_displacements(mice, "{}_0", "{}", width) ** 2).sum(0) for mice in stayed]
        msd = _closed_form_msd(lags, diffusion, sigma)
        for index in (2, -1):
            name = f"MSD of {stage}s by day {lags[index]:g}, m²"
            checks.append(CLOSED_FORM.sampled(name, msd[index], squares[index], bias=LATTICE_BIAS))
        curves += [
            Curve(fine, _closed_form_msd(fine, diffusion, sigma), "formula", stage),
            Curve(lags, [values.mean() for values in squares], "agent means", stage, stage),
        ]

    grown = last[(last["stage_0"] == "juvenile") & last["stage"].isin(["adult", "transient"])]
    moves = _displacements(grown[grown["stage"] == "adult"], "home_{}_0", "home_{}", width)
    squared, is_transient = (moves**2).sum(0), grown["stage"] == "transient"
    juvenile_sigma, subadult_diffusion = MOVEMENT["juvenile"][1], MOVEMENT["subadult"][0]
    expected = 2 * juvenile_sigma**2 + 4 * subadult_diffusion * _mean_days_as_subadult(60)
    name = "Squared distance from nest to home, m²"
    checks += [
        CLOSED_FORM.sampled(name, expected, squared, bias=STEP_BIAS),
        CLOSED_FORM.sampled("Transients among new adults", TRANSIENT_SHARE, is_transient),
    ]
    shares, edges = np.histogram(np.sqrt(squared), np.arange(0, 320, 20), density=True)
    settled = Curve(edges[:-1] + 10, shares, "agents", "adult")
    panels = [
        Panel("Lag (days)", "MSD (m²)", curves, settings={"xscale": "log", "yscale": "log"}),
        Panel("From nest to home (m)", "Share for each metre", [settled], "Adults within 60 days"),
    ]
    caption = (
        "Preset agk_movement_by_age; all values are assumed. The mean squared displacement (MSD) "
        "levels off for juveniles around the nest and for adults in their range, and keeps growing "
        "for subadults and transients. A subadult makes its home where it becomes an adult."
    )
    return Finding(checks, panels, caption)


def _track_founders(
    preset: str, times: list[float], effort: Effort, scale: float
) -> list[pd.DataFrame]:
    """Simulate a preset, and return a table of the surviving initial mice at each of the times.

    The columns that end in "_0" hold each mouse's values at time 0.
    """
    scenario = load_scenario(preset, {"record.mice_at": [0, *times], "record.map_every": 1e9})
    mice = table(simulate_one(scenario, effort, replicates=1, scale=scale), "mice")
    first, *later = (frame.set_index("id") for _, frame in mice.groupby("time"))
    return [frame.join(first.add_suffix("_0"), how="inner") for frame in later]


def _displacements(mice: pd.DataFrame, start: str, end: str, width: float) -> Array:
    """Return the shortest vectors between two positions on a periodic square, as [axis, mouse].

    `start` and `end` are patterns of column names, such as "home_{}" for home_x and home_y.
    """
    direct = np.array([mice[end.format(axis)] - mice[start.format(axis)] for axis in "xy"])
    shortest: Array = (direct + width / 2) % width - width / 2
    return shortest


def _closed_form_msd(lag: Array, diffusion: float, sigma: float) -> Array:
    """Return the MSD of a walk in a harmonic home range, or of a free walk if σ is infinite."""
    if math.isinf(sigma):
        return 4 * diffusion * lag
    return -4 * sigma**2 * np.expm1(-diffusion * lag / sigma**2)


def _mean_days_as_subadult(within_days: float) -> float:
    """Return the mean time spent as a subadult by juveniles that are adult `within_days` later."""

    def moment(power: int) -> float:
        def weight(subadult: float, juvenile: float) -> float:
            exponent = -MATURATION_RATE * juvenile - SETTLING_RATE * subadult
            return subadult**power * math.exp(exponent)

        return float(dblquad(weight, 0, within_days, 0, lambda juvenile: within_days - juvenile)[0])

    return moment(1) / moment(0)


def home_range(effort: Effort) -> Finding:
    """Reproduce the walk in a harmonic home range, against its Fokker–Planck equation."""
    sigma, diffusion, spacing, width = 20, 200, 5, 500  # as in the preset agk_home_range
    start, times = 30, [0.25, 0.5, 1, 2, 4, 8]  # metres from home, and days
    snapshots = _track_founders("agk_home_range", times, effort, effort.choose(full=400, quick=60))
    solve = partial(mean_field.fokker_planck, home_sigma=sigma, diffusion=diffusion, start=start)
    solved, decay = solve(times), math.exp(-diffusion / sigma**2)
    day_1 = solved.sel(time=1)
    checks = [
        CLOSED_FORM.within("Mean place after a day, from 30 m out", start * decay, day_1["mean"]),
        CLOSED_FORM.within("Its variance", sigma**2 * (1 - decay**2), day_1["variance"]),
    ]

    initial = _displacements(snapshots[0], "home_{}_0", "{}_0", width).round()
    at_start, sites = np.abs(initial) == start, np.arange(-60, 75, spacing)
    curves, msd = [], []
    colours = dict(zip((0.25, 1, 8), SERIES, strict=False))
    for time, mice in zip(times, snapshots, strict=True):
        squares = (_displacements(mice, "{}_0", "{}", width) ** 2).sum(0)
        msd.append(squares.mean())
        if time not in colours:
            continue
        pde, day = solved.sel(time=time), f"day {time:g}"
        from_home = _displacements(mice, "home_{}", "{}", width)
        offsets = (from_home * np.sign(initial))[at_start].round()  # mirrored to start at +30 m
        deviations = (offsets - pde["mean"].item()) ** 2
        checks += [
            SELF_COMPARISON.sampled(f"Mean place on {day}, m", pde["mean"], offsets),
            SELF_COMPARISON.sampled(f"Its variance on {day}, m²", pde["variance"], deviations),
            SELF_COMPARISON.sampled(f"MSD by {day}, m²", pde["msd"], squares, bias=LATTICE_BIAS),
        ]
        density = (offsets[:, None] == sites).mean(0) / spacing
        curves += [
            Curve(pde["x"], pde["density"], "mean field", colours[time], day),
            Curve(sites, density, "agent means", colours[time]),
        ]
    radius, cumulative = sigma + spacing / 2, pde["density"].cumulative_integrate("x")
    below, above = np.interp([-radius, radius], pde["x"], cumulative)
    name = "Share within 22.5 m of home on day 8"
    checks.append(SELF_COMPARISON.sampled(name, above - below, np.abs(offsets) <= sigma))

    fine = solve(np.linspace(0, 8, 65))
    spread = [Curve(fine["time"], fine["msd"], "mean field"), Curve(times, msd, "agent means")]
    limits = {"xlim": (-65, 75)}
    panels = [
        Panel("Place on one axis (m)", "Probability density", curves, "", {"home": 0}, limits),
        Panel("Lag (days)", "MSD (m²)", spread),
    ]
    caption = (
        "Preset agk_home_range, with assumed D = 200 m²/day and σ = 20 m. Left: mice that were "
        "30 m from home, on a lattice of 5 m, over the solution of the Fokker–Planck equation. "
        "Right: the mean squared displacement (MSD) of all mice levels off at 4σ²."
    )
    return Finding(checks, panels, caption)


def recapture_distances(effort: Effort) -> Finding:
    """Reproduce the distances between recaptures on a trap grid, and how their MSD levels off."""
    checks, msd_curves, histograms = [], [], []
    colours = (SERIES[2], SERIES[0], SERIES[1])
    for (case, sigma), colour in zip(TRAPPED_SIGMAS.items(), colours, strict=True):
        captures = _simulate_captures(sigma, effort)
        moved = {lag: _distances_moved(captures, lag) for lag in LAGS.tolist()}
        msd = pd.DataFrame({lag: (moved[lag] ** 2).groupby(level=0).mean() for lag in moved})
        theory = {lag: _distance_distribution(sigma, lag) for lag in moved}
        formula = {lag: float(chance @ distance**2) for lag, (distance, chance) in theory.items()}
        msd_curves += [
            Curve(LAGS, list(formula.values()), "formula", colour),
            Curve(LAGS, msd, "agent means", colour, case),
        ]
        for lag in CHECKED_LAGS:
            checks.append(CLOSED_FORM.sampled(f"MSD at {lag} d, {case}", formula[lag], msd[lag]))
        if case != "range and grid":
            continue
        for lag, lag_colour in zip(CHECKED_LAGS, colours, strict=True):
            shares = np.array([_share_in_each_bin(run) for _, run in moved[lag].groupby(level=0)])
            expected = _share_in_each_bin(*theory[lag])
            histograms += [
                Curve(DISTANCE_BINS, expected, "formula", lag_colour),
                Curve(DISTANCE_BINS, shares, "agent means", lag_colour, f"after {lag} d"),
            ]
            name = f"Share of moves under 15 m at {lag} d, {case}"
            checks.append(CLOSED_FORM.sampled(name, expected[:2].sum(), shares[:, :2].sum(1)))
    lag_axis = {"xscale": "log", "xticks": LAGS, "xticklabels": LAGS, "ylim": (0, None)}
    panels = [
        Panel("Distance moved (m)", "Share of pairs", histograms, "σ = 20 m"),
        Panel("Lag (days)", "MSD (m²)", msd_curves, settings=lag_axis),
    ]
    caption = (
        "Mice with D = 50 m²/day and σ = 8 m, 20 m or no range (assumed values), trapped nightly "
        "on grids of 7 × 7 traps 10 m apart. The MSD levels off because of the range, of the grid, "
        "or of both. The formula weighs each pair of traps by the Gaussian chance of that move."
    )
    return Finding(checks, panels, caption)


def _simulate_captures(sigma: float, effort: Effort) -> pd.DataFrame:
    """Return the captures of 90 nights on 16 trap grids, of mice that neither breed nor die."""
    tables = {
        "run": {"duration": 90, "step": 1, "replicates": effort.choose(full=24, quick=10)},
        "space": {"cells": [24, 24], "cell_size": 25, "boundary": "periodic"},
        "habitat": {"capacity": math.inf},
        "population": {"birth_rate": 0, "death_rate": 0},
        "movement": {"diffusion": TRAPPED_DIFFUSION, "home_sigma": sigma},
        "initial": {"density": 30},
        "record": {"map_every": 90},
        "trapping": {
            "grid": TRAP_GRID.model_dump(),
            "centres": [[x, y] for x in range(75, 600, 150) for y in range(75, 600, 150)],
            "nights": 90,
            "sessions": 1,
            "trappability": 1,
            "single_catch": False,
        },
    }
    return table(simulate(load_scenario(tables), threads=effort.threads), "captures")


def _distances_moved(captures: pd.DataFrame, lag: int) -> "pd.Series[float]":
    """Return the distances between a mouse's captures `lag` nights apart, indexed by replicate."""
    keys = ["replicate", "id", "site", "occasion"]
    first = captures[[*keys, "x", "y"]]
    pairs = first.merge(first.assign(occasion=first["occasion"] - lag), on=keys)
    distances = np.hypot(pairs["x_x"] - pairs["x_y"], pairs["y_x"] - pairs["y_y"])
    return distances.set_axis(pairs["replicate"])


def _distance_distribution(sigma: float, lag: float) -> tuple[Array, Array]:
    """Return each pair of traps' distance d, and the probability of that move, ∝ exp(−d²/MSD).

    A trapped mouse was anywhere within the reach r of its trap, which adds r² to the MSD.
    """
    msd = _closed_form_msd(np.asarray(lag), TRAPPED_DIFFUSION, sigma)
    distances = cdist(TRAP_GRID.offsets(), TRAP_GRID.offsets()).ravel()
    weights = np.exp(-(distances**2) / (msd + (TRAP_GRID.spacing / 2) ** 2))
    return distances, weights / weights.sum()


def _share_in_each_bin(distances: Array, weights: Array | None = None) -> Array:
    """Return the normalised histogram of the distances, in bins 10 m wide."""
    counts = np.histogram(distances, np.append(DISTANCE_BINS, 100) - 5, weights=weights)[0]
    shares: Array = counts / counts.sum()
    return shares


def recapture_probabilities(effort: Effort) -> Finding:
    """Reproduce the probability of recapture by age, for the two species that the source gives."""
    checks, panels = [], []
    for preset, (replicates, printed) in RECAPTURES.items():
        replicates *= effort.choose(full=3, quick=1)
        results = simulate(preset, replicates=replicates, threads=effort.threads)
        captures = table(results, "captures")
        mice = captures.groupby("id").agg(age=("age", "first"), captures=("age", "size"))
        shares = [float((mice["captures"][mice["age"] == age] > 1).mean()) for age in AGES]
        species = preset.replace("_", " ").capitalize()
        for age, expected, share in zip(AGES, printed, shares, strict=True):
            name = f"{species}, {age}s caught again"
            checks.append(TUNED.absolute(name, expected, share, RECAPTURE_TOLERANCE, "=", "agents"))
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
