"""Simulate captures of mice with known movement, independently of the fit and the engine."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from experiments.trapping.layouts import Layout
from experiments.trapping.survey import Survey

FOUR_MONTHS = [30 * month + night for month in range(4) for night in range(3)]


def grid(side=10, spacing=10.0):
    """Return a square grid of traps as a table of `trap`, `x` and `y`."""
    x, y = np.mgrid[:side, :side].reshape(2, -1) * spacing
    return pd.DataFrame({"trap": [f"T{number}" for number in range(side**2)], "x": x, "y": y})


def web():
    """Twelve spokes of twelve traps, 5 m apart near the hub and 10 m apart further out."""
    radii = np.array([5, 10, 15, *range(20, 101, 10)])
    points = np.outer(np.exp(2j * np.pi * np.arange(12) / 12), radii).ravel().round(2)
    return pd.DataFrame({"trap": [f"W{n}" for n in range(144)], "x": points.real, "y": points.imag})


def trap_walkers(
    traps,
    nights,
    *,
    sigma,
    diffusion,
    drift=0.0,
    mice=2000,
    box=False,
    radius=2.5,
    seed=1,
    variation=0.0,
):
    """Return captures: each night, a mouse within `radius` of a trap is in the nearest one.

    Homes are uniform far beyond the traps. Around its home a mouse follows an Ornstein–Uhlenbeck
    process or, with `box`, diffuses between walls σ√12 apart. With `variation`, σ is lognormal
    among mice, with that coefficient of variation and the median `sigma`.
    """
    generator = np.random.default_rng(seed)
    points = traps[["x", "y"]].to_numpy()
    reach = min(sigma * (1 + 2 * variation), np.sqrt(2 * diffusion * nights[-1] + 1))
    margin = 4 * np.sqrt(reach**2 + 2 * drift * nights[-1])
    homes = generator.uniform(points.min(0) - margin, points.max(0) + margin, (mice, 2))
    free = np.isinf(sigma)
    if variation:
        sigma = sigma * generator.lognormal(0, np.sqrt(np.log1p(variation**2)), (mice, 1))
    half = sigma * np.sqrt(3)
    offsets = np.zeros((mice, 2))
    if not free:
        draw = generator.uniform(-half, half, (mice, 2))
        offsets = draw if box else generator.normal(0, sigma, (mice, 2))
    tree, parts = KDTree(points), []
    for night, gap in zip(nights, np.diff(nights, prepend=nights[0]), strict=True):
        noise = generator.normal(size=(mice, 2))
        homes += generator.normal(0, np.sqrt(2 * drift * gap), (mice, 2))
        if box or free:
            offsets += np.sqrt(2 * diffusion * gap) * noise
            offsets = half - abs((offsets + half) % (4 * half) - 2 * half) if box else offsets
        else:
            memory = np.exp(-diffusion * gap / sigma**2)
            offsets = memory * offsets + sigma * np.sqrt(1 - memory**2) * noise
        distance, trap = tree.query(homes + offsets, distance_upper_bound=radius)
        caught = np.flatnonzero(np.isfinite(distance))
        parts.append(traps.iloc[trap[caught]].assign(id=caught, occasion=night + 1))
    return pd.concat(parts, ignore_index=True)


def choosy_walkers(traps, nights, preference, *, sigma=15, mice=1200, homes=None, seed=1):
    """Return captures of mice whose time at y is proportional to w(y) G(y − home).

    `preference` gives w at an array of positions, and `homes` likewise the relative density of
    homes, which is otherwise even. Each night's position is drawn afresh, by rejection sampling,
    and a mouse within 4 m of a trap is caught in it. `sigma` may hold a value for each night.
    """
    generator = np.random.default_rng(seed)
    points, margin = traps[["x", "y"]].to_numpy(), 4 * np.max(sigma)
    centres = generator.uniform(points.min(0) - margin, points.max(0) + margin, (mice, 2))
    if homes is not None:
        centres = centres[generator.random(mice) < homes(centres) / homes(centres).max()]
    tree, parts, highest = KDTree(points), [], preference(centres).max()
    for night, spread in zip(nights, np.broadcast_to(sigma, len(nights)), strict=True):
        positions, waiting = centres.copy(), np.arange(len(centres))
        while len(waiting):
            positions[waiting] = generator.normal(centres[waiting], spread)
            chance = preference(positions[waiting]) / highest
            waiting = waiting[generator.random(len(waiting)) >= chance]
        distance, trap = tree.query(positions, distance_upper_bound=4)
        caught = np.flatnonzero(np.isfinite(distance))
        parts.append(traps.iloc[trap[caught]].assign(id=caught, occasion=night + 1))
    return pd.concat(parts, ignore_index=True)


def changing_walkers(densities, sigmas, *, variation=0.0, seed=1):
    """Return dated captures on `grid()`, from a session of three nights in each month from January.

    Each session has its density (mice/ha) and its median σ. The same mice return whenever the
    density is high enough, and keep their homes and their lognormal factors on σ, whose coefficient
    of variation is `variation`. A trap holds one mouse, so traps fill up at high density.
    """
    generator, traps = np.random.default_rng(seed), grid()
    counts = np.round(np.asarray(densities) * 2.5**2).astype(int)
    homes = generator.uniform(-80, 170, (counts.max(), 2))
    sizes = generator.lognormal(0, np.sqrt(np.log1p(variation**2)), (len(homes), 1))
    tree, rows = KDTree(traps[["x", "y"]]), []
    for month, (count, sigma) in enumerate(zip(counts, sigmas, strict=True)):
        for night in range(3):
            positions = generator.normal(homes[:count], sigma * sizes[:count])
            distance, trap = tree.query(positions, distance_upper_bound=4)
            caught = generator.permutation(np.flatnonzero(np.isfinite(distance)))
            date = f"{2020 + month // 12}-{month % 12 + 1:02}-{14 + night}"
            rows += [(trap[mouse], mouse, date) for mouse in caught]
    visits = pd.DataFrame(rows, columns=["place", "id", "date"]).drop_duplicates(["place", "date"])
    return visits.join(traps, on="place").drop(columns="place")


def as_survey(captures, traps):
    """Return simulated captures as a `Survey`, which is much quicker than reading them."""
    dated = "date" in captures
    days = captures["date"].to_numpy("datetime64[D]") if dated else captures["occasion"]
    rows = captures.assign(mouse=captures["id"], day=days.astype(float), site="", session="")
    rows = rows.assign(place=pd.Index(traps["trap"]).get_indexer(rows["trap"]), sex="", age="")
    layout = Layout(traps[["x", "y"]].to_numpy(), habitat=tuple(traps.get("habitat", ())))
    nights = rows[["site", "session", "day"]].drop_duplicates()
    rows = rows.sort_values(["mouse", "day"], ignore_index=True)
    return Survey("plain table", None, rows, {"": layout}, nights, rows[:0], [], "walkers", dated)
