"""The commands that read field data: `inspect`, `fit`, `calibrate`, `study` and `forecast`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import experiments
from abm.errors import InputError
from abm.files.output import REPORT
from experiments.cli import options
from experiments.cli.options import flag, option, parse_changes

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
        "A table of counts in place of captures, or `example`. It has date, and any of mna, "
        "density, tested and positive.",
    ),
]
Area = Annotated[
    float | None, option("HECTARES", "The area on which the --observed mice were counted.")
]
Base = Annotated[
    str | None,
    option("SCENARIO", "The values that are not estimated. By default, the preset study_base."),
]
Models = Annotated[bool, typer.Option(help="Compare free diffusion, harmonic and box home ranges.")]
Estimate = Annotated[
    list[str] | None,
    option(
        "KEY[=LOW,HIGH]",
        "A parameter to estimate, and its prior range. Repeatable. Add `usual` to keep the default "
        "parameters too.",
    ),
]
Simulations = Annotated[
    int | None, option("N", "The sets of rates that the estimation tries. By default, 1,000.")
]
SEED = option("N", "The random seed. By default, 0.", show_default=False)


@dataclass(frozen=True)
class ReadingFlags:
    """The flags that say how to read capture files: one for each field of `ReadingOptions`."""

    traps: Annotated[
        list[str] | None,
        option("[NAME=]FILE", "A table of trap, x and y. Repeatable, by session or site."),
    ] = None
    species: Annotated[
        str | None, option("CODE,...", "The species to read. Several codes are pooled.")
    ] = None
    columns: Annotated[
        list[str] | None,
        option("NAME=HEADING,...", "Your headings for id, date and other columns. Repeatable."),
    ] = None
    date_order: Annotated[
        str | None, option("dmy|mdy|ymd", "How to read dates like 03/04/2021.")
    ] = None
    units: Annotated[
        str | None, option("UNIT", "The unit of x and y: metres, feet, kilometres or degrees.")
    ] = None
    spacing: Annotated[
        float | None, option("METRES", "The trap spacing, if positions are rows and columns.")
    ] = None
    occasion_days: Annotated[
        float | None, option("DAYS", "The time between undated occasions. By default, 1.")
    ] = None
    serology: Annotated[
        list[Path] | None, option("FILE", "A table of antibody tests. Repeatable.")
    ] = None
    nights: Annotated[
        str | None, option("N,...", "The nights in each session of a capture history.")
    ] = None
    encounters: Annotated[
        str | None,
        option("live|live-dead", "Whether a history's occasions are digits or LDLD pairs."),
    ] = None
    intervals: Annotated[
        str | None, option("N,...", "The times between a history's sessions, in --occasion-days.")
    ] = None
    trust_reading: Annotated[
        bool | None, flag("--trust-reading", "Only warn if the survey is implausible.")
    ] = None
    reading: Annotated[Path | None, option("FILE", "Read the files as this reading.toml says.")] = (
        None
    )


@dataclass(frozen=True)
class FittingFlags:
    """The flags that say what to fit and how, or give published values in place of captures."""

    max_lag: Annotated[float, option("DAYS", "The longest time between two paired captures.")] = (
        120.0
    )
    drift: Annotated[bool, typer.Option(help="Fit the drift of homes.")] = True
    groups: Annotated[bool, typer.Option(help="Also fit each sex and age separately.")] = True
    population: Annotated[
        bool, typer.Option(help="Estimate density, survival, life history and serology.")
    ] = True
    buffer: Annotated[
        float | None,
        option("METRES", "How far from a trap a home may lie. By default, 4 × the range scale σ."),
    ] = None
    resamples: Annotated[
        int, option("N", "Bootstrap resamples: 40 or more, or 0 for no intervals.")
    ] = 200
    grid_size: Annotated[
        float | None, option("METRES", "The grid's side, for a table of mean squared displacement.")
    ] = None
    diffusion: Annotated[
        float | None, option("M2/DAY", "A published diffusion coefficient, in place of captures.")
    ] = None
    home_sigma: Annotated[
        float | None, option("METRES", "With --diffusion: the home range's σ.")
    ] = None
    box_width: Annotated[
        float | None, option("METRES", "With --diffusion: the range's width, σ√12.")
    ] = None
    range_area: Annotated[float | None, option("M2", "With --diffusion: the 95% range's area.")] = (
        None
    )


@dataclass(frozen=True)
class EstimationFlags:
    """The flags that say which values `calibrate` and `forecast` estimate, and which they fix."""

    base: Base = None
    settings: options.Set = None
    hold: Annotated[
        list[str] | None, option("KEY", "Keep this key or table at the base's value. Repeatable.")
    ] = None
    estimate: Estimate = None
    simulations: Simulations = None

    def keywords(self) -> dict[str, Any]:
        """Return the flags as keywords of the command's Python function."""
        keywords = vars(self) | {"changes": parse_changes(self.settings), "hold": self.hold or ()}
        del keywords["settings"]
        if self.simulations is None:
            del keywords["simulations"]
        return keywords


