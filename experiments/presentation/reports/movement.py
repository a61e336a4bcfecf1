"""The sections on movement in the report of a fit."""

import math
from collections.abc import Iterator

import pandas as pd

from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.presentation.figures import movement as figures
from experiments.presentation.reports.inspection import traps_picture
from experiments.presentation.reports.page import (
    Block,
    Bullets,
    Listing,
    Picture,
    Section,
    TableBlock,
)
from experiments.presentation.sentences import movement as words
from experiments.presentation.sentences.brevity import is_unknown
from experiments.trapping.movement.habitat import HabitatPreference
from experiments.trapping.movement.range_models import FOLDS
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.movement.statistics import RecaptureStatistics
from experiments.trapping.movement.walk import BOX_WIDTH_PER_SIGMA
from experiments.trapping.sessions import trapping_sessions
from experiments.trapping.survey import Survey

MOST_LAYOUTS = 4


def movement_details(fit: MovementFitData) -> Iterator[Section]:
    """Yield the sections on the fitted movement, and on any habitat preference."""
    findings = Bullets(words.movement_findings(fit))
    yield Section("Movement", [findings, _msd_picture(fit), *_group_blocks(fit)])
    if fit.habitat_preference is not None:
        yield _habitat_section(fit.habitat_preference)


def movement_diagnostics(fit: MovementFitData) -> Iterator[Section]:
    """Yield the sections that check the movement, and the text of movement.toml."""
    if fit.survey is not None and fit.statistics is not None:
        yield Section("Distances moved", [_distances_picture(fit, fit.statistics)])
        yield Section("The captures", _capture_blocks(fit, fit.survey, fit.statistics))
    if fit.models is not None:
        yield Section("Models of the home range", _range_model_blocks(fit.models))
    listing = Listing(words.MOVEMENT_FILE, words.movement_toml(fit))
    yield Section("The movement that simulations use", [listing])


def _habitat_section(preference: HabitatPreference) -> Section:
    """Build the section on habitat preference: a table of each class's factor."""
    rows = [
        (name, preference.traps[name], interval_text(factor))
        for name, factor in preference.factors.items()
    ]
    rows[0] = (*rows[0][:2], "1 (reference)")
    caption = (
        f"From {preference.mice:,} recaptured mice, with 95% intervals. At the same distance, an "
        "empty trap in a habitat catches a mouse this many times as often as one in the reference. "
        "Traps cannot tell more time spent in a habitat from a greater readiness to enter a trap "
        "there, and the factors do not measure where homes are more numerous. To simulate them, "
        "give them to the patches or the map of a scenario as its preference."
    )
    table = TableBlock(pd.DataFrame(rows, columns=["Habitat", "Traps", "Preference"]), caption)
    return Section("Habitat preference", [table])


def _group_blocks(fit: MovementFitData) -> list[Block]:
    """Build the table and figure of movement by sex and age."""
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
        caption = (
            "Each pair of captures is grouped by the mouse's age at the first capture. A group "
            "marked “pooled” has too few data for its own fit."
        )
        blocks.append(TableBlock(pd.DataFrame(rows, columns=headings), caption))
    if len(fitted) > 1:
        caption = "Estimates and 95% intervals. An arrow means that the data give no upper bound."
        blocks.append(Picture("movement-by-group", figures.groups_figure(fitted), caption))
    return blocks


def _msd_picture(fit: MovementFitData) -> Picture:
    """Return the observed and fitted mean squared displacement, or that of typed values."""
    if fit.msd is None:
        caption = "The mean squared displacement that these values imply."
        return Picture("msd", figures.walk_figure(fit.pooled), caption)
    caption = (
        "Mean squared displacement against lag, with 95% intervals where they are known. The traps "
        "hide long moves, so the points should follow the solid line, and not the dashed one."
    )
    return Picture("msd", figures.msd_figure(fit.msd), caption)


def _distances_picture(fit: MovementFitData, statistics: RecaptureStatistics) -> Picture:
    """Return the observed and fitted distances between two captures of a mouse."""
    sigma_varies = fit.pooled.variation is not None and fit.pooled.variation.differ
    caption = "Distances between two captures of a mouse, observed and fitted on these traps."
    if sigma_varies:
        caption += (
            " The solid line lets σ vary among mice. The lower row shows the same on a "
            "logarithmic scale, for the rare long moves."
        )
    figure = figures.displacement_figure(statistics.displacements, sigma_varies)
    return Picture("displacements", figure, caption)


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
    headings = ["Model", "Range", "Held-out log likelihood per pair", "Shortfall"]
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
    """Build the raw statistics of the captures, their counts, and a map of the traps."""
    text = (
        f"Captures scatter by {number(statistics.pooled_spread)} m about each mouse's centroid. "
        "That raw figure makes no allowance for the edge of the grid."
    )
    if fit.density is not None:
        text += (
            f" The naive density is {number(fit.density)} mice per hectare: the number caught in "
            "a run of nights, divided by the area within 1.25 σ of a trap."
        )
    if not math.isnan(statistics.seroprevalence):
        text += f" Of the mice tested, {statistics.seroprevalence:.0%} were ever seropositive."
    picture = traps_picture(survey, trapping_sessions(survey), MOST_LAYOUTS)
    return [text, recapture_table_block(statistics.recaptures), picture]


def recapture_table_block(counts: pd.DataFrame) -> TableBlock:
    """Format the counts and recapture probabilities from `recapture_table` for a report."""
    shares = [Interval(*row) for row in counts[["probability", "low", "high"]].round(2).to_numpy()]
    table = counts[["group", "captures", "individuals", "recaptured"]].rename(columns=str.title)
    table["Recapture probability"] = [
        "unknown" if is_unknown(each) else interval_text(each) for each in shares
    ]
    caption = "A mouse and all of its captures count under the age at which it was first caught."
    return TableBlock(table, caption)
