"""Combine the parts of a fit into console output, a table of estimates and a methods text."""

import math
from collections.abc import Iterator

import pandas as pd

from experiments.formatting import interval_text, number
from experiments.intervals import Interval
from experiments.presentation.sentences import movement, population, survival
from experiments.presentation.sentences.reading import reading_lines
from experiments.trapping.result import FitData


def fit_lines(fit: FitData) -> Iterator[str]:
    """Yield a fit's console output: how the files were read, and then all of the estimates."""
    if fit.survey is not None:
        yield from reading_lines(fit.survey)
    has_intervals = fit.settings.get("resamples") or fit.population or fit.serology
    intervals = ", with 95% intervals" if has_intervals else ""
    yield f"From {fit.source}{intervals}:"
    if not fit.no_movement:
        yield from _aligned_lines(movement.movement_lines(fit))
    if fit.models is not None:
        yield movement.range_model_verdict(fit.models)
    if (estimates := fit.population) is not None:
        if estimates.density is not None:
            yield from _aligned_lines(population.density_lines(estimates.density))
        yield from _aligned_lines(survival.survival_lines(estimates.survival))
        if estimates.life_history is not None:
            yield from _aligned_lines(population.life_history_lines(estimates.life_history))
    if fit.serology is not None:
        yield from _aligned_lines(population.serology_lines(fit.serology))
        yield from _aligned_lines(population.dated_serology_lines(fit.serology))


def fit_headline(fit: FitData) -> str:
    """Return one line with a fit's data source, home-range σ and density."""
    parts = [] if fit.no_movement else [f"σ {interval_text(fit.pooled.home_sigma, 'm')}"]
    if fit.population and fit.population.density and fit.population.density.density:
        parts.append(f"density {interval_text(fit.population.density.density, 'mice/ha')}")
    return ": ".join(filter(None, [fit.source, ", ".join(parts)]))


def _aligned_lines(lines: dict[str, str]) -> Iterator[str]:
    """Yield an indented line for each label and its text, with the texts in one column."""
    return (f"  {label:<21} {text}" for label, text in lines.items())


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
