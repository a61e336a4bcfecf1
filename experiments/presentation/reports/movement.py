"""The sections on movement in the report of a fit."""

import math

import pandas as pd

from abm.notes import worded
from experiments.formatting import counted, interval_text, number
from experiments.intervals import Interval
from experiments.presentation.figures import movement as figures
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Listing,
    Notes,
    Picture,
    Section,
    TableBlock,
)
from experiments.presentation.sentences import movement as words
from experiments.trapping.movement.habitat import HabitatPreference
from experiments.trapping.movement.notes import HabitatNote, MovementNote
from experiments.trapping.movement.range_models import FOLDS
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.statistics import RecaptureStatistics
from experiments.trapping.movement.walk import BOX_WIDTH_PER_SIGMA
from experiments.trapping.survey import Survey

_FINDINGS = (
    MovementNote.SIGMA_CONFLICT,
    MovementNote.SIGMA_CHANGES_WITH_DENSITY,
    MovementNote.SIGMA_CHANGES_WITH_SEASON,
)


def movement_sections(fit: MovementFitData) -> list[Section]:
    """Build the sections on movement: findings, goodness of fit, models, data and method."""
    sections = [Section("Fitted movement", [Bullets(movement_findings(fit)), *_group_blocks(fit)])]
    if fit.habitat_preference is not None:
        sections.append(_habitat_section(fit, fit.habitat_preference))
    if fit.msd is not None:
        sections.append(Section("How well the walk fits", _goodness_of_fit_blocks(fit, fit.msd)))
    else:
        caption = "The mean squared displacement that these values imply. Nothing was fitted."
        picture = Picture("msd", figures.walk_figure(fit.pooled), caption)
        sections.append(Section("The walk", [picture]))
    if fit.models is not None:
        sections.append(Section("Models of the home range", _range_model_blocks(fit.models)))
    if fit.survey is not None and fit.statistics is not None:
        sections.append(Section("The captures", _capture_blocks(fit, fit.survey, fit.statistics)))
    sections.append(Section("How the movement was estimated", _method_blocks(fit)))
    return sections


def movement_findings(fit: MovementFitData) -> list[str]:
    """Return the fitted home range, diffusion, drift and trap fidelity as sentences."""
    pooled, text = fit.pooled, words.estimate_lines(fit.pooled)
    if math.isinf(pooled.home_sigma.estimate):
        findings = ["The moves show no home range: they grow with time as in free diffusion."]
    else:
        findings = [
            f"A mouse ranges about its home with a spread σ of {text['Home range σ']}. It spends "
            f"95% of its time within {text['95% range area']}; a square range of the same spread "
            f"has a side L of {text['Box width L']}."
        ]
    if pooled.variation is not None:
        findings.append(words.variation_finding(pooled.variation))
    if pooled.diffusion.unbounded:
        findings.append(f"It moves too fast for these traps to measure (D: {text['Diffusion D']}).")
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
    findings += _notes_among_findings(fit) + words.steady_sigma_findings(fit)
    return findings + ([] if fit.models is None else [words.range_model_verdict(fit.models)])


def _notes_among_findings(fit: MovementFitData) -> list[str]:
    """Return the warnings that σ changes, or that the density model contradicts it."""
    return worded(note for note in fit.warnings if note.kind in _FINDINGS)


def _habitat_notes(fit: MovementFitData) -> list[str]:
    """Return the notes that the section on habitat preference shows, if there is such a section."""
    if fit.habitat_preference is None:
        return []
    return worded(note for note in fit.warnings if isinstance(note.kind, HabitatNote))


def _habitat_section(fit: MovementFitData, preference: HabitatPreference) -> Section:
    """Build the section on habitat preference: the findings, each class's factor, and the notes."""
    rows = [
        (name, preference.traps[name], interval_text(factor))
        for name, factor in preference.factors.items()
    ]
    rows[0] = (*rows[0][:2], "1 (reference)")
    caption = (
        f"From {preference.mice:,} recaptured mice, with 95% intervals. The factors compare the "
        "traps within a mouse's reach, so they do not measure where homes are more numerous. To "
        "simulate them, give them to the patches or the map of a scenario as its preference."
    )
    table = TableBlock(pd.DataFrame(rows, columns=["Habitat", "Traps", "Preference"]), caption)
    findings = Bullets(words.preference_findings(preference))
    return Section("Habitat preference", [findings, table, Notes(_habitat_notes(fit))])


def _group_blocks(fit: MovementFitData) -> list[Block]:
    """Build the table and figure of movement by sex and age, followed by the fit's notes."""
    blocks: list[Block] = []
    fitted = {name: group.estimates for name, group in fit.groups.items() if not group.fallback}
    if len(fit.groups) > 1:
        rows = []
        for name, group in fit.groups.items():
            estimates = group.estimates
            cells = [
                interval_text(estimates.home_sigma),
                interval_text(estimates.diffusion),
                words.drift_text(estimates),
                interval_text(estimates.trap_fidelity),
            ]
            rows.append([name, group.mice, *(cells if name in fitted else ["pooled"] * len(cells))])
        headings = ["Group", "Recaptured", "σ (m)", "D (m²/day)", "Drift (m²/day)", "Fidelity"]
        caption = "Each pair of captures is grouped by the mouse's age at the first capture."
        blocks.append(TableBlock(pd.DataFrame(rows, columns=headings), caption))
    if len(fitted) > 1:
        caption = "Estimates and 95% intervals. An arrow means that the data set no upper bound."
        blocks.append(Picture("movement-by-group", figures.groups_figure(fitted), caption))
    shown = _notes_among_findings(fit) + _habitat_notes(fit)
    return [*blocks, Notes([note for note in fit.notes if note not in shown])]


