"""A scenario's forcing, moved from its own time 0 to the start of a simulated survey."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.scenario.forcing import Cycle, IntervalForcing, Noise, Series, TimedForcing
from abm.scenario.schema import Scenario
from abm.scenario.signals.series import EPOCH, response_of
from abm.scenario.signals.series_file import IndexSeries, read_index
from experiments.calibration.observation.course import Climate
from experiments.calibration.observation.field_work import Outline

KEPT_OF_A_SERIES = ("kind", "target", "species", "lag", "rule", "slope", "reference", "floor")
LONG_AGO = 1e5  # days
DELAY_OF_THE_MICE = 240  # days by which their numbers may follow a forcing
LAGS_TRIED = 25
TIMED_KINDS: dict[str, type[TimedForcing]] = {
    "cycle": Cycle,
    "interval": IntervalForcing,
    "noise": Noise,
}


def date_of(day: float) -> datetime.date:
    return EPOCH + datetime.timedelta(days=int(day))


def time_zero(scenario: Scenario, outline: Outline) -> float:
    """Return the survey's day that is the scenario's time 0: by default, its first New Year."""
    if not outline.dated:
        return 0.0
    start = scenario.run.start_date or date_of(outline.visits.day.min()).replace(month=1, day=1)
    return float((start - EPOCH).days)


@dataclass(frozen=True)
class SeriesCopy:
    """A series, read once, on the survey's calendar. It can travel to a worker without its file."""

    key: str
    index: IndexSeries
    zero: float  # the survey's day at which the index's time is 0

    @classmethod
    def of(cls, series: Series, key: str, outline: Outline, time_zero: float) -> "SeriesCopy":
        index = read_index(series, key)
        if index.dated and not outline.dated:
            raise InputError(f"{key} follows a dated series, but the captures have no dates.")
        return cls(key, index, 0.0 if index.dated else time_zero)

    def lags_covered(self, outline: Outline) -> tuple[float, float]:
        """Return the shortest and the longest lag at which the series covers the survey."""
        begins, ends = self.zero + self.index.begins[0], self.zero + self.index.ends[-1]
        return float(outline.last_day - ends), float(outline.visits.day.min() - begins)

    def climate(self, outline: Outline, shortest: float, longest: float) -> Climate:
        lags, values = (
            np.linspace(shortest, longest + DELAY_OF_THE_MICE, LAGS_TRIED),
            self.index.values,
        )
        days = outline.visits.day - lags[:, None] - self.zero
        index = np.interp(days, self.index.times, values - values.mean(), left=0)
        return Climate(lags, index / (values.std() or 1))

    def write(self, folder: Path, start: float) -> None:
        """Write it in days from `start`. A burn-in before the series has the mean climate."""
        index, mean = self.index, self.index.values.mean()
        times = [-LONG_AGO, index.begins[0] - 1, *index.times, index.ends[-1] + LONG_AGO]
        values = [mean, mean, *index.values, index.values[-1]]
        table = pd.DataFrame({"time": np.array(times) + self.zero - start, self._column: values})
        table.to_csv(folder / f"{self.key}.csv", index=False)

    def entry(self, forcing: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Return the forcing's table for the file that `write` made."""
        entry = {key: forcing[key] for key in KEPT_OF_A_SERIES if key in forcing}
        return (
            entry
            | self.response(forcing)
            | {
                "file": str(folder / f"{self.key}.csv"),
                "column": self._column,
                "nodata": [],
            }
        )

    def response(self, forcing: dict[str, Any]) -> dict[str, Any]:
        """Return the rule, reference and slope in force, with defaults from the original file."""
        return response_of(Series.model_construct(**forcing), self.index)

    def is_factor(self, forcing: dict[str, Any]) -> bool:
        plain = self._column == "factor" and not {"rule", "slope", "reference"} & set(forcing)
        return plain or forcing.get("rule") == "factor"

    @property
    def _column(self) -> str:
        return "factor" if self.index.name.strip().lower() == "factor" else "value"


def shifted(forcing: dict[str, Any], time_zero: float, start: float) -> dict[str, Any]:
    """Return a cycle, an interval or a noise with its times counted from a simulation's start.

    Args:
        forcing: The forcing's table. Its times count from its `origin_date`, if it has one.
        time_zero: The survey's day from which its times count otherwise.
        start: The survey's day on which the simulation starts.
    """
    timed = TIMED_KINDS[forcing["kind"]].model_construct(**forcing)  # It is checked when loaded.
    origin = (timed.origin_date - EPOCH).days if timed.origin_date else time_zero
    return timed.delayed(origin - start).model_dump(exclude={"origin_date"}, exclude_none=True)
