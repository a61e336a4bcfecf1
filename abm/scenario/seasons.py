"""The environment in the long run, where its forcing and interventions repeat."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeVar

from abm.scenario.environment import build_environment
from abm.scenario.forcing import Cycle, IntervalForcing
from abm.scenario.interventions import Campaign, Reduction
from abm.scenario.model import Model
from abm.scenario.schema import Scenario
from abm.scenario.signals.building import forcing_on_run_clock

MOST_REPEATS = 1_000  # of the shortest period, within the common one
MOST_OF_THE_LONGEST = 30
Timed = TypeVar("Timed", bound=Cycle | IntervalForcing | Campaign | Reduction)


def periods_of(scenario: Scenario) -> list[float]:
    """Return the period of each cycle, and of each interval and intervention that repeats."""
    entries = [*(f for f in scenario.forcing if f.kind != "noise"), *scenario.interventions]
    return [period for entry in entries if (period := getattr(entry, "period", None))]


def common_period(scenario: Scenario) -> float | None:
    """Return the time after which all is as before; None under noise, a series, or no repeats."""
    periods = periods_of(scenario)
    if not periods or any(forcing.kind in ("noise", "series") for forcing in scenario.forcing):
        return None
    longest = max(periods)
    ratios = [
        Fraction(longest / period).limit_denominator(MOST_OF_THE_LONGEST) for period in periods
    ]
    count = math.lcm(*(ratio.denominator for ratio in ratios))
    exact = all(
        math.isclose(r * p, longest, rel_tol=1e-6) for r, p in zip(ratios, periods, strict=True)
    )
    short = count <= MOST_OF_THE_LONGEST and count * max(ratios) <= MOST_REPEATS
    return float(f"{count * longest:.13g}") if exact and short else None


def one_period(model: Model) -> Model | None:
    """Return a model whose run is one common period, long after the start; None if it has none.

    What lasts for ever is in force throughout, and what happens only once is over.
    """
    scenario, period = model.scenario, common_period(model.scenario)
    if period is None:
        return None
    changes: dict[str, object] = {"run": scenario.run.model_copy(update={"duration": period})}
    timed: dict[str, list[Any]] = {
        "forcing": forcing_on_run_clock(scenario),
        "interventions": scenario.interventions,
    }
    for table, given in timed.items():
        entries = (_long_after(entry, scenario.run.duration, period) for entry in given)
        changes[table] = [entry for entry in entries if entry]
    scenario = scenario.model_copy(update=changes)
    environment = build_environment(scenario, model.classes, model.biology, model.landscape)
    return replace(model, scenario=scenario, environment=environment)


def _long_after(entry: Timed, duration: float, common: float) -> Timed | None:
    """Move an entry back by whole periods, so that it is already under way at time 0."""
    times = entry.model_dump(include={"start", "end"}, exclude_none=True)
    if isinstance(entry, Cycle):
        return entry
    if entry.period:
        period = common / round(
            common / entry.period
        )  # so that its last repeat is not a hair early
        shift = (math.floor(times["start"] / entry.period + 1e-9) + ("end" in times)) * entry.period
        times = {key: time - shift for key, time in times.items()} | {"period": period}
        times["start"] = times["start"] if "end" in times else max(times["start"], 0.0)
    elif getattr(entry, "fraction", None) is not None:
        return None
    elif "end" not in times or (times["start"] <= 0 and times["end"] >= duration):
        times = {"start": 0.0, "end": math.inf}
    else:
        return None
    return entry.model_copy(update=times)  # type: ignore[return-value]
