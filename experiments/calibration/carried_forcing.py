"""Carry the forcing of a calibration into another scenario.

Whatever recurs (seasons, other cycles and noise) is part of the calibrated mice, and is copied
whole. A climate series or a single event belongs to a place and a time. The scenario supplies
those, and takes only the mice's calibrated response to them.
"""

import datetime
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import pandas as pd

from abm.notes import Note
from abm.scenario.forcing import Series, TimedForcing
from abm.scenario.schema import AnyForcing, Scenario, to_data
from abm.scenario.signals.factors import forcing_on_run_clock, start_date_of
from abm.scenario.signals.series import response_of
from abm.scenario.signals.series_file import read_index
from experiments.calibration import keys
from experiments.calibration.keys import Tables
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.observation.course import YEAR
from experiments.calibration.saved import SavedCalibration
from experiments.calibration.seasons import repeats_yearly

RESPONSE_TO_A_SERIES = ("lag", "rule", "slope", "reference", "floor")
SAME_REFERENCE = 0.01  # standard deviations of the index, within which two references agree


@dataclass
class Entry:
    """One `[[forcing]]` table, with the posterior draws of its numbers by key."""

    table: Tables
    draws: dict[str, "pd.Series[float]"] = field(default_factory=dict)
    calibrated: bool = False  # whether anything in it comes from the calibration

    @property
    def recurs(self) -> bool:
        """Whether it is a cycle, a noise or a repeating interval that holds everywhere."""
        return bool(_recurrences(self.table))


@dataclass(frozen=True)
class CarriedForcing:
    """The forcing of the new scenario, in order, and notes on what could not be carried."""

    entries: list[Entry]
    warnings: list[Note]

    def draws(self) -> dict[str, "pd.Series[float]"]:
        """Return the posterior draws by their dotted keys in the new scenario."""
        return {
            f"forcing.{number}.{name}": values
            for number, entry in enumerate(self.entries)
            for name, values in entry.draws.items()
        }


def carry_forcing(
    saved: SavedCalibration, scenario: Scenario, held: Collection[str], targets: Collection[str]
) -> CarriedForcing:
    """Return the scenario's forcing combined with the calibration's.

    Args:
        saved: The calibration.
        scenario: The scenario that receives the calibrated mice.
        held: Keys and tables that keep the scenario's values.
        targets: The quantities whose forcing may come from the calibration.
    """
    start = start_date_of(scenario) or saved.scenario.run.start_date
    entries = [Entry(to_data(forcing)) for forcing in scenario.forcing]
    if keys.is_held("forcing", held):
        return CarriedForcing(entries, [])

    calibrated = [_calibrated_entry(saved, n, start) for n in range(len(saved.scenario.forcing))]
    usable = {
        number: entry
        for number, entry in enumerate(calibrated)
        if entry.table["target"] in targets and "region" not in entry.table
    }
    warnings: list[Note] = []
    counterparts = _counterparts(saved, scenario, usable)
    for number, source in counterparts.items():
        entries[number] = _combined(entries[number].table, usable[source])
        warnings += _series_warnings(
            scenario.forcing[number], saved.scenario.forcing[source], number
        )
    for number, forcing in enumerate(forcing_on_run_clock(scenario)):
        if number in counterparts:
            entries[number] = _with_held_values(entries[number], forcing, number, held)

    recurring = {number: entry for number, entry in usable.items() if entry.recurs}
    taken_over = set().union(*(_recurrences(entry.table) for entry in recurring.values()))
    kept = []
    for number, entry in enumerate(entries):
        has_held_key = any(keys.parts_of(key)[:2] == ("forcing", str(number)) for key in held)
        if number in counterparts or has_held_key or not _recurrences(entry.table) & taken_over:
            kept.append(entry)
        else:  # Keeping both would apply the same season twice.
            warnings.append(CalibrationNote.FORCING_REPLACED(forcing=describe(entry.table)))
    for number, entry in enumerate(calibrated):
        if number in counterparts.values():
            continue
        if number in recurring:
            kept.append(entry)
        else:
            warnings.append(CalibrationNote.FORCING_NOT_CARRIED(forcing=describe(entry.table)))
    if start and not scenario.run.start_date and any("origin_date" in e.table for e in kept):
        warnings.append(CalibrationNote.START_DATE_ASSUMED(date=start))
    return CarriedForcing(kept, warnings)


def describe(forcing: Tables) -> str:
    """Return a forcing's kind and target in words, such as "the cycle forcing of capacity"."""
    where = " in a region" if "region" in forcing else ""
    return f"the {forcing['kind']} forcing of {forcing['target']}{where}"


