"""`hantasim fit`."""

from typing import Annotated

import typer

from experiments.cli.capture_options import Captures, FittingFlags, ReadingFlags, input_name
from experiments.cli.console import finish
from experiments.cli.option_groups import with_option_groups
from experiments.cli.options import Force, Json, NoReport, Out, Threads, out_folder


@with_option_groups
def fit(
    captures: Captures = None,
    *,
    reading: ReadingFlags,
    fitting: FittingFlags,
    models: Annotated[bool, typer.Option(help="Compare three kinds of range.")] = True,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the resampling.")] = 0,
    threads: Threads = None,
    out: Out = None,
    force: Force = False,
    no_report: NoReport = False,
    as_json: Json = False,
) -> None:
    """Estimate movement, density, survival and infection from trapping records."""
    import experiments
    from experiments.presentation.sentences.fit import fit_lines

    folder = out_folder(out, "fit", input_name(captures, reading))
    result = experiments.fit(
        captures,
        **vars(reading),
        **vars(fitting),
        models=models,
        seed=seed,
        threads=threads,
        out=folder,
        force=force,
        report=not no_report,
    )
    names = [
        "fit.json" if result.no_movement else "movement.toml",
        *["report.html"] * (not no_report),
    ]
    written = "Wrote " + " and ".join(str(folder / name) for name in names)
    finish(result.summary() | {"out": folder}, [*fit_lines(result), written], as_json=as_json)
