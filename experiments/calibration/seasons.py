"""The yearly forcing of a calibration: which seasons it adds, and how they keep their dates."""

import datetime
from collections.abc import Collection, Sequence

from experiments.calibration import keys
from experiments.calibration.keys import Tables
from experiments.calibration.observation.course import YEAR
from experiments.calibration.observation.field_work import Outline
from experiments.calibration.observation.statistics import Statistic

_YEARLY = {"kind": "cycle", "amplitude": 0.0, "peak": 0.0, "period": YEAR}
BREEDING: Tables = {"target": "birth_rate", **_YEARLY}
LEAN_SEASON: Tables = {"target": "capacity", **_YEARLY}
LARGEST_AMPLITUDES = {"birth_rate": 1.0, "capacity": 0.97}  # a capacity must stay above 0
SWING_FROM_BIRTHS = 3.0  # about the most, high over low, that a cycle of births can make
SHORTEST_FOR_A_LEAN_SEASON = 1.5 * YEAR


def is_yearly(forcing: Tables) -> bool:
    """Return whether a forcing is a yearly wave: a cycle, or a noise with a cycle added."""
    return forcing["kind"] in ("cycle", "noise") and repeats_yearly(forcing)


def repeats_yearly(forcing: Tables) -> bool:
    """Return whether a forcing of any kind has a period of about one year."""
    return bool(abs(forcing.get("period", 0) - YEAR) < 6)


def tied_to_calendar(forcing: list[Tables], time_zero: datetime.date | None) -> list[Tables]:
    """Return the forcing with an `origin_date`, so that it stays on the dates it was fitted on.

    Nothing changes for a survey without dates, or for forcing that is not simulated because it is
    confined to a region. A series has its own dates.
    """
    return [
        entry | {"origin_date": entry.get("origin_date", time_zero)}
        if time_zero and entry["kind"] != "series" and "region" not in entry
        else entry
        for entry in forcing
    ]


def number_of(season: Tables, tables: Tables) -> int | None:
    """Return which forcing is yearly, holds everywhere, and has this season's kind and target."""
    for number, forcing in enumerate(tables.get("forcing", ())):
        alike = all(forcing[key] == season[key] for key in ("kind", "target"))
        if alike and is_yearly(forcing) and "region" not in forcing:
            return number
    return None


def seasons_to_try(
    tables: Tables, outline: Outline, statistics: Sequence[Statistic], held: Collection[str]
) -> list[Tables]:
    """Return those that the scenario lacks. The capacity varies only if births cannot be enough."""
    swing = next((each.value for each in statistics if each.name == "yearly_swing"), 0)
    forced = any(forcing["target"] == "capacity" for forcing in tables["forcing"])
    long = outline.visits.span >= SHORTEST_FOR_A_LEAN_SEASON
    lean = swing > SWING_FROM_BIRTHS and long and not forced
    wanted = [] if keys.is_held("forcing", held) else [BREEDING, *[LEAN_SEASON] * lean]
    return [dict(season) for season in wanted if number_of(season, tables) is None]
