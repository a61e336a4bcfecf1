"""The commands that read field data: `inspect`, `fit`, `calibrate`, `study` and `forecast`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import experiments
from abm.errors import InputError
from experiments.cli import options
from experiments.cli.options import flag, option, parse_changes, print_result

Captures = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="CAPTURES...",
        help="Capture files, folders or zip archives (NEON, DENSITY, Portal, CSV or Excel), a "
        "table of mean squared displacement (MSD) by lag, or `example` for built-in simulated "
        "captures.",
    ),
]
Observed = Annotated[
    Path | None,
    option(
        "FILE",
        "A table of counts, in place of captures, or `example` for a simulated one. Its columns "
        "are date, any of mna (minimum number alive), density, tested and positive, and "
        "optionally site, area and trap_nights.",
    ),
]
Area = Annotated[
    float | None, option("HECTARES", "With --observed: the area on which mice were counted.")
]
Base = Annotated[
    str | None, option("SCENARIO", "A file or preset with the values that are not estimated.")
]
Hold = Annotated[
    list[str] | None, option("KEY", "Keep this key at the base scenario's value. Repeatable.")
]
Models = Annotated[bool, typer.Option(help="Compare free diffusion, harmonic and box home ranges.")]
Estimate = Annotated[
    list[str] | None,
    option(
        "KEY[=LOW,HIGH]",
        "A parameter to estimate, with its prior range. Repeatable. It replaces the default "
        "parameters, unless you also give `usual`.",
    ),
]
Simulations = Annotated[
    int | None, option("N", "Number of surveys that the calibration simulates. By default, 1,000.")
]


@dataclass(frozen=True)
class ReadingFlags:
    """The flags that say how to read capture files: one for each field of `ReadingOptions`."""

    traps: Annotated[
        list[str] | None,
        option("[NAME=]FILE", "A table of trap, x and y. Repeat it for each session or site."),
    ] = None
    species: Annotated[
        str | None, option("CODE,...", "Species to use, if there are several. Codes are pooled.")
    ] = None
    columns: Annotated[
        list[str] | None,
        option("NAME=HEADING,...", "Your file's headings for id, date, x, y, trap, site, ..."),
    ] = None
    date_order: Annotated[
        str | None, option("dmy|mdy|ymd", "How to read dates like 03/04/2021.")
    ] = None
    units: Annotated[
        str | None, option("UNIT", "Unit of x and y: metres, feet, kilometres or degrees.")
    ] = None
    spacing: Annotated[
        float | None, option("METRES", "Distance between traps, if positions are rows and columns.")
    ] = None
    occasion_days: Annotated[
        float | None, option("DAYS", "Time between undated trapping occasions. By default, 1.")
    ] = None
    serology: Annotated[
        list[Path] | None, option("FILE", "Antibody test results, by sample or by tag and date.")
    ] = None
    nights: Annotated[
        str | None, option("N,...", "For capture histories: the nights in each session.")
    ] = None
    encounters: Annotated[
        str | None, option("live|live-dead", "For capture histories: one digit or two an occasion.")
    ] = None
    intervals: Annotated[
        str | None, option("N,...", "For capture histories: times between sessions, in occasions.")
    ] = None
    trust_reading: Annotated[
        bool | None, flag("--trust-reading", "Go on, with a warning, if the survey is implausible.")
    ] = None
    reading: Annotated[
        Path | None, option("FILE", "Read the files as this reading.toml says, without guessing.")
    ] = None


@dataclass(frozen=True)
class FittingFlags:
    """The flags that say what to fit and how, or give published values in place of captures."""

    max_lag: Annotated[
        float, option("DAYS", "Longest time between two captures that are used as a pair.")
    ] = 120.0
    drift: Annotated[
        bool, typer.Option(help="Fit the drift of home centres, if the time lags allow it.")
    ] = True
    groups: Annotated[bool, typer.Option(help="Also fit each sex and age separately.")] = True
    population: Annotated[
        bool, typer.Option(help="Estimate density, survival, life history and serology.")
    ] = True
    buffer: Annotated[
        float | None, option("METRES", "For the density: how far from a trap a home may lie.")
    ] = None
    resamples: Annotated[
        int, option("N", "Bootstrap resamples of the mice: 40 or more, or 0 for no intervals.")
    ] = 200
    grid_size: Annotated[
        float | None, option("METRES", "For a table of MSD: the side length of the trapping grid.")
    ] = None
    diffusion: Annotated[
        float | None, option("M2/DAY", "A published diffusion coefficient D, in place of a file.")
    ] = None
    home_sigma: Annotated[
        float | None, option("METRES", "With --diffusion: the home range's standard deviation.")
    ] = None
    box_width: Annotated[
        float | None, option("METRES", "With --diffusion: the home range's width L.")
    ] = None
    range_area: Annotated[
        float | None, option("M2", "With --diffusion: the area of the 95% home range.")
    ] = None


def inspect(
    captures: Captures = None, *, reading: ReadingFlags, flags: options.OutputFlags
) -> None:
    """Show how capture files are read, and draw the traps. Run this first."""
    from experiments.presentation.sentences.reading import column_lines, inspection_answer

    folder = flags.folder("inspect", _input_name(captures, reading))
    result = experiments.inspect(captures, **vars(reading), **flags.keywords(folder))
    lines = inspection_answer(result).lines()
    if result.problem and result.survey is None:
        lines += column_lines(result.headings)
    lines.append(_written_line(folder, "reading.toml", flags))
    print_result(result.summary() | {"out": folder}, lines, flags.as_json)
    if result.problem:
        raise InputError(result.problem)


def fit(
    captures: Captures = None,
    *,
    reading: ReadingFlags,
    fitting: FittingFlags,
    models: Models = True,
    seed: Annotated[int, option("N", "Random seed of the resampling.")] = 0,
    flags: options.ThreadedFlags,
) -> None:
    """Estimate movement, density, survival and infection from trapping records."""
    from experiments.presentation.sentences.fit import fit_answer

    folder = flags.folder("fit", _input_name(captures, reading))
    keywords = vars(reading) | vars(fitting) | flags.keywords(folder)
    result = experiments.fit(captures, models=models, seed=seed, **keywords)
    written = _written_line(folder, "fit.json" if result.no_movement else "movement.toml", flags)
    lines = [*fit_answer(result).lines(), written]
    print_result(result.summary() | {"out": folder}, lines, flags.as_json)


def calibrate(
    captures: Captures = None,
    *,
    observed: Observed = None,
    area: Area = None,
    base: Base = None,
    settings: options.Set = None,
    hold: Hold = None,
    estimate: Estimate = None,
    simulations: Simulations = None,
    reading: ReadingFlags,
    fitting: FittingFlags,
    models: Models = True,
    seed: Annotated[int, option("N", "Random seed of the simulations and the fit.")] = 0,
    flags: options.ResumableFlags,
) -> None:
    """Estimate a scenario's rates from captures or counts, and write calibrated.toml."""
    from experiments.presentation.sentences.calibration import calibration_answer

    folder = flags.folder(
        "calibrate", observed.stem if observed else _input_name(captures, reading)
    )
    result = experiments.calibrate(
        captures,
        observed=observed,
        area=area,
        base=base,
        changes=parse_changes(settings),
        hold=hold or (),
        estimate=estimate,
        seed=seed,
        **flags.keywords(folder),
        **_changed(reading, fitting, models=models, simulations=simulations),
    )
    lines = [*calibration_answer(result).lines(), _written_line(folder, "calibrated.toml", flags)]
    print_result(result.summary() | {"out": folder}, lines, flags.as_json)


