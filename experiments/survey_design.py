"""Survey design: score simulated surveys against the truth, and find the cheapest good design.

A survey is all the trapping of one replicate, and a design is the `[trapping]` table that it
follows. Only the species that can be infected are counted.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from abm.errors import InputError
from abm.notes import Catalogue, Caveat, Note
from abm.results import table
from abm.results.infection import hosts_of
from abm.scenario.fields import Array, is_number
from abm.scenario.landscape import unit_length
from abm.scenario.schema import Scenario, trap_spacing
from abm.simulation.plan import Plan, trapping_nights
from experiments import outcomes
from experiments.intervals import Interval, share_interval

FARTHEST_RECORD = 15  # days from a night of trapping; beyond it, the truth is only roughly known
YES, PROBABLY, PROBABLY_NOT, NO = "yes", "probably", "probably not", "no"


class DesignNote(Catalogue):
    COARSE_TRUTH = Caveat(
        "The true density and seroprevalence on the nights of trapping are interpolated between "
        "records {every:g} days apart, so the errors of the surveys may be overstated. Lower "
        "run.record_every."
    )
    EVEN_FOUNDERS = Caveat(
        "Trapping starts before the founders have been replaced. Founders are spread more evenly "
        "than real mice, so the surveys may look too precise. Raise trapping.start."
    )
    NOT_SCORED = (
        "This sweep.csv holds no results of surveys, because the runs stopped early or an earlier "
        "version wrote it. In the second case, run the sweep again with --force."
    )


@dataclass(frozen=True)
class Goal:
    """What a survey should achieve. A `detection` or a `share` of 0 drops that part of the goal."""

    detection: float = 0.95  # the probability of detecting the virus, if it is there
    error: float = 0.05  # the largest acceptable error of seroprevalence
    share: float = 0.9  # the share of surveys that must be within that error

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not (is_number(value) and 0 <= value < 1):
                raise InputError(
                    f"--goal-{name} {value}: give a proportion from 0 to below 1, such as "
                    f"{getattr(Goal, name)} for {getattr(Goal, name):.0%}."
                )
        if not (self.detection or self.share):
            raise InputError("--goal-detection and --goal-share are both 0. Keep one of them.")

    @property
    def surveys_needed(self) -> int:
        """The fewest surveys whose 95% interval can confirm the goal, if all of them succeed."""
        return math.ceil(math.log(0.025) / math.log(max(self.detection, self.share)))

    def verdict(self, detection: Interval, within: Interval) -> str | None:
        """Judge a design: YES or NO if the intervals agree, and otherwise by the estimates."""
        if math.isnan(detection.estimate):
            return None
        parts = (detection, self.detection), (within, self.share)
        if all(share.estimate >= wanted for share, wanted in parts):
            return YES if all(share.low >= wanted for share, wanted in parts) else PROBABLY
        return NO if any(share.high < wanted for share, wanted in parts) else PROBABLY_NOT


def score_surveys(plan: Plan, results: xr.Dataset) -> dict[str, Array]:
    """Return the survey columns of sweep.csv, by replicate. There are none if the run stopped.

    A mouse's blood counts once a session, at its first test. Seroprevalence is the share of those
    tests that are positive. The truth is that of the whole map, over the nights of trapping.
    """
    scenario, replicates = plan.model.scenario, results.sizes["replicate"]
    if not (trapping := scenario.trapping) or "stopped" in results.attrs:
        return {}
    nights, session_of_night = _sessions(scenario)
    captures = table(results, "captures")
    captures = captures[captures["species"].isin(hosts_of(results))]
    captures = captures.assign(session=session_of_night[nights.searchsorted(captures["occasion"])])

    def count(rows: pd.DataFrame) -> Array:
        return np.bincount(rows["replicate"], minlength=replicates).astype(float)

    def truth(density: xr.DataArray) -> Array:
        times, series = density["time"].to_numpy(), density.transpose("replicate", "time").values
        return np.array([np.interp(nights, times, values).mean() for values in series])

    hosts, sites = outcomes.select_hosts(results), len(trapping.centres or [None])
    caught, true_density = count(captures.drop_duplicates("id")), truth(outcomes.population(hosts))
    tests = captures[captures["serostatus"].isin(["negative", "positive"])]
    tests = tests.drop_duplicates(["id", "session"])
    positives = tests[tests["serostatus"] == "positive"]
    false = positives[positives["false_result"] == 1] if "false_result" in tests else positives[:0]
    traps = trapping.offsets()
    density = estimate_densities(captures, traps, np.bincount(session_of_night))
    density *= unit_length(scenario) ** 2 / (sites * scenario.run.scale)
    with np.errstate(invalid="ignore", divide="ignore"):
        seroprevalence = truth(outcomes.seropositive_density(hosts)) / true_density
        return {
            "trap_nights": np.full(replicates, float(len(nights) * sites * len(traps))),
            "caught": caught,
            "recaptures": count(captures) - caught,
            "tested": count(tests),
            "positive_tests": count(positives),
            "false_positives": count(false),
            "virus_detected": (count(positives) > count(false)).astype(float),
            "true_seroprevalence": seroprevalence,
            "seroprevalence_error": count(positives) / count(tests) - seroprevalence,
            "true_density": true_density,
            "density_error": density.reindex(range(replicates)).to_numpy() / true_density - 1,
        }


def survey_notes(plan: Plan, results: xr.Dataset) -> Iterator[Note]:
    """Yield a warning for each feature of the run that distorts the errors of its surveys."""
    if not plan.model.scenario.trapping:
        return
    nights, times = np.array(trapping_nights(plan.model.scenario)), plan.layout.times
    after = times.searchsorted(nights).clip(1)
    if np.minimum(times[after] - nights, nights - times[after - 1]).max() > FARTHEST_RECORD:
        yield DesignNote.COARSE_TRUTH(every=plan.layout.record_every)
    newcomers = (results["births"] + results["arrivals"]).sel(time=nights[0], method="nearest")
    if newcomers.sum() < results["count"].isel(time=0).sum():
        yield DesignNote.EVEN_FOUNDERS()


def _sessions(scenario: Scenario) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the nights of trapping, and the session of each. Listed `days` split at every gap."""
    assert scenario.trapping
    nights = np.array(trapping_nights(scenario))
    if scenario.trapping.days:
        return nights, np.cumsum(np.diff(nights, prepend=nights[0]) > 1)
    return nights, np.arange(len(nights)) // scenario.trapping.nights


