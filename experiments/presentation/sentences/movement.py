"""Describe the fitted movement for the console, the reports and the file movement.toml."""

import math
import textwrap

import pandas as pd
import tomli_w

from abm.scenario.loading import SIGMA_VARIATION
from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.trapping.movement.estimation import MovementEstimates
from experiments.trapping.movement.groups import ALL
from experiments.trapping.movement.habitat import HabitatPreference
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.scenario_table import (
    PARAMETERS,
    group_values,
    groups_by_selector,
)
from experiments.trapping.movement.variation import RangeVariation
from experiments.trapping.notes import ReadingNote

SOURCES = (
    "Abramson, G., Giuggioli, L. and Kenkre, V. M. (2005). The Hantavirus-Rodent model. Lecture at "
    "the ICTP Workshop on Quantitative Ecology.",
)
MOVEMENT_FILE = "movement.toml"
TRAPPABILITY_CAVEAT = (
    "The factors also hold any difference in trappability between the habitats: traps cannot tell "
    "more time spent in a habitat from a greater readiness to enter a trap there."
)


def movement_lines(fit: MovementFitData) -> dict[str, str]:
    """Return the pooled estimates, each fitted group's σ and any preference, as text by label."""
    lines = estimate_lines(fit.pooled) | {
        f"σ, {name}": interval_text(group.estimates.home_sigma, "m")
        for name, group in list(fit.groups.items())[1:]
        if not group.fallback
    }
    if (preference := fit.habitat_preference) is not None:
        for name, factor in preference.estimated.items():
            lines[f"Preference, {name}"] = (
                f"{interval_text(factor)} times {preference.reference}, including trappability"
            )
    return lines


def movement_rows(fit: MovementFitData) -> list[tuple[str, Interval, int]]:
    """Return the movement's rows for the table of estimates: (quantity, interval, mice)."""
    pooled = fit.pooled
    rows = {
        "Home range, σ (m)": pooled.home_sigma,
        "Diffusion constant, D (m²/day)": pooled.diffusion,
    }
    if not pooled.drift_held:
        rows["Home drift (m²/day)"] = pooled.home_drift
    if pooled.variation is not None:
        rows["Spread of σ among mice (CV)"] = pooled.variation.cv
    table = [(quantity, value, fit.groups[ALL].mice) for quantity, value in rows.items()]
    if (preference := fit.habitat_preference) is not None:
        table += [
            (f"Habitat preference, {name} over {preference.reference}", factor, preference.mice)
            for name, factor in preference.estimated.items()
        ]
    return table


def movement_methods(fit: MovementFitData) -> str:
    """Describe the movement fit for a paper's methods section, citing `SOURCES`."""
    text = (
        "Movement was fitted as an Ornstein–Uhlenbeck walk about a drifting home (Abramson, "
        "Giuggioli and Kenkre 2005), by a composite likelihood of the second trap given the first, "
        f"over all pairs of captures of a mouse up to {fit.settings['max_lag']:g} days apart."
    )
    if resamples := fit.settings["resamples"]:
        text += f" Its intervals are from {resamples:,} bootstrap resamples of the mice."
    if fit.habitat_preference is not None:
        text += (
            " Habitat preference was estimated as a factor on each trap's weight in that "
            "likelihood, allowing for the habitat around the midpoint of each pair, with standard "
            "errors clustered by mouse and by trap. It is confounded with trappability."
        )
    if fit.sigma_trends:
        text += (
            f" The dependence of σ on {' and on '.join(fit.sigma_trends)} was tested by a "
            "quasi-likelihood regression of the distances moved within sessions, allowing for "
            "site, sex and age, with standard errors clustered by mouse and by session."
        )
    return text


def preference_findings(preference: HabitatPreference) -> list[str]:
    """Say which habitat classes the mice prefer or avoid, and what else the factors hold."""
    findings = []
    for name, factor in preference.estimated.items():
        verdict = "show no clear preference for"
        if factor.low > 1 or factor.high < 1:
            verdict = "prefer" if factor.low > 1 else "avoid"
        findings.append(
            f"Mice {verdict} '{name}': at the same distance, an empty trap there catches a mouse "
            f"{interval_text(factor)} times as often as one in '{preference.reference}'."
        )
    return [*findings, TRAPPABILITY_CAVEAT]


def steady_sigma_findings(fit: MovementFitData) -> list[str]:
    """Say which tests found no change in σ. A change that was found is worded by its note."""
    findings = []
    for name, trend in fit.sigma_trends.items():
        if trend.changes:
            continue
        size = f"it is multiplied by {interval_text(trend.ratio)} when the number caught doubles"
        if name == "season":
            size = f"its largest monthly value is {trend.ratio.estimate:.2f} times its smallest"
        p_value = "p < 0.001" if trend.p_value < 0.001 else f"p = {trend.p_value:.2g}"
        findings.append(
            f"Over {trend.sessions:,} sessions, σ shows no clear change of a tenth or more with "
            f"{name}: {size} ({p_value})."
        )
    return findings


def drift_text(estimates: MovementEstimates, unit: str = "") -> str:
    """Format the home drift with its interval, or as "held at …" if it was not estimated."""
    text = interval_text(estimates.home_drift, unit)
    return f"held at {text}" if estimates.drift_held else text


