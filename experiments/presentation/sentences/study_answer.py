"""The first screen of a study's report, the warnings that follow it, and its methods paragraph."""

import math
import re
from collections.abc import Iterator

from abm.notes import is_wording_of
from abm.scenario.model import build_model
from experiments.formatting import counted, number
from experiments.presentation.sentences.answer import Answer
from experiments.presentation.sentences.brevity import (
    capitalised,
    duration_text,
    short_answer,
)
from experiments.presentation.sentences.calibration import is_in_the_answer, match_sentence
from experiments.presentation.sentences.fit import fit_notes
from experiments.presentation.sentences.movement import walk_methods
from experiments.presentation.sentences.reading import reading_sentence, source_text
from experiments.presentation.sentences.study import (
    assumptions_paragraph,
    effect_clause,
    ends_of_the_fit_paragraph,
    infection_paragraph,
    mean_field_paragraph,
    movement_paragraph,
    no_clear_effect_clause,
    prevalence_text,
    speed_text,
    target_text,
)
from experiments.studies.contact_tuning import Origin
from experiments.studies.draws import unbounded_values
from experiments.studies.effects import strongest_effects
from experiments.studies.measures import SHARE_WITHIN
from experiments.studies.notes import listed, quoted
from experiments.studies.result import MiceToTest, StudyData
from experiments.studies.warnings import folded_kinds
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.result import FitData

MOST_WORDS_ON_SCENARIOS = 65


def study_answer(study: StudyData) -> Answer:
    """Say how the scenarios change the infection, or that the data cannot tell."""
    conclusion = _effects(study) if study.can_answer else _no_answer(study)
    further = []
    if not study.can_answer:
        further.append("To compare the scenarios at an assumed prevalence, use --prevalence.")
    if survey := study.fit.survey:
        further.append(reading_sentence(survey, FitData.of(study.fit).reading))
    # The fit's warnings on movement need more context than the first screen has room for.
    trust, notes = list(_trust(study)), study_notes(study)
    on_movement = {str(note) for note in study.fit.warnings if isinstance(note.kind, MovementNote)}
    if count := len(on_movement.intersection(notes)):
        trust.append(f"The fitted movement is itself doubtful ({counted(count, 'warning')}).")
    others = [note for note in notes if note not in on_movement]
    return short_answer(list(conclusion), trust, others, further)


def study_findings(study: StudyData, answer: Answer) -> list[str]:
    """Return all findings, for the JSON: the conclusion, and the paragraphs of the details."""
    rates = study.calibration.rates
    details = [
        match_sentence(rates) if rates else "",
        movement_paragraph(study),
        infection_paragraph(study),
        ends_of_the_fit_paragraph(study),
        mean_field_paragraph(study),
        assumptions_paragraph(study),
    ]
    return [*answer.conclusion, *filter(None, details)]


def study_notes(study: StudyData) -> list[str]:
    """Return the study's own warnings, and those of its fit and calibration that bear on it."""
    kinds, rates = folded_kinds(), study.calibration.rates
    return [
        note
        for note in dict.fromkeys([*study.notes, *fit_notes(study.fit)])
        if not any(is_wording_of(note, kind) for kind in kinds)
        and not (rates and is_in_the_answer(note, rates))
    ]


def _effects(study: StudyData) -> Iterator[str]:
    """Yield the conclusion: the fitted mice, the strongest effects, and the other scenarios."""
    fitted = study.outcomes[0]
    how = "as fitted to the data" if study.fit.settings else "as given"
    opening = f"When the model's mice move {how},"
    spread = "a local infection died out in every run"
    if fitted.agents.spread.lasted.any():
        spread = f"a local infection spreads at {speed_text(fitted)} m/day"
    if fitted.often_dies_out:
        yield f"{opening} the infection {_extinction_text(study)}."
    elif study.calibration.origin is Origin.ASSUMED:
        yield f"{opening} at an assumed prevalence of {target_text(study)}, {spread}."
    else:
        yield f"{opening} prevalence is {prevalence_text(study, fitted)}, and {spread}."
    for spelt_out, each, by_name in ((2, 2, True), (1, 2, True), (1, 2, False), (1, 1, False)):
        sentences = _scenario_sentences(study, spelt_out, each, by_name=by_name)
        if len(" ".join(sentences).split()) <= MOST_WORDS_ON_SCENARIOS:
            break
    yield from sentences


