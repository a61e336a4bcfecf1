"""`fit`: estimates from trapping records or published statistics, and the files they go in."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from abm.display.displayed import Displayed, Figures, Overview
from abm.execution import Execution
from abm.files.output import OutputFolder
from abm.notes import log_notes
from abm.progress import shows_progress
from abm.resources import available_cores
from experiments.commands.folders import claim_folder, write_json, write_tables
from experiments.commands.stored.file import save_result
from experiments.formatting import readable
from experiments.presentation.sentences.fit import (
    estimates_table,
    fit_answer,
    fit_headline,
    format_estimates,
)
from experiments.presentation.sentences.movement import MOVEMENT_FILE, movement_toml
from experiments.trapping.exports.files import EXPORTED_FILES, exported_files
from experiments.trapping.fitting import check_one_input, fit_input
from experiments.trapping.movement.fitting import DEFAULT_MAX_LAG, DEFAULT_RESAMPLES, FittingOptions
from experiments.trapping.movement.published import PublishedValues
from experiments.trapping.movement.result import MovementFitData
from experiments.trapping.population.estimation import PopulationOptions
from experiments.trapping.readers.decisions import READING_FILE
from experiments.trapping.readers.options import ReadingOptions, with_reading_keywords
from experiments.trapping.readers.reading import Captures
from experiments.trapping.result import FitData
from experiments.trapping.survey import SurveyError

FIT_FILES = (
    *("fit.json", "estimates.csv", "sessions.csv", "seroprevalence.csv", "dropped.csv"),
    *("recaptures.csv", "displacements.csv", "msd.csv", "models.csv"),
    *(MOVEMENT_FILE, READING_FILE, *EXPORTED_FILES),
)


@dataclass(frozen=True, repr=False)
class MovementFit(MovementFitData, Displayed):
    """Estimates of how the mice move, in metres and days.

    Attributes:
        source: A description of the data that were fitted.
        groups: The fit of all mice, under "all", and of each sex and age. A group's `estimates`
            have the form of `pooled`. If it had to use the pooled values, `fallback` says why.
        notes: Warnings about values that are assumed, only bounded, or taken from the pooled fit.
        settings: The options used for the fit.
        survey: The cleaned captures and the dropped rows; None for published statistics.
        statistics: The recapture statistics; None for published statistics.
        msd: The mean squared displacement by lag, observed and fitted; None for typed values.
        models: Free diffusion, the harmonic range and the box range, if they were compared.
        density: A naive density in mice per hectare, where the data allow one.
        warnings: The `notes` as data, in the same order. Each has a `code` and its `values`.
        trap_reach: The distance in metres from which a trap draws mice, for which D is corrected.
            `low` and `high` are the range that the catch allows, not a 95% interval. None for
            published statistics.
        no_movement: Why movement could not be estimated; empty if it was. Without an estimate,
            `groups` is empty, and `pooled` and the `movement` tables raise an `InputError`.
        habitat_preference: The `factors` by habitat class, if traps have classes; otherwise None.
        sigma_trends: The tests of whether σ changes with "density" and "season", where possible.
    """

    def summary(self) -> dict[str, Any]:
        """Return the fit in JSON's types, with None for what the data cannot give."""
        return {"answer": fit_answer(FitData.of(self)).paragraphs(), **super().summary()}

    def _headline(self) -> str:
        return fit_headline(FitData.of(self))

    def _overview(self) -> Overview:
        data = FitData.of(self)
        table = format_estimates(estimates_table(data)).map(readable)
        return Overview(table, fit_answer(data).paragraphs(), self.notes)

    def _figures(self) -> Figures:
        from experiments.presentation.reports.fit import fit_report

        return fit_report(self).figures()


@dataclass(frozen=True, repr=False)
class Fit(FitData, MovementFit):
    """A `MovementFit` together with estimates of the population and its infection.

    Attributes:
        population: Its `density`, `survival` and `life_history`. None for published statistics,
            or if it was not asked for.
        serology: The seroprevalence and the force of infection; None for published statistics and
            histories, or if the population was not asked for. Tests that match no capture are in
            its `unmatched`, which like a table of tests alone gives seroprevalence `by_date`.
        sessions: sessions.csv, a row for each site and session; it needs captures and `serology`.
        histories: The capture histories, if the input was a file of histories.
        reading: The text of reading.toml; empty for published statistics.
    """


