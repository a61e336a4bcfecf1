"""Simulate trapping and blood tests in an open population, independently of the product's code.

Mice arrive as juveniles in a Poisson process, keep one home, and die at a constant rate. The
population is closed during a session: each mouse is as it was on the session's first night.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

MONTH, YEAR = 30.0, 365.25
START = np.datetime64("2015-01-01")
LIFETIMES = 9  # Arrivals begin this many mean lifetimes before the first night.


@dataclass(frozen=True)
class Mice:
    """The true parameters. `g0`, `sigma` and `survival` may be pairs, for females and males."""

    density: float = 15.0  # Residents a hectare, on average over the year.
    g0: float | tuple = 0.15
    sigma: float | tuple = 15.0
    survival: float | tuple = 0.7  # Over 30 days.
    male_share: float = 0.5  # Of those that arrive.
    juvenile_days: float = 20.0  # The means of exponential stays.
    subadult_days: float = 25.0
    season: tuple | None = None  # Days of the year from and to which mice breed and arrive.
    breeding_share: float = 0.7  # Of adults, in season.
    transients: float = 0.0  # A hectare: adults that are there for one session only.
    trap_response: float = 1.0  # Times the odds g0/(1 − g0), at a trap known from this session.
    trap_deaths: float = 0.0  # The chance that a capture kills.
    force_of_infection: float = 0.0  # A day, from arrival.
    maternal_share: float = 0.0  # Of juveniles: positive until they are subadults.
    tested_share: float = 1.0  # The chance of a test at a mouse's first capture in a session.


@dataclass(frozen=True)
class Site:
    """Traps (`trap`, `x`, `y`), and for each session its nights, as days from `START`."""

    traps: pd.DataFrame = field(default_factory=lambda: square_grid())
    sessions: list = field(default_factory=lambda: schedule())
    abundance: float = 1.0  # Times the density.


class Trapped(NamedTuple):
    """The simulated captures and traps, and the `truth` for each site and session.

    In `truth`, `density`, `female_density` and `male_density` are expected values, and
    `realised_density` is that of the mice alive in the whole simulated area; all count transients.
    Of the mice `caught`, `new` had no tag, and `new_transients` of those were transients.
    """

    captures: pd.DataFrame
    traps: pd.DataFrame
    truth: pd.DataFrame


def square_grid(side=10, spacing=10.0):
    x, y = np.mgrid[:side, :side].reshape(2, -1) * spacing
    return pd.DataFrame({"trap": [f"T{number}" for number in range(side**2)], "x": x, "y": y})


def schedule(sessions=6, nights=3, gaps=30, first=0):
    """Return the nights of each session. `gaps` is one interval, or several to repeat."""
    starts = first + np.concatenate([[0], np.cumsum(np.resize(gaps, sessions - 1))])
    return [start + np.arange(nights) for start in starts.astype(int)]


def trap_population(mice=None, sites=None, *, margin=None, seed=1):
    """Return captures, traps and the truth. `sites` is a number, a `Site` or a list of them.

    Homes lie up to `margin` metres beyond the rectangle of the traps: by default, 5σ.
    """
    mice, sites = mice or Mice(), sites or 1
    sites = [Site()] * sites if isinstance(sites, int) else sites
    sites = [sites] if isinstance(sites, Site) else sites
    margin = 5 * np.max(mice.sigma) if margin is None else margin
    generator = np.random.default_rng(seed)
    captures, traps, truth = [], [], []
    for number, site in enumerate(sites, start=1):
        name = f"S{number}"
        caught, sessions = _trap_site(mice, site, margin, generator)
        captures.append(caught.assign(site=name, id=name + "-" + caught["id"].astype(str)))
        traps.append(site.traps.assign(site=name))
        truth.append(sessions.assign(site=name))
    return Trapped(*(pd.concat(parts, ignore_index=True) for parts in (captures, traps, truth)))


def _by_sex(value):
    """Return a number or a pair as an array [female, male]."""
    return np.broadcast_to(np.asarray(value, dtype=float), 2)


def _in_season(mice, days):
    """Flag the days that fall in the breeding season."""
    first, last = mice.season or (0, YEAR)
    return (np.asarray(days) - first) % YEAR < ((last - first) % YEAR or YEAR)


def _arrivals(mice, site):
    """Return each day, the arrivals a hectare on it, and the death rate and share of each sex."""
    deaths = -np.log(_by_sex(mice.survival)) / MONTH
    shares = np.array([1 - mice.male_share, mice.male_share])
    days = np.arange(site.sessions[0][0] - int(LIFETIMES / deaths.min()), site.sessions[-1][0])
    open_share = _in_season(mice, np.arange(0, YEAR, 0.25)).mean()
    rate = mice.density * site.abundance / (shares / deaths).sum() / open_share
    return days, rate * _in_season(mice, days + 0.5), deaths, shares


def _lives(mice, site, hectares, generator):
    """Return every mouse that ever lives at the site, with the days of its life's events."""
    days, rates, deaths, _ = _arrivals(mice, site)
    born = np.repeat(days, generator.poisson(rates * hectares))
    born = born + generator.random(len(born))
    starts = [nights[0] for nights in site.sessions]
    passing = np.repeat(starts, generator.poisson(mice.transients * hectares, len(starts)))
    transient = np.repeat([False, True], [len(born), len(passing)])
    born = np.concatenate([born, passing - generator.exponential(1 / deaths.mean(), len(passing))])
    male = (generator.random(len(born)) < mice.male_share).astype(int)
    waits = generator.exponential(size=(4, len(born)))
    lives = {"male": male, "transient": transient, "arrives": born.copy()}
    lives["leaves"] = born + waits[0] / deaths[male]
    lives["arrives"][transient], lives["leaves"][transient] = passing, passing + 0.5
    lives["subadult"] = np.where(transient, -np.inf, born + waits[1] * mice.juvenile_days)
    lives["adult"] = lives["subadult"] + waits[2] * mice.subadult_days
    lives["infected"] = born + waits[3] / max(mice.force_of_infection, 1e-300)
    lives["maternal"] = generator.random(len(born)) < mice.maternal_share
    return lives


