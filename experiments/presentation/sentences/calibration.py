"""Describe a calibration in words.

A parameter that is not identifiable from the data is never reported as an estimate.
"""

import datetime
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import pandas as pd
import scipy

from abm.notes import is_wording_of
from experiments.calibration import default_priors, keys
from experiments.calibration.checks import Check
from experiments.calibration.inference.priors import LEAST_FOR_A_PHASE, LEAST_NARROWING, Parameter
from experiments.calibration.notes import CalibrationNote
from experiments.calibration.result import CalibrationData
from experiments.calibration.simulation.forcing import has_weather
from experiments.formatting import counted, number
from experiments.intervals import Interval
from experiments.presentation.sentences.answer import Answer
from experiments.presentation.sentences.brevity import (
    clipped,
    duration_text,
    lower_first,
    rounded_text,
    short_answer,
    short_list,
)
from experiments.presentation.sentences.movement import movement_methods, toml_comment
from experiments.presentation.sentences.reading import source_text
from experiments.trapping.example import COUNTS
from experiments.trapping.population.notes import DensityNote, LifeHistoryNote, SurvivalNote

UNITS = {
    keys.CAPACITY: "mice/ha",
    default_priors.BIRTHS: "young per day",
    default_priors.DISPERSAL: "m²/day",
    keys.CONTACT: "ha/day",
    default_priors.MALE_CONTACT: "ha/day",
    keys.IMMIGRATION: "mice/ha per day",
    keys.IMPORT: "per susceptible per day",
}
ASSUMPTION_LABELS = {
    "population.death_rate": "density-independent mortality",
    "population.maturation_rate": "maturation",
    "space.cell_size": "the cell size",
    keys.CAPACITY: "the capacity",
    default_priors.BIRTHS: "births",
    default_priors.DISPERSAL: "dispersal",
    default_priors.TRANSIENTS: "the share of transients",
    keys.CONTACT: "the contact rate",
}
MAIN_KEYS = (keys.CAPACITY, keys.CONTACT, default_priors.BIRTHS)
FIELD_ESTIMATES = ("density", "monthly_survival")
LEAST_INFORMATIVE = 0.15  # Sampling error alone can narrow a prior's interval nearly this much.
CLEAR_SD = 0.5  # well above the 0.34 that the default priors alone give


def calibration_answer(result: CalibrationData) -> Answer:
    """Say whether the model reproduces the survey, and which parameters the data identify."""
    trust = [
        "These data are simulated." if is_simulated(result) else "",
        "Brackets give 95% intervals, which assume that the model is right"
        + (", although it misses part of the data." if result.missed else "."),
    ]
    parameters = result.parameters.values()
    if loose := [lower_first(each.prior.label) for each in parameters if not each.identified]:
        trust.append(f"Not identifiable, or only bounded: {short_list(loose, 20, '; ')}.")
    conclusion = [match_sentence(result), _estimates_sentence(result), _infection_sentence(result)]
    further = (clipped(sentence, 30) for sentence in assumption_sentences(result))
    notes = [text for text in calibration_notes(result) if not is_in_the_answer(text, result)]
    return short_answer(conclusion, trust, notes, further)


def is_in_the_answer(note: str, result: CalibrationData) -> bool:
    """Return whether an answer that names the bounds and the missed checks makes a note needless.

    A statistic that was given less weight may be in no check, so that warning needs a missed one.
    """
    discounted = bool(result.missed) and is_wording_of(note, CalibrationNote.DISCOUNTED)
    return discounted or is_wording_of(note, CalibrationNote.AT_THE_EDGE)