def estimate_densities(captures: pd.DataFrame, traps: Array, nights: NDArray[Any]) -> pd.Series:
    """Estimate each replicate's mice per square unit of length, summed over its sites.

    This is spatial capture–recapture with a half-normal hazard and closed sessions, fitted by
    moments because maximum likelihood is too slow for thousands of surveys. The hazard λ₀ and the
    range σ are those that give the observed captures per mouse, and the observed mean squared
    distance between a mouse's captures. A survey without a move between traps has no estimate.

    Args:
        captures: The `replicate`, `site`, `session`, `id`, `x` and `y` of each capture.
        traps: [trap, (x, y)]: the layout of one site.
        nights: The number of nights in each session.
    """
    by_mouse = captures.groupby(["replicate", "site", "session", "id"])[["x", "y"]]
    times = by_mouse.size()
    squares = by_mouse.var(ddof=0).sum(axis=1) * times**2  # summed over the pairs of captures
    sums = {"mice": 1, "captures": times, "pairs": times * (times - 1) / 2, "squares": squares}
    surveys = pd.DataFrame(sums).groupby("replicate").sum().query("squares > 0")
    densities = pd.Series(math.nan, index=surveys.index)
    if surveys.empty:
        return densities
    log_area, log_recaptures, log_square = np.log(_expected_moments(traps, nights))
    for replicate, mice, caught, pairs, square_sum in surveys.itertuples():
        recaptures = math.log(caught / mice - 1)
        area, square = (  # for each σ, at the λ₀ that gives these recaptures
            [np.interp(recaptures, *rows) for rows in zip(log_recaptures, moment, strict=True)]
            for moment in (log_area, log_square)
        )
        matched = np.interp(math.log(square_sum / pairs), np.maximum.accumulate(square), area)
        densities[replicate] = mice / math.exp(matched)
    return densities


def _expected_moments(traps: Array, nights: NDArray[Any]) -> Array:
    """Tabulate what multi-catch traps are expected to record, as [moment, σ, λ₀].

    The moments are the effective area summed over sessions, the recaptures per mouse caught, and
    the mean squared distance between two captures of a mouse.
    """
    spacing = trap_spacing(traps)
    x, y = (traps - traps.mean(0)).T
    sigmas = np.geomspace(spacing / 5, math.hypot(np.ptp(x), np.ptp(y)) / 2, 24)
    lengths, sessions = np.unique(nights, return_counts=True)
    moments = []
    for sigma in sigmas:
        step = sigma / 2  # of the grid of homes, which reaches 4.5 σ from the traps
        homes = [step * np.unique(np.round(z / step)[:, None] + range(-9, 10)) for z in (x, y)]
        across = np.exp(-0.5 * ((homes[0][:, None] - x) / sigma) ** 2)  # [column, trap]
        up = np.exp(-0.5 * ((homes[1][:, None] - y) / sigma) ** 2)  # [row, trap]
        total = across @ up.T  # the hazard of all traps at each home, for λ₀ = 1
        near = total > 1e-5
        mean_x, mean_y, mean_square = (
            ((across * z) @ up.T)[near] / total[near] for z in (x, y, x**2 + y**2)
        )
        variance = np.maximum(mean_square - mean_x**2 - mean_y**2, 1e-12 * spacing**2)
        for scale in np.geomspace(1e-3, 30, 30) / total.max():
            hazard = scale * total[near]
            nightly = -np.expm1(-hazard)
            mice = sessions @ -np.expm1(-np.outer(lengths, hazard)).sum(1)
            square = 2 * np.average(variance, weights=nightly**2)
            moments.append((mice * step**2, nights.sum() * nightly.sum() / mice - 1, square))
    return np.array(moments).T.reshape(3, len(sigmas), -1)


