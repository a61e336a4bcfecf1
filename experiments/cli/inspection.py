"""`hantasim inspect`."""

from abm.errors import InputError
from experiments.cli import options
from experiments.cli.capture_options import Captures, ReadingFlags, input_name
from experiments.cli.console import finish
from experiments.cli.option_groups import with_option_groups


@with_option_groups
def inspect(
    captures: Captures = None,
    *,
    reading: ReadingFlags,
    flags: options.OutputFlags,
) -> None:
    """Show how capture files are read, and draw the traps. Run this first."""
    import experiments
    from experiments.presentation.sentences.reading import inspection_lines

    folder = flags.folder("inspect", input_name(captures, reading))
    result = experiments.inspect(captures, **vars(reading), **flags.keywords(folder))
    written = f"Results are in {folder}" if flags.no_report else f"See {folder / 'report.html'}"
    lines = [*inspection_lines(result), written]
    finish(result.summary() | {"out": folder}, lines, as_json=flags.as_json)
    if result.problem:
        raise InputError(result.problem)