def estimate_lines(estimates: MovementEstimates) -> dict[str, str]:
    """Format one group's movement estimates with their units and intervals, keyed by label."""
    lines = {
        "Home range σ": interval_text(estimates.home_sigma, "m"),
        "95% range area": interval_text(estimates.range_area.times(1e-4), "ha"),
        "Box width L": interval_text(estimates.box_width, "m"),
        "Diffusion D": interval_text(estimates.diffusion, "m²/day"),
        "Home drift": drift_text(estimates, "m²/day"),
    }
    if not math.isnan(estimates.trap_fidelity.estimate):
        lines["Trap fidelity"] = interval_text(estimates.trap_fidelity)
    if estimates.variation is not None:
        outcome = "differs" if estimates.variation.differ else "no clear difference"
        lines["σ among mice"] = f"{outcome}: CV {_cv_text(estimates.variation)}"
    return lines


def _cv_text(variation: RangeVariation) -> str:
    """Format the coefficient of variation of σ among mice, and its interval, as percentages."""
    estimate, low, high, _ = variation.cv
    ends = f"at least {low:.0%}" if variation.cv.unbounded else f"{low:.0%} to {high:.0%}"
    return ends if math.isnan(estimate) else f"{estimate:.0%} ({ends})"


def variation_finding(variation: RangeVariation) -> str:
    """Say whether the mice differ in the size of their home ranges, and by how much."""
    spread = f"coefficient of variation of σ among mice is {_cv_text(variation)}"
    if not variation.differ:
        return f"The moves do not show that mice differ in their ranges: the {spread}."
    text = (
        "Mice differ in their ranges: both short and long moves are more common than a single σ "
        f"predicts. The {spread}."
    )
    if math.isnan(variation.median_sigma):
        return text
    narrow, median, wide = (number(variation.sigma_quantile(share)) for share in (0.1, 0.5, 0.9))
    return (
        f"{text} The median mouse has a σ of {median} m, and four in five lie between {narrow} "
        f"and {wide} m."
    )


def range_model_verdict(models: pd.DataFrame) -> str:
    """Say which home-range model predicts held-out mice best, and which models are rejected."""
    names = [f"the {name}" if "range" in name else name for name in models["model"]]
    is_rejected = dict(zip(names[1:], models["rejected"][1:], strict=True))
    text = f"Held-out mice are predicted best by {names[0]}"
    if close := [name for name, rejected in is_rejected.items() if not rejected]:
        text += f", but the data cannot tell it from {' or '.join(close)}"
    if worse := [name for name, rejected in is_rejected.items() if rejected]:
        text += f"; {' and '.join(worse)} {'is' if len(worse) == 1 else 'are'} clearly worse"
    return text + "."


def movement_toml(fit: MovementFitData) -> str:
    """Return the text of movement.toml, for `--movement`, with comments on each value's origin."""
    lines = toml_comment(f"Movement in metres and days, from {fit.source}.")
    if fit.settings.get("resamples"):
        lines += toml_comment("In brackets are 95% intervals.")
    for key, name in groups_by_selector(fit.groups).items():
        estimates = fit.groups[name].estimates
        diffusion = interval_text(estimates.diffusion)
        if estimates.diffusion.unbounded:
            diffusion += f", simulated at {number(group_values(fit.groups, name)['diffusion'])}"
        lines += ["#", f"# {key}" if key == name else f"# {key} (the fit of {name} mice)"]
        lines.append(f"#   diffusion   {diffusion}")
        lines.append(f"#   home_sigma  {interval_text(estimates.home_sigma)}")
        lines.append(f"#   home_drift  {drift_text(estimates)}")
    for remark in _toml_remarks(fit):
        lines += ["#", *toml_comment(remark)]
    lines += ["", "format = 1", "", "[movement]"]
    changes = fit.changes
    for parameter in PARAMETERS:
        text = str(value := changes[f"movement.{parameter}"])
        if isinstance(value, dict):
            text = "{ " + ", ".join(tomli_w.dumps(value).splitlines()) + " }"
        lines.append(f"{parameter} = {text}")
    if SIGMA_VARIATION in changes:
        lines += ["", "[population]", f"variation = {{ home_sigma = {changes[SIGMA_VARIATION]} }}"]
    return "\n".join(lines) + "\n"


def _toml_remarks(fit: MovementFitData) -> list[str]:
    """Return remarks for movement.toml: the fits that it omits, and warnings about its values."""
    remarks, used = [], groups_by_selector(fit.groups).values()
    unused = [
        f"{name}, σ {interval_text(group.estimates.home_sigma)}"
        for name, group in fit.groups.items()
        if not group.fallback and name not in used
    ]
    if unused:
        remarks.append(
            "A mouse takes the most specific key that describes it. Mice are classed by age, and "
            "only adults also by sex, so these fits, which pool all ages, are not used: "
            f"{'; '.join(unused)}."
        )
    if (variation := fit.pooled.variation) is not None and variation.differ:
        remarks.append(
            f"The coefficient of variation (CV) of σ among all mice is {_cv_text(variation)}. The "
            "CV below is that within a class. Each home_sigma below is a mean over mice: the "
            f"value above times {variation.mean_sigma / fit.pooled.home_sigma.estimate:.3f}."
        )
    for note in fit.warnings:
        if isinstance(note.kind, MovementNote) or note.kind is ReadingNote.SIMULATED:
            remarks.append(str(note))
    return remarks


def toml_comment(text: str) -> list[str]:
    """Wrap text into TOML comment lines, with unprintable characters replaced by spaces."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(
        printable, 100, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False
    )
