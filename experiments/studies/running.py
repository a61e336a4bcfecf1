"""A study after its calibration: settle contact, then run and measure each scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from abm.notes import Catalogue, Note, worded
from abm.scenario.loading import load_scenario
from abm.scenario.schema import Scenario, to_data
from experiments.calibration import keys
from experiments.calibration.problem import STARTING_PREVALENCE
from experiments.calibration.result import CalibrationData
from experiments.studies import design, land
from experiments.studies.bounds import bounds_on_speed
from experiments.studies.contact_tuning import (
    ContactTuning,
    Origin,
    first_guess,
    tune_contact_rate,
    with_contact,
)
from experiments.studies.draws import Mice, calibrated_mice
from experiments.studies.equations import Solution, affordable_processes, solve_equations
from experiments.studies.holding import Given
from experiments.studies.measures import Measures, average_differences, differences
from experiments.studies.notes import (
    StudyNote,
    is_wording_of,
    logging_no_repeats,
    unlogged,
    without_repeats,
)
from experiments.studies.result import Outcome, StudyData
from experiments.studies.sensitivity import DieOut, Shift, Studied, measure_sensitivity
from experiments.studies.settling import MOST_REPEATS, improvements
from experiments.studies.simulating import Case, Experiments, simulate_cases
from experiments.studies.variants import FREE, Variant
from experiments.studies.warnings import replaced_estimates, rewordings, study_warnings
from experiments.trapping.movement.result import MovementFitData

USUAL_PREVALENCE = 0.13


@dataclass(frozen=True)
class Request:
    """`base` is prepared, and has the user's changes. `own` are their scenarios, if any."""

    base: Scenario
    given: Given
    own: list[Variant] | None
    sensitivity: bool


def run_study(
    request: Request,
    movement: MovementFitData,
    rates: CalibrationData | None,
    runner: design.Runner,
) -> StudyData:
    """Study mice with this movement: at the base's rates, or over the posterior of `rates`."""
    base, given = request.base, request.given
    central, drawn = Mice.of(base, movement), list[Mice]()
    if rates:
        central, drawn = calibrated_mice(base, movement, rates, given.changes)
    variants, skipped = _choose(central, request.own)
    placed = (land.has_places(design.apply_variant(central.fitted, each)) for each in variants)
    open_land = not (given.has_land or any(placed))

    origin, target = _prevalence(given, rates)
    start = target if origin is Origin.ASSUMED else float(np.clip(target, *STARTING_PREVALENCE))
    experiments = Experiments(start, open_land, base.run.duration)
    untuned = _on_common_ground(central, drawn, variants, open_land, origin, target)
    reworded = rewordings(given, open_land)
    with logging_no_repeats(withheld=reworded):
        # The endemic runs show whether their duration and step suffice. If not, they are repeated,
        # and so is the tuning, which depends on both.
        for repeats in range(MOST_REPEATS + 1):
            with unlogged():
                tuning, fitted = _settle_contact(untuned, base, origin, target, runner)
            fitted = _with_shared_step(fitted, variants)
            cases = [_case(fitted, drawn, each, each in central.standard) for each in variants]
            processes = affordable_processes(cases, experiments, runner.execution.cores)
            plans = [experiments.plans(case) for case in cases]
            endemic_plans = [first for first, *_ in plans]
            endemic = runner.run(endemic_plans, "Simulating the scenarios")
            changes = improvements(
                endemic_plans, endemic, may_lengthen=not given.has_duration, open_land=open_land
            )
            if not changes or repeats == MOST_REPEATS:
                break
            untuned = untuned.changed(partial(load_scenario, changes=changes))
        agents, run_notes = simulate_cases(plans, runner, "Simulating the spread", endemic)

    outcomes, remarks = [], list[Note | str]()
    solutions = solve_equations(cases, agents, experiments, processes)
    for variant, case, simulated, solved in zip(variants, cases, agents, solutions, strict=True):
        unbounded = bounds_on_speed(movement, rates, case.central)
        outcomes.append(
            _outcome(variant, case, simulated, solved, agents[0], experiments, unbounded)
        )
        run_notes += solved.notes
        if rates and variant not in central.standard:
            remarks += replaced_estimates(rates, fitted, case)
    remarks += [_reworded(note, reworded) for note in without_repeats(run_notes)]
    step = min(plan.clock.step for of_case in plans for plan in of_case)
    if given.has_step and base.run.step and step <= base.run.step / 2:
        remarks.append(StudyNote.STEP_SHORTENED(given=base.run.step, step=step))

    shifts, die_outs, unvaried = list[Shift](), list[DieOut](), list[Note]()
    if request.sensitivity:
        studied = {o.name: Studied(case, o.agents) for o, case in zip(outcomes, cases, strict=True)}
        first, free = studied[outcomes[0].name], studied.get(FREE)
        with unlogged():
            shifts, die_outs, unvaried = measure_sensitivity(first, free, experiments, runner)
    if origin is not Origin.ASSUMED:
        tuning = replace(tuning, standard_error=outcomes[0].estimates["prevalence"].standard_error)
    tuning = replace(tuning, rates=rates)
    draws = tuple(fitted.draws)
    result = StudyData(movement, base, tuning, outcomes, [], shifts, draws, open_land, die_outs)
    result.notes.extend(worded([*study_warnings(result, given, skipped), *unvaried, *remarks]))
    return result