def match_sentence(result: CalibrationData) -> str:
    """Say how well surveys that were simulated from the posterior match the real survey."""
    if not (total := len(result.checks)):
        return "The survey is too small to check the calibrated model against it."
    if missed := result.missed:
        return (
            "The calibrated model does not reproduce every feature of this survey: it misses "
            f"{len(missed)} of {total} summary statistics, "
            f"{'most clearly' if len(missed) > 1 else 'namely'} "
            f"{clipped(lower_first(missed[0].label), 10)}, with {_check_text(missed[0])}."
        )
    inside = sum(check.within for check in result.checks.values())
    by_chance = scipy.special.bdtr(inside, total, 0.95) > 0.05  # if the checks were independent
    return (
        f"The calibrated model {'matches' if by_chance else 'only roughly matches'} this survey: "
        f"{inside} of {total} summary statistics lie within the 95% range of simulated surveys."
    )


def is_simulated(result: CalibrationData) -> bool:
    """Return whether the calibration is to one of the built-in examples."""
    return result.fit.simulated if result.fit else result.outline.source.endswith(COUNTS.name)


def calibration_notes(result: CalibrationData) -> list[str]:
    """Return the calibration's warnings, and the fit's on the data and movement that it uses."""
    unused = DensityNote | SurvivalNote | LifeHistoryNote
    of_fit = result.fit.warnings if result.fit else []
    return [*result.notes, *(str(note) for note in of_fit if not isinstance(note.kind, unused))]


def _estimates_sentence(result: CalibrationData) -> str:
    """Give the main estimates. If there is none, say roughly how much more data one would need."""
    parameters = result.parameters
    known = [key for key in parameters if parameters[key].identified]
    if known:
        main = sorted(known, key=lambda key: key not in MAIN_KEYS)[:3]
        texts = [
            f"{lower_first(parameters[k].prior.label)} {parameter_text(result, k)}" for k in main
        ]
        return (
            f"The data identify {len(known)} of {counted(len(parameters), 'parameter')}"
            f"{', including' if len(known) > len(main) else ':'} {short_list(texts, 36, '; ')}."
        )
    text = "The data identify no parameter, so the calibrated values are not estimates."
    loose = [each for each in parameters.values() if not (each.edge or each.prior.phase_of)]
    best = max(loose, key=lambda each: each.narrowing, default=None)
    if best is None or best.narrowing < LEAST_INFORMATIVE:
        return f"{text} They need many more sessions, or other prior ranges."
    # For a normal posterior, the data add a precision of 1/(1 − narrowing)² − 1 times the prior's.
    needed, present = ((1 - share) ** -2 - 1 for share in (LEAST_NARROWING, best.narrowing))
    return (
        f"{text} To identify {clipped(lower_first(best.prior.label), 8)}, which comes nearest, "
        f"would take roughly {math.ceil(needed / present)} times as much data."
    )


def _infection_sentence(result: CalibrationData) -> str:
    """Say if the data cannot give the contact rate. Otherwise return ""."""
    if result.outline.prevalence is None and "infection" in result.template.tables:
        return "Without antibody tests, the data say nothing about the infection."
    contact = result.parameters.get(keys.CONTACT)
    if contact is None or contact.identified:
        return ""
    state = "unknown"
    if contact.edge:
        state = f"only known to be {parameter_text(result, keys.CONTACT)}"
    return f"The infection's contact rate is {state}, and needs more blood tests."


def calibration_findings(result: CalibrationData) -> list[str]:
    """Return all findings, for the JSON: the conclusion, and the sentences of the details."""
    details = check_sentences(result), weather_sentences(result), assumption_sentences(result)
    return [*calibration_answer(result).conclusion, *chain(*details)]


def check_sentences(result: CalibrationData) -> Iterator[str]:
    """Yield the statistics that the model misses, and the standard field estimates."""
    for check in result.missed:
        yield f"The model misses {lower_first(check.label)}: {_check_text(check)}."
    for name, check in result.checks.items():
        if name in FIELD_ESTIMATES and not check.missed:
            yield f"{check.label}, which was not fitted: {_check_text(check)}."


def misses_warning(result: CalibrationData) -> str:
    """Name every statistic that the model misses, in one warning."""
    misses = "; ".join(f"'{check.label}', {_check_text(check)}" for check in result.missed)
    return (
        f"Simulated surveys differ from the real one in {misses}. Results that depend on "
        f"{'these features' if len(result.missed) > 1 else 'this feature'} may be wrong."
    )


