"""The findings of a study, as the paragraphs of its report and of study.json.

The first outcome of a study is the fitted scenario, with which all the others are compared.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from abm.scenario.model import build_model
from abm.scenario.variation import variation_of
from experiments.calibration import keys
from experiments.formatting import number
from experiments.intervals import Interval
from experiments.presentation.sentences.brevity import (
    WIDEST_KNOWN_SHARE,
    clipped,
    duration_text,
    lower_first,
    share_text,
)
from experiments.presentation.sentences.movement import movement_sentence
from experiments.studies import variants
from experiments.studies.contact_tuning import Origin
from experiments.studies.effects import Change
from experiments.studies.measures import BY_CLASS, UNKNOWN, differs
from experiments.studies.notes import listed, quoted
from experiments.studies.result import Outcome, StudyData
from experiments.studies.sensitivity import FREE_EFFECT


class Quantity(NamedTuple):
    """How a quantity is named in a sentence and in a heading, and the unit of a change in it."""

    subject: str
    heading: str
    unit: str = "percentage points"
    scale: float = 100


QUANTITIES = {
    "prevalence": Quantity("prevalence", "Prevalence"),
    "speed": Quantity("the speed of spread", "Speed of spread", "m/day", 1),
    "persistence": Quantity("the probability of persistence", "Persistence"),
    "focus_persistence": Quantity("the probability of establishment", "Establishment"),
    "density": Quantity("the density of mice", "Density", "mice/ha", 1),
    FREE_EFFECT: Quantity("the effect of free diffusion", "Effect of free diffusion"),
}
SCENARIO_OPENINGS = {
    variants.FREE: "without home ranges (free diffusion)",
    variants.NO_DISPERSAL: "without subadult dispersal",
    variants.MORE_TRANSIENTS: "with more transients",
    variants.IDENTICAL: "with identical mice",
    variants.SETTLING: "with settling in vacancies",
}


def estimate_text(interval: Interval, sign: str = "") -> str:
    """Format `estimate (low to high)` with the digits that its width supports, or a dash if NaN."""
    if math.isnan(interval.estimate):
        return "–"
    width = interval.high - interval.low
    if not width > 0:
        return f"{interval.estimate:{sign}.2f}".replace("-", "−")
    decimals = max(0, 1 - math.floor(math.log10(2 * width)))
    if any(value and not round(value, decimals) for value in interval[:3]):
        decimals += 1  # to show on which side of zero the value lies
    estimate, low, high = (f"{value:{sign}.{decimals}f}" for value in interval[:3])
    return f"{estimate} ({low} to {high})".replace("-", "−")


def difference_text(change: Change) -> str:
    """Format a change for a table. A star marks a clear one, and a dagger a probable one."""
    scale = QUANTITIES[change.quantity].scale
    if scale == 100 and change.interval.high - change.interval.low > 2 * WIDEST_KNOWN_SHARE:
        return "unknown"
    text = estimate_text(change.interval.times(scale), "+")
    if change.at_least:
        text += " or more" if change.interval.estimate > 0 else " or less"
    return text + (" *" if change.clear else " †" if change.probable else "")


def prevalence_text(study: StudyData, outcome: Outcome) -> str:
    """Format a prevalence, or its bound if the serology gives only a bound on the contact rate."""
    prevalence, contact = outcome.estimates["prevalence"], study.calibrated_contact
    if contact is None or contact.identified:
        return share_text(prevalence)
    if contact.edge == "low":
        return f"at most {max(prevalence.high, 0.01):.0%}"
    return f"at least {prevalence.low:.0%}" if contact.edge and prevalence.low > 0.01 else "unknown"


def target_text(study: StudyData) -> str:
    """Format the assumed prevalence, or the observed seroprevalence, that sets the contact rate."""
    return f"{number(100 * study.calibration.target)}%"


def speed_text(outcome: Outcome) -> str:
    """Format the agents' speed of spread, with "at least" if it is a lower bound."""
    speed = outcome.estimates["speed"]
    is_bound = outcome.speed_is_lower_bound(outcome.agents) and math.isfinite(speed.estimate)
    return f"at least {estimate_text(speed)}" if is_bound else estimate_text(speed)


