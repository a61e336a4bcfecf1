"""How far the agents are from the mean field, beside their sampling error."""

import math

import pandas as pd
import xarray as xr

from abm.scenario.schema import STATES
from experiments.intervals import mean_interval
from experiments.outcomes import each_species, late_means, lost_infection

NEGLIGIBLE = 1e-4  # of the density of all mice: the solver is no more accurate than this
PAIR_COLUMNS = {
    "mean_field": "pairs",
    "difference": "pairs_difference",
    "within_error": "pairs_within_error",
}


def differences(
    agents: xr.Dataset, mean_field: xr.Dataset, pairs: xr.Dataset | None = None
) -> pd.DataFrame:
    """Return a row for the late mean of each state, the hosts' prevalence, and any virus.

    `low` and `high` are the 95% interval of the difference. Where each replicate has its own
    environment, it is set against the mean field in that environment. The columns of `pairs`
    follow, if it is given.
    """
    simulated, solved = late_means(agents), late_means(mean_field)
    mice = sum(float(values.mean()) for name, values in solved.items() if name in STATES)
    rows = []
    for name in simulated:
        expected = float(solved[name].mean())
        gap = mean_interval(simulated[name].to_numpy() - solved[name].to_numpy())
        floor = NEGLIGIBLE * {"prevalence": 1, "virus": expected}.get(str(name), mice)
        rows.append(
            {
                "quantity": name,
                "agents": float(simulated[name].mean()),
                "mean_field": expected,
                "difference": gap.estimate,
                "standard_error": gap.standard_error,
                "low": gap.low,
                "high": gap.high,
                "relative": gap.estimate / expected if expected > floor else math.nan,
                "within_error": None if math.isnan(gap.low) else gap.low <= 0 <= gap.high,
                "negligible": abs(gap.estimate) <= floor,
            }
        )
    if pairs is None:
        return pd.DataFrame(rows)
    corrected = differences(agents, pairs)[list(PAIR_COLUMNS)].rename(columns=PAIR_COLUMNS)
    return pd.DataFrame(rows).join(corrected)


def differences_by_species(
    agents: xr.Dataset, mean_field: xr.Dataset, pairs: xr.Dataset | None = None
) -> dict[str, pd.DataFrame]:
    """Return the `differences` of each species, hosts first."""
    solved, corrected = each_species(mean_field), {} if pairs is None else each_species(pairs)
    return {
        name: differences(own, solved[name], corrected.get(name))
        for name, own in each_species(agents).items()
    }


def convergence(
    by_scale: dict[float, xr.Dataset], mean_field: xr.Dataset, pairs: dict[float, xr.Dataset]
) -> pd.DataFrame:
    """Return the `differences` at each scale, and how often the infection was lost."""
    tables = []
    for scale, agents in sorted(by_scale.items()):
        lost = lost_infection(agents)
        table = differences(agents, mean_field, pairs.get(scale))
        table.insert(0, "scale", scale)
        tables.append(table.assign(lost_infection=lost.estimate if lost else math.nan))
    return pd.concat(tables, ignore_index=True)


def headline(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the quantity that matters most: the prevalence, or else all mice."""
    wanted = "prevalence" if "prevalence" in set(table["quantity"]) else "susceptible"
    return table[table["quantity"] == wanted]


def agreeing(table: pd.DataFrame) -> pd.Series:
    """Tell which differences are within sampling error, or too small for the solver to judge."""
    return table["within_error"].eq(True) | table["negligible"]