def _check_text(check: Check) -> str:
    """Format a statistic's observed value against its simulated median and 95% band."""
    observed, simulated, low, high = check_numbers(check)
    return f"{observed} observed against {simulated} ({low} to {high}) simulated"


def check_numbers(check: Check) -> list[str]:
    """Format a statistic's observed value, simulated median, and the two ends of its 95% band."""
    values = (check.observed, check.simulated, check.low, check.high)
    if check.unit == "%":
        return [f"{value:.0%}" if value >= 0.095 else f"{value:.1%}" for value in values]
    if check.unit == "day":
        return [_day_of_year(datetime.date(2001, 1, 1), value) for value in values]
    observed, *others = map(number, values)
    return [f"{observed} {check.unit}".strip(), *others]


def parameter_text(result: CalibrationData, key: str) -> str:
    """Format a parameter's posterior median and 95% interval, its bound, or "not identifiable"."""
    parameter = result.parameters[key]
    if not parameter.identified and not parameter.edge:
        return "not identifiable"
    values, unit = (parameter.estimate, parameter.low, parameter.high), parameter_unit(key)
    if parameter.ratio:
        reference = result.parameters[parameter.prior.relative_to or key].prior.label
        values, unit = parameter.ratio, f"times the {lower_first(reference)}"
    origin = keys.value_at(result.template.tables, key.removesuffix("peak") + "origin_date")
    if key.endswith(".peak") and origin and parameter.prior.label != key:
        estimate, low, high = (_day_of_year(origin, value) for value in values)
        return f"{estimate} ({low} to {high})"
    if parameter.edge == "low":
        return f"at most {number(values[2], 2)} {unit}".rstrip()
    if parameter.edge:
        return f"at least {number(values[1], 2)} {unit}".rstrip()
    return rounded_text(Interval(*values), unit)


def parameter_unit(key: str) -> str:
    """Return the unit of a parameter, or "" if it has none."""
    return "days" if key.endswith(".lag") else UNITS.get(key, "")


def parameters_table(result: CalibrationData) -> pd.DataFrame:
    """Return the `posterior_table` of a calibration, which gives no prior as an estimate."""
    texts = [parameter_text(result, key) for key in result.parameters]
    return posterior_table(result.parameters, texts)


def posterior_table(parameters: Mapping[str, Parameter], texts: Iterable[str]) -> pd.DataFrame:
    """Tabulate each parameter's posterior, given as text, its prior, and how far that narrowed."""
    rows = []
    for (key, parameter), text in zip(parameters.items(), texts, strict=True):
        prior = parameter.prior
        ends = f"{'× ' if prior.relative_to else ''}{number(prior.low)} to {number(prior.high)}"
        ends += ", log" if prior.logarithmic else ""
        rows.append([prior.label, key, text, ends, f"{parameter.narrowing:.0%}"])
    headings = ["Parameter", "Key", "Posterior (95%)", "Prior range", "Narrowed by"]
    return pd.DataFrame(rows, columns=headings)


def weather_sentences(result: CalibrationData) -> Iterator[str]:
    """Yield a sentence if there clearly is environmental noise, though its source is unknown."""
    noises = [k for k, p in result.parameters.items() if k.endswith(".sd") and not p.identified]
    if (
        len(noises) == 2
        and (least := result.posterior[noises].max(axis=1).quantile(0.05)) > CLEAR_SD
    ):
        yield (
            "The mice do have good and bad years: in 95% of the draws, one of the two noises has "
            f"an SD above {least:.2f}. The data do not tell how the two share that variation."
        )


def assumption_sentences(result: CalibrationData) -> Iterator[str]:
    """Yield a sentence that lists the values that were assumed and not estimated, if any."""
    if assumed := _assumed_values(result):
        yield f"Assumed, and not estimated: {', '.join(assumed)}."


