"""Apply a saved calibration to another scenario, as `--posterior` does in every command.

The estimates are valid only together with what was assumed when they were made. So every key comes
from the calibration, unless it is listed here as belonging to the land or to the run.

Recurring forcing (seasons, other cycles and noise) is copied whole. A climate series or a single
event belongs to a place and time, so the scenario supplies it and takes only the calibrated
response to it.
"""

import copy
import datetime
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import pandas as pd

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.fields import is_number
from abm.scenario.forcing import Series, Target, TimedForcing
from abm.scenario.loading import apply_setting, load_scenario
from abm.scenario.model import DrawnModel, build_model
from abm.scenario.schema import AnyForcing, Scenario, to_data
from abm.scenario.signals.factors import forcing_on_run_clock, is_lognormal, start_date_of
from abm.scenario.signals.series import response_of
from abm.scenario.signals.series_file import read_index
from experiments.calibration import keys
from experiments.calibration.keys import Tables, Template
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.observation.statistics import YEAR
from experiments.calibration.result import SavedCalibration, open_calibration
from experiments.calibration.simulation.forcing import repeats_yearly

if TYPE_CHECKING:
    from abm.simulation.plan import Plan

LAND_KEYS = (
    "space",
    "habitat.capacity",  # An estimated capacity scales the scenario's map: see `Template`.
    "habitat.preference",
    "habitat.raster",
    "habitat.patches",
    "population.species",
    *keys.ARRIVALS,
)
RUN_KEYS = (
    "format",
    "name",
    "description",
    "units",
    "run",
    "record",
    "initial",
    "trapping",  # The traps are the scenario's; how the mice respond to them is calibrated.
    "interventions",
    "zones",  # Like `record`, they only report. A calibration's own runs leave them out.
)
NOT_IN_CALIBRATED_FILE = (*LAND_KEYS, *RUN_KEYS, keys.TRAP_VARIATION)
RATES_FROM_OUTSIDE = ("immigration_rate", "import_rate")
INFECTION_RATES = (
    *("contact_rate", "onset_rate", "recovery_rate"),
    *("shedding_rate", "decay_rate", "uptake_rate"),
)
FEW_REPLICATES = 20
RESPONSE_KEYS = ("lag", "rule", "slope", "reference", "floor")
SAME_REFERENCE = 0.01  # standard deviations of the index, within which two references agree


@dataclass
class ForcingEntry:
    """One `[[forcing]]` table, with the posterior draws of its numbers by key."""

    table: Tables
    draws: dict[str, "pd.Series[float]"] = field(default_factory=dict)
    calibrated: bool = False  # whether anything in it comes from the calibration

    @property
    def recurs(self) -> bool:
        """Whether it is a cycle, a noise or a repeating interval that holds everywhere."""
        return bool(_recurrences(self.table))

    @property
    def description(self) -> str:
        """Its kind and target in words, such as "the cycle forcing of capacity"."""
        where = " in a region" if "region" in self.table else ""
        return f"the {self.table['kind']} forcing of {self.table['target']}{where}"


@dataclass(frozen=True)
class CalibratedScenario:
    """A scenario with calibrated mice."""

    central: Scenario  # the scenario with the posterior's medians
    draws: list[Scenario]  # the scenario for each posterior draw
    values: pd.DataFrame  # a row for each draw, and a column for each key that it sets
    warnings: list[Note]  # what came from where, and what could not be applied

    @property
    def table(self) -> pd.DataFrame:
        """The parameter values that each replicate takes, as they are written to draws.csv."""
        rows = [n % len(self.values) for n in range(self.central.run.replicates)]
        return self.values.iloc[rows].reset_index(drop=True).rename_axis("replicate").reset_index()

    def plan(self) -> "Plan":
        """Plan a run of the agents in which each replicate takes one draw."""
        from abm.simulation.plan import plan_draws  # the equations do not need the engine

        plan = plan_draws(self.central, self.draws)
        return replace(plan, model=replace(plan.model, notes=(*self.warnings, *plan.model.notes)))

    def model(self) -> DrawnModel:
        """Build the same model for the equations alone, which are free of the agents' limits."""
        model = DrawnModel.of(build_model(self.central), list(map(build_model, self.draws)))
        notes = (*self.warnings, CalibrationNote.SOLVED_FOR_EACH_DRAW(), *model.notes)
        return replace(model, notes=notes)


