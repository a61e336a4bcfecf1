"""Score past forecasts, and compare the agents with the other models.

The score is the continuous ranked probability score (CRPS) of log(1 + count); lower is better.
Forecasts of one year share their weather, so the intervals come from a jackknife that leaves out
one calendar year of origins at a time.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.intervals import Interval, t95
from experiments.trapping.layouts import Floats

AGENTS, MEAN_FIELD = "agents", "mean_field"
QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
FEWEST_YEARS, FEWEST_ORIGINS = 3, 12  # from which the skill is known
SKILL_COLUMNS = (
    *("variable", "horizon", "model", "forecasts"),
    *(f"{name}{end}" for name in ("crps", "coverage", "ratio") for end in ("", "_low", "_high")),
)


class Verdict(NamedTuple):
    """How the agents did for one variable, over all horizons.

    Attributes:
        ratios: By other model: the agents' mean CRPS over that model's. Below 1, they did better.
        baseline: The statistical baseline with the lowest CRPS.
        coverage: The share of observations inside the agents' 90% intervals.
        beaten_at: The horizons, in months, at which some baseline had a lower CRPS.
    """

    ratios: dict[str, Interval]
    baseline: str
    coverage: Interval
    beaten_at: list[int]


def summarise(members: Floats) -> list[float]:
    """Return the mean and the `QUANTILES` of an ensemble. Each quantile is one of the members."""
    ordered = np.sort(members)
    ranks = np.ceil(np.array([*QUANTILES.values()]) * len(ordered)).astype(int) - 1
    return [float(ordered.mean()), *ordered[ranks].tolist()]


def crps(observed: float, members: Floats) -> float:
    """Return the CRPS of an ensemble of counts, on the scale log(1 + count)."""
    import scoringrules  # slow to import

    logs = np.log1p(observed), np.log1p(members)
    return float(scoringrules.crps_ensemble(*logs, estimator="qd", backend="numpy"))


def skill_is_known(hindcasts: pd.DataFrame) -> bool:
    """Return whether there are enough origins, in enough years, to measure the skill."""
    origins = hindcasts[["site", "origin"]].drop_duplicates()["origin"]
    return bool(len(origins) >= FEWEST_ORIGINS and origins.dt.year.nunique() >= FEWEST_YEARS)


def skill_table(hindcasts: pd.DataFrame) -> pd.DataFrame:
    """Return the mean CRPS and the coverage by variable, horizon and model, with 95% intervals.

    `ratio` is the agents' CRPS over the model's.
    """
    rows = []
    for (variable, horizon), group in hindcasts.groupby(["variable", "horizon"]):
        sums = _sums_by_year(group)
        for model, totals in sums.items():
            mean = _jackknife(totals["crps"], totals["forecasts"])
            ratio = _jackknife(sums[AGENTS]["crps"], totals["crps"])
            numbers = (*mean[:3], *_coverage(totals)[:3], *ratio[:3])
            rows.append((variable, horizon, model, int(totals["forecasts"].sum()), *numbers))
    return pd.DataFrame(rows, columns=SKILL_COLUMNS)


def verdicts(hindcasts: pd.DataFrame, skill: pd.DataFrame) -> dict[str, Verdict]:
    """Return the `Verdict` for each variable whose skill is known."""
    judged = {}
    for variable, group in hindcasts.groupby("variable"):
        if not skill_is_known(group):
            continue
        sums = _sums_by_year(group)
        agents = sums.pop(AGENTS)
        ratios = {model: _jackknife(agents["crps"], sums[model]["crps"]) for model in sums}
        baselines = [model for model in sums if model != MEAN_FIELD]
        best = min(baselines, key=lambda model: sums[model]["crps"].sum())
        rows = skill[(skill["variable"] == variable) & skill["model"].isin(baselines)]
        beaten_at = sorted(set(rows["horizon"][rows["ratio"] > 1].tolist()))
        judged[str(variable)] = Verdict(ratios, best, _coverage(agents), beaten_at)
    return judged


def _sums_by_year(hindcasts: pd.DataFrame) -> dict[str, dict[str, Floats]]:
    """Return each model's totals of `crps`, `covered` and `forecasts`, by year of origin."""
    year = np.unique(hindcasts["origin"].dt.year, return_inverse=True)[1]
    columns = {
        "crps": hindcasts["crps"].to_numpy(),
        "covered": hindcasts["observed"].between(hindcasts["q05"], hindcasts["q95"]).to_numpy(),
        "forecasts": np.ones(len(year)),
    }
    models = hindcasts["model"].to_numpy()
    return {
        model: {
            name: np.bincount(year, (models == model) * v).astype(float)
            for name, v in columns.items()
        }
        for model in dict.fromkeys(models)
    }


def _coverage(totals: dict[str, Floats]) -> Interval:
    """Return the share of observations that lay inside their 90% intervals."""
    return _jackknife(totals["covered"], totals["forecasts"], is_share=True)


def _jackknife(above: Floats, below: Floats, *, is_share: bool = False) -> Interval:
    """Return the ratio of two sums over years, with a 95% interval.

    The interval is symmetric on the log scale, unless the ratio `is_share`.
    """
    years, tiny = len(above), 1e-12  # A model that is always exactly right has a CRPS of 0.
    estimate = float((above.sum() + tiny) / (below.sum() + tiny))
    if years < FEWEST_YEARS:
        return Interval(estimate)
    others = (above.sum() - above + tiny) / (below.sum() - below + tiny)
    error = float(np.std(others if is_share else np.log(others))) * math.sqrt(years - 1)
    margin = min(t95(years - 1) * error, 100.0)
    if is_share:
        return Interval(estimate, max(estimate - margin, 0), min(estimate + margin, 1))
    return Interval(estimate, *(math.exp(math.log(estimate) + step) for step in (-margin, margin)))
