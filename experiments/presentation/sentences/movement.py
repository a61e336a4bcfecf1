"""Describe the fitted movement for the reports and for the file movement.toml."""

import math
import textwrap

import pandas as pd
import tomli_w

from abm.scenario.loading import SIGMA_VARIATION
from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.presentation.sentences.brevity import clipped, p_value_text, rounded_text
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
from experiments.trapping.movement.walk import RANGE_AREA_PER_VARIANCE
from experiments.trapping.notes import ReadingNote
from experiments.trapping.survey import Survey

SOURCES = (
    "Abramson, G., Giuggioli, L. and Kenkre, V. M. (2005). The Hantavirus-Rodent model. Lecture at "
    "the ICTP Workshop on Quantitative Ecology.",
)
MOVEMENT_FILE = "movement.toml"
RANGE_DIAMETER_PER_SIGMA = 2 * math.sqrt(RANGE_AREA_PER_VARIANCE / math.pi)


def movement_sentence(fit: MovementFitData) -> str:
    """Return the sentence of an answer that gives the home range and the diffusion constant.

    The area of the range is given only if the trapping grid spans it.
    """
    sigma, diffusion = fit.pooled.home_sigma, fit.pooled.diffusion
    limit, spread = _largest_measurable_sigma(fit.survey), rounded_text(sigma, "m")
    span = f"the {number(limit * RANGE_DIAMETER_PER_SIGMA)} m that the traps span"
    if sigma.unbounded:
        grid = f"a grid wider than {span}" if fit.survey else "a wider grid"
        size = f"The size of the home range is unknown, and to measure it takes {grid}"
    elif sigma.estimate > limit:
        size = f"The home range is wider than {span}, so its spread σ of {spread} is extrapolated"
    else:
        area = rounded_text(fit.pooled.range_area.times(1e-4), "ha")
        size = f"A typical 95% home range covers {area}, with a spread σ of {spread}"
    speed = rounded_text(diffusion, "m²/day")
    if diffusion.unbounded:
        speed = f"at least {number(diffusion.low)} m²/day" if diffusion.low > 0 else "unknown"
    return f"{size}; the diffusion constant D is {speed}."


def _largest_measurable_sigma(survey: Survey | None) -> float:
    """Return the σ of the largest 95% range that a grid spans, or infinity without a survey."""
    if survey is None:
        return math.inf
    grids = (grid for layout in survey.layouts.values() for grid in layout.parts or [layout])
    return max(grid.extent for grid in grids) / RANGE_DIAMETER_PER_SIGMA


def movement_findings(fit: MovementFitData) -> list[str]:
    """Return sentences on the shape of the range, its variation, its drift and trap fidelity."""
    pooled, findings = fit.pooled, []
    if not pooled.home_sigma.unbounded:
        findings.append(
            "The spread σ is the standard deviation of a mouse's position about its home, on each "
            "axis. A square range with that spread has a side L of "
            f"{rounded_text(pooled.box_width, 'm')}."
        )
    if pooled.variation is not None:
        findings.append(variation_finding(pooled.variation, _largest_measurable_sigma(fit.survey)))
    if pooled.diffusion.unbounded:
        findings.append("The mice move too fast for these data to give an upper bound on D.")
    if (drift := pooled.home_drift).low > 0 and math.isfinite(drift.estimate):
        days = 30 if fit.msd is None else min(30, fit.msd["lag"].max())
        distance = number(math.sqrt(4 * drift.estimate * days), 2)
        findings.append(f"Homes drift by about {distance} m in {days:.0f} days.")
    elif not pooled.drift_held:
        findings.append("These estimates do not show clearly whether homes drift.")
    if not math.isnan(pooled.trap_fidelity.estimate):
        findings.append(
            "The odds that a mouse returns to the same trap are "
            f"{rounded_text(pooled.trap_fidelity)} times those that its movement alone would give."
        )
    return findings + _steady_sigma_findings(fit)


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


def walk_methods(fit: MovementFitData) -> str:
    """Name the model of movement for a paper's methods section."""
    home = "fixed" if fit.pooled.drift_held else "drifting"
    return (
        f"Movement was modelled as an Ornstein–Uhlenbeck walk about a {home} home (Abramson, "
        "Giuggioli and Kenkre 2005)."
    )


