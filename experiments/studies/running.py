"""Run a study after its calibration: set the contact rate, then simulate each scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from abm.notes import (
    PARTICULARS,
    Catalogue,
    Note,
    is_wording_of,
    muted,
    without_minor_notes,
    worded,
)
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario, to_data
from experiments.calibration import keys
from experiments.calibration.problem import STARTING_PREVALENCE
from experiments.calibration.result import CalibrationData
from experiments.studies import contact_tuning, design
from experiments.studies.contact_tuning import ContactTuning, Origin, first_guess, with_contact
from experiments.studies.design import Case, Runner, apply_variant
from experiments.studies.draws import ScenarioSet, bounds_on_speed, calibrated_scenarios
from experiments.studies.equations import affordable_processes, solve_equations
from experiments.studies.measures import differences
from experiments.studies.notes import StudyNote
from experiments.studies.result import Outcome, StudyData
from experiments.studies.sensitivity import DieOut, Shift, measure_sensitivity
from experiments.studies.user_choices import UserChoices
from experiments.studies.variants import Movements, Variant, is_nearly_the_same, simulated_variation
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
    request: Request, movement: MovementFitData, rates: CalibrationData | None, runner: Runner
) -> StudyData:
    """Run all scenarios with a fitted movement, at the base's rates or over calibrated `rates`."""
    base, given = request.base, request.given
    if rates:
        central, drawn = calibrated_scenarios(base, movement, rates, given.changes)
    else:
        variation = simulated_variation(movement, base, given.changes)
        central, drawn = ScenarioSet.of(base, Movements.of(movement, variation)), []
    variants, skipped = _choose_variants(central, request.custom_variants)
    scenarios = (apply_variant(central.fitted, variant) for variant in variants)
    open_land = not (given.has_land or any(map(design.has_spatial_features, scenarios)))
    origin, target = _target_prevalence(given, rates)
    is_tuned = origin is Origin.ASSUMED
    start = target if is_tuned else float(np.clip(target, *STARTING_PREVALENCE))
    experiments = design.Experiments(start, open_land, base.run.duration)

    # All scenarios and draws share the land, the lattice and the step.
    on_land = design.on_a_square(central.fitted) if open_land else central.fitted
    guess = first_guess(on_land, target) if is_tuned else 1.0
    shared = design.with_shared_resolution(with_contact(on_land, guess), variants)
    untuned = Case(central.fitted, [draw.fitted for draw in drawn])
    untuned = untuned.with_tables(space=shared.space, run=shared.run)

    reworded = rewordings(given, open_land)
    with muted(reworded), without_minor_notes():
        # The endemic runs show whether their duration and step suffice. If not, they are repeated,
        # and so is the tuning, which depends on both.
        for repeats in range(design.MOST_REPEATS + 1):
            tuning, fitted = ContactTuning(target, 1.0, np.nan, (), origin), untuned
            if is_tuned:
                with muted():
                    tuning, fitted = contact_tuning.tune_contact_rate(untuned, target, runner)
            shared = design.with_shared_resolution(fitted.central, variants)
            fitted = fitted.with_tables(run=shared.run)  # tuned contact may need a shorter step
            cases = [_build_case(fitted, drawn, v, v in central.standard) for v in variants]
            processes = affordable_processes(cases, experiments, runner.execution.cores)
            plans = [experiments.plans(case) for case in cases]
            endemic_plans = [first for first, *_ in plans]
            endemic = runner.run(endemic_plans, "Simulating the scenarios")
            changes = design.changes_for_repeat(
                endemic_plans, endemic, may_lengthen=not given.has_duration, open_land=open_land
            )
            if not changes or repeats == design.MOST_REPEATS:
                break
            untuned = untuned.changed(partial(load_scenario, changes=changes))
        agents, run_notes = design.simulate_cases(plans, runner, "Simulating the spread", endemic)

    outcomes, remarks, baseline = list[Outcome](), list[Note | str](), agents[0]
    solutions = solve_equations(cases, agents, experiments, processes)
    for variant, case, simulated, solved in zip(variants, cases, agents, solutions, strict=True):
        change, average = ({}, {}) if simulated is baseline else differences(simulated, baseline)
        outcome = Outcome(
            variant=variant,
            endemic_run=design.endemic_run(case.central, start),
            focus_run=experiments.focus(case.central),
            agents=simulated,
            mean_field=solved.mean_field,
            r0=solved.r0,
            differences=change,
            r0_periodic=solved.r0_periodic,
            average_differences=average,
            pairs=solved.pairs,
            unbounded_keys=bounds_on_speed(movement, rates, case.central),
            repeats_the_first=bool(outcomes) and is_nearly_the_same(case.central, cases[0].central),
        )
        outcomes.append(outcome)
        run_notes += solved.notes
        if rates and variant not in central.standard:
            remarks += replaced_estimates(rates, fitted, case)
    remarks += _distinct(run_notes, reworded)
    step = min(plan.clock.step for of_case in plans for plan in of_case)
    if given.has_step and base.run.step and step <= base.run.step / 2:
        remarks.append(StudyNote.STEP_SHORTENED(given=base.run.step, step=step))

    shifts, die_outs, unvaried = list[Shift](), list[DieOut](), list[Note]()
    if request.sensitivity:
        studied = {o.name: (case, o.agents) for o, case in zip(outcomes, cases, strict=True)}
        with muted():
            shifts, die_outs, unvaried = measure_sensitivity(studied, experiments, runner)
    if not is_tuned:
        tuning = replace(tuning, standard_error=outcomes[0].estimates["prevalence"].standard_error)
    # The reported factor is on the base's rates, so it includes any from the calibration.
    calibrated, in_base = (keys.number_at(to_data(s), keys.CONTACT) for s in (central.fitted, base))
    factor = tuning.factor * (calibrated / in_base if calibrated and in_base else 1.0)
    tuning, draws = replace(tuning, factor=factor, rates=rates), tuple(fitted.draws)
    result = StudyData(movement, base, tuning, outcomes, [], shifts, draws, open_land, die_outs)
    result.notes.extend(worded([*study_warnings(result, given, skipped), *unvaried, *remarks]))
    return result