class Choice(NamedTuple):
    """The cheapest designs for one set of `conditions`, as numbers of the sweep's points."""

    conditions: dict[str, Any]  # the values of the varied keys that are not part of the design
    cheapest: int | None  # the cheapest whose estimates reach the goal
    confirmed: int | None  # the cheapest whose 95% intervals reach it too
    undecided: list[int]  # those that may reach it, and cost less than `confirmed`
    surveys: int  # the fewest surveys of any design that had the virus to find

    @property
    def chosen(self) -> int | None:
        """The design to recommend: the confirmed one, or else the cheapest by the estimates."""
        return self.cheapest if self.confirmed is None else self.confirmed


def is_design_key(key: str) -> bool:
    """Return whether a dotted key describes the survey, as opposed to the mice or the land."""
    return key.partition(".")[0] == "trapping"


@dataclass(frozen=True)
class Designs:
    """The surveys of a sweep: the rows of sweep.csv that have one, the varied keys and the goal."""

    surveys: pd.DataFrame
    keys: Sequence[str]
    goal: Goal

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each point, indexed by its number: its cost, its precision and the verdict.

        Detection and seroprevalence are judged only in the replicates that had seropositive mice.
        A survey that gives no estimate counts as having an infinite error.
        """
        rows = {}
        for point, runs in self.surveys.groupby("point"):
            present = runs[(runs["true_seroprevalence"] > 0) | (runs["virus_detected"] > 0)]
            row = {"point": point, **runs.iloc[0][[*self.keys, "trap_nights"]]}
            row |= dict(runs[["caught", "tested"]].mean())
            row |= {"surveys": len(runs), "surveys_with_virus": len(present)}
            close = present["seroprevalence_error"].abs() <= self.goal.error
            shares = {
                name: share_interval(hits) if len(hits) else Interval(math.nan)
                for name, hits in (("detection", present["virus_detected"]), ("within", close))
            }
            for name, share in shares.items():
                row |= {name: share.estimate, f"{name}_low": share.low, f"{name}_high": share.high}
            row["false_alarms"] = (runs["false_positives"] > 0).mean()
            for name, scored in (("seroprevalence", present), ("density", runs)):
                errors = scored[f"{name}_error"]
                row[f"{name}_bias"] = errors.mean() if name == "seroprevalence" else errors.median()
                sizes = errors.abs().fillna(math.inf)
                row[f"{name}_margin"] = sizes.quantile(self.margin_share, interpolation="higher")
            rows[point] = row | {"reaches_goal": self.goal.verdict(*shares.values())}
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def margin_share(self) -> float:
        """The share of surveys whose error is within the margins in `table`."""
        return self.goal.share or Goal.share

    @property
    def conditions(self) -> list[str]:
        """The varied keys that are not part of the design."""
        return [key for key in self.keys if not is_design_key(key)]

    @property
    def are_compared(self) -> bool:
        """Whether the sweep varies the design, so that there is a choice to make."""
        return any(map(is_design_key, self.keys))

    @property
    def by_conditions(self) -> list[tuple[dict[str, Any], pd.DataFrame]]:
        """Each set of conditions with its rows of `table`, by trap-nights and then by tests."""
        by_cost = self.table.sort_values(["trap_nights", "tested"])
        groups = by_cost.groupby(self.conditions) if self.conditions else [((), by_cost)]
        return [(dict(zip(self.conditions, values, strict=True)), rows) for values, rows in groups]

    @cached_property
    def choices(self) -> list[Choice]:
        """The cheapest designs that reach the goal, for each set of conditions."""
        choices = []
        for conditions, rows in self.by_conditions:
            verdicts = rows["reaches_goal"]
            cheapest, confirmed = (
                next(iter(rows.index[verdicts.isin(accepted)].tolist()), None)
                for accepted in ([YES, PROBABLY], [YES])
            )
            undecided = verdicts.isin([PROBABLY, PROBABLY_NOT]) & ~(verdicts == YES).cummax()
            surveys = int(rows["surveys_with_virus"].min())
            choices.append(
                Choice(conditions, cheapest, confirmed, rows.index[undecided].tolist(), surveys)
            )
        return choices

    def summary(self) -> dict[str, Any]:
        """Return the JSON under `surveys`."""
        return {
            "goal": asdict(self.goal),
            "designs": self.table.to_dict("records"),
            "choices": [choice._asdict() for choice in self.choices],
        }
