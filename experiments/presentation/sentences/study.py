"""Describe a study in words, for its report and for the console.

The first outcome of a study is the fitted scenario, with which all the others are compared.
"""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from abm.scenario.model import build_model
from abm.scenario.variation import variation_of
from experiments.calibration import keys
from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.presentation.sentences.calibration import (
    lower_first,
    parameter_text,
    predictive_check_sentences,
)
from experiments.studies import variants
from experiments.studies.contact_tuning import Origin
from experiments.studies.draws import unbounded_values
from experiments.studies.measures import BY_CLASS, differs
from experiments.studies.notes import listed
from experiments.studies.result import Outcome, StudyData
from experiments.studies.sensitivity import ASSUMPTIONS, FACTORS, FREE_EFFECT, Assumption, Shift

DAYS_IN_A_YEAR = 365.0
ESTABLISHMENT, SPEED = "the probability of establishment", "the speed of spread"
USUALLY_PERSISTS = 0.8  # the share of runs above which loss of the infection is not remarked on
NOTABLE_CHANGE_OF_DENSITY = 0.1  # relative to the fitted scenario
SCENARIO_OPENINGS = {
    variants.FREE: "With free diffusion, the classical assumption",
    variants.NO_DISPERSAL: "Without subadult dispersal",
    variants.MORE_TRANSIENTS: "With more transients",
    variants.IDENTICAL: "With identical mice",
    variants.SETTLING: "With settling in vacancies",
}
WHAT_TO_MEASURE = {  # for the assumptions that cannot be measured in the field as they are
    "cell_size": "the distance over which mice meet and compete, which the cell size represents"
}
SENSITIVITY_QUANTITIES = {  # name in a sentence, column heading, factor, format, unit
    "prevalence": ("prevalence", "Prevalence", 100, "+.1f", "points"),
    "persistence": ("persistence", "Persistence", 100, "+.0f", "points"),
    "focus_persistence": (ESTABLISHMENT, "Establishment", 100, "+.0f", "points"),
    "speed": (SPEED, "Spread", 1, "+.2f", "m/day"),
    "density": ("density", "Density", 1, "+.1f", "mice/ha"),
    FREE_EFFECT: ("the effect of free diffusion", "Free-diffusion effect", 100, "+.1f", "points"),
}


def duration_text(days: float) -> str:
    """Format a duration in days, or in years from a year and a half upwards."""
    years = days / DAYS_IN_A_YEAR
    return f"{number(years, 2)} years" if years >= 1.5 else f"{number(days)} days"


def estimate_text(interval: Interval, spec: str) -> str:
    """Format `estimate (low to high)` with a format spec, leaving out whatever is NaN."""
    if math.isnan(interval.estimate):
        return "–"
    ends = "" if math.isnan(interval.low) else f" ({interval.low:{spec}} to {interval.high:{spec}})"
    return f"{interval.estimate:{spec}}{ends}".replace("-", "−")


def _speed_text(outcome: Outcome, *, mean_field: bool = False) -> str:
    """Format the agents' or the mean field's speed of spread, with "at least" if it is a bound."""
    side, text = outcome.agents, estimate_text(outcome.estimates["speed"], ".2f")
    if mean_field:
        side, text = outcome.mean_field, f"{outcome.limits['speed']:.2f}"
    text = text.replace("nan", "–")
    return f"at least {text}" if outcome.speed_is_lower_bound(side) and text != "–" else text


