"""The forcing of simulated surveys: added seasons and noise, on the survey's calendar."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.scenario.forcing import Cycle, IntervalForcing, Noise, Series, TimedForcing
from abm.scenario.loading import apply_setting, load_scenario
from abm.scenario.schema import Scenario, to_data
from abm.scenario.signals.factors import is_lognormal
from abm.scenario.signals.series import EPOCH, response_of
from abm.scenario.signals.series_file import IndexSeries, read_index
from experiments.calibration.keys import Tables
from experiments.calibration.observation.statistics import YEAR, Climate, Statistic, SurveyOutline

_YEARLY = {"kind": "cycle", "amplitude": 0.0, "peak": 0.0, "period": YEAR}
BREEDING: Tables = {"target": "birth_rate", **_YEARLY}
LEAN_SEASON: Tables = {"target": "capacity", **_YEARLY}
# Good and bad years. The reversion rates are assumed: correlation times of 2 months and 3 years.
_LOGNORMAL = {"kind": "noise", "rule": "exponential", "sd": 0.0, "per_replicate": True}
FAST_NOISE: Tables = {"target": "birth_rate", **_LOGNORMAL, "reversion_rate": 0.016}
SLOW_NOISE: Tables = {"target": "capacity", **_LOGNORMAL, "reversion_rate": 0.0009}
LARGEST_AMPLITUDES = {"birth_rate": 1.0, "capacity": 0.97}  # a capacity must stay above 0
SWING_FROM_BIRTHS = 3.0  # about the largest ratio of high to low density that seasonal births cause
SHORTEST_FOR_A_LEAN_SEASON = 1.5 * YEAR

SERIES_KEYS = ("kind", "target", "species", "lag", "rule", "slope", "reference", "floor")
LONG_AGO = 1e5  # days
POPULATION_DELAY = 240  # days by which density may lag behind a forcing
LAGS_TRIED = 25
TIMED_KINDS: dict[str, type[TimedForcing]] = {
    "cycle": Cycle,
    "interval": IntervalForcing,
    "noise": Noise,
}


def is_yearly(forcing: Tables) -> bool:
    """Return whether a forcing is a yearly wave: a cycle, or a noise with a cycle added."""
    return forcing["kind"] in ("cycle", "noise") and repeats_yearly(forcing)


def repeats_yearly(forcing: Tables) -> bool:
    """Return whether a forcing of any kind has a period of about one year."""
    return bool(abs(forcing.get("period", 0) - YEAR) < 6)


def is_weather(forcing: Tables) -> bool:
    """Return whether a forcing gives good and bad years, by being a lognormal noise."""
    return (forcing["kind"], forcing.get("rule")) == ("noise", "exponential")


def tied_to_calendar(forcing: list[Tables], time_zero: datetime.date | None) -> list[Tables]:
    """Return the forcing with an `origin_date`, so that it stays on the dates it was fitted on.

    Nothing changes for a survey without dates, or for forcing that is not simulated because it is
    confined to a region. A series has its own dates, and a lognormal noise needs none.
    """
    return [
        entry
        if not time_zero or entry["kind"] == "series" or "region" in entry or is_weather(entry)
        else entry | {"origin_date": entry.get("origin_date", time_zero)}
        for entry in forcing
    ]


def find_forcing(usual: Tables, tables: Tables) -> int | None:
    """Return the index of the scenario's own version of a usual season or noise, if it has one.

    That is the first forcing of the same kind and target, without a region. A cycle must be yearly.
    """
    for number, forcing in enumerate(tables.get("forcing", ())):
        alike = all(forcing[key] == usual[key] for key in ("kind", "target"))
        if alike and "region" not in forcing and (usual["kind"] == "noise" or is_yearly(forcing)):
            return number
    return None


def forcing_to_try(
    tables: Tables, outline: SurveyOutline, statistics: Sequence[Statistic], *, with_noise: bool
) -> list[Tables]:
    """Return the usual seasons and noises that the scenario lacks.

    The capacity gets a season only if the catch swings more than seasonal births can explain.
    """
    swing = next((each.value for each in statistics if each.name == "yearly_swing"), 0)
    forced = any(
        entry["target"] == "capacity" and not is_weather(entry) for entry in tables["forcing"]
    )
    long = outline.visits.span >= SHORTEST_FOR_A_LEAN_SEASON
    lean = swing > SWING_FROM_BIRTHS and long and not forced
    usual = [BREEDING, LEAN_SEASON] if lean else [BREEDING]
    if with_noise:
        usual += [FAST_NOISE, SLOW_NOISE]
    return [forcing for forcing in usual if find_forcing(forcing, tables) is None]


def with_added_forcing(base: Scenario, added: list[Tables], changes: Tables) -> list[Tables]:
    """Return the base's forcing followed by the `added` entries, with the `changes` to those."""
    tables = {"forcing": [*to_data(base).get("forcing", []), *map(dict, added)]}
    for key, value in changes.items():
        apply_setting(tables, key, value)
    if changes:
        load_scenario(base, tables)  # This refuses an impossible value.
    return tables["forcing"]