def _assumed_values(result: CalibrationData) -> list[str]:
    """Name the main values of the model that were assumed, and not estimated."""
    tables = result.template.tables
    assumed = [
        label
        for key, label in ASSUMPTION_LABELS.items()
        if key not in result.parameters and keys.number_at(tables, key)
    ]
    if result.fit is None:
        assumed.append("movement")
    for noise, _, name in (key.rpartition(".") for key in result.parameters):
        if name in ("sd", "volatility") and f"{noise}.reversion_rate" not in result.parameters:
            forcing = keys.value_at(tables, noise)
            time = duration_text(1 / forcing["reversion_rate"])
            assumed.append(f"a correlation time of {time} for the noise in {forcing['target']}")
    if keys.IMPORT in result.parameters and keys.CONTACT_EXPONENT not in result.parameters:
        assumed.append(f"a contact exponent of {keys.number_at(tables, keys.CONTACT_EXPONENT):g}")
    return assumed


def calibration_methods(result: CalibrationData) -> str:
    """Describe the calibration for a paper's methods section."""
    surveyed = "counted on the dates of the real counts, with a lognormal error"
    if "caught" in set(result.sessions["quantity"]):
        surveyed = "trapped with the real traps and nights"
    if result.outline.prevalence is not None:
        surveyed += ", and tested as often as the real mice"
    source = source_text(result.outline.source, is_simulated(result))
    fitted = sum(check.fitted for check in result.checks.values())
    seed = "" if result.seed is None else f" (seed {result.seed})"
    sentences = [
        f"An individual-based model was calibrated to {source}, with uniform or "
        f"log-uniform priors on {counted(len(result.parameters), 'parameter')}.",
        f"The population was simulated {result.simulations:,} times{seed}, each time with other "
        f"parameter values, and the simulated mice were {surveyed}.",
        "Neural networks emulated the dependence of the summary statistics on the parameters, and "
        f"{len(result.posterior):,} posterior draws were sampled by sequential Monte Carlo from a "
        "synthetic likelihood (Wood 2010, Nature 466: 1102).",
        "A parameter was considered identifiable if its 90% interval was at least "
        f"{LEAST_NARROWING:.0%} narrower than the prior's ({LEAST_FOR_A_PHASE:.0%} for a season's "
        "peak), and was not cut off by the prior range.",
        f"The fit was assessed by posterior predictive checks of {len(result.checks)} statistics, "
        f"of which {len(result.checks) - fitted} had not been fitted.",
    ]
    if any(is_wording_of(note, CalibrationNote.DISCOUNTED) for note in result.notes):
        sentences.append("Statistics that no parameter values could match were given less weight.")
    if has_weather(result.scenario):
        sentences.append("The model included random variation between years.")
    if assumed := _assumed_values(result):
        sentences.append(f"The following were assumed: {', '.join(assumed)}.")
    if result.fit:
        sentences.append(movement_methods(result.fit))
    return " ".join(sentences)


def scenario_comments(result: CalibrationData, *, traps: bool = False) -> str:
    """Return the TOML comments that head a calibrated scenario and give each value's origin.

    The parameters of the traps are listed only if `traps` is true.
    """
    source = source_text(result.outline.source, is_simulated(result))
    movement = " The movement of residents comes from the fit." if result.fit else ""
    paragraphs = [
        f"Calibrated to {source}. Each value listed here is a posterior median, with its 95% "
        f"interval.{movement} All other values are assumed. To include the uncertainty in a run, "
        "give this folder to --posterior."
    ]
    if result.missed:
        paragraphs.append(match_sentence(result))
    lines = [line for text in paragraphs for line in (*toml_comment(text), "#")]
    for key, parameter in result.parameters.items():
        caution = "" if parameter.identified else "; the value below is only a placeholder"
        if traps or not keys.is_of_traps(key):
            lines += toml_comment(f"{key}: {parameter_text(result, key)}{caution}")
    return "\n".join(lines) + "\n\n"


def _day_of_year(start: datetime.date, days: float) -> str:
    """Format the calendar day that falls `days` (modulo 365) after `start`, as in "3 Mar"."""
    date = start + datetime.timedelta(days=days % 365)
    return f"{date.day} {date:%b}"
