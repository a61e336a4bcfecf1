"""Give a study the assumptions of a saved calibration, and refuse options that contradict it.

A study takes the estimates and the forcing from its calibration, and the movement from the fit. All
else comes from its base, which must therefore hold what the calibration assumed.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from abm.errors import InputError
from abm.notes import Note
from abm.scenario.classes import as_table
from abm.scenario.loading import SIGMA_VARIATION, load_scenario
from abm.scenario.model import build_model
from abm.scenario.schema import Scenario, to_data
from experiments.calibration import keys
from experiments.calibration.apply_posterior import (
    LAND_KEYS,
    RUN_KEYS,
    combined_tables,
    explaining_mismatch,
    validity_warnings,
    values_by_key,
)
from experiments.calibration.default_priors import USUAL, parse_wanted
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.problem import narrowed_ranges
from experiments.calibration.result import CalibrationData, SavedCalibration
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
OTHER_LAND = (
    *(CalibrationNote.MAP_SCALED, CalibrationNote.OTHER_CELLS),
    *(CalibrationNote.OTHER_SCALE, CalibrationNote.OTHER_ARRIVALS),
)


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
    free = [*LAND_KEYS, *RUN_KEYS, *(["infection"] if rates.outline.prevalence is None else [])]
    for key in given.changes:
        was_held = key in rates.template.held
        estimated = any(keys.is_held(each, [key]) for each in rates.parameters) and not was_held
        now, then = (keys.value_at(t, key) for t in (to_data(base), rates.template.tables))
        if was_held and key.startswith("forcing") and isinstance(now, list | dict):
            continue  # A calibration rewrites its forcing, to tie it to the calendar.
        if estimated or (now != then and not keys.is_held(key, free)):
            reason = "estimated that key" if estimated else "assumed another value"
            raise InputError(
                f"--set {key}: the saved calibration {reason}. To compare another value with the "
                "calibrated mice, put it in a file for --scenarios. To calibrate with that value, "
                "drop --posterior."
            )


def with_saved_assumptions(
    saved: SavedCalibration,
    rates: CalibrationData,
    fit: MovementFitData,
    earlier_base: Scenario | None,
    base: Scenario,
    given: UserChoices,
) -> tuple[Scenario, UserChoices, list[Note]]:
    """Return the base and the choices with what the calibration assumed and held, and notes.

    `earlier_base` is the base of the study that calibrated, if it was a study.
    """
    calibrated = rates.template.tables
    mice = earlier_base or _before_the_fit(load_scenario(calibrated), base, fit)
    has_serology = rates.outline.prevalence is not None
    kept = [
        "forcing",
        *(key for key in given.changes if not key.startswith(("trapping", "forcing"))),
    ]
    if not has_serology and (
        given.base is not None or not keys.number_at(calibrated, keys.CONTACT)
    ):
        kept.append("infection")
    tables = combined_tables(replace(saved, scenario=mice), base, kept)

    held = [key for key in rates.template.held if keys.parts_of(key)[0] == "movement"]
    if has_serology and keys.CONTACT not in rates.parameters:
        held.append(keys.CONTACT)
    land = OF_THE_SURVEYED_LAND if given.base is None else ()
    inherited = {key: keys.value_at(calibrated, key) for key in (*held, *land)}
    if given.base is None and keys.CAPACITY not in rates.parameters:
        inherited[keys.CAPACITY] = rates.template.capacity
    inherited = {k: v for k, v in inherited.items() if v is not None and not given.sets(k)}
    with explaining_mismatch(base):
        adopted = load_scenario(tables, inherited)
        build_model(adopted)
    changes = {key: inherited[key] for key in held if key in inherited} | dict(given.changes)

    notes = [
        note
        for note in validity_warnings(saved, adopted, saved.posterior)
        if note.kind in OTHER_LAND
    ]
    if given.base is not None and (replaced := list(_replaced_keys(base, adopted, rates))):
        notes.append(StudyNote.BASE_REPLACED(keys=", ".join(replaced)))
    if rates.fit is None:
        notes.append(StudyNote.CALIBRATED_WITHOUT_THIS_MOVEMENT())
    return adopted, replace(given, changes=changes), notes


def _before_the_fit(calibrated: Scenario, base: Scenario, fit: MovementFitData) -> Scenario:
    """Return the calibration's scenario without the movement and variation that the fit supplies.

    The study puts those back for each draw, and in each of its scenarios.
    """
    variation = sigma_variation(fit.groups)
    expected = Movements.of(fit, variation).changes(base)
    expected[keys.HOME_SIGMA] = narrowed_ranges(expected[keys.HOME_SIGMA])
    changes: dict[str, Any] = {}
    for name in PARAMETERS:
        key, used = f"movement.{name}", assumed_movement(calibrated)[name]
        usual = {
            k: v for k, v in as_table(expected[key]).items() if selects_any(k, DISPERSING_STAGES)
        }
        changes[key] = getattr(base.movement, name)
        # The values of the base's own entries come from the calibration in any case.
        from_base = assumed_movement(base)[name]
        if used.keys() != usual.keys() or not (
            from_base or all(math.isclose(used[k], usual[k], rel_tol=0.01) for k in used)
        ):
            changes[key] = {
                k: v for k, v in as_table(changes[key]).items() if k not in from_base
            } | used
    tables = to_data(calibrated)
    if not calibrated.population.types:
        cvs = dict(tables["population"].get("variation", {}))
        if (cv := cvs.pop("home_sigma", 0.0)) != variation.cv:
            cvs["home_sigma"] = cv
        changes[SIGMA_VARIATION.rpartition(".")[0]] = cvs or None
    return load_scenario(tables, changes)


def _replaced_keys(base: Scenario, adopted: Scenario, rates: CalibrationData) -> Iterator[str]:
    """Yield the keys of the user's base that the calibration replaces."""
    before, after = values_by_key(base), values_by_key(adopted)
    yield from (
        key
        for key in before | after
        if before.get(key) != after.get(key) or key in rates.parameters
    )
    if base.forcing:
        yield "forcing"