def inspect(
    captures: Captures = None, *, reading: ReadingFlags, flags: options.OutputFlags
) -> None:
    """Show how capture files are read, and draw the traps."""
    from experiments.presentation.sentences.reading import column_lines, inspection_answer

    folder = flags.folder("inspect", _input_name(captures, reading))
    result = experiments.inspect(captures, **vars(reading), **flags.keywords(folder))
    lines = inspection_answer(result).lines()
    if result.problem and result.survey is None:
        lines += column_lines(result.headings)
    _print_answer(lines, result.summary, folder / "reading.toml", flags)
    if result.problem:
        raise InputError(result.problem)


def fit(
    captures: Captures = None,
    *,
    reading: ReadingFlags,
    fitting: FittingFlags,
    models: Models = True,
    seed: Annotated[int, SEED] = 0,
    flags: options.ThreadedFlags,
) -> None:
    """Estimate movement, density, survival and infection from trapping records."""
    from experiments.presentation.sentences.fit import fit_answer

    folder = flags.folder("fit", _input_name(captures, reading))
    keywords = vars(reading) | vars(fitting) | flags.keywords(folder)
    result = experiments.fit(captures, models=models, seed=seed, **keywords)
    main_file = "fit.json" if result.no_movement else "movement.toml"
    _print_answer(fit_answer(result).lines(), result.summary, folder / main_file, flags)


def calibrate(
    captures: Captures = None,
    *,
    observed: Observed = None,
    area: Area = None,
    estimation: EstimationFlags,
    reading: ReadingFlags,
    fitting: FittingFlags,
    models: Models = True,
    seed: Annotated[int, SEED] = 0,
    flags: options.ResumableFlags,
) -> None:
    """Estimate the model's rates from captures or counts."""
    from experiments.presentation.sentences.calibration import calibration_answer

    folder = flags.folder(
        "calibrate", observed.stem if observed else _input_name(captures, reading)
    )
    result = experiments.calibrate(
        captures,
        observed=observed,
        area=area,
        seed=seed,
        **estimation.keywords(),
        **flags.keywords(folder),
        **_changed(reading, fitting, models),
    )
    _print_answer(
        calibration_answer(result).lines(), result.summary, folder / "calibrated.toml", flags
    )


def study(
    captures: Captures = None,
    *,
    prevalence: Annotated[
        float | None,
        option(
            "SHARE",
            "Tune contact to this prevalence. By default, the serology decides, or else 0.13.",
        ),
    ] = None,
    base: Base = None,
    settings: options.Set = None,
    scenarios: Annotated[
        Path | None, option("FILE", "Your own [[scenarios]], in place of the standard ones.")
    ] = None,
    replicates: options.Replicates = None,
    assume: Annotated[
        bool, flag("--assume", "Fit only movement, and take the rest from the base scenario.")
    ] = False,
    estimate: Estimate = None,
    simulations: Simulations = None,
    posterior: options.Posterior = None,
    sensitivity: Annotated[bool, typer.Option(help="Halve and double the assumed values.")] = True,
    seed: Annotated[int | None, SEED] = None,
    reading: ReadingFlags,
    fitting: FittingFlags,
    flags: options.ResumableFlags,
) -> None:
    """Calibrate the model to captures, and show how movement affects the infection."""
    from abm.notes import muted
    from experiments.presentation.sentences.study_answer import study_answer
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
    _print_answer(study_answer(result).lines(), result.summary, folder / "study.csv", flags)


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
            "Estimate rates from earlier data, and score forecasts from each later session. By "
            "default, mid-survey.",
        ),
    ] = None,
    posterior: Annotated[
        Path | None,
        option("FOLDER", "An earlier forecast to update, or a calibration's life history."),
    ] = None,
    estimation: EstimationFlags,
    reading: ReadingFlags,
    fitting: FittingFlags,
    models: Models = True,
    seed: Annotated[int | None, SEED] = None,
    flags: options.ResumableFlags,
) -> None:
    """Forecast mice and infection, and score forecasts of the past."""
    from experiments.presentation.sentences.forecast import forecast_answer

    folder = flags.folder("forecast", observed.stem if observed else _input_name(captures, reading))
    result = experiments.forecast(
        captures,
        observed=observed,
        area=area,
        months=months,
        score_from=score_from,
        posterior=posterior,
        seed=seed,
        **estimation.keywords(),
        **flags.keywords(folder),
        **_changed(reading, fitting, models),
    )
    _print_answer(forecast_answer(result).lines(), result.summary, folder / "forecast.csv", flags)


def _changed(reading: ReadingFlags, fitting: FittingFlags, models: bool = True) -> dict[str, Any]:
    """Return the options that differ from their defaults.

    A table of counts and a saved fit refuse the options for fitting captures, so a command passes
    on only those that the user gave.
    """
    defaults = vars(ReadingFlags()) | vars(FittingFlags()) | {"models": True}
    given = vars(reading) | vars(fitting) | {"models": models}
    return {name: value for name, value in given.items() if value != defaults[name]}


def _input_name(captures: list[Path] | None, reading: ReadingFlags) -> str:
    """Return the species, or else the first file's stem, for use in the output folder's name."""
    return reading.species or (captures[0].stem if captures else "")


def _print_answer(
    lines: list[str], summary: options.Summary, main_file: Path, flags: options.OutputFlags
) -> None:
    """Print the answer and where the main file and any report are, or else the summary as JSON."""
    folder, where = main_file.parent, f"Wrote {main_file}"
    if not flags.no_report:
        where += f" and {folder / REPORT}"
    flags.print([*lines, where], summary, folder)