def movement_methods(fit: MovementFitData) -> str:
    """Describe the movement fit for a paper's methods section, citing `SOURCES`."""
    text = (
        f"{walk_methods(fit)} Its mean squared displacement (MSD) after a time t is "
        "4σ²(1 − exp(−Dt/σ²)) + 4 × drift × t. "
    )
    if fit.msd is None:
        return text + "Nothing was fitted: D and the size of the range were given."
    if fit.survey is None:
        resampled = "normal errors about the curve"
        text += (
            f"It was fitted by weighted least squares to {len(fit.msd):,} points of {fit.source}, "
            "allowing for the long moves that a square grid hides."
        )
    else:
        resampled = "the mice"
        text += (
            "It was fitted by a composite likelihood of the second trap given the first, with a "
            f"factor for returns to the same trap, over {fit.groups[ALL].pairs:,} pairs of "
            f"captures of {fit.groups[ALL].mice:,} mice up to {fit.settings['max_lag']:g} days "
            "apart."
        )
    if resamples := fit.settings["resamples"]:
        text += (
            f" Its intervals came from {resamples:,} bootstrap resamples of {resampled} (seed "
            f"{fit.settings['seed']})."
        )
    if fit.trap_reach is not None and fit.trap_reach.estimate:
        text += (
            " D, but not σ, was corrected for the distance from which a trap draws mice, which the "
            f"catch put at about {fit.trap_reach.estimate:.1f} m."
        )
    if fit.pooled.variation is not None:
        text += (
            " Variation among mice was estimated by fitting the pairs again with a lognormal σ, "
            "allowing up to 1% of recaptures to stray to any trap."
        )
    if fit.habitat_preference is not None:
        text += (
            " Habitat preference was estimated as a factor on each trap's weight in that "
            "likelihood, allowing for the habitat around the midpoint of each pair, with standard "
            "errors clustered by mouse or by trap. It is confounded with trappability."
        )
    if fit.sigma_trends:
        text += (
            f" The dependence of σ on {' and on '.join(fit.sigma_trends)} was tested by a "
            "quasi-likelihood regression of the distances moved within sessions, allowing for "
            "site, sex and age, with standard errors clustered by mouse or by session."
        )
    return text


def preference_sentence(preference: HabitatPreference | None) -> str:
    """Return the sentence of an answer on the strongest habitat preference, or ""."""
    if preference is None or not preference.estimated:
        return ""
    name, factor = max(preference.estimated.items(), key=lambda item: _strength(item[1]))
    if not _strength(factor) > 1:
        return "The mice show no clear preference among the habitats."
    return (
        f"Traps in '{clipped(name, 2)}' catch {rounded_text(factor)} times as often as in "
        f"'{clipped(preference.reference, 2)}', through preference or trappability."
    )


def _strength(factor: Interval) -> float:
    """Return the least factor, in either direction, by which an interval differs from 1."""
    return max(factor.low, 1 / factor.high)


def _steady_sigma_findings(fit: MovementFitData) -> list[str]:
    """Say which tests found no change in σ. A change that was found is worded by its note."""
    findings = []
    for name, trend in fit.sigma_trends.items():
        if trend.changes:
            continue
        size = f"it is multiplied by {rounded_text(trend.ratio)} when the number caught doubles"
        if name == "season":
            size = f"its largest monthly value is {trend.ratio.estimate:.2f} times its smallest"
        findings.append(
            f"Over {trend.sessions:,} sessions, σ shows no clear change of a tenth or more with "
            f"{name}: {size} ({p_value_text(trend.p_value)})."
        )
        if not 1 / 1.1 < trend.ratio.low <= trend.ratio.high < 1.1:
            findings[-1] += " Such a change is not ruled out."
    return findings


def drift_text(estimates: MovementEstimates) -> str:
    """Format the home drift with its interval, or as "held at …" if it was not estimated."""
    text = interval_text(estimates.home_drift)
    return f"held at {text}" if estimates.drift_held else text


def _cv_text(variation: RangeVariation) -> str:
    """Format the coefficient of variation of σ among mice, and its interval, as percentages."""
    estimate, low, high, _ = variation.cv
    ends = f"at least {low:.0%}" if variation.cv.unbounded else f"{low:.0%} to {high:.0%}"
    return ends if math.isnan(estimate) else f"{estimate:.0%} ({ends})"


def variation_finding(variation: RangeVariation, largest_sigma: float) -> str:
    """Say whether the mice differ in the size of their home ranges, and by how much.

    The lognormal's quantiles are given only if they lie below `largest_sigma`, which the traps can
    measure.
    """
    spread = f"coefficient of variation of σ among mice is {_cv_text(variation)}"
    if not variation.differ:
        return f"The moves do not show that mice differ in their ranges: the {spread}."
    text = (
        "Mice differ in their ranges, or else all make occasional long excursions: both short and "
        f"long moves are more common than a single σ predicts. The {spread}."
    )
    narrow, wide = (variation.sigma_quantile(share) for share in (0.1, 0.9))
    if wide <= largest_sigma and not variation.cv.unbounded:
        return f"{text} Four in five mice have a σ of {number(narrow, 2)} to {number(wide, 2)} m."
    return (
        f"{text} The size of the widest ranges is unknown, because these traps do not span a range "
        f"whose σ exceeds {number(largest_sigma, 2)} m."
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