@dataclass(frozen=True)
class CalibratedMice:
    """A saved calibration to put into any scenario, whose `held` keys keep their values.

    Replicate n of every scenario takes row n of the posterior, so runs are paired by draw.
    """

    saved: SavedCalibration
    held: tuple[str, ...] = ()

    @classmethod
    def open(cls, posterior: str | Path, hold: Collection[str] = ()) -> "CalibratedMice":
        """Read the folder of a calibration or a study."""
        return cls(open_calibration(posterior), (hold,) if isinstance(hold, str) else tuple(hold))

    def apply(self, scenario: Scenario) -> CalibratedScenario:
        """Put the mice into a scenario."""
        if scenario.units != "field" or len(scenario.population.species) > 1:
            raise InputError(
                f"A posterior is of one species, in metres and days. {scenario.name} needs "
                'units = "field", and one species.'
            )
        written = scenario.model_dump()
        for key in self.held:
            table, *rest = keys.parts_of(key)
            names = written.get(table)
            if table not in written or (rest and isinstance(names, dict) and rest[0] not in names):
                raise InputError(
                    f"{key} cannot be held: a scenario has no such key. Check its name."
                )
        with explaining_mismatch(scenario):
            applied = _apply(self.saved, scenario, self.held)
            build_model(applied.central)  # It may name a type or state that the mice lack.
        return applied

    def plan(self, scenario: Scenario) -> "Plan":
        """Plan a run of the scenario with these mice, in place of `make_plan`."""
        return self.apply(scenario).plan()


@contextmanager
def explaining_mismatch(scenario: Scenario) -> Iterator[None]:
    """Add to an InputError in the block that it arose with the calibrated mice in the scenario."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{scenario.name} cannot run with the calibrated mice. {error}") from None


def _apply(
    saved: SavedCalibration, scenario: Scenario, held: Collection[str]
) -> CalibratedScenario:
    """Return the calibrated scenario at the medians and at each draw, with its warnings."""
    with_infection = saved.summary["serology"] and scenario.infection is not None
    not_forced = {*RATES_FROM_OUTSIDE, *(() if with_infection else INFECTION_RATES)}
    targets = set(get_args(Target)) - not_forced
    forcing, forcing_notes = _combined_forcing(saved, scenario, held, targets)
    held = [key for key in held if keys.parts_of(key)[:1] != ("forcing",)]
    kept = held if with_infection else [*held, "infection"]

    tables = combined_tables(saved.scenario, scenario, kept, saved.response_to_traps)
    tables["forcing"] = [entry.table for entry in forcing]
    # A class whose value the calibration held keeps it, when the other classes take a draw.
    held_before = (key for key in saved.summary["held"] if not key.startswith("forcing."))
    held_classes = [key for key in held_before if len(keys.parts_of(key)) > 2]
    template = Template.of(load_scenario(tables), [*kept, *held_classes])
    estimated = [key for key in saved.posterior if not key.startswith("forcing.")]
    values = saved.posterior[[key for key in estimated if template.takes(key)]]
    # An estimate is used even if its key belongs to the land, the run or the traps. The medians of
    # the other keys are already in calibrated.toml.
    land_or_run = [key for key in values if keys.is_held(key, NOT_IN_CALIBRATED_FILE)]
    central = template.scenario(values[land_or_run].median().to_dict())
    for number, entry in enumerate(forcing):
        values = values.assign(**{f"forcing.{number}.{k}": v for k, v in entry.draws.items()})
    values = values.iloc[: scenario.run.replicates]
    warnings = [
        *_provenance_notes(scenario, central, values, forcing, kept),
        *forcing_notes,
        *_validity_warnings(saved, scenario, values),
    ]
    draws = [template.scenario(row) for row in values.to_dict("index").values()]
    return CalibratedScenario(central, draws, values, warnings)


def combined_tables(
    calibrated: Scenario, scenario: Scenario, kept: Collection[str], response_to_traps: Tables
) -> Tables:
    """Return the calibrated tables, with the scenario's land, run and `kept` keys."""
    given, tables = to_data(scenario), to_data(calibrated)

    def take_from_scenario(key: str) -> None:
        value = copy.deepcopy(keys.value_at(given, key))
        if value is not None or keys.value_at(tables, key) is not None:
            apply_setting(tables, key, value)

    for key in (*LAND_KEYS, *RUN_KEYS):
        take_from_scenario(key)
    if _has_range_traps(scenario):
        tables["trapping"] |= response_to_traps
    for key in kept:
        take_from_scenario(key)
        parts, value = keys.parts_of(key), keys.value_at(given, key)
        if len(parts) == 3 and parts[0] == "movement" and is_number(value):
            # A fit's entries by sex, such as "subadult male", would override a held "subadult".
            tables |= keys.with_numbers(tables, {key: value})
    return tables