def _trap_site(mice, site, margin, generator):
    """Simulate one site, and return its captures and the true values in each session."""
    points = site.traps[["x", "y"]].to_numpy(dtype=float)
    low, high = points.min(0) - margin, points.max(0) + margin
    hectares = np.prod(high - low) / 1e4
    lives = _lives(mice, site, hectares, generator)
    homes = generator.uniform(low, high, (len(lives["male"]), 2))
    days, rates, deaths, shares = _arrivals(mice, site)
    tagged, rows, truth = np.zeros(len(homes), dtype=bool), [], []
    for nights in site.sessions:
        now = nights[0]
        here = np.flatnonzero((lives["arrives"] <= now) & (now < lives["leaves"]))
        catch = _trap_session(mice, nights, homes[here], lives["male"][here], points, generator)
        catch["id"] = here[catch["id"]]
        lives["leaves"][catch["id"][catch["removed"]]] = now
        rows.append(catch | _examine(mice, lives, catch["id"], now, generator))
        caught = np.unique(catch["id"])
        new = caught[~tagged[caught]]
        tagged[caught] = True
        alive = np.exp(-np.outer(deaths, now - 0.5 - days[days < now])) @ rates[days < now]
        female, male = shares * (alive + mice.transients)
        counts = [len(caught), len(new), lives["transient"][new].sum()]
        truth.append([now, female + male, female, male, len(here) / hectares, *counts])
    table = pd.DataFrame({name: np.concatenate([row[name] for row in rows]) for name in rows[0]})
    table["x"], table["y"] = points[table["trap"]].T
    table["trap"] = site.traps["trap"].to_numpy()[table["trap"]]
    table["date"] = (START + table.pop("day").to_numpy()).astype(str)
    table["fate"] = np.where(table.pop("removed"), "dead", "released")
    densities = ["density", "female_density", "male_density", "realised_density"]
    sessions = pd.DataFrame(truth, columns=["day", *densities, "caught", "new", "new_transients"])
    return table, sessions.assign(date=(START + sessions["day"].to_numpy()).astype(str))


def _trap_session(mice, nights, homes, male, points, generator):
    """Simulate one session, in which traps compete with hazards −log(1 − g0 exp(−d²/2σ²))."""
    squares = (homes[:, :1] - points[:, 0]) ** 2 + (homes[:, 1:] - points[:, 1]) ** 2
    shape = np.exp(-squares / (2 * _by_sex(mice.sigma)[male, None] ** 2))
    g0 = _by_sex(mice.g0)[male]
    known_g0 = g0 * mice.trap_response / (1 - g0 + g0 * mice.trap_response)
    hazards, parts = -np.log1p(-g0[:, None] * shape), []
    for night in nights:
        waits = generator.exponential(size=len(homes))
        caught = np.flatnonzero(waits < hazards.sum(axis=1))
        running = hazards[caught].cumsum(axis=1)
        traps = (running < generator.random((len(caught), 1)) * running[:, -1:]).sum(axis=1)
        killed = generator.random(len(caught)) < mice.trap_deaths
        hazards[caught, traps] = -np.log1p(-known_g0[caught] * shape[caught, traps])
        hazards[caught[killed]] = 0
        parts.append((caught, np.full(len(caught), night), traps, killed))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return dict(zip(("id", "day", "trap", "removed"), columns, strict=True))


def _examine(mice, lives, caught, now, generator):
    """Return the labels recorded at each capture. Only a session's first capture is tested."""
    _, first, mouse = np.unique(caught, return_index=True, return_inverse=True)
    stage = (lives["subadult"][caught] <= now).astype(int) + (lives["adult"][caught] <= now)
    positive = (lives["infected"][caught] <= now) | (lives["maternal"][caught] & (stage == 0))
    tested = np.zeros(len(caught), dtype=bool)
    tested[first] = generator.random(len(first)) < mice.tested_share
    willing = (generator.random(len(first)) < mice.breeding_share)[mouse]
    return {
        "sex": np.array(["female", "male"])[lives["male"][caught]],
        "age": np.array(["juvenile", "subadult", "adult"])[stage],
        "breeding": np.where(willing & (stage == 2) & _in_season(mice, now), "yes", "no"),
        "serostatus": np.where(tested, np.where(positive, "positive", "negative"), ""),
    }