@shows_progress
@with_reading_keywords
def fit(
    captures: Captures = None,
    *,
    max_lag: float = DEFAULT_MAX_LAG,
    drift: bool = True,
    groups: bool = True,
    models: bool = True,
    population: bool = True,
    buffer: float | None = None,
    resamples: int = DEFAULT_RESAMPLES,
    seed: int = 0,
    grid_size: float | None = None,
    diffusion: float | None = None,
    home_sigma: float | None = None,
    box_width: float | None = None,
    range_area: float | None = None,
    threads: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
    **reading: Any,
) -> Fit:
    """Estimate movement, density, survival, recruitment and infection from trapping records.

    Each part is estimated if the data allow it. Otherwise a note says what is missing.

    Args:
        captures: A file, folder, zip archive or data frame, or several: NEON, DENSITY, Portal, a
            plain table of captures, capture histories, a table of blood tests, or one of `lag` and
            `msd`. Omit it to give published values. "example" is built-in simulated captures.
        reading: How to read the files: a keyword for each field of `ReadingOptions`.
        max_lag: The longest time in days between two captures that are used as a pair.
        drift: Whether to fit the drift of home centres, if the time lags allow it.
        groups: Whether to fit each sex and age separately as well.
        models: Whether to compare free diffusion, the harmonic range and the box range.
        population: Whether to estimate density, survival, life history and serology.
        buffer: For the density, how far from a trap a home may lie, in metres. By default, 4σ.
        resamples: Bootstrap resamples of the mice for the intervals, 40 to 20,000. With 0 there
            are no intervals, and a D that the data only bound is an assumed value.
        seed: The random seed of the bootstrap and of the range models' cross-validation.
        grid_size: For a table of MSD, the grid's side length in metres, from first to last trap.
        diffusion: A published diffusion coefficient D in m²/day. Give one of the next three too.
        home_sigma: A published standard deviation σ of the home range, in metres.
        box_width: A published width L of the range in metres.
        range_area: A published 95% range area in m².
        threads: The cores for the linear algebra; by default, all. It affects only rounding.
        out: A folder for movement.toml, the tables and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        report: Whether to write report.html too.
        progress: Whether to show a progress bar, in a notebook or on a terminal.

    Returns:
        The estimates with their 95% intervals, the tables behind them, and the notes.

    Raises:
        InputError: If a file cannot be read, lacks what a fit needs, or cannot use an option.
            If the rows were read, the notes are still logged and dropped.csv and reading.toml
            are written.
    """
    options = ReadingOptions.from_keywords(**reading)
    fitting = FittingOptions(max_lag, drift, groups, models, resamples, seed)
    estimation = PopulationOptions(population, buffer)
    published = PublishedValues(grid_size, diffusion, home_sigma, box_width, range_area)
    check_one_input(captures, published)
    execution = Execution(threads, out=out, force=force, report=report)
    max_threads = None if threads is None else min(threads, available_cores())
    with claim_folder(execution, *FIT_FILES) as folder:
        with saving_dropped_rows(folder, options), threadpool_limits(max_threads):
            result = Fit.of(fit_input(captures, options, fitting, estimation, published))
        if result.survey or result.histories or result.serology:
            result = replace(result, reading=options.decisions.to_toml())
        log_notes(result.warnings)
        if folder:
            write_fit(result, folder)
            save_result(result, folder)
            if report:
                from experiments.presentation.reports.fit import fit_report

                fit_report(result).write(folder)
    return result


@contextmanager
def saving_dropped_rows(
    folder: OutputFolder | None, options: ReadingOptions | None = None
) -> Iterator[None]:
    """Write dropped.csv and reading.toml if the block raises `SurveyError`.

    If the block reads the files itself, give its `options`. The notes are then logged too.
    """
    try:
        yield
    except SurveyError as error:
        if options:
            log_notes(error.survey.warnings)
            error.reading = options.decisions.to_toml()
        if folder:
            write_tables(folder, {"dropped.csv": error.survey.dropped})
            folder.write_text(READING_FILE, error.reading)
        raise


def write_fit(result: MovementFitData, folder: OutputFolder) -> None:
    """Write each of the `FIT_FILES` for which the fit has content. The report is not among them."""
    data = Fit.of(result)
    if not data.no_movement:
        folder.write_text(MOVEMENT_FILE, movement_toml(data))
    write_json(folder, "fit.json", data.summary())
    if data.reading:
        folder.write_text(READING_FILE, data.reading)
    tables = {"msd.csv": data.msd, "models.csv": data.models, "sessions.csv": data.sessions}
    if data.population or data.serology:
        tables["estimates.csv"] = estimates_table(data)
    if dated := data.serology and data.serology.without_captures:
        names = {end: f"seroprevalence_{end}" for end in ("low", "high")}
        tables["seroprevalence.csv"] = dated.sessions.drop(columns="day").rename(columns=names)
    if data.survey is not None:
        tables["dropped.csv"] = data.survey.dropped
    if data.statistics is not None:
        tables["recaptures.csv"] = data.statistics.recaptures
        tables["displacements.csv"] = data.statistics.displacements
    write_tables(folder, tables)
    for name, text in exported_files(data).items():
        folder.write_text(name, text)
