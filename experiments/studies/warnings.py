"""What a reader must know before quoting a study."""

import math
from collections.abc import Iterator, Sequence

from abm.notes import Catalogue, Note
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Movement, to_data
from abm.simulation.notes import SimulationNote
from experiments.calibration import keys
from experiments.calibration.result import CalibrationData
from experiments.formatting import number
from experiments.studies.bounds import unbounded_values
from experiments.studies.contact_tuning import Origin
from experiments.studies.design import OUTSIDE_INFECTION, USUAL_BASE
from experiments.studies.holding import Given
from experiments.studies.notes import StudyNote, listed
from experiments.studies.result import StudyData
from experiments.studies.settling import is_still_changing
from experiments.studies.simulating import Case
from experiments.studies.uncertainty import FEW_DRAWS
from experiments.studies.variants import DISPERSING_STAGES, HIGH_END, as_table
from experiments.trapping.movement.scenario_table import PARAMETERS
from experiments.trapping.notes import ReadingNote

MISS_IN_ERRORS, MISS_SHARE = 2.5, 0.15


def study_warnings(study: StudyData, given: Given, skipped: Sequence[str]) -> list[Note]:
    notes = [ReadingNote.SIMULATED()] if study.fit.simulated else []
    notes += [*_missed_target(study), *_bounds(study), *_replaced_movement(study)]
    notes += study.calibration.rates.warnings if study.calibration.rates else []
    if 0 < len(study.draws) < FEW_DRAWS:
        notes.append(StudyNote.FEW_DRAWS(count=len(study.draws)))
    if study.outcomes[0].endemic_run.space.boundary != "periodic":
        notes.append(StudyNote.WALLS())
    if skipped:
        notes.append(StudyNote.SAME_AS_FITTED(scenarios=_quoted(skipped)))
    return [*notes, *_on_the_duration(study, given), *_left_out_of_the_model(study)]


def _missed_target(study: StudyData) -> Iterator[Note]:
    calibration, found = study.calibration, study.outcomes[0].agents.sampled()["prevalence"]
    if calibration.origin is not Origin.ASSUMED:
        return
    error = math.hypot(calibration.standard_error, found.standard_error)
    miss = abs(found.estimate - calibration.target)
    notable = min(MISS_IN_ERRORS * error, MISS_SHARE * calibration.target)
    if miss > notable and not found.low <= calibration.target <= found.high:
        yield StudyNote.MISSED_TARGET(found=found.percent(), target=calibration.target)


def _bounds(study: StudyData) -> Iterator[Note]:
    pooled, names = study.fit.pooled, [outcome.name for outcome in study.outcomes]
    used = unbounded_values(study.fit, study.outcomes[0].endemic_run, "diffusion")
    if pooled.diffusion.unbounded and used:
        bounded_below = math.isfinite(pooled.diffusion.low)
        kind = StudyNote.DIFFUSION_AT_LOWER_BOUND if bounded_below else StudyNote.DIFFUSION_ASSUMED
        effects = StudyNote.RANGE_CROSSED(scenario=HIGH_END) if HIGH_END in names else ""
        yield kind(used=_diffusion_text(used), effects=effects)
    for key in dict.fromkeys(key for outcome in study.outcomes for key in outcome.unbounded_keys):
        resting = [outcome.name for outcome in study.outcomes if key in outcome.unbounded_keys]
        yield StudyNote.SPEED_RESTS_ON_A_BOUND(keys=key, scenarios=_quoted(resting))
    if pooled.home_sigma.unbounded and HIGH_END in names:
        yield StudyNote.UNBOUNDED_HOME_SIGMA(scenario=HIGH_END)
    if pooled.home_drift.unbounded and HIGH_END in names:
        yield StudyNote.UNBOUNDED_HOME_DRIFT(scenario=HIGH_END)
    if pooled.drift_held:
        yield StudyNote.NO_HOME_DRIFT(reason=pooled.drift_held)


def _diffusion_text(by_class: dict[str, float]) -> str:
    """Return text such as "357 m²/day (428 m²/day for 'adult')"."""
    values = {key: f"{number(value)} m²/day" for key, value in by_class.items()}
    default = values.pop("default", "")
    others = ", ".join(f"{text} for '{key}'" for key, text in values.items() if text != default)
    return f"{default} ({others})" if default and others else default or others