def _distinct(notes: list[str], reworded: dict[Catalogue, Note]) -> Iterator[Note | str]:
    """Yield the first of each set of similar notes from many runs, in a study's own wording."""
    first: dict[str, str] = {}
    for note in notes:
        first.setdefault(PARTICULARS.sub("", note), note)
    for note in first.values():
        yield next((new for kind, new in reworded.items() if is_wording_of(note, kind)), note)


def _choose_variants(
    mice: ScenarioSet, custom: list[Variant] | None
) -> tuple[list[Variant], list[str]]:
    """Return the scenarios to run, and the names of those that would only repeat the first."""
    first, *others = mice.standard
    if custom is not None:
        named = {variant.name: variant for variant in others}
        others = [each if each.changes else named.get(each.name, each) for each in custom]
    same = [each.name for each in others if apply_variant(mice.fitted, each) == mice.fitted]
    return [first, *(variant for variant in others if variant.name not in same)], same


def _target_prevalence(given: UserChoices, rates: CalibrationData | None) -> tuple[Origin, float]:
    """Return the source of the study's prevalence, and its assumed or observed value."""
    observed = rates.outline.prevalence if rates else None
    if rates and given.holds_contact:
        return Origin.CONTACT, USUAL_PREVALENCE if observed is None else observed
    contact_estimated = rates and keys.CONTACT in rates.parameters
    if contact_estimated and observed is not None and given.prevalence is None:
        return Origin.SEROLOGY, observed
    return Origin.ASSUMED, given.prevalence or USUAL_PREVALENCE


def _build_case(fitted: Case, drawn: list[ScenarioSet], variant: Variant, standard: bool) -> Case:
    """Apply a variant to the fitted case. A `standard` one is rebuilt from each draw's values."""
    named = {"name": variant.name, "description": variant.description or None}
    by_draw = [
        next(each for each in mice.standard if each.name == variant.name) if standard else variant
        for mice in drawn
    ]
    draws = [apply_variant(*pair) for pair in zip(fitted.draws, by_draw, strict=True)]
    return Case(load_scenario(apply_variant(fitted.central, variant), named), draws)