def study(
    captures: Captures = None,
    *,
    prevalence: Annotated[
        float | None,
        option(
            "SHARE",
            "Tune the contact rate to give this prevalence. By default, the serology decides; "
            "without serology, 0.13.",
        ),
    ] = None,
    base: Annotated[
        str | None, option("SCENARIO", "A file or preset that fixes landscape and life history.")
    ] = None,
    settings: options.Set = None,
    scenarios: Annotated[
        Path | None, option("FILE", "Your own [[scenarios]], in place of the six standard ones.")
    ] = None,
    replicates: options.Replicates = None,
    assume: Annotated[
        bool, flag("--assume", "Fit only movement, and take the rest from the base scenario.")
    ] = False,
    estimate: Estimate = None,
    simulations: Simulations = None,
    posterior: Annotated[
        Path | None, option("FOLDER", "Use this calibration and its fit, in place of calibrating.")
    ] = None,
    sensitivity: Annotated[
        bool, typer.Option(help="Test the effect of halving and doubling the assumed values.")
    ] = True,
    seed: Annotated[
        int | None, option("N", "Random seed of the fit, the calibration and the agents.")
    ] = None,
    reading: ReadingFlags,
    fitting: FittingFlags,
    flags: options.ResumableFlags,
) -> None:
    """Calibrate the model to captures, and show how movement affects the infection."""
    from experiments.presentation.sentences.study_answer import study_answer
    from experiments.studies.notes import muted
    from experiments.studies.warnings import folded_kinds

    folder = flags.folder(
        "study", _input_name(captures, reading) or (posterior.name if posterior else "")
    )
    run_study = experiments.study  # imports every catalogue of notes that `folded_kinds` searches
    with muted(() if flags.no_report else folded_kinds()):
        result = run_study(
            captures,
            base=base,
            changes=parse_changes(settings),
            scenarios=scenarios,
            prevalence=prevalence,
            replicates=replicates,
            assume=assume,
            estimate=estimate,
            simulations=simulations,
            posterior=posterior,
            sensitivity=sensitivity,
            seed=seed,
            **flags.keywords(folder),
            **_changed(reading, fitting),
        )
    lines = [*study_answer(result).lines(), _written_line(folder, "study.csv", flags)]
    print_result(result.summary() | {"out": folder}, lines, flags.as_json)