def _replaced_movement(study: StudyData) -> Iterator[Note]:
    """Tell a user who gave the base a movement that the fit has taken its place."""
    held = study.calibration.rates.template.held if study.calibration.rates else ()
    if any(key.startswith("movement") and "subadult" not in key for key in held):
        return
    usual = _for_residents(load_scenario(USUAL_BASE).movement)
    if _for_residents(study.base.movement) not in (usual, _for_residents(Movement())):
        yield StudyNote.MOVEMENT_REPLACED()


def _for_residents(movement: Movement) -> dict[tuple[str, str], float]:
    return {
        (name, key): value
        for name in PARAMETERS
        for key, value in as_table(getattr(movement, name)).items()
        if not set(DISPERSING_STAGES) & set(key.split())
    }


def _on_the_duration(study: StudyData, given: Given) -> Iterator[Note]:
    """Tell where the runs were too long or too short. Advise only on what the user chose."""
    days = study.outcomes[0].endemic_run.run.duration
    if days > study.base.run.duration:
        yield StudyNote.RUNS_LENGTHENED(usual=study.base.run.duration, days=days)
    changing = [o.name for o in study.outcomes if is_still_changing(o.endemic_run, o.agents.course)]
    cramped = [
        o.name for o in study.outcomes if o.agents.spread.cramped or o.mean_field.spread.cramped
    ]
    advice: Note | str = ""
    if cramped:
        if not study.open_land:
            advice = StudyNote.LENGTHEN_LAND()
        elif given.has_duration and not changing:
            advice = StudyNote.SHORTEN_RUN()
        yield StudyNote.SPREAD_NEAR_EDGE(scenarios=_quoted(cramped), advice=advice)
    if changing:
        advice = StudyNote.LENGTHEN_RUN() if given.has_duration else ""
        yield StudyNote.STILL_CHANGING(scenarios=_quoted(changing), days=days, advice=advice)


def _left_out_of_the_model(study: StudyData) -> Iterator[Note]:
    """Tell what the runs from a focus, and the saved scenarios, lack of the study's mice."""
    scenarios = [to_data(outcome.endemic_run) for outcome in study.outcomes]
    imports = [key for key in OUTSIDE_INFECTION if any(_is_in_force(s, key) for s in scenarios)]
    if imports:
        yield StudyNote.FOCUS_WITHOUT_IMPORTS(keys=listed(imports))
    estimated = study.calibration.rates.parameters if study.calibration.rates else {}
    seasons = [
        key
        for key, parameter in estimated.items()
        if key.endswith(".amplitude") and parameter.estimate and not _is_in_force(scenarios[0], key)
    ]
    if seasons:
        yield StudyNote.SAVED_WITHOUT_SEASON(keys=listed(seasons))


def _is_in_force(tables: keys.Tables, key: str) -> bool:
    return any(as_table(keys.value_at(tables, key) or 0).values())


def replaced_estimates(rates: CalibrationData, fitted: Case, case: Case) -> Iterator[Note]:
    """Tell which calibrated numbers a scenario of the user's has replaced or removed.

    That is easily done by accident: a list of forcing replaces the calibrated seasons too.
    """
    before, after = ([to_data(draw) for draw in each.draws] for each in (fitted, case))
    replaced = [
        key
        for key in rates.parameters
        if any(
            keys.number_at(one, key) != keys.number_at(other, key)
            for one, other in zip(before, after, strict=True)
        )
    ]
    if replaced:
        yield StudyNote.CALIBRATION_REPLACED(scenario=case.central.name, keys=listed(replaced))


def rewordings(given: Given, open_land: bool) -> dict[Catalogue, Note]:
    """Return the study's own note for each kind that would advise on a value the study chose."""
    notes: dict[Catalogue, Note] = {}
    if not given.has_step:
        notes[SimulationNote.RATES_CAPPED] = StudyNote.RATES_CAPPED()
    if open_land:
        notes[SimulationNote.FOUNDERS_ROUNDED] = StudyNote.FOUNDERS_ROUNDED()
    return notes


def _quoted(names: Sequence[str]) -> str:
    return listed([f"'{name}'" for name in names])