def main_table(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Return the main results as text, with a row for each scenario.

    A star marks a difference from the first row whose interval excludes zero.
    """
    with_pairs = any(outcome.pairs.values for outcome in outcomes)
    mean_field_heading = "Mean field; with pairs" if with_pairs else "Mean field"
    rows = []
    for outcome in outcomes:
        estimates, changes = outcome.estimates, outcome.differences
        star = dict.fromkeys(estimates, "")
        star |= {name: " *" for name, change in changes.items() if differs(change)}
        mean_field = f"{outcome.limits['prevalence']:.1%}"
        if with_pairs:
            mean_field += f"; {_pair_prevalence_text(outcome, '~')}"
        establishment = estimate_text(estimates["focus_persistence"], ".0%")
        row = {
            "Scenario": outcome.name,
            "Prevalence": estimate_text(estimates["prevalence"], ".1%") + star["prevalence"],
            mean_field_heading: mean_field,
            "Persistence": estimate_text(estimates["persistence"], ".0%") + star["persistence"],
            "Establishment": establishment + star["focus_persistence"],
            "Spread (m/day)": _speed_text(outcome) + star["speed"],
            "Mean-field spread": _speed_text(outcome, mean_field=True),
        }
        rows.append(row)
    # Shorten "(1% to 2%)" to "(1–2)", so that the table fits the page.
    return pd.DataFrame(rows).replace(r"(?<=\()([\d.]+)%? to ([\d.]+)%?", r"\1–\2", regex=True)


def _pair_prevalence_text(outcome: Outcome, prefix_if_rough: str) -> str:
    """Format the prevalence that the pair correction gives, or a dash if it was not computed."""
    if not (pairs := outcome.pairs).values:
        return "–"
    return f"{prefix_if_rough if pairs.caution else ''}{pairs.values['prevalence']:.1%}"


def study_findings(study: StudyData) -> list[str]:
    """Return all of a study's findings, as a list of short paragraphs."""
    fitted, *others = study.compared
    return [
        *_calibration_sentences(study),
        _movement_sentences(study),
        _prevalence_sentences(study),
        *_mice_to_test_sentences(study),
        _persistence_sentences(fitted),
        *(comparison_sentence(outcome, fitted) for outcome in others),
        *_uncertainty_sentences(study.ends_of_the_fit),
        _mean_field_sentences(study.compared),
        *_sensitivity_sentences(study),
    ]


def _movement_sentences(study: StudyData) -> str:
    """State the fitted σ and D, and how the simulations treat their uncertainty."""
    pooled = study.fit.pooled
    diffusion = interval_text(pooled.diffusion, "m²/day")
    if math.isinf(pooled.home_sigma.estimate):
        text = f"The mice show no home range, and diffuse with a D of {diffusion}."
    else:
        sigma = interval_text(pooled.home_sigma, "m")
        text = (
            f"The mice keep to home ranges with a spread σ of {sigma}, in which they move with a "
            f"diffusion constant D of {diffusion}."
        )
    if cv := variation_of(study.outcomes[0].endemic_run.population).get(keys.HOME_SIGMA):
        text += f" The simulated mice differ in σ, with a coefficient of variation of {cv:.0%}"
        held = study.calibration.rates.template.held if study.calibration.rates else ()
        if pooled.variation and pooled.variation.differ and not keys.is_held(keys.HOME_SIGMA, held):
            text += f" about a mean of {number(pooled.variation.mean_sigma)} m"
        text += "."
    if unbounded_values(study.fit, study.outcomes[0].endemic_run, "diffusion"):
        text += (
            " Where D has no upper bound the simulations hold it fixed, so the results below are "
            "for that D, and a larger one could spread the infection faster."
        )
    if not study.draws:
        return f"{text} The simulations below assume the dispersal, life history and landscape."
    return (
        f"{text} The results below are simulated for {len(study.draws)} draws of the rates and the "
        "movement, so their intervals include parameter uncertainty."
    )


def _uncertainty_sentences(ends: Sequence[Outcome]) -> Iterator[str]:
    """Yield a sentence on the prevalence and the speed at the ends of the fit's intervals."""
    results = []
    for outcome in ends:
        end, speed = (
            "low" if outcome.name == variants.LOW_END else "high",
            outcome.estimates["speed"],
        )
        text = f"at the {end} ends, prevalence is {outcome.estimates['prevalence'].estimate:.1%}"
        if not math.isnan(speed.estimate):
            bound = "at least " if outcome.speed_is_lower_bound(outcome.agents) else ""
            text += f" and the speed {bound}{speed.estimate:.2f} m/day"
        results.append(text)
    if results:
        yield (
            "The fitted movement is itself uncertain. With all its parameters set together to one "
            f"end of their 95% intervals, which overstates that uncertainty: {'; '.join(results)}."
        )


def _prevalence_sentences(study: StudyData) -> str:
    """State the fitted scenario's prevalence, and where its contact rate comes from."""
    calibration, fitted = study.calibration, study.outcomes[0]
    estimates, target = fitted.estimates, f"{number(100 * calibration.target)}%"
    level = estimate_text(estimates["prevalence"], ".1%")
    parts = [
        f"{estimates[BY_CLASS + name].estimate:.1%} in {name}s"
        for name in ("male", "female", "adult", "subadult")
        if BY_CLASS + name in estimates
    ]
    by_class = f": {listed(parts)}." if parts and estimates["prevalence"].estimate else "."
    if calibration.origin is Origin.SEROLOGY:
        text = (
            f"The contact rate is calibrated to the serology, in which {target} of the tests are "
            "positive, counting each mouse once a session. "
        )
        if _contact_is_unidentified(study):
            text += (
                "The contact rate is not identifiable from these data, so the levels of infection "
                "here depend on its prior and should not be quoted as results. "
            )
        if bound := contact_bound(study):
            side = "above" if bound == "upper" else "below"
            text += (
                f"The tests bound the contact rate only from {side}, and the draws stop at the end "
                f"of its prior, so the levels of infection here are {bound} bounds. "
            )
            level = f"{'at most' if bound == 'upper' else 'at least'} {level}"
        text += f"Of all mice, including the untrapped young, {level} are then infectious{by_class}"
        if "seroprevalence" in estimates:
            text += f" {estimate_text(estimates['seroprevalence'], '.1%')} are seropositive."
    elif calibration.origin is Origin.CONTACT:
        text = f"At the given contact rate, prevalence is {level}{by_class}"
    else:
        text = (
            f"With the contact rate tuned to an assumed prevalence of {target}, independent "
            f"replicates give {level}{by_class}"
        )
    return text + _fade_out_sentences(study)


def _mice_to_test_sentences(study: StudyData) -> Iterator[str]:
    """Yield how many more mice must be tested, if the serology does not give the contact rate."""
    if not (need := study.mice_to_test):
        return
    if need.rare:
        result = "negative" if study.calibration.target else "positive"
        text = (
            f"None of the {need.tested:,} mice tested was {result}. If {100 * need.rare:g}% of "
            f"mice are, at least {need.more:,} more would have to be tested to find one with a "
            "probability of 95%."
        )
    else:
        aim = "halve the interval of" if contact_bound(study) else "identify"
        text = (
            f"To {aim} the contact rate, at least {need.more:,} more mice would have to be tested, "
            f"beyond the {need.tested:,} so far. That is a rough extrapolation, which assumes that "
            "only the number of tests limits the estimate."
        )
    yield f"{text} To plan that trapping, sweep over the keys of [trapping]."


def contact_bound(study: StudyData) -> str | None:
    """Return "upper" or "lower" if the serology gives only that bound on the contact rate."""
    contact = study.calibrated_contact
    return {"low": "upper", "high": "lower", None: None}[contact.edge] if contact else None


def _contact_is_unidentified(study: StudyData) -> bool:
    """Return whether the serology gives neither an estimate of the contact rate nor a bound."""
    contact = study.calibrated_contact
    return contact is not None and not (contact.identified or contact.edge)


def _fade_out_sentences(study: StudyData) -> str:
    """Warn if the infection often dies out at the calibrated rates. Otherwise return ""."""
    calibration, persistence = study.calibration, study.outcomes[0].estimates["persistence"]
    usually_persists = persistence.estimate > USUALLY_PERSISTS
    if not calibration.rates or usually_persists or _contact_is_unidentified(study):
        return ""
    if study.tests_are_alike and not calibration.target:
        return " No test was positive, so the data cannot tell whether the infection would persist."
    usually_lost = persistence.estimate <= 1 - USUALLY_PERSISTS and persistence.high < 0.5
    verdict = "cannot" if usually_lost else "may be unable to"
    text = f" The infection {verdict} sustain itself at this density."
    if calibration.origin is Origin.SEROLOGY:
        text += " The mice may have been infected in richer years or places, or by another host."
    return text


def _persistence_sentences(outcome: Outcome) -> str:
    """Say how often the infection persists, how often it establishes, and how fast it spreads."""
    estimates, spread = outcome.estimates, outcome.agents.spread
    persisted, time = outcome.agents.endemic["persistence"], duration_text(spread.times[-1])
    land = build_model(outcome.endemic_run).landscape
    text = (
        f"Once established among {estimate_text(estimates['density'], '.1f')} mice per hectare on "
        f"{number(land.habitat_cells * land.cell_area)} ha, the infection "
        f"{'is present after' if outcome.has_imports else 'persists for'} "
        f"{duration_text(outcome.endemic_run.run.duration)} in "
        f"{persisted.sum():,} of {len(persisted):,} runs. "
    )
    if outcome.has_imports:
        text += (
            "Infection from outside can bring it back there, so only the runs from a focus, which "
            "have none, show whether it sustains itself. "
        )
    if not spread.lasted.any():
        runs = len(spread.lasted)
        return f"{text}Started from a local focus, it dies out within {time} in all {runs:,} runs."
    return (
        f"{text}Started from a local focus, its probability of establishment (lasting {time}) is "
        f"{estimate_text(estimates['focus_persistence'], '.0%')}, and if established it spreads at "
        f"{_speed_text(outcome).replace('at least', 'no less than')} m/day."
    )


def _mean_field_sentences(outcomes: Sequence[Outcome]) -> str:
    """Compare the prevalence in the mean field, with and without pairs, with the agents'."""
    fitted = outcomes[0]
    excess = fitted.mean_field_excess
    limit, *others = (outcome.limits["prevalence"] for outcome in outcomes)
    same_in_all = {f"{value:.1%}" for value in others} == {f"{limit:.1%}"}
    rates = "at the same contact rate"
    if fitted.agents.draws:
        rates = f"averaged over the same {fitted.agents.draws} draws"
    text = (
        f"The mean field, {rates}, gives a prevalence of {limit:.1%} "
        f"{'in every scenario' if same_in_all else 'in the fitted scenario'}"
    )
    if not differs(excess):
        text += ", which is within sampling error of the agents in the fitted scenario."
    elif excess.estimate < 0:
        text += ", less than the agents in the fitted scenario."
    else:
        text += (
            ", more than the agents in the fitted scenario. The mean field is the limit of many "
            "mice, so it omits local crowding, repeated contact between the same few neighbours, "
            "and loss of the infection by chance."
        )
    if fitted.pairs.values:
        prevalence = _pair_prevalence_text(fitted, "about ")
        text += f" With the pair correction, it gives {prevalence} in the fitted scenario"
        text += ", but that correction is too large to trust here." if fitted.pairs.caution else "."
    return text


def comparison_sentence(outcome: Outcome, fitted: Outcome) -> str:
    """Say which results of a scenario differ from the fitted scenario's, and which do not."""
    opening = SCENARIO_OPENINGS.get(outcome.name, f"In '{outcome.name}'")
    if "movement.diffusion" in outcome.unbounded_keys:
        opening += ", with D held at the fit's value although it may be larger"
    changed, unchanged, ending = [], [], ""
    uncertainty = "the uncertainty" if outcome.agents.draws else "sampling error"
    for name, subject, spec, unit in (
        ("prevalence", "prevalence", ".1%", ""),
        ("persistence", "persistence", ".0%", ""),
        ("focus_persistence", ESTABLISHMENT, ".0%", ""),
        ("speed", SPEED, ".2f", " m/day"),
    ):
        change, value = outcome.differences[name], outcome.estimates[name].estimate
        if math.isnan(value):
            continue
        text = f"{value:{spec}}{unit}"
        if name == "speed" and outcome.speed_is_lower_bound(outcome.agents):
            text = f"at least {text}"
        verb = _supported_verb(outcome, name, "rises" if change.estimate > 0 else "falls")
        slower = fitted if change.estimate > 0 else outcome
        if verb and name == "speed" and slower.agents.spread.cramped:
            ending = f" The speed is {text}, but the edge of the map prevents a comparison."
        elif verb:
            changed.append(f"{subject} {verb} to {text}")
        elif name != "focus_persistence" and math.isfinite(change.low):
            unchanged.append(subject)
    if not changed:
        text = f"{opening}, no change in {listed(unchanged, 'or')} is beyond {uncertainty}."
    else:
        text = f"{opening}, {listed(changed)}."
        if unchanged := [subject for subject in unchanged if subject != "persistence"]:
            text += f" Any change in {listed(unchanged, 'or')} is within {uncertainty}."
    return text + ending + _density_sentence(outcome, fitted)


def _density_sentence(outcome: Outcome, fitted: Outcome) -> str:
    """State a scenario's change in density if it is supported and over 10%. Otherwise return ""."""
    before, after = (case.estimates["density"].estimate for case in (fitted, outcome))
    verb = _supported_verb(outcome, "density", "rises" if after > before else "falls")
    if not verb or abs(after - before) <= NOTABLE_CHANGE_OF_DENSITY * before:
        return ""
    return f" The density of mice {verb} from {before:.1f} to {after:.1f} per hectare."


def _supported_verb(outcome: Outcome, quantity: str, verb: str) -> str | None:
    """Return `verb`, "probably `verb`" or None, by how well the evidence supports a change.

    A change is stated as a fact if its interval excludes zero. It is probable if only the interval
    of its mean over the posterior excludes zero.
    """
    if differs(outcome.differences[quantity]):
        return verb
    if outcome.agents.draws and differs(outcome.average_differences[quantity]):
        return f"probably {verb}"
    return None


def _calibration_sentences(study: StudyData) -> Iterator[str]:
    """Yield the calibration's predictive check, and then its estimates of the mice's rates."""
    if not (rates := study.calibration.rates):
        return
    yield " ".join(predictive_check_sentences(rates))
    estimated, unidentified, parts = {}, [], []
    for key, parameter in rates.parameters.items():
        if keys.is_of_traps(key):
            continue
        if parameter.identified or parameter.edge:
            estimated[key] = f"{lower_first(parameter.prior.label)}, {parameter_text(rates, key)}"
        else:
            unidentified.append(lower_first(parameter.prior.label))
    if estimated:
        parts.append(
            f"The {'captures' if rates.fit else 'counts'} give: {'; '.join(estimated.values())}."
        )
    if keys.CAPACITY in estimated and rates.sites is not None and rates.sites["differs"].any():
        least, most = (number(value, 2) for value in rates.sites["capacity"].agg(["min", "max"]))
        parts.append(f"Sites differ in capacity, from {least} to {most}; the study uses the mean.")
    if unidentified:
        parts.append(
            f"Not identifiable from these data: {'; '.join(unidentified)}. The intervals below "
            "include the uncertainty in these parameters."
        )
    if parts:
        yield " ".join(parts)


def _sensitivity_sentences(study: StudyData) -> Iterator[str]:
    """Yield what is most worth measuring, and the effect of halving or doubling each assumption."""
    if not study.shifts:
        return
    advice = [WHAT_TO_MEASURE.get(item.name, item.label) for item in study.worth_measuring]
    if study.calibration.origin == "assumed":
        advice.insert(0, "the prevalence itself, which is assumed here")
    opening = f"Most worth measuring: {'; then '.join(advice)}. " if advice else ""
    yield (
        f"{opening}Each assumption below was changed with all other rates held fixed, without "
        "calibrating or tuning again. Only changes beyond sampling error are listed."
    )
    for assumption in ASSUMPTIONS:
        effects = {
            "halving" if factor < 1 else "doubling": effect
            for factor in FACTORS
            if (effect := _assumption_effect(study, assumption, factor))
        }
        if len(set(effects.values())) == 1:
            verbs, (effect, *_) = listed(list(effects), "or"), effects.values()
            yield f"{verbs.capitalize()} {assumption.label} {effect}."
        elif effects:
            halving, doubling = effects["halving"], effects["doubling"]
            yield f"Halving {assumption.label} {halving}; doubling it {doubling}."


def _assumption_effect(study: StudyData, assumption: Assumption, factor: float) -> str:
    """Return a verb phrase for what multiplying an assumption by `factor` does; "" if untested."""
    parts = [
        "leaves too few births to replace the deaths"
        + (f" in {die_out.lost} of {die_out.total} sets of rates" if die_out.total > 1 else "")
        for die_out in study.die_outs
        if (die_out.assumption, die_out.factor) == (assumption, factor)
    ]
    parts += [
        f"changes {_shift_effects(shift)}"
        for shift in study.shifts
        if (shift.assumption, shift.factor) == (assumption, factor)
    ]
    return ", and in the rest ".join(parts)


def _shift_effects(shift: Shift) -> str:
    """List the changes in the results that are beyond sampling error, with their units."""
    parts = [
        f"{subject} by {shift.changes[name].estimate * factor:{spec}} {unit}".replace("-", "−")
        for name, (subject, _, factor, spec, unit) in SENSITIVITY_QUANTITIES.items()
        if name in shift.moves
    ]
    return listed(parts or ["nothing beyond sampling error"])
