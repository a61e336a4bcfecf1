"""`hantasim study`."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options
from experiments.cli.calibrate import Estimate
from experiments.cli.capture_options import Captures, FittingFlags, ReadingFlags, input_name
from experiments.cli.console import finish
from experiments.cli.option_groups import with_option_groups

Base = Annotated[
    str | None,
    typer.Option(
        metavar="SCENARIO", help="A landscape and life history to hold: a file or preset."
    ),
]
Scenarios = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Your own [[scenarios]], in place of the six.")
]
Prevalence = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="Tune contact to this. By default, the serology or 0.13."),
]
Assume = Annotated[
    bool, typer.Option("--assume", help="Fit only movement, and take the rest from the base.")
]
Simulations = Annotated[
    int | None, typer.Option(metavar="N", help="Surveys for the calibration. By default, 1,000.")
]
Sensitivity = Annotated[bool, typer.Option(help="Halve and double what is still assumed.")]
Seed = Annotated[
    int | None, typer.Option(metavar="N", help="Seeds the fit, the calibration and the agents.")
]


@with_option_groups
def study(
    captures: Captures = None,
    *,
    prevalence: Prevalence = None,
    base: Base = None,
    settings: options.Set = None,
    scenarios: Scenarios = None,
    replicates: options.Replicates = None,
    assume: Assume = False,
    estimate: Estimate = None,
    simulations: Simulations = None,
    sensitivity: Sensitivity = True,
    seed: Seed = None,
    reading: ReadingFlags,
    fitting: FittingFlags,
    flags: options.ResumableFlags,
) -> None:
    """Calibrate the model to captures, and compare what movement does to the infection."""
    import experiments
    from experiments.calibration.running import USUAL_SIMULATIONS
    from experiments.presentation.sentences.reading import reading_lines

    folder = flags.folder("study", input_name(captures, reading))
    result = experiments.study(
        captures,
        base=base,
        changes=options.changes(settings),
        scenarios=scenarios,
        prevalence=prevalence,
        replicates=replicates,
        assume=assume,
        estimate=estimate,
        simulations=USUAL_SIMULATIONS if simulations is None else simulations,
        sensitivity=sensitivity,
        seed=seed,
        **flags.keywords(folder),
        **vars(reading),
        **vars(fitting),
    )
    summary = result.summary()
    lines = [
        *(reading_lines(result.fit.survey) if result.fit.survey else ()),
        f"From {result.fit.source}, with 95% intervals:",
        *(textwrap.fill(f"- {text}", 100, subsequent_indent="  ") for text in summary["findings"]),
        f"Wrote {folder / ('study.csv' if flags.no_report else 'report.html')}",
    ]
    finish(summary | {"out": folder}, lines, as_json=flags.as_json)