def main_table(study: StudyData, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Return the results of the agents as text, with a row for each of these scenarios."""
    return pd.DataFrame(
        {
            "Scenario": outcome.name,
            "Prevalence": prevalence_text(study, outcome),
            "Speed (m/day)": speed_text(outcome),
            "Persistence": share_text(outcome.estimates["persistence"]),
            "Establishment": share_text(outcome.estimates["focus_persistence"]),
            "Mice/ha": estimate_text(outcome.estimates["density"]),
        }
        for outcome in outcomes
    )


def effect_clause(name: str, changes: Sequence[Change]) -> str:
    """Say how a scenario changes the results, as in "in 'A', prevalence rises by 7 (1 to 17) …"."""
    subjects_by_verb: dict[str, list[str]] = {}
    for change in changes:
        subject, _, unit, scale = QUANTITIES[change.quantity]
        estimate, low, high, _ = change.interval.times(scale)
        verb = "would rise" if estimate > 0 else "would fall"
        size = Interval(estimate, low, high) if estimate > 0 else Interval(-estimate, -high, -low)
        if change.probable:
            verb = verb.replace(" ", " probably ")
        else:
            verb += f" by {estimate_text(size)} {unit}{' or more' if change.at_least else ''}"
        subjects_by_verb.setdefault(verb, []).append(subject)
    parts = [f"{listed(subjects)} {verb}" for verb, subjects in subjects_by_verb.items()]
    opening = SCENARIO_OPENINGS.get(name, f"in '{clipped(name, 8)}'")
    return f"{opening}, {', and '.join(parts)}"


def no_clear_effect_clause(study: StudyData, names: Sequence[str], *, by_name: bool = True) -> str:
    """Say that these scenarios have no clear effect, and how large an effect remains possible."""
    changes = [each.differences["prevalence"] for each in study.compared if each.name in names]
    largest = max(max(-change.low, change.high) for change in changes)
    scenarios = quoted(names, "or") if by_name else f"{len(names)} of the scenarios"
    text = f"there is no clear effect of {scenarios}"
    if not largest >= 0.015:
        return text
    return f"{text}, though changes in prevalence of up to {100 * largest:.0f} points are possible"


def movement_paragraph(study: StudyData) -> str:
    """State the fitted σ and D, and the variation in σ among the simulated mice."""
    text = movement_sentence(study.fit)
    if cv := variation_of(study.outcomes[0].endemic_run.population).get(keys.HOME_SIGMA):
        text += f" Simulated mice differ in σ, with a coefficient of variation of {cv:.0%}."
    return text


def infection_paragraph(study: StudyData) -> str:
    """Describe the infection among the fitted mice: its prevalence, persistence and spread."""
    fitted, calibration = study.outcomes[0], study.calibration
    estimates, target = fitted.estimates, target_text(study)
    basis = {
        Origin.SEROLOGY: f"With the contact rate calibrated to the serology ({target} positive)",
        Origin.CONTACT: "At the given contact rate",
        Origin.ASSUMED: f"With the contact rate tuned to an assumed prevalence of {target}",
    }
    sentences = [
        f"{basis[calibration.origin]}, the infectious share of all mice, including the untrapped "
        f"young, is {prevalence_text(study, fitted)}."
    ]
    if study.can_answer and "seroprevalence" in estimates:
        sentences.append(f"The seropositive share is {share_text(estimates['seroprevalence'])}.")
    groups = {name: estimates.get(BY_CLASS + name, UNKNOWN) for name in ("adult", "subadult")}
    shares = [
        f"{share.estimate:.0%} in {name}s" for name, share in groups.items() if share.estimate >= 0
    ]
    if study.can_answer and shares and estimates["prevalence"].estimate:
        sentences.append(f"Prevalence is about {listed(shares)}.")

    land, runs = build_model(fitted.endemic_run).landscape, len(fitted.agents.endemic)
    sentences.append(
        f"Among {estimate_text(estimates['density'])} mice per hectare on "
        f"{number(land.habitat_cells * land.cell_area)} ha, the infection was still present after "
        f"{duration_text(fitted.endemic_run.run.duration)} in {runs - fitted.runs_lost:,} of "
        f"{runs:,} runs{', helped by infection from outside' if fitted.has_imports else ''}."
    )
    lasted, time = fitted.agents.spread.lasted, duration_text(fitted.agents.spread.times[-1])
    sentences.append(
        f"Started in one place, it established (lasted {time}) in {lasted.sum():,} of "
        f"{len(lasted):,} runs"
        + (f", and then spread at {speed_text(fitted)} m/day." if lasted.any() else ".")
    )
    if fitted.often_dies_out and calibration.origin is Origin.SEROLOGY and calibration.target:
        verdict = "cannot" if fitted.estimates["persistence"].high < 0.5 else "may be unable to"
        sentences.append(
            f"The infection {verdict} sustain itself at this density. The real mice may have been "
            "infected in better years or places, or by another host."
        )
    return " ".join(sentences)


def ends_of_the_fit_paragraph(study: StudyData) -> str:
    """State the prevalence at the ends of the fit's intervals, or return "" if none was run."""
    results = [
        f"{outcome.estimates['prevalence'].estimate:.0%} at the "
        f"{'low' if outcome.name == variants.LOW_END else 'high'} ends"
        for outcome in study.ends_of_the_fit
    ]
    if not results:
        return ""
    return (
        "With all the parameters of movement set to one end of their 95% intervals, the mean "
        f"prevalence is {listed(results)}. They are unlikely to lie at one end together, so this "
        "overstates the uncertainty that comes from the fit."
    )


def mean_field_paragraph(study: StudyData) -> str:
    """Compare the prevalence in the mean field, with and without pairs, with the agents'."""
    fitted = study.outcomes[0]
    excess, limit = fitted.mean_field_excess, fitted.limits["prevalence"]
    comparison = "higher than" if excess.estimate > 0 else "lower than"
    text = (
        f"The differential equations (the mean field) give a prevalence of {limit:.0%} for the "
        f"fitted mice, {comparison if differs(excess) else 'not clearly different from'} the "
        f"simulations' mean of {fitted.estimates['prevalence'].estimate:.0%}."
    )
    if excess.low > 0:
        text += " They omit local crowding, repeated contact between neighbours, and chance."
    if pairs := fitted.pairs.values:
        text += f" With the pair correction they give {pairs['prevalence']:.0%}"
        text += ", but that correction is unreliable here." if fitted.pairs.caution else "."
    return text


def assumptions_paragraph(study: StudyData) -> str:
    """Name the parameters that the data do not identify, and the assumption that matters most."""
    sentences, rates = [], study.calibration.rates
    loose = [
        lower_first(parameter.prior.label)
        for key, parameter in (rates.parameters.items() if rates else ())
        if not (parameter.identified or keys.is_of_traps(key))
    ]
    if loose:
        sentences.append(f"Not identifiable from these data, or only bounded: {'; '.join(loose)}.")
    worth = [assumption.label for assumption in study.worth_measuring]
    if study.calibration.origin is Origin.ASSUMED:
        worth.insert(0, "the prevalence itself")
    if worth:
        sentences.append(f"Most worth measuring: {'; then '.join(worth)}.")
    shifts = [shift for shift in study.shifts if "prevalence" in shift.moves]
    if shifts:
        shift = max(shifts, key=lambda each: abs(each.changes["prevalence"].estimate))
        sentences.append(
            f"{'Halving' if shift.factor < 1 else 'Doubling'} {shift.assumption.label} changes "
            f"prevalence by {estimate_text(shift.changes['prevalence'].times(100), '+')} points, "
            "the largest clear change from halving or doubling an assumption."
        )
    elif study.shifts:
        sentences.append("No assumption that was halved and doubled clearly changed prevalence.")
    for assumption, factor, lost, total in study.die_outs:
        sentences.append(
            f"With {assumption.label} {'halved' if factor < 1 else 'doubled'}, births no longer "
            f"replace deaths{f' in {lost} of {total} draws' if total > 1 else ''}."
        )
    return " ".join(sentences)
