"""The analysis behind `transmission_summary`: who infected whom, and how far apart they lived."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from abm.errors import InputError
from abm.notes import Note
from experiments.infection_log.cases import (
    LABELS,
    cases_followed,
    link_cases,
    over_time,
    realised_number,
)
from experiments.infection_log.notes import TransmissionNote

Array = NDArray[np.float64]


@dataclass(frozen=True, repr=False)
class TransmissionData:
    """The data from a log of infections. `experiments.TransmissionSummary` describes them."""

    routes: dict[str, int]
    reproduction: pd.DataFrame
    over_time: pd.DataFrame
    mixing: pd.DataFrame
    generation_time: float | None
    distances: pd.DataFrame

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
        """Return each distance's weights. A reach counts 1/N(τ), as the run's end hides long ones."""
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
        if len(cases[label].cat.categories) > 1:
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
    )


def transmission_warnings(summary: TransmissionData) -> list[Note]:
    """Warn of the groups whose reproduction number is a lower bound, as the run was too short."""
    cut_short = summary.reproduction["group"][summary.reproduction["lower_bound"]]
    return [TransmissionNote.RUN_TOO_SHORT(groups=", ".join(cut_short))] if len(cut_short) else []


def _mixing(results: xr.Dataset, contacts: pd.DataFrame) -> pd.DataFrame:
    """Count infections by contact, by the class of the source (rows) and of the case (columns)."""
    labels = [name for name in ("species", "stage", "sex") if results.sizes[name] > 1] or ["sex"]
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