def _has_range_traps(scenario: Scenario) -> bool:
    """Return whether the scenario has the kind of trap with which mice are calibrated."""
    return scenario.trapping is not None and scenario.trapping.detection == "range"


def _provenance_notes(
    scenario: Scenario,
    central: Scenario,
    values: pd.DataFrame,
    forcing: list[ForcingEntry],
    kept: Collection[str],
) -> Iterator[Note]:
    """Yield notes on which parts of the new scenario are calibrated, and which are the user's."""
    parts = {
        "population": "life history",
        "movement": "movement",
        "habitat": "competition",
        "infection": "infection",
    }
    if central.dispersal:
        parts["dispersal"] = "dispersal"
    calibrated = [words for table, words in parts.items() if not keys.is_held(table, kept)]
    given = ["the land", "the start", "the run's settings"]
    if not any(rate in key for key in values for rate in RATES_FROM_OUTSIDE):
        given.append("whatever arrives from outside")
    (calibrated if keys.CAPACITY in values else given).append("the capacity")
    calibrated += [key for key in values if key != keys.CAPACITY and keys.is_held(key, LAND_KEYS)]
    if _has_range_traps(scenario) and central.trapping != scenario.trapping:
        calibrated.append("the response to traps")
    elif scenario.trapping:
        given.append("the traps and their trappability")
    if scenario.interventions:
        given.append("the interventions")
    for entry in forcing:
        (calibrated if entry.calibrated and entry.recurs else given).append(entry.description)
        if entry.calibrated and not entry.recurs:
            calibrated.append(f"the response to {entry.description}")
    given += [key for key in kept if keys.value_at(to_data(scenario), key) is not None]
    yield CalibrationNote.SOURCES(
        calibrated=", ".join(dict.fromkeys(calibrated)) or "nothing",
        given=", ".join(dict.fromkeys(given)),
    )

    before, after = values_by_key(scenario), values_by_key(central)
    replaced = [key for key in before | after if before.get(key) != after.get(key)]
    replaced += [k for k in keys.ARRIVALS if k in values and keys.value_at(to_data(scenario), k)]
    if replaced:
        yield CalibrationNote.REPLACED(keys=", ".join(replaced))


def values_by_key(scenario: Scenario) -> Tables:
    """Return the scenario's values by dotted key, apart from its forcing and its map."""
    tables = {name: table for name, table in to_data(scenario).items() if isinstance(table, dict)}
    values = {f"{name}.{key}": v for name, table in tables.items() for key, v in table.items()}
    return {key: value for key, value in values.items() if key not in LAND_KEYS}


