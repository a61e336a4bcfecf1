"""How far the agents are from the mean field, beside their sampling error."""

import math

import pandas as pd
import xarray as xr

from experiments.intervals import mean_interval
from experiments.outcomes import late_means, lost_infection

CLOSE = 0.02  # of the mean field's value
NEGLIGIBLE = 1e-4  # of the density of all mice: the solver is no more accurate than this


def differences(agents: xr.Dataset, mean_field: xr.Dataset) -> pd.DataFrame:
    """Return a row for the late mean of each state, and for the late prevalence.

    `low` and `high` are the 95% interval of the difference. Where each replicate has its own
    environment, it is set against the mean field in that environment.
    """
    simulated, solved = late_means(agents), late_means(mean_field)
    mice = sum(float(values.mean()) for name, values in solved.items() if name != "prevalence")
    rows = []
    for name in simulated:
        expected = float(solved[name].mean())
        gap = mean_interval(simulated[name].to_numpy() - solved[name].to_numpy())
        floor = NEGLIGIBLE * (1 if name == "prevalence" else mice)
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
    return pd.DataFrame(rows)


def convergence(by_scale: dict[float, xr.Dataset], mean_field: xr.Dataset) -> pd.DataFrame:
    """Return the `differences` at each scale, and how often the infection was lost."""
    tables = []
    for scale, agents in sorted(by_scale.items()):
        lost = lost_infection(agents)
        table = differences(agents, mean_field)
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


def difference_verdict(table: pd.DataFrame) -> str:
    row = headline(table).iloc[0]
    form, name = (".1%", "prevalence") if row.quantity == "prevalence" else (".4g", "density")
    values = (
        f"Over the second half of the run, the {name} was {row.agents:{form}} in the agents and "
        f"{row.mean_field:{form}} in the mean field"
    )
    if row.within_error is None:
        return f"{values}. One replicate gives no sampling error: run more to judge the difference."
    if row.within_error:
        return f"{values}: the same within sampling error."
    if row.negligible:
        return f"{values}: a negligible difference."
    if abs(row.relative) <= CLOSE:
        return (
            f"{values}: a difference of {abs(row.relative):.1%}, small but beyond sampling error."
        )
    return f"{values}: a difference beyond sampling error."


def convergence_verdict(table: pd.DataFrame) -> str:
    rows = headline(table)
    first, last = rows.iloc[0], rows.iloc[-1]
    if last.within_error is None:
        return "With one replicate there is no sampling error to judge the convergence by."
    if agreeing(rows).all():
        return "At every scale, the agents agree with the mean field within sampling error."
    noise = math.hypot(first.high - first.difference, last.high - last.difference)
    shrinks = abs(first.difference) - abs(last.difference) > noise
    if (agrees := agreeing(rows).iloc[-1]) or abs(last.relative) <= CLOSE:
        extent = "within sampling error" if agrees else f"to {abs(last.relative):.1%}"
        cause = " So the difference at lower scales comes of the finite population." * bool(shrinks)
        return f"At scale {last.scale:g} the agents agree with the mean field {extent}.{cause}"
    if shrinks:
        return (
            "The difference shrinks as the scale grows, as an effect of the finite population "
            f"does, but is still there at scale {last.scale:g}. Try a larger one."
        )
    return (
        "The difference does not shrink over these scales. Either even the largest is too small, "
        "as when the infection passes through a deep trough, or the cause lies elsewhere: read the "
        "notes, and halve run.step."
    )
