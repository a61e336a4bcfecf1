"""`hantasim fit`."""

from typing import Annotated

import typer

from experiments.cli import options
from experiments.cli.capture_options import Captures, FittingFlags, ReadingFlags, input_name
from experiments.cli.console import finish
from experiments.cli.option_groups import with_option_groups


@with_option_groups
def fit(
    captures: Captures = None,
    *,
    reading: ReadingFlags,
    fitting: FittingFlags,
    models: Annotated[bool, typer.Option(help="Compare three kinds of range.")] = True,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the resampling.")] = 0,
    flags: options.ThreadedFlags,
) -> None:
    """Estimate movement, density, survival and infection from trapping records."""
    import experiments
    from experiments.presentation.sentences.fit import fit_lines

    folder = flags.folder("fit", input_name(captures, reading))
    result = experiments.fit(
        captures,
        **vars(reading),
        **vars(fitting),
        models=models,
        seed=seed,
        **flags.keywords(folder),
    )
    names = ["fit.json" if result.no_movement else "movement.toml"]
    if not flags.no_report:
        names.append("report.html")
    written = "Wrote " + " and ".join(str(folder / name) for name in names)
    finish(result.summary() | {"out": folder}, [*fit_lines(result), written], as_json=flags.as_json)
