"""`fit`: from trapping records, or from published statistics, to estimates."""

from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from abm.execution import Execution
from abm.notes import log_notes
from abm.progress_bars import shows_progress
from abm.resources import available_cores
from experiments.commands.files.fit import FIT_FILES, saving_dropped_rows, write_fit
from experiments.commands.fit_result import Fit
from experiments.commands.folders import claim_folder
from experiments.commands.reading_keywords import with_reading_keywords
from experiments.trapping.fitting import check_one_input, fit_input
from experiments.trapping.movement.fitting import DEFAULT_MAX_LAG, DEFAULT_RESAMPLES, FittingOptions
from experiments.trapping.movement.published import PublishedValues
from experiments.trapping.population.estimation import PopulationOptions
from experiments.trapping.readers.options import ReadingOptions
from experiments.trapping.readers.reading import Captures
from experiments.trapping.survey import SurveyError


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

    Each part is given when the data allow it. Otherwise a note says what it lacks.

    Args:
        captures: A file, folder, zip archive or data frame, or several: NEON, DENSITY, Portal, a
            plain table of captures, capture histories, or a table of `lag` and `msd`. Leave it out
            to type the values in. "example" is a built-in file of simulated captures.
        reading: How to read the files: a keyword for each field of `ReadingOptions`.
        max_lag: The most days between the two captures of a pair.
        drift: Whether to fit the home drift where the lags allow it.
        groups: Whether to fit each sex and age as well.
        models: Whether to compare free diffusion, the harmonic range and the box range.
        population: Whether to estimate density, survival, life history and serology.
        buffer: For the density, how far from a trap a home may lie, in metres. By default, 4σ.
        resamples: Bootstrap resamples of the mice for the intervals, 40 to 20,000. With 0 there
            are no intervals, and a D that the data only bound is an assumed value.
        seed: Seeds the bootstrap, and the folds in which the ranges are compared.
        grid_size: For a table of MSD, the metres from the grid's first trap to its last.
        diffusion: A published D in m²/day, to go with one of the next three.
        home_sigma: A published σ in metres.
        box_width: A published width L of the range in metres.
        range_area: A published 95% range area in m².
        threads: The most cores to use; by default, all. Only the linear algebra uses more than
            one, and the results do not depend on it beyond rounding.
        out: A folder for movement.toml, the tables and the report. By default nothing is written.
        force: Whether to replace earlier results in that folder.
        report: Whether to write report.html too.
        progress: Whether to show how far the work is, in a notebook or on a terminal.

    Returns:
        The estimates with their 95% intervals, the tables behind them, and the notes.

    Raises:
        InputError: If a file cannot be read, lacks what a fit needs, or cannot use an option.
            If the rows were read, the notes are still logged and dropped.csv is written.
    """
    options = ReadingOptions(**reading)
    fitting = FittingOptions(max_lag, drift, groups, models, resamples, seed)
    estimates = PopulationOptions(population, buffer)
    published = PublishedValues(grid_size, diffusion, home_sigma, box_width, range_area)
    check_one_input(captures, published)
    execution = Execution(threads, out=out, force=force, report=report)
    most_threads = None if threads is None else min(threads, available_cores())
    with claim_folder(execution, *FIT_FILES) as folder:
        try:
            with saving_dropped_rows(folder), threadpool_limits(most_threads):
                result = Fit.of(fit_input(captures, options, fitting, estimates, published))
        except SurveyError as error:
            log_notes(error.survey.warnings)
            raise
        log_notes(result.warnings)
        if folder:
            write_fit(result, folder)
            if report:
                from experiments.presentation.reports.fit import write_fit_report

                write_fit_report(result, folder)
    return result
