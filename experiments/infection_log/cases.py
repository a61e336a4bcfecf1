"""Linking each infection in the log to the case that caused it."""

import tomllib

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from abm.results import table
from abm.results.tables import table_names

LABELS = ("species", "sex", "stage")


def link_cases(results: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the log; a row for each case; and the log's rows with the source's row as `parent`."""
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
    pairs = log[
        log["route"].isin(["contact", "environment"]) | (log["route"] == "birth") & passed_on
    ]
    pairs = pairs.assign(
        parent=_case_of(
            cases, pairs["replicate"], pairs["source"], pairs.get("source_time", pairs["time"])
        )
    )
    pairs = pairs[pairs["parent"] >= 0]
    pairs = pairs.assign(age=pairs["time"] - cases["time"].to_numpy()[pairs["parent"]])
    cases["offspring"] = np.bincount(pairs["parent"], minlength=len(cases))
    cases["followed"] = end - step / 2 - cases["time"]
    cases["open"] = "stopped" in results.attrs  # for all that is known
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
    found = pd.merge_asof(
        asked, known, on="time", by=["replicate", "id"], allow_exact_matches=False
    )
    return np.asarray(found["case"].set_axis(asked.index).sort_index().fillna(-1), dtype=np.int64)
