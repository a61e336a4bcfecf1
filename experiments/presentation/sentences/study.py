"""A study in plain sentences, for its report and for the console."""

import math
from collections.abc import Sequence

import pandas as pd

from abm.scenario.model import build_model
from experiments.calibration import keys
from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.presentation.sentences.study_basis import (
    calibration_sentences,
    sensitivity_sentences,
)
from experiments.presentation.sentences.study_scenarios import comparison_sentence
from experiments.studies.bounds import unbounded_values
from experiments.studies.contact_tuning import Origin
from experiments.studies.measures import BY_CLASS, differs
from experiments.studies.notes import listed
from experiments.studies.result import Outcome, StudyData

YEAR = 365.0
SELDOM_LOST = 0.8  # the share of runs in which the infection persists


def duration_text(days: float) -> str:
    return f"{days / YEAR:.2g} years" if days >= 1.5 * YEAR else f"{days:.3g} days"


def estimate_text(found: Interval, form: str) -> str:
    """Return `estimate (low to high)`, with as much of it as is known."""
    if math.isnan(found.estimate):
        return "–"
    ends = "" if math.isnan(found.low) else f" ({found.low:{form}} to {found.high:{form}})"
    return f"{found.estimate:{form}}{ends}".replace("-", "−")


def speed_text(outcome: Outcome, *, limit: bool = False) -> str:
    side = outcome.mean_field if limit else outcome.agents
    text = (
        f"{outcome.limits['speed']:.2f}"
        if limit
        else estimate_text(outcome.estimates["speed"], ".2f")
    )
    text = text.replace("nan", "–")
    return f"at least {text}" if outcome.speed_is_lower_bound(side) and text != "–" else text


def main_table(study: StudyData) -> pd.DataFrame:
    """A star marks a difference from the first row whose interval leaves out zero."""
    paired = any(outcome.pairs.values for outcome in study.outcomes)

    def row(outcome: Outcome) -> dict[str, str]:
        found, change = outcome.estimates, outcome.differences
        star = {name: " *" * (name in change and differs(change[name])) for name in found}
        return {
            "Scenario": outcome.name,
            "Prevalence": estimate_text(found["prevalence"], ".1%") + star["prevalence"],
            "Mean field" + "; with pairs" * paired: f"{outcome.limits['prevalence']:.1%}"
            + f"; {_pairs_text(outcome)}".replace("about ", "~") * paired,
            "Persists": estimate_text(found["persistence"], ".0%") + star["persistence"],
            "A focus lasts": estimate_text(found["focus_persistence"], ".0%")
            + star["focus_persistence"],
            "Spread (m/day)": speed_text(outcome) + star["speed"],
            "Its mean field": speed_text(outcome, limit=True),
        }

    table = pd.DataFrame(map(row, study.outcomes))
    return table.replace(r"(?<=\()([\d.]+)%? to ([\d.]+)%?", r"\1–\2", regex=True)


def _pairs_text(outcome: Outcome) -> str:
    pairs = outcome.pairs
    return (
        "about " * bool(pairs.caution) + f"{pairs.values['prevalence']:.1%}"
        if pairs.values
        else "–"
    )


def findings(study: StudyData) -> list[str]:
    fitted, *others = study.outcomes
    return [
        *calibration_sentences(study),
        *(_movement(study), _prevalence(study), _persistence(fitted)),
        *(comparison_sentence(outcome, fitted) for outcome in others),
        _mean_field(study.outcomes),
        *sensitivity_sentences(study),
    ]


def _movement(study: StudyData) -> str:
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
    if unbounded_values(study.fit, study.outcomes[0].endemic_run, "diffusion"):
        text += (
            " Where D has no upper bound the simulations hold it fixed, so the results below are "
            "for that D, and a larger one could spread the infection faster."
        )
    if not study.draws:
        return f"{text} The rest is simulated, with assumed dispersal, life history and landscape."
    return (
        f"{text} The rest is simulated, for {len(study.draws)} draws of rates and movement, "
        "so that its intervals hold the error of those estimates."
    )