def _calibrated_entry(saved: SavedCalibration, number: int, start: datetime.date | None) -> Entry:
    """Return one forcing of the calibration, ready for a run that begins on the date `start`."""
    forcing, prefix = saved.scenario.forcing[number], f"forcing.{number}."
    draws = {
        key.removeprefix(prefix): saved.posterior[key]
        for key in saved.posterior
        if key.startswith(prefix)
    }
    table = to_data(forcing)
    if isinstance(forcing, Series):
        table |= response_of(forcing, read_index(forcing, f"forcing.{number}"))
    elif start and (origin := forcing.origin_date or saved.scenario.run.start_date):
        # Times can be moved by whole periods only if all draws have the same period.
        fixed_period = "period" not in draws
        dated = forcing.model_copy(update={"origin_date": origin})
        moved = to_data(dated.counted_from(start) if fixed_period else dated)
        for name in {"peak", "start", "end"} & draws.keys():
            draws[name] = draws[name] + (moved[name] - table[name])
        table = moved
        if "peak" in table and "period" in table and fixed_period:
            table["peak"] %= table["period"]
            if "peak" in draws:
                draws["peak"] = draws["peak"] % table["period"]
    if table["kind"] == "noise":
        table["per_replicate"] = True  # Each draw gets weather of its own.
    table.pop("species", None)  # There is one species, which the scenario may name differently.
    return Entry(table, draws, calibrated=True)


def _recurrences(forcing: Tables) -> set[tuple[str, float | str]]:
    """Return the ways in which a forcing recurs: its target with its period, or with "noise".

    The set is empty for a series, a single interval, and anything confined to a region.
    """
    if "region" in forcing:
        return set()
    ways: set[float | str] = {"noise"} if forcing["kind"] == "noise" else set()
    if "period" in forcing:
        ways.add(YEAR if repeats_yearly(forcing) else forcing["period"])
    return {(forcing["target"], way) for way in ways}


def _counterparts(
    saved: SavedCalibration, scenario: Scenario, calibrated: dict[int, Entry]
) -> dict[int, int]:
    """Return the number of the calibrated forcing that each of the scenario's corresponds to.

    Corresponding entries have the same kind and target, and recur in the same way. Series are
    paired by the name of their index where that is possible, and everything else in order.
    """

    def candidates(forcing: AnyForcing) -> list[int]:
        table = to_data(forcing)
        ways = _recurrences({key: value for key, value in table.items() if key != "region"})
        if ways and forcing.region:
            return []
        return [
            source
            for source, entry in calibrated.items()
            if (entry.table["kind"], entry.table["target"]) == (forcing.kind, forcing.target)
            and (ways & _recurrences(entry.table) or not ways | _recurrences(entry.table))
            and (ways or isinstance(forcing, Series) or entry.draws)
        ]

    pairs: dict[int, int] = {}
    for number, forcing in enumerate(scenario.forcing):
        for source in candidates(forcing) if isinstance(forcing, Series) else ():
            if _index_name(forcing) == _index_name(saved.scenario.forcing[source]):
                pairs.setdefault(number, source)
    for number, forcing in enumerate(scenario.forcing):
        if free := [source for source in candidates(forcing) if source not in pairs.values()]:
            pairs.setdefault(number, free[0])
    return pairs


def _index_name(forcing: AnyForcing) -> str:
    """Return the heading of the column that a series follows, in lower case."""
    assert isinstance(forcing, Series)
    return read_index(forcing, "forcing").name.strip().lower()


def _combined(given: Tables, calibrated: Entry) -> Entry:
    """Return the scenario's forcing `given`, with what it takes from its calibrated counterpart."""
    if calibrated.recurs:
        return calibrated
    if given["kind"] == "interval":
        # A single event keeps the scenario's dates, and takes only an estimated strength.
        draws = {name: values for name, values in calibrated.draws.items() if name == "factor"}
        return Entry(given | {name: calibrated.table[name] for name in draws}, draws, bool(draws))
    response = {
        key: calibrated.table[key] for key in RESPONSE_TO_A_SERIES if key in calibrated.table
    }
    table = {key: value for key, value in given.items() if key not in ("slope", "reference")}
    table, draws = table | response, dict(calibrated.draws)
    if "reference" in given and "reference" in response:  # It may be in the new file's units.
        table["reference"] = given["reference"]
        draws.pop("reference", None)
    return Entry(table, draws, calibrated=True)


def _series_warnings(given: AnyForcing, calibrated: AnyForcing, number: int) -> Iterator[Note]:
    """Yield notes on how a scenario's series differs from the one used in the calibration."""
    if not (isinstance(given, Series) and isinstance(calibrated, Series)):
        return
    key = f"forcing.{number}"
    if _index_name(given) != _index_name(calibrated):
        yield CalibrationNote.OTHER_INDEX(
            key=key, given=_index_name(given), calibrated=_index_name(calibrated)
        )
    index = read_index(calibrated, key)
    reference = response_of(calibrated, index).get("reference")
    if reference is None or given.reference is None:
        return
    if abs(given.reference - reference) > SAME_REFERENCE * index.values.std():
        yield CalibrationNote.REFERENCE_KEPT(key=key, given=given.reference, calibrated=reference)


def _with_held_values(entry: Entry, given: AnyForcing, number: int, held: Collection[str]) -> Entry:
    """Return the entry with the scenario's value, and no draws, for each of its held keys."""
    table = to_data(given)
    if keys.is_held(f"forcing.{number}", held):
        return Entry(table)
    names = {name for name in entry.table | table if keys.is_held(f"forcing.{number}.{name}", held)}
    if isinstance(given, TimedForcing) and "origin_date" in names:
        names |= {"peak", "start", "end"}  # These have a meaning only beside their origin.
    carried = {name: value for name, value in entry.table.items() if name not in names}
    return Entry(
        carried | {name: table[name] for name in names if name in table},
        {name: values for name, values in entry.draws.items() if name not in names},
        entry.calibrated,
    )
