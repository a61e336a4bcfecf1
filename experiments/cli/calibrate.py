"""`hantasim calibrate`."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli import options
from experiments.cli.capture_options import Captures, FittingFlags, ReadingFlags, input_name
from experiments.cli.console import finish
from experiments.cli.option_groups import with_option_groups

Observed = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="In place of captures: date, and mna, density, tested, positive."
    ),
]
Area = Annotated[
    float | None, typer.Option(metavar="HECTARES", help="On which that table's mice were counted.")
]
Base = Annotated[
    str | None,
    typer.Option(metavar="SCENARIO", help="All that is not estimated: a file or preset."),
]
Estimate = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY[=LOW,HIGH]",
        help="A number to estimate and its prior range, in place of the `usual` ones; repeatable.",
    ),
]
Hold = Annotated[
    list[str] | None, typer.Option(metavar="KEY", help="Keep the base's value; repeatable.")
]
Simulations = Annotated[
    int | None, typer.Option(metavar="N", help="How many surveys to simulate. By default, 1,000.")
]


@with_option_groups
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
    models: Annotated[bool, typer.Option(help="Compare three kinds of range.")] = True,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the simulations and the fit.")] = 0,
    flags: options.ResumableFlags,
) -> None:
    """Estimate a scenario's rates from captures or counts, and write calibrated.toml."""
    import experiments

    name = observed.stem if observed else input_name(captures, reading)
    folder = flags.folder("calibrate", name)
    usual = vars(ReadingFlags()) | vars(FittingFlags()) | {"models": True, "simulations": None}
    given: dict[str, Any] = (
        vars(reading) | vars(fitting) | {"models": models, "simulations": simulations}
    )
    result = experiments.calibrate(
        captures,
        observed=observed,
        area=area,
        base=base,
        changes=options.changes(settings),
        hold=hold or (),
        estimate=estimate,
        seed=seed,
        **flags.keywords(folder),
        **{option: value for option, value in given.items() if value != usual[option]},
    )
    summary = result.summary()
    written = ["calibrated.toml"] if flags.no_report else ["calibrated.toml", "report.html"]
    lines = [
        f"From {result.outline.source}, with 95% intervals:",
        *(textwrap.fill(f"- {text}", 100, subsequent_indent="  ") for text in summary["findings"]),
        "Wrote " + " and ".join(str(folder / name) for name in written),
    ]
    finish(summary | {"out": folder}, lines, as_json=flags.as_json)
