"""Combine the parts of a fit into its answer, its table of estimates and its methods."""

import math
from collections.abc import Iterator

import pandas as pd

from abm.notes import worded
from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.presentation.sentences import movement, population, survival
from experiments.presentation.sentences.answer import Answer
from experiments.presentation.sentences.brevity import (
    clipped,
    first_sentence,
    lower_first,
    short_answer,
)
from experiments.presentation.sentences.reading import reading_sentence
from experiments.trapping.movement.groups import ALL
from experiments.trapping.movement.notes import MovementNote
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.result import FitData

MOST_SENTENCES = 3  # in a conclusion; further reasons for missing estimates follow it


def fit_answer(fit: FitData) -> Answer:
    """Give the density, survival, home range and seroprevalence, or say what each one needs."""
    estimates = fit.population
    density = population.density_sentence(estimates.density) if estimates else ""
    serology = population.serology_sentence(fit.serology)
    both = density and serology and f"{density.removesuffix('.')}, and {lower_first(serology)}"
    sentences = [
        both or density or serology,
        survival.survival_sentence(estimates.survival) if estimates else "",
        "" if fit.no_movement else movement.movement_sentence(fit),
        movement.preference_sentence(fit.habitat_preference),
    ]
    conclusion = list(filter(None, sentences))
    missing = [clipped(reason, 38) for reason in _missing_estimates(fit)]
    room = max(MOST_SENTENCES - len(conclusion), 0)
    trust = [_basis_sentence(fit) if conclusion else "These data give no main estimate."]
    if fit.survey:
        trust.append(reading_sentence(fit.survey, fit.reading))
    return short_answer(conclusion + missing[:room], trust, fit_notes(fit), missing[room:])


def fit_notes(fit: MovementFitData) -> list[str]:
    """Word a fit's warnings anew, as the text that an earlier release stored cannot be ranked."""
    return worded(fit.warnings) or fit.notes


def _missing_estimates(fit: FitData) -> Iterator[str]:
    """Yield the reason for each main estimate that is missing, with the data that it needs."""
    if (estimates := fit.population) is not None:
        if estimates.density is not None and not estimates.density.estimated:
            yield str(estimates.density.warnings[0])
        if reason := estimates.survival.missing.get("survival"):
            yield first_sentence(str(reason))
        elif not survival.survival_sentence(estimates.survival):
            yield "Survival is unknown: it needs more recaptures in later sessions."
    for note in fit.warnings:
        if note.kind is MovementNote.NOT_FITTED:
            yield f"Movement is not estimated. {note.values['reason']}"
    if fit.histories:
        yield "Capture histories have no positions, so they give neither density nor movement."


def _basis_sentence(fit: FitData) -> str:
    """Say how much data the estimates rest on, and what their intervals are."""
    intervals = "and brackets give 95% intervals"
    if fit.survey:
        recaptured = "" if fit.no_movement else f" ({fit.groups[ALL].mice:,} recaptured)"
        if not (fit.no_movement or fit.settings["resamples"]):
            intervals = "and movement has no intervals (--resamples 0)"
        mice = "simulated mice" if fit.simulated else "mice"
        return f"The estimates rest on {fit.survey.individuals:,} {mice}{recaptured}, {intervals}."
    if fit.histories:
        return (
            f"The estimates rest on {fit.histories.individuals:,} mice, {intervals}. A mouse that "
            "left the grid counts as dead."
        )
    if fit.serology:
        return f"The estimate rests on {fit.serology.prevalence.mice:,} mice, {intervals}."
    if fit.msd is not None:
        return (
            f"The fit rests on {len(fit.msd):,} points of a curve. It treats them as independent "
            "and cannot allow for trap fidelity, so the range and any intervals may be too small."
        )
    return "Nothing was fitted. These values are only as good as the ones that were given."


def fit_headline(fit: FitData) -> str:
    """Return one line with a fit's data source, home-range σ and density."""
    parts = [] if fit.no_movement else [f"σ {interval_text(fit.pooled.home_sigma, 'm')}"]
    if fit.population and fit.population.density and fit.population.density.density:
        parts.append(f"density {interval_text(fit.population.density.density, 'mice/ha')}")
    return ": ".join(filter(None, [fit.source, ", ".join(parts)]))


def estimates_table(fit: FitData) -> pd.DataFrame:
    """Return every estimate with its 95% interval and the number of mice that it is based on."""
    rows: list[tuple[str, Interval, int]] = []
    if (estimates := fit.population) is not None:
        if estimates.density is not None:
            rows += population.density_rows(estimates.density)
        rows += survival.survival_rows(estimates.survival)
        if estimates.life_history is not None:
            rows += population.life_history_rows(estimates.life_history)
    if fit.serology is not None:
        rows += population.serology_rows(fit.serology)
    if not fit.no_movement:
        rows += movement.movement_rows(fit)
    return pd.DataFrame(
        [(quantity, *interval[:3], mice) for quantity, interval, mice in rows],
        columns=["quantity", "estimate", "low", "high", "mice"],
    )


def format_estimates(table: pd.DataFrame) -> pd.DataFrame:
    """Format an `estimates_table` for reading, with rounded numbers and each interval as text."""
    rows = []
    for quantity, value, low, high, mice in table.itertuples(index=False):
        estimate = number(value) if math.isfinite(value) else None
        ends = f"≥ {number(low)}" if high == math.inf else f"{number(low)} to {number(high)}"
        rows.append((quantity, estimate, None if pd.isna(low) else ends, mice))
    return pd.DataFrame(rows, columns=["Quantity", "Estimate", "95% interval", "Mice"])


def methods_paragraph(fit: FitData) -> tuple[str, list[str]]:
    """Return a methods paragraph on all of the fitted models, and the references that it cites."""
    parts: dict[str, tuple[str, ...]] = {}  # the references of each text
    if (estimates := fit.population) is not None:
        if estimates.density is not None:
            parts[population.density_methods(estimates.density)] = population.DENSITY_SOURCES
        parts[survival.survival_methods(estimates.survival)] = survival.SOURCES
        if estimates.life_history is not None:
            parts[population.life_history_methods(estimates.life_history)] = ()
    if fit.serology is not None:
        parts[population.serology_methods(fit.serology)] = population.SEROLOGY_SOURCES
    if not fit.no_movement:
        parts[movement.movement_methods(fit)] = movement.SOURCES
    parts.pop("", None)
    return " ".join(parts), sorted(source for sources in parts.values() for source in sources)
