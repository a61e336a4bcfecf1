"""Carry calibrated mice into another scenario, as `run --posterior` does.

The estimates hold only together with everything that was assumed when they were made. So every key
comes from the calibration, unless it is listed here as belonging to the land or to the run.
"""

import copy
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import get_args

import pandas as pd

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.forcing import Target
from abm.scenario.loading import apply_setting, load_scenario
from abm.scenario.schema import Scenario, to_data
from experiments.calibration import keys
from experiments.calibration.carried_forcing import CarriedForcing, carry_forcing, describe
from experiments.calibration.keys import Tables
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.placing import Template
from experiments.calibration.saved import SavedCalibration

OF_THE_LAND = (
    "space",
    "habitat.capacity",  # An estimated capacity scales the scenario's map: see `Template`.
    "habitat.raster",
    "habitat.patches",
    "population.species",
    "population.immigration_rate",
    "infection.import_rate",
)
OF_THE_RUN = (
    "format",
    "name",
    "description",
    "units",
    "run",
    "record",
    "initial",
    "trapping",  # The traps are the scenario's; how the mice respond to them is calibrated.
    "interventions",
)
RATES_FROM_OUTSIDE = ("immigration_rate", "import_rate")
RATES_OF_THE_INFECTION = (
    *("contact_rate", "onset_rate", "recovery_rate"),
    *("shedding_rate", "decay_rate", "uptake_rate"),
)
FEW_REPLICATES = 20


@dataclass(frozen=True)
class Carried:
    """A scenario with calibrated mice.

    Attributes:
        central: The scenario with the posterior's medians.
        draws: The scenario for each posterior draw.
        values: A row for each draw, with a column for each key of the scenario that it sets.
        warnings: What came from where, and what could not be carried.
    """

    central: Scenario
    draws: list[Scenario]
    values: pd.DataFrame
    warnings: list[Note]


def carry(saved: SavedCalibration, scenario: Scenario, held: Collection[str] = ()) -> Carried:
    """Put the calibrated mice into a scenario. The `held` keys keep the scenario's values."""
    if scenario.units != "field" or len(scenario.population.species) > 1:
        raise InputError(
            f"A posterior is of one species, in metres and days. {scenario.name} needs "
            'units = "field", and one species.'
        )
    with_infection = saved.summary["serology"] and scenario.infection is not None
    not_forced = {*RATES_FROM_OUTSIDE, *(() if with_infection else RATES_OF_THE_INFECTION)}
    forcing = carry_forcing(saved, scenario, held, set(get_args(Target)) - not_forced)
    held = [key for key in held if keys.parts_of(key)[:1] != ("forcing",)]
    kept = held if with_infection else [*held, "infection"]

    tables = _combined_tables(saved, scenario, kept)
    tables["forcing"] = [entry.table for entry in forcing.entries]
    # A class whose value the calibration held keeps it, when the other classes take a draw.
    held_classes = [
        key
        for key in saved.summary["held"]
        if len(keys.parts_of(key)) > 2 and not key.startswith("forcing.")
    ]
    template = Template.of(load_scenario(tables), [*kept, *held_classes])
    estimated = [key for key in saved.posterior if not key.startswith("forcing.")]
    values = saved.posterior[[key for key in estimated if template.takes(key)]]
    # An estimate is used even if its key is the land's or the run's. The others' medians are
    # already in calibrated.toml.
    beyond_the_mice = [key for key in values if keys.is_held(key, (*OF_THE_LAND, *OF_THE_RUN))]
    central = template.scenario(values[beyond_the_mice].median().to_dict())
    values = values.assign(**forcing.draws())
    values = values.iloc[: scenario.run.replicates]
    warnings = [
        *_provenance(scenario, central, values, forcing, kept),
        *forcing.warnings,
        *_cautions(saved, scenario, values),
    ]
    draws = [template.scenario(row) for row in values.to_dict("records")]
    return Carried(central, draws, values, warnings)


def _combined_tables(saved: SavedCalibration, scenario: Scenario, kept: Collection[str]) -> Tables:
    """Return the calibration's tables, with the scenario's land, run and `kept` keys."""
    given, tables = to_data(scenario), to_data(saved.scenario)

    def take_from_scenario(key: str) -> None:
        value = copy.deepcopy(keys.value_at(given, key))
        if value is not None or keys.value_at(tables, key) is not None:
            apply_setting(tables, key, value)

    for key in (*OF_THE_LAND, *OF_THE_RUN):
        take_from_scenario(key)
    if _has_range_traps(scenario):
        tables["trapping"] |= saved.response_to_traps
    for key in kept:
        take_from_scenario(key)
    return tables


