"""The sections on movement in the report of a fit."""

import math

import pandas as pd

from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.presentation.figures.surveys import movement as figures
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Listing,
    Notes,
    Picture,
    Section,
    TableBlock,
)
from experiments.presentation.sentences.movement import (
    drift_text,
    estimate_lines,
    variation_finding,
    verdict,
)
from experiments.presentation.sentences.movement_file import MOVEMENT_FILE, movement_toml
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.ranges.comparison import FOLDS
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.statistics import RecaptureStatistics
from experiments.trapping.movement.walk import BOX_WIDTH_PER_SIGMA
from experiments.trapping.survey import Survey


def movement_sections(fit: MovementFitData) -> list[Section]:
    """Return the findings first, then the evidence, the data and the method."""
    sections = [Section("Fitted movement", [Bullets(movement_findings(fit)), *_estimates(fit)])]
    if fit.msd is not None:
        sections.append(Section("How well the walk fits", _checks(fit, fit.msd)))
    else:
        caption = "The mean squared displacement that these values imply. Nothing was fitted."
        sections.append(
            Section("The walk", [Picture("msd", figures.walk_figure(fit.pooled), caption)])
        )
    if fit.models is not None:
        sections.append(Section("Which kind of range", _models(fit.models)))
    if fit.survey is not None and fit.statistics is not None:
        sections.append(Section("The captures", _captures(fit, fit.survey, fit.statistics)))
    sections.append(Section("How the movement was estimated", _method(fit)))
    return sections


def movement_findings(fit: MovementFitData) -> list[str]:
    """Return the main results as plain sentences."""
    pooled, text = fit.pooled, estimate_lines(fit.pooled)
    if math.isinf(pooled.home_sigma.estimate):
        findings = ["The moves show no home range: they grow with time as in free diffusion."]
    else:
        findings = [
            f"A mouse ranges about its home with a spread σ of {text['Home range σ']}. It spends "
            f"95% of its time within {text['95% range area']}; a square range of the same spread "
            f"has a side L of {text['Box width L']}."
        ]
    findings += _conflicts(fit)
    if pooled.variation is not None:
        findings.append(variation_finding(pooled.variation))
    if pooled.diffusion.unbounded:
        findings.append(f"It moves too fast for these traps to time (D: {text['Diffusion D']}).")
    else:
        findings.append(f"It moves with a diffusion constant D of {text['Diffusion D']}.")
    if not pooled.drift_held:
        month = math.sqrt(4 * pooled.home_drift.estimate * 30)
        findings.append(f"Its home drifts at {text['Home drift']}, about {month:.0f} m in a month.")
    if "Trap fidelity" in text:
        findings.append(
            f"It returns to the same trap {text['Trap fidelity']} times as often as its movement "
            "alone would explain."
        )
    return findings + ([] if fit.models is None else [verdict(fit.models)])


def _conflicts(fit: MovementFitData) -> list[str]:
    """Return the notes on a σ that the density model contradicts, which count as findings."""
    return [str(note) for note in fit.warnings if note.kind is MovementNote.SIGMA_CONFLICT]


def _estimates(fit: MovementFitData) -> list[Block]:
    blocks: list[Block] = []
    own = {name: group.estimates for name, group in fit.groups.items() if not group.fallback}
    if len(fit.groups) > 1:
        rows = []
        for name, group in fit.groups.items():
            estimates = group.estimates
            cells = [
                interval_text(estimates.home_sigma),
                interval_text(estimates.diffusion),
                drift_text(estimates),
                interval_text(estimates.trap_fidelity),
            ]
            rows.append([name, group.mice, *(cells if name in own else ["pooled"] * len(cells))])
        headings = ["Group", "Recaptured", "σ (m)", "D (m²/day)", "Drift (m²/day)", "Fidelity"]
        caption = "A pair of captures has the age that the mouse had at the first of them."
        blocks.append(TableBlock(pd.DataFrame(rows, columns=headings), caption))
    if len(own) > 1:
        caption = "Estimates and 95% intervals. An arrow means that the data set no upper bound."
        blocks.append(Picture("movement-by-group", figures.groups_figure(own), caption))
    return [*blocks, Notes([note for note in fit.notes if note not in _conflicts(fit)])]


def _checks(fit: MovementFitData, msd: pd.DataFrame) -> list[Block]:
    caption = (
        "Mean squared displacement against lag, with 95% intervals where they are known. The traps "
        "hide long moves, so the points should follow the solid line, and not the dashed one."
    )
    blocks: list[Block] = [Picture("msd", figures.msd_figure(msd), caption)]
    if fit.statistics is not None:
        unlike = fit.pooled.variation is not None and fit.pooled.variation.differ
        figure = figures.displacement_figure(fit.statistics.displacements, unlike=unlike)
        caption = "Distances between two captures of a mouse, and the walk's on the same traps."
        if unlike:
            caption += (
                " The solid line lets σ vary among mice. The lower row shows the same on a "
                "logarithmic scale, for the rare long moves."
            )
        blocks.append(Picture("displacements", figure, caption))
    return blocks


