"""Run a study after its calibration: set the contact rate, then simulate each scenario."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from abm.notes import Note, worded
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario, to_data
from experiments.calibration import keys
from experiments.calibration.result import CalibrationData
from experiments.calibration.staging import STARTING_PREVALENCE
from experiments.studies import contact_tuning, design
from experiments.studies.contact_tuning import ContactTuning, Origin, first_guess, with_contact
from experiments.studies.draws import ScenarioSet, bounds_on_speed, calibrated_scenarios
from experiments.studies.equations import affordable_processes, solve_equations
from experiments.studies.measures import average_differences, differences
from experiments.studies.notes import StudyNote, filter_warnings, is_wording_of, without_repeats
from experiments.studies.result import Outcome, StudyData
from experiments.studies.sensitivity import DieOut, Shift, measure_sensitivity
from experiments.studies.simulating import (
    MOST_REPEATS,
    Case,
    Experiments,
    changes_for_repeat,
    simulate_cases,
)
from experiments.studies.user_choices import UserChoices
from experiments.studies.variants import AS_FITTED, Variant
from experiments.studies.warnings import replaced_estimates, rewordings, study_warnings
from experiments.trapping.movement.result import MovementFitData

USUAL_PREVALENCE = 0.13


@dataclass(frozen=True)
class Request:
    """A study to run. `base` comes from `prepare_base`, and includes the user's changes."""

    base: Scenario
    given: UserChoices
    custom_variants: list[Variant] | None
    sensitivity: bool


def run_study(
    request: Request,
    movement: MovementFitData,
    rates: CalibrationData | None,
    runner: design.Runner,
) -> StudyData:
    """Run all scenarios with a fitted movement, at the base's rates or over calibrated `rates`."""
    base, given = request.base, request.given
    central, drawn = ScenarioSet.of(base, movement), list[ScenarioSet]()
    if rates:
        central, drawn = calibrated_scenarios(base, movement, rates, given.changes)
    variants, skipped = _choose_variants(central, request.custom_variants)
    placed = (
        design.has_spatial_features(design.apply_variant(central.fitted, each)) for each in variants
    )
    open_land = not (given.has_land or any(placed))

    origin, target = _target_prevalence(given, rates)
    start = target if origin is Origin.ASSUMED else float(np.clip(target, *STARTING_PREVALENCE))
    experiments = Experiments(start, open_land, base.run.duration)
    untuned = _shared_setup(central, drawn, variants, open_land, origin, target)
    reworded = rewordings(given, open_land)
    with filter_warnings(withheld=reworded):
        # The endemic runs show whether their duration and step suffice. If not, they are repeated,
        # and so is the tuning, which depends on both.
        for repeats in range(MOST_REPEATS + 1):
            with filter_warnings(mute=True):
                tuning, fitted = _tune_if_assumed(untuned, base, origin, target, runner)
            # The tuned contact rate may need a shorter step, which all scenarios then share.
            run = design.with_shared_resolution(fitted.central, variants).run
            fitted = fitted.changed(partial(Scenario.model_copy, update={"run": run}))
            cases = [
                _build_case(fitted, drawn, each, each in central.standard) for each in variants
            ]
            processes = affordable_processes(cases, experiments, runner.execution.cores)
            plans = [experiments.plans(case) for case in cases]
            endemic_plans = [first for first, *_ in plans]
            endemic = runner.run(endemic_plans, "Simulating the scenarios")
            changes = changes_for_repeat(
                endemic_plans, endemic, may_lengthen=not given.has_duration, open_land=open_land
            )
            if not changes or repeats == MOST_REPEATS:
                break
            untuned = untuned.changed(partial(load_scenario, changes=changes))
        agents, run_notes = simulate_cases(plans, runner, "Simulating the spread", endemic)

    outcomes, remarks = [], list[Note | str]()
    solutions = solve_equations(cases, agents, experiments, processes)
    for variant, case, simulated, solved in zip(variants, cases, agents, solutions, strict=True):
        is_fitted = variant.name == AS_FITTED
        outcome = Outcome(
            variant=variant,
            endemic_run=experiments.endemic(case.central),
            focus_run=experiments.focus(case.central),
            agents=simulated,
            mean_field=solved.mean_field,
            r0=solved.r0,
            differences={} if is_fitted else differences(simulated, agents[0]),
            r0_periodic=solved.r0_periodic,
            average_differences={} if is_fitted else average_differences(simulated, agents[0]),
            pairs=solved.pairs,
            unbounded_keys=bounds_on_speed(movement, rates, case.central),
        )
        outcomes.append(outcome)
        run_notes += solved.notes
        if rates and variant not in central.standard:
            remarks += replaced_estimates(rates, fitted, case)
    for note in without_repeats(run_notes):
        replacements = (new for kind, new in reworded.items() if is_wording_of(note, kind))
        remarks.append(next(replacements, note))
    step = min(plan.clock.step for of_case in plans for plan in of_case)
    if given.has_step and base.run.step and step <= base.run.step / 2:
        remarks.append(StudyNote.STEP_SHORTENED(given=base.run.step, step=step))

    shifts, die_outs, unvaried = list[Shift](), list[DieOut](), list[Note]()
    if request.sensitivity:
        named = {variant.name: case for variant, case in zip(variants, cases, strict=True)}
        measured = {outcome.name: outcome.agents for outcome in outcomes}
        with filter_warnings(mute=True):
            shifts, die_outs, unvaried = measure_sensitivity(named, measured, experiments, runner)
    if origin is not Origin.ASSUMED:
        tuning = replace(tuning, standard_error=outcomes[0].estimates["prevalence"].standard_error)
    tuning, draws = replace(tuning, rates=rates), tuple(fitted.draws)
    result = StudyData(movement, base, tuning, outcomes, [], shifts, draws, open_land, die_outs)
    result.notes.extend(worded([*study_warnings(result, given, skipped), *unvaried, *remarks]))
    return result


