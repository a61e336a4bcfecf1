"""How one scenario of a study differs from the mice as fitted, in a sentence."""

import math

from experiments.studies import variants
from experiments.studies.measures import differs
from experiments.studies.notes import listed
from experiments.studies.result import Outcome

NOTABLE_CHANGE_OF_DENSITY = 0.1
OPENINGS = {
    variants.LOW_END: "at the low end of the fit",
    variants.HIGH_END: "at the high end of the fit",
    variants.FREE: "with free diffusion, the classical assumption",
    variants.NO_DISPERSAL: "without subadult dispersal",
    variants.MORE_TRANSIENTS: "with more transients",
}


def comparison_sentence(outcome: Outcome, fitted: Outcome) -> str:
    """Name what differs from the fitted movement, and what does not."""
    opening = OPENINGS.get(outcome.name, f"in '{outcome.name}'")
    opening = opening[0].upper() + opening[1:]
    if "movement.diffusion" in outcome.unbounded_keys:
        opening += ", with D held at the fit's value although it may be larger"
    changed, same, ending = [], [], ""
    doubt = "the uncertainty" if outcome.agents.draws else "sampling error"
    for name, subject, up, down, form, unit in (
        ("prevalence", "prevalence", "rises", "falls", ".1%", ""),
        ("persistence", "persistence", "rises", "falls", ".0%", ""),
        ("focus_persistence", "the chance that a focus lasts", "rises", "falls", ".0%", ""),
        ("speed", "the spread", "quickens", "slows", ".2f", " m/day"),
    ):
        change, value = outcome.differences[name], outcome.estimates[name].estimate
        if math.isnan(value):
            continue
        text = f"{value:{form}}{unit}"
        if name == "speed" and outcome.speed_is_lower_bound(outcome.agents):
            text = f"at least {text}"
        verb = _verb(outcome, name, up if change.estimate > 0 else down)
        slower = fitted if change.estimate > 0 else outcome
        if verb and name == "speed" and slower.agents.spread.cramped:
            ending = f" The spread is {text}, but the edge of the map prevents a comparison."
        elif verb:
            changed.append(f"{subject} {verb} to {text}")
        elif name != "focus_persistence" and math.isfinite(change.low):
            same.append(subject)
    if not changed:
        text = f"{opening}, no change in {listed(same, 'or')} is beyond {doubt}."
    else:
        text = f"{opening}, {listed(changed)}."
        if same := [subject for subject in same if subject != "persistence"]:
            text += f" Any change in {listed(same, 'or')} is within {doubt}."
    return text + ending + _density_sentence(outcome, fitted)


def _density_sentence(outcome: Outcome, fitted: Outcome) -> str:
    before, after = (each.estimates["density"].estimate for each in (fitted, outcome))
    verb = _verb(outcome, "density", "rises" if after > before else "falls")
    if not verb or abs(after - before) <= NOTABLE_CHANGE_OF_DENSITY * before:
        return ""
    return f" The density of mice {verb} from {before:.1f} to {after:.1f} a hectare."


def _verb(outcome: Outcome, quantity: str, verb: str) -> str | None:
    """Return the verb for a change, as far as the evidence supports it.

    A change is a fact if its interval excludes zero. It is probable if only the interval of its
    mean over the posterior does. Otherwise there is no change to state.
    """
    if differs(outcome.differences[quantity]):
        return verb
    if outcome.agents.draws and differs(outcome.average_differences[quantity]):
        return f"probably {verb}"
    return None
