"""Decide which warnings a study needs. Their wording is in `notes`."""

import math
from collections.abc import Iterator, Sequence

from abm.notes import Catalogue, Caveat, Note
from abm.scenario.classes import as_table
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Movement, to_data
from abm.simulation.notes import SimulationNote
from experiments.calibration import keys
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.result import CalibrationData
from experiments.calibration.simulation.forcing import has_weather
from experiments.formatting import number
from experiments.studies.contact_tuning import Origin
from experiments.studies.design import OUTSIDE_INFECTION, Case, is_still_changing
from experiments.studies.draws import unbounded_values
from experiments.studies.measures import FEW_DRAWS
from experiments.studies.notes import StudyNote, listed, quoted
from experiments.studies.result import StudyData
from experiments.studies.user_choices import UserChoices
from experiments.studies.variants import DISPERSING_STAGES, ENDS_OF_THE_FIT, HIGH_END, selects_any
from experiments.trapping.movement.scenario_table import PARAMETERS
from experiments.trapping.notes import ReadingNote

MISS_IN_ERRORS, MISS_SHARE = 2.5, 0.15  # a miss of the target counts if it exceeds either


def study_warnings(study: StudyData, given: UserChoices, skipped: Sequence[str]) -> list[Note]:
    """Return the warnings about a study. `skipped` names scenarios equal to the fitted one."""
    notes = [ReadingNote.SIMULATED()] if study.fit.simulated else []
    notes += [*_missed_target(study), *_unbounded_movement(study), *_replaced_movement(study)]
    notes += study.calibration.rates.warnings if study.calibration.rates else []
    if 0 < len(study.draws) < FEW_DRAWS:
        notes.append(StudyNote.FEW_DRAWS(count=len(study.draws)))
    if study.outcomes[0].endemic_run.space.boundary != "periodic":
        notes.append(StudyNote.WALLS())
    if skipped:
        notes.append(StudyNote.SAME_AS_FITTED(scenarios=quoted(skipped)))
    alternatives = (o for o in study.outcomes if o.name not in ENDS_OF_THE_FIT)
    if repeats := [outcome.name for outcome in alternatives if outcome.repeats_the_first]:
        notes.append(StudyNote.NEARLY_AS_FITTED(scenarios=quoted(repeats)))
    if has_weather(study.outcomes[0].endemic_run):
        notes.append(StudyNote.GOOD_AND_BAD_YEARS())
    if study.base.population.types:
        notes.append(StudyNote.OWN_TYPES())
    return [*notes, *_unsuitable_duration(study, given), *_left_out_of_the_model(study)]


def _missed_target(study: StudyData) -> Iterator[Note]:
    """Warn if the agents as fitted missed the prevalence to which contact was tuned."""
    calibration, achieved = study.calibration, study.outcomes[0].agents.sampled()["prevalence"]
    if calibration.origin is not Origin.ASSUMED:
        return
    error = math.hypot(calibration.standard_error, achieved.standard_error)
    miss = abs(achieved.estimate - calibration.target)
    notable = min(MISS_IN_ERRORS * error, MISS_SHARE * calibration.target)
    if miss > notable and not achieved.low <= calibration.target <= achieved.high:
        yield StudyNote.MISSED_TARGET(found=achieved.percent(), target=calibration.target)


def _unbounded_movement(study: StudyData) -> Iterator[Note]:
    """Warn of parameters of movement without an upper bound, and of a drift assumed to be zero."""
    pooled, names = study.fit.pooled, [outcome.name for outcome in study.outcomes]
    used = unbounded_values(study.fit, study.outcomes[0].endemic_run, "diffusion")
    if pooled.diffusion.unbounded and used:
        bounded_below = math.isfinite(pooled.diffusion.low)
        kind = StudyNote.DIFFUSION_AT_LOWER_BOUND if bounded_below else StudyNote.DIFFUSION_ASSUMED
        effects = StudyNote.RANGE_CROSSED(scenario=HIGH_END) if HIGH_END in names else ""
        yield kind(used=_diffusion_text(used), effects=effects)
    for key in dict.fromkeys(key for outcome in study.outcomes for key in outcome.unbounded_keys):
        resting = [outcome.name for outcome in study.outcomes if key in outcome.unbounded_keys]
        yield StudyNote.SPEED_RESTS_ON_A_BOUND(keys=key, scenarios=quoted(resting))
    if pooled.home_sigma.unbounded and HIGH_END in names:
        yield StudyNote.UNBOUNDED_HOME_SIGMA(scenario=HIGH_END)
    if pooled.home_drift.unbounded and HIGH_END in names:
        yield StudyNote.UNBOUNDED_HOME_DRIFT(scenario=HIGH_END)
    if pooled.drift_held:
        yield StudyNote.NO_HOME_DRIFT(reason=pooled.drift_held)