def has_weather(scenario: Scenario) -> bool:
    """Return whether a scenario has good and bad years, as lognormal noise."""
    return any(map(is_lognormal, scenario.forcing))


def without_weather(scenario: Scenario) -> Scenario:
    """Return the scenario in an average year, in which each lognormal noise has its mean of 1."""
    forcing = [entry for entry in scenario.forcing if not is_lognormal(entry)]
    return scenario.model_copy(update={"forcing": forcing})


def date_of(day: float) -> datetime.date:
    """Convert days since 1970 to a date."""
    return EPOCH + datetime.timedelta(days=int(day))


def day_of(date: Any) -> float:
    """Convert a date to days since 1970."""
    return float(np.datetime64(date, "D").astype(int))


def time_zero(scenario: Scenario, first_day: float) -> float:
    """Return the day of the scenario's time 0: by default, the 1 January before `first_day`."""
    return day_of(scenario.run.start_date or date_of(first_day).replace(month=1, day=1))


@dataclass(frozen=True)
class LoadedSeries:
    """A forcing series held in memory on the survey's calendar, so that workers need no file."""

    key: str
    index: IndexSeries
    zero: float  # the survey's day at which the index's time is 0

    @classmethod
    def of(
        cls, series: Series, key: str, outline: SurveyOutline, time_zero: float
    ) -> "LoadedSeries":
        """Read a forcing's file, and place the series on the survey's calendar."""
        index = read_index(series, key)
        if index.dated and not outline.dated:
            raise InputError(f"{key} follows a dated series, but the captures have no dates.")
        return cls(key, index, 0.0 if index.dated else time_zero)

    def lags_covered(self, outline: SurveyOutline) -> tuple[float, float]:
        """Return the shortest and the longest lag at which the series covers the survey."""
        begins, ends = self.zero + self.index.begins[0], self.zero + self.index.ends[-1]
        return float(outline.last_day - ends), float(outline.visits.day.min() - begins)

    def climate(self, outline: SurveyOutline, shortest: float, longest: float) -> Climate:
        """Return the standardised index before each session, at a range of lags in days."""
        lags = np.linspace(shortest, longest + POPULATION_DELAY, LAGS_TRIED)
        values = self.index.values
        days = outline.visits.day - lags[:, None] - self.zero
        index = np.interp(days, self.index.times, values - values.mean(), left=0)
        return Climate(lags, index / (values.std() or 1))

    def write(self, folder: Path, start: float) -> None:
        """Write the series as CSV, in days from `start`, padded with its mean for the burn-in."""
        index, mean = self.index, self.index.values.mean()
        times = [-LONG_AGO, index.begins[0] - 1, *index.times, index.ends[-1] + LONG_AGO]
        values = [mean, mean, *index.values, index.values[-1]]
        table = pd.DataFrame({"time": np.array(times) + self.zero - start, "value": values})
        table.to_csv(folder / f"{self.key}.csv", index=False)

    def entry(self, forcing: Tables, folder: Path) -> Tables:
        """Return the forcing's table, changed to read the file that `write` made."""
        entry = {key: forcing[key] for key in SERIES_KEYS if key in forcing}
        file = {"file": str(folder / f"{self.key}.csv"), "column": "value", "nodata": []}
        return entry | self.response(forcing) | file

    def response(self, forcing: Tables) -> Tables:
        """Return the rule, reference and slope in force, with defaults from the original file."""
        return response_of(Series.model_construct(**forcing), self.index)


def shifted(forcing: Tables, time_zero: float, start: float) -> Tables:
    """Return a cycle, interval or noise with its times counted from the survey day `start`.

    The given times count from the forcing's `origin_date`, or else from the survey day `time_zero`.
    """
    timed = TIMED_KINDS[forcing["kind"]].model_construct(**forcing)  # It is checked when loaded.
    origin = day_of(timed.origin_date) if timed.origin_date else time_zero
    return timed.delayed(origin - start).model_dump(exclude={"origin_date"}, exclude_none=True)