def _choose(mice: Mice, own: list[Variant] | None) -> tuple[list[Variant], list[str]]:
    """Return the scenarios to run, and the names of those that would only repeat the first."""
    first, *others = mice.standard
    if own is not None:
        named = {variant.name: variant for variant in others}
        others = [named.get(variant.name, variant) for variant in own]
    same = [each.name for each in others if design.apply_variant(mice.fitted, each) == mice.fitted]
    return [first, *(variant for variant in others if variant.name not in same)], same


def _prevalence(given: Given, rates: CalibrationData | None) -> tuple[Origin, float]:
    seen = rates.outline.prevalence if rates else None
    if rates and given.holds_contact:
        return Origin.CONTACT, USUAL_PREVALENCE if seen is None else seen
    if rates and seen is not None and given.prevalence is None and keys.CONTACT in rates.parameters:
        return Origin.SEROLOGY, seen
    return Origin.ASSUMED, given.prevalence or USUAL_PREVALENCE


def _on_common_ground(
    central: Mice,
    drawn: list[Mice],
    variants: list[Variant],
    open_land: bool,
    origin: Origin,
    target: float,
) -> Case:
    """Give the mice as fitted the land, the lattice and the step that all scenarios will share."""
    fitted = land.on_a_square(central.fitted) if open_land else central.fitted
    guess = first_guess(fitted, target) if origin is Origin.ASSUMED else 1.0
    common = design.with_shared_resolution(with_contact(fitted, guess), variants)
    ground = {"space": common.space, "run": common.run}
    case = Case(central.fitted, [mice.fitted for mice in drawn])
    return case.changed(lambda scenario: scenario.model_copy(update=ground))


def _settle_contact(
    fitted: Case, base: Scenario, origin: Origin, target: float, runner: design.Runner
) -> tuple[ContactTuning, Case]:
    central = fitted.central
    ours, given = (keys.number_at(to_data(each), keys.CONTACT) for each in (central, base))
    estimated = ours / given if ours and given else 1.0  # the factor that the serology has put on
    if origin is not Origin.ASSUMED:
        return ContactTuning(target, estimated, np.nan, (), origin), fitted
    scenarios = [central, *fitted.draws]
    guesses = [first_guess(design.endemic_run(scenario, target), target) for scenario in scenarios]
    tuning, factors = tune_contact_rate(scenarios, guesses, target, runner)
    draws = [with_contact(*pair) for pair in zip(fitted.draws, factors, strict=True)]
    tuned = Case(with_contact(central, tuning.factor), draws)
    return replace(tuning, factor=tuning.factor * estimated), tuned


def _with_shared_step(fitted: Case, variants: list[Variant]) -> Case:
    """Shorten the step of all scenarios, if the tuned contact rate needs that in any of them."""
    run = design.with_shared_resolution(fitted.central, variants).run
    return fitted.changed(lambda scenario: scenario.model_copy(update={"run": run}))


def _case(fitted: Case, drawn: list[Mice], variant: Variant, standard: bool) -> Case:
    """A standard scenario is made anew from each draw's own values."""
    named = {"name": variant.name, "description": variant.description or None}
    own = [
        next(each for each in mice.standard if each.name == variant.name) if standard else variant
        for mice in drawn
    ]
    draws = [design.apply_variant(*pair) for pair in zip(fitted.draws, own, strict=True)]
    return Case(load_scenario(design.apply_variant(fitted.central, variant), named), draws)


def _outcome(
    variant: Variant,
    case: Case,
    agents: Measures,
    solved: Solution,
    reference: Measures,
    experiments: Experiments,
    unbounded_keys: tuple[str, ...],
) -> Outcome:
    """Gather the results of one scenario. `reference` are the agents as fitted."""
    is_reference = agents is reference
    return Outcome(
        variant=variant,
        endemic_run=experiments.endemic(case.central),
        focus_run=experiments.focus(case.central),
        agents=agents,
        mean_field=solved.mean_field,
        r0=solved.r0,
        differences={} if is_reference else differences(agents, reference),
        r0_periodic=solved.r0_periodic,
        average_differences={} if is_reference else average_differences(agents, reference),
        pairs=solved.pairs,
        unbounded_keys=unbounded_keys,
    )


def _reworded(note: str, reworded: Mapping[Catalogue, Note]) -> Note | str:
    return next((new for kind, new in reworded.items() if is_wording_of(note, kind)), note)
