"""Simulated surveys with the features of real ones that could mislead a check of plausibility."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from experiments.trapping.checks.plausibility import check_plausibility
from experiments.trapping.layouts import Layout
from experiments.trapping.survey import Survey

SPACING = 10.0
FIRST_NIGHT = pd.Timestamp("2031-05-12")
_GRID_DISTANCE = 2000.0


@dataclass(frozen=True)
class Design:
    """A population and its trapping. Sessions are 30 days apart, and traps hold any number of mice.

    Attributes:
        density: Mice per hectare.
        survival: The probability of surviving 30 days. Mice also die, and are replaced, by night.
        response: The factor on a mouse's hazard of capture once it has been caught in a session.
        brief_response: A further factor, on the night after a capture.
        variation: The SD among mice of the log of the hazard. That of log σ is half as large.
        weather: The SD among nights of the log of the hazard.
        transients: The share of the mice that stay for one night only.
        male_ratio: The males' σ, divided by the females'.
        habitat: The SD among grids of the log of the density.
    """

    side: int = 7
    grids: int = 1
    sessions: int = 4
    nights: int = 3
    density: float = 20
    sigma: float = 12
    hazard: float = 0.15
    survival: float = 0.7
    response: float = 1
    brief_response: float = 1
    variation: float = 0
    weather: float = 0
    transients: float = 0
    male_ratio: float = 1
    habitat: float = 0


def random_design(rng):
    """Draw a design from the range of ordinary field studies."""
    return Design(
        side=rng.integers(5, 11),
        grids=rng.choice([1, 1, 2, 3]),
        sessions=rng.integers(1, 7),
        nights=rng.choice([2, 3, 3, 4, 5, 7, 10]),
        density=np.exp(rng.uniform(np.log(3), np.log(60))),
        sigma=rng.uniform(7, 25),
        hazard=rng.uniform(0.03, 0.25),
        survival=rng.uniform(0.4, 0.9),
        response=rng.choice([0.4, 1, 2, 4]),
        brief_response=rng.choice([0.7, 1, 1, 1.5]),
        variation=rng.uniform(0, 0.7),
        weather=rng.uniform(0, 0.5),
        transients=rng.choice([0, 0, 0.1]),
        male_ratio=rng.uniform(1, 1.6),
        habitat=rng.uniform(0, 0.7),
    )


def trap_table(design):
    """Return the traps of all the grids, with the columns trap, x, y and grid."""
    grid, column, row = np.indices((design.grids, design.side, design.side)).reshape(3, -1)
    names = [f"T{number}" for number in range(len(grid))]
    x, y = grid * _GRID_DISTANCE + column * SPACING, row * SPACING
    return pd.DataFrame({"trap": names, "x": x, "y": y, "grid": [f"G{n}" for n in grid]})


def simulate(design, rng, prefix="m"):
    """Return the captures, with the columns tag, session, night, date, trap, grid and sex."""
    grids = [
        _trap_grid(design, traps, rng, prefix + name)
        for name, traps in trap_table(design).groupby("grid")
    ]
    captures = pd.concat(grids).sort_values(["session", "night", "number"], ignore_index=True)
    days = 30 * (captures["session"] - 1) + captures["night"] - 1
    dates = FIRST_NIGHT + pd.to_timedelta(days, unit="D")
    return captures.drop(columns="number").assign(date=dates.dt.strftime("%Y-%m-%d"))


def _trap_grid(design, traps, rng, prefix):
    """Return the captures on one grid, from a population that is stationary in time."""
    points = traps[["x", "y"]].to_numpy()
    low, high = points.min(axis=0) - 4 * design.sigma, points.max(axis=0) + 4 * design.sigma
    alive = design.density * rng.lognormal(0, design.habitat) * np.prod(high - low) / 1e4
    days = (30 * np.arange(design.sessions)[:, None] + np.arange(design.nights)).ravel()
    lifetime = -30 / np.log(design.survival)
    founders, recruits = rng.poisson(alive * np.array([1, days[-1] / lifetime]))
    arrival = np.concatenate([np.zeros(founders), rng.uniform(0, days[-1], recruits)])
    visits = rng.choice(days, rng.poisson(design.transients * alive * len(days)))
    departure = np.concatenate([arrival + rng.exponential(lifetime, len(arrival)), visits + 0.5])
    arrival = np.concatenate([arrival, visits])

    count = len(arrival)
    male = rng.random(count) < 0.5
    sigma = design.sigma * rng.lognormal(0, design.variation / 2, count)
    sigma *= design.male_ratio ** (male - 0.5)
    squares = ((rng.uniform(low, high, (count, 1, 2)) - points) ** 2).sum(axis=2)
    hazards = np.cumsum(np.exp(-squares / (2 * sigma[:, None] ** 2)), axis=1)
    total = design.hazard * rng.lognormal(0, design.variation, count) * hazards[:, -1]
    last_caught, rows = np.full(count, -np.inf), []
    for day in days:
        factor = np.where(day - last_caught < design.nights, design.response, 1.0)
        factor *= np.where(day - last_caught == 1, design.brief_response, 1)
        chance = -np.expm1(-total * factor * rng.lognormal(0, design.weather))
        mice = np.flatnonzero((arrival <= day) & (day < departure) & (rng.random(count) < chance))
        chosen = (hazards[mice] < rng.random((len(mice), 1)) * hazards[mice, -1:]).sum(axis=1)
        last_caught[mice] = day
        rows.append(np.column_stack([mice, chosen, np.full(len(mice), day)]))
    mice, chosen, day = np.concatenate(rows).T
    return pd.DataFrame(
        {
            "tag": pd.Series([f"{prefix}-{mouse}" for mouse in mice], dtype=str),
            "session": day // 30 + 1,
            "night": day % 30 + 1,
            "trap": traps["trap"].to_numpy()[chosen],
            "grid": traps["grid"].iloc[0],
            "sex": np.where(male[mice], "M", "F"),
            "number": traps.index[chosen],
        }
    )


def true_days(table):
    return (pd.to_datetime(table["date"]) - pd.Timestamp("1970-01-01")).dt.days


def check(table, traps, *, day=None, session="", unused=(), columns=None, trusted=True):
    """Check a table as if a reader, right or wrong, had given it this `day` and `session`.

    Without a `day`, the true dates are read. The columns in `unused` are left over.
    """
    dated = day is None or "date" in (columns or {})
    rows = table[["trap"]].assign(
        id=table["tag"],
        site="",
        session=session,
        day=true_days(table) if day is None else day,
        place=pd.Index(traps["trap"]).get_indexer(table["trap"]),
        removed=table.get("dead", False),
        reason="",
        **dict.fromkeys(("sex", "age", "serostatus", "breeding"), ""),
    )
    rows = rows.astype({"day": float, "session": str})
    layout = Layout(traps[["x", "y"]].to_numpy(), tuple(traps["trap"]))
    rows[["x", "y"]] = layout.points[rows["place"]]
    rows["mouse"] = rows.groupby(["session", "id"]).ngroup()
    rows.loc[rows.duplicated(["mouse", "day"]), "reason"] = "tag already caught that night"
    captures = rows[rows["reason"] == ""].sort_values(["mouse", "day"], ignore_index=True)
    nights = captures[["site", "session", "day"]].drop_duplicates()
    survey = Survey(
        *("plain table", None, captures, {"": layout}, nights, rows[:0], [], "a test"),
        dated=dated,
        columns=columns or {"session": "session", "occasion": "night"},
    )
    return check_plausibility(survey, rows, table[list(unused)].astype(str), trusted=trusted)