def forecast(
    captures: Captures = None,
    *,
    observed: Observed = None,
    area: Area = None,
    months: Annotated[int, option("N", "Months to forecast after the last session.")] = 12,
    score_from: Annotated[
        str | None,
        option(
            "DATE",
            "Estimate the rates from the data before this date, and score forecasts from every "
            "later session. By default, the scoring begins in the middle of the survey.",
        ),
    ] = None,
    posterior: Annotated[
        Path | None,
        option("FOLDER", "An earlier forecast to update with the same rates, or a calibration."),
    ] = None,
    base: Base = None,
    settings: options.Set = None,
    hold: Hold = None,
    estimate: Estimate = None,
    simulations: Annotated[
        int | None, option("N", "Sets of rates that the estimation tries. By default, 1,000.")
    ] = None,
    reading: ReadingFlags,
    fitting: FittingFlags,
    models: Models = True,
    seed: Annotated[int | None, option("N", "Random seed. By default, 0.")] = None,
    flags: options.ResumableFlags,
) -> None:
    """Forecast mice and infection from captures or counts, and score forecasts of the past."""
    from experiments.presentation.sentences.forecast import forecast_answer

    folder = flags.folder("forecast", observed.stem if observed else _input_name(captures, reading))
    result = experiments.forecast(
        captures,
        observed=observed,
        area=area,
        months=months,
        score_from=score_from,
        posterior=posterior,
        base=base,
        changes=parse_changes(settings),
        hold=hold or (),
        estimate=estimate,
        seed=seed,
        **flags.keywords(folder),
        **_changed(reading, fitting, models=models, simulations=simulations),
    )
    lines = [*forecast_answer(result).lines(), _written_line(folder, "forecast.csv", flags)]
    print_result(result.summary() | {"out": folder}, lines, flags.as_json)


def _changed(reading: ReadingFlags, fitting: FittingFlags, **others: Any) -> dict[str, Any]:
    """Return the options that differ from their defaults.

    A table of counts and a saved fit refuse the options for fitting captures, so a command passes
    on only those that the user gave.
    """
    defaults = vars(ReadingFlags()) | vars(FittingFlags()) | {"models": True, "simulations": None}
    given = vars(reading) | vars(fitting) | others
    return {name: value for name, value in given.items() if value != defaults[name]}


def _input_name(captures: list[Path] | None, reading: ReadingFlags) -> str:
    """Return the species, or else the first file's stem, for use in the output folder's name."""
    return reading.species or (captures[0].stem if captures else "")


def _written_line(folder: Path, main_file: str, flags: options.OutputFlags) -> str:
    """Return the line that tells where the main file and the report, if any, were written."""
    line = f"Wrote {folder / main_file}"
    return line if flags.no_report else f"{line} and {folder / 'report.html'}"