def land_warnings(
    calibration: Scenario, scenario: Scenario, values: pd.DataFrame
) -> Iterator[Note]:
    """Yield notes on how a scenario's land differs from that on which `values` were estimated."""
    habitat = scenario.habitat
    if keys.CAPACITY in values and (habitat.patches or not isinstance(habitat.capacity, float)):
        yield CalibrationNote.MAP_SCALED(capacity=values[keys.CAPACITY].median())
    if calibration.space.cell_size not in (None, scenario.space.cell_size):
        yield CalibrationNote.OTHER_CELLS(size=calibration.space.cell_size)
    if calibration.run.scale != scenario.run.scale:
        yield CalibrationNote.OTHER_SCALE(scale=calibration.run.scale)
    for key in keys.ARRIVALS:
        rate = keys.value_at(to_data(calibration), key)
        assumed = rate and rate != keys.value_at(to_data(scenario), key)
        if assumed and key not in values and (key.startswith("population.") or scenario.infection):
            yield CalibrationNote.OTHER_ARRIVALS(key=key)


def _validity_warnings(
    saved: SavedCalibration, scenario: Scenario, values: pd.DataFrame
) -> Iterator[Note]:
    """Yield notes on where the calibration may not hold for this scenario."""
    if scenario.infection and not saved.summary["serology"]:
        yield CalibrationNote.INFECTION_ASSUMED()
    if saved.summary["serology"] and not scenario.infection:
        yield CalibrationNote.INFECTION_NOT_CARRIED()
    yield from land_warnings(saved.scenario, scenario, values)
    if keys.IMPORT in values and scenario.initial.infected_region:
        yield CalibrationNote.IMPORT_EVERYWHERE()
    elif keys.IMPORT in values:
        yield CalibrationNote.IMPORT_RETURNS()
    parameters = saved.summary["parameters"].items()
    if unidentified := [key for key, each in parameters if not each.get("identified", True)]:
        yield CalibrationNote.DRAWN_FROM_THE_PRIOR(keys=", ".join(unidentified))
    if any(check.get("missed") for check in saved.summary.get("checks", {}).values()):
        yield CalibrationNote.UNLIKE_THE_DATA()
    if values.columns.empty:
        yield CalibrationNote.NOTHING_DRAWN()
    elif len(values) < FEW_REPLICATES:
        yield CalibrationNote.FEW_REPLICATES(count=len(values), enough=FEW_REPLICATES)


def _combined_forcing(
    saved: SavedCalibration, scenario: Scenario, held: Collection[str], targets: Collection[str]
) -> tuple[list[ForcingEntry], list[Note]]:
    """Return the scenario's forcing combined with the calibration's, and any warnings.

    The `held` keys keep the scenario's values. Only forcing of the `targets` is taken over.
    """
    start = start_date_of(scenario) or saved.scenario.run.start_date
    entries = [ForcingEntry(to_data(forcing)) for forcing in scenario.forcing]
    if keys.is_held("forcing", held):
        return entries, []

    calibrated = [_calibrated_entry(saved, n, start) for n in range(len(saved.scenario.forcing))]
    usable = {
        number: entry
        for number, entry in enumerate(calibrated)
        if entry.table["target"] in targets and "region" not in entry.table
    }
    warnings: list[Note] = []
    counterparts = _counterparts(saved, scenario, usable)
    for number, source in counterparts.items():
        entries[number] = _combined_entry(entries[number].table, usable[source])
        given, original = scenario.forcing[number], saved.scenario.forcing[source]
        warnings += _series_warnings(given, original, number)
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
            warnings.append(CalibrationNote.FORCING_REPLACED(forcing=entry.description))
    for number, entry in enumerate(calibrated):
        if number in counterparts.values():
            continue
        if number in recurring:
            kept.append(entry)
        else:
            warnings.append(CalibrationNote.FORCING_NOT_CARRIED(forcing=entry.description))
    if start and not scenario.run.start_date and any("origin_date" in e.table for e in kept):
        warnings.append(CalibrationNote.START_DATE_ASSUMED(date=start))
    return kept, warnings


