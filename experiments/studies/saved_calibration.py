"""Give a study the assumptions of a saved calibration, and refuse options that contradict it.

A study takes the estimates and the forcing from its calibration, and the movement from the fit. All
else comes from its base, which must therefore hold what the calibration assumed.
"""

import math
from dataclasses import replace
from typing import Any

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.classes import as_table
from abm.scenario.fields import ByClass
from abm.scenario.loading import load_scenario
from abm.scenario.model import build_model
from abm.scenario.schema import Scenario, to_data
from experiments.calibration import keys
from experiments.calibration.apply_posterior import (
    LAND_KEYS,
    RUN_KEYS,
    combined_tables,
    explaining_mismatch,
    land_warnings,
    values_by_key,
)
from experiments.calibration.default_priors import USUAL, parse_wanted
from experiments.calibration.problem import narrowed_ranges
from experiments.calibration.result import CalibrationData
from experiments.studies.notes import StudyNote
from experiments.studies.user_choices import UserChoices
from experiments.studies.variants import (
    DISPERSING_STAGES,
    Movements,
    assumed_movement,
    selects_any,
)
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.scenario_table import PARAMETERS, sigma_variation

OF_THE_SURVEYED_LAND = ("space.cell_size", "run.scale", *keys.ARRIVALS)


def refuse_contradictions(
    rates: CalibrationData, base: Scenario, given: UserChoices, simulations: int | None
) -> None:
    """Raise InputError if an option asks for another calibration than the saved one."""
    again = "Drop it, or drop --posterior to calibrate again."
    if simulations not in (None, rates.simulations):
        raise InputError(
            f"--simulations is {simulations:,}, but the saved calibration used "
            f"{rates.simulations:,}. {again}"
        )
    for key, ends in parse_wanted(given.estimate).items():
        prior = rates.parameters[key].prior if key in rates.parameters else None
        if key != USUAL and (prior is None or ends not in (None, (prior.low, prior.high))):
            reason = "used another range for it" if prior else "did not estimate it"
            raise InputError(f"--estimate {key}: the saved calibration {reason}. {again}")
    for key in given.changes:
        if reason := _contradiction(key, rates, base, given):
            raise InputError(
                f"--set {key}: the saved calibration {reason}. To compare another value with the "
                "calibrated mice, put it in a file for --scenarios. To calibrate with that value, "
                "drop --posterior."
            )


def _contradiction(key: str, rates: CalibrationData, base: Scenario, given: UserChoices) -> str:
    """Return how a key that the user set contradicts the calibration, or "" if it does not."""
    value = given.added_forcing.get(key, keys.value_at(to_data(base), key))
    if key in rates.template.held:
        if key.startswith("forcing") and isinstance(value, list | dict):
            return ""  # A calibration rewrites its forcing, so the two cannot be compared.
    elif any(keys.is_held(estimated, [key]) for estimated in rates.parameters):
        return "estimated that key"
    has_serology = rates.outline.prevalence is not None
    not_calibrated = [*LAND_KEYS, *RUN_KEYS, *([] if has_serology else ["infection"])]
    if keys.is_held(key, not_calibrated) or value == keys.value_at(rates.template.tables, key):
        return ""
    return "assumed another value"


def with_saved_assumptions(
    rates: CalibrationData,
    fit: MovementFitData,
    earlier_base: Scenario | None,
    base: Scenario,
    given: UserChoices,
) -> tuple[Scenario, UserChoices, list[Note]]:
    """Return the base and the choices with what the calibration assumed and held, and notes.

    `earlier_base` is the base of the study that calibrated, if it was a study.
    """
    mice = earlier_base or _without_the_fit(load_scenario(rates.template.tables), base, fit)
    tables = combined_tables(mice, base, _keys_from_base(rates, given), response_to_traps={})
    held, land = _held_values(rates, given), _surveyed_land(rates, given)
    with explaining_mismatch(base):
        adopted = load_scenario(tables, held | land)
        build_model(adopted)

    notes = list(land_warnings(rates.scenario, adopted, rates.posterior))
    if given.base is not None and (replaced := _replaced_keys(base, adopted, rates)):
        notes.append(StudyNote.BASE_REPLACED(keys=", ".join(replaced)))
    if rates.fit is None:
        notes.append(StudyNote.CALIBRATED_WITHOUT_THIS_MOVEMENT())
    return adopted, replace(given, changes=held | dict(given.changes)), notes