def _prevalence(study: StudyData) -> str:
    calibration, fitted = study.calibration, study.outcomes[0]
    found, target = fitted.estimates, f"{100 * calibration.target:.3g}%"
    level = estimate_text(found["prevalence"], ".1%")
    groups = [name for name in ("male", "female", "adult", "subadult") if BY_CLASS + name in found]
    parts = [f"{found[BY_CLASS + name].estimate:.1%} in {name}s" for name in groups]
    by_class = f": {listed(parts)}." if parts and found["prevalence"].estimate else "."
    if calibration.origin is Origin.SEROLOGY:
        text = (
            f"Contact comes from the serology, in which {target} of the tests are positive, "
            "counting each mouse once a session. "
        )
        if _contact_is_unsettled(study):
            text += (
                "That did not settle it, so the levels here lean on its prior, and are no finding. "
            )
        if bound := contact_bound(study):
            side = "above" if bound == "upper" else "below"
            text += (
                f"The tests bound the contact rate only from {side}, and the draws stop at the end "
                f"of its prior, so the levels of infection here are {bound} bounds. "
            )
            level = f"{'at most' if bound == 'upper' else 'at least'} {level}"
        text += f"Of all mice, the untrapped young too, {level} are then infectious{by_class}"
        if "seroprevalence" in found:
            text += f" {estimate_text(found['seroprevalence'], '.1%')} are seropositive."
    elif calibration.origin is Origin.CONTACT:
        text = f"At the contact rate that you gave, prevalence is {level}{by_class}"
    else:
        text = (
            f"With contact tuned to an assumed prevalence of {target}, fresh replicates give "
            f"{level}{by_class}"
        )
    return text + _lost_infection(study)


def contact_bound(study: StudyData) -> str | None:
    """Return "upper" or "lower" if the serology gave the contact rate only that bound."""
    rates = study.calibration.rates
    if not rates or study.calibration.origin is not Origin.SEROLOGY:
        return None
    return {"low": "upper", "high": "lower", None: None}[rates.parameters[keys.CONTACT].edge]


def _contact_is_unsettled(study: StudyData) -> bool:
    rates = study.calibration.rates
    if not rates or study.calibration.origin is not Origin.SEROLOGY:
        return False
    return not (rates.parameters[keys.CONTACT].identified or rates.parameters[keys.CONTACT].edge)


def _lost_infection(study: StudyData) -> str:
    kept, _, most, _ = study.outcomes[0].estimates["persistence"]
    if not study.calibration.rates or kept > SELDOM_LOST or _contact_is_unsettled(study):
        return ""
    if study.calibration.origin is Origin.SEROLOGY and not study.calibration.target:
        return " The tests give no sign of the infection, and so cannot tell how it would fare."
    verdict = "cannot" if kept <= 1 - SELDOM_LOST and most < 0.5 else "may be unable to"
    text = f" The infection {verdict} keep itself going at this density."
    if study.calibration.origin is Origin.SEROLOGY:
        text += " The infected mice may owe it to richer years or places, or to another host."
    return text


def _persistence(outcome: Outcome) -> str:
    found, spread = outcome.estimates, outcome.agents.spread
    kept, time = outcome.agents.endemic["persistence"], duration_text(spread.times[-1])
    land = build_model(outcome.endemic_run).landscape
    text = (
        f"Once established among {estimate_text(found['density'], '.1f')} mice a hectare on "
        f"{number(land.habitat_cells * land.cell_area)} ha, the infection persists for "
        f"{duration_text(outcome.endemic_run.run.duration)} in "
        f"{kept.sum():,} of {len(kept):,} runs. "
    )
    if not spread.lasted.any():
        return f"{text}From a focus, it lasts {time} in none of {len(spread.lasted):,} runs."
    return (
        f"{text}From a focus, it lasts {time} with a chance of "
        f"{estimate_text(found['focus_persistence'], '.0%')}, and if so spreads at "
        f"{speed_text(outcome).replace('at least', 'no less than')} m/day."
    )


def _mean_field(outcomes: Sequence[Outcome]) -> str:
    first = outcomes[0]
    excess = first.mean_field_excess
    limit, *others = (outcome.limits["prevalence"] for outcome in outcomes)
    alike = {f"{value:.1%}" for value in others} == {f"{limit:.1%}"}
    rates = "at the same contact rate"
    if first.agents.draws:
        rates = f"averaged over the same {first.agents.draws} draws"
    text = (
        f"The mean field, {rates}, gives a prevalence of {limit:.1%} "
        f"{'in every scenario' if alike else 'as fitted'}"
    )
    if not differs(excess):
        text += ", which does not differ from the agents as fitted by more than sampling error."
    elif excess.estimate < 0:
        text += ", less than the agents as fitted."
    else:
        text += (
            ", more than the agents as fitted. It is the limit of many mice, and so misses that a "
            "few neighbours crowd each other, meet again and again, and lose the infection by "
            "chance."
        )
    if first.pairs.values:
        rough = ", but that correction is too large to trust here" * bool(first.pairs.caution)
        text += (
            f" Corrected for pairs of neighbours, it gives {_pairs_text(first)} as fitted{rough}."
        )
    return text