def _choose_variants(
    mice: ScenarioSet, custom: list[Variant] | None
) -> tuple[list[Variant], list[str]]:
    """Return the scenarios to run, and the names of those that would only repeat the first."""
    first, *others = mice.standard
    if custom is not None:
        named = {variant.name: variant for variant in others}
        others = [named.get(variant.name, variant) for variant in custom]
    same = [each.name for each in others if design.apply_variant(mice.fitted, each) == mice.fitted]
    return [first, *(variant for variant in others if variant.name not in same)], same


def _target_prevalence(given: UserChoices, rates: CalibrationData | None) -> tuple[Origin, float]:
    """Return the source of the study's prevalence, and its assumed or observed value."""
    observed = rates.outline.prevalence if rates else None
    if rates and given.holds_contact:
        return Origin.CONTACT, USUAL_PREVALENCE if observed is None else observed
    if (
        rates
        and observed is not None
        and given.prevalence is None
        and keys.CONTACT in rates.parameters
    ):
        return Origin.SEROLOGY, observed
    return Origin.ASSUMED, given.prevalence or USUAL_PREVALENCE


def _shared_setup(
    central: ScenarioSet,
    drawn: list[ScenarioSet],
    variants: list[Variant],
    open_land: bool,
    origin: Origin,
    target: float,
) -> Case:
    """Return the fitted case with the land, lattice and step that all scenarios will share."""
    fitted = design.on_a_square(central.fitted) if open_land else central.fitted
    guess = first_guess(fitted, target) if origin is Origin.ASSUMED else 1.0
    common = design.with_shared_resolution(with_contact(fitted, guess), variants)
    shared = {"space": common.space, "run": common.run}
    case = Case(central.fitted, [mice.fitted for mice in drawn])
    return case.changed(lambda scenario: scenario.model_copy(update=shared))


def _tune_if_assumed(
    fitted: Case, base: Scenario, origin: Origin, target: float, runner: design.Runner
) -> tuple[ContactTuning, Case]:
    """Tune the contact rates if the prevalence is assumed. Return the tuning and the new case."""
    central = fitted.central
    current, given = (keys.number_at(to_data(each), keys.CONTACT) for each in (central, base))
    estimated = (
        current / given if current and given else 1.0
    )  # the factor that the calibration applied
    if origin is not Origin.ASSUMED:
        return ContactTuning(target, estimated, np.nan, (), origin), fitted
    scenarios = [central, *fitted.draws]
    guesses = [first_guess(design.endemic_run(scenario, target), target) for scenario in scenarios]
    tuning, factors = contact_tuning.tune_contact_rate(scenarios, guesses, target, runner)
    draws = [with_contact(*pair) for pair in zip(fitted.draws, factors, strict=True)]
    tuned = Case(with_contact(central, tuning.factor), draws)
    return replace(tuning, factor=tuning.factor * estimated), tuned


def _build_case(fitted: Case, drawn: list[ScenarioSet], variant: Variant, standard: bool) -> Case:
    """Apply a variant to the fitted case. A `standard` one is rebuilt from each draw's values."""
    named = {"name": variant.name, "description": variant.description or None}
    by_draw = [
        next(each for each in mice.standard if each.name == variant.name) if standard else variant
        for mice in drawn
    ]
    draws = [design.apply_variant(*pair) for pair in zip(fitted.draws, by_draw, strict=True)]
    return Case(load_scenario(design.apply_variant(fitted.central, variant), named), draws)