def _keys_from_base(rates: CalibrationData, given: UserChoices) -> list[str]:
    """Return the keys that keep the base's values, besides those of the land and of the run.

    Without serology the infection is one, unless only the calibration's scenario describes it.
    """
    set_by_user = [key for key in given.changes if not key.startswith(("trapping", "forcing"))]
    has_contact = keys.number_at(rates.template.tables, keys.CONTACT)
    if rates.outline.prevalence is None and (given.base is not None or not has_contact):
        return ["forcing", *set_by_user, "infection"]
    return ["forcing", *set_by_user]


def _held_values(rates: CalibrationData, given: UserChoices) -> dict[str, Any]:
    """Return the movement and the contact rate that the calibration held, as the study must too."""
    held = [key for key in rates.template.held if keys.parts_of(key)[0] == "movement"]
    if rates.outline.prevalence is not None and keys.CONTACT not in rates.parameters:
        held.append(keys.CONTACT)
    return _unless_set({key: keys.value_at(rates.template.tables, key) for key in held}, given)


def _surveyed_land(rates: CalibrationData, given: UserChoices) -> dict[str, Any]:
    """Return what the calibration assumed of the land, unless the user gave a base."""
    if given.base is not None:
        return {}
    land = {key: keys.value_at(rates.template.tables, key) for key in OF_THE_SURVEYED_LAND}
    if keys.CAPACITY not in rates.parameters:
        land[keys.CAPACITY] = rates.template.capacity
    return _unless_set(land, given)


def _unless_set(values: dict[str, Any], given: UserChoices) -> dict[str, Any]:
    """Drop the values that are missing, and those whose keys the user set."""
    return {k: value for k, value in values.items() if value is not None and not given.sets(k)}


def _without_the_fit(calibrated: Scenario, base: Scenario, fit: MovementFitData) -> Scenario:
    """Return the calibration's scenario without the movement and variation that the fit supplies.

    The result is the base with which a study would have made this calibration. The study adds the
    fit anew, because each of its draws and scenarios has another movement.
    """
    variation = sigma_variation(fit.groups)
    expected = Movements.of(fit, variation).changes(base)
    expected[keys.HOME_SIGMA] = narrowed_ranges(expected[keys.HOME_SIGMA])
    changes: dict[str, Any] = {}
    for name in PARAMETERS:
        key = f"movement.{name}"
        changes[key] = _base_movement(name, calibrated, base, expected[key])
    tables = to_data(calibrated)
    if not calibrated.population.types:
        cvs = dict(tables["population"].get("variation", {}))
        if (cv := cvs.pop("home_sigma", 0.0)) != variation.cv:
            cvs["home_sigma"] = cv
        changes["population.variation"] = cvs or None
    return load_scenario(tables, changes)


def _base_movement(name: str, calibrated: Scenario, base: Scenario, expected: ByClass) -> ByClass:
    """Return the base's `movement.NAME`, with any unexpected values of the calibrated dispersers.

    Dispersers are subadults and transients. `expected` is the value of the base with the fit.
    """
    of_base: ByClass = getattr(base.movement, name)
    used, assumed = assumed_movement(calibrated)[name], assumed_movement(base)[name]
    usual = {k: v for k, v in as_table(expected).items() if selects_any(k, DISPERSING_STAGES)}
    # If the base has entries for dispersers, the draws take their values from the calibration.
    if used.keys() == usual.keys() and (
        assumed or all(math.isclose(used[k], usual[k], rel_tol=0.01) for k in used)
    ):
        return of_base
    return {key: value for key, value in as_table(of_base).items() if key not in assumed} | used


def _replaced_keys(base: Scenario, adopted: Scenario, rates: CalibrationData) -> list[str]:
    """Return the keys of the user's base that the calibration replaces."""
    before, after = values_by_key(base), values_by_key(adopted)
    replaced = [k for k in before | after if before.get(k) != after.get(k) or k in rates.parameters]
    return [*replaced, "forcing"] if base.forcing else replaced
