"""Link each logged infection to its source, and summarise reproduction numbers and distances.

The end of a run hides the later infections of recent cases, and leaving out the cases that are
still infected would keep only the short lives. So each infection that comes a time τ after its
source's own counts 1/N(τ), where N(τ) is the number of cases infected more than τ before the end,
alive or not. The realised reproduction number is the sum: R = Σ 1/N(τ).
"""

import math
import tomllib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from abm.errors import InputError
from abm.notes import Note
from abm.results import table
from abm.results.tables import table_names
from experiments.infection_log.notes import TransmissionNote
from experiments.infection_log.superspreading import Superspreading, superspreading
from experiments.intervals import t95
from experiments.json_values import json_ready

Array = NDArray[np.float64]
LABELS = ("species", "type", "sex", "stage")  # a log has "type" only if the scenario has types
EARLIEST, MOST_OPEN = 0.1, 0.05  # R is a lower bound if over 5% of the first 10% are still infected
FEWEST_REPLICATES = 5  # from this many on, their scatter can widen an interval
PERIODS = 40


@dataclass(frozen=True, repr=False)
class TransmissionData:
    """The data from a log of infections. `experiments.TransmissionSummary` describes them."""

    routes: dict[str, int]
    reproduction: pd.DataFrame
    over_time: pd.DataFrame
    mixing: pd.DataFrame
    generation_time: float | None
    distances: pd.DataFrame
    superspreading: Superspreading | None = None

    def distance_statistics(self) -> pd.DataFrame:
        """Return the mean, the median and the 95th percentile of each kind of distance."""
        rows = {}
        for name, weight in self.distance_weights().items():
            distance = self.distances[name][weight > 0]
            weight = weight[weight > 0]
            quantiles = np.quantile(distance, [0.5, 0.95], weights=weight, method="inverted_cdf")
            rows[name] = (np.average(distance, weights=weight), *quantiles)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "median", "p95"])

    def distance_weights(self) -> dict[str, Array]:
        """Return each distance's weights. A reach counts 1/N(τ), as the end hides long ones."""
        reach = self.distances["weight"].to_numpy()
        weights = {"homes": np.ones(len(reach)), "reach": reach}
        return {name: weight for name, weight in weights.items() if weight.any()}

    def summary(self) -> dict[str, Any]:
        """Return the main numbers as plain data, with None for what the run cannot tell."""
        groups = self.reproduction.set_index("group").astype(object)
        return {
            "routes": self.routes,
            "reproduction_number": groups.where(groups.notna(), None).to_dict("index"),
            "generation_time": self.generation_time,
            "distance": self.distance_statistics().to_dict("index"),
            "superspreading": self.superspreading and json_ready(self.superspreading._asdict()),
        }


def has_log(results: xr.Dataset) -> bool:
    """Tell whether the results include a log of infections."""
    return "transmissions.id" in results and "infectious" in results["state"]


def summarise_log(results: xr.Dataset, since: float, until: float) -> TransmissionData:
    """Summarise the transmission by cases infected from time `since` to just before `until`."""
    if not has_log(results):
        raise InputError(
            "These results hold no log of infections. Run the agents with "
            "record.transmissions = true."
        )
    if not since < until:
        raise InputError(f"since = {since:g} is not before until = {until:g}. Swap them.")
    log, cases, pairs = link_cases(results)
    chosen = (since <= cases["time"]) & (cases["time"] < until)
    cohort = cases[chosen & ~cases["first"]]
    groups = {"all": cohort}
    for label in LABELS:
        if label in cases and len(cases[label].cat.categories) > 1:
            groups |= {str(name): group for name, group in cohort.groupby(label, observed=True)}
    if results.sizes["stage"] > 1 and results.sizes["sex"] > 1:
        both = cohort.groupby(["stage", "sex"], observed=True)
        groups |= {f"{stage} {sex}": group for (stage, sex), group in both}
    if (first := cases[chosen & cases["first"]]).size:
        groups["infected at the start"] = first
    rows = [{"group": name, **realised_number(group, pairs)} for name, group in groups.items()]

    onward = pairs[pairs["parent"].isin(cohort.index)]
    weights = pd.Series(1 / cases_followed(cohort, onward["age"].to_numpy()), onward.index)
    period = log[(since <= log["time"]) & (log["time"] < until)]
    contacts = period[period["route"] == "contact"]
    caused = pairs[(pairs["route"] == "contact") & chosen.to_numpy()[pairs["parent"]]]
    return TransmissionData(
        routes={str(k): int(n) for k, n in period["route"].value_counts(sort=False).items()},
        reproduction=pd.DataFrame(rows),
        over_time=over_time(cohort),
        mixing=_mixing(results, contacts),
        generation_time=float(np.average(onward["age"], weights=weights)) if len(onward) else None,
        distances=_distances(results, caused if "map" in results else caused[:0], cases, weights),
        superspreading=superspreading(cohort),
    )


def transmission_warnings(summary: TransmissionData) -> list[Note]:
    """Warn of the groups whose reproduction number is a lower bound, as the run was too short."""
    cut_short = summary.reproduction["group"][summary.reproduction["lower_bound"]]
    return [TransmissionNote.RUN_TOO_SHORT(groups=", ".join(cut_short))] if len(cut_short) else []


def _mixing(results: xr.Dataset, contacts: pd.DataFrame) -> pd.DataFrame:
    """Count infections by contact, by the class of the source (rows) and of the case (columns)."""
    labels = [name for name in ("species", "stage", "sex") if results.sizes[name] > 1]
    if "type" in contacts:
        labels.insert(0, "type")
    labels = labels or ["sex"]
    sources = [f"source_{label}" for label in labels]
    counts = contacts.groupby([*sources, *labels], observed=True).size()
    square = counts.unstack(labels, fill_value=0).sort_index(axis=1)

    def class_names(axis: pd.Index) -> list[str]:
        return [" ".join(key) if isinstance(key, tuple) else key for key in axis]

    return pd.DataFrame(square.to_numpy(), class_names(square.index), class_names(square.columns))


def _distances(
    results: xr.Dataset, pairs: pd.DataFrame, cases: pd.DataFrame, weights: pd.Series
) -> pd.DataFrame:
    """Return the distance between homes, and the reach, of each infection. Periodic edges wrap."""

    def distance_between(here: pd.DataFrame, there: pd.DataFrame) -> Array:
        gaps = abs(here.to_numpy() - there.to_numpy())
        if results.attrs.get("boundary") == "periodic":
            gaps = np.minimum(gaps, [results.attrs["width"], results.attrs["height"]] - gaps)
        return np.asarray(np.hypot(*gaps.T))

    homes = distance_between(pairs[["home_x", "home_y"]], pairs[["source_home_x", "source_home_y"]])
    reach = distance_between(pairs[["x", "y"]], cases[["x", "y"]].iloc[pairs["parent"]])
    weight = weights.reindex(pairs.index, fill_value=0).to_numpy()
    return pd.DataFrame({"homes": homes, "reach": reach, "weight": weight})


def link_cases(results: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the log, a row for each case, and the transmissions with their `parent` case's row."""
    end, step = float(results["time"][-1]), results.attrs["step"]
    log = table(results, "transmissions")
    log = log[log["time"] < end - step / 2]  # a run that stopped early has logged beyond its end
    kept = ["replicate", "id", *(label for label in LABELS if label in log), "x", "y"]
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
    """Return half the width of the 95% interval of a sum of independent terms."""
    if len(terms) < 2 or not terms.any():
        return math.nan
    return t95(len(terms) - 1) * math.sqrt(len(terms) * terms.var())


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
