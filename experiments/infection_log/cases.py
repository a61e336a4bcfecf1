"""Link each logged infection to its source, and estimate the realised reproduction number.

The end of a run hides the later infections of recent cases, and leaving out the cases that are
still infected would keep only the short lives. So each infection that comes a time τ after its
source's own counts 1/N(τ), where N(τ) is the number of cases infected more than τ before the end,
alive or not. The realised reproduction number is the sum: R = Σ 1/N(τ).
"""

import math
import tomllib
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from abm.results import table
from abm.results.tables import table_names

LABELS = ("species", "sex", "stage")
Array = NDArray[np.float64]
EARLIEST, MOST_OPEN = 0.1, 0.05  # R is a lower bound if over 5% of the first 10% are still infected
FEWEST_REPLICATES = 5  # from this many on, their scatter can widen an interval
PERIODS = 40


def link_cases(results: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the log, a row for each case, and the transmissions with their `parent` case's row."""
    end, step = float(results["time"][-1]), results.attrs["step"]
    log = table(results, "transmissions")
    log = log[log["time"] < end - step / 2]  # a run that stopped early has logged beyond its end
    kept = ["replicate", "id", *LABELS, "x", "y"]
    first = table(results, "first_cases")[kept].assign(time=0.0, first=True)
    cases = pd.concat([first, log[[*kept, "time"]].assign(first=False)], ignore_index=True)

    # The log names the mother of every infected birth, but not every mother passed it on.
    infection = tomllib.loads(results.attrs["scenario"])["infection"]
    passed_on = (log["source_state"] == "infectious") & bool(infection["vertical_transmission"])
    passed_on |= not infection["infected_birth_fraction"]
    horizontal = log["route"].isin(["contact", "environment"])
    pairs = log[horizontal | (log["route"] == "birth") & passed_on]
    source_time = pairs.get("source_time", pairs["time"])
    pairs = pairs.assign(parent=_case_of(cases, pairs["replicate"], pairs["source"], source_time))
    pairs = pairs[pairs["parent"] >= 0]
    pairs = pairs.assign(age=pairs["time"] - cases["time"].to_numpy()[pairs["parent"]])
    cases["offspring"] = np.bincount(pairs["parent"], minlength=len(cases))
    cases["followed"] = end - step / 2 - cases["time"]
    cases["open"] = "stopped" in results.attrs  # a run that stopped does not list its open cases
    for name in {"open_cases", "lingering"}.intersection(table_names(results)):
        still = table(results, name)
        cases["open"] |= cases.index.isin(_case_of(cases, still["replicate"], still["id"], np.inf))
    return log, cases, pairs


def _case_of(
    cases: pd.DataFrame, replicate: pd.Series, mouse: pd.Series, time: pd.Series | float
) -> NDArray[np.int64]:
    """Return the row of each mouse's latest infection before a time, or −1. It may have several."""
    known = cases[["replicate", "id"]].assign(time=cases["time"].mask(cases["first"], -1.0))
    asked = pd.DataFrame({"replicate": replicate, "id": mouse, "time": time}).reset_index(drop=True)
    asked = asked.astype(known.dtypes).sort_values("time")
    known = known.reset_index(names="case").sort_values("time")
    rows = pd.merge_asof(asked, known, on="time", by=["replicate", "id"], allow_exact_matches=False)
    return np.asarray(rows["case"].set_axis(asked.index).sort_index().fillna(-1), dtype=np.int64)


def cases_followed(cases: pd.DataFrame, ages: Array) -> NDArray[np.int64]:
    """Return N(τ), the number of cases followed for each age τ; all, if every case has ended."""
    if not cases["open"].any():
        return np.full(len(ages), len(cases))
    return len(cases) - np.searchsorted(np.sort(cases["followed"]), ages)


def realised_number(cases: pd.DataFrame, pairs: pd.DataFrame) -> dict[str, Any]:
    """Estimate the realised reproduction number of these cases, with a 95% interval."""
    pairs = pairs[pairs["parent"].isin(cases.index)].sort_values("age")
    ages = pairs["age"].to_numpy()
    weights = 1 / cases_followed(cases, ages)
    horizon = cases["followed"] if cases["open"].any() else np.full(len(cases), np.inf)
    expected = np.append(0, np.cumsum(weights**2))[np.searchsorted(ages, horizon, side="right")]
    observed = np.bincount(cases.index.get_indexer(pairs["parent"]), weights, len(cases))
    residuals = pd.Series(observed - expected, cases.index)
    margin, by_replicate = _half_width(residuals), residuals.groupby(cases["replicate"]).sum()
    if len(by_replicate) >= FEWEST_REPLICATES:
        margin = max(margin, _half_width(by_replicate))
    estimate = float(weights.sum()) if len(cases) else math.nan
    earliest = cases.nsmallest(math.ceil(EARLIEST * len(cases)), "time")
    return {
        "cases": len(cases),
        "still_infected": int(cases["open"].sum()),
        "so_far": cases["offspring"].mean(),
        "estimate": estimate,
        "low": max(estimate - margin, 0),
        "high": estimate + margin,
        "lower_bound": bool(earliest["open"].mean() > MOST_OPEN),
    }


def _half_width(terms: pd.Series) -> float:
    """Return half of the 95% interval of a sum of independent terms."""
    count = len(terms)
    if count < 2 or not terms.any():
        return math.nan
    return float(stdtrit(count - 1, 0.975) * math.sqrt(count * terms.var()))


def over_time(cases: pd.DataFrame) -> pd.DataFrame:
    """Return the mean secondary cases by time of infection, where nearly all cases have ended."""
    periods = pd.cut(cases["time"], PERIODS) if len(cases) else cases["time"]
    means = cases.groupby(periods, observed=True).agg(
        time=("time", "mean"),
        cases=("time", "size"),
        estimate=("offspring", "mean"),
        standard_error=("offspring", "sem"),
        open=("open", "mean"),
    )
    return means[means["open"] <= MOST_OPEN].drop(columns="open").reset_index(drop=True)