def _scenario_sentences(study: StudyData, spelt_out: int, each: int, *, by_name: bool) -> list[str]:
    """Give `each` changes of the `spelt_out` strongest scenarios, and name or count the others."""
    if not (effects := strongest_effects(study)):
        return ["No scenario that differs from these mice was compared with them."]
    clear = [name for name, changes in effects.items() if any(one.clear for one in changes)]
    leading = clear[:spelt_out] or [name for name, changes in effects.items() if changes][:1]
    others = []
    if further := clear[spelt_out:]:
        scenarios = quoted(further) if by_name else counted(len(further), "other scenario")
        others.append(f"there are also clear effects of {scenarios}")
    if unclear := [one.name for one in study.compared[1:] if one.name not in clear + leading]:
        others.append(no_clear_effect_clause(study, unclear, by_name=by_name))
    main = [effect_clause(name, effects[name][:each]) for name in leading]
    if main and not clear:
        main = [f"no effect is clear, but {main[0]}"]
    return [capitalised("; ".join(clauses)) + "." for clauses in (main, others) if clauses]


def _extinction_text(study: StudyData) -> str:
    fitted = study.outcomes[0]
    return f"died out in {fitted.runs_lost:,} of {len(fitted.agents.endemic):,} runs"


def _no_answer(study: StudyData) -> Iterator[str]:
    """Yield the conclusion that the serology is too weak, and how many more tests would do."""
    contact, fitted = study.calibrated_contact, study.outcomes[0]
    assert contact
    if contact.edge:
        bound = "an upper" if contact.edge == "low" else "a lower"
        weakness = f"give only {bound} bound on the contact rate"
    elif contact.identified:
        weakness = "leave open whether the infection sustains itself"
    else:
        weakness = "do not determine the contact rate"
    if fitted.often_dies_out:
        weakness += f", and the simulated infection {_extinction_text(study)}"
    yield (
        "These data cannot tell how much movement affects the infection: "
        f"{_serology_text(study)} {weakness}."
    )
    yield mice_to_test_sentence(study)
    yield "Until then, do not quote the simulated effects as estimates."


def _serology_text(study: StudyData) -> str:
    """Count the seropositive and the tested mice, or give the positive share of a table's tests."""
    rates = study.calibration.rates
    assert rates
    if not (rates.fit and rates.fit.survey and len(tests := rates.fit.survey.tests)):
        return f"the antibody tests ({study.calibration.target:.0%} positive)"
    positive = tests.groupby("mouse")["positive"].any()
    mice = "mouse" if positive.sum() == 1 else "mice"
    text = f"{positive.sum():,} seropositive {mice} among {len(positive):,} tested"
    unmatched = rates.outline.mice_tested - len(positive)
    if unmatched > 0:
        text += f", even with {counted(unmatched, 'further test')} that no capture matches,"
    return text


def mice_to_test_sentence(study: StudyData) -> str:
    """Say how many more mice must be tested, for a study whose serology gives no answer."""
    contact, need = study.calibrated_contact, study.mice_to_test
    assert contact
    if need and need.rare:
        result = "seronegative" if study.calibration.target else "seropositive"
        return (
            f"If {100 * need.rare:g}% of mice are {result}, finding one (with a probability of "
            f"95%) would take at least {need.more:,} more tested mice."
        )
    if need:
        amount = f"{need.more:,} more tested mice"
    else:  # The calibration is to counts, whose number of tests is not stored.
        percent_more = MiceToTest.of(contact, 100, alike=False).more
        amount = f"{math.ceil(1 + percent_more / 100)} times as many tests"
    aim = "Halving the uncertainty in" if contact.edge or contact.identified else "Estimating"
    return f"{aim} the contact rate would take at least {amount}."