def _diffusion_text(by_class: dict[str, float]) -> str:
    """Format D by class, as in "357 m²/day (428 m²/day for 'adult')"."""
    values = {key: f"{number(value)} m²/day" for key, value in by_class.items()}
    default = values.pop("default", "")
    others = ", ".join(f"{text} for '{key}'" for key, text in values.items() if text != default)
    return f"{default} ({others})" if default and others else default or others


def _replaced_movement(study: StudyData) -> Iterator[Note]:
    """Warn if the fit has replaced a movement that the user gave in the base."""
    held = study.calibration.rates.template.held if study.calibration.rates else ()
    if any(key.startswith("movement") and "subadult" not in key for key in held):
        return
    usual = _resident_entries(load_scenario(keys.USUAL_BASE).movement)
    if _resident_entries(study.base.movement) not in (usual, _resident_entries(Movement())):
        yield StudyNote.MOVEMENT_REPLACED()


def _resident_entries(movement: Movement) -> dict[tuple[str, str], float]:
    """Return the movement entries by (parameter, selector), without subadults and transients."""
    return {
        (name, key): value
        for name in PARAMETERS
        for key, value in as_table(getattr(movement, name)).items()
        if not selects_any(key, DISPERSING_STAGES)
    }


def _unsuitable_duration(study: StudyData, given: UserChoices) -> Iterator[Note]:
    """Warn of runs that were too long or too short. Advise only on values that the user chose."""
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
        yield StudyNote.SPREAD_NEAR_EDGE(scenarios=quoted(cramped), advice=advice)
    if changing:
        advice = StudyNote.LENGTHEN_RUN() if given.has_duration else ""
        yield StudyNote.STILL_CHANGING(scenarios=quoted(changing), days=days, advice=advice)


def _left_out_of_the_model(study: StudyData) -> Iterator[Note]:
    """Warn that focus runs omit outside infection, and that saved scenarios omit a season."""
    scenarios = [to_data(outcome.endemic_run) for outcome in study.outcomes]
    imports = [key for key in OUTSIDE_INFECTION if any(_is_nonzero(s, key) for s in scenarios)]
    if imports:
        yield StudyNote.FOCUS_WITHOUT_IMPORTS(keys=listed(imports))
    estimated = study.calibration.rates.parameters if study.calibration.rates else {}
    seasons = [
        key
        for key, parameter in estimated.items()
        if key.endswith(".amplitude") and parameter.estimate and not _is_nonzero(scenarios[0], key)
    ]
    if seasons:
        yield StudyNote.SAVED_WITHOUT_SEASON(keys=listed(seasons))


def _is_nonzero(tables: keys.Tables, key: str) -> bool:
    """Tell whether a key has a value other than zero for any class of mice."""
    return any(as_table(keys.value_at(tables, key) or 0).values())


def replaced_estimates(rates: CalibrationData, fitted: Case, case: Case) -> Iterator[Note]:
    """Warn if a user's scenario replaces or removes calibrated values.

    That is easily done by accident: a list of forcing replaces the calibrated seasons too.
    """
    before, after = ([to_data(draw) for draw in each.draws] for each in (fitted, case))
    replaced = [
        key
        for key in rates.parameters
        if [keys.number_at(d, key) for d in before] != [keys.number_at(d, key) for d in after]
    ]
    if replaced:
        yield StudyNote.CALIBRATION_REPLACED(scenario=case.central.name, keys=listed(replaced))


def rewordings(given: UserChoices, open_land: bool) -> dict[Catalogue, Note]:
    """Map the engine's warnings about values that the study chose to versions without advice."""
    notes: dict[Catalogue, Note] = {}
    if not given.has_step:
        notes[SimulationNote.RATES_CAPPED] = StudyNote.RATES_CAPPED()
    if open_land:
        notes[SimulationNote.FOUNDERS_ROUNDED] = StudyNote.FOUNDERS_ROUNDED()
    return notes


def folded_kinds() -> list[Catalogue]:
    """Return the kinds of warning from its parts that a study leaves to its diagnostics.

    A study shows only the caveats on the captures, the movement and the calibration. Its answer
    rests neither on the fit's other estimates nor on the mean field, and it says in its own words
    what the calibration only bounded.
    """
    unused = ("experiments.trapping.population", "experiments.trapping.serology", "mean_field")
    kinds: list[Catalogue] = [CalibrationNote.AT_THE_EDGE]
    for catalogue in Catalogue.__subclasses__():
        if catalogue.__module__.startswith(unused):
            kinds += catalogue
        elif catalogue.__module__.startswith(("experiments.trapping", "experiments.calibration")):
            kinds += [kind for kind in catalogue if not isinstance(kind.value, Caveat)]
    return kinds