def _goodness_of_fit_blocks(fit: MovementFitData, msd: pd.DataFrame) -> list[Block]:
    """Build the figures of observed and fitted mean squared displacement and distances moved."""
    caption = (
        "Mean squared displacement against lag, with 95% intervals where they are known. The traps "
        "hide long moves, so the points should follow the solid line, and not the dashed one."
    )
    blocks: list[Block] = [Picture("msd", figures.msd_figure(msd), caption)]
    if fit.statistics is not None:
        sigma_varies = fit.pooled.variation is not None and fit.pooled.variation.differ
        figure = figures.displacement_figure(fit.statistics.displacements, sigma_varies)
        caption = "Distances between two captures of a mouse, observed and fitted on these traps."
        if sigma_varies:
            caption += (
                " The solid line lets σ vary among mice. The lower row shows the same on a "
                "logarithmic scale, for the rare long moves."
            )
        blocks.append(Picture("displacements", figure, caption))
    return blocks


def _range_model_blocks(models: pd.DataFrame) -> list[Block]:
    """Build the verdict on the home-range models, and the table of their held-out scores."""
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
        f"Each model is scored on held-out mice, by {FOLDS}-fold cross-validation. A shortfall of "
        "more than twice its standard error counts as clear. Here one recapture in a hundred may "
        "stray to any trap, so ranges differ somewhat from the main fit."
    )
    table = TableBlock(pd.DataFrame(rows, columns=headings), caption)
    return [words.range_model_verdict(models), table]


def _capture_blocks(
    fit: MovementFitData, survey: Survey, statistics: RecaptureStatistics
) -> list[Block]:
    """Build a summary of the captures: their counts, a map of the traps, and any dropped rows."""
    sites = len(survey.layouts)
    text = (
        f"Of {len(survey.captures) + len(survey.dropped):,} rows ({survey.format}), "
        f"{len(survey.captures):,} were used, from {counted(sites, 'site')}. "
        f"Captures scatter by {number(statistics.pooled_spread)} m about each mouse's centroid; "
        "that raw figure makes no allowance for the edge of the grid."
    )
    if fit.density is not None:
        text += (
            f" The naive density is {number(fit.density)} mice per hectare: the number caught in "
            "a run of nights, divided by the area within 1.25 σ of a trap."
        )
    if not math.isnan(statistics.seroprevalence):
        text += f" Of the mice tested, {statistics.seroprevalence:.1%} were ever seropositive."
    caption = (
        f"Traps{' of the busiest sites' if sites > figures.MOST_SITES else ''}, sized by their "
        f"catch. Lines join successive captures of a mouse (up to {figures.MOST_MOVES} at a site)."
    )
    picture = Picture("traps", figures.traps_figure(survey), caption)
    blocks: list[Block] = [text, recapture_table_block(statistics.recaptures), picture]
    if survey.reasons:
        dropped = pd.DataFrame(survey.reasons.items(), columns=["Rows not used", "Number"])
        blocks.append(TableBlock(dropped, "Each is listed in dropped.csv, with its line."))
    return blocks


def recapture_table_block(counts: pd.DataFrame) -> TableBlock:
    """Format the counts and recapture probabilities from `recapture_table` for a report."""
    shares = counts[["probability", "low", "high"]].round(2).itertuples(index=False)
    table = counts[["group", "captures", "individuals", "recaptured"]].rename(columns=str.title)
    table["Recapture probability"] = [interval_text(Interval(*share)) for share in shares]
    caption = "A mouse and all of its captures count under the age at which it was first caught."
    return TableBlock(table, caption)


def _method_blocks(fit: MovementFitData) -> list[Block]:
    """Describe how the movement was estimated, and list the text of movement.toml."""
    method = (
        "The model is a harmonic walk about a home that drifts: "
        "MSD(t) = 4σ²(1 − exp(−Dt/σ²)) + 4 × drift × t. "
    )
    if fit.survey is not None:
        method += (
            f"Each pair of captures of one mouse at one site, up to {fit.settings['max_lag']:g} "
            "days apart, counts once. Given the first trap, the probability of each trap that is "
            "open on the second night is proportional to exp(−d²/MSD), multiplied by the trap "
            "fidelity if it is the same trap."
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
                "with up to one recapture in a hundred at any trap. Mice are said to differ if "
                "the interval of the spread excludes zero. Identical mice that all make long "
                "excursions would give the same result."
            )
    elif fit.msd is not None:
        method += "It was fitted by weighted least squares to the MSD seen on a square grid."
    else:
        method += "Nothing was fitted: the values were typed in."
    return [method, Listing(words.MOVEMENT_FILE, words.movement_toml(fit))]