def _trust(study: StudyData) -> Iterator[str]:
    """Yield what is simulated, assumed or only bounded, and what the intervals include."""
    calibration, rates = study.calibration, study.calibration.rates
    if study.fit.simulated:
        yield "The captures are simulated, and describe no real mice."
    if calibration.origin is Origin.ASSUMED:
        untested = rates and rates.outline.prevalence is None
        reason = ", as there are no antibody tests" if untested else ", not measured"
        yield f"The prevalence of {target_text(study)} is assumed{reason}."
    elif calibration.origin is Origin.CONTACT:
        yield "The contact rate is given, not estimated."
    unbounded = unbounded_values(study.fit, study.outcomes[0].endemic_run, "diffusion")
    if study.can_answer and (unbounded or any(each.unbounded_keys for each in study.compared)):
        yield "The data give no upper bound on movement, so the spread could be faster."
    if rates is None:
        movement = "Only the movement is fitted" if study.fit.settings else "The movement is given"
        yield (
            f"{movement}, and all other rates are assumed. The 95% intervals cover only chance in "
            "the simulations."
        )
        return
    if missed := rates.missed:
        name = re.split(r" \(|, ", missed[0].label)[0]  # without its technical qualifier
        worst = f"'{name}'" if len(missed) == 1 else f"above all '{name}'"
        yield f"The model misses {len(missed)} of {len(rates.checks)} survey statistics ({worst})."
    yield "The 95% intervals include the uncertainty of estimated rates, but not of assumed ones."


def study_methods(study: StudyData) -> str:
    """Describe the study for a paper's methods section."""
    fit, calibration, fitted = study.fit, study.calibration, study.outcomes[0]
    rates, endemic, focus = calibration.rates, fitted.endemic_run.run, fitted.focus_run.run
    land = build_model(fitted.endemic_run).landscape
    sentences = [walk_methods(fit), "Its parameters were given."]
    if fit.settings:
        sentences[1] = f"It was fitted to {source_text(fit.source, fit.simulated)}."
    if rates:
        sentences.append(
            f"An individual-based model was calibrated by synthetic likelihood (Wood 2010), with "
            f"{rates.simulations:,} simulated surveys and {len(rates.parameters)} estimated "
            "parameters; its other rates were assumed."
        )
    else:
        sentences.append("All other rates of the individual-based model were assumed.")
    if calibration.origin is Origin.ASSUMED:
        sentences.append(f"Contact was tuned to an assumed prevalence of {target_text(study)}.")
    elif calibration.origin is Origin.CONTACT:
        sentences.append("The contact rate was given.")
    shared = f"{len(study.draws)} posterior draws and the " if study.draws else ""
    sentences += [
        f"For each of {counted(len(study.compared), 'scenario')}, prevalence was averaged over the "
        f"second half of {endemic.replicates:,} runs of {duration_text(endemic.duration)} on "
        f"{number(land.habitat_cells * land.cell_area)} ha, with contact within cells of "
        f"{number(land.cell_size)} m.",
        f"In {focus.replicates:,} runs of {duration_text(focus.duration)} from a local focus, the "
        "speed of spread was the mean daily growth of the distance that held "
        f"{SHARE_WITHIN:.0%} of the infected mice, in the runs where the infection lasted.",
        f"All scenarios shared {shared}random seed {study.base.run.seed}.",
        "Differences from the fitted mice were given 95% "
        + ("prediction intervals for a new draw" if study.draws else "confidence intervals")
        + ", without correction for multiple comparisons.",
    ]
    if varied := list(dict.fromkeys(shift.assumption.label for shift in study.shifts)):
        sentences.append(f"Sensitivity was tested by halving and doubling {listed(varied)}.")
    return " ".join(sentences)