def _models(models: pd.DataFrame) -> list[Block]:
    rows: list[list[str]] = []
    for row in models.itertuples():
        size = f"σ = {number(row.home_sigma)} m"
        if math.isinf(row.home_sigma):
            size = f"none; D = {number(row.diffusion)} m²/day"
        elif "box" in row.model:
            size = f"L = {number(BOX_WIDTH_PER_SIGMA * row.home_sigma)} m"
        shortfall = f"{row.shortfall:.3f} ± {row.error:.3f}" if rows else "best"
        rows.append([row.model, size, f"{row.log_likelihood:.3f}", shortfall])
    headings = ["Model", "Its range", "Held-out log likelihood per pair", "Shortfall"]
    caption = (
        f"Each model is scored on mice that it was not fitted to, in {FOLDS} folds. A shortfall of "
        "more than twice its standard error counts as clear. Here one recapture in a hundred may "
        "stray to any trap, so ranges differ somewhat from the main fit."
    )
    return [verdict(models), TableBlock(pd.DataFrame(rows, columns=headings), caption)]


def _captures(fit: MovementFitData, survey: Survey, statistics: RecaptureStatistics) -> list[Block]:
    sites = len(survey.layouts)
    text = (
        f"Of {len(survey.captures) + len(survey.dropped):,} rows ({survey.format}), "
        f"{len(survey.captures):,} were used, from {sites:,} {'site' if sites == 1 else 'sites'}. "
        f"Captures scatter by {number(statistics.pooled_spread)} m about each mouse's centroid; "
        "that raw figure makes no allowance for the edge of the grid."
    )
    if fit.density is not None:
        text += (
            f" The naive density is {number(fit.density)} mice per hectare: those caught in a run "
            "of nights, over the ground within 1.25 σ of a trap."
        )
    if not math.isnan(statistics.seroprevalence):
        text += f" Of the mice tested, {statistics.seroprevalence:.1%} were ever seropositive."
    blocks: list[Block] = [
        text,
        recapture_counts(statistics.recaptures),
        Picture(
            "traps",
            figures.traps_figure(survey),
            f"Traps{' of the busiest sites' * (sites > figures.MOST_SITES)}, sized by their "
            "catch. Lines join successive captures of a mouse (up to 300 at a site).",
        ),
    ]
    if survey.reasons:
        dropped = pd.DataFrame(survey.reasons.items(), columns=["Rows not used", "Number"])
        blocks.append(TableBlock(dropped, "Each is listed in dropped.csv, with its line."))
    return blocks


def recapture_counts(counts: pd.DataFrame) -> TableBlock:
    """Return a table of `recapture_table` as a report shows it."""
    shares = counts[["probability", "low", "high"]].round(2).itertuples(index=False)
    table = counts[["group", "captures", "individuals", "recaptured"]].rename(columns=str.title)
    table["Recapture probability"] = [interval_text(Interval(*share)) for share in shares]
    caption = "A mouse and all of its captures count under the age at which it was first caught."
    return TableBlock(table, caption)


def _method(fit: MovementFitData) -> list[Block]:
    method = (
        "The model is a harmonic walk about a home that drifts: "
        "MSD(t) = 4σ²(1 − exp(−Dt/σ²)) + 4 × drift × t. "
    )
    if fit.survey is not None:
        method += (
            f"Each pair of captures of one mouse at one site, up to {fit.settings['max_lag']:g} "
            "days apart, counts once. Given the first trap, the chance of the second among those "
            "open that night is proportional to exp(−d²/MSD), times the fidelity for the same trap."
        )
        if fit.settings["resamples"]:
            method += f" Intervals hold 95% of {fit.settings['resamples']:,} resamples of the mice."
        if fit.trap_reach is not None and fit.trap_reach.estimate:
            method += (
                " The catch implies that a trap draws mice from about "
                f"{fit.trap_reach.estimate:.1f} m. D is corrected for that; σ includes it."
            )
        if fit.pooled.variation is not None:
            method += (
                " For the spread among mice, the pairs were fitted again with a lognormal σ, and "
                "with up to one recapture in a hundred at any trap. Mice differ if its interval "
                "leaves out zero. Like mice that all make long excursions would look the same."
            )
    elif fit.msd is not None:
        method += "It was fitted by weighted least squares, as a square grid would show it."
    else:
        method += "Nothing was fitted: the values were typed in."
    return [method, Listing(MOVEMENT_FILE, movement_toml(fit))]