def _has_range_traps(scenario: Scenario) -> bool:
    """Return whether the scenario has the kind of trap with which mice are calibrated."""
    return scenario.trapping is not None and scenario.trapping.detection == "range"


def _provenance(
    scenario: Scenario,
    central: Scenario,
    values: pd.DataFrame,
    forcing: CarriedForcing,
    kept: Collection[str],
) -> Iterator[Note]:
    """Yield notes on which parts of the new scenario are calibrated, and which are the user's."""
    parts = {
        "population": "life history",
        "movement": "movement",
        "habitat": "competition",
        "infection": "infection",
    }
    calibrated = [words for table, words in parts.items() if not keys.is_held(table, kept)]
    given = ["the land", "the start", "the run's settings"]
    if not any(rate in key for key in values for rate in RATES_FROM_OUTSIDE):
        given.append("whatever arrives from outside")
    (calibrated if keys.CAPACITY in values else given).append("the capacity")
    calibrated += [key for key in values if key != keys.CAPACITY and keys.is_held(key, OF_THE_LAND)]
    if _has_range_traps(scenario) and central.trapping != scenario.trapping:
        calibrated.append("the response to traps")
    elif scenario.trapping:
        given.append("the traps and their trappability")
    if scenario.interventions:
        given.append("the interventions")
    for entry in forcing.entries:
        if not entry.calibrated:
            given.append(describe(entry.table))
        elif entry.recurs:
            calibrated.append(describe(entry.table))
        else:
            calibrated.append(f"the response to {describe(entry.table)}")
            given.append(describe(entry.table))
    given += [key for key in kept if keys.value_at(to_data(scenario), key) is not None]
    yield CalibrationNote.SOURCES(
        calibrated=", ".join(dict.fromkeys(calibrated)) or "nothing",
        given=", ".join(dict.fromkeys(given)),
    )

    before, after = _values_by_key(scenario), _values_by_key(central)
    if replaced := [key for key in before | after if before.get(key) != after.get(key)]:
        yield CalibrationNote.REPLACED(keys=", ".join(replaced))


def _values_by_key(scenario: Scenario) -> Tables:
    """Return the scenario's values by dotted key, apart from its forcing and its map."""
    tables = {name: table for name, table in to_data(scenario).items() if isinstance(table, dict)}
    values = {f"{name}.{key}": v for name, table in tables.items() for key, v in table.items()}
    return {key: value for key, value in values.items() if key not in OF_THE_LAND}


def _cautions(saved: SavedCalibration, scenario: Scenario, values: pd.DataFrame) -> Iterator[Note]:
    """Yield notes on where the calibration may not hold for this scenario."""
    habitat, calibration = scenario.habitat, saved.scenario
    if keys.CAPACITY in values and (habitat.patches or not isinstance(habitat.capacity, float)):
        yield CalibrationNote.MAP_SCALED(capacity=values[keys.CAPACITY].median())
    if scenario.infection and not saved.summary["serology"]:
        yield CalibrationNote.INFECTION_ASSUMED()
    if saved.summary["serology"] and not scenario.infection:
        yield CalibrationNote.INFECTION_NOT_CARRIED()
    if calibration.space.cell_size not in (None, scenario.space.cell_size):
        yield CalibrationNote.OTHER_CELLS(size=calibration.space.cell_size)
    if calibration.run.scale != scenario.run.scale:
        yield CalibrationNote.OTHER_SCALE(scale=calibration.run.scale)
    for key in ("population.immigration_rate", "infection.import_rate"):
        rate = keys.value_at(to_data(calibration), key)
        assumed = rate and rate != keys.value_at(to_data(scenario), key)
        if assumed and key not in values and (key.startswith("population.") or scenario.infection):
            yield CalibrationNote.OTHER_ARRIVALS(key=key)
    parameters = saved.summary["parameters"].items()
    if unidentified := [key for key, each in parameters if not each.get("identified", True)]:
        yield CalibrationNote.DRAWN_FROM_THE_PRIOR(keys=", ".join(unidentified))
    if any(check.get("missed") for check in saved.summary.get("checks", {}).values()):
        yield CalibrationNote.UNLIKE_THE_DATA()
    if len(values) < FEW_REPLICATES:
        yield CalibrationNote.FEW_REPLICATES(count=len(values), enough=FEW_REPLICATES)