def _calibrated_entry(
    saved: SavedCalibration, number: int, start: datetime.date | None
) -> ForcingEntry:
    """Return one forcing of the calibration, ready for a run that begins on the date `start`."""
    forcing, prefix = saved.scenario.forcing[number], f"forcing.{number}."
    columns = (key for key in saved.posterior if key.startswith(prefix))
    draws = {key.removeprefix(prefix): saved.posterior[key] for key in columns}
    table = to_data(forcing)
    origin = table.get("origin_date") or saved.scenario.run.start_date
    if isinstance(forcing, Series):
        table |= response_of(forcing, read_index(forcing, f"forcing.{number}"))
    elif start and origin and not is_lognormal(forcing):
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
    return ForcingEntry(table, draws, calibrated=True)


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
    saved: SavedCalibration, scenario: Scenario, calibrated: dict[int, ForcingEntry]
) -> dict[int, int]:
    """Return the number of the calibrated forcing that each of the scenario's corresponds to.

    Corresponding entries have the same kind and target, and recur in the same way. Series are
    paired by the name of their index where that is possible, and everything else in order.
    """

    def candidates(forcing: AnyForcing) -> list[int]:
        """Return the indices of the calibrated entries that could correspond to this forcing."""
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


def _combined_entry(given: Tables, calibrated: ForcingEntry) -> ForcingEntry:
    """Return the scenario's forcing `given`, with what it takes from its calibrated counterpart."""
    if calibrated.recurs:
        return calibrated
    if given["kind"] == "interval":
        # A single event keeps the scenario's dates, and takes only an estimated strength.
        draws = {name: values for name, values in calibrated.draws.items() if name == "factor"}
        return ForcingEntry(
            given | {name: calibrated.table[name] for name in draws}, draws, bool(draws)
        )
    response = {key: calibrated.table[key] for key in RESPONSE_KEYS if key in calibrated.table}
    table = {key: value for key, value in given.items() if key not in ("slope", "reference")}
    table, draws = table | response, dict(calibrated.draws)
    if "reference" in given and "reference" in response:  # It may be in the new file's units.
        table["reference"] = given["reference"]
        draws.pop("reference", None)
    return ForcingEntry(table, draws, calibrated=True)


def _series_warnings(given: AnyForcing, calibrated: AnyForcing, number: int) -> Iterator[Note]:
    """Yield notes on how a scenario's series differs from the one used in the calibration."""
    if not (isinstance(given, Series) and isinstance(calibrated, Series)):
        return
    key = f"forcing.{number}"
    if (new := _index_name(given)) != (old := _index_name(calibrated)):
        yield CalibrationNote.OTHER_INDEX(key=key, given=new, calibrated=old)
    index = read_index(calibrated, key)
    reference = response_of(calibrated, index).get("reference")
    if reference is None or given.reference is None:
        return
    if abs(given.reference - reference) > SAME_REFERENCE * index.values.std():
        yield CalibrationNote.REFERENCE_KEPT(key=key, given=given.reference, calibrated=reference)


def _with_held_values(
    entry: ForcingEntry, given: AnyForcing, number: int, held: Collection[str]
) -> ForcingEntry:
    """Return the entry with the scenario's value, and no draws, for each of its held keys."""
    table = to_data(given)
    if keys.is_held(f"forcing.{number}", held):
        return ForcingEntry(table)
    names = {name for name in entry.table | table if keys.is_held(f"forcing.{number}.{name}", held)}
    if isinstance(given, TimedForcing) and "origin_date" in names:
        names |= {"peak", "start", "end"}  # These have a meaning only beside their origin.
    carried = {name: value for name, value in entry.table.items() if name not in names}
    return ForcingEntry(
        carried | {name: table[name] for name in names if name in table},
        {name: values for name, values in entry.draws.items() if name not in names},
        entry.calibrated,
    )
