"""The `hantasim` command: its list of commands, and what becomes of their remarks."""

import logging
from contextlib import suppress
from typing import Annotated

import typer

from abm.progress import on_console, watching
from abm.resources import fit_libraries
from experiments.cli.analyze import analyze
from experiments.cli.animate import animate
from experiments.cli.calibrate import calibrate
from experiments.cli.compare import compare
from experiments.cli.endings import plain_endings
from experiments.cli.fit import fit
from experiments.cli.inspection import inspect
from experiments.cli.presets import presets
from experiments.cli.repeats import Commands
from experiments.cli.reproduce import reproduce
from experiments.cli.run import run, solve
from experiments.cli.serve import serve
from experiments.cli.study import study
from experiments.cli.sweep import sweep

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"hantasim {version('hantasim')}")
        raise typer.Exit


@app.callback()
def hantasim(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate hantavirus in wild mice: mouse by mouse, and as equations."""


app.command()(run)
app.command()(solve)
app.command()(compare)
app.command()(analyze)
app.command()(inspect)
app.command()(fit)
app.command()(calibrate)
app.command()(study)
app.command()(reproduce)
app.command()(sweep)
app.command()(presets)
app.command()(serve)
app.command()(animate)


class _Remarks(logging.Handler):
    """Prints each distinct remark once, on standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._seen:
            self._seen.add(message)
            prefix = "Note: " if record.levelno >= logging.WARNING else ""
            with suppress(OSError):  # a log that is closed or full must not end the work
                typer.echo(prefix + message, err=True)


def main(arguments: list[str] | None = None) -> None:
    """Run a command: by default that of the process, which then never ends in a traceback."""
    logger, remarks = logging.getLogger("hantasim"), _Remarks()
    logger.setLevel(logging.INFO)
    logger.addHandler(remarks)
    try:
        with plain_endings(bugs_too=arguments is None), watching(on_console):
            if arguments is None:
                fit_libraries()
            app(arguments, prog_name="hantasim")
    finally:
        logger.removeHandler(remarks)
